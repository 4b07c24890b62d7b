"""The coarse grid on which blocks are arranged before they have sizes.

Blocks stand on even coordinates, with y upwards, and wires may also use the lanes between them.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeVar

from seekblocks.diagrams.figures.layout.graph import Vertex

EAST, NORTH, WEST, SOUTH = range(4)
STEPS = ((1, 0), (0, 1), (-1, 0), (0, -1))

Cell = tuple[int, int]
Point = tuple[float, float]
Box = tuple[float, float, float, float]
Number = TypeVar("Number", int, float)


class Pose(NamedTuple):
    """Where a node is, where its outputs point, and whether its ports count from the bottom."""

    x: int
    y: int
    facing: int
    upturned: bool = False

    def moved(self, dx: int, dy: int) -> "Pose":
        """Return the same pose somewhere else."""
        x, y, facing, upturned = self
        # The search calls this so often that the time of the usual constructor counts.
        return tuple.__new__(Pose, (x + dx, y + dy, facing, upturned))

    def height(self, level: int) -> int:
        """Return the y of a port at this level."""
        return self.y - level if self.upturned else self.y + level


class Position(NamedTuple):
    """A node's centre in points, where its outputs point, and the distance between its ports.

    With a negative distance, the ports count from the bottom.
    """

    x: float
    y: float
    facing: int | None = None
    pitch: float | None = None

    def moved(self, dx: float, dy: float) -> "Position":
        """Return the same position somewhere else."""
        return Position(round(self.x + dx, 3), round(self.y + dy, 3), self.facing, self.pitch)


def opposite(direction: int) -> int:
    """Return the direction that is half a turn from `direction`."""
    return direction ^ 2


def facings(node: Vertex) -> tuple[int, ...]:
    """Return the directions in which a node can point."""
    if node.is_terminal:
        return (EAST, NORTH, SOUTH) if node.upright else (EAST,)
    return (EAST, WEST) if node.reach or node.kind == "frame" else (EAST, NORTH, WEST, SOUTH)


def cells(node: Vertex, pose: Pose) -> list[Cell]:
    """Return the places that a node takes."""
    return [(pose.x, y) for y in range(pose.y - node.reach, pose.y + node.reach + 1, 2)]


def extent(nodes: Iterable[Vertex], poses: Iterable[Pose]) -> tuple[int, int, int, int]:
    """Return the left, bottom, right and top of these nodes."""
    xs, ys = zip(*(c for n, p in zip(nodes, poses, strict=True) for c in cells(n, p)), strict=True)
    return min(xs), min(ys), max(xs), max(ys)


def corners(points: Sequence[tuple[Number, Number]]) -> list[tuple[Number, Number]]:
    """Return a right-angled path without the points that it repeats or passes straight through."""
    path = [points[0]]
    for point in points[1:]:
        if len(path) > 1 and any(path[-2][k] == path[-1][k] == point[k] for k in (0, 1)):
            path.pop()
        if point != path[-1]:
            path.append(point)
    return path

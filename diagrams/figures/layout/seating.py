"""Positions and directions for the nodes that the user has left free, round the pinned ones."""

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from seekblocks.diagrams.figures.layout.graph import Graph, Key
from seekblocks.diagrams.figures.layout.grid import (
    EAST,
    NORTH,
    SOUTH,
    STEPS,
    WEST,
    Point,
    Position,
    facings,
    opposite,
)

_STEP, _WIRE = 12.0, 30.0
"""The step in which a node looks for room, and the length of wire that it leaves to a neighbour."""


def seat(
    graph: Graph,
    pinned: Mapping[Key, Position],
    sizes: Sequence[Point],
    flips: Collection[str],
    automatic: Callable[[], Mapping[Key, Position]],
) -> list[Position]:
    """Return a position with a direction for each node.

    If most nodes are free, they keep the `automatic` arrangement as far as there is room.
    Otherwise each goes beside a neighbour, which needs no search.
    """
    nodes = graph.nodes
    placed = {i: pinned[node.key] for i, node in enumerate(nodes) if node.key in pinned}
    free = [i for i in range(len(nodes)) if i not in placed]
    wished: dict[int, Position] = {}
    if len(free) > len(placed):
        usual = automatic()
        shifts = [np.subtract(p[:2], usual[nodes[i].key][:2]) for i, p in placed.items()]
        dx, dy = np.mean(shifts or [(0, 0)], axis=0).tolist()
        wished = {i: usual[nodes[i].key].moved(dx, dy) for i in free}
    neighbours: list[list[tuple[int, int]]] = [[] for _ in nodes]
    for source, _, target, _ in graph.links:
        neighbours[source].append((target, 1))
        neighbours[target].insert(0, (source, -1))

    def turned(i: int, position: Position) -> Position:
        if position.facing in facings(nodes[i]):
            return position
        known = [(p, way) for j, way in neighbours[i] if (p := placed.get(j) or wished.get(j))]
        facing = _direction(position, known, facings(nodes[i]), nodes[i].is_circle)
        return position._replace(facing=opposite(facing) if nodes[i].name in flips else facing)

    placed.update({i: turned(i, position) for i, position in placed.items()})
    while free:
        i = next((i for i in free if any(j in placed for j, _ in neighbours[i])), free[0])
        free.remove(i)
        wish = wished.get(i) or _beside(i, neighbours[i], placed, sizes)
        placed[i] = turned(i, _nearest_room(wish, sizes[i], placed, sizes))
    return [placed[i] for i in range(len(nodes))]


def _direction(
    here: Position, neighbours: list[tuple[Position, int]], allowed: Sequence[int], is_circle: bool
) -> int:
    """Return the direction that leads from a node's sources (-1) to its targets (1)."""
    for there, way in neighbours:
        dx, dy = there.x - here.x, there.y - here.y
        if way > 0 and abs(dy) > 1 and NORTH in allowed and (is_circle or abs(dx) < 1):
            return NORTH if dy > 0 else SOUTH
    onwards = sum(way * np.sign(there.x - here.x) * (2 + way) for there, way in neighbours)
    return WEST if onwards < 0 and WEST in allowed else EAST


def _beside(
    i: int, neighbours: list[tuple[int, int]], placed: dict[int, Position], sizes: Sequence[Point]
) -> Position:
    """Return the place between two neighbours, or in line with one, or else below all blocks."""
    ends = {way: placed[j] for j, way in neighbours if j in placed}
    if len(ends) == 2:
        return Position((ends[1].x + ends[-1].x) / 2, (ends[1].y + ends[-1].y) / 2)
    for j, way in neighbours:
        if there := placed.get(j):
            facing = there.facing or EAST
            (dx, dy), k = STEPS[facing], facing % 2
            distance = -way * ((sizes[i][k] + sizes[j][k]) / 2 + _WIRE)
            return Position(there.x + dx * distance, there.y + dy * distance)
    left = min((p.x for p in placed.values()), default=0.0)
    bottom = min((p.y - sizes[j][1] / 2 for j, p in placed.items()), default=0.0)
    return Position(left, bottom - _WIRE - sizes[i][1] / 2)


def _nearest_room(
    wish: Position, size: Point, placed: dict[int, Position], sizes: Sequence[Point]
) -> Position:
    """Return the free place that is nearest to `wish`, and below it rather than above."""
    centres = np.array([p[:2] for p in placed.values()]).reshape(-1, 2) - wish[:2]
    needed = (np.array([sizes[j] for j in placed]).reshape(-1, 2) + size) / 2
    if not (abs(centres) < needed + _STEP / 2).all(axis=1).any():
        return wish
    step = _STEP
    while True:
        steps = step * np.arange(-8, 9)
        shifts = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
        taken = (abs(shifts[:, None] - centres) < needed + 1.5 * _STEP).all(axis=2).any(axis=1)
        if not taken.all():
            clear = shifts[~taken]
            dx, dy = clear[(abs(clear).sum(axis=1) + 0.1 * clear[:, 1]).argmin()].tolist()
            return wish.moved(dx, dy)
        step *= 2

"""Right-angled wires between blocks that have their final places, in points.

A wire's path depends only on what lies near it, and is remembered by that. So after a small edit
only the wires near the edit are routed again, and the figure is the same as one drawn afresh.
"""

import functools
import itertools
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seekblocks.diagrams.figures.layout.grid import STEPS, Box, Point, corners, opposite
from seekblocks.diagrams.figures.layout.maze import Heading, Maze

Boxes = NDArray[np.float64]
Path = tuple[Point, ...]

_STUB, _LANE = 8.5, 8.5
"""The straight run at a port, and the distance that a wire keeps from blocks and other wires."""
_NEAR, _IN_LINE = 5.0, 0.75
"""Passing nearer than the first distance has a cost. Ports within the second count as in line."""
_TURNING = 350.0
_PER_POINT = 10
_BEND, _CROSSING, _BESIDE_BLOCK, _ON_WIRE, _THROUGH_BLOCK = 450, 1500, 800, 5000, 10**7
_MARGINS = ((45.0, _CROSSING), (110.0, _THROUGH_BLOCK), (400.0, 0))
"""How far round its ends a wire looks for a way, and the toll at which it looks further."""
_MANY_WIRES, _HASTY_MARGINS = 80, ((22.0, _THROUGH_BLOCK), (110.0, _THROUGH_BLOCK), (400.0, 0))
"""Among so many wires, none looks further just to avoid a crossing."""


class Anchor(NamedTuple):
    """A point on an outline, and the direction that leads away from the block there."""

    point: Point
    side: int

    def beyond(self, distance: float) -> Point:
        """Return the point that lies this far out."""
        (x, y), (dx, dy) = self.point, STEPS[self.side]
        return round(x + dx * distance, 2), round(y + dy * distance, 2)


class Request(NamedTuple):
    """A wire to lay: the number of its signal, its start, and the ports where it may end."""

    signal: int
    start: Anchor
    ends: tuple[Anchor, ...]


def lay_wires(
    boxes: Sequence[Box], requests: Sequence[Request], stubs: Iterable[Path]
) -> list[Path]:
    """Return each request's path, clear of `boxes` and `stubs`. No two paths end at one port."""
    board = _Sheet(boxes, len(requests))
    for stub in stubs:
        board.add(stub, -1)
    for request in requests:
        for port in (request.start, *request.ends[: len(request.ends) == 1]):
            board.add((port.point, port.beyond(_STUB)), request.signal)
    paths: dict[int, Path] = {}
    for k in sorted(range(len(requests)), key=lambda k: _difficulty(requests[k])):
        paths[k] = board.lay(requests[k])
    return [paths[k] for k in range(len(requests))]


def bounds(points: Iterable[Point]) -> Box:
    """Return the least box that holds some points."""
    xs, ys = zip(*points, strict=True)
    return min(xs), min(ys), max(xs), max(ys)


def meeting(boxes: Boxes, box: Box, margin: float = 0.0) -> NDArray[np.bool_]:
    """Tell which of `boxes` come nearer to `box` than `margin`."""
    return (
        (boxes[:, 0] < box[2] + margin)
        & (boxes[:, 1] < box[3] + margin)
        & (boxes[:, 2] > box[0] - margin)
        & (boxes[:, 3] > box[1] - margin)
    )


def _difficulty(request: Request) -> tuple[bool, float]:
    (x0, y0), (x1, y1) = request.start.point, request.ends[0].point
    return not any(_faces(request.start, end) for end in request.ends), abs(x1 - x0) + abs(y1 - y0)


def _faces(start: Anchor, end: Anchor) -> bool:
    """Tell whether a straight wire joins two ports."""
    k = start.side % 2
    ahead = (end.point[k] - start.point[k]) * STEPS[start.side][k] > 0
    in_line = abs(end.point[1 - k] - start.point[1 - k]) < _IN_LINE
    return end.side == opposite(start.side) and ahead and in_line


class _Sheet:
    """The blocks, and the straight runs of the wires that are laid so far."""

    def __init__(self, boxes: Sequence[Box], wires: int) -> None:
        self._boxes = np.array(boxes, float).reshape(-1, 4)
        self._runs = np.empty((8 * wires + 8, 5))
        self._count = 0
        self._margins = _HASTY_MARGINS if wires > _MANY_WIRES else _MARGINS
        self._trees: dict[int, tuple[Path, ...]] = defaultdict(tuple)
        self._taken: set[Anchor] = set()

    def add(self, path: Path, signal: int) -> None:
        if self._count + len(path) > len(self._runs):
            self._runs = np.resize(self._runs, (2 * (self._count + len(path)), 5))
        for a, b in itertools.pairwise(path):
            self._runs[self._count] = *min(a, b), *max(a, b), signal
            self._count += 1

    def lay(self, request: Request) -> Path:
        ends = tuple(end for end in request.ends if end not in self._taken) or request.ends
        span = bounds(port.point for port in (request.start, *ends))
        runs, tree = self._runs[: self._count], self._trees[request.signal]
        for margin, too_dear in self._margins:
            boxes = self._boxes[meeting(self._boxes, span, margin + _LANE)]
            others = runs[meeting(runs, span, margin + _LANE) & (runs[:, 4] != request.signal), :4]
            path, end, cost = _search(
                request.start, ends, tree, margin, boxes.tobytes(), others.tobytes()
            )
            if cost < too_dear:
                break
        self._taken.add(end)
        self._trees[request.signal] += (path,)
        self.add(path, request.signal)
        return path


@functools.lru_cache(maxsize=4096)
def _search(
    start: Anchor,
    ends: tuple[Anchor, ...],
    tree: tuple[Path, ...],
    margin: float,
    near_boxes: bytes,
    near_runs: bytes,
) -> tuple[Path, Anchor, int]:
    """Return the cheapest path, which may branch from `tree`, with its end and its tolls."""
    boxes, runs = (np.frombuffer(data).reshape(-1, 4) for data in (near_boxes, near_runs))
    tips = [_in_line(end, start) for end in ends]
    for end, tip in zip(ends, tips, strict=True):
        if _faces(start, end) and not tree:
            straight = start.point, tip.point
            if not meeting(boxes, bounds(straight), -0.01).any():
                return straight, end, 0
    stops = [start.beyond(_STUB), *(tip.beyond(_STUB) for tip in tips)]
    span = bounds(port.point for port in (start, *ends))
    fixed = [*stops, *(point for path in tree for point in path)]
    lines = [_lines(k, span, margin, boxes, runs, fixed) for k in (0, 1)]
    xs, ys = (line.tolist() for line in lines)
    first = start.side % 2, xs.index(stops[0][0]), ys.index(stops[0][1])
    starts = _branches(tree, xs, ys) or {first: (start.point,)}
    goals = [
        (end.side % 2, xs.index(x), ys.index(y))
        for end, (x, y) in zip(ends, stops[1:], strict=True)
    ]
    across, upwards = (
        np.rint(_PER_POINT * line).astype(np.int64) + np.arange(len(line)) for line in lines
    )
    tolls = _tolls(lines, boxes, runs)
    maze = Maze(tolls, (across, upwards), _BEND, 0, _ON_WIRE, _THROUGH_BLOCK)
    _, goal, cells = maze.solve(list(starts), goals)
    cost = sum(int(tolls[int(a[0] == b[0]), *b]) for a, b in itertools.pairwise(cells))
    lead = starts.get((0, *cells[0])) or starts[1, *cells[0]]
    k = goals.index(goal)
    path = corners([*lead, *((xs[i], ys[j]) for i, j in cells), tips[k].point])
    return tuple(path if len(path) > 1 else [start.point, stops[0]]), ends[k], cost


def _in_line(end: Anchor, start: Anchor) -> Anchor:
    """Return `end`, moved into line with `start` if it nearly is."""
    k = 1 - end.side % 2
    if start.side % 2 == k or abs(end.point[k] - start.point[k]) >= _IN_LINE:
        return end
    return Anchor((end.point[0], start.point[1]) if k else (start.point[0], end.point[1]), end.side)


def _lines(
    k: int, span: Box, margin: float, boxes: Boxes, runs: Boxes, fixed: list[Point]
) -> NDArray[np.float64]:
    """Return the coordinates along an axis where a wire may run, or where it meets something."""
    low, high = span[k] - margin, span[k + 2] + margin
    lengthwise = runs[runs[:, k] == runs[:, k + 2], k]
    lanes = np.concatenate(
        [boxes[:, k] - _STUB, boxes[:, k + 2] + _STUB, lengthwise - _LANE, lengthwise + _LANE]
    )
    # A very long wire turns only near its ends, which keeps its grid small.
    lanes = lanes[(lanes < span[k] + _TURNING) | (lanes > span[k + 2] - _TURNING)]
    lines = np.concatenate([lanes, (boxes[:, k] + boxes[:, k + 2]) / 2, lengthwise]).round(2)
    lines = np.concatenate([lines, [point[k] for point in fixed]])
    return np.unique(lines[(low <= lines) & (lines <= high)])


def _tolls(lines: list[NDArray[np.float64]], boxes: Boxes, runs: Boxes) -> NDArray[np.int64]:
    """Return what it costs to enter each cell, across and upwards."""

    def cells(items: Boxes, dx: float, dy: float) -> Iterable[tuple[slice, slice]]:
        x0, y0, x1, y1 = (
            lines[k % 2].searchsorted(items[:, k] + reach).tolist()
            for k, reach in enumerate((-dx, -dy, dx, dy))
        )
        return zip(map(slice, x0, x1), map(slice, y0, y1), strict=True)

    tolls = np.zeros((2, len(lines[0]), len(lines[1])), np.int64)
    for x, y in cells(boxes, _NEAR, _NEAR):
        tolls[:, x, y] = _BESIDE_BLOCK
    level = runs[:, 1] == runs[:, 3]
    for k, (own, dx, dy) in enumerate([(level, _NEAR, 0.001), (~level, 0.001, _NEAR)]):
        for x, y in cells(runs[own], dx, dy):
            tolls[1 - k, x, y] = _CROSSING
    for k, own in enumerate([level, ~level]):
        for x, y in cells(runs[own], _NEAR, _NEAR):
            tolls[k, x, y] = _ON_WIRE
    for x, y in cells(boxes, 0.5, 0.5):
        tolls[:, x, y] = _THROUGH_BLOCK
    return tolls


def _branches(tree: tuple[Path, ...], xs: list[float], ys: list[float]) -> dict[Heading, Path]:
    """Return where a wire can leave its signal's others, each with the corners that lead there."""
    found: dict[Heading, Path] = {}
    for path in tree:
        for n, (a, b) in enumerate(itertools.pairwise(path), start=1):
            (x0, y0), (x1, y1) = sorted((a, b))
            for i in range(bisect_left(xs, x0), bisect_right(xs, x1)):
                for j in range(bisect_left(ys, y0), bisect_right(ys, y1)):
                    gaps = (abs(xs[i] - x) + abs(ys[j] - y) for x, y in (path[0], path[-1]))
                    if min(gaps) > _STUB - 0.1:
                        found.setdefault((int(x0 == x1), i, j), path[:n])
    return found

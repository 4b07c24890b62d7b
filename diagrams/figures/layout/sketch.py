"""A drawing with everything in its order, but without sizes or distances."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from seekblocks.diagrams.figures.layout.graph import Graph, Vertex, spread
from seekblocks.diagrams.figures.layout.grid import (
    EAST,
    NORTH,
    SOUTH,
    STEPS,
    WEST,
    Point,
    Pose,
    cells,
    extent,
    opposite,
)
from seekblocks.diagrams.figures.layout.placement import Wishes, place
from seekblocks.diagrams.figures.layout.routing import route

_FRAME, _STUB = 0.25, 0.4
"""How far a frame and a loose end reach towards the next line of the grid."""


@dataclass(frozen=True, eq=False)
class Piece:
    """A node in a sketch.

    Attributes
    ----------
    points
        The places of its ports, from the bottom; for a frame, two opposite corners.
    """

    node: Vertex
    points: tuple[Point, ...]
    facing: int
    upturned: bool = False


@dataclass(frozen=True, eq=False)
class Trace:
    """A wire in a sketch, between ports of two nodes. A loose end has no node."""

    source: Vertex | None
    out: str
    target: Vertex | None
    into: str
    points: tuple[Point, ...]


@dataclass
class Sketch:
    """Pieces and traces. Only the order of their coordinates has a meaning."""

    pieces: list[Piece] = field(default_factory=list)
    traces: list[Trace] = field(default_factory=list)
    pins: Mapping[str, tuple[int, str]] = field(default_factory=dict)

    def lines(self, axis: int) -> list[float]:
        """Return the coordinates in use along an axis, in order."""
        items: list[Piece | Trace] = [*self.pieces, *self.traces]
        return sorted({point[axis] for item in items for point in item.points})

    def mapped(self, move: Callable[[Point], Point]) -> Sketch:
        """Return the sketch with each point moved."""
        return Sketch(
            [replace(piece, points=tuple(map(move, piece.points))) for piece in self.pieces],
            [replace(trace, points=tuple(map(move, trace.points))) for trace in self.traces],
            self.pins,
        )

    def ranked(self) -> Sketch:
        """Return the sketch on consecutive whole coordinates."""
        xs, ys = ({at: k for k, at in enumerate(self.lines(axis))} for axis in (0, 1))
        return self.mapped(lambda point: (xs[point[0]], ys[point[1]]))


def sketch(graph: Graph, wishes: Wishes, framed: bool = False) -> Sketch:
    """Place and wire a graph, and whatever its frames hold."""
    if not graph.nodes:
        return Sketch()
    inner = {
        node.name: sketch(node.inner, replace(wishes, pins={}, flips=()), framed=True)
        for node in graph.nodes
        if node.inner
    }
    nodes = tuple(_fitted(node, inner[node.name]) if node.inner else node for node in graph.nodes)
    graph = Graph(nodes, graph.links)
    poses = place(graph, wishes)
    if framed:
        _push_out_terminals(graph, poses)
    paths, unit = route(graph, poses, walled=framed)

    drawn = Sketch(pins=wishes.pins)
    for node, pose in zip(nodes, poses, strict=True):
        points = tuple((x * unit, y * unit) for x, y in cells(node, pose))
        drawn.pieces.append(Piece(node, points, pose.facing, pose.upturned))
    for link in graph.links:
        source, target = nodes[link.source], nodes[link.target]
        out, into = source.outputs[link.out], target.inputs[link.into]
        drawn.traces.append(Trace(source, out, target, into, tuple(paths[link])))
    drawn = drawn.ranked()
    for piece, pose in zip(list(drawn.pieces), poses, strict=True):
        drawn.traces += _loose_ends(drawn, piece, pose)
        if piece.node.inner:
            _open(drawn, piece, inner[piece.node.name])
    return drawn.ranked()


def heading(start: Point, end: Point) -> int:
    """Return the direction of a straight run."""
    if start[1] == end[1]:
        return EAST if end[0] > start[0] else WEST
    return NORTH if end[1] > start[1] else SOUTH


def _push_out_terminals(graph: Graph, poses: list[Pose]) -> None:
    """Move a subsystem's inputs to a column of their own on the left, and outputs to the right."""
    left, _, right, _ = extent(graph.nodes, poses)
    taken = set()
    for i, node in enumerate(graph.nodes):
        if node.is_terminal:
            x, y = left - 2 if node.kind == "input" else right + 2, poses[i].y
            while (x, y) in taken:
                y -= 2
            taken.add((x, y))
            poses[i] = Pose(x, y, EAST)


def _terminals(frame: Vertex, inside: Sketch) -> dict[tuple[str, str], Point]:
    """Return the places of a frame's own ports, by kind and name."""
    assert frame.inner
    return {
        (piece.node.kind, piece.node.name.removeprefix(f"{frame.name}.")): piece.points[0]
        for piece in inside.pieces
        if piece.node.is_terminal and piece.node in frame.inner.nodes
    }


def _fitted(frame: Vertex, inside: Sketch) -> Vertex:
    """Return a frame with its ports at levels in the order that its contents give them."""
    ports = _terminals(frame, inside)
    rows = sorted({y for _, y in ports.values()}, reverse=True)
    level = dict(zip(rows, spread(len(rows)), strict=True))
    inputs = tuple(level[ports["input", name][1]] for name in frame.inputs)
    outputs = tuple(level[ports["output", name][1]] for name in frame.outputs)
    return replace(frame, levels=(inputs, outputs))


def _loose_ends(drawn: Sketch, piece: Piece, pose: Pose) -> list[Trace]:
    """Return a stub for each port of `piece` that has no wire."""
    node = piece.node
    arriving = [trace for trace in drawn.traces if trace.target is node]
    fed = {trace.into for trace in arriving}
    used = {trace.out for trace in drawn.traces if trace.source is node}
    sides = [opposite(pose.facing)]
    if node.is_circle:
        taken = {pose.facing, *(heading(t.points[-1], t.points[-2]) for t in arriving)}
        sides = [
            side for side in dict.fromkeys([*sides, SOUTH, WEST, EAST, NORTH]) if side not in taken
        ]

    def stub(level: int, side: int) -> tuple[Point, Point]:
        x, y = piece.points[(pose.height(level) - pose.y + node.reach) // 2]
        return (x, y), (x + _STUB * STEPS[side][0], y + _STUB * STEPS[side][1])

    stubs = []
    for name, level in zip(node.inputs, node.levels[0], strict=True):
        if name not in fed:
            side = sides.pop(0) if node.is_circle else sides[0]
            stubs.append(Trace(None, "", node, name, stub(level, side)[::-1]))
    for name, level in zip(node.outputs, node.levels[1], strict=True):
        if name not in used:
            stubs.append(Trace(node, name, None, "", stub(level, pose.facing)))
    return stubs


def _open(drawn: Sketch, piece: Piece, inside: Sketch) -> None:
    """Squeeze `inside` into the place of `piece`, with their ports meeting on the frame."""
    frame, (x, bottom), top = piece.node, piece.points[0], piece.points[-1][1]
    sign = 1 if piece.facing == EAST else -1
    ports = _terminals(frame, inside)
    xs, ys = inside.lines(0) or [0], inside.lines(1) or [0]
    kinds = {kind for kind, _ in ports}
    sides = xs[0] - ("input" not in kinds), xs[-1] + ("output" not in kinds)
    rows = sorted({y for _, y in ports.values()})
    levels = [y for _, y in piece.points[::2]] if rows else []
    edges = x - sign * _FRAME, x + sign * _FRAME

    def move(point: Point) -> Point:
        heights = [ys[0] - 1, *rows, ys[-1] + 1], [bottom - _FRAME, *levels, top + _FRAME]
        return float(np.interp(point[0], sides, edges)), float(np.interp(point[1], *heights))

    for k, trace in enumerate(drawn.traces):
        points = list(trace.points)
        if trace.source is frame:
            points[0] = edges[1], points[0][1]
        if trace.target is frame:
            points[-1] = edges[0], points[-1][1]
        drawn.traces[k] = replace(trace, points=tuple(points))
    outline = (x - _FRAME, bottom - _FRAME), (x + _FRAME, top + _FRAME)
    drawn.pieces[drawn.pieces.index(piece)] = replace(piece, points=outline)
    moved = inside.mapped(move)
    drawn.traces += moved.traces
    drawn.pieces += moved.pieces if sign > 0 else map(_mirrored, moved.pieces)


def _mirrored(piece: Piece) -> Piece:
    """Return a piece whose points have been mirrored, with the rest of it to match."""
    points = piece.points
    if piece.node.inner:
        (x1, y0), (x0, y1) = points
        points = (x0, y0), (x1, y1)
    facing = piece.facing if piece.facing % 2 else opposite(piece.facing)
    return replace(piece, points=points, facing=facing)

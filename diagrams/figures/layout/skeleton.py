"""A sketch's coordinates as variables, with the constraints and costs that decide them."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping

import networkx as nx
import numpy as np

from seekblocks.diagrams.figures.layout.graph import Vertex
from seekblocks.diagrams.figures.layout.grid import EAST, NORTH, Point
from seekblocks.diagrams.figures.layout.sizes import LOOSE, Air, port_rows
from seekblocks.diagrams.figures.layout.sketch import Piece, Sketch, Trace
from seekblocks.diagrams.figures.layout.spacing import Axis, Body, Edge, Span, squeeze

SOLID, LINE, TEXT = range(3)

_EVEN = (4.0, 10.0, 20.0, 40.0)
"""Beyond each of these extra lengths a wire costs a little more, which spreads the slack."""

Spot = tuple[Edge, Edge]
Rectangle = tuple[Span, Span]


class Skeleton:
    """A sketch as two linear programs.

    Attributes
    ----------
    spots
        The variables of each point. Points on one straight line share one.
    rectangles
        The outline of each piece.
    paths
        Each trace from outline to outline.
    """

    def __init__(self, sketch: Sketch, sizes: Mapping[Piece, list[float]], air: Air) -> None:
        self.axes = Axis(), Axis()
        self._air, self._sketch = air, sketch
        self._bodies: list[Body] = []
        self._pieces = {piece.node: piece for piece in sketch.pieces}
        self._plants = [piece for piece in sketch.pieces if piece.node.role == "plant"]
        self._plants = self._plants or sorted(sketch.pieces, key=lambda p: p.points[-1][1])[-1:]
        self._top = {p.node for p in sketch.pieces for q in self._plants if _level(p, q)}
        xs, ys = self._variables(0), self._variables(1)
        self.spots = {point: (xs[point], ys[point]) for point in xs}
        self.rectangles = {piece: self._outline(piece, *sizes[piece]) for piece in sketch.pieces}
        self.paths = {trace: self._path(trace) for trace in sketch.traces}
        self._add_lines()
        self._align()
        self._hold_pins()

    def add(self, rectangle: Rectangle, kind: int) -> None:
        """Have everything else keep clear of a rectangle."""
        self._bodies.append(Body(rectangle, kind))

    def solve(self, k: int) -> tuple[float, float]:
        """Find the positions along an axis, and return where the drawing starts and ends."""
        axis = self.axes[k]
        start, end = axis.new(-1), axis.new(len(self.spots) + 1)
        for body in self._bodies:
            axis.keep(start, body.spans[k][0])
            axis.keep(body.spans[k][1], end)
        axis.keep(start, end, self._air.gap)
        axis.shorten(start, end, 3.0)
        for piece, rectangle in self.rectangles.items():
            low, high = rectangle[k]
            axis.shorten(*((high, end) if k else (start, low)), 0.001)
            if k == 0 and piece in self._plants:
                self._centre(piece)
        gap = self._air.gap
        distances = np.array([[gap, gap, 2.0], [gap, 8.5, 2.0], [2.0, 2.0, 2.5]])
        squeeze(self.axes, k, self._bodies, distances)
        return axis.at(start), axis.at(end)

    def runs(self) -> Iterator[tuple[Point, Point]]:
        """Yield each straight run of wire once, from its lower end."""
        pairs = (pair for trace in self._sketch.traces for pair in itertools.pairwise(trace.points))
        yield from dict.fromkeys((min(pair), max(pair)) for pair in pairs)

    def _variables(self, k: int) -> dict[Point, Edge]:
        """Give each point a variable along an axis, shared by the points that must stay in line."""
        ties = nx.Graph()
        for piece in self._sketch.pieces:
            ties.add_nodes_from(piece.points)
            if k == 0 and not piece.node.inner:
                nx.add_path(ties, piece.points)
        for trace in self._sketch.traces:
            ties.add_nodes_from(trace.points)
            ties.add_edges_from((a, b) for a, b in itertools.pairwise(trace.points) if a[k] == b[k])
            for node, point in ((trace.source, trace.points[0]), (trace.target, trace.points[-1])):
                if k == 0 and node and node.inner:
                    ties.add_edges_from(
                        (point, c) for c in self._pieces[node].points if c[0] == point[0]
                    )
        variables: dict[Point, Edge] = {}
        for line in sorted(map(sorted, nx.connected_components(ties))):
            variables.update(dict.fromkeys(line, self.axes[k].new(line[0][k])))
        return variables

    def _outline(self, piece: Piece, width: float, height: float) -> Rectangle:
        spots = [self.spots[point] for point in piece.points]
        (x, bottom), (right, top) = spots[0], spots[-1]
        if piece.node.inner:
            return self._frame((x, right), (bottom, top))
        margin = height / 2
        if len(spots) > 1:
            margin, step = port_rows(piece.node, height)
            rows = [y for _, y in spots]
            for low, high in itertools.pairwise(rows):
                self.axes[1].keep(low, high, step)
                self.axes[1].shorten(low, high, 2.0)
            evenness = 10.0 if len(rows) == 3 else 1.0
            for low, middle, high in zip(rows, rows[1:], rows[2:], strict=False):
                self.axes[1].balance([(1, low), (-2, middle), (1, high)], evenness)
        rectangle = (
            (x.plus(-width / 2), x.plus(width / 2)),
            (bottom.plus(-margin), top.plus(margin)),
        )
        if width:
            self.add(rectangle, SOLID)
        return rectangle

    def _frame(self, across: Span, upwards: Span) -> Rectangle:
        for x in across:
            self._bodies.append(Body(((x, x), upwards), LINE, (0,)))
        for y in upwards:
            self._bodies.append(Body((across, (y, y)), LINE, (1,)))
        for axis, span in zip(self.axes, (across, upwards), strict=True):
            axis.shorten(*span, 2.5)
        return across, upwards

    def _path(self, trace: Trace) -> list[Spot]:
        points = trace.points
        path = [self.spots[point] for point in points]
        path[0] = self._port(trace.source, points[0], points[1])
        path[-1] = self._port(trace.target, points[-1], points[-2])
        k = int(points[-1][0] == points[-2][0])
        low, high = (path[-2][k], path[-1][k])[:: 1 if points[-2] < points[-1] else -1]
        self.axes[k].keep(low, high, self._air.arrow if len(points) == 2 else self._air.gap)
        if len(points) == 2:
            for extra in _EVEN:
                self.axes[k].limit(low, high, self._air.arrow + extra, 0.1)
            if trace.source in self._top and trace.target in self._top:
                self.axes[k].shorten(low, high, 0.8)
        elif trace.source and trace.source.kind == "gain" and trace.source not in self._top:
            k = int(points[0][0] == points[1][0])
            low, high = (path[0][k], path[1][k])[:: 1 if points[0] < points[1] else -1]
            self.axes[k].limit(low, high, 1.5 * self._air.arrow, 0.5)
        return path

    def has_arrow(self, trace: Trace) -> bool:
        """Tell whether a trace ends, rather than going on through a frame."""
        if trace.target is None:
            return True
        low, high = self.rectangles[self._pieces[trace.target]][0]
        return not trace.target.inner and low != high

    def _port(self, node: Vertex | None, point: Point, towards: Point) -> Spot:
        """Return where the run from `point` towards another leaves the node's outline."""
        x, y = self.spots[point]
        if node and node.inner:
            return x, y
        if node:
            rectangle = self.rectangles[self._pieces[node]]
        else:
            rectangle = (x.plus(-LOOSE), x.plus(LOOSE)), (y.plus(-LOOSE), y.plus(LOOSE))
            self.add(rectangle, SOLID)
        if point[0] == towards[0]:
            return x, rectangle[1][towards[1] > point[1]]
        return rectangle[0][towards[0] > point[0]], y

    def _add_lines(self) -> None:
        for a, b in self.runs():
            (x0, y0), (x1, y1), k = self.spots[a], self.spots[b], int(a[0] == b[0])
            spans = (x0, x1), (y0, y1)
            self._bodies.append(Body(spans, LINE, (1 - k,)))
            self.axes[k].keep(*spans[k], self._air.gap)
            self.axes[k].shorten(*spans[k], 0.5)

    def _align(self) -> None:
        """Wish that blocks of one column or row stay in line, and those of one size above all."""
        for k, axis in enumerate(self.axes):
            lines = defaultdict(list)
            for piece in sorted(self.rectangles, key=lambda piece: piece.points):
                if len(piece.points) == 1 if k else piece.node not in self._top:
                    span, place = self.rectangles[piece][k], piece.points[0][k]
                    lines[0.02, place, 0.0].append(span)
                    lines[0.8, place, span[0].offset].append(span)
            for (weight, _, _), line in lines.items():
                for (a, b), (c, d) in itertools.pairwise(line):
                    axis.balance([(1, a), (1, b), (-1, c), (-1, d)], weight)

    def _hold_pins(self) -> None:
        """Keep each pinned block in line with its neighbour, and close to it."""
        placed = {p.node.name: r for p, r in self.rectangles.items() if not p.node.is_terminal}
        for name, (direction, other) in self._sketch.pins.items():
            k, pair = direction % 2, (placed[other], placed[name])
            low, high = pair if direction in (EAST, NORTH) else pair[::-1]
            self.axes[k].shorten(low[k][1], high[k][0], 0.4)
            edges = (*low[1 - k], *high[1 - k])
            self.axes[1 - k].balance(zip((1, 1, -1, -1), edges, strict=True), 50.0)

    def _centre(self, plant: Piece) -> None:
        """Wish the plant, and what is in line with it, halfway between the ends of their wires."""
        straight = nx.Graph(
            (t.source, t.target)
            for t in self._sketch.traces
            if len(t.points) == 2 and t.source and t.target
        )
        straight.add_node(plant.node)
        joined = nx.node_connected_component(straight, plant.node)
        row = {p.node: p for p in self.rectangles if p.node in joined and _level(p, plant)}
        bent = [trace for trace in self._sketch.traces if len(trace.points) > 2]
        ins = [(t.points[-2], row[t.target]) for t in bent if t.target in row]
        outs = [(t.points[1], row[t.source]) for t in bent if t.source in row]
        if ins and outs:
            start, first = min(ins, key=lambda end: end[0])
            stop, last = max(outs, key=lambda end: end[0])
            if start < first.points[0] <= plant.points[0] <= last.points[0] < stop:
                sides = self.rectangles[first][0][0], self.rectangles[last][0][1]
                ends = self.spots[start][0], self.spots[stop][0]
                self.axes[0].balance(zip((1, 1, -1, -1), (*sides, *ends), strict=True), 0.3)


def _level(piece: Piece, other: Piece) -> bool:
    """Tell whether two pieces share a row."""
    return piece.points[0][1] <= other.points[-1][1] and other.points[0][1] <= piece.points[-1][1]

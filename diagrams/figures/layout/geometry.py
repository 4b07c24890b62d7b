"""From a sketch and its texts to a layout in points."""

import functools
from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

from seekblocks.diagrams.figures.layout import captions
from seekblocks.diagrams.figures.layout.captions import ABOVE_WIRE, LEAST_DESCENT, MATH_AXIS
from seekblocks.diagrams.figures.layout.graph import Key, Vertex
from seekblocks.diagrams.figures.layout.grid import EAST, Box, Point, Position
from seekblocks.diagrams.figures.layout.sizes import LOOSE, SIGN, Air, outline, sizes
from seekblocks.diagrams.figures.layout.skeleton import TEXT, Rectangle, Skeleton, Spot
from seekblocks.diagrams.figures.layout.sketch import Piece, Sketch, Trace, heading
from seekblocks.diagrams.figures.layout.spacing import Edge
from seekblocks.diagrams.figures.notation import name_as_text
from seekblocks.diagrams.figures.picture import Picture, Shape, TextBox, Wire
from seekblocks.diagrams.figures.text import SIZE, Text, setting
from seekblocks.diagrams.figures.wording import Wording

BORDER = 2.0


class _Note(NamedTuple):
    text: Text
    rectangle: Rectangle
    baseline: Edge
    owner: str = ""


class Geometry:
    """A figure whose width is known, at the full size of type.

    Parameters
    ----------
    widest
        Blocks whose labels are wider than this show their short ones.
    """

    def __init__(self, sketch: Sketch, wording: Wording, air: Air, widest: float) -> None:
        self._sketch, self._air = sketch, air
        self._texts = {piece: wording.fitted(piece.node, widest) for piece in sketch.pieces}
        self._skeleton = Skeleton(sketch, sizes(self._texts, air), air)
        self._notes: list[_Note] = []
        self._titles: dict[Piece, _Note] = {}
        for piece in sketch.pieces:
            if piece.node.inner:
                self._add_title(piece)
            elif piece.node.adds:
                self._add_signs(piece, wording)
        self._add_signals(wording)
        self._left, right = self._skeleton.solve(0)
        self.width = right - self._left + 2 * BORDER

    def positions(self) -> dict[Key, Position]:
        """Return what would pin each node where it is."""
        found = {}
        for piece, rectangle in self._skeleton.rectangles.items():
            (x0, y0, x1, y1), pitch = self._ruler.box(rectangle), None
            if piece.node.reach and not piece.node.inner:
                low, high = (
                    self._ruler.at(1, self._skeleton.spots[p][1])
                    for p in piece.points[:: piece.node.reach]
                )
                pitch = (high - low) / piece.node.reach * (-2 if piece.upturned else 2)
            found[piece.node.key] = Position((x0 + x1) / 2, (y0 + y1) / 2, piece.facing, pitch)
        return found

    def picture(self, highlight: Collection[str]) -> Picture:
        """Return all that is to be painted."""
        skeleton, ruler = self._skeleton, self._ruler
        shapes = [
            self._shape(piece)
            for piece, text in self._texts.items()
            if text or not piece.node.is_terminal
        ]
        wires: list[Wire] = []
        leads: list[Wire] = []
        for trace, path in skeleton.paths.items():
            source = trace.source.port(trace.out) if trace.source else ""
            target = trace.target.port(trace.into) if trace.target else ""
            wire = Wire(source, target, tuple(map(ruler.point, path)), skeleton.has_arrow(trace))
            joins = source and trace.target and not trace.target.is_terminal and source != target
            (wires if joins else leads).append(wire)
            if not source:
                box = ruler.box(_around(skeleton.spots[trace.points[0]], 2 * LOOSE, 2 * LOOSE))
                shapes.append(Shape(target, "loose", box, EAST))
        parts = tuple(shapes), tuple(wires), tuple(leads), tuple(map(ruler.label, self._notes))
        top = {key: position for key, position in self.positions().items() if "." not in key[1]}
        return Picture(*parts, (self.width, ruler.height), SIZE, top).highlighting(highlight)

    @functools.cached_property
    def _ruler(self) -> "_Ruler":
        bottom, top = self._skeleton.solve(1)
        origin = self._left - BORDER, bottom - BORDER
        return _Ruler(self._skeleton, origin, top - bottom + 2 * BORDER)

    def _shape(self, piece: Piece) -> Shape:
        text, box = self._texts[piece], self._ruler.box(self._skeleton.rectangles[piece])
        shape = captions.centred(piece.node, outline(piece, text), box, piece.facing, text)
        if piece in self._titles:
            return shape._replace(label=self._ruler.label(self._titles[piece]))
        return shape

    def _add_title(self, frame: Piece) -> None:
        if text := self._texts[frame]:
            (left, _), (_, top) = self._skeleton.rectangles[frame]
            size = setting(text)
            baseline = top.plus(-4 - max(size.ascent, 7.0))
            depth = max(size.descent, 2.0) + 1
            rectangle = (
                (left.plus(4), left.plus(4 + size.width)),
                (baseline.plus(-depth), top.plus(-4)),
            )
            self._skeleton.add(rectangle, TEXT)
            self._titles[frame] = _Note(text, rectangle, baseline)

    def _add_signs(self, piece: Piece, wording: Wording) -> None:
        """Put each input's sign beside its arrow, or just inside a box."""
        node = piece.node
        traces = [trace for trace in self._sketch.traces if trace.target is node]
        traces.sort(key=lambda t: not (t.source and wording.signal(t.source, t.out)))
        sides = [heading(trace.points[-1], trace.points[-2]) for trace in traces]
        for trace, (dx, dy) in zip(traces, captions.sign_offsets(node, sides), strict=True):
            x, y = self._skeleton.paths[trace][-1]
            rectangle = _around((x.plus(dx), y.plus(dy)), SIGN, SIGN)
            if node.is_circle:
                self._skeleton.add(rectangle, TEXT)
            text = captions.sign_text(node, trace.into)
            self._notes.append(_Note(text, rectangle, y.plus(dy - MATH_AXIS), node.name))

    def _add_signals(self, wording: Wording) -> None:
        signals: dict[tuple[Vertex, str], list[Trace]] = defaultdict(list)
        for trace in self._sketch.traces:
            if trace.source:
                signals[trace.source, trace.out].append(trace)
            elif trace.target:
                self._add_beside([trace], name_as_text(trace.into), trace.target.port(trace.into))
        for (node, port), traces in signals.items():
            if text := wording.signal(node, port, unused=traces[0].target is None):
                self._add_beside(traces, text, node.port(port))

    def _add_beside(self, traces: list[Trace], text: Text, owner: str) -> None:
        """Put a label above a level stretch of a signal, or else right of an upright one."""
        k, across, stops = self._stretch(traces)
        (rank, low), (_, high) = stops
        axis, size = self._skeleton.axes[k], setting(text)
        middle = axis.new(rank + 0.5)
        if k:
            rectangle = _around((across.plus(3 + size.width / 2), middle), size.width, size.height)
            baseline = middle.plus(size.descent - size.height / 2)
        else:
            baseline = across.plus(ABOVE_WIRE + max(size.descent, LEAST_DESCENT))
            heights = baseline.plus(-size.descent), baseline.plus(size.ascent)
            rectangle = (middle.plus(-size.width / 2), middle.plus(size.width / 2)), heights
        margin = self._air.padding
        axis.keep(low, rectangle[k][0], margin)
        axis.keep(rectangle[k][1], high, margin)
        axis.balance([(1, low), (1, high), (-2, middle)], 0.01)
        self._skeleton.add(rectangle, TEXT)
        self._notes.append(_Note(text, rectangle, baseline, owner))

    def _stretch(self, traces: list[Trace]) -> tuple[int, Edge, list[tuple[float, Edge]]]:
        """Return the axis, the line and the ends of a stretch that no other wire meets."""
        runs = [(i, trace) for trace in traces for i in range(len(trace.points) - 1)]
        level = [(i, t) for i, t in runs if t.points[i][1] == t.points[i + 1][1]]
        driving = [(i, t) for i, t in level if t.target and t.target.role == "plant"]
        i, trace = driving[-1] if driving else min(level or runs, key=lambda run: run[0])
        (a, b), k = trace.points[i : i + 2], int(not level)
        path = self._skeleton.paths[trace]
        stops = {
            p[k]: self._skeleton.spots[p][k]
            for p, q in self._runs
            if p[k] == q[k]
            and min(a[k], b[k]) < p[k] < max(a[k], b[k])
            and p[1 - k] <= a[1 - k] <= q[1 - k]
        }
        ordered = sorted((stops | {a[k]: path[i][k], b[k]: path[i + 1][k]}).items(), reverse=b < a)
        return k, path[i][1 - k], sorted(ordered[:2] if len(traces) > 1 else ordered[-2:])

    @functools.cached_property
    def _runs(self) -> list[tuple[Point, Point]]:
        return list(self._skeleton.runs())


class _Ruler(NamedTuple):
    """Reads solved positions in the figure's own points."""

    skeleton: Skeleton
    origin: Point
    height: float

    def at(self, k: int, edge: Edge) -> float:
        return round(self.skeleton.axes[k].at(edge) - self.origin[k], 3)

    def point(self, spot: Spot) -> Point:
        return self.at(0, spot[0]), self.at(1, spot[1])

    def box(self, rectangle: Rectangle) -> Box:
        (x0, x1), (y0, y1) = rectangle
        return (*self.point((x0, y0)), *self.point((x1, y1)))

    def label(self, note: _Note) -> TextBox:
        return TextBox(note.text, self.box(note.rectangle), self.at(1, note.baseline), note.owner)


def _around(spot: Spot, width: float, height: float) -> Rectangle:
    x, y = spot
    return (x.plus(-width / 2), x.plus(width / 2)), (y.plus(-height / 2), y.plus(height / 2))

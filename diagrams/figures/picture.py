"""A finished layout, from which every format is written."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from seekblocks.diagrams.figures.layout.graph import Key
from seekblocks.diagrams.figures.layout.grid import STEPS, Box, Point, Position, corners
from seekblocks.diagrams.figures.text import SIZE, Text, source


class TextBox(NamedTuple):
    """A text, the box that it fills, the height of its last baseline, and what it describes."""

    lines: Text
    box: Box
    baseline: float
    owner: str = ""

    @property
    def text(self) -> str:
        """The text as one string."""
        return source(self.lines)

    def moved(self, dx: float, dy: float, scale: float = 1.0) -> TextBox:
        """Return the label shifted, and then scaled."""
        baseline = round((self.baseline + dy) * scale, 3)
        return TextBox(self.lines, _moved(self.box, dx, dy, scale), baseline, self.owner)


class Shape(NamedTuple):
    """A block, a frame, a port of the diagram, or the mark on a ``"loose"`` input.

    A block's `kind` is the name of its icon. A hybrid block has its `jump` below its `label`.
    """

    name: str
    kind: str
    box: Box
    facing: int
    label: TextBox | None = None
    plant: bool = False
    highlighted: bool = False
    jump: TextBox | None = None

    @property
    def centre(self) -> Point:
        """The middle of its box."""
        return (self.box[0] + self.box[2]) / 2, (self.box[1] + self.box[3]) / 2

    @property
    def labels(self) -> list[TextBox]:
        """Its texts."""
        return [text for text in (self.label, self.jump) if text]

    @property
    def triangle(self) -> list[Point]:
        """The corners of a gain, from its tip."""
        (x, y), (dx, dy) = self.centre, STEPS[self.facing]
        w, h = self.box[2] - x, self.box[3] - y
        base = [(x - dx * w + side * dy * w, y - dy * h + side * dx * h) for side in (1, -1)]
        return [(x + dx * w, y + dy * h), *base]

    def moved(self, dx: float, dy: float, scale: float = 1.0) -> Shape:
        """Return the shape shifted, and then scaled."""
        label, jump = (text and text.moved(dx, dy, scale) for text in (self.label, self.jump))
        return self._replace(box=_moved(self.box, dx, dy, scale), label=label, jump=jump)


class Wire(NamedTuple):
    """A right-angled path from one port to another. A loose end has the name ``""``."""

    source: str
    target: str
    points: tuple[Point, ...]
    arrow: bool = True

    def moved(self, dx: float, dy: float, scale: float = 1.0) -> Wire:
        """Return the wire shifted, and then scaled."""
        return self._replace(points=_moved_points(self.points, dx, dy, scale))


class Line(NamedTuple):
    """An edge of a network's graph."""

    points: tuple[Point, ...]
    arrow: bool


@dataclass(frozen=True)
class Picture:
    """Where everything in a figure is, in points with y upwards.

    Attributes
    ----------
    wires
        One for each connection, with ``source``, ``target`` and ``points``. Wires of one signal
        share their trunk.
    leads
        The other lines: to the diagram's outputs, and at loose ports.
    notes
        The labels of signals, and the signs of sums.
    size
        The figure's width and height.
    font_size
        The size of its type.
    positions
        What would pin each node of the top level where it is. Fitting does not change them.
    corner
        Its lower left corner, which is the origin once it is fitted.
    lines
        The edges of a network's graph.
    """

    shapes: tuple[Shape, ...]
    wires: tuple[Wire, ...]
    leads: tuple[Wire, ...]
    notes: tuple[TextBox, ...]
    size: tuple[float, float]
    font_size: float
    positions: dict[Key, Position] = field(default_factory=dict)
    corner: Point = (0.0, 0.0)
    lines: tuple[Line, ...] = ()

    @property
    def boxes(self) -> dict[str, Box]:
        """Each block's ``(x0, y0, x1, y1)`` by its path. An opened subsystem is in `frames`."""
        others = ("frame", "input", "output", "loose")
        return {shape.name: shape.box for shape in self.shapes if shape.kind not in others}

    @property
    def frames(self) -> dict[str, Box]:
        """Each opened subsystem's ``(x0, y0, x1, y1)`` by its path."""
        return {shape.name: shape.box for shape in self.shapes if shape.kind == "frame"}

    @property
    def labels(self) -> list[TextBox]:
        """Every text, each with its ``text`` and its ``box``."""
        return [*(label for shape in self.shapes for label in shape.labels), *self.notes]

    @property
    def scale(self) -> float:
        """How much smaller than usual the type is, and lines and arrows with it."""
        return self.font_size / SIZE

    def moved(self, dx: float, dy: float, scale: float = 1.0) -> Picture:
        """Return the picture shifted, and then scaled."""
        return Picture(
            tuple(shape.moved(dx, dy, scale) for shape in self.shapes),
            tuple(wire.moved(dx, dy, scale) for wire in self.wires),
            tuple(wire.moved(dx, dy, scale) for wire in self.leads),
            tuple(note.moved(dx, dy, scale) for note in self.notes),
            (self.size[0] * scale, self.size[1] * scale),
            self.font_size * scale,
            {key: position.moved(dx, dy) for key, position in self.positions.items()},
            ((self.corner[0] + dx) * scale, (self.corner[1] + dy) * scale),
            tuple(
                Line(_moved_points(points, dx, dy, scale), arrow) for points, arrow in self.lines
            ),
        )

    def cropped(self, border: float) -> Picture:
        """Return the picture with the corner and the size that its contents need."""
        boxes = [*(shape.box for shape in self.shapes), *(note.box for note in self.notes)]
        points = [point for wire in (*self.wires, *self.leads) for point in wire.points]
        points += [corner for box in boxes for corner in (box[:2], box[2:])]
        xs, ys = zip(*points or [(0.0, 0.0)], strict=True)
        size = max(xs) - min(xs) + 2 * border, max(ys) - min(ys) + 2 * border
        return replace(self, size=size, corner=(min(xs) - border, min(ys) - border))

    def fitted(self, font_size: float, width: float | None) -> Picture:
        """Return the picture with this size of type, in the middle of `width`."""
        scale = font_size / self.font_size
        width = width or self.size[0] * scale
        margin = (width / scale - self.size[0]) / 2
        moved = self.moved(margin - self.corner[0], -self.corner[1], scale)
        size = width, moved.size[1]
        return replace(
            moved, size=size, font_size=font_size, positions=self.positions, corner=(0.0, 0.0)
        )

    def highlighting(self, names: Collection[str]) -> Picture:
        """Return the picture with these blocks highlighted."""
        shapes = (
            shape._replace(highlighted=True)
            if shape.name in names and shape.kind not in ("input", "output", "loose")
            else shape
            for shape in self.shapes
        )
        return replace(self, shapes=tuple(shapes))


def strokes(picture: Picture) -> list[tuple[Wire, Wire, bool]]:
    """Return each wire, its part that no earlier one covers, and whether that starts at a dot."""
    signals = defaultdict(list)
    for wire in (*picture.wires, *picture.leads):
        signals[wire.source, wire.points[0]].append(wire)
    found = []
    for wires in signals.values():
        if len(wires) == 1:
            found.append((wires[0], wires[0], False))
            continue
        stops = {point for wire in wires for point in wire.points}
        drawn: set[Point] = set()
        dots = {wires[0].points[0]}
        for wire in sorted(wires, key=lambda wire: len(wire.points)):
            path = [wire.points[0]]
            for a, b in itertools.pairwise(wire.points):
                path += sorted((p for p in stops if p != a and _between(a, p, b)), reverse=b < a)
            fork = max((k for k, point in enumerate(path) if point in drawn), default=0)
            rest = corners(path[min(fork, len(path) - 2) :])
            found.append((wire, wire._replace(points=tuple(rest)), path[fork] not in dots))
            dots.add(path[fork])
            drawn.update(path)
    return found


def _moved_points(points: Iterable[Point], dx: float, dy: float, scale: float) -> tuple[Point, ...]:
    return tuple([(round((x + dx) * scale, 3), round((y + dy) * scale, 3)) for x, y in points])


def _moved(box: Box, dx: float, dy: float, scale: float) -> Box:
    low, high = _moved_points((box[:2], box[2:]), dx, dy, scale)
    return low + high


def _between(a: Point, p: Point, b: Point) -> bool:
    return (p[0] - a[0]) * (p[0] - b[0]) <= 0 and (p[1] - a[1]) * (p[1] - b[1]) <= 0

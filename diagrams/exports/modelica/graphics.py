"""Modelica's annotations that show a diagram as `layout` arranges it."""

from collections.abc import Iterable
from typing import Any

from seekblocks.blocks.block import Block
from seekblocks.diagrams.exports.modelica.text import string
from seekblocks.diagrams.figures.drawing import arrange
from seekblocks.diagrams.figures.layout.grid import Box, Point
from seekblocks.diagrams.figures.picture import Shape
from seekblocks.diagrams.model.diagram import Diagram

# The diagram's own figure may leave blocks out, or be sized for a page.
_WHOLE: dict[str, Any] = {"hide": (), "expand": (), "width": None, "font_size": None}

_PORT = 2.5
_MARGIN = 12.0
_LINE = "color = {0, 0, 127}"
_STYLE = "lineColor = {{0, 0, 127}}, fillColor = {}, fillPattern = FillPattern.Solid"
_WHITE, _GREY, _BLUE = "{255, 255, 255}", "{237, 237, 237}", "{0, 0, 127}"

CONNECTORS = [
    f'connector Real{kind.title()} = {kind} Real "A signal"\n  annotation(\n'
    + ",\n".join(
        f"    {layer}(graphics = {{Polygon(points = {{{{-100, 100}}, {{100, 0}}, {{-100, -100}}}}, "
        f"{_STYLE.format(fill)})}})"
        for layer in ("Icon", "Diagram")
    )
    + ");"
    for kind, fill in (("input", _BLUE), ("output", _WHITE))
]
"""The connectors' classes, which match those of the Modelica Standard Library."""


class IconLayer:
    """How a block looks from outside: its outline, with each port where the layout's wire ends.

    Its coordinates are those of the diagram, measured from the block's middle.
    """

    def __init__(
        self, shape: Shape, block: Block | Diagram, ends: dict[tuple[str, str], tuple[Point, Point]]
    ) -> None:
        self._shape, self._block, self._ends = shape, block, ends
        x, y = shape.centre
        self._half = shape.box[2] - x, shape.box[3] - y

    def placement(self) -> str:
        """Return the annotation that puts the block in its diagram."""
        return f"Placement({_transformation('transformation', self._shape.centre, self._half)})"

    def port(self, direction: str, name: str, kind: str = "transformation") -> str:
        """Return the transformation that puts a port on the outline."""
        edge = self._shape.box[0 if direction == "input" else 2], self._shape.centre[1]
        end, heading = self._ends.get((direction, name), (edge, (1, 0)))
        return _transformation(kind, self._inside(end), (_PORT, _PORT), heading)

    def annotation(self) -> str:
        """Return the class's `Icon`."""
        (w, h), shape = self._half, self._shape
        style = _STYLE.format(_GREY if shape.plant else _WHITE)
        extent = _extent((-w, -h, w, h))
        if shape.kind == "gain":
            parts = [f"Polygon(points = {_points(map(self._inside, shape.triangle))}, {style})"]
        elif getattr(self._block, "icon", "") in ("sum", "product"):
            outline = "Ellipse" if abs(w - h) < 0.01 else "Rectangle"
            sign = getattr(self._block, "signs", "*")
            parts = [f"{outline}({extent}, {style})", _text((-w + 2, -h + 2, w - 2, h - 2), sign)]
        else:
            kind = type(self._block).__name__
            parts = [f"Rectangle({extent}, {style})", _text((-w + 3, -4, w - 3, 4), kind)]
        parts.append(self._name())
        graphics = ",\n  ".join(parts)
        return f"Icon(coordinateSystem({extent}), graphics = {{\n  {graphics}}})"

    def _name(self) -> str:
        """Return the block's name above it, or beside the wire that is there."""
        (w, h), alignment = self._half, ""
        box = -w - 20, h + 1, w + 20, h + 7
        if any(self._inside(end)[1] > h - 0.01 for end, _ in self._ends.values()):
            box, alignment = (4, h + 1, w + 40, h + 7), ", horizontalAlignment = TextAlignment.Left"
        return f'Text({_extent(box)}, textString = "%name"{alignment})'

    def _inside(self, point: Point) -> Point:
        return point[0] - self._shape.centre[0], point[1] - self._shape.centre[1]


class DiagramLayer:
    """How a diagram looks from inside."""

    def __init__(self, diagram: Diagram) -> None:
        self._diagram = diagram
        # Modelica's tools set no mathematics, so the boxes are sized for the blocks' kinds.
        kinds = {
            name: type(block).__name__
            for name, block in diagram.blocks.items()
            if getattr(block, "icon", "box") == "box"
        }
        self._layout = arrange(diagram, labels=kinds, signals=False, **_WHOLE)
        self._wires = [*self._layout.wires, *self._layout.leads]

    def icon(self, name: str) -> IconLayer:
        """Return the icon of one of the diagram's blocks."""
        ports = ("input", "output")
        shape = next(s for s in self._layout.shapes if s.name == name and s.kind not in ports)
        block = self._diagram.blocks[name]
        ends = {
            (direction, port): end
            for direction, names in zip(ports, (block.inputs, block.outputs), strict=True)
            for port in names
            if (end := self._end(f"{name}.{port}", direction == "input"))
        }
        return IconLayer(shape, block, ends)

    def port(self, direction: str, name: str) -> str:
        """Return the transformation that puts one of the diagram's own ports at its wire's end."""
        end, heading = self._end(name, direction == "output") or ((0, 0), (1, 0))
        return _transformation("transformation", end, (2 * _PORT, 2 * _PORT), heading)

    def line(self, source: str, target: str) -> str:
        """Return the annotation of a connection, or nothing if the layout has no such wire."""
        wire = next((w for w in self._wires if (w.source, w.target) == (source, target)), None)
        return f" annotation(Line(points = {_points(wire.points)}, {_LINE}))" if wire else ""

    def annotation(self) -> str:
        """Return the class's `Diagram`."""
        width, height = self._layout.size
        extent = _extent((-_MARGIN, -_MARGIN, width + _MARGIN, height + _MARGIN))
        return f"Diagram(coordinateSystem({extent}))"

    def _end(self, port: str, arrives: bool) -> tuple[Point, Point] | None:
        """Return where a wire arrives at a port or leaves it, and which way it runs there."""
        for wire in self._wires:
            if port == (wire.target if arrives else wire.source):
                a, b = wire.points[-2:] if arrives else wire.points[:2]
                return b if arrives else a, (b[0] - a[0], b[1] - a[1])
        return None


def _transformation(kind: str, origin: Point, half: Point, heading: Point = (1, 0)) -> str:
    (w, h), (dx, dy) = half, heading
    angle = 180 * (dx < 0) if abs(dx) >= abs(dy) else 90 if dy > 0 else 270
    rotation = f", rotation = {angle}" if angle else ""
    return f"{kind}(origin = {_point(origin)}, {_extent((-w, -h, w, h))}{rotation})"


def _text(box: Box, text: str) -> str:
    shown = string(text.replace("%", "%%"))
    return f"Text({_extent(box)}, textString = {shown})"


def _extent(box: Box) -> str:
    return f"extent = {_points([box[:2], box[2:]])}"


def _points(points: Iterable[Point]) -> str:
    return "{" + ", ".join(map(_point, points)) + "}"


def _point(point: Point) -> str:
    return "{" + ", ".join(f"{round(x, 2) + 0.0:g}" for x in point) + "}"

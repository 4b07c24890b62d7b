"""The outlines and lines that make up blocks and wires, for any format that paints them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from seekblocks.diagrams.figures.icons import ICONS, icon_lines
from seekblocks.diagrams.figures.layout.grid import Point
from seekblocks.diagrams.figures.picture import Line, Shape, Wire

OUTLINE, WIRE, BOLD, FAINT = 0.8, 0.55, 1.4, 0.35
"""Line widths in points, with type of the full size."""
DOT, ARROW = 1.6, (5.2, 1.75)
"""The radius of a junction, and the length and half width of an arrowhead."""
DASHES = (5, 3.5)
"""The dashes of a frame and their gaps, in line widths."""
COLOURS = {
    "ink": "#000000",
    "paper": "#FFFFFF",
    "plant": "#EDEDED",
    "highlight": "#FFE3A3",
    "open": "#D55E00",
    "frame": "#595959",
}


class Mark(NamedTuple):
    """A line, a polygon, or a circle round its one point. Colours are keys of `COLOURS`."""

    points: tuple[Point, ...]
    width: float
    fill: str | None = None
    colour: str = "ink"
    closed: bool = False
    radius: float = 0.0
    dashed: bool = False


def shape_marks(shape: Shape, scale: float) -> Iterator[Mark]:
    """Yield what is painted for a shape, but for its label."""
    (x0, y0, x1, y1), (x, y) = shape.box, shape.centre
    fill = "highlight" if shape.highlighted else "plant" if shape.plant else "paper"
    width = scale * (BOLD if shape.highlighted else OUTLINE)
    rectangle, radius = ((x0, y0), (x1, y0), (x1, y1), (x0, y1)), (x1 - x0) / 2
    if shape.kind == "frame":
        tint = None if fill == "paper" else fill
        yield Mark(rectangle, scale * WIRE, tint, "frame", closed=True, dashed=True)
    elif shape.kind == "bar":
        yield Mark(rectangle, width, "highlight" if shape.highlighted else "ink", closed=True)
    elif shape.kind == "box" or shape.kind in ICONS:
        yield Mark(rectangle, width, fill, closed=True)
        yield from inner_marks(shape, scale)
    elif shape.kind == "gain":
        yield Mark(tuple(shape.triangle), width, fill, closed=True)
    elif shape.kind == "loose":
        yield Mark(((x, y),), width, "paper", "open", radius=radius)
    elif shape.kind in ("sum", "product", "agent"):
        yield Mark(((x, y),), width, fill, radius=radius)
    if shape.kind == "product":
        arm = radius / 2**0.5
        for rise in (arm, -arm):
            yield Mark(((x - arm, y - rise), (x + arm, y + rise)), scale * OUTLINE)


def inner_marks(shape: Shape, scale: float) -> Iterator[Mark]:
    """Yield the lines inside a box: its icon, or the rule above its jump."""
    if shape.kind in ICONS:
        for line, faint in icon_lines(shape.kind, shape.box, shape.facing, scale):
            yield Mark(
                line, scale * (FAINT if faint else OUTLINE), None, "frame" if faint else "ink"
            )
    if shape.label and shape.jump:
        y = (shape.label.box[1] + shape.jump.box[3]) / 2
        yield Mark(((shape.box[0], y), (shape.box[2], y)), scale * FAINT, None, "frame")


def wire_marks(wire: Wire | Line, branches: bool, scale: float) -> Iterator[Mark]:
    """Yield a wire's arrowhead, its line, and the dot where it `branches` from another."""
    colour = "ink" if isinstance(wire, Line) or wire.source else "open"
    *points, (x, y) = wire.points
    end = x, y
    if wire.arrow:
        run = math.dist(points[-1], end) or 1.0
        dx, dy = (x - points[-1][0]) / run, (y - points[-1][1]) / run
        length, half, inset = scale * ARROW[0], scale * ARROW[1], scale * OUTLINE / 4
        bx, by = x - dx * (length + inset), y - dy * (length + inset)
        barbs = (bx - dy * half, by + dx * half), (bx + dy * half, by - dx * half)
        yield Mark(((x - dx * inset, y - dy * inset), *barbs), 0.2 * scale, colour, colour, True)
        end = bx + dx * length / 4, by + dy * length / 4
    yield Mark((*points, end), scale * WIRE, None, colour)
    if branches:
        yield Mark((points[0],), 0.0, "ink", radius=scale * DOT)

"""The usual pictures in blocks, as lines between -1 and 1 across and upwards."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from seekblocks.diagrams.figures.layout.grid import WEST, Box, Point

Polyline = tuple[Point, ...]

ICON_SIZE = (28.0, 25.0)
"""The least width and height of a box with an icon, in points."""
PORT_MARGIN = 7.0
"""How far such a box, or a bar, reaches beyond its outer ports."""


class Icon(NamedTuple):
    """Lines, the fainter ones behind them, and whether they turn with the block's direction."""

    lines: tuple[Polyline, ...]
    faint: tuple[Polyline, ...] = ()
    turns: bool = False


def _line(*coordinates: float) -> Polyline:
    return tuple(zip(coordinates[::2], coordinates[1::2], strict=True))


def _arc(x: float, y: float, width: float, height: float, start: float, stop: float) -> Polyline:
    """Return a part of an ellipse, between two angles in degrees."""
    angles = (math.radians(start + (stop - start) * k / 12) for k in range(13))
    return tuple((x + width * math.cos(a), y + height * math.sin(a)) for a in angles)


_AXES = _line(-1, 0, 1, 0), _line(0, -1, 0, 1)
_CORNER = (_line(-1, 1, -1, -1, 1, -1),)
_STAIRS = _line(-1, -0.8, -0.6, -0.8, -0.6, -0.4, -0.2, -0.4, -0.2, 0, 0, 0)
_OR_BACK = _arc(-1.4, 0, 0.8, 1.06, -49, 49)
_OR_FRONT = _arc(-0.875, -0.8, 2.05, 1.6, 90, 30) + _arc(-0.875, 0.8, 2.05, 1.6, -30, -90)

ICONS = {
    "saturation": Icon((_line(-1, -0.7, -0.45, -0.7, 0.45, 0.7, 1, 0.7),), _AXES),
    "dead_zone": Icon((_line(-1, -0.85, -0.4, 0, 0.4, 0, 1, 0.85),), _AXES),
    "relay": Icon(
        (_line(-1, -0.7, 0.4, -0.7, 0.4, 0.7), _line(1, 0.7, -0.4, 0.7, -0.4, -0.7)), _AXES
    ),
    "backlash": Icon((_line(-1, -0.75, -0.2, -0.75, 1, 0.75, 0.2, 0.75, -1, -0.75),), _AXES),
    "quantizer": Icon((_STAIRS + tuple((-x, -y) for x, y in _STAIRS[::-1]),), _AXES),
    "rate_limit": Icon(
        (_line(-1, -0.7, -0.55, -0.7, 0.45, 0.7, 1, 0.7),),
        (_line(-0.55, -0.7, -0.55, 0.7, 1, 0.7),),
    ),
    "table": Icon((_line(-1, -0.7, -0.5, 0.35, 0, 0.7, 0.45, -0.1, 1, 0.15),), _CORNER),
    "sampler": Icon(
        (_line(-1, -0.3, -0.5, -0.3, 0.4, 0.5), _line(0.45, -0.3, 1, -0.3)),
        (_arc(-0.5, -0.3, 0.7, 0.9, 75, -20),),
        turns=True,
    ),
    "switch": Icon(
        (_line(-1, 1, -0.4, 1, 0.5, 0, 1, 0), _line(-1, -1, -0.4, -1, -0.4, -0.6)),
        (_line(-1, 0, -0.3, 0, -0.3, 0.6),),
        turns=True,
    ),
    "and": Icon(
        (((-0.8, -0.8), *_arc(0.1, 0, 0.7, 0.8, -90, 90), (-0.8, 0.8), (-0.8, -0.8)),), turns=True
    ),
    "or": Icon((_OR_BACK + _OR_FRONT,), turns=True),
    "not": Icon(
        (_line(-0.8, -0.75, 0.45, 0, -0.8, 0.75, -0.8, -0.75), _arc(0.65, 0, 0.2, 0.23, 0, 360)),
        turns=True,
    ),
    "rising_edge": Icon(
        (_line(-1, -0.8, 0, -0.8, 0, 0.8, 1, 0.8), _line(-0.28, -0.2, 0, 0.25, 0.28, -0.2))
    ),
    "falling_edge": Icon(
        (_line(-1, 0.8, 0, 0.8, 0, -0.8, 1, -0.8), _line(-0.28, 0.2, 0, -0.25, 0.28, 0.2))
    ),
}


def icon_lines(name: str, box: Box, facing: int, scale: float) -> Iterator[tuple[Polyline, bool]]:
    """Yield the lines of an icon in the middle of a box, and whether each is faint."""
    icon, x, y = ICONS[name], (box[0] + box[2]) / 2, (box[1] + box[3]) / 2
    width, height = (scale * (side / 2 - 4) for side in ICON_SIZE)
    if name == "switch":  # Its contacts are level with its ports.
        width, height = box[2] - x, box[3] - y - scale * PORT_MARGIN
    width *= -1 if icon.turns and facing == WEST else 1
    for lines, faint in ((icon.faint, True), (icon.lines, False)):
        yield from (
            (tuple((x + width * a, y + height * b) for a, b in line), faint) for line in lines
        )

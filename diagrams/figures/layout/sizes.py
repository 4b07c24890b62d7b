"""How large blocks are, and how much space there is between things."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from seekblocks.diagrams.figures.icons import ICON_SIZE, ICONS, PORT_MARGIN
from seekblocks.diagrams.figures.layout.graph import Vertex
from seekblocks.diagrams.figures.layout.sketch import Piece
from seekblocks.diagrams.figures.text import Text, setting

_WIDEST_GAIN = 34.0
_BAR = 2.6
SIGN = 7.5
"""The side of the square that a sum's sign takes."""
LOOSE = 2.0
"""The radius of the mark on a loose input."""
_PORT_MARGIN, _PORT_STEP = 9.0, 9.0


@dataclass(frozen=True)
class Air:
    """Distances in points.

    Attributes
    ----------
    padding
        Beside the label in a box.
    stretch
        The factor on a label's width. TeX sets labels wider than mathtext.
    arrow
        The shortest run of wire that ends in an arrowhead.
    gap
        Between a block and what passes it.
    radius
        Of sums and products.
    box, law
        The least width of a box, and of the law's, which is such that the library's laws all fit
        and swapping them moves nothing.
    """

    padding: float
    stretch: float
    arrow: float
    gap: float
    radius: float
    box: float
    law: float


ROOMY = Air(padding=5.5, stretch=1.04, arrow=18.0, gap=12.0, radius=7.0, box=26.0, law=60.0)
SNUG = Air(padding=4.0, stretch=1.05, arrow=14.5, gap=10.0, radius=6.8, box=22.0, law=0.0)
TIGHT = Air(padding=2.8, stretch=1.07, arrow=11.5, gap=8.5, radius=6.5, box=18.0, law=0.0)


def outline(piece: Piece, text: Text) -> str:
    """Return how a node is drawn. An icon gives way to a label, and a huge triangle to a box."""
    node = piece.node
    if node.kind == "gain" and setting(text).width > _WIDEST_GAIN:
        return "box"
    return node.icon if not text and (node.icon == "bar" or node.icon in ICONS) else node.kind


def sizes(texts: Mapping[Piece, Text], air: Air) -> dict[Piece, list[float]]:
    """Return each piece's width and height. Boxes in line share a size if they nearly do."""
    found = {piece: size_of(piece, text, air) for piece, text in texts.items()}
    for axis in (0, 1):
        lines = defaultdict(list)
        for piece, text in texts.items():
            node = piece.node
            boxed = (kind := outline(piece, text)) == "box" or (axis and kind in ICONS)
            if boxed and not node.is_shaded and (axis or not node.reach):
                lines[piece.points[-1][axis]].append(found[piece])
        for line in lines.values():
            largest = float("inf")
            for size in sorted(line, key=lambda size: -size[axis]):
                if size[axis] < (0.72, 0.65)[axis] * largest:
                    largest = size[axis]
                size[axis] = largest
    return found


def port_rows(node: Vertex, height: float) -> tuple[float, float]:
    """Return the margin beyond a node's outer ports, and half the least distance between two."""
    margin = _PORT_MARGIN if node.is_shaded else min(height / 2, 2 * _PORT_MARGIN)
    if node.icon == "bar" or node.icon in ICONS:
        margin = PORT_MARGIN
    return margin, max(_PORT_STEP, (height - 2 * margin) / node.reach)


def size_of(piece: Piece, text: Text, air: Air) -> list[float]:
    """Return the width and height that a piece needs for its label."""
    node, kind, label = piece.node, outline(piece, text), setting(text)
    if node.is_circle:
        return [2 * air.radius] * 2
    if node.is_terminal:
        return [label.width + 5, label.height + 2] if text else [0.0, 0.0]
    if kind == "bar":
        return [2 * PORT_MARGIN, _BAR] if piece.facing % 2 else [_BAR, 2 * PORT_MARGIN]
    if kind in ICONS:
        return list(ICON_SIZE)
    if kind == "gain":
        along, across = (
            (label.height, label.width) if piece.facing % 2 else (label.width, label.height)
        )
        base = max(24.0, (along + 4.5) / 0.9 + across + 4)
        return [base, 0.9 * base] if piece.facing % 2 else [0.9 * base, base]
    width, height = air.stretch * label.width + 2 * air.padding, max(label.height + 9, 23.0)
    if node.adds:
        width, height = width + 2 * SIGN, height + 2 * SIGN * (piece.facing % 2)
    if node.is_shaded:
        return [max(width + 2 * air.padding, 2.4 * air.box), max(height + 4, 31.0)]
    return [max(width, air.law if node.name == "law" else 0.0, air.box), height]

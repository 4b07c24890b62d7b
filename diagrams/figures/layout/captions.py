"""Where labels go: in blocks, at the inputs of sums, and beside wires."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from seekblocks.diagrams.figures.layout.graph import Vertex
from seekblocks.diagrams.figures.layout.grid import EAST, NORTH, SOUTH, STEPS, WEST, Box, Point
from seekblocks.diagrams.figures.layout.sizes import SIGN
from seekblocks.diagrams.figures.layout.sketch import heading
from seekblocks.diagrams.figures.layout.wiring import Path, bounds, meeting
from seekblocks.diagrams.figures.picture import Shape, TextBox, Wire
from seekblocks.diagrams.figures.text import RULE, Run, Text, setting

ABOVE_WIRE, LEAST_DESCENT, MATH_AXIS = 2.2, 1.8, 2.5
_QUADRANTS = {
    EAST: ((1, -1), (1, 1)),
    WEST: ((-1, -1), (-1, 1)),
    SOUTH: ((-1, -1), (1, -1)),
    NORTH: ((-1, 1), (1, 1)),
}
"""Where the sign of a wire from each side may go. Signals' labels take the other side first."""


def label_at(text: Text, centre: Point, owner: str = "") -> TextBox:
    """Return a label round a point."""
    size, (x, y) = setting(text), centre
    w, h = size.width / 2, size.height / 2
    return TextBox(text, (x - w, y - h, x + w, y + h), y - h + size.descent, owner)


def centred(node: Vertex, kind: str, box: Box, facing: int, text: Text) -> Shape:
    """Return a node's shape, with its label in the middle of a box or near the base of a gain."""
    shape = Shape(node.name, kind, box, facing, plant=node.is_shaded)
    if not text:
        return shape
    size, (x, y) = setting(text), shape.centre
    if RULE[0] in text:
        k = text.index(RULE[0])
        flow, jump = text[:k], text[k + 1 :]
        upper = label_at(flow, (x, y + (size.height - setting(flow).height) / 2))
        lower = label_at(jump, (x, y - (size.height - setting(jump).height) / 2))
        return shape._replace(label=upper, jump=lower)
    if kind == "gain":
        dx, dy = STEPS[facing]
        room, half = (box[3] - y, size.height / 2) if dy else (box[2] - x, size.width / 2)
        shift = max(min(room / 3, room - half - 2.5), room - half - 4.0)
        x, y = x - dx * shift, y - dy * shift
    return shape._replace(label=label_at(text, (x, y)))


def title(text: Text, frame: Box) -> TextBox | None:
    """Return a label in the upper left corner of a frame."""
    size = setting(text)
    centre = frame[0] + 4 + size.width / 2, frame[3] - 4 - size.height / 2
    return label_at(text, centre) if text else None


def sign_offsets(node: Vertex, sides: Sequence[int]) -> Iterator[Point]:
    """Yield how far from the end of each wire its sign lies: beside the arrow, or inside a box."""
    if not node.is_circle:
        yield from ((-6.0 * STEPS[side][0], -6.0 * STEPS[side][1]) for side in sides)
        return
    choices = list(itertools.product(*(_QUADRANTS[side] for side in sides)))
    quadrants = max(choices, key=lambda choice: len(set(choice)))
    for side, (qx, qy) in zip(sides, quadrants, strict=True):
        yield (qx * 6.6, qy * 4.4) if side % 2 else (qx * 4.4, qy * 6.6)


def sign_text(node: Vertex, port: str) -> Text:
    """Return the sign of one input of a sum."""
    given = zip(getattr(node.block, "inputs", ()), getattr(node.block, "signs", ""), strict=False)
    return ((Run(dict(given).get(port, "+"), True),),)


def signs(node: Vertex, ends: Sequence[tuple[str, Path, bool]]) -> Iterator[TextBox]:
    """Yield the signs of a sum, given its inputs' names and wires."""
    offsets = sign_offsets(node, [heading(path[-1], path[-2]) for _, path, _ in ends])
    for (port, path, _), (dx, dy) in zip(ends, offsets, strict=True):
        x, y, half = path[-1][0] + dx, path[-1][1] + dy, SIGN / 2
        box = x - half, y - half, x + half, y + half
        yield TextBox(sign_text(node, port), box, y - MATH_AXIS, node.name)


class Captions:
    """Finds room for labels beside wires that are already laid."""

    def __init__(
        self, shapes: Sequence[Shape], wires: Sequence[Wire], notes: Sequence[TextBox]
    ) -> None:
        runs = (min(a, b) + max(a, b) for w in wires for a, b in itertools.pairwise(w.points))
        taken = [*(shape.box for shape in shapes), *(note.box for note in notes), *runs]
        self._taken = np.array(taken, float).reshape(-1, 4)

    def touches(self, box: Box) -> bool:
        """Tell whether a box would touch a block, a wire or a label."""
        return bool(meeting(self._taken, box, 1.0).any())

    def beside(self, paths: list[Path], text: Text, at_end: bool, owner: str) -> TextBox:
        """Return a label in the first place along a signal where it touches least."""
        size = setting(text)
        span = bounds(point for path in paths for point in path)
        near = self._taken[meeting(self._taken, span, size.width + size.height + 10)]
        best, least = (0.0, 0.0), np.inf
        for x, y in _places(paths, text, at_end):
            box = label_at(text, (x, y)).box
            overlaps = np.minimum(near[:, 2:], box[2:]) - np.maximum(near[:, :2], box[:2]) + 1
            if (touched := overlaps.clip(0).prod(axis=1).sum()) < least:
                best, least = (x, y), touched
            if not touched:
                break
        label = label_at(text, best, owner)
        self._taken = np.vstack([self._taken, label.box])
        return label


def _places(paths: list[Path], text: Text, at_end: bool) -> Iterator[Point]:
    """Yield centres for a label: above the level runs first, beside the others, then below."""
    size = setting(text)
    runs = [run for path in paths for run in list(itertools.pairwise(path))[:: -1 if at_end else 1]]
    above = ABOVE_WIRE + max(LEAST_DESCENT - size.descent, 0) + size.height / 2
    aside = 3 + size.width / 2
    for level, dx, dy in ((1, 0, above), (0, aside, 0), (1, 0, -above), (0, -aside, 0)):
        for (x0, y0), (x1, y1) in dict.fromkeys(runs):
            if (y0 == y1) == level:
                for share in (0.5, 0.25, 0.75):
                    yield x0 + share * (x1 - x0) + dx, y0 + share * (y1 - y0) + dy
    for dy, ((x0, y0), (x1, y1)) in itertools.product((above, -above), runs):
        if y0 == y1:
            yield from ((max(x0, x1) - aside, y0 + dy), (min(x0, x1) + aside, y0 + dy))

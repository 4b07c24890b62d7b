"""A figure as plain data with pieces of SVG, for a page that lets the user edit it.

Coordinates are those of the option `positions`: points at the full size of type, with y upwards.
Text is drawn as outlines, so nothing that a user wrote becomes markup.
"""

import functools
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from seekblocks.blocks.block import Block
from seekblocks.blocks.parameters import Parameter
from seekblocks.diagrams.figures import ink
from seekblocks.diagrams.figures.drawing import unscaled
from seekblocks.diagrams.figures.layout.grid import Point
from seekblocks.diagrams.figures.layout.sketch import heading
from seekblocks.diagrams.figures.painting import own_settings
from seekblocks.diagrams.figures.picture import Shape, TextBox, Wire, strokes
from seekblocks.diagrams.figures.positions import entry
from seekblocks.diagrams.figures.text import SIZE, Run, font, mathtext, setting
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.model.figure_options import FACINGS

_PAINTS = {name: f"var(--{name},{colour})" for name, colour in ink.COLOURS.items()}
_PAINTS |= {"ink": "currentColor"}


def canvas(d: Diagram, **options: Any) -> dict[str, Any]:
    """Return what `draw` would draw with these options, even if it is wider than `width`.

    Returns
    -------
    dict
        ``box`` holds it all. Each of ``blocks`` has a ``name``, a ``kind``, a ``box``, its
        ``ports``, an ``svg`` round its ``centre``, and the ``position`` that would pin it where it
        is, which is None inside a frame. Each of ``wires`` has a ``source`` and a ``target``, which
        are empty at an open end, its ``points`` and an ``svg``. Each of ``notes`` has a ``text``,
        a ``box``, an ``svg`` and an ``owner``: a signal's source, an open input or a sum.
    """
    picture = unscaled(d, options)
    ports = _ports([*picture.wires, *picture.leads], d)
    blocks = []
    for shape in sorted(picture.shapes, key=lambda shape: shape.kind != "frame"):
        kind = shape.kind if shape.kind in ("input", "output") else ""
        position = picture.positions.get((kind, shape.name))
        if shape.kind != "loose":
            name = f"{kind}.{shape.name}" if kind else shape.name
            x, y = shape.centre
            blocks.append(
                {
                    "name": name,
                    "kind": shape.kind,
                    "box": list(shape.box),
                    "centre": [round(x, 2), round(y, 2)],
                    "position": position and entry(position),
                    "ports": list(ports[name].values()),
                    "svg": _shape(shape.moved(-x, -y)),
                }
            )
    rings = {shape.name: shape for shape in picture.shapes if shape.kind == "loose"}
    wires = []
    for whole, stroke, branches in strokes(picture):
        svg = _wire(stroke, branches) + ("" if whole.source else _shape(rings[whole.target]))
        points = [list(point) for point in whole.points]
        wires.append({"source": whole.source, "target": whole.target, "points": points, "svg": svg})
    notes = [
        {"text": note.text, "box": list(note.box), "owner": note.owner, "svg": _label(note)}
        for note in picture.notes
    ]
    (x, y), (width, height) = picture.corner, picture.size
    return {"box": [x, y, x + width, y + height], "blocks": blocks, "wires": wires, "notes": notes}


def icon(block: Block | Diagram) -> str:
    """Return a block as figures show it, as a whole SVG element."""
    d, name = Diagram(), type(block).__name__
    shared = block.parameters.values() if isinstance(block, Block) else ()
    for key, value in {p.name: p.value for p in shared if isinstance(p, Parameter)}.items():
        d.parameter(key, value)
    d.add(name, block)
    shape = unscaled(d, {"positions": {name: (0, 0, "right")}}).shapes[0]
    width, height = shape.box[2] - shape.box[0] + 2, shape.box[3] - shape.box[1] + 2
    view = f"{_pair((-width / 2, -height / 2))} {_pair((width, height))}"
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{view}" width="{width:.0f}" '
        f'height="{height:.0f}"><g transform="scale(1,-1)">{_shape(shape)}</g></svg>'
    )


def _ports(wires: list[Wire], d: Diagram) -> dict[str, dict[tuple[str, str], dict[str, Any]]]:
    """Return the ends of the wires, by their blocks' names."""
    found: dict[str, dict[tuple[str, str], dict[str, Any]]] = defaultdict(dict)
    for wire in wires:
        for direction, name, other, (point, onwards), terminal in (
            ("output", wire.source, wire.target, wire.points[:2], "input"),
            ("input", wire.target, wire.source, wire.points[:-3:-1], "output"),
        ):
            head, dot, _ = name.partition(".")
            block = name.rpartition(".")[0] if dot else f"{terminal}.{name}"
            for owner in {block, head} if dot and head in d.blocks else {block}:
                found[owner][direction, name] = {
                    "name": name,
                    "direction": direction,
                    "point": list(point),
                    "side": FACINGS[heading(point, onwards)],
                    "open": not other,
                }
    return found


@functools.lru_cache(maxsize=2048)
def _shape(shape: Shape) -> str:
    return _marks(ink.shape_marks(shape, 1.0)) + "".join(map(_label, shape.labels))


@functools.lru_cache(maxsize=4096)
def _wire(wire: Wire, branches: bool) -> str:
    return _marks(ink.wire_marks(wire, branches, 1.0))


def _marks(marks: Iterable[ink.Mark]) -> str:
    parts = []
    for mark in marks:
        if mark.radius:
            ((x, y),) = mark.points
            form = f'circle cx="{x:.2f}" cy="{y:.2f}" r="{mark.radius:.2f}"'
        else:
            form = f'path d="M{"L".join(map(_pair, mark.points))}{"Z" * mark.closed}"'
        if mark.dashed:
            form += f' stroke-dasharray="{_pair(tuple(mark.width * n for n in ink.DASHES))}"'
        fill = _PAINTS[mark.fill] if mark.fill else "none"
        paint = f'fill="{fill}" stroke="{_PAINTS[mark.colour]}" stroke-width="{mark.width:g}"'
        parts.append(f"<{form} {paint}/>")
    return "".join(parts)


def _label(label: TextBox) -> str:
    middle = (label.box[0] + label.box[2]) / 2
    return "".join(
        f'<path transform="translate({_pair((middle + dx, label.baseline + dy))})" '
        f'd="{_glyphs(run)}" fill="currentColor"/>'
        for run, dx, dy in setting(label.lines).runs
    )


@functools.lru_cache(maxsize=2048)
def _glyphs(run: Run) -> str:
    """Return the outlines of a run's characters, as the data of an SVG path."""
    from matplotlib.path import Path
    from matplotlib.textpath import text_to_path

    with own_settings():
        vertices, codes = text_to_path.get_text_path(font(run, SIZE), mathtext(run), run.math)
    if not len(vertices):
        return ""
    letters = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE3: "Q", Path.CURVE4: "C"}
    scale = SIZE / text_to_path.FONT_SCALE
    return "".join(
        letters[code] + _pair(tuple(points * scale)) if code in letters else "Z"
        for points, code in Path(vertices, codes).iter_segments(simplify=False)
    )


def _pair(numbers: Point | tuple[float, ...]) -> str:
    return " ".join(f"{number:.2f}" for number in numbers)

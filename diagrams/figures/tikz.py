"""A layout as TikZ: named nodes, and wires between their anchors."""

import re
import warnings
from collections.abc import Iterator

from seekblocks.diagrams.figures import ink
from seekblocks.diagrams.figures.icons import ICONS
from seekblocks.diagrams.figures.latex import latex
from seekblocks.diagrams.figures.layout.grid import Point
from seekblocks.diagrams.figures.picture import Picture, Shape, TextBox, Wire, strokes
from seekblocks.solver.errors import DesignWarning, ParameterError

_LARGEST = 16_000
"""TeX's lengths end a little beyond this many points."""

_DOCUMENT = r"""% A block diagram made by seekblocks. Compile it with pdflatex as it is,
% or \input it in a document that loads tikz, amsmath and amssymb.
\ifdefined\tikzpicture
  \def\endofdiagram{}
\else
  \documentclass{article}
  \usepackage{amsmath, amssymb, tikz}
  \usepackage[papersize={<width>bp, <height>bp}, margin=0bp]{geometry}
  \pagestyle{empty}
  \setlength{\parindent}{0bp}
  \setlength{\topskip}{0bp}
  \def\endofdiagram{\end{document}}
  \begin{document}
\fi
<fallback>\begin{tikzpicture}[
    x=1bp, y=1bp, inner sep=0bp, align=center,
    font=\fontsize{10}{12}\selectfont, nodes={scale=<scale>}, % type of <size> pt
    bare/.style 2 args={minimum width=#1bp/<scale>, minimum height=#2bp/<scale>},
    box/.style 2 args={draw, fill=white, line width=<outline>bp, bare={#1}{#2}},
    round/.style={draw, fill=white, line width=<outline>bp, circle, minimum size=#1bp/<scale>},
    times/.style={path picture={\draw
      (path picture bounding box.north west) -- (path picture bounding box.south east)
      (path picture bounding box.south west) -- (path picture bounding box.north east);}},
    bar/.style={fill=black},
    icon/.style={line width=<outline>bp},
    faint/.style={draw=black!65, line width=<faint>bp},
    gain/.style={fill=white, line width=<outline>bp},
    subsystem/.style={draw=black!65, line width=<wire>bp, dashed},
    plant/.style={fill=black!7},
    highlight/.style={fill={rgb,255:red,255; green,227; blue,163}, line width=<bold>bp},
    loose/.style={draw={rgb,255:red,213; green,94; blue,0}},
    wire/.style={line width=<wire>bp, -latex},
    note/.style={anchor=base},
  ]
<script>  \useasboundingbox (0, 0) rectangle (<right>, <top>);
<body>
\end{tikzpicture}%
\endofdiagram
"""
"""Type is scaled, as TeX has its fonts in few sizes only, and the small ones are wider."""

_SCRIPT = "  \\providecommand{\\mathscr}{\\mathcal} % if the paper has no script letters\n"
_FALLBACK = r"""% Characters that pdflatex lacks. XeLaTeX and LuaLaTeX use the paper's font.
\providecommand{\rarecharacter}[1]{\ifdefined\Umathcode\text{#1}\else?\fi}
"""


def tikz(layout: Picture) -> str:
    """Return a file that compiles alone, and that a document can also input."""
    width, height = layout.size
    if max(width, height) > _LARGEST:
        raise ParameterError(
            f"The figure is {width:.0f} by {height:.0f} pt, which is more than TeX can hold. "
            "Group blocks into subsystems, or draw it as .pdf."
        )
    names = _node_names(layout.shapes)
    shapes = sorted(layout.shapes, key=lambda shape: shape.kind != "frame")
    sections = {
        "Blocks": [line for shape in shapes for line in _shape(shape, names[shape], layout.scale)],
        "Wires": [
            line for _, wire, dot in strokes(layout) for line in _wire(wire, dot, names, layout)
        ],
        "Edges of the graph": [
            rf"\draw[wire{', -' * (not arrow)}] {' -- '.join(map(_point, points))};"
            for points, arrow in layout.lines
        ],
        "Signals and signs": [_note(label) for label in layout.notes],
    }
    body = "\n".join(
        f"\n  % {title}\n  " + "\n  ".join(lines) for title, lines in sections.items() if lines
    )
    lengths = {
        "width": width + 0.05,
        "height": height + 0.05,
        "right": width,
        "top": height,
        "size": layout.font_size,
        "outline": ink.OUTLINE * layout.scale,
        "wire": ink.WIRE * layout.scale,
        "faint": ink.FAINT * layout.scale,
        "bold": ink.BOLD * layout.scale,
    }
    rare = "".join(dict.fromkeys(re.findall(r"\\rarecharacter\{(.)\}", body)))
    if rare:
        warnings.warn(
            f"pdflatex cannot set {rare!r}, and shows question marks. Use XeLaTeX or LuaLaTeX with "
            "a font that can, or give labels in TeX's notation.",
            DesignWarning,
            stacklevel=4,
        )
    fields = {key: _number(value) for key, value in lengths.items()}
    fields |= {"scale": f"{layout.scale:.4g}", "fallback": _FALLBACK * bool(rare), "body": body}
    fields["script"] = _SCRIPT * (r"\mathscr" in body)
    return re.sub(r"<(\w+)>", lambda match: fields[match[1]], _DOCUMENT)


def _node_names(shapes: tuple[Shape, ...]) -> dict[Shape, str]:
    """Return a distinct name for each shape, from the characters that are safe in TikZ."""
    names: dict[str, Shape] = {}
    for shape in shapes:
        stem = re.sub(r"[^A-Za-z0-9_]+", "-", shape.name).strip("-") or "block"
        options = (f"{stem}-{k}" if k > 1 else stem for k in range(1, len(shapes) + 1))
        names[next(name for name in options if name not in names)] = shape
    return {shape: name for name, shape in names.items()}


def _shape(shape: Shape, name: str, scale: float) -> Iterator[str]:
    x0, y0, x1, y1 = shape.box
    size = f"{{{_number(x1 - x0)}}}{{{_number(y1 - y0)}}}"
    extra = ", plant" * shape.plant + ", highlight" * shape.highlighted
    place = f"({name}) at {_point(shape.centre)}"
    text = latex(shape.label.lines) if shape.label else ""
    if shape.kind in ("box", "bar", *ICONS):
        style = ", bar" * (shape.kind == "bar") + extra
        yield rf"\node[box={size}{style}] {place} {{{'' if shape.jump else text}}};"
        for mark in ink.inner_marks(shape, scale):
            offsets = (_point((x - shape.centre[0], y - shape.centre[1])) for x, y in mark.points)
            style = "icon" if mark.colour == "ink" else "faint"
            yield rf"\draw[{style}, shift=({name})] {' -- '.join(offsets)};"
        if shape.jump:
            yield from _labels(shape, name)
    elif shape.kind in ("sum", "product", "loose", "agent"):
        style = {"product": ", times", "loose": ", loose"}.get(shape.kind, "")
        yield rf"\node[round={_number(x1 - x0)}{style}{extra}] {place} {{}};"
        yield from _labels(shape, name)
    elif shape.kind in ("input", "output"):
        yield rf"\node[bare={size}] {place} {{{text}}};"
    else:
        if shape.kind == "frame":
            yield rf"\node[bare={size}{extra}, subsystem] {place} {{}};"
        else:
            yield rf"\node[bare={size}] {place} {{}};"
            tip = ("east", "north", "west", "south")[shape.facing]
            base = ("north west", "south west", "south east", "north east")
            ends = (tip, base[shape.facing], base[(shape.facing + 1) % 4])
            path = " -- ".join(f"({name}.{anchor})" for anchor in ends)
            yield rf"\draw[gain{extra}] {path} -- cycle;"
        yield from _labels(shape, name)


def _labels(shape: Shape, name: str) -> Iterator[str]:
    """Write a shape's texts as nodes of their own."""
    for label in shape.labels:
        dx = (label.box[0] + label.box[2]) / 2 - shape.centre[0]
        shift = _point((dx, label.baseline - shape.centre[1]))
        yield rf"\path ({name}) +{shift} node[note] {{{latex(label.lines)}}};"


def _wire(wire: Wire, branches: bool, names: dict[Shape, str], layout: Picture) -> Iterator[str]:
    """Write a wire with TikZ's right-angled operators, so that it follows a node that is moved."""
    points = wire.points
    stops = [_anchor(points[0], names), *map(_point, points[1:-1]), _anchor(points[-1], names)]
    path, k, last = stops[0], 0, len(points) - 1
    if last == 1:
        path, k = f"{path} -- {stops[1]}", 1
    while k < last:
        corner = "-|" if points[k][1] == points[k + 1][1] else "|-"
        if last - k == 3:
            (x0, y0), (x1, y1) = points[k + 1 : k + 3]
            path += f" {corner} {_point(((x0 + x1) / 2, (y0 + y1) / 2))} {corner[::-1]} {stops[-1]}"
            break
        path, k = f"{path} {corner} {stops[k + 2]}", k + 2
    style = "wire" + ", -" * (not wire.arrow) + ", loose" * (not wire.source)
    yield rf"\draw[{style}] {path};"
    if branches:
        yield rf"\fill {stops[0]} circle[radius={_number(ink.DOT * layout.scale)}];"


def _anchor(point: Point, names: dict[Shape, str]) -> str:
    """Return a point as an anchor of the node on whose outline it lies, if there is one."""
    x, y = point
    for shape, name in names.items():
        x0, y0, x1, y1 = shape.box
        if x in (x0, x1) and y0 < y < y1:
            rise = y - shape.centre[1]
            shift = f"[yshift={_number(rise)}bp]" if abs(rise) > 0.005 else ""
            return f"({shift}{name}.{'west' if x == x0 else 'east'})"
        if y in (y0, y1) and x0 < x < x1:
            return f"({name}.{'south' if y == y0 else 'north'})"
    return _point(point)


def _note(label: TextBox) -> str:
    place = _point(((label.box[0] + label.box[2]) / 2, label.baseline))
    return rf"\node[note] at {place} {{{latex(label.lines)}}};"


def _point(point: Point) -> str:
    return f"({_number(point[0])}, {_number(point[1])})"


def _number(value: float) -> str:
    return f"{round(value, 2) + 0.0:.2f}".rstrip("0").removesuffix(".")

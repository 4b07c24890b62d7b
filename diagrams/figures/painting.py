"""A layout in matplotlib, and from there as SVG, PDF or PNG."""

import io
import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.text import Text

from seekblocks.diagrams.figures import ink
from seekblocks.diagrams.figures.picture import Picture, TextBox, strokes
from seekblocks.diagrams.figures.text import font, mathtext, setting
from seekblocks.solver.errors import ParameterError

_DPI, _MOST_PIXELS = 300.0, 4e7
_UNDATED: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


class PrintFigure(Figure):
    """A figure whose files embed TrueType fonts, as publishers refuse matplotlib's Type 3."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        """Save as any figure does, but at 300 dots to the inch by default."""
        settings: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42}
        if mpl.rcParams["savefig.dpi"] == "figure":
            settings["savefig.dpi"] = _DPI
        with mpl.rc_context(settings), _quiet_fonts():
            super().savefig(*args, **kwargs)


class DiagramFigure(PrintFigure):
    """A figure that shows itself in a notebook, though pyplot does not know it."""

    def _repr_svg_(self) -> str:
        return render(self, "svg").decode()


def own_settings() -> AbstractContextManager[None]:
    """Set the user's style aside for a while, so that a diagram always gives the same file."""
    groups = {"figure", "font", "hatch", "lines", "mathtext", "patch", "path", "text"}
    groups |= {"pdf", "savefig", "svg"}
    settings = {k: v for k, v in mpl.rcParamsDefault.items() if k.partition(".")[0] in groups}
    return mpl.rc_context(settings | {"svg.hashsalt": "seekblocks", "pdf.fonttype": 42})


def figure(layout: Picture) -> Figure:
    """Return a new figure of just the layout's size."""
    made = DiagramFigure(figsize=(layout.size[0] / 72, layout.size[1] / 72))
    paint(layout, made.add_axes((0, 0, 1, 1)))
    return made


def render(made: Figure, suffix: str) -> bytes:
    """Return a figure as the bytes of a file."""
    width, height = made.get_size_inches()
    dpi = min(_DPI, math.sqrt(_MOST_PIXELS / (width * height)), 60_000 / max(width, height))
    if suffix == "png" and dpi * min(width, height) < 1:
        raise ParameterError(
            f"The figure is {72 * width:g} by {72 * height:g} pt, which is too long for a PNG. "
            "Give a smaller width, or write a PDF."
        )
    file = io.BytesIO()
    with own_settings(), _quiet_fonts():
        made.savefig(file, format=suffix, dpi=dpi, metadata=_UNDATED.get(suffix))
    return file.getvalue()


@contextmanager
def _quiet_fonts() -> Iterator[None]:
    """Keep fontTools from remarking on matplotlib's own fonts."""
    logger = logging.getLogger("fontTools")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def room(ax: Axes) -> tuple[float, float]:
    """Return the width and height, in points, that an axes offers."""
    box = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    return box.width * 72 / ax.figure.dpi, box.height * 72 / ax.figure.dpi


def paint(layout: Picture, ax: Axes) -> None:
    """Draw a layout into an axes, whose data coordinates become the layout's points."""
    painter = _Painter(layout, ax)
    for shape in sorted(layout.shapes, key=lambda shape: shape.kind != "frame"):
        painter.marks(ink.shape_marks(shape, layout.scale))
    for _, wire, branches in strokes(layout):
        painter.marks(ink.wire_marks(wire, branches, layout.scale))
    for line in layout.lines:
        painter.marks(ink.wire_marks(line, False, layout.scale))
    for label in layout.labels:
        painter.label(label)
    ax.add_artist(painter)
    ax.set(xlim=(0, layout.size[0]), ylim=(0, layout.size[1]), aspect="equal")
    ax.set_axis_off()


class _Painter(Artist):
    """Adds the artists, and keeps their type and lines in proportion if the axes is resized."""

    zorder = -1

    def __init__(self, layout: Picture, ax: Axes) -> None:
        super().__init__()
        self.set_in_layout(False)
        self._ax, self._scale, self._size = ax, layout.scale, layout.font_size
        self._patches: list[tuple[PathPatch, float]] = []
        self._texts: list[Text] = []
        self._zoom = 1.0

    def draw(self, renderer: RendererBase) -> None:
        (x0, _), (x1, _) = self._ax.transData.transform([(0, 0), (1, 0)])
        zoom = round(abs(x1 - x0) * 72 / self._ax.figure.dpi, 3)
        if zoom != self._zoom:
            self._zoom = zoom
            for patch, width in self._patches:
                patch.set_linewidth(width * zoom)
            for text in self._texts:
                text.set_fontsize(self._size * zoom)

    def marks(self, marks: Iterable[ink.Mark]) -> None:
        for mark in marks:
            path = Path([*mark.points, *mark.points[: mark.closed]], closed=mark.closed)
            patch = PathPatch(
                Path.circle(mark.points[0], mark.radius) if mark.radius else path,
                facecolor=ink.COLOURS[mark.fill] if mark.fill else "none",
                edgecolor=ink.COLOURS[mark.colour],
                linewidth=mark.width,
                linestyle=(0, ink.DASHES) if mark.dashed else "solid",
                snap=False,
                clip_on=False,
            )
            self._ax.add_artist(patch)
            self._patches.append((patch, mark.width))

    def label(self, label: TextBox) -> None:
        middle = (label.box[0] + label.box[2]) / 2
        for run, dx, dy in setting(label.lines).runs:
            text = self._ax.text(
                middle + dx * self._scale,
                label.baseline + dy * self._scale,
                mathtext(run),
                fontproperties=font(run, self._size),
                color="black",
                parse_math=run.math,
                usetex=False,
            )
            self._texts.append(text)

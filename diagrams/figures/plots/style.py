"""The look of plots: one journal column, colour-blind safe, and legible in grey."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

from seekblocks.diagrams.figures import text
from seekblocks.diagrams.figures.painting import PrintFigure
from seekblocks.solver.errors import ParameterError

Where = Axes | Sequence[Axes] | None
"""The user's axes, one or one for each panel, or None for a new figure."""

COLUMN = 3.45
"""The width of a journal's column, in inches."""

INK, FAINT = "#1a1a1a", "#8c8c8c"

# From Okabe and Ito's palette, in an order in which neighbours differ in lightness too.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#000000")
_DASHES = ("-", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (1, 1)), (0, (8, 2)), (0, (2, 2)))

_SETTINGS: dict[Any, Any] = {
    "font.family": text.typeface(""),
    "mathtext.fontset": "cm",
    "font.size": 9,
    "axes.labelsize": 9,
    "legend.fontsize": 8,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "lines.linewidth": 1.1,
    "hatch.linewidth": 0.4,
    "text.usetex": False,
}


class PlotFigure(PrintFigure):
    """A figure that pyplot knows."""

    def draw(self, renderer: RendererBase) -> None:
        """Draw as any figure does. Texts may have changed since their fonts were chosen."""
        self.choose_fonts()
        super().draw(renderer)

    def choose_fonts(self) -> None:
        """Give another font to each text with a character that TeX's lacks, such as ``_``."""
        for shown in self.findobj(Text):
            _choose_font(shown)

    def _repr_html_(self) -> None:
        """Close when shown as a cell's value, or a notebook would show the figure twice."""
        import matplotlib.pyplot as plt

        if "inline" in mpl.get_backend():
            plt.close(self)


@contextlib.contextmanager
def panels(ax: Where, count: int = 1, height: float = 2.2) -> Iterator[list[Axes]]:
    """Yield an axes for each panel: the user's, in their style, or those of a new figure."""
    if ax is not None:
        yield _given(ax, count)
        return
    import matplotlib.pyplot as plt

    height = height if count == 1 else 0.6 + 1.15 * count
    # pyplot's first figure may set rcParams, which the context below would undo.
    figure = plt.figure(
        figsize=(COLUMN, height), dpi=150, layout="constrained", FigureClass=PlotFigure
    )
    assert isinstance(figure, PlotFigure)
    try:
        with mpl.rc_context(_SETTINGS):
            axes = list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])
            yield axes
            for panel in figure.axes:
                panel.tick_params(which="both", labelsize=8, labelfontfamily="cmr10")
                panel.tick_params(which="major", length=2.5, width=0.6)
                panel.tick_params(which="minor", length=1.2, width=0.4)
            figure.choose_fonts()
            figure.align_ylabels(axes)
    except BaseException:
        plt.close(figure)
        raise


def figure_of(ax: Axes) -> Figure:
    """Return the whole figure that an axes is in."""
    return ax.figure.figure


def line_style(index: int) -> dict[str, Any]:
    """Return a colour and dashes, either of which tells the line from its neighbours."""
    return {"color": colour(index), "linestyle": _DASHES[index % len(_DASHES)]}


def cross(colour: str = INK) -> dict[str, Any]:
    """Return the look of the mark that ends a run which failed."""
    return {"marker": "x", "linestyle": "", "color": colour, "markersize": 4, "mew": 0.8}


def failure_key(failed: Iterable[bool]) -> list[tuple[Artist, str]]:
    """Return what explains the crosses in a legend, if there are any."""
    return [(Line2D([], [], **cross()), "failed")] if any(failed) else []


def colour(index: int) -> str:
    """Return a colour of the palette."""
    return _COLOURS[index % len(_COLOURS)]


class Labels:
    """What to show for a name: the user's label, which may hold mathematics, or the very name."""

    def __init__(self, labels: Mapping[str, str] | None) -> None:
        labels = {} if labels is None else labels
        if not isinstance(labels, Mapping) or not all(isinstance(v, str) for v in labels.values()):
            raise ParameterError(
                f'labels must map names to text, as in {{"x": "$x$"}}: {labels!r}.'
            )
        self._labels = {
            name: _for_matplotlib(text.checked(text.parse(label), str(name)))
            for name, label in labels.items()
        }

    def __contains__(self, name: str) -> bool:
        return name in self._labels

    def __call__(self, name: str, default: str | None = None) -> str:
        if name in self._labels or default is not None:
            return self._labels.get(name, default or "")
        signal, bracket, index = name.rpartition("[")
        if signal in self._labels:
            return self._labels[signal] + _for_matplotlib(text.plain(bracket + index))
        return _for_matplotlib(text.plain(name))


def name_axes(ax: Axes, x: str | None = None, y: str | None = None) -> None:
    """Label the axes, never through TeX, to which a name is code."""
    if x is not None:
        ax.set_xlabel(x, usetex=False, parse_math=True)
    if y is not None:
        ax.set_ylabel(y, usetex=False, parse_math=True)


def legend(ax: Axes, keys: Sequence[tuple[Artist, str]]) -> None:
    """Put a legend above an axes, where it hides nothing, in as many columns as fit."""
    if not keys:
        return
    handles, labels = zip(*keys, strict=True)
    room = ax.get_position().width * ax.figure.bbox.width
    balanced = {math.ceil(len(keys) / rows) for rows in range(1, len(keys) + 1)}
    for columns in sorted(balanced & {1, 2, 3, 4, 5}, reverse=True):
        # Matplotlib would drop a label that starts with an underscore, so they are set afterwards.
        made = ax.legend(
            handles,
            ["label"] * len(keys),
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            frameon=False,
            borderaxespad=0.3,
            borderpad=0,
            handlelength=1.9,
            handletextpad=0.5,
            columnspacing=1.1,
            labelspacing=0.25,
        )
        for shown, label in zip(made.get_texts(), labels, strict=True):
            shown.set(text=label, usetex=False, parse_math=True)
            _choose_font(shown)
        if made.get_window_extent().width <= room:
            return


def _choose_font(shown: Text) -> None:
    if shown.get_fontfamily() == ["cmr10"]:
        shown.set_fontfamily(text.typeface(shown.get_text()))


def _given(ax: Where, count: int) -> list[Axes]:
    axes = [ax] * count if isinstance(ax, Axes) else list(np.ravel(np.array(ax, dtype=object)))
    if len(axes) != count or not all(isinstance(item, Axes) for item in axes):
        several = f", or {count} of them, one for each panel" if count > 1 else ""
        raise ParameterError(f"ax must be one matplotlib Axes{several}, not {ax!r:.80}.")
    return axes


def _for_matplotlib(label: text.Text) -> str:
    def source(run: text.Run) -> str:
        if run.math:
            return text.mathtext(run)
        # TeX's roman font has no degree sign, and a unit should not change the whole label's font.
        return run.text.replace("$", r"\$").replace("°", r"$^{\circ}$")

    return "\n".join("".join(map(source, line)) for line in label)

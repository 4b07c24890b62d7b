"""Diagrams as figures, laid out as control papers do."""

from __future__ import annotations

import functools
import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from seekblocks.diagrams.figures.graph_picture import graph_picture
from seekblocks.diagrams.figures.layout.geometry import Geometry
from seekblocks.diagrams.figures.layout.graph import graph_of
from seekblocks.diagrams.figures.layout.pinned import Pinned
from seekblocks.diagrams.figures.layout.placement import Wishes
from seekblocks.diagrams.figures.layout.sizes import ROOMY, SNUG, TIGHT
from seekblocks.diagrams.figures.layout.sketch import sketch
from seekblocks.diagrams.figures.network import Arrangement, WithGraph, one_agent
from seekblocks.diagrams.figures.options import FigureOptions, gather, kept
from seekblocks.diagrams.figures.picture import Picture
from seekblocks.diagrams.figures.positions import Layout, layout_of
from seekblocks.diagrams.figures.text import SIZE
from seekblocks.diagrams.figures.tikz import tikz
from seekblocks.diagrams.figures.wording import Wording
from seekblocks.diagrams.formats.diagram_file import as_path
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.solver.errors import DesignWarning, ParameterError
from seekblocks.solver.files import PathLike, atomic

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SUFFIXES = (".svg", ".pdf", ".png", ".tex")
_SMALLEST = 7.0
"""The smallest type, in points, that journals commonly accept in a figure."""
_DEAR_COLUMN = 4.0
"""What a column costs in the search for an arrangement that must be narrow."""
_STYLES = ((ROOMY, math.inf), *((air, w) for w in (math.inf, 45.0, 0.0) for air in (SNUG, TIGHT)))
"""Ever narrower ways to draw: the spacing, and the widest label that is not shortened."""

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def _with_kept_options(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Make the options in `Diagram.figure` the defaults of a function's keyword arguments."""

    @functools.wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        d = args[0] if args else kwargs.get("d")
        if isinstance(d, Diagram):
            kwargs.update(kept(d, "", kwargs))
        return function(*args, **kwargs)

    return call


@_with_kept_options
def draw(
    d: Diagram,
    path: PathLike | None = None,
    *,
    labels: Mapping[str, str] | None = None,
    signals: Mapping[str, str | None] | bool | None = None,
    values: bool = False,
    width: float | None = None,
    font_size: float | None = None,
    expand: Iterable[str] | bool = (),
    highlight: Iterable[str] = (),
    pin: Mapping[str, tuple[str, str]] | None = None,
    flip: Iterable[str] = (),
    ax: Axes | None = None,
    hide: Iterable[str] = (),
    positions: Mapping[str, Sequence[float | str]] | None = None,
    network: str | bool = True,
) -> Figure:
    """Draw a diagram, which need not be complete, and return the matplotlib figure.

    An option that is not given is taken from ``d.figure``, which a diagram file keeps.

    Parameters
    ----------
    d
        The diagram.
    path
        A file to write: ``.svg``, ``.pdf``, ``.png``, or ``.tex`` for TikZ.
    labels
        What blocks show, by name. Mathematics is between dollar signs, and ``@k`` stands for the
        block's parameter ``k``.
    signals
        What wires show, by source. None hides a label, and ``signals=False`` hides all.
    values
        Show parameters as numbers, not as symbols.
    width
        The figure's width in points. To fit, spacing tightens, blocks take their short labels, and
        type shrinks from 10 to no less than 7 points. If that is not enough, it is an error.
    font_size
        The size of type in points, which `width` then does not change.
    expand
        The subsystems to open in frames, or True for all.
    highlight
        The blocks to colour.
    pin
        Blocks to put next to others: ``{"oscillator": ("below", "M")}``. The sides are ``"left"``,
        ``"right"``, ``"above"`` and ``"below"``.
    flip
        The blocks to point the other way.
    ax
        A matplotlib axes to fill, in place of a new figure.
    hide
        The blocks to leave out. One that a single signal reaches is drawn as a wire.
    positions
        The centres of blocks, in points with y upwards: ``{"plant": (120, 80)}``. A direction such
        as ``"left"`` may follow. The other blocks are placed around these.
    network
        For a network, the agent to open beside its graph: by default the first. False draws all
        its wires, as do `positions` and opening several agents.

    Examples
    --------
    >>> d = sb.Diagram()
    >>> d.add("error", b.Sum("+-"))
    >>> d.add("plant", b.LowPass(2.0))
    >>> d.input("r", "error.u1")
    >>> d.chain("error", "plant", "error.u2")
    >>> figure = sb.draw(d, "loop.pdf", values=True, width=252)
    """
    from seekblocks.diagrams.figures import painting

    suffix = None if path is None else _suffix(path)
    choices: dict[str, Any] = {"labels": labels, "signals": signals, "values": values, "pin": pin}
    choices |= {"expand": expand, "highlight": highlight, "flip": flip, "font_size": font_size}
    choices |= {"hide": hide, "positions": positions, "network": network}
    if ax is None:
        found = arrange(d, width=width, **choices)
        with painting.own_settings():
            figure = painting.figure(found)
    else:
        found = _fill(ax, d, width, choices)
        figure = ax.figure.figure
    if path is not None and suffix:
        content = tikz(found).encode() if suffix == "tex" else painting.render(figure, suffix)
        with atomic(path) as temporary:
            temporary.write_bytes(content)
    return figure


@_with_kept_options
def layout(
    d: Diagram,
    *,
    labels: Mapping[str, str] | None = None,
    signals: Mapping[str, str | None] | bool | None = None,
    values: bool = False,
    width: float | None = None,
    font_size: float | None = None,
    expand: Iterable[str] | bool = (),
    highlight: Iterable[str] = (),
    pin: Mapping[str, tuple[str, str]] | None = None,
    flip: Iterable[str] = (),
    hide: Iterable[str] = (),
    positions: Mapping[str, Sequence[float | str]] | None = None,
    network: str | bool = True,
) -> Layout:
    """Return where `draw` puts everything, in points with y upwards.

    Parameters
    ----------
    d
        The diagram.
    labels, signals, values, width, font_size, expand, highlight
        What is shown and how large, as for `draw`.
    pin, flip, hide, positions, network
        Which blocks are shown and where, as for `draw`.

    Returns
    -------
    Layout
        ``boxes`` and ``frames`` give ``(x0, y0, x1, y1)`` for each block and each opened subsystem.
        Each of ``wires`` has a ``source``, a ``target`` and ``points``, and each of ``labels`` a
        ``text`` and a ``box``. ``size`` and ``font_size`` are the figure's. ``positions`` is the
        option of `draw` that keeps every block where it is.

    Examples
    --------
    >>> d = sb.Diagram()
    >>> d.add("step", b.Step(1.0))
    >>> d.add("lag", b.LowPass(2.0))
    >>> d.connect("step", "lag")
    >>> layout = sb.layout(d)
    >>> [(wire.source, wire.target) for wire in layout.wires]
    [('step.y', 'lag.u')]
    >>> layout.boxes["step"][2] < layout.boxes["lag"][0]
    True
    """
    picture = arrange(
        d, labels=labels, signals=signals, values=values, width=width, font_size=font_size,
        expand=expand, highlight=highlight, pin=pin, flip=flip, hide=hide, positions=positions,
        network=network,
    )  # fmt: skip
    return layout_of(picture)


def arrange(d: Diagram, **given: Any) -> Picture:
    """Return all that is to be painted, given options of `draw`."""
    return _arrange(d, gather(d, given), may_widen=False)


def unscaled(d: Diagram, given: Mapping[str, Any]) -> Picture:
    """Return the same in the coordinates of `positions`, with every wire, and at any width."""
    from seekblocks.diagrams.figures.painting import own_settings

    options = gather(d, {**given, "network": False})
    with own_settings():
        return _fit(d, options, may_widen=True)[0].picture(options.highlight)


def svg(d: Diagram) -> str:
    """Return a diagram's figure as SVG."""
    from seekblocks.diagrams.figures.painting import render

    return render(draw(d), "svg").decode()


def _suffix(path: PathLike) -> str:
    suffix = as_path(path).suffix.lower()
    if suffix not in _SUFFIXES:
        raise ParameterError(
            f"Cannot draw to {path!s}. End the file's name in one of {', '.join(_SUFFIXES)}."
        )
    return suffix[1:]


def _arrange(d: Diagram, options: FigureOptions, may_widen: bool) -> Picture:
    from seekblocks.diagrams.figures.painting import own_settings

    with own_settings():
        geometry, size, width = _fit(d, options, may_widen)
        return geometry.picture(options.highlight).fitted(size, width)


def _attempts(d: Diagram, options: FigureOptions) -> Iterator[tuple[Arrangement, float]]:
    """Yield ever narrower ways to draw, each with the smallest type that it is worth."""
    if not (network := one_agent(d, options)):
        yield from _arrangements(d, options)
        return
    d, graph, agent = network
    for beside, ways in zip((True, False), itertools.tee(_arrangements(d, options)), strict=True):
        picture = graph_picture(graph, agent, beside)
        yield from ((WithGraph(way, picture, beside), smallest) for way, smallest in ways)


def _arrangements(d: Diagram, options: FigureOptions) -> Iterator[tuple[Arrangement, float]]:
    labelled = {name for name, text in options.labels.items() if text}
    graph = graph_of(d, options.frames, labelled, options.hidden)
    nodes = [node for level in graph.walk() for node in level.nodes]
    wishes = Wishes(options.pins, options.flips, len(nodes))
    wording = Wording(graph, options.labels, options.signals, options.values, options.named)
    if any(node.key in options.positions for node in nodes):
        # Positions that were taken from a narrow figure need its spacing and its short labels.
        crowded = []
        for style in _STYLES if options.width else _STYLES[:1]:
            way = Pinned(graph, options.positions, wishes, (wording, *style))
            if way.crowding():
                crowded.append(way)
            else:
                yield way, _SMALLEST
        yield from ((way, _SMALLEST) for way in sorted(crowded, key=Pinned.crowding))
        return
    usual = sketch(graph, wishes)
    for air, widest in _STYLES:
        yield Geometry(usual, wording, air, widest), _SMALLEST + (air is not TIGHT)
    narrow = sketch(graph, replace(wishes, column=_DEAR_COLUMN))
    yield Geometry(narrow, wording, TIGHT, 0.0), _SMALLEST


def _fit(
    d: Diagram, options: FigureOptions, may_widen: bool
) -> tuple[Arrangement, float, float | None]:
    """Return the first attempt that fits, its size of type, and the width that it is to fill."""
    width, font_size, least = options.width, options.font_size, math.inf
    for geometry, smallest in _attempts(d, options):
        if width is None:
            return geometry, font_size or SIZE, None
        fitting = math.floor(10 * SIZE * width / geometry.width + 1e-9) / 10
        if (font_size or smallest) * geometry.width / SIZE <= width:
            return geometry, font_size or min(fitting, SIZE), width
        least = min(least, math.ceil(geometry.width * (font_size or _SMALLEST) / SIZE))
    if may_widen:
        return _fit(d, replace(options, width=least), may_widen=False)
    raise ParameterError(
        f"The figure needs a width of {least} pt with type of {font_size or _SMALLEST:g} pt, but "
        f"width is {width:g} pt, of which an inch has 72. Allow more, shorten labels, group blocks "
        "into a subsystem, or set a smaller font_size."
    )


def _fill(ax: Axes, d: Diagram, width: float | None, choices: dict[str, Any]) -> Picture:
    """Draw into the user's axes, and warn if it leaves the type too small."""
    from matplotlib.axes import Axes

    from seekblocks.diagrams.figures import painting

    if not isinstance(ax, Axes):
        raise ParameterError(f"ax must be one matplotlib Axes, not {ax!r:.80}.")
    room = painting.room(ax)
    found = _arrange(d, gather(d, choices | {"width": width or room[0]}), may_widen=not width)
    size = found.font_size * min(room[0] / found.size[0], room[1] / found.size[1])
    if size < min(found.font_size, _SMALLEST) - 0.05:
        warnings.warn(
            f"In this axes the diagram's type is {size:.1f} pt. For {found.font_size:g} pt, make "
            f"the axes {found.size[0] / 72:.1f} by {found.size[1] / 72:.1f} inches.",
            DesignWarning,
            stacklevel=4,
        )
    painting.paint(found, ax)
    return found

"""Plots with one mark for each run of a sweep."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import PatchCollection
from matplotlib.colors import Colormap, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import NDArray

from seekblocks.diagrams.figures.plots import style, time_axis
from seekblocks.diagrams.figures.plots.data import coordinates, identity
from seekblocks.diagrams.figures.plots.style import Labels
from seekblocks.diagrams.run.studies.runs import Runs
from seekblocks.diagrams.run.studies.table import as_text
from seekblocks.solver.errors import ParameterError, unknown_name
from seekblocks.solver.graph.tables import Floats

_UNSETTLED, _FAILED = "not settled", "failed"
_MARKS = {_UNSETTLED: "^", _FAILED: "x"}
_HATCHES = {_UNSETTLED: "....", _FAILED: "xxxx"}

# Values that span this factor get a logarithmic axis, if that spreads them more evenly.
_LOG_FROM = 8

# Over less than this factor, too few powers of ten are in view to read the axis by.
_POWERS_FROM = 100

Flags = NDArray[np.bool_]
Keys = list[tuple[Artist, str]]


class SettlingTest(NamedTuple):
    """The arguments of `Runs.settling_time`."""

    signal: str
    target: Any
    tolerance: float


def settling(
    sweeps: Mapping[str, Runs],
    goal: SettlingTest,
    against: str | None,
    bound: float | None,
    label: Labels,
    ax: Axes | None,
) -> Figure:
    """Draw the settling times against the starts, or against a parameter."""
    times = [runs.settling_time(*goal) for runs in sweeps.values()]
    title, columns = _abscissae(list(sweeps.values()), goal, against, label)
    with style.panels(ax) as (axes,):
        places = _place(axes.xaxis, np.concatenate(columns), label)
        parts = np.split(places, np.cumsum([len(column) for column in columns])[:-1])
        first = min(runs.t[0] for runs in sweeps.values())
        last = max(*(runs.t[-1] for runs in sweeps.values()), bound or first)
        keys: Keys = []
        seen: set[str] = set()
        row, height = 0.07 * (last - first or 1), last
        for i, (name, runs) in enumerate(sweeps.items()):
            x, settled = parts[i], np.isfinite(times[i])
            look: dict[str, Any] = {"color": style.colour(i), "ls": "", "ms": 3.5, "mew": 0.7}
            face = "none" if i % 2 else look["color"]
            dots = axes.plot(x[settled], times[i][settled], marker="osD"[i % 3], mfc=face, **look)
            keys += [(dots[0], label(name))] if len(sweeps) > 1 else []
            outcomes = _outcomes(times[i], runs.ok)
            seen.update(outcomes)
            height += row * bool(outcomes)
            for outcome, chosen in outcomes.items():
                axes.plot(
                    x[chosen], np.full(chosen.sum(), height), _MARKS[outcome], mfc="none", **look
                )
        if bound is not None:
            line = axes.axhline(bound, color=style.INK, linewidth=0.8)
            keys.append((line, label("bound", "$T^*$")))
        automatic = ax is None and "settling time" not in label
        unit = time_axis.unit_for(last - first, None, automatic)
        name = time_axis.set_unit(axes.yaxis, unit, label("settling time"))
        axes.set_ylim(first, height + row / 2)
        if seen:
            # The marks stand in a strip of their own, where they are not read as times.
            axes.axhspan(last + row / 2, height + row / 2, color="0.93", linewidth=0, zorder=0)
            axes.set_yticks([tick for tick in axes.get_yticks() if first <= tick <= last + row / 4])
        hidden = np.isnan(places).sum()
        notes = {_FAILED: f"{_FAILED} ({hidden} at the start, not shown)"} if hidden else {}
        keys += [
            (_mark(outcome), notes.get(outcome, outcome)) for outcome in _MARKS if outcome in seen
        ]
        style.legend(axes, keys)
        style.name_axes(axes, title, name)
    return style.figure_of(axes)


def convergence(
    runs: Runs, goal: SettlingTest, against: Any, label: Labels, ax: Axes | None
) -> Figure:
    """Draw the settling times over two swept values: as cells if they make a grid, else as dots."""
    times, swept = runs.settling_time(*goal), coordinates(runs)
    names = list(swept) if against is None else against
    if not isinstance(names, list | tuple) or len(names) != 2:
        raise ParameterError(
            f"A map is over two swept values, and this sweep varies {', '.join(swept) or 'none'}. "
            "Name two in `against`, or plot one with `settling`."
        )
    columns = [_coordinate(swept, name) for name in names]
    with style.panels(ax, height=2.8) as (axes,):
        xy = [_place(*pair, label) for pair in zip((axes.xaxis, axes.yaxis), columns, strict=True)]
        points, index = np.unique(np.column_stack(xy), axis=0, return_inverse=True)
        worst, ok = np.full(len(points), -np.inf), np.ones(len(points), dtype=bool)
        np.maximum.at(worst, index.ravel(), times)
        np.logical_and.at(ok, index.ravel(), runs.ok)
        settled = worst[np.isfinite(worst)]
        norm = Normalize(settled.min(), settled.max()) if len(settled) else Normalize(0, 1)
        is_grid = len(points) == len(np.unique(xy[0])) * len(np.unique(xy[1]))
        coloured, keys = (_draw_cells if is_grid else _draw_dots)(axes, points, worst, ok, norm)
        if len(settled):
            bar = axes.figure.colorbar(coloured, ax=axes, aspect=25, pad=0.03)
            style.name_axes(bar.ax, y=label("settling time"))
        style.legend(axes, keys)
        style.name_axes(axes, *map(label, names))
    return style.figure_of(axes)


def _abscissae(
    sweeps: list[Runs], goal: SettlingTest, against: str | None, label: Labels
) -> tuple[str, list[Any]]:
    """Return what the settling times are plotted against: its label, and each sweep's values."""
    if against is None:
        starts = [runs.distance(goal.signal, goal.target)[:, 0] for runs in sweeps]
        swept = coordinates(sweeps[0])
        if len(swept) != 1 or len(np.unique(starts[0][np.isfinite(starts[0])])) > 1:
            when = f"$t$ = {sweeps[0].t[0]:.4g}"
            return f"distance of {label(goal.signal)} from target at {when}", starts
        (against,) = swept
    return label(against), [_coordinate(coordinates(runs), against) for runs in sweeps]


def _coordinate(swept: Mapping[str, Any], name: str) -> Any:
    if not isinstance(name, str) or name not in swept:
        raise ParameterError(unknown_name("value that varies named", name, swept, "the sweep"))
    return swept[name]


def _place(axis: Axis, values: Any, label: Labels) -> Floats:
    """Return where values go along an axis, and give it the scale or the ticks that they need."""
    if values.dtype == object or np.isinf(values).any():
        keys = list(map(identity, values))
        kinds = dict(zip(keys, values, strict=True))
        texts = [label(as_text(value)) for value in kinds.values()]
        axis.set_ticks(range(len(kinds)), texts, usetex=False)
        order = {key: i for i, key in enumerate(kinds)}
        return np.array([order[key] for key in keys], dtype=float)
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) > 2 and 0 < _LOG_FROM * distinct[0] <= distinct[-1]:
        even = np.linspace(0, 1, len(distinct))
        plain, logs = ((v - v[0]) / (v[-1] - v[0]) for v in (distinct, np.log(distinct)))
        if 2 * np.abs(logs - even).max() < np.abs(plain - even).max():
            axis.axes.set(**{"xscale" if axis is axis.axes.xaxis else "yscale": "log"})
            if distinct[-1] < _POWERS_FROM * distinct[0]:
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
    return np.asarray(values, dtype=float)


def _outcomes(times: Floats, ok: Flags) -> dict[str, Flags]:
    """Return which runs never settled and which failed, of the kinds that there are."""
    found = {_UNSETTLED: ok & np.isinf(times), _FAILED: ~ok}
    return {outcome: chosen for outcome, chosen in found.items() if chosen.any()}


def _mark(outcome: str) -> Line2D:
    return Line2D(
        [], [], ls="", marker=_MARKS[outcome], color=style.INK, mfc="none", ms=3.5, mew=0.7
    )


def _colours() -> Colormap:
    """Return colours that darken steadily, and of which none is mistaken for the page."""
    return ListedColormap(colormaps["viridis"](np.linspace(0.92, 0.05, 256)))


def _draw_dots(
    ax: Axes, points: Floats, times: Floats, ok: Flags, norm: Normalize
) -> tuple[Any, Keys]:
    settled, size = np.isfinite(times), float(np.clip(4000 / len(points), 3, 22))
    x, y = points[settled].T
    dots = ax.scatter(x, y, size, times[settled], cmap=_colours(), norm=norm, linewidths=0)
    outcomes = _outcomes(times, ok)
    for outcome, chosen in outcomes.items():
        look: dict[str, Any] = {"color": style.INK, "mfc": "none", "ms": size**0.5, "mew": 0.6}
        ax.plot(*points[chosen].T, _MARKS[outcome], **look)
    return dots, [(_mark(outcome), outcome) for outcome in outcomes]


def _draw_cells(
    ax: Axes, points: Floats, times: Floats, ok: Flags, norm: Normalize
) -> tuple[Any, Keys]:
    """Draw a grid, whose points are sorted by their first coordinate and then by their second."""
    x, y = _cell_edges(ax.xaxis, points[:, 0]), _cell_edges(ax.yaxis, points[:, 1])
    shape = len(x) - 1, len(y) - 1
    values = np.ma.masked_invalid(times.reshape(shape).T)
    mesh = ax.pcolormesh(x, y, values, cmap=_colours(), norm=norm, rasterized=True)
    keys: Keys = []
    for outcome, chosen in _outcomes(times, ok).items():
        look: dict[str, Any] = {
            "facecolor": "white",
            "edgecolor": "0.4",
            "hatch": _HATCHES[outcome],
        }
        cells = [
            Rectangle((x[i], y[j]), x[i + 1] - x[i], y[j + 1] - y[j])
            for i, j in np.argwhere(chosen.reshape(shape))
        ]
        ax.add_collection(PatchCollection(cells, linewidth=0, **look), autolim=False)
        keys.append((Patch(linewidth=0.4, **look), outcome))
    return mesh, keys


def _cell_edges(axis: Axis, values: Floats) -> Floats:
    """Return edges halfway between the distinct values, in the axis' own scale."""
    log = axis.get_scale() == "log"
    centres = np.log(np.unique(values)) if log else np.unique(values)
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if log else edges

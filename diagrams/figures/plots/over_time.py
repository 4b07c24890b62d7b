"""Plots against time."""

import collections
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from seekblocks.blocks.parameters import check
from seekblocks.diagrams.figures.plots import envelope as ripple
from seekblocks.diagrams.figures.plots import style, time_axis
from seekblocks.diagrams.figures.plots.data import Case, columns, levels, signal_of
from seekblocks.diagrams.figures.plots.events import EventRow, draw_events
from seekblocks.diagrams.figures.plots.style import Labels
from seekblocks.diagrams.run.results import Result
from seekblocks.solver.errors import ParameterError, unknown_name
from seekblocks.solver.graph.tables import Floats

_MOST_PANELS, _MOST_KEYS, _MOST_TARGETS = 8, 12, 100

Band = tuple[float, float]
"""The lower and the upper percentile."""


class Series(NamedTuple):
    """One scalar of one run."""

    t: Floats
    y: Floats
    failed: bool


class Curve(NamedTuple):
    """Series that share a style and a key in the legend."""

    label: str
    runs: list[Series]
    style: int


class Panel(NamedTuple):
    """Curves that share an axes, and the targets that they should reach."""

    label: str
    curves: list[Curve]
    targets: Sequence[Series] = ()


def default_names(result: Result) -> Sequence[str]:
    """Return a seeker's estimate and cost, or all signals if they are few, or else each ``x``."""
    if "x" in result and "plant" in result:
        return "x", "plant"
    names = result.signals
    if len(names) > _MOST_PANELS:
        names = tuple(name for name in names if name.rpartition(".")[2] == "x")
    if not 0 < len(names) <= _MOST_PANELS:
        known = ", ".join(result.signals[:20]) or "none"
        raise ParameterError(f"Name the signals to plot. Recorded are: {known}.")
    return names


def signal_panels(
    cases: list[Case], names: Sequence[str], target: Any, label: Labels
) -> list[Panel]:
    """Return a panel for each signal of a single case, or for each entry of several cases."""
    for name in names:
        check("Each name", name, isinstance(name, str), 'text, as in plot("x", "plant")')
    first = max((result for case in cases for result in case.results), key=lambda r: len(r.t))
    names = names or default_names(first)
    targets = _by_signal(target, [signal_of(first, name) for name in names], names)
    panels = []
    for name in names:
        found = [_series(case, name) for case in cases]
        given = targets.get(name, targets.get(signal_of(first, name)))
        goals = _targets(cases, first, name, given)
        if len(cases) == 1:
            curves = [Curve(label(e), ts, i) for i, (e, ts) in enumerate(found[0].items())]
            panels.append(Panel(label(name), curves, [*itertools.chain(*goals.values())]))
            continue
        for entry in dict.fromkeys(entry for runs in found for entry in runs):
            pairs = enumerate(zip(cases, found, strict=True))
            curves = [Curve(label(c.name), ts.get(entry, []), i) for i, (c, ts) in pairs]
            panels.append(Panel(label(entry), curves, goals.get(entry, [])))
    if len(panels) > 2 * _MOST_PANELS:
        raise ParameterError(f'That takes {len(panels)} panels. Name fewer entries, as in "x[0]".')
    return panels


def distance_panel(cases: list[Case], signal: str, target: Any, label: Labels) -> Panel:
    """Return each case's distance from `target`."""
    curves = []
    for i, case in enumerate(cases):
        source = case.results[0] if case.sweep is None else case.sweep
        rows = np.atleast_2d(source.distance(signal, target))
        each = zip(case.runs, case.results, case.failed, strict=True)
        runs = [Series(result.t, rows[run, : len(result.t)], end) for run, result, end in each]
        curves.append(Curve(label(case.name), runs, i))
    return Panel(f"distance of {label(signal)} from target", curves)


def draw(
    panels: list[Panel],
    label: Labels,
    ax: style.Where,
    *,
    bound: float | None,
    envelope: bool | None,
    band: Band | None,
    events: list[EventRow],
    time_unit: str | None,
    tolerance: float | None = None,
    log: bool = False,
) -> Figure:
    """Draw the panels, each in an axes of its own unless the user gives just one."""
    if isinstance(ax, Axes) and len(panels) > 1:
        panels = [_merged(panels)]
    spans = (run.t[-1] - run.t[0] for p in panels for c in p.curves for run in c.runs if len(run.t))
    unit = time_axis.unit_for(max(spans, default=0), time_unit, ax is None and "t" not in label)
    banded = any(len(curve.runs) > 1 for panel in panels for curve in panel.curves)
    with style.panels(ax, len(panels)) as axes:
        explained: list[str] = []
        for axis, panel in zip(axes, panels, strict=True):
            if log:
                axis.set_yscale("log")
            else:
                _frame_sound_runs(axis, panel)
            keys = [
                (_draw_curve(axis, curve, envelope, band), curve.label) for curve in panel.curves
            ]
            for goal in panel.targets:
                axis.plot(goal.t, goal.y, color=style.INK, linewidth=0.6, linestyle=":", zorder=3)
            if tolerance is not None:
                axis.axhline(tolerance, color=style.INK, linewidth=0.6, linestyle=":")
            if bound is not None:
                _mark_bound(axis, bound, label if axis is axes[0] or ax is not None else None)
            keys = keys if 1 < len(keys) <= _MOST_KEYS else []
            labels = [text for _, text in keys]
            marks = []
            if axis is axes[0]:
                marks += _band_key(band) if band and banded else []
                marks += style.failure_key(run.failed for c in panel.curves for run in c.runs)
                marks += draw_events(axis, events, label)
            style.legend(axis, keys * (labels != explained) + marks)
            explained = labels or explained
            axis.margins(x=0)
            style.name_axes(axis, y=panel.label)
            title = time_axis.set_unit(axis.xaxis, unit, "$t$")
        style.name_axes(axes[-1], x=label("t", title))
    return style.figure_of(axes[0])


def _series(case: Case, name: str) -> dict[str, list[Series]]:
    found = collections.defaultdict(list)
    for result, failed in zip(case.results, case.failed, strict=True):
        if len(result.t) or not failed or signal_of(result, name) in result:
            for entry, values in columns(result, name).items():
                found[entry].append(Series(result.t, values, failed))
    return found


def _targets(cases: list[Case], longest: Result, name: str, target: Any) -> dict[str, list[Series]]:
    """Return each entry's targets: several, if the target is a signal that differs between runs."""
    if target is None:
        return {}
    others = [r for case in cases for r in case.results if isinstance(target, str) and target in r]
    found: dict[str, dict[bytes, Series]] = collections.defaultdict(dict)
    for result in (longest, *others[:_MOST_TARGETS]):
        for entry, level in levels(result, name, target).items():
            found[entry].setdefault(level.tobytes(), Series(result.t, level, False))
    return {entry: list(lines.values()) for entry, lines in found.items()}


def _by_signal(target: Any, signals: list[str], names: Sequence[str]) -> Mapping[str, Any]:
    """Return the targets by name. One that has no name is the first signal's."""
    if not isinstance(target, Mapping):
        return {signals[0]: target}
    for name in target:
        if name not in signals and name not in names:
            raise ParameterError(unknown_name("plotted signal", name, signals, "target"))
    return target


def _merged(panels: list[Panel]) -> Panel:
    """Return one panel that holds all curves, each in a style of its own."""
    pairs = [(panel, curve) for panel in panels for curve in panel.curves]
    repeated = len({curve.label for _, curve in pairs}) < len(pairs)
    curves = [
        Curve(f"{curve.label}: {panel.label}" if repeated else curve.label, curve.runs, i)
        for i, (panel, curve) in enumerate(pairs)
    ]
    return Panel("", curves, [goal for panel in panels for goal in panel.targets])


def _frame_sound_runs(ax: Axes, panel: Panel) -> None:
    """Keep runs that blew up from flattening the others."""
    runs = [series for curve in panel.curves for series in curve.runs if len(series.t)]
    if len({series.failed for series in runs}) < 2:
        return
    shown = [series.y[:1] if series.failed else series.y for series in runs]
    low, high = min(map(np.min, shown)), max(map(np.max, shown))
    room = high - low or 1.0
    if any(series.y.min() < low - room or series.y.max() > high + room for series in runs):
        ax.set_ylim(low - room / 4, high + room / 4)


def _draw_curve(ax: Axes, curve: Curve, envelope: bool | None, band: Band | None) -> Artist:
    """Draw a curve, and return what stands for it in the legend."""
    look = style.line_style(curve.style)
    runs = [series for series in curve.runs if len(series.t)]
    if ends := [(series.t[-1], series.y[-1]) for series in runs if series.failed]:
        times, values = np.transpose(ends)
        if not ax.get_autoscaley_on():
            values = np.clip(values, min(ax.get_ylim()), max(ax.get_ylim()))
        ax.plot(times, values, zorder=4, clip_on=False, **style.cross(look["color"]))
    if len(curve.runs) > 1 and band:
        runs = [_draw_band(ax, runs, band, look["color"])] if runs else []
    elif len(curve.runs) > 1:
        _draw_bundle(ax, runs, look["color"], envelope)
        return Line2D([], [], color=look["color"])
    for t, y, _ in runs:
        if ripple.is_too_fast(y) if envelope is None else envelope:
            lower, upper = ripple.edges(t, y)
            outline = np.concatenate([lower, upper[::-1]])
            ax.fill(t[outline], y[outline], color=look["color"], alpha=0.3, linewidth=0)
            ax.plot(t[lower], y[lower], linewidth=0.7, **look)
            ax.plot(t[upper], y[upper], linewidth=0.7, label=curve.label, **look)
        else:
            ax.plot(t, y, label=curve.label, marker="." if len(t) == 1 else None, **look)
    return Line2D([], [], **look)


def _draw_band(ax: Axes, runs: list[Series], band: Band, colour: str) -> Series:
    """Fill between two percentiles of the runs that go on at each time, and return the median."""
    t = max((run.t for run in runs), key=len)
    values = np.full((len(runs), len(t)), np.nan)
    for row, run in zip(values, runs, strict=True):
        row[: len(run.y)] = run.y
    whole = all(len(run.y) == len(t) for run in runs)
    percentile = np.percentile if whole else np.nanpercentile
    low, median, high = percentile(values, [band[0], 50, band[1]], axis=0)
    below, above = (
        ripple.edges(t, edge)[side] if ripple.is_too_fast(edge) else ripple.thinned(edge)
        for side, edge in enumerate((low, high))
    )
    outline = (
        np.concatenate([t[below], t[above][::-1]]),
        np.concatenate([low[below], high[above][::-1]]),
    )
    ax.fill(*outline, color=colour, alpha=0.22, linewidth=0)
    return Series(t, median, False)


def _band_key(band: Band) -> list[tuple[Artist, str]]:
    patch = Patch(color=style.FAINT, alpha=0.35, linewidth=0)
    return [(patch, f"{band[0]:g} to {band[1]:g}% of runs")]


def _draw_bundle(ax: Axes, runs: list[Series], colour: str, envelope: bool | None) -> None:
    """Draw many runs as thin lines, which darken where they crowd."""
    lines: list[Floats] = []
    for t, y, _ in runs:
        fast = ripple.is_too_fast(y) if envelope is None else envelope
        for picked in ripple.edges(t, y) if fast else [ripple.thinned(y)]:
            lines.append(np.column_stack([t[picked], y[picked]]))
    alpha = float(np.clip(4 / np.sqrt(len(lines) or 1), 0.08, 0.9))
    bundle = LineCollection(lines, colors=colour, linewidths=0.5, alpha=alpha)
    bundle.set_rasterized(len(lines) > 500)
    ax.add_collection(bundle, autolim=False)
    for line in lines:
        ax.update_datalim(line)
    ax.autoscale_view()


def _mark_bound(ax: Axes, bound: float, label: Labels | None) -> None:
    ax.axvline(bound, color=style.INK, linewidth=0.8, zorder=3)
    # Room on the right, where the edge would hide a bound at or after the end.
    ax.update_datalim([(bound + 0.02 * (bound - ax.dataLim.x0), 1)], updatey=False)
    ax.autoscale_view(scaley=False)
    if label is not None:
        ax.annotate(
            label("bound", "$T^*$"),
            (bound, 1),
            xycoords=("data", "axes fraction"),
            xytext=(-2, -1),
            textcoords="offset points",
            ha="right",
            va="top",
            usetex=False,
        )

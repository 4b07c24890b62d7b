"""Marks for the times at which events fired."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.transforms import offset_copy

from seekblocks.diagrams.figures.plots import style
from seekblocks.diagrams.figures.plots.data import Case
from seekblocks.solver.errors import ParameterError, unknown_name
from seekblocks.solver.graph.tables import Floats

_HEIGHT, _MOST_ROWS, _MOST_MARKS = 4.5, 4, 500


class EventRow(NamedTuple):
    """Times that share a row of marks and a colour. A row without a label has no key."""

    label: str
    times: Floats
    colour: str


def event_rows(
    cases: list[Case], wanted: bool | str | Iterable[str] | None, label: style.Labels
) -> list[EventRow]:
    """Return a row for each event of a single case, or for each of several cases.

    With None for `wanted`, there are rows only for single runs whose events are few enough to read.
    """
    known = list(dict.fromkeys(n for case in cases for run in case.results for n in run.events))
    if wanted is None or isinstance(wanted, bool):
        names = [] if wanted is False else known
    elif isinstance(wanted, Iterable):
        names = [
            name
            for given in ([wanted] if isinstance(wanted, str) else wanted)
            for name in _entries(given, known)
        ]
    else:
        raise ParameterError(f"events must be True, False or names of events, not {wanted!r:.60}.")

    def times(case: Case, some: list[str]) -> Floats:
        fired = [run.events[name] for run in case.results for name in some if name in run.events]
        return np.sort(np.concatenate([[], *fired]))

    if len(cases) == 1:
        rows = [EventRow(label(name), times(cases[0], [name]), style.INK) for name in names]
    else:
        rows = [EventRow("", times(case, names), style.colour(i)) for i, case in enumerate(cases)]
    rows = [row for row in rows if len(row.times)]
    crowded = len(rows) > _MOST_ROWS or any(len(row.times) > _MOST_MARKS for row in rows)
    if wanted is None and (crowded or any(len(case.results) > 1 for case in cases)):
        return []
    if len(cases) == 1 and len(rows) > 1:
        rows = [row._replace(colour=style.colour(-1 - i)) for i, row in enumerate(rows)]
    return rows


def draw_events(ax: Axes, rows: list[EventRow], label: style.Labels) -> list[tuple[Artist, str]]:
    """Draw rows of ticks along the bottom of an axes, below its curves, and return their keys."""
    keys: list[tuple[Artist, str]] = []
    for i, row in enumerate(reversed(rows)):
        rise = (i + 0.7) * (_HEIGHT + 1)
        above = offset_copy(ax.get_xaxis_transform(), style.figure_of(ax), y=rise, units="points")
        (marks,) = ax.plot(
            row.times, np.zeros(len(row.times)), "|", color=row.colour, markersize=_HEIGHT,
            markeredgewidth=0.6, transform=above, scalex=False, scaley=False,
        )  # fmt: skip
        keys = [(marks, row.label), *keys] if row.label else [(marks, label("events"))]
    if rows and ax.get_autoscaley_on():
        scale = ax.yaxis.get_transform()
        low, high = scale.transform(np.array(ax.get_ylim()))
        lowest = low - 0.075 * len(rows) * (high - low)
        ax.set_ylim(bottom=scale.inverted().transform(np.array([lowest]))[0])
    return keys


def _entries(given: object, known: list[str]) -> list[str]:
    """Return the events that a name stands for: itself, its entries, or all of a block."""
    found = [name for name in known if name == given or name.startswith((f"{given}[", f"{given}."))]
    if not found:
        raise ParameterError(unknown_name("event", str(given), known))
    return found

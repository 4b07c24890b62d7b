"""When to record, if the user does not say."""

from collections.abc import Sequence

import numpy as np

from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.system import Start, System
from seekblocks.solver.timing import count_instants, frequencies, schedules, slack

_FEWEST, _MOST = 1001, 20_000

# Samples in the fastest cycle: as many as are wanted, and as few as still show it.
_WANTED_PER_CYCLE, _FEWEST_PER_CYCLE = 20, 8

# How many times are spread over the phases of a dither that is too fast to show.
_SPREAD = 5000


def default_times(
    groups: Sequence[tuple[System, Sequence[Start]]], t_end: float, step: float | None
) -> Floats:
    """Return times that show the runs of all `groups`, on the grid of a fixed `step` if given."""
    t_start = groups[0][1][0].t
    span = t_end - t_start
    if span == 0:
        return np.array([t_start])
    events = np.unique(
        np.concatenate([_events(system, starts[0], t_end) for system, starts in groups])
    )
    events = events if len(events) <= _MOST // 2 else events[:0]
    most = _MOST - len(events)
    fastest = max(np.max(frequencies(*group), initial=0) for group in groups)
    cycles = span * fastest / (2 * np.pi)
    if step is not None:
        count = max(int(np.ceil((span - slack(t_start, t_end)) / step)), 1)
        grid = np.arange(count + 1) if count < most else np.unique(np.rint(_spread(most) * count))
        times = t_start + grid * step
    elif _FEWEST_PER_CYCLE * cycles < most:
        thousands = max(int(np.ceil(_WANTED_PER_CYCLE * cycles / 1000)), 1)
        times = np.linspace(t_start, t_end, min(thousands * (_FEWEST - 1) + 1, most))
    else:
        times = t_start + _spread(_SPREAD) * span
    times[-1] = t_end
    after = np.searchsorted(times, events)
    gaps = np.minimum(events - times[after - 1], times[after] - events)
    events = events[gaps > slack(t_start, t_end)]
    return np.union1d(times, events[np.diff(events, prepend=-np.inf) > slack(t_start, t_end)])


def _spread(count: int) -> Floats:
    """Return ascending fractions from 0 to 1, jittered so that they keep step with no period."""
    jitter = np.random.default_rng(0).uniform(-0.45, 0.45, count)
    jitter[[0, -1]] = 0
    return (np.arange(count) + jitter) / (count - 1)


def _events(system: System, start: Start, t_end: float) -> Floats:
    """Return the scheduled instants inside the run, of each schedule that has few enough."""
    found = [np.empty(0)]
    for first, instant in zip(start.ticks, schedules(system, system.bind(start)), strict=True):
        last = count_instants(instant, t_end)
        if first < last <= first + _MOST // 2:
            found.append(instant(np.arange(first, last)))
    events = np.concatenate(found)
    return events[(events > start.t) & (events < t_end)]

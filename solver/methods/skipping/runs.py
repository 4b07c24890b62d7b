"""Skipping periods in the runs of a job: which go together, and what is left for other methods."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from seekblocks.solver.graph.tables import Indices
from seekblocks.solver.methods.job import Job
from seekblocks.solver.methods.skipping.detuning import with_clocks
from seekblocks.solver.methods.skipping.periods import Period
from seekblocks.solver.methods.skipping.stretches import Setback
from seekblocks.solver.methods.skipping.stroboscopic import Stroboscope

# How many entries the Jacobians of the runs that go together may have.
_MOST_ENTRIES = 500_000


def skip(job: Job, periods: dict[int, Period], must_pay: bool) -> dict[int, Setback]:
    """Integrate the runs that have `periods`, and return why each that is unfinished is so.

    The job then has the start from which another method is to go on. With `must_pay`, a run is also
    given up if its leaps save no time, and starts again if it has not got half way.
    """
    unfinished = {}
    for form, runs in _groups(job, periods):
        scope = Stroboscope(form, runs, [periods[run] for run in runs], must_pay)
        scope.run()
        m = scope.micro
        for row, run in enumerate(runs.tolist()):
            setback = scope.setbacks.get(row, None if scope.has_leapt[row] else Setback.LIVELY)
            job.filled[run] = m.recorded[row]
            if setback:
                unfinished[run] = setback
                # Starting again costs little more, and makes the run as accurate as its rest.
                is_early = must_pay and setback is not Setback.ENDING and m.k[row] < m.last[row] / 2
                # Neither a delay's history nor the real phases are known at the envelope.
                can_go_on = scope.has_leapt[row] and not (job.system.delays or m.detuning)
                if can_go_on and not is_early and 0 < m.k[row] < m.last[row]:
                    job.starts[run] = m.start(row)
                    job.values[run, job.filled[run] :] = np.nan
                else:
                    job.restart(run, job.starts[run])
            job.methods[run] = "stroboscopic"
    return unfinished


def _groups(job: Job, periods: dict[int, Period]) -> Iterator[tuple[Job, Indices]]:
    """Yield runs that can go together, with the form of the job that they need."""
    alike = defaultdict(list)
    for run, period in periods.items():
        alike[period.detuning is not None, *(period.ticks > 0)].append(run)
    size = max(_MOST_ENTRIES // (len(job.system.x) + len(job.system.held) + 1) ** 2, 1)
    for (is_detuned, *_), runs in alike.items():
        form = _detuned(job) if is_detuned else job
        for group in job.groups(np.array(runs)):
            for first in range(0, len(group), size):
                yield form, group[first : first + size]


def _detuned(job: Job) -> Job:
    system = with_clocks(job.system)
    clocks = (0, len(system.parameters) - len(job.system.parameters))
    starts = [dataclasses.replace(s, parameters=np.pad(s.parameters, clocks)) for s in job.starts]
    form = job.variant(system, starts)
    form.frequencies = job.frequencies
    return form

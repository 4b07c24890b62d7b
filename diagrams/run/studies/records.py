"""Where a sweep keeps what its runs have recorded."""

import math
from collections.abc import Sequence

import numpy as np

from seekblocks.diagrams.run.results import Result, result_of, with_ending
from seekblocks.diagrams.run.settings import Settings
from seekblocks.diagrams.run.studies.tasks import Task, TaskResult
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.methods.job import check_size
from seekblocks.solver.result import Outcome, Recording
from seekblocks.solver.system import System, find_signal

_FEWEST_DEFAULT_TIMES = 1001


class Records:
    """The signals and the outcomes of a sweep's runs, filled in task by task.

    Attributes
    ----------
    arrays
        The signals that have one shape in all runs, by run and time.
    uneven
        The other signals, each by the runs that have it.
    entries
        The most numbers that a run records at one time.
    """

    def __init__(
        self, systems: Sequence[System], settings: Settings, times: Floats, count: int
    ) -> None:
        self.times = times
        self.signals = tuple(dict.fromkeys(n for system in systems for n in settings.names(system)))
        self.aliases = {name: key for system in systems for name, key in system.aliases.items()}
        layouts = [_shapes(system, settings) for system in systems]
        self.entries = max(sum(map(math.prod, layout.values())) for layout in layouts)
        check_size(count, len(times), self.entries)
        shapes = {key: shape for layout in layouts for key, shape in layout.items()}
        self.uneven: dict[str, dict[int, Floats]] = {
            key: {}
            for key, shape in shapes.items()
            if any(layout.get(key) != shape for layout in layouts)
        }
        self._shapes = shapes
        self.arrays: dict[str, Floats] = {}
        self.outcomes = [Outcome(settings.options.method) for _ in range(count)]
        self._has_default_times = settings.t_eval is None
        self.notes: list[str] = []

    def take(self, task: Task, result: TaskResult) -> None:
        """Keep a task's result. The arrays of one that has all the runs are not copied."""
        runs = task.runs
        if len(runs) == len(self.outcomes):
            self.arrays = result.arrays
        else:
            self.allocate()
            for key, array in result.arrays.items():
                if key in self.uneven:
                    self.uneven[key].update(zip(runs, array.copy(), strict=True))
                else:
                    self.arrays[key][runs] = array
        for run, outcome in zip(runs, result.outcomes, strict=True):
            self.outcomes[run] = outcome
        self.notes += result.notes

    def allocate(self) -> None:
        """Make room for all runs, unless there is some."""
        if not self.arrays:
            self.arrays = {
                key: np.full((len(self.outcomes), len(self.times), *shape), np.nan)
                for key, shape in self._shapes.items()
                if key not in self.uneven
            }

    def result(self, run: int) -> Result:
        """Return one run as `simulate` would."""
        recorded = self.recorded(run)
        return with_ending(recorded) if self._has_default_times else recorded

    def recorded(self, run: int) -> Result:
        """Return one run at those of the sweep's times that it has reached, as views."""
        arrays = {key: array[run] for key, array in self.arrays.items()}
        arrays |= {key: runs[run] for key, runs in self.uneven.items() if run in runs}
        signals = self.signals
        if self.uneven:
            signals = tuple(n for n in signals if n in arrays or self.aliases.get(n) in arrays)
        whole = Recording(self.times, arrays, self.aliases, signals)
        return result_of(whole, self.outcomes[run])


def check_room(system: System, settings: Settings, count: int) -> None:
    """Refuse an unknown name in `record`, and `count` runs that cannot fit whatever their times."""
    entries = sum(map(math.prod, _shapes(system, settings).values()))
    if settings.t_eval is not None:
        check_size(count, len(settings.t_eval), entries)
    elif settings.options.step is None and settings.t_end > settings.t_start:
        check_size(count, _FEWEST_DEFAULT_TIMES, entries)


def _shapes(system: System, settings: Settings) -> dict[str, tuple[int, ...]]:
    keys = (find_signal(name, system.signals, system.aliases) for name in settings.names(system))
    return {key: system.signals[key].shape for key in keys}

"""What a sweep returns."""

import collections
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from seekblocks.blocks.parameters import as_numbers
from seekblocks.diagrams.run.results import Result
from seekblocks.diagrams.run.studies.cases import Cases
from seekblocks.diagrams.run.studies.records import Records
from seekblocks.diagrams.run.studies.table import StudyTable
from seekblocks.solver.errors import ParameterError
from seekblocks.solver.files import PathLike
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.result import Recording
from seekblocks.solver.system import find_signal

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Runs(Recording):
    """The runs that `sweep` returns.

    ``runs["x"]`` has the run first, then time, and then the signal's own shape. It is NaN after a
    run has failed, or an event has ended it.

    The metrics are those of `Result`, with one value for each run. A run that failed has NaN, and
    an infinite settling time. A target may also be a function of a run's swept values:
    ``lambda values: -values["plant.b"]``.

    Attributes
    ----------
    t, signals
        The recorded times, and the names of what was recorded.
    values, seeds
        Each swept parameter's value, and the seed, by run.
    shape
        The lengths of a grid's axes, to which anything by run can be reshaped.
    ok, errors, methods
        For each run: whether it reached the end, its `SimulationError` or None, and the method
        that ended it.

    Examples
    --------
    >>> d = sb.Diagram()
    >>> d.add("step", b.Constant(1.0))
    >>> d.add("lag", b.LowPass(1.0, initial=0.0))
    >>> d.connect("step", "lag")
    >>> runs = sb.sweep(d, 1, {"lag.cutoff": [1, 2]}, t_eval=[0, 0.5, 1])
    >>> runs["lag"].shape
    (2, 3)
    >>> runs.final_error("lag", target=1).round(3).tolist()
    [0.368, 0.135]
    """

    _time_axis = 1

    def __init__(self, cases: Cases, records: Records) -> None:
        super().__init__(records.times, records.arrays, records.aliases, records.signals)
        self._cases, self._records = cases, records
        self.values = {name: _as_array(column) for name, column in cases.columns.items()}
        self.seeds, self.shape = np.array(cases.seeds), cases.shape
        self.errors = [outcome.error for outcome in records.outcomes]
        self.methods = [outcome.method for outcome in records.outcomes]
        self.ok = np.array([error is None for error in self.errors])
        for run, error in enumerate(self.errors):
            if error is not None:
                error.result = records.result(run)

    @functools.cached_property
    def results(self) -> list[Result]:
        """Each run as a `Result`, up to its failure. They share their memory with the sweep."""
        return [self._records.result(run) for run in range(len(self))]

    def __len__(self) -> int:
        return len(self.errors)

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __contains__(self, signal: object) -> bool:
        return super().__contains__(signal) or self._is_uneven(signal)

    def __getitem__(self, signal: str) -> Floats:
        if isinstance(signal, int | np.integer):
            raise ParameterError(f"A sweep is indexed by signal. Run {signal} is in its `results`.")
        if self._is_uneven(signal):
            raise ParameterError(
                f"{signal} does not have one shape in all runs, so it is not one array. "
                f"Take it run by run: [result[{signal!r}] for result in runs]."
            )
        return super().__getitem__(signal)

    def distance(self, signal: str, target: Any) -> Floats:
        """Return the Euclidean distance from `signal` to `target`, by run and time."""
        self._check_name(signal)
        distances = np.full((len(self), len(self.t)), np.nan)
        for run, outcome in enumerate(self._records.outcomes):
            if outcome.filled:
                result, goal = self._with_target(run, signal, target)
                distances[run, : outcome.filled] = result.distance(signal, goal)
        return distances

    def settling_time(self, signal: str, target: Any, tolerance: float) -> Floats:
        """Return the time from which `signal` stays within `tolerance` of `target`, or infinity."""
        times = self._each(Result.settling_time, signal, target, tolerance=tolerance)
        return np.where(self.ok, times, np.inf)

    def final_error(self, signal: str, target: Any) -> Floats:
        """Return the distance from `signal` to `target` at the last time."""
        return self._each(Result.final_error, signal, target)

    def ripple(self, signal: str, window: float | None = None) -> Floats:
        """Return half the peak-to-peak swing of `signal` in the last `window`, or last tenth."""
        return self._each(Result.ripple, signal, window)

    def regret(self, signal: str, best: Any, *, maximize: bool = False) -> Floats:
        """Return the integral of `signal` minus `best`, or of the reverse with `maximize`."""
        return self._each(Result.regret, signal, best, maximize=maximize)

    def table(self, /, **metrics: Any) -> StudyTable:
        """Return a row for each run: its swept values, the `metrics`, and how it ended.

        Each metric has one value for each run: ``runs.table(error=runs.final_error("x", 0))``.
        """
        given: dict[str, Any] = {"run": np.arange(len(self)), **self.values}
        if len(set(self._cases.seeds)) > 1:
            given["seed"] = self.seeds
        failures = np.array([str(error or "") for error in self.errors], dtype=object)
        ends = {"ok": self.ok, "method": np.array(self.methods, dtype=object), "failure": failures}
        for name, column in metrics.items():
            if name in given or name in ends:
                raise ParameterError(f"The table has a column {name!r} already. Rename the metric.")
            items = list(column) if np.iterable(column) and not isinstance(column, str) else []
            if len(items) != len(self):
                raise ParameterError(f"{name} must have one value for each of {len(self)} runs.")
            given[name] = _as_array(items)
        return StudyTable(given | ends)

    def plot(self, *signals: str, **options: Any) -> "Figure":
        """Plot signals against time, and return the figure. See `seekblocks.plots.signals`."""
        from seekblocks.diagrams.figures import plots

        return plots.signals(self, *signals, **options)

    def save(self, path: PathLike) -> None:
        """Write the signals to a file.

        ``.npz`` and ``.mat`` hold the arrays by run and time, and the columns of `table`. ``.csv``
        has a row for each run and time.
        """
        from seekblocks.diagrams.run.studies.run_files import save_runs

        save_runs(self, path)

    def __repr__(self) -> str:
        ended = (method for method, ok in zip(self.methods, self.ok, strict=True) if ok)
        counts = [f"{n} by {method}" for method, n in collections.Counter(ended).items()]
        counts += [] if self.ok.all() else [f"{np.sum(~self.ok)} failed"]
        return f"<Runs, {', '.join(counts)}: {len(self.signals)} signals at {len(self.t)} times>"

    def _each(self, metric: Callable[..., Any], signal: str, given: Any, **options: Any) -> Floats:
        self._check_name(signal)
        values = np.full(len(self), np.nan)
        for run in np.flatnonzero(self.ok).tolist():
            result, own = self._with_target(run, signal, given)
            values[run] = metric(result, signal, own, **options)
        return values

    def _with_target(self, run: int, signal: str, target: Any) -> tuple[Result, Any]:
        """Return a run, and its own target. One that is given by time is cut to the run's times."""
        result = self._records.recorded(run)
        if callable(target):
            target = target({name: column[run] for name, column in self.values.items()})
        if len(result.t) < len(self.t) and isinstance(target, np.ndarray | list | tuple):
            target = as_numbers("target", target)
            if np.ndim(target) == result[signal].ndim and len(target) == len(self.t):
                target = target[: len(result.t)]
        return result, target

    def _check_name(self, signal: str) -> None:
        find_signal(signal, {**self._arrays, **self._records.uneven}, self._aliases)

    def _is_uneven(self, signal: object) -> bool:
        if not isinstance(signal, str) or signal in self._arrays:
            return False
        return signal in self._records.uneven or self._aliases.get(signal) in self._records.uneven


def _as_array(items: Sequence[Any]) -> Any:
    """Return items as an array of numbers if they make one, and otherwise as one of objects."""
    try:
        if (array := np.array(items)).dtype.kind in "biuf":
            return array
    except (TypeError, ValueError):
        pass
    return np.fromiter(items, dtype=object, count=len(items))

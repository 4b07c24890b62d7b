"""What a simulation returns."""

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from seekblocks.blocks.parameters import as_numbers, check, check_scalar
from seekblocks.solver.errors import ParameterError, UnknownNameError, unknown_name
from seekblocks.solver.files import PathLike
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.result import Outcome, Recording
from seekblocks.solver.timing import slack

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class EventTimes(dict[str, Floats]):
    """The times of each state event, by its name."""

    def __missing__(self, name: str) -> Floats:
        raise UnknownNameError(unknown_name("event", name, self))


class Result(Recording):
    """One run, as `simulate` returns it.

    ``result["x"]`` has time first, and then the signal's own shape.

    The metrics see the recorded times, and the time at which an event has ended the run. Their
    `target` is a value of the signal's shape, the name of another signal, or a value for each time
    in `t`. In the last case they see those times only.

    Attributes
    ----------
    t
        The recorded times.
    signals
        The names of what was recorded. A port's other names look it up too.
    method
        The method that ended the run.
    explanation
        A sentence on which method ran, and why dither periods were not skipped.
    events
        The times at which each state event fired, by its name: ``result.events["ball.bounce"]``.

    Examples
    --------
    >>> d = sb.Diagram()
    >>> d.add("step", b.Constant(1.0))
    >>> d.add("lag", b.LowPass(2.0, initial=0.0))
    >>> d.connect("step", "lag")
    >>> result = sb.simulate(d, 3, t_eval=[0, 1, 2, 3])
    >>> result["lag"].round(3).tolist()
    [0.0, 0.865, 0.982, 0.998]
    >>> float(result.settling_time("lag", target=1, tolerance=0.05))
    2.0
    """

    # The time and the signals at an event that has ended the run after the last recorded time.
    _ending: tuple[float, Mapping[str, Floats]] | None = None

    def __init__(
        self,
        t: Floats,
        arrays: Mapping[str, Floats],
        aliases: Mapping[str, str],
        signals: tuple[str, ...],
        method: str,
    ) -> None:
        super().__init__(t, arrays, aliases, signals)
        self.method, self.events = method, EventTimes()
        self.explanation = f"The run used the method {method!r}."

    def distance(self, signal: str, target: Any) -> Floats:
        """Return the Euclidean distance from `signal` to `target` at each time."""
        with np.errstate(over="ignore"):
            return super().distance(signal, self._reference("target", target))

    def settling_time(self, signal: str, target: Any, tolerance: float) -> Any:
        """Return the recorded time from which `signal` stays within `tolerance` of `target`.

        It is infinite if the signal ends outside.
        """
        return Recording.settling_time(self._measured(signal, target), signal, target, tolerance)

    def final_error(self, signal: str, target: Any) -> float:
        """Return the distance from `signal` to `target` at the last time."""
        distances = self._measured(signal, target).distance(signal, target)
        return float(distances[-1]) if len(distances) else np.nan

    def ripple(self, signal: str, window: float | None = None) -> float:
        """Return half the peak-to-peak swing of `signal` at the end, or its entries' largest.

        `window` is how long before the last time to look: a tenth of the run by default. A drift
        in that time counts as ripple.
        """
        run = with_ending(self)
        t, values = run.t, run[signal]
        if window is not None:
            window = as_numbers("window", window)
            check_scalar(window=window)
            check("window", window, window > 0, "a positive duration")
        if len(t) < 2:
            return np.nan
        first, last = t[0], t[-1]
        recent = values[t >= last - (window or (last - first) / 10) - slack(first, last)]
        if len(recent) < 2:
            raise ParameterError(
                f"Only one time of {signal} is recorded in the window, which shows no ripple. "
                "Lengthen `window`, or record more times."
            )
        return float(np.max(np.ptp(recent, axis=0)) / 2)

    def regret(self, signal: str, best: Any, *, maximize: bool = False) -> float:
        """Return what the search has cost: the integral of the scalar `signal` minus `best`.

        With `maximize` it is the integral of `best` minus the signal.
        """
        run = self._measured(signal, best)
        values, best = run[signal], run._reference("best", best)
        if np.prod(values.shape[1:]) != 1:
            raise ParameterError(
                f"Regret is of a scalar cost, but {signal} has shape {values.shape[1:]}. "
                "Name the plant's output."
            )
        fits = np.size(best) == 1 or np.shape(best) in (values.shape, run.t.shape)
        check("best", best, fits, "one number, or one for each recorded time")
        excess = float(np.trapezoid(values.ravel() - np.ravel(best), run.t))
        return -excess if maximize else excess

    def plot(self, *signals: str, **options: Any) -> "Figure":
        """Plot signals against time, and return the figure. See `seekblocks.plots.signals`."""
        from seekblocks.diagrams.figures import plots

        return plots.signals(self, *signals, **options)

    def save(self, path: PathLike) -> None:
        """Write the signals to a ``.csv``, ``.npz`` or ``.mat`` file."""
        from seekblocks.diagrams.formats.result_files import save_result

        save_result(self, path)

    def to_pandas(self) -> Any:
        """Return a data frame with the times as its index, and a column for each signal entry."""
        from seekblocks.diagrams.formats.result_files import to_pandas

        return to_pandas(self)

    def __repr__(self) -> str:
        return f"<Result by {self.method}: {len(self.signals)} signals at {len(self.t)} times>"

    def _measured(self, signal: str, target: Any) -> "Result":
        """Return the run with its ending, unless `target` is given by time and has none."""
        if self._ending is None:
            return self
        is_by_time = not isinstance(target, str) and (
            np.ndim(self._reference("target", target)) == self[signal].ndim
            or (np.size(target) > 1 and self[signal].shape[1:] == (1,))
        )
        return self if is_by_time and np.shape(target)[0] == len(self.t) else with_ending(self)

    def _reference(self, name: str, value: Any) -> Any:
        if isinstance(value, str):
            return self[value]
        return (
            value if isinstance(value, np.ndarray) and not value.size else as_numbers(name, value)
        )


def result_of(whole: Recording, outcome: Outcome) -> Result:
    """Return the part of a recording that a run has filled."""
    t = whole.t[: outcome.filled]
    arrays = {key: array[: outcome.filled] for key, array in whole._arrays.items()}
    result = Result(t, arrays, whole._aliases, whole.signals, outcome.method)
    result.events.update(outcome.events)
    result.explanation = outcome.reason or result.explanation
    if outcome.ending and outcome.ending[0] > np.max(t, initial=-np.inf):
        result._ending = outcome.ending
    return result


def with_ending(result: Result) -> Result:
    """Return `result` with one more time, if an event has ended the run after its last one."""
    if result._ending is None:
        return result
    (end, last), whole = result._ending, copy.copy(result)
    whole.t, whole._ending = np.append(result.t, end), None
    whole._arrays = {key: np.append(old, [last[key]], 0) for key, old in result._arrays.items()}
    return whole

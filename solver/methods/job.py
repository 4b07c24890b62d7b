"""What the methods are asked for, and where they put their answers."""

import copy
import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from seekblocks.solver.codegen.jit import cores, vector_lanes
from seekblocks.solver.codegen.kernel import Kernel
from seekblocks.solver.errors import ParameterError, SimulationError
from seekblocks.solver.features import Feature, refuse_unhandled
from seekblocks.solver.graph.evaluation import evaluate
from seekblocks.solver.graph.nodes import Node
from seekblocks.solver.graph.stateful import StatefulRoutine, stateful_routines
from seekblocks.solver.graph.tables import Floats, Indices
from seekblocks.solver.graph.tracer import flat, traced
from seekblocks.solver.methods.driver import HANDLED, Method
from seekblocks.solver.methods.edges import Edges, schedule
from seekblocks.solver.methods.events import event_times, log_width
from seekblocks.solver.methods.kernels import kernel_for
from seekblocks.solver.result import Outcome
from seekblocks.solver.system import Start, System, find_signal
from seekblocks.solver.timing import (
    check_schedules,
    frequencies,
    has_unscheduled_jumps,
    slack,
)

MOST_RECORDED = 500_000_000
"""The most numbers that one call may record, which take 4 GB."""

_MOST_DELAYS_IN_A_RUN = 5e8


@dataclasses.dataclass(frozen=True)
class Options:
    """The options of `simulate` that bear on the steps. None leaves the choice to the method."""

    method: str = "auto"
    rtol: float | None = None
    atol: float | None = None
    step: float | None = None

    @property
    def fixed_step(self) -> float | None:
        """The step, if it is the length of all steps, and not only of the longest."""
        return self.step if self.method in ("auto", "rk4") else None


class Job:
    """Runs of one system, over the same times.

    Attributes
    ----------
    values
        What has been recorded, by run, time and entry. The rest is NaN.
    starts
        Where each run's next method is to start from.
    filled, methods, errors
        For each run: how many times it has recorded, the method that ended it, and its failure.
    reasons
        For each run, a sentence on why it took its method, or nothing.
    logs, endings
        For each run: the parts of its event log, and, if an event has ended it, the time and the
        recorded signals then.
    finer_atol
        By run, the absolute tolerance that a small state has turned out to need, or infinity.
    reached
        The time that each run has got to.
    on_progress
        Called now and then with the fraction that is done.
    """

    def __init__(
        self,
        system: System,
        starts: Sequence[Start],
        t_end: float,
        times: Floats,
        record: Sequence[str],
        options: Options,
    ) -> None:
        self.system, self.starts, self.options = system, list(starts), options
        self.t_start, self.t_end, self.times = starts[0].t, t_end, times
        self.slack = slack(self.t_start, t_end)
        keys = (find_signal(name, system.signals, system.aliases) for name in record)
        self.signals = {key: system.signals[key] for key in keys}
        self.recorded = traced(flat(*self.signals.values()))
        shape = len(starts), len(times), len(self.recorded)
        check_size(*shape)
        refuse_unhandled(system.features, HANDLED, "The solver", "")
        check_schedules(system, starts, t_end)
        self.values = np.full(shape, np.nan)
        self.filled = np.zeros(len(starts), dtype=int)
        self.methods = [options.method] * len(starts)
        self.errors: list[SimulationError | None] = [None] * len(starts)
        self.reasons = [""] * len(starts)
        self.logs: list[list[Floats]] = [[] for _ in starts]
        self.endings: dict[int, tuple[float, Floats]] = {}
        self.finer_atol = np.full((len(starts), len(system.free)), np.inf)
        self.notes: list[str] = []
        self.reached = np.full(len(starts), self.t_start)
        self.on_progress: Callable[[float], None] = lambda fraction: None
        self._kernels: dict[tuple[Method, int], Kernel] = {}
        if options.fixed_step is None:
            self._schedule_edges()

    @property
    def span(self) -> float:
        """The length of the runs."""
        return self.t_end - self.t_start

    @functools.cached_property
    def at_starts(self) -> dict[Node, Any]:
        """The symbols' values at the first starts, along a last axis if there are several."""
        return self.system.bind(*self.starts)

    @functools.cached_property
    def frequencies(self) -> Floats:
        """The frequencies that drive each run, in rad/s, with the run first."""
        return frequencies(self.system, self.starts)

    @property
    def cycles(self) -> Floats:
        """The period of each run's fastest frequency, which is infinite if it has none."""
        with np.errstate(divide="ignore"):
            return np.asarray(2 * np.pi / np.max(self.frequencies, axis=1, initial=0))

    @functools.cached_property
    def jumps(self) -> bool:
        """Whether time alone makes the rates jump, at instants that are not scheduled."""
        return has_unscheduled_jumps(self.system)

    @property
    def one_at_a_time(self) -> bool:
        """Whether each run calls Python."""
        return bool(self.system.black_boxes)

    @functools.cached_property
    def stateful_routines(self) -> list[StatefulRoutine]:
        """The routines of models that keep an instance for each run."""
        is_native = Feature.NATIVE_CALL in self.system.features
        return stateful_routines(self.system.roots) if is_native else []

    def check_delays(self) -> None:
        """Refuse a delay that is so short that following the whole run would take hours."""
        for delay in (delay for delay in self.system.delays if not delay.is_variable):
            length = float(np.min(evaluate(delay.duration, self.at_starts)))
            if self.span > _MOST_DELAYS_IN_A_RUN * length:
                raise ParameterError(
                    f"No step can be longer than the delay of {length:g} in {delay.owner}, so "
                    f"the run would take {self.span / length:.0e} steps. Set that delay to 0."
                )

    def groups(self, runs: Indices) -> list[Indices]:
        """Split `runs` into those that can be computed together."""
        # A long delay's history takes much memory, so few runs have one at a time.
        size = 8 * vector_lanes() * cores() if self.system.delays else max(len(runs), 1)
        size = 1 if self.one_at_a_time else 4 * cores() if self.stateful_routines else size
        return [runs[i : i + size] for i in range(0, len(runs), size)]

    def kernel(self, method: Method, runs: int, brief: bool = False, lanes: int = 0) -> Kernel:
        """Return the code for `method`, with so many `lanes`, or as many as suit the `runs`.

        Two registers side by side hide each other's latencies. They take longer to compile, which
        `brief` work does not repay, and must not leave a core idle.
        """
        lanes = lanes or vector_lanes() * (1 if brief or runs <= vector_lanes() * cores() else 2)
        lanes = 1 if runs == 1 or self.one_at_a_time else lanes
        if (method, lanes) not in self._kernels:
            self._kernels[method, lanes] = kernel_for(self.system, self.recorded, method, lanes)
        return self._kernels[method, lanes]

    def variant(self, system: System, starts: Sequence[Start]) -> "Job":
        """Return a job for another form of the system, which puts its answers in the same place."""
        other = copy.copy(self)
        for cached in ("at_starts", "frequencies", "jumps"):
            vars(other).pop(cached, None)
        other.system, other.starts, other._kernels = system, list(starts), {}
        other.recorded = traced(flat(*(system.signals[key] for key in self.signals)))
        return other

    def report(self, runs: Indices, t: Floats) -> None:
        """Note that `runs` have got to the times `t`."""
        self.reached[runs] = t
        self.on_progress(float(np.mean(self.reached) - self.t_start) / (self.span or 1))

    def restart(self, run: int, start: Start) -> None:
        """Forget all that a run has done since `start`."""
        self.starts[run], self.methods[run], self.errors[run] = start, self.options.method, None
        self.values[run], self.filled[run], self.logs[run] = np.nan, 0, []
        self.endings.pop(run, None)

    def forget_events(self, run: int, since: float) -> None:
        """Drop a run's events from the time `since` on, as it is to go on from there."""
        self.logs[run] = [rows[rows[:, 0] < since] for rows in self.logs[run]]
        self.endings.pop(run, None)

    def note(self, words: str) -> None:
        """Keep a warning for the user, once."""
        if words not in self.notes:
            self.notes.append(words)

    def events(self, run: int) -> dict[str, Floats]:
        """Return the times at which each state event of a run has fired."""
        rows = np.concatenate([np.empty((0, log_width(self.system))), *self.logs[run]])
        return event_times(self.system, rows)

    def arrays(self, values: Floats | None = None) -> dict[str, Floats]:
        """Return each signal in `values`, by default by run and time, and then in its own shape."""
        values = self.values if values is None else values
        ends = itertools.accumulate(signal.size for signal in self.signals.values())
        return {
            key: values[..., end - signal.size : end].reshape(values.shape[:-1] + signal.shape)
            for (key, signal), end in zip(self.signals.items(), ends, strict=True)
        }

    def outcome(self, run: int) -> Outcome:
        """Return how a run has gone."""
        time, values = self.endings.get(run, (np.nan, None))
        ending = None if values is None else (float(time), self.arrays(values))
        method, filled = self.methods[run], int(self.filled[run])
        return Outcome(
            method, filled, self.errors[run], self.events(run), ending, self.reasons[run]
        )

    def _schedule_edges(self) -> None:
        edges = Edges(self.system, self.t_end)
        stops = [edges.stops(start) for start in self.starts]
        self.notes += edges.notes
        if any(map(len, stops)):
            self.system, self.starts = schedule(self.system, self.starts, stops)


def check_size(runs: int, times: int, entries: int) -> None:
    """Refuse to record more than `MOST_RECORDED` numbers."""
    if runs * times * entries > MOST_RECORDED:
        raise ParameterError(
            f"{runs} run(s) of {times} times and {entries} signal entries would record "
            f"{runs * times * entries:.2g} numbers, and the limit is {MOST_RECORDED:.0e}. "
            "Name fewer signals in `record`, or fewer times in `t_eval`."
        )

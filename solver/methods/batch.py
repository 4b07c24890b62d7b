"""Running a compiled method, in slices short enough for progress bars and Ctrl-C."""

from __future__ import annotations

import concurrent.futures
import dataclasses
import time
from collections.abc import Iterator

import numpy as np

from seekblocks.solver.codegen.jit import cores
from seekblocks.solver.codegen.kernel import Frame, Kernel
from seekblocks.solver.errors import SimulationError
from seekblocks.solver.graph.tables import Floats, Indices, Mask
from seekblocks.solver.methods import failures
from seekblocks.solver.methods.adaptive import Pair
from seekblocks.solver.methods.driver import TIMES, VALUES, Method
from seekblocks.solver.methods.events import LOG, LOG_ROWS, log_width
from seekblocks.solver.methods.history import allot
from seekblocks.solver.methods.job import Job
from seekblocks.solver.methods.limits import jump_message
from seekblocks.solver.methods.status import Status
from seekblocks.solver.system import Start

_START = [field.name for field in dataclasses.fields(Start)]

_SLICE_SECONDS = 0.05

# A thread is worth starting for this much work.
_SECONDS_PER_THREAD = 0.004


class Batch:
    """Some runs of a job, at their starts and ready to be advanced by one method.

    Attributes
    ----------
    runs
        The job's run for each of the frame's. One run may appear several times.
    frame
        The program's variables. Set `step`, and what else the method needs, before `advance`.
    """

    def __init__(
        self, job: Job, method: Method, runs: Indices, kernel: Kernel | None = None
    ) -> None:
        self.job, self.runs = job, runs
        frame = self.frame = Frame(kernel or job.kernel(method, len(runs)), len(runs))
        distinct, index = np.unique(self.runs, return_inverse=True)
        for name in _START:
            frame[name] = np.array([getattr(job.starts[run], name) for run in distinct])[index]
        frame["t_start"], frame["exact_start"] = frame["t"], frame["x"][:, job.system.exact]
        frame["t_stop"], frame["slack"] = job.t_end, job.slack
        frame["next_record"], frame["end_record"] = job.filled[self.runs], len(job.times)
        frame["row"], frame["status"] = self.runs * len(job.times), Status.RUNNING
        frame.attach(TIMES, np.append(job.times, np.inf))
        frame.attach(VALUES, job.values)
        if job.system.delays:
            allot(frame, job.system)
        if job.system.events:
            frame["logs"], frame["log_start"] = 1, LOG_ROWS * np.arange(len(runs))
            frame.attach(LOG, np.zeros(len(runs) * LOG_ROWS * log_width(job.system)))
        self._raised: SimulationError | None = None
        self._fuel, self._threads, self._most_threads = 1.0, 1, min(frame.packs, cores())

    def take_over(self, other: Batch, chosen: Mask) -> None:
        """Go on from where the `chosen` runs of another method's batch have stopped."""
        ours, theirs = self.frame.kernel.variables, other.frame.kernel.variables
        # What has another shape in each method, as a step's interpolant does, lasts for one step.
        for name in ours.keys() & theirs.keys():
            if ours[name][1] == theirs[name][1]:
                self.frame[name] = other.frame[name][chosen]
        for table, array in other.frame.memory.items():
            self.frame.attach(table, array)
        self.frame["status"] = Status.RUNNING

    def advance(self, report: bool = True) -> Floats:
        """Run until each run has reached ``t_stop`` or cannot go on, and return their statuses."""
        frame = self.frame
        while True:
            began, spent = time.perf_counter(), time.process_time()
            self._slice()
            seconds, spent = time.perf_counter() - began, time.process_time() - spent
            was_waiting = (self.job.system.delays or self.job.system.events) and self._serve()
            if report:
                self.job.report(self.runs, frame["t"])
            if not frame.kernel.calls_python:
                self._threads = min(self._most_threads, 1 + int(spent / _SECONDS_PER_THREAD))
            if not ((status := frame["status"]) == Status.RUNNING).any():
                return status
            # A run that waited did not use its fuel, so the slice's length says little.
            growth = min(_SLICE_SECONDS / (seconds + 1e-9), 1.2 if was_waiting else 8)
            self._fuel = min(max(self._fuel * growth, 1), 1e7)

    def finish(self, method: str, chosen: Mask | Indices | slice = slice(None)) -> None:
        """Tell the job how the `chosen` runs have ended."""
        job, status, filled = self.job, self.frame["status"], self.frame["next_record"]
        ended, jumped = self.frame["ended"], self.frame["limit_jumped"]
        for i in np.arange(len(self.runs))[chosen]:
            run = self.runs[i]
            job.methods[run], job.filled[run] = method, filled[i]
            job.reached[run] = job.t_end
            if status[i] >= Status.NOT_FINITE:
                job.errors[run] = failures.explain(job.system, self.frame, i, self._raised)
            elif ended[i]:
                job.endings[run] = self.frame["t"][i], self.frame["last_values"][i]
            if jumped[i]:
                job.note(jump_message(job.system, int(jumped[i])))
            for routine in job.stateful_routines:
                routine.release(self.frame["held"][i])

    def point(self, i: int) -> Start:
        """Return where the frame's run `i` has got to."""
        return Start(**{name: self.frame[name][i] for name in _START})

    def fail(self, error: SimulationError) -> None:
        """Stop the runs, because a black box has failed."""
        self._raised = error
        self.frame["status"] = Status.RAISED

    def _serve(self) -> bool:
        """Empty the event log, enlarge a history that is full, and tell whether any run waited."""
        frame, system = self.frame, self.job.system
        if system.events:
            rows = frame.memory[LOG].reshape(-1, log_width(system))
            starts, counts = frame["log_start"].astype(int), frame["logged"].astype(int)
            for i in np.flatnonzero(counts):
                self.job.logs[self.runs[i]].append(rows[starts[i] : starts[i] + counts[i]].copy())
            frame["logged"] = 0
        waiting = frame["status"] == Status.WAITING
        if system.delays and np.any(waiting & (frame["enough_room"] == 0)):
            allot(frame, system, 3 * int(frame["history_room"].max()))
        frame["status"] = np.where(waiting, Status.RUNNING, frame["status"])
        return bool(waiting.any())

    def _slice(self) -> None:
        self.frame["fuel"], threads = self._fuel, self._threads
        if threads > 1:
            with concurrent.futures.ThreadPoolExecutor(threads) as pool:
                list(pool.map(self.frame.run, range(threads), [threads] * threads))
            return
        try:
            self.frame.run()
        except SimulationError as error:
            self.fail(error)


def batches(job: Job, method: Method, runs: Indices) -> Iterator[Batch]:
    """Yield batches that hold `runs` between them, for a method that follows every cycle."""
    if len(runs):
        job.check_delays()
    # An adaptive step that also reads a history gains nothing from a second vector register.
    brief = isinstance(method, Pair) and bool(job.system.delays)
    for group in job.groups(runs):
        yield Batch(job, method, group, job.kernel(method, len(runs), brief))

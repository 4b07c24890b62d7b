"""Micro-integration: short stretches of the real equations, each from the start of a period."""

from collections.abc import Sequence

import numpy as np

from seekblocks.solver.graph.calls import depends_on
from seekblocks.solver.graph.evaluation import bind, evaluate
from seekblocks.solver.graph.tables import Floats, Indices, Mask
from seekblocks.solver.methods import direct
from seekblocks.solver.methods.batch import Batch
from seekblocks.solver.methods.job import Job
from seekblocks.solver.methods.skipping.detuning import Detuning
from seekblocks.solver.methods.skipping.periods import Period
from seekblocks.solver.methods.skipping.tolerances import Tolerances
from seekblocks.solver.methods.skipping.trials import Arrivals, Trials
from seekblocks.solver.methods.skipping.watch import Ranges, Watch, watched_rk4
from seekblocks.solver.methods.status import Status
from seekblocks.solver.system import Start

_MOST_AT_ONCE = 2048

# A delay's history is filled by integrating the period before a trial. That needs a history too,
# so the period before it is integrated first.
_RUN_IN = 2

# With more steps than this in a cycle, adaptive ones are the quicker way to more accuracy.
_FINE = 128

# The steps' error is kept between these shares of what is allowed. It is a bias, which a slow
# passage through a bottleneck magnifies, and it is cheap to make small.
_SPARE, _AIM = 2e-4, 0.05

# Adaptive steps that chatter or are stiff give up if more than this many are left.
_PATIENCE = 1e6

# Every trial steps through the same phases, so what one misses of a grazed switch, all would.
_FEWEST_ADAPTIVE_STEPS = 32.3

# The tolerances of adaptive steps are at most this share of a leap's.
_FINER = 1e-4


class Micro:
    """Integrates trials of runs that have the same fast schedules, and are all detuned or none.

    The envelope's states are the integrated ones, followed by those that a fast schedule updates.

    Attributes
    ----------
    k, x, before, held, ticks, recorded
        Where each run is, as in `Trials`, and how many times it has recorded or set aside.
    last, effort
        How many periods it has in all, and how many its leaps have integrated by adaptive steps.
    steps, fewest_steps, is_rough
        How many steps of RK4 it takes and needs in a cycle, and whether RK4 is too inexact.
    """

    def __init__(self, job: Job, runs: Indices, periods: Sequence[Period]) -> None:
        self.job, self.runs, self.watch = job, runs, Watch(job.system)
        s, starts, count = job.system, [job.starts[run] for run in runs], len(runs)
        self.period, self.cycle, self.instants = (
            np.array([getattr(period, name) for period in periods])
            for name in ("length", "cycle", "ticks")
        )
        self.last, self.effort = job.span / self.period, np.zeros(count)
        detunings = [period.detuning for period in periods if period.detuning]
        columns = map(np.array, zip(*detunings, strict=True))
        self.detuning = Detuning._make(columns) if detunings else None
        fast = s.due[self.instants[0] > 0]
        self.fast = np.flatnonzero([depends_on(update, fast) for update in s.updates])
        states, self.held, self.ticks, self.parameters, self._seeds = (
            np.array([getattr(start, name) for start in starts], dtype=float)
            for name in ("x", "held", "ticks", "parameters", "seed")
        )
        self._exact = states[:, s.exact]
        self.x = np.hstack([states[:, s.free], self.held[:, self.fast]])
        self.k, self.before, self.recorded = np.zeros(count), self.x.copy(), job.filled[runs]
        self.tolerances = Tolerances(job, runs, len(self.fast))
        self.steps = np.full(count, float(direct.STEPS_PER_CYCLE))
        self.fewest_steps = self.steps / (1 if self.watch.switches else 2)
        self.is_rough = np.zeros(count, dtype=bool)
        self._kernel = job.kernel(watched_rk4, max(count, 2), brief=count < 200)
        self._batches: dict[int, Batch] = {}

    def time(self, rows: Indices, k: Floats) -> Floats:
        """Return the time at which period `k` begins."""
        return np.asarray(self.job.t_start + k * self.period[rows])

    def trials(self, rows: Indices, k: Floats, x: Floats, before: Floats) -> Trials:
        """Return trials that record nothing, from periods that come before any slow instant."""
        count = len(rows)
        return Trials(
            rows,
            k,
            x,
            before,
            self.held[rows],
            self.ticks[rows] + (k - self.k[rows])[:, None] * self.instants[rows],
            self.cycle[rows] / self.steps[rows],
            np.ones(count),
            self.is_rough[rows],
            np.full(count, float(_RUN_IN)),
            self.detuning.share[rows] if self.detuning else np.zeros((count, 0)),
            np.zeros((count, 2), dtype=int),
        )

    def here(self, rows: Indices) -> Trials:
        """Return a trial from where each of `rows` is."""
        return self.trials(rows, self.k[rows], self.x[rows], self.before[rows])

    def refine(self, rows: Indices) -> None:
        """Halve the steps of runs for which they are too inexact, or turn to adaptive ones."""
        self.is_rough[rows] |= self.steps[rows] >= _FINE
        self.steps[rows] *= np.where(self.is_rough[rows], 1, 2)

    def adapt(self, rows: Indices, errors: Floats) -> None:
        """Halve or double the steps of runs whose `errors` are these shares of what is allowed."""
        steps = self.steps[rows]
        finer = (errors > _AIM) & (steps < _FINE)
        coarser = (errors < _SPARE) & ~self.is_rough[rows] & (steps > self.fewest_steps[rows])
        self.steps[rows] = steps * np.where(finer, 2, np.where(coarser, 0.5, 1))

    def sample(self, trials: Trials, t_stop: Floats) -> tuple[Floats, Ranges]:
        """Return the states at `t_stop`, or NaN if an event has fired, and the ranges."""
        if len(t_stop) > _MOST_AT_ONCE:
            halves = np.array_split(np.arange(len(t_stop)), 2)
            ends, seen = zip(*(self.sample(trials.take(i), t_stop[i]) for i in halves), strict=True)
            return np.concatenate(ends), Ranges(*map(np.concatenate, zip(*seen, strict=True)))
        stops = t_stop[:, None]
        arrivals, ranges = self.rk4(trials, stops)
        x = np.where(arrivals.firings > 0, np.nan, arrivals.x[:, 0])
        rough = trials.is_rough | self.watch.meets_a_switch(ranges)
        if rough.any() and (rough := rough & np.isfinite(x).all(axis=1)).any():
            probes = trials.rows[rough & (trials.records[:, 1] == 0)]
            np.add.at(self.effort, probes, 1 + _RUN_IN * bool(self.job.system.delays))
            arrivals = self.adaptive(trials.take(rough), stops[rough], logs=False)
            x[rough] = np.where(arrivals.firings > 0, np.nan, arrivals.x[:, 0])
        return x, ranges

    def rk4(self, trials: Trials, stops: Floats) -> tuple[Arrivals, Ranges]:
        """Integrate through each row of `stops` by fixed steps, and watch the ranges."""
        count = len(stops)
        size = max(16, 1 << (count - 1).bit_length())
        if size not in self._batches:
            runs = np.full(size, self.runs[0])
            self._batches[size] = Batch(self.job, watched_rk4, runs, self._kernel)
        batch, padded = self._batches[size], np.minimum(np.arange(size), count - 1)
        frame, trials = batch.frame, trials.take(padded)
        frame["step"], frame["parts"] = trials.step, trials.parts
        if self.job.system.events:
            frame["logs"] = frame["crowd"] = frame["watch_left"] = frame["ended"] = 0
        alive = self._run_in(batch, trials, np.arange(size) < count)
        frame["low"], frame["high"], frame["bend"] = np.inf, -np.inf, 0
        arrivals = self._integrate(batch, trials, stops[padded], alive)
        ranges = self.watch.ranges(*(frame[name][:count] for name in ("low", "high", "bend")))
        return Arrivals._make(column[:count] for column in arrivals), ranges

    def adaptive(self, trials: Trials, stops: Floats, logs: bool) -> Arrivals:
        """Integrate by adaptive steps, which locate switches and events, and perhaps log those."""
        job, runs = self.job, self.runs[trials.rows]
        kernel = job.kernel(direct.EXPLICIT, 2, brief=True)
        batch = direct.prepare(Batch(job, direct.EXPLICIT, runs, kernel), _PATIENCE)
        frame, options = batch.frame, job.options
        frame["rtol"] = np.clip(_FINER * (options.rtol or 1), 1e-14, direct.RTOL)
        least = self.tolerances.at(trials.rows, np.zeros_like(trials.x))[:, : len(job.system.free)]
        frame["atol"] = np.minimum(frame["atol"], _FINER * least)
        frame["finest_atol"] = np.min(frame["atol"], axis=1, initial=direct.ATOL)
        frame["coarsest_atol"] = np.minimum(frame["coarsest_atol"], direct.ATOL)
        frame["step"] = np.minimum(frame["step"], self.cycle[trials.rows] / _FEWEST_ADAPTIVE_STEPS)
        frame["h"], frame["window_start"] = frame["step"], self.time(trials.rows, trials.k)
        if job.system.events:
            frame["logs"] = 0
        alive = self._run_in(batch, trials, np.ones(len(runs), dtype=bool))
        if job.system.events:
            frame["logs"] = logs
        arrivals = self._integrate(batch, trials, stops, alive)
        # A direct method will find these again, and report them.
        arrivals.x[(frame["ended"] != 0) | (frame["limit_jumped"] != 0)] = np.nan
        return arrivals

    def start(self, row: int) -> Start:
        """Return where a run is, for a direct method to go on from."""
        s, here = self.job.system, self.here(np.array([row]))
        (t,), first = self.time(here.rows, here.k), self.job.starts[self.runs[row]]
        x, held = (part[0] for part in self._whole(here, here.x))
        x[s.exact] = evaluate(s.flows, s.bind(first) | bind((s.dt, t - first.t)))
        return Start(t, x, held, here.ticks[0], first.parameters, first.seed)

    def _run_in(self, batch: Batch, trials: Trials, alive: Mask) -> Mask:
        """Fill the delays' history, and return which of the trials that were `alive` still are."""
        frame, rows = batch.frame, trials.rows
        frame["seed"], frame["parameters"] = self._seeds[rows], self.parameters[rows]
        frame["t_start"], frame["exact_start"] = self.job.t_start, self._exact[rows]
        if self.detuning:
            share = self.detuning.share[rows]
            frame["parameters"] = self._with_clocks(rows, -share * self.job.t_start, share)
        if not self.job.system.delays:
            return alive
        frame["end_record"], begun = 0, np.zeros(len(rows), dtype=bool)
        for back in range(int(trials.run_in.max()), 0, -1):
            frame["history_ready"] = begun
            begun = alive & (back <= np.minimum(trials.run_in, trials.k))
            self._place(batch, trials, back)
            alive = alive & (self._go(batch, self.time(rows, trials.k - back + 1), begun) | ~begun)
        frame["history_ready"] = begun
        return alive

    def _integrate(self, batch: Batch, trials: Trials, stops: Floats, alive: Mask) -> Arrivals:
        frame, s = batch.frame, self.job.system
        self._place(batch, trials, 0)
        if self.detuning:
            self._set_clocks(batch, trials)
        frame["row"] = self.runs[trials.rows] * len(self.job.times)
        frame["next_record"], frame["end_record"] = trials.records.T
        frame["firings"], passed = 0, []
        for t_stop in stops.T:
            alive = self._go(batch, t_stop, alive)
            x = np.hstack([frame["x"][:, s.free], frame["held"][:, self.fast]])
            passed.append((np.where(alive[:, None], x, np.nan), frame["ticks"], frame["firings"]))
        x, ticks, firings = (np.array(part).swapaxes(0, 1) for part in zip(*passed, strict=True))
        return Arrivals(x, ticks, firings, frame["t"], frame["held"], frame["next_record"])

    def _place(self, batch: Batch, trials: Trials, back: int) -> None:
        """Put the trials at their starts, or so many periods `back`."""
        frame, rows = batch.frame, trials.rows
        x = trials.x + back * (trials.before - trials.x) if back else trials.x
        frame["x"], frame["held"] = self._whole(trials, x)
        frame["t"] = self.time(rows, trials.k - back)
        frame["ticks"] = trials.ticks - back * self.instants[rows]

    def _whole(self, trials: Trials, x: Floats) -> tuple[Floats, Floats]:
        """Return all continuous states, with 0 for the exact ones, and all held states."""
        s = self.job.system
        states, held = np.zeros((len(x), len(s.x))), trials.held.copy()
        states[:, s.free], held[:, self.fast] = x[:, : len(s.free)], x[:, len(s.free) :]
        return states, held

    def _set_clocks(self, batch: Batch, trials: Trials) -> None:
        """Start the waves in the phases of the envelope, and run them at each trial's own pace."""
        frame, s, rows = batch.frame, self.job.system, trials.rows
        assert self.detuning
        t, t_start = self.time(rows, trials.k), self.job.t_start
        known = bind((s.parameters, frame["parameters"].T), (s.x[s.exact], self._exact[rows].T))
        frame["exact_start"] = evaluate(s.flows, known | bind((s.dt, t - t_start))).T
        shift = self.detuning.share[rows] * (t - t_start)[:, None] - trials.share * t[:, None]
        frame["t_start"], frame["parameters"] = t, self._with_clocks(rows, shift, trials.share)

    def _with_clocks(self, rows: Indices, shift: Floats, share: Floats) -> Floats:
        return np.hstack([self.parameters[rows, : -2 * share.shape[1]], shift, share])

    @staticmethod
    def _go(batch: Batch, t_stop: Floats, chosen: Mask) -> Mask:
        """Advance the `chosen` trials, and tell which get to `t_stop`."""
        batch.frame["t_stop"], batch.frame["status"] = t_stop, chosen * float(Status.RUNNING)
        return np.asarray(chosen & (batch.advance(report=False) == Status.IDLE))

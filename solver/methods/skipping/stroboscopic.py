"""The stroboscopic method, which skips most periods of a fast dither without changing the answer.

Seen once in each period, the states move slowly, and a leap follows that envelope over many
periods. Where no leap passes its checks, as in a transient or at a switch, every period is
integrated.

Here time is counted in periods, and each array has a row for each run.
"""

import enum
from collections.abc import Sequence

import numpy as np

from seekblocks.solver.graph.evaluation import bind, evaluate
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.methods.direct import STEPS_PER_CYCLE
from seekblocks.solver.methods.job import Job
from seekblocks.solver.methods.skipping.collocation import SHORTEST, STAGES, Indices, Mask
from seekblocks.solver.methods.skipping.leap import Leap, Verdict
from seekblocks.solver.methods.skipping.micro import Arrivals, Micro, Trials
from seekblocks.solver.methods.skipping.periods import Period
from seekblocks.solver.methods.skipping.recording import Recorder
from seekblocks.solver.methods.skipping.tolerances import is_real_failure
from seekblocks.solver.methods.skipping.watch import Ranges
from seekblocks.solver.timing import drifts

MOST_IMPLICIT_STATES = 200
"""With more states, a leap does without a Jacobian, and so cannot pass stiff modes."""

_FEWEST_LEAPS, _FEWEST_LEAPS_WITH_DRIFT, _FEWEST_LEAPS_IN_A_SLOW_CYCLE = 10, 200, 4

# A Jacobian costs a period for each state, so it serves for one leap per so many states.
_STATES_PER_LEAP = 4

# The states are moved by this share of their size to find the Jacobian.
_NUDGE = 3e-6

# An implicit leap would damp a mode that grows by much more than e to this power in it.
_MOST_GROWTH = 3

# Steps in a cycle: from where adaptive ones take over for accuracy, and the most for stability.
_FINE, _FINEST = 128, 4096

# Steps are doubled if their error is below this share of what is allowed. They go past the usual
# length only for its square, and if there is no switch to watch.
_SPARE = 0.02

# A run is given up when it has gone this share of its span without a leap, or so many rounds.
_PATIENCE, _MOST_ROUNDS_WITHOUT_A_LEAP = 0.05, 40

# After so many rounds, leaps must pay. A round costs as much as following so many cycles, and so
# many periods more.
_FREE_ROUNDS, _CYCLES_PER_ROUND, _PERIODS_PER_ROUND = 150, 300, 8


class Setback(enum.Enum):
    """Why a run was given up. The value ends the sentence "It cannot skip periods, because"."""

    LIVELY = (
        "its states change too much in one period, or its events, switches and corners in time "
        "leave no room for a leap"
    )
    STIFF = "it is too stiff"
    DISTORTED = "its delays or its exact frequencies matter more than a leap can allow for"
    COSTLY = "its leaps would be too short to save time"
    ENDING = "the run fails or ends, and a direct method finds when"


class Stroboscope:
    """Takes some runs of a job along their envelopes. With `must_pay`, only while that is quick.

    Attributes
    ----------
    setbacks
        Why each run that has not got to its end was given up, by its row.
    has_leapt
        Which runs have taken a leap.
    """

    def __init__(self, job: Job, runs: Indices, periods: Sequence[Period], must_pay: bool) -> None:
        self.micro = m = Micro(job, runs, periods)
        self.setbacks: dict[int, Setback] = {}
        self._job, self._recorder, self._must_pay = job, Recorder(m), must_pay
        count, states = m.x.shape
        self.last = job.span / m.period
        # A leap must not pass over what a slow source does.
        slow = np.array([period.slow for period in periods]) / m.period
        fewest = _FEWEST_LEAPS_WITH_DRIFT if drifts(job.system) else _FEWEST_LEAPS
        longest = np.minimum(self.last / fewest, slow / _FEWEST_LEAPS_IN_A_SLOW_CYCLE)
        self._longest = np.maximum(longest, 4 * SHORTEST)
        # How many periods each run will try to leap, and how many it will follow if it cannot.
        self._leap, self._stretch = np.zeros(count), np.full(count, float(SHORTEST))
        self._overrun, self._last_leap, self._waited = np.zeros((3, count))
        self._active, self.has_leapt = np.ones(count, dtype=bool), np.zeros(count, dtype=bool)
        is_implicit = states <= MOST_IMPLICIT_STATES
        self._jacobian = np.zeros((count, states, states)) if is_implicit else None
        self._age, self._stable = np.full((2, count), np.inf)
        self._fewest_steps = m.steps / (1 if m.watch.switches else 2)
        self._sizes = np.zeros((count, len(m.watch)))
        self._repeats = m.watch.repeating(job.frequencies[runs] * m.period[:, None] > np.pi)

    def run(self) -> None:
        """Take each run to its end, or to where another method must take over."""
        m, everyone, rounds = self.micro, np.arange(len(self.last)), 0
        with np.errstate(all="ignore"):
            while self._active.any():
                room = self._room()
                stuck = self._active & (np.minimum(room, self._leap) < SHORTEST)
                if stuck.any():
                    self._follow(np.flatnonzero(stuck), room[stuck])
                    room = self._room()
                if (ready := self._active & (np.minimum(room, self._leap) >= SHORTEST)).any():
                    self._try_leaps(np.flatnonzero(ready), room[ready])
                self._job.report(m.runs, m.time(everyone, np.minimum(m.k, self.last)))
                rounds += 1
                self._review(rounds)
            for row in np.flatnonzero(self._recorder.flush()).tolist():
                self.setbacks[row], m.k[row] = Setback.ENDING, 0

    def _room(self) -> Floats:
        """Return how many whole periods each run has before its next slow instant, or its end."""
        m, s, horizon = self.micro, self._job.system, self.last
        if not m.instants.all():
            known = bind((s.ticks, m.ticks.T), (s.parameters, m.parameters.T))
            instants = np.where(m.instants > 0, np.inf, evaluate(s.instants, known).T)
            horizon = np.minimum((instants.min(axis=1) - self._job.t_start) / m.period, horizon)
        return np.asarray(np.floor(horizon - 0.01) - m.k)

    def _review(self, rounds: int) -> None:
        m = self.micro
        self._waited += 1
        followed = m.k - self._last_leap > np.maximum(_PATIENCE * self.last, 16 * SHORTEST)
        stalled = followed | (self._waited > _MOST_ROUNDS_WITHOUT_A_LEAP)
        self._give_up(np.flatnonzero(stalled), Setback.LIVELY)
        if self._must_pay and rounds > _FREE_ROUNDS:
            overhead = 0 if self._job.system.black_boxes else _CYCLES_PER_ROUND
            cost = (rounds - _FREE_ROUNDS) * (overhead * m.cycle / m.period + _PERIODS_PER_ROUND)
            self._give_up(np.flatnonzero(cost > m.k + _PATIENCE * self.last), Setback.COSTLY)

    def _give_up(self, rows: Indices, setback: Setback) -> None:
        self.setbacks |= dict.fromkeys(rows[self._active[rows]].tolist(), setback)
        self._active[rows] = False

    def _refine(self, rows: Indices) -> None:
        """Halve the steps of runs for which they are too inexact, or turn to adaptive ones."""
        m = self.micro
        m.is_rough[rows] |= m.steps[rows] >= _FINE
        m.steps[rows] *= np.where(m.is_rough[rows], 1, 2)

    def _follow(self, rows: Indices, room: Floats) -> None:
        """Integrate every period for a while: past a transient, a switch or an instant."""
        m, job = self.micro, self._job
        is_blocked = room < SHORTEST
        length = np.where(is_blocked, np.maximum(room, 0) + 4, self._stretch[rows])
        length = np.minimum(length + self._overrun[rows], np.ceil(self.last[rows]) - m.k[rows])
        m.steps[rows] = np.maximum(m.steps[rows], STEPS_PER_CYCLE)
        trials = m.here(rows)
        if m.detuning:
            stops = np.minimum(np.arange(length.max() + 1), length[:, None])
        else:
            stops = length[:, None] - [1, 0]
            trials.records[:] = np.column_stack([m.recorded[rows], [len(job.times)] * len(rows)])
        times = np.minimum(
            job.t_start + (m.k[rows, None] + stops) * m.period[rows, None], job.t_end
        )
        arrivals, ok = self._integrate(trials, times)
        if job.system.delays:
            # The period before a leap must be like those in it, as it fills the history.
            slow = np.diff(arrivals.ticks[:, -2:], axis=1)[:, 0] != m.instants[rows]
            is_eventful = slow.any(axis=1) | (arrivals.firings[:, -1] != arrivals.firings[:, -2])
            again = ok & is_eventful & (times[:, -1] < job.t_end)
            self._overrun[rows] = np.where(again, self._overrun[rows] + 2, 0)
            ok &= ~again
        for row in rows[~ok] if job.system.events else ():
            self._forget_events(row)
        rows, length, x = rows[ok], length[ok], arrivals.x[ok]
        if m.detuning:
            i, index, k = self._recorder.due(rows, m.k[rows] + length)
            states, j = np.hstack([m.before[rows, None], x]), (k - m.k[rows[i]]).astype(int)
            self._recorder.add(m.trials(rows[i], k, states[i, j + 1], states[i, j]), index)
            m.before[rows] = states[np.arange(len(rows)), length.astype(int)]
        else:
            m.before[rows], m.recorded[rows] = x[:, -2], arrivals.recorded[ok]
        m.k[rows] += length
        m.x[rows], m.held[rows], m.ticks[rows] = x[:, -1], arrivals.held[ok], arrivals.ticks[ok, -1]
        m.tolerances.note(rows, m.x[rows])
        self._stretch[rows] *= np.where(is_blocked[ok], 1, 2)
        self._leap[rows], self._age[rows] = np.maximum(self._leap[rows], SHORTEST), np.inf
        self._active[rows] = m.k[rows] < self.last[rows]

    def _forget_events(self, row: int) -> None:
        """Drop the events that a run has logged after where it is."""
        m, job = self.micro, self._job
        t = job.t_start + m.k[row] * m.period[row]
        job.forget_events(m.runs[row], t + job.slack if m.k[row] else -np.inf)

    def _integrate(self, trials: Trials, times: Floats) -> tuple[Arrivals, Mask]:
        """Integrate with whole and halved steps, and adaptively where that is needed.

        Tell which runs have passed. The others have finer steps next time, or are given up.
        """
        m, rows, count = self.micro, trials.rows, len(times)
        halved, whole = trials._replace(parts=2 * trials.parts), m.here(rows)
        both, ranges = m.rk4(Trials.join([halved, whole]), np.vstack([times, times]))
        arrivals = Arrivals._make(column[:count] for column in both)
        x, coarse = both.x[:count, -1], both.x[count:, -1]
        is_finite = np.isfinite(x + coarse).all(axis=1)
        lasted = both.t.reshape(2, -1) - m.time(rows, trials.k)
        is_real = np.isnan(x).any(axis=1) & is_real_failure(lasted[0], lasted[1], trials.step)
        self._give_up(rows[is_real], Setback.ENDING)
        unstable = rows[~is_finite]
        m.steps[unstable] = self._fewest_steps[unstable] = 4 * m.steps[unstable]
        self._give_up(rows[(m.steps[rows] > _FINEST) & (lasted[0] == 0)], Setback.ENDING)
        self._give_up(rows[m.steps[rows] > _FINEST], Setback.STIFF)

        rough = trials.is_rough | m.watch.meets_a_switch(ranges)[:count]
        rough = is_finite & (rough | bool(self._job.system.events))
        ok = rough | np.all(abs(x - coarse) <= m.tolerances.overall(rows, x), axis=1)
        self._refine(rows[is_finite & ~ok])
        if rough.any():
            careful = m.adaptive(trials.take(rough), times[rough], logs=True)
            for column, values in zip(arrivals, careful, strict=True):
                column[rough] = values
            failed = rough & np.isnan(arrivals.x[:, -1]).any(axis=1)
            self._give_up(rows[failed], Setback.ENDING)
            ok &= ~failed
        return arrivals, ok

    def _try_leaps(self, rows: Indices, room: Floats) -> None:
        """Attempt a leap in each of `rows`, and choose the size of the next."""
        m = self.micro
        change, ranges = self._linearize(rows)
        wanted = np.minimum(np.minimum(self._leap, self._longest), self._stable)[rows]
        # Few different sizes need few tableaus.
        size = np.rint(SHORTEST * 2 ** (np.floor(8 * np.log2(wanted / SHORTEST) + 1e-9) / 8))
        size = np.where(room <= wanted, room, size)
        able = (size >= SHORTEST) & np.isfinite(change).all(axis=1)
        able &= ~m.watch.meets_a_guard(Ranges._make(part[:, None] for part in ranges))[:, 0]
        self._leap[rows[~able]] = 0
        if not able.any():
            return
        rows, size, ranges = rows[able], size[able], Ranges._make(part[able] for part in ranges)
        jacobian = None if self._jacobian is None else self._jacobian[rows]
        leap = Leap(m, rows, size, jacobian, change[able], ranges)
        verdict = leap.attempt(self._sizes[rows], self._repeats[rows])
        fits = (verdict.error <= 1) & (verdict.stride <= 1)
        ok = fits & (verdict.step_error <= 1) & ~verdict.is_distorted
        self._accept(leap, np.flatnonzero(ok))
        self._refine(rows[~(verdict.step_error <= 1) & (verdict.error < np.inf)])
        self._give_up(rows[fits & (verdict.step_error <= 1) & ~ok], Setback.DISTORTED)
        spare = np.where(m.steps[rows] > STEPS_PER_CYCLE, _SPARE, _SPARE**2)
        coarser = rows[ok & (verdict.step_error < spare) & ~m.is_rough[rows]]
        m.steps[coarser] = np.maximum(m.steps[coarser] / 2, self._fewest_steps[coarser])
        is_whole = ok & (size < wanted[able] * 0.9)
        following = _next_size(size, verdict, ok)
        self._leap[rows] = np.where(is_whole, np.maximum(following, self._leap[rows]), following)
        is_stale = np.isnan(verdict.error) & (self._age[rows] > 0)
        self._age[rows] = np.where(is_stale, np.inf, self._age[rows] + ok)

    def _linearize(self, rows: Indices) -> tuple[Floats, Ranges]:
        """Return the change in each run's present period and its ranges, and renew Jacobians."""
        m, states = self.micro, self.micro.x.shape[1]
        is_old = self._age[rows] * _STATES_PER_LEAP >= states
        is_old &= self._jacobian is not None
        old, here = rows[is_old], m.here(rows)
        sizes = m.tolerances.sizes(old, m.x[old])
        nudges = _NUDGE * np.where(sizes > 0, sizes, 1)
        nudged = m.here(np.repeat(old, states))
        moves = (nudges[:, None] * np.eye(states)).reshape(-1, states)
        nudged = nudged._replace(x=nudged.x + moves, before=nudged.before + moves)
        trials = Trials.join([here, nudged])
        x, ranges = m.sample(trials, m.time(trials.rows, trials.k + 1))
        change, changes = np.split(x - trials.x, [len(rows)])
        if self._jacobian is not None and len(old):
            slopes = (changes.reshape(-1, states, states) - change[is_old, None]) / nudges[
                ..., None
            ]
            self._jacobian[old] = np.where(np.isfinite(slopes), slopes, 0).swapaxes(1, 2)
            growth = np.log(abs(1 + np.linalg.eigvals(self._jacobian[old])).max(axis=1))
            self._age[old], self._stable[old] = 0, _MOST_GROWTH / np.maximum(growth, 0)
        ranges = Ranges._make(part[: len(rows)] for part in ranges)
        extent = np.maximum(abs(ranges.low), abs(ranges.high))
        self._sizes[rows] = np.fmax(self._sizes[rows], np.where(extent < 1e99, extent, 0))
        held = self._sizes[rows, len(m.watch) - m.held.shape[1] :][:, m.fast]
        m.tolerances.note(rows, np.hstack([m.x[rows, : states - len(m.fast)], held]))
        return change, ranges

    def _accept(self, leap: Leap, i: Indices) -> None:
        m, rows, size = self.micro, leap.rows[i], leap.size[i]
        places, index, k = self._recorder.due(rows, m.k[rows] + size)
        self._recorder.add(leap.trials(i[places], (k - m.k[rows[places]])[:, None]), index)
        m.before[rows], x = leap.envelope.at(i, size[:, None] - [1, 0]).swapaxes(0, 1)
        # A sampled state that counts stays a whole number.
        counts = (np.arange(x.shape[1]) >= len(self._job.system.free)) & (m.x[rows] % 1 == 0)
        m.x[rows] = np.where(counts & (abs(x - np.rint(x)) < 1e-9 * abs(x)), np.rint(x), x)
        m.k[rows] += size
        m.ticks[rows] += size[:, None] * m.instants[rows]
        self._stretch[rows], self._last_leap[rows], self._waited[rows] = SHORTEST, m.k[rows], 0
        self.has_leapt[rows] = True


def _next_size(size: Floats, verdict: Verdict, ok: Mask) -> Floats:
    """Return the periods to attempt next, after a leap of `size` that was `ok` or not."""
    factor = np.clip(0.85 * verdict.error ** (-1 / (STAGES + 1)), 0.2, 5)
    factor = np.where(np.isnan(factor), 0.35, factor)
    ground = np.maximum(0.85 / verdict.stride, np.where(ok, 0, verdict.clear / size))
    return np.asarray(size * np.minimum(factor, np.maximum(ground, 0.1)))

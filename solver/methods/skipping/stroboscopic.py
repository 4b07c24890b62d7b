"""The stroboscopic method, which skips most periods of a fast dither without changing the answer.

Seen once in each period, the states move slowly, and a leap (a macro step) follows that envelope
over many periods. Where no leap passes its checks, as in a transient or at a switch, every period
is integrated.

Here time is counted in periods, and each array has a row for each run.
"""

from collections.abc import Sequence

import numpy as np

from seekblocks.solver.graph.evaluation import bind, evaluate
from seekblocks.solver.graph.tables import Floats, Indices, Mask
from seekblocks.solver.methods.job import Job
from seekblocks.solver.methods.skipping.collocation import SHORTEST, STAGES
from seekblocks.solver.methods.skipping.leap import Leap, Verdict
from seekblocks.solver.methods.skipping.micro import Micro
from seekblocks.solver.methods.skipping.periods import Period
from seekblocks.solver.methods.skipping.recording import Recorder
from seekblocks.solver.methods.skipping.stretches import PeriodStepper, Setback
from seekblocks.solver.methods.skipping.trials import Trials
from seekblocks.solver.methods.skipping.watch import Ranges
from seekblocks.solver.timing import drifts

# With more states, a leap does without a Jacobian, and so cannot pass stiff modes.
_MOST_IMPLICIT_STATES = 200

_FEWEST_LEAPS, _FEWEST_LEAPS_WITH_DRIFT, _FEWEST_LEAPS_IN_A_SLOW_CYCLE = 10, 200, 4

# A Jacobian costs a period for each state, so it serves for one leap per so many states.
_STATES_PER_LEAP = 3

# The states are moved by this share of their size to find the Jacobian.
_NUDGE = 3e-6

# An implicit leap would damp a mode that grows by much more than e to this power in it.
_MOST_GROWTH = 3

# A stretch that has to pass a slow instant goes on for this many periods.
_PAST_AN_INSTANT = 4

# A run is given up when it has gone this share of its span without a leap, or so many rounds.
_PATIENCE, _MOST_ROUNDS_WITHOUT_A_LEAP = 0.05, 40

# After so many rounds, leaps must pay. A round costs as much as following so many cycles, and so
# many periods more.
_FREE_ROUNDS, _CYCLES_PER_ROUND, _PERIODS_PER_ROUND = 150, 300, 8

# Leaps may integrate so many periods by adaptive steps for each that they pass, as they use lanes.
_MOST_EFFORT = 3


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
        self._stepper = PeriodStepper(m, self._recorder, self.setbacks)
        count, states = m.x.shape
        # A leap must not pass over what a slow source does.
        slow = np.array([period.slow for period in periods]) / m.period
        fewest = _FEWEST_LEAPS_WITH_DRIFT if drifts(job.system) else _FEWEST_LEAPS
        longest = np.minimum(m.last / fewest, slow / _FEWEST_LEAPS_IN_A_SLOW_CYCLE)
        self._longest = np.maximum(longest, 4 * SHORTEST)
        # How many periods each run will try to leap, and how many it will follow if it cannot.
        self._leap, self._stretch = np.zeros(count), np.full(count, float(SHORTEST))
        self._rounds, self._rounds_at_leap, self._k_at_leap = np.zeros((3, count))
        self.has_leapt, self._was_rejected = np.zeros((2, count), dtype=bool)
        is_implicit = states <= _MOST_IMPLICIT_STATES
        self._jacobian = np.zeros((count, states, states)) if is_implicit else None
        # How many leaps each Jacobian has served, and the longest that its modes allow.
        self._age, self._stable = np.full((2, count), np.inf)
        self._sizes = np.zeros((count, len(m.watch)))
        self._repeats = m.watch.repeating(job.frequencies[runs] * m.period[:, None] > np.pi)

    def run(self) -> None:
        """Take each run to its end, or to where another method must take over."""
        m, everyone = self.micro, np.arange(len(self.has_leapt))
        with np.errstate(all="ignore"):
            while (active := self._active()).any():
                # The last few periods of all runs are integrated together.
                if (early := active & (m.last - m.k > SHORTEST)).any():
                    active = early
                self._rounds += active
                room = self._room()
                if (stuck := active & (np.minimum(room, self._leap) < SHORTEST)).any():
                    self._follow(np.flatnonzero(stuck), room[stuck])
                    room, active = self._room(), active & self._active()
                if (ready := active & (np.minimum(room, self._leap) >= SHORTEST)).any():
                    self._try_leaps(np.flatnonzero(ready), room[ready])
                self._job.report(m.runs, m.time(everyone, np.minimum(m.k, m.last)))
                self._review()
            for row in np.flatnonzero(self._recorder.flush()).tolist():
                self.setbacks[row], m.k[row] = Setback.ENDING, 0

    def _active(self) -> Mask:
        active: Mask = self.micro.k < self.micro.last
        active[list(self.setbacks)] = False
        return active

    def _give_up(self, chosen: Mask, setback: Setback) -> None:
        self.setbacks |= dict.fromkeys(np.flatnonzero(chosen & self._active()).tolist(), setback)

    def _room(self) -> Floats:
        """Return how many whole periods each run has before its next slow instant, or its end."""
        m, s, horizon = self.micro, self._job.system, self.micro.last
        if not m.instants.all():
            known = bind((s.ticks, m.ticks.T), (s.parameters, m.parameters.T))
            instants = np.where(m.instants > 0, np.inf, evaluate(s.instants, known).T)
            horizon = np.minimum((instants.min(axis=1) - self._job.t_start) / m.period, horizon)
        return np.asarray(np.floor(horizon - 0.01) - m.k)

    def _review(self) -> None:
        """Give up the runs that get nowhere by leaps."""
        m = self.micro
        stalled = m.k - self._k_at_leap > np.maximum(_PATIENCE * m.last, 16 * SHORTEST)
        stalled |= self._rounds - self._rounds_at_leap > _MOST_ROUNDS_WITHOUT_A_LEAP
        self._give_up(stalled, Setback.LIVELY)
        if self._must_pay:
            overhead = 0 if self._job.system.black_boxes else _CYCLES_PER_ROUND * m.cycle / m.period
            cost = (self._rounds - _FREE_ROUNDS) * (overhead + _PERIODS_PER_ROUND)
            self._give_up(cost > m.k + _PATIENCE * m.last, Setback.COSTLY)
            self._give_up(m.effort > _MOST_EFFORT * (m.k + m.last / 4), Setback.COSTLY)

    def _follow(self, rows: Indices, room: Floats) -> None:
        is_blocked = room < SHORTEST
        length = np.where(is_blocked, np.maximum(room, 0) + _PAST_AN_INSTANT, self._stretch[rows])
        has_moved = self._stepper.follow(rows, length)
        self._stretch[rows[has_moved & ~is_blocked]] *= 2
        rows = rows[has_moved]
        self._leap[rows], self._age[rows] = np.maximum(self._leap[rows], SHORTEST), np.inf

    def _try_leaps(self, rows: Indices, room: Floats) -> None:
        """Attempt a leap in each of `rows`, and choose the size of the next."""
        m = self.micro
        change, ranges = self._look_ahead(rows)
        wanted = np.minimum(np.minimum(self._leap, self._longest), self._stable)[rows]
        # Few different sizes need few sets of matrices.
        size = np.rint(SHORTEST * 2 ** (np.floor(8 * np.log2(wanted / SHORTEST) + 1e-9) / 8))
        size, is_cut = np.where(room <= wanted, room, size), room <= wanted
        able = (size >= SHORTEST) & np.isfinite(change).all(axis=1)
        able &= ~m.watch.meets_a_guard(Ranges._make(part[:, None] for part in ranges))[:, 0]
        self._leap[rows[~able]] = 0
        if not able.any():
            return
        rows, size, ranges = rows[able], size[able], Ranges._make(part[able] for part in ranges)
        jacobian = None if self._jacobian is None else self._jacobian[rows]
        leap = Leap(m, rows, size, jacobian, change[able], ranges)
        verdict = leap.attempt(self._sizes[rows], self._repeats[rows])
        fits = (verdict.error <= 1) & (verdict.stride <= 1) & (verdict.step_error <= 1)
        ok = fits & ~verdict.is_distorted
        self._accept(leap, np.flatnonzero(ok), verdict)
        self.setbacks |= dict.fromkeys(rows[fits & ~ok].tolist(), Setback.DISTORTED)
        m.refine(rows[~(verdict.step_error <= 1) & (verdict.error < np.inf)])
        m.adapt(rows[ok], verdict.step_error[ok])
        # A leap that an instant has cut short says little about the next.
        least = np.where(ok & is_cut[able], self._leap[rows], 0)
        most = np.where(self._was_rejected[rows], size, np.inf)
        self._leap[rows] = np.maximum(np.minimum(_next_size(size, verdict, ok), most), least)
        self._was_rejected[rows] = ~ok
        is_stale = np.isnan(verdict.error) & (self._age[rows] > 0)
        self._age[rows] = np.where(is_stale, np.inf, self._age[rows] + ok)

    def _look_ahead(self, rows: Indices) -> tuple[Floats, Ranges]:
        """Return the change in each run's present period and its ranges, and renew Jacobians."""
        m, states = self.micro, self.micro.x.shape[1]
        is_old = (self._age[rows] * _STATES_PER_LEAP >= states) & (self._jacobian is not None)
        old, trials = rows[is_old], m.here(rows)
        if len(old):
            nudged = m.here(np.repeat(old, states))
            nudges = _NUDGE * m.tolerances.magnitudes(old)[..., None]
            moves = (nudges * np.eye(states)).reshape(-1, states)
            nudged = nudged._replace(x=nudged.x + moves, before=nudged.before + moves)
            trials = Trials.join([trials, nudged])
        x, ranges = m.sample(trials, m.time(trials.rows, trials.k + 1))
        change, changes = np.split(x - trials.x, [len(rows)])
        if self._jacobian is not None and len(old):
            slopes = (changes.reshape(-1, states, states) - change[is_old, None]) / nudges
            self._jacobian[old] = np.where(np.isfinite(slopes), slopes, 0).swapaxes(1, 2)
            growth = np.log(abs(1 + np.linalg.eigvals(self._jacobian[old])).max(axis=1))
            self._age[old], self._stable[old] = 0, _MOST_GROWTH / np.maximum(growth, 0)
        ranges = Ranges._make(part[: len(rows)] for part in ranges)
        self._sizes[rows] = np.fmax(self._sizes[rows], m.watch.sizes(ranges))
        held = self._sizes[rows, len(m.watch) - m.held.shape[1] :][:, m.fast]
        m.tolerances.note(rows, np.hstack([m.x[rows, : states - len(m.fast)], held]))
        return change, ranges

    def _accept(self, leap: Leap, i: Indices, verdict: Verdict) -> None:
        m, rows, size = self.micro, leap.rows[i], leap.size[i]
        places, index, k = self._recorder.due(rows, m.k[rows] + size)
        k = (k - m.k[rows[places]])[:, None]
        trials = leap.trials(i[places], k, leap.envelope.at(i[places], k))
        # Steps can be exact over a whole period, where their errors cancel, but not within it.
        parts = np.clip(np.ceil(verdict.ripple_error[i[places]] ** 0.25), 1, 64)
        self._recorder.add(trials._replace(parts=parts), index)
        m.before[rows], x = leap.envelope.at(i, size[:, None] - [1, 0]).swapaxes(0, 1)
        # A sampled state that counts stays a whole number.
        counts = (np.arange(x.shape[1]) >= len(self._job.system.free)) & (m.x[rows] % 1 == 0)
        m.x[rows] = np.where(counts & (abs(x - np.rint(x)) < 1e-9 * abs(x)), np.rint(x), x)
        m.k[rows] += size
        m.ticks[rows] += size[:, None] * m.instants[rows]
        self._k_at_leap[rows], self._rounds_at_leap[rows] = m.k[rows], self._rounds[rows]
        self._stretch[rows], self.has_leapt[rows] = SHORTEST, True


def _next_size(size: Floats, verdict: Verdict, ok: Mask) -> Floats:
    """Return the periods to attempt next, after a leap of `size` that was `ok` or not."""
    factor = np.clip(0.85 * verdict.error ** (-1 / (STAGES + 1)), 0.2, 5)
    factor = np.where(np.isnan(factor), 0.35, factor)
    ground = np.maximum(0.85 / verdict.stride, np.where(ok, 0, verdict.clear / size))
    return np.asarray(size * np.minimum(factor, np.maximum(ground, 0.1)))

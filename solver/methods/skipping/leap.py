"""One attempt at a leap: fitting the envelope, and all the checks that it has to pass."""

from typing import NamedTuple

import numpy as np

from seekblocks.solver.graph.tables import Floats, Indices, Mask
from seekblocks.solver.methods.skipping.collocation import (
    NODES,
    PROBES,
    STAGES,
    Envelope,
    Resolvent,
)
from seekblocks.solver.methods.skipping.micro import Micro
from seekblocks.solver.methods.skipping.tolerances import WITHIN
from seekblocks.solver.methods.skipping.trials import Trials
from seekblocks.solver.methods.skipping.watch import Ranges

# Newton's method stops when this share of the tolerance is left. The probes check the result.
_CONVERGED, _MOST_ITERATIONS = 0.7, 5

# The micro-integration's errors add up for as long as the model remembers them. Where that is for
# ever, it is taken to be this share of the run, or the leap if that is longer.
_MEMORY = 0.2

# The probe at which the micro-integration is checked.
_CHECKED = 2

# The ripple is checked in one phase. In others its error may be this many times as large.
_OTHER_PHASES = 4


class Verdict(NamedTuple):
    """How each run's attempt has gone. Errors are in tolerances, and NaN if they are not known.

    Attributes
    ----------
    error
        The error of the envelope.
    stride, clear
        The largest of `Watch.strides`, and the periods before the first that is too long.
    step_error, ripple_error
        What the errors of RK4's steps would add up to in the run, and are within a period.
    is_distorted
        Whether the run-in of a delay, or the detuning, changes the envelope too much.
    """

    error: Floats
    stride: Floats
    clear: Floats
    step_error: Floats
    ripple_error: Floats
    is_distorted: Mask


class Leap:
    """An attempt by `rows` to leap `size` periods.

    `change` and `ranges` are those of the first period.
    """

    def __init__(
        self,
        micro: Micro,
        rows: Indices,
        size: Floats,
        jacobian: Floats | None,
        change: Floats,
        ranges: Ranges,
    ) -> None:
        self.rows, self.size = rows, size
        self.envelope = Envelope(micro.x[rows], change, size, jacobian)
        self._micro, self._jacobian, self._change = micro, jacobian, change
        self.ranges = Ranges._make(np.repeat(part[:, None], 2 * STAGES, axis=1) for part in ranges)

    def attempt(self, sizes: Floats, repeats: Mask) -> Verdict:
        """Fit the envelope and check it. The arguments are as in `Watch.strides`."""
        m, envelope, count = self._micro, self.envelope, len(self.rows)
        error, step_error, ripple_error, distortion = errors = np.full((4, count), np.nan)
        if len(i := np.flatnonzero(self._fit())):
            errors[:, i] = self._check(i)
        strides = m.watch.strides(self.ranges, sizes, repeats)
        strides[m.watch.meets_a_guard(self.ranges)[:, 1:]] = np.inf
        strides[np.isnan(error)] = 0
        clear = envelope.periods[np.arange(count), np.argmax(strides > 1, axis=1)]
        stride, is_distorted = strides.max(axis=1), ~(distortion <= 1)
        return Verdict(error, stride, clear, step_error, ripple_error, is_distorted)

    def trials(self, i: Indices, k: Floats, x: Floats) -> Trials:
        """Return trials for the runs at the places `i`, from each column of the periods `k`."""
        m, rows = self._micro, np.repeat(self.rows[i], k.shape[1])
        x = x.reshape(len(rows), m.x.shape[1])
        before = self.envelope.at(i, k - 1).reshape(x.shape) if m.job.system.delays else x
        return m.trials(rows, m.k[rows] + k.ravel(), x, before)

    def _fit(self) -> Mask:
        """Solve for the envelope by Newton's method, and tell where that has converged."""
        m, envelope, i = self._micro, self.envelope, np.arange(len(self.rows))
        converged, previous = np.zeros(len(i), dtype=bool), np.full(len(i), np.nan)
        for left in range(_MOST_ITERATIONS - 1, -1, -1):
            x, expected = envelope.sampled(i, NODES)
            tolerances = m.tolerances.at(self.rows[i], np.maximum(abs(x[:, 0]), abs(x[:, -1])))
            trials = self.trials(i, envelope.periods[i, NODES], x)
            x, ranges = m.sample(trials, m.time(trials.rows, trials.k + 1))
            self._keep(ranges, i, NODES)
            defects = (x - trials.x).reshape(expected.shape) - expected
            corrections = envelope.correct(i, defects)
            moved = np.max(corrections / tolerances, axis=1)
            rate = moved / previous
            rest = np.where(rate < 1, moved * rate / (1 - rate), np.inf)
            done = (rest <= _CONVERGED) | (moved <= _CONVERGED / 10)
            if not m.watch.is_smooth:
                # A state that leaves a limit stops being stiff. The Jacobian would hide its drift.
                drifts = abs(defects).mean(axis=1) * self.size[i, None]
                is_clear = np.all(drifts <= np.maximum(tolerances, 3 * corrections), axis=1)
                done = is_clear & (done | (moved <= _CONVERGED))
            converged[i] = done
            is_hopeful = np.where(np.isnan(previous), moved < np.inf, rest * rate**left < 1)
            i, previous = i[is_hopeful & ~done], moved[is_hopeful & ~done]
            if not len(i):
                break
        return converged

    def _check(self, i: Indices) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the envelope's error, the steps' and the ripple's, and the worst distortion."""
        m, envelope, rows = self._micro, self.envelope, self.rows[i]
        k, (states, expected) = envelope.periods[i, PROBES], envelope.sampled(i, PROBES)
        probes = self.trials(i, k[:, 1:], states[:, 1:])
        others, periods = self._variations(probes.take(np.s_[_CHECKED - 1 :: STAGES - 1]))
        trials, count = Trials.join([probes, *others]), len(probes.k)
        ends = trials.k + np.append(np.ones(count), periods)
        x, ranges = m.sample(trials, m.time(trials.rows, ends))
        self._keep(Ranges._make(part[:count] for part in ranges), i, slice(2, None, 2))

        changes = (x - trials.x)[:count].reshape(len(i), STAGES - 1, -1)
        defects = np.hstack([self._change[i, None], changes]) - expected
        tolerances = m.tolerances.at(rows, abs(states).max(axis=1))
        overall = m.tolerances.overall(rows, others[0].x)
        error = np.max(envelope.errors(i, defects) / tolerances, axis=1)

        changes = (x - trials.x)[count:].reshape(len(others), len(i), -1).swapaxes(0, 1)
        ripple_error = _OTHER_PHASES * np.max(abs(changes[:, 1] - changes[:, 0]) / overall, axis=1)
        differences = changes[:, 2:] - expected[:, _CHECKED, None]
        if m.detuning:
            moved = envelope.at(i, (k[:, _CHECKED] + periods[-1])[:, None])[:, 0] - others[0].x
            differences[:, -1] = (changes[:, -1] - moved) / periods[-1, :, None]
        differences -= defects[:, _CHECKED, None]
        memory = np.maximum(self.size[i], _MEMORY * m.last[rows])
        jacobian = None if self._jacobian is None else self._jacobian[i]
        lasting = Resolvent(1 / memory[:, None], jacobian).first(np.arange(len(i)), differences)
        errors = np.max(abs(lasting) / overall[:, None], axis=2)
        if m.detuning:
            # Its trial is longer, and so has another share of the envelope's own error.
            own = envelope.errors(i, differences[:, -1:].repeat(STAGES, axis=1))
            errors[:, -1] = np.max(own / overall, axis=1)
        step_error = np.where(np.isnan(ripple_error), np.nan, errors[:, 0])
        return error, step_error, ripple_error, errors[:, 1:].max(axis=1, initial=0)

    def _variations(self, usual: Trials) -> tuple[list[Trials], Floats]:
        """Return other ways to integrate from the same point, and for how many periods each."""
        m, rows, halved = self._micro, usual.rows, usual._replace(parts=2 * usual.parts)
        ways: list[tuple[Trials, Floats | float]] = [(usual, WITHIN), (halved, WITHIN), (halved, 1)]
        if m.job.system.delays:
            ways.append((usual._replace(run_in=usual.run_in + 1), 1))
        if m.detuning:
            other = usual._replace(share=m.detuning.other_share[rows])
            ways.append((other, m.detuning.other_period[rows] / m.period[rows]))
        return [way for way, _ in ways], np.array([periods + 0 * usual.k for _, periods in ways])

    def _keep(self, ranges: Ranges, i: Indices, columns: slice) -> None:
        for kept, part in zip(self.ranges, ranges, strict=True):
            kept[i, columns] = part.reshape(len(i), len(part) // len(i), -1)

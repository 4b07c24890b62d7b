"""One attempt at a leap: fitting the envelope, and all the checks that it has to pass."""

from typing import NamedTuple

import numpy as np

from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.methods.skipping.collocation import (
    STAGES,
    Envelope,
    Indices,
    Mask,
    Resolvent,
)
from seekblocks.solver.methods.skipping.micro import Micro, Trials
from seekblocks.solver.methods.skipping.watch import Ranges

# Newton's method has converged when what is left of its error is this share of the tolerance.
_CONVERGED, _MOST_ITERATIONS = 0.3, 7

# The micro-integration's errors add up for as long as the model remembers them. Where that is for
# ever, it is taken to be this share of the run, or the leap if that is longer.
_MEMORY = 0.2

# The probe at which the micro-integration is checked.
_CHECKED = 2

# How many tolerances a leap may owe to detuning.
_DETUNING_ALLOWANCE = 3


class Verdict(NamedTuple):
    """How each run's attempt has gone. Errors are in tolerances, and NaN if they are not known.

    Attributes
    ----------
    error
        The error of the envelope.
    stride, clear
        The largest of `Watch.strides`, and the periods before the first that is too long.
    step_error
        What the steps of RK4 would add up to in the run.
    is_distorted
        Whether the run-in of a delay, or the detuning, changes the envelope too much.
    """

    error: Floats
    stride: Floats
    clear: Floats
    step_error: Floats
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
        # Probes and nodes take turns along the second axis.
        self.ranges = Ranges._make(np.repeat(part[:, None], 2 * STAGES, axis=1) for part in ranges)

    def attempt(self, sizes: Floats, repeats: Mask) -> Verdict:
        """Fit the envelope and check it. The arguments are as in `Watch.strides`."""
        m, envelope, count = self._micro, self.envelope, len(self.rows)
        error, step_error = np.full((2, count), np.nan)
        is_distorted = np.zeros(count, dtype=bool)
        if len(i := np.flatnonzero(self._fit())):
            error[i], step_error[i], is_distorted[i] = self._check(i)
        strides = m.watch.strides(self.ranges, sizes, repeats)
        strides[m.watch.meets_a_guard(self.ranges)[:, 1:]] = np.inf
        strides[np.isnan(error)] = 0
        periods = np.stack([envelope.probes, envelope.nodes], axis=2).reshape(count, -1)
        clear = periods[np.arange(count), np.argmax(strides > 1, axis=1)]
        return Verdict(error, strides.max(axis=1), clear, step_error, is_distorted)

    def trials(self, i: Indices, k: Floats) -> Trials:
        """Return trials on the envelopes at the places `i`, for each column of the periods `k`."""
        m, rows = self._micro, np.repeat(self.rows[i], k.shape[1])
        x = self.envelope.at(i, k).reshape(len(rows), m.x.shape[1])
        before = self.envelope.at(i, k - 1).reshape(x.shape) if m.job.system.delays else x
        return m.trials(rows, m.k[rows] + k.ravel(), x, before)

    def _fit(self) -> Mask:
        """Solve for the envelope by Newton's method, and tell where that has converged."""
        m, envelope, i = self._micro, self.envelope, np.arange(len(self.rows))
        converged, previous = np.zeros(len(i), dtype=bool), np.full(len(i), np.nan)
        for left in range(_MOST_ITERATIONS - 1, -1, -1):
            k = envelope.nodes[i]
            trials = self.trials(i, k)
            x, ranges = m.sample(trials, m.time(trials.rows, trials.k + 1))
            self._keep(ranges, i, slice(1, None, 2))
            defects = (x - trials.x).reshape(len(i), STAGES, -1) - envelope.change(i, k)
            moved = np.max(envelope.correct(i, defects) / self._tolerances(i), axis=1)
            rate = moved / previous
            rest = np.where(rate < 1, moved * rate / (1 - rate), np.inf)
            # Corrections that are small twice in a row are the micro-integration's own noise.
            is_small = (moved <= _CONVERGED / 10) | (np.maximum(moved, previous) <= _CONVERGED)
            converged[i] = done = is_small | (rest <= _CONVERGED)
            is_hopeful = np.where(np.isnan(previous), moved < np.inf, rest * rate**left < 1)
            i, previous = i[is_hopeful & ~done], moved[is_hopeful & ~done]
            if not len(i):
                break
        return converged

    def _check(self, i: Indices) -> tuple[Floats, Floats, Mask]:
        """Integrate at the probes, and at one of them in other ways too."""
        m, envelope, rows = self._micro, self.envelope, self.rows[i]
        k, checked = envelope.probes[i], envelope.probes[i, _CHECKED, None]
        probes, usual = self.trials(i, k[:, 1:]), self.trials(i, checked)
        others = [usual._replace(parts=2 * usual.parts)]
        if m.job.system.delays:
            others.append(usual._replace(run_in=usual.run_in + 1))
        periods = np.ones((len(others), len(i)))
        if m.detuning:
            others.append(usual._replace(share=m.detuning.other_share[rows]))
            periods = np.vstack([periods, m.detuning.other_period[rows] / m.period[rows]])
        trials, count = Trials.join([probes, *others]), len(probes.k)
        x, ranges = m.sample(
            trials, m.time(trials.rows, trials.k + np.r_[[1] * count, periods.flat])
        )
        self._keep(Ranges._make(part[:count] for part in ranges), i, slice(2, None, 2))

        changes = (x - trials.x)[:count].reshape(len(i), STAGES - 1, -1)
        defects = np.hstack([self._change[i, None], changes]) - envelope.change(i, k)
        tolerances = self._tolerances(i)
        error = np.max(envelope.errors(i, defects) / tolerances, axis=1)

        changes = (x - trials.x)[count:].reshape(len(others), len(i), -1).swapaxes(0, 1)
        periods = periods.T
        differences = (changes - envelope.change(i, checked, periods)) / periods[..., None]
        differences -= defects[:, _CHECKED, None]
        memory = np.maximum(self.size[i], _MEMORY * m.job.span / m.period[rows])
        jacobian = None if self._jacobian is None else self._jacobian[i]
        lasting = Resolvent(1 / memory[:, None], jacobian).first(np.arange(len(i)), differences)
        errors = np.max(abs(lasting) / m.tolerances.overall(rows, usual.x)[:, None], axis=2)
        if m.detuning:
            own = envelope.errors(i, differences[:, -1:].repeat(STAGES, axis=1)) / tolerances
            errors[:, -1] = own.max(axis=1) / _DETUNING_ALLOWANCE
        return error, errors[:, 0], ~np.all(errors[:, 1:] <= 1, axis=1)

    def _tolerances(self, i: Indices) -> Floats:
        ends = self.envelope.at(i, self.size[i, None] * [0, 1])
        return self._micro.tolerances.at(self.rows[i], abs(ends).max(axis=1))

    def _keep(self, ranges: Ranges, i: Indices, columns: slice) -> None:
        for kept, part in zip(self.ranges, ranges, strict=True):
            kept[i, columns] = part.reshape(len(i), len(part) // len(i), -1)

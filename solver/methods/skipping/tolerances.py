"""The accuracy to which a run with very many cycles is held."""

import numpy as np

from seekblocks.solver.graph.tables import Floats, Indices, Mask
from seekblocks.solver.methods import scales
from seekblocks.solver.methods.job import Job

RTOL, ATOL = 1e-5, 1e-6
"""The tolerances of a leap, by default."""

ALLOWANCE = 3
"""How many tolerances the error of fixed steps may reach in a whole run."""

WITHIN = 0.37
"""The share of a period after which the ripple is checked."""

# Halving the steps makes their error 16 times smaller. Only this much of that is counted on.
_GAIN = 10


def is_real_failure(halved: Floats, whole: Floats, step: Floats) -> Mask:
    """Tell whether a run fails by itself, given how long it lasted with `step` and with its half.

    Steps that are unstable fail after a number of them, and so not at the same time.
    """
    return (abs(halved - whole) <= 0.05 * whole) & (whole > 30 * step)


class Tolerances:
    """The tolerances of some runs' integrated states, followed by so many `held` states.

    The default absolute tolerance shrinks to suit a small variable.
    """

    def __init__(self, job: Job, runs: Indices, held: int = 0) -> None:
        self._rtol, self._is_strict = job.options.rtol or RTOL, job.options.rtol is not None
        self._given, free = job.options.atol, len(job.system.free)
        first = scales.variable_starts(job.system) if free else np.zeros(0, dtype=int)
        self._first = np.append(first, free + np.arange(held))
        self._counts = np.diff(self._first, append=free + held)
        natural = scales.natural_sizes(job, runs) if free else np.zeros((len(runs), 0))
        natural = np.pad(np.nan_to_num(natural, posinf=0), ((0, 0), (0, held)))
        self._natural, self._peaks = self._by_variable(natural), np.zeros(natural.shape)

    def note(self, rows: Indices, x: Floats) -> None:
        """Take note of values that the states have had."""
        self._peaks[rows] = self._sizes(rows, x)

    def magnitudes(self, rows: Indices) -> Floats:
        """Return a positive size for each state, next to which a change is small."""
        sizes = np.maximum(self._peaks[rows], 1e-3 * self._natural[rows])
        return np.where(sizes > 0, sizes, 1)

    def at(self, rows: Indices, x: Floats) -> Floats:
        """Return the errors that are tolerated in states that have the values `x`."""
        if self._given:
            return self._given + self._rtol * abs(x)
        sizes, most = np.maximum(self._sizes(rows, x), self._natural[rows]), min(ATOL, self._rtol)
        return np.where(sizes > 0, np.minimum(most, self._rtol * sizes), most) + self._rtol * abs(x)

    def overall(self, rows: Indices, x: Floats) -> Floats:
        """Return the errors that fixed steps may cause in a whole run."""
        # A relative tolerance that is given still holds when a state has decayed.
        return ALLOWANCE * self.at(rows, x if self._is_strict else self._sizes(rows, x))

    def halving(self, rows: Indices, x: Floats) -> Floats:
        """Return how far the states by whole steps may be from those by halved ones."""
        return _GAIN * self.overall(rows, x)

    def _sizes(self, rows: Indices, x: Floats) -> Floats:
        """Return the largest size that each state's variable has had, or has in `x`."""
        return np.fmax(self._peaks[rows], self._by_variable(abs(x)))

    def _by_variable(self, sizes: Floats) -> Floats:
        return np.fmax.reduceat(sizes, self._first, axis=1).repeat(self._counts, axis=1)

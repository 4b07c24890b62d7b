"""The accuracy to which a run with very many cycles is held."""

import numpy as np

from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.methods import scales
from seekblocks.solver.methods.job import Job
from seekblocks.solver.methods.skipping.collocation import Indices, Mask

RTOL, ATOL = 1e-5, 1e-6
"""The tolerances of a leap, by default."""

ALLOWANCE = 3
"""How many tolerances the error of fixed steps may reach in a whole run."""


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
        self._rtol, self._given = job.options.rtol or RTOL, job.options.atol
        free = len(job.system.free)
        natural = scales.natural_sizes(job, runs) if free else np.zeros((len(runs), 0))
        self._sizes = np.pad(np.nan_to_num(natural, posinf=0), ((0, 0), (0, held)))
        self._is_strict = job.options.rtol is not None
        first = scales.variables(job.system)[:-1] if free else np.zeros(0, dtype=int)
        self._first = np.append(first, free + np.arange(held))
        self._counts = np.diff(self._first, append=free + held)

    def note(self, rows: Indices, x: Floats) -> None:
        """Take note of values that the states have had."""
        self._sizes[rows] = self.sizes(rows, x)

    def sizes(self, rows: Indices, x: Floats) -> Floats:
        """Return the largest size that each state's variable has had, or has in `x`."""
        sizes = np.fmax.reduceat(np.fmax(self._sizes[rows], abs(x)), self._first, axis=1)
        return np.repeat(sizes, self._counts, axis=1)

    def at(self, rows: Indices, x: Floats) -> Floats:
        """Return the errors that are tolerated in states that have the values `x`."""
        if self._given:
            return self._given + self._rtol * abs(x)
        sizes, most = self.sizes(rows, x), min(ATOL, self._rtol)
        return np.where(sizes > 0, np.minimum(most, self._rtol * sizes), most) + self._rtol * abs(x)

    def overall(self, rows: Indices, x: Floats) -> Floats:
        """Return the errors that fixed steps may cause in a whole run."""
        # A relative tolerance that is given still holds when a state has decayed.
        return ALLOWANCE * self.at(rows, x if self._is_strict else self.sizes(rows, x))

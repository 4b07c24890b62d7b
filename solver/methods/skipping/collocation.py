"""The polynomial that a leap fits to the envelope of the states.

The envelope p(k) is the states at the start of period k. One period of micro-integration takes
p(k) to p(k + 1). A leap is the polynomial of degree 5 for which that holds exactly at five whole
periods, which lie near the nodes of Radau IIA. So it is implicit, and takes stiff modes and sampled
states as they come, and it has no error of averaging: it solves the difference equation itself.

This is envelope following: L. R. Petzold, "An efficient numerical method for highly oscillatory
ordinary differential equations", SIAM J. Numer. Anal. 18 (1981), 455-479. For its explicit
relatives, see M. P. Calvo, P. Chartier, A. Murua and J. M. Sanz-Serna, "Numerical stroboscopic
averaging for ODEs and DAEs", Appl. Numer. Math. 61 (2011), 1077-1095.

Time is counted in periods from the start of the leap, and each array has a row for each run.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seekblocks.solver.graph.tables import Floats, Indices

Complexes = NDArray[np.complex128]

SHORTEST = 24
"""The fewest periods in a leap. A shorter one would cost more than integrating them all."""

STAGES = 5

PROBES, NODES = np.s_[::2], np.s_[1::2]
"""Where among a leap's periods it is checked, and where it is fitted."""

_RADAU = np.array([0.0571042, 0.2768430, 0.5835904, 0.8602401, 1])

# A probe meets about twice the mean defect of its interval. The first interval is the shortest.
_PROBE_WEIGHTS = np.array([0.15, 0.5, 0.5, 0.5, 0.5])[:, None]


class _Matrices(NamedTuple):
    """What depends on the size of a leap alone.

    Attributes
    ----------
    periods
        The periods that are integrated: a probe before each node, and that node.
    values, changes
        The powers of the leap's fraction at those periods, and how each changes in the period.
    eigenvalues, into_modes, from_modes
        Newton's matrix in diagonal form: its real eigenvalue, and one of each conjugate pair.
    """

    periods: Floats
    values: Floats
    changes: Floats
    eigenvalues: Complexes
    into_modes: Complexes
    from_modes: Complexes


@functools.lru_cache(maxsize=1024)
def _matrices(size: float) -> _Matrices:
    nodes = np.rint(_RADAU * (size - 0.5) - 0.5)
    periods = np.column_stack([np.append(0, (nodes[:-1] + nodes[1:]) // 2), nodes]).ravel()
    values = _powers(periods / size)
    changes, coefficients = _powers((periods + 1) / size) - values, np.linalg.inv(values[NODES])
    eigenvalues, vectors = np.linalg.eig(changes[NODES] @ coefficients)
    kept = np.argsort(eigenvalues.imag)[STAGES // 2 :]
    into, back = np.linalg.inv(vectors)[kept], (coefficients @ vectors)[:, kept] * [1, 2, 2]
    return _Matrices(periods, values, changes, eigenvalues[kept], into, back)


def _powers(fractions: Floats) -> Floats:
    return np.asarray(fractions[..., None].repeat(STAGES, axis=-1).cumprod(axis=-1))


class Envelope:
    """The polynomials of a leap that some runs attempt, from `start` over `size` periods.

    The first guess is from `change`, the change of the states in the first period. `jacobian` is
    its derivative by the states, and may be approximate. With None, the leap is explicit.

    Attributes
    ----------
    periods
        The periods that are integrated. It is fitted at the `NODES` and checked at the `PROBES`.
    """

    def __init__(
        self, start: Floats, change: Floats, size: Floats, jacobian: Floats | None
    ) -> None:
        self._start, self._size = start[:, None], size[:, None]
        sizes, places = np.unique(size, return_inverse=True)
        parts = zip(*map(_matrices, sizes.tolist()), strict=True)
        self._matrices = _Matrices._make([np.array(part)[places] for part in parts])
        self.periods = self._matrices.periods
        self._resolvent = Resolvent(self._matrices.eigenvalues, jacobian)
        self._coefficients = np.zeros((len(start), STAGES, start.shape[1]))
        # States that are equal to the last bit stay so, as in a symmetric matrix.
        equal = (start[..., None] == start[:, None]) & (change[..., None] == change[:, None])
        self._twins = np.where(change == 0, np.arange(start.shape[1]), equal.argmax(axis=2))
        self.correct(np.arange(len(start)), np.repeat(change[:, None], STAGES, axis=1))

    def at(self, rows: Indices, k: Floats) -> Floats:
        """Return the states of `rows` at the periods `k`, which has a further axis."""
        moved = _powers(k / self._size[rows]) @ self._coefficients[rows]
        return np.asarray(self._start[rows] + moved)

    def sampled(self, rows: Indices, columns: slice) -> tuple[Floats, Floats]:
        """Return the states at some of `periods`, and how far they change in each of those."""
        matrices, coefficients = self._matrices, self._coefficients[rows]
        moved = matrices.values[rows, columns] @ coefficients
        return self._start[rows] + moved, matrices.changes[rows, columns] @ coefficients

    def correct(self, rows: Indices, defects: Floats) -> Floats:
        """Take a step of Newton's method, given the `defects` at the nodes.

        A defect is the real change in a period, less the polynomial's. Return how far each state
        has been corrected at most.
        """
        matrices = self._matrices
        modes = self._resolvent.solve(rows, matrices.into_modes[rows] @ defects)
        correction = (matrices.from_modes[rows] @ modes).real
        correction = correction[np.arange(len(rows))[:, None], :, self._twins[rows]].swapaxes(1, 2)
        # A state at rest must not take up the rounding errors of the others.
        correction *= defects.any(axis=1, keepdims=True)
        self._coefficients[rows] += correction
        return np.asarray(abs(matrices.values[rows, NODES] @ correction).max(axis=1))

    def errors(self, rows: Indices, defects: Floats) -> Floats:
        """Return the states' estimated errors, given the `defects` at the probes.

        A defect adds up over about a sixth of the leap, or until its mode has decayed.
        """
        return np.asarray(abs(self._resolvent.first(rows, defects * _PROBE_WEIGHTS)).max(axis=1))


class Resolvent:
    """The inverse of (s I - jacobian), for each run and each of its `shifts` s."""

    def __init__(self, shifts: Complexes | Floats, jacobian: Floats | None) -> None:
        self._shifts, self._inverses = shifts, None
        if jacobian is not None:
            identity = np.eye(jacobian.shape[-1])
            self._inverses = np.linalg.inv(shifts[..., None, None] * identity - jacobian[:, None])

    def solve(self, rows: Indices, vectors: Complexes) -> Complexes:
        """Apply each shift's inverse to its own one of `vectors`."""
        if self._inverses is None:
            return vectors / self._shifts[rows, :, None]
        return np.asarray((self._inverses[rows] @ vectors[..., None])[..., 0])

    def first(self, rows: Indices, vectors: Floats) -> Floats:
        """Apply the inverse for the first shift, which is real, to all `vectors`."""
        if self._inverses is None:
            return np.asarray(vectors / self._shifts[rows, :1, None].real)
        return np.asarray(vectors @ self._inverses[rows, 0].real.swapaxes(1, 2))

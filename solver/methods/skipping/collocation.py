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

from seekblocks.solver.graph.tables import Floats

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Complexes = NDArray[np.complex128]

SHORTEST = 24
"""The fewest periods in a leap. A shorter one would cost more than integrating them all."""

STAGES = 5

_RADAU = np.array([0.0571042, 0.2768430, 0.5835904, 0.8602401, 1])
_POWERS = np.arange(1, STAGES + 1)

# A probe meets about twice the mean defect of its interval. The first interval is the shortest.
_PROBE_WEIGHTS = np.array([0.15, 0.5, 0.5, 0.5, 0.5])[:, None]


class _Tableau(NamedTuple):
    """The `nodes` of a leap, the `probes` before each, and Newton's matrix in diagonal form.

    The matrix has one real eigenvalue and two conjugate pairs, of which one half is kept.
    """

    nodes: Floats
    probes: Floats
    eigenvalues: Complexes
    into_modes: Complexes
    from_modes: Complexes


@functools.lru_cache(maxsize=1024)
def _tableau(size: float) -> _Tableau:
    nodes = np.rint(_RADAU * (size - 0.5) - 0.5)
    probes = np.append(0, (nodes[:-1] + nodes[1:]) // 2)
    here, following = (((nodes[:, None] + step) / size) ** _POWERS for step in (0, 1))
    coefficients = np.linalg.inv(here)
    values, vectors = np.linalg.eig((following - here) @ coefficients)
    kept = np.argsort(values.imag)[STAGES // 2 :]
    back = (coefficients @ vectors)[:, kept] * [1, 2, 2]
    return _Tableau(nodes, probes, values[kept], np.linalg.inv(vectors)[kept], back)


class Envelope:
    """The polynomials of a leap that some runs attempt, from `start` over `size` periods.

    The first guess is from `change`, the change of the states in the first period. `jacobian` is
    its derivative by the states, and may be approximate. With None, the leap is explicit.

    Attributes
    ----------
    nodes, probes
        The periods at which the polynomial is fitted, and those between at which it is checked.
    """

    def __init__(
        self, start: Floats, change: Floats, size: Floats, jacobian: Floats | None
    ) -> None:
        self._start, self._size = start, size
        parts = zip(*map(_tableau, size.tolist()), strict=True)
        self.nodes, self.probes, values, self._into, self._back = map(np.array, parts)
        self._resolvent = Resolvent(values, jacobian)
        self._coefficients = np.zeros((len(start), STAGES, start.shape[1]))
        # States that are equal to the last bit stay so, as in a symmetric matrix.
        equal = (start[..., None] == start[:, None]) & (change[..., None] == change[:, None])
        self._twins = np.where(change == 0, np.arange(start.shape[1]), equal.argmax(axis=2))
        self.correct(np.arange(len(start)), np.repeat(change[:, None], STAGES, axis=1))

    def at(self, rows: Indices, k: Floats) -> Floats:
        """Return the states of `rows` at the periods `k`, which has a further axis."""
        return np.asarray(self._start[rows, None] + self._moved(rows, k))

    def change(self, rows: Indices, k: Floats, periods: Floats | float = 1.0) -> Floats:
        """Return how far the states move in some `periods` from `k` on."""
        return self._moved(rows, k + periods) - self._moved(rows, k)

    def correct(self, rows: Indices, defects: Floats) -> Floats:
        """Take a step of Newton's method, given the `defects` at the nodes.

        A defect is the real change in a period, less the polynomial's. Return how far each state
        has been corrected at most.
        """
        modes = self._resolvent.solve(rows, self._into[rows] @ defects)
        correction = (self._back[rows] @ modes).real
        correction = np.take_along_axis(correction, self._twins[rows, None], axis=2)
        # A state at rest must not take up the rounding errors of the others.
        correction *= defects.any(axis=1, keepdims=True)
        self._coefficients[rows] += correction
        return np.asarray(abs(self._basis(rows, self.nodes[rows]) @ correction).max(axis=1))

    def errors(self, rows: Indices, defects: Floats) -> Floats:
        """Return the states' estimated errors, given the `defects` at the probes.

        A defect adds up over about a sixth of the leap, or until its mode has decayed.
        """
        return np.asarray(abs(self._resolvent.first(rows, defects * _PROBE_WEIGHTS)).max(axis=1))

    def _moved(self, rows: Indices, k: Floats) -> Floats:
        return self._basis(rows, k) @ self._coefficients[rows]

    def _basis(self, rows: Indices, k: Floats) -> Floats:
        fraction = (k / self._size[rows, None])[..., None]
        return np.asarray(np.cumprod(fraction.repeat(STAGES, axis=-1), axis=-1))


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

"""Harmonic balance: the periodic steady state of the states and delays that a dither passes."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from seekblocks.diagrams.analysis.grids import Complexes, PhaseGrid
from seekblocks.diagrams.analysis.memories import DynamicElement
from seekblocks.solver.errors import SimulationError
from seekblocks.solver.graph.derivatives import Pattern, finite_slopes
from seekblocks.solver.graph.tables import Floats

Pointwise = Callable[..., Floats]
"""Values by point and entry, from the slow inputs, the ripples, and a factor on the dither."""

_MOST_ITERATIONS, _MOST_HALVINGS = 60, 12

_TOLERANCE = 1e-10

# If the ripple is tiny, rounding stops the iteration early. This error is then accepted.
_STALLED = 1e-6

# A dither that is scaled by this factor is too weak to reach any limit.
_FAINT = 1e-7


class Balance:
    """Finds the phasors (Fourier coefficients) of the ripples in the periodic steady state.

    With the slopes' mean for the Jacobian, each frequency is solved for by itself. One such step is
    exact if the carriers are `linear` in each other, and a few are enough if they nearly are. Where
    the slopes swing widely within a cycle, as a rate limit's do, Newton's method takes over.

    Parameters
    ----------
    sources, slopes
        What drives each carrier, and its derivatives by the ripples, which may be constants.
    pattern
        The source and the ripple that each slope belongs to.
    """

    def __init__(
        self,
        carriers: Sequence[DynamicElement],
        grid: PhaseGrid,
        sources: Pointwise,
        slopes: Pointwise | Floats,
        pattern: Pattern,
        linear: bool,
    ) -> None:
        self._grid, self._count, self._bins = grid, len(carriers), np.flatnonzero(grid.nu)
        self._sources, self._pattern, self._linear = sources, pattern, linear
        nu = grid.nu[self._bins]
        self._held = [i for i, m in enumerate(carriers) if m.kind == "held"]
        self._holds = np.array([carriers[i].hold(nu) for i in self._held])
        self._demands = np.array([m.demand(nu) for m in carriers])
        self._slopes = slopes if callable(slopes) else None
        self._mean_slopes, self._inverse = np.full(1, np.nan), np.empty(0, dtype=complex)
        if not callable(slopes):
            self._mean_slopes, self._inverse = slopes, self._invert(slopes)
        self._rest = np.zeros_like(self._demands)
        self._still = self._waveforms(self._rest)
        # Newton's latest answer, once there is one, is a far better start than rest.
        self._latest = self._rest

    def __call__(self, inputs: Floats) -> Floats:
        """Return the ripples, by point and entry."""
        phasors = self._by_mean_slopes(inputs, self._latest)
        if phasors is not None:
            return self._waveforms(phasors)
        for start in self._starts(inputs):
            if (phasors := self._by_newton(inputs, start)) is not None:
                self._latest = phasors
                return self._waveforms(phasors)
        raise SimulationError(
            "the dither's ripple has no steady state here, so there is no average. Use a faster or "
            "a smaller dither. If the ripple meets a state's limit, or a jump such as a sign or a "
            "quantiser in a loop, simulate the diagram itself."
        )

    def _by_mean_slopes(self, inputs: Floats, phasors: Complexes) -> Complexes | None:
        """Return the phasors, or None once a step fails to halve the one before."""
        ripples, last = self._still if phasors is self._rest else self._waveforms(phasors), np.inf
        self._linearize(inputs, ripples)
        while True:
            step = self._step(self._sources(inputs, ripples), phasors)
            phasors = phasors + step
            if self._linear:
                return phasors
            change = abs(step).max() / (abs(phasors).max() or 1.0)
            if not change > _TOLERANCE or last <= change < _STALLED:
                return phasors
            if change > last / 2:
                return None
            ripples, last = self._waveforms(phasors), change

    def _starts(self, inputs: Floats) -> Iterator[Complexes]:
        """Yield the phasors that Newton's method may start from, the likeliest first."""
        if self._latest is not self._rest:
            yield self._latest
        yield self._small_signal(inputs)
        yield self._rest

    def _small_signal(self, inputs: Floats) -> Complexes:
        """Return the phasors of the carriers as they are linearised without the dither."""
        self._linearize(inputs, self._still, 0.0)
        return self._step(self._sources(inputs, self._still, _FAINT), self._rest) / _FAINT

    def _by_newton(self, inputs: Floats, phasors: Complexes) -> Complexes | None:
        """Return the phasors, or None. Each step is halved until it lessens the imbalance."""

        def imbalance(phasors: Complexes) -> Complexes:
            return self._step(self._sources(inputs, self._waveforms(phasors)), phasors)

        for _ in range(_MOST_ITERATIONS):
            slopes = self._linearize(inputs, self._waveforms(phasors))
            residual = imbalance(phasors)
            error, size = np.linalg.norm(residual), np.linalg.norm(phasors)
            if error <= _TOLERANCE * size:
                return phasors + residual
            step = self._full_step(slopes, residual)
            trials = (phasors + step / 2**k for k in range(_MOST_HALVINGS))
            better = next((t for t in trials if np.linalg.norm(imbalance(t)) < error), None)
            if better is None:
                break
            phasors = better
        return phasors if error < _STALLED * size else None

    def _full_step(self, slopes: Floats, residual: Complexes) -> Complexes:
        """Return Newton's step by GMRES, which the mean slopes precondition."""
        from scipy.sparse.linalg import LinearOperator, gmres

        rows, columns = self._pattern
        to_sources = np.eye(self._count)[rows]

        # Phasors mix with their conjugates, so the map is linear only in real and imaginary parts.
        def product(vector: Floats) -> Floats:
            phasors = vector.view(complex).reshape(residual.shape)
            drive = (slopes * self._waveforms(phasors)[:, columns]) @ to_sources
            return -self._step(drive, phasors).ravel().view(float)

        target = residual.ravel().view(float)
        jacobian = LinearOperator((len(target),) * 2, product, dtype=float)
        step, _ = gmres(jacobian, target, rtol=1e-4, restart=100, maxiter=1)
        return np.asarray(step).view(complex).reshape(residual.shape)

    def _step(self, drive: Floats, phasors: Complexes) -> Complexes:
        """Return the change of `phasors` that would meet `drive`, if the slopes were their mean."""
        surplus = np.fft.rfft(drive.T)[:, self._bins] - self._demands * phasors
        return np.asarray(np.einsum("bij,jb->ib", self._inverse, surplus))

    def _linearize(self, inputs: Floats, ripples: Floats, factor: float = 1.0) -> Floats:
        """Return the slopes by point, and have `_step` use their mean."""
        if self._slopes is None:
            return self._mean_slopes[None]
        slopes: Floats = finite_slopes(self._slopes(inputs, ripples, factor))
        if not np.array_equal(mean := slopes.mean(axis=0), self._mean_slopes):
            self._mean_slopes, self._inverse = mean, self._invert(mean)
        return slopes

    def _invert(self, slopes: Floats) -> Complexes:
        """Return, for each frequency, the map from what the sources lack to the ripples."""
        n = self._count
        jacobian = np.zeros((n, n + len(self._held)))
        jacobian[self._pattern] = slopes
        matrices = self._demands.T[:, None] * np.eye(n) - jacobian[:, :n]
        if self._held:
            matrices[:, :, self._held] -= jacobian[:, n:] * self._holds.T[:, None]
        try:
            return np.asarray(np.linalg.inv(matrices), dtype=complex)
        except np.linalg.LinAlgError:
            return np.asarray(np.linalg.pinv(matrices), dtype=complex)

    def _waveforms(self, phasors: Complexes) -> Floats:
        spectrum = np.zeros((self._count + len(self._held), len(self._grid.nu)), dtype=complex)
        spectrum[: self._count, self._bins] = phasors
        if self._held:
            spectrum[self._count :, self._bins] = phasors[self._held] * self._holds
        return np.fft.irfft(spectrum, self._grid.size).T

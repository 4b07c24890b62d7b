"""Means over the dither's phases, on grids that are refined until two of them agree."""

import functools
import itertools
import threading
import warnings

import numpy as np

from seekblocks.diagrams.analysis import grids
from seekblocks.diagrams.analysis.cycle import Cycle, Ripples
from seekblocks.solver.errors import DesignWarning
from seekblocks.solver.graph.calls import black_boxes
from seekblocks.solver.graph.nodes import Node
from seekblocks.solver.graph.tables import Floats

# The fewest points of a mean, the most that are cheap, and the most that refining may reach.
_COMPILED_POINTS, _CALLED_POINTS = (128, 1024, 16384), (32, 128, 1024)

# How far two grids may differ, as a share of the integrand's size: the aim, and without a warning.
_AIM, _TOLERATED = 1e-6, 3e-3


class Quadrature:
    """The means of `values` over the `phases`, as a function of the slow expressions `inputs`.

    A wave that `is_rough`, with jumps or corners, gets one fine grid that avoids those.
    """

    def __init__(
        self,
        values: list[Node],
        ripples: Ripples,
        phases: list[Node],
        omega: Floats,
        is_rough: bool,
    ) -> None:
        self._omega, self._lock = omega, threading.Lock()
        self._cycle = functools.partial(Cycle, values, ripples, phases)
        is_called = black_boxes([*values, *ripples.sources()])
        fewest, cheap, self._most = _CALLED_POINTS if is_called else _COMPILED_POINTS
        grid = grids.fine(omega) if is_rough else grids.lattice(omega, fewest, cheap)
        self._size, self._cycles = grid.size, [self._cycle(grid)]
        self.inputs = self._cycles[0].inputs
        # A nonlinear steady state of the ripple takes too long to find twice.
        if not is_rough and self._cycles[0].has_constant_slopes:
            self._refine(1.3)
        # A search for a steady state and a Jacobian's differences ask for one point repeatedly.
        self._latest: tuple[bytes, Floats] | None = None
        self._has_warned = False

    def __call__(self, inputs: Floats) -> Floats:
        """Return the means."""
        with self._lock, np.errstate(all="ignore"):
            if self._latest is None or self._latest[0] != inputs.tobytes():
                self._latest = inputs.tobytes(), self._means(np.array(inputs))
            return self._latest[1]

    def _means(self, inputs: Floats) -> Floats:
        # The grids never get coarser again, as changing to and fro would upset step control.
        while True:
            samples = [cycle(inputs) for cycle in self._cycles]
            coarse, fine = (np.asarray(samples[i].sum(axis=0) / len(samples[i])) for i in (0, -1))
            swings = samples[-1] - fine
            sizes = np.sqrt(np.einsum("ij,ij->j", swings, swings) / len(swings)) + 1e-6 * abs(fine)
            error = np.fmax.reduce(abs(fine - coarse) / sizes, initial=0)
            if error <= _AIM:
                return fine
            if 3 * self._size > self._most:
                break
            self._refine(3)
        if error > _TOLERATED and not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f"The mean over the dither is off by about {error:.1%} of the signal's swing, even "
                f"with {self._size} points. The plant has a jump, or a feature much narrower than "
                "the dither. Simulate the diagram itself.",
                DesignWarning,
                stacklevel=2,
            )
        return fine

    def _refine(self, factor: float) -> None:
        """Keep the finest grid, and add one with about `factor` times its points."""
        # An odd size whose prime factors are at most 11 has a fast Fourier transform.
        sizes = itertools.count(int(factor * self._size) | 1, 2)
        fewest = next(size for size in sizes if pow(3 * 5 * 7 * 11, 16, size) == 0)
        grid = grids.lattice(self._omega, fewest, 2 * fewest)
        self._size, self._cycles = grid.size, [self._cycles[-1], self._cycle(grid)]

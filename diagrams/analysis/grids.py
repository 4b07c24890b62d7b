"""The phases at which a dither is sampled, to take means over it."""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seekblocks.solver.errors import DiagramError
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.timing import common_period

Complexes = NDArray[np.complex128]
Integers = NDArray[np.int64]

_MOST_POINTS = 2**16

# Tones are sums of up to this many frequencies. Telling them apart makes the mean exact for
# polynomials in the dither of twice that degree, and the Hessian's estimate has degree 4.
_LOWEST_ORDER, _HIGHEST_ORDER = 2, 6


@dataclasses.dataclass(frozen=True)
class PhaseGrid:
    """Points of equal weight. Signals on them are periodic, so that `np.fft.rfft` applies.

    Attributes
    ----------
    phases
        Each dither's phase at each point.
    nu
        The frequency in rad/s of each bin of the transform, or 0 where none is known.
    """

    phases: Floats
    nu: Floats

    @property
    def size(self) -> int:
        """The number of points."""
        return int(self.phases.shape[1])


def lattice(omega: Floats, fewest: int, budget: int) -> PhaseGrid:
    """Return few points that give the mean of smooth functions of sinusoids.

    They are evenly spaced over the common period. If that is long they are far apart, but there
    are as many as keep every tone that is not constant from looking so.
    """
    best = None
    for order in range(_LOWEST_ORDER, _HIGHEST_ORDER + 1):
        whole = _whole_numbers(omega, order)
        tones = _tones(whole, order)
        size = _size_that_separates(tones, fewest, _MOST_POINTS if best is None else budget)
        if size is None:
            break
        best = _grid(omega, whole, size, tones)
    if best is None:
        raise DiagramError(
            f"The mean over these {len(omega)} frequencies needs more than {_MOST_POINTS} points. "
            "Use frequencies with a short common period, such as schemes.frequencies gives."
        )
    return best


def fine(omega: Floats) -> PhaseGrid:
    """Return points for waves with jumps or corners, which fall between them where they can."""
    whole = _whole_numbers(omega, _LOWEST_ORDER)
    quarters = 4 * math.lcm(*whole.tolist())
    size = quarters * math.ceil(256 * whole.max() / quarters)
    size = size if size <= _MOST_POINTS // 4 else _MOST_POINTS // 4
    return _grid(omega, whole, size, _tones(whole, _LOWEST_ORDER))


def _grid(omega: Floats, whole: Integers, size: int, tones: Integers) -> PhaseGrid:
    phases = np.pi * (np.outer(whole, 2 * np.arange(size) + 1) % (2 * size)) / size
    base = omega.max() / whole.max()
    if 2 * tones.max() < size:
        return PhaseGrid(phases, _all_bins(size, base))
    nu = np.zeros(size)
    nu[tones % size] = tones * base
    return PhaseGrid(phases, nu[: size // 2 + 1])


def _all_bins(size: int, base: float) -> Floats:
    bins = np.arange(size // 2 + 1)
    return np.where(2 * bins < size, base * bins, 0.0)


def _whole_numbers(omega: Floats, order: int) -> Integers:
    """Return whole numbers in the ratios of `omega`, or near them and with the same resonances."""
    if period := common_period(omega):
        return np.rint(omega * period / (2 * np.pi)).astype(np.int64)
    count = len(_tones(omega / omega.max(), order, 1e-10))
    for scale in np.random.default_rng(0).uniform(1e8, 2e8, 200):
        whole = np.rint(omega / omega.max() * scale).astype(np.int64)
        if len(_tones(whole, order)) <= count:
            break
    return np.asarray(whole)


def _tones(frequencies: Any, order: int, tolerance: float = 0) -> Any:
    """Return the distinct sums and differences of up to `order` of the frequencies."""
    tones = steps = np.concatenate([-frequencies, [0], frequencies])
    for _ in range(order - 1):
        sums = np.sort(np.add.outer(tones, steps), axis=None)
        tones = sums[np.append(True, np.diff(sums) > tolerance)]
    return tones


def _size_that_separates(tones: Integers, fewest: int, most: int) -> int | None:
    size = max(fewest, len(tones))
    while size <= most:
        if np.bincount(tones % size).max() == 1:
            return size
        size += 1 + size // 100
    return None

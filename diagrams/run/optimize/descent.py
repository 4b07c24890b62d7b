"""Sampled Newton seeking: one step after each cycle of the dither, within a trusted region."""

from collections.abc import Generator
from typing import TypeAlias

import numpy as np

from seekblocks.diagrams.run.optimize.estimation import CycleEstimator, Quadratic
from seekblocks.diagrams.run.optimize.steps import best_step, merit
from seekblocks.solver.graph.tables import Floats

Verdict: TypeAlias = tuple[bool, str]

# The trusted radius starts at _REACH amplitudes. A step below _SETTLED amplitudes is finer than
# the dither can judge, so the dither then shrinks by _SHRINK.
_REACH, _SETTLED, _SHRINK = 4.0, 0.02, 4.0

# Noise of deviation s puts an error of 5.7 s / (a^2 sqrt(samples)) into the Hessian. The estimate
# counts as clear of it at about six times that.
_CLEARANCE = 32.0

_AVERAGED_CYCLES = 64


def descend(
    estimator: CycleEstimator, x: Floats, tol: Floats, widest: float
) -> Generator[Quadratic, None, Verdict]:
    """Yield the best point after each cycle, in units of the dither's first amplitude.

    The dither shrinks each time that the point has settled, which removes its bias, until the
    point stops moving. If the function turns out to be noisy, it may grow to `widest` instead.
    """
    size = 1.0
    while (best := estimator(x, size)) is None:
        if np.all((size := size / _SHRINK) < tol):
            return False, "The function is not finite round x0."
    previous = np.full(len(x), np.inf)
    while True:
        yield best
        best = yield from _settle(estimator, best)
        x = best.x + best_step(estimator, best, _SETTLED * best.size)
        if np.all(abs(x - previous) <= tol) or np.all(best.size <= tol):
            yield best.at(x)
            return True, "The point moves by less than tol."
        finer = estimator(x, best.size / _SHRINK)
        if finer is None:
            return False, "The function is not finite round the best point."
        if finer.scatter > best.scatter / 2 and _is_noisy(estimator, finer):
            return (yield from _average_noise(estimator, best, finer.scatter, tol, widest))
        best, previous = finer, x


def _settle(estimator: CycleEstimator, best: Quadratic) -> Generator[Quadratic, None, Quadratic]:
    """Step downhill until the steps are too small for this dither."""
    radius = _REACH * best.size
    while (
        length := np.max(abs(step := best_step(estimator, best, radius)))
    ) > _SETTLED * best.size:
        judged = merit(best, step, radius)
        expected = judged(best.at(best.x + step)) - judged(best)
        if expected >= -1e-14 * abs(best.value):
            break
        trial = estimator(best.x + step, best.size)
        share = 0.0 if trial is None else (judged(trial) - judged(best)) / expected
        radius = length / 3 if share < 0.25 else max(radius, 3 * length) if share > 0.75 else radius
        if trial is not None and share > 0.01:
            best = trial
        yield best
    return best


def _average_noise(
    estimator: CycleEstimator, best: Quadratic, noise: float, tol: Floats, widest: float
) -> Generator[Quadratic, None, Verdict]:
    """Widen the dither and average. One cycle may understate the noise, so judge it again."""
    best = yield from _widen(estimator, best, noise, widest)
    while True:
        mean, settled = yield from _average(estimator, best, tol)
        if settled:
            return True, "The point is as precise as the function's noise allows."
        if (best := (yield from _widen(estimator, mean, mean.scatter, widest))) is mean:
            return False, "The function's noise hides its slope. Use a larger a."


def _widen(
    estimator: CycleEstimator, best: Quadratic, noise: float, widest: float
) -> Generator[Quadratic, None, Quadratic]:
    """Double the dither until the curvature that it finds stands out from the noise."""
    widest = min(widest, np.min(estimator.upper - estimator.lower) / 4)
    clear = _CLEARANCE * noise / np.sqrt(estimator.cycle)
    while 2 * best.size <= widest and best.curvature * best.size**2 < clear:
        if (wider := estimator(best.x, 2 * best.size)) is None:
            break
        yield wider
        best = yield from _settle(estimator, wider)
    return best


def _average(
    estimator: CycleEstimator, model: Quadratic, tol: Floats
) -> Generator[Quadratic, None, tuple[Quadratic, bool]]:
    """Follow the mean of many noisy cycles, the later weighing more, and tell if it settles."""
    path = []
    for count in range(2, _AVERAGED_CYCLES + 2):
        yield model
        if (new := estimator(model.x, model.size)) is not None:
            model = model.blended(new, 2 / (count + 1))
        model = model.at(model.x + best_step(estimator, model, model.size))
        path.append(model.x)
        spread = np.ptp(path[len(path) // 2 :], axis=0)
        if len(path) >= 8 and np.all(spread <= tol):
            break
    yield model
    return model, bool(np.all(spread <= model.size / 2))


def _is_noisy(estimator: CycleEstimator, model: Quadratic) -> bool:
    """Tell whether the scatter is more than rounding, and differs when the cycle is repeated."""
    reach = np.max(abs(model.x)) + model.size
    slope = np.max(abs(model.gradient)) + reach * np.max(abs(model.hessian))
    if model.scatter <= 1e-13 * (abs(model.value) + reach * slope):
        return False
    again = estimator(model.x, model.size)
    return again is None or abs(again.scatter - model.scatter) > 1e-5 * model.scatter

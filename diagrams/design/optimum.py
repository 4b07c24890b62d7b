"""Finding by experiment where a plant's optimum is, and how it moves."""

import dataclasses
import itertools

import numpy as np

from seekblocks.diagrams.design.bench import WINDOWS, Bench, settled_mean
from seekblocks.diagrams.design.searching import Box
from seekblocks.solver.graph.tables import Floats

# A drifting optimum is found in so many windows of the time that it is followed for.
_DRIFT_WINDOWS = 64

_MOST_BOXES, _MOST_ENLARGEMENTS, _MOST_LENGTHENINGS = 14, 5, 5

# The costs at the points count as settled within this share of their spread.
_SETTLED = 0.003


@dataclasses.dataclass(frozen=True)
class Optimum:
    """The best constant input, by time and entry. It has one row if the plant does not drift.

    `sign` is 1 for a minimum of the cost, and -1 for a maximum.
    """

    times: Floats
    points: Floats
    sign: float

    def at(self, t: Floats) -> Floats:
        """Return the optimum at each of the times `t`."""
        if len(self.times) == 1:
            return np.repeat(self.points, len(t), axis=0)
        from scipy.interpolate import make_interp_spline

        window = self.times[1] - self.times[0]
        inside = np.clip(t, self.times[0] - window, self.times[-1] + window)
        return np.asarray(make_interp_spline(self.times, self.points, k=1)(inside))


class CostSurvey:
    """Holds a plant's input at many points at once, with the same noise, and compares the costs.

    Parameters
    ----------
    shape
        That of the plant's input.
    span
        The first and the last time at which the optimum of a drifting plant is wanted.
    """

    def __init__(self, bench: Bench, shape: tuple[int, ...], span: tuple[float, float]) -> None:
        self.bench, self.shape, scales = bench, shape, bench.scales
        self._length, self._lengthenings = bench.unit, 0
        self.times, self.noise = np.zeros(1), 0.0
        if scales.drifts:
            self._length = span[1] / _DRIFT_WINDOWS
            if 0 < bench.wave < 8 * self._length:
                # No seeker follows so fast a wave, so it is averaged out.
                self._length = bench.wave * np.ceil(self._length / bench.wave)
            times = self._length * np.arange(0.5, max(span[1] / self._length, 3))
            self._skipped = min(int(span[0] / self._length), len(times) - 2)
            self.times = times[self._skipped :]

    def costs(self, points: Floats) -> Floats:
        """Return the costs by point and time, less what all points have in common."""
        scales, inputs = self.bench.scales, points.reshape(-1, *self.shape)
        if scales.drifts:
            means = self.bench.mean_costs(inputs, self._length, self._skipped + len(self.times))
            means = _centred(means)[:, self._skipped :]
            if not scales.repeatable and means.shape[1] > 2:
                self.noise = float(np.nanstd(np.diff(means, 2)) / np.sqrt(6))
            return means
        while True:
            means = self.bench.mean_costs(inputs, self._length, WINDOWS)
            floor = 1e-7 * float(np.nanmax(abs(means)))
            costs, errors = settled_mean(_centred(means), floor)
            self.noise = float(np.nanmedian(errors))
            is_settled = self.noise <= max(_SETTLED * np.nanstd(costs), floor)
            may_go_on = 3 * WINDOWS * self._length <= scales.longest_run(self.bench.unit) / 4
            if is_settled or not may_go_on or self._lengthenings == _MOST_LENGTHENINGS:
                return np.asarray(costs[:, None])
            self._length, self._lengthenings = 3 * self._length, self._lengthenings + 1

    def locate(
        self, box: tuple[Floats, Floats], bounds: Floats, sign: float, resolution: float
    ) -> Optimum | None:
        """Return the minimum of `sign` times the cost within `bounds`, or None if there is none.

        The costs in `box` are interpolated. The box then closes in on their minimum, or grows if
        that is on its edge, until it is as small as `resolution`, the drift or the noise allow.
        """
        (lower, upper), enlargements, found = np.clip(box, *bounds), 0, None
        unit = _pattern(len(lower))
        for _ in range(_MOST_BOXES):
            costs = sign * self.costs(lower + unit * (upper - lower))
            usable = np.isfinite(costs).all(axis=1)
            spread = np.ptp(costs[usable], axis=0).min() if 2 * usable.sum() > len(unit) else 0
            # Costs that have not settled, or are lost in noise, would move the minimum at random.
            if not spread > 20 * self.noise:
                return found
            is_noisy = not self.bench.scales.repeatable and spread < 1e3 * self.noise
            best = _minima(unit[usable], costs[usable] / spread, 0.3 if is_noisy else 0.0)
            points, width = lower + best * (upper - lower), upper - lower
            low = (best.min(axis=0) < 0.02) & (lower > bounds[0])
            high = (best.max(axis=0) > 0.98) & (upper < bounds[1])
            if low.any() or high.any():
                if (enlargements := enlargements + 1) > _MOST_ENLARGEMENTS:
                    return None
                lower, upper = np.clip([lower - low * width, upper + high * width], *bounds)
                continue
            found, margin = Optimum(self.times, points, sign), np.maximum(width / 6, resolution)
            lower, upper = np.clip([points.min(0) - margin, points.max(0) + margin], *bounds)
            if np.all(upper - lower > 0.7 * width):
                break
        return found


def corners(n: int, most: int) -> Floats:
    """Return the corners of the unit cube, or `most` of them, in opposite pairs."""
    if 2**n <= most:
        return np.array(list(itertools.product((0.0, 1.0), repeat=n)))
    half = np.random.default_rng(0).integers(2, size=(most // 2, n))
    return np.vstack([half, 1.0 - half])


def _pattern(n: int) -> Floats:
    """Return the points of the unit cube at which the cost is measured."""
    if n == 1:
        return np.linspace(0, 1, 24)[:, None]
    outer = np.unique(corners(n, 16), axis=0)
    return np.vstack([outer, Box(np.zeros(n), np.ones(n)).spread(8 * n * (n + 1) - len(outer))])


def _centred(means: Floats) -> Floats:
    usable = np.isfinite(means).all(axis=1)
    return np.asarray(means - means[usable].mean(axis=0))


def _minima(points: Floats, costs: Floats, smoothing: float) -> Floats:
    """Return where in the unit cube a spline through each column of `costs` is least."""
    from scipy.interpolate import RBFInterpolator
    from scipy.optimize import minimize

    spline = RBFInterpolator(points, costs, kernel="cubic", degree=2, smoothing=smoothing)
    first = points[np.argmin(spline(points), axis=0)]
    count, n = first.shape
    steps = 1e-5 * np.vstack([np.zeros(n), np.eye(n), -np.eye(n)])

    def total(x: Floats) -> tuple[float, Floats]:
        around = (x.reshape(count, n) + steps[:, None]).reshape(-1, n)
        values = np.einsum("kii->ki", spline(around).reshape(len(steps), count, count))
        return values[0].sum(), (values[1 : n + 1] - values[n + 1 :]).T.ravel() / 2e-5

    near = np.clip(first.reshape(-1, 1) + np.array([-0.5, 0.5]), 0, 1)
    found = minimize(total, first.ravel(), jac=True, bounds=near, options={"ftol": 1e-13})
    return np.asarray(found.x.reshape(count, n))

"""SciPy's optimisers on the unit cube, for costs that are evaluated many points at a time."""

import contextlib
from collections.abc import Callable

import numpy as np

from seekblocks.solver.graph.tables import Floats

Costs = Callable[[Floats], Floats]
"""The cost of each row of an array of points. It is infinite where a run fails."""

# The step of a central difference, as a share of a parameter's range.
_STEP = 1e-4

# A refinement ends when three sweeps together gain less than this share of the cost.
_STALLED = 1e-5


class Box:
    """Maps the unit cube to ranges: logarithmically, where they are positive and wide."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self.lower, self.upper = lower, upper
        self._is_log = (lower > 0) & (upper >= 10 * lower)
        self._origin, self._width = self._scaled(lower), self._scaled(upper) - self._scaled(lower)

    def values(self, point: Floats) -> Floats:
        """Return the values that a point of the cube stands for."""
        scaled = self._origin + point * self._width
        return np.clip(np.exp(scaled, out=scaled, where=self._is_log), self.lower, self.upper)

    def point(self, values: Floats) -> Floats:
        """Return the point of the cube that stands for `values`."""
        return (self._scaled(values) - self._origin) / np.where(self._width, self._width, 1)

    def spread(self, count: int) -> Floats:
        """Return points that cover the cube evenly."""
        from scipy.stats import qmc

        return np.asarray(qmc.Halton(len(self.lower), seed=0).random(count))

    def _scaled(self, values: Floats) -> Floats:
        return np.log(values, out=np.array(values, dtype=float), where=self._is_log)


def evolve(costs: Costs, first: Floats, generations: int, enough: float = -np.inf) -> None:
    """Search by differential evolution from the points `first`, or until a cost is `enough`."""
    from scipy.optimize import differential_evolution

    def stopping_costs(columns: Floats) -> Floats:
        try:
            found = costs(columns.T)
        except (TypeError, ValueError) as error:
            # SciPy would put an error of its own in the place of these.
            errors.append(error)
            raise _Enough from None
        if found.min() <= enough:
            raise _Enough
        return found

    errors: list[Exception] = []
    with contextlib.suppress(_Enough), np.errstate(all="ignore"):
        differential_evolution(
            stopping_costs,
            [(0, 1)] * first.shape[1],
            init=first,
            maxiter=generations,
            mutation=(0.4, 0.9),
            recombination=0.9,
            tol=0,
            polish=False,
            vectorized=True,
            updating="deferred",
            seed=0,
        )
    for error in errors:
        raise error


def polish(costs: Costs, point: Floats, evaluations: int) -> None:
    """Search by L-BFGS-B from `point`, with at most so many calls of `costs`."""
    from scipy.optimize import minimize

    steps, values, scale = _STEP * np.eye(len(point)), list[float](), 0.0

    def value_and_gradient(x: Floats) -> tuple[float, Floats]:
        nonlocal scale
        gain = min(values[:-3], default=np.inf) - min(values, default=0)
        if len(values) == evaluations or gain <= _STALLED * abs(min(values, default=0)):
            raise _Enough
        above, below = np.minimum(x + steps, 1), np.maximum(x - steps, 0)
        found = costs(np.vstack([x, above, below]))
        values.append(found[0])
        if not np.isfinite(found).all():
            # A value above the first makes the line search step back.
            return values[0] / scale + 1 if scale else 0.0, np.zeros(len(x))
        gradient = np.subtract(*np.split(found[1:], 2)) / np.diag(above - below)
        # The first step is as long as the gradient, which this makes a fiftieth of the range.
        scale = scale or 50 * float(np.linalg.norm(gradient)) or 1.0
        return found[0] / scale, gradient / scale

    with contextlib.suppress(_Enough):
        options = {"ftol": 1e-12, "gtol": 1e-7, "maxls": 5}
        minimize(value_and_gradient, point, jac=True, bounds=[(0, 1)] * len(point), options=options)


class _Enough(Exception):
    """Ends a search early."""

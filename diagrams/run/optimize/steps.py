"""The step that a quadratic model advises, and how that step is judged."""

import warnings
from collections.abc import Callable

import numpy as np
import scipy

from seekblocks.diagrams.run.optimize.estimation import CycleEstimator, Quadratic
from seekblocks.solver.graph.tables import Floats

_SLSQP = {"ftol": 1e-15, "maxiter": 100}


def best_step(estimator: CycleEstimator, model: Quadratic, radius: float) -> Floats:
    """Return a step that lowers the quadratic, within `radius`, the box and its constraints.

    If no such step meets the constraints, it comes as near to them as it can.
    """
    lower = np.maximum(estimator.lower - model.x, -radius)
    upper = np.minimum(estimator.upper - model.x, radius)
    free = _free_step(model, lower, upper, radius)
    if all(each.value + each.change(free) >= 0 for each in model.constraints):
        return free
    box = list(zip(lower / radius, upper / radius, strict=True))
    with warnings.catch_warnings():
        # Older versions of SLSQP warn when they clip a trial step to the box, which does no harm.
        warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
        return radius * _constrained_step(model, box, radius, free / radius)


def merit(model: Quadratic, step: Floats, radius: float) -> Callable[[Quadratic], float]:
    """Return the function by which `step` is judged: the value, plus a price on the violation.

    The price is above the likely multipliers, and high enough for the step to be worth taking if
    it lessens the violation.
    """

    def violation(other: Quadratic) -> float:
        pairs = zip(other.constraints, model.constraints, strict=True)
        return max([0.0, *(-each.value / scale.slope(radius) for each, scale in pairs)])

    cured = violation(model) - violation(model.at(model.x + step))
    needed = model.change(step) / cured if cured > 0 else 0.0
    price = 2 * max(model.slope(radius), needed)
    return lambda other: other.value + price * violation(other)


def _free_step(model: Quadratic, lower: Floats, upper: Floats, radius: float) -> Floats:
    curvatures, axes = np.linalg.eigh(model.hessian)
    scale = max(np.max(abs(curvatures)), np.max(abs(model.gradient)) / radius)
    if not scale:
        return np.zeros(len(model.x))
    roots = np.sqrt(np.maximum(abs(curvatures) / scale, 1e-12))
    target = -(model.gradient / scale / radius) @ axes / roots
    box = lower / radius, upper / radius
    fit = scipy.optimize.lsq_linear((axes * roots).T, target, box, method="bvls", tol=1e-14)
    steps = [radius * fit.x]
    if curvatures[0] < -1e-8 * scale:
        steps += [radius * axes[:, 0], -radius * axes[:, 0]]
    candidates = np.clip(steps, lower, upper)
    return np.asarray(candidates[np.argmin(model.change(candidates))])


def _constrained_step(
    model: Quadratic, box: list[tuple[float, float]], radius: float, free: Floats
) -> Floats:
    """Return the step in units of `radius`: first the least violation, then the least value."""

    def scaled(parts: tuple[Quadratic, ...], step: Floats) -> tuple[Floats, Floats]:
        """Return the changes of `parts` and their gradients, in units of their steepest change."""
        units = np.array([part.slope(radius) * radius for part in parts])
        changes = np.array([part.change(radius * step) for part in parts])
        slopes = np.array([part.gradient + part.hessian @ (radius * step) for part in parts])
        return changes / units, slopes * radius / units[:, None]

    limits = model.constraints
    levels = np.array([each.value / (each.slope(radius) * radius) for each in limits])

    def shortfall(step: Floats) -> float:
        return max(0.0, -np.min(levels + scaled(limits, step)[0]))

    def nearest(start: Floats) -> Floats:
        """Minimise the shortfall, as a last unknown that bounds every violation."""
        last = np.eye(len(start) + 1)[-1]
        relaxed = {
            "type": "ineq",
            "fun": lambda s: levels + scaled(limits, s[:-1])[0] + s[-1],
            "jac": lambda s: np.column_stack([scaled(limits, s[:-1])[1], np.ones(len(limits))]),
        }
        found = scipy.optimize.minimize(
            lambda s: (s[-1], last), np.append(start, shortfall(start)), jac=True, method="SLSQP",
            bounds=[*box, (0, None)], constraints=relaxed, options=_SLSQP,
        )  # fmt: skip
        return np.asarray(found.x[:-1])

    def cost(step: Floats) -> tuple[float, Floats]:
        change, slope = scaled((model,), step)
        return change[0], slope[0]

    start = np.zeros(len(free))
    if shortfall(start):
        start = min([start, nearest(start), nearest(free)], key=shortfall)
    allowed = shortfall(start)
    kept = {
        "type": "ineq",
        "fun": lambda s: levels + scaled(limits, s)[0] + allowed,
        "jac": lambda s: scaled(limits, s)[1],
    }
    found = (
        scipy.optimize.minimize(
            cost, first, jac=True, method="SLSQP", bounds=box, constraints=kept, options=_SLSQP
        ).x
        for first in (start, free)
    )
    steps = [start, *(step for step in found if shortfall(step) <= allowed + 1e-7)]
    best = min(steps, key=lambda step: cost(step)[0])
    return np.asarray(np.clip(best, *np.transpose(box)))

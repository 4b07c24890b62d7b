"""Slopes at a point where a limit, an absolute value or a comparison is tied."""

from collections.abc import Callable

import numpy as np

from seekblocks.solver.graph.derivatives import finite_slopes, jacobian
from seekblocks.solver.graph.nodes import ZERO, in_order
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import Expr, flat, traced

Evaluate = Callable[[Expr, Floats], Floats]
"""Gives expressions at values of the variables. Several points lie along a last axis."""

# Two sides are tied within this share of their size. The step to one side is a hundred times that.
_TIED = 1e-12

_SMALLEST_STEP, _FARTHER = 1e-30, 1000


def one_sided_slopes(
    results: Expr, variables: Expr, point: Floats, evaluate: Evaluate, is_rounded: bool
) -> tuple[Floats, Floats]:
    """Return the Jacobian from below and from above. They are equal unless there is a corner.

    Both are infinite at a jump. If `point` `is_rounded`, it may miss a corner at 0 by rounding.
    """
    derivatives = jacobian(results, variables)
    steps = _steps(results, variables, point, evaluate, is_rounded)
    if steps is None:
        return (evaluate(derivatives, point),) * 2

    def sides(steps: Floats) -> tuple[Floats, Floats, Floats]:
        points = [point[:, None] + sign * np.diag(steps) for sign in (-1, 1)]
        below, above = (np.einsum("ijj->ij", evaluate(derivatives, p)) for p in points)
        low, high = (evaluate(results, p) for p in points)
        rounding = 1e-13 * (abs(low) + abs(high) + abs(above) @ abs(point)[:, None])
        unexplained = abs(high - low - (below + above) * steps) - rounding
        return below, above, unexplained / steps

    with np.errstate(all="ignore"):
        (below, above, jump), (far_below, far_above, far_jump) = map(
            sides, (steps, _FARTHER * steps)
        )
        # On a smooth curve, the differences between the sides shrink with the step.
        size, gap = abs(below) + abs(above), abs(above - below)
        is_corner = (gap > 1e-6 * size) & (gap > 0.1 * abs(far_above - far_below))
        is_jump = (jump > 1e-2 * size) & (jump > 2 * far_jump)
        mean = np.where(is_jump, np.inf, (below + above) / 2)
    return np.where(is_corner, below, mean), np.where(is_corner, above, mean)


def _steps(
    results: Expr, variables: Expr, point: Floats, evaluate: Evaluate, is_rounded: bool
) -> Floats | None:
    """Return a step in each variable that breaks the ties, or None if there are no ties."""
    kinds = ("min", "max", "fabs", "lt", "le", "eq", "floor", "rint")
    nodes = [node for node in in_order(flat(results)) if node.op in kinds]
    left = traced([node.args[0] for node in nodes])
    right = traced([(*node.args, ZERO)[1] for node in nodes])
    a, b = evaluate(left, point), evaluate(right, point)
    half = np.array([node.op == "rint" for node in nodes]) / 2
    b = np.where([node.op in kinds[-2:] for node in nodes], np.rint(a - half) + half, b)
    slack = _TIED * np.maximum(np.maximum(abs(a), abs(b)), is_rounded)
    with np.errstate(all="ignore"):
        tied = np.flatnonzero((abs(a - b) <= slack) & np.isfinite(slack))
        if not len(tied):
            return None
        slopes = abs(finite_slopes(evaluate(jacobian((left - right)[tied], variables), point)))
        needed = np.where(
            slopes > 1e-6 * slopes.max(axis=1)[:, None], slack[tied, None] / slopes, 0
        )
    return np.asarray(100 * np.maximum(needed.max(axis=0), _TIED * abs(point)) + _SMALLEST_STEP)

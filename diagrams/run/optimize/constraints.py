"""SciPy's inequality constraints, as one function whose entries must not be negative."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy

from seekblocks.solver.errors import ParameterError
from seekblocks.solver.graph.tables import Floats

Margins = Callable[[Floats], Floats]

_NO_EQUALITIES = (
    "constraints must be inequalities. To keep an equality, solve it for one input inside fun."
)


def margins(constraints: Any) -> Margins:
    """Return the function for a constraint or a list of them. A failed reading gives NaN."""
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    parts = [_margin(each) for each in listed if each is not None]
    return lambda x: np.concatenate([np.empty(0), *(part(x.copy()) for part in parts)])


def _margin(constraint: Any) -> Margins:
    if isinstance(constraint, Mapping):
        kind, fun = str(constraint.get("type")).lower(), constraint.get("fun")
        if kind == "eq":
            raise ParameterError(_NO_EQUALITIES)
        if kind == "ineq" and callable(fun):
            return _between(lambda x: fun(x, *constraint.get("args", ())), 0.0, np.inf)
    elif isinstance(
        constraint, scipy.optimize.NonlinearConstraint | scipy.optimize.LinearConstraint
    ):
        if np.any(constraint.keep_feasible):
            raise ParameterError(
                "constraints cannot have keep_feasible, as the dither crosses them. Only bounds "
                "hold for every evaluation."
            )
        is_linear = isinstance(constraint, scipy.optimize.LinearConstraint)
        function = (lambda x: constraint.A @ x) if is_linear else constraint.fun
        return _between(function, constraint.lb, constraint.ub)
    raise ParameterError(
        'constraints must each be {"type": "ineq", "fun": function}, a NonlinearConstraint or a '
        f"LinearConstraint, not {constraint!r:.80}."
    )


def _between(function: Callable[[Floats], Any], lower: Any, upper: Any) -> Margins:
    if np.any(np.greater_equal(lower, upper)):
        raise ParameterError(f"{_NO_EQUALITIES} Each lower limit must be below its upper one.")

    def margin(x: Floats) -> Floats:
        given = function(x)
        try:
            values = np.ravel(np.asarray(given, dtype=float))
            low, high = (np.broadcast_to(side, values.shape) for side in (lower, upper))
        except (TypeError, ValueError):
            raise ParameterError(
                f"constraints must return numbers that fit their limits, not {given!r:.80}."
            ) from None
        return np.concatenate([(values - low)[low > -np.inf], (high - values)[high < np.inf]])

    return margin

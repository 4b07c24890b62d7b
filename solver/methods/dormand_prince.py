"""The coefficients of Dormand and Prince's pair, by name."""

from typing import Any

from seekblocks.solver.methods.interpolants import Interpolant
from seekblocks.solver.methods.tableaus import DORMAND_PRINCE, combine

NODES, WEIGHTS, ERROR = DORMAND_PRINCE.nodes, DORMAND_PRINCE.weights, DORMAND_PRINCE.error

__all__ = ["ERROR", "NODES", "WEIGHTS", "combine", "interpolate"]


def interpolate(x0: Any, x1: Any, stages: list[Any], h: Any, s: Any) -> Any:
    """Return the states at the fraction `s` of a step, to the fourth order."""
    cubic = Interpolant.hermite(x0, x1, h, (stages[0], stages[-1]))
    return cubic.with_quartic(h * combine(DORMAND_PRINCE.dense, stages))(s)

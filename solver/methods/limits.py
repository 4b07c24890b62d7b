"""Telling a limit that keeps a state in a set from one that makes it jump."""

import numpy as np

from seekblocks.solver.graph.calls import replace
from seekblocks.solver.graph.nodes import downstream
from seekblocks.solver.graph.tracer import Expr, flat, traced
from seekblocks.solver.system import System

_NUDGE, _NOTICEABLE = 1e-3, 1e-6


def jumping_state(system: System, wraps: bool) -> Expr:
    """Return 1 plus the index of a state that its limit would now throw inside its set, or 0.

    A proper limit puts the state on the edge, so it also undoes a nudge back towards where it
    was. Taking a remainder, as of an angle, counts only with `wraps`: no step needs to end on it.
    """
    x, limits = system.x, system.limits
    kinds = ("where", "lt", "le", *(("mod", "floor", "rint", "atan2") if wraps else ()))
    roots = flat(limits)
    choices = {node for node in downstream(roots, set(flat(x))) if node.op in kinds}
    suspects = downstream(roots, choices)
    moved = x - limits
    again = replace(limits, x, limits + _NUDGE * moved)
    jumps = abs(again - limits) > _NUDGE / 2 * abs(moved)
    jumps &= abs(moved) > _NOTICEABLE * (abs(x) + abs(limits))
    numbers = [np.where(jumps[i], i + 1, 0) for i, root in enumerate(roots) if root in suspects]
    return traced(np.max(traced([0, *numbers])))


def jump_message(system: System, number: int) -> str:
    """Return the words for the state that `jumping_state` has found."""
    return (
        f"`v.limit` makes {system.state_names[number - 1]} jump, but it is meant for keeping a "
        "state inside a set, and the time of the jump is not located. Use `v.when` for a reset."
    )

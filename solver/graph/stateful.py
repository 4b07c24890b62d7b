"""Compiled models with a state of their own, which must be told of steps and of a run's end."""

from collections.abc import Iterable

from seekblocks.solver.graph.calls import Routine, callees
from seekblocks.solver.graph.native import NativeRoutine
from seekblocks.solver.graph.nodes import Node, in_order
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import Expr, as_expr, flat


class StatefulRoutine(NativeRoutine):
    """A routine of a model that keeps an instance for each run. A held state names the instance.

    Attributes
    ----------
    after_step
        What to call after each accepted step, with the same arguments, if this routine is part of
        an event's condition.
    """

    after_step: Routine | None = None

    def release(self, held: Floats) -> None:
        """Free the instances that the `held` states of a finished run name."""


def completions(conditions: Expr) -> Expr:
    """Return the values of the calls that tell the models in `conditions` of an accepted step."""
    calls = (node for node in in_order(flat(conditions)) if node.op == "call")
    told = (
        call.data.after_step(as_expr(list(call.args)))
        for call in calls
        if isinstance(call.data, StatefulRoutine) and call.data.after_step
    )
    return as_expr(flat(*told))


def stateful_routines(roots: Iterable[Node]) -> list[StatefulRoutine]:
    """List the routines of such models that `roots` call."""
    return [callee for callee in callees(roots) if isinstance(callee, StatefulRoutine)]

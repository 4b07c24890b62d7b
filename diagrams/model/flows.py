"""Checking that a block's exact flow solves its equations."""

from collections.abc import Mapping

import numpy as np

from seekblocks.blocks.parameters import Value
from seekblocks.solver.graph.calls import black_boxes
from seekblocks.solver.graph.derivatives import jacobian
from seekblocks.solver.graph.evaluation import bind, evaluate
from seekblocks.solver.graph.nodes import Node
from seekblocks.solver.graph.tracer import Expr, flat, traced

# The slope is taken this long after the start, as a flow may have a corner at dt = 0.
_MOMENT = 1e-12


def solves(
    states: Mapping[str, Expr],
    rates: Mapping[str, Expr],
    limits: Mapping[str, Expr],
    flows: Mapping[str, Expr],
    t: Expr,
    dt: Expr,
    inputs: list[Node],
    start: Mapping[Node, Value],
) -> bool:
    """Tell whether the slopes of `flows` are the `rates`, near the values at the `start`.

    The start itself is often at rest. Python functions are not called at the made-up point, so a
    block that has any is not checked.
    """
    x, rate, flow = (
        traced(flat(*(part[name] for name in flows))) for part in (states, rates, flows)
    )
    if black_boxes(flat(rate, flow, *limits.values())):
        return True
    known, rng = dict(start), np.random.default_rng(0)
    for node in flat(x, t) + inputs:
        known[node] += 0.1 * rng.uniform(0.5, 1) * (abs(known[node]) or 1)
    known |= bind(*((states[name], evaluate(limit, known)) for name, limit in limits.items()))
    known |= bind((dt, _MOMENT))
    slope = evaluate(jacobian(flow, dt), known)
    wanted = evaluate(rate, known | bind((x, evaluate(flow, known))))
    size = np.max(np.abs(wanted), where=np.isfinite(wanted), initial=0)
    with np.errstate(invalid="ignore"):
        return not np.any(abs(slope - wanted) > 1e-4 * abs(wanted) + 1e-8 * (size + 1))

"""A step by an explicit Runge-Kutta pair."""

import functools

import numpy as np

from seekblocks.solver.graph.tracer import Expr
from seekblocks.solver.methods.adaptive import Attempt, Pair
from seekblocks.solver.methods.driver import Driver
from seekblocks.solver.methods.interpolants import Interpolant
from seekblocks.solver.methods.status import Status
from seekblocks.solver.methods.tableaus import Tableau, combine


@functools.cache
def explicit(tableau: Tableau) -> Pair:
    """Return the adaptive method of a tableau."""
    attempt = functools.partial(_attempt, tableau)
    inner = min(tableau.nodes, key=lambda node: abs(node - 0.5))
    return Pair(attempt, tableau.order, inner, Status.STIFF, tableau.citation)


def _attempt(tableau: Tableau, d: Driver, h: Expr, rates: Expr) -> Attempt:
    stages, points = [rates], []
    for node, weights in zip(tableau.nodes, tableau.weights, strict=True):
        unlimited = d.x + h * combine(weights, stages)
        points.append(d.limited(h, unlimited) if weights is tableau.weights[-1] else unlimited)
        stages.append(d.rates(node * h, points[-1]))
    states = Interpolant.hermite(d.x, points[-1], h, (rates, stages[-1]))
    if tableau.dense:
        states = states.with_quartic(h * combine(tableau.dense, stages))
    errors = [h * combine(w, stages) for w in (tableau.error, tableau.rough_error) if w]
    # The last two stages are at the same time, so their differences show the fastest decay.
    spread = np.sum((stages[-1] - stages[-2]) ** 2) / np.sum((points[-1] - points[-2]) ** 2)
    return Attempt(states, unlimited, stages[-1], h * np.sqrt(spread), *errors)

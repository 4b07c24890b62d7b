"""The slopes of a routine by central differences, where it is known which of them are zero."""

from collections.abc import Sequence

import numpy as np

from seekblocks.solver.graph.calls import Routine
from seekblocks.solver.graph.derivatives import difference_step
from seekblocks.solver.graph.nodes import ZERO
from seekblocks.solver.graph.tracer import Expr, flat, traced


def sparse_tangents(
    routine: Routine, args: Expr, directions: Expr, reach: Sequence[set[int]]
) -> Expr:
    """Return `Routine.tangents`, given the values that each argument can `reach`.

    Arguments that reach no value in common are moved together, so a chain of any length takes
    three pairs of calls.
    """
    moves = [{j: traced(x) for j, x in enumerate(flat(row)) if x is not ZERO} for row in directions]
    groups: list[tuple[list[int], set[int]]] = []
    for k in (k for k, move in enumerate(moves) if move and reach[k]):
        group = next((group for group in groups if group[1].isdisjoint(reach[k])), None)
        if group is None:
            groups.append(group := ([], set()))
        group[0].append(k)
        group[1].update(reach[k])
    slopes = traced(np.zeros((routine.size, directions.shape[1])))
    for members, _ in groups:
        steps = traced(np.zeros(len(args)))
        steps[members] = difference_step(args[members])
        change = routine(args + steps) - routine(args - steps)
        for k in members:
            for i in reach[k]:
                for j, move in moves[k].items():
                    slopes[i, j] = slopes[i, j] + change[i] / (2 * steps[k]) * move
    return slopes

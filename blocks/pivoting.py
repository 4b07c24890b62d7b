"""The small quadratic program of a safety filter, by Murty's principal pivoting."""

import functools

import numpy as np

from seekblocks.blocks.parameters import Value
from seekblocks.solver.graph.calls import Routine
from seekblocks.solver.graph.program import Program
from seekblocks.solver.graph.tracer import Expr, Tracer, traced

# Pivots for each constraint: at most, and where they must be written out. About one is needed.
_MOST_PIVOTS, _WRITTEN_OUT = 100, 3


def multipliers(gram: Value, excess: Value) -> Value:
    """Return the lam >= 0 that minimises lam' gram lam / 2 - excess' lam.

    `gram` must be positive definite. The method is then certain to end, but its pivots are
    limited, so check that gram lam >= excess.
    """
    table = np.column_stack([gram, -excess])
    if isinstance(table, Tracer):
        return _routine(len(excess))(table)
    active = np.zeros(len(excess))
    for _ in range(_MOST_PIVOTS * len(excess)):
        if not np.any(table[:, -1] < 0):
            break
        table, active = _pivot(table, active)
    return _solution(table, active)


class _Pivoting(Routine):
    """`multipliers` as compiled code. Its arguments are the rows of the table."""

    def __init__(self, count: int) -> None:
        p = Program()
        table, active = p.variable("table", (count, count + 1)), p.variable("active", count)
        pivots, result = p.variable("pivots"), p.variable("multipliers", count)
        p.assign((active, 0), (pivots, 0))
        with p.loop(np.any(table[:, -1] < 0) & (pivots < _MOST_PIVOTS * count)):
            p.assign(
                *zip((table, active), _pivot(table, active), strict=True), (pivots, pivots + 1)
            )
        p.assign((result, _solution(table, active)))
        super().__init__(p, table, result, "multipliers")

    def expanded(self, args: Expr) -> Expr:
        """Return its values as plain expressions, for a language that has no loops."""
        table, active = args.reshape(self.size, -1), np.zeros(self.size)
        for _ in range(_WRITTEN_OUT * self.size):
            table, active = _pivot(table, active)
        return traced(_solution(table, active))


_routine = functools.lru_cache(maxsize=32)(_Pivoting)


def _pivot(table: Value, active: Value) -> tuple[Value, Value]:
    """Swap the first negative unknown for its complement, if there is one.

    Row i gives the multiplier of constraint i if that is `active`, and else its slack, in terms of
    the complements, which are 0. So the last column holds the unknowns' present values.
    """
    negative = np.where(table[:, -1] < 0, 1.0, 0.0)
    chosen = negative * (np.cumsum(negative) == 1)
    across = np.append(chosen, 0.0)
    row, column = chosen @ table, table @ across
    pivot = row @ across + (1 - np.sum(chosen))
    # This is the usual exchange of a row and a column, as one outer product.
    change = np.outer(column + chosen, row - across) / pivot
    return table - change, active + chosen * (1 - 2 * active)


def _solution(table: Value, active: Value) -> Value:
    return active * np.maximum(table[:, -1], 0)

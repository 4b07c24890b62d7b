"""`numpy.linalg`, on tracers."""

import functools
from collections.abc import Container
from typing import Any

import numpy as np

from seekblocks.solver.graph.arrays import implements
from seekblocks.solver.graph.calls import Routine
from seekblocks.solver.graph.nodes import Node, in_order
from seekblocks.solver.graph.program import Array, Program
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import Expr, flat, refuse, traced

# Up to this size, closed forms are shorter than elimination with pivoting.
_CLOSED_FORM = 3

# Up to this size, elimination is written out in full.
_WRITTEN_OUT = 5


class Solve(Routine):
    """Gauss-Jordan elimination with partial pivoting, for A X = B.

    Its arguments are the rows of A and B side by side. Its values are the rows of X, which has
    `order` rows and `columns` columns, and then the determinant of A.
    """

    def __init__(self, order: int, columns: int) -> None:
        self.order, self.columns = order, columns
        # Rows start on cache lines, and columns that are done are left out, 8 or more at a time.
        p, width, stride = Program(), order + columns, -(-(order + columns) // 8) * 8
        both, scaled = p.variable("matrix", (order, stride)), p.variable("pivot_row", width)
        scalars = [p.variable(name) for name in ("determinant", "pivot", "largest", "factor")]
        p.assign((scalars[0], 1))
        for first in range(0, order, part := 8 * -(-order // 32)):
            with p.count(first, min(first + part, order)) as k:
                self._clear_column(p, p.array(both), p.array(scaled), scalars, k, first)
        super().__init__(p, both[:, :width], np.append(both[:, order:width], scalars[0]), "solve")

    def _clear_column(
        self, p: Program, m: Array, row: Array, scalars: list[Expr], k: Expr, first: int
    ) -> None:
        """Add the statements that eliminate with column `k`, in the columns from `first` on."""
        determinant, pivot, largest, factor = scalars
        n, stride, count = self.order, len(m.entries) // self.order, len(row.entries) - first
        p.assign((pivot, k), (largest, m[k * stride + k]))
        with p.count(k + 1, n) as i, p.when(abs(m[i * stride + k]) > abs(largest)):
            p.assign((pivot, i), (largest, m[i * stride + k]))
        product = determinant * np.where(pivot == k, largest, -largest)
        p.assign((determinant, np.where(determinant == 0, 0, product)), (factor, 1 / largest))
        p.fill(row, 0, count, lambda j: m[pivot * stride + first + j] * factor)
        with p.when(pivot != k):
            p.fill(m, pivot * stride + first, count, lambda j: m[k * stride + first + j])
        # The determinant alone does not need the rows above.
        with p.count(0 if self.columns else k + 1, n) as i:
            start = i * stride + first
            p.assign((factor, m[i * stride + k]))
            p.fill(m, start, count, lambda j: m[start + j] - factor * row[j])
        p.fill(m, k * stride + first, count, lambda j: row[j])

    def expanded(self, args: Expr) -> Expr:
        """Return its values as plain expressions, for a language that has no loops."""
        return np.append(*_eliminate(args.reshape(self.order, -1)))

    def on_numbers(self, args: Floats) -> Floats:
        n, points = self.order, args.shape[1:]
        both = args.reshape(n, n + self.columns, -1).transpose(2, 0, 1)
        sign, size = np.linalg.slogdet(both[..., :n])
        is_regular = np.isfinite(size)[:, None, None]
        x = np.linalg.solve(np.where(is_regular, both[..., :n], np.eye(n)), both[..., n:])
        x = np.where(is_regular, x, np.nan).reshape(len(both), -1)
        return np.column_stack([x, sign * np.exp(size)]).T.reshape(-1, *points)

    def tangents(self, args: Expr, values: Expr, directions: Expr) -> Expr:
        n, x = self.order, values[:-1].reshape(self.order, self.columns)
        inverse = np.linalg.inv(args.reshape(n, -1)[:, :n])
        slopes = []
        for direction in directions.T:
            a, b = np.reshape(direction, (n, -1))[:, :n], np.reshape(direction, (n, -1))[:, n:]
            slopes.append(np.append(inverse @ (b - a @ x), values[-1] * np.sum(inverse.T * a)))
        return traced(slopes).T


_solver = functools.lru_cache(maxsize=32)(Solve)


@implements(np.linalg.norm)
def _norm(x: Expr, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Expr:
    if ord is not None and axis is None and x.ndim == 2 and ord != "fro":
        refuse("it takes a matrix norm")
    if (ord not in (None, "fro") and not ord > 0) or isinstance(axis, tuple):
        refuse(f"it takes a norm of order {ord}, or along several axes")
    if x.size == 1 or ord == np.inf:
        return traced(np.max(np.abs(x), axis, keepdims=keepdims))
    if ord in (None, 2, "fro"):
        return traced(np.sqrt(np.sum(x * x, axis, keepdims=keepdims)))
    return traced(np.sum(np.abs(x) ** ord, axis, keepdims=keepdims) ** (1 / ord))


@implements(np.linalg.det)
def _det(a: Expr) -> Expr:
    n = _order(a)
    if n <= _CLOSED_FORM:
        return traced(sum(a[0, j] * _cofactor(a, 0, j) for j in range(n)))
    if _is_large(a):
        return traced(_solver(n, 0)(a)[-1])
    return _eliminate(a)[1]


@implements(np.linalg.inv)
def _inv(a: Expr) -> Expr:
    n = _order(a)
    if n <= _CLOSED_FORM:
        adjugate = traced([[_cofactor(a, j, i) for j in range(n)] for i in range(n)])
        return traced(adjugate * (1 / _det(a)))
    return traced(_solve(a, np.eye(n)))


@implements(np.linalg.solve)
def _solve(a: Expr, b: Expr) -> Expr:
    a, b = traced(a), traced(b)
    n = _order(a)
    if n <= 2:
        return traced(_inv(a) @ b)
    both = np.column_stack([a, b])
    if _is_large(a):
        return _solver(n, both.shape[1] - n)(both)[:-1].reshape(b.shape)
    return _eliminate(both)[0].reshape(b.shape)


def _is_large(a: Expr) -> bool:
    """Tell whether a matrix is for `Solve`. With mostly fixed entries, much can be folded."""
    return len(a) > _WRITTEN_OUT and sum(not node.is_constant for node in flat(a)) > 2 * len(a)


def _eliminate(both: Expr) -> tuple[Expr, Expr]:
    """Return the solution X of A X = B and the determinant of A, from A and B side by side."""
    rows, sign = _triangulate(both)
    solution: list[Expr] = []
    for i, row in enumerate(reversed(rows)):
        known = sum(row[1 + j] * value for j, value in enumerate(solution))
        solution.insert(0, (row[1 + i :] - known) * (1 / row[0]))
    return traced(solution), sign * np.prod([row[0] for row in rows])


def _order(a: Expr) -> int:
    if a.ndim != 2 or a.shape[0] != a.shape[1]:
        refuse("it needs a single square matrix")
    return len(a)


def _cofactor(a: Expr, i: int, j: int) -> Expr:
    minor = np.delete(np.delete(a, i, 0), j, 1)
    return traced((-1) ** (i + j) * (_det(minor) if minor.size else 1))


def _triangulate(matrix: Expr) -> tuple[list[Expr], Expr]:
    """Eliminate with partial pivoting. Return each row from its pivot on, and the swaps' sign."""
    rows, done, sign = list(matrix), [], traced(1.0)
    while rows:
        pivot, *rows = rows
        for i, row in enumerate(rows):
            # `without_pivoting` knows this comparison by its two minus signs.
            swap = -abs(row[0]) < -abs(pivot[0])
            pivot, rows[i] = np.where(swap, row, pivot), np.where(swap, pivot, row)
            sign = np.where(swap, -sign, sign)
        rows = [row[1:] - row[0] * (1 / pivot[0]) * pivot[1:] for row in rows]
        done.append(pivot)
    return done, sign


def without_pivoting(roots: list[Node], among: Container[Node]) -> list[Node]:
    """List the nodes under `roots` that are `among` the given ones, and do not only pick a pivot.

    An elimination has many such comparisons, and its result is the same on both sides of each.
    """
    tests = dict.fromkeys(filter(_picks_a_pivot, in_order(roots)))
    return [node for node in in_order(roots, tests) if node in among]


def _picks_a_pivot(node: Node) -> bool:
    return node.op == "lt" and all(a.op == "neg" and a.args[0].op == "fabs" for a in node.args)

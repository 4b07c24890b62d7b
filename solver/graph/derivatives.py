"""Derivatives of expressions: exact, except through black boxes, which are differenced."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from seekblocks.solver.graph.calls import Routine
from seekblocks.solver.graph.nodes import ONE, ZERO, Node, apply, in_order, special
from seekblocks.solver.graph.tracer import (
    Expr,
    Operand,
    Tracer,
    Values,
    as_expr,
    flat,
    nodes_of,
    traced,
)

Row = dict[int, Node]

Pattern = tuple[list[int], list[int]]
"""The row and the column of each entry, as an index into a matrix."""

# The cube root of the rounding error, which is the best step for a central difference.
_STEP = 6e-6

# A callee may iterate to a tolerance of its own. It is trusted to this many roundings.
_CALL_ERROR = 1e4

# Each operation's partial derivatives, from its value y and its arguments.
_PARTIALS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda y, a, b: (1, 1),
    "sub": lambda y, a, b: (1, -1),
    "mul": lambda y, a, b: (b, a),
    "div": lambda y, a, b: (1 / b, -y / b),
    "neg": lambda y, a: (-1,),
    "mod": lambda y, a, b: (1, -(a // b)),
    "pow": lambda y, a, b: (b * a ** (b - 1), np.where(y == 0, 0, y * np.log(a))),
    "sqrt": lambda y, a: (0.5 / y,),
    "cbrt": lambda y, a: (1 / (3 * y * y),),
    "fabs": lambda y, a: (np.sign(a),),
    "exp": lambda y, a: (y,),
    "expm1": lambda y, a: (y + 1,),
    "log": lambda y, a: (1 / a,),
    "log1p": lambda y, a: (1 / (1 + a),),
    "log2": lambda y, a: (1 / (a * np.log(2)),),
    "log10": lambda y, a: (1 / (a * np.log(10)),),
    "sin": lambda y, a: (np.cos(a),),
    "cos": lambda y, a: (-np.sin(a),),
    "tan": lambda y, a: (1 + y * y,),
    "asin": lambda y, a: ((1 - a * a) ** -0.5,),
    "acos": lambda y, a: (-((1 - a * a) ** -0.5),),
    "atan": lambda y, a: (1 / (1 + a * a),),
    "atan2": lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    "sinh": lambda y, a: (np.cosh(a),),
    "cosh": lambda y, a: (np.sinh(a),),
    "tanh": lambda y, a: (1 - y * y,),
    "asinh": lambda y, a: ((a * a + 1) ** -0.5,),
    "acosh": lambda y, a: ((a * a - 1) ** -0.5,),
    "atanh": lambda y, a: (1 / (1 - a * a),),
    "erf": lambda y, a: (2 / np.sqrt(np.pi) * np.exp(-a * a),),
}

# Operations whose slope is infinite at 0. An argument that does not move there contributes
# nothing, as in |z| * z at z = 0, where the product of the two slopes would be NaN.
_STEEP = frozenset({"sqrt", "cbrt", "pow"})


def sparse_jacobian(values: Values, variables: Values) -> list[Row]:
    """Return, for each entry of `values`, its nonzero derivatives by the entries of `variables`."""
    rows: dict[Node, Row] = {node: {i: ONE} for i, node in enumerate(flat(variables))}
    roots = flat(values)
    calls: dict[Node, list[Row] | None] = {}
    for node in in_order(roots, dict(rows)):
        if node.op == "call" and isinstance(node.data, Routine):
            calls[node] = _through_routine(node, rows)
        known = calls.get(node.args[0]) if node.op == "item" else None
        rows[node] = known[node.data] if known else _row(node, rows)
    return [rows[root] for root in roots]


def sparse_entries(rows: list[Row]) -> tuple[Pattern, list[Node]]:
    """Return where the entries of a sparse Jacobian are, and the entries in that order."""
    pattern = [i for i, row in enumerate(rows) for _ in row], [j for row in rows for j in row]
    return pattern, [slope for row in rows for slope in row.values()]


def jacobian(values: Values, variables: Values) -> Expr:
    """Return the derivatives of `values` by `variables`, with the shapes of the two joined."""
    rows = sparse_jacobian(values, variables)
    matrix = np.full((len(rows), len(flat(variables))), ZERO, dtype=object)
    for i, row in enumerate(rows):
        matrix[i, list(row)] = list(row.values())
    return as_expr(matrix.reshape(nodes_of(values).shape + nodes_of(variables).shape))


def finite_slopes(slopes: Operand | Tracer) -> Expr:
    """Return `slopes` with 0 for those that are not finite, as a fixed-time law's is at zero."""
    return np.where(np.isfinite(slopes), slopes, 0.0)


def difference_step(at: Expr) -> Expr:
    """Return the step for a central difference at the values `at`."""
    return traced(_STEP * np.maximum(abs(at), 1))


def rounding_errors(values: Expr, errors: Mapping[Node, Node]) -> Expr:
    """Bound how far rounding moves `values`, in units of the machine's precision.

    `errors` are those of the symbols that have any, in the same units.
    """
    found = dict(errors)
    for node in in_order(flat(values), errors):
        args = [as_expr(found[arg]) for arg in node.args]
        error: Any = abs(Tracer(node) + 0.0) if args and node.op != "call" else 0.0
        if node.op in ("where", "min", "max"):
            error = np.where(Tracer(_choice(node)), *args[-2:])
        elif node.op in _PARTIALS:
            partials = _PARTIALS[node.op](Tracer(node), *map(Tracer, node.args))
            for partial, arg in zip(map(traced, partials), args, strict=True):
                term = abs(partial) * arg
                error = error + (finite_slopes(term) if node.op in _STEEP else term)
        elif node.op == "item":
            error = error * _CALL_ERROR
            for k, given in enumerate(node.args[0].args):
                if found[given] is not ZERO:
                    error = error + abs(as_expr(_difference(node, k))) * as_expr(found[given])
        (found[node],) = flat(error)
    return traced([found[node] for node in flat(values)])


def _choice(node: Node) -> Node:
    """Return the condition under which a ``where``, ``min`` or ``max`` takes its first value."""
    a, b = node.args[-2:]
    return node.args[0] if node.op == "where" else apply("le", *((a, b), (b, a))[node.op == "max"])


def _row(node: Node, rows: dict[Node, Row]) -> Row:
    args = node.args[0].args if node.op == "item" else node.args
    if not any(rows[arg] for arg in args):
        return {}
    if node.op in ("where", "min", "max"):
        (*_, a, b), condition = args, _choice(node)
        return {
            i: apply("where", condition, rows[a].get(i, ZERO), rows[b].get(i, ZERO))
            for i in {**rows[a], **rows[b]}
        }
    if node.op == "item":
        partials = [_difference(node, k) if rows[arg] else ZERO for k, arg in enumerate(args)]
    elif node.op in _PARTIALS:
        partials = flat(*_PARTIALS[node.op](Tracer(node), *map(Tracer, args)))
    else:
        return {}
    row: Row = {}
    for partial, arg in zip(partials, args, strict=True):
        for i, slope in rows[arg].items():
            term = apply("mul", partial, slope)
            if node.op in _STEEP:
                term = apply("where", apply("eq", slope, ZERO), ZERO, term)
            row[i] = apply("add", row.get(i, ZERO), term)
    return {i: slope for i, slope in row.items() if slope is not ZERO}


def _through_routine(call: Node, rows: dict[Node, Row]) -> list[Row] | None:
    """Return the derivatives of all values of a call, if the routine has a rule for them."""
    columns = sorted({i for arg in call.args for i in rows[arg]})
    if not columns:
        return None
    args = as_expr(list(call.args))
    directions = traced([[rows[arg].get(i, ZERO) for i in columns] for arg in call.args])
    slopes = call.data.tangents(args, call.data(args), directions)
    if slopes is None:
        return None
    return [
        {i: s for i, s in zip(columns, flat(row), strict=True) if s is not ZERO} for row in slopes
    ]


def _difference(item: Node, k: int) -> Node:
    """Return the central difference of one value of a call, by its argument `k`."""
    (call,) = item.args
    at = as_expr(call.args[k])
    step = difference_step(at)

    def shifted(argument: Expr) -> Expr:
        args = (*call.args[:k], *flat(argument), *call.args[k + 1 :])
        return as_expr(special("item", [special("call", args, call.data)], item.data))

    return flat((shifted(at + step) - shifted(at - step)) / (2 * step))[0]

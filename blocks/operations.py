"""What a formula given as text may compute with.

Every value is a float or an array of floats. Truth is 1.0 or 0.0, so that comparisons add up as
numbers do, where NumPy would take the sum of two truth values for their `or`.
"""

import ast
import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from seekblocks.blocks.parameters import Value
from seekblocks.solver.graph.tracer import Tracer

Operation = Callable[..., Value]


def as_floats(value: Value) -> Value:
    """Return real numbers as floats, and whatever stands in for them as it is."""
    if isinstance(value, list | tuple):
        return stack(*map(as_floats, value))
    real = isinstance(value, int | float | np.generic | np.ndarray) and not isinstance(
        value, Tracer
    )
    return np.asarray(value, dtype=float) if real else value


def shape(value: Value) -> tuple[int, ...]:
    """Return the shape of `value`, without asking a signal that is not known yet for its own."""
    return value.shape if isinstance(value, np.ndarray | Tracer) else ()


def cost(operation: Operation, args: Sequence[Value]) -> int:
    """Return about how many operations on single numbers `operation` would take."""
    shapes = [shape(arg) for arg in args]
    if not any(shapes):
        return len(args) if operation is stack else 1
    if operation is stack:
        return sum(map(math.prod, shapes))
    if operation in (np.matmul, np.dot):
        return math.prod(shapes[0]) * math.prod(shapes[1][1:] if shapes[0] else shapes[1])
    if isinstance(operation, _Selection):
        return 1
    return math.prod(np.broadcast_shapes(*set(shapes))) * max(len(args) - 1, 1)


def stack(*entries: Value) -> Value:
    """Return ``[a, b, ...]``, a vector of numbers or a matrix of rows."""
    if any(len(shape(entry)) > 1 for entry in entries):
        raise ValueError("an array has at most two axes")
    return np.stack(entries)


def where(condition: Value, a: Value, b: Value) -> Value:
    """Return `a` where `condition` is not zero, and `b` elsewhere."""
    return np.where(condition != 0, a, b)


def comparison(tests: Sequence[Operation]) -> Operation:
    """Return the operation of a chain of comparisons, such as ``0 < u <= 1``."""

    def compare(*args: Value) -> Value:
        links = (test(a, b) for test, a, b in zip(tests, args, args[1:], strict=False))
        return _truth(functools.reduce(np.logical_and, links))

    return compare


class _Selection:
    def __init__(self, index: tuple[int | slice, ...]) -> None:
        self._index = index

    def __call__(self, value: Value) -> Value:
        part = value[self._index]
        if 0 in shape(part):
            raise IndexError("a slice is empty")
        return part


def selection(index: tuple[int | slice, ...]) -> Operation:
    """Return the operation that picks the entries at `index`."""
    return _Selection(index)


def _truth(test: Value) -> Value:
    return np.where(test, 1.0, 0.0)


def _logic(combine: Operation) -> Operation:
    return lambda *args: _truth(functools.reduce(combine, (arg != 0 for arg in args)))


def _extreme(of_entries: Operation, of_pair: Operation) -> Operation:
    return lambda *args: functools.reduce(of_pair, args) if args[1:] else of_entries(args[0])


CONSTANTS = {"pi": math.pi, "e": math.e}

OPERATORS: dict[type[ast.AST], Operation] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.remainder,
    ast.Pow: np.power,
    ast.MatMult: np.matmul,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.And: _logic(np.logical_and),
    ast.Or: _logic(np.logical_or),
    ast.Not: lambda value: _truth(value == 0),
}

_OF_ONE = (
    "abs sign sqrt exp expm1 log log1p log2 log10 floor ceil sin cos tan sinh cosh tanh "
    "arcsin arccos arctan arcsinh arccosh arctanh sum prod mean"
)

FUNCTIONS: dict[str, tuple[Operation, int | None]] = {
    **{name: (getattr(np, name), 1) for name in _OF_ONE.split()},
    **{name: (getattr(np, name), 2) for name in ("arctan2", "hypot", "dot")},
    "norm": (np.linalg.norm, 1),
    "min": (_extreme(np.min, np.minimum), None),
    "max": (_extreme(np.max, np.maximum), None),
    "clip": (np.clip, 3),
    "where": (where, 3),
}
"""Each function by name, with its number of arguments, or None for any number."""

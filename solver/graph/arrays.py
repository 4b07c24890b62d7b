"""NumPy's array functions, on tracers."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from seekblocks.solver.graph.nodes import MOST_NODES, ZERO, Node, apply, constant, expect
from seekblocks.solver.graph.tables import Table
from seekblocks.solver.graph.tracer import (
    FUNCTIONS,
    Nodes,
    Tracer,
    each,
    is_truth,
    load,
    nodes_of,
    of_one_type,
    refuse,
    traced,
)

# Up to this many entries are reduced one after another.
_CHAIN = 24


def implements(*functions: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Register the decorated function as what stands in for `functions`."""

    def register(implementation: Callable[..., Any]) -> Callable[..., Any]:
        FUNCTIONS.update(dict.fromkeys(functions, implementation))
        return implementation

    return register


def _rearranged(function: Callable[..., Any], first: Any, *args: Any, **options: Any) -> Any:
    """Run a function that only moves entries about, or pads them with zeros."""
    nodes = nodes_of(first)
    result = function(nodes, *args, **options)
    # A view stays one, so that writing to it changes the original.
    is_view = type(result) is np.ndarray and np.may_share_memory(result, nodes)
    return Tracer(result) if is_view else traced(result)


def _joined(function: Callable[..., Any], parts: Any, *args: Any, **options: Any) -> Any:
    return of_one_type(function([nodes_of(part) for part in parts], *args, **options))


def _on_objects(function: Callable[..., Any], *args: Any, **options: Any) -> Any:
    """Run a function that needs only + and * of its entries, on arrays of scalar tracers."""
    scalars = np.frompyfunc(Tracer, 1, 1)
    arrays = (scalars(arg.nodes) if isinstance(arg, Tracer) else arg for arg in args)
    return traced(function(*arrays, **options))


def _reduced(op: str, empty: Any, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    if is_truth(a):
        op = {"min": "and", "max": "or"}.get(op, op)
    combine: Any = np.frompyfunc(functools.partial(apply, op), 2, 1, identity=None)
    start = {} if empty is None else {"initial": constant(empty)}
    nodes = nodes_of(a)
    if axis is None and nodes.size > _CHAIN:
        nodes = nodes.reshape(*[1] * (nodes.ndim - 1), -1)
    with np.errstate(all="ignore"):
        # Halves are combined entry by entry, which a loop can do, and which rounds less.
        while axis is None and nodes.size > _CHAIN:
            half = nodes.size // 2
            pairs = combine(nodes[..., :half], nodes[..., half : 2 * half])
            nodes = np.concatenate([pairs, nodes[..., 2 * half :]], axis=-1)
        return Tracer(combine.reduce(nodes, axis=axis, keepdims=keepdims, **start))


_REARRANGING = (
    "atleast_1d atleast_2d broadcast_to copy delete diag diagonal expand_dims flip moveaxis ravel "
    "repeat reshape roll squeeze swapaxes tile transpose tril triu"
)
for _wrapper, _names in (
    (_rearranged, _REARRANGING),
    (_joined, "column_stack concatenate hstack stack vstack"),
    (_on_objects, "cross einsum inner kron tensordot"),
):
    for _function in (getattr(np, name) for name in _names.split()):
        FUNCTIONS[_function] = functools.partial(_wrapper, _function)

_SHORT: dict[Any, Callable[..., Any]] = {
    np.sum: functools.partial(_reduced, "add", 0.0),
    np.prod: functools.partial(_reduced, "mul", 1.0),
    np.all: functools.partial(_reduced, "and", True),
    np.any: functools.partial(_reduced, "or", False),
    **dict.fromkeys((np.min, np.amin), functools.partial(_reduced, "min", None)),
    **dict.fromkeys((np.max, np.amax), functools.partial(_reduced, "max", None)),
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
    np.size: lambda a, axis=None: np.size(a.nodes, axis),
    np.real: lambda a: a,
    np.where: lambda condition, a, b: each("where", condition, a, b),
    np.outer: lambda a, b: np.ravel(traced(a))[:, None] * np.ravel(traced(b)),
    np.trace: lambda a: np.sum(np.diagonal(a), axis=-1),
    np.append: lambda a, b: np.concatenate([np.ravel(traced(a)), np.ravel(traced(b))]),
    np.ones_like: lambda a, dtype=None: np.full_like(a, 1.0, dtype),
    np.zeros_like: lambda a, dtype=None: np.full_like(a, 0.0, dtype),
    np.empty_like: lambda a, dtype=None: np.full_like(a, 0.0, dtype),
    np.broadcast_arrays: lambda *a: tuple(map(Tracer, np.broadcast_arrays(*map(nodes_of, a)))),
    np.var: lambda a: np.mean((a - np.mean(a)) ** 2),
    np.std: lambda a: np.sqrt(np.var(a)),
    np.average: lambda a, weights=None: np.mean(a) if weights is None else _weighted(a, weights),
    np.isclose: lambda a, b, rtol=1e-5, atol=1e-8: _is_close(traced(a), traced(b), rtol, atol),
    np.allclose: lambda *args, **options: np.all(np.isclose(*args, **options)),
    np.argmin: lambda a: np.argmax(-a),
    np.diff: lambda a: (np.not_equal if is_truth(a) else np.subtract)(a[..., 1:], a[..., :-1]),
    np.round: lambda a, decimals=0: np.rint(a * 10.0**decimals) / 10.0**decimals,
    np.sinc: lambda x: np.where(x == 0, 1.0, np.sin(np.pi * x) / (np.pi * x)),
}
FUNCTIONS.update(_SHORT)


def _weighted(a: Any, weights: Any) -> Any:
    return np.sum(traced(a) * weights) / np.sum(traced(weights))


def _is_close(a: Any, b: Any, rtol: float, atol: float) -> Any:
    return (abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b) | (a == b)


@implements(np.full_like)
def _full_like(a: Any, fill_value: Any, dtype: Any = None) -> Any:
    is_truth = dtype is None and any(node.is_test for node in a.nodes.flat)
    if is_truth or np.dtype(dtype) != float:
        return np.full(a.shape, fill_value, bool if is_truth else dtype)
    return Tracer(np.broadcast_to(nodes_of(traced(fill_value) + 0.0), a.shape).copy())


@implements(np.select)
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = each("where", condition, choice, default)
    return default


@implements(np.piecewise)
def _piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **options: Any) -> Any:
    conditions = condlist if isinstance(condlist, list | tuple) else [condlist]
    if x.size > 1 and any(map(callable, funclist)):
        refuse("it applies functions to parts of an array, which np.where does not need")
    pieces = [f(np.ravel(x), *args, **options) if callable(f) else f for f in funclist]
    default = pieces.pop() if len(pieces) > len(conditions) else 0.0
    return np.reshape(_select(conditions[::-1], pieces[::-1], default) + 0.0, x.shape)


@implements(np.argmax)
def _argmax(a: Any) -> Any:
    a = np.ravel(a)
    return _select(list((a == np.max(a)) | np.isnan(a)), range(a.size))


@implements(np.mean)
def _mean(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    total = np.sum(a, axis, keepdims=keepdims)
    return total / (a.size // total.size)


@implements(np.cumsum)
def _cumsum(a: Any, axis: int | None = None) -> Any:
    return np.add.accumulate(np.ravel(a) + 0.0) if axis is None else refuse("it sums along an axis")


@implements(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    lower, upper = min if a_min is None else a_min, max if a_max is None else a_max
    a = a if lower is None else np.maximum(a, lower)
    return a if upper is None else np.minimum(a, upper)


@implements(np.polyval)
def _polyval(coefficients: Any, x: Any) -> Any:
    return functools.reduce(lambda total, c: total * x + c, coefficients, np.zeros(np.shape(x)))


@implements(np.matmul)
def _matmul(a: Any, b: Any) -> Any:
    left, right = nodes_of(a), nodes_of(b)
    if left.ndim > 2 or right.ndim > 2:
        return _on_objects(np.matmul, traced(a), traced(b))
    if not left.ndim or not right.ndim or left.shape[-1] != len(right):
        raise ValueError(f"matrices of shapes {left.shape} and {right.shape} cannot be multiplied")
    columns = np.atleast_2d(right.T)
    if 2 * left.size * len(columns) > MOST_NODES:
        expect(2 * _products(np.atleast_2d(left), columns))
    sums = [_dot_product(row, column) for row in np.atleast_2d(left) for column in columns]
    product = Tracer(sums).reshape(left.shape[:-1] + right.shape[1:])
    return product != 0 if left.size and is_truth(left) and is_truth(right) else product


def _products(rows: Nodes, columns: Nodes) -> int:
    """Count the different terms of a matrix product that are not constant."""
    count = 0
    for factors in zip(rows.T.tolist(), columns.T.tolist(), strict=True):
        a, b = (set(side) - {ZERO} for side in factors)
        fixed = [sum(node.op == "constant" for node in side) for side in (a, b)]
        count += len(a) * len(b) - fixed[0] * fixed[1]
    return count


def _dot_product(a: Any, b: Any) -> Node:
    total = ZERO
    for x, y in zip(a, b, strict=True):
        if x is not ZERO and y is not ZERO:
            total = apply("add", total, apply("mul", x, y))
    return total


@implements(np.dot)
def _dot(a: Any, b: Any) -> Any:
    a, b = traced(a), traced(b)
    if a.ndim > 2 or b.ndim > 2:
        return _on_objects(np.dot, a, b)
    return a @ b if a.ndim and b.ndim else a * b


def constant_table(values: Any) -> Table:
    """Return the table of a fixed vector, and refuse to trace anything else."""
    if isinstance(values, Tracer) or np.ndim(values) != 1 or np.asarray(values).dtype == object:
        refuse("it looks a signal up in anything but a fixed vector")
    return Table(values)


@implements(np.take)
def _take(a: Any, indices: Any, axis: int | None = None, *, mode: str = "raise") -> Any:
    if not isinstance(indices, Tracer):
        return Tracer(np.take(nodes_of(a), indices, axis, mode=mode))  # type: ignore[call-overload]
    if mode != "clip":
        refuse('it indexes by a signal, which only np.take with mode="clip" can')
    return lookup(a, indices)


def lookup(values: Any, index: Any) -> Any:
    """Return entries of the fixed vector `values`, at real or traced indices clipped into it."""
    if not isinstance(index, Tracer):
        return np.take(values, np.fmin(np.fmax(index, 0), len(values) - 1).astype(int))
    return load(constant_table(values), np.fmin(np.fmax(index, 0), len(values) - 1))


@implements(np.searchsorted)
def _searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    if side == "left":
        return len(a) - _searchsorted(-np.asarray(a, float)[::-1], -v, "right")
    return each("search", v, len(a), data=constant_table(a))

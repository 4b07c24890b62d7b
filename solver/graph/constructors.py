"""Letting a function put signals into arrays that it makes, as in ``dx = np.zeros(2)``.

NumPy does not tell a tracer of such calls. So a copy of the function is traced, whose name for
NumPy stands for a module with other constructors. SciPy's interpolators get stand-ins in the same
way. The function itself is left as it is.
"""

import functools
import operator
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from seekblocks.solver.graph.footprint import globals_in, is_library, names_in
from seekblocks.solver.graph.interpolation import Interpolator, is_interpolator
from seekblocks.solver.graph.tracer import FUNCTIONS, Tracer, flat, of_one_type, real_type, traced

# How far helpers that call helpers are followed.
_DEPTH = 4


def with_traced_arrays(function: Any, depth: int = _DEPTH) -> Any:
    """Return a copy of `function` whose new arrays are tracers, or itself if it makes none."""
    if is_interpolator(function):
        return Interpolator(function)
    if isinstance(function, types.FunctionType):
        return _copy(function, depth) if depth and not is_library(function) else function
    if isinstance(function, functools.partial):
        inner = with_traced_arrays(function.func, depth)
        partial = functools.partial(inner, *function.args, **function.keywords)
        return function if inner is function.func else partial
    method = function if isinstance(function, types.MethodType) else function.__call__
    if not isinstance(method, types.MethodType):
        return function
    inner = with_traced_arrays(method.__func__, depth)
    return function if inner is method.__func__ else types.MethodType(inner, method.__self__)


def _copy(function: types.FunctionType, depth: int) -> types.FunctionType:
    names, own = names_in(function.__code__), function.__globals__

    def stand_in(value: Any) -> Any:
        if value is np:
            return value if _CONSTRUCTORS.keys().isdisjoint(names) else _NUMPY
        is_helper = isinstance(value, types.FunctionType) or is_interpolator(value)
        return with_traced_arrays(value, depth - 1) if is_helper else value

    new = {name: stand_in(own[name]) for name in names if name in own}
    if "type" in names and "type" not in own:
        new["type"] = _type
    cells = function.__closure__ or ()
    closure = tuple(_cell(cell, stand_in) for cell in cells)
    is_same = all(value is own.get(name) for name, value in new.items())
    defaults = tuple(map(stand_in, function.__defaults__ or ()))
    is_same &= all(map(operator.is_, closure + defaults, cells + (function.__defaults__ or ())))
    # A copy would set globals of its own, where no watch sees it.
    if is_same or globals_in(function.__code__, "STORE_GLOBAL"):
        return function
    parts = function.__name__, defaults, closure
    copy = types.FunctionType(function.__code__, own | new, *parts)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def _cell(cell: types.CellType, stand_in: Callable[[Any], Any]) -> types.CellType:
    try:
        value = cell.cell_contents
    except ValueError:
        return cell
    return cell if (other := stand_in(value)) is value else types.CellType(other)


def _type(*args: Any) -> Any:
    return real_type(args[0]) if isinstance(args[0], Tracer) else type(*args)


def _fresh(make: Callable[..., Any], *args: Any, **options: Any) -> Any:
    array = make(*args, **options)
    return traced(array) if array.dtype == float and array.ndim else array


def _converted(make: Callable[..., Any], value: Any, dtype: Any = None, **options: Any) -> Any:
    if options or np.dtype(dtype) != float or not _holds_tracer(value):
        return make(value, dtype, **options)
    signal = of_one_type(value)
    if dtype is not None and any(node.is_test for node in flat(signal)):
        return signal.astype(float)
    return signal.copy() if make is np.array else signal


def _reduced(function: Callable[..., Any], a: Any, *args: Any, **options: Any) -> Any:
    return function(traced(a) if _holds_tracer(a) else a, *args, **options)


def _take(a: Any, indices: Any, *args: Any, **options: Any) -> Any:
    take = FUNCTIONS[np.take] if isinstance(indices, Tracer) else np.take
    return take(a, indices, *args, **options)


def _holds_tracer(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_tracer, value))
    return isinstance(value, Tracer) or (isinstance(value, np.ndarray) and value.dtype == object)


_CONSTRUCTORS: dict[str, Callable[..., Any]] = {
    **{
        name: functools.partial(_fresh, getattr(np, name))
        for name in ("zeros", "ones", "full", "eye", "identity", "zeros_like", "ones_like")
    },
    **{name: functools.partial(_reduced, getattr(np, name)) for name in ("sum", "mean", "cumsum")},
    "take": _take,
    "empty": functools.partial(_fresh, np.zeros),
    **{
        name: functools.partial(_converted, getattr(np, name))
        for name in ("array", "asarray", "asanyarray")
    },
}


class _NumPy:
    def __getattr__(self, name: str) -> Any:
        return _CONSTRUCTORS.get(name) or getattr(np, name)


_NUMPY = _NumPy()

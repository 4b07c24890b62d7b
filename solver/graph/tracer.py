"""The array of expressions that NumPy code is run on, to record what it computes."""

from __future__ import annotations

import contextvars
import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from seekblocks.solver.graph.nodes import Node, apply, constant, expect, special, symbol
from seekblocks.solver.graph.tables import Table

Nodes = NDArray[np.object_]

UFUNCS: dict[str, Callable[..., Node]] = {}
"""How each ufunc, by name, makes one entry's node."""

FUNCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {}
"""What stands in for each NumPy function."""

_METHODS = frozenset(
    {"all", "any", "clip", "copy", "cumsum", "diagonal", "dot", "max", "mean", "min", "prod"}
    | {"argmax", "argmin", "ravel", "repeat", "round", "squeeze", "std", "sum"}
    | {"swapaxes", "trace", "var"}
)


class Untraceable(Exception):
    """The code needs real numbers."""


@dataclasses.dataclass
class Path:
    """One way through the code's `if` statements, and whether the tracer refused anything on it."""

    choices: list[bool]
    taken: dict[Node, bool] = dataclasses.field(default_factory=dict)
    refusal: str | None = None
    has_python_numbers: bool = False


current_path: contextvars.ContextVar[Path | None] = contextvars.ContextVar("path", default=None)
in_users_code = contextvars.ContextVar("in_users_code", default=False)


def refuse(reason: str) -> NoReturn:
    """Give up tracing, in a way that code which catches the exception cannot hide."""
    if path := current_path.get():
        path.refusal = reason
    raise Untraceable(reason)


class Tracer(NDArrayOperatorsMixin):
    """An array of expression nodes that behaves as an array of floats."""

    __slots__ = ("nodes",)
    dtype = np.dtype(float)
    nodes: Nodes

    def __new__(cls, nodes: Any) -> Tracer:
        nodes = np.asarray(nodes, dtype=object)
        tracer = object.__new__(_SizedTracer if nodes.ndim else Tracer)
        tracer.nodes = nodes
        return tracer

    def __copy__(self) -> Tracer:
        return Tracer(self.nodes.copy())

    def __deepcopy__(self, memo: object) -> Tracer:
        return self.__copy__()

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """While a user's code is traced, pass ``isinstance`` as the real signal would.

        It always passes as a `Tracer` too, so code that may run then must ask for that first.
        """
        return real_type(self) if in_users_code.get() else type(self)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.nodes.shape

    @property
    def ndim(self) -> int:
        return self.nodes.ndim

    @property
    def size(self) -> int:
        return self.nodes.size

    @property
    def T(self) -> Tracer:
        return Tracer(self.nodes.T)

    def reshape(self, *shape: Any, **options: Any) -> Tracer:
        return Tracer(self.nodes.reshape(*shape, **options))

    def transpose(self, *axes: Any) -> Tracer:
        return Tracer(self.nodes.transpose(*axes))

    def flatten(self) -> Tracer:
        return Tracer(self.nodes.flatten())

    def item(self, *index: Any) -> Tracer:
        if path := current_path.get():
            path.has_python_numbers = True
        return Tracer(self.nodes.item(*index))

    def tolist(self) -> Any:
        return [entry.tolist() for entry in self] if self.ndim else self.item()

    def astype(self, dtype: Any) -> Any:
        if np.dtype(dtype) == float:
            return self + 0.0
        if np.dtype(dtype).kind == "i":
            return np.trunc(self)
        return self != 0 if np.dtype(dtype) == bool else refuse(f"it converts to {dtype}")

    def __iter__(self) -> Iterator[Any]:
        return map(Tracer, self.nodes)

    def __getitem__(self, index: Any) -> Any:
        return Tracer(self.nodes[_plain_index(index)])

    def __setitem__(self, index: Any, value: Any) -> None:
        # As in NumPy, the array keeps its type.
        value = nodes_of(value)
        if any(node.is_test for node in value.flat) and not is_truth(self):
            value = nodes_of(Tracer(value) + 0.0)
        elif is_truth(self) and not is_truth(value):
            value = nodes_of(Tracer(value) != 0)
        if _is_mask(index) and index.shape == self.shape and not value.ndim:
            index, value = ..., nodes_of(np.where(index, value, self))
        self.nodes[_plain_index(index)] = value[()]

    def __bool__(self) -> bool:
        if self.size != 1:
            raise ValueError("the truth value of an array is ambiguous: use np.any or np.all")
        node, path = self.nodes.item(), current_path.get()
        if node.is_constant:
            return bool(node.data)
        if path is None:
            refuse("it branches on a signal")
        if node not in path.taken:
            depth = len(path.taken)
            path.taken[node] = path.choices[depth] if depth < len(path.choices) else True
        return path.taken[node]

    def __float__(self) -> NoReturn:
        refuse("it converts a signal to a Python number, as `float` and the `math` module do")

    __int__ = __index__ = __complex__ = __float__

    def __round__(self, digits: int | None = None) -> Any:
        return np.round(self, digits or 0)

    def __hash__(self) -> NoReturn:
        refuse("it uses a signal as a key")

    def __format__(self, spec: str = "") -> NoReturn:
        refuse("it prints a signal")

    __str__ = __format__

    def __repr__(self) -> str:
        if current_path.get():
            refuse("it prints a signal")
        return f"<traced signal of shape {self.shape}>"

    def __getattr__(self, name: str) -> Any:
        # NumPy applies a ufunc to an array of objects by calling their method of that name.
        if name in _METHODS or (name in UFUNCS and hasattr(np, name)):
            return lambda *args, **options: getattr(np, name)(self, *args, **options)
        if not name.startswith("_") and hasattr(np.ndarray, name):
            refuse(f"it uses the array attribute {name}")
        raise AttributeError(name)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        (out,) = options.pop("out", None) or (None,)
        if ufunc in FUNCTIONS and method == "__call__" and not options:
            result = FUNCTIONS[ufunc](*args)
        elif ufunc.__name__ in UFUNCS and (method == "reduce" or not options):
            if method in ("reduce", "accumulate") and ufunc is np.add:
                # Truth values add up by "or" in pairs, but are counted in a reduction.
                args = tuple(traced(arg) + 0.0 for arg in args)
            general = _on_nodes(ufunc.__name__, ufunc.nin)
            with np.errstate(all="ignore"):
                result = Tracer(getattr(general, method)(*map(nodes_of, args), **options))
        else:
            refuse(f"it uses the function {ufunc.__name__}")
        if out is None or np.ndim(out) == 0:
            return result
        if not isinstance(out, Tracer):
            refuse("it writes signals into an array of floats")
        out[...] = result
        return out

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function not in FUNCTIONS:
            refuse(f"it uses the function {function.__name__}")
        return FUNCTIONS[function](*args, **options)


class _SizedTracer(Tracer):
    """A tracer that is no scalar. Code may tell the two apart by whether they have a length."""

    __slots__ = ()

    def __len__(self) -> int:
        return len(self.nodes)


if TYPE_CHECKING:
    # A tracer goes through NumPy's functions as an array does, so it is checked as one.
    Expr: TypeAlias = NDArray[Any]
else:
    Expr = Tracer
    """An array of expressions, which may be a scalar."""

Operand: TypeAlias = Expr | np.generic | float
"""An expression, or a number that stands for one."""

Values: TypeAlias = "Operand | Tracer | Node | Sequence[Values]"
"""Expressions, nodes or numbers, in any nesting."""


def real_type(signal: Tracer) -> type:
    """Return the type of what `signal` stands for."""
    if signal.ndim:
        return np.ndarray
    return np.bool_ if signal.nodes.item().is_test else np.float64


def nodes_of(value: Values) -> Nodes:
    """Return the nodes of a tracer, a number, or any nesting of them."""
    if isinstance(value, Tracer):
        return value.nodes
    if isinstance(value, Node):
        return np.asarray(value, dtype=object)
    if isinstance(value, float | int):
        return np.asarray(constant(value), dtype=object)
    if isinstance(value, list | tuple):
        if all(type(entry) is Node for entry in value):
            return np.fromiter(value, object, len(value))
        return np.stack([nodes_of(entry) for entry in value])
    array = np.asarray(value)
    if isinstance(value, np.ndarray) and type(value) is not np.ndarray:
        refuse(f"it computes with a {type(value).__name__}")
    if array.dtype.kind not in "biufO":
        refuse(f"it computes with values of type {array.dtype}")
    if array.size > 64 and array.dtype == float:
        # A large array, such as a sparse matrix, often has few different numbers.
        words, index = np.unique(np.ascontiguousarray(array).view(np.int64), return_inverse=True)
        expect(len(words))
        return np.asarray(_to_node(words.view(float)), dtype=object)[index.reshape(array.shape)]
    return np.asarray(_to_node(array), dtype=object)


def traced(value: Values) -> Expr:
    """Return `value` as a tracer."""
    return as_expr(nodes_of(value))


def as_expr(nodes: Node | list[Node] | Nodes) -> Expr:
    """Return nodes as an array of expressions. It is `traced` for what needs no converting."""
    return cast(Expr, Tracer(nodes))


def is_truth(value: Values) -> bool:
    """Tell whether `value` stands for truth values, which NumPy adds by "or"."""
    nodes: Any = nodes_of(value)
    return all(node.is_test for node in nodes.flat)


def of_one_type(value: Values) -> Expr:
    """Return `value` as a tracer, in which truth values that are among numbers are numbers."""
    signal = traced(value)
    is_mixed = any(node.is_test for node in flat(signal)) and not is_truth(signal)
    return signal + 0.0 if is_mixed else signal


def flat(*values: Values) -> list[Node]:
    """Return the nodes of all `values` in one list."""
    return [node for value in values for node in nodes_of(value).ravel().tolist()]


def unknowns(name: str, shape: int | tuple[int, ...] = ()) -> Expr:
    """Return a tracer of new symbols, named as `entry_names` names them."""
    shape = (shape,) if isinstance(shape, int) else shape
    return as_expr([symbol(entry) for entry in entry_names(name, shape)]).reshape(shape)


def entry_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """Name each entry of an array: ``x``, or ``x[0]``, ``x[1]``, or ``x[0,0]``, ..."""
    return [f"{name}[{','.join(map(str, i))}]" if i else name for i in np.ndindex(shape)]


def each(op: str, *args: Values, data: object = None) -> Expr:
    """Apply one operation of the graph to each entry."""

    def one(*nodes: Node) -> Node:
        return apply(op, *nodes) if data is None else special(op, nodes, data)

    with np.errstate(all="ignore"):
        return as_expr(np.frompyfunc(one, len(args), 1)(*map(nodes_of, args)))


def load(table: Table, index: Values) -> Expr:
    """Return the entries of `table` at `index`, which must be inside it."""
    return each("load", index, data=table)


@functools.cache
def _on_nodes(name: str, count: int) -> np.ufunc:
    """Return the ufunc `name`, of `count` arguments, for arrays of nodes."""
    return cast(np.ufunc, np.frompyfunc(UFUNCS[name], count, 1))


def _entry_node(entry: object) -> Node:
    if isinstance(entry, Tracer):
        entry = entry.nodes.item()
    return entry if isinstance(entry, Node) else constant(entry)


_to_node = np.frompyfunc(_entry_node, 1, 1)


def _is_mask(index: Any) -> bool:
    return isinstance(index, Tracer) and is_truth(index)


def _plain_index(index: Any) -> Any:
    if any(isinstance(part, Tracer) for part in (index if isinstance(index, tuple) else [index])):
        refuse("it indexes by a signal")
    return index

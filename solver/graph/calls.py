"""Call nodes: Python functions that cannot be traced, and routines that are compiled once."""

import contextlib
import contextvars
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from seekblocks.solver.errors import SimulationError
from seekblocks.solver.features import Feature
from seekblocks.solver.graph.nodes import Node, in_order, special, substitute, symbols_in
from seekblocks.solver.graph.program import Program, expressions
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import Expr, Operand, Values, as_expr, flat, nodes_of

Shape = tuple[int, ...]

# Inlining every stage of a method is fastest to run, but past this many operations it compiles
# more slowly than it pays.
_inline_limit = contextvars.ContextVar("inline_limit", default=400)


@dataclasses.dataclass(eq=False)
class BlackBox:
    """A Python function that compiled code calls with real numbers.

    Attributes
    ----------
    owner
        The block that it belongs to, for messages.
    repeatable
        Whether it was seen to give the same value twice, and may be called out of time order.
    internal
        Whether it is part of an analysis, whose `SimulationError` needs no more explanation.
    """

    function: Callable[..., Any]
    argument_shapes: Sequence[Shape]
    shape: Shape
    owner: str
    repeatable: bool
    internal: bool = False

    feature = Feature.BLACK_BOX

    @property
    def size(self) -> int:
        """How many numbers it returns."""
        return math.prod(self.shape)

    def __call__(self, *args: Operand) -> Expr:
        """Return the call's value on traced arguments."""
        return as_expr(_items(self, flat(*args))).reshape(self.shape)

    def place(self, item: int) -> int:
        """Return where compiled code keeps one of its values."""
        return item

    def gated(self) -> "BlackBox":
        """Return this box with a further, first argument. While that is false, it gives zeros."""

        def function(is_open: Any, *args: Any) -> Any:
            return self.function(*args) if is_open else np.zeros(self.shape)

        shapes = [(), *self.argument_shapes]
        return dataclasses.replace(self, function=function, argument_shapes=shapes)

    def bind(self, arguments: Floats, values: Floats) -> Callable[[], None]:
        """Return a function that reads flat `arguments` and writes flat `values`."""
        ends = np.cumsum([0, *(math.prod(shape) for shape in self.argument_shapes)])
        views = [
            arguments[start:end].reshape(shape)
            for start, end, shape in zip(ends, ends[1:], self.argument_shapes, strict=False)
        ]
        readers = [view.copy if view.ndim else _scalar(view) for view in views]
        function, shape, target = self.function, self.shape, values[: self.size].reshape(self.shape)
        must_be_finite = not self.repeatable

        def call() -> None:
            try:
                value = function(*[read() for read in readers])
                target[()] = (
                    value if not shape and isinstance(value, float) else _real(value, shape)
                )
            except Exception as error:
                if np.isfinite(arguments).all():
                    if self.internal and isinstance(error, SimulationError):
                        raise
                    raise self._failure(f"raised {error!r}", views) from error
                target[()] = np.nan
            # Such a call cannot be made again to find where a NaN came from.
            if must_be_finite and not (
                np.isfinite(target).all() if shape else math.isfinite(target)
            ):
                raise self._failure(f"returned {target.tolist()}", views)

        return call

    def _failure(self, what: str, arguments: list[Floats]) -> SimulationError:
        given = ", ".join(np.array2string(value, threshold=12) for value in arguments)
        return SimulationError(f"{self.owner} {what} when it was given {given}")


def _real(value: object, shape: Shape) -> Floats:
    array = np.asarray(value)
    if array.shape != shape or array.dtype.kind not in "biuf":
        raise TypeError(f"its value {value!r} is not real numbers of shape {shape}")
    return array


def _scalar(view: Floats) -> Callable[[], Any]:
    return lambda: view[()]


class Routine:
    """A small program as a callee, for what needs loops or arrays. Its code is generated once.

    Its values depend on its arguments alone, so it must set each variable before it reads it.

    Parameters
    ----------
    program, inputs, outputs
        The variables `inputs` start as the arguments, and `outputs` end as the values.
    name
        What generated code calls it.

    Attributes
    ----------
    nodes
        All the expressions that it evaluates, arguments first.
    """

    def __init__(self, program: Program, inputs: Expr, outputs: Expr, name: str) -> None:
        self.program, self.name = program, name
        self.inputs, self.outputs = flat(inputs), flat(outputs)
        self.size = len(self.outputs)
        self.nodes = in_order(expressions(program.body))

    def __call__(self, *args: Operand) -> Expr:
        """Return the routine's values, as a vector, on traced arguments."""
        return as_expr(_items(self, flat(*args)))

    def place(self, item: int) -> int:
        """Return the slot that holds one of its values."""
        return self.program.slots[self.outputs[item]]

    def on_numbers(self, args: Floats) -> Floats | None:
        """Return its values by NumPy, along any further axes, or None to be interpreted."""
        return None

    def tangents(self, args: Expr, values: Expr, directions: Expr) -> Expr | None:
        """Return the slopes of its `values` along each column of `directions`, which move `args`.

        A routine that returns None is differenced.
        """
        return None


class Function:
    """Expressions as a function of some of their symbols, to be applied to other tracers.

    A small function is inlined. A large one becomes a `Routine`.
    """

    def __init__(self, arguments: Sequence[Values], value: Values, name: str = "equations") -> None:
        self._shape, self._name = nodes_of(value).shape, name
        self._given, self._values = flat(*arguments), flat(value)
        self._nodes = in_order(self._values)
        self.is_inlined = sum(bool(node.args) for node in self._nodes) <= _inline_limit.get()

    def __call__(self, *args: Operand) -> Expr:
        """Return the function's value on traced arguments."""
        actual = dict(zip(self._given, flat(*args), strict=True))
        if self.is_inlined:
            return as_expr(substitute(self._values, actual)).reshape(self._shape)
        inputs = [actual.get(node, node) for node in self._routine.inputs]
        return self._routine(as_expr(inputs)).reshape(self._shape)

    @functools.cached_property
    def _routine(self) -> Routine:
        used = dict.fromkeys(node for node in self._nodes if node.op == "symbol")
        # In the order given, neighbours in a vector stay neighbours in memory.
        symbols = dict.fromkeys(node for node in self._given if node in used) | used
        program = Program()
        inputs = program.adopt("in", as_expr(list(symbols)))
        outputs = program.variable("out", len(self._values))
        program.assign((outputs, as_expr(self._values)))
        return Routine(program, inputs, outputs, self._name)


@contextlib.contextmanager
def inlining_up_to(operations: int) -> Iterator[None]:
    """Set how large the functions that are made here may be, and still be inlined."""
    token = _inline_limit.set(operations)
    try:
        yield
    finally:
        _inline_limit.reset(token)


def replace(value: Values, old: Values, new: Values) -> Expr:
    """Return the tracer `value` with the nodes of `old` replaced by those of `new`.

    `old` and `new` are tracers, or tuples of them.
    """
    old, new = (flat(*side) if isinstance(side, tuple) else flat(side) for side in (old, new))
    nodes = substitute(flat(value), dict(zip(old, new, strict=True)))
    return as_expr(nodes).reshape(nodes_of(value).shape)


def depends_on(value: Values, *symbols: Values) -> bool:
    """Tell whether `value` depends on any of `symbols`."""
    return not symbols_in(flat(value)).isdisjoint(flat(*symbols))


def callees(roots: Iterable[Node]) -> list[BlackBox | Routine]:
    """List what `roots` call, and what those routines call."""
    return callees_among(in_order(roots))


def black_boxes(roots: Sequence[Node]) -> list[BlackBox]:
    """List the black boxes that `roots` call."""
    return [callee for callee in callees(roots) if isinstance(callee, BlackBox)]


def callees_among(nodes: list[Node]) -> list[BlackBox | Routine]:
    """Return `callees` for nodes that already include all their arguments."""
    direct = dict.fromkeys(node.data for node in nodes if node.op == "call")
    inner = (callees_among(callee.nodes) for callee in direct if isinstance(callee, Routine))
    return list(dict.fromkeys(itertools.chain(direct, *inner)))


def _items(callee: BlackBox | Routine, args: list[Node]) -> list[Node]:
    call = special("call", args, callee)
    return [special("item", (call,), i) for i in range(callee.size)]

"""Small imperative programs over expressions: assignments, conditions and loops.

A program is written once, for one run. Compiled for several lanes it does that many runs at once,
and each takes its own way through the conditions.
"""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from seekblocks.solver.graph.nodes import Node, substitute
from seekblocks.solver.graph.tables import Table
from seekblocks.solver.graph.tracer import Expr, Operand, Values, flat, load, nodes_of, unknowns


@dataclasses.dataclass
class Assign:
    """Sets variables, all at once."""

    targets: list[Node]
    values: list[Node]


@dataclasses.dataclass
class Store:
    """Writes values to consecutive entries of memory."""

    table: Table
    index: Node
    values: list[Node]


@dataclasses.dataclass
class Branch:
    """Runs its body if the condition holds or, if it `repeats`, for as long as it does."""

    condition: Node
    repeats: bool
    body: list["Statement"]


@dataclasses.dataclass
class For:
    """Runs its body with the `counter` at each whole number from `start` up to below `stop`.

    The bounds are sums and products of whole numbers and outer counters, so all lanes count alike.
    An `elementwise` loop is one that `Program.fill` has made.
    """

    counter: Node
    start: Node
    stop: Node
    body: list["Statement"]
    elementwise: bool = False


Statement = Assign | Store | Branch | For


class Array(Table):
    """A variable of a program, for `load` and `Program.store`. Each run has its own."""

    def __init__(self, entries: list[Node]) -> None:
        super().__init__()
        self.entries = entries

    def __getitem__(self, index: Operand) -> Expr:
        return load(self, index)


class Program:
    """Builds a program. Its variables keep their values from one call to the next.

    Attributes
    ----------
    slots
        Each variable entry's place in a run's memory.
    variables
        Each variable's places and shape, by name.
    """

    def __init__(self) -> None:
        self.slots: dict[Node, int] = {}
        self.variables: dict[str, tuple[slice, tuple[int, ...]]] = {}
        self.body: list[Statement] = []
        self._open = self.body

    def variable(self, name: str, shape: int | tuple[int, ...] = ()) -> Expr:
        """Declare a variable, and return it."""
        return self.adopt(name, unknowns(name, shape))

    def adopt(self, name: str, symbols: Expr) -> Expr:
        """Declare a variable made of existing `symbols`, and return it."""
        start, shape = len(self.slots), nodes_of(symbols).shape
        self.slots.update({node: start + i for i, node in enumerate(flat(symbols))})
        self.variables[name] = slice(start, start + math.prod(shape)), shape
        return symbols

    def array(self, variable: Expr) -> Array:
        """Return a whole `variable` as a flat array, which expressions can index."""
        return Array(flat(variable))

    def add(self, statement: Statement) -> None:
        """Add a statement that is already made."""
        self._open.append(statement)

    def assign(self, *pairs: tuple[Values, Values]) -> None:
        """Set each (variable, value), all from the values that the variables had before."""
        targets = flat(*(target for target, _ in pairs))
        values = flat(*(np.broadcast_to(nodes_of(v), nodes_of(t).shape) for t, v in pairs))
        changes = {t: v for t, v in zip(targets, values, strict=True) if t is not v}
        self._open.append(Assign(list(changes), list(changes.values())))

    def store(self, table: Table, index: Operand, values: Values) -> None:
        """Write `values` to `table`, from `index` on."""
        self._open.append(Store(table, flat(index)[0], flat(values)))

    def when(self, condition: Operand) -> contextlib.AbstractContextManager[None]:
        """Open statements that run if `condition` holds."""
        return self._block(condition, repeats=False)

    def loop(self, condition: Operand) -> contextlib.AbstractContextManager[None]:
        """Open statements that run for as long as `condition` holds."""
        return self._block(condition, repeats=True)

    @contextlib.contextmanager
    def count(self, start: Operand, stop: Operand, elementwise: bool = False) -> Iterator[Expr]:
        """Open the statements of a `For`, and give its counter."""
        counter, outer = unknowns("i"), self._open
        block = For(flat(counter)[0], flat(start)[0], flat(stop)[0], [], elementwise)
        self._open = block.body
        yield counter
        self._open = outer
        outer.append(block)

    def fill(self, array: Array, start: Operand, count: int, value: Callable[[Expr], Expr]) -> None:
        """Set entry ``start + j`` of `array` to ``value(j)``, for each j below `count`.

        The value may use j only to index arrays, as ``other[offset + j]``, and may not read what
        another j writes. So several entries can be computed at once.
        """
        with self.count(0, count, elementwise=True) as j:
            self.store(array, start + j, value(j))

    def rewrite(self, replacements: Mapping[Node, Node]) -> None:
        """Replace nodes in all statements."""
        new = iter(substitute(expressions(self.body), replacements))
        for statement in walk(self.body):
            if isinstance(statement, Branch):
                statement.condition = next(new)
            elif not isinstance(statement, For):
                statement.values = [next(new) for _ in statement.values]
            if isinstance(statement, Store):
                statement.index = next(new)

    @contextlib.contextmanager
    def _block(self, condition: Operand, repeats: bool) -> Iterator[None]:
        outer, block = self._open, Branch(flat(condition)[0], repeats, [])
        self._open = block.body
        yield
        self._open = outer
        if not block.condition.is_constant or block.condition.data:
            outer.append(block)


def walk(body: list[Statement]) -> Iterator[Statement]:
    """Yield the statements of `body`, at any depth."""
    for statement in body:
        yield statement
        if isinstance(statement, Branch | For):
            yield from walk(statement.body)


def expressions(body: list[Statement]) -> Iterator[Node]:
    """Yield the expressions that `body` evaluates."""
    for statement in walk(body):
        if isinstance(statement, Branch):
            yield statement.condition
        elif not isinstance(statement, For):
            yield from statement.values
        if isinstance(statement, Store):
            yield statement.index

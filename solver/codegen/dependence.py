"""What each expression of a program reads and each statement writes, so values can be reused."""

import functools
import operator
from collections.abc import Iterable

from seekblocks.solver.graph.calls import BlackBox, Routine
from seekblocks.solver.graph.native import NativeRoutine
from seekblocks.solver.graph.nodes import Node, in_order
from seekblocks.solver.graph.program import (
    Array,
    Assign,
    Branch,
    For,
    Statement,
    Store,
    expressions,
    walk,
)
from seekblocks.solver.graph.tables import LOOKUPS

# What a value can depend on besides variables, each of which has one of the next bits.
_MEMORY, _CALLS, _FIRST_VARIABLE = 1, 2, 4


class Dependence:
    """Sets of places, as the bits of whole numbers.

    Attributes
    ----------
    reads
        The places that each expression of `body` depends on.
    whole
        The expressions that are sums and products of whole numbers and the counters of loops.
    """

    def __init__(self, body: list[Statement], variables: Iterable[Iterable[Node]]) -> None:
        counters = [statement.counter for statement in walk(body) if isinstance(statement, For)]
        self.reads: dict[Node, int] = {}
        for i, symbols in enumerate([*variables, *([counter] for counter in counters)]):
            self.reads.update(dict.fromkeys(symbols, _FIRST_VARIABLE << i))
        self.whole = set(counters)
        bounds = (b for s in walk(body) if isinstance(s, For) for b in (s.start, s.stop))
        for node in in_order([*expressions(body), *bounds], self.reads):
            if node.op == "symbol":
                raise LookupError(f"the symbol {node.data} is not a variable of the program")
            is_array = isinstance(node.data, Array)
            reads = self.reads[node.data.entries[0]] if is_array else _outside_reads(node)
            for arg in node.args:
                reads |= self.reads[arg]
            self.reads[node] = reads
            if _is_whole_number(node) or (
                node.op in ("add", "sub", "mul", "neg") and self.whole.issuperset(node.args)
            ):
                self.whole.add(node)

    def writes(self, statement: Statement) -> int:
        """Return the places that a statement may change."""
        written = 0
        for inner in walk([statement]):
            match inner:
                case Store(table):
                    written |= self.reads[table.entries[0]] if isinstance(table, Array) else _MEMORY
                case Assign(targets):
                    for target in targets:
                        written |= self.reads[target]
                case For(counter):
                    written |= self.reads[counter]
        return written

    def changes_in(self, loop: Branch | For) -> int:
        """Return the places that may differ between the turns of a loop."""
        return self.writes(loop) | _CALLS


def _is_whole_number(node: Node) -> bool:
    return node.is_constant and not node.is_test and abs(node.data) < 2**31 and node.data % 1 == 0


def _outside_reads(node: Node) -> int:
    if node.op in LOOKUPS:
        return _MEMORY if node.data.values is None and not isinstance(node.data, Array) else 0
    if isinstance(node.data, BlackBox | NativeRoutine):
        return _CALLS
    if isinstance(node.data, Routine):
        inner = (part for part in node.data.nodes if part.op in (*LOOKUPS, "call"))
        return functools.reduce(operator.or_, map(_outside_reads, inner), 0)
    return 0

"""The values of expressions, in NumPy, for when compiling would not pay."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seekblocks.solver.graph.calls import BlackBox, Routine
from seekblocks.solver.graph.native import NativeCall, perform
from seekblocks.solver.graph.nodes import OPERATIONS, Node, in_order
from seekblocks.solver.graph.program import Array, Assign, Branch, For, Statement, Store, walk
from seekblocks.solver.graph.tables import Floats, Mask, Table, seek, uniform
from seekblocks.solver.graph.tracer import Values, flat, nodes_of


def bind(*pairs: tuple[Values, ArrayLike]) -> dict[Node, Any]:
    """Give symbols their values. Further axes, after the symbols' own, evaluate many points."""
    values: dict[Node, Any] = {}
    for symbols, numbers in pairs:
        nodes, array = nodes_of(symbols), np.asarray(numbers, dtype=float)
        rows = array.reshape(nodes.size, *array.shape[nodes.ndim :])
        values.update(zip(flat(nodes), rows, strict=True))
    return values


def evaluate(
    value: Values, known: Mapping[Node, Any], memory: Mapping[Table, Floats] | None = None
) -> Floats:
    """Return the tracer `value` at the `known` symbols, with their further axes last."""
    roots, values = flat(value), dict(known)
    with np.errstate(all="ignore"):
        for node in in_order(roots, known):
            values[node] = _apply(node, [values[arg] for arg in node.args], memory or {})
    points = np.broadcast_shapes(*{np.shape(number) for number in known.values()})
    result = np.empty((len(roots), *points))
    for i, root in enumerate(roots):
        result[i] = values[root]
    return result.reshape(nodes_of(value).shape + points)


def _apply(node: Node, args: list[Any], memory: Mapping[Table, Floats]) -> Any:
    match node.op:
        case "constant":
            return np.float64(node.data)
        case "symbol":
            raise LookupError(f"the symbol {node.data} has no value")
        case "load" if isinstance(node.data, Array):
            entries = memory[node.data]
            return entries[_places(args[0], entries)]
        case "load" | "search":
            table = memory.get(node.data, node.data.values)
            if node.op == "load":
                return table[np.asarray(args[0]).astype(int)]
            return np.searchsorted(table[: int(np.max(args[1]))], args[0], side="right") * 1.0
        case "seek":
            return seek(memory.get(node.data, node.data.values), *args)
        case "uniform":
            return uniform(node.data, *args)
        case "item":
            return args[0][node.data]
        case "call" if isinstance(node.data, BlackBox):
            return _call(node.data, args)
        case "call":
            values = node.data.on_numbers(np.array(np.broadcast_arrays(*args)))
            return _Interpreter(node.data, args, memory).values() if values is None else values
    return OPERATIONS[node.op](*args) * 1.0


def _call(box: BlackBox, args: list[Any]) -> Floats:
    points = np.array(np.broadcast_arrays(*args))
    arguments, values = np.empty(len(args)), np.empty(box.size)
    call = box.bind(arguments, values)
    result = np.empty((box.size, *points.shape[1:]))
    for index in np.ndindex(points.shape[1:]):
        arguments[:] = points[:, *index]
        call()
        result[:, *index] = values
    return result


class _Interpreter:
    """Runs a routine at many points at once. A mask tells which points are taking part."""

    def __init__(self, routine: Routine, args: list[Any], memory: Mapping[Table, Floats]) -> None:
        self._routine, slots = routine, routine.program.slots
        self._points = np.broadcast_shapes(*{np.shape(arg) for arg in args})
        data = np.zeros((len(slots), *self._points))
        self._known: dict[Node, Any] = {node: data[i, ...] for node, i in slots.items()}
        self._memory = dict(memory)
        stores = (s.table for s in walk(routine.program.body) if isinstance(s, Store))
        for table in (*stores, *(node.data for node in routine.nodes)):
            if isinstance(table, Array):
                self._memory[table] = data[slots[table.entries[0]] :][: len(table.entries)]
        for node, arg in zip(routine.inputs, args, strict=True):
            self._known[node][...] = arg

    def values(self) -> list[Floats]:
        self._run(self._routine.program.body, np.ones(self._points, bool))
        return [self._known[node] * 1.0 for node in self._routine.outputs]

    def _run(self, body: list[Statement], mask: Mask) -> None:
        for statement in body:
            match statement:
                case NativeCall(targets, values):
                    numbers = [np.broadcast_to(x, self._points) for x in self._all(values)]
                    for point in (i for i in np.ndindex(self._points) if mask[i]):
                        results = perform(statement, [float(x[point]) for x in numbers])
                        for target, result in zip(targets, results, strict=True):
                            self._known[target][point] = result
                case Assign(targets, values):
                    for target, value in zip(targets, self._all(values), strict=True):
                        np.copyto(self._known[target], value, where=mask)
                case Store(table, index, values):
                    entries, (first, *numbers) = self._memory[table], self._all([index, *values])
                    for i, value in enumerate(numbers):
                        places = _places(first + i, entries)
                        entries[places] = np.where(mask, value, entries[places])
                case Branch(condition, repeats, inner):
                    while (active := mask & (self._all([condition])[0] != 0)).any():
                        self._run(inner, active)
                        if not repeats:
                            break
                case For(counter, start, stop, inner):
                    for i in range(*map(int, self._all([start, stop]))):
                        self._known[counter] = np.float64(i)
                        self._run(inner, mask)

    def _all(self, roots: list[Node]) -> list[Any]:
        values: dict[Node, Any] = {}
        for node in in_order(roots):
            if node.op == "symbol":
                values[node] = self._known[node] * 1.0
            else:
                values[node] = _apply(node, [values[arg] for arg in node.args], self._memory)
        return [values[root] for root in roots]


def _places(index: ArrayLike, entries: Floats) -> tuple[Any, ...]:
    """Return what picks one of the `entries` for each point, which lie along the further axes."""
    return np.asarray(index).astype(int), *np.indices(entries.shape[1:], sparse=True)

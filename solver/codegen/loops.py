"""LLVM's loops for the groups of like expressions in a large program.

They keep the code short enough to optimise. A single run also fills the vector registers with
neighbouring members, which gives the same bits as taking them one by one.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from seekblocks.solver.codegen import elementary, patterns
from seekblocks.solver.codegen.expressions import ExpressionWriter, Place
from seekblocks.solver.codegen.patterns import Forest, Group, Integers, Pattern, Segment
from seekblocks.solver.codegen.writer import Module, hexadecimal
from seekblocks.solver.graph.nodes import Node, in_order, symbol

_COPY: Pattern = (patterns.LEAF,)

# An address is the number of its array times this, plus its slot.
_APART = 2**32


# What is worth gathering its arguments for.
_SLOW = frozenset({"div", "sqrt", *elementary.FUNCTIONS})


class Stream(NamedTuple):
    """What a loop reads or writes, from `address` on.

    If it is `shared`, all lanes read the same number. If it has `indices`, that table tells where
    each turn's entry is.
    """

    address: str
    stride: int = 1
    shared: bool = False
    indices: str | None = None


class LoopWriter(ExpressionWriter):
    """Computes many values at once, and leaves those that come from loops in memory."""

    def __init__(
        self, module: Module, base: str, slots: dict[Node, int], uses: Counter[Node]
    ) -> None:
        super().__init__(module, base, slots, uses)
        self._arrays = {base: 0}
        self._homes: dict[Node, Place] = {}
        self._frames: dict[Node, tuple[str, list[Place]]] = {}

    def arguments(self, call: Node) -> tuple[str, list[int]]:
        """Return the address of new memory for a call, and the slot of each argument in it."""
        raise NotImplementedError

    def frame(self, call: Node) -> str:
        """Put a call's arguments in their places, and return the address of its memory."""
        if call not in self._frames:
            self._reserve(call)
        base, places = self._frames.pop(call)
        self.copy(call.args, places)
        return base

    def compute(self, roots: Sequence[Node], homes: Sequence[Place | None] = ()) -> None:
        """Compute `roots`. A loop may write a root straight to its home."""
        if not self.module.rolls:
            self.interleave(list(roots))
            return
        self._offer(roots, homes)
        forest = Forest(order := in_order(roots, self.values), self._uses)
        for call in (node for node in order if node.op == "call"):
            self._reserve(call)
        for level in forest.levels:
            for group in forest.groups(level, self._rank):
                self._group(group)
            for call in (node for node in level if node.op == "call"):
                # Variables among its arguments are copied by a loop, and need no registers.
                self.interleave([arg for arg in call.args if arg not in self.slots])
                self.values[call] = self._instruction(call)
        self._homes.clear()

    def copy(
        self, values: Sequence[Node], targets: Sequence[Place], mask: str | None = None
    ) -> None:
        """Write `values` to `targets`, all at once, in the lanes of `mask`."""
        pairs = [(v, t) for v, t in zip(values, targets, strict=True) if self.values.get(v) != t]
        batches: list[list[tuple[Node, Place]]] = [[], []]
        single: list[tuple[Node, Place]] = []
        for value, target in pairs:
            is_stored = self.module.rolls and (value.is_constant or self._find(value))
            (batches[value.is_constant] if is_stored else single).append((value, target))
        for batch in batches:
            if len(batch) < 2 * patterns.FEWEST_MEMBERS:
                single += batch
                batch.clear()
        self.interleave([value for value, _ in single])
        registers = [self.real(value) for value, _ in single]
        written = set(targets)
        if overwritten := [v for v, _ in batches[0] if self._find(v) in written]:
            spare = self._scratch(len(overwritten))
            self._loops(_COPY, [[value] for value in overwritten], spare)
            self.values.update(zip(overwritten, spare, strict=True))
        for batch in filter(None, batches):
            self._loops(_COPY, [[value] for value, _ in batch], [t for _, t in batch], mask)
        for register, (_, target) in zip(registers, single, strict=True):
            self.module.count_operations(1)
            self.write(
                *target, self.select(mask, register, self.read(*target)) if mask else register
            )
        for value, target in zip(values, targets, strict=True):
            if self.values.get(value) == target:
                del self.values[value]

    def elementwise(
        self,
        length: int,
        root: Node,
        target: Stream,
        streams: Mapping[Node, Stream],
        fixed: Mapping[Node, str],
        mask: str | None = None,
    ) -> None:
        """Write `length` values of `root`, whose leaves are `streams` or `fixed` registers."""
        narrow, outside = self.module, self.values
        # A short body takes several registers at a turn, which hides the cost of counting.
        steps = [node.op for node in in_order([root], {**streams, **fixed}) if node.args]
        is_short = len(steps) <= 4 and set(steps) <= {"add", "sub", "mul"}
        width = narrow.register_lanes * (4 if is_short else 1) if narrow.lanes == 1 else 1
        for i, step in self.batches(length, width):
            at = {node: self._move(stream, i) for node, stream in streams.items()}
            place = self._move(target, i)
            self.module = narrow.widened(step)
            self.values = {node: self._load(at[node], s, narrow) for node, s in streams.items()}
            for node, value in fixed.items():
                self.values[node] = self.spread(value) if step > 1 else value
            value = self.real(root)
            if target.indices:
                self.scatter(self._indexed(target, place), value)
            else:
                self.write(
                    place, 0, self.select(mask, value, self.read(place, 0)) if mask else value
                )
            self.module = narrow
        self.values = outside

    def _move(self, stream: Stream, i: int | str) -> str:
        if stream.indices:
            return self.emit(f"getelementptr i32, ptr {stream.indices}, i64 {i}")
        if stream.shared:
            return self.emit(f"getelementptr double, ptr {stream.address}, i64 {i}")
        return self.address(stream.address, i) if stream.stride else stream.address

    def _load(self, address: str, stream: Stream, narrow: Module) -> str:
        if stream.indices:
            return self.gather(self._indexed(stream, address))
        is_vector = stream.stride if narrow.lanes == 1 else not stream.shared
        if is_vector:
            return self.read(address, 0)
        return self.spread(self.emit(f"load double, ptr {address}"))

    def _indexed(self, stream: Stream, at: str) -> str:
        whole = self.module.vector("i32")
        indices = self.emit(f"load {whole}, ptr {at}, align 4")
        return self.emit(f"getelementptr double, ptr {stream.address}, {whole} {indices}")

    def _group(self, group: Group) -> None:
        homes = [self._homes.get(member) for member in group.members]
        places = self._loops(group.pattern, group.leaves, homes)
        self.values.update(zip(group.members, places, strict=True))

    def _loops(
        self,
        pattern: Pattern,
        leaves: list[list[Node]],
        homes: Sequence[Place | None],
        mask: str | None = None,
    ) -> list[Place]:
        """Write the loops for a pattern, and return where each member's value is."""
        columns = list(zip(*leaves, strict=True))
        varying = list(dict.fromkeys(column for column in columns if len(set(column)) > 1))
        stored = [column for column in varying if not column[0].is_constant]
        tables = [column for column in varying if column[0].is_constant]
        self.interleave([leaf for column in stored for leaf in column if not self._find(leaf)])
        rows = np.array([[self._number(self._place(v)) for v in c] for c in stored], int)
        rows = rows.reshape(len(stored), len(leaves)).T
        wanted = np.array([self._number(home) if home else -1 for home in homes])
        is_free = wanted < 0
        order = patterns.best_order(rows if is_free.any() else np.column_stack([wanted, rows]))
        wanted[order[is_free[order]]] = [self._number(p) for p in self._scratch(is_free.sum())]
        counting = np.tile(np.arange(len(order))[:, None], len(tables))
        addresses = np.column_stack([wanted[order], rows[order], counting])

        symbols = {c: c[0] if c[0].is_constant else symbol("leaf") for c in columns}
        symbols |= {column: symbol("leaf") for column in tables}
        fixed = {
            leaf: self.real(column[0])
            for column, leaf in symbols.items()
            if column not in varying and not leaf.is_constant
        }
        root = self._instance(pattern, [symbols[column] for column in columns])
        constants = [
            self.module.constant("double", [hexadecimal(column[i].data) for i in order])
            for column in tables
        ]
        bases = list(self._arrays)
        leaves_read = [symbols[column] for column in stored + tables]
        for segment in patterns.segments(addresses, addresses // _APART):
            arrays, slots = np.divmod(addresses[segment.firsts], _APART)
            starts = [Stream(bases[array]) for array in arrays[0, : 1 + len(stored)]]
            starts += [Stream(table, shared=True) for table in constants]
            for length, (target, *streams) in self._runs(segment, root, starts, slots):
                read = dict(zip(leaves_read, streams, strict=True))
                self.elementwise(length, root, target, read, fixed, mask)
        return [Place(bases[number // _APART], number % _APART) for number in wanted.tolist()]

    def _runs(
        self, segment: Segment, root: Node, arrays: list[Stream], slots: Integers
    ) -> Iterator[tuple[int, list[Stream]]]:
        """Yield the length and the streams of a segment's runs, inside a loop over them."""
        steps = in_order([root])
        self.module.count_operations(len(steps))
        is_slow = len(steps) > 5 * len(arrays) or any(node.op in _SLOW for node in steps)
        if segment.length == 1 and self.module.lanes == 1 and is_slow:
            yield len(slots), [self._along(*pair) for pair in zip(arrays, slots.T, strict=True)]
            return
        for run, _ in self.batches(len(slots), 1):
            places = zip(arrays, self._offsets(slots, run), segment.strides, strict=True)
            yield segment.length, [self._from(*place) for place in places]

    def _along(self, array: Stream, slots: Integers) -> Stream:
        """Return the stream that visits `slots` of an array."""
        for stride in (1, 0):
            if np.all(np.diff(slots) == stride):
                return self._from(array, int(slots[0]), stride)
        return array._replace(indices=self.module.constant("i32", slots.tolist()))

    def _from(self, array: Stream, offset: int | str, stride: int) -> Stream:
        return array._replace(address=self._move(array, offset), stride=stride)

    def _instance(self, pattern: Pattern, leaves: list[Node]) -> Node:
        """Return the expression that has a pattern, with these leaves."""
        stack: list[Node] = []
        made: dict[tuple[object, ...], Node] = {}
        unused = iter(leaves)
        for op, data, count in pattern:
            args, stack[len(stack) - count :] = tuple(stack[len(stack) - count :]), []
            if count and (op, data, args) not in made:
                made[op, data, args] = Node(op, args, data)
                self._uses.update(args)
            stack.append(made[op, data, args] if count else next(unused))
        return stack[0]

    def _offsets(self, slots: Integers, run: int | str) -> list[str]:
        """Return each column's slot in a run. Columns that move alike share the arithmetic."""
        moves: dict[bytes, str] = {}
        offsets = []
        for column in slots.T:
            move = column - column[0]
            if (key := move.tobytes()) not in moves:
                if not np.diff(move, 2).any():
                    moves[key] = self.emit(f"mul i64 {run}, {move[1] if len(move) > 1 else 0}")
                else:
                    table = self.module.constant("i32", move.tolist())
                    entry = self.emit(f"getelementptr i32, ptr {table}, i64 {run}")
                    moves[key] = self.emit(f"sext i32 {self.emit(f'load i32, ptr {entry}')} to i64")
            offsets.append(self.emit(f"add i64 {moves[key]}, {column[0]}"))
        return offsets

    def _reserve(self, call: Node) -> None:
        base, slots = self.arguments(call)
        places = [Place(base, slot) for slot in slots]
        self._frames[call] = base, places
        self._offer(call.args, places)

    def _offer(self, roots: Sequence[Node], homes: Sequence[Place | None]) -> None:
        for root, home in zip(roots, homes, strict=False):
            if home and self._uses[root] == 1:
                self._homes[root] = home

    def _find(self, node: Node) -> Place | None:
        """Return where a value lies in memory, if it does."""
        if isinstance(value := self.values.get(node), Place):
            return value
        if node in self.slots:
            return Place(self.base, self.slots[node])
        if node.op == "item" and isinstance(base := self.values.get(node.args[0]), str):
            return Place(base, node.args[0].data.place(node.data))
        return None

    def _place(self, node: Node) -> Place:
        """Return where a value lies in memory, after putting it there if need be."""
        if place := self._find(node):
            return place
        value, (place,) = self.real(node), self._scratch(1)
        self.write(*place, value)
        self.values[node] = place
        return place

    def _rank(self, node: Node) -> int:
        return self._number(place) if (place := self._find(node)) else -1

    def _number(self, place: Place) -> int:
        return self._arrays.setdefault(place.base, len(self._arrays)) * _APART + place.slot

    def _scratch(self, size: int) -> list[Place]:
        start = self.module.take_work(int(size))
        return [Place("%work", start + i) for i in range(size)]

"""The statements of one C function."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from seekblocks.solver.codegen.c_text import comment, indent, number
from seekblocks.solver.codegen.dependence import Dependence
from seekblocks.solver.codegen.identifiers import Namespace
from seekblocks.solver.codegen.infix import Binding, Printer, Text, called, compared
from seekblocks.solver.graph.calls import Routine
from seekblocks.solver.graph.nodes import Node, in_order
from seekblocks.solver.graph.program import (
    Array,
    Assign,
    Branch,
    For,
    Statement,
    Store,
    expressions,
)
from seekblocks.solver.graph.tables import Table

if TYPE_CHECKING:
    from seekblocks.solver.codegen.c_printer import CFile

# How many numbers one function keeps on the stack. The rest are in the work array.
_STACK = 1024

_RENAMED = {"min": "smaller", "max": "larger", "mod": "modulo"}


class StatementPrinter(Printer):
    """Prints one function's statements. A value is reused until what it reads is written."""

    connectives = {"and": " && ", "or": " || ", "not": "!"}

    def __init__(self, file: CFile, body: list[Statement], names: Mapping[Node, str]) -> None:
        super().__init__(names, expressions(body))
        self.lines: list[str] = []
        self.wanted = {node: name for node, (name, _) in file.labels.items() if self.uses(node)}
        self._file, self._names = file, dict(names)
        arrays: dict[str, list[Node]] = defaultdict(list)
        for node, code in names.items():
            arrays[code.partition("[")[0]].append(node)
        self._dependence = Dependence(body, arrays.values())
        taken = {word for code in arrays for word in re.findall(r"(?<![\w.>])\w+", code)}
        self._scope = Namespace("|".join([file.reserved, *sorted(taken)]))
        self._locals: set[str] = set()
        self._room, self._remark = _STACK, ""

    def body(self, statements: list[Statement]) -> None:
        for statement in statements:
            match statement:
                case Assign(targets, values):
                    self._assign(targets, values)
                case Store(table, index, values):
                    self._store(table, index, values)
                case Branch():
                    self._branch(statement)
                case For(counter, start, stop, inner):
                    self._forget(self._dependence.changes_in(statement))
                    i = self._names[counter] = self._scope.add("i")
                    first, end = self._index(start), self._index(stop)
                    self._block(f"for (long {i} = {first}; {i} < {end}; {i}++)", inner)
            self._forget(self._dependence.writes(statement))

    def literal(self, value: float | bool) -> Text:
        if isinstance(value, bool):
            return Text(str(int(value)), is_test=True)
        return Text(number(abs(value)))

    def operation(self, node: Node, args: list[Text]) -> Text:
        op, file = node.op, self._file
        if op == "symbol":
            return Text(f"(double){self._names[node]}")
        if op == "eq" and node.args[0] is node.args[1]:
            return Text(f"!isnan({args[0].code})", Binding.COMPARISON, True)
        if op == "eq":
            return compared(args[0], "==", args[1])
        if op == "call":
            return self._call(node.data, args)
        if op == "item":
            return Text(f"{args[0].code}[{node.args[0].data.place(node.data)}]")
        if op == "load":
            return Text(self._entry(node.data, self._index(node.args[0])))
        if op in ("search", "seek"):
            return called(file.helper(op), file.table(node.data), *args)
        data = f"UINT64_C({node.data:#x})" if op == "uniform" else node.data
        return called(file.helper(_RENAMED.get(op, op)), *filter(None, [data]), *args)

    def choice(self, condition: Text, if_true: Text, if_false: Text) -> Text:
        parts = condition.within(Binding.LOGIC), if_true.within(Binding.LOGIC), if_false.code
        return Text("{} ? {} : {}".format(*parts), Binding.CHOICE)

    def is_nonzero(self, number: Text) -> Text:
        return compared(number, "!=", Text("0.0"))

    def named(self, node: Node, text: Text) -> Text:
        if text.code in self._locals or node in self._dependence.whole:
            return text
        if node in self.wanted and (remark := self._file.labels[node][1]) != self._remark:
            self.lines += ["", comment(remark)]
            self._remark = remark
        return self._keep(text, self.wanted.get(node, "w"))

    def _keep(self, text: Text, name: str) -> Text:
        """Put a value in a new variable."""
        if self._room > 0:
            self._room, name = self._room - 1, self._scope.add(name)
            self.lines.append(f"const {'int' if text.is_test else 'double'} {name} = {text.code};")
        else:
            name = f"{self._file.work}[{self._file.work_size}]"
            self._file.work_size += 1
            self.lines.append(f"{name} = {text.code};")
        self._locals.add(name)
        return Text(name, is_test=text.is_test)

    def _assign(self, targets: list[Node], values: list[Node]) -> None:
        texts = self._numbers(values)
        written: set[str] = set()
        for i, target in enumerate(targets):
            # A value that reads an earlier target, or indexes its array, is computed beforehand.
            places = re.findall(r"[A-Za-z](?:\w|\.|->)*(?:\[\d+\])*\[?", texts[i].code)
            if not written.isdisjoint(places):
                texts[i] = self._keep(texts[i], "next")
            code = self._names[target]
            written |= {code, code.partition("[")[0] + "["}
        for target, text in zip(targets, texts, strict=True):
            left = self._names[target]
            self.lines.append(f"{left}{' ' if left == 'return' else ' = '}{text.code};")

    def _store(self, table: Table, index: Node, values: list[Node]) -> None:
        texts = self._numbers(values)
        at = self._index(index) if values else ""
        if len(values) > 1:
            at = f"(long){self._keep(self._number(self._print(index)), 'at').code}"
            if any(node.data is table for node in in_order(values)):
                texts = [self._keep(text, "next") for text in texts]
        for i, text in enumerate(texts):
            self.lines.append(f"{self._entry(table, f'{at} + {i}' if i else at)} = {text.code};")

    def _branch(self, branch: Branch) -> None:
        if not branch.repeats:
            self._block(f"if ({self.test(branch.condition)})", branch.body)
            return
        self._forget(self._dependence.changes_in(branch))
        outside, start = dict(self.texts), len(self.lines)
        condition = self.test(branch.condition)
        before, self.lines[start:] = self.lines[start:], []
        if before:
            self._block("for (;;)", branch.body, [*before, f"if (!({condition}))", "    break;"])
        else:
            self._block(f"while ({condition})", branch.body)
        self.texts = outside

    def _block(self, head: str, body: list[Statement], first: Sequence[str] = ()) -> None:
        texts, lines, self.lines = dict(self.texts), self.lines, list(first)
        self.body(body)
        self.texts, self.lines = texts, [*lines, f"{head} {{", *map(indent, self.lines), "}"]

    def _numbers(self, roots: list[Node]) -> list[Text]:
        """Print values, and before them the labelled values that they need, in their order."""
        if self.wanted:
            needed = set(in_order(roots, self.texts))
            for node in self.wanted:
                if node in needed:
                    self._print(node)
        return [self._number(self._print(root)) for root in roots]

    def _call(self, routine: Routine, args: list[Text]) -> Text:
        name, slots, file = self._scope.add("call"), routine.program.slots, self._file
        if len(slots) <= self._room:
            self._room -= len(slots)
            self.lines.append(f"double {name}[{len(slots) or 1}];")
        else:
            self.lines.append(f"double *const {name} = {file.work} + {file.work_size};")
            file.work_size += len(slots)
        for node, arg in zip(routine.inputs, args, strict=True):
            self.lines.append(f"{name}[{slots[node]}] = {arg.code};")
        self.lines.append(f"{file.routine(routine)}(m, {name});")
        self._locals.add(name)
        return Text(name)

    def _entry(self, table: Table, index: str) -> str:
        if not isinstance(table, Array):
            return f"{self._file.table(table)}[{index}]"
        array, _, start = self._names[table.entries[0]].removesuffix("]").rpartition("[")
        return f"{array}[{index if start == '0' else f'({index}) + {start}'}]"

    def _index(self, node: Node) -> str:
        """Return the code for a value as a whole number."""
        text = self._number(self._print(node))
        if node in self._dependence.whole:
            return re.sub(r"\(double\)|\.0\b", "", text.code)
        return f"(long){text.within(Binding.ATOM)}"

    def _forget(self, written: int) -> None:
        reads = self._dependence.reads
        self.texts = {
            node: text
            for node, text in self.texts.items()
            if not (node.args and reads[node] & written)
        }

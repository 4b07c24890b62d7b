"""LLVM's instructions for a program's statements."""

import functools
import operator

from seekblocks.solver.codegen.expressions import ExpressionWriter
from seekblocks.solver.codegen.program import (
    Assign,
    Branch,
    Program,
    Statement,
    Store,
    expressions,
    walk,
)
from seekblocks.solver.codegen.writer import Module
from seekblocks.solver.graph.calls import BlackBox, Function
from seekblocks.solver.graph.nodes import Node, in_order

# What a value can depend on besides variables, each of which has the next bits.
_MEMORY, _CALLS, _FIRST_VARIABLE = 1, 2, 4

_ENTRY = """
define i32 @run(ptr %memory, ptr %pointers, ptr %callables, i64 %first, i64 %stride, i64 %end) {{
entry:
  br label %test
test:
  %pack = phi i64 [%first, %entry], [%next, %body]
  %more = icmp slt i64 %pack, %end
  br i1 %more, label %body, label %done
body:
  %variables = getelementptr [{size} x double], ptr %memory, i64 %pack
  %code = call i32 @pack(ptr %variables, ptr %pointers, ptr %callables)
  %next = add i64 %pack, %stride
  %raised = icmp ne i32 %code, 0
  br i1 %raised, label %done, label %test
done:
  ret i32 0
}}"""


def translate(program: Program, module: Module) -> str:
    """Return the text of a module whose function ``run`` runs `program` on packs of lanes."""
    writer = _ProgramWriter(program, module)
    writer.body(program.body, None)
    pack = writer.finish(
        "internal i32 @pack(ptr noalias %variables, ptr %pointers, ptr %callables)"
    )
    return "\n".join([*module.text, pack, _ENTRY.format(size=len(program.slots) * module.lanes)])


class _ProgramWriter(ExpressionWriter):
    """Reuses a value until something that it depends on is written, and hoists it out of loops.

    A mask is the register that tells which lanes are taking part, or None if all are.
    """

    def __init__(self, program: Program, module: Module) -> None:
        roots = list(expressions(program.body))
        super().__init__(module, "%variables", program.slots, roots)
        self._reads: dict[Node, int] = {}
        nodes = list(program.slots)
        for i, (places, _) in enumerate(program.variables.values()):
            self._reads.update(dict.fromkeys(nodes[places], _FIRST_VARIABLE << i))
        for node in in_order(roots, dict(self._reads)):
            if node.op == "symbol":
                raise LookupError(f"the symbol {node.data} is not a variable of the program")
            self._reads[node] = _own_reads(node)
            for arg in node.args:
                self._reads[node] |= self._reads[arg]

    def body(self, statements: list[Statement], mask: str | None) -> None:
        for statement in statements:
            match statement:
                case Assign():
                    self._assign(statement, mask)
                case Store():
                    self._store(statement, mask)
                case Branch():
                    self._block(statement, mask)
            self._forget(self._writes([statement]))

    def _assign(self, statement: Assign, mask: str | None) -> None:
        self.interleave(statement.values)
        values = [self.real(value) for value in statement.values]
        for target, value in zip(statement.targets, values, strict=True):
            kept = value if mask is None else self.select(mask, value, self.real(target))
            self.write(self.base, self.slots[target], kept)

    def _store(self, statement: Store, mask: str | None) -> None:
        """Lay the values out on the stack, and copy each lane's to its place in a loop."""
        index, table = self.real(statement.index), self.pointer(statement.table)
        staged, lanes = self.allocate(len(statement.values)), self.module.lanes
        for slot, value in enumerate(statement.values):
            self.write(staged, slot, self.real(value))
        for lane in range(lanes if statement.values else 0):
            start, copy, done, i, following = (self.name() for _ in range(5))
            active = "true" if mask is None else self.lane("i1", mask, lane)
            self.lines += [f"br i1 {active}, label %{start}, label %{done}", f"{start}:"]
            target = self.entry(table, self.lane("double", index, lane))
            source = self.emit(f"getelementptr double, ptr {staged}, i64 {lane}")
            self.lines += [f"br label %{copy}", f"{copy}:"]
            self.lines.append(f"%{i} = phi i64 [0, %{start}], [%{following}, %{copy}]")
            origin = self.emit(f"getelementptr [{lanes} x double], ptr {source}, i64 %{i}")
            place = self.emit(f"getelementptr double, ptr {target}, i64 %{i}")
            self.lines.append(
                f"store double {self.emit(f'load double, ptr {origin}')}, ptr {place}"
            )
            self.lines.append(f"%{following} = add i64 %{i}, 1")
            more = self.emit(f"icmp slt i64 %{following}, {len(statement.values)}")
            self.lines += [f"br i1 {more}, label %{copy}, label %{done}", f"{done}:"]

    def _block(self, block: Branch, mask: str | None) -> None:
        head, inside, after = self.name(), self.name(), self.name()
        if block.repeats:
            changing = self._writes(block.body) | _CALLS
            self._forget(changing)
            if not any(isinstance(inner, Branch) and inner.repeats for inner in walk(block.body)):
                self._hoist(block, changing)
            self.lines += [f"br label %{head}", f"{head}:"]
        active = anyone = self.truth(block.condition)
        if (lanes := self.module.lanes) > 1:
            if mask is not None:
                active = self.emit(f"and {self.module.truth} {active}, {mask}")
            bits = self.emit(f"bitcast {self.module.truth} {active} to i{lanes}")
            anyone = self.emit(f"icmp ne i{lanes} {bits}, 0")
        self.lines += [f"br i1 {anyone}, label %{inside}, label %{after}", f"{inside}:"]
        outside = dict(self.values)
        self.body(block.body, active if lanes > 1 else None)
        self.lines += [f"br label %{head if block.repeats else after}", f"{after}:"]
        self.values = outside

    def _hoist(self, block: Branch, changing: int) -> None:
        for node in in_order(expressions([block])):
            if self._reads[node] & changing:
                for arg in node.args:
                    if arg.args and not self._reads[arg] & changing:
                        self._compute(arg)

    def _writes(self, statements: list[Statement]) -> int:
        written = 0
        for statement in walk(statements):
            if isinstance(statement, Store):
                written |= _MEMORY
            elif isinstance(statement, Assign):
                for target in statement.targets:
                    written |= self._reads[target]
        return written

    def _forget(self, written: int) -> None:
        self.values = {n: v for n, v in self.values.items() if not self._reads[n] & written}


def _own_reads(node: Node) -> int:
    if node.op in ("load", "search"):
        return _MEMORY if node.data.values is None else 0
    if isinstance(node.data, Function):
        inner = (part for part in node.data.nodes if part.op in ("load", "search", "call"))
        return functools.reduce(operator.or_, map(_own_reads, inner), 0)
    return _CALLS if isinstance(node.data, BlackBox) else 0

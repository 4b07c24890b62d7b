"""LLVM's instructions for a program's statements."""

import functools
import operator

from seekblocks.solver.codegen import rows
from seekblocks.solver.codegen.dependence import Dependence
from seekblocks.solver.codegen.expressions import Place, count_uses
from seekblocks.solver.codegen.loops import LoopWriter, Stream
from seekblocks.solver.codegen.native import write_call
from seekblocks.solver.codegen.writer import CONTEXT, Module
from seekblocks.solver.graph.calls import BlackBox, Routine
from seekblocks.solver.graph.native import NativeCall
from seekblocks.solver.graph.nodes import Node, in_order
from seekblocks.solver.graph.program import (
    Array,
    Assign,
    Branch,
    For,
    Program,
    Statement,
    Store,
    expressions,
    walk,
)
from seekblocks.solver.graph.tables import Table

_ENTRY = """
define i32 @run(
    ptr %work, ptr %memory, ptr %pointers, ptr %callables, i64 %first, i64 %stride, i64 %end) {{
entry:
  br label %test
test:
  %pack = phi i64 [%first, %entry], [%next, %body]
  %more = icmp slt i64 %pack, %end
  br i1 %more, label %body, label %done
body:
  %variables = getelementptr [{size} x double], ptr %memory, i64 %pack
  %code = call i32 @pack(ptr %variables, {context})
  %next = add i64 %pack, %stride
  %raised = icmp ne i32 %code, 0
  br i1 %raised, label %done, label %test
done:
  ret i32 0
}}"""


def translate(program: Program, module: Module) -> str:
    """Return the text of a module whose function ``run`` runs `program` on packs of lanes."""
    writer = _ProgramWriter(program, module)
    writer.body(program.body)
    pack = writer.finish(f"internal i32 @pack(ptr noalias %variables, {CONTEXT})")
    entry = _ENTRY.format(size=len(program.slots) * module.lanes, context=CONTEXT)
    return "\n".join([*module.text, pack, entry])


class _ProgramWriter(LoopWriter):
    """Reuses a value until something that it depends on is written, and hoists it out of loops.

    Attributes
    ----------
    mask
        The register that tells which lanes are taking part, or None if all are.
    """

    def __init__(self, program: Program, module: Module, mask: str | None = None) -> None:
        symbols = list(program.slots)
        variables = (symbols[places] for places, _ in program.variables.values())
        self.mask, self._dependence = mask, Dependence(program.body, variables)
        uses = count_uses(expressions(program.body), self._dependence.reads)
        super().__init__(module, "%variables", program.slots, uses)
        self._counters: dict[Node, str] = {}

    def body(self, statements: list[Statement]) -> None:
        for statement in statements:
            match statement:
                case NativeCall(targets, values):
                    self.compute(values)
                    results = write_call(self, statement, [self.real(value) for value in values])
                    for target, result in zip(targets, results, strict=True):
                        self.write(self.base, self.slots[target], result)
                case Assign():
                    self._assign(statement)
                case Store(Array()):
                    self._store_in_array(statement)
                case Store():
                    self._store(statement)
                case Branch():
                    self._branch(statement)
                case For():
                    self._for(statement)
            self._forget(self._dependence.writes(statement))

    def arguments(self, call: Node) -> tuple[str, list[int]]:
        if isinstance(call.data, BlackBox):
            return self.allocate(len(call.args) + call.data.size), list(range(len(call.args)))
        slots = call.data.program.slots
        return self.allocate(len(slots)), [slots[symbol] for symbol in call.data.inputs]

    def _instruction(self, node: Node) -> str:
        if node in self._counters:
            return self.spread(self.emit(f"sitofp i64 {self._counters[node]} to double"))
        if isinstance(node.data, Routine):
            return self._call_routine(node.data, self.frame(node))
        if isinstance(node.data, BlackBox):
            return self._call_python(node.data, self.frame(node), len(node.args))
        if not isinstance(node.data, Array):
            return super()._instruction(node)
        (index,), start = node.args, self.address(self.base, self.slots[node.data.entries[0]])
        if index in self._dependence.whole:
            return self.read(start, self._whole(index))
        return self.gather(self.addresses(start, self.real(index), interleaved=True), self.mask)

    def _whole(self, node: Node) -> str:
        """Return a sum or product of counters and whole numbers as an ``i64``."""
        if not node.args:
            return self._counters.get(node) or str(int(node.data))
        args = ["0"] * (node.op == "neg") + [self._whole(arg) for arg in node.args]
        return self.emit(f"{'sub' if node.op == 'neg' else node.op} i64 {', '.join(args)}")

    def _assign(self, statement: Assign) -> None:
        reads, places = (
            self._dependence.reads,
            [Place(self.base, self.slots[t]) for t in statement.targets],
        )
        read = functools.reduce(operator.or_, (reads[value] for value in statement.values), 0)
        is_free = [self.mask is None and not reads[t] & read for t in statement.targets]
        self.compute(
            statement.values, [p if ok else None for p, ok in zip(places, is_free, strict=True)]
        )
        self.copy(statement.values, places, self.mask)

    def _store_in_array(self, statement: Store) -> None:
        assert isinstance(statement.table, Array)
        values = [self.real(value) for value in statement.values]
        for slot, value in enumerate(values, self.slots[statement.table.entries[0]]):
            start = self.address(self.base, slot)
            if statement.index not in self._dependence.whole:
                index = self.real(statement.index)
                self.scatter(self.addresses(start, index, interleaved=True), value, self.mask)
                continue
            index = self._whole(statement.index)
            old = self.mask and self.select(self.mask, value, self.read(start, index))
            self.write(start, index, old or value)

    def _store(self, statement: Store) -> None:
        """Lay the values out side by side, and copy them to each lane's place in a loop."""
        m, staged = self.module, self.allocate(len(statement.values))
        first = self.addresses(self.pointer(statement.table), self.real(statement.index))
        places = [Place(staged, slot) for slot in range(len(statement.values))]
        self.compute(statement.values, places)
        self.copy(statement.values, places)
        width = rows.side(self) if rows.are_quicker(m) and len(places) > 1 else 1
        for i, count in self.batches(len(places), width):
            entries = self.emit(f"getelementptr double, {m.vector('ptr')} {first}, i64 {i}")
            values = [self.read(self.address(staged, i), k) for k in range(count)]
            if width > 1:
                rows.store_rows(self, entries, values, self.mask)
            else:
                self.scatter(entries, values[0], self.mask)

    def _branch(self, block: Branch) -> None:
        head, inside, after = self.name(), self.name(), self.name()
        if block.repeats:
            changing = self._dependence.changes_in(block)
            self._forget(changing)
            if not any(isinstance(inner, Branch) and inner.repeats for inner in walk(block.body)):
                self._hoist(block, changing)
            self.lines += [f"br label %{head}", f"{head}:"]
        if self.module.rolls:
            self.compute([block.condition])
        active = self.truth(block.condition)
        if self.mask is not None:
            active = self.emit(f"and {self.module.truth} {active}, {self.mask}")
        self.lines += [f"br i1 {self.anywhere(active)}, label %{inside}, label %{after}"]
        self.lines.append(f"{inside}:")
        outside = dict(self.values), self.mask
        self.mask = active if self.module.lanes > 1 else None
        self.body(block.body)
        self.lines += [f"br label %{head if block.repeats else after}", f"{after}:"]
        self.values, self.mask = outside

    def _for(self, loop: For) -> None:
        self._forget(self._dependence.changes_in(loop))
        outside, operations = dict(self.values), self.module.operations
        if loop.elementwise and self.module.lanes == 1:
            self._vectorised(loop)
        else:
            with self.count(self._whole(loop.start), self._whole(loop.stop)) as counter:
                self._counters[loop.counter] = counter
                self.body(loop.body)
        self.values = outside
        if loop.elementwise:
            self.module.operations = operations

    def _vectorised(self, loop: For) -> None:
        (store,), reads = loop.body, self._dependence.reads
        assert isinstance(store, Store)
        (root,), moving = store.values, reads[loop.counter]
        self._counters[loop.counter] = self._whole(loop.start)
        nodes = in_order([root], {n: None for n in in_order([root]) if n.op == "load"})
        leaves = [arg for node in nodes if reads[node] & moving for arg in node.args] or [root]
        fixed = {leaf: self.real(leaf) for leaf in leaves if not reads[leaf] & moving}
        loads = (leaf for leaf in leaves if leaf.op == "load" and leaf not in fixed)
        streams = {load: Stream(self._entry(load.data, load.args[0])) for load in loads}
        length, target = (
            int(loop.stop.data - loop.start.data),
            self._entry(store.table, store.index),
        )
        self.elementwise(length, root, Stream(target), streams, fixed)

    def _entry(self, array: Table, index: Node) -> str:
        """Return the address of an entry of an `Array`, in code with one lane."""
        assert isinstance(array, Array)
        start = self.address(self.base, self.slots[array.entries[0]])
        if index in self._dependence.whole:
            return self.address(start, self._whole(index))
        return self.addresses(start, self.real(index))

    def _hoist(self, block: Branch, changing: int) -> None:
        reads, nodes = self._dependence.reads, in_order(expressions([block]))
        args = (arg for node in nodes if reads[node] & changing for arg in node.args)
        steady = [arg for arg in args if arg.args and not reads[arg] & changing]
        if self.module.rolls:
            self.compute(steady)
        for node in steady:
            if not self._find(node):
                self._compute(node)

    def _forget(self, written: int) -> None:
        reads = self._dependence.reads
        self.values = {n: v for n, v in self.values.items() if not reads[n] & written}

    def _call_routine(self, routine: Routine, variables: str) -> str:
        """Make a call, and return the address of the routine's variables."""
        m = self.module
        mask = f"{m.truth} {self.mask or m.splat('i1', 'true')}"
        code = self.emit(f"call i32 {_define(m, routine)}(ptr {variables}, {CONTEXT}, {mask})")
        self.leave_if(self.emit(f"icmp ne i32 {code}, 0"))
        return variables

    def _call_python(self, box: BlackBox, memory: str, count: int) -> str:
        """Make a call with the `count` arguments in `memory`, and return its values' address."""
        exchange = self.pointer(box)
        self._move_numbers(memory, exchange, count)
        # Through the interpreter's own interface, an exception, Ctrl-C included, stays pending and
        # reaches the caller. A ctypes callback would swallow it.
        declarations = "declare ptr @PyObject_CallNoArgs(ptr)\ndeclare void @Py_DecRef(ptr)"
        self.module.text[declarations] = None
        none = self.emit(f"call ptr @PyObject_CallNoArgs(ptr {self.pointer(box, '%callables')})")
        self.leave_if(self.emit(f"icmp eq ptr {none}, null"))
        self.lines.append(f"call void @Py_DecRef(ptr {none})")
        self._move_numbers(self.address(exchange, count), memory, box.size)
        return memory

    def _move_numbers(self, source: str, target: str, count: int) -> None:
        with self.count(0, count) as i:
            self.write(target, i, self.read(source, i))


def _define(module: Module, routine: Routine) -> str:
    """Return the name of the code for `routine`, which is written at its first use."""
    if routine not in module.functions:
        name = module.functions[routine] = f"@routine{len(module.functions)}"
        body = routine.program.body
        # Lanes that are not taking part hold anything, and must not keep a loop going.
        has_calls = any(node.op == "call" for node in routine.nodes)
        is_masked = module.lanes > 1 and (has_calls or any(type(s) is not Assign for s in body))
        writer = _ProgramWriter(routine.program, module, "%mask" if is_masked else None)
        writer.body(body)
        arguments = f"ptr noalias %variables, {CONTEXT}, {module.truth} %mask"
        module.text[writer.finish(f"internal i32 {name}({arguments}) noinline")] = None
    return module.functions[routine]

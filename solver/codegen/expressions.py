"""LLVM's instructions for expressions.

Every value is a vector with one entry for each lane. No fast-math flag is set, and products are
fused here rather than by LLVM, so that a run's bits are the same for any number of lanes.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from seekblocks.solver.codegen import elementary, rows
from seekblocks.solver.codegen.lookups import define_lookup
from seekblocks.solver.codegen.writer import Module, Writer, hexadecimal, typed
from seekblocks.solver.graph.nodes import LIBM, TESTS, Node, in_order
from seekblocks.solver.graph.tables import MIXERS

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_COMPARISONS = {"lt": "olt", "le": "ole", "eq": "oeq"}
_LATENCIES = {"div": 13, "sqrt": 20}
_INTRINSICS = ("sqrt", "fabs", "floor", "rint")


class Place(NamedTuple):
    """A slot in memory, counted from the address `base`."""

    base: str
    slot: int


class ExpressionWriter(Writer):
    """Writes the instructions for nodes, whose symbols are the `slots` at the address `base`.

    Attributes
    ----------
    values
        The register, constant or place of each node that has been computed and is still valid.
    """

    def __init__(
        self, module: Module, base: str, slots: dict[Node, int], uses: Counter[Node]
    ) -> None:
        super().__init__(module)
        self.base, self.slots = base, slots
        self.values: dict[Node, str | Place] = {}
        self._rows: dict[Node, rows.Row] = {}
        self._uses = uses

    def real(self, node: Node) -> str:
        """Return the value of `node` as a number."""
        m, value = self.module, self._compute(node)
        return self.emit(f"uitofp {m.truth} {value} to {m.real}") if node.op in TESTS else value

    def truth(self, node: Node) -> str:
        """Return the value of `node` as true or false."""
        value = self._compute(node)
        if node.op in TESTS:
            return value
        return self.emit(f"fcmp une {self.module.real} {value}, zeroinitializer")

    def interleave(self, roots: list[Node]) -> None:
        """Compute `roots` with independent chains side by side, which hides their latencies.

        Each node goes midway between the earliest and the latest time that it could start at.
        """
        order = in_order(roots, self.values)
        if not order or self.module.quick or any(node.op == "call" for node in order):
            return
        before: dict[Node, int] = defaultdict(int)
        after: dict[Node, int] = defaultdict(int)
        for node in order:
            before[node] = max([0, *[before[arg] + _latency(arg) for arg in node.args]])
        for node in reversed(order):
            after[node] += _latency(node)
            for arg in node.args:
                after[arg] = max(after[arg], after[node])
        fused = {self.fused_product(node) for node in order}
        self._rows = self._find_rows(order)
        for node in sorted(order, key=lambda node: before[node] - after[node]):
            if node.args and node not in fused:
                self._compute(node)
        self._rows = {}

    def fused_product(self, node: Node) -> Node | None:
        """Return the product that a sum computes in the same instruction, if there is one."""
        if node.op in ("add", "sub") and not self.module.quick:
            for arg in reversed(node.args):
                is_stored = isinstance(self.values.get(arg), Place)
                if arg.op == "mul" and self._uses[arg] == 1 and not is_stored:
                    return arg
        return None

    def _compute(self, root: Node) -> str:
        if root not in self.values:
            is_ready = all(map(self.values.__contains__, root.args))
            order = [root] if is_ready else in_order([root], self.values)
            fused = {self.fused_product(node) for node in order}
            found = self._rows or self._find_rows(order)
            for node in order:
                if node in fused or node in self.values:
                    continue
                new = self._row(*found[node]) if node in found else {node: self._instruction(node)}
                self.values.update(new)
                self.module.count_operations(len(new))
                self.pause()
        if isinstance(value := self.values[root], str):
            return value
        m, number = self.module, self.read(*value)
        if root.op in TESTS:
            return self.emit(f"fcmp une {m.real} {number}, zeroinitializer")
        return number

    def _find_rows(self, order: list[Node]) -> dict[Node, rows.Row]:
        return rows.find_rows(order, rows.side(self)) if rows.are_quicker(self.module) else {}

    def _row(self, index: Node, offsets: dict[Node, int]) -> dict[Node, str]:
        m, first, table = self.module, min(offsets.values()), next(iter(offsets)).data
        start = self.addresses(self.pointer(table), self.real(index))
        start = self.emit(f"getelementptr double, {m.vector('ptr')} {start}, i32 {first}")
        values = rows.load_rows(self, start, max(offsets.values()) + 1 - first)
        return {load: values[offset - first] for load, offset in offsets.items()}

    def _instruction(self, node: Node) -> str:
        m, op = self.module, node.op
        if op == "constant":
            return m.splat("double", hexadecimal(node.data))
        if op == "symbol":
            return self.read(self.base, self.slots[node])
        if op == "item":
            return self.read(self._compute(node.args[0]), node.args[0].data.place(node.data))
        if op in ("and", "or"):
            return self.emit(f"{op} {m.truth} {', '.join(map(self.truth, node.args))}")
        if op == "not":
            return self.emit(f"xor {m.truth} {self.truth(node.args[0])}, {m.splat('i1', 'true')}")
        if op == "where":
            return self.select(self.truth(node.args[0]), *map(self.real, node.args[1:]))
        if product := self.fused_product(node):
            return self._multiply_add(node, product)
        return self._numeric(node, [self.real(arg) for arg in node.args])

    def _numeric(self, node: Node, args: list[str]) -> str:
        m, op = self.module, node.op
        if op in _ARITHMETIC:
            return self.emit(f"{_ARITHMETIC[op]} {m.real} {', '.join(args)}")
        if op in _COMPARISONS:
            return self.emit(f"fcmp {_COMPARISONS[op]} {m.real} {', '.join(args)}")
        if op in _INTRINSICS:
            return self.intrinsic(op, *args)
        if op in elementary.FUNCTIONS:
            return self.emit(f"call {m.real} {_define_function(m, op)}({m.real} {args[0]})")
        if op in ("exponent", "power_of_two"):
            return self._bits(op, args[0])
        if op in LIBM:
            m.text[f"declare double @{op}({', '.join(['double'] * len(args))}) nounwind"] = None
            return self.by_lane(args, lambda *x: f"call double @{op}({typed('double', x)})")
        if op == "neg":
            return self.emit(f"fneg {m.real} {args[0]}")
        if op == "mod":
            whole = self.intrinsic("floor", self.emit(f"fdiv {m.real} {args[0]}, {args[1]}"))
            return self.emit(
                f"fsub {m.real} {args[0]}, {self.emit(f'fmul {m.real} {whole}, {args[1]}')}"
            )
        if op in ("min", "max"):
            # The processor's own instruction passes on a NaN in its second argument only.
            a, b = args[::-1] if node.args[1].is_constant else args
            first = self.emit(f"fcmp {'olt' if op == 'min' else 'ogt'} {m.real} {a}, {b}")
            value = self.select(first, a, b)
            return self.select(self.emit(f"fcmp uno {m.real} {a}, {a}"), a, value)
        if op == "uniform":
            return self._uniform(node.data, args)
        table = self.pointer(node.data)
        if op == "load":
            return self.gather(self.addresses(table, args[0]))
        return self.emit(
            f"call {m.real} {define_lookup(m, op)}(ptr {table}, {typed(m.real, args)})"
        )

    def _multiply_add(self, node: Node, product: Node) -> str:
        last = node.args[1] is product
        a, b, rest = map(self.real, (*product.args, node.args[0 if last else 1]))
        if node.op == "sub":
            negated = self.emit(f"fneg {self.module.real} {a if last else rest}")
            a, rest = (negated, rest) if last else (a, negated)
        return self.intrinsic("fmuladd", a, b, rest)

    def _bits(self, op: str, x: str) -> str:
        """Move a whole number out of a float's exponent, or into it, by way of 2^52's digits."""
        m, shift = self.module, self.module.splat("i64", 52)
        offset = m.splat("double", hexadecimal(2.0**52 + 1023))
        if op == "power_of_two":
            x = self.emit(f"fadd {m.real} {x}, {offset}")
        word = self.emit(f"bitcast {m.real} {x} to {m.word}")
        if op == "power_of_two":
            word = self.emit(f"shl {m.word} {word}, {shift}")
            return self.emit(f"bitcast {m.word} {word} to {m.real}")
        word = self.emit(f"lshr {m.word} {word}, {shift}")
        word = self.emit(f"or {m.word} {word}, {m.splat('i64', 0x433 << 52)}")
        number = self.emit(f"bitcast {m.word} {word} to {m.real}")
        return self.emit(f"fsub {m.real} {number}, {offset}")

    def _uniform(self, stream: int, args: list[str]) -> str:
        m = self.module

        def with_constant(op: str, value: str, number: int) -> str:
            return self.emit(f"{op} {m.word} {value}, {m.splat('i64', number)}")

        word = m.splat("i64", stream)
        for part in args:
            whole = self.emit(f"fptosi {m.real} {part} to {m.word}")
            word = self.emit(f"add {m.word} {word}, {whole}")
            for shift, factor in MIXERS:
                mixed = self.emit(f"xor {m.word} {word}, {with_constant('lshr', word, shift)}")
                word = with_constant("mul", mixed, factor)
        odd = with_constant("or", with_constant("lshr", word, 11), 1)
        number = self.emit(f"sitofp {m.word} {odd} to {m.real}")
        return self.emit(f"fmul {m.real} {number}, {m.splat('double', '0x3CA0000000000000')}")


def count_uses(roots: Iterable[Node], nodes: Iterable[Node]) -> Counter[Node]:
    """Count how often each node is one of `roots`, or an argument of one of `nodes`."""
    return Counter([*roots, *[arg for node in nodes for arg in node.args]])


def _define_function(module: Module, op: str) -> str:
    """Return the name of the code for an elementary function, which is written at its first use."""
    m = module.widened(1)
    name = f"@{op}.{m.lanes}"
    if name not in m.functions:
        m.functions[name], m.quick = name, False
        x, value = elementary.formula(op)
        writer = ExpressionWriter(m, "", {}, count_uses([value], in_order([value])))
        writer.values[x] = "%x"
        last = f"ret {m.real} {writer.real(value)}"
        head = f"define internal {m.real} {name}({m.real} %x) nounwind {{"
        m.text["\n".join([head, *writer.lines, last, "}"])] = None
    return name


def _latency(node: Node) -> int:
    """Return roughly how many cycles a node takes."""
    return _LATENCIES.get(node.op, 4) if node.args else 0

"""Expressions, names and text in C99."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from seekblocks.diagrams.exports.c.helpers import HELPERS, WORDS
from seekblocks.solver.codegen.identifiers import Namespace, any_of
from seekblocks.solver.codegen.infix import Binding, Printer, Text, called, compared
from seekblocks.solver.graph.nodes import (
    LIBM,
    ONE,
    ZERO,
    Node,
    apply,
    in_order,
    special,
    substitute,
)
from seekblocks.solver.graph.tables import Table
from seekblocks.solver.graph.tracer import flat

RESERVED = any_of(r"""
    auto break case char const continue default do double else enum extern float for goto if inline
    int long register restrict return short signed sizeof static struct switch typedef union
    unsigned void volatile while asm typeof typeof_unqual alignas alignof bool constexpr false
    nullptr static_assert thread_local true and and_eq bitand bitor catch char8_t char16_t char32_t
    class co_await co_return co_yield compl concept const_cast consteval constinit decltype delete
    dynamic_cast explicit export friend mutable namespace new noexcept not not_eq operator or or_eq
    private protected public reinterpret_cast requires static_cast template this throw try typeid
    typename using virtual wchar_t xor xor_eq
    complex imaginary errno linux unix i386 stdin stdout stderr math_errhandling I NULL EOF NAN
    INFINITY MAXFLOAT BUFSIZ HUGE\w*
    (FP|FLT|L?DBL|MATH|EXIT|SEEK|RAND|SIZE|U?INT\w*)_[A-Z_0-9]*[A-Z]
    M_(E|LOG2E|LOG10E|LN2|LN10|PI|PI_2|PI_4|1_PI|2_PI|2_SQRTPI|SQRT2|SQRT1_2)
""")
"""The keywords of C and C++, and the macros of the usual headers."""

_RESERVED_LOCALLY = "|".join([RESERVED, *LIBM, *HELPERS, any_of(WORDS), r"table\d+"])
_WAVES = ("sin", "cos", "tan")

INDENT = "    "


class Signal(NamedTuple):
    """A value that the code gives a name, under a comment."""

    name: str
    value: Any
    comment: str


class Unit:
    """One C file's generated functions, and what they have asked for.

    Parameters
    ----------
    names
        The code for each symbol.
    signals
        The values to name, in an order of evaluation.
    clocks
        The code of the ``moment`` behind each symbol that is a growing time.
    definitions
        What stands for the symbols that have no code.
    """

    def __init__(
        self,
        names: Mapping[Node, str],
        signals: Sequence[Signal],
        clocks: Mapping[Node, str],
        definitions: Mapping[Node, Node],
    ) -> None:
        self._names, self._signals = names, signals
        self._clocks, self._definitions = clocks, definitions
        self.helpers: set[str] = set()
        self.tables: dict[Table, str] = {}

    def body(
        self,
        sides: Mapping[str, Node],
        names: Mapping[Node, str] | None = None,
        clocks: Mapping[Node, str] | None = None,
        at_once: bool = False,
    ) -> str:
        """Return the statements that set each left side, or ``return``, after what they need.

        Unless they are set `at_once`, no expression may read a side. `names` and `clocks` override
        the unit's.
        """
        clocks = clocks or self._clocks
        names = {**self._names, **{k: f"{v}.high" for k, v in clocks.items()}, **(names or {})}
        named = [
            (node, entry, signal.comment)
            for signal in self._signals
            for node, entry in zip(flat(signal.value), _local_names(signal), strict=True)
        ]
        wanted = [*sides.values(), *(node for node, _, _ in named)]
        resolved = _with_precise_phases(substitute(wanted, self._definitions), clocks)
        precise = dict(zip(wanted, resolved, strict=True))
        roots = [precise[node] for node in sides.values()]
        printer = _CPrinter(self, names, roots)
        printer.wanted = {precise[node]: entry for node, entry, _ in reversed(named)}
        # Symbols come first, so that no line reads one before it has its name.
        for node, entry, remark in sorted(named, key=lambda item: bool(precise[item[0]].args)):
            printer.define(precise[node], entry, remark)
        printer.remark(None)
        for left, root in zip(sides, roots, strict=True) if at_once else ():
            printer.define(root, f"new {left.rpartition('.')[2]}", None)
        printer.remark(None)
        for left, root in zip(sides, roots, strict=True):
            code = printer.number(root)
            printer.lines.append(f"return {code};" if left == "return" else f"{left} = {code};")
        return indent("\n".join(printer.lines).strip())

    def support(self) -> str:
        """Return the helpers and tables that the bodies so far have used."""
        parts = [text for name, text in HELPERS.items() if name in self.helpers]
        for table, name in self.tables.items():
            values = textwrap.fill(", ".join(map(number, np.asarray(table.values))), 96)
            parts.append(f"static const double {name}[] = {{\n{indent(values)}\n}};")
        return "".join(f"{part}\n\n" for part in parts)


class _CPrinter(Printer):
    connectives = {"and": " && ", "or": " || ", "not": "!"}

    def __init__(self, unit: Unit, names: Mapping[Node, str], roots: list[Node]) -> None:
        super().__init__(names, roots)
        self.lines: list[str] = []
        self._unit, self._scope = unit, Namespace(_RESERVED_LOCALLY)
        self._defined: set[Node] = set()
        self._remark: str | None = None

    def define(self, node: Node, name: str, remark: str | None) -> None:
        """Give `node` a variable, if the roots need it."""
        if self.uses(node) and not node.is_constant and node not in self._defined:
            self.remark(remark)
            self.wanted.setdefault(node, name)
            self.texts[node] = self.named(node, self._print(node))

    def remark(self, text: str | None) -> None:
        """Begin a paragraph under a comment, unless it has begun."""
        if text != self._remark:
            self.lines += ["", *([comment(text)] if text else [])]
        self._remark = text

    def literal(self, value: float | bool) -> Text:
        if isinstance(value, bool):
            return Text(str(int(value)), is_test=True)
        return Text(number(abs(value)))

    def operation(self, node: Node, args: list[Text]) -> Text:
        op, unit = node.op, self._unit
        if op == "eq" and node.args[0] is node.args[1]:
            return Text(f"!isnan({args[0].code})", Binding.COMPARISON, True)
        if op == "eq":
            return compared(args[0], "==", args[1])
        if op in LIBM:
            return called(op, *args)
        if op in ("load", "search"):
            table = unit.tables.setdefault(node.data, f"table{len(unit.tables) + 1}")
            if op == "load":
                return Text(f"{table}[(long){args[0].within(Binding.ATOM)}]")
            args = [Text(table), *args]
        elif op == "uniform":
            args = [Text(f"UINT64_C({node.data:#x})"), *args]
        elif op in ("angle", "wrapped"):
            args = [Text(node.data), *args]
        helper = {"min": "smaller", "max": "larger", "mod": "modulo"}.get(op, op)
        unit.helpers |= {helper, "wrapped"} if op == "angle" else {helper}
        return called(helper, *args)

    def choice(self, condition: Text, if_true: Text, if_false: Text) -> Text:
        parts = condition.within(Binding.LOGIC), if_true.within(Binding.LOGIC), if_false.code
        return Text("{} ? {} : {}".format(*parts), Binding.CHOICE)

    def is_nonzero(self, number: Text) -> Text:
        return compared(number, "!=", Text("0.0"))

    def named(self, node: Node, text: Text) -> Text:
        if node in self._defined:
            return text
        self._defined.add(node)
        name = self._scope.add(self.wanted.get(node, "w"))
        self.lines.append(f"const {'int' if text.is_test else 'double'} {name} = {text.code};")
        return Text(name, is_test=text.is_test)


def number(value: float) -> str:
    """Return the constant that has exactly this value."""
    if math.isfinite(value):
        return repr(float(value))
    return "NAN" if math.isnan(value) else "-INFINITY" if value < 0 else "INFINITY"


def entries(name: str, value: Any) -> list[str]:
    """Name each entry of an array."""
    return [name + "".join(f"[{k}]" for k in i) for i in np.ndindex(np.shape(value))]


def pairs(name: str, value: Any) -> dict[str, Node]:
    """Return the node of each entry of a tracer, by the entry's name."""
    return dict(zip(entries(name, value), flat(value), strict=True))


def string(text: str) -> str:
    """Return any text as a string constant in UTF-8, within the length that C99 promises."""
    plain = (
        chr(byte) if 32 <= byte < 127 and chr(byte) not in '"\\?' else f"\\{byte:03o}"
        for byte in text[:1000].encode(errors="replace")
    )
    return f'"{"".join(plain)}"'


def comment(text: str) -> str:
    """Return any text as a comment, on one line and in ASCII."""
    plain = " ".join(text.split()).encode("ascii", "backslashreplace").decode()
    plain = "".join(c if c.isprintable() else " " for c in plain)
    return f"/* {plain.replace('*/', '* /').replace('/*', '/ *').replace('??', '? ? ')} */"


def indent(text: str, levels: int = 1) -> str:
    """Return `text` further in."""
    return textwrap.indent(text, INDENT * levels)


def _local_names(signal: Signal) -> list[str]:
    return ["_".join([signal.name, *map(str, i)]) for i in np.ndindex(np.shape(signal.value))]


def _with_precise_phases(roots: list[Node], clocks: Mapping[Node, str]) -> list[Node]:
    """Take whole periods out of every wave's argument, before a long time is rounded into it."""
    new: dict[Node, Node] = {}
    for node in in_order(roots):
        args = [new[arg] for arg in node.args]
        for clock, code in clocks.items() if node.op in (*_WAVES, "mod") else ():
            slope, rest = _split(args[0], clock)
            if slope is not ZERO:
                phase = special("wrapped" if args[1:] else "angle", (slope, *args[1:]), code)
                args[0] = apply("add", phase, rest)
        new[node] = special(node.op, args, node.data) if args else node
    return [new[root] for root in roots]


def _split(root: Node, clock: Node) -> tuple[Node, Node]:
    """Return a slope and a rest, such that `root` is slope * clock + rest."""
    parts: dict[Node, tuple[Node, Node]] = {}
    for node in in_order([root]):
        slopes, rests = ([parts[arg][side] for arg in node.args] for side in (0, 1))
        growing = [slope is not ZERO for slope in slopes]
        if node is clock:
            parts[node] = ONE, ZERO
        elif node.op in ("add", "sub", "neg") and any(growing):
            parts[node] = apply(node.op, *slopes), apply(node.op, *rests)
        elif node.op == "mul" and sum(growing) == 1:
            i = growing.index(True)
            slope, rest = (apply("mul", side[i], node.args[1 - i]) for side in (slopes, rests))
            parts[node] = slope, rest
        elif node.op == "div" and growing == [True, False]:
            rest = ZERO if rests[0] is ZERO else apply("div", rests[0], node.args[1])
            parts[node] = apply("div", slopes[0], node.args[1]), rest
        else:
            parts[node] = ZERO, node
    return parts[root]

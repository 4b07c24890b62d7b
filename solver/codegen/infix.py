"""Expressions as infix text, for languages that differ only in the details."""

import enum
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import ClassVar, NamedTuple

from seekblocks.solver.graph.nodes import Node, in_order

# A longer expression is given a name of its own.
_LONGEST = 64


class Binding(enum.IntEnum):
    """How tightly an operator holds its operands."""

    CHOICE = enum.auto()
    LOGIC = enum.auto()
    COMPARISON = enum.auto()
    SUM = enum.auto()
    PRODUCT = enum.auto()
    ATOM = enum.auto()


class Text(NamedTuple):
    """An expression, how tightly it holds together, and whether it is a truth value."""

    code: str
    binding: Binding = Binding.ATOM
    is_test: bool = False

    def within(self, binding: int) -> str:
        """Return the code, in brackets if it holds together less tightly than `binding`."""
        return self.code if self.binding >= binding else f"({self.code})"


_ARITHMETIC = {
    "add": ("+", Binding.SUM),
    "sub": ("-", Binding.SUM),
    "mul": ("*", Binding.PRODUCT),
    "div": ("/", Binding.PRODUCT),
}


class Printer:
    """Prints expressions in their own order of operations, naming those that are used twice.

    Parameters
    ----------
    names
        The code for each symbol.
    roots
        All that will be printed.

    Attributes
    ----------
    wanted
        Names for nodes that are to have one in any case.
    """

    connectives: ClassVar[Mapping[str, str]]

    def __init__(self, names: Mapping[Node, str], roots: Iterable[Node]) -> None:
        roots = list(roots)
        self.texts = {node: Text(name) for node, name in names.items()}
        self.wanted: dict[Node, str] = {}
        self.needed = in_order(roots, names)
        self._uses = Counter([*roots, *(arg for node in self.needed for arg in node.args)])

    def number(self, root: Node) -> str:
        """Return the code for a number."""
        return self._number(self._print(root)).code

    def test(self, root: Node) -> str:
        """Return the code for a truth value."""
        return self._test(self._print(root)).code

    def uses(self, node: Node) -> bool:
        """Tell whether the roots need `node`."""
        return node in self._uses

    def literal(self, value: float | bool) -> Text:
        """Return a constant that is not negative."""
        raise NotImplementedError

    def operation(self, node: Node, args: list[Text]) -> Text:
        """Return anything but arithmetic, a connective or an inequality. `args` are numbers."""
        raise NotImplementedError

    def choice(self, condition: Text, if_true: Text, if_false: Text) -> Text:
        """Return one of two numbers."""
        raise NotImplementedError

    def is_nonzero(self, number: Text) -> Text:
        """Return a number as a truth value."""
        raise NotImplementedError

    def named(self, node: Node, text: Text) -> Text:
        """Define a variable for `text` and return it, or return `text` if there can be none."""
        raise NotImplementedError

    def _print(self, root: Node) -> Text:
        for node in in_order([root], self.texts):
            text = self._text(node)
            shared = self._uses[node] > 1 and not (node.op == "neg" and " " not in text.code)
            is_long = len(text.code) > _LONGEST and node is not root
            if node.args and (shared or is_long or node in self.wanted):
                text = self.named(node, text)
            self.texts[node] = text
        return self.texts[root]

    def _text(self, node: Node) -> Text:
        op, args = node.op, [self.texts[arg] for arg in node.args]
        if op == "constant":
            return _negated(self.literal(-node.data)) if node.data < 0 else self.literal(node.data)
        if op == "where":
            return self.choice(self._test(args[0]), *map(self._number, args[1:]))
        if op == "not":
            operand = self._test(args[0]).within(Binding.ATOM)
            return Text(f"{self.connectives[op]}{operand}", Binding.COMPARISON, True)
        if op in ("and", "or"):
            tests = (
                self._test(text).within(Binding.LOGIC + (arg.op != op))
                for arg, text in zip(node.args, args, strict=True)
            )
            return Text(self.connectives[op].join(tests), Binding.LOGIC, True)
        args = [self._number(arg) for arg in args]
        if op in ("lt", "le"):
            return compared(args[0], "<" if op == "lt" else "<=", args[1])
        if op == "neg":
            return _negated(args[0])
        return _arithmetic(node, *args) if op in _ARITHMETIC else self.operation(node, args)

    def _number(self, text: Text) -> Text:
        return self.choice(text, self.literal(1.0), self.literal(0.0)) if text.is_test else text

    def _test(self, text: Text) -> Text:
        return text if text.is_test else self.is_nonzero(text)


def called(function: str, *args: Text | str) -> Text:
    """Return a call."""
    return Text(f"{function}({', '.join(a if isinstance(a, str) else a.code for a in args)})")


def compared(a: Text, sign: str, b: Text) -> Text:
    """Return a comparison of two numbers."""
    return Text(f"{a.within(Binding.SUM)} {sign} {b.within(Binding.SUM)}", Binding.COMPARISON, True)


def _negated(text: Text) -> Text:
    return Text(f"-{text.within(Binding.PRODUCT)}", Binding.SUM)


def _arithmetic(node: Node, a: Text, b: Text) -> Text:
    sign, binding = _ARITHMETIC[node.op]
    if node.op in ("add", "mul") and a.binding != binding:
        # Swapping saves brackets, or puts a coefficient first, and changes no bit of the value.
        is_coefficient = node.op == "mul" and node.args[1].is_constant
        a, b = (b, a) if b.binding == binding or is_coefficient else (a, b)
    return Text(f"{a.within(binding)} {sign} {b.within(binding + 1)}", binding)

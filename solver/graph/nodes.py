"""Scalar expressions. Equal expressions are one object, and constants are folded as they meet."""

from __future__ import annotations

import contextlib
import contextvars
import functools
import gc
import itertools
import math
import threading
import weakref
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from seekblocks.solver.errors import DiagramError

LIBM: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "cbrt")},
    **{name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "log2", "log10")},
    **{f"a{f}": getattr(np, f"arc{f}") for f in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "atan2": np.arctan2,
    "pow": np.power,
    "erf": np.vectorize(math.erf, otypes=[float]),
    "sqrt": np.sqrt,
    "fabs": np.fabs,
    "floor": np.floor,
    "rint": np.rint,
}
"""Operations that are functions of the same name in C."""

TESTS: dict[str, Callable[..., Any]] = {
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}
"""Operations whose value is true or false, which count as 1 and 0 in arithmetic."""

OPERATIONS: dict[str, Callable[..., Any]] = {
    **LIBM,
    **TESTS,
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "mod": lambda a, b: a - np.floor(a / b) * b,
    "min": np.minimum,
    "max": np.maximum,
    "where": np.where,
}
"""Every operation that depends on its arguments alone, with its meaning in NumPy.

The others carry `Node.data`: ``constant``, ``symbol``, the `LOOKUPS` (a `Table`),
``uniform`` (a stream's number), ``call`` (a callee) and ``item`` (an index into a call's values).
"""

COMMUTATIVE = frozenset({"add", "mul", "eq", "and", "or"})

_ARITHMETIC, _NOTABLE = frozenset({"add", "sub", "mul"}), frozenset({0, 1, -1})
_TRUTH = (bool, np.bool_)


@functools.cache
def _tag(op: str) -> int:
    return zlib.crc32(op.encode())


class Node:
    """One scalar expression. Make nodes with `constant`, `symbol`, `apply` and `special`."""

    __slots__ = ("__weakref__", "args", "data", "op", "rank")

    def __init__(self, op: str, args: tuple[Node, ...], data: Any) -> None:
        self.op, self.args, self.data = op, args, data
        # Orders the arguments of commutative operations, in the same way in every process.
        if data is None and len(args) == 2:
            self.rank: int = hash((_tag(op), args[0].rank, args[1].rank))
        else:
            is_named = isinstance(data, str | float)
            tag = zlib.crc32(f"{op}{data}".encode()) if is_named else _tag(op)
            self.rank = hash((tag, *[arg.rank for arg in args]))

    @property
    def is_constant(self) -> bool:
        """Whether `data` is the node's value."""
        return self.op == "constant"

    @property
    def is_test(self) -> bool:
        """Whether the node's value is true or false."""
        return self.op in TESTS or (self.is_constant and isinstance(self.data, bool))

    def __repr__(self) -> str:
        return f"{self.op}(...)" if self.args else str(self.data)


# Nodes with a table or a callee leave at once when they die, to free it. The rest
# are far more, and are swept out now and then, which is much quicker.
_with_data: weakref.WeakValueDictionary[tuple[Any, ...], Node] = weakref.WeakValueDictionary()
_plain: dict[tuple[Any, ...], weakref.ref[Node]] = {}
_sweep_at = _FIRST_SWEEP = 50_000
_lock = threading.Lock()
_made: contextvars.ContextVar[Iterator[int] | None] = contextvars.ContextVar("made", default=None)

MOST_NODES = 600_000
"""How many nodes may be made within `bounded`."""


class TooLarge(DiagramError):
    """A model has too many operations to compile."""

    def __init__(self) -> None:
        super().__init__(
            f"The model's equations have more than {MOST_NODES} operations. Make it smaller, or "
            "put its large part in a StaticMap with trace=False."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return TooLarge, ()


@contextlib.contextmanager
def building() -> Iterator[None]:
    """Pause Python's collector of cycles, which would take half the time of a large graph."""
    global _sweep_at
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        # A large graph may die soon, and should not wait for a still larger one to be swept out.
        _sweep_at = min(_sweep_at, len(_plain) + _FIRST_SWEEP)
        if was_enabled:
            gc.enable()


@contextlib.contextmanager
def bounded() -> Iterator[None]:
    """Raise `TooLarge` as soon as too many nodes have been made."""
    token = _made.set(itertools.count())
    try:
        with building():
            yield
    finally:
        _made.reset(token)


def expect(operations: int) -> None:
    """Raise `TooLarge` at once, within `bounded`, for an array operation that is too large."""
    if operations > MOST_NODES and _made.get() is not None:
        raise TooLarge


def special(op: str, args: Iterable[Node], data: Any = None) -> Node:
    """Return the one node with these parts, without simplifying it."""
    args = tuple(args)
    if op == "constant":
        return constant(data)
    if data is None or op == "item":
        return _one(None if data is None else (op, data, id(args[0])), op, args, data)
    key = (op, data, *map(id, args))
    with _lock:
        return _with_data.get(key) or _with_data.setdefault(key, Node(op, args, data))


def _one(key: tuple[Any, ...] | None, op: str, args: tuple[Node, ...], data: Any = None) -> Node:
    global _sweep_at
    # By identity: keys that held the arguments would keep them alive.
    key = key or ((op, id(args[0]), id(args[1])) if len(args) == 2 else (op, *map(id, args)))
    with _lock:
        if (known := _plain.get(key)) is not None and (node := known()) is not None:
            return node
        node = Node(op, args, data)
        _plain[key] = weakref.ref(node)
        if len(_plain) > _sweep_at:
            for dead in [key for key, known in _plain.items() if known() is None]:
                del _plain[dead]
            _sweep_at = _FIRST_SWEEP + 3 * len(_plain)
    if (made := _made.get()) is not None and next(made) > MOST_NODES:
        raise TooLarge
    return node


def constant(value: Any) -> Node:
    """Return the node for a number or a truth value."""
    if isinstance(value, _TRUTH):
        return _one(("truth", bool(value)), "constant", (), bool(value))
    number = float(value)
    # As keys, 0 and -0 would be equal, and NaN would not equal itself.
    key = number if number and number == number else repr(number)
    return _one(("constant", key), "constant", (), number)


def symbol(name: str) -> Node:
    """Return a new unknown, which equals no other, whatever its name."""
    return Node("symbol", (), name)


ZERO, ONE = constant(0), constant(1)


def apply(op: str, *args: Node) -> Node:
    """Return the node for one of the `OPERATIONS`, simplified."""
    first, last = args[0], args[-1]
    if first.op == last.op == "constant" and (len(args) < 3 or args[1].is_constant):
        with np.errstate(all="ignore"):
            return constant(OPERATIONS[op](*(np.float64(arg.data) for arg in args)))
    # Most operations are arithmetic that no rule can simplify.
    is_plain = op in _ARITHMETIC and first.op != "neg" != last.op
    is_plain = is_plain and first.data not in _NOTABLE and last.data not in _NOTABLE
    if not is_plain and (rule := _RULES.get(op)) and (simpler := rule(*args)):
        return simpler
    return _one(None, op, (last, first) if first.rank > last.rank and op in COMMUTATIVE else args)


def in_order(roots: Iterable[Node], known: Mapping[Node, Any] | None = None) -> list[Node]:
    """List all that `roots` depend on, arguments first, without going into `known` nodes."""
    known = known or {}
    order: dict[Node, None] = {}
    open_nodes: list[Node] = []
    unvisited = [iter(roots)]
    while unvisited:
        for node in unvisited[-1]:
            if node not in order and node not in known:
                if node.args:
                    open_nodes.append(node)
                    unvisited.append(iter(node.args))
                    break
                order[node] = None
        else:
            unvisited.pop()
            if open_nodes:
                order[open_nodes.pop()] = None
    return list(order)


def symbols_in(roots: Iterable[Node]) -> set[Node]:
    """Return the symbols that `roots` depend on."""
    return {node for node in in_order(roots) if node.op == "symbol"}


def downstream(roots: Iterable[Node], sources: Collection[Node]) -> set[Node]:
    """Return the nodes under `roots` that depend on any of `sources`."""
    reached: set[Node] = set()
    for node in in_order(roots):
        if node in sources or not reached.isdisjoint(node.args):
            reached.add(node)
    return reached


def substitute(roots: Iterable[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    """Return `roots` with some nodes replaced, simplified anew."""
    roots = list(roots)
    new: dict[Node, Node] = {}
    for node in in_order(roots, replacements):
        args = tuple([new.get(arg) or replacements[arg] for arg in node.args])
        if args == node.args:
            new[node] = node
        elif node.op in OPERATIONS:
            new[node] = apply(node.op, *args)
        else:
            new[node] = special(node.op, args, node.data)
    return [new.get(root) or replacements[root] for root in roots]


def _is(node: Node, value: float) -> bool:
    return node.op == "constant" and node.data == value


def _number(node: Node) -> Node | None:
    """Return `node` if it can stand for a number: a test cannot, as tests add up by "or"."""
    return None if node.is_test else node


def _add(a: Node, b: Node) -> Node | None:
    for first, second in ((a, b), (b, a)):
        if _is(first, 0):
            return _number(second)
        if first.op == "neg":
            return apply("sub", second, first.args[0])
    return None


def _sub(a: Node, b: Node) -> Node | None:
    if _is(a, 0):
        return apply("neg", b)
    if b.op == "neg":
        return apply("add", a, b.args[0])
    return _number(a) if _is(b, 0) else None


def _mul(a: Node, b: Node) -> Node | None:
    for factor, other in ((a, b), (b, a)):
        if _is(factor, 0):
            return ZERO
        if _is(factor, 1):
            return _number(other)
        if _is(factor, -1):
            return apply("neg", other)
    return None


def _div(a: Node, b: Node) -> Node | None:
    if b.is_constant and abs(math.frexp(b.data)[0]) == 0.5 and abs(b.data) > 1e-300:
        return apply("mul", a, constant(1 / b.data))
    return None


def _pow(base: Node, exponent: Node) -> Node | None:
    """Turn small powers into products and square roots, which vectorise where `pow` does not."""
    power = exponent.data
    if not exponent.is_constant or not abs(power) <= 16 or power % 0.25:
        return None
    if power < 0:
        return apply("div", ONE, apply("pow", base, constant(-power)))
    if power in (0, 1):
        return _number(base) if power else ONE
    if power < 1:
        return apply("pow", apply("sqrt", base), constant(2 * power))
    if rest := power % 1 or power % 2:
        parts = (apply("pow", base, constant(part)) for part in (power - rest, rest))
        return apply("mul", *parts)
    half = apply("pow", base, constant(power / 2))
    return apply("mul", half, half)


def _where(condition: Node, a: Node, b: Node) -> Node | None:
    if condition.is_constant:
        return a if condition.data else b
    if a.is_test and b.is_test:
        return apply("or", apply("and", condition, a), apply("and", apply("not", condition), b))
    return a if a is b else None


def _connective(neutral: bool) -> Callable[[Node, Node], Node | None]:
    def rule(a: Node, b: Node) -> Node | None:
        for first, second in ((a, b), (b, a)):
            if first.is_constant and bool(first.data) != neutral:
                return constant(not neutral)
            if (first.is_constant or first is second) and second.is_test:
                return second
        return None

    return rule


def _extreme(neutral: float) -> Callable[[Node, Node], Node | None]:
    return lambda a, b: a if _is(b, neutral) or a is b else b if _is(a, neutral) else None


_RULES: dict[str, Callable[..., Node | None]] = {
    "add": _add,
    "sub": _sub,
    "mul": _mul,
    "div": _div,
    "pow": _pow,
    "where": _where,
    "and": _connective(True),
    "or": _connective(False),
    "min": _extreme(math.inf),
    "max": _extreme(-math.inf),
    "neg": lambda a: a.args[0] if a.op == "neg" else None,
    "not": lambda a: a.args[0] if a.op == "not" and a.args[0].is_test else None,
}

"""Finding the operations that can have a narrow feature, and the arguments that decide where."""

import enum
from collections.abc import Iterator

import numpy as np

from seekblocks.solver.graph.linalg import without_pivoting
from seekblocks.solver.graph.nodes import ZERO, Node, downstream, in_order
from seekblocks.solver.graph.tables import Table
from seekblocks.solver.graph.tracer import Expr, flat, traced
from seekblocks.solver.system import System
from seekblocks.solver.timing import waves


class Kind(enum.IntEnum):
    """Where the features of an operation lie, as a function of the argument that is watched."""

    GUARD = 0
    """A state event fires at zero."""
    SWITCH = 1
    """There is a jump or a corner at zero."""
    STAIRS = 2
    """There is one at each whole number, or at each knot of a table."""
    SAWTOOTH = 3
    """The same, for a wave in time, which is part of the period or is slow."""
    POLE = 4
    """It is smooth but at zero."""
    BUMP = 5
    """It is smooth, and turns within about 1 of zero."""
    WAVE = 6
    """It is smooth, and turns all the time."""
    UNKNOWN = 7
    """It is a function that is not compiled."""
    HELD = 8
    """It is a held state, whose size is needed for its tolerance."""


_BUMPS = ("exp", "expm1", "tanh", "sinh", "cosh", "erf", "atan", "asinh")
_ROUNDINGS = ("floor", "rint", "mod", "uniform", "load", "search")
_POLES = ("sqrt", "cbrt", "log", "log2", "log10")

FAR = 1e100
"""The margin of a condition that only an instant can change."""


def arguments(system: System) -> Iterator[tuple[Kind, Node, Table | None]]:
    """Yield each argument to watch, with its kind, and its table if it is looked up in one."""
    requirements = flat(*(requirement.holds for requirement in system.requirements))
    roots = [*system.dynamics, *requirements]
    moving, periodic = changing(system, roots, variables(system)), waves(system)
    continuous = downstream(roots, variables(system).difference(flat(system.held)))
    dynamics = set(in_order(system.dynamics))
    for event in system.events:
        yield Kind.GUARD, flat(_margin(flat(event.condition)[0], continuous))[0], None
    for node in without_pivoting(roots, moving):
        for kind, value in _features(node, node in periodic, node in continuous):
            # A requirement needs no careful steps: the run fails there, and is then followed.
            kind = kind if node in dynamics else max(kind, Kind.POLE)
            for part in _factors(*flat(value)) if kind == Kind.POLE else flat(value):
                yield kind, part, node.data if node.op == "search" else None
    yield from ((Kind.HELD, node, None) for node in flat(system.held))


def variables(system: System) -> set[Node]:
    """Return the symbols that can change within a leap."""
    return set(flat(system.t, system.x, system.held, *(delay.output for delay in system.delays)))


def changing(system: System, roots: list[Node], symbols: set[Node]) -> set[Node]:
    """Return the nodes that change with any of `symbols`, or with the count of a schedule.

    A count grows from period to period, but a wave that is made by rounding it does not.
    """
    counts = set(flat(system.ticks))
    for node in in_order(roots):
        if node.op not in _ROUNDINGS and not counts.isdisjoint(node.args):
            counts.add(node)
    return counts | downstream(roots, symbols)


def _features(node: Node, is_periodic: bool, is_continuous: bool) -> list[tuple[Kind, Expr]]:
    """Return what decides whether an operation is near one of its features."""
    if not node.args or node.op == "item":
        return []
    args = [traced(arg) for arg in node.args]
    a, b = args[0], args[-1]
    match node.op:
        case "lt" | "le" | "min" | "max":
            return [(Kind.SWITCH, b if node.args[0] is ZERO else a - b)]
        case "fabs":
            return [(Kind.SWITCH, a)]
        case "floor" | "search":
            return [(Kind.STAIRS, a)]
        case "rint":
            return [(Kind.STAIRS, a + 0.5)]
        case "mod":
            return [(Kind.SAWTOOTH if is_periodic else Kind.STAIRS, a / b)]
        case "eq":
            # What moves continuously is equal to something else for no time, or all the time.
            return [] if is_continuous else [(Kind.POLE, a - b)]
        case "div":
            return [(Kind.POLE, b)]
        case "pow":
            exponent = [] if node.args[1].is_constant else [(Kind.BUMP, b * np.log(a))]
            return [(Kind.POLE, a), *exponent]
        case "log1p":
            return [(Kind.POLE, 1 + a)]
        case "asin" | "acos" | "atanh" | "acosh":
            return [(Kind.POLE, 1 - a * a)]
        case "atan2":
            # It jumps where the first argument passes zero while the second is negative.
            return [(Kind.POLE, a * a + b * b), (Kind.SWITCH, np.where(b < 0, a, abs(a) + b))]
        case "sin" | "cos" | "tan":
            return [] if is_periodic else [(Kind.WAVE, a)]
        case "call" if hasattr(node.data, "feature"):
            return [(Kind.UNKNOWN, arg) for arg in args]
    return [(Kind.BUMP, a)] if node.op in _BUMPS else [(Kind.POLE, a)] if node.op in _POLES else []


def _factors(node: Node) -> list[Node]:
    """Return the simplest expressions of which one is zero where `node` is."""
    found, unseen = [], [node]
    while unseen:
        part = unseen.pop()
        if part.op in ("mul", "neg", "sqrt", "cbrt", "fabs"):
            unseen += dict.fromkeys(part.args)
        else:
            found.append(part)
    return found


def _margin(condition: Node, continuous: set[Node]) -> Expr:
    """Return how far inside `condition` the model is, and a great number if only a mode decides."""
    if condition in continuous:
        match condition.op, condition.args:
            case "lt" | "le", (a, b):
                return traced(b) - traced(a)
            case "not", (a,):
                return -_margin(a, continuous)
            case "and" | "or", (a, b):
                both = np.minimum if condition.op == "and" else np.maximum
                return both(_margin(a, continuous), _margin(b, continuous))
    return np.where(traced(condition), FAR, -FAR)

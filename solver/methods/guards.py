"""The guards of state events: continuous functions whose signs decide the conditions."""

from collections.abc import Iterable

import numpy as np

from seekblocks.solver.graph.calls import depends_on
from seekblocks.solver.graph.derivatives import jacobian
from seekblocks.solver.graph.nodes import Node, in_order, symbols_in
from seekblocks.solver.graph.tracer import Expr, flat, traced
from seekblocks.solver.system import Event, System

STAIRS = ("floor", "rint", "search", "seek")
"""The operations whose value is a whole number."""


def guards(system: System, conditions: list[Node]) -> Expr:
    """Return the two sides, as two rows, of every comparison, corner or stair in `conditions`."""
    moving = continuous(system, conditions)
    sides: dict[tuple[Node, ...], None] = {}
    for node in in_order(conditions):
        if moving.isdisjoint(node.args):
            continue
        a, *others = map(traced, node.args)
        if node.op in ("lt", "le", "min", "max") and node.args[::-1] not in sides:
            sides[node.args] = None
        elif node.op == "fabs":
            sides[*flat(a, 0.0)] = None
        elif node.op in ("floor", "rint", "mod"):
            # This wave changes its sign at each stair.
            stairs = a / others[0] if others else a + (0.5 if node.op == "rint" else 0)
            sides[*flat(np.sin(np.pi * stairs), 0.0)] = None
        elif node.op in ("exp", "div"):
            # A smooth pulse, such as exp(-(x - 5)^2), peaks where what is squared passes zero.
            products = (part.args for part in in_order(node.args[-1:]) if part.op == "mul")
            sides |= {(*flat(u, 0.0),): None for u, v in products if u is v and u in moving}
    return traced(flat(*sides)).reshape(-1, 2).T


def angles(system: System, values: Expr) -> Expr:
    """Return the moving arguments of the sines, cosines and tangents in `values`."""
    moving = continuous(system, flat(values))
    waves = (node for node in in_order(flat(values)) if node.op in ("sin", "cos", "tan"))
    return traced(list(dict.fromkeys(node.args[0] for node in waves if node in moving)))


def margin(system: System, condition: Expr) -> Expr:
    """Return how far inside a scalar `condition` the model is, which is negative outside.

    A condition that comes through a comparison block has the margin of the inequality behind it.
    One with no inequality has the margin 1 or -1.
    """
    moving = continuous(system, flat(condition))
    found: dict[Node, Expr] = {}
    tests: dict[Node, set[Node]] = {}
    for node in in_order(flat(condition)):
        inner = {t for arg in node.args for t in ({arg} if arg in found else tests.get(arg, ()))}
        tests[node] = inner
        if node.op in ("lt", "le") and not moving.isdisjoint(node.args):
            found[node] = traced(node.args[1]) - traced(node.args[0])
        elif node.op in ("and", "or") and len(inner) == 2 and inner == set(node.args):
            both = np.minimum if node.op == "and" else np.maximum
            found[node] = both(*(found[arg] for arg in node.args))
        elif node.is_test and len(inner) == 1:
            size = abs(found[inner.pop()])
            found[node] = np.where(traced(node), size, -size)
    return found.get(flat(condition)[0], np.where(condition, 1.0, -1.0))


def resets_own_guard(system: System, event: Event) -> bool:
    """Tell whether `event` resets a continuous state that drives its guard inside its own block."""
    rates = dict(zip(flat(system.x), flat(system.rates), strict=True))
    own = {x for x in rates if str(x.data).rpartition(".")[0] == event.owner}
    driving: set[Node] = set()
    roots = flat(event.condition)
    while fresh := (symbols_in(roots) & own) - driving:
        driving |= fresh
        roots = [rates[x] for x in fresh]
    return not driving.isdisjoint(flat(event.targets))


def approach(system: System, event: Event) -> Expr | None:
    """Return the rate of the event's margin, if its resets of continuous states change that."""
    used = symbols_in(flat(event.condition))
    chosen = [i for i, x in enumerate(flat(system.x)) if x in used]
    targets = set(flat(event.targets)).intersection(flat(system.x))
    if not depends_on(system.rates[chosen], [*targets]):
        return None
    slopes = jacobian(margin(system, event.condition), flat(system.x[chosen], system.t))
    return traced(slopes @ np.append(system.rates[chosen], 1.0))


def continuous(system: System, roots: Iterable[Node]) -> set[Node]:
    """Return the nodes that move within a step, and not only by jumps."""
    moving = set(flat(system.t, system.x, *(delay.output for delay in system.delays)))
    for node in in_order(roots):
        args = node.args[1:] if node.op == "where" else node.args
        if not (node.is_test or node.op in STAIRS or moving.isdisjoint(args)):
            moving.add(node)
    return moving

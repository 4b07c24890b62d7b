"""State events, from what ``v.when`` declares in a block to the events of a `System`."""

import dataclasses
import itertools
import warnings
from collections.abc import Iterator, Mapping

import numpy as np

from seekblocks.blocks.parameters import Value
from seekblocks.blocks.scope import Trigger
from seekblocks.diagrams.model.hooks import Key
from seekblocks.solver.errors import DesignWarning, DiagramError
from seekblocks.solver.graph.calls import depends_on, replace
from seekblocks.solver.graph.nodes import (
    OPERATIONS,
    TESTS,
    Node,
    apply,
    constant,
    in_order,
    substitute,
)
from seekblocks.solver.graph.tracer import Expr, as_expr, entry_names, flat, traced, unknowns
from seekblocks.solver.system import Event, System

_SMOOTH = OPERATIONS.keys() - {*TESTS, "where", "min", "max", "floor", "rint"}


@dataclasses.dataclass(frozen=True, eq=False)
class BlockEvent(Event):
    """An event that also knows whether a condition that holds at the start fires then."""

    at_start: bool = True


def declared(results: Mapping[Key, Value]) -> Iterator[tuple[Trigger, Value, dict[str, Value]]]:
    """List the events among a block's `results`, each with its condition and its resets."""
    resets = [(key, value) for (kind, key), value in results.items() if kind == "reset"]
    for (kind, trigger), condition in results.items():
        if kind == "when":
            own = {state: value for (name, state), value in resets if name == trigger.name}
            yield trigger, condition, own


def block_events(
    path: str, results: Mapping[Key, Expr], states: Mapping[str, Expr]
) -> list[BlockEvent]:
    """Return a traced block's events, one for each entry of each condition."""
    events, names = [], set()
    for trigger, condition, resets in declared(results):
        name = f"{path}.{trigger.name}"
        if name in names:
            raise DiagramError(
                f"The event {name} has other options on another branch. Give each its own name."
            )
        names.add(name)
        entries = np.arange(condition.size).reshape(condition.shape)
        jumps: list[list[tuple[Node, Node]]] = [[] for _ in range(condition.size)]
        for state, value in resets.items():
            shape = states[state].shape
            try:
                owners, value = np.broadcast_to(entries, shape), np.broadcast_to(value, shape)
            except ValueError:
                raise DiagramError(
                    f"The event {name} has a condition of shape {condition.shape} and a value of "
                    f"shape {value.shape}, but the state {state} has shape {shape}. Give the "
                    "state an initial value of the shape that they need."
                ) from None
            for i, *jump in zip(owners.flat, flat(states[state]), flat(value + 0.0), strict=True):
                jumps[i].append((jump[0], jump[1]))
        labels = entry_names(name, condition.shape)
        for label, test, own in zip(labels, flat(condition), jumps, strict=True):
            targets, values = traced([x for x, _ in own]), traced([new for _, new in own])
            parts = as_expr(test), unknowns(f"{label}.holds"), targets, values
            events.append(BlockEvent(label, path, *parts, trigger.terminal, trigger.at_start))
    return events


def on_inequalities(condition: Expr) -> Expr:
    """Return a wired condition in terms of the inequalities behind its logical signals.

    A comparison block gives 1 or 0, and the next block asks whether that is above 0. The solver
    can locate only the first comparison, so ``(x > 1) > 0`` becomes ``x > 1``.
    """
    new: dict[Node, Node] = {}
    # For each node that takes only two values: the test that decides, and the values if it is
    # false and if it is true.
    two_valued: dict[Node, tuple[Node, list[Node]]] = {}
    for old in in_order(flat(condition)):
        node = new[old] = substitute([old], new)[0]
        varying = [arg for arg in node.args if not arg.is_constant]
        tests = {two_valued[arg][0] if arg in two_valued else None for arg in varying}
        if node.op in OPERATIONS and len(tests) == 1 and (test := tests.pop()):
            values = [
                apply(node.op, *(two_valued[a][1][i] if a in varying else a for a in node.args))
                for i in (0, 1)
            ]
            if node.is_test:
                if_false, if_true = (bool(value.data) for value in values)
                same = test if if_true else apply("not", test)
                node = new[old] = constant(if_true) if if_true == if_false else same
            two_valued[node] = test, values
        elif node.is_test:
            two_valued.setdefault(node, (node, [constant(False), constant(True)]))
    return as_expr(new[flat(condition)[0]])


def warn_of_missed_events(system: System) -> None:
    """Warn of events that no run would find, and of pulses that a delay would lose."""
    for message in (*itertools.islice(_equalities(system), 1), *_lost_pulses(system)):
        warnings.warn(message, DesignWarning, stacklevel=1)


def _equalities(system: System) -> Iterator[str]:
    """Describe each event that tests a moving signal for equality."""
    # A signal may rest on a value if it has a limit, or comes through a switch or a rounding.
    pairs = zip(flat(system.x), flat(system.limits), strict=True)
    moving = {*flat(system.t), *(x for x, limit in pairs if limit is x)}
    for event in system.events:
        for node in in_order(flat(event.condition)):
            if node.op in _SMOOTH and not moving.isdisjoint(node.args):
                moving.add(node)
            if node.op == "eq" and len(set(node.args)) > 1 and not moving.isdisjoint(node.args):
                yield (
                    f"The event {event.name} depends on whether a moving signal is equal to a "
                    "value, which the solver steps over. Write its condition with < or >, as in "
                    "v.x >= 1."
                )


def _lost_pulses(system: System) -> Iterator[str]:
    """Describe each delay that is fed a condition which its own event ends at once."""
    for delay, event in itertools.product(system.delays, system.events):
        if (
            depends_on(delay.source, event.targets)
            and flat(replace(event.condition, event.targets, event.values)) == [constant(False)]
            and flat(event.condition)[0] in in_order(flat(*map(on_inequalities, delay.source)))
        ):
            yield (
                f"The pulse of the event {event.name} has no duration, so it is lost in the delay "
                f"{delay.owner}. Delay the signal first, and then take its edge."
            )

"""State events in a live controller, which tests their conditions once in each sample."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from seekblocks.diagrams.model.rounds import Rounds
from seekblocks.diagrams.run.live.memory import ControllerMemory
from seekblocks.solver.graph.calls import replace
from seekblocks.solver.graph.nodes import Node, symbols_in
from seekblocks.solver.graph.tracer import Expr, flat, traced
from seekblocks.solver.methods.guards import approach, margin, resets_own_guard
from seekblocks.solver.system import Event, System


class EventFault(NamedTuple):
    """What stops the controller in a sample where it `occurs`, and what `resume` then sets."""

    message: str
    occurs: Expr
    cure: dict[Node, float]


def independent_of(late: Collection[Node], events: Iterable[Event]) -> list[Event]:
    """Return the events that neither end the run nor depend, even through others, on `late`."""
    late, early = set(late), {event: _read_by(event) for event in events}
    while found := [e for e, read in early.items() if e.terminal or not late.isdisjoint(read)]:
        for event in found:
            late.update(flat(event.targets))
            del early[event]
    return list(early)


def event_faults(
    system: System, rounds: Rounds, memory: ControllerMemory
) -> tuple[list[EventFault], dict[Node, Node]]:
    """Return what can go wrong in the `rounds` of all events, and how their own memory moves on."""
    faults, moves = [], dict[Node, Node]()
    for i, event in enumerate(system.events):
        clashes, unfinished = rounds.clashes[i], rounds.unfinished[i]
        found = {
            "it resets a state that another event resets in the same round": clashes,
            "state events set each other off more often than one sample allows": unfinished,
        }
        silenced = {flat(event.memory)[0]: 1.0}
        if event.terminal:
            found["it has ended the run"] = rounds.fired[i]
        faults += [EventFault(f"{event.name}: {k}", v, silenced) for k, v in found.items()]
        if watch := _watch(system, rounds, i, memory):
            faults.append(watch[0])
            moves |= watch[1]
    return [fault for fault in faults if not flat(fault.occurs)[0].is_constant], moves


def _watch(
    system: System, rounds: Rounds, i: int, memory: ControllerMemory
) -> tuple[EventFault, dict[Node, Node]] | None:
    """Watch that the model leaves a condition after a reset that should turn it round.

    As in `simulate`, a reset that acts through other blocks is watched only if it has stopped the
    approach, and for one sample.
    """
    event = system.events[i]
    is_own = resets_own_guard(system, event)
    if (rate := traced(0.0) if is_own else approach(system, event)) is None:
        return None
    watched, depth = (memory.declare(f"{event.name}.{name}") for name in ("watched", "depth"))
    inside = margin(system, event.condition)
    fallen = (watched != 0) & event.condition & (inside > depth + 1e-9 * abs(depth))
    after = traced([rate <= 0, event.condition, inside])
    has_stopped, holds, inside = replace(after, [*rounds.states], [*rounds.states.values()])
    goes_on = np.where(rounds.fired[i], has_stopped, (watched != 0) & is_own) & holds
    new = goes_on + 0.0, np.where(rounds.fired[i] & goes_on, inside, depth)
    message = f"{event.name}: the model has gone further into its condition after the reset"
    fault = EventFault(message, fallen, {flat(watched)[0]: 0.0})
    return fault, dict(zip(flat(watched, depth), flat(*new), strict=True))


def _read_by(event: Event) -> set[Node]:
    return symbols_in(flat(event.condition, event.values))

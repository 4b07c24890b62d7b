"""State events in a live controller, which tests their conditions once in each sample."""

import dataclasses
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from seekblocks.diagrams.run.live.memory import ControllerMemory
from seekblocks.solver.graph.calls import replace
from seekblocks.solver.graph.nodes import Node, symbols_in
from seekblocks.solver.graph.tracer import Expr, flat, traced
from seekblocks.solver.methods.guards import approach, margin, resets_own_guard
from seekblocks.solver.system import MOST_ROUNDS, Event, System

# A sample has a fixed cost, so events that set each other off in a loop get this many rounds each.
_ROUNDS_IN_A_LOOP = 4


class EventFault(NamedTuple):
    """What stops the controller in a sample where it `occurs`, and what `resume` then sets."""

    message: str
    occurs: Expr
    cure: dict[Node, float]


class Rounds:
    """The rounds of some state events at one instant, in terms of the states before them.

    Attributes
    ----------
    states
        The new value of each state that the events can change.
    fired, clashes, unfinished
        For each event: whether it has fired, whether it reset a state together with another, and
        whether it would fire after the last round.
    """

    def __init__(self, system: System, events: Sequence[Event]) -> None:
        one = dataclasses.replace(system, events=tuple(events)).round
        before = now = np.append(system.x, system.held)
        results = np.concatenate([one.fired, one.clashes, one.x, one.held])
        self.fired = self.clashes = traced([False] * len(events))
        for _ in range(_longest_chain(events)):
            fired, clashes, now = np.split(
                replace(results, before, now), [len(events), 2 * len(events)]
            )
            self.fired, self.clashes = self.fired | fired, self.clashes | clashes
        self.unfinished = replace(one.fired, before, now)
        self.states = {
            x: new for x, new in zip(flat(before), flat(now), strict=True) if x is not new
        }
        # A condition that the last round has made false may fire again in the next sample.
        for event in events:
            (holds,) = flat(event.memory)
            still = replace(event.condition & (event.memory != 0), before, now)
            (self.states[holds],) = flat(still + 0.0)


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
        found = {
            "it resets a state that another event resets in the same round": rounds.clashes[i],
            "state events set each other off more often than one sample allows": rounds.unfinished[
                i
            ],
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


def _longest_chain(events: Sequence[Event]) -> int:
    """Return how many rounds can fire, as each event may set off those that read its targets."""
    graph = nx.empty_graph(len(events), nx.DiGraph)
    read = [symbols_in(flat(event.condition)) for event in events]
    for i, event in enumerate(events):
        targets = flat(event.targets)
        graph.add_edges_from((i, j) for j, own in enumerate(read) if not own.isdisjoint(targets))
    loops, ends = nx.condensation(graph), dict[int, int]()
    for loop in nx.topological_sort(loops):
        start = max((ends[earlier] for earlier in loops.predecessors(loop)), default=0)
        size = len(loops.nodes[loop]["members"])
        ends[loop] = start + (1 if size == 1 else _ROUNDS_IN_A_LOOP * size)
    return min(max(ends.values(), default=0), MOST_ROUNDS)

"""Several rounds of state events as plain expressions, for code that has no loop."""

import dataclasses
from collections.abc import Sequence

import networkx as nx
import numpy as np

from seekblocks.solver.graph.calls import replace
from seekblocks.solver.graph.nodes import symbols_in
from seekblocks.solver.graph.tracer import as_expr, flat, traced
from seekblocks.solver.system import MOST_ROUNDS, Event, System

# Events that set each other off in a loop get this many rounds each.
_ROUNDS_IN_A_LOOP = 4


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
        results = as_expr(flat(one.fired, one.clashes, one.x, one.held))
        self.fired = self.clashes = traced([False] * len(events))
        for _ in range(_longest_chain(events)):
            new, n = replace(results, before, now), len(events)
            self.fired, self.clashes = self.fired | new[:n], self.clashes | new[n : 2 * n]
            now = new[2 * n :]
        self.unfinished = replace(one.fired, before, now)
        self.states = {
            x: new for x, new in zip(flat(before), flat(now), strict=True) if x is not new
        }
        # A condition that the last round has made false may fire again in the next sample.
        for event in events:
            (holds,) = flat(event.memory)
            still = replace(event.condition & (event.memory != 0), before, now)
            (self.states[holds],) = flat(still + 0.0)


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

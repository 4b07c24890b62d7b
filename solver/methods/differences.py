"""States that matter only by how much they change, as the integral inside a moving average does.

Such a state grows without bound, and the output is a small difference of two of its values. A
tolerance relative to the state's size would allow an ever larger error in that difference. So its
size is taken to be how far it moves between the two values.
"""

from collections import defaultdict

import numpy as np

from seekblocks.solver.graph.calls import replace
from seekblocks.solver.graph.nodes import Node, apply, in_order
from seekblocks.solver.graph.tracer import Expr, flat, traced
from seekblocks.solver.system import System

# A state's tolerance stays above this share of its size, which is a few dozen rounding errors.
_ROUNDING = 1e-14


class Differences:
    """The states of a system that are subtracted from their own past, and drive nothing else."""

    def __init__(self, system: System) -> None:
        self._states = flat(system.x[system.free])
        self._sources = flat(*(delay.source for delay in system.delays))
        users: dict[Node, set[Node]] = defaultdict(set)
        for node in in_order(system.dynamics):
            for arg in node.args:
                users[arg].add(node)
        present, drivers = set(in_order(system.roots)), {*flat(system.rates)}
        self._spans: dict[Node, Expr] = {}
        for state, past, copy, span in _pasts(system):
            differences = {apply("sub", state, past), apply("sub", past, state)} & present
            if differences and users[state] <= {*differences, copy} and state not in drivers:
                self._spans[state] = span

    def __bool__(self) -> bool:
        return bool(self._spans)

    def of_states(self, sizes: Expr, rates: Expr, rtol: Expr) -> Expr:
        """Return the sizes that the tolerances of the integrated states are relative to."""
        return self._reduced(self._states, sizes, rates, rtol)

    def of_signals(self, sizes: Expr, rates: Expr, rtol: Expr) -> Expr:
        """Return the same for the signals that go into delays, given the states' `rates`."""
        return self._reduced(self._sources, sizes, rates, rtol)

    def _reduced(self, nodes: list[Node], sizes: Expr, rates: Expr, rtol: Expr) -> Expr:
        speeds, reduced = dict(zip(self._states, abs(rates), strict=True)), sizes.copy()
        for i, node in enumerate(nodes):
            if node in self._spans and node in speeds:
                change = speeds[node] * self._spans[node] + _ROUNDING / rtol * sizes[i]
                reduced[i] = np.minimum(sizes[i], change)
        return reduced


def _pasts(system: System) -> list[tuple[Node, Node, Node, Expr]]:
    """List (signal, its past value, the node that stores it, the time between the two)."""
    found = [
        (source, output, source, delay.longest)
        for delay in system.delays
        for source, output in zip(flat(delay.source), flat(delay.output), strict=True)
    ]
    periods = abs(replace(system.instants, system.ticks, system.ticks + 1) - system.instants)
    period_of = dict(zip(flat(system.due), periods, strict=True))
    for held, update in zip(flat(system.held), flat(system.updates), strict=True):
        if update.op == "where" and update.args[0] in period_of:
            period = period_of[update.args[0]]
            found.append(
                (update.args[1], held, update, traced(np.where(period < np.inf, period, 0)))
            )
    return found

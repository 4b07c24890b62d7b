"""Steady states: of a whole system, and of its fast states while the slow ones are frozen."""

import dataclasses
import threading
from collections.abc import Callable, Collection
from typing import Any

import networkx as nx
import numpy as np

from seekblocks.diagrams.analysis.paths import Paths
from seekblocks.solver.codegen.kernel import compile_function
from seekblocks.solver.errors import SimulationError
from seekblocks.solver.graph.calls import BlackBox, depends_on
from seekblocks.solver.graph.derivatives import sparse_jacobian
from seekblocks.solver.graph.nodes import Node, in_order, substitute
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import flat, traced
from seekblocks.solver.system import System

Field = Callable[[Floats], Floats]

# The relative step of a difference quotient.
_NUDGE = 1e-5


def slow_states(paths: Paths, smoothers: bool = True) -> set[Node]:
    """Return the states that a seeker optimises: its integrators, and what the dither rides on.

    The dither may ride on a filter that only smooths an integrator. `smoothers` includes those.
    """
    states = {x: m.source for x, m in paths.memories.items() if m.kind == "state"}
    symbols = list(states)
    graph = nx.DiGraph()
    graph.add_nodes_from(symbols)
    rows = sparse_jacobian(list(states.values()), [*symbols, *paths.products])
    for x, row in zip(symbols, rows, strict=True):
        graph.add_edges_from((symbols[j], x) for j in row if j < len(symbols))
    alone = (part.pop() for part in nx.strongly_connected_components(graph) if len(part) == 1)
    integrators = {x for x in alone if not graph.has_edge(x, x)}
    # A dither that is added to an integrator's rate rides on that integrator.
    integrated = {node for x in integrators for node in paths.uses(states[x])}
    ridden = (paths.uses(probe.signal) for probe in paths.probes if probe.node not in integrated)
    bases = {x for used in ridden for x in used if x in states}
    if not smoothers:
        bases -= {x for source in integrators & paths.loop for x in nx.descendants(graph, source)}
    return integrators | (bases - {memory.symbol for memory in paths.carriers} or bases)


def reduced_system(system: System, fast: Collection[Node], guess: Floats) -> System:
    """Return `system` with the states `fast` at their steady state, looked for from `guess`."""
    chosen = [i for i, x in enumerate(flat(system.x)) if x in fast]
    if not chosen:
        return system
    states, rates = system.x[chosen], system.rates[chosen]
    given = traced([n for n in in_order(flat(rates)) if n.op == "symbol" and n not in fast])
    solver = SteadyStateTracker(compile_function((states, given), rates), guess[chosen])
    box = BlackBox(
        solver, [given.shape], states.shape, "the reduced flow", repeatable=True, internal=True
    )
    steady = dict(zip(flat(states), flat(box(given)), strict=True))
    # What a block requires of a fast state concerns its transient, which is gone.
    requirements = tuple(r for r in system.requirements if not depends_on(r.holds, states))
    rest = system.keeping([i for i, x in enumerate(flat(system.x)) if x not in fast])
    rest = dataclasses.replace(rest, requirements=requirements)
    return rest.rewritten(lambda nodes: substitute(nodes, steady))


def _differences(field: Field, x: Floats) -> Floats:
    """Return the Jacobian by central differences."""
    steps = np.diag(_NUDGE * np.maximum(abs(x), 1))
    columns = [(field(x + step) - field(x - step)) / (2 * step.sum()) for step in steps]
    return np.reshape(columns, (len(x), -1)).T


def find_root(field: Field, x: Floats, jacobian: Field | None = None) -> Floats | None:
    """Return a zero of `field` by Newton's method with halved steps, or None if it finds none.

    Each equation is measured by its own row of the Jacobian, so that units do not matter.
    """
    for _ in range(100):
        value, slopes = field(x), jacobian(x) if jacobian else _differences(field, x)
        if not (np.isfinite(value).all() and np.isfinite(slopes).all()):
            return None
        scale = abs(slopes) @ np.maximum(abs(x), 1)
        scale = np.where(scale > 0, scale, 1.0)
        error = np.linalg.norm(value / scale)
        step = np.linalg.lstsq(slopes / scale[:, None], -value / scale)[0]
        trials = [x + step / 2**k for k in range(12)]
        errors = (np.linalg.norm(field(trial) / scale) for trial in trials)
        better = next((k for k, new in enumerate(errors) if new < (1 - 2.0**-k / 4) * error), None)
        if better is None or error < 1e-14:
            return x if error < 1e-8 else None
        x = trials[better]
    return None


class SteadyStateTracker:
    """Follows a steady state from one call to the next, reusing a Jacobian while it serves."""

    def __init__(self, rates: Callable[..., Floats], guess: Floats) -> None:
        self.rates, self.first, self.x = rates, guess, guess
        self.given: Any = None
        self.inverse: Any = None
        self.lock = threading.Lock()

    def __call__(self, given: Floats) -> Floats:
        def field(x: Floats) -> Floats:
            return self.rates(x, given)

        with self.lock, np.errstate(all="ignore"):
            x = None
            if self.given is not None:
                near = self._predict(given)
                if (x := self._polish(field, near)) is None and np.isfinite(field(near)).all():
                    x = self._polish(field, self._relax(field, near))
            if x is None:
                if not np.isfinite(field(self.first)).all():
                    return np.full_like(self.x, np.nan)
                x = self._polish(field, self._relax(field, self.first))
            if x is None:
                raise SimulationError(
                    "the estimators and filters have no steady state here. "
                    "Name the blocks that should stay dynamic in `keep`."
                )
            self.x, self.given = x, np.array(given)
            return np.asarray(x)

    def _predict(self, given: Floats) -> Floats:
        """Extrapolate the last steady state, which by itself may now lie in a saturation."""
        change = given - self.given
        stretch = np.max(abs(change) / (_NUDGE * np.maximum(abs(self.given), 1)), initial=1)
        rates = self.rates(self.x, self.given + change / stretch)
        return np.asarray(self.x - stretch * self.inverse @ rates)

    def _polish(self, field: Field, x: Floats) -> Floats | None:
        """Take Newton steps with the last Jacobian. Return None if they do not converge."""
        if self.inverse is not None:
            for _ in range(8):
                step = self.inverse @ field(x)
                x = x - step
                if abs(step).max() <= 1e-10 * abs(x).max() + 1e-13:
                    return np.asarray(x)
        return None

    def _relax(self, field: Field, x: Floats) -> Floats:
        """Take ever longer implicit Euler steps, which lead to a stable steady state."""
        identity = np.eye(len(x))
        slopes = _differences(field, x)
        rate = 4 * abs(np.linalg.eigvals(slopes)).max()
        for _ in range(200):
            x = x + np.linalg.lstsq(rate * identity - slopes, field(x))[0]
            slopes = _differences(field, x)
            if not np.isfinite(slopes).all():
                break
            poles = np.linalg.eigvals(slopes)
            # A step longer than a growing mode's time would settle on an unstable steady state.
            rate = max(rate / 2, 3 * poles.real.max())
            if rate < 1e-3 * abs(poles).min():
                self.inverse = np.linalg.inv(slopes)
                break
        return x

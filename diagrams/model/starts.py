"""The first values of a diagram's states as expressions, for any start time and parameters."""

import dataclasses
import functools
from collections.abc import Mapping

import networkx as nx
import numpy as np

from seekblocks.blocks.block import rebind
from seekblocks.diagrams.model.assembler import Assembly
from seekblocks.diagrams.model.hooks import Hook
from seekblocks.diagrams.model.rounds import Rounds
from seekblocks.diagrams.model.tracing import BlockModel, Shared
from seekblocks.solver.errors import DiagramError
from seekblocks.solver.graph.branches import trace
from seekblocks.solver.graph.nodes import Node, substitute, symbols_in
from seekblocks.solver.graph.tracer import Expr, Operand, Untraceable, as_expr, flat, traced
from seekblocks.solver.system import System


class SymbolicStart:
    """What a `Snapshot` finds on numbers, as expressions.

    Attributes
    ----------
    initial
        The first value of each block's states, in its own symbols.

    Raises
    ------
    DiagramError
        If a block's `initialize` cannot be traced.
    """

    def __init__(self, assembly: Assembly) -> None:
        self._snapshot, self._system = assembly.snapshot, assembly.system
        self._blocks = assembly.blocks
        found = {path: initialize(m, assembly.shared) for path, m in self._blocks.items()}
        self.initial = {path: first for path, (first, _) in found.items()}
        self._holds = np.all(traced(flat(True, *(c for _, own in found.values() for c in own))))

    def own_system(self, path: str) -> System:
        """Return the system with only one block's states, and its events before they are wired."""
        model = self._blocks[path]
        x = [symbols for name, symbols in model.states.items() if name in model.rates]
        held = [symbols for name, symbols in model.states.items() if name not in model.rates]
        held += [event.memory for event in model.events]
        x_entries, held_entries = as_expr(flat(*x)), as_expr(flat(*held))
        return dataclasses.replace(
            self._system, x=x_entries, held=held_entries, events=tuple(model.events)
        )

    def values(self) -> tuple[Expr, Expr, Expr]:
        """Return the first values of the system's continuous and discrete states, and a check.

        They depend on the time, the seed and the parameters, and on the system's ``ticks`` and
        ``due`` as they are at an instant at the start. The check tells whether all that the
        blocks require in `initialize` holds.
        """
        definitions, known = self._start_definitions(self._early), dict[Node, Node]()
        if not nx.is_directed_acyclic_graph(graph := _dependencies(definitions)):
            raise DiagramError(
                "The first values of the states depend on each other in a loop, unless a parameter "
                "is 0. Give `initial` a value in one of the loop's blocks."
            )
        for symbol in nx.topological_sort(graph):
            if symbol in definitions:
                (known[symbol],) = substitute([definitions[symbol]], known)
        first = {x: value for path in self._blocks for x, value in self._first(path).items()}
        x, held = (
            as_expr(substitute([first[symbol] for symbol in flat(states)], known))
            for states in (self._system.x, self._system.held)
        )
        return x, held, as_expr(substitute(flat(self._holds), known)[0])

    def after_start(self, path: str, due: Operand) -> dict[Node, Node]:
        """Return the states of a block that others see changed when they take their first values.

        It has had its update, if an instant is `due`, and its state events. The result is in
        terms of its inputs.
        """
        first, after = self._first(path), self._after_start(path, due, self._early)
        values = zip(after, substitute(after.values(), first), strict=True)
        return {x: value for x, value in values if value is not first[x]}

    @functools.cached_property
    def _early(self) -> set[tuple[str, str]]:
        """The blocks whose ``"update"`` or ``"events"`` come before others take first values.

        Round a loop, one of them has to be left out.
        """
        probes = self._snapshot.probes
        early = {(path, "update") for path, probe in probes.items() if probe.waits}
        others = [
            (path, "update")
            for path, model in self._blocks.items()
            if (model.updates or model.resets) and probes[path].ticks == probes[path].ticks_before
        ]
        others += [(path, "events") for path, model in self._blocks.items() if model.events]

        def has_order(parts: set[tuple[str, str]]) -> bool:
            return bool(nx.is_directed_acyclic_graph(_dependencies(self._start_definitions(parts))))

        if has_order({*early, *others}):
            return {*early, *others}
        for part in others:
            early |= {part} if has_order({*early, part}) else set()
        return early

    def _first(self, path: str) -> dict[Node, Node]:
        model = self._blocks[path]
        symbols = flat(*model.states.values(), *(event.memory for event in model.events))
        values = [self.initial[path][name] for name in model.states]
        memories = [float(not event.at_start) for event in model.events]
        return dict(zip(symbols, flat(*values, memories), strict=True))

    def _after_start(
        self, path: str, due: Operand, early: set[tuple[str, str]]
    ) -> dict[Node, Node]:
        model, new = self._blocks[path], dict[Node, Node]()
        for name, value in (
            (model.updates | model.resets).items() if (path, "update") in early else ()
        ):
            x = model.states[name]
            new.update(zip(flat(x), flat(np.where(due, value, x)), strict=True))
        if (path, "events") in early:
            first = self._first(path)
            memories = {x: first[x] for event in model.events for x in flat(event.memory)}
            fired = Rounds(self.own_system(path), model.events).states
            new |= zip(fired, substitute(fired.values(), new | memories), strict=True)
        return {x: value for x, value in new.items() if value is not x}

    def _start_definitions(self, early: set[tuple[str, str]]) -> dict[Node, Node]:
        """Return what each block's symbols stand for at the start, in terms of each other."""
        sources, definitions = self._snapshot.net.sources, dict[Node, Node]()
        scheduled = (path for path, model in self._blocks.items() if model.instant is not None)
        due = dict(zip(scheduled, self._system.due, strict=True))
        for path, model in self._blocks.items():
            first, after = self._first(path), self._after_start(path, due.get(path, 0), early)
            definitions |= first | dict(zip(after, substitute(after.values(), first), strict=True))
            pairs = [
                (u, self._system.signal(sources[f"{path}.{k}"])) for k, u in model.inputs.items()
            ]
            for symbols, value in [*pairs, *((d.output, d.initial) for d in model.delays)]:
                definitions.update(zip(flat(symbols), flat(value), strict=True))
        return definitions


def initialize(model: BlockModel, shared: Shared) -> tuple[dict[str, Expr], list[Expr]]:
    """Return the first value of a block's states, and what it requires, in its own symbols."""
    block = rebind(model.block, model.parameters)
    declared = {name: state.initial for name, state in model.block.states.items()}
    signals = {"t": shared.t, "ticks": model.ticks, **model.inputs, **declared}
    try:
        results = trace(
            lambda: Hook(model.path, block, signals, shared.seed).run("initialize"),
            lambda key: key[0] == "require" or declared.get(key[1]),  # type: ignore[index]
        )
    except Untraceable as reason:
        raise DiagramError(
            f"{model.path}: its `initialize` cannot be traced, as {reason}. "
            "Write it in plain NumPy, or take the first values from parameters."
        ) from reason
    first = {
        name: traced(np.broadcast_to(results.get(("set", name), declared[name]), state.shape))
        for name, state in model.states.items()
    }
    return first, [traced(holds) for (kind, _), holds in results.items() if kind == "require"]


def _dependencies(definitions: Mapping[Node, Node]) -> nx.DiGraph:
    graph = nx.DiGraph()
    graph.add_nodes_from(definitions)
    for symbol, value in definitions.items():
        graph.add_edges_from((used, symbol) for used in symbols_in([value]))
    return graph

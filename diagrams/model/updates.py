"""The order in which discrete states are updated at a scheduled instant."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping

import networkx as nx

from seekblocks.diagrams.model.tracing import BlockModel
from seekblocks.solver.graph.calls import depends_on, replace
from seekblocks.solver.graph.evaluation import bind, evaluate
from seekblocks.solver.graph.nodes import downstream, in_order, symbols_in
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import Expr, as_expr, flat, traced

Feeding = Callable[[BlockModel, str], Expr]
"""Gives the expression that feeds a block's input, by the input's name."""


def update_order(models: Iterable[BlockModel], fed: Feeding) -> list[list[tuple[BlockModel, str]]]:
    """Return the discrete states in turns.

    A state sees the new values of those that feed it at the same instant, so it has a later turn.
    Round a loop of such states, they share a turn, and see each other's old values. The states of
    a block that read one input share a turn too, so that they all see the same value of it.
    """
    discrete, graph = _update_graph(models, fed)
    loops = nx.condensation(graph)
    turns = nx.topological_generations(loops)
    return [[discrete[i] for loop in turn for i in loops.nodes[loop]["members"]] for turn in turns]


def ports_used(model: BlockModel, state: str) -> list[str]:
    """Return the inputs that the update of a state reads."""
    value = (model.updates | model.resets).get(state, 0)
    return [port for port, u in model.inputs.items() if depends_on(value, u)]


class SampledLoops:
    """The loops of discrete states that see each other's old values, with `tunable` parameters.

    A value such as a gain of 0 can open one, and the states then see new values. Code that has a
    symbol in place of that value would wrongly delay them by a sample.
    """

    def __init__(
        self, models: Iterable[BlockModel], fed: Feeding, tunable: Mapping[str, Expr]
    ) -> None:
        self._models, self._fed, self._tunable = [m for m in models if m.updates], fed, tunable
        self._parameters = traced(flat(*tunable.values()))
        self._loops = _loops(self._models, fed) if tunable else set()
        self._opened: dict[bytes, bool] = {}
        models = self._models if self._loops else []
        roots = flat(*(x for m in models for x in m.updates.values()))
        roots += flat(*(fed(m, port) for m in models for port in m.inputs))
        parameters = set(flat(self._parameters))
        moving = downstream(roots, symbols_in(roots) - parameters)
        # The parts that parameters alone decide. Only a zero, or a truth value, can cut a path.
        fixed = downstream(roots, parameters) - moving
        parts = (arg for node in in_order(roots) if node in moving for arg in node.args)
        self._gains = [part for part in dict.fromkeys(parts) if part in fixed]

    def opened_by(self, parameters: Floats) -> set[str]:
        """Return the tunable parameters that must be constants, as their values open a loop."""
        if not self._gains:
            return set()
        zeros = evaluate(as_expr(self._gains), bind((self._parameters, parameters))) == 0
        if (key := zeros.tobytes()) not in self._opened:
            self._opened[key] = self._loops_at(parameters) != self._loops
        if not self._opened[key]:
            return set()
        cutting = [x for x, zero in zip(self._gains, zeros, strict=True) if zero or x.is_test]
        used = symbols_in(cutting or self._gains)
        return {name for name, own in self._tunable.items() if used.intersection(flat(own))}

    def _loops_at(self, parameters: Floats) -> set[frozenset[int]]:
        def known(value: Expr) -> Expr:
            return replace(value, self._parameters, parameters)

        models = (
            dataclasses.replace(m, updates={name: known(x) for name, x in m.updates.items()})
            for m in self._models
        )
        return _loops(models, lambda m, port: known(self._fed(m, port)))


def _loops(models: Iterable[BlockModel], fed: Feeding) -> set[frozenset[int]]:
    """Return each set of states that share a turn, and of which one feeds another."""
    graph = _update_graph(models, fed)[1]
    return {
        frozenset(part)
        for part in nx.strongly_connected_components(graph)
        if any(feeds and j != i and j in part for i, j, feeds in graph.edges(part, data="feeds"))
    }


def _update_graph(
    models: Iterable[BlockModel], fed: Feeding
) -> tuple[list[tuple[BlockModel, str]], nx.DiGraph]:
    """Return the discrete states, and a graph of their numbers with an edge to each later one."""
    discrete = [(m, name) for m in models for name in m.states if name not in m.rates]
    owner = {node: i for i, (m, name) in enumerate(discrete) for node in flat(m.states[name])}
    graph = nx.empty_graph(len(discrete), nx.DiGraph)
    readers: dict[tuple[str, str], int] = {}
    for i, (m, name) in enumerate(discrete):
        ports = ports_used(m, name)
        for port in ports:
            nx.add_cycle(graph, (i, readers.setdefault((m.path, port), i)))
        used = symbols_in(flat(*(fed(m, port) for port in ports)))
        graph.add_edges_from(((owner[node], i) for node in used if node in owner), feeds=True)
    return discrete, graph

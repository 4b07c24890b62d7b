"""Following the wires between traced blocks, and closing the algebraic loops among them."""

from collections.abc import Mapping

import networkx as nx
import numpy as np

from seekblocks.blocks.arithmetic import Guess
from seekblocks.diagrams.model.loops import Entry, components, route, solve_entries
from seekblocks.diagrams.model.tracing import BlockModel
from seekblocks.solver.errors import DiagramError
from seekblocks.solver.graph.nodes import Node, substitute, symbols_in
from seekblocks.solver.graph.tracer import Expr, Operand, as_expr, flat, nodes_of, unknowns
from seekblocks.solver.system import Requirement


class Wires:
    """Replaces the symbols of blocks' inputs by what feeds them.

    Parameters
    ----------
    sources
        The block output that feeds each block input. An input that is not in it stays a symbol.
    models
        The blocks, by their paths.

    Attributes
    ----------
    outputs
        Each block output in terms of time and states, after all those that it depends on.
    requirements
        What must hold for the algebraic loops, which are solved in `outputs`, to have one solution.
    """

    def __init__(self, sources: Mapping[str, str], models: Mapping[str, BlockModel]) -> None:
        self._sources, self._models = sources, models
        self._inputs, self._local = _ports(models)
        self._graph = feedthrough_graph(sources, models)
        self._fed: dict[Node, Node] = {}
        self.outputs: dict[str, Expr] = {}
        self.requirements: list[Requirement] = []
        for ports, is_cycle in components(self._graph):
            if is_cycle:
                self._close([port for port in ports if port in self._local])
            elif ports[0] in self._local:
                self.outputs[ports[0]] = self(self._local[ports[0]])
            for port in filter(sources.__contains__, ports):
                self._fed |= self._feeding(port, self.outputs[sources[port]])

    def __call__(self, value: Operand) -> Expr:
        """Return a block's expression in terms of time and states."""
        return as_expr(substitute(flat(value), self._fed)).reshape(nodes_of(value).shape)

    def _feeding(self, port: str, source: Expr) -> dict[Node, Node]:
        if source.shape != self._inputs[port].shape:
            raise DiagramError(f"{self._sources[port]} changes its shape. Keep it fixed.")
        return dict(zip(flat(self._inputs[port]), flat(source), strict=True))

    def _close(self, ports: list[str]) -> None:
        """Find the outputs `ports`, which depend on one another, entry by entry."""
        symbols = {port: unknowns(port, self._local[port].shape) for port in ports}
        fed = dict(self._fed)
        for port in ports:
            for target in self._graph[port]:
                fed |= self._feeding(target, symbols[port])
        entries = []
        for port in ports:
            values = substitute(flat(self._local[port]), fed)
            columns = zip(flat(symbols[port]), values, self._guesses(port), strict=True)
            entries += [Entry(port, *column) for column in columns]
        known, requirements = solve_entries(entries, self._name)
        self.requirements += requirements
        for port, own in symbols.items():
            self.outputs[port] = as_expr([known[node] for node in flat(own)]).reshape(own.shape)

    def _guesses(self, port: str) -> list[Node] | list[None]:
        model, output = self._models[port.rpartition(".")[0]], self._local[port]
        if not isinstance(model.block, Guess):
            return [None] * output.size
        value = model.parameters.get("value", model.block.value)
        return flat(np.broadcast_to(value, output.shape))

    def _name(self, outputs: list[str]) -> str:
        graph, own = self._graph, set(outputs)
        inputs = [u for y in outputs for u in graph[y] if not own.isdisjoint(graph[u])]
        return f"the algebraic loop {route(graph, [*outputs, *inputs])}"


def feedthrough_graph(sources: Mapping[str, str], models: Mapping[str, BlockModel]) -> nx.DiGraph:
    """Return the ports, with an edge along each wire, and from an input to outputs that use it."""
    inputs, outputs = _ports(models)
    port_of = {node: port for port, symbols in inputs.items() for node in flat(symbols)}
    graph = nx.empty_graph(outputs, nx.DiGraph)
    graph.add_edges_from((source, target) for target, source in sources.items())
    for port, value in outputs.items():
        used = {port_of[node] for node in symbols_in(flat(value)) if node in port_of}
        graph.add_edges_from((source, port) for source in sorted(used))
    return graph


def blocks_in_loops(sources: Mapping[str, str], models: Mapping[str, BlockModel]) -> set[str]:
    """Return the blocks that have an output which depends directly on itself, in any entries."""
    parts = nx.strongly_connected_components(feedthrough_graph(sources, models))
    return {port.rpartition(".")[0] for part in parts if len(part) > 1 for port in part}


def _ports(models: Mapping[str, BlockModel]) -> tuple[dict[str, Expr], dict[str, Expr]]:
    inputs = {f"{m.path}.{k}": v for m in models.values() for k, v in m.inputs.items()}
    return inputs, {f"{m.path}.{k}": v for m in models.values() for k, v in m.outputs.items()}

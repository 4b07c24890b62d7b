"""Finding the parts of a seeker by their kinds and their wires, whatever their names are."""

import dataclasses
from collections.abc import Callable, Iterator

import networkx as nx
import numpy as np

from seekblocks import blocks as b
from seekblocks.blocks.block import Block, resolve
from seekblocks.diagrams.model.diagram import Diagram, block_of

ESTIMATES = ("gradient", "hessian", "inverse_hessian")
"""The inputs by which a law asks for estimates. It may also have the input ``x``."""

Demodulator = b.GradientDemodulator | b.HessianDemodulator


@dataclasses.dataclass(frozen=True)
class Demodulation:
    """The block `mixer` multiplies the output `cost` by the block `demodulator`."""

    mixer: str
    demodulator: str
    cost: str
    of_hessian: bool


class Structure:
    """The blocks and wires of one level of a diagram, as they are when this is made.

    Attributes
    ----------
    sources
        The output that feeds each input.
    graph
        An edge from each block to each that it feeds.
    """

    def __init__(self, d: Diagram) -> None:
        self.blocks = dict(d.blocks)
        self.sources = {target: source for source, target in d.connections}
        self.graph = nx.DiGraph()
        self.graph.add_nodes_from(self.blocks)
        wires = ((block_of(source), block_of(target)) for source, target in d.connections)
        self.graph.add_edges_from((source, target) for source, target in wires if source)
        self._mixers = {name: found for name in self.blocks if (found := self._demodulation(name))}

    def laws(self) -> list[str]:
        """Return the blocks that turn estimates into the rate of an integrator.

        Failing those, it is a `Gain` between a demodulation and an integrator, or else the block
        named "law".
        """
        laws = [name for name in self.blocks if self._asks(name) and self.integrator(name)]
        gains = [
            name
            for name, block in self.blocks.items()
            if type(block) is b.Gain
            and np.all(resolve(block).k < 0)
            and any(map(self._integrates, self.graph.successors(name)))
            and self.demodulations(name)
        ]
        return laws or gains or [name for name in self.blocks if name == "law"]

    def integrator(self, law: str) -> str | None:
        """Return the integrator that `law` drives, with no other law or mixer between them."""

        def stops(name: str) -> bool:
            return self._asks(name) or name in self._mixers

        return next(filter(self._integrates, self._reach(self.graph, law, stops)), None)

    def demodulations(self, reader: str) -> list[Demodulation]:
        """Return those that feed the block `reader`, or that it is the mixer of.

        All others on the same cost follow. If none feeds it, they are those whose estimate
        nothing reads.
        """

        def stops(name: str) -> bool:
            return self._integrates(name) or isinstance(self.blocks[name], b.Product)

        upstream = self._reach(self.graph.reverse(copy=False), reader, stops)
        found = [self._mixers[name] for name in (reader, *upstream) if name in self._mixers]
        found = found or [
            each for name, each in self._mixers.items() if not self.graph[self.series(name)[-1]]
        ]
        others = (each for each in self._mixers.values() if found and each.cost == found[0].cost)
        return list(dict.fromkeys([*found, *others]))

    def series(self, first: str, wanted: Callable[[Block], bool] = lambda _: True) -> list[str]:
        """Return `first`, and the `wanted` blocks with one input and output that follow it."""
        names = [first]
        while following := [
            name
            for name in self.graph.successors(names[-1])
            if isinstance(block := self.blocks[name], Block)
            and (block.inputs, len(block.outputs)) == (("u",), 1)
            and wanted(block)
            and not self._integrates(name)
            and name not in names
        ]:
            names.append(following[0])
        return names

    def _asks(self, name: str) -> bool:
        inputs = self.blocks[name].inputs
        return inputs == ("x",) or not set(inputs).isdisjoint(ESTIMATES)

    def _integrates(self, name: str) -> bool:
        return isinstance(self.blocks[name], b.Integrator | b.DiscreteIntegrator)

    def _reach(self, graph: nx.DiGraph, start: str, stops: Callable[[str], bool]) -> Iterator[str]:
        """Yield the blocks after `start`, the nearest first, and go past none that `stops`."""

        def following(name: str) -> Iterator[str]:
            return iter(()) if name != start and stops(name) else graph.successors(name)

        return (name for _, name in nx.generic_bfs_edges(graph, start, following))

    def _demodulation(self, name: str) -> Demodulation | None:
        block = self.blocks[name]
        if type(block) not in (b.Product, b.Mixer) or len(block.inputs) != 2:
            return None
        first, second = (self.sources.get(f"{name}.{port}", "") for port in block.inputs)
        for cost, weight in ((first, second), (second, first)):
            demodulator = self.blocks.get(block_of(weight))
            if cost and isinstance(demodulator, Demodulator):
                of_hessian = isinstance(demodulator, b.HessianDemodulator)
                return Demodulation(name, block_of(weight), cost, of_hessian)
        return None

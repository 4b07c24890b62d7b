"""A network as its graph, beside the diagram with only one of its agents."""

from collections.abc import Collection
from dataclasses import replace
from typing import Protocol

import networkx as nx

from seekblocks.blocks.block import Block, Input, Output, resolve
from seekblocks.diagrams.figures.layout.geometry import BORDER
from seekblocks.diagrams.figures.options import FigureOptions
from seekblocks.diagrams.figures.picture import Picture
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.schemes.networks import network_of
from seekblocks.solver.codegen.identifiers import unused
from seekblocks.solver.errors import DiagramError, unknown_name

_GAP = 18.0
"""The space between the graph and the diagram, in points."""


class Arrangement(Protocol):
    """One way to draw a diagram, at the full size of type."""

    @property
    def width(self) -> float:
        """The width of the figure."""

    def picture(self, highlight: Collection[str]) -> Picture:
        """Return all that is to be painted."""


class Neighbours(Block):
    """Stands in a figure for what one agent gets from the network's `Laplacian`."""

    gain: float

    u = Input()
    y = Output()

    label = r"$@gain\,\Sigma_j\,w_{ij}({@u}_j-{@u}_i)$"
    short_label = r"$-@gain\,(L@u)_i$"
    symbols = {"gain": r"\kappa", "u": "m"}


def one_agent(d: Diagram, options: FigureOptions) -> tuple[Diagram, nx.Graph, str] | None:
    """Return the diagram to draw for a network, its graph, and the agent that is opened.

    It changes `options`, to hide the other agents. The result is None if all wires are to be drawn.
    """
    network = network_of(d) if options.network else None
    agents = network.agents if network else ()
    opened = [name for name in agents if name in options.frames]
    if isinstance(options.network, str):
        if options.network not in agents:
            raise DiagramError(f"network: {unknown_name('agent', options.network, agents)}")
        opened = [options.network]
    if network is None or len(opened) > 1:
        return None
    (chosen,) = opened or agents[:1]
    # A bar that feeds nothing only collects the agents' signals for the record.
    sources = (*(source for source, _ in d.connections), *d.outputs.values())
    used = {port.partition(".")[0] for port in sources}
    idle = [
        n for n, block in d.blocks.items() if getattr(block, "icon", "") == "bar" and n not in used
    ]
    options.hidden |= dict.fromkeys({*agents, *idle, network.coupling} - {chosen}, False)
    options.hidden.pop(chosen, None)
    options.frames.add(chosen)
    options.positions = {key: p for key, p in options.positions.items() if "." in key[1]}
    options.pins, options.flips = {}, set()
    return _with_neighbours(d, chosen, network.coupling), network.graph, chosen


def _with_neighbours(d: Diagram, chosen: str, coupling: str) -> Diagram:
    """Return a copy in which one agent holds its share of the coupling as a block of its own."""
    d = d.copy()
    agent, laplacian = d.blocks[chosen], d.blocks[coupling]
    assert isinstance(agent, Diagram) and isinstance(laplacian, Block)
    name = unused(coupling, agent.blocks)
    agent.add(name, Neighbours(resolve(laplacian).parameters["gain"]))
    for source, target in d.connections:
        (start, _, out), (end, _, into) = source.partition("."), target.partition(".")
        if (start, end) == (chosen, coupling):
            agent.connect(agent.outputs.get(out, out), name)
        elif (start, end) == (coupling, chosen):
            fed = [port for feeder, port in agent.connections if feeder == into]
            if ports := [into] if "." in into else fed:
                agent.disconnect(*ports)
                agent.connect(f"{name}.y", *ports)
    return d


class WithGraph:
    """An arrangement with a network's graph on its left, or else above it."""

    def __init__(self, diagram: Arrangement, graph: Picture, beside: bool) -> None:
        self._diagram, self._graph, self._beside = diagram, graph, beside
        widths = diagram.width, graph.size[0]
        self.width = sum(widths) + _GAP if beside else max(widths)

    def picture(self, highlight: Collection[str]) -> Picture:
        """Return all that is to be painted."""
        main, graph = self._diagram.picture(highlight), self._graph.highlighting(highlight)
        dx, dy = (main.corner[k] + (main.size[k] - graph.size[k]) / 2 for k in (0, 1))
        if self._beside:
            dx = main.corner[0] - _GAP - graph.size[0]
        else:
            dy = main.corner[1] + main.size[1] + _GAP / 2
        graph = graph.moved(dx - graph.corner[0], dy - graph.corner[1])
        shapes, notes = main.shapes + graph.shapes, main.notes + graph.notes
        both = replace(main, shapes=shapes, notes=notes, lines=graph.lines, positions={})
        return both.cropped(BORDER)

"""A network as its graph, beside the diagram with only one of its agents."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Protocol

import networkx as nx
import numpy as np

from seekblocks.blocks.block import Block, Input, Output, resolve
from seekblocks.diagrams.figures import notation
from seekblocks.diagrams.figures.layout.captions import label_at
from seekblocks.diagrams.figures.layout.geometry import BORDER
from seekblocks.diagrams.figures.layout.grid import EAST
from seekblocks.diagrams.figures.options import FigureOptions
from seekblocks.diagrams.figures.picture import Line, Picture, Shape
from seekblocks.diagrams.figures.text import SIZE, Run, plain
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.schemes.networks import network_of
from seekblocks.solver.errors import DiagramError, unknown_name
from seekblocks.solver.graph.tables import Floats

_GAP, _EDGE, _RADIUS = 18.0, 42.0, 8.0
"""The space between the graph and the diagram, and the largest edge and circle, in points."""
_ROOM = {True: (120.0, 190.0), False: (290.0, 105.0)}
"""The most room that the graph takes beside the diagram, and above it."""
_MOST_SPRINGS, _MOST_WEIGHTS = 200, 15
"""Up to this many nodes are placed by springs, and up to this many edges show their weights."""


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

    `options` come to hide the other agents. The result is None if all wires are to be drawn.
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
    agent, laplacian, name = d.blocks[chosen], d.blocks[coupling], coupling
    assert isinstance(agent, Diagram) and isinstance(laplacian, Block)
    while name in agent.blocks:
        name += "_"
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


def graph_picture(graph: nx.Graph, opened: str, beside: bool) -> Picture:
    """Return a graph with its agents numbered in order, and the `opened` one highlighted."""
    names = list(graph)
    points = _spread(graph)[:, ::-1] * (1, -1) if beside else _spread(graph)
    gaps = np.hypot(*(points[:, None] - points).T) + np.diag(np.full(len(names), np.inf))
    nearest = float(np.median(gaps.min(axis=0))) or 1.0
    scale = min(_EDGE / nearest, *(np.array(_ROOM[beside]) / (np.ptp(points, axis=0) + 1e-9)))
    radius = float(np.clip(0.36 * scale * gaps.min(), 1.2, _RADIUS))
    centres = dict(zip(names, (points * scale).round(2).tolist(), strict=True))
    shapes = []
    for number, (name, (x, y)) in enumerate(centres.items(), start=1):
        label = label_at(plain(str(number)), (x, y))
        fits = label.box[2] - x + 2.5 < radius and radius > 6
        box = x - radius, y - radius, x + radius, y + radius
        shapes.append(
            Shape(name, "agent", box, EAST, label if fits else None, False, name == opened)
        )
    weights = [weight for _, _, weight in graph.edges(data="weight")]
    weighted = len(set(weights)) > 1 and len(weights) <= _MOST_WEIGHTS
    lines, notes = [], []
    for a, b, weight in graph.edges(data="weight"):
        (x0, y0), (x1, y1) = centres[a], centres[b]
        if length := math.hypot(x1 - x0, y1 - y0):
            dx, dy = (x1 - x0) / length, (y1 - y0) / length
            ends = (x0 + radius * dx, y0 + radius * dy), (x1 - radius * dx, y1 - radius * dy)
            lines.append(Line(ends, graph.is_directed()))
            if weighted:
                text = ((Run(notation.number(weight) or "", True),),)
                half = label_at(text, (0, 0)).box[2:]
                away = 2 + abs(dy) * half[0] + abs(dx) * half[1]
                notes.append(label_at(text, ((x0 + x1) / 2 - away * dy, (y0 + y1) / 2 + away * dx)))
    picture = Picture(tuple(shapes), (), (), tuple(notes), (0, 0), SIZE, lines=tuple(lines))
    return picture.cropped(BORDER)


def _spread(graph: nx.Graph) -> Floats:
    """Return a point for each node, with the graph's longest extent across and node 1 left."""
    simple = nx.Graph()
    simple.add_nodes_from(graph)
    simple.add_edges_from((a, b) for a, b in graph.edges if a != b)
    is_ring = all(degree == 2 for _, degree in simple.degree)
    if not nx.is_connected(simple) or nx.density(simple) > 0.75:
        places = nx.circular_layout(simple)
    elif is_ring:
        places = nx.circular_layout([a for a, _ in nx.find_cycle(simple)])
    else:
        springs = len(simple) <= _MOST_SPRINGS
        places = nx.kamada_kawai_layout(simple) if springs else nx.spectral_layout(simple)
    points = np.array([places[name] for name in graph], float)
    points -= points.mean(axis=0)
    _, spreads, axes = np.linalg.svd(points, full_matrices=False)
    if spreads[1] > 0.9 * spreads[0]:  # It is round, so the first agent decides.
        x, y = points[0] if np.hypot(*points[0]) > 0.01 else points[1]
        axes = np.array([[x, y], [-y, x]]) / math.hypot(x, y)
    points = (points @ axes.T).round(3)
    leading = [next((value for value in column if value), 1.0) for column in points.T]
    return np.asarray(points * np.sign(leading) * (-1, 1))

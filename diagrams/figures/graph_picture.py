"""The picture of a network's graph."""

import math

import networkx as nx
import numpy as np

from seekblocks.diagrams.figures import notation
from seekblocks.diagrams.figures.layout.captions import label_at
from seekblocks.diagrams.figures.layout.geometry import BORDER
from seekblocks.diagrams.figures.layout.grid import EAST, Point
from seekblocks.diagrams.figures.picture import Line, Picture, Shape, TextBox
from seekblocks.diagrams.figures.text import SIZE, Run, plain
from seekblocks.solver.graph.tables import Floats

_EDGE, _RADIUS, _LEAST_OPENED = 42.0, 8.0, 3.5
"""The longest usual edge, the largest circle, and the opened agent's smallest, in points."""
_ROOM = {True: (120.0, 190.0), False: (290.0, 105.0)}
"""The most room that the graph takes beside the diagram, and above it."""
_MOST_SPRINGS, _MOST_WEIGHTS = 200, 15
"""Up to this many nodes are placed by springs, and up to this many edges show their weights."""


def graph_picture(graph: nx.Graph, opened: str, beside: bool) -> Picture:
    """Return a graph with its agents numbered in order, and the `opened` one highlighted."""
    points = _spread(graph)[:, ::-1] * (1, -1) if beside else _spread(graph)
    gaps = np.hypot(*(points[:, None] - points).T) + np.diag(np.full(len(graph), np.inf))
    nearest = float(np.median(gaps.min(axis=0))) or 1.0
    scale = min(_EDGE / nearest, *(np.array(_ROOM[beside]) / (np.ptp(points, axis=0) + 1e-9)))
    radii = dict.fromkeys(graph, float(np.clip(0.36 * scale * gaps.min(), 1.2, _RADIUS)))
    radii[opened] = max(radii[opened], _LEAST_OPENED)
    centres = dict(zip(graph, (points * scale).round(2).tolist(), strict=True))
    half_width = label_at(plain(str(len(graph))), (0, 0)).box[2]
    numbered = min(radii.values()) > max(half_width + 2.5, 6)
    shapes = []
    for number, (name, (x, y)) in enumerate(centres.items(), start=1):
        r, label = radii[name], label_at(plain(str(number)), (x, y)) if numbered else None
        shapes.append(Shape(name, "agent", (x - r, y - r, x + r, y + r), EAST, label))
    weights = [weight for _, _, weight in graph.edges(data="weight")]
    weighted = len(set(weights)) > 1 and len(weights) <= _MOST_WEIGHTS
    lines, notes = [], []
    for a, b, weight in graph.edges(data="weight"):
        (x0, y0), (x1, y1) = centres[a], centres[b]
        if length := math.hypot(x1 - x0, y1 - y0):
            dx, dy = (x1 - x0) / length, (y1 - y0) / length
            ends = (
                (x0 + radii[a] * dx, y0 + radii[a] * dy),
                (x1 - radii[b] * dx, y1 - radii[b] * dy),
            )
            lines.append(Line(ends, graph.is_directed()))
            if weighted:
                # Outwards from the middle of the graph, unless the opposite edge needs a side too.
                mutual = graph.is_directed() and graph.has_edge(b, a)
                side = 1 if mutual or dx * y0 - dy * x0 >= 0 else -1
                middle = (x0 + x1) / 2, (y0 + y1) / 2
                notes.append(_weight(weight, middle, (-side * dy, side * dx)))
    picture = Picture(tuple(shapes), (), (), tuple(notes), (0, 0), SIZE, lines=tuple(lines))
    return picture.cropped(BORDER).highlighting([opened])


def _weight(weight: float, at: Point, direction: Point) -> TextBox:
    """Return a weight's label, clear of a point in the given direction."""
    text, (dx, dy) = ((Run(notation.number(weight) or "", True),),), direction
    half_width, half_height = label_at(text, (0, 0)).box[2:]
    away = 2 + abs(dx) * half_width + abs(dy) * half_height
    return label_at(text, (at[0] + away * dx, at[1] + away * dy))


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

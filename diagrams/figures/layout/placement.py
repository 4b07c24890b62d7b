"""A place on the grid for every node of a graph."""

import functools
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from operator import attrgetter

import networkx as nx

from seekblocks.diagrams.figures.layout.annealing import anneal
from seekblocks.diagrams.figures.layout.folding import Fold, digraph, first_poses, fold
from seekblocks.diagrams.figures.layout.graph import Graph
from seekblocks.diagrams.figures.layout.grid import (
    NORTH,
    STEPS,
    Cell,
    Pose,
    cells,
    extent,
    opposite,
)
from seekblocks.diagrams.figures.layout.scoring import Judge
from seekblocks.solver.errors import ParameterError
from seekblocks.solver.graph.nodes import building


@dataclass(frozen=True)
class Wishes:
    """What is asked of an arrangement.

    Attributes
    ----------
    pins
        For a block's name, the direction in which it stands from another, and that one's name.
    flips
        The blocks that point against the automatic direction.
    column
        What a column costs.
    crowd
        The number of nodes in the whole figure, which share the time for searching.
    """

    pins: Mapping[str, tuple[int, str]] = field(default_factory=dict)
    flips: Collection[str] = ()
    crowd: int = 1
    column: float = 0.8


_RECENT: dict[object, list[Pose]] = {}
_MOST_RECENT = 256
_TRAITS = attrgetter("name", "kind", "inputs", "outputs", "levels", "role", "upright", "compares")


def place(graph: Graph, wishes: Wishes) -> list[Pose]:
    """Return a pose for each node. Labels and values play no part, so the search is remembered."""
    nodes = tuple((_TRAITS(node), type(node.block)) for node in graph.nodes)
    asked = tuple(wishes.pins.items()), frozenset(wishes.flips), wishes.crowd, wishes.column
    key = nodes, graph.links, asked
    poses = _RECENT.pop(key, None) or _place_parts(graph, wishes)
    _RECENT[key] = poses
    for oldest in list(_RECENT)[:-_MOST_RECENT]:
        _RECENT.pop(oldest, None)
    return list(poses)


@building()  # The search makes many small tuples, and no cycles.
def _place_parts(graph: Graph, wishes: Wishes) -> list[Pose]:
    """Arrange each connected part of `graph`, and set the parts side by side in rows."""
    if not graph.nodes:
        return []
    groups = [sorted(group) for group in nx.weakly_connected_components(digraph(graph))]
    groups.sort(key=lambda group: (-len(group), group))
    poses: dict[int, Pose] = {}
    anchors, feedback, side = [], set[int](), set[int]()
    x = top = bottom = 0
    room = 2 * math.sqrt(2 * len(graph.nodes))
    for group in groups:
        part = graph.part(group)
        parts = fold(part)
        found = _arrange(part, parts, wishes)
        left, low, right, high = extent(part.nodes, found)
        room = max(room, right - left)
        if x + right - left > room:
            x, top = 0, bottom - 2
        poses.update((i, p.moved(x - left, top - high)) for i, p in zip(group, found, strict=True))
        x, bottom = x + right - left + 2, min(bottom, top - high + low)
        anchors.append(group[parts.anchor])
        feedback.update(group[i] for i in parts.feedback)
        side.update(group[i] for i in parts.side)
    placed = [poses[i] for i in range(len(graph.nodes))]
    if wishes.pins or wishes.flips:
        return _grant(graph, Fold(anchors[0], frozenset(feedback), frozenset(side)), placed, wishes)
    return placed


def _arrange(graph: Graph, parts: Fold, wishes: Wishes) -> list[Pose]:
    poses = first_poses(graph, parts)
    if not graph.links:
        return poses
    twins = _twins(graph, parts)
    stack = functools.partial(_stack, graph, parts, twins)
    if twins:
        (hub,) = {t for s, _, t, _ in graph.links if s in twins[0] and t not in twins[0]}
        for i in {hub, parts.anchor}:
            poses[i] = poses[i]._replace(upturned=graph.nodes[i].may_upturn)
    stack(poses)
    judge = Judge(graph, parts, poses, wishes.column)
    if twins and judge(poses) == math.inf:
        twins.clear()
        poses = first_poses(graph, parts)
    copies = {i for twin in twins[1:] for i in twin}
    free = [i for i in range(len(poses)) if i not in copies]
    return anneal(graph, parts, poses, judge, free, stack, wishes.crowd)


def _twins(graph: Graph, parts: Fold) -> list[list[int]]:
    """Return the separate feedback paths, node by node, if there are several and all are alike."""
    beneath = digraph(graph).subgraph(parts.feedback | parts.side)
    paths = sorted(sorted(path) for path in nx.weakly_connected_components(beneath))
    forms = {
        (tuple((node.kind, node.levels) for node in part.nodes), part.links)
        for part in map(graph.part, paths)
    }
    shared = {link.target for link in graph.links if link.source in beneath} - set(beneath)
    return paths if len(paths) > 1 and len(forms) == 1 and len(shared) == 1 else []


def _stack(graph: Graph, parts: Fold, twins: list[list[int]], poses: list[Pose]) -> None:
    """Make each twin a copy of the first, further down, with its outermost circles further out."""
    if not twins:
        return
    first = twins[0]
    left, bottom, right, top = extent((graph.nodes[i] for i in first), (poses[i] for i in first))
    circles = [poses[i] for i in first if graph.nodes[i].is_circle and i in parts.feedback]
    outwards = {
        p.x: 2 if p.x > left else -2
        for p in circles
        if (p.x, p.facing) == (left, NORTH) or p.x == right > left
    }
    for k, twin in enumerate(twins[1:], start=1):
        for i, j in zip(first, twin, strict=True):
            poses[j] = poses[i].moved(k * outwards.get(poses[i].x, 0), -k * (top - bottom + 2))


def _grant(graph: Graph, parts: Fold, poses: list[Pose], wishes: Wishes) -> list[Pose]:
    """Apply the user's pins and flips, and let the other nodes settle around them."""
    nodes = graph.nodes
    number = {node.name: i for i, node in enumerate(nodes) if not node.is_terminal}
    facing = {number[name]: opposite(poses[number[name]].facing) for name in wishes.flips}
    holds = nx.DiGraph(sorted((other, name) for name, (_, other) in wishes.pins.items()))
    if not nx.is_directed_acyclic_graph(holds):
        names = ", ".join(name for name, _ in nx.find_cycle(holds))
        raise ParameterError(f"The pins of {names} depend on each other. Remove one of them.")
    pins = [
        (number[name], wishes.pins[name][0], number[wishes.pins[name][1]])
        for name in nx.topological_sort(holds)
        if name in wishes.pins
    ]

    def enforce(trial: list[Pose]) -> None:
        for i, direction in facing.items():
            trial[i] = trial[i]._replace(facing=direction)
        for i, direction, j in pins:
            dx, dy = STEPS[direction]
            distance = 2 + nodes[i].reach + nodes[j].reach
            trial[i] = trial[i]._replace(x=trial[j].x + 2 * dx, y=trial[j].y + distance * dy)

    first = list(poses)
    enforce(poses)
    groups = [sorted(number[n] for n in group) for group in nx.weakly_connected_components(holds)]
    groups += [[i] for i, node in enumerate(nodes) if node.is_terminal or node.name not in holds]
    _clear(graph, poses, groups)
    judge = Judge(graph, parts, first, wishes.column)
    return anneal(graph, parts, poses, judge, range(len(nodes)), enforce, wishes.crowd)


def _clear(graph: Graph, poses: list[Pose], groups: list[list[int]]) -> None:
    """Move each rigid group of nodes down until it is clear of those before it."""
    taken: set[Cell] = set()
    for group in groups:
        spots = [cell for i in group for cell in cells(graph.nodes[i], poses[i])]
        if len(set(spots)) < len(spots):
            names = ", ".join(graph.nodes[i].name for i in group)
            raise ParameterError(f"The pins among {names} put two in one place. Change one pin.")
        drop = 0
        while any((x, y - drop) in taken for x, y in spots):
            drop += 2
        taken.update((x, y - drop) for x, y in spots)
        for i in group:
            poses[i] = poses[i].moved(0, -drop)

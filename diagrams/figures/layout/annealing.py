"""Improving an arrangement by simulated annealing, with a fixed seed."""

import math
import random
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import networkx as nx

from seekblocks.diagrams.figures.layout.folding import Fold
from seekblocks.diagrams.figures.layout.graph import Graph, Link
from seekblocks.diagrams.figures.layout.grid import NORTH, SOUTH, STEPS, Pose, facings
from seekblocks.diagrams.figures.layout.scoring import Judge
from seekblocks.diagrams.figures.layout.stencils import CROSSING

_ROUNDS = (2.5, 1.5, 2.5, 1.5, 2.0, 0.6)
"""The temperature at which each round starts. Each goes on from the best arrangement so far."""
_PATIENCE = 3
"""The search ends after this many rounds in a row that find nothing better."""
_HOT_ROUNDS, _HOT_EFFORT = (4.0, 3.0, 3.5, 2.5, 3.0, 1.0), 2.5
"""The same for a second search, made if the first leaves a tangle, and its factor on the steps."""
_MOST_HOT_NODES = 24
_STEPS_PER_NODE = 60
_MOST_WORK = 50_000
"""The bound on a round's steps times the number of links."""
_MOST_NODES, _MOST_DESCENTS = 50, 4

T = TypeVar("T")


def anneal(
    graph: Graph,
    parts: Fold,
    poses: list[Pose],
    judge: Judge,
    free: Sequence[int],
    enforce: Callable[[list[Pose]], None],
    crowd: int,
) -> list[Pose]:
    """Return the best arrangement found by moving the `free` nodes.

    `enforce` mends each trial. The graph gets its share of the work for a figure of `crowd` nodes.
    """
    if not free or not graph.links or len(graph.nodes) > _MOST_NODES:
        return poses
    rng = random.Random(0)
    mover = _Mover(graph, parts, free, rng)
    work = _MOST_WORK * len(graph.nodes) // max(crowd, len(graph.nodes))
    steps = min(_STEPS_PER_NODE * len(free), work // len(graph.links))
    passes = min(1 + steps // (10 * len(free)), _MOST_DESCENTS)

    def change(trial: list[Pose]) -> None:
        mover.change(trial)
        enforce(trial)

    best = _descend(graph, poses, judge, free, enforce, passes)
    best = _search(best, judge, change, rng, _ROUNDS, steps)
    best = _descend(graph, best, judge, free, enforce, passes)
    if crowd <= _MOST_HOT_NODES and judge(best) > _tidy_score(graph):
        best = _search(best, judge, change, rng, _HOT_ROUNDS, int(_HOT_EFFORT * steps))
        best = _descend(graph, best, judge, free, enforce, passes)
    return best


def _tidy_score(graph: Graph) -> float:
    """Return about the score of a tidy figure, with a crossing if the graph cannot do without."""
    signals = nx.Graph()
    for link in graph.links:
        nx.add_path(signals, [link.source, link[:2], link.target])
    outside = ((-1, i) for i, node in enumerate(graph.nodes) if node.role in ("plant", "dither"))
    signals.add_edges_from(outside)
    return 15 + 3.8 * len(graph.nodes) + CROSSING * (not nx.is_planar(signals))


def _search(
    best: list[Pose],
    judge: Judge,
    change: Callable[[list[Pose]], None],
    rng: random.Random,
    heats: Sequence[float],
    steps: int,
) -> list[Pose]:
    """Anneal in one round from each temperature, and return the best arrangement seen."""
    least = judge(best)
    records = []
    for heat in heats:
        records.append(least)
        if records.count(least) > _PATIENCE:
            break
        poses, score = best, least
        for step in range(steps):
            trial = list(poses)
            change(trial)
            if trial == poses:
                continue
            limit = score - heat * (1 - step / steps) * math.log(1 - rng.random())
            if (found := judge(trial, limit + 1e-9)) < math.inf:
                poses, score = trial, found
                if score < least - 1e-6:
                    best, least = poses, score
    return best


def _descend(
    graph: Graph,
    poses: list[Pose],
    judge: Judge,
    free: Sequence[int],
    enforce: Callable[[list[Pose]], None],
    passes: int,
) -> list[Pose]:
    """Give each node in turn the best of its small changes, until that helps no more."""
    score = judge(poses)
    for _ in range(passes):
        before = score
        for i in free:
            for trial in _nudges(graph, poses, i):
                enforce(trial)
                if (found := judge(trial, score - 1e-6)) < math.inf:
                    poses, score = trial, found
        if score == before:
            break
    return poses


def _nudges(graph: Graph, poses: list[Pose], i: int) -> Iterator[list[Pose]]:
    """Yield the arrangements with node `i` turned or a step away, or with a column opened."""
    node, here = graph.nodes[i], poses[i]
    turns = [here._replace(facing=facing) for facing in facings(node)]
    steps = [here.moved(2 * dx, 2 * dy) for dx, dy in STEPS]
    circles = (poses[t] for s, _, t, _ in graph.links if s == i and graph.nodes[t].is_circle)
    beneath = [Pose(p.x, p.y - 2, NORTH) for p in circles if NORTH in facings(node)]
    above = [Pose(p.x, p.y + 4, SOUTH) for p in beneath if node.upright]
    for pose in (*turns, *steps, *beneath, *above):
        if pose != here:
            yield [*poses[:i], pose, *poses[i + 1 :]]
    if node.is_circle:
        for sign in (1, -1):
            yield [
                pose.moved(2 * sign, 0) if j == i or sign * (pose.x - here.x) > 0 else pose
                for j, pose in enumerate(poses)
            ]


class _Mover:
    """Makes the small changes that a person would try."""

    def __init__(self, graph: Graph, parts: Fold, free: Sequence[int], rng: random.Random) -> None:
        self._nodes, self._rng, self._parts = graph.nodes, rng, parts
        self._choices = [*free, *(i for i in free if i in parts.side or self._nodes[i].is_circle)]
        self._links = [
            [link for link in graph.links if (link.source == i) != (link.target == i)]
            for i in range(len(graph.nodes))
        ]
        self._moves = [self._snap] * 7 + [self._shift] * 4 + [self._drag] * 3
        self._moves += [self._turn, self._turn, self._swap, self._slide, self._slide]

    def change(self, poses: list[Pose]) -> None:
        """Make one change, or now and then two."""
        for _ in range(1 + (self._rng.random() < 0.15)):
            self._pick(self._moves)(poses, self._pick(self._choices))

    def _pick(self, options: Sequence[T]) -> T:
        """Return one at random. Python does not promise that `choice` stays as it is."""
        count = len(options)
        while (k := self._rng.getrandbits(count.bit_length())) >= count:
            pass
        return options[k]

    def _step(self) -> tuple[int, int]:
        dx, dy = self._pick(STEPS)
        size = self._pick((2, 2, 2, 4))
        return size * dx, size * dy

    def _shift(self, poses: list[Pose], i: int) -> None:
        poses[i] = poses[i].moved(*self._step())
        if self._rng.random() < 0.4:
            poses[i] = poses[i].moved(*self._step())
        if self._rng.random() < 0.4:
            self._turn(poses, i)

    def _turn(self, poses: list[Pose], i: int) -> None:
        node, (x, y, facing, upturned) = self._nodes[i], poses[i]
        ahead = i not in self._parts.feedback and i not in self._parts.side
        if ahead and node.may_upturn and self._rng.random() < 0.7:
            poses[i] = Pose(x, y, facing, not upturned)
        else:
            poses[i] = Pose(x, y, self._pick(facings(node)), upturned)

    def _swap(self, poses: list[Pose], i: int) -> None:
        j = self._pick(self._choices)
        dx, dy = poses[j].x - poses[i].x, poses[j].y - poses[i].y
        poses[i], poses[j] = poses[i].moved(dx, dy), poses[j].moved(-dx, -dy)

    def _slide(self, poses: list[Pose], i: int) -> None:
        """Open or close a row or a column beside a node, or along its own row only."""
        rng = self._rng
        axis, sign, amount = self._pick((0, 1)), self._pick((1, -1)), self._pick((2, -2))
        step = (0, amount) if axis else (amount, 0)
        here, whole = poses[i], rng.random() < 0.7
        for j, pose in enumerate(poses):
            if sign * (pose[axis] - here[axis]) >= 0 and (
                whole or pose[1 - axis] == here[1 - axis]
            ):
                poses[j] = pose.moved(*step)

    def _drag(self, poses: list[Pose], i: int) -> None:
        """Move a node together with some that are wired to it."""
        group, eagerness = [i], self._pick((0.4, 0.7, 1.0))
        upstream = self._rng.random() < 0.6
        for member in group:
            for source, _, target, _ in self._links[member]:
                other = source if upstream else target
                alike = self._parts.facing(other) == self._parts.facing(member)
                if other not in group and alike and self._rng.random() < eagerness:
                    group.append(other)
        step = self._step()
        for member in group:
            poses[member] = poses[member].moved(*step)

    def _snap(self, poses: list[Pose], i: int) -> None:
        """Put a node in line with a neighbour, and perhaps the next one in line with it."""
        came_by = None
        while links := [link for link in self._links[i] if link != came_by]:
            link = self._pick(links)
            if came_by:
                i = link.source + link.target - i
            self._align(poses, i, link)
            if self._rng.random() < 0.6:
                return
            came_by = link

    def _align(self, poses: list[Pose], i: int, link: Link) -> None:
        rng, node = self._rng, self._nodes[i]
        j = link.source + link.target - i
        levels = (
            self._nodes[link.source].levels[1][link.out],
            self._nodes[link.target].levels[0][link.into],
        )
        own, theirs = levels if i == link.source else levels[::-1]
        heading = poses[j].facing
        turnable = i == link.target and not self._nodes[j].inputs and rng.random() < 0.5
        if turnable or (i == link.source and self._nodes[j].is_circle):
            heading = self._pick(range(4))
        distance = self._pick((2, 2, 2, 4)) * (-1 if i == link.source else 1)
        dx, dy = STEPS[heading]
        x, y = poses[j].x + distance * dx, poses[j].height(theirs) + distance * dy
        if rng.random() < 0.3:
            heading = (heading + self._pick((1, 3))) % 4
            distance = distance // abs(distance) * self._pick((2, 2, 4, 6))
            x, y = x + distance * STEPS[heading][0], y + distance * STEPS[heading][1]
        keeps = node.is_circle and i == link.target
        facing = heading if heading in facings(node) and not keeps else poses[i].facing
        upturned = poses[i].upturned
        poses[i] = Pose(x, y + (own if upturned else -own), facing, upturned)
        self._make_room(poses, i, j)

    def _make_room(self, poses: list[Pose], i: int, j: int) -> None:
        """If node `i` has landed on another, push what lies there and beyond away from `j`."""
        here = poses[i]
        reach = self._nodes[i].reach
        if len([p for p in poses if p[0] == here[0] and abs(p[1] - here[1]) <= reach]) == 1:
            return
        axis = int(here.x == poses[j].x)
        sign = 1 if here[axis] > poses[j][axis] else -1
        step = (0, 2 * sign) if axis else (2 * sign, 0)
        for k, pose in enumerate(poses):
            if k != i and sign * (pose[axis] - here[axis]) >= 0:
                poses[k] = pose.moved(*step)

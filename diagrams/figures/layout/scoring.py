"""How far an arrangement is from what control papers print."""

import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple

from seekblocks.diagrams.figures.layout.folding import Fold
from seekblocks.diagrams.figures.layout.graph import Graph, Link, Vertex
from seekblocks.diagrams.figures.layout.grid import EAST, Pose, extent
from seekblocks.diagrams.figures.layout.stencils import (
    ANY_SIDE,
    MARGIN,
    Branch,
    lay,
    line,
    stencils,
)

_ROW, _MISALIGNED, _NOT_BENEATH, _NOT_FROM_BELOW, _JOG = 2.0, 2.5, 10.0, 1.5, 2.0
_CROSSROADS, _WEDGED, _BACKWARDS = 3.0, 4.0, 12.0


class _Target(NamedTuple):
    """An input that a signal feeds: its level, and what its block and its wire are."""

    level: int
    is_circle: bool
    is_dither: bool
    is_feedback: bool


_Wires = tuple[int, bool, list[_Target]]
"""The level of a signal's source, whether that is a dither, and the inputs that it feeds."""

_Estimate = tuple[float, float, list[Branch], bool]
"""A signal's least cost, what its breaches of convention add, its wires, and if it is a dither."""


class _Signal(NamedTuple):
    """A signal, the function that picks the poses of its ends, and its estimates by those poses."""

    wires: _Wires
    ends: Callable[[Sequence[Pose]], tuple[Pose, ...]]
    estimates: dict[tuple[Pose, ...], _Estimate]


class Judge:
    """Scores arrangements of one graph. Lower is better, and an impossible one is infinite."""

    def __init__(self, graph: Graph, parts: Fold, first: Sequence[Pose], column: float) -> None:
        nodes = graph.nodes
        left, _, right, _ = extent(nodes, first)
        self._stride = 32 * ((right - left + 16 + 2 * MARGIN) // 32 + 1)
        self._column = column
        self._anchor = parts.anchor
        self._reach = [node.reach for node in nodes]
        self._bodies = [line(2 * node.reach + 1, self._stride) for node in nodes]
        self._facing_costs = [_facing_costs(graph, parts, i) for i in range(len(nodes))]
        self._beneath = sorted(parts.feedback | {i for i in parts.side if parts.feedback})
        # A terminal is in line if it is level with any port. So is any node, if a block beside the
        # plant has several ports.
        tallest = max(node.reach for i, node in enumerate(nodes) if parts.facing(i) == EAST)
        stepped = any(
            n.reach and parts.facing(i) == EAST for i, n in enumerate(nodes) if i != parts.anchor
        )
        self._ahead = [
            (i, _off_row_cost(node), tallest * (stepped or node.is_terminal))
            for i, node in enumerate(nodes)
            if parts.facing(i) == EAST and not node.upright
        ]
        self._onwards = [
            (s, t)
            for s, _, t, _ in graph.links
            if parts.facing(s) == parts.facing(t) == EAST and first[s].x < first[t].x
        ]
        self._alike = [
            (i, j)
            for i, j in itertools.combinations(range(len(nodes)), 2)
            if first[i].x == first[j].x
            and nodes[i].kind == nodes[j].kind == "box"
            and (i in parts.side, i in parts.feedback) == (j in parts.side, j in parts.feedback)
            and abs(first[i].y - first[j].y) <= 4
        ]
        self._gaps = [
            (i, level - 2)
            for i in sorted(parts.feedback)
            for level in nodes[i].levels[0][:-1]
            if nodes[i].reach
        ]
        self._terminals = [
            (i, node.kind == "output")
            for i, node in enumerate(nodes)
            if node.is_terminal and not node.upright
        ]
        # One wire cannot come straight down on two products that stand in one column.
        mixers = [
            link
            for link in graph.links
            if nodes[link.target].kind == "product"
            and link.target in parts.feedback
            and link.source not in parts.side
        ]
        pairs = itertools.combinations(mixers, 2)
        self._staggered = [(a.target, b.target) for a, b in pairs if a[:2] == b[:2]]
        self._graph, self._parts = graph, parts
        self._dithers = {i for i in range(len(nodes)) if _is_dither(graph, parts, i)}
        self._tallest = max(self._reach)
        self._signals = [
            self._signal([*links]) for _, links in itertools.groupby(graph.links, lambda k: k[:2])
        ]
        self._scores: dict[tuple[Pose, ...], tuple[float, bool]] = {}

    def __call__(self, poses: Sequence[Pose], limit: float = math.inf) -> float:
        """Return the score, or infinity if it exceeds `limit`."""
        score, is_whole = self._scores.get(key := tuple(poses), (0.0, False))
        if score <= limit and not is_whole:
            score, is_whole = self._scores[key] = self._score(key, limit)
        return score if score <= limit else math.inf

    def _score(self, poses: Sequence[Pose], limit: float) -> tuple[float, bool]:
        """Add the costs until they exceed `limit`. Return their sum, and whether it has all."""
        xs, ys, _, _ = zip(*poses, strict=True)
        left, right, bottom, stride = min(xs), max(xs), min(ys), self._stride
        if right - left + 2 * MARGIN >= stride:
            return math.inf, True
        origin, blocks = (MARGIN + self._tallest - bottom) * stride + MARGIN - left, 0
        for x, y, reach, body in zip(xs, ys, self._reach, self._bodies, strict=True):
            body <<= origin + (y - reach) * stride + x
            if blocks & body:
                return math.inf, True
            blocks |= body

        cost = self._column * (right - left) / 2 + _ROW * (len(set(ys)) + (max(ys) - bottom) / 4)
        cost += self._conventions(poses)
        for i, is_output in self._terminals:
            cost += 0.5 * abs(xs[i] - (right if is_output else left))
        estimates = []
        for wires, ends, known in self._signals:
            if (estimate := known.get(key := ends(poses))) is None:
                if cost > limit:
                    return cost, False
                estimate = known[key] = self._estimate(wires, key)
            cost += estimate[0] + estimate[1]
            estimates.append(estimate)
        if cost > limit:
            return cost, False

        across = along = 0
        for least, _, branches, is_dither in sorted(estimates, key=operator.itemgetter(0)):
            spent, own_across, own_along = lay(branches, origin, blocks, across, along)
            if spent > least:
                cost += spent - least
                if cost > limit:
                    return cost, False
            if is_dither and _has_crossroads(own_across, own_along, blocks, stride):
                cost += _CROSSROADS
            across |= own_across
            along |= own_along
        return cost, True

    def _signal(self, links: list[Link]) -> _Signal:
        nodes, (source, out, _, _) = self._graph.nodes, links[0]
        targets = [
            _Target(
                nodes[i].levels[0][into],
                nodes[i].is_circle,
                i in self._dithers,
                {source, i} <= self._parts.feedback,
            )
            for _, _, i, into in links
        ]
        ends = operator.itemgetter(source, *(link.target for link in links))
        return _Signal((nodes[source].levels[1][out], source in self._dithers, targets), ends, {})

    def _estimate(self, wires: _Wires, poses: Sequence[Pose]) -> _Estimate:
        """Return the estimate of one signal, given the poses of its source and of its targets."""
        (level, is_dither, targets), (px, py, leaving, upturned) = wires, poses[0]
        py += -level if upturned else level
        stride, breaches, branches = self._stride, 0.0, []
        for k, (level, is_circle, feeds_dither, is_feedback) in enumerate(targets, 1):
            qx, qy, entering, upturned = poses[k]
            qy += -level if upturned else level
            shapes = stencils(
                qx - px, qy - py, leaving, ANY_SIDE if is_circle else entering, stride
            )
            corner = ((py if py < qy else qy) - MARGIN) * stride + (px if px < qx else qx) - MARGIN
            branches.append((shapes[0][0], corner, shapes))
            if is_dither:
                if is_circle and not feeds_dither and py >= qy:
                    breaches += _NOT_FROM_BELOW * (4 if py > qy else 1)
            elif py != qy and len(targets) == 1:
                onwards = not is_circle and leaving == entering == EAST and px < qx
                breaches += _JOG * (onwards or is_feedback)
        branches.sort()
        return branches[-1][0], breaches, branches, is_dither

    def _conventions(self, poses: Sequence[Pose]) -> float:
        cost = 0.0
        for costs, pose in zip(self._facing_costs, poses, strict=True):
            cost += costs[pose[2]] + pose[3]
        top, reach = poses[self._anchor][1], self._reach
        ceiling = top - reach[self._anchor]
        for i in self._beneath:
            if poses[i][1] + reach[i] >= ceiling:
                cost += _NOT_BENEATH
        for i, weight, leeway in self._ahead:
            if abs(poses[i][1] - top) > leeway:
                cost += weight
        for s, t in self._onwards:
            if poses[s][0] > poses[t][0]:
                cost += _BACKWARDS
        for i, level in self._gaps:
            x, y = poses[i][0], poses[i][1] + level
            cost += _WEDGED * len([pose for pose in poses if pose[1] == y and pose[0] > x])
        for i, j in self._staggered:
            cost += _WEDGED * (poses[i][0] == poses[j][0])
        for i, j in self._alike:
            if poses[i][0] != poses[j][0] or poses[i][2] != poses[j][2]:
                cost += _MISALIGNED
        return cost


def _has_crossroads(across: int, along: int, blocks: int, stride: int) -> bool:
    """Tell whether four of a signal's wires meet in one dot, which reads as a crossing."""
    h, v = across | blocks, along | blocks
    return bool(across & along & h << 1 & h >> 1 & v << stride & v >> stride)


def _is_dither(graph: Graph, parts: Fold, i: int) -> bool:
    """Tell whether a node is a dither, or only passes one on."""
    feeders = [link.source for link in graph.links if link.target == i]
    shaped = len(feeders) == 1 and graph.nodes[feeders[0]].role == "dither"
    return i in parts.side or graph.nodes[i].role == "dither" or shaped


def _off_row_cost(node: Vertex) -> float:
    """Return what it costs for a node of the forward path to leave the plant's row."""
    if node.is_terminal or (node.compares and len(node.inputs) == 2):
        return 5.0
    return 3.0 if node.is_circle else 1.0


def _is_disturbance(graph: Graph, parts: Fold, i: int) -> bool:
    """Tell whether an input joins a forward path that is already under way."""
    (circle,) = (link.target for link in graph.links if link.source == i)
    others = (s for s, _, t, _ in graph.links if t == circle and not graph.nodes[s].is_terminal)
    return any(parts.facing(s) == parts.facing(circle) == EAST for s in others)


def _facing_costs(graph: Graph, parts: Fold, i: int) -> list[float]:
    """Return what it costs for a node to point in each direction."""
    node = graph.nodes[i]
    if node.is_circle:
        return [0.0] * 4
    if node.upright and _is_disturbance(graph, parts, i):
        return [6.0, 3.5, 6.0, 0.0]
    if i == parts.anchor:
        up = down = back = 100.0
    elif not node.inputs and not _is_dither(graph, parts, i):
        up, down, back = 3.5, 2.0, 2.0
    elif not node.inputs:
        up, down, back = 1.0, 2.0, 1.0
    elif _is_dither(graph, parts, i):
        up, down, back = 0.5 if node.kind == "gain" else 3.5, 4.0, 2.0
    else:
        up, down, back = 7.0, 7.0, 7.0
    return [0.0, up, back, down] if parts.facing(i) == EAST else [back, up, 0.0, down]

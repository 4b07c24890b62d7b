"""A first arrangement: forward paths on top, and feedback folded back beneath them."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import networkx as nx

from seekblocks.blocks.continuous import Integrator
from seekblocks.diagrams.figures.layout.graph import Graph, Link
from seekblocks.diagrams.figures.layout.grid import EAST, NORTH, WEST, Cell, Pose, cells

_ROOMY = 40
"""Up to this many nodes, a branch that cannot go straight on gets a row of its own."""
_LONGEST_CHAIN = 4
"""The most blocks that join a dithered plant on its row, on either side."""


@dataclass(frozen=True)
class Fold:
    """The part that each node of a connected graph plays.

    Attributes
    ----------
    anchor
        The plant, or the node that stands for it. Feedback belongs beneath it.
    feedback
        The nodes of loops that run from right to left.
    side
        The nodes that only feed those, as dithers do.
    returns
        The sources and targets of feedback that is only a wire.
    """

    anchor: int
    feedback: frozenset[int]
    side: frozenset[int]
    returns: frozenset[tuple[int, int]] = frozenset()

    def facing(self, node: int) -> int:
        """Return the direction in which a node points by convention."""
        return WEST if node in self.feedback or node in self.side else EAST


def digraph(graph: Graph) -> nx.DiGraph:
    """Return which node feeds which other."""
    flow = nx.DiGraph()
    flow.add_nodes_from(range(len(graph.nodes)))
    flow.add_edges_from((s, t) for s, _, t, _ in graph.links if s != t)
    return flow


def fold(graph: Graph) -> Fold:
    """Split each loop of a connected graph into a forward path and its feedback."""
    flow = digraph(graph)
    loops = sorted(
        (sorted(loop) for loop in nx.strongly_connected_components(flow) if len(loop) > 1),
        key=lambda loop: (-len(loop), loop),
    )
    paths = [_forward_path(graph, flow, loop) for loop in loops]
    looped = {i for loop in loops for i in loop}
    feedback = looped.difference(*paths)
    side: set[int] = set()
    for i in reversed(_flow_order(flow)):
        fed = set(flow.successors(i))
        if i not in looped and fed & (feedback | side) and graph.nodes[i].kind != "input":
            side.add(i)
    ahead = [i for i in flow if i not in feedback and i not in side]
    plants = [i for i in (*(paths[0] if paths else ()), *ahead) if graph.nodes[i].role == "plant"]
    anchor = plants[0] if plants else paths[0][-1] if paths else nx.dag_longest_path(flow)[-1]
    returns = (
        (s, t) for path in paths for k, s in enumerate(path) for t in flow.succ[s] if t in path[:k]
    )
    return Fold(anchor, frozenset(feedback), frozenset(side), frozenset(returns))


def first_poses(graph: Graph, parts: Fold) -> list[Pose]:
    """Rank the nodes into columns, and keep as many wires straight as come easily."""
    nodes, columns = graph.nodes, _columns(graph, parts)
    poses: dict[int, Pose] = {}
    taken: set[Cell] = set()
    # Parallel paths go above the main one if feedback needs the room beneath it.
    closed = bool(parts.feedback or parts.returns) and len(nodes) <= _ROOMY
    for i, link in _visits(graph, parts, columns):
        pose = Pose(2 * columns[i], 0, parts.facing(i))
        if link:
            j = link.source + link.target - i
            rise = nodes[link.source].levels[1][link.out] - nodes[link.target].levels[0][link.into]
            rise -= _fan(graph, parts, link)
            pose = pose.moved(0, poses[j].y + (-rise if i == link.source else rise))
            turns = parts.facing(i) != parts.facing(j)
            blocked = taken.intersection(cells(nodes[i], pose))
            if blocked and not turns and pose.facing == EAST and closed:
                pose = pose._replace(y=max(y for x, y in taken if x == pose.x) + 2 + nodes[i].reach)
            elif turns or blocked:
                own_row = len(nodes) <= _ROOMY and pose.facing == WEST
                floor = min(y for _, y in taken) if own_row else poses[j].y - nodes[j].reach
                pose = pose._replace(y=floor - 2 - nodes[i].reach)
            if turns and nodes[i].is_circle and i == link.source and pose.facing == WEST:
                pose = pose._replace(facing=NORTH)
        while taken.intersection(cells(nodes[i], pose)):
            pose = pose.moved(0, -2)
        poses[i] = pose
        taken.update(cells(nodes[i], pose))
    return [poses[i] for i in range(len(nodes))]


def _fan(graph: Graph, parts: Fold, link: Link) -> int:
    """Return how far above a circle a link starts, if it is one of three parallel forward paths."""
    node = graph.nodes[link.target]
    if not node.is_circle or len(node.inputs) < 3:
        return 0
    sources = {s for s, _, t, _ in graph.links if t == link.target and parts.facing(s) == EAST}
    return 2 - 2 * link.into if len(sources) == 3 else 0


def _forward_path(graph: Graph, flow: nx.DiGraph, loop: list[int]) -> list[int]:
    """Return the nodes of a loop that run from left to right, in that order."""
    nodes, members = graph.nodes, set(loop)
    inside = nx.DiGraph((s, t) for s in loop for t in flow.successors(s) if t in members)
    entries = [i for i in loop if set(flow.predecessors(i)) - members]
    exits = [i for i in loop if set(flow.successors(i)) - members]
    plants = [i for i in loop if nodes[i].role == "plant"]
    comparisons = [i for i in entries if nodes[i].compares]
    feeders = {j for i in entries for j in flow.predecessors(i)} - members
    feeders = feeders.union(*(nx.ancestors(flow, j) for j in feeders))
    dithered = any(nodes[i].kind == "product" for i in entries) or (
        not comparisons and any(nodes[j].role == "dither" for j in feeders)
    )
    if dithered and not plants and len(loop) <= _ROOMY:
        probed = (j for i in entries if nodes[i].kind == "sum" for j in inside.succ[i])
        plants = [j for j in probed if not nodes[j].is_circle]
    if plants and (dithered or not entries):
        path = _actuation(graph, flow, plants[0], members)
        return path + (_beside(graph, inside, path) or _conditioning(graph, inside, path))

    start = (comparisons or entries or loop)[0]
    if plants:
        distances = nx.single_source_shortest_path_length(inside.reverse(), plants[0])
        commanded = [i for i in entries if any(nodes[j].kind == "input" for j in flow.pred[i])]
        choices = comparisons or commanded or entries
        start = (max if comparisons else min)(choices, key=distances.__getitem__)
        path = _between(inside, start, plants[0])
        return path + _measurement(inside, path, exits)
    distances = nx.single_source_shortest_path_length(inside, start)
    ends = [i for i in exits if i not in comparisons] or loop
    return _between(inside, start, max(ends, key=distances.__getitem__))


def _between(loop: nx.DiGraph, start: int, end: int) -> list[int]:
    """Return the nodes on all the ways from `start` to `end` that do not double back."""
    onward = nx.DiGraph((s, t) for s, t in loop.edges if s != end)
    onward.add_node(start)
    order = list(nx.dfs_postorder_nodes(onward, start))
    leading = [end]
    for i in order[order.index(end) + 1 :]:
        if any(j in leading for j in onward.succ[i]):
            leading.append(i)
    return leading[::-1]


def _actuation(graph: Graph, flow: nx.DiGraph, plant: int, loop: set[int]) -> list[int]:
    """Return the plant, and the blocks between it and the place where the dither comes in."""
    path = [plant]
    while len(before := list(flow.predecessors(path[0]))) == 1:
        node = graph.nodes[before[0]]
        if node.is_circle or node.inner or before[0] in path or flow.out_degree(before[0]) > 1:
            break
        if isinstance(node.block, Integrator) or not set(flow.predecessors(before[0])) <= loop:
            break
        path.insert(0, before[0])
    return path if len(path) < len(loop) and len(path) <= _LONGEST_CHAIN else [plant]


def _beside(graph: Graph, loop: nx.DiGraph, path: list[int]) -> list[int]:
    """Return the other maps of the plant's input, such as a barrier.

    If a few blocks soon add them to the plant's output, as in a Lagrangian, these follow.
    """
    feeders = set(loop.pred[path[0]])
    maps = [
        i
        for i in sorted(set(loop) - set(path))
        if set(loop.pred[i]) == feeders and getattr(graph.nodes[i].block, "role", "") == "plant"
    ]
    sums = [i for i in loop.succ[path[-1]] if graph.nodes[i].kind == "sum"]
    for start, end in itertools.product(maps, sums):
        onward = nx.subgraph_view(loop, filter_node=lambda i: i not in path)
        if nx.has_path(onward, start, end):
            chain = _between(nx.DiGraph(onward), start, end)
            if len(chain) <= _LONGEST_CHAIN + 1 and not feeders & set(chain):
                return list(dict.fromkeys([*maps, *chain]))
    return maps


def _conditioning(graph: Graph, loop: nx.DiGraph, path: list[int]) -> list[int]:
    """Return the blocks between the plant and several products, which leave them no room below."""
    chain, after = [], list(loop.succ[path[-1]])
    while len(after) == 1 and graph.nodes[after[0]].kind != "product":
        if after[0] in path or loop.in_degree(after[0]) > 1:
            return []
        chain.append(after[0])
        after = list(loop.succ[after[0]])
    products = [i for i in after if graph.nodes[i].kind == "product"]
    return chain if len(products) > 1 and len(chain) <= _LONGEST_CHAIN else []


def _measurement(inside: nx.DiGraph, path: list[int], exits: list[int]) -> list[int]:
    """Return the way on from the end of `path` to the loop's nearest exit, if it is a new one."""
    onward = [nx.shortest_path(inside, path[-1], i)[1:] for i in exits]
    nearest: list[int] = min(onward, key=len, default=[])
    return [] if set(nearest) & set(path) else nearest


def _flow_order(flow: nx.DiGraph) -> list[int]:
    """Order the nodes so that only edges which close a cycle run backwards."""
    rooted = nx.DiGraph((-1, i) for i in sorted(flow, key=lambda i: (flow.in_degree(i) > 0, i)))
    rooted.add_edges_from(flow.edges)
    return [i for i in reversed(list(nx.dfs_postorder_nodes(rooted))) if i >= 0]


def _columns(graph: Graph, parts: Fold) -> dict[int, int]:
    """Rank forward nodes from their sources, and feedback from where it ends."""
    flow = digraph(graph)
    flow.remove_edges_from(parts.returns)
    level = flow.copy()
    level.remove_edges_from([(s, t) for s, t in flow.edges if parts.facing(s) != parts.facing(t)])
    order = _flow_order(level)
    columns: dict[int, int] = {}
    ahead = [i for i in order if parts.facing(i) == EAST]
    for i in ahead:
        columns[i] = max((columns[j] + 1 for j in level.pred[i] if j in columns), default=0)
    for i in reversed(ahead):
        if level.out_degree(i) > level.in_degree(i) or not flow.in_degree(i):
            later = (columns[j] - 1 for j in level.succ[i] if columns[j] > columns[i])
            columns[i] = min(later, default=columns[i])
    for i in reversed(order):
        if i not in columns:
            behind = [columns[j] + 1 for j in level.succ[i] if j in columns]
            below = [
                columns[j] + graph.nodes[j].is_circle - graph.nodes[i].is_circle
                for j in flow.succ[i]
                if j in columns
            ]
            # Noise is added where the measurement comes down.
            measured = [columns[j] + 1 for j in flow.pred[i] if j in ahead and flow.in_degree(j)]
            adds = graph.nodes[i].kind == "sum" and not graph.nodes[i].compares
            columns[i] = max((behind or below or [0]) + measured * adds)
    for i in ahead:
        if not any(j in parts.feedback for j in nx.descendants(flow, i)):
            columns[i] = max(
                [columns[i], *(columns[j] + 1 for j in flow.pred[i] if j not in flow.succ[i])]
            )
    return columns


def _visits(
    graph: Graph, parts: Fold, columns: dict[int, int]
) -> Iterator[tuple[int, Link | None]]:
    """Yield each node with the link that finds it: upstream first, and main paths first."""

    def turns(link: Link) -> bool:
        return parts.facing(link.source) != parts.facing(link.target)

    def urgency(link: Link) -> tuple[int, ...]:
        fan = abs(_fan(graph, parts, link))
        skips = not turns(link) and columns[link.target] > columns[link.source] + 1
        return turns(link), link.source in parts.side, fan, skips, link.into, link.out

    before: list[list[Link]] = [[] for _ in graph.nodes]
    after: list[list[Link]] = [[] for _ in graph.nodes]
    for link in sorted(graph.links, key=urgency, reverse=True):
        if (link.source, link.target) not in parts.returns:
            before[link.target].append(link)
            after[link.source].append(link)
    seen = set()
    upstream: list[tuple[int, Link | None]] = [(parts.anchor, None)]
    downstream: list[tuple[int, Link | None]] = []
    beneath: list[tuple[int, Link | None]] = []
    while upstream or beneath or downstream:
        i, finder = (upstream or beneath or downstream).pop()
        if i not in seen:
            seen.add(i)
            yield i, finder
            for link in before[i]:
                (beneath if turns(link) else upstream).append((link.source, link))
            downstream.extend((link.target, link) for link in after[i])

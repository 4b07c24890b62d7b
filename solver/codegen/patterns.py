"""Finding the loops in scalar expressions.

The graph has no arrays: a rod of 1000 cells is 1000 expressions. But they are alike, and differ
only in the places that they read. Here they are sorted into groups with one pattern each, and a
group into runs along which each place stays or moves by one, as a loop's would.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seekblocks.solver.graph.nodes import COMMUTATIVE, Node
from seekblocks.solver.graph.program import Array

FEWEST_MEMBERS = 8
"""A smaller group is not worth a loop."""

_FEWEST_OPERATIONS = 32

Integers = NDArray[np.int64]

Pattern = tuple[tuple[Any, ...], ...]
"""Steps of the form (operation, data, earlier steps...). An operation of None reads a leaf."""


class Group(NamedTuple):
    """Expressions with one pattern, and the leaves that each of them reads."""

    pattern: Pattern
    members: list[Node]
    leaves: list[list[Node]]


class Segment(NamedTuple):
    """Runs of one `length`, which begin at the members `firsts`, with the same `strides`."""

    length: int
    strides: tuple[int, ...]
    firsts: list[int]


class Forest:
    """Expressions, cut into trees that often have the same shape.

    Parameters
    ----------
    order
        The nodes that are yet to be computed, arguments first.
    uses
        How often the whole program uses each node.

    Attributes
    ----------
    levels
        The roots of trees and the calls, in lists that depend only on earlier lists.
    """

    def __init__(self, order: list[Node], uses: Mapping[Node, int]) -> None:
        self._shapes: dict[Node, int] = {}
        numbers: dict[tuple[Any, ...], int] = {}
        shapes = self._shapes
        for node in order:
            if node.args and node.op not in ("call", "item") and not isinstance(node.data, Array):
                parts = [
                    -1 if arg.op == "constant" else shapes.get(arg, -2) if uses[arg] == 1 else -2
                    for arg in node.args
                ]
                if node.op in COMMUTATIVE:
                    parts.sort()
                shapes[node] = numbers.setdefault((node.op, node.data, *parts), len(numbers))
        self._inner = self._find_inner(order, uses)
        depths: dict[Node, int] = {}
        levels: dict[int, list[Node]] = defaultdict(list)
        for node in order:
            depth = max([depths.get(arg, 0) for arg in node.args], default=0)
            if node.op == "call" or (node in shapes and node not in self._inner):
                depth += 1
                levels[depth].append(node)
            depths[node] = depth
        self.levels = [levels[depth] for depth in sorted(levels)]

    def groups(self, level: list[Node], rank: Callable[[Node], tuple[int, int]]) -> list[Group]:
        """Return the groups of a level that are worth a loop. `rank` orders leaves by place."""
        found: dict[Pattern, Group] = {}
        for root in level if len(level) >= FEWEST_MEMBERS else ():
            if root.op != "call":
                pattern, leaves = self._read(root, rank)
                group = found.get(pattern) or found.setdefault(pattern, Group(pattern, [], []))
                group.members.append(root)
                group.leaves.append(leaves)
        return [
            group
            for group in found.values()
            if len(group.members) >= FEWEST_MEMBERS
            and len(group.members) * len(group.pattern) >= _FEWEST_OPERATIONS
        ]

    def _find_inner(self, order: list[Node], uses: Mapping[Node, int]) -> set[Node]:
        """Drop the rare shapes, and return the nodes whose users all lie in one tree."""
        counts = Counter(self._shapes.values())
        inner: set[Node] = set()
        trees: dict[Node, Node] = {}
        seen: dict[Node, int] = defaultdict(int)
        for node in reversed(order):
            if node not in self._shapes:
                continue
            if counts[self._shapes[node]] < FEWEST_MEMBERS:
                del self._shapes[node]
                continue
            tree = node
            if seen[node] == uses[node]:
                tree = trees[node]
                inner.add(node)
            for arg in node.args:
                if trees.setdefault(arg, tree) is tree:
                    seen[arg] += 1
        return inner

    def _read(
        self, root: Node, rank: Callable[[Node], tuple[int, int]]
    ) -> tuple[Pattern, list[Node]]:
        """Return a tree's pattern and leaves, with commutative arguments in a standard order."""
        inner, shapes = self._inner, self._shapes
        keys: dict[Node, tuple[int, ...]] = {}
        sorted_args: dict[Node, tuple[Node, ...]] = {}
        for node in _post_order(root, lambda node: node.args, inner):
            args = node.args
            ranks = [
                keys[arg]
                if arg in inner
                else (-1, 0, 0)
                if arg.op == "constant"
                else (-2, *rank(arg))
                for arg in args
            ]
            if node.op in COMMUTATIVE and ranks[0] < ranks[1]:
                args, ranks = args[::-1], ranks[::-1]
            sorted_args[node] = args
            keys[node] = shapes[node], *max(key[1:] for key in ranks)
        steps: list[tuple[Any, ...]] = []
        leaves: list[Node] = []
        places: dict[Node, int] = {}
        for node in _post_order(root, sorted_args.__getitem__, inner):
            indices = []
            for arg in sorted_args[node]:
                if arg not in inner:
                    leaves.append(arg)
                    steps.append((None, arg.op == "constant"))
                indices.append(places.get(arg, len(steps) - 1))
            places[node] = len(steps)
            steps.append((node.op, node.data, *indices))
        return tuple(steps), leaves


def _post_order(
    root: Node, args: Callable[[Node], tuple[Node, ...]], inner: set[Node]
) -> Iterator[Node]:
    stack, seen = [(root, iter(args(root)))], set()
    while stack:
        for arg in stack[-1][1]:
            if arg in inner and arg not in seen:
                seen.add(arg)
                stack.append((arg, iter(args(arg))))
                break
        else:
            yield stack.pop()[0]


def best_order(addresses: Integers) -> Integers:
    """Return the order of the rows in which most of them follow on the one before."""
    columns = list(addresses.T[:4])
    orders = [np.lexsort((columns[i:] + columns[:i])[::-1]) for i in range(len(columns))]
    return max(
        orders,
        key=lambda order: int(_follows(addresses[order]).sum()),
        default=np.arange(len(addresses)),
    )


def segments(addresses: Integers, arrays: Integers) -> list[Segment]:
    """Split rows of `addresses` into segments, in each of which a column stays in its array.

    The first column is written, so it moves along every run.
    """
    steps = np.diff(addresses, axis=0)
    follows = (_follows(addresses) & (steps[:, 0] == 1)).tolist()
    same_step = [False, *np.all(steps[1:] == steps[:-1], axis=1).tolist()]
    runs: dict[tuple[Any, ...], list[int]] = defaultdict(list)
    first = 0
    for last in range(len(addresses)):
        if last == len(follows) or not (follows[last] and (last == first or same_step[last])):
            strides = tuple(steps[first].tolist()) if last > first else ()
            runs[last + 1 - first, strides, arrays[first].tobytes()].append(first)
            first = last + 1
    found, singles = [], defaultdict(list)
    for (length, strides, _), firsts in runs.items():
        # Each segment has code of its own, so the small ones are taken member by member.
        if length > 1 and length * len(firsts) >= max(FEWEST_MEMBERS, len(addresses) / 8):
            found.append(Segment(length, strides, firsts))
        else:
            singles[arrays[firsts[0]].tobytes()] += [i + k for i in firsts for k in range(length)]
    still = (0,) * addresses.shape[1]
    return [*found, *(Segment(1, still, sorted(firsts)) for firsts in singles.values())]


def _follows(addresses: Integers) -> NDArray[np.bool_]:
    steps = np.diff(addresses, axis=0)
    return np.asarray(np.all((steps == 0) | (steps == 1), axis=1))

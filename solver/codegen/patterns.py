"""Finding the loops in scalar expressions.

The graph has no arrays: a rod of 1000 cells is 1000 expressions. But they are alike, and differ
only in the places that they read. Here they are sorted into groups with one pattern each, and a
group into runs along which each place stays or moves by one, as a loop's would.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seekblocks.solver.graph.nodes import COMMUTATIVE, Node
from seekblocks.solver.graph.program import Array
from seekblocks.solver.graph.tables import Mask

FEWEST_MEMBERS = 8
"""A smaller group is not worth a loop."""

_FEWEST_OPERATIONS = 32

# A value that a tree uses twice is repeated in its pattern, if it has at most this many leaves.
_REPEATED = 8

# A long sum is a tree of like halves. Those with more leaves are cut apart, so patterns stay short.
_LARGEST_HALF = 16

Integers = NDArray[np.int64]

Pattern = tuple[tuple[str, Any, int], ...]
"""Operations in postfix order, each with its data and its number of arguments. A leaf has none."""

LEAF = ("leaf", None, 0)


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
        self._trees = _trees(_common_shapes(order, uses), uses)
        depths: dict[Node, int] = {}
        levels: dict[int, list[Node]] = defaultdict(list)
        for node in order:
            depth = 0
            for arg in node.args:
                if depths.get(arg, 0) > depth:
                    depth = depths[arg]
            if node in self._trees or node.op == "call":
                depth += 1
                levels[depth].append(node)
            depths[node] = depth
        self.levels = [levels[depth] for depth in sorted(levels)]

    def groups(self, level: list[Node], rank: Callable[[Node], int]) -> list[Group]:
        """Return the groups of a level that are worth a loop.

        Of two like arguments that commute, the one whose leaf has the lower `rank` comes first.
        """
        # A pattern's number stands for an operation, its data, and its arguments' patterns.
        numbers: dict[tuple[Any, ...], int] = {("variable",): 0, ("constant",): 1}
        key: tuple[Any, ...]
        found: dict[int, list[tuple[Node, list[Node]]]] = defaultdict(list)
        for root in level if len(level) >= FEWEST_MEMBERS else ():
            parts: dict[Node, tuple[int, list[Node]]] = {}
            for node in reversed(self._trees.get(root, ())):
                args = [parts.get(arg) or (int(arg.op == "constant"), [arg]) for arg in node.args]
                if len(args) == 2:
                    (a, left), (b, right) = args
                    if node.op in COMMUTATIVE and (
                        a < b or (a == b and max(map(rank, left[:2])) > max(map(rank, right[:2])))
                    ):
                        a, left, b, right = b, right, a, left
                    key, leaves = (node.op, node.data, a, b), left + right
                else:
                    key = node.op, node.data, *[number for number, _ in args]
                    leaves = [leaf for _, some in args for leaf in some]
                parts[node] = numbers.setdefault(key, len(numbers)), leaves
            if parts:
                found[parts[root][0]].append((root, parts[root][1]))
        keys = list(numbers)
        groups = (
            Group(_postfix(keys, number), [root for root, _ in rows], [row for _, row in rows])
            for number, rows in found.items()
            if len(rows) >= FEWEST_MEMBERS
        )
        return [g for g in groups if len(g.members) * len(g.pattern) >= _FEWEST_OPERATIONS]


def _common_shapes(order: list[Node], uses: Mapping[Node, int]) -> dict[Node, int]:
    """Return the operations whose shape is common, each with about how many leaves it has."""
    shapes: dict[Node, int] = {}
    sizes: dict[Node, int] = {}
    numbers: dict[tuple[Any, ...], int] = {}
    for node in order:
        if node.args and node.op not in ("call", "item") and not isinstance(node.data, Array):
            parts, size = [], 0
            for arg in node.args:
                is_own = arg in shapes and uses[arg] == 1
                parts.append(shapes[arg] if is_own else -1 - (arg.op == "constant"))
                size += sizes[arg] if is_own or sizes.get(arg, _REPEATED + 1) <= _REPEATED else 1
            if node.op in COMMUTATIVE:
                parts.sort()
            shapes[node] = numbers.setdefault((node.op, node.data, *parts), len(numbers))
            sizes[node] = size
    counts = Counter(shapes.values())
    return {node: sizes[node] for node, shape in shapes.items() if counts[shape] >= FEWEST_MEMBERS}


def _trees(sizes: dict[Node, int], uses: Mapping[Node, int]) -> dict[Node, list[Node]]:
    """Return each tree's nodes by its root, users first. Only its root is used outside it."""
    trees: dict[Node, list[Node]] = {}
    users: dict[Node, list[Node]] = {}
    seen: dict[Node, int] = {}
    halves = {half for node in sizes if _has_large_halves(node, sizes) for half in node.args}
    for node in reversed(sizes):
        is_inner = seen.get(node) == uses[node] and (uses[node] == 1 or sizes[node] <= _REPEATED)
        if is_inner and node not in halves:
            tree = users[node]
        else:
            tree = trees[node] = []
        tree.append(node)
        for arg in node.args:
            if users.setdefault(arg, tree) is tree:
                seen[arg] = seen.get(arg, 0) + 1
    return trees


def _has_large_halves(node: Node, sizes: Mapping[Node, int]) -> bool:
    found = {(arg.op, sizes.get(arg, 0)) for arg in node.args}
    return (
        len(node.args) == 2
        and found == {(node.op, sizes[node] // 2)}
        and (sizes[node] > 2 * _LARGEST_HALF)
    )


def _postfix(keys: list[tuple[Any, ...]], number: int) -> Pattern:
    steps, stack = [], [number]
    while stack:
        op, data, *args = keys[number] if (number := stack.pop()) > 1 else LEAF[:2]
        steps.append((op, data, len(args)))
        stack += args
    return tuple(reversed(steps))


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
    found = []
    singles: dict[bytes, list[int]] = defaultdict(list)
    for (length, strides, _), firsts in runs.items():
        # Each segment has code of its own, so the small ones are taken member by member.
        if length > 1 and length * len(firsts) >= max(FEWEST_MEMBERS, len(addresses) / 8):
            found.append(Segment(length, strides, firsts))
        else:
            singles[arrays[firsts[0]].tobytes()] += [i + k for i in firsts for k in range(length)]
    still = (0,) * addresses.shape[1]
    return [*found, *(Segment(1, still, sorted(firsts)) for firsts in singles.values())]


def _follows(addresses: Integers) -> Mask:
    steps = np.diff(addresses, axis=0)
    return np.asarray(np.all((steps == 0) | (steps == 1), axis=1))

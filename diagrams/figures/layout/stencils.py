"""Stock shapes of wires, for a quick estimate of what routing will cost.

A set of cells is the bits of an integer, row after row, so that one ``&`` tests a whole wire.
"""

import functools
import itertools
import math
from collections.abc import Iterable

from seekblocks.diagrams.figures.layout.grid import EAST, STEPS, Cell, opposite

LENGTH, BEND, CROSSING = 0.4, 3.0, 14.0
OVERHEAD = 9.0
"""For a wire that runs back above its ends, as feedback belongs beneath."""
_THROUGH_BLOCK, _ON_WIRE = 30.0, 16.0
_MOST_SHAPES = 7
ANY_SIDE = -1
MARGIN = 6
"""How far a stencil's first bit lies left of and below both of its ends."""

Stencil = tuple[float, int, int, int, float]
"""A stock wire: its cost, the cells that it runs across and along, those where it turns, and the
part of the cost that is for the conventions which it breaks."""

Branch = tuple[float, int, tuple[Stencil, ...]]
"""A wire's least cost, the shift that puts its stencils in place, and the stencils."""


def lay(
    branches: Iterable[Branch], origin: int, blocks: int, across: int, along: int
) -> tuple[float, int, int]:
    """Choose a shape for each branch of one signal. Return their cost and their cells."""
    total, own_across, own_along, own_turns = 0.0, 0, 0, 0
    busy = blocks | across | along
    for _, shift, shapes in branches:
        # The board is shifted to the stencils, as their integers are the shorter ones.
        shift += origin
        best, choice, near = math.inf, (0, 0, 0), busy >> shift
        if total:
            new_h, new_v, new_turns = ~own_across >> shift, ~own_along >> shift, ~own_turns >> shift
            forks = ~(new_h & new_v) & new_turns
        for cost, h, v, turns, breach in shapes:
            if total:
                h, v = h & new_h, v & new_v
                cost = LENGTH * (h | v).bit_count() + BEND * (turns & new_turns).bit_count()
                cost += breach
                if turns & forks:
                    cost -= BEND / 2
                if cost >= best:
                    continue
            elif cost >= best:
                break
            if met := (h | v) & near:
                cost += _THROUGH_BLOCK * (met & blocks >> shift).bit_count()
                if cost >= best:
                    continue
                others_h, others_v = met & across >> shift, met & along >> shift
                if h & others_h or v & others_v:
                    cost += _ON_WIRE
                cost += (
                    CROSSING * ((h & others_v | v & others_h) & (others_h ^ others_v)).bit_count()
                )
            if cost < best:
                best, choice = cost, (h, v, turns)
        total += best
        own_across |= choice[0] << shift
        own_along |= choice[1] << shift
        own_turns |= choice[2] << shift
    return total, own_across, own_along


@functools.lru_cache(maxsize=20_000)
def stencils(dx: int, dy: int, leaving: int, entering: int, stride: int) -> tuple[Stencil, ...]:
    """Return the stock wires from the origin to (dx, dy), the cheapest first."""
    returns = leaving == EAST and dx < 0
    if entering == ANY_SIDE:
        each = 5 if returns else 3
        sides = (stencils(dx, dy, leaving, side, stride)[:each] for side in range(4))
        return tuple(sorted(itertools.chain(*sides))[: 3 * each])
    origin = (MARGIN - min(dy, 0)) * stride + MARGIN - min(dx, 0)
    ends, shapes = ~(1 << origin | 1 << origin + dy * stride + dx), set()
    for cost, breach, path in _cheapest_paths(dx, dy, leaving, entering):
        runs = [0, 0]
        for (x0, y0), (x1, y1) in itertools.pairwise(path):
            bits = line(abs(x1 - x0 + y1 - y0) + 1, stride if x0 == x1 else 1)
            runs[x0 == x1] |= bits << origin + min(y0 * stride + x0, y1 * stride + x1)
        shapes.add((cost, runs[0] & ends, runs[1] & ends, runs[0] & runs[1] & ends, breach))
    return tuple(sorted(shapes)[:_MOST_SHAPES]) or ((_THROUGH_BLOCK, 0, 0, 0, 0.0),)


def _cheapest_paths(
    dx: int, dy: int, leaving: int, entering: int
) -> list[tuple[float, float, tuple[Cell, ...]]]:
    """Return the cost, the breach and the corners of the paths that are worth a stencil."""
    returns, found = leaving == EAST and dx < 0, []
    for path in _paths((dx, dy), leaving, entering):
        length = sum([abs(x1 - x0 + y1 - y0) for (x0, y0), (x1, y1) in itertools.pairwise(path)])
        breach = OVERHEAD * (returns and max([y for _, y in path]) > max(dy, 0))
        found.append((LENGTH * (length - 1) + BEND * (len(path) - 2) + breach, breach, path))
    found.sort()
    return [each for each in found if each[0] <= found[:_MOST_SHAPES][-1][0]]


def _paths(end: Cell, leaving: int, entering: int) -> set[tuple[Cell, ...]]:
    """Return the corners of the paths that join two ports' stubs by at most three straight runs."""
    px, py = first = STEPS[leaving]
    back = STEPS[opposite(entering)]
    qx, qy = last = end[0] + back[0], end[1] + back[1]
    middles = [((x, py), (x, qy)) for x in _lanes(px, qx)]
    middles += [((px, y), (qx, y)) for y in {*_lanes(py, qy), min(py, qy) - 4}]
    return {_from_origin((first, a, b, last, end)) for a, b in middles} - {()}


def _from_origin(points: Iterable[Cell]) -> tuple[Cell, ...]:
    """Return the corners of the path from the origin through `points`, or none if it reverses."""
    path, x0, y0, dx0, dy0 = [(0, 0)], 0, 0, 0, 0
    for x, y in points:
        dx, dy = x - x0, y - y0
        if dx or dy:
            if (onwards := dx * dx0 + dy * dy0) < 0:
                return ()
            if onwards:
                path.pop()
            path.append((x, y))
            x0, y0, dx0, dy0 = x, y, dx, dy
    return tuple(path)


def _lanes(a: int, b: int) -> set[int]:
    low, high = min(a, b), max(a, b)
    return {low, high, low - 1, high + 1, low - 2, high + 2, low - 3, high + 3, low + 1, high - 1}


@functools.cache
def line(count: int, step: int) -> int:
    """Return `count` bits that are `step` apart."""
    return sum(1 << k * step for k in range(count))

"""What an adaptive step's error estimate cannot tell about comparisons, limits and roundings.

It notices a switch only if one of the stages falls beyond it, which a dither's peak in a saturation
need not. So the gap between the two sides of each switch is followed along the step.
"""

import functools
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from seekblocks.solver.graph.linalg import without_pivoting
from seekblocks.solver.graph.nodes import ZERO, Node, apply, constant, downstream, in_order
from seekblocks.solver.graph.tracer import Expr, Tracer, flat, traced
from seekblocks.solver.methods.driver import Driver
from seekblocks.solver.methods.guards import STAIRS, continuous
from seekblocks.solver.methods.interpolants import Interpolant, horner
from seekblocks.solver.system import System

BRIEFEST = 1e-5
"""A switching is looked for down to this share of the longest step."""

# A gap that moves by less than so many relative and absolute tolerances stands still. That ends the
# search where two sides only touch, or differ only by rounding.
_RELATIVE, _ABSOLUTE = 10, 100

# A step that crosses more stairs of a rounding than this treats them as a smooth slope: their
# errors cancel, and to stop at each would take too long.
_MOST_STAIRS = 3

# How far a gap's least value may be off, as a share of its bend. A step that may touch a switch is
# taken again in shorter ones. At a corner that ends once the bend is this share of the two sides: a
# dip that is still in doubt then changes nothing, and a bounded seeker has one in every cycle.
_DOUBT, _NEGLIGIBLE_DIP, _GENTLE_BEND = 1e-2, 2e-4, 1e-3

# The other side of a stair: a zero that is not the one of ``x < 0``.
_WHOLE = constant(-0.0)

_QUARTIC = np.linalg.inv(np.vander(np.linspace(0, 1, 5)))


class Passage(NamedTuple):
    """Whether a step `crosses` a switch, whether it `hides` a switching, and its last `sides`.

    It `flips` one if it crosses by however little.
    """

    crosses: Expr
    flips: Expr
    hides: Expr
    sides: Expr


class Switches:
    """The switches of a driver's system.

    Attributes
    ----------
    sides
        The variable with their two sides at the start of a step, and in a third row whether they
        matter there. Further columns begin with the cell that each table is read in. The method
        updates it.
    """

    def __init__(self, d: Driver) -> None:
        s = d.system
        roots = _roots(s)
        self._driver, self._pairs = d, _pairs(s, roots)
        self._is_stair = np.array([other is _WHOLE for _, other in self._pairs], dtype=bool)
        kinds = [{node.op for node in nodes} for nodes in self._pairs.values()]
        self._is_equality = np.array(["eq" in ops for ops in kinds], dtype=bool)
        self._is_corner = np.array([ops <= {"min", "max", "fabs"} for ops in kinds], dtype=bool)
        needs = _needs(roots, {node for nodes in self._pairs.values() for node in nodes})
        rows = (
            (*pair, np.any(traced([needs[n] for n in own]))) for pair, own in self._pairs.items()
        )
        cells = [(node, ZERO, ZERO) for node in _table_cells(s, roots)]
        sides = traced(flat(*rows, *cells)).reshape(-1, 3).T
        self._function = d.function(sides)
        self.sides = d.program.variable("sides", sides.shape)
        d.program.assign((self.sides, self._function(d.t, d.system.x)))

    def inspect(
        self, h: Expr, states: Interpolant, inner: float, rtol: Expr, atol: Expr
    ) -> Passage:
        """Return what a step of size `h` passes through, from its ends and the fraction `inner`."""
        d, p, count = self._driver, self._driver.program, len(self._pairs)

        def read(s: float) -> Expr:
            return traced(self._function(d.t + s * h, d.state(s * h, states(s))))

        def sides(s: float) -> Expr:
            return read(s)[:, :count]

        # A step that passes two knots of a table could miss all that lies between them.
        moved = traced([read(s)[0, count:] - self.sides[0, count:] for s in (inner, 1)])
        skips = traced(np.any(traced(flat(False, abs(moved) > 1))))
        if not count:
            return Passage(traced(False), traced(False), skips, read(1))

        def gap(pair: Expr) -> Expr:
            # A stair switches at the whole number that is nearest.
            return traced(pair[0] - pair[1] - np.where(self._is_stair, np.rint(inside[0]), 0))

        before, inside, after = self.sides[:, :count], sides(inner), sides(1)
        first, sample, last = gap(before), gap(inside), gap(after)
        still = _RELATIVE * rtol * (abs(after[0]) + abs(after[1])) + _ABSOLUTE * atol
        is_slope = self._is_stair & (abs(first) + abs(last) > _MOST_STAIRS)
        still = np.where(np.logical_or(before[2], after[2]) & ~is_slope, still, np.inf)
        side = np.where(last < 0, -1.0, 1.0)
        # The second difference, over half steps, of the parabola through the three values.
        bend = (first + inner * (last - first) - sample) * (0.5 / (inner * (1 - inner)))
        stays = (first < 0) == (last < 0)
        change = abs(last - first)
        crosses = ~stays & (change > still)
        nearest = np.minimum(np.minimum(side * first, side * last), side * sample)
        room = np.where(stays, np.maximum(nearest, still), np.inf)
        is_near = abs(bend) + change > room
        # The parabola through the three values turns inside the step, or within a quarter of it.
        turns = (abs(bend) > room) & (3 * side * bend > change)

        # The step may have passed over the one stair on which an equality holds.
        skips |= np.any(self._is_equality & (first * last < 0) & (still < np.inf))

        hides = p.variable("hides")
        p.assign((hides, np.any(is_near & self._behind(crosses)) | self._encloses(crosses) | skips))
        with p.when((hides == 0) & np.any(turns)):
            gaps = traced([first, *(gap(sides(s)) for s in (0.25, 0.5, 0.75)), last])
            is_gentle = abs(bend) < _GENTLE_BEND * (abs(after[0]) + abs(after[1]))
            doubt = np.where(self._is_corner & is_gentle, -_NEGLIGIBLE_DIP, _DOUBT) * abs(bend)
            p.assign((hides, np.any(turns & (side * _extreme(gaps) < doubt))))
        flips = np.any(~stays & (still < np.inf))
        return Passage(traced(np.any(crosses)), traced(flips), hides != 0, read(1))

    def _behind(self, crosses: Expr) -> Expr:
        """Tell which gaps depend on a switch that `crosses`, as in ``abs(x) < 1e-3``."""
        own = {n: c for nodes, c in zip(self._pairs.values(), crosses, strict=True) for n in nodes}
        found: dict[Node, Expr] = {}
        for node in in_order(flat(*self._pairs)):
            reasons = [found[arg] for arg in node.args if arg in found]
            if reasons := reasons + ([own[node]] if node in own else []):
                found[node] = functools.reduce(np.logical_or, reasons)
        return traced([found.get(a, False) | found.get(b, False) for a, b in self._pairs])

    def _encloses(self, crosses: Expr) -> Expr:
        """Tell whether one signal `crosses` two switches, as in ``(x > 1) & (x - 1 < 0.001)``."""
        sides = flat(*self._pairs)
        moving = _moving(self._driver.system, sides)
        # A function of one moving signal counts as that signal.
        origins: dict[Node, Node] = {}
        for node in filter(moving.__contains__, in_order(sides)):
            inputs = {origins[arg] for arg in node.args if arg in moving}
            origins[node] = inputs.pop() if len(inputs) == 1 else node
        by_signal = defaultdict(list)
        for pair, crossed in zip(self._pairs, crosses, strict=True):
            for signal in dict.fromkeys(origins[node] for node in pair if node in moving):
                by_signal[signal].append(crossed)
        twice = [np.sum(traced(own)) > 1 for own in by_signal.values() if len(own) > 1]
        return traced(np.any(traced([False, *twice])))


def has_switches(system: System) -> bool:
    """Tell whether anything in the equations can switch within a step."""
    return bool(_pairs(system, _roots(system)) or _table_cells(system, _roots(system)))


def _roots(system: System) -> list[Node]:
    return flat(system.rates, system.limits, *(delay.source for delay in system.delays))


def _moving(system: System, roots: list[Node]) -> set[Node]:
    """Return the nodes under `roots` that can change within a step."""
    return downstream(roots, set(flat(system.t, system.x, *(d.output for d in system.delays))))


def _table_cells(system: System, roots: list[Node]) -> list[Node]:
    """Return the searches in tables that a state or a delayed signal moves through."""
    moving = downstream(roots, set(flat(system.x, *(delay.output for delay in system.delays))))
    return [node for node in in_order(roots) if node.op == "search" and node in moving]


def _extreme(gaps: Expr) -> Expr:
    """Return the value at which each gap turns, given five even samples of it along a step."""
    first, _, mid, _, last = gaps
    s = np.clip(0.5 - (last - first) / (4 * (first + last - 2 * mid)), 0, 1)
    return horner(_QUARTIC @ gaps, s)


def _pairs(system: System, roots: list[Node]) -> dict[tuple[Node, Node], list[Node]]:
    """Return the two sides of each switch that moves, with the nodes that switch there."""
    nodes = without_pivoting(roots, _moving(system, roots))
    rounded = downstream(roots, {node for node in nodes if node.op in STAIRS})
    rounded -= continuous(system, roots)
    pairs = defaultdict(list)
    for node in nodes:
        match node.op, node.args:
            case "eq", (a, b) if a is not b and not rounded.isdisjoint(node.args):
                # Unlike a continuous signal, a rounded one stays equal to a number for a while.
                pairs[(b, a) if (b, a) in pairs else (a, b)].append(node)
            case "lt" | "le" | "min" | "max", (a, b):
                pairs[(b, a) if (b, a) in pairs else (a, b)].append(node)
            case "fabs", (a,):
                pairs[(ZERO, a) if (ZERO, a) in pairs else (a, ZERO)].append(node)
            case "floor" | "rint" | "mod", (a, *divisor):
                stairs = Tracer(a) / Tracer(divisor[0]) if divisor else Tracer(a)
                pairs[flat(stairs + (0.5 if node.op == "rint" else 0))[0], _WHOLE].append(node)
    return dict(pairs)


def _needs(roots: list[Node], switches: set[Node]) -> dict[Node, Node]:
    """Return the condition for each switch to be on a branch that `roots` take."""
    affected = downstream(roots, switches)
    needs = dict.fromkeys(roots, constant(True))
    for node in filter(affected.__contains__, reversed(in_order(roots))):
        conditions = [needs[node]] * len(node.args)
        if node.op == "where":
            for i, taken in ((1, node.args[0]), (2, apply("not", node.args[0]))):
                conditions[i] = apply("and", needs[node], taken)
        for arg, condition in zip(node.args, conditions, strict=True):
            needs[arg] = apply("or", needs.get(arg, condition), condition)
    return needs

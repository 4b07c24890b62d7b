"""What an error estimate cannot see: the ground between the periods that a leap integrates.

A polynomial in the states has no feature that is narrow. Every other operation has one at a known
value of its argument: a comparison where its two sides meet, a quotient where the divisor is zero,
a Gaussian where the exponent is small. So the range of each such argument is noted in every period
that is integrated. From one such period to the next, it may move only so far that no feature can
lie unseen between them: by half its range, which the dither has probed, or by its distance from
the feature.
"""

import enum
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seekblocks.solver.graph.nodes import ZERO, Node, downstream, in_order
from seekblocks.solver.graph.tables import Floats, Table
from seekblocks.solver.graph.tracer import Expr, flat, traced
from seekblocks.solver.methods.driver import STEPS_AT_ONCE, Driver
from seekblocks.solver.methods.fixed import rk4_step
from seekblocks.solver.methods.interpolants import Interpolant
from seekblocks.solver.methods.skipping.collocation import Mask
from seekblocks.solver.methods.status import Status
from seekblocks.solver.system import System
from seekblocks.solver.timing import angular_frequencies, waves


class Kind(enum.IntEnum):
    """Where the features of an operation lie, as a function of the argument that is watched."""

    GUARD = 0
    """A state event fires at zero."""
    SWITCH = 1
    """There is a jump or a corner at zero."""
    STAIRS = 2
    """There is one at each whole number, or at each knot of a table."""
    SAWTOOTH = 3
    """The same, for a wave in time, which is part of the period or is slow."""
    POLE = 4
    """It is smooth but at zero."""
    BUMP = 5
    """It is smooth, and turns within about 1 of zero."""
    WAVE = 6
    """It is smooth, and turns all the time."""
    UNKNOWN = 7
    """It is a function that is not compiled."""
    HELD = 8
    """It is a held state, whose size is needed for its tolerance."""


_BUMPS = ("exp", "expm1", "tanh", "sinh", "cosh", "erf", "atan", "asinh")
_POLES = ("sqrt", "cbrt", "log", "log2", "log10", "pow")

# The margin of a condition that only an instant can change.
_FAR = 1e100

# Where it is in doubt whether a switch is grazed, its gap may move by this share of the doubt.
_IN_DOUBT = 0.05

# A smooth argument may move by so many times its distance from zero. A square that comes to zero
# between two of a leap's periods moves by 4.8 times or more, there or next to there.
_APPROACH = 3.5

# A movement below this share of the largest value so far is rounding. An argument of an unknown
# function may always move by the second share, as nothing may be probing it.
_STILL, _UNPROBED = 1e-9, 1e-3


class Ranges(NamedTuple):
    """The least and the greatest value of each watched argument, along the last axis.

    The true extremes of a switch's gap may lie further out by `doubt`.
    """

    low: Floats
    high: Floats
    doubt: Floats


class Watch:
    """The arguments that are watched in a system. The first so many `switches` are gaps."""

    def __init__(self, system: System) -> None:
        found = sorted(dict.fromkeys(_arguments(system)), key=lambda item: item[0])
        moving = downstream([node for _, node, _ in found], _variables(system))
        found = [item for item in found if item[1] in moving]
        self._system, self._kinds = system, np.array([kind for kind, _, _ in found], dtype=int)
        self._arguments = traced([node for _, node, _ in found])
        self._knots = {
            i: np.asarray(table.values) for i, (_, _, table) in enumerate(found) if table
        }
        self.switches = int(np.sum(self._kinds <= Kind.SAWTOOTH))

    def repeating(self, is_fast: Mask) -> Mask:
        """Tell, by run, which arguments depend only on those of its frequencies that are fast."""
        s, roots, periodic = self._system, flat(self._arguments), waves(self._system)
        varying = _variables(s)
        for node in in_order(roots):
            if not varying.isdisjoint(node.args) and node not in periodic:
                varying.add(node)
        states = _variables(s).difference(flat(s.t))
        varying |= downstream(roots, states)
        repeats = np.tile([root not in varying for root in roots], (len(is_fast), 1)).astype(bool)
        for omega, fast in zip(flat(angular_frequencies(s)), is_fast.T, strict=True):
            driven = downstream(roots, {wave for wave, own in periodic.items() if own is omega})
            repeats[np.ix_(~fast, [root in driven for root in roots])] = False
        return repeats

    def __len__(self) -> int:
        return len(self._kinds)

    def note(self, d: Driver, stages: list[tuple[Expr, Expr]]) -> list[tuple[Expr, Expr]]:
        """Return the assignments that widen the ranges. The rates have computed these values."""
        low, high, bend = (d.program.variable(name, len(self)) for name in ("low", "high", "bend"))
        n, gaps = self.switches, d.function(self._arguments[: self.switches])
        first, middle, last = (
            d.function(self._arguments)(*stages[0]),
            *(gaps(*s) for s in stages[2:]),
        )
        least, most = _least(low, first), -_least(-high, -first)
        least[:n] = _least(least[:n], _least(middle, last))
        most[:n] = -_least(-most[:n], _least(-middle, -last))
        bent = abs(first[:n] + last - 2 * middle)
        return [(low, least), (high, most), (bend[:n], np.where(bent > bend[:n], bent, bend[:n]))]

    def ranges(self, low: Floats, high: Floats, bend: Floats) -> Ranges:
        """Return the ranges from the method's variables, with a table's counted in knots.

        Between three even samples, a corner or a smooth peak goes at most half the bend further.
        """
        doubt = bend / 2
        for i, knots in self._knots.items():
            places = np.r_[-0.5, np.arange(len(knots)), len(knots) - 0.5]
            ends = np.r_[2 * knots[0] - knots[-1] - 1, knots, 2 * knots[-1] - knots[0] + 1]
            low[:, i] = np.interp(low[:, i] - doubt[:, i], ends, places)
            high[:, i] = np.interp(high[:, i] + doubt[:, i], ends, places)
            doubt[:, i] = 0
        return Ranges(low, high, doubt)

    def meets_a_switch(self, ranges: Ranges) -> Mask:
        """Tell which integrations may have crossed a switch or a guard, so that RK4 will not do."""
        n = self.switches
        low, high = (ranges.low - ranges.doubt)[..., :n], (ranges.high + ranges.doubt)[..., :n]
        level = np.where(self._kinds[:n] >= Kind.STAIRS, np.floor(low) + 1, 0)
        return np.asarray(np.any((low < level) & (level < high), axis=-1))

    def meets_a_guard(self, ranges: Ranges) -> Mask:
        """Tell, by run and period, where a condition may differ from that in the first period."""
        low, high, doubt = (part[..., self._kinds == Kind.GUARD] for part in ranges)
        holds = low[:, :1] > 0
        return np.asarray(np.any(np.where(holds, low - doubt <= 0, high + doubt > 0), axis=-1))

    def strides(self, ranges: Ranges, sizes: Floats, repeats: Mask) -> Floats:
        """Return, by run, how far each period is from the next, as a share of what is allowed.

        `sizes` are the largest values that the arguments have had. Those that `repeats` marks
        are the same in every period, but for rounding at a jump.
        """
        low, high, doubt = ranges
        kinds, before, after = self._kinds, np.s_[..., :-1, :], np.s_[..., 1:, :]
        ends, width, still = np.array([low, high]), high - low, _STILL * sizes[:, None]
        moves, widest = abs(ends[after] - ends[before]), np.maximum(width[before], width[after])
        # At a switch, neither end of the range may get there unseen, however wide the range is.
        room = np.maximum(abs(ends) - doubt, 0) + _IN_DOUBT * doubt
        reach = np.maximum(
            widest / 2, _REACH[kinds] + (kinds == Kind.UNKNOWN) * _UNPROBED * sizes[:, None]
        )
        reach = np.where(kinds <= Kind.SWITCH, np.minimum(room[before], room[after]), reach)
        shares = np.fmax.reduce(moves / (reach + still))
        # Where the feature is at zero, the end of a square's range that is nearer to it moves less.
        distance = np.maximum(
            np.minimum(low[before], low[after]), -np.maximum(high[before], high[after])
        )
        reach = np.maximum(_APPROACH * distance, widest / 4) + _REACH[kinds] + still
        is_centred = (kinds == Kind.POLE) | (kinds == Kind.BUMP)
        shares = np.where(is_centred, moves.min(axis=0) / reach, shares)
        # An argument is NaN on a branch that is not taken.
        return np.asarray(np.fmax.reduce(shares, axis=2, initial=0, where=~repeats[:, None]))


def watched_rk4(d: Driver) -> None:
    """Step as `fixed.rk4` does, but with each step cut in ``parts``, and locate no event.

    The variables ``low``, ``high`` and ``bend`` grow to hold what the steps have seen.
    """
    p, h = d.program, d.h
    needed, taken, origin, parts = map(p.variable, ("needed", "taken", "origin", "parts"))
    count = parts * np.maximum(np.ceil((d.stop - d.t - d.slack) / d.longest_step), 1)
    p.assign((needed, count), (taken, 0), (origin, d.t), (h, (d.stop - d.t) / count))
    with p.loop(d.running & (taken < np.minimum(needed, STEPS_AT_ONCE)) & d.history.has_room):
        stages = []

        def drive(dt: Expr | float, x: Expr) -> Expr:
            stages.append((d.t + dt, d.state(dt, x)))
            return d.drive(dt, x)

        x = d.limited(h, rk4_step(drive, d.x, h, d.gain))
        states = Interpolant.hermite(d.x, x, h, (d.rates(0, d.x), d.rates(h, x)))
        status = d.verdict(h, x)
        p.assign((d.status, status), d.fit(h, states).assignment, *Watch(d.system).note(d, stages))
        with p.when(status == Status.RUNNING):
            end = origin + (taken + 1) * h
            p.assign((d.system.x, d.state(h, x)), (d.t, end), (taken, taken + 1))
            d.history.keep()
    p.assign((d.t, np.where(taken == needed, d.stop, d.t)), (d.fuel, d.fuel - taken))


# How far each kind of argument may always move.
_REACH = np.array([0, 0, 0.25, np.inf, 0, 1, 1, 0, np.inf])


def _least(old: Expr, new: Expr) -> Expr:
    """Return the smaller value, and `old` if `new` is NaN."""
    return np.where(new < old, new, old)


def _arguments(system: System) -> Iterator[tuple[Kind, Node, Table | None]]:
    """Yield each argument to watch, with its kind, and its table if it is looked up in one."""
    requirements = flat(*(requirement.holds for requirement in system.requirements))
    roots = [*system.dynamics, *requirements]
    moving, periodic = downstream(roots, _variables(system)), waves(system)
    continuous = downstream(roots, _variables(system).difference(flat(system.held)))
    dynamics = set(in_order(system.dynamics))
    for event in system.events:
        yield Kind.GUARD, flat(_margin(flat(event.condition)[0], continuous))[0], None
    nodes = [node for node in in_order(roots) if node in moving and not _seeks_a_pivot(node)]
    used = {*roots, *(arg for node in nodes for arg in node.args)}
    for node in filter(used.__contains__, nodes):
        for kind, value in _features(node, node in periodic, node in continuous):
            # A requirement needs no careful steps: the run fails there, and is then followed.
            kind = kind if node in dynamics else max(kind, Kind.POLE)
            for part in _factors(*flat(value)) if kind == Kind.POLE else flat(value):
                yield kind, part, node.data if node.op == "search" else None
    yield from ((Kind.HELD, node, None) for node in flat(system.held))


def _variables(system: System) -> set[Node]:
    """Return the symbols that can change within a leap."""
    return set(flat(system.t, system.x, system.held, *(delay.output for delay in system.delays)))


def _features(node: Node, is_periodic: bool, is_continuous: bool) -> list[tuple[Kind, Expr]]:
    """Return what decides whether an operation is near one of its features."""
    if not node.args or node.op == "item":
        return []
    args = [traced(arg) for arg in node.args]
    a, b = args[0], args[-1]
    match node.op:
        case "lt" | "le" | "min" | "max":
            return [(Kind.SWITCH, b if node.args[0] is ZERO else a - b)]
        case "fabs":
            return [(Kind.SWITCH, a)]
        case "floor" | "search":
            return [(Kind.STAIRS, a)]
        case "rint":
            return [(Kind.STAIRS, a + 0.5)]
        case "mod":
            return [(Kind.SAWTOOTH if is_periodic else Kind.STAIRS, a / b)]
        case "eq":
            # What moves continuously is equal to something else for no time, or all the time.
            return [] if is_continuous else [(Kind.POLE, a - b)]
        case "div":
            return [(Kind.POLE, b)]
        case "pow":
            return [
                (Kind.POLE, a),
                *([] if node.args[1].is_constant else [(Kind.BUMP, b * np.log(a))]),
            ]
        case "log1p":
            return [(Kind.POLE, 1 + a)]
        case "asin" | "acos" | "atanh" | "acosh":
            return [(Kind.POLE, 1 - a * a)]
        case "atan2":
            return [(Kind.POLE, a * a + b * b), (Kind.SWITCH, np.where(b < 0, a, abs(a) + b))]
        case "sin" | "cos" | "tan":
            return [] if is_periodic else [(Kind.WAVE, a)]
        case "call" if hasattr(node.data, "feature"):
            return [(Kind.UNKNOWN, arg) for arg in args]
    return [(Kind.BUMP, a)] if node.op in _BUMPS else [(Kind.POLE, a)] if node.op in _POLES else []


def _factors(node: Node) -> list[Node]:
    """Return the simplest expressions of which one is zero where `node` is."""
    found, unseen = [], [node]
    while unseen:
        part = unseen.pop()
        if part.op in ("mul", "neg", "sqrt", "cbrt", "fabs"):
            unseen += dict.fromkeys(part.args)
        else:
            found.append(part)
    return found


def _margin(condition: Node, continuous: set[Node]) -> Expr:
    """Return how far inside `condition` the model is, and a great number if only a mode decides."""
    if condition in continuous:
        match condition.op, condition.args:
            case "lt" | "le", (a, b):
                return traced(b) - traced(a)
            case "not", (a,):
                return -_margin(a, continuous)
            case "and" | "or", (a, b):
                both = np.minimum if condition.op == "and" else np.maximum
                return both(_margin(a, continuous), _margin(b, continuous))
    return np.where(traced(condition), _FAR, -_FAR)


def _seeks_a_pivot(node: Node) -> bool:
    """Tell whether a node is one of the many in an elimination, which do not change its result."""
    return node.op == "lt" and all(arg.op == "fabs" for arg in node.args)

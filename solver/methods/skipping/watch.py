"""What an error estimate cannot see: the ground between the periods that a leap integrates.

A polynomial in the states has no feature that is narrow. Every other operation has one at a known
value of its argument: a comparison where its two sides meet, a quotient where the divisor is zero,
a Gaussian where the exponent is small. So the range of each such argument is noted in every period
that is integrated. From one such period to the next, it may move only so far that no feature can
lie unseen between them: by half its range, which the dither has probed, or by its distance from
the feature.
"""

from typing import NamedTuple

import numpy as np

from seekblocks.solver.graph.nodes import downstream, in_order
from seekblocks.solver.graph.tables import Floats, Mask
from seekblocks.solver.graph.tracer import Expr, flat, traced
from seekblocks.solver.methods.driver import STEPS_AT_ONCE, Driver
from seekblocks.solver.methods.fixed import rk4_step
from seekblocks.solver.methods.interpolants import Interpolant
from seekblocks.solver.methods.skipping.arguments import FAR, Kind, arguments, changing, variables
from seekblocks.solver.methods.status import Status
from seekblocks.solver.system import System
from seekblocks.solver.timing import angular_frequencies, waves

# How far each `Kind` of argument may always move.
_REACH = np.array([0, 0, 0.25, np.inf, 0, 1, 1, 0, np.inf])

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
        found = sorted(dict.fromkeys(arguments(system)), key=lambda item: item[0])
        moving = changing(system, [node for _, node, _ in found], variables(system))
        found = [item for item in found if item[1] in moving]
        self._system, self._kinds = system, np.array([kind for kind, _, _ in found], dtype=int)
        self._arguments = traced([node for _, node, _ in found])
        self._knots = {
            i: np.asarray(table.values) for i, (_, _, table) in enumerate(found) if table
        }
        self.switches = int(np.sum(self._kinds <= Kind.SAWTOOTH))
        self.is_smooth = not self.switches and Kind.UNKNOWN not in self._kinds

    def repeating(self, is_fast: Mask) -> Mask:
        """Tell, by run, which arguments depend only on those of its frequencies that are fast."""
        s, roots, periodic = self._system, flat(self._arguments), waves(self._system)
        timed = set(flat(s.t))
        for node in in_order(roots):
            if not timed.isdisjoint(node.args) and node not in periodic:
                timed.add(node)
        varying = timed | changing(s, roots, variables(s).difference(flat(s.t)))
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

    def sizes(self, ranges: Ranges) -> Floats:
        """Return the largest size in each range, or 0 if it has none."""
        sizes = np.maximum(abs(ranges.low), abs(ranges.high))
        return np.where(sizes < FAR, sizes, 0)

    def meets_a_switch(self, ranges: Ranges) -> Mask:
        """Tell which integrations may have crossed a switch or a guard, so that RK4 will not do."""
        if not (n := self.switches):
            return np.zeros(ranges.low.shape[:-1], dtype=bool)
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


def _least(old: Expr, new: Expr) -> Expr:
    """Return the smaller value, and `old` if `new` is NaN."""
    return np.where(new < old, new, old)

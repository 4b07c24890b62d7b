"""Finding the first state event in a step, on the step's interpolant.

The step is searched from its start, in pieces. A piece is halved until each guard either moves one
way in it, or stays well clear of zero, so a guard that only grazes zero is seen. Where a sign
changes, regula falsi closes in on the change, and the conditions are read just after it.
"""

import itertools
from typing import NamedTuple

import numpy as np

from seekblocks.solver.graph.tracer import Expr, Operand, flat, traced
from seekblocks.solver.methods.driver import Driver
from seekblocks.solver.methods.guards import angles, guards
from seekblocks.solver.methods.interpolants import Interpolant

_EPSILON = float(np.finfo(float).eps)

# The middle sample is off centre, so that it keeps step with no period.
_MIDDLE = 0.4871

# A parabola moves one way if its bend is below half its change. This leaves a margin.
_STRAIGHT = 0.3

# Three samples of a wave say nothing if it turns by more than this angle between them.
_TURN = 1.6

# The shortest piece grows by this factor with each that is tried, which bounds the work on a guard
# that is all rounding error.
_GROWTH = 1.03

# Regula falsi gets this many tries, and then bisection takes over, as it must at a jump.
_SECANT_TRIES = 12


class Reading(NamedTuple):
    """The guards at one time, their rounding errors, the angles in them, and the conditions."""

    gaps: Expr
    noise: Expr
    angles: Expr
    conditions: Expr

    def differs(self, other: "Reading") -> Expr:
        """Tell whether any guard or condition has changed."""
        crossed = (self.gaps < 0) != (other.gaps < 0)
        return traced(np.any(np.append(crossed, self.conditions != other.conditions)))


class Locator:
    """Cuts a method's steps short at state events. Make it where the method begins its steps.

    A method assigns the `moves` of a step, and calls `search` if it has accepted that step.

    Attributes
    ----------
    is_needed
        Whether the system has anything to locate.
    """

    def __init__(self, d: Driver) -> None:
        self._driver, p = d, d.program
        # A jump that comes out of a variable delay, and a brief failure, are found like events.
        brief = (r.holds for r in d.system.requirements if r.fails_briefly)
        failures = (~holds for holds in brief if guards(d.system, flat(holds)).size)
        conditions = flat(d.events.conditions, d.history.arrivals, *failures)
        self.is_needed = bool(conditions)
        if self.is_needed:
            a, b = guards(d.system, conditions)
            noise = 64 * _EPSILON * (abs(a) + abs(b))
            parts = a - b, noise, angles(d.system, a - b), conditions
            self._ends, self._end = np.cumsum([0, *map(len, parts)]), p.variable("step_end")
            self._function = d.function(traced(flat(*parts)))
            self._low, self._high = self._variable("low"), self._variable("high")
            p.assign(*zip(self._low, self._read(d.t, d.system.x), strict=True))

    def moves(
        self, h: Expr, end: Expr, states: Interpolant, accepted: Operand = True
    ) -> list[tuple[Expr, Expr]]:
        """Return the assignments for a step of size `h` to the time `end`."""
        d = self._driver
        if not self.is_needed:
            pairs = (d.system.x, d.state(h, states.end)), (d.t, end)
            return [(old, traced(np.where(accepted, traced(new), old))) for old, new in pairs]
        kept = d.program.variable("interpolant", (1 + len(states.bulges), len(d.x)))
        self._states = Interpolant(d.x, kept[0], tuple(kept[1:]))
        return [(self._end, end), (kept, traced([states.end, *states.bulges]))]

    def search(self) -> None:
        """Go to the end of the step, or to its first event, which becomes the driver's `stop`."""
        if not self.is_needed:
            return
        d, p = self._driver, self._driver.program
        reached, length = p.variable("reached"), p.variable("step_length")
        found, armed = self._scan(reached)
        p.assign(
            (d.system.x, self._at(reached)),
            (d.t, reached),
            (length, reached - d.t),
            (d.stop, np.where(found, reached, d.stop)),
        )
        d.events.follow(length, armed[: len(d.events.memory)])

    def _scan(self, low: Expr) -> tuple[Expr, Expr]:
        """Move the time `low` through the step. Return whether it met an event, and those armed."""
        d, p = self._driver, self._driver.program
        high, width, shortest = (p.variable(name) for name in ("high", "width", "shortest"))
        found, doubtful = p.variable("found"), p.variable("doubtful")
        armed, middle = p.variable("armed", len(self._low.conditions)), self._variable("middle")
        resolution = 2 * _EPSILON * np.maximum(abs(d.t), abs(self._end))
        unfired = np.append(1 - d.events.memory, np.ones(len(armed) - len(d.events.memory)))
        p.assign((low, d.t), (width, np.inf), (shortest, resolution), (found, 0), (armed, unfired))
        with p.loop((low < self._end) & (found == 0)):
            p.assign((high, np.minimum(low + width, self._end)))
            inside = low + _MIDDLE * (high - low)
            p.assign(
                *zip((*middle, *self._high), (*self._on(inside), *self._on(high)), strict=True)
            )
            is_doubtful = _may_hide(self._low, middle, self._high) & (high - low > 2 * shortest)
            p.assign(
                (doubtful, is_doubtful),
                (width, (high - low) * np.where(is_doubtful, 0.5, 2)),
                (shortest, _GROWTH * shortest),
            )
            with p.when(doubtful == 0):
                with p.when(self._low.differs(middle)):
                    p.assign((high, inside), *zip(self._high, middle, strict=True))
                with p.when(self._low.differs(self._high)):
                    self._close_in(low, high, resolution)
                holds = self._high.conditions != 0
                p.assign(
                    (found, np.any(holds & (armed != 0))),
                    (armed, np.logical_or(armed, ~holds)),
                    (low, high),
                    *zip(self._low, self._high, strict=True),
                )
        return found, armed

    def _close_in(self, low: Expr, high: Expr, resolution: Expr) -> None:
        """Narrow the bracket round the first change, by the Illinois form of regula falsi."""
        p = self._driver.program
        tries, side, trial = (p.variable(name) for name in ("tries", "side", "trial"))
        weights, reading = p.variable("bracket_weights", 2), self._variable("trial")
        p.assign((tries, 0), (side, 0), (weights, 1))
        with p.loop(high - low > resolution):
            before, after = weights[0] * self._low.gaps, weights[1] * self._high.gaps
            zeros = np.where((before < 0) != (after < 0), before / (before - after), np.inf)
            first = np.min(np.append(zeros, np.inf))
            share = np.where((first <= 1) & (tries < _SECANT_TRIES), first, 0.5)
            least = resolution / 2
            p.assign((trial, np.clip(low + share * (high - low), low + least, high - least)))
            p.assign(*zip(reading, self._on(trial), strict=True))
            is_past = self._low.differs(reading)
            moved = np.where(is_past, 1.0, -1.0)
            kept = np.where(moved == side, 0.5, 1.0) * weights
            p.assign(
                (low, np.where(is_past, low, trial)),
                (high, np.where(is_past, trial, high)),
                *((a, np.where(is_past, a, b)) for a, b in zip(self._low, reading, strict=True)),
                *((a, np.where(is_past, b, a)) for a, b in zip(self._high, reading, strict=True)),
                (weights, np.where(traced([is_past, ~is_past]), kept, 1.0)),
                (side, moved),
                (tries, tries + 1),
            )

    def _at(self, t: Expr) -> Expr:
        """Return all states at a time in the step."""
        d = self._driver
        inside = d.limited(t - d.t, self._states((t - d.t) / (self._end - d.t)))
        return d.state(t - d.t, np.where(t < self._end, inside, self._states.end))

    def _on(self, t: Expr) -> Reading:
        return self._read(t, self._at(t))

    def _read(self, t: Expr, x: Expr) -> Reading:
        return self._split(self._function(t, x))

    def _variable(self, name: str) -> Reading:
        return self._split(self._driver.program.variable(f"guards_{name}", int(self._ends[-1])))

    def _split(self, values: Expr) -> Reading:
        return Reading(*(values[start:end] for start, end in itertools.pairwise(self._ends)))


def _may_hide(first: Reading, middle: Reading, last: Reading) -> Expr:
    """Tell whether some guard may cross zero more often than its three samples show."""
    change = last.gaps - first.gaps
    bend = 2 * abs(first.gaps + _MIDDLE * change - middle.gaps)
    side = np.where(first.gaps < 0, -1.0, 1.0)
    room = np.minimum(np.minimum(side * first.gaps, side * middle.gaps), side * last.gaps)
    allowed = np.maximum(np.maximum(_STRAIGHT * abs(change), room / 2), first.noise + last.noise)
    return traced(
        np.any(traced(flat(False, bend > allowed, abs(last.angles - first.angles) > _TURN)))
    )

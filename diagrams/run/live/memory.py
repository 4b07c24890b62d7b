"""What a live controller remembers besides its states: the time, and the past of signals."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from seekblocks.solver.errors import DiagramError
from seekblocks.solver.graph.nodes import Node
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import (
    Expr,
    Values,
    as_expr,
    flat,
    traced,
    unknowns,
)
from seekblocks.solver.system import DelayLine, System
from seekblocks.solver.timing import slack

MOST_REMEMBERED = 2000
"""How many samples a delay may span."""

# Each move of the anchor leaves one rounding error in a dither's radius, and between moves its
# angle grows. This many samples keep both near 1e-11 for a year at 1 kHz.
_ANCHOR_SPAN = 2**16

# A delay line skips a sample that follows the last one sooner than this, in periods.
_CLOSEST = 0.75


@dataclasses.dataclass(frozen=True)
class Register:
    """Symbols, and the numbers that they hold, in the same shape."""

    symbols: Expr
    value: Floats


class ControllerMemory:
    """Collects variables, and the value that each entry has after a step."""

    def __init__(self) -> None:
        self.variables: dict[str, Register] = {}
        self.next: dict[Node, Node] = {}

    def declare(self, name: str, value: ArrayLike = 0.0, symbols: Expr | None = None) -> Expr:
        """Add a variable that starts at `value`, and return its symbols."""
        symbols = unknowns(name, np.shape(value)) if symbols is None else symbols
        self.variables[name] = Register(symbols, np.array(value, dtype=float))
        self.set(symbols, symbols)
        return symbols

    def set(self, symbols: Values, value: Values) -> None:
        """Say what `symbols` hold after a step."""
        self.next.update(zip(flat(symbols), flat(value), strict=True))

    def after(self, symbols: Expr) -> Expr:
        """Return what `symbols` hold after a step."""
        return as_expr([self.next[node] for node in flat(symbols)]).reshape(symbols.shape)


class SampleClock:
    """The time, as a number and its rounding error, so that small steps add up for ever.

    Attributes
    ----------
    now
        The latest time that counts as the present one.
    """

    def __init__(self, memory: ControllerMemory, system: System, period: float) -> None:
        self._memory, self._system, self._period = memory, system, period
        self.t, self._error = memory.declare("t", 0.0, system.t), memory.declare("t_error")
        self.now = self.t * (1 + slack(1.0)) + 1e-9 * period
        rough, lost = two_sum(self.t, system.dt)
        self._next = two_sum(rough, lost + self._error)
        memory.set([self.t, self._error], self._next)

    def follow_flows(self, anchor: Expr) -> Expr:
        """Return the next value of the exact states, such as a dither's.

        They flow from `anchor`, their value a while ago: stepping from the last sample would add up
        rounding errors, and flowing from the start would lose the phase's digits. The anchor moves
        up when it is old, or when a parameter has changed so that it no longer leads here.
        """
        s, memory = self._system, self._memory
        x, present = s.x[s.exact], traced([self.t, self._error])
        then = memory.declare("anchor_time", [0.0, 0.0])
        age = np.sum(present - then)
        astray = abs(s.flow(anchor, then[0], age) - x) > 1e-10 * (abs(x) + abs(anchor))
        moves = (age > (_ANCHOR_SPAN - 0.5) * self._period) | np.any(astray)
        start, since = np.where(moves, x, anchor), np.where(moves, present, then)
        memory.set(anchor, start)
        memory.set(then, since)
        return s.flow(start, since[0], np.sum(traced(self._next) - since))


def count_ticks(ticks: Expr, instant: Callable[[Expr], Expr], now: Expr, most: int) -> Expr:
    """Return `ticks` moved past the instants up to `now`, of which it finds at least `most`."""
    for level in reversed(range(most.bit_length())):
        ticks = np.where(instant(ticks + (2**level - 1)) <= now, ticks + 2**level, ticks)
    return ticks


class SampledPast:
    """The latest samples of a delayed signal, newest first, and their ages."""

    def __init__(
        self, memory: ControllerMemory, name: str, delay: DelayLine, period: float
    ) -> None:
        self.delay, self._period = delay, period
        longest = float(flat(delay.longest)[0].data)
        if not 1 - 1e-9 <= longest / period <= MOST_REMEMBERED:
            raise DiagramError(
                f"{delay.owner} delays by {longest:g}, which is not between 1 and "
                f"{MOST_REMEMBERED} samples of dt = {period:g}. Change dt or, if it is a model of "
                "the real plant's delay, cut it out too by naming it in `plant`."
            )
        length = math.ceil(longest / (_CLOSEST * period)) + 1
        self.ages = memory.declare(f"{name}.ages", np.zeros(length))
        self.samples = memory.declare(f"{name}.samples", np.zeros((length, len(delay.source))))

    def read(self) -> Expr:
        """Return the delayed signal, interpolated between the samples on either side."""
        # A variable delay that is shorter than a sample gives the newest one.
        duration = np.maximum(self.delay.duration, 1e-6 * self._period)
        rows = np.concatenate([self.ages[:, None], self.samples], axis=1)
        too_new = self.ages < duration - 1e-9 * self._period
        newer, older = rows[0], rows[0]
        for i in range(1, len(rows)):
            newer, older = np.where(too_new[i - 1], rows[i - 1 : i + 1], [newer, older])
        share = np.where(too_new[0], (older[0] - duration) / (older[0] - newer[0]), 0)
        value = older[1:] + share * (newer[1:] - older[1:])
        return np.where(too_new[-1], self.delay.initial, value)

    def push(self, dt: Expr) -> tuple[Expr, Expr]:
        """Return the ages and the samples after a step."""
        takes = (self.ages[0] == 0) | (self.ages[0] >= _CLOSEST * self._period)
        ages = np.where(takes, shifted(self.ages, 0.0), self.ages) + dt
        return ages, np.where(takes, shifted(self.samples, self.delay.source), self.samples)


def shifted(register: Expr, newest: Values) -> Expr:
    """Return `register` with `newest` as its first row, and without its last."""
    return traced(flat(newest, register[:-1])).reshape(register.shape)


def two_sum(a: Expr, b: Expr) -> tuple[Expr, Expr]:
    """Return a + b as it is rounded, and exactly what the rounding lost."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)

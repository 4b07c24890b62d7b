"""Parts of seekers that act on the cost or on its rate, with no estimate of the gradient."""

import numpy as np

from seekblocks.blocks.block import Block, Input, Output, State
from seekblocks.blocks.costs import one_cost
from seekblocks.blocks.filters import HighPass
from seekblocks.blocks.parameters import (
    Value,
    check,
    check_finite,
    check_limits,
    check_positive,
    check_scalar,
)
from seekblocks.blocks.scope import Scope


class RateFilter(HighPass):
    """An estimate of the input's rate: x' = cutoff (u - x), and y = x'."""

    label = r"$\dfrac{@cutoff\,s}{s+@cutoff}$"
    short_label = "$d/dt$"

    def equations(self, v: Scope) -> None:
        v.y = v.der.x = self.cutoff * (v.u - v.x)


class PILaw(Block):
    """Proportional and integral action on u, the cost's rate times a unit dither.

    y = -u / tau is the rate of x, and offset = -k u / a is added to the plant's input.

    Parameters
    ----------
    k
        The proportional gain, which may be 0.
    tau
        The integral's time constant.
    a
        The dither's amplitudes.
    """

    k: Value
    tau: Value
    a: Value

    u = Input()
    y = Output()
    offset = Output()

    label = r"$\dot{x}=-@u/@tau$" "\n" r"$@offset=-@k\,@u/@a$"
    short_label = "PI"
    symbols = {"u": r"\xi", "offset": "p"}

    def validate(self) -> None:
        check("k", self.k, (self.k >= 0) & np.isfinite(self.k), "finite and not negative")
        check_positive(tau=self.tau, a=self.a)

    def equations(self, v: Scope) -> None:
        v.y, v.offset = -v.u / self.tau, -self.k / self.a * v.u


class SlidingModeLaw(Block):
    """The periodic switch y = k sgn sin(pi u / width), where u is the cost plus a ramp.

    Parameters
    ----------
    k
        The speed of x.
    width
        The distance in u between two switches.
    """

    k: float
    width: float

    u = Input()
    y = Output()

    label = r"$@k\,\mathrm{sgn}\,\sin\dfrac{\pi\,@u}{@width}$"
    short_label = r"$@k\,\mathrm{sgn}\,\sin$"
    symbols = {"width": r"\delta", "u": r"\sigma"}

    def validate(self) -> None:
        check_scalar(k=self.k, width=self.width)
        check_positive(k=self.k, width=self.width)

    def equations(self, v: Scope) -> None:
        v.y = self.k * np.sign(np.sin(np.pi * one_cost("u", v.u) / self.width))


class PerturbAndObserve(Block):
    """Moves y by `step` after each `period`: onwards if the cost u has fallen, and else back.

    The first step is upwards.

    Parameters
    ----------
    step
        How far y moves.
    period : s
        The time between steps, in which the plant should settle.
    initial
        The first y.
    lower, upper
        Limits on y.
    """

    step: float
    period: float
    initial: Value = 0.0
    lower: float | None = None
    upper: float | None = None

    u = Input()
    y = Output()
    x = State(discrete=True)
    direction = State(discrete=True)
    last_cost = State(discrete=True)

    label = r"$x^+=x+@step\,d$" "\n" r"$d^+=-d$ unless $\Delta @u<0$"
    short_label = "P&O"
    symbols = {"step": r"\delta", "u": "y", "y": "x"}

    def validate(self) -> None:
        check_scalar(step=self.step, period=self.period)
        check_positive(step=self.step, period=self.period)
        check_finite(initial=self.initial)
        check("initial", self.initial, np.size(self.initial) == 1, "one number")
        check_limits(self.lower, self.upper)
        inside = self._limited(self.initial) == self.initial
        check("initial", self.initial, inside, "between lower and upper")

    def instant(self, k: Value) -> Value:
        return (k + 1) * self.period

    def initialize(self, v: Scope) -> None:
        v.x = self.initial

    def equations(self, v: Scope) -> None:
        v.y = v.x

    def update(self, v: Scope) -> None:
        cost = one_cost("u", v.u)
        turned = np.where(cost < v.last_cost, v.direction, -v.direction)
        # The direction is 0 before the first step, when there is no cost to compare with.
        direction = np.where(v.direction == 0, 1.0, turned)
        v.next.x = self._limited(v.x + self.step * direction)
        v.next.direction, v.next.last_cost = direction, cost

    def _limited(self, x: Value) -> Value:
        x = x if self.lower is None else np.maximum(x, self.lower)
        return x if self.upper is None else np.minimum(x, self.upper)

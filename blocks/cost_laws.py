"""Parts of seekers that act on the cost or on its rate, with no estimate of the gradient."""

import numpy as np

from seekblocks.blocks.block import Block, Input, Output, State
from seekblocks.blocks.costs import one_cost
from seekblocks.blocks.limits import Limits
from seekblocks.blocks.parameters import (
    Value,
    check,
    check_finite,
    check_not_negative,
    check_positive,
    check_scalar,
)
from seekblocks.blocks.scope import Scope


class PILaw(Block):
    """Proportional and integral action: y = -u / tau, and offset = -k u / a.

    u is the cost's rate times a unit dither. y is the rate of x, and `offset` is added to the
    plant's input.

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
        check_not_negative(k=self.k)
        check_positive(tau=self.tau, a=self.a)

    def equations(self, v: Scope) -> None:
        v.y, v.offset = -v.u / self.tau, -self.k / self.a * v.u


class SlidingModeLaw(Block):
    """Periodic switch: y = k sign(sin(pi u / width)).

    u is the cost plus a ramp, and y is the rate of x.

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

    d[k] = d[k - 1] if u[k] < u[k - 1], else -d[k - 1],
    y[k] = clip(y[k - 1] + step d[k], lower, upper).

    d is the direction, 1 or -1. The first step is upwards.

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
        for name, limit in (("lower", self.lower), ("upper", self.upper)):
            check(name, limit, limit is None or np.size(limit) == 1, "one number")
        Limits(self.lower, self.upper).validate(initial=self.initial)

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
        v.next.x = Limits(self.lower, self.upper).clip(v.x + self.step * direction)
        v.next.direction, v.next.last_cost = direction, cost

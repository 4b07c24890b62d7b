"""Blocks that remember their input's past."""

from seekblocks.blocks.block import Block, Input, Output, State
from seekblocks.blocks.parameters import (
    Value,
    check_finite,
    check_not_negative,
    check_positive,
    check_scalar,
)
from seekblocks.blocks.scope import Scope


class Delay(Block):
    """True delay: y(t) = u(t - delay).

    Parameters
    ----------
    delay : s
        How late the output is.
    initial
        The output until the input's first value arrives. It is not taken from the input: for a
        run that starts at steady state, give the input's first value.
    """

    delay: float
    initial: Value = 0.0

    u = Input()
    y = Output()

    label = r"$e^{-@delay\,s}$"
    symbols = {"delay": "D"}

    def validate(self) -> None:
        check_scalar(delay=self.delay)
        check_not_negative(delay=self.delay)
        check_finite(initial=self.initial)

    def equations(self, v: Scope) -> None:
        v.y = v.delayed(v.u, self.delay, self.initial)


class VariableDelay(Block):
    """Delay whose length is the input `delay`: y(t) = u(t - delay).

    Parameters
    ----------
    longest : s
        The largest delay. The run stops with an error if the input ``delay`` exceeds it, or is
        negative.
    initial
        The value of u before the start of the run. A block that starts from y starts from this.
    """

    longest: float
    initial: Value = 0.0

    u = Input()
    delay = Input()
    y = Output()

    label = r"$u(t-\tau)$"
    symbols = {"delay": r"\tau"}

    def validate(self) -> None:
        check_scalar(longest=self.longest)
        check_positive(longest=self.longest)
        check_finite(initial=self.initial)

    def equations(self, v: Scope) -> None:
        v.y = v.delayed(v.u, v.delay, self.initial, longest=self.longest)


class MovingAverage(Block):
    """Mean of u over the last `window`: y = (1 / window) integral(u, t - window, t).

    Parameters
    ----------
    window : s
        The time that the mean is taken over. One period removes a dither and all its harmonics.
    initial
        The value of u before the start of the run.
    """

    window: float
    initial: Value = 0.0

    u = Input()
    y = Output()
    excess = State()

    label = r"$\dfrac{1}{@window}\int_{t-@window}^{t}$"
    short_label = "Mean"
    symbols = {"window": "W"}

    def validate(self) -> None:
        check_scalar(window=self.window)
        check_positive(window=self.window)
        check_finite(initial=self.initial)

    def equations(self, v: Scope) -> None:
        v.y = self.initial + (v.excess - v.delayed(v.excess, self.window)) / self.window
        v.der.excess = v.u - self.initial

    def flow(self, v: Scope, dt: Value) -> None:
        v.next.excess = v.excess + dt * (v.u - self.initial)

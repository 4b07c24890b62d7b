"""The nonlinearities of real actuators and sensors."""

from dataclasses import KW_ONLY

import numpy as np

from seekblocks.blocks.block import Block, Input, Output, State
from seekblocks.blocks.filters import relax
from seekblocks.blocks.limits import Limits
from seekblocks.blocks.parameters import Value, check, check_given, check_positive
from seekblocks.blocks.scope import Scope


class Saturation(Block):
    """Saturation: y = min(max(u, lower), upper).

    Parameters
    ----------
    lower
        The least output. It may be infinite.
    upper
        The largest output. It may be infinite.
    """

    lower: Value
    upper: Value

    u = Input()
    y = Output()

    label = r"$\mathrm{sat}$"
    icon = "saturation"

    def validate(self) -> None:
        Limits(self.lower, self.upper).validate()

    def equations(self, v: Scope) -> None:
        v.y = np.clip(v.u, self.lower, self.upper)


class DeadZone(Block):
    """Dead zone: y is 0 while u is between `lower` and `upper`.

    y = u - upper if u > upper, else u - lower if u < lower, else 0.

    Parameters
    ----------
    lower
        Where the zone begins.
    upper
        Where the zone ends.
    """

    lower: Value
    upper: Value

    u = Input()
    y = Output()

    label = "Dead\nzone"
    icon = "dead_zone"

    def validate(self) -> None:
        Limits(self.lower, self.upper).validate()

    def equations(self, v: Scope) -> None:
        v.y = v.u - np.clip(v.u, self.lower, self.upper)


class Quantizer(Block):
    """Quantiser: y = step round(u / step).

    A tie goes to the even multiple.

    Parameters
    ----------
    step
        The distance between two levels.
    """

    step: Value

    u = Input()
    y = Output()

    label = r"$Q_{@step}$"
    icon = "quantizer"
    symbols = {"step": r"\Delta"}

    def validate(self) -> None:
        check_positive(step=self.step)

    def equations(self, v: Scope) -> None:
        v.y = self.step * np.rint(v.u / self.step)


class Backlash(Block):
    """Backlash: y stands still until u is half the `width` away from it, and then follows u.

    y = clip(x, u - width / 2, u + width / 2), and x' = (y - x) / time_constant.

    The state x is the block's memory of y.

    Parameters
    ----------
    width
        The total play between u and y.
    initial
        The first output, if the play allows it. By default it is u's first value.
    time_constant : s
        How fast the block's memory follows y. Keep it well below the time in which u turns: y may
        slip back by as much as u moves in this time. A fixed step must not be over twice as long.
    """

    width: Value
    initial: Value | None = None
    _: KW_ONLY
    time_constant: Value = 1e-4

    u = Input()
    y = Output()
    x = State()

    label = "Backlash"
    icon = "backlash"

    def validate(self) -> None:
        check("width", self.width, self.width >= 0, "zero or more")
        check_positive(time_constant=self.time_constant)
        check_given(initial=self.initial)

    def initialize(self, v: Scope) -> None:
        v.x = v.u if self.initial is None else self.initial

    def equations(self, v: Scope) -> None:
        v.y = self._output(v)
        v.der.x = (v.y - v.x) / self.time_constant

    def flow(self, v: Scope, dt: Value) -> None:
        v.next.x = relax(v.x, self._output(v), dt / self.time_constant)

    def _output(self, v: Scope) -> Value:
        return np.clip(v.x, v.u - self.width / 2, v.u + self.width / 2)


class Switch(Block):
    """Switch: y = u1 if control > threshold, else u2.

    Parameters
    ----------
    threshold
        The level of the input ``control`` above which u1 passes.
    """

    threshold: Value = 0.0

    u1 = Input()
    control = Input()
    u2 = Input()
    y = Output()

    label = "$u_1$ if $c>@threshold$\nelse $u_2$"
    short_label = "Switch"
    icon = "switch"
    symbols = {"threshold": "c_0", "control": "c"}

    def equations(self, v: Scope) -> None:
        v.y = np.where(v.control > self.threshold, v.u1, v.u2)


class RateLimit(Block):
    """Rate limit: y' = clip((u - y) / time_constant, -falling, rising).

    Parameters
    ----------
    rising : 1/s
        The fastest rise, in units of u per second.
    falling : 1/s
        The fastest fall, as a positive number. By default it is `rising`.
    time_constant : s
        The short lag with which y follows a slow input. Keep it well below a dither's period.
    initial
        The first output. By default it is the input's first value. In a loop, give a number.
    """

    rising: Value
    falling: Value | None = None
    _: KW_ONLY
    time_constant: Value = 1e-3
    initial: Value | None = None

    u = Input()
    y = Output()
    x = State()

    short_label = "Rate"
    icon = "rate_limit"
    symbols = {"rising": "r", "falling": "r_f"}

    @property
    def label(self) -> str:
        if self.falling is None:
            return r"$|\dot{y}|\leq@rising$"
        return r"$-@falling\leq\dot{y}\leq@rising$"

    def validate(self) -> None:
        check_positive(rising=self.rising, falling=self._falling, time_constant=self.time_constant)
        check_given(initial=self.initial)

    def initialize(self, v: Scope) -> None:
        v.x = v.u if self.initial is None else self.initial

    def equations(self, v: Scope) -> None:
        v.y = v.x
        v.der.x = np.clip((v.u - v.x) / self.time_constant, -self._falling, self.rising)

    def flow(self, v: Scope, dt: Value) -> None:
        rate = np.where(v.u > v.x, self.rising, -self._falling)
        limited = np.clip((v.u - v.x) / rate - self.time_constant, 0, dt)
        v.next.x = relax(v.x + rate * limited, v.u, (dt - limited) / self.time_constant)

    @property
    def _falling(self) -> Value:
        return self.rising if self.falling is None else self.falling

"""PID controllers that do not wind up."""

from dataclasses import KW_ONLY
from typing import Any

import numpy as np

from seekblocks.blocks.block import Block, Input, Output, State
from seekblocks.blocks.limits import Limits
from seekblocks.blocks.parameters import Value, check_finite, check_positive
from seekblocks.blocks.scope import Scope
from seekblocks.solver.errors import DiagramError, ParameterError

_NEEDS_TRACKING = "with limits and kp = 0, the integral would wind up. Give tracking_time a value."


class _Controller(Block):
    """The equations, for any gains. Subclasses declare the parameters.

    Parameters
    ----------
    lower
        The least output. By default there is no limit.
    upper
        The largest output. By default there is no limit.
    filter_time : s
        The time constant of the derivative's filter.
    tracking_time : s
        How fast the integral unwinds at a limit. By default it is the integral time, kp / ki. A
        limited controller with kp = 0 needs a value.
    initial
        The first value of the integral term.
    """

    u = Input()
    y = Output()
    integral = State()
    lagged = State()

    short_label = "PID"
    symbols = {"kp": "k_p", "ki": "k_i", "kd": "k_d", "u": "e"}

    def validate(self: Any) -> None:
        Limits(self.lower, self.upper).validate()
        check_positive(filter_time=self.filter_time)
        check_finite(initial=self.initial)
        if self.tracking_time is not None:
            check_positive(tracking_time=self.tracking_time)

    def initialize(self: Any, v: Scope) -> None:
        v.integral = self.initial

    def _control(self: Any, v: Scope, kp: Value, ki: Value, kd: Value) -> Value:
        """Set the output and the integral's rate. Return the error's filtered derivative."""
        slope = (v.u - v.lagged) / self.filter_time
        wanted = kp * v.u + v.integral + kd * slope
        v.y = Limits(self.lower, self.upper).clip(wanted)
        if self.lower is None and self.upper is None:
            v.der.integral = ki * v.u
        else:
            v.der.integral = ki * v.u + self._tracking_rate(kp, ki) * (v.y - wanted)
        return slope

    def _tracking_rate(self: Any, kp: Value, ki: Value) -> Value:
        if self.tracking_time is not None:
            return 1 / self.tracking_time
        return np.abs(ki / np.where(kp == 0, 1.0, kp))

    def _tracks(self: Any, kp: Value, ki: Value) -> Value:
        """Tell whether the integral is kept from winding up."""
        unlimited = self.lower is None and self.upper is None
        return unlimited or self.tracking_time is not None or (kp != 0) | (ki == 0)


class PID(_Controller):
    """PID controller on the error u, which does not wind up.

    y = clip(w, lower, upper), and w = kp u + I + kd D,
    I' = ki u + (y - w) / tracking_time,
    D = (u - x) / filter_time, and x' = D.

    D is the error's filtered derivative, and its filter x starts at 0. The term with
    `tracking_time` stops wind-up. With its default, I settles on the limit, and y leaves the limit
    as soon as the error turns.

    Parameters
    ----------
    kp
        The proportional gain.
    ki : 1/s
        The integral gain.
    kd : s
        The derivative gain.
    """

    kp: Value
    ki: Value = 0.0
    kd: Value = 0.0
    _: KW_ONLY
    lower: Value | None = None
    upper: Value | None = None
    filter_time: Value = 0.01
    tracking_time: Value | None = None
    initial: Value = 0.0

    @property
    def label(self) -> str:
        terms = ((self.kp, "@kp"), (self.ki, r"\dfrac{@ki}{s}"), (self.kd, r"@kd\,s"))
        return f"${'+'.join(term for gain, term in terms if np.any(gain)) or '0'}$"

    def validate(self) -> None:
        super().validate()
        check_finite(kp=self.kp, ki=self.ki, kd=self.kd)
        if not np.all(self._tracks(self.kp, self.ki)):
            raise ParameterError(_NEEDS_TRACKING)

    def equations(self, v: Scope) -> None:
        slope = self._control(v, self.kp, self.ki, self.kd)
        # An unused filter stands still, so that it does not make the model stiff.
        v.der.lagged = np.where(self.kd == 0, 0.0, slope)


class ScheduledPID(_Controller):
    """`PID`, whose gains are a signal: the input `gains` is (kp, ki, kd).

    y = clip(w, lower, upper), and w = kp u + I + kd D,
    I' = ki u + (y - w) / tracking_time,
    D = (u - x) / filter_time, and x' = D.

    A seeker can tune it, or a table can schedule it. A change of ki does not make y jump.
    """

    _: KW_ONLY
    lower: Value | None = None
    upper: Value | None = None
    filter_time: Value = 0.01
    tracking_time: Value | None = None
    initial: Value = 0.0

    gains = Input()

    label = r"$k_p+\dfrac{k_i}{s}+k_d\,s$"

    def equations(self, v: Scope) -> None:
        if np.shape(v.gains)[:1] != (3,):
            raise DiagramError("gains expects the three entries (kp, ki, kd). Join them by Stack.")
        kp, ki, kd = v.gains
        v.der.lagged = self._control(v, kp, ki, kd)
        v.require(self._tracks(kp, ki), _NEEDS_TRACKING)

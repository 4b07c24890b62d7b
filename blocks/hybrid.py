"""Blocks that switch or jump when a signal crosses a level."""

import numpy as np

from seekblocks.blocks.block import Block, Input, Output, State
from seekblocks.blocks.continuous import Integrator
from seekblocks.blocks.parameters import Value, check_finite, check_flag, show
from seekblocks.blocks.scope import Scope
from seekblocks.solver.errors import ParameterError


class Relay(Block):
    """Relay with hysteresis: y is `high` from when u rises above `on` until it falls below `off`.

    When u > on: y+ = high.
    When u < off: y+ = low.

    Its events are ``on`` and ``off``. For a heater, feed it the set point minus the temperature.

    Parameters
    ----------
    on
        The level of u above which it switches on.
    off
        The level of u below which it switches off. It must not be above `on`.
    high
        The output while it is on.
    low
        The output while it is off.
    initial
        Whether it starts on. An input that starts beyond a level switches it at once.

    Examples
    --------
    >>> heater = Relay(on=0.5, off=-0.5, high=2000)
    """

    on: Value
    off: Value
    high: Value = 1.0
    low: Value = 0.0
    initial: bool = False

    u = Input()
    y = Output()
    is_on = State(discrete=True)

    label = "Relay"
    icon = "relay"

    def validate(self) -> None:
        check_finite(high=self.high, low=self.low)
        check_flag(initial=self.initial)
        if not np.all(self.off <= self.on):
            raise ParameterError(
                f"off, {show(self.off)}, must not exceed on, {show(self.on)}. For an output that "
                "is high while u is low, as a heater's is, swap on with off, and high with low."
            )

    def initialize(self, v: Scope) -> None:
        v.is_on = np.asarray(self.initial, dtype=float)

    def equations(self, v: Scope) -> None:
        is_on = v.is_on > 0
        v.y = np.where(is_on, self.high, self.low)
        v.when("on", ~is_on & (v.u > self.on), is_on=1)
        v.when("off", is_on & (v.u < self.off), is_on=0)


class ResetIntegrator(Integrator):
    """`Integrator` that returns to `initial` when the input `reset` rises above 0.

    x' = gain u, and y = x.
    When reset > 0: x+ = initial.

    It goes on integrating while `reset` stays high. Its event is ``reset``.

    Parameters
    ----------
    initial
        The first output, and the value that each reset returns it to.
    """

    reset = Input()

    jump_label = r"$@reset>0:\ y^+=@initial$"
    symbols = {"gain": "k", "initial": "y_0", "reset": "r"}

    def equations(self, v: Scope) -> None:
        super().equations(v)
        v.when("reset", v.reset > 0, x=self._limits.clip(self.initial))


class TriggeredHold(Block):
    """Triggered hold: y takes the value of u each time the input `trigger` rises above 0.

    When trigger > 0: y+ = u.

    Its event is ``sample``. A trigger that is high at the start takes a sample then.

    Parameters
    ----------
    initial
        The output before the first sample.
    """

    initial: Value = 0.0

    u = Input()
    trigger = Input()
    y = Output()
    held = State(discrete=True)

    label = "Hold"
    jump_label = r"$@trigger>0:\ y^+=@u$"
    symbols = {"trigger": "c"}

    def validate(self) -> None:
        check_finite(initial=self.initial)

    def initialize(self, v: Scope) -> None:
        v.held = self.initial

    def equations(self, v: Scope) -> None:
        v.y = v.held
        v.when("sample", v.trigger > 0, held=v.u)


class Terminate(Block):
    """Ends the run, with no error, when u rises above 0 in any entry.

    When u > 0: t_end = t.

    Its event is ``stop``. It has no output.
    """

    u = Input()

    label = "Stop"

    def equations(self, v: Scope) -> None:
        v.terminate("stop", v.u > 0)

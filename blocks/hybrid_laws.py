"""Parts of hybrid seekers, whose states jump at events."""

import numpy as np

from seekblocks.blocks.block import Block, Input, Output, State
from seekblocks.blocks.laws import check_gain, gain_for
from seekblocks.blocks.parameters import Value, check, check_positive, check_scalar
from seekblocks.blocks.scope import Scope

_CLOCK_RATE = 0.5

# An adaptive restart waits until tau has grown by this much, so that restarts cannot pile up.
_DWELL = 0.5


class AcceleratedLaw(Block):
    """Nesterov's accelerated flow, with restarts. y is the rate of x.

    y = 2 d / tau, d' = -2 k tau gradient - y, and tau' = 1 / 2.
    When tau >= T1: d+ = 0, and tau+ = T0.

    d is the state `lead`, which is p - x in the icon. The event is ``restart``.

    Parameters
    ----------
    k
        The gain: one number, or one for each entry of x.
    restart
        The pair (T0, T1). Restarts are 2 (T1 - T0) seconds apart.
    adaptive
        Restart also when x moves uphill, if tau is above T0 + 1/2.
    """

    k: Value
    restart: Value = (1.0, 10.0)
    adaptive: bool = False

    gradient = Input()
    y = Output()
    lead = State()
    tau = State()

    label = r"$\dot{x}=2(p-x)/\tau$" "\n" r"$\dot{p}=-2@k\,\tau\,@gradient,\;\dot{\tau}=1/2$"
    short_label = "Accelerated\nflow"
    symbols = {"gradient": "g"}

    @property
    def jump_label(self) -> str:
        when = r"\tau=T_1" + (r"\;\mathrm{or}\;@gradient^\top\dot{x}>0" if self.adaptive else "")
        return f"${when}$:\n" + r"$p^+=x,\;\tau^+=T_0$"

    def validate(self) -> None:
        check_gain(self.k)
        times = self.restart
        ordered = np.shape(times) == (2,) and 0 < times[0] < times[1] < np.inf
        check("restart", times, ordered, "a pair (T0, T1) with 0 < T0 < T1")
        check("adaptive", self.adaptive, self.adaptive in (True, False), "True or False")

    def initialize(self, v: Scope) -> None:
        v.tau = self.restart[0]

    def equations(self, v: Scope) -> None:
        first, last = self.restart
        v.y = 2 * v.lead / v.tau
        v.der.lead = -2 * v.tau * gain_for(self.k, v.gradient) * v.gradient - v.y
        v.der.tau = _CLOCK_RATE
        due = v.tau >= last
        if self.adaptive:
            due = due | ((np.sum(v.gradient * v.lead) > 0) & (v.tau > first + _DWELL))
        v.when("restart", due, lead=0.0, tau=first)


class EventTrigger(Block):
    """Holds y, and sets it to u when the two have moved too far apart.

    When |y - u| >= sigma |u| + floor: y+ = u.

    y starts at 0, and the norms are Euclidean. The event is ``update``.

    Parameters
    ----------
    floor
        The error that is always tolerated. It keeps the events apart where u is near 0.
    sigma
        The error that is tolerated beyond that, as a share of u.
    """

    floor: float
    sigma: float = 0.5

    u = Input()
    y = Output()
    held = State(discrete=True)

    label = r"$\dot{@y}=0$"
    jump_label = r"$|@y-@u|\geq@sigma\,|@u|+@floor$:" "\n" "$@y^+=@u$"
    short_label = "Trigger"
    symbols = {"floor": r"\delta", "u": "g", "y": "G"}

    def validate(self) -> None:
        check_scalar(sigma=self.sigma, floor=self.floor)
        check("sigma", self.sigma, 0 <= self.sigma < 1, "at least 0 and below 1")
        check_positive(floor=self.floor)

    def initialize(self, v: Scope) -> None:
        v.held = np.zeros(np.shape(v.u))

    def equations(self, v: Scope) -> None:
        v.y = v.held
        tolerated = self.sigma * np.linalg.norm(v.u) + self.floor
        v.when("update", np.linalg.norm(v.held - v.u) >= tolerated, held=v.u)

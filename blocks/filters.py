"""First-order filters."""

import numpy as np

from seekblocks.blocks.block import Block, Input, Output, State
from seekblocks.blocks.parameters import Value, check_finite, check_given, check_positive
from seekblocks.blocks.scope import Scope


def relax(x: Value, target: Value, time_constants: Value) -> Value:
    """Return where a first-order lag gets from `x` after so many `time_constants`."""
    return x - np.expm1(-time_constants) * (target - x)


class GradientFilter(Block):
    """The gradient's estimate: eps2 xi2' = u - xi2, and y = xi2.

    Parameters
    ----------
    eps2 : s
        The filter's time constant.
    initial
        The first estimate.
    """

    eps2: Value
    initial: Value = 0.0

    u = Input()
    y = Output()
    xi2 = State()

    label = r"$\dot{@y}=\dfrac{1}{@eps2}(@u-@y)$"
    short_label = "$F_{@y}$"
    symbols = {"eps2": r"\varepsilon_2", "u": r"\hat{g}", "y": r"\xi_2"}

    def validate(self) -> None:
        check_positive(eps2=self.eps2)
        check_finite(initial=self.initial)

    def initialize(self, v: Scope) -> None:
        v.xi2 = self.initial

    def equations(self, v: Scope) -> None:
        v.y = v.xi2
        v.der.xi2 = (v.u - v.xi2) * (1 / self.eps2)

    def flow(self, v: Scope, dt: Value) -> None:
        v.next.xi2 = relax(v.xi2, v.u, dt / self.eps2)


class LowPass(Block):
    """Low-pass filter: x' = cutoff (u - x), and y = x.

    Parameters
    ----------
    cutoff : rad/s
        The corner frequency.
    initial
        The first value of x. By default it is the input's first value. In a loop, give a number.
    """

    cutoff: Value
    initial: Value | None = None

    u = Input()
    y = Output()
    x = State()

    label = r"$\dfrac{@cutoff}{s+@cutoff}$"
    short_label = "LP"
    symbols = {"cutoff": r"\omega_l"}

    def validate(self) -> None:
        check_positive(cutoff=self.cutoff)
        check_given(initial=self.initial)

    def initialize(self, v: Scope) -> None:
        v.x = v.u if self.initial is None else self.initial

    def equations(self, v: Scope) -> None:
        v.y = v.x
        v.der.x = self.cutoff * (v.u - v.x)

    def flow(self, v: Scope, dt: Value) -> None:
        v.next.x = relax(v.x, v.u, self.cutoff * dt)


class HighPass(LowPass):
    """High-pass (wash-out) filter: x' = cutoff (u - x), and y = u - x.

    Without `initial`, y starts at 0.
    """

    label = r"$\dfrac{s}{s+@cutoff}$"
    short_label = "HP"
    symbols = {"cutoff": r"\omega_h"}

    def equations(self, v: Scope) -> None:
        v.y = v.u - v.x
        v.der.x = self.cutoff * v.y


class RateFilter(HighPass):
    """An estimate of the input's rate: x' = cutoff (u - x), and y = x'."""

    label = r"$\dfrac{@cutoff\,s}{s+@cutoff}$"
    short_label = "$d/dt$"

    def equations(self, v: Scope) -> None:
        v.y = v.der.x = self.cutoff * (v.u - v.x)


class Derivative(Block):
    """Filtered derivative: y = s / (time_constant s + 1) u.

    Parameters
    ----------
    time_constant : s
        The time constant of the filter, which limits the gain at high frequencies.
    initial
        The value of u before the start. By default it is u's first value, so that y starts at 0.
    """

    time_constant: Value = 0.01
    initial: Value | None = None

    u = Input()
    y = Output()
    x = State()

    label = r"$\dfrac{s}{@time_constant\,s+1}$"
    short_label = "$d/dt$"
    symbols = {"time_constant": "T"}

    def validate(self) -> None:
        check_positive(time_constant=self.time_constant)
        check_given(initial=self.initial)

    def initialize(self, v: Scope) -> None:
        v.x = v.u if self.initial is None else self.initial

    def equations(self, v: Scope) -> None:
        v.y = v.der.x = (v.u - v.x) / self.time_constant

    def flow(self, v: Scope, dt: Value) -> None:
        v.next.x = relax(v.x, v.u, dt / self.time_constant)

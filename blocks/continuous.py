"""Dynamics in continuous time."""

from dataclasses import KW_ONLY

import numpy as np

from seekblocks.blocks.block import Block, Input, Output, State
from seekblocks.blocks.parameters import Value, check, check_finite, check_limits
from seekblocks.blocks.scope import Scope


class Integrator(Block):
    """Integrator: x' = gain u, and y = x.

    x stops at its limits, and leaves them as soon as the input turns: there is no wind-up.

    Parameters
    ----------
    initial
        The first output.
    gain
        The factor on the input.
    lower
        The lower limit of x. By default there is none.
    upper
        The upper limit of x. By default there is none.
    margin
        How far x keeps away from both limits, which leaves room for a dither.
    """

    initial: Value = 0.0
    gain: Value = 1.0
    lower: Value | None = None
    upper: Value | None = None
    _: KW_ONLY
    margin: Value = 0.0

    u = Input()
    y = Output()
    x = State()

    symbols = {"gain": "k"}

    @property
    def label(self) -> str:
        return r"$\dfrac{1}{s}$" if np.all(self.gain == 1) else r"$\dfrac{@gain}{s}$"

    def validate(self) -> None:
        check_finite(initial=self.initial, gain=self.gain)
        check_limits(self.lower, self.upper)
        check("margin", self.margin, self.margin >= 0, "zero or more")
        lower = -np.inf if self.lower is None else self.lower
        upper = np.inf if self.upper is None else self.upper
        check("margin", self.margin, 2 * self.margin <= upper - lower, "at most half the range")
        inside = (lower <= self.initial) & (self.initial <= upper)
        check("initial", self.initial, inside, "between lower and upper")

    def initialize(self, v: Scope) -> None:
        v.x = self._limited(self.initial)

    def equations(self, v: Scope) -> None:
        v.y = v.limit.x = self._limited(v.x)
        rate = self.gain * v.u
        if self.lower is not None:
            rate = np.where(v.x <= self.lower + self.margin, np.maximum(rate, 0), rate)
        if self.upper is not None:
            rate = np.where(v.x >= self.upper - self.margin, np.minimum(rate, 0), rate)
        v.der.x = rate

    def flow(self, v: Scope, dt: Value) -> None:
        v.next.x = self._limited(v.x + dt * self.gain * v.u)

    def _limited(self, x: Value) -> Value:
        x = x if self.lower is None else np.maximum(x, self.lower + self.margin)
        return x if self.upper is None else np.minimum(x, self.upper - self.margin)

"""The integrator."""

from dataclasses import KW_ONLY

import numpy as np

from seekblocks.blocks.block import Block, Input, Output, State
from seekblocks.blocks.limits import Limits
from seekblocks.blocks.parameters import Value, check_finite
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
        Limits(self.lower, self.upper).validate(margin=self.margin, initial=self.initial)

    def initialize(self, v: Scope) -> None:
        v.x = self._limits.clip(self.initial)

    def equations(self, v: Scope) -> None:
        v.y = v.limit.x = self._limits.clip(v.x)
        v.der.x = self._limits.project(self.gain * v.u, v.x)

    def flow(self, v: Scope, dt: Value) -> None:
        v.next.x = self._limits.clip(v.x + dt * self.gain * v.u)

    @property
    def _limits(self) -> Limits:
        return Limits(self.lower, self.upper).narrowed(self.margin)

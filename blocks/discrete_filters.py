"""The filters and the integrator of a seeker in discrete time. They act at t = k period."""

from dataclasses import KW_ONLY

from seekblocks.blocks.block import Block, Input, Output, State
from seekblocks.blocks.filters import relax
from seekblocks.blocks.limits import Limits
from seekblocks.blocks.parameters import Value, check_finite, check_positive, check_scalar
from seekblocks.blocks.scope import Scope


class _Stepped(Block):
    """A block that holds its output y[k], and keeps the state x[k + 1] for the next sample.

    Parameters
    ----------
    period : s
        The time between samples.
    """

    period: float

    u = Input()
    y = Output()
    held = State(discrete=True)
    x = State(discrete=True)

    def validate(self) -> None:
        check_scalar(period=self.period)
        check_positive(period=self.period)

    def instant(self, k: Value) -> Value:
        return k * self.period

    def equations(self, v: Scope) -> None:
        v.y = v.held


class DiscreteLowPass(_Stepped):
    """Sampled low-pass filter: x[k + 1] = p x[k] + (1 - p) u[k], and y[k] = x[k].

    p = exp(-cutoff period).

    x starts at 0. With this pole p, the block is `LowPass` with its input held.

    Parameters
    ----------
    cutoff : rad/s
        The frequency above which it attenuates.
    """

    cutoff: Value

    label = r"$\dfrac{1-p_l}{q-p_l}$"
    short_label = "LP"

    def validate(self) -> None:
        super().validate()
        check_positive(cutoff=self.cutoff)

    def update(self, v: Scope) -> None:
        v.next.held = v.x
        v.next.x = relax(v.x, v.u, self.cutoff * self.period)


class DiscreteHighPass(DiscreteLowPass):
    """Sampled wash-out filter: x[k + 1] = p x[k] + (1 - p) u[k], and y[k] = u[k] - x[k].

    p = exp(-cutoff period).

    x starts at the first u.

    Parameters
    ----------
    cutoff : rad/s
        The frequency below which it attenuates.
    """

    label = r"$\dfrac{q-1}{q-p_h}$"
    short_label = "HP"

    def initialize(self, v: Scope) -> None:
        v.x = v.u

    def update(self, v: Scope) -> None:
        super().update(v)
        v.next.held = v.u - v.x


class DiscreteIntegrator(_Stepped):
    """Sum of the samples: x[k + 1] = x[k] + period u[k], and y[k] = x[k].

    Parameters
    ----------
    initial
        The first x.
    lower, upper
        Limits at which x stops.
    margin
        How far x stays inside the limits, which leaves room for a dither.
    """

    initial: Value = 0.0
    lower: Value | None = None
    upper: Value | None = None
    _: KW_ONLY
    margin: Value = 0.0

    label = r"$\dfrac{@period}{q-1}$"
    symbols = {"period": "T"}

    def validate(self) -> None:
        super().validate()
        check_finite(initial=self.initial)
        Limits(self.lower, self.upper).validate(margin=self.margin, initial=self.initial)

    def initialize(self, v: Scope) -> None:
        v.held = v.x = self._limits.clip(self.initial)

    def update(self, v: Scope) -> None:
        v.next.held = v.x
        v.next.x = self._limits.clip(v.x + self.period * v.u)

    @property
    def _limits(self) -> Limits:
        return Limits(self.lower, self.upper).narrowed(self.margin)

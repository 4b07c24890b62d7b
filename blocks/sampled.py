"""Blocks that act once in each period."""

from dataclasses import KW_ONLY
from typing import Any

import numpy as np

from seekblocks.blocks.block import Block, Input, Output, State
from seekblocks.blocks.parameters import (
    Value,
    check_finite,
    check_not_negative,
    check_positive,
    check_scalar,
)
from seekblocks.blocks.realization import Realization, check_ratio, ratio_label
from seekblocks.blocks.scope import Scope


class _Clocked(Block):
    """A block whose instants are start + k period. Its subclasses declare the parameters.

    Parameters
    ----------
    period : s
        The time between two samples.
    start : s
        The time of the first sample.
    """

    u = Input()
    y = Output()
    held = State(discrete=True)

    def validate(self: Any) -> None:
        check_scalar(period=self.period, start=self.start)
        check_positive(period=self.period)
        check_finite(start=self.start)

    def instant(self: Any, k: Value) -> Value:
        return self.start + k * self.period

    def equations(self, v: Scope) -> None:
        v.y = v.held


class _Holding(_Clocked):
    """A clocked block whose first output is a parameter.

    Parameters
    ----------
    initial
        The output before the first sample.
    """

    period: float
    start: float = 0.0
    initial: Value = 0.0

    def validate(self) -> None:
        super().validate()
        check_finite(initial=self.initial)

    def initialize(self, v: Scope) -> None:
        v.held = self.initial


class SampleHold(_Holding):
    """Sample and hold: y = u[k], and t[k] = start + k period.

    k is the number of the latest sample.
    """

    label = "ZOH"
    icon = "sampler"

    def update(self, v: Scope) -> None:
        v.next.held = v.u


class FirstOrderHold(SampleHold):
    """First-order hold: y goes on from each sample along the line through the last two.

    y = u[k] + (u[k] - u[k - 1]) / period (t - t[k]), and t[k] = start + k period.

    k is the number of the latest sample. Between the first two samples, y is constant.
    """

    slope = State(discrete=True)
    since = State(discrete=True)
    has_sample = State(discrete=True)

    label = "FOH"
    icon = "box"

    def equations(self, v: Scope) -> None:
        v.y = v.held + v.slope * (v.t - v.since)

    def update(self, v: Scope) -> None:
        v.next.held, v.next.since, v.next.has_sample = v.u, v.t, 1.0
        v.next.slope = np.where(v.has_sample > 0, (v.u - v.held) / self.period, 0.0)


class UnitDelay(_Holding):
    """Delay of one sample: y[k] = u[k - 1].

    Parameters
    ----------
    initial
        The output until the second sample.
    """

    stored = State(discrete=True)

    label = "$z^{-1}$"

    def initialize(self, v: Scope) -> None:
        v.held = v.stored = self.initial

    def update(self, v: Scope) -> None:
        v.next.held = v.stored
        v.next.stored = v.u


class PeriodicMean(_Holding):
    """At each instant, y becomes the mean of u since the one before.

    y[k] = (1 / period) integral(u, t[k - 1], t[k]), and t[k] = start + k period.

    The first mean is taken from the start of the run.
    """

    integral = State()
    time = State()
    last_integral = State(discrete=True)
    last_time = State(discrete=True)

    label = r"$\dfrac{1}{@period}\int_{t_{k-1}}^{t_k}$"
    short_label = "Mean"
    symbols = {"period": "T"}

    def equations(self, v: Scope) -> None:
        v.y = v.held
        v.der.integral = v.u
        # The rate is 1. It is written in terms of u so that, while a live controller is frozen,
        # this clock stops together with the integral.
        v.der.time = ~np.isnan(v.u)

    def update(self, v: Scope) -> None:
        # An instant at the very start of a run has nothing to average.
        elapsed, least = v.time - v.last_time, 1e-6 * self.period
        mean = (v.integral - v.last_integral) / np.maximum(elapsed, least)
        v.next.held = np.where(elapsed > least, mean, v.held)
        v.next.last_integral, v.next.last_time = v.integral, v.time

    def flow(self, v: Scope, dt: Value) -> None:
        v.next.integral, v.next.time = v.integral + dt * v.u, v.time + dt * ~np.isnan(v.u)


class _DiscreteLinear(_Clocked):
    x = State(discrete=True)

    def update(self, v: Scope) -> None:
        system = self._realization()
        v.next.held = system.output(v.x, v.u)
        v.next.x = system.drive(v.x, v.u)

    def _realization(self) -> Realization:
        raise NotImplementedError


class DiscreteTransferFunction(_DiscreteLinear):
    """Digital filter: y = num(z) / den(z) u.

    It starts from rest, acts on each entry of u, and holds y between samples. For the coefficients
    of `scipy.signal.lfilter`, pad the shorter list with zeros at its end.

    Parameters
    ----------
    num
        The numerator's coefficients, from the highest power down.
    den
        The denominator's coefficients, from the highest power down.
    """

    num: Value
    den: Value
    period: float
    _: KW_ONLY
    start: float = 0.0

    short_label = "$G(z)$"

    @property
    def label(self) -> str:
        return ratio_label(self.num, self.den, "z")

    def validate(self) -> None:
        super().validate()
        check_ratio(self.num, self.den, "z")

    def _realization(self) -> Realization:
        return Realization.of_polynomials(self.num, self.den, balanced=False)


class DiscreteStateSpace(_DiscreteLinear):
    """Sampled linear system: x[k + 1] = A x[k] + B u[k], and y[k] = C x[k] + D u[k].

    Shapes are as in `StateSpace`. y is held between samples, and is 0 before the first.

    Parameters
    ----------
    A
        The state matrix.
    B
        The input matrix. A vector is a single column.
    C
        The output matrix. A vector is a single row.
    D
        The feedthrough matrix. A number stands for every entry.
    initial
        The first state.
    """

    A: Value
    B: Value
    C: Value
    D: Value
    period: float
    _: KW_ONLY
    start: float = 0.0
    initial: Value = 0.0

    label = "$x_{k+1}=Ax_k+Bu_k$\n$y_k=Cx_k+Du_k$"
    short_label = "$G(z)$"

    def validate(self) -> None:
        super().validate()
        self._realization().validate(self.initial)

    def initialize(self, v: Scope) -> None:
        v.x = self._realization().start(self.initial, v.u)

    def _realization(self) -> Realization:
        return Realization.of_matrices(self.A, self.B, self.C, self.D)


class Noise(Block):
    """Gaussian noise: y = std n[k].

    n is a new standard normal number in each `period`. It depends only on the run's seed, the
    block's path and the period's number k.

    Parameters
    ----------
    std
        The standard deviation. y has its shape.
    period : s
        The time between two samples, from t = 0 on.
    """

    std: Value
    period: float

    y = Output()

    label = r"$\mathcal{N}(0,@std^2)$"
    symbols = {"std": r"\sigma"}

    def validate(self) -> None:
        check_scalar(period=self.period)
        check_positive(period=self.period)
        check_not_negative(std=self.std)

    def instant(self, k: Value) -> Value:
        return k * self.period

    def equations(self, v: Scope) -> None:
        v.y = self.std * v.noise(np.shape(self.std))

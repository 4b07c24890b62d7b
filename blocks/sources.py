"""Signals that depend on time alone."""

from dataclasses import KW_ONLY

import numpy as np

from seekblocks.blocks.block import Block, Output
from seekblocks.blocks.parameters import (
    Value,
    check,
    check_finite,
    check_not_negative,
    check_positive,
    check_scalar,
)
from seekblocks.blocks.scope import Scope


class Constant(Block):
    """Constant: y = value.

    Parameters
    ----------
    value
        The output.
    """

    value: Value

    y = Output()

    label = "$@value$"
    symbols = {"value": "c"}

    def validate(self) -> None:
        check_finite(value=self.value)

    def equations(self, v: Scope) -> None:
        v.y = self.value


class Clock(Block):
    """The time: y = t."""

    y = Output()

    label = "$t$"

    def equations(self, v: Scope) -> None:
        v.y = v.t


class Step(Block):
    """Step: y = before if t < time, else after.

    Parameters
    ----------
    time : s
        When the step happens.
    before
        The output until then.
    after
        The output from then on.
    """

    time: float
    before: Value = 0.0
    after: Value = 1.0

    y = Output()

    label = r"$\mathbf{1}(t-@time)$"
    symbols = {"time": "t_0"}

    def validate(self) -> None:
        check_scalar(time=self.time)
        check_finite(time=self.time, before=self.before, after=self.after)

    def instant(self, k: Value) -> Value:
        return np.where(k == 0, self.time, np.inf)

    def equations(self, v: Scope) -> None:
        v.y = np.where(v.ticks > 0, self.after, self.before)


class Ramp(Block):
    """Ramp: y = offset + slope max(0, t - start).

    Parameters
    ----------
    slope : 1/s
        The rate of the output.
    start : s
        When the ramp begins.
    offset
        The output until then.
    """

    slope: Value = 1.0
    _: KW_ONLY
    start: float = 0.0
    offset: Value = 0.0

    y = Output()

    label = r"$@slope\,(t-@start)_+$"
    short_label = "Ramp"
    symbols = {"slope": "r", "start": "t_0"}

    def validate(self) -> None:
        check_scalar(start=self.start)
        check_finite(slope=self.slope, start=self.start, offset=self.offset)

    def instant(self, k: Value) -> Value:
        return np.where(k == 0, self.start, np.inf)

    def equations(self, v: Scope) -> None:
        v.y = self.offset + self.slope * np.maximum(v.t - self.start, 0)


class Sine(Block):
    """Sine wave: y = offset + amplitude sin(2 pi frequency t + phase).

    Parameters
    ----------
    frequency : Hz
        The number of cycles in a second.
    amplitude
        The wave's amplitude.
    phase : rad
        The angle at t = 0.
    offset
        What is added to the wave.
    """

    frequency: Value
    amplitude: Value = 1.0
    _: KW_ONLY
    phase: Value = 0.0
    offset: Value = 0.0

    y = Output()

    label = r"$@amplitude\,\sin(2\pi\,@frequency\,t)$"
    short_label = r"$\sin$"
    symbols = {"amplitude": "A", "frequency": "f"}

    def validate(self) -> None:
        check_positive(frequency=self.frequency)
        check_finite(amplitude=self.amplitude, phase=self.phase, offset=self.offset)

    def equations(self, v: Scope) -> None:
        v.y = self.offset + self.amplitude * np.sin(2 * np.pi * self.frequency * v.t + self.phase)


class Chirp(Block):
    """Sine wave whose frequency moves at a constant rate, from `first` to `last`.

    y = offset + amplitude sin(2 pi phi), and tau = t - start,
    phi = first tau + (last - first) tau^2 / (2 duration).

    This holds during the sweep. After it, the wave goes on with the frequency `last`.

    Parameters
    ----------
    first : Hz
        The frequency at `start`.
    last : Hz
        The frequency at the end of the sweep.
    duration : s
        How long the sweep takes.
    amplitude
        The wave's amplitude.
    start : s
        When the sweep begins. Until then, y is `offset`.
    offset
        What is added to the wave.
    """

    first: Value
    last: Value
    duration: float
    amplitude: Value = 1.0
    _: KW_ONLY
    start: float = 0.0
    offset: Value = 0.0

    y = Output()

    label = "Chirp"

    def validate(self) -> None:
        check_scalar(duration=self.duration, start=self.start)
        check_positive(duration=self.duration)
        check_finite(**self.parameters)
        check_not_negative(first=self.first, last=self.last)

    def instant(self, k: Value) -> Value:
        return np.where(k < 2, self.start + k * self.duration, np.inf)

    def equations(self, v: Scope) -> None:
        elapsed = np.maximum(v.t - self.start, 0)
        swept = np.minimum(elapsed, self.duration)
        mean = self.first + (self.last - self.first) * swept / (2 * self.duration)
        cycles = mean * swept + self.last * (elapsed - swept)
        v.y = self.offset + self.amplitude * np.sin(2 * np.pi * cycles)


class Pulse(Block):
    """Pulse train: y is 1 for the duration `width`, once in each `period`, from `start` on.

    y = 1 if t >= start and mod(t - start, period) < width, else 0.

    Parameters
    ----------
    period : s
        The time from one pulse to the next.
    width : s
        How long each pulse lasts.
    start : s
        When the first pulse begins.
    """

    period: float
    width: float
    start: float = 0.0

    y = Output()

    label = "Pulse"

    def validate(self) -> None:
        check_scalar(period=self.period, width=self.width, start=self.start)
        check_positive(period=self.period, width=self.width)
        check_finite(start=self.start)
        check("width", self.width, self.width <= self.period, "a duration within the period")

    def instant(self, k: Value) -> Value:
        return self.start + k // 2 * self.period + k % 2 * self.width

    def equations(self, v: Scope) -> None:
        v.y = v.ticks % 2

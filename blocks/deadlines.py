"""Blocks that run faster and faster as a deadline nears, by the factor m = T / (T - t)."""

from dataclasses import KW_ONLY

import numpy as np

from seekblocks.blocks.block import Block, Input, Output, State, resolve
from seekblocks.blocks.filters import relax
from seekblocks.blocks.parameters import (
    Value,
    check,
    check_not_negative,
    check_positive,
    check_scalar,
    check_vector,
)
from seekblocks.blocks.scope import Scope


class _Deadline(Block):
    """A block whose clock runs m times as fast, and stops when m reaches `largest_gain`.

    Parameters
    ----------
    deadline : s
        The time T at which m would be infinite.
    largest_gain
        The m at which the block stops, shortly before the deadline.
    """

    _: KW_ONLY
    deadline: float
    largest_gain: float = 1000.0

    def validate(self) -> None:
        check_scalar(deadline=self.deadline, largest_gain=self.largest_gain)
        check("deadline", self.deadline, 0 < self.deadline < np.inf, "finite and later than t = 0")
        most = self.largest_gain
        check("largest_gain", most, 1 < most <= 1e9, "above 1, and at most 1e9")

    def instant(self, k: Value) -> Value:
        return np.where(k == 0, self.deadline * (1 - 1 / self.largest_gain), np.inf)

    def _gain(self, t: Value) -> Value:
        """Return m, which keeps its last value after the stop."""
        return self.deadline / np.maximum(self.deadline - t, self.deadline / self.largest_gain)

    def _speed(self, v: Scope) -> Value:
        return np.where(v.ticks > 0, 0.0, self._gain(v.t))


class ChirpDither(_Deadline):
    """A dither that gets faster and smaller as a deadline nears.

    y = m^(-decay T) sin(omega T ln(m)),
    reference = m^(decay T) sin(omega T ln(m)),
    m = T / (T - t).

    The output `reference` is for the demodulator. Both outputs are 0 once m has reached
    `largest_gain`.

    Parameters
    ----------
    omega : rad/s
        The frequencies at t = 0. Later they are m times as high.
    decay : 1/s
        The rate at which the dither fades at t = 0.
    """

    omega: Value
    decay: float

    y = Output()
    reference = Output()

    label = r"$\sin(@omega\,@deadline\ln m)$"
    short_label = "Chirp"
    symbols = {"deadline": "T", "y": r"\alpha\mu", "reference": r"\mu/\alpha"}
    role = "dither"

    @property
    def highest_frequency(self) -> float:
        """The fastest channel's frequency at the stop, in rad/s."""
        chirp = resolve(self)
        return float(np.max(chirp.omega) * chirp.largest_gain)

    def validate(self) -> None:
        super().validate()
        check_positive(omega=self.omega)
        check_vector(omega=self.omega)
        check_scalar(decay=self.decay)
        check_not_negative(decay=self.decay)

    def equations(self, v: Scope) -> None:
        clock = self.deadline * np.log(self._gain(v.t))
        wave = np.where(v.ticks > 0, 0.0, np.sin(self.omega * clock))
        fade = np.exp(-self.decay * clock)
        v.y, v.reference = wave * fade, wave / fade
        v.require(
            fade >= 1e-7,
            "the dither has faded into rounding errors. Lower decay or largest_gain",
        )


class DeadlineGain(_Deadline):
    """Gain that grows as a deadline nears: y = m u, and m = T / (T - t).

    y is 0 once m has reached `largest_gain`. A run that starts later than that stops at once, as
    nothing would ever move.
    """

    u = Input()
    y = Output()
    start = State()

    label = r"$m=\dfrac{@deadline}{@deadline-t}$"
    short_label = "$m(t)$"
    symbols = {"deadline": "T"}

    def initialize(self, v: Scope) -> None:
        v.start = v.t

    def equations(self, v: Scope) -> None:
        v.y = self._speed(v) * v.u
        v.der.start = 0.0
        v.require(
            v.start < self.instant(0),
            "the deadline is already past at the start. It is a time on the run's clock, so make "
            "it later than t_start",
        )


class DeadlineLowPass(_Deadline):
    """Low-pass filter that gets faster as a deadline nears.

    x' = m cutoff (u - x), y = x, and m = T / (T - t).

    x starts at 0, and stands still once m has reached `largest_gain`.

    Parameters
    ----------
    cutoff : rad/s
        The cutoff at t = 0.
    """

    cutoff: Value

    u = Input()
    y = Output()
    x = State()

    label = r"$\dfrac{m\,@cutoff}{s+m\,@cutoff}$"
    short_label = "LP"
    symbols = {"cutoff": r"\omega_l"}

    def validate(self) -> None:
        super().validate()
        check_positive(cutoff=self.cutoff)

    def equations(self, v: Scope) -> None:
        v.y = v.x
        v.der.x = self._speed(v) * self.cutoff * (v.u - v.x)

    def flow(self, v: Scope, dt: Value) -> None:
        elapsed = self.deadline * np.log(self._gain(v.t + dt) / self._gain(v.t))
        v.next.x = relax(v.x, v.u, self.cutoff * elapsed)


class DeadlineHighPass(DeadlineLowPass):
    """Wash-out filter that gets faster as a deadline nears.

    x' = m cutoff (u - x), y = u - x, and m = T / (T - t).

    x starts at the first u, and stands still once m has reached `largest_gain`.
    """

    label = r"$\dfrac{s}{s+m\,@cutoff}$"
    short_label = "HP"
    symbols = {"cutoff": r"\omega_h"}

    def initialize(self, v: Scope) -> None:
        v.x = v.u

    def equations(self, v: Scope) -> None:
        v.y = v.u - v.x
        v.der.x = self._speed(v) * self.cutoff * v.y

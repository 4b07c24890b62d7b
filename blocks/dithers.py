"""Dithers: the signals that probe a plant."""

from typing import Self

import numpy as np

from seekblocks.blocks.block import Block, Input, Output, State, resolve
from seekblocks.blocks.parameters import (
    Parameter,
    Value,
    as_numbers,
    check,
    check_finite,
    check_positive,
    check_scalar,
    check_vector,
)
from seekblocks.blocks.scope import Scope


class _Periodic(Block):
    """A wave of height 1 that peaks where 2 pi theta t / eps1 + phase is 0.

    Parameters
    ----------
    theta : Hz
        The frequencies times `eps1`: one number, or one for each channel.
    eps1
        The time scale. The frequencies are theta / eps1.
    phase : rad
        The angle at t = 0: one number, or one for each channel.
    """

    theta: Value
    eps1: float = 1.0
    phase: Value = 0.0

    y = Output()

    role = "dither"

    @classmethod
    def from_omega(cls, omega: Value, phase: Value = 0.0) -> Self:
        """Make the wave from its frequencies in rad/s, which may be a shared parameter."""
        if isinstance(omega, Parameter):
            return cls(omega, 2 * np.pi, phase)
        omega = as_numbers("omega", omega)
        check_positive(omega=omega)
        return cls(omega / (2 * np.pi), phase=phase)

    @property
    def omega(self) -> Value:
        """The frequencies in rad/s."""
        wave = resolve(self)
        return 2 * np.pi * wave.theta / wave.eps1

    @property
    def _is_shifted(self) -> bool:
        return bool(np.any(resolve(self).phase))

    def validate(self) -> None:
        check_positive(theta=self.theta, eps1=self.eps1)
        check_scalar(eps1=self.eps1)
        check_finite(phase=self.phase)
        check_vector(theta=self.theta)
        fits = np.shape(self.phase) in ((), np.shape(self.theta))
        check("phase", self.phase, fits, "one number, or one for each theta")


class Oscillator(_Periodic):
    """Sinusoidal dither: y = cos(2 pi theta t / eps1 + phase).

    y has the shape of `theta`. Each channel is a pair of states, `mu`, that rotates, and y is the
    first of the pair. The built-in methods rotate the pair exactly, because the Hessian's
    demodulator would magnify an error in its radius by 16 times the cost over the square of `a`.
    """

    mu = State()

    symbols = {"eps1": r"\varepsilon_1", "phase": r"\varphi", "y": r"\mu"}

    @property
    def label(self) -> str:
        # A dither that was given in Hz or in rad/s has no time scale to show.
        if self._is_shifted or self.eps1 in (1.0, 2 * np.pi):
            return self.short_label
        return r"$\dot{@y}=\dfrac{2\pi}{@eps1}\mathcal{R}_{\theta}\,@y$"

    @property
    def short_label(self) -> str:
        return r"$\cos(\omega t+@phase)$" if self._is_shifted else r"$\cos\omega t$"

    def initialize(self, v: Scope) -> None:
        angle = self.omega * v.t + self.phase
        v.mu = np.stack([np.cos(angle), -np.sin(angle)], axis=-1)

    def equations(self, v: Scope) -> None:
        v.der.mu = np.stack([self.omega * v.mu[..., 1], -self.omega * v.mu[..., 0]], axis=-1)
        v.y = v.mu[..., 0]

    def flow(self, v: Scope, dt: Value) -> None:
        cos, sin = np.cos(self.omega * dt), np.sin(self.omega * dt)
        first, second = v.mu[..., 0], v.mu[..., 1]
        v.next.mu = np.stack([cos * first + sin * second, cos * second - sin * first], axis=-1)


class TriangleWave(_Periodic):
    """Triangular dither: y = (2 / pi) arcsin(cos(2 pi theta t / eps1 + phase)).

    y lies between -1 and 1, and has the shape of `theta`. From t = 0 on, the solver's steps end on
    every channel's corners.
    """

    symbols = {"phase": r"\varphi", "y": r"\mu"}

    @property
    def label(self) -> str:
        return r"$\mathrm{tri}(\omega t" + ("+@phase)$" if self._is_shifted else ")$")

    def instant(self, k: Value) -> Value:
        return _corner_time(self.omega, self.phase, k)

    def equations(self, v: Scope) -> None:
        v.y = _triangle(self.omega * v.t + self.phase)


class SquareWave(_Periodic):
    """Square dither: y = sign(cos(2 pi theta t / eps1 + phase)).

    y has the shape of `theta`. From t = 0 on, the solver's steps end on every channel's jumps,
    where y has its value after the jump.
    """

    symbols = {"phase": r"\varphi", "y": r"\mu"}

    @property
    def label(self) -> str:
        return r"$\mathrm{sq}(\omega t" + ("+@phase)$" if self._is_shifted else ")$")

    def instant(self, k: Value) -> Value:
        return _corner_time(self.omega, self.phase - np.pi / 2, k)

    def equations(self, v: Scope) -> None:
        # At a jump, the steps before and after it have the same time. The ticks tell them apart.
        jumps = _next_corners(self.omega, self.phase - np.pi / 2, v.ticks)
        wave = _triangle(self.omega * v.t + self.phase)
        v.y = np.where(abs(wave) < 1e-6, 1 - 2 * (jumps % 2), np.sign(wave))


class RandomDither(Block):
    """Random dither: y = sin(eta), and eta[k + 1] = eta[k] + spread n[k].

    The angle eta takes a random walk from 0, with a new standard normal number n in each `period`.
    y has the shape of `spread`, with independent channels. In the long run it is distributed as a
    sinusoid is, so the same demodulators fit.

    Parameters
    ----------
    period : s
        The time between the walk's steps.
    spread : rad
        The standard deviation of a step: one number, or one for each channel.
    """

    period: float
    spread: Value = 1.0

    y = Output()
    eta = State(discrete=True)

    label = r"$\sin\eta(t)$"
    symbols = {"y": r"\mu"}
    role = "dither"

    def validate(self) -> None:
        check_scalar(period=self.period)
        check_positive(period=self.period, spread=self.spread)
        check_vector(spread=self.spread)

    def instant(self, k: Value) -> Value:
        return k * self.period

    def initialize(self, v: Scope) -> None:
        v.eta = np.zeros(np.shape(self.spread))

    def equations(self, v: Scope) -> None:
        v.y = np.sin(v.eta)

    def update(self, v: Scope) -> None:
        v.next.eta = v.eta + self.spread * v.noise(np.shape(self.spread))


class PhaseModulator(Block):
    """A sinusoid whose phase is the input: y = cos(omega t + u).

    Parameters
    ----------
    omega : rad/s
        The dither's frequency: one number, or one for each channel.
    """

    omega: Value

    u = Input()
    y = Output()

    label = r"$\cos(@omega\,t+\psi)$"
    symbols = {"u": r"\psi"}

    def validate(self) -> None:
        check_positive(omega=self.omega)

    def equations(self, v: Scope) -> None:
        v.y = np.cos(self.omega * v.t + v.u)


class BracketGain(Block):
    """The gain of Lie-bracket seekers: y = sqrt(alpha omega) u.

    With this gain, the averaged system is the same at every frequency.

    Parameters
    ----------
    alpha
        Sets the dither's amplitude in x, which is the square root of alpha / omega.
    omega : rad/s
        The dither's frequency: one number, or one for each channel.
    """

    alpha: Value
    omega: Value

    u = Input()
    y = Output()

    label = r"$\sqrt{@alpha\,@omega}$"

    def validate(self) -> None:
        check_positive(alpha=self.alpha, omega=self.omega)

    def equations(self, v: Scope) -> None:
        v.y = np.sqrt(self.alpha * self.omega) * v.u


class Fade(Block):
    """A dither's envelope: y = floor + (1 - floor) exp(-decay t), and inverse = 1 / y.

    t counts from the start of the run. The output `inverse` is for the demodulator. It magnifies
    the cost's rounding errors too, until they outweigh the dither's effect. The default `floor`
    prevents that. With a lower one, a run stops when y falls below 1e-7.

    Parameters
    ----------
    decay : 1/s
        The rate at which y fades.
    floor
        The value that y tends to, from 0 to 1.
    """

    decay: float
    floor: float = 1e-6

    y = Output()
    inverse = Output()
    # The exponent is integrated, as an absolute tolerance would lose a small y.
    exponent = State()

    label = r"$\dot{\alpha}=-@decay\,(\alpha-@floor)$"
    short_label = r"$\alpha(t)$"
    symbols = {"decay": r"\lambda", "floor": r"\beta", "y": r"\alpha", "inverse": r"1/\alpha"}

    def validate(self) -> None:
        check_scalar(decay=self.decay, floor=self.floor)
        check_positive(decay=self.decay)
        check("floor", self.floor, 0 <= self.floor <= 1, "from 0 to 1")

    def equations(self, v: Scope) -> None:
        v.y = self.floor + (1 - self.floor) * np.exp(-v.exponent)
        v.inverse = 1 / v.y
        v.der.exponent = self.decay
        v.require(v.y >= 1e-7, "the dither has faded into rounding errors. Raise its floor to 1e-6")


def _triangle(angle: Value) -> Value:
    return 2 * abs(angle / np.pi % 2 - 1) - 1


def _corner_time(omega: Value, phase: Value, k: Value) -> Value:
    """Return the time of corner `k` of all channels together, counted from t = 0."""
    return np.min((_next_corners(omega, phase, k) - phase / np.pi) / (omega / np.pi))


def _next_corners(omega: Value, phase: Value, passed: Value) -> Value:
    """Return each channel's next corner, once so many of all channels' have passed since t = 0.

    A channel's corner j is where omega t + phase = j pi. This jumps to a time at which fewer
    corners than there are channels are left to pass, and then passes them one by one.
    """
    rate = np.ravel(omega) / np.pi
    start = phase / np.pi + np.zeros(len(rate))
    total = passed + np.sum(np.ceil(start))
    time = (total + 0.5 - len(rate) - np.sum(start)) / np.sum(rate)
    corners = np.ceil(rate * time + start)
    for _ in range(len(rate) - 1):
        times = (corners - start) / rate
        earliest = np.where(times == np.min(times), 1.0, 0.0)
        corners = corners + earliest * (np.cumsum(earliest) == 1) * (np.sum(corners) < total)
    return np.reshape(corners, np.shape(omega))

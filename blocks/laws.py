"""Laws: from the estimates to the rate of x."""

from typing import Self

import numpy as np

from seekblocks.blocks.block import Block, Input, Output, State, resolve
from seekblocks.blocks.parameters import (
    Value,
    as_numbers,
    check,
    check_not_negative,
    check_positive,
    check_scalar,
    check_vector,
)
from seekblocks.blocks.scope import Scope
from seekblocks.solver.errors import DiagramError

_SYMBOLS = {"gradient": "g", "inverse_hessian": r"\Gamma"}


class GradientLaw(Block):
    """Gradient descent: y = -k gradient.

    Parameters
    ----------
    k
        The gain: one number, or one for each entry of x.
    """

    k: Value

    gradient = Input()
    y = Output()

    label = r"$-@k\,@gradient$"
    symbols = _SYMBOLS

    def validate(self) -> None:
        check_gain(self.k)

    def equations(self, v: Scope) -> None:
        v.y = -gain_for(self.k, v.gradient) * v.gradient


class NewtonLaw(Block):
    """Newton's flow: y = -k inverse_hessian gradient.

    Parameters
    ----------
    k : 1/s
        The rate of convergence: one number, or one for each entry of x.
    """

    k: Value

    gradient = Input()
    inverse_hessian = Input()
    y = Output()

    label = r"$-@k\,@inverse_hessian\,@gradient$"
    symbols = _SYMBOLS

    def validate(self) -> None:
        check_gain(self.k)

    def equations(self, v: Scope) -> None:
        v.y = -gain_for(self.k, v.gradient) * _newton_direction(v.inverse_hessian, v.gradient)


class FixedTimeGradientLaw(Block):
    """Fixed-time gradient descent: y = -k g (|g|^-alpha1 + |g|^-alpha2).

    alpha1 = (q1 - 2) / (q1 - 1), and alpha2 = (q2 - 2) / (q2 - 1).

    g is the input `gradient`. Where it is 0, y is 0.

    Parameters
    ----------
    k
        The gain: one number, or one for each entry of x.
    q1
        Above 2. The larger it is, the harder the law pulls near the optimum.
    q2
        Between 1 and 2. The smaller it is, the harder the law pulls far from the optimum.
    """

    k: Value
    q1: float = 3.0
    q2: float = 1.5

    gradient = Input()
    y = Output()

    label = r"$F_x(@gradient)$"
    short_label = "$F_x$"
    symbols = _SYMBOLS

    def validate(self) -> None:
        _check_admissible(self.k, self.q1, self.q2)

    def equations(self, v: Scope) -> None:
        scale = _fixed_time_gain(v.gradient, self.q1, self.q2)
        v.y = -gain_for(self.k, v.gradient) * v.gradient * scale


class FixedTimeLaw(Block):
    """Fixed-time Newton flow: y = -k inverse_hessian g (|g|^-alpha1 + |g|^-alpha2).

    alpha1 = (q1 - 2) / (q1 - 1), and alpha2 = (q2 - 2) / (q2 - 1).

    g is the input `gradient`. Where it is 0, y is 0. With exact estimates, and one gain for all
    entries, the flow settles within `settling_bound` from any start.

    Parameters
    ----------
    k
        The gain: one number, or one for each entry of x.
    q1
        Above 2. The larger it is, the harder the law pulls near the optimum.
    q2
        Between 1 and 2. The smaller it is, the harder the law pulls far from the optimum.
    """

    k: Value
    q1: float = 3.0
    q2: float = 1.5

    gradient = Input()
    inverse_hessian = Input()
    y = Output()

    label = r"$F_x(@inverse_hessian,@gradient)$"
    short_label = "$F_x$"
    symbols = _SYMBOLS

    @classmethod
    def from_settling_time(cls, T: float, q1: float = 3.0, q2: float = 1.5) -> Self:
        """Make the law whose `settling_bound` is `T`."""
        T = as_numbers("T", T)
        check_scalar(T=T)
        check_positive(T=T)
        return cls(cls(1.0, q1, q2).settling_bound / T, q1, q2)

    @property
    def settling_bound(self) -> float:
        """The bound on the settling time: ``(2^(alpha1/2) / alpha1 - 2^(alpha2/2) / alpha2) / k``.

        With a gain for each entry, k is the smallest of them, and the bound is only an estimate.
        """
        law = resolve(self)
        first, second = (2 ** (alpha / 2) / alpha for alpha in (exponent(law.q1), exponent(law.q2)))
        return float((first - second) / np.min(law.k))

    def validate(self) -> None:
        _check_admissible(self.k, self.q1, self.q2)

    def equations(self, v: Scope) -> None:
        direction = _newton_direction(v.inverse_hessian, v.gradient)
        scale = _fixed_time_gain(v.gradient, self.q1, self.q2)
        v.y = -gain_for(self.k, v.gradient) * direction * scale


class SignLaw(Block):
    """Descent at a set speed, entry by entry: y = -k sign(gradient).

    With a `width`, the sign is replaced by a saturation, so that y does not chatter:

    y = -k clip(gradient / width, -1, 1).

    Parameters
    ----------
    k
        The speed: one number, or one for each entry of x.
    width
        The gradient below which the speed falls in proportion.
    """

    k: Value
    width: float | None = None

    gradient = Input()
    y = Output()

    symbols = {**_SYMBOLS, "width": r"\delta"}

    @property
    def label(self) -> str:
        if self.width is None:
            return r"$-@k\,\mathrm{sgn}\,@gradient$"
        return r"$-@k\,\mathrm{sat}(@gradient/@width)$"

    def validate(self) -> None:
        check_gain(self.k)
        if self.width is not None:
            check_scalar(width=self.width)
            check_positive(width=self.width)

    def equations(self, v: Scope) -> None:
        sign = (
            np.sign(v.gradient) if self.width is None else np.clip(v.gradient / self.width, -1, 1)
        )
        v.y = -gain_for(self.k, v.gradient) * sign


class MomentumLaw(Block):
    """The heavy ball: y' = -damping y - k gradient.

    y is the velocity of x, and starts at 0.

    Parameters
    ----------
    k
        The gain: one number, or one for each entry of x.
    damping : 1/s
        The rate at which the velocity dies away.
    """

    k: Value
    damping: float

    gradient = Input()
    y = Output()
    velocity = State()

    label = r"$\dot{v}=-@damping\,v-@k\,@gradient$"
    short_label = r"$\dfrac{-@k}{s+@damping}$"
    symbols = {**_SYMBOLS, "damping": r"\beta", "y": "v"}

    def validate(self) -> None:
        check_gain(self.k)
        check_scalar(damping=self.damping)
        check_not_negative(damping=self.damping)

    def equations(self, v: Scope) -> None:
        v.y = v.velocity
        v.der.velocity = -self.damping * v.y - gain_for(self.k, v.gradient) * v.gradient


class RestartedMomentumLaw(MomentumLaw):
    """The heavy ball of `MomentumLaw`, brought to rest at every multiple of the time `restart`.

    y' = -damping y - k gradient.
    When t = j restart: y+ = 0.

    j is 1, 2, and so on.

    Parameters
    ----------
    restart : s
        The time between restarts.
    """

    restart: float

    discarded = State(discrete=True)

    jump_label = r"$t=j\,@restart:\ v^+=0$"
    symbols = {**MomentumLaw.symbols, "restart": "T"}

    def validate(self) -> None:
        super().validate()
        check_scalar(restart=self.restart)
        check_positive(restart=self.restart)

    def instant(self, k: Value) -> Value:
        return (k + 1) * self.restart

    def equations(self, v: Scope) -> None:
        v.y = v.velocity - v.discarded
        v.der.velocity = -self.damping * v.y - gain_for(self.k, v.gradient) * v.gradient

    def update(self, v: Scope) -> None:
        v.next.discarded = v.velocity


def exponent(q: Value) -> Value:
    """Return the exponent alpha that belongs to `q`."""
    return (q - 2) / (q - 1)


def check_gain(k: Value) -> None:
    """Demand a law's gain: positive, and a number or a vector."""
    check_positive(k=k)
    check_vector(k=k)


def gain_for(k: Value, gradient: Value) -> Value:
    """Return `k`, unless it would broadcast the gradient to another shape."""
    if np.ndim(k) and np.shape(k) != np.shape(gradient):
        raise DiagramError(
            f"k has shape {np.shape(k)}, but the gradient has shape {np.shape(gradient)}. "
            "Give one gain, or one for each entry of x."
        )
    return k


def _check_admissible(k: Value, q1: float, q2: float) -> None:
    check_gain(k)
    check_scalar(q1=q1, q2=q2)
    check("q1", q1, 2 < q1 < np.inf, "above 2 and finite")
    check("q2", q2, 1 < q2 < 2, "between 1 and 2")


def _fixed_time_gain(gradient: Value, q1: Value, q2: Value) -> Value:
    size = np.linalg.norm(gradient)
    return np.where(size == 0, 0.0, size ** -exponent(q1) + size ** -exponent(q2))


def _newton_direction(inverse_hessian: Value, gradient: Value) -> Value:
    expected = np.shape(gradient) * 2
    if np.shape(inverse_hessian) not in (expected, ()):
        raise DiagramError(
            f"inverse_hessian expects shape {expected}, but gets {np.shape(inverse_hessian)}. "
            "Connect a RiccatiFilter, or use a gradient law."
        )
    return np.dot(inverse_hessian, gradient)

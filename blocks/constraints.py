"""Blocks that keep a seeker inside measured constraints."""

from dataclasses import KW_ONLY

import numpy as np

from seekblocks.blocks.block import Block, Input, Output, State
from seekblocks.blocks.limits import Limits
from seekblocks.blocks.parameters import Value, check_not_negative, check_positive, check_scalar
from seekblocks.blocks.pivoting import multipliers
from seekblocks.blocks.scope import Scope
from seekblocks.solver.errors import DiagramError

# A barrier's slope counts as at least its violation over this many dither amplitudes. That limits
# the speed while the slope's estimate is still zero, and does not depend on the barrier's unit.
_FARTHEST = 100.0

# Barriers count as slightly less parallel than they are, so that the program has one solution.
_MOST_PARALLEL = 1 - 1e-6

_MOST_BARRIERS = 30


class SafetyFilter(Block):
    """Changes the rate u as little as possible, so that a barrier stays above its margin.

    y = u + max(w, 0) slope / |slope|^2,
    w = -slope^T u - rate (level - margin).

    The inputs `level` and `slope` are estimates of the barrier and of its gradient. With y as the
    rate of x, the level falls no faster than `rate` times its distance from the margin. Below the
    margin, a slope near 0 is taken as a little larger, so that y stays finite.

    With a vector of barriers, `slope` has a row for each, and y solves a small quadratic program.
    A run stops at once if a level is negative at its start.

    Parameters
    ----------
    rate : 1/s
        How fast a level may fall towards its margin. Give one number, or one for each barrier.
    a
        The dither's amplitudes.
    margin
        The level to stay above. By default it is how far the dither moves the barrier, which is
        ``abs(slope) @ a``, and `allowance` more.
    allowance
        The fraction that is added to the default margin, for the barrier's curvature.
    """

    rate: Value
    a: Value
    margin: Value | None = None
    _: KW_ONLY
    allowance: float = 0.15

    u = Input()
    level = Input()
    slope = Input()
    y = Output()
    first_level = State()

    label = "Safety\nfilter"
    symbols = {"rate": "c", "level": r"\eta", "slope": "b"}

    def validate(self) -> None:
        check_positive(rate=self.rate, a=self.a)
        check_scalar(allowance=self.allowance)
        check_not_negative(allowance=self.allowance)
        if self.margin is not None:
            check_not_negative(margin=self.margin)

    def initialize(self, v: Scope) -> None:
        v.first_level = v.level

    def equations(self, v: Scope) -> None:
        self._check_shapes(np.shape(v.u), np.shape(v.level), np.shape(v.slope))
        slopes = np.reshape(v.slope, (np.size(v.level), np.size(v.u)))
        a = self.a * np.ones(np.size(v.u))
        ripple = (1 + self.allowance) * (abs(slopes) @ a)
        room = np.ravel(v.level) - (ripple if self.margin is None else self.margin)
        least = np.minimum(room, 0) ** 2 / (_FARTHEST**2 * np.sum(a**2))
        sizes = np.sqrt(np.maximum(np.sum(slopes**2, axis=1), least + 1e-200))
        normals = slopes / sizes[:, None]
        excess = -(normals @ np.ravel(v.u)) - self.rate * room / sizes
        v.y = v.u + np.reshape(_corrections(v, normals, excess) @ normals, np.shape(v.u))
        v.der.first_level = 0.0
        v.require(
            v.first_level >= 0,
            "the start is unsafe, as the barrier is negative there. Start where it is positive",
        )

    def _check_shapes(self, *shapes: tuple[int, ...]) -> None:
        u, level, slope = shapes
        if max(len(u), len(level)) > 1 or slope != level + u:
            raise DiagramError(
                f"u has shape {u}, level {level} and slope {slope}. The barrier must be a number "
                "or a vector, and slope must have a gradient in the shape of u for each entry."
            )
        for name, fitting in (("rate", level), ("margin", level), ("a", u)):
            if np.shape(getattr(self, name)) not in ((), fitting):
                each = "input" if name == "a" else "barrier"
                raise DiagramError(f"{name} must be one number, or one for each {each}.")


class Projection(Block):
    """Passes the rate u on, unless it would push x beyond a limit.

    y = min(w, 0) if x >= upper - margin, else w,
    w = max(u, 0) if x <= lower + margin, else u.

    This is the rate of an `Integrator` that has these limits.

    Parameters
    ----------
    lower, upper
        The limits on x.
    margin
        How far x stays inside them.
    """

    lower: Value
    upper: Value
    margin: Value = 0.0

    u = Input()
    x = Input()
    y = Output()

    label = "Proj"

    def validate(self) -> None:
        Limits(self.lower, self.upper).validate(margin=self.margin)

    def equations(self, v: Scope) -> None:
        v.y = Limits(self.lower, self.upper).narrowed(self.margin).project(v.u, v.x)


class Multiplier(Block):
    """The Lagrange multiplier that keeps u from turning negative: y' = -gain y u.

    It grows while the constraint is violated, and dies away while it is not. A vector of
    constraints has a multiplier for each.

    Parameters
    ----------
    gain
        How fast it adapts.
    initial
        Its first value, which must be positive.
    """

    gain: Value
    initial: Value = 1.0

    u = Input()
    y = Output()
    # The logarithm is integrated, so that y stays positive whatever the step.
    logarithm = State()

    label = r"$\dot{\lambda}=-@gain\,\lambda h$"
    symbols = {"gain": r"\gamma", "u": "h", "y": r"\lambda"}

    def validate(self) -> None:
        check_positive(gain=self.gain, initial=self.initial)

    def initialize(self, v: Scope) -> None:
        v.logarithm = np.log(self.initial)

    def equations(self, v: Scope) -> None:
        v.y = np.exp(v.logarithm)
        if not {np.shape(self.gain), np.shape(self.initial)} <= {(), np.shape(v.u)}:
            raise DiagramError("gain and initial must be one number, or one for each constraint.")
        v.der.logarithm = -self.gain * v.u


def _corrections(v: Scope, normals: Value, excess: Value) -> Value:
    """Return the step along each normal, for the least y - u with normals (y - u) >= excess."""
    if len(excess) == 1:
        return np.maximum(excess, 0)
    if len(excess) > _MOST_BARRIERS:
        raise DiagramError(
            f"it has {len(excess)} barriers, and the limit is {_MOST_BARRIERS}. Join some into one "
            "by a smooth minimum, or give plain limits as bounds."
        )
    gram = np.where(np.eye(len(excess)), 1.0, _MOST_PARALLEL * (normals @ normals.T))
    found = multipliers(gram, excess)
    is_missed = np.max(excess - gram @ found) > 1e-6 * np.max(found)
    v.require(np.logical_not(is_missed), "its quadratic program was not solved. Use fewer barriers")
    return found

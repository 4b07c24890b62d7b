"""A function's value, gradient and Hessian round a point, from one cycle of a dither."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from seekblocks import blocks as b
from seekblocks.blocks.block import Block, Input, Output, State
from seekblocks.blocks.parameters import Value
from seekblocks.blocks.scope import Scope
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.run.live.controller import Controller
from seekblocks.diagrams.schemes.spectra import frequencies
from seekblocks.solver.graph.tables import Floats


@dataclasses.dataclass(frozen=True)
class Quadratic:
    """A function near `x`, as a dither of some `size` found it.

    Attributes
    ----------
    scatter
        How far the values lie from the quadratic. Nearby constraints add theirs.
    constraints
        The same for each constraint, from the same cycle.
    """

    x: Floats
    size: float
    value: float
    gradient: Floats
    hessian: Floats
    scatter: float = 0.0
    constraints: tuple["Quadratic", ...] = ()

    @property
    def curvature(self) -> float:
        """The size of the Hessian. Nearby constraints add theirs."""
        parts = [(1.0, self), *self.nearby()]
        return float(sum(weight * np.max(abs(part.hessian)) for weight, part in parts))

    def slope(self, radius: float) -> float:
        """Return about the steepest slope within `radius`. It is never 0."""
        return float(np.linalg.norm(self.gradient) + radius * np.max(abs(self.hessian))) or 1e-100

    def nearby(self) -> list[tuple[float, "Quadratic"]]:
        """Return the constraints that the dither comes near, each after its likely multiplier."""
        slopes = ((each.slope(self.size), each) for each in self.constraints)
        pull = float(np.linalg.norm(self.gradient))
        return [(pull / slope, c) for slope, c in slopes if c.value < 2 * self.size * slope]

    def blended(self, other: "Quadratic", weight: float) -> "Quadratic":
        """Return the mean with `other`, which is round the same point and has that `weight`."""
        mixed = {
            name: (own := getattr(self, name)) + weight * (getattr(other, name) - own)
            for name in ("value", "gradient", "hessian", "scatter")
        }
        pairs = zip(self.constraints, other.constraints, strict=True)
        constraints = tuple(own.blended(new, weight) for own, new in pairs)
        return dataclasses.replace(self, **mixed, constraints=constraints)

    def change(self, step: Floats) -> Any:
        """Return by how much the function rises over a step, or over each row of them."""
        return np.sum(step * (self.gradient + step @ self.hessian / 2), axis=-1)

    def at(self, x: Floats) -> "Quadratic":
        """Return the same quadratic, written round another point."""
        step = x - self.x
        value, gradient = self.value + self.change(step), self.gradient + self.hessian @ step
        constraints = tuple(each.at(x) for each in self.constraints)
        return dataclasses.replace(
            self, x=x, value=value, gradient=gradient, constraints=constraints
        )


class CycleEstimator:
    """Dithers a function within a box, by a `Controller`.

    The function gives the cost, and then each constraint.

    Attributes
    ----------
    cycle
        How many samples a cycle has.
    """

    def __init__(self, function: Callable[[Floats], Floats], lower: Floats, upper: Floats) -> None:
        self.function, self.lower, self.upper = function, lower, upper
        theta = frequencies(len(lower), hessian=True)
        self.cycle = 4 * int(theta[-1]) + 1
        self._controller = Controller(_estimator(theta, self.cycle), 1.0, y0=0.0)
        self._dither = np.empty((self.cycle, len(lower)))
        for offset in self._dither:
            offset[:] = self._controller.ask()
            self._controller.tell(0.0)

    def __call__(self, x: Floats, size: float) -> Quadratic | None:
        """Dither round `x`, or as near it as the box allows. Return None if a reading fails."""
        centre = np.clip(x, self.lower + size, self.upper - size)
        readings = []
        for offset in self._dither:
            readings.append(self.function(centre + size * offset))
            if not np.isfinite(readings[-1]).all():
                return None
        cost, *constraints = (self._fit(centre, size, values) for values in np.transpose(readings))
        found = dataclasses.replace(cost, constraints=tuple(constraints))
        scatter = cost.scatter + sum(weight * each.scatter for weight, each in found.nearby())
        return dataclasses.replace(found, scatter=scatter).at(x)

    def _fit(self, centre: Floats, size: float, values: Floats) -> Quadratic:
        """Demodulate one cycle's values."""
        controller = self._controller
        # Taking the first value off keeps a large offset from costing digits.
        for value in values - values[0]:
            controller.tell(value)
        gradient, hessian = controller["gradient"] / size, controller["hessian"] / size**2
        found = Quadratic(centre, size, 0.0, gradient, hessian)
        levels = values - found.change(size * self._dither)
        return dataclasses.replace(
            found, value=float(np.mean(levels)), scatter=float(np.std(levels))
        )


class _CycleMean(Block):
    """After each `cycle` samples, one time unit apart, y is the mean of their u."""

    cycle: int

    u = Input()
    y = Output()
    total = State(discrete=True)

    def instant(self, k: Value) -> Value:
        return k

    def equations(self, v: Scope) -> None:
        v.y = v.total / self.cycle

    def update(self, v: Scope) -> None:
        v.next.total = v.u + np.where(v.ticks % self.cycle == 1, 0.0, v.total)


def _estimator(theta: Floats, cycle: int) -> Diagram:
    """Wire the estimators for a dither of unit amplitude round 0."""
    d = Diagram("estimator")
    d.add("oscillator", b.Oscillator(theta, cycle))
    d.add("plant", b.StaticMap(np.sum))
    d.connect("oscillator", "plant")
    for name, kind in (("gradient", b.GradientDemodulator), ("hessian", b.HessianDemodulator)):
        d.add(f"{name}_weight", kind(1.0))
        d.add(f"{name}_sample", b.Product())
        d.add(name, _CycleMean(cycle))
        d.chain("oscillator", f"{name}_weight", f"{name}_sample.u2", name)
        d.connect("plant", f"{name}_sample.u1")
    return d

"""What `tune` is asked for."""

import dataclasses
from typing import Any

import numpy as np

from seekblocks.blocks.parameters import (
    as_numbers,
    check,
    check_finite,
    check_positive,
    check_scalar,
)
from seekblocks.diagrams.schemes.wiring import Bounds, Plant
from seekblocks.solver.errors import ParameterError
from seekblocks.solver.graph.tables import Floats


@dataclasses.dataclass(frozen=True)
class Demands:
    """The arguments of `tune`. The region's sides are vectors, and a missing limit is infinite."""

    plant: Plant
    deadline: float
    accuracy: float
    lower: Floats
    upper: Floats
    shape: tuple[int, ...]
    amplitude: float
    frequency: float
    maximize: bool
    cost: str | None
    bounds: Bounds

    @property
    def centre(self) -> Floats:
        """The middle of the region, in the shape of the plant's input."""
        return np.reshape((self.lower + self.upper) / 2, self.shape)

    @property
    def half_widths(self) -> Floats:
        """Half the region's size along each input. One that has none takes the largest."""
        half = (self.upper - self.lower) / 2
        return np.where(half > 0, half, half.max())

    @property
    def largest_dither(self) -> Floats:
        """The largest amplitude of each input that a search may choose."""
        return np.minimum(self.half_widths / (4 if np.isinf(self.amplitude) else 2), self.amplitude)

    @property
    def sign(self) -> float:
        """The factor that makes the cost one to minimise."""
        return -1.0 if self.maximize else 1.0


def positive(name: str, value: float) -> float:
    """Return `value`, which must be one positive number."""
    number = as_numbers(name, value)
    check_scalar(**{name: number})
    check_positive(**{name: number})
    return float(number)


def sides(region: Any) -> tuple[Floats, Floats]:
    """Return the lower and the upper side of a region, in one shape."""
    try:
        first, second = region
        lower, upper = np.broadcast_arrays(
            as_numbers("region", first), as_numbers("region", second)
        )
    except (TypeError, ValueError):
        raise ParameterError(
            f"region must be (lower, upper), of one shape, not {region!r}."
        ) from None
    check_finite(region=np.array([lower, upper]))
    roomy = lower.ndim <= 1 and np.all(lower <= upper) and np.any(lower < upper)
    check("region", region, roomy, "two numbers or vectors, with lower below upper")
    return lower, upper

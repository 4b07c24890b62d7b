"""How a diagram is run live."""

import dataclasses
import numbers
from typing import Any, Self

from seekblocks.blocks.parameters import as_numbers, check, check_positive, check_scalar
from seekblocks.diagrams.run.live.memory import MOST_REMEMBERED


@dataclasses.dataclass(frozen=True)
class ControllerOptions:
    """The options of `Controller` that shape its step."""

    dt: float
    delay: int
    patience: int
    seed: int

    @classmethod
    def checked(cls, dt: object, delay: object, patience: object, seed: object) -> Self:
        """Return the options, if they can work."""
        return cls(
            as_duration(dt),
            _count("delay, in samples,", delay, MOST_REMEMBERED),
            _count("patience", patience, 10**9),
            _count("seed", seed, 2**53 - 1),
        )


def as_duration(dt: object) -> float:
    """Return `dt` if it is one positive number."""
    duration = as_numbers("dt", dt)
    check_scalar(dt=duration)
    check_positive(dt=duration)
    return float(duration)


def _count(name: str, value: Any, most: int) -> int:
    whole = isinstance(value, numbers.Real) and not value < 0 and value <= most and value % 1 == 0
    check(name, value, whole, f"a whole number from 0 to {most}")
    return int(value)

"""A flaw that `check` finds, and how its numbers are written."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from seekblocks.blocks.parameters import Value


@dataclasses.dataclass(frozen=True)
class Finding:
    """A flaw in a design, as `check` returns it.

    Attributes
    ----------
    code
        Its kind, such as ``"resonance"``.
    message
        What is wrong, with the numbers, and what to do.
    blocks
        The blocks concerned.
    fix
        Values for `Diagram.with_parameters` that cure it. It is empty if none were found.

    Examples
    --------
    >>> d = sb.schemes.classic_seeker("u**2", 1, a=0.1, omega=50, k=0.5, high_pass=5)
    >>> (finding,) = sb.check(d.with_parameters({"M.a": 0.2}))
    >>> finding.code, finding.blocks, finding.fix
    ('amplitude-mismatch', ('M',), {'M.a': 0.1})
    """

    code: str
    message: str
    blocks: tuple[str, ...] = ()
    fix: Mapping[str, Value] = dataclasses.field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"


def round_up(value: float) -> float:
    """Return the first of ..., 0.5, 1, 2, 5, 10, ... that is at least `value`."""
    decade = 10.0 ** np.floor(np.log10(value))
    return float(next(step * decade for step in (1, 2, 5, 10) if step * decade >= value))


def listed(values: Value, digits: int = 4) -> str:
    """Write a number, or several in brackets."""
    if np.ndim(values) == 0:
        return f"{values:.{digits}g}"
    return f"[{', '.join(listed(value, digits) for value in values)}]"

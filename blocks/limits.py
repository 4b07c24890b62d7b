"""Lower and upper limits on a signal or a state."""

from typing import NamedTuple

import numpy as np

from seekblocks.blocks.parameters import Value, check, check_not_negative, show
from seekblocks.solver.errors import ParameterError


class Limits(NamedTuple):
    """A pair of limits. None means that there is no limit on that side."""

    lower: Value | None
    upper: Value | None

    def narrowed(self, margin: Value) -> "Limits":
        """Return the limits that lie `margin` inside these."""
        lower = None if self.lower is None else self.lower + margin
        return Limits(lower, None if self.upper is None else self.upper - margin)

    def clip(self, x: Value) -> Value:
        """Return the nearest value to `x` within the limits."""
        x = x if self.lower is None else np.maximum(x, self.lower)
        return x if self.upper is None else np.minimum(x, self.upper)

    def project(self, rate: Value, x: Value) -> Value:
        """Return the `rate` of `x`, or 0 where it would push `x` beyond a limit."""
        if self.lower is not None:
            rate = np.where(x <= self.lower, np.maximum(rate, 0), rate)
        if self.upper is not None:
            rate = np.where(x >= self.upper, np.minimum(rate, 0), rate)
        return rate

    def validate(self, *, margin: Value = 0.0, initial: Value | None = None) -> None:
        """Demand limits that are in order, leave room for `margin`, and contain `initial`."""
        lower = -np.inf if self.lower is None else self.lower
        upper = np.inf if self.upper is None else self.upper
        if not np.all(lower <= upper):
            raise ParameterError(f"lower, {show(lower)}, must not exceed upper, {show(upper)}.")
        check("lower", lower, lower < np.inf, "finite, or minus infinity")
        check("upper", upper, upper > -np.inf, "finite, or plus infinity")
        check_not_negative(margin=margin)
        check("margin", margin, 2 * margin <= upper - lower, "at most half the range")
        if initial is not None:
            inside = (lower <= initial) & (initial <= upper)
            check("initial", initial, inside, "between lower and upper")

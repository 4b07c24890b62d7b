"""Ticks in minutes, hours or days, on an axis whose data stay in seconds."""

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator

from seekblocks.solver.errors import ParameterError

_SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_LONG = {"d": 4 * 86400.0, "h": 3 * 3600.0}
"""The span from which each unit is chosen."""


def unit_for(span: float, given: object, automatic: bool) -> str | None:
    """Return the unit that the user gave, or one for a long span, or None for plain numbers."""
    if given is None:
        return next((unit for unit, least in _LONG.items() if automatic and span >= least), None)
    if not isinstance(given, str) or given not in _SECONDS:
        raise ParameterError(f"time_unit must be one of {', '.join(_SECONDS)}, not {given!r}.")
    return given


def set_unit(axis: Axis, unit: str | None, title: str) -> str:
    """Give an axis ticks in `unit`, and return its title with that unit."""
    if unit is None:
        return title
    if unit != "s":
        axis.set_major_locator(_UnitLocator(_SECONDS[unit], unit != "d"))
        axis.set_major_formatter(FuncFormatter(lambda t, _: f"${t / _SECONDS[unit]:.10g}$"))
    return f"{title} ({unit})"


class _UnitLocator(Locator):
    def __init__(self, seconds: float, dozens: bool) -> None:
        steps = [1, 1.2, 2, 3, 6, 10] if dozens else [1, 2, 5, 10]
        self._seconds, self._round = seconds, MaxNLocator(6, steps=steps, integer=True)

    def __call__(self) -> list[float]:
        assert self.axis is not None
        return self.tick_values(*self.axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> list[float]:
        ticks = self._round.tick_values(vmin / self._seconds, vmax / self._seconds)
        return list(self._seconds * np.asarray(ticks))

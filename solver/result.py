"""Recorded signals."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from seekblocks.solver.errors import ParameterError, SimulationError
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.system import find_signal


@dataclasses.dataclass
class Outcome:
    """How one run has gone.

    Attributes
    ----------
    method, reason
        The method that ended it, and a sentence on why that was chosen, or nothing.
    filled
        At how many of the times it has recorded.
    events
        The times at which each state event fired.
    ending
        If an event ended it: the time, and the recorded signals then.
    """

    method: str
    filled: int = 0
    error: SimulationError | None = None
    events: Mapping[str, Floats] = dataclasses.field(default_factory=dict)
    ending: tuple[float, Mapping[str, Floats]] | None = None
    reason: str = ""


class Recording:
    """Signals by name, at common times.

    Attributes
    ----------
    t
        The times.
    signals
        The names of what was recorded. A port's other names look it up too.
    """

    # The axis of each array along which time runs.
    _time_axis = 0

    def __init__(
        self,
        t: Floats,
        arrays: Mapping[str, Floats],
        aliases: Mapping[str, str],
        signals: tuple[str, ...],
    ) -> None:
        self.t, self.signals = t, signals
        self._arrays, self._aliases = arrays, aliases

    def __getitem__(self, signal: str) -> Floats:
        return self._arrays[find_signal(signal, self._arrays, self._aliases)]

    def __contains__(self, signal: object) -> bool:
        return isinstance(signal, str) and (
            signal in self._arrays or self._aliases.get(signal) in self._arrays
        )

    def __iter__(self) -> Iterator[Any]:
        return iter(self.signals)

    def distance(self, signal: str, target: Any) -> Floats:
        """Return the Euclidean distance from `signal` to the value `target` at each time."""
        values = self[signal]
        own = tuple(range(self._time_axis + 1, values.ndim))
        try:
            gap = values - np.broadcast_to(np.asarray(target, dtype=float), values.shape)
        except (TypeError, ValueError):
            shape = values.shape[self._time_axis + 1 :]
            raise ParameterError(f"target must be numbers of {signal}'s shape, {shape}.") from None
        return np.asarray(np.sqrt(np.sum(gap**2, axis=own)))

    def settling_time(self, signal: str, target: Any, tolerance: float) -> Any:
        """Return the recorded time from which `signal` stays within `tolerance` of `target`.

        It is infinite if the signal ends outside. A sweep gives one such time for each run.

        Examples
        --------
        >>> d = sb.Diagram()
        >>> _ = d.add("one", b.Constant(1.0)), d.add("lag", b.LowPass(1.0, initial=0.0))
        >>> d.connect("one", "lag")
        >>> print(sb.simulate(d, 10).settling_time("lag", target=1, tolerance=0.05))
        3.0
        """
        size = np.asarray(tolerance)
        if size.ndim or size.dtype.kind not in "iuf" or not size >= 0:
            raise ParameterError(f"tolerance must be one number, zero or more, not {tolerance!r}.")
        outside = ~(self.distance(signal, target) <= tolerance)
        entry = np.max(outside * np.arange(1, len(self.t) + 1), axis=-1, initial=0)
        return np.append(self.t, np.inf)[entry]

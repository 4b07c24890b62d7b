"""A plant on a test bench: its input is set, and its cost is averaged until that is steady."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from seekblocks.blocks.block import Block, Input, Output, State
from seekblocks.blocks.parameters import Value
from seekblocks.blocks.scope import Scope
from seekblocks.blocks.sources import Constant
from seekblocks.diagrams.analysis.grids import Complexes
from seekblocks.diagrams.design.time_scales import TimeScales, time_scales
from seekblocks.diagrams.model.assembler import Assembly, Snapshot
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.model.netlist import flatten
from seekblocks.diagrams.run.studies.sweeps import sweep
from seekblocks.diagrams.schemes import wiring
from seekblocks.diagrams.schemes.wiring import Plant
from seekblocks.solver.errors import DiagramError
from seekblocks.solver.graph.tables import Floats

# A test is cut into windows of equal length. Those from `_JUDGED` on must agree, and the result is
# the mean of those from `_USED` on. Until they agree, the test is repeated with longer windows.
WINDOWS, _JUDGED, _USED = 12, 4, 6
_GROWTH, _MOST_ATTEMPTS = 3, 9

# When a test may not last longer, this many times the tolerance passes without a warning.
_TOLERATED = 5

# The solver's tolerance, and the share of the cost's level below which differences are its errors.
_RTOL, _RESOLUTION = 1e-8, 1e-8


class Analyzer(Block):
    """A frequency response analyser. It sends y = level + amplitude sin(omega t), and reads u.

    Its state is the integrals of u sin(omega t) and of u cos(omega t).
    """

    level: Value
    amplitude: Value
    omega: float

    u = Input()
    y = Output()
    integrals = State()

    def initialize(self, v: Scope) -> None:
        v.integrals = np.zeros(2)

    def equations(self, v: Scope) -> None:
        sine, cosine = np.sin(self.omega * v.t), np.cos(self.omega * v.t)
        v.y = self.level + self.amplitude * sine
        v.der.integrals = np.sum(v.u) * np.stack([sine, cosine])


class Estimates(NamedTuple):
    """For each test: its result, the uncertainty of that, and the rest of `Response`'s fields."""

    values: Complexes
    uncertainty: Floats
    settled: NDArray[np.bool_]
    duration: Floats


class Bench:
    """Tests the part of the diagram `held` from its `Constant` called `source` to the port `cost`.

    Attributes
    ----------
    first
        The value of `source`.
    scales
        The plant's time scales.
    unit
        The shortest useful window. A noisy function is called many times within it.
    wave
        The period of the plant's own slowest wave, or 0 if a test cannot last for enough of them.
    """

    def __init__(self, held: Diagram, source: str, cost: str) -> None:
        self.held, self.source, self.cost = held, source, cost
        system = Assembly(Snapshot(flatten(held))).system
        if (measured := system.signal(cost)).size != 1:
            raise DiagramError(f"The plant must give one number, not the shape {measured.shape}.")
        self.scales: TimeScales = time_scales(held, cost)
        wave = float(self.scales.periods.max(initial=0))
        self.wave = wave if WINDOWS * wave <= self.scales.longest_run() else 0.0
        self.unit = self.scales.memory or (np.inf if self.scales.drifts else 1.0)
        self.first = np.asarray(flatten(held).value(f"{source}.value"))
        self._analyzed = held.replace(source, Analyzer(self.first, 0 * self.first, 1.0))
        self._analyzed.connect(cost, source)

    @classmethod
    def of_plant(cls, plant: Plant, example: Floats, cost: str | None) -> Self:
        """Set a plant up for tests with inputs like `example`."""
        held = Diagram()
        held.add("input", Constant(example))
        return cls(held, "input", wiring.add_plant(held, plant, "input", cost))

    def mean_costs(self, points: Floats, length: float, windows: int, seed: int = 0) -> Floats:
        """Hold the input at each point, and return the mean cost by point and window."""
        zeros = np.zeros(len(points))
        return self._window_means(points, 0 * points, zeros, zeros + length, windows, seed).imag

    def gains(
        self,
        levels: Floats,
        pushes: Floats,
        omega: Floats,
        lengths: Floats,
        windows: int,
        seed: int = 0,
    ) -> tuple[Complexes, Floats]:
        """Send level + push sin(omega t). Return gains by test and window, and their resolution."""
        sizes = abs(pushes).reshape(len(omega), -1).max(axis=1)
        signed = np.stack([pushes, -pushes], axis=1).reshape(-1, *pushes.shape[1:])
        levels, omega, lengths = (np.repeat(v, 2, axis=0) for v in (levels, omega, lengths))
        means = self._window_means(levels, signed, omega, lengths, windows, seed)
        up, down = means[::2], means[1::2]
        return (up - down) / sizes[:, None], _RESOLUTION * abs(up).max(axis=1) / sizes

    def sine_tests(
        self, levels: Floats, pushes: Floats, omega: Floats, tolerance: float, seed: int
    ) -> Estimates:
        """Return the gain of each test, whose input is level + push sin(omega t)."""

        def windows(tests: NDArray[np.intp], lengths: Floats) -> tuple[Complexes, Floats]:
            return self.gains(levels[tests], pushes[tests], omega[tests], lengths, WINDOWS, seed)

        def scale(gains: Complexes) -> Floats:
            return np.asarray(np.maximum(abs(gains), 1e-3 * np.nanmax(abs(gains), initial=0)))

        return self._settle(windows, 2 * np.pi / omega, scale, tolerance)

    def steady_tests(self, points: Floats, tolerance: float, seed: int) -> Estimates:
        """Return the settled, mean cost at each point."""

        def windows(tests: NDArray[np.intp], lengths: Floats) -> tuple[Floats, Floats]:
            means = self.mean_costs(points[tests], lengths.max(), WINDOWS, seed)
            return means, _RESOLUTION * abs(means).max(axis=1)

        def scale(results: Complexes) -> float:
            costs = results.real[np.isfinite(results)]
            return float((np.ptp(costs) if len(costs) else 0) or abs(costs).max(initial=0))

        cycle = self.wave or self.scales.memory or 1.0
        return self._settle(windows, np.full(len(points), cycle), scale, tolerance)

    def _settle(
        self,
        windows: Callable[[NDArray[np.intp], Floats], tuple[Complexes | Floats, Floats]],
        cycles: Floats,
        scale: Callable[[Complexes], Floats | float],
        tolerance: float,
    ) -> Estimates:
        """Lengthen the windows, each a whole number of `cycles`, until their results agree."""
        count = len(cycles)
        values, (errors, floors) = np.zeros(count, dtype=complex), np.zeros((2, count))
        lengths = cycles * np.maximum(np.ceil(2 * self.scales.memory / cycles - 1e-9), 1)
        longest = np.array([self.scales.longest_run(cycle) for cycle in cycles]) / WINDOWS
        waiting = np.arange(count)
        whole_wave = np.floor(np.minimum(self.wave / cycles + 0.5, longest / cycles)) * cycles
        for attempt in range(_MOST_ATTEMPTS):
            if attempt:
                lengths[waiting] = np.maximum(_GROWTH * lengths, whole_wave)[waiting]
            # The runs of a sweep end together, so only tests of about one length share one.
            groups = np.floor(np.log(lengths[waiting] / lengths.min()) / np.log(8))
            for tests in (waiting[groups == group] for group in np.unique(groups)):
                means, floors[tests] = windows(tests, lengths[tests])
                values[tests], errors[tests] = settled_mean(means, floors[tests])
            unsure = errors > np.maximum(tolerance * scale(values), floors)
            waiting = np.flatnonzero(unsure & (_GROWTH * lengths <= longest))
            if not len(waiting):
                break
        settled = errors <= np.maximum(_TOLERATED * tolerance * scale(values), floors)
        return Estimates(values, errors, settled, WINDOWS * lengths)

    def _window_means(
        self,
        levels: Floats,
        pushes: Floats,
        omega: Floats,
        lengths: Floats,
        windows: int,
        seed: int,
    ) -> Complexes:
        """Return the mean of cost (sin + i cos)(omega t), by run and window."""
        ends = np.outer(lengths, np.arange(windows + 1))
        times, places = np.unique(ends, return_inverse=True)
        cycle = 2 * np.pi / omega.max() if omega.any() else min(lengths.min(), self.unit)
        values = {"level": levels, "amplitude": pushes, "omega": omega}
        runs = sweep(
            self._analyzed,
            times[-1],
            {f"{self.source}.{name}": column for name, column in values.items()},
            seed=seed,
            t_eval=times,
            record=[f"{self.source}.integrals"],
            **self.scales.options(cycle, _RTOL),
        )
        integrals = runs[f"{self.source}.integrals"] @ np.array([1, 1j])
        at_ends = np.take_along_axis(integrals, places.reshape(ends.shape), axis=1)
        for error in runs.errors[:1] if np.isnan(at_ends[:, -1]).all() else ():
            raise error or DiagramError("The plant's cost is not a number.")
        return np.asarray(np.diff(at_ends, axis=1) / lengths[:, None], dtype=complex)


def settled_mean(windows: Any, floors: Floats | float) -> tuple[Any, Floats]:
    """Return the mean of each row's last windows, and its uncertainty.

    That is the standard error, plus how far a steady trend of more than `floors` has yet to go.
    """
    means = windows[:, _JUDGED:]
    scatter = np.std(means, axis=1, ddof=1) / np.sqrt(WINDOWS - _USED)
    steps = np.diff(means, axis=1)
    way, moved = abs(steps).sum(axis=1), abs(steps.sum(axis=1))
    with np.errstate(all="ignore"):
        ratio = abs(steps[:, -3:].sum(axis=1) / steps[:, :3].sum(axis=1))
        to_go = np.where(ratio < 1, moved * ratio / (1 - ratio), np.inf)
    trend = np.where((moved > 0.95 * way) & (moved > floors), to_go, 0)
    return windows[:, _USED:].mean(axis=1), scatter + trend

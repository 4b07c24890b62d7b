"""The experiment of `check`: run a seeker, and compare x with the optimum."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from seekblocks.diagrams.design.optimum import CostSurvey, Optimum
from seekblocks.diagrams.design.seeker_parts import Fix, SeekerParts
from seekblocks.diagrams.design.time_scales import time_scales
from seekblocks.diagrams.run.studies.sweeps import sweep
from seekblocks.solver.errors import Error, SimulationError
from seekblocks.solver.graph.calls import depends_on
from seekblocks.solver.graph.tables import Floats

# The first trial lasts for so many cycles of the dither, time constants and waves of the plant.
_CYCLES, _TIME_CONSTANTS, _WAVES = 60, 15, 1.5

# Each further trial is so many times longer.
GROWTH = 4

# A loop with no delay and no sampler can skip periods, or at least takes cheap steps.
_SMOOTH_BONUS = 20

# How far x may end from the optimum, as a share of the dither, or of the distance that it would
# have if it stayed at its start. A seeker always lags behind an optimum that drifts.
_OF_DITHER, _OF_DISTANCE, _OF_DRIFT = 0.75, 0.2, 0.45

# In a game, a ripple of x that is this share of the dither's amplitude shifts the equilibrium.
_OF_DITHER_IN_A_GAME = 0.35

_SAMPLES = 1024


@dataclasses.dataclass(frozen=True, eq=False)
class Trajectory:
    """x in one run, by time and entry. It is NaN after a `failure`, or after the run has ended."""

    t: Floats
    x: Floats
    failure: SimulationError | None

    @functools.cached_property
    def quarters(self) -> Floats:
        """x by quarter of the run, time and entry."""
        return self.x.reshape(4, -1, self.x.shape[1])

    @property
    def end(self) -> Floats:
        """The mean of x over the last quarter."""
        return np.asarray(self.quarters[3].mean(axis=0))

    @property
    def swings(self) -> Floats:
        """For each quarter, the root mean square of x about its mean."""
        return np.asarray(np.sqrt(self.quarters.var(axis=1).sum(axis=1)))

    def is_moving(self, amplitude: float) -> bool:
        """Tell whether x is still on its way, or its swing is still growing or dying away."""
        means, swings = self.quarters.mean(axis=1), self.swings
        step, way = (float(np.linalg.norm(means[3] - x)) for x in (means[2], self.x[0]))
        travels = step > max(0.02 * way, swings[3] / 3, 1e-9 * amplitude)
        changes = not 0.8 < swings[3] / (swings[1] or 1) < 1.2 and swings[3] > 0.1 * amplitude
        return travels or changes


@dataclasses.dataclass(frozen=True)
class Judgement:
    """How a run went. Distances are root mean squares over its late part.

    Attributes
    ----------
    error, swing, allowed
        The distance of x from the optimum, the part of it that varies, and the most that is sound.
    mean_error
        The mean distance over the whole run, which tells a quick design from a slow one.
    is_closing
        Whether x is still moving steadily towards the optimum.
    rings
        Whether x overshoots again and again.
    is_placed
        Whether the optimum is known. If not, a run that has come to rest stands for it.
    """

    run: Trajectory
    error: float = np.inf
    swing: float = np.inf
    allowed: float = 0.0
    mean_error: float = np.inf
    is_closing: bool = False
    rings: bool = False
    is_placed: bool = False

    @property
    def has_arrived(self) -> bool:
        """Whether x has come to stay near the optimum."""
        return self.error <= self.allowed and self.is_placed and not self.rings


class Trial:
    """Runs a seeker, with or without a fix, and judges the runs.

    Attributes
    ----------
    run
        The run of the design as it is.
    first
        How long the first run lasts.
    drifts
        Whether time drives the plant.
    """

    def __init__(self, parts: SeekerParts, t_end: float | None) -> None:
        self.parts, self.t_end, design, bench = parts, t_end, parts.design, parts.bench
        self.scales = time_scales(parts.d)
        system, omega = design.system, parts.omega
        self.drifts = bench.scales.drifts if bench else depends_on(system.dynamics, system.t)
        memory = (bench.scales if bench else self.scales).memory
        memory = max([memory, *(1 / rate for rate in design.decays.values())])
        beat = min([omega[0], *(_CYCLES / 4 * np.diff(omega))])
        wave = _WAVES * bench.wave if bench else 0
        self.first = max(_CYCLES * 2 * np.pi / beat, _TIME_CONSTANTS * memory, wave)
        # Every sweep sets the same parameters, so that all share their compiled code.
        self._values = parts.gain(1) | design.faster(1) | parts.filters(1) | parts.phase(0)
        self._values = {name: design.net.value(name) for name in self._values}
        self.run = self.follow({})

    def longest(self, speed: float = 1.0) -> float:
        """Return the longest affordable run, if the dither is `speed` times as fast."""
        scales, cycle = self.scales, 2 * np.pi / self.parts.omega[-1] / speed
        is_smooth = not (scales.sampling_rate or scales.calls or self.parts.design.system.delays)
        faster = dataclasses.replace(scales, periods=np.append(scales.periods / speed, cycle))
        return faster.longest_run() * (_SMOOTH_BONUS if is_smooth else 1)

    def follow(self, fix: Fix, speed: float = 1.0) -> Trajectory:
        """Make ever longer runs, until x is at rest or oscillates steadily, or the run fails."""
        longest, first = self.longest(speed), self.first / min(speed, 1)
        duration = self.t_end or min(first, longest)
        if self.drifts:
            longest = min(
                longest, first * (1 if self.parts.bench and self.parts.bench.wave else 16)
            )
        while True:
            (run,) = self.runs([fix], duration, speed)
            if self.t_end or np.isnan(run.x).any() or run.failure or duration >= longest:
                return run
            if not run.is_moving(self.parts.amplitude):
                return run
            duration = min(GROWTH * duration, longest)

    def runs(self, fixes: Sequence[Fix], duration: float, speed: float = 1.0) -> list[Trajectory]:
        """Run the design with each fix. Their dithers are at most `speed` times as fast."""
        net, signals = self.parts.design.net, self.parts.signals
        names = dict.fromkeys([*self._values, *(name for fix in fixes for name in fix)])
        # Steps of the golden ratio spread the samples over all phases of the ripple.
        places = np.arange(_SAMPLES) + np.arange(_SAMPLES) * 0.6180339887 % 1
        times = duration * places / _SAMPLES
        runs = sweep(
            self.parts.d,
            duration,
            {name: [fix.get(name, net.value(name)) for fix in fixes] for name in names},
            seed=[0] * len(fixes),
            t_eval=times,
            record=signals,
            **self.scales.options(2 * np.pi / self.parts.omega[-1] / speed, 1e-6),
        )
        x = np.concatenate([runs[s].reshape(len(runs), _SAMPLES, -1) for s in signals], axis=2)
        return [Trajectory(times, *pair) for pair in zip(x, runs.errors, strict=True)]

    def judge(self, run: Trajectory) -> Judgement:
        """Compare a run with the optimum or, if that is not known, with the run's own end."""
        if run.failure or not np.isfinite(run.x).all():
            return Judgement(run)
        amplitude, optimum = self.parts.amplitude, self.optimum
        gaps = run.x - (optimum.at(run.t) if optimum else run.end)
        distances = np.linalg.norm(gaps, axis=1)
        late = slice(_SAMPLES // 2 if self.drifts else 3 * _SAMPLES // 4, None)
        idle = _rms(np.linalg.norm(run.x[0] - (run.x - gaps), axis=1)[late])
        moves = optimum is not None and np.ptp(optimum.points, axis=0).max() > amplitude
        allowed = max(_OF_DITHER * amplitude, (_OF_DRIFT if moves else _OF_DISTANCE) * idle)
        measurements = self.parts.design.measurements
        if any(measurement.bracket for measurement in measurements):
            allowed = max(allowed, 2 * amplitude)
        elif len(measurements) > 1 and not self.scales.noisy:
            allowed = _OF_DITHER_IN_A_GAME * amplitude
        by_quarter = np.linalg.norm(gaps.reshape(4, -1, gaps.shape[1]).mean(axis=1), axis=1)
        is_steady = np.all(np.diff(by_quarter) < 0) and run.is_moving(amplitude)
        swing = float(np.sqrt(gaps[late].var(axis=0).sum()))
        return Judgement(
            run,
            _rms(distances[late]),
            swing,
            allowed,
            float(distances.mean()),
            is_closing=bool(is_steady and swing <= allowed and not (self.t_end or moves)),
            rings=self._rings(run.t, gaps, idle),
            is_placed=optimum is not None or not run.is_moving(amplitude),
        )

    def _rings(self, t: Floats, gaps: Floats, idle: float) -> bool:
        """Tell whether x keeps overshooting: very far, or faster than its filters follow."""
        parts = self.parts
        # Means over a few samples, so that neither noise nor ripple counts as a swing.
        entry = np.argmax(gaps.var(axis=0))
        distances = abs(gaps[:, entry].reshape(-1, 4).mean(axis=1))
        first, floor = (
            max(idle, float(np.linalg.norm(gaps[0]))),
            4 * distances[len(distances) // 2 :].max(),
        )

        def swings_past(level: float) -> Floats:
            clear = (distances > level) | (distances < level / 2)
            return np.asarray(t[::4][clear][1:][np.diff(1 * (distances > level)[clear]) > 0])

        if len(swings_past(2 * max(first, 3 * parts.amplitude))) > 1:
            return True
        times = swings_past(max(first / 6, floor, parts.amplitude / 8))
        cutoff = min(parts.design.decays.values(), default=np.inf)
        return len(times) > 2 and 2 * cutoff < np.pi / np.diff(times).max() < parts.omega[0] / 2

    @functools.cached_property
    def optimum(self) -> Optimum | None:
        """The optimum that the seeker is meant to find, if holding the input shows one.

        That is a minimum of the cost as the demodulator gets it, if there is one inside the
        bounds. Otherwise the seeker may be meant to climb, or to end at a bound.
        """
        parts, run = self.parts, self.run
        if parts.bench is None:
            return None
        shape = parts.design.system.signal(parts.signals[0]).shape
        t_end = min(self.first, run.t[-1]) if run.failure and not self.t_end else run.t[-1]
        survey = CostSurvey(parts.bench, shape, (0.0, t_end))
        first, reach, bounds = np.ravel(parts.bench.first), 4 * parts.amplitude, parts.bounds
        boxes, late = [(first - reach, first + reach)], run.x[_SAMPLES // 2 :]
        if np.ptp(late, axis=0).max() < 25 * reach:
            boxes.insert(0, (late.min(axis=0) - reach, late.max(axis=0) + reach))
        found = []
        for sign in (parts.cost[1], -parts.cost[1]):
            for box in boxes:
                try:
                    optimum = survey.locate(box, bounds, sign, parts.amplitude)
                except Error:
                    continue
                if optimum is not None:
                    is_inside = abs(optimum.points - bounds[:, None]).min() > reach / 100
                    gap = float(np.linalg.norm(optimum.at(run.t[-1:]) - run.x[-1]))
                    found.append((not is_inside, np.nan_to_num(gap), optimum))
                    if is_inside and (gap < reach or parts.descends):
                        return optimum
                    if is_inside:
                        break
        return min(found, key=lambda item: item[:2])[2] if found else None


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(np.minimum(values, 1e150)))))

"""Tuning a seeker by simulating whole generations of designs."""

import warnings
from collections.abc import Callable
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from seekblocks.diagrams.analysis.findings import listed
from seekblocks.diagrams.design.bench import Bench
from seekblocks.diagrams.design.candidates import (
    CHOICES,
    Candidates,
    Proportions,
    seeker_parameters,
)
from seekblocks.diagrams.design.demands import Demands
from seekblocks.diagrams.design.exploring import explore
from seekblocks.diagrams.design.optimum import Optimum, corners
from seekblocks.diagrams.design.searching import evolve
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.run.studies.sweeps import sweep
from seekblocks.diagrams.schemes.wiring import Bounds
from seekblocks.solver.errors import DesignWarning, ParameterError
from seekblocks.solver.graph.tables import Floats

# The shares of the accuracy that the search aims at, and that a confirming run may reach.
_AIM, _LIMIT = 0.6, 0.9

# With noise, the mean of the runs' worst errors must lie so many deviations below the accuracy.
_DEVIATIONS = 5

_POPULATION, _GENERATIONS, _ROUNDS, _CONFIRMING_RUNS = 16, 6, 3, 40

# Seeds from here on are used once, so that no design is confirmed on the noise that chose it.
_FRESH_SEEDS = 1000


def tune_by_trials(
    bench: Bench,
    demands: Demands,
    schemes: list[str],
    t_end: float | None,
    report: Callable[[float], None],
) -> Diagram:
    """Return a design of the first of `schemes` that meets the demands."""
    deadline, wave = demands.deadline, bench.scales.periods.max(initial=0)
    t_end = t_end or deadline + np.clip(wave, 2 * deadline, 50 * deadline)
    (optimum, obstacle), searches = explore(bench, demands, t_end), list[_TrialSearch]()

    def advance(done: float) -> None:
        report((len(searches) - 1 + done) / len(schemes))

    with warnings.catch_warnings(action="ignore", category=DesignWarning):
        for scheme in schemes:
            candidates = Candidates(scheme, bench, demands, optimum)
            searches.append(search := _TrialSearch(bench, candidates, optimum, t_end, advance))
            d = search.run()
            if search.is_late and candidates.timely:
                # So late a dither rests on an exact model, so a slower one is better if it works.
                slower = _TrialSearch(bench, candidates.only_timely(), optimum, t_end, None)
                if (safer := slower.run()) is not None:
                    d, searches[-1] = safer, slower
            if d is not None:
                d.notes = _explanation(searches)
                d.simulation["t_end"] = float(t_end)
                return d
    min(searches, key=lambda search: search.miss).refuse(obstacle)


class _TrialSearch:
    """The search among the designs of one scheme.

    Attributes
    ----------
    best, miss
        The best point so far, and its largest error after the deadline, over the accuracy.
    errors
        Its errors as shares of the accuracy, by run and time.
    """

    def __init__(
        self,
        bench: Bench,
        candidates: Candidates,
        optimum: Optimum,
        t_end: float,
        report: Callable[[float], None] | None,
    ) -> None:
        self.scales, self.candidates, self.optimum = bench.scales, candidates, optimum
        self.demands = demands = candidates.demands
        self.t_end, self.report = t_end, report
        self._rng, self._seed, self._sweeps = np.random.default_rng(0), _FRESH_SEEDS, 0
        outer = corners(len(demands.lower), 8)
        self._starts = np.tile(outer, (2 if len(outer) == 2 and self.scales.noisy else 1, 1))
        self._seeds = np.arange(len(self._starts))
        self._tried: list[tuple[float, Floats]] = []
        self.best, self.miss = np.full(len(Proportions._fields), 0.5), np.inf
        self.errors: Floats = np.empty(0)
        # Wide bounds keep a bad design from running away, which would take many steps.
        hull = np.vstack([demands.lower, demands.upper, optimum.points])
        room = 4 * demands.half_widths
        self._guard = demands.bounds or (hull.min(axis=0) - room, hull.max(axis=0) + room)
        low, high = (
            seeker_parameters(candidates.diagram(np.full(len(self.best), u), self._guard))
            for u in (0.0, 1.0)
        )
        self._names = [name for name in low if not np.array_equal(low[name], high[name])]

    @property
    def is_late(self) -> bool:
        """Whether the best design's dither lags by over half a turn, or is above one that does."""
        return self.candidates.choice(self.best)[1] >= self.candidates.timely

    def run(self) -> Diagram | None:
        """Return a design that has been confirmed, or None."""
        points, ends = self._first_points(), [0, -1]
        if len(self._starts) > len(ends):
            # Two opposite corners are enough to drop most of the designs.
            starts, t_end = self._starts[ends], min(self.t_end, 2 * self.demands.deadline)
            errors = self._errors(points, starts, self._seeds[ends], self._guard, t_end)
            misses, few = errors.max(axis=(1, 2)), _POPULATION // 3
            points = points[np.union1d(_ranking(points, misses)[:few], np.argsort(misses)[:few])]
        self._misses(points)
        for _ in range(_ROUNDS):
            before = self.miss
            if self.miss > _AIM:
                ranked = sorted(self._tried, key=lambda pair: pair[0])[:_POPULATION]
                first = np.resize([point for _, point in ranked], (_POPULATION, len(self.best)))
                first[1:] += self._rng.normal(0, 0.08, first[1:].shape)
                generations = _GENERATIONS if self.miss < 5 else _GENERATIONS // 3
                self.miss, self._tried = np.inf, []
                evolve(self._misses, np.clip(first, 0, 1), generations, _AIM)
            if self.miss <= _LIMIT:
                if (d := self._confirmed(self._gentlest())) is not None:
                    return d
            elif self.miss > 1.5 and not self.miss < 0.7 * before:
                break
        return None

    def refuse(self, obstacle: str) -> NoReturn:
        """Say which demand to relax. `obstacle` is what the cost's shape has against the region."""
        demands, (choice, rung) = self.demands, self.candidates.choice(self.best)
        if obstacle or not np.isfinite(self.miss):
            obstacle = obstacle or "every run failed. Shrink the region."
            raise ParameterError(f"The demands cannot be met: {obstacle}")
        error, late = self.miss * demands.accuracy, self.errors[:, -self.errors.shape[1] // 4 :]
        cures = [f"loosen the accuracy to about {error / _AIM:.2g}"]
        cures = cures if error < demands.half_widths.max() / 2 else []
        if late.max() < self.miss / 2 or not (self.scales.noisy or self.scales.drifts):
            cause = "a higher gain does not get there sooner"
            cures = ["lengthen settling_time", *cures, "shrink the region"]
        elif late.max(axis=1).min() < late.max() / 4 or not cures:
            cause, cures = "x does not get there from every start", ["shrink the region", *cures]
        else:
            cause = "noise or drift keeps x away"
        if choice.amplitude > 0.8 and self.candidates.largest.max() == demands.amplitude:
            cures.append("raise max_amplitude")
        if self.candidates.omega[rung, -1] > 0.7 * 2 * np.pi * demands.frequency:
            cures.append("raise max_frequency")
        raise ParameterError(
            f"The demands cannot be met: the best {self.candidates.scheme} is {error:.2g} off "
            f"after the deadline, and {cause}. {', or '.join(cures).capitalize()}."
        )

    def _first_points(self) -> Floats:
        """Return textbook designs over the range of frequencies, and of gains that suit each."""
        rungs, points = len(self.candidates.omega), []
        for rung in np.unique(np.linspace(0, rungs - 1, 8).round()).astype(int):
            ceiling = self.candidates.omega[rung, 0] * self.demands.deadline / 3
            for rate in np.unique(np.minimum([3, 7, 20], max(ceiling, 1))):
                for amplitude, cutoff in ((0.3, 0.3), (0.9, 0.15)):
                    share = rung / max(rungs - 1, 1)
                    choice = Proportions(share, amplitude, rate, cutoff, cutoff, 0, 2.5)
                    points.append(CHOICES.point(np.array(choice)))
        return np.array(points)

    def _misses(self, points: Floats) -> Floats:
        """Return each design's largest error after the deadline, as a share of the accuracy."""
        t_end = self.t_end if self.scales.drifts else min(self.t_end, 2 * self.demands.deadline)
        errors = self._errors(points, self._starts, self._seeds, self._guard, t_end)
        misses = errors.max(axis=(1, 2))
        self._tried += zip(misses.tolist(), points.copy(), strict=True)
        if misses[best := _ranking(points, misses)[0]] < self.miss:
            self.best, self.miss, self.errors = points[best].copy(), misses[best], errors[best]
        self._sweeps += 1
        if self.report:
            self.report(self._sweeps / (_ROUNDS * (_GENERATIONS + 2) + 1))
        return np.asarray(misses)

    def _gentlest(self) -> Floats:
        """Return the design with the smallest dither, of the best few, that keeps its margin."""
        least = max(self.demands.accuracy / 4 / self.candidates.largest.max(), CHOICES.lower[1])
        best, miss = self.best, self.miss
        if miss > _AIM or (most := self.candidates.choice(best)[0].amplitude) <= least:
            return best
        others = [point for _, point in sorted(self._tried, key=lambda pair: pair[0])[:3]]
        choices = [self.candidates.choice(point)[0] for point in (best, *others)]
        shares = np.geomspace(most, least, 5)[1:]
        smaller = [choice._replace(amplitude=share) for choice in choices for share in shares]
        points = np.array([best, *map(CHOICES.point, np.array(smaller))])
        return np.asarray(points[_ranking(points, np.append(miss, self._misses(points[1:])))[0]])

    def _confirmed(self, point: Floats) -> Diagram | None:
        """Return the design if it passes on fresh starts and seeds, or else learn the worst."""
        n = len(self.demands.lower)
        outer = corners(n, 16)
        outer = np.tile(outer, (16 // len(outer) if self.scales.noisy else 1, 1))
        count = _CONFIRMING_RUNS if not self.scales.calls else len(outer) + 8
        starts = np.vstack([outer, self._rng.uniform(size=(count - len(outer), n))])
        seeds, self._seed = self._seed + np.arange(count), self._seed + count
        (errors,) = self._errors(point[None], starts, seeds, self.demands.bounds, self.t_end)
        worst = errors.max(axis=1)
        self.best, self.miss, self.errors = point, float(worst.max()), errors
        if self.miss <= _LIMIT:
            margin = worst.mean() + _DEVIATIONS * worst.std() if self.scales.noisy else 0
            if margin <= 1:
                return self.candidates.diagram(point, self.demands.bounds)
            self.miss = float(margin)
        hardest = np.argsort(worst)[-2:]
        self._starts = np.vstack([self._starts, starts[hardest]])
        self._seeds = np.append(self._seeds, seeds[hardest])
        return None

    def _errors(
        self, points: Floats, starts: Floats, seeds: NDArray[np.intp], bounds: Bounds, t_end: float
    ) -> Floats:
        """Return the errors from the deadline on, by design, start and time, over the accuracy."""
        demands, candidates = self.demands, self.candidates
        # Runs of about one frequency take about as many steps, so they should share their lanes.
        order = np.argsort(points[:, 0], kind="stable")
        designs = [candidates.diagram(point, bounds) for point in points[order]]
        rows = [row for row in map(seeker_parameters, designs) for _ in starts]
        columns = {name: [row[name] for row in rows] for name in self._names}
        firsts = (demands.lower + starts * (demands.upper - demands.lower)).reshape(
            -1, *demands.shape
        )
        columns["x.initial"] = [*firsts] * len(designs)
        # Unevenly spaced, so that they fall on all phases of the ripple.
        times = np.geomspace(demands.deadline, t_end, 400 if len(points) > 1 else 2000)
        fastest = max(candidates.omega[candidates.choice(point)[1], -1] for point in points)
        runs = sweep(
            designs[0],
            t_end,
            columns,
            seed=[*seeds] * len(designs),
            t_eval=times,
            record=["x"],
            **self.scales.options(2 * np.pi / fastest, 1e-5 if len(points) > 1 else 1e-7),
        )
        gaps = runs["x"].reshape(len(runs), len(times), -1) - self.optimum.at(times)
        with np.errstate(all="ignore"):
            errors = np.linalg.norm(gaps, axis=2) / demands.accuracy
        errors = np.where(np.isnan(errors), np.inf, errors).reshape(len(designs), len(starts), -1)
        return np.asarray(errors[np.argsort(order)])


def _ranking(points: Floats, misses: Floats) -> NDArray[np.intp]:
    """Order designs by their misses. Of those that are good enough, a gentler dither is first."""
    rungs, amplitudes = points[:, 0], points[:, 1].round(6)
    keys = misses, rungs, np.maximum(misses, _AIM / 2), amplitudes, np.maximum(misses, _AIM)
    return np.lexsort(keys)


def _explanation(searches: list[_TrialSearch]) -> str:
    *others, search = searches
    candidates, demands, points = search.candidates, search.demands, search.optimum.points
    (choice, rung), settings = candidates.choice(search.best), candidates.settings(search.best)

    def shown(value: Floats) -> str:
        return listed(np.squeeze(value), 3)

    place = f"is at {shown(points.mean(axis=0))}"
    if np.ptp(points, axis=0).max() > demands.accuracy / 10:
        place = f"drifts between {shown(points.min(axis=0))} and {shown(points.max(axis=0))}"
    failed = ", ".join(
        f"the best {other.candidates.scheme} was {other.miss * demands.accuracy:.2g} off"
        if np.isfinite(other.miss)
        else f"some runs of the best {other.candidates.scheme} failed"
        for other in others
    )
    lags = np.degrees(candidates.whole_lags[rung]).round() + 0.0
    law = (name for name in settings if name not in ("a", "omega", "phase_lag"))
    lines = [
        f"Holding the input shows that the optimum {place}.",
        f"The scheme is {candidates.scheme}{f', as {failed}' if failed else ''}.",
        f"Of {len(candidates.omega)} frequencies, omega = {shown(settings['omega'])} rad/s was "
        f"chosen, with a = {shown(settings['a'])}.",
        f"Sine tests there give a lag of {listed(lags.squeeze(), 6)} degrees. With the high-pass "
        f"and the trials, that makes phase_lag = {shown(settings['phase_lag'])}.",
        f"For a time constant of about {demands.deadline / choice.rate:.3g} s: "
        f"{', '.join(f'{name} = {shown(settings[name])}' for name in law)}.",
        f"In {len(search.errors)} fresh runs, x was within {search.miss * demands.accuracy:.2g} "
        f"of the optimum from t = {demands.deadline:g} to {search.t_end:g}.",
    ]
    if lags.max() > 180:
        lines.append(
            "The lag is over half a turn, so the design relies on the model: an error of "
            f"{90 / lags.max():.0%} in the lag leaves no estimate of the slope. For a slower "
            "dither, give max_frequency, and lengthen settling_time if need be."
        )
    return "\n".join(lines)

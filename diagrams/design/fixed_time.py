"""Tuning the fixed-time Newton seeker for a static, strongly convex map."""

import dataclasses
from typing import NoReturn

import numpy as np

from seekblocks.blocks.laws import FixedTimeLaw
from seekblocks.blocks.parameters import Value
from seekblocks.diagrams.analysis.findings import listed
from seekblocks.diagrams.design.convex_maps import Survey
from seekblocks.diagrams.design.demands import Demands
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.run.studies.sweeps import sweep
from seekblocks.diagrams.schemes import extremum_seeker, frequencies
from seekblocks.solver.errors import ParameterError
from seekblocks.solver.graph.tables import Floats

# The shares of `accuracy` that the dither's bias may take, and that a trial run may miss by.
_BIAS_SHARE, _TRIAL_SHARE = 0.25, 0.6

# Trials go on for this many deadlines.
_TRIAL_SPAN = 1.25

_MOST_TRIALS = 8

# How much faster than the estimators the high-pass is. It must follow the cost as x moves.
_WASH_OUT = 5


def tune_fixed_time(seen: Survey, demands: Demands, t_end: float | None) -> Diagram:
    """Return an `extremum_seeker` that meets the demands from each of the survey's starts."""
    t_end = t_end or _TRIAL_SPAN * demands.deadline
    recipe = _Recipe(seen, demands, _amplitude(seen, demands))
    for _ in range(_MOST_TRIALS):
        d = extremum_seeker(demands.plant, x0=demands.centre, **recipe.settings())
        miss = _trial(d, seen, demands, t_end)
        if miss <= _TRIAL_SHARE * demands.accuracy:
            d.simulation["t_end"], d.notes = t_end, recipe.explanation(miss, t_end)
            return d
        recipe = recipe.improved(miss)
    recipe.refuse(miss)


@dataclasses.dataclass(frozen=True)
class _Recipe:
    """The choices that settle all parameters.

    Attributes
    ----------
    filters
        How many of the estimators' time constants fit into the deadline.
    margin
        How many times the Hessian's ripple fits into its smallest eigenvalue, roughly.
    """

    seen: Survey
    demands: Demands
    a: float
    filters: float = 20.0
    margin: float = 20.0

    @property
    def wanted_frequency(self) -> float:
        """The fastest dither's frequency in Hz, without a limit."""
        seen, ratios = self.seen, self._ratios
        # Behind the high-pass the cost swings by a G, and N turns that into a swing of the Hessian.
        turns = self.margin * max(seen.steepest / (self.a * seen.flattest), 5)
        return float(
            turns * self.filters / self.demands.deadline * ratios[-1] / ratios[0] / (2 * np.pi)
        )

    def settings(self) -> dict[str, Value]:
        """Return the arguments of `extremum_seeker`."""
        eps2, ratios = self.demands.deadline / self.filters, self._ratios
        eps1 = ratios[-1] / min(self.wanted_frequency, self.demands.frequency)
        law = FixedTimeLaw.from_settling_time(self.demands.deadline)
        cutoff = min(_WASH_OUT / eps2, 2 * np.pi * ratios[0] / eps1 / 10)
        return {
            "law": law,
            "a": self.a,
            "theta": ratios,
            "eps1": eps1,
            "eps2": eps2,
            "xi1_0": 1 / self.seen.sharpest,
            "high_pass": cutoff,
            "maximize": self.demands.maximize,
            "cost": self.demands.cost,
        }

    def improved(self, miss: float) -> "_Recipe":
        """Return the recipe to try after a trial that missed by `miss`, or failed."""
        limited = self.wanted_frequency >= self.demands.frequency
        # Faster estimators help only while the dither can stay much faster still.
        cycles = self.demands.frequency * self.demands.deadline / self.filters
        if np.isfinite(miss) and (not limited or cycles > 30):
            return dataclasses.replace(self, filters=2 * self.filters)
        if not limited:
            return dataclasses.replace(self, margin=4 * self.margin)
        # With the frequency at its limit, only a larger dither lessens the ripple.
        larger = min(2 * self.a, self.demands.amplitude)
        if (
            larger == self.a
            or not self.seen.bias(larger) <= 2 * _BIAS_SHARE * self.demands.accuracy
        ):
            self.refuse(miss)
        return dataclasses.replace(self, a=larger)

    def explanation(self, miss: float, t_end: float) -> str:
        """Say why the design is as it is."""
        seen, deadline, settings = self.seen, self.demands.deadline, self.settings()
        return (
            f"The plant is a static, strongly convex map, with curvatures from {seen.flattest:.3g} "
            f"to {seen.sharpest:.3g} and its optimum at {listed(seen.optimum.squeeze())}.\n"
            "The scheme is extremum_seeker with a FixedTimeLaw, whose gain the deadline sets.\n"
            f"The dither has a = {self.a:.3g}, which biases x by {seen.bias(self.a):.1g}, and up "
            f"to {self._ratios[-1] / settings['eps1']:.3g} Hz, which keeps the ripple of the "
            f"Hessian's estimate small. The estimators have eps2 = {settings['eps2']:.3g}.\n"
            f"In {len(seen.starts)} runs, x was within {miss:.2g} of the optimum from "
            f"t = {deadline:g} to {t_end:g}."
        )

    def refuse(self, miss: float) -> NoReturn:
        """Say which demand to relax."""
        demands, wanted = self.demands, self.wanted_frequency
        outcome = f"is still {miss:.2g} off at the deadline" if np.isfinite(miss) else "escapes"
        if wanted < demands.frequency:
            advice = "Shrink the region, lengthen settling_time or loosen the accuracy"
        else:
            longer = demands.deadline * wanted / demands.frequency
            other = "max_amplitude" if self.a >= demands.amplitude else "the accuracy"
            advice = (
                f"Raise max_frequency from {demands.frequency:g} to about {wanted:.2g} Hz, or "
                f"lengthen settling_time to about {longer:.2g}. Relaxing {other} or shrinking the "
                "region helps too"
            )
        raise ParameterError(
            f"The demands cannot be met: the last design tried {outcome}. {advice}."
        )

    @property
    def _ratios(self) -> Floats:
        return frequencies(len(self.seen.optimum), hessian=True)


def _amplitude(seen: Survey, demands: Demands) -> float:
    """Return a tenth of the region's half-width, or as much less as the demands ask."""
    a = min(float(demands.half_widths.max()) / 10, demands.amplitude)
    for _ in range(20):
        if seen.bias(a) <= _BIAS_SHARE * demands.accuracy:
            return a
        a /= np.sqrt(2)
    raise ParameterError(
        f"The demands cannot be met: even a dither of {a:.2g} biases x by {seen.bias(a):.2g}. "
        "Loosen the accuracy."
    )


def _trial(d: Diagram, seen: Survey, demands: Demands, t_end: float) -> float:
    """Return the largest error from the deadline on, or infinity if a run fails."""
    # Unevenly spaced, so that they fall on all phases of the ripple.
    times, shape = np.geomspace(demands.deadline, t_end, 60), demands.shape
    starts = {"x.initial": seen.starts.reshape(-1, *shape)}
    atol = min(demands.accuracy / 100, 1e-4)
    runs = sweep(
        d, times[-1], starts, t_eval=times, record=["x"], progress=False, rtol=1e-4, atol=atol
    )
    if not runs.ok.all():
        return np.inf
    return float(runs.distance("x", seen.optimum.reshape(shape)).max())

"""From a plant, a region, a deadline and an accuracy to a seeker that meets them."""

import dataclasses
from typing import Any, NoReturn

import numpy as np

from seekblocks.blocks.laws import FixedTimeLaw
from seekblocks.blocks.parameters import (
    Value,
    as_numbers,
    check,
    check_finite,
    check_positive,
    check_scalar,
)
from seekblocks.diagrams.analysis.survey import Survey, cost_of, survey
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.run.studies.sweeps import sweep
from seekblocks.diagrams.schemes import extremum_seeker, frequencies
from seekblocks.diagrams.schemes.wiring import Plant
from seekblocks.solver.errors import ParameterError
from seekblocks.solver.graph.tables import Floats

# The shares of `accuracy` that the dither's bias may take, and that a trial run may miss by.
_BIAS_SHARE, _TRIAL_SHARE = 0.25, 0.6

# Trials go on for this many deadlines.
_TRIAL_SPAN = 1.25

_MOST_TRIALS = 8

# How much faster than the estimators the high-pass is. It must follow the cost as x moves.
_WASH_OUT = 5


def tune(
    plant: Plant,
    *,
    settling_time: float,
    region: tuple[Value, Value],
    accuracy: float,
    max_amplitude: float | None = None,
    max_frequency: float | None = None,
    maximize: bool = False,
    cost: str | None = None,
) -> Diagram:
    """Return a fixed-time Newton `extremum_seeker` that meets a deadline from a whole region.

    The design is confirmed by simulating it from the region's corners and from inside. It starts
    at the centre; set ``"x.initial"`` for another start. x may leave the region on its way.

    Parameters
    ----------
    plant
        A static, strongly convex map, or a model of one. It is evaluated freely.
    settling_time, accuracy
        From that time on, x without its dither is to be within `accuracy` of the optimum.
    region
        ``(lower, upper)`` of the starting points. The plant's input has their shape.
    max_amplitude, max_frequency
        Limits on the dither: on a, and on the fastest frequency in Hz.
    maximize, cost
        As in `extremum_seeker`.

    Raises
    ------
    ParameterError
        If the demands cannot be met. It says which to relax.
    """
    demands = _Demands(
        _positive("settling_time", settling_time),
        _positive("accuracy", accuracy),
        np.inf if max_amplitude is None else _positive("max_amplitude", max_amplitude),
        np.inf if max_frequency is None else _positive("max_frequency", max_frequency),
    )
    lower, upper = _box(region)
    centre = (lower + upper) / 2
    seen = survey(
        cost_of(plant, centre, -1.0 if maximize else 1.0, cost), lower.ravel(), upper.ravel()
    )
    recipe = _Recipe(seen, demands, _amplitude(seen, demands, float(np.max(upper - lower)) / 2))
    for _ in range(_MOST_TRIALS):
        d = extremum_seeker(plant, x0=centre, maximize=maximize, cost=cost, **recipe.settings())
        miss = _trial(d, seen, demands, centre.shape)
        if miss <= _TRIAL_SHARE * demands.accuracy:
            d.simulation["t_end"] = _TRIAL_SPAN * demands.deadline
            return d
        recipe = recipe.improved(miss)
    recipe.refuse(miss)


@dataclasses.dataclass(frozen=True)
class _Demands:
    deadline: float
    accuracy: float
    amplitude: float
    frequency: float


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
    demands: _Demands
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

    def settings(self) -> dict[str, Any]:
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


def _amplitude(seen: Survey, demands: _Demands, half_width: float) -> float:
    """Return a tenth of the region's half-width, or as much less as the demands ask."""
    a = min(half_width / 10, demands.amplitude)
    for _ in range(20):
        if seen.bias(a) <= _BIAS_SHARE * demands.accuracy:
            return a
        a /= np.sqrt(2)
    raise ParameterError(
        f"The demands cannot be met: even a dither of {a:.2g} biases x by {seen.bias(a):.2g}. "
        "Loosen the accuracy."
    )


def _trial(d: Diagram, seen: Survey, demands: _Demands, shape: tuple[int, ...]) -> float:
    """Return the largest error from the deadline on, or infinity if a run fails."""
    # Unevenly spaced, so that they fall on all phases of the ripple.
    times = demands.deadline * _TRIAL_SPAN ** np.linspace(0, 1, 60)
    starts = {"x.initial": seen.starts.reshape(-1, *shape)}
    tolerances: dict[str, Any] = {"rtol": 1e-4, "atol": min(demands.accuracy / 100, 1e-4)}
    runs = sweep(d, times[-1], starts, t_eval=times, record=["x"], progress=False, **tolerances)
    if not runs.ok.all():
        return np.inf
    return float(runs.distance("x", seen.optimum.reshape(shape)).max())


def _positive(name: str, value: Any) -> float:
    number = as_numbers(name, value)
    check_scalar(**{name: number})
    check_positive(**{name: number})
    return float(number)


def _box(region: Any) -> tuple[Floats, Floats]:
    try:
        first, second = region
        sides = as_numbers("region", first), as_numbers("region", second)
        lower, upper = np.broadcast_arrays(*sides)
    except (TypeError, ValueError):
        raise ParameterError(
            f"region must be (lower, upper), of one shape, not {region!r}."
        ) from None
    check_finite(region=np.array([lower, upper]))
    roomy = lower.ndim <= 1 and np.all(lower <= upper) and np.any(lower < upper)
    check("region", region, roomy, "two numbers or vectors, with lower below upper")
    return lower, upper

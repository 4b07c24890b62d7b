"""The seekers that `tune` chooses from, scaled by what sine tests tell of the plant."""

import copy
import dataclasses
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from seekblocks.blocks.laws import FixedTimeLaw
from seekblocks.blocks.parameters import Parameter, Value
from seekblocks.diagrams import schemes
from seekblocks.diagrams.analysis.findings import round_up
from seekblocks.diagrams.analysis.grids import Complexes
from seekblocks.diagrams.design.bench import Bench
from seekblocks.diagrams.design.demands import Demands
from seekblocks.diagrams.design.optimum import Optimum
from seekblocks.diagrams.design.searching import Box
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.schemes.wiring import Bounds
from seekblocks.solver.errors import ParameterError
from seekblocks.solver.graph.tables import Floats

# The cycles of the slowest dither within the deadline. The frequencies to choose from form a
# ladder, and `_RUNG` is the ratio of two neighbours.
_FEWEST_CYCLES, _MOST_CYCLES, _RUNG = 3, 400, 2**0.5

_FEWEST_SAMPLES = 5


class Proportions(NamedTuple):
    """The numbers that settle a design. None has a unit, so one range suits all plants."""

    rung: float
    """Which of the measured frequencies the dither has, from 0 to 1."""
    amplitude: float
    """As a share of the largest allowed."""
    rate: float
    """That of x near the optimum, times the deadline."""
    high_pass: float
    low_pass: float
    """The cutoffs, as shares of the slowest dither."""
    turn: float
    """The demodulator's phase against that from the sine tests, in radians."""
    shape: float
    """A second number for the laws that need one."""


CHOICES = Box(
    np.array(Proportions(0, 1 / 16, 1, 0.03, 0.02, -0.4, 1)),
    np.array(Proportions(1, 1, 100, 1, 0.6, 0.4, 10)),
)


@dataclasses.dataclass(frozen=True)
class Scaled:
    """A `Proportions` in the plant's units.

    `curvatures` is how much each estimate of the slope grows with its own input, and `speed` takes
    x across the region within the deadline.
    """

    rate: float
    curvatures: Floats
    low_pass: float
    shape: float
    speed: float
    accuracy: float

    @property
    def fixed_time_factor(self) -> float:
        """By how much a fixed-time law is faster than a plain one, at the accuracy's edge."""
        slope = self.accuracy * float(self.curvatures.max())
        return float(slope**-0.5 + slope)


def _sign(s: Scaled) -> dict[str, Value]:
    speed = s.shape * s.speed
    return {"k": speed, "width": speed * s.curvatures.mean() / (5 * s.rate)}


def _newton(s: Scaled) -> dict[str, Value]:
    return {"k": s.rate, "eps2": 3 * s.shape / s.low_pass, "xi1_0": 1 / s.curvatures.max()}


def _momentum(s: Scaled) -> dict[str, Value]:
    return {"k": 2 * s.shape * s.rate**2 / s.curvatures, "damping": 2 * s.shape * s.rate}


SCHEMES: dict[str, Callable[[Scaled], dict[str, Value]]] = {
    "classic_seeker": lambda s: {"k": s.rate / s.curvatures},
    "sign_seeker": _sign,
    "newton_seeker": _newton,
    "fixed_time_gradient_seeker": lambda s: {"k": s.rate / s.curvatures / s.fixed_time_factor},
    "momentum_seeker": _momentum,
    "extremum_seeker": lambda s: _newton(s) | {"k": s.rate / s.fixed_time_factor},
}
"""The settings of each scheme's law, simplest scheme first."""


def find_scheme(scheme: str | Callable[..., Diagram]) -> str:
    """Return the name in `SCHEMES` of a scheme, of its name, or of that without "_seeker"."""
    for name in SCHEMES:
        if scheme in (name, name.removesuffix("_seeker"), getattr(schemes, name)):
            return name
    raise ParameterError(
        f"tune has no recipe for the scheme {getattr(scheme, '__name__', scheme)!r:.80}. Choose "
        f"from {', '.join(SCHEMES)}, or wire the seeker yourself and use `optimize`."
    )


class Candidates:
    """Makes a design of a scheme from each point of the unit cube.

    Attributes
    ----------
    omega, lags, curvatures
        By rung and input: the dither's frequency, the lag that suits its demodulator, and the
        cost's curvature as that demodulator sees it.
    turns
        The whole turns that each lag leaves out.
    timely
        How many rungs, from the slowest on, lag by at most half a turn.
    """

    def __init__(self, scheme: str, bench: Bench, demands: Demands, optimum: Optimum) -> None:
        self.scheme, self.demands = scheme, demands
        self.largest = demands.largest_dither
        ratios = schemes.frequencies(len(self.largest), hessian="eps2" in SCHEMES[scheme](_UNIT))
        self.omega = np.outer(_slowest(bench, demands, ratios[-1] / ratios[0]), ratios / ratios[0])
        offset, slope = self._sine_tests(bench, optimum)
        # Where two paths have different lags, the gain at the optimum is not 0. It biases x unless
        # the demodulator is at right angles to it, which may be worth some loss of the estimate.
        lags = np.radians(np.arange(-50, 51, 2))[:, None, None] - np.angle(slope)
        seen = np.real(slope * np.exp(1j * lags))
        with np.errstate(all="ignore"):
            bias = np.real(offset * np.exp(1j * lags)) / (seen * demands.accuracy)
            best = np.argmin(4 * abs(bias) + abs(slope) / seen, axis=0)[None]
        self.lags, self.curvatures = (np.take_along_axis(v, best, 0)[0] for v in (lags, seen))
        self.curvatures = np.fmax(self.curvatures, 1e-6 * np.nanmax(self.curvatures))
        self.turns = _whole_turns(-np.angle(slope))
        is_late = np.any(self.whole_lags > np.pi, axis=1)
        self.timely = int(np.argmax(np.append(is_late, True)))

    @property
    def whole_lags(self) -> Floats:
        """The lags with their whole turns."""
        return np.asarray(self.lags + 2 * np.pi * self.turns)

    def only_timely(self) -> Self:
        """Return the candidates that have a `timely` rung."""
        few, kept = copy.copy(self), slice(self.timely)
        few.omega, few.lags = self.omega[kept], self.lags[kept]
        few.curvatures, few.turns = self.curvatures[kept], self.turns[kept]
        return few

    def choice(self, point: Floats) -> tuple[Proportions, int]:
        """Return what a point stands for, and the number of its rung."""
        choice = Proportions(*CHOICES.values(point).tolist())
        return choice, round(choice.rung * (len(self.omega) - 1))

    def settings(self, point: Floats) -> dict[str, Value]:
        """Return the scheme's arguments."""
        demands, (choice, rung) = self.demands, self.choice(point)
        omega = self.omega[rung]
        high_pass, low_pass = choice.high_pass * omega[0], choice.low_pass * omega[0]
        lead = np.arctan(high_pass / omega)
        lag = np.angle(np.exp(1j * (np.nan_to_num(self.lags[rung]) - lead + choice.turn)))
        scaled = Scaled(
            choice.rate / demands.deadline,
            self.curvatures[rung] * np.cos(lead),
            low_pass,
            choice.shape,
            2 * float(demands.half_widths.max()) / demands.deadline,
            demands.accuracy,
        )
        a = choice.amplitude * self.largest
        return {
            "a": a if np.ptp(a) else a[0],
            "omega": omega,
            **SCHEMES[self.scheme](scaled),
            "high_pass": high_pass,
            "low_pass": low_pass,
            # A scheme leaves out the demodulator's own oscillator if no lag is asked for.
            "phase_lag": np.where(lag == 0, 1e-9, lag),
        }

    def diagram(self, point: Floats, bounds: Bounds) -> Diagram:
        """Return the design, which starts at the region's centre."""
        demands, settings = self.demands, self.settings(point)
        settings |= {"maximize": demands.maximize, "cost": demands.cost, "bounds": bounds}
        if self.scheme == "extremum_seeker":
            law, theta = FixedTimeLaw(settings.pop("k")), settings.pop("omega") / (2 * np.pi)
            settings |= {"law": law, "theta": theta, "eps1": 1.0}
        d: Diagram = getattr(schemes, self.scheme)(demands.plant, x0=demands.centre, **settings)
        return d

    def _sine_tests(self, bench: Bench, optimum: Optimum) -> tuple[Complexes, Complexes]:
        """Return each input's gain at the optimum, and the slope of that gain by the input."""
        demands, (rungs, n) = self.demands, self.omega.shape
        # The tests end at about the deadline, by which a plant that can meet it has settled.
        cycles = 2 * np.pi / self.omega.ravel()
        lengths = cycles * np.maximum(np.rint(demands.deadline / 3 / cycles), 1)
        pushes = np.tile(np.diag(self.largest / 2), (rungs, 1))
        levels = np.stack([optimum.at(2.5 * lengths) + side * pushes for side in (1, -1)], axis=1)
        gains, _ = bench.gains(
            levels.reshape(-1, *demands.shape),
            np.repeat(pushes, 2, axis=0).reshape(-1, *demands.shape),
            np.repeat(self.omega, 2),
            np.repeat(lengths, 2),
            3,
        )
        above, below = demands.sign * gains[:, -1].reshape(rungs, n, 2).transpose(2, 0, 1)
        return (above + below) / 2, (above - below) / self.largest


_UNIT = Scaled(1.0, np.ones(1), 1.0, 1.0, 1.0, 1.0)


def seeker_parameters(d: Diagram) -> dict[str, Value]:
    """Return the numbers that a scheme has set, by the names that a sweep takes."""
    blocks = ((name, block) for name, block in d.blocks.items() if name != "plant")
    own = {f"{name}.{k}": v for name, block in blocks for k, v in block.parameters.items()}
    return {**d.parameters, **{k: v for k, v in own.items() if not isinstance(v, Parameter)}}


def _whole_turns(lags: Floats) -> Floats:
    """Return the turns that measured angles hide, by following them up from the slowest rung."""
    lags, turns = np.nan_to_num(lags), np.zeros(lags.shape)
    # The slowest rung is taken to lead by at most a quarter of a turn.
    turns[0] = lags[0] < -np.pi / 2
    last = lags[0] + 2 * np.pi * turns[0]
    rise = np.maximum(last, 0) * (1 - 1 / _RUNG)
    for i in range(1, len(lags)):
        # The lag of a delay rises `_RUNG` times as much at each rung as at the one before.
        turns[i] = np.rint((last + _RUNG * rise - lags[i]) / (2 * np.pi))
        whole = lags[i] + 2 * np.pi * turns[i]
        last, rise = whole, np.maximum(whole - last, 0)
    return turns


def _slowest(bench: Bench, demands: Demands, span: float) -> Floats:
    """Return the choices of the slowest frequency, if the fastest is `span` times that."""
    hold = bench.scales.hold
    fastest = min(demands.frequency, 1 / (_FEWEST_SAMPLES * hold) if hold else np.inf)
    most = _MOST_CYCLES if not bench.scales.calls else _MOST_CYCLES / 8
    top = min(fastest / span, most / demands.deadline)
    if (cycles := top * demands.deadline) < _FEWEST_CYCLES:
        limit = "max_frequency" if fastest == demands.frequency else "the plant's sampling rate"
        raise ParameterError(
            f"The demands cannot be met: {limit} allows only {cycles:.2g} cycles of the dither "
            "before the deadline. Raise it, or lengthen settling_time to "
            f"{round_up(10 / top):g} or more."
        )
    count = int(np.log(cycles / _FEWEST_CYCLES) / np.log(_RUNG)) + 1
    return np.asarray(2 * np.pi * top / _RUNG ** np.arange(count)[::-1])

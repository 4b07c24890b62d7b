"""Seekers made for speed: with a deadline, with PI action, or with a Kalman filter."""

from seekblocks import blocks as b
from seekblocks.blocks.parameters import Value
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.schemes import wiring
from seekblocks.diagrams.schemes.classic import classic_seeker
from seekblocks.diagrams.schemes.statics import is_static
from seekblocks.diagrams.schemes.wiring import Bounds, Plant
from seekblocks.solver.errors import ParameterError


def prescribed_time_seeker(
    plant: Plant,
    x0: Value,
    *,
    k: Value,
    deadline: float,
    decay: float,
    largest_gain: float = 1000.0,
    a: Value,
    omega: Value,
    low_pass: float,
    high_pass: float,
    maximize: bool = False,
    bounds: Bounds = None,
    cost: str | None = None,
) -> Diagram:
    """Wire a seeker that converges by a set time, after Yilmaz, Diagne and Krstić.

    It is `unbiased_seeker` on a clock that runs m = T / (T - t) times as fast, so the plant must
    answer at once. The other arguments are those of `classic_seeker`, and hold at t = 0.

    Parameters
    ----------
    deadline
        The time T. It and `largest_gain` are shared parameters.
    decay
        The dither's amplitude is a m^(-decay T). Keep `decay` as for `unbiased_seeker`.
    largest_gain
        When m reaches it, the dither ends and x is held.
    """
    low_pass, high_pass = wiring.cutoff("low_pass", low_pass), wiring.cutoff("high_pass", high_pass)
    d = classic_seeker(
        plant, x0, a=a, omega=omega, k=k, low_pass=low_pass, high_pass=high_pass,
        maximize=maximize, bounds=bounds, cost=cost,
    )  # fmt: skip
    d.name = "prescribed-time seeker"
    clock = {
        "deadline": d.parameter("deadline", deadline),
        "largest_gain": d.parameter("largest_gain", largest_gain),
    }
    frequencies = d.blocks["oscillator"].parameters["theta"]
    d = d.replace("oscillator", b.ChirpDither(frequencies, decay, **clock))
    d = d.replace("high_pass", b.DeadlineHighPass(high_pass, **clock))
    d = d.replace("gradient", b.DeadlineLowPass(low_pass, **clock))
    d.disconnect("M")
    d.connect("oscillator.reference", "M")
    wiring.insert(d, "gain", b.DeadlineGain(**clock), "x")
    return d


def pi_seeker(
    plant: Plant,
    x0: Value,
    *,
    a: Value,
    omega: Value,
    k: Value,
    tau: Value,
    high_pass: float,
    maximize: bool = False,
    bounds: Bounds = None,
    cost: str | None = None,
) -> Diagram:
    """Wire Guay's proportional-integral seeker, for a plant of relative degree one.

    It demodulates the cost's rate, so it need not wait for the plant to settle. The other
    arguments are those of `classic_seeker`.

    Parameters
    ----------
    k
        The proportional gain, which may be 0.
    tau
        The integral's time constant.
    high_pass
        The cutoff of the filter that estimates the cost's rate, in rad/s. Put it well above
        `omega`.
    """
    d, x0, shared = _dithered("PI seeker", x0, a, omega)
    measured = wiring.add_plant(d, plant, wiring.add_probe(d, x0, shared, bounds), cost)
    if is_static(d.blocks["plant"]):
        raise ParameterError(
            "pi_seeker needs a plant of relative degree one, whose input sets the rate of its "
            "cost. This plant is a static map: use classic_seeker."
        )
    d.add("high_pass", b.RateFilter(wiring.cutoff("high_pass", high_pass)))
    d.add("times_sine", b.Mixer())
    k, tau = wiring.per_channel("k", k, x0), wiring.per_channel("tau", tau, x0)
    d.add("law", b.PILaw(k, tau, shared))
    wiring.insert(d, "proportional", b.Sum("++"), "probe.u1", port="u1")
    d.connect(measured, "high_pass")
    d.chain(wiring.add_conditioning(d, "high_pass", None, maximize), "times_sine.u1", "law")
    d.connect("oscillator", "amplitude", "times_sine.u2")
    d.connect("law.y", "x")
    d.connect("law.offset", "proportional.u2")
    return d


def kalman_seeker(
    plant: Plant,
    x0: Value,
    *,
    a: Value,
    omega: Value,
    k: Value,
    process_noise: Value,
    measurement_noise: float,
    maximize: bool = False,
    bounds: Bounds = None,
    cost: str | None = None,
) -> Diagram:
    """Wire a seeker with a Kalman-Bucy filter in place of the wash-out and the demodulator.

    The filter is the block ``"gradient"``. The other arguments are those of `classic_seeker`.

    Parameters
    ----------
    process_noise
        How fast the cost's level and its gradient may drift: one number, or one for the level and
        one for each input.
    measurement_noise
        The intensity of the noise on the cost. The larger it is, the slower the filter.
    """
    d, x0, shared = _dithered("Kalman seeker", x0, a, omega)
    measured = wiring.add_plant(d, plant, wiring.add_probe(d, x0, shared, bounds), cost)
    d.add("gradient", b.KalmanGradient(process_noise, measurement_noise))
    d.connect(wiring.add_conditioning(d, measured, None, maximize), "gradient.cost")
    d.chain("oscillator", "amplitude", "gradient.dither")
    wiring.add_descent(d, "gradient", b.GradientLaw(wiring.per_channel("k", k, x0)), None)
    d.connect("law", "gradient.rate")
    if bounds is not None:
        limits = d.blocks["bounds"].parameters
        projection = b.Projection(limits["lower"], limits["upper"], shared)
        wiring.insert(d, "projection", projection, "gradient.rate")
        d.connect("x", "projection.x")
    return d


def _dithered(name: str, x0: Value, a: Value, omega: Value) -> tuple[Diagram, Value, Value]:
    """Return a diagram with its "oscillator", the checked start, and the shared amplitude."""
    d, x0 = Diagram(name), wiring.start(x0)
    shared = d.parameter("a", wiring.per_channel("a", a, x0))
    wiring.check_arguments(a=shared.value)
    wiring.add_wave(d, "oscillator", d.parameter("omega", wiring.distinct("omega", omega, x0)))
    return d, x0, shared

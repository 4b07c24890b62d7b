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
    """Build a seeker that arrives at the optimum by a set time, from any start.

    It is `unbiased_seeker` on a clock that runs m = deadline / (deadline - t) times as fast, after
    Yilmaz, Diagne and Krstić. The dither becomes very fast, so the plant must answer at once.

    Parameters
    ----------
    deadline
        The time at which x has arrived.
    decay
        The dither's amplitude is a m^(-decay deadline). Choose `decay` as for `unbiased_seeker`.
    largest_gain
        When m reaches this, the dither ends and x is held.
    k, a, omega, low_pass, high_pass
        Their values at t = 0, as in `classic_seeker`. Both filters are needed.
    plant, x0, maximize, bounds, cost
        As in `classic_seeker`.

    Examples
    --------
    >>> d = prescribed_time_seeker(
    ...     "(u - 2)**2", 0, k=0.5, deadline=3, decay=0.2, a=0.2, omega=50, low_pass=5, high_pass=5
    ... )
    >>> sb.simulate(d, 3)["x"][-1].round(4).item()
    2.0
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
    """Build a seeker for a slow plant, which need not wait for that plant to settle.

    The plant must have relative degree one: its input sets the rate of its cost. The seeker
    demodulates that rate, and has proportional and integral action, after Guay.

    Parameters
    ----------
    plant
        A block or a diagram with one input, and with states.
    k
        The proportional gain, which may be 0.
    tau
        The integral's time constant.
    high_pass
        The cutoff in rad/s of the filter that estimates the cost's rate. Put it well above `omega`.
    x0, a, omega, maximize, bounds, cost
        As in `classic_seeker`.

    Examples
    --------
    >>> tank = b.ODE("-0.1 * x + u", 0.0, "(x - 3)**2 + 1")
    >>> d = pi_seeker(tank, 0, a=5, omega=100, k=2, tau=10, high_pass=1000)
    >>> sb.simulate(d, 5)["plant"][-1].round(1).item()
    1.0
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
    """Build a seeker with a Kalman filter as its estimator, for a slow dither or known noise.

    The filter is the block ``"gradient"``. It takes the place of the high-pass, the demodulator and
    the low-pass, and it knows how much of the cost's change is due to the motion of x.

    Parameters
    ----------
    process_noise
        How fast the cost's level and its gradient may drift: one number, or one for the level and
        one for each input.
    measurement_noise
        The intensity of the noise on the cost. The larger it is, the slower the filter.
    plant, x0, a, omega, k, maximize, bounds, cost
        As in `classic_seeker`.

    Examples
    --------
    >>> d = kalman_seeker(
    ...     "(u - 2)**2", 0, a=0.2, omega=30, k=0.3, process_noise=10, measurement_noise=0.01
    ... )
    >>> sb.simulate(d, 15)["x"][-1].round(2).item()
    2.0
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

"""Seekers that differ from the classic one in how they probe."""

import numpy as np

from seekblocks import blocks as b
from seekblocks.blocks.parameters import Value
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.schemes import wiring
from seekblocks.diagrams.schemes.classic import classic_seeker
from seekblocks.diagrams.schemes.swapping import add_hessian_demodulation
from seekblocks.diagrams.schemes.wiring import Bounds, Plant


def unbiased_seeker(
    plant: Plant,
    x0: Value,
    *,
    a: Value,
    omega: Value,
    k: Value,
    decay: float,
    low_pass: float,
    high_pass: float,
    floor: float = 1e-6,
    maximize: bool = False,
    bounds: Bounds = None,
    phase_lag: Value = 0.0,
    cost: str | None = None,
) -> Diagram:
    """Build a seeker whose dither fades away, so that the plant's input ends at the optimum itself.

    A lasting dither costs something, and biases x if the map is not symmetric. Here the dither
    shrinks and the demodulator grows to match, after Yilmaz, Diagne and Krstić. That magnifies
    noise, and the optimum must not move.

    Parameters
    ----------
    decay
        The rate in 1/s at which the dither fades. Keep it below half of each cutoff, and below `k`
        times the Hessian's smallest eigenvalue.
    low_pass, high_pass
        The cutoffs in rad/s, as in `classic_seeker`. Both filters are needed.
    floor
        The share of `a` that remains. Raise it for a plant with noise.
    plant, x0, a, omega, k, maximize, bounds, phase_lag, cost
        As in `classic_seeker`.

    Examples
    --------
    >>> d = unbiased_seeker(
    ...     "exp(u) - 2 * u", 0, a=0.5, omega=50, k=0.5, decay=0.3, low_pass=5, high_pass=5
    ... )
    >>> sb.simulate(d, 40)["probe"][-1].round(3).item()  # log(2)
    0.693
    """
    d = classic_seeker(
        plant, x0, a=a, omega=omega, k=k, low_pass=wiring.cutoff("low_pass", low_pass),
        high_pass=wiring.cutoff("high_pass", high_pass), maximize=maximize, bounds=bounds,
        phase_lag=phase_lag, cost=cost,
    )  # fmt: skip
    d.name = "unbiased seeker"
    d.add("fade", b.Fade(decay, floor))
    d.add("faded", b.Product())
    d.add("boosted", b.Product())
    d.disconnect("probe.u2", "times_M.u2")
    d.chain("amplitude", "faded.u1", "probe.u2")
    d.chain("M", "boosted.u1", "times_M.u2")
    d.connect("fade.y", "faded.u2")
    d.connect("fade.inverse", "boosted.u2")
    return d


def stochastic_seeker(
    plant: Plant,
    x0: Value,
    *,
    a: Value,
    period: float,
    k: Value,
    spread: Value = 1.0,
    low_pass: float | None = None,
    high_pass: float | None = None,
    maximize: bool = False,
    bounds: Bounds = None,
    cost: str | None = None,
) -> Diagram:
    """Build a seeker with a random dither, which has no frequencies to keep apart.

    The dither is a sin(eta), with a random walk eta for each input. The `seed` of `simulate`
    chooses the walk. Give a `high_pass`, or the cost's level makes x wander.

    Parameters
    ----------
    period
        The time between two steps of eta.
    spread
        The standard deviation of a step, in radians. Keep spread^2 / (2 period) well above the
        cutoffs, as it takes the place of the dither's frequency.
    plant, x0, a, k, low_pass, high_pass, maximize, bounds, cost
        As in `classic_seeker`.

    Examples
    --------
    >>> d = stochastic_seeker("(u - 2)**2", 0, a=0.3, period=0.002, k=0.3, high_pass=5)
    >>> sb.simulate(d, 15, seed=1)["x"][-1].round(1).item()
    2.0
    """
    x0 = wiring.start(x0)
    spread = np.full(np.shape(x0), wiring.per_channel("spread", spread, x0))
    d = Diagram("stochastic seeker")
    a = d.parameter("a", wiring.per_channel("a", a, x0))

    d.add("oscillator", b.RandomDither(period, spread))
    applied = wiring.add_probe(d, x0, a, bounds)
    wiring.add_estimator(d, wiring.add_plant(d, plant, applied, cost), a, high_pass, maximize)
    d.connect("oscillator", "amplitude", "M")
    wiring.add_descent(d, "times_M", b.GradientLaw(wiring.per_channel("k", k, x0)), low_pass)
    return d


def predictor_seeker(
    plant: Plant,
    x0: Value,
    *,
    a: Value,
    omega: Value,
    k: Value,
    delay: float,
    low_pass: float,
    high_pass: float | None = None,
    maximize: bool = False,
    bounds: Bounds = None,
    cost: str | None = None,
) -> Diagram:
    """Build a seeker that keeps its speed on a plant with a long, known delay.

    It delays the demodulators to match, and predicts the present gradient with an estimate of the
    Hessian, after Oliveira and Krstić.

    Parameters
    ----------
    plant
        A block or a diagram that has the delay in it. The scheme adds none to the loop.
    omega
        The frequencies in rad/s, in the ratios of ``frequencies(n, hessian=True)``.
    delay
        How late the plant answers, in seconds.
    low_pass
        The cutoff in rad/s of the filter on the predicted gradient.
    x0, a, k, high_pass, maximize, bounds, cost
        As in `classic_seeker`.

    Examples
    --------
    >>> plant = Diagram()
    >>> plant.add("pipe", b.Delay(2.0, initial=0.5))
    >>> plant.add("map", b.StaticMap("(u - 1)**2"))
    >>> plant.input("u", "pipe")
    >>> plant.connect("pipe", "map")
    >>> plant.output("y", "map")
    >>> d = predictor_seeker(plant, 0.5, a=0.5, omega=100, k=0.6, delay=2, low_pass=3, high_pass=1)
    >>> sb.simulate(d, 15)["x"][-1].round(2).item()
    1.0
    """
    d = classic_seeker(
        plant, x0, a=a, omega=omega, k=k, low_pass=wiring.cutoff("low_pass", low_pass),
        high_pass=high_pass, maximize=maximize, bounds=bounds, cost=cost,
    )  # fmt: skip
    d.name = "predictor seeker"
    shared = d.parameter("delay", delay)
    d.add("predictor", b.GradientPredictor(shared))
    d.add("reference", b.Delay(shared))
    d.disconnect("M", "gradient")
    d.chain("oscillator", "reference", "M")
    add_hessian_demodulation(d)
    d.chain("times_M", "predictor.gradient", "gradient")
    d.connect("times_N", "predictor.hessian")
    d.connect("x", "predictor.x")
    return d

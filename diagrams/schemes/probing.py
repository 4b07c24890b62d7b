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
    """Wire the unbiased seeker of Yilmaz, Diagne and Krstić, whose dither fades away.

    The dither shrinks at the rate `decay`, to the fraction `floor` of `a`, and the demodulator
    grows to match. The plant's input then converges to the optimum itself, if learning outpaces
    fading: keep `decay` below half of each cutoff, and below `k` times the Hessian's smallest
    eigenvalue. The other arguments are those of `classic_seeker`.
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
    """Wire a seeker whose dither is a sin(eta), with a random walk eta for each input.

    In each `period`, eta takes a normal step with the deviation `spread`, in radians. There are no
    frequencies to keep apart. The other arguments are those of `classic_seeker`, and the `seed` of
    `simulate` chooses the walk.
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
    """Wire a seeker for a plant that answers a known `delay` late, after Oliveira and Krstić.

    The delay is part of `plant`: the scheme adds none to the loop. It delays the demodulators to
    match, and predicts the present gradient with an estimate of the Hessian, so `omega` must obey
    the Hessian's rule of `frequencies`. The other arguments are those of `classic_seeker`.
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

"""Seekers with no estimator, whose own oscillation drifts downhill along a Lie bracket."""

from seekblocks import blocks as b
from seekblocks.blocks.parameters import Value, check_positive
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.schemes import wiring
from seekblocks.diagrams.schemes.wiring import Bounds, Plant


def lie_bracket_seeker(
    plant: Plant,
    x0: Value,
    *,
    alpha: Value,
    omega: Value,
    kappa: Value,
    high_pass: float | None = None,
    maximize: bool = False,
    bounds: Bounds = None,
    cost: str | None = None,
) -> Diagram:
    """Wire x' = sqrt(alpha omega) (cos(omega t) - kappa phi(x) sin(omega t)), after Dürr et al.

    x is the plant's input. It swings by about sqrt(alpha / omega), and as `omega` grows it follows
    x' = -(alpha kappa / 2) grad phi. `alpha` and `kappa` are one number or one for each input, and
    the other arguments are those of `classic_seeker`.
    """
    d = Diagram("Lie-bracket seeker")
    omega = _add_loop(d, plant, x0, alpha, omega, kappa, high_pass, maximize, bounds, cost)
    wiring.add_wave(d, "oscillator", omega)
    d.add("quadrature", b.Oscillator.from_omega(omega), label=r"$\cos(\omega t)$")
    d.add("times_sine", b.Product())
    d.add("probe", b.Sum("-+"))
    d.chain("kappa", "times_sine.u1", "probe.u1", "amplitude")
    d.connect("oscillator", "times_sine.u2", label="")
    d.connect("quadrature", "probe.u2", label="")
    return d


def bounded_rate_seeker(
    plant: Plant,
    x0: Value,
    *,
    alpha: Value,
    omega: Value,
    kappa: Value,
    high_pass: float | None = None,
    maximize: bool = False,
    bounds: Bounds = None,
    cost: str | None = None,
) -> Diagram:
    """Wire x' = sqrt(alpha omega) cos(omega t + kappa phi(x)), after Scheinker and Krstić.

    However large the cost, no entry of x moves faster than sqrt(alpha omega). The arguments and
    the averaged system are those of `lie_bracket_seeker`.
    """
    d = Diagram("bounded-rate seeker")
    omega = _add_loop(d, plant, x0, alpha, omega, kappa, high_pass, maximize, bounds, cost)
    d.add("oscillator", b.PhaseModulator(omega))
    d.chain("kappa", "oscillator", "amplitude")
    return d


def _add_loop(
    d: Diagram,
    plant: Plant,
    x0: Value,
    alpha: Value,
    omega: Value,
    kappa: Value,
    high_pass: float | None,
    maximize: bool,
    bounds: Bounds,
    cost: str | None,
) -> Value:
    """Wire the loop from "amplitude" through the plant to "kappa". Return the shared omega."""
    x0 = wiring.start(x0)
    shared = d.parameter("omega", wiring.distinct("omega", omega, x0))
    alpha = d.parameter("alpha", wiring.per_channel("alpha", alpha, x0))
    kappa = d.parameter("kappa", wiring.per_channel("kappa", kappa, x0))
    check_positive(kappa=kappa.value)
    lower, upper = (None, None) if bounds is None else wiring.limits(bounds, x0)
    d.add("amplitude", b.BracketGain(alpha, shared))
    d.add("x", b.Integrator(x0, lower=lower, upper=upper))
    measured = wiring.add_plant(d, plant, "x", cost)
    measured = wiring.add_conditioning(d, measured, high_pass, maximize)
    d.add("kappa", b.CostGain(kappa))
    d.connect("amplitude", "x")
    d.connect(measured, "kappa")
    d.signal_labels["x.y"] = "$x$"
    return shared

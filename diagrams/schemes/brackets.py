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
    """Build a seeker for an input that is steered by its rate, such as a vehicle's position.

    It has no estimator, and x is the plant's input. With the cost y, the law is
    x' = sqrt(alpha omega) (cos(omega t) - kappa y sin(omega t)), after Dürr et al. As `omega`
    grows, the mean of x follows x' = -(alpha kappa / 2) gradient.

    Parameters
    ----------
    alpha
        x swings by about sqrt(alpha / omega). It is one number, or one for each input.
    kappa
        The gain on the cost: one number, or one for each input.
    bounds
        ``(lower, upper)`` on x, its swing included.
    plant, x0, omega, high_pass, maximize, cost
        As in `classic_seeker`.

    Examples
    --------
    >>> d = lie_bracket_seeker("(u - 2)**2", 0, alpha=0.1, omega=500, kappa=5, high_pass=5)
    >>> sb.simulate(d, 15)["x"][-1].round(1).item()
    2.0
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
    """Build a seeker whose input never moves faster than a known limit, however large the cost is.

    With the cost y, the law is x' = sqrt(alpha omega) cos(omega t + kappa y), after Scheinker and
    Krstić. x is the plant's input. Its mean moves as in `lie_bracket_seeker`.

    Parameters
    ----------
    alpha
        No entry of x moves faster than sqrt(alpha omega). It is one number, or one for each input.
    kappa
        The phase in radians for a unit of cost: one number, or one for each input.
    bounds
        ``(lower, upper)`` on x, its swing included.
    plant, x0, omega, high_pass, maximize, cost
        As in `classic_seeker`.

    Examples
    --------
    >>> d = bounded_rate_seeker("(u - 2)**2", 0, alpha=0.1, omega=1000, kappa=5)
    >>> sb.simulate(d, 15)["x"][-1].round(1).item()
    2.0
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

"""The classic seeker, and the schemes that differ from it in their law."""

from collections.abc import Callable

import numpy as np

from seekblocks import blocks as b
from seekblocks.blocks.block import Block
from seekblocks.blocks.parameters import Value, check
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.schemes import wiring
from seekblocks.diagrams.schemes.swapping import add_hessian_demodulation
from seekblocks.diagrams.schemes.wiring import Bounds, Plant


def classic_seeker(
    plant: Plant,
    x0: Value,
    *,
    a: Value,
    omega: Value,
    k: Value,
    low_pass: float | None = None,
    high_pass: float | None = None,
    waveform: str = "sine",
    maximize: bool = False,
    bounds: Bounds = None,
    phase_lag: Value = 0.0,
    cost: str | None = None,
    period: float | None = None,
) -> Diagram:
    """Build the classic seeker, which is the one to try first.

    It finds the input at which a plant's cost is least, with no model of the plant. The plant gets
    x + a sin(omega t). The cost times that sine estimates the gradient, and x moves against it: on
    average, x' = -k gradient. The result is a `Diagram`, whose signal ``"x"`` nears the optimum.

    Parameters
    ----------
    plant
        A function, a formula in ``u``, or a block or a diagram with one input. It gives the cost.
    x0
        The start: a number or a vector. The plant's input has its shape.
    a
        The dither's amplitude: one number, or one for each input.
    omega
        The dither's frequencies in rad/s, one for each input. `frequencies` gives good ratios.
    k
        The gain: one number, or one for each input. x converges at k times the cost's curvature.
    low_pass
        The cutoff in rad/s of a filter that smooths the gradient's estimate. Keep it below `omega`.
    high_pass
        The cutoff in rad/s of a filter that removes the cost's level. Keep it below `omega`.
    waveform
        ``"sine"``, ``"square"`` or ``"triangle"``. The demodulator is scaled to match.
    maximize
        Seek a maximum. The estimates are then those of minus the cost.
    bounds
        ``(lower, upper)`` on the plant's input, or a `scipy.optimize.Bounds`. x stays inside them
        by `a`, so that the dither is not clipped.
    phase_lag
        How far the plant's answer lags the dither, in radians for each input. The demodulator is
        delayed by as much.
    cost
        The name of the plant's output that is the cost, if it has several.
    period
        A sample time, for a seeker in discrete time: the dither is held, and the filters and x
        take one step in each period.

    Examples
    --------
    >>> d = classic_seeker("(u - 2)**2", 0, a=0.1, omega=50, k=0.5, high_pass=5)
    >>> sb.simulate(d, 20)["x"][-1].round(2).item()
    2.0
    """
    x0 = wiring.start(x0)
    phase_lag = wiring.per_channel("phase_lag", phase_lag, x0)
    d = Diagram("classic seeker")
    a = d.parameter("a", wiring.per_channel("a", a, x0))
    omega = d.parameter("omega", wiring.distinct("omega", omega, x0))

    wiring.add_wave(d, "oscillator", omega, waveform)
    if np.any(phase_lag):
        wiring.add_wave(d, "reference", omega, waveform, phase_lag)
    measured = wiring.add_plant(d, plant, wiring.add_probe(d, x0, a, bounds), cost)
    wiring.add_estimator(d, measured, a, high_pass, maximize, waveform)
    d.connect("oscillator", "amplitude")
    d.connect("reference" if np.any(phase_lag) else "oscillator", "M")
    wiring.add_descent(d, "times_M", b.GradientLaw(wiring.per_channel("k", k, x0)), low_pass)
    return d if period is None else _in_discrete_time(d, period)


def newton_seeker(
    plant: Plant,
    x0: Value,
    *,
    a: Value,
    omega: Value,
    k: Value,
    low_pass: float,
    eps2: float,
    xi1_0: Value = 1.0,
    high_pass: float | None = None,
    maximize: bool = False,
    bounds: Bounds = None,
    phase_lag: Value = 0.0,
    cost: str | None = None,
) -> Diagram:
    """Build a seeker that converges at a rate that you choose, whatever the cost's curvature.

    It estimates the Hessian too, and on average x' = -k inverse(Hessian) gradient. The cost must be
    convex from the start on. This is the Newton seeker of Ghaffari, Krstić and Nešić.

    Parameters
    ----------
    omega
        The frequencies in rad/s, in the ratios of ``frequencies(n, hessian=True)``.
    k
        The rate in 1/s at which x converges near the optimum.
    low_pass
        The cutoff in rad/s of the filters on the estimates of the gradient and of the Hessian.
    eps2
        The time constant of the Riccati filter, which inverts the Hessian's estimate.
    xi1_0
        The first estimate of the inverse Hessian: a matrix, or a number for its diagonal.
    plant, x0, a, high_pass, maximize, bounds, phase_lag, cost
        As in `classic_seeker`.

    Examples
    --------
    >>> d = newton_seeker(
    ...     "10 * (u - 2)**2", 1, a=0.5, omega=200, k=0.5, low_pass=5, high_pass=5, eps2=1,
    ...     xi1_0=0.1,
    ... )
    >>> result = sb.simulate(d, 20)
    >>> result["x"][-1].round(2).item(), result["riccati"][-1].round(2).item()
    (2.0, 0.05)
    """
    low_pass = wiring.cutoff("low_pass", low_pass)
    d = classic_seeker(
        plant, x0, a=a, omega=omega, k=k, low_pass=low_pass, high_pass=high_pass,
        maximize=maximize, bounds=bounds, phase_lag=phase_lag, cost=cost,
    )  # fmt: skip
    d = _with(d, "Newton seeker", b.NewtonLaw)
    add_hessian_demodulation(d)
    d.add("hessian", b.LowPass(low_pass, initial=wiring.first_hessian(xi1_0, x0)))
    d.add("riccati", b.RiccatiFilter(eps2, xi1_0))
    d.chain("times_N", "hessian", "riccati", "law.inverse_hessian")
    d.signal_labels["riccati.y"] = r"$\Gamma$"
    return d


def fixed_time_gradient_seeker(
    plant: Plant,
    x0: Value,
    *,
    a: Value,
    omega: Value,
    k: Value,
    low_pass: float,
    q1: float = 3.0,
    q2: float = 1.5,
    high_pass: float | None = None,
    maximize: bool = False,
    bounds: Bounds = None,
    phase_lag: Value = 0.0,
    cost: str | None = None,
) -> Diagram:
    """Build a seeker whose settling time has one bound for all starts, with no Hessian's estimate.

    It is `classic_seeker` with a `FixedTimeGradientLaw`, which is faster than the gradient law both
    near the optimum and far from it. The bound depends on the cost's curvature.

    Parameters
    ----------
    low_pass
        The cutoff in rad/s of the filter on the gradient's estimate. This law needs one.
    q1
        Above 2. The larger it is, the faster x moves near the optimum.
    q2
        Between 1 and 2. The smaller it is, the faster x moves far from the optimum.
    plant, x0, a, omega, k, high_pass, maximize, bounds, phase_lag, cost
        As in `classic_seeker`.

    Examples
    --------
    >>> d = fixed_time_gradient_seeker(
    ...     "(u - 2)**2", 0, a=0.2, omega=200, k=0.1, low_pass=10, high_pass=10
    ... )
    >>> sb.simulate(d, 15)["x"][-1].round(2).item()
    2.0
    """
    d = classic_seeker(
        plant, x0, a=a, omega=omega, k=k, low_pass=wiring.cutoff("low_pass", low_pass),
        high_pass=high_pass, maximize=maximize, bounds=bounds, phase_lag=phase_lag, cost=cost,
    )  # fmt: skip
    return _with(d, "fixed-time gradient seeker", b.FixedTimeGradientLaw, q1, q2)


def momentum_seeker(
    plant: Plant,
    x0: Value,
    *,
    a: Value,
    omega: Value,
    k: Value,
    damping: float,
    restart: float | None = None,
    low_pass: float | None = None,
    high_pass: float | None = None,
    maximize: bool = False,
    bounds: Bounds = None,
    phase_lag: Value = 0.0,
    cost: str | None = None,
) -> Diagram:
    """Build a seeker with momentum, which crosses long and flat valleys quickly.

    x moves as a heavy ball: on average, x'' = -damping x' - k gradient. It may overshoot.

    Parameters
    ----------
    damping
        The friction in 1/s. With 2 sqrt(k times the cost's curvature), x just does not overshoot.
    restart
        A time. At every multiple of it, the ball is brought to rest.
    plant, x0, a, omega, k, low_pass, high_pass, maximize, bounds, phase_lag, cost
        As in `classic_seeker`.

    Examples
    --------
    >>> d = momentum_seeker("(u - 2)**2", 0, a=0.1, omega=50, k=0.5, damping=2, high_pass=5)
    >>> sb.simulate(d, 15)["x"][-1].round(2).item()
    2.0
    """
    d = classic_seeker(
        plant, x0, a=a, omega=omega, k=k, low_pass=low_pass, high_pass=high_pass,
        maximize=maximize, bounds=bounds, phase_lag=phase_lag, cost=cost,
    )  # fmt: skip
    if restart is None:
        return _with(d, "momentum seeker", b.MomentumLaw, damping)
    return _with(d, "momentum seeker", b.RestartedMomentumLaw, damping, restart)


def sign_seeker(
    plant: Plant,
    x0: Value,
    *,
    a: Value,
    omega: Value,
    k: Value,
    low_pass: float,
    width: float | None = None,
    high_pass: float | None = None,
    maximize: bool = False,
    bounds: Bounds = None,
    phase_lag: Value = 0.0,
    cost: str | None = None,
) -> Diagram:
    """Build a seeker that moves at a set speed, whatever the cost's scale.

    Each entry of x moves downhill at the speed `k`, and then oscillates about the optimum.

    Parameters
    ----------
    k
        The speed of x: one number, or one for each input.
    low_pass
        The cutoff in rad/s of the filter on the gradient's estimate. This law needs one.
    width
        Where the gradient is smaller than this, x slows down in proportion, and so comes to rest.
    plant, x0, a, omega, high_pass, maximize, bounds, phase_lag, cost
        As in `classic_seeker`.

    Examples
    --------
    >>> d = sign_seeker("100 * (u - 2)**2", 0, a=0.1, omega=200, k=0.1, low_pass=5, high_pass=5)
    >>> sb.simulate(d, 10, t_eval=[5, 10])["x"].round(1)
    array([0.5, 1. ])
    """
    d = classic_seeker(
        plant, x0, a=a, omega=omega, k=k, low_pass=wiring.cutoff("low_pass", low_pass),
        high_pass=high_pass, maximize=maximize, bounds=bounds, phase_lag=phase_lag, cost=cost,
    )  # fmt: skip
    return _with(d, "sign seeker", b.SignLaw, width)


def _in_discrete_time(d: Diagram, period: float) -> Diagram:
    """Return the classic seeker `d` with its dither held, and with discrete filters and x."""
    shared = d.parameter("period", period)
    d.name = "discrete-time seeker"
    if "reference" in d.blocks:
        wiring.insert(d, "hold", b.SampleHold(shared), "amplitude")
        wiring.insert(d, "reference_hold", b.SampleHold(shared), "M")
    else:
        wiring.insert(d, "hold", b.SampleHold(shared), "amplitude", "M")
    d.signal_labels["hold.y"] = r"$\mu_j$"
    longest = np.pi / np.max(d.parameters["omega"])
    demand = f"below {longest:.3g}, which is half a cycle of the fastest dither"
    check("period", period, period < longest, demand)
    for name, kind in (("high_pass", b.DiscreteHighPass), ("gradient", b.DiscreteLowPass)):
        if name in d.blocks:
            d = d.replace(name, kind(shared, d.blocks[name].parameters["cutoff"]))
    x = d.blocks["x"].parameters
    kept = {name: x[name] for name in ("initial", "lower", "upper", "margin")}
    return d.replace("x", b.DiscreteIntegrator(shared, **kept))


def _with(d: Diagram, name: str, law: Callable[..., Block], *others: Value) -> Diagram:
    """Return the classic seeker `d` under a new name, with another kind of law at the same gain."""
    d = d.replace("law", law(d.blocks["law"].parameters["k"], *others))
    d.name = name
    return d

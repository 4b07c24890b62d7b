"""The classic seeker, and the schemes that differ from it in their law."""

from collections.abc import Callable

import numpy as np

from seekblocks import blocks as b
from seekblocks.blocks.block import Block
from seekblocks.blocks.parameters import Value, check
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.schemes import wiring
from seekblocks.diagrams.schemes.swapping import add_hessian_demodulation, first_hessian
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
    """Wire the classic seeker: the plant gets x + a sin(omega t), and on average x' = -k grad phi.

    Parameters
    ----------
    plant
        A block or a diagram with one input, a function, or an expression in ``u``.
    x0
        The start. The plant's input has its shape.
    a, omega
        The dither's amplitudes, and its frequencies in rad/s. Both are shared parameters.
    k
        The gain: one number, or one for each input.
    low_pass, high_pass
        Cutoffs in rad/s of the filter on the gradient's estimate, and of the wash-out on the cost.
    waveform
        ``"sine"``, ``"square"`` or ``"triangle"``. The demodulator is scaled to match.
    maximize
        Minimise minus the cost. The estimates refer to that.
    bounds
        ``(lower, upper)`` on the plant's input, or a `scipy.optimize.Bounds`. x stays inside them
        by `a`.
    phase_lag
        How far the demodulator lags the dither, in radians per channel.
    cost
        The plant's output to seek on, if it has several.
    period
        A sample time, for a seeker in discrete time: the dither is held, and the filters and x
        take one step in each period. It is a shared parameter.

    Examples
    --------
    >>> import seekblocks as sb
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
    """Wire the multivariable Newton seeker of Ghaffari, Krstić and Nešić.

    Near the optimum, x converges at the rate `k` whatever the Hessian. The Hessian's estimate
    passes `low_pass` too, and then a Riccati filter with the time constant `eps2`, which starts at
    `xi1_0`. The other arguments are those of `classic_seeker`.
    """
    low_pass = wiring.cutoff("low_pass", low_pass)
    d = classic_seeker(
        plant, x0, a=a, omega=omega, k=k, low_pass=low_pass, high_pass=high_pass,
        maximize=maximize, bounds=bounds, phase_lag=phase_lag, cost=cost,
    )  # fmt: skip
    d = _with(d, "Newton seeker", b.NewtonLaw)
    add_hessian_demodulation(d)
    d.add("hessian", b.LowPass(low_pass, initial=first_hessian(xi1_0, x0)))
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
    """Wire `classic_seeker` with a `FixedTimeGradientLaw`, whose exponents `q1` and `q2` set.

    Its settling time has a bound that depends on the map's curvature, but not on the start.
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
    """Wire `classic_seeker` as a heavy ball: on average x'' = -damping x' - k grad phi.

    With `restart`, the ball is brought to rest at every multiple of that time.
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
    """Wire `classic_seeker` with a `SignLaw`: each entry of x moves downhill at the speed `k`.

    With a `width`, it slows down where the gradient is smaller than that.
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

"""Seekers of one input that have no dither, and probe by their own motion."""

from seekblocks import blocks as b
from seekblocks.blocks.parameters import Value
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.schemes import wiring
from seekblocks.diagrams.schemes.wiring import Bounds, Plant


def sliding_mode_seeker(
    plant: Plant,
    x0: Value,
    *,
    k: float,
    rate: float,
    width: float,
    period: float,
    maximize: bool = False,
    bounds: Bounds = None,
    cost: str | None = None,
) -> Diagram:
    """Build a seeker of one input that needs no dither, and lowers the cost at a set rate.

    With the cost y, the law is x' = k sgn sin(pi (y + rate t) / width), after Drakunov and Özgüner.
    y falls at `rate` wherever its slope is steeper than rate / k. Nearer the optimum, x oscillates.

    Parameters
    ----------
    x0
        The start, which is one number.
    k
        The speed of x.
    rate
        How far the cost is to fall in a second.
    width
        The change in the cost between two switches.
    period
        The time between samples of the sign. In one, the cost must change by well under `width`.
    bounds
        ``(lower, upper)`` on x, which is the plant's input.
    plant, maximize, cost
        As in `classic_seeker`.

    Examples
    --------
    >>> d = sliding_mode_seeker("(u - 1)**2", -2, k=1, rate=0.5, width=0.1, period=0.001)
    >>> sb.simulate(d, 10, t_eval=[2, 6, 10])["plant"].round()
    array([8., 6., 4.])
    """
    x0 = wiring.single_input("sliding_mode_seeker", x0)
    wiring.check_arguments(rate=rate)
    lower, upper = (None, None) if bounds is None else wiring.limits(bounds, x0)
    d = Diagram("sliding-mode seeker")
    d.add("x", b.Integrator(x0, lower=lower, upper=upper))
    measured = wiring.add_conditioning(d, wiring.add_plant(d, plant, "x", cost), None, maximize)
    d.add("ramp", b.Ramp(d.parameter("rate", rate)), label=r"$\rho\,t$")
    d.add("surface", b.Sum("++"))
    d.add("law", b.SlidingModeLaw(k, width))
    d.add("hold", b.SampleHold(d.parameter("period", period)))
    d.chain(measured, "surface.u1", "law", "hold", "x")
    d.connect("ramp", "surface.u2")
    d.signal_labels["x.y"] = "$x$"
    return d


def perturb_and_observe(
    plant: Plant,
    x0: Value,
    *,
    step: float,
    period: float,
    maximize: bool = False,
    bounds: Bounds = None,
    cost: str | None = None,
) -> Diagram:
    """Build the hill climber of solar trackers, a simple baseline for one input.

    After each `period`, x takes a step: onwards if the cost has improved, and otherwise back. It
    ends in a cycle over three points. Noise or drift can turn it the wrong way.

    Parameters
    ----------
    x0
        The start, which is one number.
    step
        How far x moves. The first step is upwards.
    period
        The time between steps, in which the plant should settle.
    bounds
        ``(lower, upper)`` on x, which is the plant's input.
    plant, maximize, cost
        As in `classic_seeker`.

    Examples
    --------
    >>> d = perturb_and_observe("10 - (u - 1.03)**2", 0, step=0.1, period=1, maximize=True)
    >>> sb.simulate(d, 14, t_eval=range(10, 15))["x"].round(1)
    array([1. , 1.1, 1. , 0.9, 1. ])
    """
    x0 = wiring.single_input("perturb_and_observe", x0)
    lower, upper = (None, None) if bounds is None else wiring.limits(bounds, x0)
    d = Diagram("perturb and observe")
    shared = d.parameter("step", step), d.parameter("period", period)
    d.add("x", b.PerturbAndObserve(*shared, x0, lower, upper))
    measured = wiring.add_plant(d, plant, "x", cost)
    d.connect(wiring.add_conditioning(d, measured, None, maximize), "x")
    d.signal_labels["x.y"] = "$x$"
    return d

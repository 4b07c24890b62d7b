"""The seeker of Poveda and Krstić, around any plant and with any law."""

import numpy as np

from seekblocks import blocks as b
from seekblocks.blocks.block import Block
from seekblocks.blocks.parameters import Value
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.schemes import wiring
from seekblocks.diagrams.schemes.swapping import with_law
from seekblocks.diagrams.schemes.wiring import Bounds, Plant


def extremum_seeker(
    plant: Plant,
    law: Block | Diagram,
    x0: Value,
    *,
    a: Value,
    theta: Value,
    eps1: float,
    eps2: float,
    xi1_0: Value = 1.0,
    low_pass: float | None = None,
    high_pass: float | None = None,
    maximize: bool = False,
    bounds: Bounds = None,
    phase_lag: Value = 0.0,
    cost: str | None = None,
) -> Diagram:
    """Build a seeker with any law, such as the fixed-time Newton seeker of Poveda and Krstić.

    The plant gets x + a cos(2 pi theta t / eps1). The seeker estimates what `law` asks for, and the
    law moves x. The names are those of the paper.

    Parameters
    ----------
    law
        A block or a diagram that gives the rate of x, such as a `FixedTimeLaw`. Its inputs are
        among ``gradient``, ``hessian``, ``inverse_hessian`` and ``x``.
    theta, eps1
        The dither's frequencies are theta / eps1 in Hz, one for each input. `frequencies` gives
        good values for `theta`.
    eps2
        The estimators' time constant.
    xi1_0
        The first estimate of the inverse Hessian: a matrix, or a number for its diagonal.
    low_pass
        The cutoff in rad/s of further filters after the estimators.
    phase_lag
        Delays the demodulators, in radians for each input. For the Hessian, that is exact only if
        the plant's lag is a pure delay.
    plant, x0, a, high_pass, maximize, bounds, cost
        As in `classic_seeker`.

    Examples
    --------
    >>> law = b.FixedTimeLaw.from_settling_time(30)
    >>> d = extremum_seeker("(u - 2)**2", law, -3, a=0.5, theta=20, eps1=0.1, eps2=1, high_pass=10)
    >>> sb.simulate(d, 30)["x"][-1].round(1).item()
    2.0
    """
    x0 = wiring.start(x0)
    theta = wiring.distinct("theta", theta, x0)
    phase_lag = wiring.per_channel("phase_lag", phase_lag, x0)

    d = Diagram("extremum seeker")
    a = d.parameter("a", wiring.per_channel("a", a, x0))
    time_constant = d.parameter("eps2", eps2)
    if np.any(phase_lag):
        shared = d.parameter("theta", theta), d.parameter("eps1", eps1)
        d.add("oscillator", b.Oscillator(*shared))
        d.add("reference", b.Oscillator(*shared, phase=-phase_lag))
    else:
        d.add("oscillator", b.Oscillator(theta, eps1))
    d.add("M", b.GradientDemodulator(a))
    applied = wiring.add_probe(d, x0, a, bounds)
    measured = wiring.add_plant(d, plant, applied, cost)
    measured = wiring.add_conditioning(d, measured, high_pass, maximize)
    d.add("times_M", b.Mixer())
    d.add("gradient", b.GradientFilter(time_constant))
    d.add("law", b.GradientLaw(1.0))
    d.connect("oscillator", "amplitude")
    d.chain("reference" if np.any(phase_lag) else "oscillator", "M", "times_M.u2")
    d.chain(measured, "times_M.u1", "gradient")
    if low_pass is None:
        d.chain("gradient", "law", "x")
    else:
        d.add("gradient_low_pass", b.LowPass(wiring.cutoff("low_pass", low_pass)))
        d.chain("gradient", "gradient_low_pass", "law", "x")
    return with_law(d, law, xi1_0=xi1_0)

"""The estimators of the gradient and of the Hessian, as subsystems for a loop of your own."""

import numpy as np

from seekblocks import blocks as b
from seekblocks.blocks.parameters import Value, as_numbers, check
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.schemes import wiring
from seekblocks.diagrams.schemes.swapping import add_hessian_demodulation


def gradient_estimator(
    *, a: Value, omega: Value, low_pass: float, high_pass: float | None = None
) -> Diagram:
    """Build the classic seeker's estimator and dither as a subsystem, for a loop of your own.

    Add its output ``dither`` to x, give the sum to the plant, and feed the plant's output to its
    input ``cost``. Its output ``gradient`` is then the estimate at x.

    Parameters
    ----------
    a, omega
        The dither's amplitudes, and its frequencies in rad/s. x has the shape of `omega`.
    low_pass, high_pass
        Cutoffs in rad/s of the filter on the estimate, and of the wash-out on the cost.

    Examples
    --------
    >>> d = Diagram()
    >>> d.add("estimator", gradient_estimator(a=0.1, omega=1000, low_pass=2, high_pass=10))
    >>> d.add("plant", b.StaticMap("(u + 1)**2"))
    >>> d.chain("estimator.dither", "plant", "estimator.cost")
    >>> sb.simulate(d, 5)["estimator.gradient"][-1].round(2).item()
    2.0
    """
    omega = as_numbers("omega", omega)
    check("omega", omega, np.ndim(omega) <= 1, "a number or a vector")
    a = as_numbers("a", a)
    check(
        "a", a, np.size(a) == 1 or np.shape(a) == np.shape(omega), "one number, or as long as omega"
    )
    d = Diagram("gradient estimator")
    a = d.parameter("a", wiring.per_channel("a", a, omega))
    wiring.add_wave(d, "oscillator", d.parameter("omega", wiring.distinct("omega", omega, omega)))
    d.input("cost")
    d.add("amplitude", b.Gain(a))
    wiring.add_estimator(d, "cost", a, high_pass, maximize=False)
    d.add("gradient", b.LowPass(wiring.cutoff("low_pass", low_pass), initial=0.0))
    d.connect("oscillator", "amplitude", "M")
    d.connect("times_M", "gradient")
    d.output("dither", "amplitude")
    d.output("gradient", "gradient")
    return d


def hessian_estimator(
    *,
    a: Value,
    omega: Value,
    low_pass: float,
    high_pass: float | None = None,
    eps2: float | None = None,
    xi1_0: Value = 1.0,
) -> Diagram:
    """Build `gradient_estimator` with the further output ``hessian``, as the Newton seeker has it.

    Parameters
    ----------
    a, low_pass, high_pass
        As in `gradient_estimator`.
    omega
        The frequencies in rad/s, in the ratios of ``frequencies(n, hessian=True)``.
    eps2
        The time constant of a Riccati filter, which gives the output ``inverse_hessian``. Without
        it there is no such output, and a singular Hessian does no harm.
    xi1_0
        The first estimate of the inverse Hessian.

    Examples
    --------
    >>> d = Diagram()
    >>> d.add("estimator", hessian_estimator(a=0.5, omega=1000, low_pass=2, high_pass=10))
    >>> d.add("plant", b.StaticMap("3 * u**2"))
    >>> d.chain("estimator.dither", "plant", "estimator.cost")
    >>> sb.simulate(d, 5)["estimator.hessian"][-1].round(1).item()
    6.0
    """
    d = gradient_estimator(a=a, omega=omega, low_pass=low_pass, high_pass=high_pass)
    d.name = "Hessian estimator"
    add_hessian_demodulation(d)
    d.add("hessian", b.LowPass(low_pass, initial=wiring.first_hessian(xi1_0, omega)))
    d.connect("times_N", "hessian")
    d.output("hessian", "hessian")
    if eps2 is not None:
        d.add("riccati", b.RiccatiFilter(eps2, xi1_0))
        d.connect("hessian", "riccati")
        d.output("inverse_hessian", "riccati")
    return d

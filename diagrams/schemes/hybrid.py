"""Seekers whose states jump at events."""

from seekblocks import blocks as b
from seekblocks.blocks.parameters import Value
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.schemes import wiring
from seekblocks.diagrams.schemes.classic import classic_seeker
from seekblocks.diagrams.schemes.wiring import Bounds, Plant


def accelerated_seeker(
    plant: Plant,
    x0: Value,
    *,
    k: Value,
    restart: tuple[float, float],
    adaptive: bool = False,
    a: Value,
    omega: Value,
    low_pass: float | None = None,
    high_pass: float | None = None,
    maximize: bool = False,
    bounds: Bounds = None,
    phase_lag: Value = 0.0,
    cost: str | None = None,
) -> Diagram:
    """Build a seeker with Nesterov's acceleration and restarts, for costs that are nearly flat.

    It is `classic_seeker` with an `AcceleratedLaw`, after Poveda and Li. x gains momentum, and each
    restart brings it to rest. The restarts are the events ``"law.restart"``.

    Parameters
    ----------
    restart
        The pair (T0, T1). The law's clock runs from T0 to T1 at the rate 1/2, so the restarts are
        2 (T1 - T0) seconds apart.
    adaptive
        Restart also when x moves uphill. This needs `low_pass`.
    plant, x0, k, a, omega, low_pass, high_pass, maximize, bounds, phase_lag, cost
        As in `classic_seeker`.

    Examples
    --------
    >>> d = accelerated_seeker(
    ...     "(u - 2)**2", 0, k=0.02, restart=(1, 5), a=0.2, omega=50, low_pass=5, high_pass=5
    ... )
    >>> result = sb.simulate(d, 30)
    >>> result["x"][-1].round(1).item(), result.events["law.restart"].round()
    (2.0, array([ 8., 16., 24.]))
    """
    d = classic_seeker(
        plant, x0, a=a, omega=omega, k=k, high_pass=high_pass, maximize=maximize, bounds=bounds,
        low_pass=wiring.cutoff("low_pass", low_pass) if adaptive else low_pass,
        phase_lag=phase_lag, cost=cost,
    )  # fmt: skip
    d.name = "accelerated seeker"
    return d.replace("law", b.AcceleratedLaw(d.blocks["law"].parameters["k"], restart, adaptive))


def event_triggered_seeker(
    plant: Plant,
    x0: Value,
    *,
    k: Value,
    sigma: float,
    floor: float,
    a: Value,
    omega: Value,
    low_pass: float,
    high_pass: float | None = None,
    maximize: bool = False,
    bounds: Bounds = None,
    phase_lag: Value = 0.0,
    cost: str | None = None,
) -> Diagram:
    """Build a seeker that sends its law a new gradient only when needed, to save communication.

    The law holds a gradient G until the estimate g has moved so far that
    |G - g| >= sigma |g| + floor, after Rodrigues et al. These are the events ``"trigger.update"``.

    Parameters
    ----------
    sigma
        The error that is tolerated, as a share of g. It is below 1.
    floor
        The error that is always tolerated. Keep it above the ripple of g at the optimum. The
        gradient ends within about this of 0.
    low_pass
        The cutoff in rad/s of the filter that gives g.
    plant, x0, k, a, omega, high_pass, maximize, bounds, phase_lag, cost
        As in `classic_seeker`.

    Examples
    --------
    >>> d = event_triggered_seeker(
    ...     "(u - 2)**2", 0, k=0.2, sigma=0.5, floor=0.05, a=0.2, omega=100, low_pass=3, high_pass=3
    ... )
    >>> result = sb.simulate(d, 20)
    >>> result["x"][-1].round(1).item(), len(result.events["trigger.update"]) < 30
    (2.0, True)
    """
    d = classic_seeker(
        plant, x0, a=a, omega=omega, k=k, low_pass=wiring.cutoff("low_pass", low_pass),
        high_pass=high_pass, maximize=maximize, bounds=bounds, phase_lag=phase_lag, cost=cost,
    )  # fmt: skip
    d.name = "event-triggered seeker"
    wiring.insert(d, "trigger", b.EventTrigger(floor, sigma), "law")
    return d

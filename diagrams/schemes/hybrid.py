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
    """Wire `classic_seeker` with Nesterov's flow and restarts, after Poveda and Li.

    The restarts are the events ``"law.restart"``. The other arguments are those of
    `classic_seeker`.

    Parameters
    ----------
    restart
        The pair (T0, T1) between which the clock tau of `AcceleratedLaw` runs, at the rate 1/2.
    adaptive
        Restart also when x moves uphill. It needs `low_pass`.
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
    """Wire a seeker whose law gets a new gradient only at events, after Rodrigues et al.

    The law holds G until |G - g| >= sigma |g| + floor. These are the events ``"trigger.update"``.
    The other arguments are those of `classic_seeker`.

    Parameters
    ----------
    sigma
        The error that is tolerated, as a share of the gradient's estimate g. It is below 1.
    floor
        The error that is always tolerated. Keep it above the ripple of g at the optimum.
    """
    d = classic_seeker(
        plant, x0, a=a, omega=omega, k=k, low_pass=wiring.cutoff("low_pass", low_pass),
        high_pass=high_pass, maximize=maximize, bounds=bounds, phase_lag=phase_lag, cost=cost,
    )  # fmt: skip
    d.name = "event-triggered seeker"
    wiring.insert(d, "trigger", b.EventTrigger(floor, sigma), "law")
    return d

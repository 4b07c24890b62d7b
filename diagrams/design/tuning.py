"""From a plant, a region, a deadline and an accuracy to a seeker that meets them."""

import sys
from collections.abc import Callable

import numpy as np

from seekblocks.blocks.parameters import Value, check
from seekblocks.diagrams.design.bench import Bench
from seekblocks.diagrams.design.candidates import SCHEMES, find_scheme
from seekblocks.diagrams.design.convex_maps import NotConvex, static_cost, survey
from seekblocks.diagrams.design.demands import Demands, positive, sides
from seekblocks.diagrams.design.fixed_time import tune_fixed_time
from seekblocks.diagrams.design.trial_search import tune_by_trials
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.run.settings import Progress, progress_bar
from seekblocks.diagrams.schemes import wiring
from seekblocks.diagrams.schemes.wiring import Bounds, Plant


def tune(
    plant: Plant,
    *,
    settling_time: float,
    region: tuple[Value, Value],
    accuracy: float,
    max_amplitude: float | None = None,
    max_frequency: float | None = None,
    maximize: bool = False,
    cost: str | None = None,
    scheme: str | Callable[..., Diagram] | None = None,
    bounds: Bounds = None,
    t_end: float | None = None,
    progress: Progress = None,
) -> Diagram:
    """Return a seeker that reaches the optimum by a deadline, from anywhere in a region.

    A static, strongly convex map gets a fixed-time Newton `extremum_seeker`. Any other plant is
    measured first, and gets the simplest scheme that meets the demands in simulation. Each design
    is confirmed from the region's corners and from inside it, on fresh seeds.

    Parameters
    ----------
    plant
        A model with one optimum. It may be dynamic, delayed, noisy and drifting.
    settling_time, accuracy
        From that time on, x without its dither is to be within `accuracy` of the optimum, which is
        the constant input with the best mean cost at that time.
    region
        ``(lower, upper)`` of the starting points. The plant's input has their shape.
    max_amplitude, max_frequency
        Limits on the dither: on a, and on the fastest frequency in Hz.
    maximize, cost, bounds
        As in `classic_seeker`. Without `bounds`, x may leave the region on its way.
    scheme
        The scheme to use, or its name: ``classic_seeker``, ``sign_seeker``, ``newton_seeker``,
        ``fixed_time_gradient_seeker``, ``momentum_seeker`` or ``extremum_seeker``.
    t_end
        Until when the accuracy is confirmed. By default that is three times `settling_time`, or one
        period after it if a slower wave drives the plant.
    progress
        Whether to show a progress bar, and then the notes: by default, on a terminal. A function
        is called with the share of the work that is done.

    Returns
    -------
    Diagram
        Its `notes` explain the choices. It starts at the region's centre: set ``"x.initial"`` for
        another start.

    Raises
    ------
    ParameterError
        If the demands cannot be met. It says which to relax.

    Examples
    --------
    >>> tune("(u - 1)**2", settling_time=10, region=(-2, 2), accuracy=0.05).name
    'extremum seeker'
    """
    lower, upper = sides(region)
    wiring.check_maximize(maximize)
    demands = Demands(
        plant,
        positive("settling_time", settling_time),
        positive("accuracy", accuracy),
        lower.ravel(),
        upper.ravel(),
        lower.shape,
        np.inf if max_amplitude is None else positive("max_amplitude", max_amplitude),
        np.inf if max_frequency is None else positive("max_frequency", max_frequency),
        maximize,
        cost,
        None if bounds is None else wiring.limits(bounds, (lower + upper) / 2),
    )
    if demands.bounds is not None:
        inside = (demands.bounds[0] <= lower) & (upper <= demands.bounds[1])
        check("region", region, inside, "within the bounds")
    if t_end is not None:
        t_end = positive("t_end", t_end)
        check("t_end", t_end, t_end > demands.deadline, "after settling_time")
    named = None if scheme is None else find_scheme(scheme)
    bench = Bench.of_plant(plant, demands.centre, cost)
    with progress_bar(progress) as report:
        d = None
        if named in (None, "extremum_seeker") and bounds is None:
            d = _for_a_convex_map(bench, demands, t_end)
        if d is None:
            simplest = list(SCHEMES)[: 2 if np.size(lower) == 1 else 3]
            d = tune_by_trials(bench, demands, [named] if named else simplest, t_end, report)
    if sys.stderr is not None and (sys.stderr.isatty() if progress is None else progress is True):
        print(d.notes, file=sys.stderr)
    return d


def _for_a_convex_map(bench: Bench, demands: Demands, t_end: float | None) -> Diagram | None:
    if (cost := static_cost(bench, demands.sign)) is None:
        return None
    try:
        return tune_fixed_time(survey(cost, demands.lower, demands.upper), demands, t_end)
    except NotConvex:
        return None

"""What `tune` learns of a plant by holding its input: the optimum, and what lies on the way."""

import numpy as np

from seekblocks.diagrams.analysis.findings import listed
from seekblocks.diagrams.design.bench import Bench
from seekblocks.diagrams.design.demands import Demands
from seekblocks.diagrams.design.optimum import CostSurvey, Optimum, corners
from seekblocks.solver.errors import ParameterError

# The points on the way from each corner to the optimum.
_STATIONS = 13

# A change of the cost below this share of its range gives a seeker nothing to go by.
_FLAT = 1e-6


def explore(bench: Bench, demands: Demands, t_end: float) -> tuple[Optimum, str]:
    """Return the optimum, and a sentence on what may keep x from it, or "" if nothing was seen."""
    centre, half = demands.centre.ravel(), demands.half_widths
    bounds = np.array([side + 0 * centre for side in demands.bounds or (-np.inf, np.inf)])
    survey = CostSurvey(bench, demands.shape, (0.7 * demands.deadline, t_end))
    optimum = survey.locate((centre - half, centre + half), bounds, demands.sign, demands.accuracy)
    if optimum is None:
        kind, other = ("maximum", False) if demands.maximize else ("minimum", True)
        raise ParameterError(
            f"No {kind} of the settled cost was found in or near the region. Look at the cost with "
            f"`steady_map`. Then move the region, give `bounds`, or use maximize={other}."
        )
    starts = demands.lower + corners(len(centre), 8) * (demands.upper - demands.lower)
    shares = np.linspace(0, 1, _STATIONS)[:, None]
    ways = starts[:, None] + shares * (optimum.points.mean(axis=0) - starts)[:, None]
    costs = demands.sign * survey.costs(ways.reshape(-1, len(centre)))
    costs, obstacle = costs.reshape(len(starts), _STATIONS, -1), ""
    least = max(_FLAT * float(np.nanmax(costs) - np.nanmin(costs)), 5 * survey.noise)
    for way, along in zip(ways, costs, strict=True):
        start, steps = listed(way[0].squeeze(), 3), np.diff(along, axis=0)
        is_flat = abs(steps).max(axis=1) <= least
        edge = way[np.argmin(is_flat)]
        if is_flat[0] and np.linalg.norm(way[0] - way[-1]) > half.max() / 2:
            obstacle = (
                f"the cost is flat from {start} to {listed(edge.squeeze(), 3)}, so a seeker finds "
                "no slope there. Shrink the region."
            )
            if np.any(abs(edge - way[0]) > demands.largest_dither) and bench.scales.repeatable:
                raise ParameterError(f"The demands cannot be met: {obstacle}")
        elif np.any(steps.min(axis=1) > 100 * least):
            obstacle = (
                f"the cost gets worse on the way from {start} to the optimum, so it is not "
                "strongly convex and may have other optima. Shrink the region to hold only one."
            )
    return optimum, obstacle

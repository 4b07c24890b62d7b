"""The optimum, the slopes and the curvatures of a static, convex map over a region."""

import dataclasses
from collections.abc import Callable

import numpy as np

from seekblocks.diagrams.analysis.findings import listed
from seekblocks.diagrams.analysis.grids import lattice
from seekblocks.diagrams.design.bench import Bench
from seekblocks.diagrams.design.optimum import corners
from seekblocks.diagrams.model.assembler import Assembly, Snapshot
from seekblocks.diagrams.model.netlist import flatten
from seekblocks.diagrams.schemes import frequencies
from seekblocks.solver.errors import ParameterError
from seekblocks.solver.graph.evaluation import bind, evaluate
from seekblocks.solver.graph.tables import Floats

Cost = Callable[[Floats], Floats]
"""The values at points, whose entries lie along the last axis."""

_MOST_CORNERS, _INNER_POINTS = 32, 8


class NotConvex(Exception):
    """The map is not strongly convex, or has no minimum."""


@dataclasses.dataclass(frozen=True)
class Survey:
    """A strongly convex cost, seen from the `starts` and on their way to the `optimum`.

    Attributes
    ----------
    flattest, sharpest, steepest
        The Hessian's extreme eigenvalues, and the gradient's largest norm.
    hessian
        The Hessian at the optimum.
    """

    cost: Cost
    starts: Floats
    optimum: Floats
    hessian: Floats
    flattest: float
    sharpest: float
    steepest: float

    def bias(self, a: float) -> float:
        """Return how far from the optimum a dither of the amplitude `a` makes x settle."""
        waves = np.cos(lattice(frequencies(len(self.optimum), hessian=True), 32, 256).phases)
        gradient = waves @ self.cost(self.optimum + a * waves.T) * (2 / a / waves.shape[1])
        return float(np.linalg.norm(np.linalg.solve(self.hessian, gradient)))


def static_cost(bench: Bench, sign: float) -> Cost | None:
    """Return `sign` times a plant's cost, or None unless that depends on its input alone."""
    assembly = Assembly(Snapshot(flatten(bench.held)), [f"{bench.source}.value"])
    system = assembly.system
    has_memory = len(system.x) or len(system.held) or system.delays
    if has_memory or bench.scales.noisy or bench.scales.drifts:
        return None
    value, known = system.signal(bench.cost), system.bind(assembly.start(assembly.snapshot))

    def cost(points: Floats) -> Floats:
        inputs = bind((system.parameters, np.moveaxis(points, -1, 0)))
        return sign * evaluate(value.reshape(()), known | inputs)

    return cost


def survey(cost: Cost, lower: Floats, upper: Floats) -> Survey:
    """Look at a cost from the corners of a box, from inside it, and on the way to its optimum."""
    starts, step = _starts(lower, upper), 1e-3 * float(np.max(upper - lower))
    _require_convex(starts, _derivatives(cost, starts, step)[1])
    optimum = _minimum(cost, (lower + upper) / 2, step)
    ways = optimum + np.multiply.outer(np.linspace(0, 1, 6), starts - optimum)
    points = ways.reshape(-1, len(lower))
    gradients, hessians = _derivatives(cost, points, step)
    curvatures = _require_convex(points, hessians)
    steepest = float(np.linalg.norm(gradients, axis=1).max())
    return Survey(cost, starts, optimum, hessians[0], curvatures.min(), curvatures.max(), steepest)


def _starts(lower: Floats, upper: Floats) -> Floats:
    inside = np.random.default_rng(0).uniform(size=(_INNER_POINTS, len(lower)))
    fractions = np.vstack([corners(len(lower), _MOST_CORNERS), inside])
    return np.asarray(lower + fractions * (upper - lower))


def _derivatives(cost: Cost, points: Floats, step: float) -> tuple[Floats, Floats]:
    """Return the gradient and the Hessian at each point, by differences."""
    axes = step * np.eye(points.shape[1])

    def slopes(at: Floats, h: Floats) -> Floats:
        return (cost(at[..., None, :] + h) - cost(at[..., None, :] - h)) / float(2 * h.max())

    gradients = (4 * slopes(points, axes / 2) - slopes(points, axes)) / 3
    around = points[:, None]
    return gradients, (slopes(around + axes, axes) - slopes(around - axes, axes)) / (2 * step)


def _require_convex(points: Floats, hessians: Floats) -> Floats:
    """Return the Hessians' eigenvalues, which must be positive."""
    for point in points[~np.isfinite(hessians).all(axis=(1, 2))][:1]:
        raise ParameterError(f"The plant is not finite about {listed(point)}. Shrink the region.")
    curvatures = np.linalg.eigvalsh(hessians)
    worst = np.argmin(curvatures[:, 0])
    if not curvatures[worst, 0] > 1e-7 * abs(curvatures).max():
        if curvatures.shape[1] == 1 or not curvatures[:, 0].min() > curvatures[:, 0].max() / 100:
            raise NotConvex
        raise ParameterError(
            f"The cost is not strongly convex: at {listed(points[worst])} its Hessian has the "
            f"eigenvalues {listed(curvatures[worst])}. Shrink the region to where it is, or "
            "rescale the inputs so that their curvatures are alike."
        )
    return np.asarray(curvatures)


def _minimum(cost: Cost, x: Floats, step: float) -> Floats:
    """Return the optimum, by Newton's method with halved steps."""
    for _ in range(200):
        gradients, hessians = _derivatives(cost, x[None], step)
        _require_convex(x[None], hessians)
        newton = np.linalg.solve(hessians[0], gradients[0])
        if np.linalg.norm(newton) < 1e-3 * step:
            return np.asarray(x - newton)
        trials = x - np.outer(0.5 ** np.arange(20), newton)
        x = trials[np.nanargmin(cost(trials))]
    raise NotConvex

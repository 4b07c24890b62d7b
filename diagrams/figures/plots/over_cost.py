"""A seeker's path over its cost."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from seekblocks.blocks.block import Block, overrides, resolve
from seekblocks.blocks.continuous import Integrator
from seekblocks.blocks.maps import StaticMap
from seekblocks.blocks.parameters import as_numbers, check
from seekblocks.diagrams.figures.plots import style
from seekblocks.diagrams.figures.plots.data import Case
from seekblocks.diagrams.figures.plots.style import Labels
from seekblocks.diagrams.model.assembler import assemble
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.solver.errors import Error, ParameterError
from seekblocks.solver.graph.tables import Floats

Map = Callable[[Any], Any] | Block | str
"""A function of a point, a formula in ``u``, or a block with no state."""
Heights = Callable[[Floats], Floats]

_GRID, _LEVELS, _MARGIN = 70, 11, 0.1
_FORBIDDEN: dict[str, Any] = {
    "facecolor": "#0000000d",
    "edgecolor": "0.6",
    "hatch": "/////",
    "linewidth": 0,
}


def draw(
    cases: list[Case],
    plant: Map | None,
    constraints: Map | Sequence[Map],
    signal: str,
    target: Any,
    label: Labels,
    ax: Axes | None,
) -> Figure:
    """Draw the paths: in the plane for two entries, and along the cost's graph for one."""
    check("signal", signal, isinstance(signal, str), "a name (the cost is given as `plant`)")
    paths = [[result[signal] for result in case.results if len(result.t)] for case in cases]
    shape = _shape(signal, [path for some in paths for path in some], plant)
    goal = None if target is None else np.reshape(_target(target, signal, shape), (1, -1))
    paths = [[path.reshape(len(path), -1) for path in some] for some in paths]
    failed = [[f for f, r in zip(c.failed, c.results, strict=True) if len(r.t)] for c in cases]
    pairs = list(zip(itertools.chain(*paths), itertools.chain(*failed), strict=True))
    # Of a run that may have blown up, only the start has to be in view.
    shown = [path[:1] if stopped else path for path, stopped in pairs]
    corners = [extreme(path, axis=0) for path in shown for extreme in (np.min, np.max)]
    lower, upper = _frame(np.vstack(corners if goal is None else [*corners, goal]))
    start = pairs[0][0][0].reshape(shape)
    height = None if plant is None else _heights("plant", plant, start)
    several = (
        constraints
        if isinstance(constraints, Sequence) and not isinstance(constraints, str)
        else [constraints]
    )
    limits = [_heights("constraints", each, start) for each in several if each is not None]

    with style.panels(ax, height=3.0 if len(lower) == 2 else 2.2) as (axes,):
        if height is not None and len(lower) == 1:
            grid = np.linspace(lower[0], upper[0], 4 * _GRID)
            graph = height(grid[:, None])
            axes.plot(grid, graph, color=style.FAINT, linewidth=0.7)
            paths = [[_lifted(path, grid, graph) for path in some] for some in paths]
            goal = None if goal is None else np.column_stack([goal, height(goal)])
            axes.margins(x=0)
            style.name_axes(axes, label(signal), label("cost"))
        else:
            if height is not None:
                _draw_contours(axes, height, lower, upper)
            axes.set(xlim=(lower[0], upper[0]), ylim=(lower[1], upper[1]))
            if 1 / 2 <= np.divide(*(upper - lower)) <= 2:
                axes.set_aspect("equal")
            style.name_axes(axes, label(f"{signal}[0]"), label(f"{signal}[1]"))
        keys: list[tuple[Artist, str]] = []
        for i, (case, some) in enumerate(zip(cases, paths, strict=True)):
            keys.append((_draw_paths(axes, some, failed[i], i), label(case.name)))
        keys = keys * (len(keys) > 1) + _draw_constraints(axes, limits, lower, upper, label)
        if goal is not None:
            axes.plot(*goal.T, "*", color=style.INK, markersize=8, mec="white", mew=0.5, zorder=5)
        style.legend(axes, keys + style.failure_key(itertools.chain(*failed)))
    return style.figure_of(axes)


def _shape(signal: str, paths: list[Floats], plant: Map | None) -> tuple[int, ...]:
    shapes = {path.shape[1:] for path in paths}
    if not shapes:
        raise ParameterError("There is no path to draw, as every run failed at its start.")
    if len(shapes) > 1 or not shapes <= {(), (1,), (2,)}:
        raise ParameterError(
            f"A path is of a signal with one or two entries, but {signal} has shape "
            f"{' and '.join(map(str, shapes))}. Plot it against time, with `signals`."
        )
    if shapes != {(2,)} and plant is None:
        raise ParameterError(f"{signal} is a scalar, whose path lies on the cost. Give `plant`.")
    return shapes.pop()


def _target(target: Any, signal: str, shape: tuple[int, ...]) -> Any:
    goal = as_numbers("target", target)
    fits = np.size(goal) == np.prod(shape) and np.isfinite(goal).all()
    check("target", goal, fits, f"a point of {signal}'s shape, {shape}")
    return goal


def _frame(points: Floats) -> tuple[Floats, Floats]:
    """Return the corners of a box with some room round `points`."""
    lower, upper = points.min(axis=0), points.max(axis=0)
    spans = np.where(upper > lower, upper - lower, np.max(upper - lower) or 1.0)
    # Entries of like size are probably in like units, and then look best at one scale.
    room = np.maximum(spans, 0.7 * spans.max()) if spans.max() < 10 * spans.min() else spans
    half = room * (0.5 + _MARGIN)
    return (lower + upper) / 2 - half, (lower + upper) / 2 + half


def _heights(option: str, given: Map, start: Floats) -> Heights:
    """Return the least entry of a map at each of many points, or NaN where it is not defined."""
    block = given if isinstance(given, Block | Diagram) else StaticMap(given)
    if isinstance(block, Diagram) or block.states or overrides(block, "instant"):
        raise ParameterError(
            f"{option} must be a static map, not a {type(block).__name__}. "
            "Give a function for its steady state."
        )
    d = Diagram()
    d.add("point", Integrator(start))
    d.add("cost", resolve(block))
    d.chain("point", "cost", "point")
    ode = assemble(d)
    if option == "plant" and np.size(ode.signal("cost", 0.0, start.ravel())) != 1:
        raise ParameterError("plant must give one number for each point.")

    def at(point: Floats) -> float:
        try:
            return float(np.min(ode.signal("cost", 0.0, point)))
        except Error:
            return np.nan

    return lambda points: np.array([at(point) for point in points])


def _lifted(path: Floats, grid: Floats, graph: Floats) -> Floats:
    return np.column_stack([path, np.interp(path[:, 0], grid, graph, np.nan, np.nan)])


def _on_grid(height: Heights, lower: Floats, upper: Floats) -> tuple[Floats, Floats, Any]:
    x, y = np.meshgrid(*np.linspace(lower, upper, _GRID).T)
    z = height(np.column_stack([x.ravel(), y.ravel()]))
    return x, y, np.ma.masked_invalid(z.reshape(x.shape))


def _draw_constraints(
    ax: Axes, limits: list[Heights], lower: Floats, upper: Floats, label: Labels
) -> list[tuple[Artist, str]]:
    """Hatch where a constraint is negative, draw its boundary, and return the legend's key."""
    edge: dict[str, Any] = {"colors": style.INK, "linewidths": 0.7, "zorder": 1.5}
    for limit in limits:
        if len(lower) == 1:
            grid = np.linspace(lower[0], upper[0], 20 * _GRID)
            outside, upright = limit(grid[:, None]) < 0, ax.get_xaxis_transform()
            ax.fill_between(grid, 0, 1, where=outside.tolist(), transform=upright, **_FORBIDDEN)
            ax.vlines(grid[1:][np.diff(outside)], 0, 1, transform=upright, **edge)
            continue
        x, y, z = _on_grid(limit, lower, upper)
        if z.count() and z.min() < 0:
            fill, hatches = _FORBIDDEN["facecolor"], [_FORBIDDEN["hatch"]]
            area = ax.contourf(x, y, z, [2 * z.min(), 0], colors=fill, hatches=hatches, zorder=0.5)
            area.set(edgecolor=_FORBIDDEN["edgecolor"], linewidth=0)
            if z.max() > 0:
                ax.contour(x, y, z, [0], **edge)
    return [(Patch(**_FORBIDDEN), label("infeasible"))] if limits else []


def _draw_contours(ax: Axes, height: Heights, lower: Floats, upper: Floats) -> None:
    """Draw contours at quantiles of the cost, which spreads them evenly however steep it is."""
    x, y, z = _on_grid(height, lower, upper)
    if z.count() and z.min() < z.max():
        fractions = (1 - np.cos(np.linspace(0, np.pi, _LEVELS + 2)[1:-1])) / 2
        levels = np.unique(np.quantile(z.compressed(), fractions))
        ax.contour(x, y, z, levels, colors="#b3b3b3", linewidths=0.5, linestyles="-", zorder=1)


def _draw_paths(ax: Axes, paths: list[Floats], failed: list[bool], index: int) -> Line2D:
    look = style.line_style(index)
    if len(paths) > 1:
        look |= {"linestyle": "-", "linewidth": 0.6}
    for path, stopped in zip(paths, failed, strict=True):
        ax.plot(*path.T, zorder=2, **look)
        if stopped:
            ax.plot(*path[-1], zorder=4, **style.cross(look["color"]))
    size = 4 if len(paths) == 1 else 2.5
    starts = np.reshape([path[0] for path in paths], (-1, 2))
    ax.plot(*starts.T, "o", color=look["color"], mfc="white", markersize=size, mew=0.7, zorder=3)
    return Line2D([], [], **look)

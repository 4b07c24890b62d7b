"""Plots of what `response` and `steady_map` measure."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from seekblocks.diagrams.design.measurements import Response, SteadyMap
from seekblocks.diagrams.figures.plots import style
from seekblocks.solver.errors import ParameterError
from seekblocks.solver.graph.tables import Floats

_DOT: dict[str, Any] = {"marker": "o", "markersize": 2.5}
_RING: dict[str, Any] = {
    "marker": "o",
    "markersize": 5,
    "markerfacecolor": "none",
    "linestyle": "",
    "mew": 0.6,
}


def bode(
    measured: Response, labels: Mapping[str, str] | None, ax: Axes | Sequence[Axes] | None
) -> Figure:
    """Plot the gain and the phase over the frequency, with a line for each input."""
    label, omega = style.Labels(labels), np.ravel(measured.omega)
    order = np.argsort(omega)
    gains, errors, settled = (
        np.reshape(np.asarray(part), (len(omega), -1))[order].T
        for part in (measured, measured.uncertainty, measured.settled)
    )
    with style.panels(ax, 2) as (top, bottom), np.errstate(all="ignore"):
        keys = []
        for i, (gain, error, sure) in enumerate(zip(gains, errors, settled, strict=True)):
            share, phase, known = error / abs(gain), np.full(len(gain), np.nan), np.isfinite(gain)
            phase[known] = np.degrees(np.unwrap(np.angle(gain[known])))
            line = _curve(top, i, omega[order], 20 * np.log10(abs(gain)), 8.686 * share, sure)
            _curve(bottom, i, omega[order], phase, np.degrees(share), sure)
            keys.append((line, label(f"u[{i}]")))
        for axes in (top, bottom):
            axes.set_xscale("log")
        bottom.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 1.5, 3, 4.5, 9, 10]))
        style.name_axes(top, y=label("gain", "Gain (dB)"))
        style.name_axes(bottom, label("omega", r"$\omega$ (rad/s)"), label("phase", "Phase (deg)"))
        style.legend(top, (keys if len(keys) > 1 else []) + _unsettled_key(measured))
    return style.figure_of(top)


def cost_map(measured: SteadyMap, labels: Mapping[str, str] | None, ax: Axes | None) -> Figure:
    """Plot the cost over the one input that varies, or as contours over two."""
    label, costs = style.Labels(labels), np.asarray(measured)
    points = measured.points.reshape(len(costs), -1)
    varied = np.flatnonzero(np.ptp(points, axis=0)).tolist() or [0]
    names = [label(f"u[{i}]" if measured.points.ndim > 1 else "u") for i in varied]
    offsets = points[:, varied] - points[0, varied]
    if len(varied) > 2 or (len(varied) == 2 and np.linalg.matrix_rank(offsets) < 2):
        raise ParameterError(
            "A map is plotted over one input, or over an area of two. Vary only so many."
        )
    with style.panels(ax) as (axes,):
        if len(varied) == 1:
            order = np.argsort(points[:, varied[0]])
            x, errors = points[order, varied[0]], measured.uncertainty[order]
            _curve(axes, 0, x, costs[order], errors, measured.settled[order])
            style.name_axes(axes, names[0], label("cost", "Settled cost"))
        else:
            x, y = points[:, varied].T
            known = np.isfinite(costs)
            filled = axes.tricontourf(x[known], y[known], costs[known], 12, cmap="cividis")
            axes.plot(x, y, ".", color="white", markersize=1.5)
            axes.plot(x[~measured.settled], y[~measured.settled], color="white", **_RING)
            axes.figure.colorbar(filled, ax=axes).set_label(label("cost", "Settled cost"))
            style.name_axes(axes, *names)
        style.legend(axes, _unsettled_key(measured))
    return style.figure_of(axes)


def _curve(
    ax: Axes, index: int, x: Floats, y: Floats, errors: Floats, settled: NDArray[np.bool_]
) -> Artist:
    """Draw measured points with bars of twice their uncertainty, and ring those not settled."""
    colour, bars = style.colour(index), np.where(settled, 2 * errors, np.nan)
    (line,) = ax.plot(x, y, **style.line_style(index), **_DOT)
    ax.vlines(x, y - bars, y + bars, color=colour, linewidth=0.6)
    ax.plot(x[~settled], y[~settled], color=colour, **_RING)
    return line


def _unsettled_key(measured: Response | SteadyMap) -> list[tuple[Artist, str]]:
    ring = Line2D([], [], color=style.INK, **_RING)
    return [] if measured.settled.all() else [(ring, "not settled")]

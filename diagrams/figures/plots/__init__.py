"""Plots of results and sweeps, fit for a journal's column. Each returns the matplotlib figure."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from seekblocks.diagrams.figures.plots.data import Data, cases_of, number, percentiles, sweeps_of
from seekblocks.solver.errors import ParameterError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from seekblocks.diagrams.figures.plots.over_cost import Map
    from seekblocks.diagrams.run.studies.runs import Runs

__all__ = ["convergence", "distance", "path", "settling", "signals"]


def signals(
    data: Data,
    *names: str,
    target: Any = None,
    bound: float | None = None,
    envelope: bool | None = None,
    labels: Mapping[str, str] | None = None,
    ax: Axes | Sequence[Axes] | None = None,
    band: tuple[float, float] | bool | None = None,
    events: Iterable[str] | bool | None = None,
    time_unit: str | None = None,
) -> Figure:
    """Plot signals against time, each in a panel. A cross ends a sweep's run that failed.

    Parameters
    ----------
    data
        A result, a sweep's runs, or a dictionary of them by the names for the legend.
    names
        Signals, or entries such as ``"x[0]"``. By default, a seeker's ``x`` and ``plant``.
    target
        Where the first signal should go, or a dictionary of that by signal, drawn dotted. Each is a
        value, or the name of another signal.
    bound
        A time to mark as T*.
    envelope
        Whether to draw the band between a ripple's extremes: by default, where it is too fast for a
        line.
    labels
        What the axes and the legend show, by the name of a signal, an entry or a case, or ``"t"``.
        Mathematics is between dollar signs.
    ax
        One matplotlib axes for all signals, or one for each panel, in place of a new figure.
    band
        Two percentiles, such as ``(5, 95)``: a sweep is drawn as the band between them, with its
        median. True is ``(10, 90)``, which is the default for more than 100 runs.
    events
        The events to mark below the first signal, by their names or their blocks', or True for all.
        By default they are marked for single runs, unless they are too many to read.
    time_unit
        ``"s"``, ``"min"``, ``"h"`` or ``"d"``, for the ticks of a time that is in seconds. By
        default a new figure takes hours or days for a long run, unless `labels` has ``"t"``.

    Examples
    --------
    >>> d = sb.Diagram()
    >>> d.add("goal", b.Constant([1, 2]))
    >>> d.add("x", b.LowPass(2.0, initial=[0, 0]))
    >>> d.connect("goal", "x")
    >>> figure = sb.plots.signals(sb.simulate(d, 3), "x", target=[1, 2], labels={"t": "Time (s)"})
    """
    from seekblocks.diagrams.figures.plots import over_time
    from seekblocks.diagrams.figures.plots.events import event_rows
    from seekblocks.diagrams.figures.plots.style import Labels

    label, cases = Labels(labels), cases_of(data, together=band is not None and band is not False)
    return over_time.draw(
        over_time.signal_panels(cases, names, target, label), label, ax,
        bound=number("bound", bound), envelope=envelope, band=percentiles(band, cases),
        events=event_rows(cases, events, label), time_unit=time_unit,
    )  # fmt: skip


def distance(
    data: Data,
    signal: str,
    target: Any,
    tolerance: float | None = None,
    *,
    bound: float | None = None,
    envelope: bool | None = None,
    labels: Mapping[str, str] | None = None,
    ax: Axes | None = None,
    band: tuple[float, float] | bool | None = None,
    events: Iterable[str] | bool | None = None,
    time_unit: str | None = None,
) -> Figure:
    """Plot the distance from `signal` to `target` on a logarithmic scale.

    Parameters
    ----------
    data
        A result, a sweep's runs, or a dictionary of them by the names for the legend.
    signal
        A signal's name, such as ``"x"``.
    target
        Where it should go: a value, or the name of another signal.
    tolerance
        A distance to draw as a dotted line.
    bound, envelope, labels, ax, band, events, time_unit
        As for `signals`.

    Examples
    --------
    >>> d = sb.Diagram()
    >>> d.add("goal", b.Constant([1, 2]))
    >>> d.add("x", b.LowPass(2.0, initial=[0, 0]))
    >>> d.connect("goal", "x")
    >>> figure = sb.plots.distance(sb.simulate(d, 3), "x", [1, 2], tolerance=0.01)
    """
    from seekblocks.diagrams.figures.plots import over_time
    from seekblocks.diagrams.figures.plots.events import event_rows
    from seekblocks.diagrams.figures.plots.style import Labels

    label, cases = Labels(labels), cases_of(data, together=band is not None and band is not False)
    panel = over_time.distance_panel(cases, signal, target, label)
    return over_time.draw(
        [panel], label, ax, bound=number("bound", bound), envelope=envelope,
        band=percentiles(band, cases), events=event_rows(cases, events, label), time_unit=time_unit,
        tolerance=number("tolerance", tolerance),
        log=any(run.y.any() for curve in panel.curves for run in curve.runs),
    )  # fmt: skip


def path(
    data: Data,
    signal: str = "x",
    *,
    plant: Map | None = None,
    target: Any = None,
    labels: Mapping[str, str] | None = None,
    ax: Axes | None = None,
    constraints: Map | Sequence[Map] = (),
) -> Figure:
    """Plot the path of a signal with two entries over the cost's contours.

    A scalar signal's path is drawn along the cost's graph. Circles mark the starts.

    Parameters
    ----------
    data
        A result, a sweep's runs, or a dictionary of them by the names for the legend.
    signal
        The signal's name.
    plant
        The cost: a function of the signal, an expression in ``u``, or a block with no state,
        such as ``d.blocks["plant"]``. It is called on a grid around the path.
    target
        A point to mark with a star.
    labels, ax
        As for `signals`.
    constraints
        One map like `plant`, or a list of them. Where an entry of any is negative, as for the
        barrier of a safe seeker, the plot is hatched.

    Examples
    --------
    >>> d = sb.Diagram()
    >>> d.add("goal", b.Constant([1, 2]))
    >>> d.add("x", b.LowPass(2.0, initial=[0, 0]))
    >>> d.connect("goal", "x")
    >>> figure = sb.plots.path(sb.simulate(d, 3), plant="sum((u - [1, 2])**2)", target=[1, 2])
    """
    from seekblocks.diagrams.figures.plots import over_cost
    from seekblocks.diagrams.figures.plots.style import Labels

    return over_cost.draw(cases_of(data), plant, constraints, signal, target, Labels(labels), ax)


def settling(
    runs: Runs | Mapping[Any, Runs],
    signal: str,
    target: Any,
    tolerance: float,
    *,
    against: str | None = None,
    bound: float | None = None,
    labels: Mapping[str, str] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot each run's `settling_time`. Runs that failed or never settled are marked at the top.

    Parameters
    ----------
    runs
        A sweep's runs, or a dictionary of sweeps by the names for the legend.
    signal, target, tolerance
        A run has settled once `signal` stays within `tolerance` of `target`.
    against
        A swept parameter, or an entry of one. By default it is the start's distance from `target`,
        or the only swept parameter if all runs start alike.
    bound
        A time to mark as T*.
    labels, ax
        As for `signals`.

    Examples
    --------
    >>> d = sb.Diagram()
    >>> d.add("goal", b.Constant([1, 2]))
    >>> d.add("x", b.LowPass(2.0, initial=[0, 0]))
    >>> d.connect("goal", "x")
    >>> runs = sb.sweep(d, 10, {"x.cutoff": [0.25, 0.5, 1, 2, 4]})
    >>> figure = sb.plots.settling(runs, "x", [1, 2], 0.05)
    """
    from seekblocks.diagrams.figures.plots import over_runs
    from seekblocks.diagrams.figures.plots.style import Labels

    goal = over_runs.SettlingTest(signal, target, tolerance)
    bound = number("bound", bound)
    return over_runs.settling(sweeps_of(runs), goal, against, bound, Labels(labels), ax)


def convergence(
    runs: Runs,
    signal: str,
    target: Any,
    tolerance: float,
    *,
    against: tuple[str, str] | None = None,
    labels: Mapping[str, str] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Map where a design converges: `settling_time` in colour, over two swept values.

    Points where a run failed or never settled are marked. If several runs have the same two
    values, as with several seeds, the worst is shown.

    Parameters
    ----------
    runs
        A sweep's runs.
    signal, target, tolerance
        A run has settled once `signal` stays within `tolerance` of `target`.
    against
        The two swept parameters, or entries such as ``"x.initial[0]"``, if more are swept.
    labels, ax
        As for `signals`.

    Examples
    --------
    >>> d = sb.Diagram()
    >>> d.add("goal", b.Constant([1, 2]))
    >>> d.add("x", b.LowPass(2.0, initial=[0, 0]))
    >>> d.connect("goal", "x")
    >>> values = {"x.cutoff": [0.25, 1, 4], "x.initial": [[0, 0], [5, 0], [10, 0]]}
    >>> figure = sb.plots.convergence(sb.sweep(d, 10, values, grid=True), "x", [1, 2], 0.05)
    """
    from seekblocks.diagrams.figures.plots import over_runs
    from seekblocks.diagrams.figures.plots.style import Labels

    if isinstance(runs, Mapping):
        raise ParameterError("A map is of one sweep. Draw each into an `ax` of its own.")
    goal = over_runs.SettlingTest(signal, target, tolerance)
    return over_runs.convergence(sweeps_of(runs)[""], goal, against, Labels(labels), ax)

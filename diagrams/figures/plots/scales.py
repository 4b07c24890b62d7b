"""One plot of a seeker on its three time scales."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from seekblocks.diagrams.model.diagram import Diagram

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def time_scales(d: Diagram, t_end: float, *names: str, **options: Any) -> Figure:
    """Simulate a seeker, its averaged system and its reduced flow, and plot them together.

    A faster dither brings the first to the second, and faster estimators bring the second to the
    third.

    Parameters
    ----------
    d
        A seeker with a periodic dither.
    t_end
        The end of the three runs.
    names
        The signals to plot. The default is ``"x"``.
    options
        Those of `signals`.

    Examples
    --------
    >>> d = sb.schemes.classic_seeker("(u - 2)**2", 0.0, a=0.2, omega=20, k=0.5, low_pass=2)
    >>> figure = sb.plots.time_scales(d, 5, target=2)
    """
    from seekblocks.diagrams.analysis.averaging import averaged, reduced
    from seekblocks.diagrams.figures.plots import signals
    from seekblocks.diagrams.run.simulation import simulate

    slow = {"averaged": averaged(d), "reduced": reduced(d)}
    results = {"full": simulate(d, t_end)}
    # Finer than a plot shows, and spares the many steps about a fixed-time law's optimum.
    results |= {name: simulate(ode, t_end, rtol=1e-5, atol=1e-6) for name, ode in slow.items()}
    return signals(results, *(names or ["x"]), **options)

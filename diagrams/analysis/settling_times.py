"""How long the fixed-time Newton flow takes."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from seekblocks.blocks.laws import FixedTimeLaw, exponent
from seekblocks.diagrams.analysis.averaging import reduced
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.model.netlist import flatten
from seekblocks.solver.errors import DiagramError
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.ode import FlatODE

# How far the flow's own time may be from the closed form's, and a gradient too small to follow.
_TOLERANCE, _ROUNDING = 0.05, 1e-9


@dataclasses.dataclass(frozen=True)
class SettlingTimes:
    """The settling times of the reduced flow, shortest first, as `settling_times` returns them.

    Attributes
    ----------
    exact
        When it reaches the optimum from the diagram's start.
    longest
        The limit of that for ever more distant starts.
    bound
        The paper's T*, which is safe but not tight.

    Examples
    --------
    >>> law = b.FixedTimeLaw.from_settling_time(100)
    >>> d = sb.schemes.extremum_seeker("u**2", law, 3, a=0.1, theta=500, eps1=0.1, eps2=1)
    >>> round(settling_times(d).bound)
    100
    """

    exact: float
    longest: float
    bound: float


def settling_times(d: Diagram) -> SettlingTimes:
    """Return the settling times of a seeker with one `FixedTimeLaw`, if its estimators had no lag.

    The gradient's norm r then obeys r' = -k (r^(1 - alpha1) + r^(1 - alpha2)) on any strongly
    convex map. `Result.settling_time` measures what a run really takes.

    Parameters
    ----------
    d
        The seeker. It must have an average, as in `averaged`.

    Raises
    ------
    DiagramError
        If the reduced flow is over 5% off that equation, as when a bound stops it.

    Examples
    --------
    >>> law = b.FixedTimeLaw(0.025)
    >>> d = sb.schemes.extremum_seeker("u**2", law, 3, a=0.1, theta=500, eps1=0.1, eps2=1)
    >>> times = settling_times(d)
    >>> round(times.exact), round(times.longest), round(times.bound)
    (90, 97, 123)
    """
    from scipy.special import betainc

    laws = {p: block for p, block in flatten(d).blocks.items() if isinstance(block, FixedTimeLaw)}
    if len(laws) != 1 or any(np.ptp(law.k) for law in laws.values()):
        raise DiagramError(
            "The settling time has a closed form for one FixedTimeLaw with one gain k. For other "
            "laws, simulate `reduced(d)` and ask the result for its `settling_time`."
        )
    ((path, law),) = laws.items()
    flow = reduced(d)
    spread = exponent(law.q1) - exponent(law.q2)
    share = exponent(law.q1) / spread
    longest = math.pi / (float(np.min(law.k)) * spread * math.sin(math.pi * share))

    def size(t: float, x: Floats) -> float:
        return float(np.linalg.norm(flow.signal(f"{path}.gradient", t, x)))

    def time_left(r: float) -> float:
        return float(longest * betainc(share, 1 - share, r**spread / (1 + r**spread)))

    first = size(0.0, flow.x0)
    if first > _ROUNDING:
        _confirm(
            flow, lambda t, x: size(t, x) - first / 100, time_left(first) - time_left(first / 100)
        )
    return SettlingTimes(time_left(first), longest, law.settling_bound)


def _confirm(flow: FlatODE, arrival: Callable[[float, Floats], float], due: float) -> None:
    """Demand that `arrival` passes zero at about the time `due`."""
    from scipy.integrate import solve_ivp

    arrival.terminal = True  # type: ignore[attr-defined]
    late = (1 + 2 * _TOLERANCE) * due
    travel = due * abs(flow(0.0, flow.x0)).max()
    run = solve_ivp(
        flow, (0, late), flow.x0, events=arrival, rtol=1e-6, atol=1e-9 * travel + 1e-300
    )
    if run.status != 1 or abs(run.t[-1] / due - 1) > _TOLERANCE:
        outcome = f"takes {run.t[-1]:.3g} s" if run.status == 1 else "takes longer, or never does"
        raise DiagramError(
            f"The closed form does not hold here: by it the gradient falls to a hundredth in "
            f"{due:.3g} s, but the reduced flow {outcome}. Look for bounds, a further gain, a lag "
            "or a map that is not convex, or simulate `reduced(d)` and ask for its `settling_time`."
        )

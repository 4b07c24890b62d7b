"""A system's own times: its frequencies and its scheduled instants."""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seekblocks.solver.errors import ParameterError
from seekblocks.solver.graph.calls import depends_on, replace
from seekblocks.solver.graph.derivatives import jacobian
from seekblocks.solver.graph.evaluation import bind, evaluate
from seekblocks.solver.graph.nodes import ZERO, Node, downstream, in_order
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import Expr, Tracer, flat, traced
from seekblocks.solver.system import Start, System

MOST_INSTANTS = 2**40
"""How many instants a schedule may have before the end of a run."""

_INSTANTS_TRIED = 1024


def slack(*times: float) -> float:
    """Return how far apart two times may be, by rounding, and still be the same instant."""
    return 64 * float(np.finfo(float).eps) * max(map(abs, times))


def angular_frequencies(system: System) -> Expr:
    """Return the frequencies, in rad/s, at which time itself drives `system`.

    They are read from the equations: every sine, cosine or remainder of something that grows
    steadily with time counts, in a state's exact flow too. They may depend on the parameters.
    """
    return traced(list(dict.fromkeys(waves(system).values())))


def frequencies(system: System, starts: Sequence[Start]) -> Floats:
    """Return the frequencies that drive each run, in rad/s, with the run first."""
    omega = angular_frequencies(system)
    values = evaluate(omega, system.bind(*starts)).reshape(len(omega), len(starts)).T
    return np.where(np.isfinite(values), values, 0.0)


def waves(system: System) -> dict[Node, Node]:
    """Return the nodes that are periodic in time, each with its frequency."""
    found = {}
    flows = replace(system.flows, system.dt, system.t)
    periodic = [n for n in in_order([*system.roots, *flat(flows)]) if n.op in ("sin", "cos", "mod")]
    slopes = jacobian([wave.args[0] for wave in periodic], system.t)
    delayed = [delay.output for delay in system.delays]
    for wave, slope in zip(periodic, slopes, strict=True):
        rate = 2 * np.pi * slope / Tracer(wave.args[1]) if wave.op == "mod" else slope
        if flat(rate) != [ZERO] and not depends_on(rate, system.t, system.x, *delayed):
            (found[wave],) = flat(abs(rate))
    return found


def drifts(system: System) -> bool:
    """Tell whether the rates depend on time in any way that is not periodic."""
    (t,), rates = flat(system.t), flat(system.rates)
    return t in in_order(rates) and t in in_order(rates, waves(system))


def has_unscheduled_jumps(system: System) -> bool:
    """Tell whether time alone makes the rates jump again and again, as in sign(cos t).

    A jump inside a choice that a schedule takes part in is taken to be on that schedule.
    """
    rates = flat(system.rates)
    jumps = [node for node in in_order(rates) if node.op in ("lt", "le", "floor", "rint", "mod")]
    if not jumps:
        return False
    stairs = downstream(rates, flat(system.t)).intersection(n for n in jumps if not n.is_test)
    recurring = downstream(rates, {*waves(system), *stairs, *flat(system.x[system.exact])})
    recurring -= downstream(rates, set(flat(system.x[system.free])))
    choices = [node for node in downstream(rates, set(flat(system.ticks))) if node.op == "where"]
    unscheduled = in_order(rates, dict.fromkeys(choices))
    return bool(recurring.intersection(jumps, unscheduled))


def count_instants(instant: Callable[[Any], Any], t: float) -> int:
    """Return how many of the times ``instant(0)``, ``instant(1)``, ... are at most `t`."""
    low, high = 0, 0
    while instant(np.float64(high)) <= t:
        low, high = high + 1, 2 * high + 1
        if high > MOST_INSTANTS:
            raise _too_many(t)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if instant(np.float64(middle)) <= t else (low, middle)
    return low


def schedules(system: System, known: Mapping[Node, Any]) -> list[Callable[[Any], Floats]]:
    """Return, for each schedule, the function from the numbers of instants to their times."""

    def schedule(ticks: Expr, instant: Expr) -> Callable[[Any], Floats]:
        needed = {node: known[node] for node in in_order(flat(instant)) if node in known}
        return lambda k: evaluate(instant, needed | bind((ticks, k)))

    return [schedule(*pair) for pair in zip(system.ticks, system.instants, strict=True)]


def check_schedules(system: System, starts: Sequence[Start], t_end: float) -> None:
    """Refuse runs that would never get through their instants, or could not tell them apart."""
    if len(system.ticks):
        _check_resolution(system, starts, t_end)
    last = replace(system.instants, system.ticks, np.full(len(system.ticks), MOST_INSTANTS))
    if len(last) and np.any(evaluate(last, system.bind(*starts)) <= t_end):
        raise _too_many(t_end)


def _check_resolution(system: System, starts: Sequence[Start], t_end: float) -> None:
    """Refuse distinct instants of one schedule that lie within the rounding of the time."""
    timing = [i for i, p in enumerate(system.parameters) if depends_on(system.instants, p)]
    for start in {start.parameters[timing].tobytes(): start for start in starts}.values():
        known, size = system.bind(start), max(abs(start.t), abs(t_end))
        near = 2 * slack(size)
        for ticks, instant, first in zip(
            flat(system.ticks), system.instants, start.ticks, strict=True
        ):
            is_listed = any(node.op == "load" for node in in_order(flat(instant)))
            # With more digits, where the processor has them, instants that round to one differ.
            counts = first + np.arange(_INSTANTS_TRIED, dtype=np.longdouble)
            apart = evaluate(
                replace(instant, ticks, traced(ticks) + 1) - instant, known | {ticks: counts}
            )
            times = evaluate(instant, known | {ticks: counts})
            gaps = apart[(times <= t_end) & np.isfinite(apart)]
            if not len(gaps):
                continue
            # A list of times may mark a jump by two that are all but equal.
            least = (1e-4 if is_listed else 1e-9) * gaps.max()
            least = max(least, 4 * float(np.finfo(np.longdouble).eps) * size)
            if len(merged := gaps[(gaps > least) & (gaps < near)]):
                raise ParameterError(
                    f"{ticks.data.rpartition('.')[0]} has instants {merged.min():.3g} apart, but "
                    f"at times as large as {size:.3g} the solver cannot tell "
                    f"those within {near:.2g} apart. Count the time from the start of the run."
                )


def _too_many(t: float) -> ParameterError:
    return ParameterError(
        f"A block has more than {MOST_INSTANTS:.0e} scheduled instants before t = {t:g}. "
        "Lengthen its period."
    )


def common_period(omega: ArrayLike, most_cycles: int = 10_000) -> float | None:
    """Return the least common period of positive frequencies in rad/s.

    It is None if they have none within `most_cycles` of the fastest.
    """
    fastest, cycles = float(np.max(omega)), 1
    for ratio in np.ravel(omega) / fastest:
        fraction = Fraction(ratio).limit_denominator(most_cycles)
        cycles = math.lcm(cycles, fraction.denominator)
        if abs(fraction - ratio) > 1e-12 * ratio or cycles > most_cycles:
            return None
    return 2 * np.pi * cycles / fastest

"""Whether a run has a short period to skip over, and what that period is."""

import dataclasses
import itertools
import math
from collections.abc import Callable

import numpy as np

from seekblocks.solver.features import Feature
from seekblocks.solver.graph.calls import depends_on
from seekblocks.solver.graph.evaluation import evaluate
from seekblocks.solver.graph.nodes import in_order, symbols_in
from seekblocks.solver.graph.tables import Floats, Indices
from seekblocks.solver.graph.tracer import flat
from seekblocks.solver.methods.job import Job
from seekblocks.solver.methods.skipping.detuning import Detuning, detune, movable
from seekblocks.solver.methods.skipping.watch import Watch
from seekblocks.solver.system import System
from seekblocks.solver.timing import common_period, count_instants, schedules

HANDLED = frozenset(
    {Feature.SCHEDULE, Feature.SAMPLED, Feature.SCHEDULED_RESET, Feature.EVENT, Feature.TERMINATION}
    | {Feature.DELAY, Feature.TUNABLE_DELAY, Feature.LIMIT, Feature.NOISE, Feature.REQUIREMENT}
    | {Feature.ALGEBRAIC_LOOP, Feature.BLACK_BOX}
)
"""What the stroboscopic method handles. Noise must be slow, and a delay short.

It integrates a run in several lanes, and out of time order, so nothing may keep a hidden state.
"""

# A run with fewer periods has nothing to skip.
_FEWEST_PERIODS = 40

# A source is slow, and no part of the period, if its own is this many times as long.
_SEPARATION = 200

# A common period with more cycles than this gives way to that of nearby frequencies.
_MOST_EXACT_CYCLES = 500

# The delays together may last this many periods. No step is longer than a delay, so each must last
# at least the second number of periods.
_LONGEST_DELAY, _SHORTEST_DELAY = 50, 1e-6


class Unsuited(Exception):
    """Why the stroboscopic method cannot take a run."""


@dataclasses.dataclass(frozen=True)
class Period:
    """The common period of a run's fast sources.

    Attributes
    ----------
    length, cycle
        The period, which is at least as long as all delays together, and the fastest wave's cycle.
    ticks
        How many instants each schedule has in a period, and 0 for a slow schedule.
    slow
        The shortest period among the slow sources.
    detuning
        How the frequencies are moved so that they have this period, if they are.
    """

    length: float
    cycle: float
    ticks: Floats
    slow: float
    detuning: Detuning | None


def find_periods(job: Job, runs: Indices) -> dict[int, Period | Unsuited]:
    """Return the period of each of `runs`, or why it has none."""
    system, found = job.system, {}
    known: dict[bytes, Period | Unsuited] = {}
    timing = symbols_in(flat(system.instants, *(delay.longest for delay in system.delays)))
    relevant = [node in timing for node in flat(system.parameters)]
    for run in runs.tolist():
        start = job.starts[run]
        key = np.r_[job.frequencies[run], start.parameters[relevant], start.ticks].tobytes()
        if key not in known:
            try:
                _check_structure(system)
                known[key] = _find_period(job, run)
            except Unsuited as obstacle:
                known[key] = obstacle
        found[run] = known[key]
    return found


def _check_structure(system: System) -> None:
    """Raise `Unsuited` if `system` cannot skip periods, whatever its parameters."""
    for feature, place in system.features.items():
        if feature not in HANDLED:
            raise Unsuited(f"of {feature.value} in {place}")
    for box in system.black_boxes:
        if not box.repeatable:
            raise Unsuited(f"{box.owner} gives different values for the same input")


def _find_period(job: Job, run: int) -> Period:
    """Return the shortest period next to which all other sources are slow."""
    system, start = job.system, job.starts[run]
    known = system.bind(start) if len(start.ticks) or system.delays else {}
    instants = schedules(system, known) if len(start.ticks) else []
    repeats = np.array([_repeat(job, *pair) for pair in zip(instants, start.ticks, strict=True)])
    omega = np.unique([*job.frequencies[run], *(2 * np.pi / repeats)])[::-1]
    omega = omega[omega > 0]
    if not len(omega):
        raise Unsuited("the model has no periodic source")
    delays = [float(evaluate(line.longest, known)) for line in system.delays]
    delay = sum(delays)
    for count in range(1, len(omega) + 1):
        length, detuning = _common_period(job, run, omega[:count], repeats)
        if delay > _LONGEST_DELAY * length:
            raise Unsuited(f"the delay in {system.delays[0].owner} lasts for many periods")
        length *= max(math.ceil(delay / length - 1e-9), 1)
        if count == len(omega) or omega[count] * length * _SEPARATION < 2 * np.pi:
            break
    for line, duration in zip(system.delays, delays, strict=True):
        if duration < _SHORTEST_DELAY * length:
            raise Unsuited(f"the delay in {line.owner} needs over a million steps in each period")
    if job.span < _FEWEST_PERIODS * length:
        cause = "the dither is too slow" if count == 1 else "the common period is too long"
        raise Unsuited(f"{cause}: the run has only {job.span / length:.3g} periods")
    ticks = np.where(repeats < 1.5 * length, np.rint(2 * length / repeats), 0)
    if not system.free and not depends_on(system.updates, system.due[ticks > 0]):
        raise Unsuited("the model has no state to integrate")
    if ticks.any():
        _check_schedules(system, ticks)
        # The instants must not drift against the periods, even by rounding.
        length = float(ticks.max() / 2 * repeats[ticks.argmax()])
    if detuning and any(
        count_instants(instant, job.t_start + job.slack) < count_instants(instant, job.t_end)
        for instant in itertools.compress(instants, ticks == 0)
    ):
        # A slow instant would meet the detuned waves in other phases.
        raise _no_common_period(omega[:count])
    slow = 2 * np.pi / omega[count] if count < len(omega) else np.inf
    return Period(length, min(job.cycles[run], length), ticks, slow, detuning)


def _common_period(
    job: Job, run: int, omega: Floats, repeats: Floats
) -> tuple[float, Detuning | None]:
    """Return the common period of `omega`, or else that of frequencies nearby."""
    exact = common_period(omega)
    is_short = exact is not None and exact * omega[0] <= 2 * np.pi * _MOST_EXACT_CYCLES
    # An event would meet the dither in another phase, and a given tolerance would not be met.
    may_move = not (is_short or job.system.events or job.options.rtol or job.options.atol)
    # A sampler would see a switch in a few phases only, where it really sees it in all.
    if may_move and (not np.isin(2 * np.pi / repeats, omega).any() or Watch(job.system).is_smooth):
        frequencies = job.frequencies[run]
        fixed = np.append(frequencies[~movable(job.system)], 2 * np.pi / repeats)
        if found := detune(omega, fixed, frequencies):
            return found
    if exact is None:
        raise _no_common_period(omega)
    return exact, None


def _no_common_period(omega: Floats) -> Unsuited:
    shown = ", ".join(f"{w:.6g}" for w in omega[-4:])
    return Unsuited(f"the frequencies {shown} rad/s have no short common period")


def _repeat(job: Job, instant: Callable[[Floats | float], Floats], first: float) -> float:
    """Return the time in which a schedule has two instants, or infinity if that is not steady."""
    last = count_instants(instant, job.t_end)
    if last - first < 8:
        return np.inf
    k = np.rint(np.linspace(first, last - 1, 17))
    pairs = (last - first) // 2
    repeat = float(instant(first + 2 * pairs) - instant(first)) / pairs
    if repeat == np.inf or instant(last + 1) == np.inf:
        return np.inf
    steady = np.all(abs(instant(k + 2) - instant(k) - repeat) <= 4 * job.slack)
    return repeat if steady and instant(first) <= job.t_start + repeat else np.inf


def _check_schedules(system: System, ticks: Floats) -> None:
    """Refuse a fast schedule that draws noise or steps through data, as neither repeats."""
    nodes, fast = in_order(system.dynamics), system.ticks[ticks > 0]
    for op, words in (("uniform", "the noise in"), ("load", "the time series in")):
        reads = [node for node in nodes if node.op == op]
        for schedule in fast:
            if depends_on(reads, schedule):
                owner = str(flat(schedule)[0].data).rpartition(".")[0]
                raise Unsuited(f"{words} {owner} makes each period differ from the last")

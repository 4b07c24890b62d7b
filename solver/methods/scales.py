"""How large the states are by nature, so that the default tolerances suit any units.

An absolute tolerance that is right for metres would let nanometres be all error. But a state can
also be small because it is at rest, and to resolve its rounding errors would take for ever.
"""

import dataclasses
from collections.abc import Mapping

import numpy as np

from seekblocks.solver.errors import SimulationError
from seekblocks.solver.graph.evaluation import bind, evaluate
from seekblocks.solver.graph.nodes import Node, in_order, special
from seekblocks.solver.graph.tables import Floats, Indices
from seekblocks.solver.graph.tracer import Expr, Tracer, flat, traced, unknowns
from seekblocks.solver.methods.history import with_delays
from seekblocks.solver.methods.job import Job
from seekblocks.solver.system import Start, System

# Where in the first cycle a run is looked at, so that no wave is seen only at its zeros.
_PHASES = (0.03, 0.31, 0.57)

# Rounding is measured at so many points. Their spacing, as a share of each value, is fine to
# magnify the equations' own errors, and coarse to show those of a function in single precision.
_POINTS, _FINE, _COARSE = 32, 1e-11, 1e-7

# Stands for a relative rounding error. Whole numbers have none.
_ERROR, _WHOLE = unknowns("error"), ("floor", "rint", "search")


def natural_sizes(job: Job, runs: Indices) -> Floats:
    """Return, by run, a size in each state's own unit that shows at the start, or else 0.

    It is that of the smallest term that the state is added to, as x is to the dither, or how far
    the state moves in a cycle if that is more.
    """
    s, starts = job.system, [job.starts[run] for run in runs]
    index = {node: i for i, node in enumerate(flat(s.x[s.free]))}
    sums = (node.args for node in in_order(flat(s.rates)) if node.op in ("add", "sub"))
    pairs = [(index[x], term) for a, b in sums for x, term in ((a, b), (b, a)) if x in index]
    known = s.bind(*starts)
    t, cycles = evaluate(s.t, known), job.cycles[runs]
    cycles = np.where(cycles < job.span, cycles, 0)
    dt = np.multiply.outer(_PHASES, cycles.reshape(t.shape))
    known |= bind((s.t, t + dt), (s.x[s.exact], evaluate(s.flows, known | bind((s.dt, dt)))))
    values = _values(s, traced(flat(s.rates[s.free], [term for _, term in pairs])), known)
    rates, terms = np.split(abs(values).max(axis=1).reshape(-1, len(runs)), [len(index)])
    sizes = np.full(rates.shape, np.inf)
    owners = np.array([i for i, _ in pairs], dtype=int)
    np.minimum.at(sizes, owners, np.where(terms > 0, terms, np.inf))
    return np.asarray(np.fmax(np.where(sizes < np.inf, sizes, 0), rates * cycles).T)


def rounding(job: Job, first: Start, last: Start, sizes: Floats) -> Floats:
    """Return how much rounding moves each integrated state's rate, given those states' `sizes`.

    It is the most at a run's two ends, and with all states at their largest in between.
    """
    # In between is no round share of the run, at which waves would be at their zeros.
    s, x, dt = job.system, last.x.copy(), np.euler_gamma * (last.t - first.t)
    x[s.free] = np.copysign(sizes, x[s.free])
    x[s.exact] = evaluate(s.flows, s.bind(first) | bind((s.dt, dt)))
    largest = dataclasses.replace(last, t=first.t + dt, x=x)
    delayed = [delay.source * (1 + _ERROR) for delay in s.delays]
    rates = _with_errors(with_delays(s, s.rates[s.free], delayed), flat(s.t, s.x))
    with np.errstate(all="ignore"):
        found = [_noise(job, rates, point, sizes) for point in (first, largest, last)]
    return np.asarray(np.fmax.reduce(found))


def _noise(job: Job, rates: Expr, point: Start, sizes: Floats) -> Floats:
    """Return the rounding in `rates`, from short lines in `_ERROR`, the time and the states.

    Their slope tells what rounding does in the equations, and their roughness what it does inside a
    Python function. Medians are blind to one jump or corner.
    """
    s, here = job.system, np.r_[0, point.t, point.x]
    free, symbols = np.add(s.free, 2), traced(flat(_ERROR, s.t, s.x))
    direction = np.random.default_rng(0).uniform(0.2, 1, len(here))

    def along(spacing: Floats) -> Floats:
        # Even points could keep step with a rounding.
        moved = here[:, None] + np.outer(spacing * direction, np.arange(_POINTS) ** 2 / _POINTS)
        return _values(s, rates, s.bind(point) | bind((symbols, moved)))

    def difference(order: int, spacing: Floats) -> Floats:
        return np.asarray(np.median(abs(np.diff(along(spacing), order)), axis=1))

    reach = abs(here)
    reach[0], reach[free] = 1, sizes
    noise = difference(1, _FINE * reach) * (np.finfo(float).eps / _FINE)
    if s.black_boxes:
        reach[:2] = 0, job.span
        noise = np.maximum(noise, difference(6, _COARSE * reach) / 30)
    # A state that rounding alone may have made passes all of itself on as rounding.
    spacing = np.zeros(len(here))
    while np.any(more := (sizes < noise * job.span) & (spacing[free] < sizes / _POINTS)):
        spacing[free[more]] = sizes[more] / _POINTS
        noise = np.maximum(noise, np.ptp(along(spacing), axis=1))
    return noise


def _with_errors(value: Expr, moving: list[Node]) -> Expr:
    """Return `value` with each sum that follows `moving` smoothly off by some `_ERROR`s."""
    shares, smooth = np.random.default_rng(1), set(moving)
    new: dict[Node, Node] = {}
    for node in in_order(flat(value)):
        args = [new[arg] for arg in node.args]
        new[node] = special(node.op, args, node.data) if args else node
        if not (node.is_test or node.op in _WHOLE or smooth.isdisjoint(node.args)):
            smooth.add(node)
            if node.op in ("add", "sub"):
                error = _ERROR * shares.normal() * np.sum(abs(traced(args)))
                (new[node],) = flat(Tracer(new[node]) + error)
    return traced([new[node] for node in flat(value)])


def variable_starts(system: System) -> Indices:
    """Return where each variable's entries begin among the integrated states."""
    names = np.array([name.partition("[")[0] for name in system.state_names])[system.free]
    return np.flatnonzero(np.r_[True, names[1:] != names[:-1]])


def _values(system: System, value: Expr, known: Mapping[Node, Floats]) -> Floats:
    """Return `value` with delays at their initial values, or NaN if a black box fails."""
    value = with_delays(system, value, [delay.initial for delay in system.delays])
    try:
        return evaluate(value, known)
    except SimulationError:
        return evaluate(traced(np.full(value.shape, np.nan)), known)

"""Where time alone switches the equations, at instants that no block has scheduled.

A step or a leap can pass over all of ``5 < t < 5.001``. So the times at which any choice changes
are found beforehand, and scheduled. So are those at which a sum changes its sign, since that is
where a smooth pulse peaks: t - 5 in exp(-((t - 5) / w)^2). What recurs is left to `switches`.
"""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from seekblocks.solver.errors import SimulationError
from seekblocks.solver.graph.calls import BlackBox, depends_on
from seekblocks.solver.graph.derivatives import jacobian
from seekblocks.solver.graph.evaluation import bind, evaluate
from seekblocks.solver.graph.nodes import Node, in_order, special, substitute, symbols_in
from seekblocks.solver.graph.tables import Floats, Table
from seekblocks.solver.graph.tracer import Expr, flat, load, traced, unknowns
from seekblocks.solver.methods.history import with_delays
from seekblocks.solver.system import Start, System
from seekblocks.solver.timing import slack

_MOST_EDGES = 200_000
_ARITHMETIC = ("constant", "symbol", "add", "sub", "neg", "mul", "div")
_SUMS = ("add", "sub", "log")
_RECURRING = ("sin", "cos", "tan", "mod")

_TOO_MANY = (
    f"Time alone switches the equations more than {_MOST_EDGES} times, and steps may pass over a "
    "brief pulse. Build it from a Pulse, a TimeSeries or a block's own `instant`."
)

_TOO_LATE = (
    "Time alone switches the equations at times only {:.3g} apart. At times as large as {:.3g}, "
    "rounding spoils so brief a pulse. Count the time from the start of the run."
)

# A run is late if the rounding of its time is over this share of its length. In any other run,
# edges that all but meet are one edge that is written in two ways.
_LATE = 1e-10

# A pulse has its area within 1% if it is so many times as long as the rounding of the time.
_RESOLVED = 20

_UNSEEN = (
    "{} depends on time, and cannot be compiled, so steps may pass over a brief pulse or a corner "
    "in it. Write it in plain NumPy or as a TimeSeries, or give a `step` that is short enough."
)

# A Python function is tried at this many times, to see whether it depends on them.
_TRIALS = 4000


class Edges:
    """Finds the edges of a system's runs.

    Attributes
    ----------
    notes
        What the user should be told.
    """

    def __init__(self, system: System, t_end: float) -> None:
        self.system, self.t_end = system, t_end
        self.notes: list[str] = []
        timed = _timed(system)
        self._tables = {n: line for n in timed if n.op == "search" and (line := _line(n, system))}
        self._tables |= _periodic_tables(system)
        self._guarded = [node for node in timed if node not in self._tables and flat(_guard(node))]
        used = symbols_in([*self._tables, *self._guarded])
        self._relevant = [node in used for node in flat(system.parameters)]
        self._found: dict[bytes, Floats] = {}

    def stops(self, start: Start) -> Floats:
        """Return the times just before and after each edge."""
        key = start.parameters[self._relevant].tobytes()
        if key not in self._found:
            margin = slack(start.t, self.t_end)
            times = self._changes(start, margin)
            gaps = np.diff(np.unique(times))
            is_late = margin > _LATE * (self.t_end - start.t)
            if is_late and np.any(gaps < _RESOLVED * margin):
                self.notes = [_TOO_LATE.format(gaps.min(), max(abs(start.t), abs(self.t_end)))]
            # Wider than the slack, within which the driver takes two times for one.
            self._found[key] = np.sort(np.append(times - 3 * margin, times + 3 * margin))
        return self._found[key]

    def _changes(self, start: Start, width: float) -> Floats:
        """Return the times at which any guard changes, to within `width`.

        Every cell whose ends differ is divided again. Closing in on one guard's change shows those
        that lie around it, however near: t - 5 leads to both edges of abs(t - 5) < w.
        """
        knots = self._knots(start)
        t = grid = np.union1d(np.linspace(start.t, self.t_end, 1001), knots)[None]
        s, nodes = self.system, self._guarded
        while True:
            known = bind((s.t, t), (s.parameters, start.parameters))
            values = evaluate(flat(*map(_guard, nodes)), known)
            # NaN, as in a branch that is not taken, is no change.
            changes = (values[..., 1:] > values[..., :-1]) | (values[..., 1:] < values[..., :-1])
            changed = np.any(changes, axis=0)
            low, high = t[:, :-1][changed], t[:, 1:][changed]
            if len(low) > _MOST_EDGES:
                t, nodes = grid, self._quieter(nodes, changes.sum(axis=(1, 2)))
            elif np.all(high - low <= width):
                return np.append(knots, (low + high) / 2)
            else:
                t = np.linspace(low, high, 5 if len(low) > 100 else 65, axis=1)

    def _knots(self, start: Start) -> Floats:
        """Return when the tables that are read at a steady pace pass their knots."""
        found, known = [np.empty(0)], self.system.bind(start)
        for node, line in self._tables.items():
            first, slope, *period = evaluate(line, known)
            with np.errstate(all="ignore"):
                offsets = (node.data.values - first) / slope
            if period and 0 < period[0] < np.inf:
                turns = min((self.t_end - start.t) / period[0], 2 * _MOST_EDGES / len(offsets))
                offsets = np.add.outer(np.arange(turns + 1) * period[0], offsets % period[0])
            found.append(start.t + offsets.ravel())
        knots = np.unique(np.concatenate(found))
        knots = knots[(knots > start.t) & (knots <= self.t_end)]
        if len(knots) > _MOST_EDGES:
            self.notes = [_TOO_MANY]
            return np.empty(0)
        return knots

    def _quieter(self, nodes: list[Node], counts: Floats) -> list[Node]:
        """Return `nodes` without those that change most. A sum among them is only rounding."""
        busy = counts > counts.max() / 2
        if any(node.op not in _SUMS for node in itertools.compress(nodes, busy)):
            self.notes = [_TOO_MANY]
        return list(itertools.compress(nodes, ~busy))


def schedule(
    system: System, starts: Sequence[Start], stops: Sequence[Floats]
) -> tuple[System, list[Start]]:
    """Return the system and the starts with a further schedule, which has each run's `stops`."""
    lists = {id(times): np.append(times, np.inf) for times in stops}
    offsets = itertools.accumulate(map(len, lists.values()), initial=0)
    first = dict(zip(lists, offsets, strict=False))
    ticks, place = unknowns("edges.ticks", 1), unknowns("edges.place", 2)
    instant = load(Table(np.concatenate([*lists.values()])), place[0] + np.minimum(ticks, place[1]))
    extended = dataclasses.replace(
        system,
        ticks=np.append(system.ticks, ticks),
        instants=np.append(system.instants, instant),
        due=np.append(system.due, unknowns("edges.due")),
        parameters=np.append(system.parameters, place),
    )
    return extended, [
        dataclasses.replace(
            start,
            ticks=np.append(start.ticks, 0),
            parameters=np.append(start.parameters, [first[id(times)], len(times)]),
        )
        for start, times in zip(starts, stops, strict=True)
    ]


def edge_guards(system: System) -> list[Node]:
    """Return the functions of time and parameters that change their value at each edge."""
    return flat(*map(_guard, _timed(system)))


def unseen_edges(system: System, start: Start, t_end: float) -> list[str]:
    """Warn of each Python function that is given the time, and whose value depends on it."""
    timed, notes = set(_timed(system)), []
    for call in in_order(system.dynamics) if system.black_boxes else ():
        is_box = isinstance(call.data, BlackBox) and call.data.repeatable and not call.data.internal
        if not is_box or timed.isdisjoint(call.args):
            continue
        fixed = [arg for arg in call.args if arg not in timed]
        has_states = bool(symbols_in(fixed).difference(flat(system.parameters)))
        if not has_states or _varies(system, call, fixed, start, t_end):
            notes.append(_UNSEEN.format(call.data.owner))
    return list(dict.fromkeys(notes))


def _varies(system: System, call: Node, fixed: list[Node], start: Start, t_end: float) -> bool:
    """Tell whether a call's values change with time, while its `fixed` arguments stand still."""
    known = system.bind(start)
    arguments = with_delays(system, traced(fixed), [delay.initial for delay in system.delays])
    times = np.random.default_rng(0).uniform(start.t, t_end, _TRIALS)
    try:
        known |= bind((fixed, evaluate(arguments, known))) | bind((system.t, times))
        values = evaluate([special("item", [call], i) for i in range(call.data.size)], known)
    except SimulationError:
        return True
    return bool(np.any(values.max(axis=1) > values.min(axis=1)))


def _timed(system: System) -> list[Node]:
    """List the parts of the equations that depend on time and parameters alone, but for waves."""
    sources = (delay.source for delay in system.delays)
    nodes = in_order(flat(system.rates, *sources, *(event.condition for event in system.events)))
    (t,) = flat(system.t)
    known = {t, *flat(system.parameters)}
    timed: dict[Node, None] = {}
    for node in nodes if t in nodes else ():
        moves = node is t or any(arg in timed for arg in node.args)
        is_plain = node.op not in ("symbol", "call") and not (moves and node.op in _RECURRING)
        if node in known or (is_plain and known.issuperset(node.args)):
            known.add(node)
            timed |= {node: None} if moves else {}
    return list(timed)


def _periodic_tables(system: System) -> dict[Node, list[Node]]:
    """Return the `_line` and the period of each table that is read at a remainder of the time."""
    found, own = {}, set(flat(system.t, system.parameters))
    for search in (node for node in in_order(system.dynamics) if node.op == "search"):
        wraps = [node for node in in_order(search.args) if node.op == "mod"]
        if len(wraps) == 1 and own.issuperset(symbols_in([search])):
            angle, turn = wraps[0].args
            period = abs(traced(turn) / jacobian(angle, system.t))
            line = _line(substitute([search], {wraps[0]: angle})[0], system)
            if line and not depends_on(period, system.t):
                found[search] = flat(*line, period)
    return found


def _line(search: Node, system: System) -> list[Node]:
    """Return what a table is searched for and its slope, if that is linear in time up to limits."""
    node = search.args[0]
    while node.op in ("min", "max") and node.args[1].is_constant:
        node = node.args[0]
    if any(part.op not in _ARITHMETIC for part in in_order([node])):
        return []
    slope = jacobian([node], system.t)
    return [] if depends_on(slope, system.t) else flat(node, slope)


def _guard(node: Node) -> Expr:
    """Return what changes its value at an edge of `node`, if it can have one."""
    if node.is_test or node.op in ("search", "floor", "rint"):
        return traced(node)
    if node.op in ("min", "max"):
        return traced(node.args[0]) < traced(node.args[1])
    return traced(node) < 0 if node.op in (*_SUMS, "symbol") else traced([])

"""The program around every method: it handles events, records signals, and asks for steps."""

import functools
from collections.abc import Callable

import numpy as np

from seekblocks.solver.features import Feature
from seekblocks.solver.graph.calls import Function, replace
from seekblocks.solver.graph.nodes import ONE, Node, apply
from seekblocks.solver.graph.program import Program
from seekblocks.solver.graph.tables import Table
from seekblocks.solver.graph.tracer import Expr, Operand, flat, load, traced
from seekblocks.solver.methods.events import Events
from seekblocks.solver.methods.history import Fit, History
from seekblocks.solver.methods.interpolants import Interpolant
from seekblocks.solver.methods.limits import jumping_state
from seekblocks.solver.methods.status import Status
from seekblocks.solver.system import System

TIMES = Table()
"""The times to record at, followed by infinity."""

VALUES = Table()
"""What is recorded, by run, time and entry."""

HANDLED = frozenset(
    {Feature.SCHEDULE, Feature.SAMPLED, Feature.SCHEDULED_RESET, Feature.EVENT, Feature.TERMINATION}
    | {Feature.DELAY, Feature.TUNABLE_DELAY, Feature.VARIABLE_DELAY, Feature.LIMIT, Feature.NOISE}
    | {Feature.REQUIREMENT, Feature.ALGEBRAIC_LOOP, Feature.BLACK_BOX, Feature.NATIVE_CALL}
)
"""What the driver handles, with any of the methods that are written in its program."""

STEPS_AT_ONCE = 1024
"""How many steps a method may take before it returns to the driver."""


class Driver:
    """The variables and expressions that a method is written with.

    A method is a function of a driver that adds statements to `program`. They move `t` and `x`
    towards `stop`, by a bounded amount of work that they take from `fuel`.

    Attributes
    ----------
    x
        The states to integrate. Those with an exact flow are `exact`.
    stop, horizon
        The next time to land on, and the next at which the equations change or the run ends.
    step, longest_step
        The size of a fixed step, or the largest adaptive one: as set, and as the delays allow.
    h
        The size of the latest step, or of the next adaptive one.
    """

    def __init__(self, system: System, recorded: Expr | None = None) -> None:
        self.system, self.program = system, Program()
        p = self.program
        for name in ("t", "x", "held", "ticks", "due", "parameters", "seed"):
            p.adopt(name, getattr(system, name))
        self.t, self.x, self.exact = system.t, system.x[system.free], system.x[system.exact]
        self.t_start, self.t_stop = p.variable("t_start"), p.variable("t_stop")
        self.exact_start = p.variable("exact_start", len(system.exact))
        self.stop, self.horizon = p.variable("stop"), p.variable("horizon")
        self.step, self.h, self.slack = p.variable("step"), p.variable("h"), p.variable("slack")
        self.status, self.fuel = p.variable("status"), p.variable("fuel")
        self.running = self.status == Status.RUNNING
        self.history = History(p, system, self.slack)
        self.longest_step = np.minimum(self.step, self.history.longest_step)
        self.events, self._records = Events(self), recorded is not None
        self._jumping, self._jumped = jumping_state(system, False), p.variable("limit_jumped")
        recorded = traced([] if recorded is None else recorded)
        self.gain, drive = _constant_factors(system.limited_rates[system.free])
        self._drive, self.recorded = self.function(drive), self.history.resolve(recorded)
        if not (self._drive.is_inlined or system.black_boxes or len(recorded) > len(drive) / 4):
            # Long equations are compiled once, for both the steps and the recording.
            self._drive = self.function(np.append(drive, self.recorded))
            self.recorded = self._drive(self.t, system.x)[len(drive) :]
        status = traced(Status.RUNNING)
        for i, requirement in enumerate(system.requirements):
            status = np.where(requirement.holds, status, Status.VIOLATED + i)
        self._violation = self.function(status)

    def rates(self, dt: Operand, x: Expr) -> Expr:
        """Return the derivative of the integrated states, were they `x` at the time t + dt."""
        return traced(self.gain * self.drive(dt, x))

    def drive(self, dt: Operand, x: Expr) -> Expr:
        """Return `rates` without the constant factors `gain`, which a fixed step can absorb."""
        return self._drive(self.t + dt, self.state(dt, x))[: len(x)]

    def state(self, dt: Operand, x: Expr) -> Expr:
        """Return all states at the time t + dt, given the integrated ones."""
        return self.system.state(x, self.system.flow(self.exact, self.t, dt))

    def at(self, value: Expr, dt: Operand, x: Expr) -> Expr:
        """Return an expression of the system at the time t + dt, given the integrated states."""
        old, new = (self.t, self.system.x), (self.t + dt, self.state(dt, x))
        return replace(self.history.resolve(value), old, new)

    def limited(self, dt: Operand, x: Expr) -> Expr:
        """Return `x` put back inside its limits."""
        return self.at(self.system.limits[self.system.free], dt, x)

    def verdict(self, dt: Operand, x: Expr) -> Expr:
        """Return the status that a step to `x` would leave: running, or what is wrong."""
        status = self._violation(self.t + dt, self.state(dt, x))
        return np.where(all_finite(x), status, Status.NOT_FINITE)

    def note_limits(self, dt: Operand, unlimited: Expr) -> tuple[Expr, Expr]:
        """Return the assignment that notes, in ``limit_jumped``, a limit that makes a jump."""
        found = self.at(self._jumping, dt, unlimited)
        return self._jumped, np.where(found > 0, found, self._jumped)

    def fit(self, h: Expr, states: Interpolant) -> Fit:
        """Return `History.fit` of a step of size `h`."""
        return self.history.fit(h, lambda value, s: self.at(value, s * h, states(s)))

    def function(self, value: Expr) -> Function:
        """Return an expression of the system as a function of the time and all states."""
        return Function((self.t, self.system.x), self.history.resolve(value))

    def run(self, method: "Method") -> None:
        """Add the statements that go from `t` to `t_stop` by `method`, while `fuel` lasts."""
        p, s, now = self.program, self.system, self.t + self.slack
        next_instant = functools.reduce(np.minimum, s.instants, traced(np.inf))
        self.history.begin()
        with p.loop(self.running & (self.fuel > 0)):
            # Starting again from the closed form keeps rounding errors from adding up.
            p.assign((self.exact, s.flow(self.exact_start, self.t_start, self.t - self.t_start)))
            self._act(next_instant <= now)
            self.events.fire(logs=self._records)
            status = np.where(self.running, self.verdict(0, self.x), self.status)
            p.assign((self.status, status), (self.fuel, self.fuel - 1))
            next_record = self._record() if self._records else np.inf
            can_go_on = self.history.make_room() & ~traced(self.events.log_is_full)
            status = np.where(can_go_on, Status.RUNNING, Status.WAITING)
            status = np.where((self.t_stop <= now) | (self.events.ended != 0), Status.IDLE, status)
            # A delayed jump that all but meets an instant gives way, or its rounding would add up.
            exact = np.minimum(next_instant, self.t_stop)
            jump = np.min(traced(flat(self.history.instants, np.inf)))
            horizon = np.where(jump < exact - self.slack, jump, exact) if s.delays else exact
            p.assign(
                (self.status, np.where(self.running, status, self.status)),
                (self.horizon, horizon),
                (self.stop, np.minimum(next_record, horizon)),
            )
            with p.when(self.running):
                method(self)

    def _act(self, is_scheduled: Expr) -> None:
        """Carry out the instants that are due: those of schedules, and of jumps in delays."""
        p, s = self.program, self.system
        with p.loop(self.running & (is_scheduled | self.history.is_due())), self.history.jumps():
            self.history.let_out()
            due = s.instants <= self.t + self.slack
            p.assign((s.due, due), (s.ticks, s.ticks + due))
            updates, resets = map(self.history.resolve, (s.updates, s.resets))
            p.assign((s.held, updates), (s.x, resets))

    def _record(self) -> Expr:
        """Record at the times that have come, and return the next one."""
        p, values = self.program, self.recorded
        index, end, row = (p.variable(name) for name in ("next_record", "end_record", "row"))
        following = np.where(index < end, load(TIMES, index), np.inf)
        with p.loop(self.running & (following <= self.t + self.slack)):
            finite = all_finite(values)
            p.assign((self.status, np.where(finite, self.status, Status.NOT_FINITE)))
            with p.when(finite):
                p.store(VALUES, (row + index) * len(values), values)
                p.assign((index, index + 1))
        if any(event.terminal for event in self.system.events):
            with p.when(self.events.ended):
                p.assign((p.variable("last_values", len(values)), values))
        return following


Method = Callable[[Driver], None]


def build(system: System, recorded: Expr | None, method: Method) -> Program:
    """Return the program that runs `system` by `method` from `t` to `t_stop`.

    On the way it writes `recorded` to row ``row + i`` of `VALUES` at each time i of `TIMES`, for i
    from ``next_record`` up to ``end_record``. With None, it records nothing and logs no event.
    """
    d = Driver(system, recorded)
    d.run(method)
    return d.program


def all_finite(values: Expr) -> Expr:
    """Tell whether all entries are finite, by their sum, taken in pairs to keep the chain short."""
    while len(values) > 1:
        half = len(values) // 2
        values = np.concatenate([values[:half] + values[half : 2 * half], values[2 * half :]])
    return traced(np.all(np.isfinite(values)))


def _constant_factors(rates: Expr) -> tuple[Expr, Expr]:
    """Split each rate into a constant factor and the rest."""

    def split(node: Node, depth: int) -> tuple[Node, Node]:
        if node.is_constant:
            return node, ONE
        if node.op != "mul" or depth == 0:
            return ONE, node
        (a, u), (b, v) = (split(arg, depth - 1) for arg in node.args)
        return (ONE, node) if a is ONE and b is ONE else (apply("mul", a, b), apply("mul", u, v))

    parts = [split(node, 2) for node in flat(rates)]
    # Adding 0 makes numbers of truth values, which a method would otherwise sum by "or".
    return traced([gain for gain, _ in parts]) + 0.0, traced([rest for _, rest in parts]) + 0.0

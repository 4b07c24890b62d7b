"""A step of a diagram's C: the solver's program, and what Python does around it in `simulate`."""

import contextlib
from collections.abc import Iterator

import numpy as np

from seekblocks.diagrams.exports.c.clock import Epoch, later, since
from seekblocks.diagrams.exports.c.online import OnlineMethod, variable_of
from seekblocks.diagrams.exports.exportable import Exportable
from seekblocks.solver.graph.calls import replace
from seekblocks.solver.graph.nodes import symbols_in
from seekblocks.solver.graph.program import Statement
from seekblocks.solver.graph.tracer import Expr, as_expr, flat, traced, unknowns
from seekblocks.solver.methods.driver import Driver, all_finite
from seekblocks.solver.methods.failures import ABOUT_EVENTS
from seekblocks.solver.methods.limits import jump_message, jumping_state
from seekblocks.solver.methods.status import Status
from seekblocks.solver.timing import slack

ENDED, OK, BAD_ARGUMENT, NOT_FINITE, STEP_TOO_SMALL, HISTORY_FULL, VIOLATED = range(-1, 6)
"""What the C functions return. `Stepper.failures` explains the values from `VIOLATED` on."""

# The epoch moves up after so many of the longest delay, as that takes a pass over the history.
_DELAYS_IN_AN_EPOCH = 64

_SPARE_PIECES = 32

ROWS = f"({{0}} + {{0}} / 8 + {_SPARE_PIECES})"
"""The code for the rows of the history, given that for its pieces. The rest saves packing it."""

# An instant is computed in one double, so it is off by this share of the time itself.
_INSTANT_ROUNDING = 4 * float(np.finfo(float).eps)


class Stepper:
    """The statements of a diagram's C, as sections of one program.

    Attributes
    ----------
    sections
        By name. "begin" starts a run at the time `argument`. "aim" takes the inputs and sets the
        end of a step of length `argument`, "solve" is the solver, and "settle" sets the clock.
        "show" sets `outputs`. The last two leave their status in `result`.
    given
        The symbols for the caller's values of the system's parameters, and of its seed.
    tolerance, time, warning, pieces
        Those for other members of the caller's struct, and for the steps that a delay may span.
    failures, warnings
        The message for each status from `VIOLATED` up, and for each `warning` from -2 down.
    """

    def __init__(self, source: Exportable, outputs: Expr) -> None:
        self._source, self.epoch = source, Epoch(source.system)
        self.driver = d = Driver(self.epoch.system())
        self.program, self.sections = d.program, dict[str, list[Statement]]()
        p, s = d.program, d.system
        self.given, self.outputs = (
            unknowns("given", len(s.parameters) + 1),
            unknowns("y", len(outputs)),
        )
        self.argument, self.tolerance, self.pieces, self.time, self.result = (
            unknowns(name) for name in ("argument", "tolerance", "pieces", "time", "result")
        )
        self.warning = unknowns("warning")
        p.adopt("epoch", self.epoch.moment)
        self._now, self._anchor_time = p.variable("now", 2), p.variable("anchor_time", 2)
        self._anchor, self._began = p.variable("anchor", len(s.exact)), p.variable("began")
        self.method = OnlineMethod(source, self.epoch, d)
        first = [self.epoch.local(part) for part in source.start.values()]
        shown = d.history.resolve(self.epoch.local(outputs))
        with self._section("solve"):
            self._solve()
        self.method.finish()
        self._phases = p.adopt("phases", as_expr([*self.epoch.phases.values()]))
        self.warnings = ["A switch chatters, so the run goes on by fixed, less accurate steps."]
        if not flat(jumping_state(s, wraps=False))[0].is_constant:
            self.warnings += [jump_message(s, i + 1) for i in range(len(s.x))]
        self.failures = [f"{r.owner}: {r.message}." for r in s.requirements]
        self.failures += [
            f"{text[0].upper()}{text[1:]}.".format(event.name, "another")
            for event in s.events
            for text in ABOUT_EVENTS.values()
        ]
        with self._section("begin"):
            self._begin(*first)
        with self._section("aim"):
            self._aim()
        with self._section("settle"):
            self._settle()
        with self._section("show"):
            p.assign((self.outputs, shown), (self.result, self._status()))
            is_finite = all_finite(np.append(self.outputs, s.x))
            p.assign(
                (self.result, np.where((self.result <= OK) & ~is_finite, NOT_FINITE, self.result))
            )

    @contextlib.contextmanager
    def _section(self, name: str) -> Iterator[None]:
        start = len(self.program.body)
        yield
        self.sections[name] = self.program.body[start:]

    def _solve(self) -> None:
        """Run the solver. It asks for more room when its history is half full, and gets none."""
        d, p = self.driver, self.program
        if not d.system.delays:
            d.run(self.method)
            return
        p.assign((again := p.variable("again"), 1))
        with p.loop(again):
            d.run(self.method)
            fits = variable_of(p, "last_piece") < self.pieces + _SPARE_PIECES / 4
            p.assign((again, (d.status == Status.WAITING) & fits))
            p.assign((d.status, np.where(again, Status.RUNNING, d.status)))

    def _begin(self, x: Expr, held: Expr, can_start: Expr) -> None:
        """Start from memory that is all zero. The solver then sets its history up."""
        d, p, s, t = self.driver, self.program, self.driver.system, self.argument
        moment = traced([t, 0.0])
        p.assign(*((clock, moment) for clock in (self.epoch.moment, self._now, self._anchor_time)))
        p.assign((self._began, t), (self.time, t))
        self._take()
        self._set_slack()
        before = p.variable("ticks_before", len(s.ticks))
        self._count(before, -1)
        self._count(s.ticks, 1)
        p.assign((s.due, s.ticks > before))
        p.assign((s.x, x), (s.held, held), (s.ticks, before))
        p.assign((self._anchor, d.exact), (d.exact_start, d.exact))
        if s.delays:
            rows = self.pieces + np.floor(self.pieces / 8) + _SPARE_PIECES
            p.assign((variable_of(p, "history_room"), rows))
        if not flat(can_start)[0].is_constant:
            p.assign((self.result, np.where(can_start, OK, VIOLATED + len(self.failures))))
            self.failures.append("A block does not take these first values or parameters.")

    def _aim(self) -> None:
        d, p, s = self.driver, self.program, self.driver.system
        used = symbols_in(flat(self._source.system.flows, s.instants))
        timing = [node in used for node in flat(s.parameters)]
        retuned = p.variable("retuned")
        p.assign(
            (retuned, np.any(np.append(s.parameters != self.given[:-1], False)[[*timing, True]]))
        )
        with d.history.jumps():
            self._take()
        with p.when(retuned):
            # A wave goes on from its present phase, and a schedule from the present time.
            p.assign((self._anchor, d.exact), (self._anchor_time, later(self.epoch.moment, d.t)))
            self._count(s.ticks, -1)
        p.assign((self._now, np.where(d.events.ended, self._now, later(self._now, self.argument))))
        p.assign((d.t_stop, since(self._now, self.epoch.moment)[0]))
        self._set_slack()
        moves = (d.t_stop > d.t + d.slack) & (d.events.ended == 0)
        p.assign((d.status, np.where(moves, Status.RUNNING, Status.IDLE)), (d.fuel, np.inf))
        self.method.prepare(self.tolerance, self._now[0] - self._began)

    def _settle(self) -> None:
        d, p, s, epoch = self.driver, self.program, self.driver.system, self.epoch.moment
        p.assign((self.result, self._status()))
        with p.when(self.result != OK):
            p.assign((self._now, later(epoch, d.t)), (d.h, 0))
        longest = np.max(traced([0.0, *(delay.longest for delay in s.delays)]))
        with p.when(d.t > _DELAYS_IN_AN_EPOCH * longest):
            d.history.shift(d.t)
            others = [
                variable_of(p, k) for k in ("window_start", "crowd_start") if k in p.variables
            ]
            times = traced([d.t, self.method.fixed_until, *others])
            p.assign((epoch, later(epoch, d.t)), (times, times - d.t))
            self._set_phases()
        elapsed = since(later(epoch, d.t), self._anchor_time)
        p.assign((d.exact, self.epoch.flow(self._anchor, self._anchor_time, elapsed)))
        p.assign((d.exact_start, d.exact), (d.t_start, d.t), (self.time, self._now[0]))
        jumped = variable_of(p, "limit_jumped")
        p.assign(
            (self.warning, np.where(jumped, -2 - jumped, np.where(self.method.chattered, -2, 0)))
        )
        # Called again, the solver now only handles what is due at this time.
        p.assign((d.t_stop, d.t), (d.status, Status.RUNNING))

    def _take(self) -> None:
        s = self.driver.system
        self.program.assign((s.parameters, self.given[:-1]), (s.seed, self.given[-1]))
        self._set_phases()

    def _set_phases(self) -> None:
        self.program.assign((self._phases, as_expr([*self.epoch.phases])))

    def _set_slack(self) -> None:
        """Say how far apart two times may be, by rounding, and still be the same instant."""
        d, now = self.driver, self._now[0]
        margin = np.maximum(slack(1.0) * (now - self._began), _INSTANT_ROUNDING * abs(now))
        has_instants = len(d.system.ticks) or d.system.delays
        own = margin if has_instants else slack(1.0) * d.t_stop
        self.program.assign((self.method.margin, margin), (d.slack, own))

    def _count(self, counts: Expr, side: int) -> None:
        """Count each schedule's instants before now: those at this time too, if `side` is 1."""
        if not len(counts):
            return
        d, p, s = self.driver, self.program, self.driver.system
        if "count_high" not in p.variables:
            p.variable("count_high", len(counts))
        high = variable_of(p, "count_high")

        def has_passed(k: Expr) -> Expr:
            time = replace(s.instants, s.ticks, k)
            return time <= d.t + d.slack if side > 0 else time < d.t - d.slack

        def move(chosen: Expr, *pairs: tuple[Expr, Expr]) -> None:
            p.assign(*((old, np.where(chosen, new, old)) for old, new in pairs))

        p.assign((counts, 0), (high, 0))
        with p.loop(np.any(grows := has_passed(high) & (high < 1e15))):
            move(grows, (counts, high + 1), (high, 2 * high + 1))
        with p.loop(np.any(counts < high)):
            middle = np.floor((counts + high) / 2)
            passed = has_passed(middle)
            new = np.where(passed, middle + 1, counts), np.where(passed, high, middle)
            move(counts < high, *zip((counts, high), new, strict=True))

    def _status(self) -> Expr:
        """Return the solver's status as the C functions give it."""
        d, s = self.driver, self.driver.system
        codes: dict[Status, Expr | int] = {
            Status.IDLE: np.where(d.events.ended, ENDED, OK),
            Status.WAITING: HISTORY_FULL,
            Status.NOT_FINITE: NOT_FINITE,
        }
        for i, status in enumerate(ABOUT_EVENTS if s.events else ()):
            culprit = variable_of(self.program, "culprit")
            codes[status] = VIOLATED + len(s.requirements) + len(ABOUT_EVENTS) * culprit + i
        requirement = d.status - Status.VIOLATED
        code = np.where(requirement >= 0, VIOLATED + requirement, STEP_TOO_SMALL)
        for status, value in codes.items():
            code = np.where(d.status == status, value, code)
        return code

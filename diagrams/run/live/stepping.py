"""The live step as data: memory, and expressions for the outputs and for the next memory.

`Controller` compiles this model and the exports print it, so all behave alike.
"""

import dataclasses
import enum
from collections.abc import Callable, Mapping

import numpy as np

from seekblocks.diagrams.run.live.advancing import check_period
from seekblocks.diagrams.run.live.cutting import Cut
from seekblocks.diagrams.run.live.memory import ControllerMemory, Register
from seekblocks.diagrams.run.live.open_loop import OpenLoop, open_loop
from seekblocks.diagrams.run.live.options import ControllerOptions
from seekblocks.diagrams.run.live.sampling import Sampled
from seekblocks.solver.errors import DiagramError
from seekblocks.solver.graph.calls import black_boxes, depends_on, replace
from seekblocks.solver.graph.evaluation import bind, evaluate
from seekblocks.solver.graph.nodes import symbols_in
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import Expr, flat, traced, unknowns


class StepStatus(enum.IntEnum):
    """What the latest step did. The memory holds it as ``status``."""

    SEEKING = 0
    HOLDING = 1
    """The reading failed, and the last good one stood in."""
    WAITING = 2
    """No measurement of the controller's own input has come yet."""
    FROZEN = 3
    """Too many readings in a row have failed. Only the dither and the time go on."""
    PAUSED = 4
    """Nothing goes on, and the outputs have no dither."""
    STOPPED = 5
    """A step would have led to a fault. Only the dither and the time go on, until ``resume``."""
    REFUSED = 6
    """dt was not positive, or too long. Nothing else has changed."""


@dataclasses.dataclass(frozen=True)
class Stepping:
    """A sampled-time model. Expressions are tracers, in the symbols of its variables.

    Attributes
    ----------
    memory, parameters
        What a step changes, and what the user may change between steps. Beside each block's states,
        the memory has ``t``, ``status``, ``fault`` and the count of ``failures``.
    measurements, dt
        The symbols that a step takes. A measurement that is not finite has failed.
    outputs, signals
        The plant's inputs, and all that can be read, from the memory and the parameters.
    aliases
        Other names for signals.
    next
        The memory after a step, all computed from the memory before it.
    actions
        What ``pause`` and ``resume`` change in the memory, in the same way.
    longest
        The longest `dt` that is not refused, from the parameters.
    faults
        What went wrong, if ``fault`` is i + 1.
    is_right_for
        Tells whether the model holds for a diagram with other values of its `parameters`.
    """

    options: ControllerOptions
    memory: Mapping[str, Register]
    parameters: Mapping[str, Register]
    measurements: Mapping[str, Expr]
    dt: Expr
    outputs: Mapping[str, Expr]
    signals: Mapping[str, Expr]
    aliases: Mapping[str, str]
    next: Mapping[str, Expr]
    actions: Mapping[str, Mapping[str, Expr]]
    longest: Expr
    faults: tuple[str, ...]
    is_right_for: Callable[[Cut], bool]

    def evaluate(self, value: Expr) -> Floats:
        """Return an expression at the variables' values."""
        variables = [*self.memory.values(), *self.parameters.values()]
        return evaluate(value, bind(*((v.symbols, v.value) for v in variables)))


def build_stepping(cut: Cut, options: ControllerOptions) -> Stepping:
    """Return the model of a cut diagram, with its memory at the start."""
    try:
        return _Supervisor(open_loop(cut, options.seed, least_feedthrough=False), options).model
    except DiagramError:
        # A tunable zero, or an input that a Python function ignores, can look like a direct path.
        return _Supervisor(open_loop(cut, options.seed, least_feedthrough=True), options).model


class _Supervisor:
    """Puts the guards round a `Sampled` diagram: for failed readings, faults and pauses."""

    def __init__(self, loop: OpenLoop, options: ControllerOptions) -> None:
        self.loop, self.options, self.memory = loop, options, ControllerMemory()
        declare = self.memory.declare
        self.status, self.fault = declare("status", StepStatus.WAITING), declare("fault")
        self.failures, self.streak = declare("failures"), declare("streak")
        self.started, self.stale = declare("started"), declare("stale", options.delay)
        self.paused = self.status == StepStatus.PAUSED

        self.told = {name: unknowns(name, y.shape) for name, y in loop.measured.items()}
        told, latest = traced(flat(*self.told.values())), traced(flat(*loop.measured.values()))
        self.good = _all_finite(told)
        self.sampled = Sampled(
            loop,
            self.memory,
            options.dt,
            options.delay,
            reading=np.where(np.isfinite(told), told, latest),
            started=self.started,
            updating=(self.streak <= options.patience) & (self.fault == 0),
        )
        check_period(options.dt, float(loop.at_start(self.sampled.longest)))
        self.applied = {k: self.sampled.asked(u) for k, u in loop.applied(True).items()}
        self._check_applied()
        self._guard()
        self.model = self._model(self._outputs())

    def _check_applied(self) -> None:
        conditions = (requirement.holds for requirement in self.loop.system.requirements)
        for box in black_boxes(flat(*self.applied.values(), *conditions)):
            if not box.repeatable:
                raise DiagramError(
                    f"{box.owner} gives different values for the same input, so the controller "
                    "cannot know what it applied. Draw random numbers with `v.noise` or a Noise "
                    "block or, if it is part of the real plant, name it in `plant`."
                )
        for name, u in self.applied.items():
            if not self.loop.cut.primed and self._needs_measurement(u):
                raise DiagramError(
                    f"The plant's input {name} depends directly on the measurement, so the first "
                    "one cannot be known. Give a measurement to start from as y0, or put a state "
                    "with an `initial` value in between."
                )

    def _needs_measurement(self, value: Expr) -> bool:
        """Tell whether `value` is unknown until the first measurement."""
        return depends_on(replace(value, self.started, 0.0), [*self.sampled.unmeasured])

    def _guard(self) -> None:
        """Change what the measurement steers only if the reading is usable and causes no fault."""
        memory, started = self.memory, self.started != 0
        streak = np.where(self.good, 0, self.streak + 1)
        waiting = (self.stale > 0) | ~(started | self.good)
        frozen = streak > self.options.patience
        usable = ~waiting & ~frozen & (self.fault == 0)
        fault = np.where(usable, self._fault(), self.fault)
        accepted = usable & (fault == 0)
        for x, new in memory.next.items():
            if x in self.sampled.steered:
                memory.set(x, np.where(accepted, traced(new), traced(self.sampled.steered[x])))
        status = np.where(self.good, StepStatus.SEEKING, traced(StepStatus.HOLDING))
        status = np.where(frozen, StepStatus.FROZEN, np.where(waiting, StepStatus.WAITING, status))
        memory.set(self.status, np.where(fault == 0, status, StepStatus.STOPPED))
        memory.set(self.fault, fault)
        memory.set(self.streak, streak)
        memory.set(self.failures, self.failures + np.where(self.good, 0, 1))
        memory.set(self.started, np.where(accepted, 1, self.started))
        memory.set(self.stale, np.maximum(self.stale - 1, 0))

    def _fault(self) -> Expr:
        """Return the number of the first thing that is wrong with this step, or 0."""
        s, new = self.loop.system, self.memory.next
        conditions = [self.sampled.asked(requirement.holds) for requirement in s.requirements]
        values = traced(flat(*self.applied.values(), s.x, s.held))
        checks = replace(traced([*conditions, _all_finite(values)]), [*new], [*new.values()])
        checks = np.append(checks, traced([~fault.occurs for fault in self.sampled.faults]))
        fault = traced(0.0)
        for i in reversed(range(len(checks))):
            fault = np.where(checks[i], fault, i + 1)
        return fault

    def _outputs(self) -> dict[str, Expr]:
        """Return the plant's inputs. One that is not finite stays as it last was."""
        outputs, steady = {}, self.loop.applied(dithered=False)
        for i, (name, u) in enumerate(self.applied.items()):
            known = bind(*((v.symbols, v.value) for v in self.memory.variables.values()))
            known |= bind(
                *((p, self.loop.snapshot.net.value(k)) for k, p in self.loop.tunable.items())
            )
            if not np.isfinite(first := evaluate(u, known)).all():
                raise DiagramError(f"The plant's first input {name} is {first}. Start elsewhere.")
            last = self.memory.declare(f"applied{i}", first)
            wanted = np.where(self.paused, self.sampled.asked(steady[name]), u)
            outputs[name] = np.where(_all_finite(wanted), wanted, last)
            self.memory.set(last, outputs[name])
        return outputs

    def _next(self) -> dict[str, Expr]:
        dt, variables = self.loop.system.dt, self.memory.variables
        runs = (dt > 0) & (dt <= self.sampled.longest) & np.isfinite(dt) & ~self.paused
        idle = {name: variable.symbols for name, variable in variables.items()}
        idle["status"] = np.where(self.paused, StepStatus.PAUSED, traced(StepStatus.REFUSED))
        return {
            name: np.where(runs, self.memory.after(variable.symbols), idle[name])
            for name, variable in variables.items()
        }

    def _resume(self) -> dict[str, Expr]:
        """Go on after a pause or a fault. The block at fault starts afresh."""
        stopped = self.fault != 0
        changes = {
            "status": np.where(stopped | self.paused, StepStatus.WAITING, self.status),
            "stale": np.where(self.paused, self.options.delay, self.stale),
            "started": np.where(stopped, 0, self.started),
            "fault": traced(0.0),
        }
        for i, requirement in enumerate(self.loop.system.requirements):
            owner = self.loop.models.get(requirement.owner)
            for state in owner.states if owner else ():
                variable = self.memory.variables[name := f"{requirement.owner}.{state}"]
                if self.loop.informed.intersection(flat(variable.symbols)):
                    kept = changes.get(name, variable.symbols)
                    changes[name] = np.where(self.fault == i + 1, variable.value, kept)
        names = {x: name for name, v in self.memory.variables.items() for x in flat(v.symbols)}
        for i, fault in enumerate(self.sampled.faults, len(self.loop.system.requirements) + 2):
            for x, value in fault.cure.items():
                kept = changes.get(names[x], traced(x))
                changes[names[x]] = np.where(self.fault == i, value, kept)
        return changes

    def _signals(self) -> dict[str, Expr]:
        """Return the signals. Before the first measurement, those that need it are NaN."""
        cut, signals = self.loop.cut, {}
        for name, signal in self.loop.system.signals.items():
            if not cut.holds(name) or name in cut.measured.values():
                value = self.sampled.asked(signal)
                if not cut.primed and self._needs_measurement(value):
                    value = np.where(self.started, value, np.nan)
                signals[name] = value
        return signals

    def _model(self, outputs: dict[str, Expr]) -> Stepping:
        loop, following, signals = self.loop, self._next(), self._signals()
        used = symbols_in(flat(*following.values(), *signals.values()))
        faults = [f"{r.owner}: {r.message}" for r in loop.system.requirements]
        faults.append("the diagram: a state or the plant's input would not have been finite")
        return Stepping(
            self.options,
            self.memory.variables,
            {
                name: Register(symbols, np.array(loop.snapshot.net.value(name)))
                for name, symbols in loop.tunable.items()
                if used.intersection(flat(symbols))
            },
            self.told,
            loop.system.dt,
            outputs,
            signals,
            {alias: name for alias, name in loop.system.aliases.items() if name in signals},
            following,
            {"pause": {"status": traced(float(StepStatus.PAUSED))}, "resume": self._resume()},
            self.sampled.longest,
            (*faults, *(fault.message for fault in self.sampled.faults)),
            loop.is_right_for,
        )


def _all_finite(values: Expr) -> Expr:
    return traced(np.all(np.isfinite(values)) if values.size else True)

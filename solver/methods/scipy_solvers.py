"""SciPy's solvers, between the events and recordings of the compiled driver."""

from collections.abc import Callable
from typing import Any

import numpy as np

from seekblocks.solver.codegen.kernel import Frame, Kernel, compile_function
from seekblocks.solver.errors import ParameterError, SimulationError
from seekblocks.solver.features import Feature, refuse_unhandled
from seekblocks.solver.graph.calls import replace
from seekblocks.solver.graph.derivatives import finite_slopes, jacobian
from seekblocks.solver.graph.nodes import ZERO
from seekblocks.solver.graph.tables import Floats, Indices
from seekblocks.solver.graph.tracer import flat, traced
from seekblocks.solver.methods.batch import Batch
from seekblocks.solver.methods.direct import largest_step, refine_atol, tolerances
from seekblocks.solver.methods.driver import Driver
from seekblocks.solver.methods.interpolants import Interpolant
from seekblocks.solver.methods.job import Job
from seekblocks.solver.methods.limits import jump_message, jumping_state
from seekblocks.solver.methods.status import Status
from seekblocks.solver.methods.switches import BRIEFEST, Switches, has_switches
from seekblocks.solver.system import System

NAMES = ("RK23", "RK45", "DOP853", "Radau", "BDF", "LSODA")

HANDLED = frozenset(
    {Feature.SCHEDULE, Feature.SAMPLED, Feature.SCHEDULED_RESET, Feature.LIMIT, Feature.NOISE}
    | {Feature.REQUIREMENT, Feature.ALGEBRAIC_LOOP, Feature.BLACK_BOX, Feature.NATIVE_CALL}
)
_IMPLICIT = ("Radau", "BDF", "LSODA")

# The variables that the equations read, and that only the driver changes.
_CONTEXT = ("t_start", "exact_start", "held", "ticks", "parameters", "seed")

# At one tolerance, BDF is several times less accurate than the others.
_RTOL_FOR_BDF = 2e-10

# Past this many states, SciPy's own differences are quicker than compiling a dense Jacobian.
_EXACT_JACOBIAN_UP_TO = 60

# These solvers underestimate the error of a step across a jump, and in the same way each time. So
# jumps that recur need short steps, and a finer tolerance.
_STEPS_FOR_JUMPS, _RTOL_FOR_JUMPS = 129.4, 1e-12


class _NotFinite(Exception):
    """An implicit solver has met a rate that it could not factorise."""


def run_scipy(name: str, job: Job, runs: Indices) -> None:
    """Integrate by one of SciPy's solvers. States with an exact flow still follow it."""
    cure = "Use 'auto', 'adaptive', 'stiff' or 'rk4'."
    refuse_unhandled(job.system.features, HANDLED, f"SciPy's {name}", cure, ParameterError)
    functions = _compile(Driver(job.system), name in _IMPLICIT)
    inspector = _Inspector(job.system) if has_switches(job.system) else None
    for run in runs:
        batch = Batch(job, _wait_for_python, np.array([run]))
        try:
            _Integration(name, batch, functions, inspector).run()
        except SimulationError as error:
            batch.fail(error)
        batch.finish(name)


def _wait_for_python(d: Driver) -> None:
    d.program.assign((d.status, Status.WAITING))


def _compile(d: Driver, implicit: bool) -> dict[str, Callable[..., Floats]]:
    s = d.system
    values = {"rates": s.limited_rates[s.free], "verdict": d.verdict(0, d.x), "state": s.x}
    if flat(jumping := jumping_state(s, wraps=True)) != [ZERO]:
        values["jumping"] = jumping
    if implicit and len(d.x) <= _EXACT_JACOBIAN_UP_TO:
        values["jacobian"] = finite_slopes(jacobian(values["rates"], d.x))
    exact = s.flow(d.exact_start, d.t_start, d.t - d.t_start)
    arguments = (
        d.t,
        d.x,
        traced(flat(d.t_start, d.exact_start, s.held, s.ticks, s.parameters, s.seed)),
    )
    return {k: compile_function(arguments, replace(v, d.exact, exact)) for k, v in values.items()}


class _Inspector:
    """Tells whether a step that starts where a run's frame is may hide a switching."""

    def __init__(self, system: System) -> None:
        d = Driver(system)
        p, switches = d.program, Switches(d)
        end, rtol, atol = p.variable("end", len(d.x)), p.variable("rtol"), p.variable("atol")
        states = Interpolant.hermite(d.x, end, d.h, (d.rates(0, d.x), d.rates(d.h, end)))
        p.assign((p.variable("answer"), switches.inspect(d.h, states, 0.5, rtol, atol).hides))
        self._frame = Frame(Kernel(p))

    def hides(self, start: Frame, **step: float | Floats) -> bool:
        for name in ("t", "x", "held", "ticks", "parameters", "seed"):
            self._frame.view(name)[...] = start.view(name)
        for name, value in step.items():
            self._frame.view(name)[...] = value
        self._frame.run()
        return bool(self._frame.view("answer"))


class _Integration:
    """One run. The solver is started anew at each event, and interpolated at recorded times."""

    def __init__(
        self,
        name: str,
        batch: Batch,
        functions: dict[str, Callable[..., Floats]],
        inspector: _Inspector | None,
    ) -> None:
        self.name, self.batch, self.functions, self.inspector = name, batch, functions, inspector
        self.variable = batch.frame.view
        self.context = np.empty(0)
        job, run = batch.job, batch.runs[0]
        self.rtol, atol = tolerances(job, run)
        self.atol, self.step = (
            np.minimum(atol, job.finer_atol[run]),
            largest_step(job, batch.runs).item(),
        )
        if name == "BDF":
            self.rtol = job.options.rtol or _RTOL_FOR_BDF
        if job.jumps:
            self.rtol = job.options.rtol or _RTOL_FOR_JUMPS
            self.step = min(self.step, job.cycles[run] / _STEPS_FOR_JUMPS)
        self.peak = np.zeros(len(job.system.free))
        self._solver: Any = None

    def run(self) -> None:
        free = self.batch.job.system.free
        while self.batch.advance()[0] == Status.WAITING:
            self.context = np.hstack([self.variable(name) for name in _CONTEXT])
            t, stop = float(self.variable("t")), float(self.variable("stop"))
            status: int = Status.RUNNING
            x = self.variable("x")[free]
            try:
                if free and (not self._solver or self._solver.t_bound <= t + self.batch.job.slack):
                    self._start(t, x, np.inf)
                if free and (status := self._reach(stop)) == Status.RUNNING:
                    solver = self._solver
                    x = solver.y if solver.t == stop else solver.dense_output()(stop)
            except _NotFinite:
                status = Status.NOT_FINITE
            if status == Status.RUNNING:
                self._move(stop, x)
            self.variable("status")[...] = status
        # These solvers do not tell their errors, so a state that moves is taken to lose 10 atol.
        parts = self.peak, 10 * self.atol * (self.peak > 0), self.rtol, self.atol, self.step
        refine_atol(self.batch, *(np.array([part]) for part in parts))

    def _start(self, t: float, x: Floats, end: float) -> None:
        from scipy import integrate

        options = {"rtol": self.rtol, "atol": self.atol, "max_step": self.step}
        if "jacobian" in self.functions:
            options["jac"] = lambda t, x: self.functions["jacobian"](t, x, self.context)
        end = min(float(self.variable("horizon")), end)
        self._solver = getattr(integrate, self.name)(self._rates, t, x, end, **options)

    def _step(self) -> Any:
        """Take a step that hides no switching, and return the solver that took it."""
        t, x, job = self._solver.t, self._solver.y.copy(), self.batch.job
        self._move(t, x)
        if self._solver.status == "finished":
            self._start(t, x, np.inf)
        while True:
            solver = self._solver
            self.variable("h")[...] = solver.step_size or 0
            with np.errstate(all="ignore"):
                solver.step()
            h, tolerance = solver.t - t, {"rtol": self.rtol, "atol": self.atol.min()}
            is_brief = h <= max(BRIEFEST * self.step, 8 * job.slack)
            if is_brief or not self.inspector:
                return solver
            if not self.inspector.hides(self.batch.frame, h=h, end=solver.y, **tolerance):
                return solver
            self._start(t, x, t + h / 4)

    def _reach(self, stop: float) -> int:
        """Step to `stop` or past it, and return the status. The frame keeps the last good step."""
        while self._solver.t < stop:
            solver = self._step()
            if solver.status == "failed":
                return Status.STEP_TOO_SMALL
            self.peak = np.maximum(self.peak, abs(solver.y))
            t = min(solver.t, stop)
            x = solver.y if t == solver.t else solver.dense_output()(t)
            if (status := self._verdict(t, x)) != Status.RUNNING:
                self._close_in(solver.dense_output(), solver.t_old, t)
                return status
            self._refuse_jumps(t, x)
        return Status.RUNNING

    def _refuse_jumps(self, t: float, x: Floats) -> None:
        """These solvers hold a state at its limit, but cannot put it elsewhere."""
        if "jumping" in self.functions and (i := self.functions["jumping"](t, x, self.context)):
            raise SimulationError(
                f"SciPy's {self.name} cannot go on: {jump_message(self.batch.job.system, int(i))}"
            )

    def _close_in(self, solution: Callable[[float], Floats], good: float, bad: float) -> None:
        """Move the frame to the last good time of a step that ends badly."""
        while bad - good > self.batch.job.slack:
            t = (good + bad) / 2
            if self._verdict(t, solution(t)) == Status.RUNNING:
                good = t
                self._move(t, solution(t))
            else:
                bad = t

    def _verdict(self, t: float, x: Floats) -> int:
        return int(self.functions["verdict"](t, x, self.context))

    def _rates(self, t: float, x: Floats) -> Floats:
        rates = self.functions["rates"](t, x, self.context)
        must_be_finite = self.name in _IMPLICIT or t == float(self.variable("t"))
        if must_be_finite and not np.isfinite(rates).all():
            raise _NotFinite
        return rates

    def _move(self, t: float, x: Floats) -> None:
        self.variable("x")[...] = self.functions["state"](t, x, self.context)
        self.variable("t")[...] = t

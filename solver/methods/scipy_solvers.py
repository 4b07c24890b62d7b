"""SciPy's solvers, between the events and recordings of the compiled driver."""

from collections.abc import Callable
from typing import Any

import numpy as np

from seekblocks.solver.codegen.kernel import compile_function
from seekblocks.solver.errors import ParameterError, SimulationError
from seekblocks.solver.features import Feature, refuse_unhandled
from seekblocks.solver.graph.calls import replace
from seekblocks.solver.graph.derivatives import finite_slopes, jacobian
from seekblocks.solver.graph.nodes import ZERO
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import flat
from seekblocks.solver.methods.batch import Batch
from seekblocks.solver.methods.direct import largest_step, tolerances
from seekblocks.solver.methods.driver import Driver
from seekblocks.solver.methods.job import Job
from seekblocks.solver.methods.limits import jump_message, jumping_state
from seekblocks.solver.methods.status import Status

NAMES = ("RK23", "RK45", "DOP853", "Radau", "BDF", "LSODA")

HANDLED = frozenset(
    {Feature.SCHEDULE, Feature.SAMPLED, Feature.SCHEDULED_RESET, Feature.LIMIT, Feature.NOISE}
    | {Feature.REQUIREMENT, Feature.ALGEBRAIC_LOOP, Feature.BLACK_BOX, Feature.NATIVE_CALL}
)
_IMPLICIT = ("Radau", "BDF", "LSODA")
_CONTEXT = ("t_start", "exact_start", "held", "ticks", "parameters", "seed")

# Past this many states, SciPy's own differences are quicker than compiling a dense Jacobian.
_EXACT_JACOBIAN_UP_TO = 60

# These solvers do not watch the switches, so jumps that recur need short steps, and a tolerance
# that allows for the same underestimated error at each.
_STEPS_FOR_JUMPS, _RTOL_FOR_JUMPS = 129.4, 1e-12


class _NotFinite(Exception):
    """An implicit solver has met a rate that it could not factorise."""


def run_scipy(name: str, job: Job, runs: Any) -> None:
    """Integrate by one of SciPy's solvers. States with an exact flow still follow it."""
    cure = "Use 'auto', 'adaptive', 'stiff' or 'rk4'."
    refuse_unhandled(job.system.features, HANDLED, f"SciPy's {name}", cure, ParameterError)
    functions = _compile(Driver(job.system), name in _IMPLICIT)
    for run in runs:
        batch = Batch(job, _wait_for_python, [run])
        try:
            _Integration(name, batch, functions).run()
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
    arguments = d.t, d.x, d.t_start, d.exact_start, s.held, s.ticks, s.parameters, s.seed
    return {k: compile_function(arguments, replace(v, d.exact, exact)) for k, v in values.items()}


class _Integration:
    """One run. The solver is started anew at each event, and interpolated at recorded times."""

    def __init__(
        self, name: str, batch: Batch, functions: dict[str, Callable[..., Floats]]
    ) -> None:
        self.name, self.batch, self.functions = name, batch, functions
        self.variable = batch.frame.view
        self.context = [self.variable(name) for name in _CONTEXT]

    def run(self) -> None:
        solver, free = None, self.batch.job.system.free
        while self.batch.advance()[0] == Status.WAITING:
            t, stop = float(self.variable("t")), float(self.variable("stop"))
            status, x = Status.RUNNING, self.variable("x")[free]
            try:
                if free and (solver is None or solver.t_bound <= t + self.batch.job.slack):
                    solver = self._start(t, x)
                if solver is not None and (status := self._reach(solver, stop)) == Status.RUNNING:
                    x = solver.y if solver.t == stop else solver.dense_output()(stop)
            except _NotFinite:
                status = Status.NOT_FINITE
            if status == Status.RUNNING:
                self._move(stop, x)
            self.variable("status")[...] = status

    def _start(self, t: float, x: Floats) -> Any:
        from scipy import integrate

        job = self.batch.job
        rtol, atol = tolerances(job, self.batch.runs[0])
        step = largest_step(job, self.batch.runs[0])
        if job.jumps:
            rtol = job.options.rtol or _RTOL_FOR_JUMPS
            step = min(step, job.cycles[self.batch.runs[0]] / _STEPS_FOR_JUMPS)
        options = {"rtol": rtol, "atol": atol, "max_step": step}
        if "jacobian" in self.functions:
            options["jac"] = lambda t, x: self.functions["jacobian"](t, x, *self.context)
        horizon = float(self.variable("horizon"))
        return getattr(integrate, self.name)(self._rates, t, x, horizon, **options)

    def _reach(self, solver: Any, stop: float) -> Any:
        """Step to `stop` or past it, and return the status. The frame keeps the last good step."""
        while solver.t < stop:
            self._move(solver.t, solver.y)
            self.variable("h")[...] = solver.step_size or 0
            with np.errstate(all="ignore"):
                solver.step()
            if solver.status == "failed":
                return Status.STEP_TOO_SMALL
            t = min(solver.t, stop)
            x = solver.y if t == solver.t else solver.dense_output()(t)
            if (status := self._verdict(t, x)) != Status.RUNNING:
                self._close_in(solver.dense_output(), solver.t_old, t)
                return status
            self._refuse_jumps(t, x)
        return Status.RUNNING

    def _refuse_jumps(self, t: float, x: Floats) -> None:
        """These solvers hold a state at its limit, but cannot put it elsewhere."""
        if "jumping" in self.functions and (i := self.functions["jumping"](t, x, *self.context)):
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

    def _verdict(self, t: float, x: Floats) -> Any:
        return self.functions["verdict"](t, x, *self.context)

    def _rates(self, t: float, x: Floats) -> Floats:
        rates = self.functions["rates"](t, x, *self.context)
        at_start = t == self.variable("t")
        if (at_start or self.name in _IMPLICIT) and not np.isfinite(rates).all():
            raise _NotFinite
        return rates

    def _move(self, t: float, x: Floats) -> None:
        self.variable("x")[...] = self.functions["state"](t, x, *self.context)
        self.variable("t")[...] = t

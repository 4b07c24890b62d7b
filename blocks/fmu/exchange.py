"""An FMU for model exchange as routines, whose values follow from their arguments.

The solver holds the continuous states, and the rest lies in an instance. A run opens its own at its
start, and from then on calls it with no Python between. Before that its handle is 0, and Python
answers from an instance that has only been initialised.
"""

import atexit
import collections
import contextlib
import ctypes
import functools
import itertools
import secrets
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from seekblocks.blocks.fmu import calls
from seekblocks.blocks.fmu.calls import MOST_INSTANCES, RECORDS, Calls
from seekblocks.blocks.fmu.description import ModelDescription
from seekblocks.blocks.fmu.instance import LOCK, Instance, variables_of
from seekblocks.blocks.parameters import Value
from seekblocks.solver.errors import SimulationError
from seekblocks.solver.graph.evaluation import bind, evaluate
from seekblocks.solver.graph.native import NativeRoutine, call_native
from seekblocks.solver.graph.program import Program
from seekblocks.solver.graph.sparse_differences import sparse_tangents
from seekblocks.solver.graph.stateful import StatefulRoutine
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import Expr, Tracer, flat, traced, unknowns

HANDLE, EVENTS, NEXT_TIME, ENDED, SIDES = range(5)
"""The entries of a run's held state. From `SIDES` on, each is 1 if an indicator is above zero."""

NEVER = 1e100
"""The time of the next event if there is none. The search for events needs a finite one."""

_SPARE_INSTANCES = 4
_MOST_REMEMBERED = 4096

# A handle from another process, as in a saved controller, must not fit by chance.
_serials = itertools.count(1 + secrets.randbits(38))


class Arguments(NamedTuple):
    """What each routine takes. `u` holds all inputs, and `values` the numeric start values."""

    handle: Value
    events: Value
    t: Value
    x: Value
    u: Value
    values: Value


class _OpenInstance:
    """An instance with a row in the records, and the last failure of its calls, with its time."""

    def __init__(self, instance: Instance, functions: list[str]) -> None:
        self.instance, self.functions = instance, functions
        self.failure: tuple[float, SimulationError] | None = None
        self.first = np.zeros(0)
        if len(_open) == MOST_INSTANCES:
            next(iter(_open.values())).close()
        row = int(np.argmin(RECORDS[:, calls.HANDLE] != 0))
        self.handle = float(next(_serials) * MOST_INSTANCES + row)
        addresses = [instance.address(name) for name in functions]
        self._record = RECORDS[row]
        entries = [self.handle, 0, -np.inf, 0, instance.pointer, *addresses]
        self._record[: len(entries)] = entries
        _open[self.handle] = self
        instance.on_terminate(lambda: RECORDS[row].put(calls.REQUEST, calls.ASKS_END))

    def note(self, t: float, function: int, status: int, is_final: bool) -> None:
        """Keep why a call failed. A shorter step may cure it, unless it `is_final` or a crash."""
        if status == calls.ENDLESS:
            name, count = self.instance.model.name, calls.MOST_ITERATIONS
            error = SimulationError(f"an event of the FMU {name} goes on after {count} iterations")
        else:
            error = self.instance.failure(self.functions[function], status)
        is_final |= self.instance.is_broken
        # The solver tries again at earlier times, where an FMU may only repeat that it has failed.
        if not self.failure or t > self.failure[0] or self.instance.is_broken:
            self.failure = t, error
        if is_final:
            self._record[calls.EVENTS] = -1

    def close(self) -> None:
        """Free the instance and its row."""
        if _open.pop(self.handle, None):
            self._record[:] = 0
            self.instance.close()


_open: dict[float, _OpenInstance] = {}


@atexit.register
def _close_all() -> None:
    for opened in list(_open.values()):
        opened.close()


def _report(handle: float, t: float, function: float, status: float, is_final: float) -> None:
    with LOCK:
        if status != calls.GONE and (opened := _open.get(handle)):
            opened.note(t, int(function), int(status), bool(is_final))


_REPORT = ctypes.CFUNCTYPE(None, *[ctypes.c_double] * 5)(_report)


class Exchange:
    """The routines of one block. The start values in `names` are arguments, and `fixed` are not.

    Attributes
    ----------
    rates, indicators
        Give the states' rates; and what the FMU has asked for, followed by its event indicators.
    start, event
        Give the held state and the continuous states after the start, and after an event. They
        act only if the count of events in their arguments is not negative.
    """

    def __init__(
        self,
        model: ModelDescription,
        owner: str,
        names: tuple[str, ...],
        fixed: tuple[tuple[str, Value], ...],
    ) -> None:
        self.model, self.owner, self._names, self._fixed = model, owner, names, dict(fixed)
        self._inputs = variables_of(model.inputs.values())
        self.functions = Calls.needed(model, self._inputs + variables_of(model.outputs.values()))
        # A model with no state gets one that rests, so that a failure has a way to stop the run.
        self.states = max(model.states, 1)
        self._sizes = [model.setting(name).size for name in names]
        sizes = [1, 1, 1, self.states, sum(v.size for v in self._inputs), sum(self._sizes)]
        self._ends = np.cumsum([0, *sizes])
        self._spare = collections.OrderedDict[bytes, _OpenInstance]()
        self._outputs: dict[tuple[str, ...], _Routine] = {}
        self.rates = _Rates(self, self._rates)
        self.indicators = _Routine(self, self._indicators)
        if not model.source.modelExchange.completedIntegratorStepNotNeeded:
            self.indicators.after_step = _Routine(self, self._after_step, is_final=True)
        self.event = _Routine(self, self._event, is_final=True)
        self._first_event = _Routine(self, functools.partial(self._event, is_first=True), True)
        self.start = _Routine(self, None, size=self.event.size)

    def outputs(self, ports: tuple[str, ...]) -> "_Routine":
        """Return the routine for some output ports, which depend on the same inputs."""

        def write(c: Calls, a: Arguments) -> Expr:
            self._go_to(c, a, self.model.feedthrough(self.model.outputs[ports[0]]))
            return c.get(variables_of(self.model.outputs[port] for port in ports))

        if ports not in self._outputs:
            self._outputs[ports] = _Routine(self, write)
        return self._outputs[ports]

    def split(self, args: Value) -> Arguments:
        """Return the parts of a vector of arguments, or of new symbols if there is none."""
        args = unknowns("in", int(self._ends[-1])) if args is None else args
        handle, events, t, *rest = (args[a:b] for a, b in itertools.pairwise(self._ends))
        return Arguments(handle[0], events[0], t[0], *rest)

    def initialized(self, a: Arguments, keep: bool) -> _OpenInstance:
        """Return an instance that has just started, which the caller may `keep` for itself."""
        key = np.concatenate([[a.t], a.u, a.values]).tobytes()
        opened = self._spare.pop(key, None)
        if opened and (opened.failure or opened.handle not in _open):
            opened.close()
            opened = None
        opened = opened or self._open(a)
        if not keep:
            self._spare[key] = opened
            if len(self._spare) > _SPARE_INSTANCES:
                self._spare.popitem(last=False)[1].close()
        return opened

    def __del__(self) -> None:
        for opened in getattr(self, "_spare", {}).values():
            opened.close()

    def _open(self, a: Arguments) -> _OpenInstance:
        numbers = np.split(a.values, np.cumsum(self._sizes)[:-1])
        values = self._fixed | dict(zip(self._names, numbers, strict=False))
        with contextlib.ExitStack() as undo:
            instance = Instance(self.model, True, values, a.t, a.u)
            undo.callback(instance.close)
            opened = _OpenInstance(instance, self.functions)
            undo.callback(opened.close)
            opened.first = self._first_event.interpret(a._replace(handle=opened.handle, events=0))
            undo.pop_all()
        return opened

    def _go_to(self, c: Calls, a: Arguments, ports: Sequence[str] | None = None) -> None:
        """Set the time, the states and the continuous inputs of `ports`, or of all."""
        c.go_to(a.t, a.x)
        inputs = self.model.inputs
        wanted = {
            v.name for v in variables_of(inputs[k] for k in (inputs if ports is None else ports))
        }
        chosen = [v.is_continuous and v.name in wanted for v in self._inputs]
        places = np.flatnonzero(np.repeat(chosen, [v.size for v in self._inputs]))
        c.set(list(itertools.compress(self._inputs, chosen)), a.u[places])

    def _rates(self, c: Calls, a: Arguments) -> Expr:
        if not self.model.states:
            return traced([0.0])
        self._go_to(c, a)
        return c.rates()

    def _indicators(self, c: Calls, a: Arguments) -> Expr:
        if self.model.indicators:
            self._go_to(c, a)
        return traced(flat(c.request, c.indicators()))

    def _after_step(self, c: Calls, a: Arguments) -> Expr:
        self._go_to(c, a)
        c.complete_step()
        return traced([0.0])

    def _event(self, c: Calls, a: Arguments, is_first: bool = False) -> Expr:
        if not is_first:
            self._go_to(c, a)
        with c.event(a.t, is_entered=is_first) as outcome:
            if not is_first:
                c.set(self._inputs, a.u)
        events, next_time, ended = outcome
        held = a.handle, events, np.minimum(next_time, NEVER), ended, (c.indicators() > 0) + 0.0
        return traced(flat(*held, c.states() if self.model.states else 0.0))


class _Routine(StatefulRoutine):
    """The calls that `write` adds, or the start of a run. A failure makes the values NaN."""

    def __init__(
        self,
        exchange: Exchange,
        write: Callable[[Calls, Arguments], Expr] | None,
        is_final: bool = False,
        size: int = 0,
    ) -> None:
        self._exchange, self._is_start, p = exchange, write is None, Program()
        a = exchange.split(None)
        inputs, c = p.adopt("in", traced(flat(*a))), Calls(p, exchange.model, exchange.functions)
        p.assign((c.status, 0))
        with p.when((a.events >= 0) & (a.handle != 0)):
            if write:
                c.find(a.handle, a.events)
                values = write(c, a)
                size = len(values)
            outputs = p.variable("out", size)
            if write:
                p.assign((outputs, np.where(c.is_fine, values, np.nan)))
                with p.when(~c.is_fine):
                    report = a.handle, a.t, c.failed, c.status, is_final
                    call_native(p, _address(_REPORT), *((ctypes.c_double, x) for x in report))
        with p.when((a.events < 0) | (a.handle == 0)):
            p.assign((outputs, np.where(a.events < 0, 0.0, np.nan)))
        kinds = ctypes.c_double * len(inputs), ctypes.c_double * size
        self._callback = ctypes.CFUNCTYPE(None, *map(ctypes.POINTER, kinds))(self._before_start)
        with p.when((a.events >= 0) & (a.handle == 0)):
            call_native(p, _address(self._callback), (kinds[0], inputs), (kinds[1], outputs))
        super().__init__(p, inputs, outputs, exchange.owner)
        # The start of a sweep asks the same of each run many times.
        self._initial_values = functools.lru_cache(_MOST_REMEMBERED)(self._on_a_new_instance)
        self._symbols = unknowns("argument", len(inputs))
        with_status = NativeRoutine(p, inputs, np.append(outputs, c.status), exchange.owner)
        self._interpreted = with_status(self._symbols)

    def apply(self, a: Arguments) -> Value:
        """Return the routine's values on traced or real arguments, or on some not yet known."""
        parts = [np.ravel(part) for part in a]
        if any(isinstance(part, Tracer) for part in parts):
            return self(*parts)
        args = np.concatenate(parts)
        return self.on_numbers(args) if isinstance(args, np.ndarray) else args

    def on_numbers(self, args: Floats) -> Floats:
        """Return its values. At a single point a failure raises its error, and elsewhere is NaN."""
        if args.ndim == 1:
            return self._at(self._exchange.split(args), keep=False)
        values = np.full((self.size, *args.shape[1:]), np.nan)
        for point in np.ndindex(args.shape[1:]):
            with contextlib.suppress(SimulationError):
                values[:, *point] = self.on_numbers(args[:, *point])
        return values

    def release(self, held: Floats) -> None:
        with LOCK:
            for handle in _open.keys() & set(held.tolist()):
                _open[handle].close()

    def interpret(self, a: Arguments) -> Floats:
        """Return its values for an open instance."""
        found = evaluate(self._interpreted, bind((self._symbols, np.hstack(a))))
        if 0 <= found[-1] <= 1:
            return found[:-1]
        if (opened := _open.get(float(a.handle))) and opened.failure:
            raise SimulationError(str(opened.failure[1]))
        raise SimulationError(
            "the FMU's state is gone. A run of it cannot go back in time, or on in another process"
        )

    def _at(self, a: Arguments, keep: bool) -> Floats:
        if a.events < 0:
            return np.zeros(self.size)
        try:
            with LOCK:
                if a.handle != 0:
                    return self.interpret(a)
                if not np.isfinite(np.append(a.u, a.t)).all():
                    return np.full(self.size, np.nan)
                if keep and self._is_start:
                    return self._exchange.initialized(a, keep=True).first
                return self._initial_values(np.hstack(a._replace(events=0.0)).tobytes()).copy()
        except SimulationError as error:
            raise SimulationError(f"{self.owner}: {error}") from None

    def _on_a_new_instance(self, args: bytes) -> Floats:
        a = self._exchange.split(np.frombuffer(args))
        opened = self._exchange.initialized(a, keep=False)
        if self._is_start:
            return np.append(0.0, opened.first[1:])
        return self.interpret(a._replace(handle=opened.handle, events=1))

    def _before_start(self, args: Value, values: Value) -> None:
        # The values stay NaN after a failure. The solver then asks again, and gets the error.
        with contextlib.suppress(SimulationError):
            a = self._exchange.split(np.array(args.contents))
            values.contents[:] = self._at(a, keep=True).tolist()


class _Rates(_Routine):
    """The rates, whose Jacobian is as sparse as the FMU says."""

    def tangents(self, args: Expr, values: Expr, directions: Expr) -> Expr:
        reach, couplings = [set(range(self.size))] * len(args), self._exchange.model.couplings
        first = int(self._exchange.split(np.arange(len(args))).x[0])
        reach[first : first + len(couplings)] = couplings
        return sparse_tangents(self, args, directions, reach)


def _address(callback: Value) -> int:
    return int(ctypes.cast(callback, ctypes.c_void_p).value or 0)


exchange_of = functools.lru_cache(maxsize=32)(Exchange)
"""Return the routines of a block, which are made once."""

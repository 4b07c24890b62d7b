"""The calls of an FMU for model exchange, as statements of compiled code.

Each instance has a row in `RECORDS`, where the code finds its pointer and its functions. A run
names its row by a handle, which it keeps in a held state.
"""

import contextlib
import ctypes
from collections.abc import Iterator, Sequence

import numpy as np

from seekblocks.blocks.fmu import guard
from seekblocks.blocks.fmu.description import ModelDescription, Variable
from seekblocks.blocks.fmu.instance import WARNING, Transfer, transfers, truth_type
from seekblocks.solver.graph.native import CType, call_native
from seekblocks.solver.graph.program import Program
from seekblocks.solver.graph.tracer import Expr, Operand, flat, traced

MOST_INSTANCES = 4096
"""How many instances can be open at once. A handle's remainder by this is its row."""

RECORDS = np.zeros((MOST_INSTANCES, 48))
"""A row holds the entries that are numbered below, and then the addresses of functions."""

HANDLE, EVENTS, LAST_EVENT, REQUEST, POINTER, FUNCTIONS = range(6)
"""`EVENTS` counts the events so far. `REQUEST` is what the FMU asked for after the last step."""

GONE, ENDLESS = 100, 101
"""Our own statuses: the instance is not in the run's state, or an event does not end."""

MOST_ITERATIONS = 1000
"""How often an FMU may ask to update its discrete states again, in one event."""

ASKS_EVENT, ASKS_END = 1, 2
"""What an FMU may ask for."""

_COPY = ctypes.cast(ctypes.memmove, ctypes.c_void_p).value or 0
_WORD, _DOUBLE = ctypes.c_uint64, ctypes.c_double

Argument = tuple[CType, Operand]


class _EventInfo(ctypes.Structure):
    _fields_ = (("flags", ctypes.c_int * 5), ("next_time", ctypes.c_double))


class Calls:
    """Writes calls into a program. After one has failed, the others are left out.

    Attributes
    ----------
    status, failed
        The last status, and the number in `functions` of the function that gave it.
    """

    def __init__(self, p: Program, model: ModelDescription, functions: list[str]) -> None:
        self._program, self._model, self._functions = p, model, functions
        self.status, self.failed = p.variable("status"), p.variable("failed")
        self.is_fine = (self.status >= 0) & (self.status <= WARNING)
        self._record = p.variable("record", FUNCTIONS + len(functions))

    @staticmethod
    def needed(model: ModelDescription, variables: Sequence[Variable]) -> list[str]:
        """List the functions that the calls of a model with these inputs and outputs may use."""
        kinds = [part.kind for part in transfers(model, variables)]
        return [
            *("SetTime", "EnterEventMode", "EnterContinuousTimeMode", "CompletedIntegratorStep"),
            *("SetContinuousStates", "GetContinuousStates", "GetEventIndicators"),
            "GetDerivatives" if model.version == 2 else "GetContinuousStateDerivatives",
            "NewDiscreteStates" if model.version == 2 else "UpdateDiscreteStates",
            *(verb + kind for kind in kinds for verb in ("Get", "Set")),
        ]

    def find(self, handle: Expr, events: Expr) -> None:
        """Read the record of a run's instance, which must have had so many `events`."""
        row = np.where(handle > 0, handle % MOST_INSTANCES, 0.0)
        self._row, record = RECORDS.ctypes.data + row * RECORDS.strides[0], self._record
        self._program.assign((record, 0))
        self._read()
        is_there = (record[HANDLE] == handle) & (record[EVENTS] == events)
        self._program.assign((self.status, np.where(is_there, 0, GONE)), (self.failed, 0))

    @property
    def request(self) -> Expr:
        """What the FMU asked for after the last step, or 0."""
        return traced(self._record[REQUEST])

    def go_to(self, t: Expr, x: Expr) -> None:
        """Set the time, which may not lie before the last event, and the states."""
        self._call("SetTime", (_DOUBLE, np.maximum(t, self._record[LAST_EVENT])))
        if self._model.states:
            self._call("SetContinuousStates", self._array(_DOUBLE, x), (_WORD, len(x)))

    def set(self, variables: Sequence[Variable], values: Expr) -> None:
        """Set variables from a vector."""
        for part in transfers(self._model, variables):
            self._transfer("Set", part, self._array(part.c_type, values[part.places]))

    def get(self, variables: Sequence[Variable]) -> Expr:
        """Return the values of variables, as a vector."""
        values = traced(np.zeros(sum(variable.size for variable in variables)))
        for part in transfers(self._model, variables):
            array = self._array(part.c_type, np.zeros(len(part.places)))
            self._transfer("Get", part, array)
            values[part.places] = array[1]
        return values

    def rates(self) -> Expr:
        """Return the rates of the states."""
        name = "GetDerivatives" if self._model.version == 2 else "GetContinuousStateDerivatives"
        return self._vector(name, self._model.states)

    def states(self) -> Expr:
        """Return the continuous states."""
        return self._vector("GetContinuousStates", self._model.states)

    def indicators(self) -> Expr:
        """Return the event indicators."""
        return self._vector("GetEventIndicators", self._model.indicators)

    def complete_step(self) -> None:
        """Tell the FMU that a step is accepted, and keep what it asks for."""
        event, end = (self._array(truth_type(self._model), [0]) for _ in range(2))
        self._call("CompletedIntegratorStep", (_WORD, 1), event, end)
        # After a failure the event fails too, and that stops the run.
        asked = np.where((traced(event[1])[0] != 0) | ~self.is_fine, ASKS_EVENT, 0)
        asked = np.where(traced(end[1])[0] != 0, ASKS_END, asked)
        with self._program.when((asked != 0) & (self.status != GONE)):
            self._write(REQUEST, asked)

    @contextlib.contextmanager
    def event(self, t: Expr, is_entered: bool = False) -> Iterator[Expr]:
        """Carry out an event at the time `t`, after the statements in the block.

        This gives the count of events, the time of the next one or infinity, and whether the FMU
        ends the run. They hold after the block.
        """
        p, record = self._program, self._record
        outcome, again, count = p.variable("outcome", 3), p.variable("again"), p.variable("count")
        if not is_entered:
            self._call("EnterEventMode")
        yield outcome
        first = [record[EVENTS] + 1, np.inf, 0]
        p.assign((outcome, traced(first)), (again, 1), (count, 0))
        with p.loop(self.is_fine & (again != 0)):
            more, ends, _, _, has_next, time = self._update()
            p.assign(
                (again, (more != 0) & (ends == 0)),
                (outcome[1], np.where(has_next != 0, time, np.inf)),
                (outcome[2], (outcome[2] != 0) | (ends != 0)),
                (count, count + 1),
                (self.status, np.where(count < MOST_ITERATIONS, self.status, ENDLESS)),
            )
        self._call("EnterContinuousTimeMode")
        with p.when(self.is_fine):
            self._read()
            p.assign((outcome[2], (outcome[2] != 0) | (record[REQUEST] == ASKS_END)))
            self._write(EVENTS, outcome[0], np.maximum(t, record[LAST_EVENT]), 0)

    def _update(self) -> Expr:
        if self._model.version == 2:
            _, info = self._array(_DOUBLE, np.zeros(6))
            self._call("NewDiscreteStates", (_EventInfo, info))
            return traced(info)
        parts = [self._array(kind, [0]) for kind in [truth_type(self._model)] * 5 + [_DOUBLE]]
        self._call("UpdateDiscreteStates", *parts)
        return traced(flat(*(variable for _, variable in parts)))

    def _vector(self, function: str, size: int) -> Expr:
        if not size:
            return traced([])
        array = self._array(_DOUBLE, np.zeros(size))
        self._call(function, array, (_WORD, size))
        return traced(array[1])

    def _transfer(self, verb: str, part: Transfer, values: Argument) -> None:
        references = self._array(ctypes.c_uint, part.references), (_WORD, len(part.references))
        length = [(_WORD, len(part.places))] if self._model.version == 3 else []
        self._call(verb + part.kind, *references, values, *length)

    def _array(self, kind: CType, values: Operand | Sequence[float]) -> Argument:
        p, size = self._program, len(flat(values))
        variable = p.variable(f"array{len(p.variables)}", size)
        p.assign((variable, traced(values)))
        return kind * size, variable

    def _read(self) -> None:
        whole, size = (_DOUBLE * len(self._record), self._record), 8 * len(self._record)
        call_native(self._program, _COPY, whole, (_WORD, self._row), (_WORD, size))

    def _write(self, first: int, *values: Operand) -> None:
        target, source = (_WORD, self._row + 8 * first), self._array(_DOUBLE, traced(flat(*values)))
        call_native(self._program, _COPY, target, source, (_WORD, 8 * len(values)))

    def _call(self, function: str, *args: Argument) -> None:
        p, number = self._program, self._functions.index(function)
        caller = guard.caller("i" + "".join("d" if c is _DOUBLE else "i" for c, _ in args))
        first = (_WORD, self._record[FUNCTIONS + number]), (_WORD, self._record[POINTER])
        with p.when(self.is_fine):
            call_native(p, caller, *first, *args, result=(ctypes.c_int64, self.status))
            p.assign((self.failed, number))

"""Compiled programs, and the memory that they run on."""

import concurrent.futures
import contextvars
import ctypes
import math
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seekblocks.solver.codegen import elementary
from seekblocks.solver.codegen.jit import compile_text, vector_lanes
from seekblocks.solver.codegen.statements import translate
from seekblocks.solver.codegen.writer import CACHE_LINE, Module, TooLong
from seekblocks.solver.graph.calls import BlackBox, Routine, callees_among
from seekblocks.solver.graph.native import NativeRoutine
from seekblocks.solver.graph.nodes import building, in_order
from seekblocks.solver.graph.program import Program, expressions
from seekblocks.solver.graph.tables import Floats, Table
from seekblocks.solver.graph.tracer import Expr

# Up to this many operations, a program is fastest as straight code, with its values in registers.
_STRAIGHT_UP_TO = 3000

# Up to this many, sines and the like are written out in place, where they overlap with the rest.
_EXPAND_UP_TO = 8000

# Code that is not optimised gives most values a place on the stack. A thread may have only 512 kB.
_SAFE_STACK = 256 * 1024

_stack_lock = threading.Lock()


class Kernel:
    """A program, compiled for a number of lanes. One that calls Python must have a single lane."""

    @building()
    def __init__(self, program: Program, lanes: int = 1) -> None:
        nodes = in_order(expressions(program.body))
        routines = [c for c in callees_among(nodes) if isinstance(c, Routine)]
        size = len(nodes) + sum(len(routine.nodes) for routine in routines)
        lanes = 1 if any(isinstance(routine, NativeRoutine) for routine in routines) else lanes
        rolls = size > _STRAIGHT_UP_TO
        functions = [node for node in nodes if node.op in elementary.FUNCTIONS]
        if not rolls and 0 < len(functions) * elementary.OPERATIONS < _EXPAND_UP_TO - size:
            program.rewrite(elementary.as_arithmetic(functions))
        try:
            text = translate(program, module := Module(lanes, vector_lanes(), rolls, quick=False))
        except TooLong:
            # The quick code generator is quick only on vectors that fit one register.
            lanes = min(lanes, vector_lanes())
            text = translate(program, module := Module(lanes, vector_lanes(), rolls, quick=True))
        self.operations = module.operations
        self.stack = module.operations * lanes * (32 if module.quick else 4)
        self.lanes, self.variables, self.slots = lanes, program.variables, len(program.slots)
        self.pointers, self.work = list(module.pointers), module.work
        self.calls_python = any(isinstance(item, BlackBox) for item in self.pointers)
        assert lanes == 1 or not self.calls_python
        self.size = len(text) + sum(t.size for t in self.pointers if isinstance(t, Table))
        self.code = compile_text(text, self.calls_python, module.quick)


class Frame:
    """The variables of a number of runs of one kernel, as arrays with the run first.

    Attributes
    ----------
    memory
        The array that each table without values of its own stands for.
    exchanges
        Each black box's latest arguments, followed by its values.
    """

    def __init__(self, kernel: Kernel, runs: int = 1) -> None:
        self.kernel, self.runs, self.packs = kernel, runs, -(-runs // kernel.lanes)
        self.data = _aligned_zeros((self.packs, kernel.slots, kernel.lanes))
        self._flat = self.data.reshape(-1)
        self._indices: dict[str, NDArray[np.int64]] = {}
        self._views: dict[str, Floats] = {}
        self.memory: dict[Table, Floats] = {}
        self.exchanges: dict[BlackBox, Floats] = {}
        self._pointers = (ctypes.c_void_p * len(kernel.pointers))()
        callables: Any = (ctypes.py_object * len(kernel.pointers))()
        self._addresses = self.data.ctypes.data, self._pointers, callables
        self._work: dict[int, tuple[Floats, int]] = {}
        for i, item in enumerate(kernel.pointers):
            if isinstance(item, BlackBox):
                count = sum(math.prod(shape) for shape in item.argument_shapes)
                exchange = self.exchanges[item] = np.zeros(count + item.size)
                self._pointers[i] = exchange.ctypes.data
                callables[i] = item.bind(exchange[:count], exchange[count:])
            elif item.values is not None:
                self._pointers[i] = item.values.ctypes.data

    def __getitem__(self, name: str) -> Floats:
        """Return a copy of a variable."""
        return np.asarray(self._flat.take(self._index(name)))

    def __setitem__(self, name: str, value: ArrayLike) -> None:
        """Set a variable. Lanes that no run needs stay 0."""
        self._flat[self._index(name)] = value

    def view(self, name: str) -> Floats:
        """Return the first run's variable itself, to be read and written in place."""
        if name not in self._views:
            places, shape = self.kernel.variables[name]
            self._views[name] = self.data[0, places, 0].reshape(shape)
        return self._views[name]

    def attach(self, table: Table, array: Floats) -> None:
        """Hand the program the contiguous `array` for `table`."""
        self.memory[table] = array.reshape(-1)
        if table in self.kernel.pointers:
            self._pointers[self.kernel.pointers.index(table)] = array.ctypes.data

    def run(self, first: int = 0, stride: int = 1) -> None:
        """Run the program on every pack of lanes, or on every `stride`-th from `first` on."""
        if first not in self._work:
            work = _aligned_zeros((self.kernel.work, self.kernel.lanes))
            self._work[first] = work, work.ctypes.data
        arguments = self._work[first][1], *self._addresses, first, stride, self.packs
        if self.kernel.stack <= _SAFE_STACK:
            self.kernel.code.run(*arguments)
        else:
            _call_with_stack(self.kernel.stack, self.kernel.code.run, *arguments)

    def _index(self, name: str) -> NDArray[np.int64]:
        """Return where a variable's entries lie in the memory, by run."""
        if name not in self._indices:
            places, shape = self.kernel.variables[name]
            pack, lane = np.divmod(np.arange(self.runs)[:, None], self.kernel.lanes)
            slots = pack * self.kernel.slots + np.arange(places.start, places.stop)
            self._indices[name] = (slots * self.kernel.lanes + lane).reshape(self.runs, *shape)
        return self._indices[name]


def compile_function(arguments: Sequence[Expr], value: Expr) -> Callable[..., Floats]:
    """Compile the tracer `value` as a function of the symbols in `arguments`."""
    program = Program()
    for i, symbols in enumerate(arguments):
        program.adopt(str(i), symbols)
    program.assign((program.variable("value", value.shape), value))
    frame, lock = Frame(Kernel(program)), threading.Lock()
    inputs, output = [frame.view(str(i)) for i in range(len(arguments))], frame.view("value")

    def function(*args: ArrayLike) -> Floats:
        with lock:
            for view, arg in zip(inputs, args, strict=True):
                view[...] = arg
            frame.run()
            return output.copy()

    return function


def _call_with_stack(size: int, function: Callable[..., object], *args: object) -> None:
    """Make a call in a thread that has `size` bytes of stack to spare."""
    megabytes = min(8 + size // 2**20, 255)
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        with _stack_lock:
            usual = threading.stack_size(megabytes * 2**20)
            try:
                call = pool.submit(contextvars.copy_context().run, function, *args)
            finally:
                threading.stack_size(usual)
        call.result()


def _aligned_zeros(shape: tuple[int, ...]) -> Floats:
    size = math.prod(shape)
    raw = np.zeros(size + CACHE_LINE // 8)
    start = -raw.ctypes.data % CACHE_LINE // 8
    return raw[start : start + size].reshape(shape)

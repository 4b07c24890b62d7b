"""Noticing that a function changes something, or reads something that changes by itself."""

import _socket
import contextlib
import dis
import functools
import itertools
import logging
import operator
import pickle
import random
import threading
import time
import types
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from seekblocks.solver.graph.interpolation import is_interpolator
from seekblocks.solver.graph.tracer import Tracer

_DEPTH = 6
_BREADTH = 200
_LIBRARIES = ("numpy", "scipy", "pandas", "seekblocks", "builtins", "copy", "logging")
_CLOCKS = frozenset({"time", "time_ns", "monotonic", "perf_counter", "now", "urandom"})
_OUTSIDE = frozenset({"print", "warn", "exit", "default_rng", "RandomState", "Random"})
_INERT = (int, float, str, bytes, np.generic, type(None), types.ModuleType, logging.Logger, Tracer)
_GLOBAL_OPERATIONS = ("LOAD_GLOBAL", "STORE_GLOBAL", "DELETE_GLOBAL", "LOAD_NAME")
_METHODS = (types.FunctionType, staticmethod, classmethod, property, functools.cached_property)
_LOCKS = (type(threading.Lock()), type(threading.RLock()))
_UNWATCHABLE = (Iterator, threading.Thread, _socket.socket, *_LOCKS)
_UNSET = object()


class Footprint:
    """A snapshot of what a function can reach, to compare with what is there later.

    It covers closures, the globals that the code names, defaults and attributes, to a fixed depth.
    Values are compared by identity, so writing an equal number counts as a change.

    Attributes
    ----------
    is_complete
        False if the function can reach an iterator, a file, a socket, a thread or a lock, or
        prints, warns or makes a random generator. Such effects cannot be seen or taken back.
    may_hide_errors
        Whether it can reach both an interpolator and code that catches exceptions. The error that
        a tracer causes there could then pass for the one beyond the knots.
    """

    def __init__(self, function: Any) -> None:
        self.is_complete, self._has_clock = True, False
        self._interpolates = self._catches = False
        self._places: list[tuple[Callable[[], bool], Callable[[], Any]]] = []
        self._generators: list[Any] = [random, np.random]
        self._depths: dict[int, int] = {}
        self._names = {"__call__"}
        self._methods: dict[str, list[tuple[Any, int]]] = defaultdict(list)
        self._visit(function, _DEPTH)
        # A method counts only if some code names it.
        while named := self._names.intersection(self._methods):
            for method, depth in (entry for name in named for entry in self._methods.pop(name)):
                self._visit(method, depth)
        self.may_hide_errors = self._interpolates and self._catches
        self._chance = list(map(_state, self._generators))

    def has_changed(self) -> bool:
        """Tell whether any value is another by now."""
        return not all(is_intact() for is_intact, _ in self._places)

    def has_drawn(self) -> bool:
        """Tell whether a random generator has moved on. A clock counts as one that always has."""
        return self._has_clock or self._chance != list(map(_state, self._generators))

    def restore(self) -> bool:
        """Put back the values that have changed, and tell whether there were any."""
        spoilt = [put_back for is_intact, put_back in self._places if not is_intact()]
        for put_back in spoilt:
            put_back()
        return bool(spoilt)

    def _visit(self, value: Any, depth: int) -> None:
        if isinstance(value, _INERT) or self._depths.get(id(value), -1) >= depth:
            return
        self._depths[id(value)] = depth
        self._interpolates |= is_interpolator(value)
        if isinstance(value, np.ndarray):
            self._keep_array(value)
        elif isinstance(value, random.SystemRandom) or _is_clock(value):
            self._has_clock = True
        elif isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
            self._generators.append(value)
        elif isinstance(value, _UNWATCHABLE):
            self.is_complete = False
        elif depth:
            for part in list(itertools.islice(self._parts(value, depth), _BREADTH)):
                self._visit(part, depth - 1)

    def _parts(self, value: Any, depth: int) -> Iterable[Any]:
        """Keep what `value` holds, and return it."""
        if isinstance(value, dict | list | deque | set | bytearray):
            return self._keep_items(value)
        if isinstance(value, tuple):
            return reversed(value)
        if isinstance(value, types.MethodType):
            return value.__self__, value.__func__
        if isinstance(value, functools.partial):
            return value.func, *value.args, *value.keywords.values()
        if isinstance(value, types.BuiltinMethodType):
            return (value.__self__,)
        if isinstance(value, types.FunctionType):
            return () if is_library(value) else self._reach(value)
        if isinstance(value, property | functools.cached_property):
            return (value.fget if isinstance(value, property) else value.func,)
        if isinstance(value, type):
            return () if is_library(value) else self._members(value, depth)
        return *self._attributes(value), type(value)

    def _reach(self, function: types.FunctionType) -> list[Any]:
        names = names_in(function.__code__)
        self._names.update(names)
        self._catches |= _catches(function.__code__)
        self.is_complete &= not _goes_outside(function.__code__, names)
        # An attribute, such as the t of v.t, does not reach a global of the same name.
        reached = globals_in(function.__code__, *_GLOBAL_OPERATIONS)
        # A name that source code cannot spell was put there by a tool that rewrites code.
        spelt = filter(str.isidentifier, dict.fromkeys(reached))
        parts = [self._keep_entry(function.__globals__, name) for name in spelt]
        parts += [self._keep(cell, "cell_contents") for cell in function.__closure__ or ()]
        modules = [part for part in parts if isinstance(part, types.ModuleType)]
        for module in modules:
            # A library's module gains attributes as its parts are first used.
            known = [name for name in names if name in vars(module)]
            parts += [self._keep_entry(vars(module), name) for name in known]
        defaults = *(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()
        return [*parts, *defaults, *self._keep_items(vars(function))]

    def _members(self, kind: type, depth: int) -> list[Any]:
        parts = []
        for name, member in list(vars(kind).items()):
            if isinstance(member, _METHODS):
                self._methods[name].append((getattr(member, "__func__", member), depth))
            elif name[:2] != "__":
                parts.append(self._keep_member(kind, name))
        return [*parts, *kind.__bases__]

    def _attributes(self, value: Any) -> list[Any]:
        slots = [
            name
            for kind in type(value).__mro__
            if "__slots__" in vars(kind)
            for name, member in vars(kind).items()
            if isinstance(member, types.MemberDescriptorType)
        ]
        parts = [self._keep(value, name) for name in slots]
        if type(value).__dictoffset__ and isinstance(own := vars(value), dict):
            parts += self._keep_items(own)
        return parts

    def _keep_array(self, array: Any) -> None:
        if not _is_broadcast(array) and array.flags.writeable:
            old = array.copy()
            self._places.append(
                (lambda: array.tobytes() == old.tobytes(), lambda: np.copyto(array, old))
            )

    def _keep_items(self, holder: Any) -> list[Any]:
        def items() -> list[Any]:
            return list(holder.values() if isinstance(holder, dict) else holder)

        def is_intact() -> bool:
            return len(holder) == len(old) and all(map(operator.is_, items(), old))

        def put_back() -> None:
            holder.clear()
            (holder.update if isinstance(holder, dict | set) else holder.extend)(whole)

        old = items()
        whole = dict(holder) if isinstance(holder, dict) else old
        self._places.append((is_intact, put_back))
        return old[::-1]

    def _keep_entry(self, holder: dict[str, Any], name: str) -> Any:
        return self._keep_value(
            lambda: holder.get(name, _UNSET),
            functools.partial(holder.__setitem__, name),
            lambda: holder.pop(name),
        )

    def _keep_member(self, kind: type, name: str) -> Any:
        write, remove = functools.partial(setattr, kind, name), lambda: delattr(kind, name)
        return self._keep_value(lambda: vars(kind).get(name, _UNSET), write, remove)

    def _keep(self, holder: Any, name: str) -> Any:
        def read() -> Any:
            with contextlib.suppress(AttributeError, ValueError):
                return getattr(holder, name)
            return _UNSET

        write = functools.partial(object.__setattr__, holder, name)
        return self._keep_value(read, write, lambda: delattr(holder, name))

    def _keep_value(
        self, read: Callable[[], Any], write: Callable[[Any], Any], remove: Callable[[], Any]
    ) -> Any:
        old = read()
        self._places.append(
            (lambda: read() is old, remove if old is _UNSET else lambda: write(old))
        )
        return None if old is _UNSET else old


def is_library(value: Any) -> bool:
    """Tell whether a function or a class is of a library that keeps nothing between calls."""
    return str(value.__module__).partition(".")[0] in _LIBRARIES


def names_in(code: types.CodeType) -> list[str]:
    """List the globals and attributes that `code` names."""
    inner = (item for item in code.co_consts if isinstance(item, types.CodeType))
    return [*code.co_names, *(name for item in inner for name in names_in(item))]


def globals_in(code: types.CodeType, *operations: str) -> list[str]:
    """List the globals that `code` reads, by ``"LOAD_GLOBAL"``, or sets, by ``"STORE_GLOBAL"``."""
    inner = (item for item in code.co_consts if isinstance(item, types.CodeType))
    own = (step.argval for step in dis.get_instructions(code) if step.opname in operations)
    return [*own, *(name for item in inner for name in globals_in(item, *operations))]


def _catches(code: types.CodeType) -> bool:
    """Tell whether `code` has a ``try`` or a ``with``."""
    inner = (item for item in code.co_consts if isinstance(item, types.CodeType))
    return dis.opmap["PUSH_EXC_INFO"] in code.co_code[::2] or any(map(_catches, inner))


def _goes_outside(code: types.CodeType, names: list[str]) -> bool:
    opens = "open" in names and "open" in globals_in(code, "LOAD_GLOBAL")
    return opens or not _OUTSIDE.isdisjoint(names)


def _is_broadcast(array: Any) -> bool:
    return any(n > 1 and not stride for n, stride in zip(array.shape, array.strides, strict=True))


def _state(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return pickle.dumps(generator.bit_generator.state)
    if hasattr(generator, "getstate"):
        return generator.getstate()
    return pickle.dumps(generator.get_state(legacy=False))


def _is_clock(value: Any) -> bool:
    if isinstance(value, type):
        return value.__module__ == "datetime" and hasattr(value, "now")
    return isinstance(value, types.BuiltinFunctionType) and (
        value.__name__ in _CLOCKS or value.__module__ == time.__name__
    )

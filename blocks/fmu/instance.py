"""An instance of an FMU, from loading its library to freeing it, and its calls from Python."""

import collections
import contextlib
import ctypes
import functools
import itertools
import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from seekblocks.blocks.fmu import guard
from seekblocks.blocks.fmu.description import (
    ModelDescription,
    Variable,
    VariableGroup,
    is_structural,
)
from seekblocks.blocks.fmu.openmodelica import catch_assertions, catch_terminate
from seekblocks.solver.errors import SimulationError
from seekblocks.solver.graph.native import CType
from seekblocks.solver.graph.tables import Floats

LOCK = threading.RLock()
"""Held while Python calls any FMU."""

WARNING, DISCARD, FATAL = 1, 2, 4
"""Some of the statuses that an FMU's functions return. A crash gives a negative one."""

_STATUSES = {2: "discard", 3: "error", 4: "fatal", 5: "pending"}
_C_TYPES = {"Real": "double", "Float64": "double", "Float32": "float", "Integer": "int"}
_FAILURE_LOGS = ("logStatusWarning", "logStatusDiscard", "logStatusError", "logStatusFatal")

StartValues = Mapping[str, Floats | str]
"""Numbers or text, by the FMU's own names."""


class Transfer(NamedTuple):
    """Variables of one type, which one call gets or sets, and their places in a vector."""

    kind: str
    c_type: CType
    references: list[int]
    places: list[int]


def transfers(model: ModelDescription, variables: Iterable[Variable]) -> list[Transfer]:
    """Sort `variables`, whose numbers lie in a vector one after another, by their types."""
    found: dict[str, Transfer] = {}
    places = itertools.count()
    for v in variables:
        name = _C_TYPES.get(v.kind, v.kind.lower())
        c_type = truth_type(model) if v.kind == "Boolean" else getattr(ctypes, f"c_{name}")
        transfer = found.setdefault(v.kind, Transfer(v.kind, c_type, [], []))
        transfer.references.append(v.source.valueReference)
        transfer.places.extend(itertools.islice(places, v.size))
    return list(found.values())


def truth_type(model: ModelDescription) -> CType:
    """Return the C type of a truth value."""
    return ctypes.c_int if model.version == 2 else ctypes.c_uint8


class _Files:
    """An unpacked FMU, and the loaded copies of its library that no instance is using."""

    def __init__(self, model: ModelDescription) -> None:
        import fmpy

        folder = tempfile.mkdtemp(prefix="seekblocks-")
        weakref.finalize(self, _remove, folder, os.getpid())
        try:
            fmpy.extract(model.path, folder)
        except Exception as error:
            raise SimulationError(f"{model.path} cannot be unpacked: {error}") from error
        self.folder, self.suffix = Path(folder), fmpy.sharedLibraryExtension
        self.platform = fmpy.platform if model.version == 2 else fmpy.platform_tuple
        self.idle: dict[str, list[ctypes.CDLL]] = collections.defaultdict(list)
        self._copies = itertools.count()

    def library(self, identifier: str) -> ctypes.CDLL:
        """Return a copy of the library whose global variables are nobody else's."""
        if self.idle[identifier]:
            return self.idle[identifier].pop()
        path = self.folder / "binaries" / self.platform / f"{Path(identifier).name}{self.suffix}"
        copy = path.with_stem(f"{path.stem}-{os.getpid()}-{next(self._copies)}")
        try:
            shutil.copy(path, copy)
            # Some libraries look for the ones that they need in the working directory.
            with contextlib.chdir(path.parent):
                library = ctypes.CDLL(str(copy))
        except OSError as error:
            reason = error.strerror or str(error).removeprefix(f"{copy}: ")
            raise SimulationError(
                f"the FMU's library {path.name} cannot be loaded: {reason}. Export it again on "
                "this machine"
            ) from error
        guard.catch_exit()
        return library


_files = weakref.WeakKeyDictionary[ModelDescription, _Files]()
_logs: dict[int, collections.deque[str]] = {}
_numbers = itertools.count(1)


class Instance:
    """An FMU that has been initialised at the time `t`, with `inputs` or else its own values.

    Each has a copy of the library to itself, as many FMUs keep something in global variables.

    Attributes
    ----------
    pointer
        What the FMU's functions take as their first argument.
    is_broken
        Whether it has crashed, or has said that it must not be called again.
    """

    def __init__(
        self,
        model: ModelDescription,
        is_exchange: bool,
        values: StartValues,
        t: float,
        inputs: Sequence[float] | None = None,
    ) -> None:
        self.model, self.pointer, self.is_broken, self._is_running = model, 0, False, False
        source, self._undo = model.source, contextlib.ExitStack()
        self._identifier = (
            source.modelExchange if is_exchange else source.coSimulation
        ).modelIdentifier
        with LOCK:
            guard.install()
            self._files = _files[model] = _files.get(model) or _Files(model)
            self._library, self._number = self._files.library(self._identifier), next(_numbers)
            self._log = _logs[self._number] = collections.deque(maxlen=3)
            log = functools.partial(_note, self._number, WARNING)
            catch_assertions(self._library, str(source.generationTool), log, self._undo)
            try:
                self._instantiate(is_exchange)
                self._initialize(values, float(t), inputs)
            except BaseException:
                self.close()
                raise

    def address(self, function: str) -> int:
        """Return where a function lies, by its name without the prefix."""
        name = f"fmi{self.model.version}{function}"
        try:
            return int(ctypes.cast(getattr(self._library, name), ctypes.c_void_p).value or 0)
        except AttributeError:
            raise SimulationError(f"the FMU's library lacks {name}. Export it again") from None

    def attempt(self, function: str, *args: Any) -> int:
        """Call a function on the instance, and return its status."""
        return guard.call(self.address(function), self.pointer, *args)

    def call(self, function: str, *args: Any) -> None:
        """Call a function on the instance, and raise an error if it fails."""
        if not 0 <= (status := self.attempt(function, *args)) <= WARNING:
            raise self.failure(function, status)

    def failure(self, function: str, status: int) -> SimulationError:
        """Return the error for a function that has given `status`, with what the FMU has logged."""
        self.is_broken |= status < 0 or status == FATAL
        self._is_running &= status == DISCARD
        name, said = f"fmi{self.model.version}{function}", " ".join(dict.fromkeys(self._log))
        self._log.clear()
        if status < 0:
            what = f"{guard.describe_crash(status)} in {name}"
            cure = ". It may have damaged this process, so restart Python when you can"
        else:
            what, cure = f"reported {_STATUSES.get(status, status)!r} from {name}", ""
        said = f', and says: "{said.rstrip(". ")}"' if said else ""
        return SimulationError(f"the FMU {self.model.name} {what}{said}{cure}")

    def get(self, parts: Sequence[Transfer]) -> Floats:
        """Return the values of variables, as a vector."""
        values = np.empty(sum(len(part.places) for part in parts))
        for part in parts:
            array = (part.c_type * len(part.places))()
            self._transfer(f"Get{part.kind}", part.references, array)
            values[part.places] = array[:]
        return values

    def set(self, parts: Sequence[Transfer], values: Sequence[float] | Floats) -> None:
        """Set variables from a vector."""
        for part in parts:
            is_real = part.c_type in (ctypes.c_double, ctypes.c_float)
            convert: Any = float if is_real else bool if part.kind == "Boolean" else round
            array = (part.c_type * len(part.places))(*(convert(values[i]) for i in part.places))
            self._transfer(f"Set{part.kind}", part.references, array)

    def on_terminate(self, action: Callable[[], None]) -> None:
        """Have Modelica's ``terminate`` call `action`, if the FMU would treat it as an error."""
        catch_terminate(self._library, action, self._undo)

    def save(self) -> bytes:
        """Return a snapshot of the instance's state."""
        size = ctypes.c_size_t()
        with self._state() as (state, word):
            self.call(f"Get{word}", ctypes.byref(state))
            self.call(f"Serialized{word}Size", state, ctypes.byref(size))
            content = ctypes.create_string_buffer(size.value)
            self.call(f"Serialize{word}", state, content, size.value)
        return content.raw

    def restore(self, snapshot: bytes) -> None:
        """Go to the state of a snapshot."""
        with self._state() as (state, word):
            verb = "DeSerialize" if self.model.version == 2 else "Deserialize"
            self.call(f"{verb}{word}", snapshot, len(snapshot), ctypes.byref(state))
            self.call(f"Set{word}", state)

    def close(self) -> None:
        """Terminate and free the instance, as far as the standard still allows that."""
        with LOCK, contextlib.suppress(SimulationError):
            if _logs.pop(self._number, None) is None or self.is_broken:
                return
            self._undo.close()
            if self._is_running and self.attempt("Terminate") < 0:
                return
            free = self.address("FreeInstance")
            if not self.pointer or guard.call(free, self.pointer, returns="nothing") == 0:
                self._files.idle[self._identifier].append(self._library)

    @contextlib.contextmanager
    def _state(self) -> Iterator[tuple[ctypes.c_void_p, str]]:
        state, word = ctypes.c_void_p(), "FMUstate" if self.model.version == 2 else "FMUState"
        yield state, word
        self.call(f"Free{word}", ctypes.byref(state))

    def _transfer(self, function: str, references: list[int], values: Any) -> None:
        count = len(references)
        length = [len(values)] if self.model.version == 3 else []
        self.call(function, (ctypes.c_uint * count)(*references), count, values, *length)

    def _instantiate(self, is_exchange: bool) -> None:
        source, resources = self.model.source, self._files.folder / "resources"
        name, token = self._identifier.encode(), str(source.guid).encode()
        args: list[Any]
        if self.model.version == 2:
            function, self._callbacks = "Instantiate", _callbacks(self._number)
            place, callbacks = resources.as_uri().encode(), ctypes.byref(self._callbacks)
            args = [name, int(not is_exchange), token, place, callbacks, 0, 0]
        else:
            function = "InstantiateModelExchange" if is_exchange else "InstantiateCoSimulation"
            args = [name, token, os.fsencode(resources) + os.fsencode(os.sep), 0, 0]
            log = [self._number, _LOG_3]
            args += log if is_exchange else [0, 0, None, 0, *log, None]
        if (pointer := guard.call(self.address(function), *args, returns="pointer")) <= 0:
            raise self.failure(function, pointer or DISCARD + 1)
        self.pointer = pointer
        if wanted := [c.name.encode() for c in source.logCategories if c.name in _FAILURE_LOGS]:
            self.attempt(
                "SetDebugLogging", 1, len(wanted), (ctypes.c_char_p * len(wanted))(*wanted)
            )

    def _initialize(self, values: StartValues, t: float, inputs: Sequence[float] | None) -> None:
        model = self.model
        if structural := {k: v for k, v in values.items() if is_structural(model.setting(k))}:
            self.call("EnterConfigurationMode")
            self._set_by_name(structural)
            self.call("ExitConfigurationMode")
        self._set_by_name({k: v for k, v in values.items() if k not in structural})
        if model.version == 2:
            self.call("SetupExperiment", 0, 0.0, t, 0, 0.0)
            self.call("EnterInitializationMode")
        else:
            self.call("EnterInitializationMode", 0, 0.0, t, 0, 0.0)
        if inputs is not None:
            self.set(transfers(model, variables_of(model.inputs.values())), inputs)
        self.call("ExitInitializationMode")
        self._is_running = True

    def _set_by_name(self, values: StartValues) -> None:
        for name, value in values.items():
            variables = self.model.setting(name).variables
            if isinstance(value, str):
                text = (ctypes.c_char_p * 1)(value.encode())
                self._transfer("SetString", [variables[0].source.valueReference], text)
            else:
                self.set(transfers(self.model, variables), np.ravel(value))


def variables_of(groups: Iterable[VariableGroup]) -> list[Variable]:
    """List the variables of ports, in order."""
    return [variable for group in groups for variable in group.variables]


def _note(number: int | None, status: int, message: bytes | None) -> None:
    if status and message and (log := _logs.get(number or 0)) is not None:
        log.append(" ".join(message.decode(errors="replace").split())[:500])


_POINTER, _TEXT = ctypes.c_void_p, ctypes.c_char_p
_LOG_2 = ctypes.CFUNCTYPE(None, _POINTER, _POINTER, ctypes.c_int, _POINTER, _TEXT)(
    lambda number, name, status, category, message: _note(number, status, message)
)
_LOG_3 = ctypes.CFUNCTYPE(None, _POINTER, ctypes.c_int, _POINTER, _TEXT)(
    lambda number, status, category, message: _note(number, status, message)
)


def _callbacks(number: int) -> Any:
    """Return the ``fmi2CallbackFunctions`` of the instance with this number."""
    libc = ctypes.cdll.msvcrt if os.name == "nt" else ctypes.CDLL(None)
    functions = (ctypes.cast(f, _POINTER) for f in (_LOG_2, libc.calloc, libc.free))
    callbacks = (_POINTER * 5)(*functions, None, number)
    # The logger takes arguments as printf does, which only C can read. FMPy has such a function.
    with contextlib.suppress(ImportError, OSError):
        from fmpy.logging import addLoggerProxy

        addLoggerProxy(ctypes.byref(callbacks))
    return callbacks


def _remove(folder: str, process: int) -> None:
    # A forked worker leaves the folder to its parent.
    if os.getpid() == process:
        shutil.rmtree(folder, ignore_errors=True)

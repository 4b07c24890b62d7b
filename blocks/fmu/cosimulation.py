"""A co-simulation step as a pure function, although its state is hidden inside an instance.

A run carries a hash of all that its FMU has been given. Equal hashes mean equal states, so the hash
finds an instance in that state, or a log from which to bring a new one there. Runs can then repeat,
branch and interleave in any order. If the FMU gives snapshots of its state, one of those stands in
for all but the latest steps of a log.
"""

import ctypes
import functools
import hashlib
import struct
import threading
import weakref
from array import array
from collections.abc import Sequence

from seekblocks.blocks.fmu.description import ModelDescription
from seekblocks.blocks.fmu.instance import (
    DISCARD,
    LOCK,
    WARNING,
    Instance,
    StartValues,
    transfers,
    variables_of,
)
from seekblocks.blocks.parameters import Value
from seekblocks.solver.errors import SimulationError
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.timing import slack

_MOST_LOGS = 40
_STEPS_BETWEEN_SNAPSHOTS = 4096
_TERMINATED = 3


class _Stepper:
    """An instance for co-simulation, which is at the time `t`."""

    def __init__(
        self, model: ModelDescription, values: StartValues, t: float, u: Sequence[float] | None
    ) -> None:
        self.instance, self.t = Instance(model, False, values, t, u), t
        self.close = weakref.finalize(self, self.instance.close)
        self._inputs, self._outputs = (
            transfers(model, variables_of(ports.values()))
            for ports in (model.inputs, model.outputs)
        )

    def outputs(self) -> list[float]:
        """Return the entries of all outputs."""
        return list(self.instance.get(self._outputs).tolist())

    def advance(self, t: float, u: Sequence[float]) -> list[float]:
        """Go on to `t` with the inputs as they were, return the outputs, and set the inputs to `u`.

        The standard allows no other order.
        """
        if t > self.t:
            self._step(t - self.t)
            self.t = t
        outputs = self.outputs()
        self.instance.set(self._inputs, u)
        return outputs

    def _step(self, h: float) -> None:
        fmu, flags, reached = self.instance, [ctypes.c_int() for _ in range(3)], ctypes.c_double()
        results = [*map(ctypes.byref, flags), ctypes.byref(reached)]
        status = fmu.attempt("DoStep", self.t, h, 1, *(results if fmu.model.version == 3 else []))
        if status == DISCARD and fmu.model.version == 2:
            fmu.attempt("GetBooleanStatus", _TERMINATED, ctypes.byref(flags[1]))
        if flags[1].value and 0 <= status <= DISCARD:
            raise SimulationError(
                f"the FMU {fmu.model.name} has ended the run itself, in its step from "
                f"t = {self.t:g}. End the run before that, or use it by model exchange"
            )
        if not 0 <= status <= WARNING:
            raise fmu.failure("DoStep", status)


class _Log:
    """An instance, and its steps from number `first` on: the time, the inputs and the outputs.

    Attributes
    ----------
    start
        The time and the inputs that the instance was initialised with.
    snapshot
        Its state after the step `first`, unless that is the run's first.
    """

    def __init__(self, start: tuple[float, list[float]], stepper: _Stepper) -> None:
        self.start, self.thread = start, threading.get_ident()
        self.stepper: _Stepper | None = stepper
        self.first, self.snapshot = 0, b""
        self._latest = self.first, self.snapshot
        self.hashes, self._steps = array("d"), array("d")

    @property
    def end(self) -> int:
        """How many steps have been taken."""
        return self.first + len(self.hashes)

    def step(self, key: float, t: float, u: Sequence[float]) -> None:
        # An instance that fails is in no known state, and stays dropped.
        stepper, self.stepper = self.stepper, None
        assert stepper is not None
        self.add(key, [t, *u, *stepper.advance(t, u)])
        self.stepper = stepper

    def add(self, key: float, row: Sequence[float]) -> None:
        self._steps.extend(row)
        self.hashes.append(key)

    def shorten(self) -> None:
        """Take a snapshot, and drop the steps before the previous one."""
        assert self.stepper is not None
        (first, snapshot), self._latest = self._latest, (self.end - 1, self.stepper.instance.save())
        if first > self.first:
            del self._steps[: (first - self.first) * len(self.row(first))]
            del self.hashes[: first - self.first]
            self.first, self.snapshot = first, snapshot

    def has(self, k: int, key: float) -> bool:
        return self.first <= k < self.end and self.hashes[k - self.first] == key

    def row(self, k: int) -> list[float]:
        width, k = len(self._steps) // len(self.hashes), k - self.first
        return self._steps[k * width : (k + 1) * width].tolist()


class CoSimulation:
    """The latest runs of one block's FMU, with one set of start values."""

    explains_failures = True

    def __init__(
        self, model: ModelDescription, owner: str, values: tuple[tuple[str, Value], ...]
    ) -> None:
        self._model, self._owner, self._values = model, owner, dict(values)
        self._logs: list[_Log] = []
        offered = model.source.coSimulation
        self._has_snapshots = offered.canGetAndSetFMUstate and offered.canSerializeFMUstate

    def first_outputs(self, t: float) -> list[float]:
        """Return the outputs before any input is known."""
        with LOCK:
            return _Stepper(self._model, self._values, float(t), None).outputs()

    def step(self, before: Floats, t: float, inputs: Floats) -> list[float]:
        """Return a run's state after the instant `t`, which stays as it was if that has passed.

        A state is the count of steps, their hash, the time of the last one, and the outputs.
        """
        count, key, time = int(before[0]), before[1], float(before[2])
        if t <= time if count else t < time - slack(time):
            return list(before)
        u = inputs.tolist()
        content = struct.pack(f"{3 + len(u)}d", key, time, t, *u)
        following = float(int.from_bytes(hashlib.blake2b(content, digest_size=7).digest()) >> 3)
        try:
            with LOCK:
                log = self._find(count, key, following) or self._replay(count, key, time, u)
                others = (other for other in self._logs if other is not log)
                self._logs = [log, *others][:_MOST_LOGS]
                if not log.has(count, following):
                    log.step(following, float(t), u)
                    if self._has_snapshots and log.end % _STEPS_BETWEEN_SNAPSHOTS == 0:
                        log.shorten()
                return [count + 1, following, t, *log.row(count)[1 + len(u) :]]
        except SimulationError as error:
            raise SimulationError(f"{self._owner}: {error}") from None

    def _find(self, count: int, key: float, following: float) -> _Log | None:
        """Return a log that has taken this step, or whose instance is about to."""
        for log in self._logs:
            # Another thread might run ahead, and drop the steps that this run still has to read.
            if self._has_snapshots and log.thread != threading.get_ident():
                continue
            is_next = log.stepper and 0 < count == log.end and log.has(count - 1, key)
            if is_next or log.has(count, following):
                return log
        return None

    def _replay(self, count: int, key: float, time: float, u: list[float]) -> _Log:
        """Return a new log, whose instance has taken the run's first `count` steps."""
        if not count:
            return _Log((time, u), _Stepper(self._model, self._values, time, u))
        old = next((log for log in self._logs if log.has(count - 1, key)), None)
        if old is None:
            raise SimulationError(
                f"the FMU's state is gone. At most {_MOST_LOGS} runs of it can be under way at "
                "once, and none can move to another process"
            )
        log = self._replay(0, 0.0, *old.start)
        if old.first:
            assert log.stepper is not None
            log.stepper.instance.restore(old.snapshot)
            log.first, log.snapshot, log.stepper.t = old.first, old.snapshot, old.row(old.first)[0]
            log.add(old.hashes[0], old.row(old.first))
        for k in range(log.end, count):
            t, *rest = old.row(k)
            log.step(old.hashes[k - old.first], t, rest[: len(u)])
        return log


cosimulation_of = functools.lru_cache(maxsize=_MOST_LOGS)(CoSimulation)
"""Return the runs that blocks of one name share, if they have the same model and start values."""

"""Running one of a block's methods, on real or on traced signals."""

import dataclasses
import re
import zlib
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any

import numpy as np

from seekblocks.blocks.block import Block, overrides
from seekblocks.blocks.parameters import Value
from seekblocks.blocks.scope import Scope, Trigger, written
from seekblocks.diagrams.model.pending import PENDING, NotReady, is_pending
from seekblocks.solver.errors import (
    DiagramError,
    Error,
    ParameterError,
    SimulationError,
    unknown_name,
)
from seekblocks.solver.graph.tables import uniform
from seekblocks.solver.graph.tracer import Operand, Tracer, each, flat, is_truth, traced

Key = tuple[str, Any]
"""What a method has set. It is one of:

- ("set", name), ("der", state), ("limit", state) or ("next", state), for an assignment;
- ("require", message), for a requirement;
- ("when", trigger) for an event's condition, and ("reset", (event, state)) for a new value;
- ("delay", i) for what goes into delay number i, and ("duration", i) for a length that varies.
"""

_PURPOSES = {
    "equations": "It sets outputs, as v.y, and the rates of continuous states, as v.der.x.",
    "initialize": "It sets the first values of states, as v.x.",
    "update": "It sets states, as v.next.x. Outputs and rates are set in `equations`.",
    "flow": "`flow` sets continuous states, as v.next.x.",
}


class StartError(SimulationError, DiagramError):
    """The model fails at the start of a run. The cause may be its values or its wiring."""


@dataclasses.dataclass
class Call:
    """What ``v.call`` did at the start, and which arguments it was seen not to need."""

    function: Callable[..., Value]
    args: tuple[Value, ...]
    value: Value
    unneeded: frozenset[int]


class Hook:
    """One run of a block's method. Subclasses say what calls and delays mean.

    Attributes
    ----------
    results
        What the method has set so far.
    cut_short
        Whether it stopped early, because it needs a pending signal.
    """

    def __init__(self, path: str, block: Block, signals: Mapping[str, Value], seed: Value) -> None:
        self.path, self.block, self.signals, self.seed = path, block, signals, seed
        self.results: dict[Key, Value] = {}
        self.cut_short = False
        self._counts: dict[Hashable, int] = {}

    def run(
        self, method: str, *args: Value, code: Callable[..., Value] | None = None
    ) -> dict[Key, Value]:
        """Run the method, or `code` in its place, and return `results`."""
        if method == "initialize":
            declared = {name: as_signal(self.signals[name], name) for name in self.block.states}
            self.signals = {**self.signals, **declared}
        given = {name: _own_copy(value) for name, value in self.signals.items()}
        v = Scope(given, _settable(self.block, method), self)
        self._scope, self._method, returned = v, method, None
        try:
            returned = (code or getattr(self.block, method))(v, *args)
        except NotReady:
            self.cut_short = True
        except Exception as error:
            if not self._can_wait(error):
                raise
            self.cut_short = True
        finally:
            for kind, part in (("set", v), ("der", v.der), ("limit", v.limit), ("next", v.next)):
                self.results.update({(kind, name): value for name, value in written(part).items()})
        if method != "equations" and not self.cut_short:
            self._collect_states(given, returned)
        return self.results

    def _can_wait(self, error: Exception) -> bool:
        """Tell whether a failure may be caused by a pending signal, which SciPy cannot take.

        Any other failure comes again once the signal is known. The signal is sure to become known
        only if this method has no output or first value left to set.
        """
        if isinstance(error.__cause__, NotReady):
            return True
        if isinstance(error, Error) or not any(x is PENDING for x in self.signals.values()):
            return False
        return self._method == "update" or (self._method == "equations" and not self.owes_outputs)

    def _collect_states(self, given: Mapping[str, Value], returned: Value) -> None:
        """Count a state that was changed in place, as by ``v.x[0] = 1``, as set."""
        kind, target = ("set", "v") if self._method == "initialize" else ("next", "v.next")
        for name, state in self.block.states.items():
            if _differs(given.get(name), self.signals.get(name)):
                if self._method == "flow" and state.discrete:
                    raise DiagramError(self.refusal(kind, name))
                self.results.setdefault((kind, name), given[name])
        if returned is not None and not self.results:
            raise DiagramError(
                f"`{self._method}` returns a value, which is not used. Set each state, as in "
                f"`{target}.x = ...`."
            )

    @property
    def owes_outputs(self) -> bool:
        """Whether the method that is running has yet to set an output."""
        return not written(self._scope).keys() >= set(self.block.outputs)

    def require(self, condition: Value, message: str) -> None:
        key = "require", str(message)
        self.results[key] = np.all(condition) & self.results.get(key, True)

    def noise(self, shape: tuple[int, ...]) -> Value:
        # Each method has a stream of its own, so that process and sensor noise are independent.
        first = "update" if overrides(self.block, "update") else "equations"
        owner = self.path if self._method == first else f"{self.path} {self._method}"
        stream = zlib.crc32(owner.encode()) << 32 | self.number("noise") << 24
        ticks, count = self.signals["ticks"], int(np.prod(shape))

        def draw(i: int) -> Value:
            # The streams lie far apart, as the hash adds the seed to them.
            key = (stream + i) * 0x9E3779B97F4A7C15 % 2**64
            if isinstance(self.seed, Tracer):
                return each("uniform", self.seed, ticks, data=key)
            return uniform(key, self.seed, ticks)

        radii = [np.sqrt(-2 * np.log(draw(2 * i))) for i in range(count)]
        normals = [r * np.cos(2 * np.pi * draw(2 * i + 1)) for i, r in enumerate(radii)]
        return np.reshape(np.stack(normals), shape)

    def when(self, trigger: Trigger, condition: Value, resets: Mapping[str, Value]) -> None:
        name, states = trigger.name, self.block.states
        if self._method != "equations":
            raise DiagramError(f"`{self._method}` cannot declare an event. Move it to `equations`.")
        if not isinstance(name, str) or not re.fullmatch(r"[^.\[\]]+", name):
            raise DiagramError(
                "An event's first argument is its name: text with no dot and no square bracket, "
                'as in v.when("full", v.x > 1, x=0).'
            )
        if not isinstance(trigger.at_start, bool | np.bool_):
            raise DiagramError(f"at_start of the event {name!r} must be True or False.")
        if self.number(("when", name)):
            raise DiagramError(f"two events are named {name!r}. Give each its own name.")
        if callable(condition):
            raise DiagramError(
                f"the condition of the event {name!r} is a function. Give the comparison itself, "
                "such as v.x > 1."
            )
        self.results["when", trigger] = _as_truth(condition, f"the condition of the event {name!r}")
        for state, value in resets.items():
            if state not in states:
                raise DiagramError(
                    f"{unknown_name('state', state, states)} An event can reset only states. Keep "
                    "a mode in a State(discrete=True), and compute the outputs from it."
                )
            self.results["reset", (name, state)] = _own_copy(value)

    def delayed(self, value: Value, delay: Value, initial: Value, longest: Value | None) -> Value:
        length = self.length(delay if longest is None else longest)
        if longest is None and not isinstance(length, Tracer) and length == 0:
            return value
        index = self.number("delay")
        self.results["delay", index] = value
        if longest is not None:
            if not is_pending(delay) and np.size(delay) != 1:
                raise DiagramError("the delay must be one number. Use a block for each entry.")
            self.results["duration", index] = delay
            message = "the delay is negative or above `longest`. Limit it, or raise `longest`."
            self.require((delay >= 0) & (delay <= length), message)
        return self.past(index, length, initial)

    def length(self, delay: Value) -> Operand:
        """Return the length of a delay, which no signal may change."""
        if not 0 <= float(delay) < np.inf:
            raise ParameterError(f"a delay must be finite and not negative, not {delay}.")
        return float(delay)

    def past(self, index: int, length: Operand, initial: Value) -> Value:
        """Return what comes out of the block's delay number `index`."""
        raise DiagramError("`v.delayed` works only in equations that can be traced.")

    def refusal(self, part: str, name: str) -> str:
        method, state = self._method, self.block.states.get(name)
        if part == "set" and name in ("der", "next", "limit"):
            return f"v.{name} takes each state by name, as in `v.{name}.x = ...`."
        if part == "set" and name in self.block.inputs:
            return f"{name} is an input, so `{method}` can only read it."
        if state is None:
            if known := _settable(self.block, method).get(part):
                kind = "output" if (method, part) == ("equations", "set") else "state"
                return unknown_name(kind, name, known)
            return f"`{method}` cannot set {_spelt(part, name)}. {_PURPOSES[method]}"
        jump = f'use `v.when("name", condition, {name}=value)`'
        if method == "equations" and state.discrete:
            return (
                f"{name} is a discrete state, so `equations` cannot set {_spelt(part, name)}. To "
                f"switch it on a condition, {jump}. To sample it, write `instant` and `update`."
            )
        if method == "equations":
            return (
                f"{name} is a state, so set v.der.{name}, not {_spelt(part, name)}. To make it "
                f"jump, {jump}."
            )
        if method == "flow" and state.discrete:
            return f"{name} is a discrete state. {_PURPOSES[method]}"
        right = _spelt("set" if method == "initialize" else "next", name)
        return f"{name} is a state, so set {right}, not {_spelt(part, name)}."

    def call(
        self, function: Callable[..., Value], args: tuple[Value, ...], trace: bool | None
    ) -> Value:
        return function(*args)

    def number(self, what: Hashable) -> int:
        """Return how often this has been asked before, in this run, of `what`."""
        self._counts[what] = self._counts.get(what, -1) + 1
        return self._counts[what]

    def call_key(self, function: Callable[..., Value]) -> Hashable:
        """Return what identifies a call from one run of the method to the next."""
        name = getattr(function, "__name__", type(function).__name__)
        identity: Hashable = getattr(function, "__code__", name)
        return identity, self.number(identity)


def explains_failures(function: Callable[..., Value]) -> bool:
    """Tell whether a function is a method of ours whose `SimulationError` says all there is."""
    return getattr(getattr(function, "__self__", None), "explains_failures", False) is True


def _settable(block: Block, method: str) -> dict[str, Collection[str]]:
    """Return the names that a method may set on `v` itself, and on each of its parts."""
    states = block.states
    continuous = [name for name, state in states.items() if not state.discrete]
    if method == "equations":
        return {"set": block.outputs, "der": continuous, "limit": continuous}
    if method == "initialize":
        return {"set": states}
    return {"next": states if method == "update" else continuous}


def _spelt(part: str, name: str) -> str:
    return f"v.{name}" if part == "set" else f"v.{part}.{name}"


def _as_truth(condition: Value, what: str) -> Value:
    """Return `condition` as truth values. As in Python, a number is true unless it is 0."""
    entries = (
        np.asarray(condition, dtype=object) if isinstance(condition, list | tuple) else condition
    )
    if type(entries) is np.ndarray and any(isinstance(x, Tracer) for x in entries.flat):
        condition = traced(condition)
    if isinstance(condition, Tracer):
        return condition.copy() if is_truth(condition) else condition != 0
    return as_signal(condition, what) != 0


def as_signal(value: Value, what: str) -> Value:
    """Return `value` as real numbers, or as pending."""
    if is_pending(value):
        return PENDING
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biufO" or value is None:
            raise TypeError
        return array.astype(float)[()]
    except (TypeError, ValueError):
        raise DiagramError(f"{what} must be real numbers, not {value!r:.80}.") from None


def _differs(new: Value, old: Value) -> bool:
    if isinstance(old, Tracer):
        return flat(new) != flat(old)
    return isinstance(old, np.ndarray) and new.tobytes() != old.tobytes()


def _own_copy(value: Value) -> Value:
    return value.copy() if isinstance(value, np.ndarray | Tracer) else value

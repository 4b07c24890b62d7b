"""One block at the start of a run, evaluated on real numbers."""

import copy
import dataclasses
import warnings
from collections.abc import Callable, Hashable

import numpy as np

from seekblocks.blocks.block import Block, overrides
from seekblocks.blocks.parameters import Value
from seekblocks.diagrams.model.events import declared
from seekblocks.diagrams.model.hooks import (
    Call,
    Hook,
    Key,
    StartError,
    as_signal,
    explains_failures,
)
from seekblocks.diagrams.model.instants import ticks_at
from seekblocks.diagrams.model.pending import PENDING, NotReady, is_pending
from seekblocks.solver.errors import DesignWarning, DiagramError
from seekblocks.solver.graph.footprint import Footprint
from seekblocks.solver.graph.tracer import Operand
from seekblocks.solver.system import MOST_ROUNDS

LONGEST_AXIS = 5000
"""How long a signal may be, which bounds the matrix that one broadcast can make of it."""

# In a loop, an event's outcome may change its own condition again and again. After so many
# evaluations, a block gives its outputs from before the events.
_MOST_FIRINGS = 20


class Probe:
    """What is known of a block so far. `evaluate` is repeated as its inputs become known.

    Attributes
    ----------
    inputs, states, outputs
        The values before any event at the start, which may be pending. Outputs are those after it.
    results
        What the equations last gave, and `signals` what they were given.
    shapes
        What each scalar state, and each delay by its number, has widened to.
    unneeded
        The inputs that each output was computed without.
    waits
        Whether the outputs wait for an `update` at the start. In a loop, one block cannot wait.
    delays
        How many delays it has. One of length zero does not count.
    error
        What went wrong in the latest evaluation. Wider signals may yet cure it.
    """

    def __init__(self, path: str, block: Block, t: float, seed: int) -> None:
        self.path, self.block, self.t, self.seed = path, block, t, seed
        self.inputs = dict.fromkeys(block.inputs, PENDING)
        self.states = dict.fromkeys(block.states, PENDING)
        self.outputs = dict.fromkeys(block.outputs, PENDING)
        self.signals: dict[str, Value] = {}
        self.results: dict[Key, Value] = {}
        self.shapes: dict[str | int, tuple[int, ...]] = {}
        self.unneeded: dict[str, frozenset[str]] = {}
        self.calls: dict[tuple[str, Hashable], Call] = {}
        self.error: Exception | None = None
        self.ticks_before, self.ticks = ticks_at(path, block, t)
        self.waits = self.ticks > self.ticks_before and overrides(block, "update")
        self.delays = 0
        self._fixed: set[str] = set()
        self._firings_left = _MOST_FIRINGS

    @property
    def missing(self) -> list[str]:
        """The inputs that are pending."""
        return [port for port, value in self.inputs.items() if value is PENDING]

    @property
    def is_waiting(self) -> bool:
        """Whether its outputs may be held back until it is known what happens at the start."""
        has_events = self._firings_left > 0 and any(kind == "when" for kind, _ in self.results)
        return bool(self.missing) and (self.waits or has_events)

    @property
    def has_pending_states(self) -> bool:
        """Whether the first value of a state waits for an input."""
        return any(value is PENDING for value in self.states.values())

    def copy(self) -> "Probe":
        """Return a copy that can be evaluated without changing this one."""
        other = copy.copy(self)
        vars(other).update(
            {k: x.copy() for k, x in vars(self).items() if isinstance(x, dict | set)}
        )
        return other

    def check_complete(self) -> None:
        """Demand that the equations, given all inputs, have set all that they must."""
        states = self.block.states
        wanted = [("set", port, f"v.{port}") for port in self.outputs]
        wanted += [("der", x, f"v.der.{x}") for x in states if not states[x].discrete]
        unset = [text for kind, name, text in wanted if (kind, name) not in self.results]
        if unset and not self.missing:
            raise DiagramError(
                f"The equations of {self.path} ({type(self.block).__name__}) do not set "
                f"{', '.join(unset)}. Set every output, and the rate of every continuous state. "
                "A state that only jumps is a State(discrete=True)."
            )

    def stop_waiting(self) -> None:
        """Give the outputs from before the update and the events at the start."""
        self.waits, self._firings_left = False, 0

    def with_all_inputs(self) -> "Probe":
        """Return a copy that does not count on any output doing without an input."""
        other = copy.copy(self)
        other.unneeded = dict.fromkeys(self.unneeded, frozenset())
        other.calls = {
            key: dataclasses.replace(call, unneeded=frozenset()) for key, call in self.calls.items()
        }
        return other

    def evaluate(self) -> None:
        """Find the states and outputs from the inputs as they are now."""
        self.error, self.results = None, {}
        try:
            with np.errstate(all="ignore"):
                while self._evaluate():
                    pass
        except Exception as error:
            self.error = error
        for port in self.outputs:
            if ("set", port) in self.results:
                self._take_output(port, self.results["set", port])

    def _evaluate(self) -> bool:
        """Run the block's methods once, and tell whether that widened anything."""
        self._initialize()
        self.signals = {**self._given(), **self.states}
        updates = {}
        if overrides(self.block, "update"):
            updates = _Real(self, "update", self.signals).run("update")
        if self.waits:
            states = self.block.states
            for name in (x for x in states if states[x].discrete or ("next", x) in updates):
                unset = PENDING if self.missing else self.states[name]
                new = as_signal(updates.get(("next", name), unset), name)
                self.signals[name] = _broadcast(new, self.states[name])
        self._run_equations()
        self.delays = sum(kind == "delay" for kind, _ in self.results)
        flowing = [(*key, value) for key, value in (updates | self.results).items()]
        for _, condition, resets in declared(self.results):
            flowing += [("next", x, part) for x, new in resets.items() for part in (condition, new)]
        if any(self._widen(*inflow) for inflow in flowing):
            return True
        if self._firings_left > 0:
            self._fire_events()
        return False

    def _run_equations(self) -> None:
        hook = _Real(self, "equations", self.signals)
        self.results = hook.results
        hook.run("equations")

    def _fire_events(self) -> None:
        """Apply the state events of the start, so that other blocks start from their outcome.

        The states themselves stay as they are, as the run fires these events too.
        """
        held: dict[str, Value] = {}
        for count in range(MOST_ROUNDS):
            new: dict[str, Value] = {}
            for trigger, condition, resets in declared(self.results):
                before = held.get(trigger.name, not (trigger.at_start or count))
                held[trigger.name] = condition
                fires = (
                    False if before is True else np.logical_and(condition, np.logical_not(before))
                )
                for name, value in resets.items():
                    if fires is PENDING or np.any(fires):
                        old = new.get(name, self.signals[name])
                        new[name] = np.where(fires, as_signal(value, name), old)
            if not new:
                return
            self.signals |= {name: as_signal(value, name) for name, value in new.items()}
            if any(value is PENDING for value in new.values()):
                # The events stay listed, even if the equations now stop before they reach them.
                events = {key: value for key, value in self.results.items() if key[0] == "when"}
                self._run_equations()
                self.results |= events
                return
            self._firings_left -= not count
            self._run_equations()

    def _initialize(self) -> None:
        defaults = {name: state.initial for name, state in self.block.states.items()}
        if not defaults:
            return
        hook = _Real(self, "initialize", {**self._given(), **defaults})
        results = hook.run("initialize")
        for name, default in defaults.items():
            value = as_signal(
                results.get(("set", name), PENDING if hook.cut_short else default), name
            )
            if value is not PENDING and np.ndim(value):
                self._fixed.add(name)
            elif value is not PENDING:
                value = np.full(self.shapes.get(name, ()), value)[()]
            self.states[name] = value

    def _given(self) -> dict[str, Value]:
        return {"t": np.float64(self.t), "ticks": np.float64(self.ticks), **self.inputs}

    def _widen(self, kind: str, name: Value, value: Value) -> bool:
        """Fit a state, or a delay, to what flows into it. Tell whether it grew."""
        if kind not in ("der", "next", "delay") or is_pending(value):
            return False
        if kind != "delay" and self.states[name] is PENDING:
            return False
        shape = self.shapes.get(name, ()) if kind == "delay" else np.shape(self.states[name])
        incoming = np.shape(as_signal(value, f"what {name} gets"))
        try:
            wider = np.broadcast_shapes(shape, incoming)
            if wider == shape:
                return False
            if name in self._fixed or len(wider) > 3:
                raise ValueError
        except ValueError:
            what = "the delay" if kind == "delay" else f"the state {name}"
            raise DiagramError(
                f"{what} has shape {shape}, but is fed the shape {incoming}. "
                "Give it a scalar initial value, or one of that shape."
            ) from None
        self.shapes[name] = wider
        return True

    def _take_output(self, port: str, value: Value) -> None:
        try:
            value = as_signal(value, port)
            if value is not PENDING and (np.ndim(value) > 2 or not np.size(value)):
                raise DiagramError(
                    f"{port} has shape {np.shape(value)}, but a signal is a scalar, a vector or a "
                    "matrix, with at least one entry."
                )
            if value is not PENDING and max(np.shape(value), default=0) > LONGEST_AXIS:
                raise DiagramError(
                    f"{port} has shape {np.shape(value)}, and the limit is {LONGEST_AXIS} entries "
                    "along one axis."
                )
        except DiagramError as error:
            self.error = self.error or error
            return
        if value is not PENDING:
            self.unneeded.setdefault(port, frozenset(self.missing))
            self.outputs[port] = value


class _Real(Hook):
    def __init__(self, probe: Probe, method: str, signals: dict[str, Value]) -> None:
        super().__init__(probe.path, probe.block, signals, probe.seed)
        self.probe, self.method = probe, method

    def require(self, condition: Value, message: str) -> None:
        if self.method == "update":
            raise DiagramError("`v.require` does not work in `update`. Move it to `equations`.")
        if self.method == "initialize" and condition is not PENDING and not np.all(condition):
            raise StartError(str(message), self.probe.t)
        super().require(condition, message)

    def noise(self, shape: tuple[int, ...]) -> Value:
        if self.method == "equations" and not overrides(self.block, "instant"):
            raise DiagramError(
                "`v.noise` is drawn at the block's instants, and it has none. Give it an `instant` "
                "method, or draw once in `initialize`."
            )
        if self.method != "initialize" and self.probe.t < 0 == self.block.instant(np.float64(0)):
            warnings.warn(
                f"{self.path} draws its first random numbers at t = 0, and is constant until "
                "then. Start the run at 0 or later.",
                DesignWarning,
                stacklevel=1,
            )
        return super().noise(shape)

    def past(self, index: int, length: Operand, initial: Value) -> Value:
        if self.method != "equations":
            raise DiagramError(f"`v.delayed` does not work in `{self.method}`. Use a Delay.")
        shape = np.broadcast_shapes(self.probe.shapes.get(index, ()), np.shape(initial))
        self.probe.shapes[index] = shape
        return np.full(shape, initial)[()]

    def call(
        self, function: Callable[..., Value], args: tuple[Value, ...], trace: bool | None
    ) -> Value:
        key = self.method, self.call_key(function)
        args = tuple(as_signal(arg, "an argument of `v.call`") for arg in args)
        missing = frozenset(i for i, arg in enumerate(args) if arg is PENDING)
        if args and len(missing) == len(args):
            return PENDING
        # A function that keeps its arguments must not be left holding the stand-in.
        footprint = Footprint(function) if missing else None
        try:
            value = function(*(arg if arg is PENDING else arg.copy() for arg in args))
        except NotReady:
            return PENDING
        except Exception as error:
            if missing:
                return PENDING
            if explains_failures(function):
                raise
            given = ", ".join(np.array2string(arg, threshold=12) for arg in args)
            raise StartError(
                f"it raised {error!r} when it was given {given}.", self.probe.t
            ) from error
        finally:
            if footprint:
                footprint.restore()
        value = as_signal(value, "the function's value")
        if value is not PENDING:
            earlier = self.probe.calls.get(key)
            # Only a call that an output may depend on can be part of an algebraic loop.
            can_loop = self.method == "equations" and self.owes_outputs
            unneeded = earlier.unneeded if earlier else missing if can_loop else frozenset()
            self.probe.calls[key] = Call(function, args, value, unneeded)
        return value


def _broadcast(value: Value, like: Value) -> Value:
    return value if value is PENDING or like is PENDING else value + np.zeros(np.shape(like))

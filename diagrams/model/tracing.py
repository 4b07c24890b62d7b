"""Each block's equations as expressions, in symbols of its own."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from seekblocks.blocks.block import Block, overrides, rebind
from seekblocks.blocks.parameters import Value
from seekblocks.blocks.scope import ScopeError
from seekblocks.diagrams.model import opaque
from seekblocks.diagrams.model.events import BlockEvent, block_events
from seekblocks.diagrams.model.flows import solves
from seekblocks.diagrams.model.hooks import Hook, Key
from seekblocks.diagrams.model.netlist import Netlist
from seekblocks.diagrams.model.probe import Probe
from seekblocks.solver.errors import DesignWarning, DiagramError
from seekblocks.solver.graph.branches import Traces, trace
from seekblocks.solver.graph.evaluation import bind, evaluate
from seekblocks.solver.graph.footprint import is_library
from seekblocks.solver.graph.nodes import Node, symbols_in
from seekblocks.solver.graph.purity import trace_pure
from seekblocks.solver.graph.tracer import (
    Expr,
    Operand,
    Tracer,
    Untraceable,
    current_path,
    flat,
    refuse,
    traced,
    unknowns,
)
from seekblocks.solver.system import DelayLine, Requirement


class NotTunable(DiagramError):
    """A block needs plain numbers for `fields`, so the code must be compiled for each value."""

    def __init__(self, path: str, fields: list[str]) -> None:
        names = ", ".join(f"{path}.{field}" for field in fields)
        super().__init__(f"{names} cannot change without assembling the diagram again.")
        self._places = {(path, field) for field in fields}

    def among(self, names: Iterable[str], net: Netlist) -> set[str]:
        """Return those of the parameters `names` that set one of the block's fields."""
        return {name for name in names if not self._places.isdisjoint(net.fields(name))}


@dataclasses.dataclass
class Shared:
    """The symbols that all blocks have in common, and whether a delay's length may be tunable."""

    t: Expr = dataclasses.field(default_factory=lambda: unknowns("t"))
    dt: Expr = dataclasses.field(default_factory=lambda: unknowns("dt"))
    seed: Expr = dataclasses.field(default_factory=lambda: unknowns("seed"))
    tunable_delays: bool = False


@dataclasses.dataclass
class BlockModel:
    """A traced block. Each mapping holds tracers, by the name of a port, state or parameter.

    Attributes
    ----------
    inputs, states, ticks, parameters
        Its symbols. Only tunable parameters have them; the others are constants in the expressions.
    outputs, rates, limits, updates, flows
        What its methods set. `flows` are the states after `Shared.dt`, where it declares them.
    resets
        The continuous states that `update` sets. `updates` has only the discrete ones.
    events
        Its state events, one for each entry of a condition. Their memories are not in `states`.
    instant
        The time of its instant number `ticks`, or None if it has no schedule.
    """

    path: str
    block: Block
    inputs: dict[str, Expr]
    states: dict[str, Expr]
    ticks: Expr
    parameters: Mapping[str, Expr]
    outputs: dict[str, Expr]
    rates: dict[str, Expr]
    limits: dict[str, Expr]
    updates: dict[str, Expr]
    flows: dict[str, Expr]
    instant: Expr | None
    requirements: list[Requirement]
    delays: list[DelayLine]
    resets: dict[str, Expr]
    events: list[BlockEvent]


def trace_block(probe: Probe, shared: Shared, tunable: Mapping[str, Expr]) -> BlockModel:
    """Trace a block, with the symbols `tunable` in place of those of its parameters."""
    tracing = _Tracing(probe, shared, tunable)
    results = tracing.method("equations")
    updates = tracing.method("update")
    flows = tracing.optional("flow", shared.dt)

    def part(source: Mapping[Key, Expr], kind: str) -> dict[Any, Expr]:
        return {name: value for (other, name), value in source.items() if other == kind}

    def by_state(source: Mapping[Key, Expr], kind: str) -> dict[str, Expr]:
        return {
            name: tracing.fitted(f"v.{kind}.{name}", value, tracing.states[name].shape)
            for name, value in part(source, kind).items()
        }

    jumps, durations = by_state(updates, "next"), part(results, "duration")
    states = probe.block.states
    model = BlockModel(
        probe.path,
        probe.block,
        tracing.inputs,
        tracing.states,
        tracing.signals["ticks"],
        tunable,
        outputs={port: results["set", port] for port in probe.outputs},
        rates=by_state(results, "der"),
        limits=by_state(results, "limit"),
        updates={name: value for name, value in jumps.items() if states[name].discrete},
        flows=by_state(flows, "next"),
        instant=tracing.instant(),
        requirements=[Requirement(c, probe.path, m) for m, c in part(results, "require").items()],
        delays=[tracing.delay(i, u, durations.get(i)) for i, u in part(results, "delay").items()],
        resets={name: value for name, value in jumps.items() if not states[name].discrete},
        events=block_events(probe.path, results, tracing.states),
    )
    if model.flows and not is_library(type(probe.block)) and not tracing.flow_is_right(model):
        warnings.warn(
            f"The `flow` of {probe.path} does not solve its equations, so it is not used. Correct "
            "it, or override it with a method that sets nothing.",
            DesignWarning,
            stacklevel=1,
        )
        model.flows = {}
    return model


class _Tracing:
    def __init__(self, probe: Probe, shared: Shared, tunable: Mapping[str, Expr]) -> None:
        self.probe, self.shared, self.tunable = probe, shared, tunable
        self.block = rebind(probe.block, tunable)
        self._is_ours = is_library(type(self.block))
        self.inputs, self.states = (
            {name: unknowns(f"{probe.path}.{name}", np.shape(x)) for name, x in values.items()}
            for values in (probe.inputs, probe.states)
        )
        scheduled = overrides(probe.block, "instant")
        ticks = unknowns(f"{probe.path}.ticks") if scheduled else traced(0.0)
        self.signals = {"t": shared.t, "ticks": ticks, **self.inputs, **self.states}
        self.callees: dict[Hashable, Callable[..., Value]] = {}
        self.pasts: dict[int, tuple[Expr, Operand, Value]] = {}

    def method(self, name: str) -> dict[Key, Expr]:
        """Return what a method sets: traced if it can be, and otherwise as calls to it."""
        if name != "equations" and not overrides(self.block, name):
            return {}
        try:
            results = self._trace(name)
            if not (self.callees or opaque.agrees(self.probe, name, results, self._values())):
                raise Untraceable("it gives other values on real numbers")
            return results
        except Untraceable as reason:
            if isinstance(reason.__cause__, opaque.MustTrace):
                raise reason.__cause__ from None
            if isinstance(reason.__cause__, ScopeError):
                where = f"{self.probe.path} ({type(self.block).__name__})"
                raise DiagramError(f"{where}: {reason.__cause__}") from reason.__cause__
            if self.tunable:
                raise NotTunable(self.probe.path, list(self.tunable)) from reason
            if name == "equations" and any(kind == "when" for kind, _ in self.probe.results):
                raise DiagramError(
                    f"{self.probe.path} has a state event, so its equations must be traceable, but "
                    f"{reason}. Write them in plain NumPy, or put that part in `v.call`."
                ) from reason
            return opaque.call_method(self.probe, name, self.signals, self.shared.seed, reason)

    def optional(self, name: str, *args: Expr) -> dict[Key, Expr]:
        """Return what a method sets, or nothing if it cannot be traced."""
        try:
            return self._trace(name, *args) if overrides(self.block, name) else {}
        except Untraceable as reason:
            if self.tunable:
                raise NotTunable(self.probe.path, list(self.tunable)) from reason
            return {}

    def flow_is_right(self, model: BlockModel) -> bool:
        """Tell whether a flow fits the equations, which a subclass may have changed."""
        known = self._values() | bind(*((d.output, np.ones(d.output.shape)) for d in model.delays))
        parts = model.states, model.rates, model.limits, model.flows
        return solves(*parts, self.shared.t, self.shared.dt, flat(*self.inputs.values()), known)

    def fitted(self, what: str, value: Expr, shape: tuple[int, ...]) -> Expr:
        try:
            return np.broadcast_to(value, shape)
        except ValueError:
            raise DiagramError(
                f"{self.probe.path} sets {what} to the shape {value.shape}, but the state has "
                f"shape {shape}. Make them equal."
            ) from None

    def instant(self) -> Expr | None:
        if not overrides(self.block, "instant"):
            return None
        ticks = self.signals["ticks"]
        try:
            return traced(self._follow(self.block.instant, lambda f: {0: f(ticks)})[0]).reshape(())
        except (Untraceable, ValueError) as reason:
            if self.tunable:
                raise NotTunable(self.probe.path, list(self.tunable)) from reason
            raise DiagramError(
                f"The `instant` method of {self.probe.path} cannot be traced, as {reason}. Write "
                'it in plain NumPy; np.take([*times, np.inf], k, mode="clip") looks a time up.'
            ) from reason

    def delay(self, index: int, source: Expr, duration: Expr | None) -> DelayLine:
        output, length, initial = self.pasts[index]
        source, initial = (
            np.broadcast_to(traced(x), output.shape).ravel() for x in (source, initial)
        )
        longest = traced(length)
        duration = longest if duration is None else duration.reshape(())
        return DelayLine(self.probe.path, output.ravel(), source, duration, longest, initial)

    def is_tunable_length(self, delay: Value) -> bool:
        """Tell whether `delay` may stay an expression. A delay of zero is no delay line."""
        if not (self.shared.tunable_delays and isinstance(delay, Tracer) and not delay.ndim):
            return False
        is_fixed = symbols_in(flat(delay)) <= set(flat(*self.tunable.values()))
        return is_fixed and bool(evaluate(delay, self._values()) > 0)

    def _trace(self, name: str, *args: Expr) -> dict[Key, Expr]:
        def absent(key: Any) -> Any:
            """Return what a branch means by not setting `key`, or None if it must set it."""
            match key:
                case "require" | "when" as kind, _:
                    return kind == "require"
                case ("limit", state) | ("reset", (_, state)):
                    return self.states[state]
            return self.states.get(key[1]) if name == "update" else None

        def run(code: Callable[..., Value]) -> dict[Key, Expr]:
            if self.tunable and not self._is_ours and (path := current_path.get()):
                path.has_python_numbers = True
            return _Traced(self, name).run(name, *args, code=code)

        method = getattr(self.block, name)
        if not self._is_ours and any(owner == name for owner, _ in self.probe.calls):
            # What `v.call` calls may have effects, and is watched by itself on first meeting.
            with contextlib.suppress(Untraceable):
                trace_pure(method, run, absent)
        return self._follow(method, run, absent)

    def _follow(self, method: Any, run: Callable[[Any], Traces], *absent: Any) -> Traces:
        if self._is_ours:
            return trace(lambda: run(method), *absent)
        return trace_pure(method, run, *absent)

    def _values(self) -> dict[Node, Value]:
        """Return the symbols' values at the start."""
        probe = self.probe
        pairs = [
            (self.signals[name], value) for name, value in probe.signals.items() if name != "ticks"
        ]
        pairs += [(symbols, getattr(probe.block, field)) for field, symbols in self.tunable.items()]
        pairs += [(self.shared.seed, probe.seed)]
        if overrides(probe.block, "instant"):
            pairs += [(self.signals["ticks"], probe.ticks)]
        return bind(*pairs)


class _Traced(Hook):
    def __init__(self, tracing: _Tracing, method: str) -> None:
        super().__init__(tracing.probe.path, tracing.block, tracing.signals, tracing.shared.seed)
        self.tracing, self.method = tracing, method

    def length(self, delay: Value) -> Operand:
        if self.tracing.is_tunable_length(delay):
            return traced(delay)
        if isinstance(delay, Tracer):
            refuse("its delay is a signal, for which `v.delayed` needs the option `longest`")
        return super().length(delay)

    def past(self, index: int, length: Operand, initial: Value) -> Value:
        pasts = self.tracing.pasts
        shape = self.tracing.probe.shapes.get(index)
        if index not in pasts and shape is not None:
            pasts[index] = unknowns(f"{self.path}.past{index}", shape), length, initial
        if shape is None or flat(length, initial) != flat(*pasts[index][1:]):
            raise opaque.MustTrace(
                f"{self.path} has a delay that depends on an `if`. Call `v.delayed` before it, and "
                "choose between the results."
            )
        return pasts[index][0].copy()

    def call(
        self, function: Callable[..., Value], args: tuple[Value, ...], trace: bool | None
    ) -> Value:
        key, tracing = (self.method, self.call_key(function)), self.tracing
        record, path = tracing.probe.calls.get(key), current_path.get()
        if record is None:
            refuse("it makes a call on a branch that the start does not take")
        owned = any(function is value for value in self.block.parameters.values())
        if key not in tracing.callees:
            tracing.callees[key] = opaque.callee(self.path, function, record, trace, owned)
        callee = tracing.callees[key]
        if isinstance(callee, opaque.Called) and (
            (path and path.taken) or (tracing.tunable and not owned)
        ):
            refuse("it calls a black box on a branch, or one that may hold tunable parameters")
        return callee(function, *args)

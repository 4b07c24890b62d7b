"""Deciding what may be compiled, and calling the rest from the compiled code.

Tracing must not freeze a function that draws random numbers, keeps a count or treats a tracer
differently. So it is watched during a real call, traced twice, and compared with that call.
"""

import functools
from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np

from seekblocks.blocks.parameters import Value
from seekblocks.blocks.scope import Trigger
from seekblocks.diagrams.model.hooks import Call, Hook, Key, as_signal, explains_failures
from seekblocks.diagrams.model.pending import PENDING, NotReady
from seekblocks.diagrams.model.probe import Probe
from seekblocks.solver.errors import DiagramError, SimulationError
from seekblocks.solver.graph.calls import BlackBox, replace
from seekblocks.solver.graph.evaluation import bind, evaluate
from seekblocks.solver.graph.footprint import Footprint
from seekblocks.solver.graph.nodes import Node
from seekblocks.solver.graph.purity import WATCHES, Unrepeatable, trace_pure
from seekblocks.solver.graph.tracer import Untraceable, flat, refuse, unknowns


class MustTrace(DiagramError):
    """Something has to be compiled, and cannot be."""


class Called:
    """A black box that is given only the arguments that it needs, so the rest can form loops."""

    def __init__(
        self, owner: str, function: Callable[..., Value], call: Call, repeatable: bool
    ) -> None:
        self._needed = [i for i in range(len(call.args)) if i not in call.unneeded]

        def with_gaps(*needed: Value) -> Value:
            given = dict(zip(self._needed, needed, strict=True))
            try:
                value = function(*(given.get(i, PENDING) for i in range(len(call.args))))
            except NotReady:
                value = PENDING
            if value is PENDING:
                raise DiagramError("it now needs an input that closes an algebraic loop")
            return value

        shapes = [np.shape(call.args[i]) for i in self._needed]
        target = with_gaps if call.unneeded else function
        shape, internal = np.shape(call.value), explains_failures(function)
        self._box = BlackBox(target, shapes, shape, owner, repeatable, internal)

    def __call__(self, function: Callable[..., Value], *args: Value) -> Value:
        return self._box(*(args[i] for i in self._needed))


def callee(
    owner: str, function: Callable[..., Value], call: Call, wanted: bool | None, closed: bool
) -> Callable[..., Value]:
    """Return what makes the call on tracers, given the function and its arguments.

    `closed` says that it is the very function that was called at the start, so that it holds no
    tracers of its own.
    """
    repeatable, pure = _watch(
        call.function, lambda: call.function(*(a.copy() for a in call.args)), call.value
    )
    try:
        if wanted is False or not pure:
            raise Untraceable("it has side effects, or gives different values for the same input")
        symbols = tuple(unknowns("argument", np.shape(arg)) for arg in call.args)

        def traced_value(target: Callable[..., Value]) -> Value:
            # A truth value comes back as a number, as from a real call.
            return trace_pure(target, lambda f: {0: f(*(s.copy() for s in symbols))})[0] + 0.0

        value = traced_value(call.function)
        if flat(value) != flat(traced_value(call.function)):
            raise Untraceable("two traces of it differ")
        if not _close(evaluate(value, bind(*zip(symbols, call.args, strict=True))), call.value):
            raise Untraceable("its trace differs from a real call")
    except Untraceable as reason:
        if wanted:
            raise MustTrace(f"{owner} cannot be compiled, as {reason}. Drop trace=True.") from None
        if not closed and function != call.function:
            refuse("it makes a black box anew each time, which may hold more than its arguments")
        return Called(owner, function, call, repeatable and not isinstance(reason, Unrepeatable))
    return lambda f, *args: replace(value if closed else traced_value(f), symbols, args)


def agrees(
    probe: Probe, method: str, results: Mapping[Key, Value], known: Mapping[Node, Value]
) -> bool:
    """Tell whether a method's traced `results` are those of a real run."""
    if any(kind == "delay" for kind, _ in results):
        return True
    with np.errstate(all="ignore"):
        real = Hook(probe.path, probe.block, probe.signals, probe.seed).run(method)
    if not real.keys() <= results.keys():
        return False
    keys = [key for key in real if key[0] != "require"]
    expected = [np.broadcast_to(real[key], results[key].shape).ravel() for key in keys]
    traced = evaluate(flat(*(results[key] for key in keys)), known)
    return _close(traced, np.concatenate([[], *expected]))


def call_method(
    probe: Probe, method: str, symbols: Mapping[str, Value], seed: Value, reason: Untraceable
) -> dict[Key, Value]:
    """Return what a method that cannot be traced sets, as calls of it on real numbers."""
    if any(kind == "delay" for kind, _ in probe.results):
        raise DiagramError(f"{probe.path} has a delay, so it must be traceable, but {reason}.")
    first = Hook(probe.path, probe.block, probe.signals, probe.seed).run(method)
    if method == "update":
        first = {
            ("next", x): probe.states[x]
            for x, s in probe.block.states.items()
            if s.discrete or ("next", x) in first
        }
        if not first:
            raise DiagramError(
                f"{probe.path} has an `update` that sets no state at the start, and no discrete "
                "state. Declare one, as State(discrete=True), or write it in plain NumPy."
            )
    groups: dict[frozenset[str], dict[Key, tuple[int, ...]]] = defaultdict(dict)
    for (kind, name), value in first.items():
        if kind != "require":
            unneeded = probe.unneeded[name] if kind == "set" else frozenset()
            groups[unneeded][kind, name] = np.shape(value if kind == "set" else probe.states[name])
    results = {}
    for unneeded, shapes in groups.items():
        names = [name for name in symbols if name not in unneeded]
        function = _on_numbers(probe, method, names, shapes)
        start = [probe.seed, *(probe.signals[name] for name in names)]
        run = functools.partial(function, *start)
        value = run()
        repeatable, _ = _watch(getattr(probe.block, method), run, value)
        repeatable &= not isinstance(reason, Unrepeatable)
        box = BlackBox(function, [np.shape(x) for x in start], value.shape, probe.path, repeatable)
        values = box(seed, *(symbols[name] for name in names))
        for key, shape in shapes.items():
            size = int(np.prod(shape))
            results[key], values = values[:size].reshape(shape), values[size:]
    return results


class _Strict(Hook):
    def require(self, condition: Value, message: str) -> None:
        if condition is not PENDING and not np.all(condition):
            raise SimulationError(message)

    def when(self, trigger: Trigger, condition: Value, resets: Mapping[str, Value]) -> None:
        raise DiagramError(
            "it declares a state event, so its equations must be traceable. Write them in plain "
            "NumPy, or put the other part in `v.call`"
        )


def _on_numbers(
    probe: Probe, method: str, names: list[str], shapes: Mapping[Key, tuple[int, ...]]
) -> Callable[..., Value]:
    def function(seed: Value, *values: Value) -> Value:
        signals = dict.fromkeys(probe.inputs, PENDING) | dict(zip(names, values, strict=True))
        results = _Strict(probe.path, probe.block, signals, seed).run(method)
        if method == "update" and (unforeseen := results.keys() - shapes.keys()):
            raise DiagramError(
                f"it resets {min(unforeseen)[1]} at only some instants, so its `update` must be "
                "traceable. Write it in plain NumPy, or always set that state"
            )
        parts = []
        for (kind, name), shape in shapes.items():
            unset = signals[name] if kind in ("limit", "next") else PENDING
            if (value := as_signal(results.get((kind, name), unset), name)) is PENDING:
                raise DiagramError(f"{name} is not set, or needs an input that closes a loop")
            parts.append(np.broadcast_to(value, shape).ravel())
        return np.concatenate(parts)

    return function


def _watch(function: Value, run: Callable[[], Value], expected: Value) -> tuple[bool, bool]:
    """Run again. Tell whether it repeats with no random draw, and whether it is pure as well."""
    unchanged = True
    for _ in range(WATCHES):
        footprint = Footprint(function)
        try:
            with np.errstate(all="ignore"):
                same = np.array_equal(run(), expected, equal_nan=True)
        except Exception:
            same = False
        unchanged &= footprint.is_complete and not footprint.has_changed()
        if not same or not footprint.has_drawn():
            return same, same and unchanged
    return False, False


def _close(a: Value, b: Value) -> bool:
    if np.shape(a) != np.shape(b):
        return False
    scale = np.max(np.abs(b), where=np.isfinite(b), initial=0)
    return bool(np.allclose(a, b, rtol=1e-8, atol=1e-11 * (1 + scale), equal_nan=True))

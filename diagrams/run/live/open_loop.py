"""The equations of a diagram whose loop is open at the plant."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from seekblocks.blocks.block import overrides
from seekblocks.diagrams.model.assembler import Assembly, Snapshot
from seekblocks.diagrams.model.hooks import Hook
from seekblocks.diagrams.model.linking import link
from seekblocks.diagrams.model.pending import PENDING, is_pending
from seekblocks.diagrams.model.probe import Probe
from seekblocks.diagrams.model.tracing import BlockModel, NotTunable, trace_block
from seekblocks.diagrams.run.live.cutting import Cut
from seekblocks.solver.errors import DiagramError
from seekblocks.solver.features import Feature, refuse_unhandled
from seekblocks.solver.graph.branches import trace
from seekblocks.solver.graph.calls import depends_on, replace
from seekblocks.solver.graph.derivatives import sparse_jacobian
from seekblocks.solver.graph.evaluation import bind, evaluate
from seekblocks.solver.graph.nodes import Node, downstream, symbols_in
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import Expr, Untraceable, Values, flat, unknowns
from seekblocks.solver.methods.history import with_delays
from seekblocks.solver.system import System

HANDLED = frozenset(
    {Feature.SCHEDULE, Feature.SAMPLED, Feature.SCHEDULED_RESET, Feature.LIMIT, Feature.NOISE}
    | {Feature.EVENT, Feature.TERMINATION, Feature.REQUIREMENT, Feature.ALGEBRAIC_LOOP}
    | {Feature.DELAY, Feature.VARIABLE_DELAY, Feature.BLACK_BOX, Feature.NATIVE_CALL}
)
"""What a controller can hold, outside its plant."""

# A larger array is a table of data, not something to tune.
_LARGEST_TUNABLE = 100


class OpenLoop:
    """A cut diagram's equations, with a symbol for each measurement.

    Attributes
    ----------
    measured, tunable
        The symbols of the measurements and of the parameters that may change, by name.
    models, system
        The equations block by block, and linked.
    """

    def __init__(self, cut: Cut, snapshot: Snapshot, tunable: Iterable[str]) -> None:
        assembly = _assemble(snapshot, list(tunable))
        cure = "If it is part of the real plant, name it in `plant`."
        refuse_unhandled(assembly.system.features, HANDLED, "A live controller", cure)
        self.cut, self.snapshot, self.tunable = cut, snapshot, assembly.tunable
        self.models, self._assembly = dict(assembly.blocks), assembly
        self.measured = {}
        for name, path in cut.measured.items():
            model = self.models[path]
            self.measured[name] = unknowns(f"{path}.y", model.outputs["y"].shape)
            self.models[path] = dataclasses.replace(model, outputs={"y": self.measured[name]})
        self.system = self._link(self.models)

    def applied(self, dithered: bool) -> dict[str, Expr]:
        """Return the plant's inputs, with the dithers or with zeros in their place."""
        silent = {
            path: dataclasses.replace(m, outputs={port: 0 * y for port, y in m.outputs.items()})
            for path, m in self.models.items()
            if m.block.role == "dither"
        }
        system = self.system if dithered else self._link(self.models | silent)
        return {name: system.signal(source) for name, source in self.cut.applied.items()}

    def wired(self, model: BlockModel, value: Values) -> Expr:
        """Return an expression of one block, with what feeds its inputs in their place."""
        sources = (self.cut.net.sources[f"{model.path}.{port}"] for port in model.inputs)
        return replace(value, tuple(model.inputs.values()), tuple(map(self.system.signal, sources)))

    def is_right_for(self, cut: Cut) -> bool:
        """Tell whether the equations hold for `cut`, which has other tunable values."""
        return not (len(self.system.held) and self._assembly.must_be_constant(cut.net))

    def at_start(self, value: Values) -> Floats:
        """Evaluate an expression, linked or of one block, at the start."""
        return evaluate(value, self._start)

    @functools.cached_property
    def _start(self) -> dict[Node, Floats]:
        known = self.system.bind(self._assembly.start(self.snapshot))
        known |= bind(*((y, self.cut.typical[name]) for name, y in self.measured.items()))
        for path, model in self.models.items():
            inputs = self.snapshot.probes[path].inputs
            known |= bind(*((u, inputs[port]) for port, u in model.inputs.items()))
        s, firsts = self.system, [delay.initial for delay in self.system.delays]
        values = (evaluate(with_delays(s, first, firsts), known) for first in firsts)
        return known | bind(*zip((delay.output for delay in s.delays), values, strict=True))

    @functools.cached_property
    def informed(self) -> set[Node]:
        """The measurements' symbols, and those of all states and delays that they ever reach."""
        s = self.system
        feeds = [
            *zip(flat(s.x, s.x, s.x), flat(s.rates, s.limits, s.resets), strict=True),
            *zip(flat(s.held, s.held, s.x), flat(s.updates, s.round.held, s.round.x), strict=True),
            *((y, u) for d in s.delays for y in flat(d.output) for u in flat(d.source, d.duration)),
            *self.first_values.items(),
        ]
        # An event that ends the run has to wait while the controller is frozen, or it is lost.
        found = set(flat(*self.measured.values(), *(e.memory for e in s.events if e.terminal)))
        while True:
            reached = downstream([value for _, value in feeds], found)
            if not (new := {state for state, value in feeds if value in reached} - found):
                return found
            found |= new

    @functools.cached_property
    def first_values(self) -> dict[Node, Node]:
        """The first value of each state's entry that `initialize` takes from an input."""
        found: dict[Node, Node] = {}
        for model in self.models.values():
            if model.inputs and model.states and overrides(model.block, "initialize"):
                found |= self._first_values(model)
        return found

    @property
    def structural(self) -> set[str]:
        """The tunable parameters that decide the steps: those of schedules and of poles."""
        roots = flat(self.system.instants)
        for model in self.models.values():
            if names := [name for name in model.rates if name not in model.flows]:
                rates, states = ([part[x] for x in names] for part in (model.rates, model.states))
                rows = sparse_jacobian(flat(*rates), flat(*states))
                roots += [slope for row in rows for slope in row.values()]
        used = symbols_in(roots)
        return {name for name, symbols in self.tunable.items() if used.intersection(flat(symbols))}

    @property
    def blocking(self) -> set[str]:
        """The tunable zeros that keep an input from passing on, and so order the sampled blocks."""
        if not len(self.system.held):
            return set()
        shared, probes = self._assembly.shared, self.snapshot.probes
        return {
            name
            for name in self.tunable
            if not np.all(self.snapshot.net.value(name))
            for path, _ in self.cut.net.fields(name)
            if feedthrough(self.models[path]) != feedthrough(trace_block(probes[path], shared, {}))
        }

    def _first_values(self, model: BlockModel) -> dict[Node, Node]:
        probe = self.snapshot.probes[model.path]
        given = {name: np.asarray(state.initial) for name, state in probe.block.states.items()}

        def run(signals: Mapping[str, Any]) -> Hook:
            hook = Hook(model.path, probe.block, given | dict(signals), probe.seed)
            hook.run("initialize")
            return hook

        times = {"t": self.system.t, "ticks": model.ticks}
        try:
            results = trace(lambda: run(times | model.inputs).results)
        except Untraceable as reason:
            blind = run({"t": 0.0, "ticks": probe.ticks} | dict.fromkeys(model.inputs, PENDING))
            if not (blind.cut_short or is_pending(list(blind.results.values()))):
                return {}
            raise DiagramError(
                f"{model.path} starts from its input, but its `initialize` cannot be traced, as "
                f"{reason}. Write it in plain NumPy, or start from a parameter."
            ) from reason
        found: dict[Node, Node] = {}
        inputs = set(flat(*model.inputs.values()))
        for name, state in model.states.items():
            value = results.get(("set", name), 0.0)
            if symbols_in(flat(value)) & inputs:
                value = self.wired(model, np.broadcast_to(value, state.shape))
                found.update(zip(flat(state), flat(value), strict=True))
        return found

    def _link(self, models: Mapping[str, BlockModel]) -> System:
        assembly = self._assembly
        return link(self.cut.net, models, assembly.shared, assembly.system.parameters)


def open_loop(cut: Cut, seed: int, least_feedthrough: bool) -> OpenLoop:
    """Return the equations of `cut`, with as many tunable parameters as can be.

    With `least_feedthrough`, parameters that hold a zero are constants, and untraceable blocks are
    not given the inputs that they do without.
    """
    snapshot = Snapshot(cut.net, seed=seed)
    names = _tunable(snapshot, cut)
    if least_feedthrough:
        names = [name for name in names if np.all(snapshot.net.value(name))]
        for probe in snapshot.probes.values():
            _note_unneeded(probe)
    loop = OpenLoop(cut, snapshot, names)
    if fixed := loop.structural | loop.blocking:
        loop = OpenLoop(cut, snapshot, [name for name in loop.tunable if name not in fixed])
    return loop


def feedthrough(model: BlockModel) -> list[bool]:
    """Tell for each of a block's outputs and updates whether it depends on each input."""
    results = *model.outputs.values(), *model.updates.values(), *model.resets.values()
    return [depends_on(y, u) for y in results for u in model.inputs.values()]


def _note_unneeded(probe: Probe) -> None:
    """Withhold each input in turn, as the closed loop would have, and see what is found anyway."""
    for port in probe.inputs:
        blind = Probe(probe.path, probe.block, probe.t, probe.seed)
        blind.inputs, blind.shapes = probe.inputs | {port: PENDING}, dict(probe.shapes)
        blind.evaluate()
        for output, unneeded in blind.unneeded.items():
            probe.unneeded[output] |= unneeded
        for key in blind.calls.keys() & probe.calls.keys():
            probe.calls[key].unneeded |= blind.calls[key].unneeded


def _tunable(snapshot: Snapshot, cut: Cut) -> list[str]:
    net = snapshot.net
    shared = {field for fields in net.users.values() for field in fields}
    own = [
        f"{path}.{field}"
        for path, block in net.blocks.items()
        for field in block.parameters
        if (path, field) not in shared and field != "initial" and not cut.holds(path)
    ]
    values = {name: snapshot.net.value(name) for name in [*net.users, *own]}
    return [
        name
        for name, value in values.items()
        if isinstance(value, float | np.ndarray)
        and np.result_type(value).kind == "f"
        and np.size(value) <= _LARGEST_TUNABLE
    ]


def _assemble(snapshot: Snapshot, tunable: list[str]) -> Assembly:
    """Assemble, giving up the tunable parameters of each block that needs plain numbers."""
    while True:
        try:
            return Assembly(snapshot, tunable)
        except NotTunable as refusal:
            fixed = refusal.among(tunable, snapshot.net)
            tunable = [name for name in tunable if name not in fixed]

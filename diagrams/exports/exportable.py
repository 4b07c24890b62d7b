"""A diagram made ready for export: its ports, tunable parameters and start, as expressions."""

import contextlib
import inspect
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from seekblocks.blocks.block import Block
from seekblocks.blocks.parameters import as_numbers, check
from seekblocks.blocks.sources import Constant
from seekblocks.diagrams.model.assembler import Assembly, Snapshot
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.model.netlist import flatten
from seekblocks.diagrams.model.starts import SymbolicStart, initialize
from seekblocks.diagrams.model.tracing import BlockModel, trace_block
from seekblocks.diagrams.run.live.open_loop import feedthrough
from seekblocks.diagrams.run.settings import check_seed
from seekblocks.solver.codegen.identifiers import unused
from seekblocks.solver.errors import DiagramError, Error, ParameterError, unknown_name
from seekblocks.solver.features import Feature, refuse_unhandled
from seekblocks.solver.graph.calls import callees, depends_on
from seekblocks.solver.graph.evaluation import evaluate
from seekblocks.solver.graph.nodes import Node
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import flat, unknowns
from seekblocks.solver.system import System
from seekblocks.solver.timing import angular_frequencies

# A larger array is data, and stays a constant.
_LARGEST_PARAMETER = 100

_FOREIGN = {
    Feature.BLACK_BOX: (
        "it is a black box, which only Python can call. Write it in plain NumPy with no side "
        "effects, or"
    ),
    Feature.NATIVE_CALL: "it is a compiled model, which cannot be copied. To do without it,",
}


class Exportable:
    """A diagram's equations, with symbols for its inputs and for as many parameters as can be.

    Parameters
    ----------
    inputs
        The first values of the diagram's inputs, which also give their shapes. The default is 0.

    Attributes
    ----------
    inputs, outputs, parameters
        Tracers by name. A diagram that declares no outputs has those of all its blocks.
    start
        The first values of the states.
    """

    def __init__(self, diagram: Diagram, inputs: Mapping[str, Any]) -> None:
        self.diagram = diagram
        closed, self.feeders = _closed(diagram, inputs)
        snapshot = _snapshot(closed, [name for name in diagram.inputs if name not in inputs])
        plain = Assembly(snapshot)
        refuse_foreign_code(plain.system.roots)
        self.assembly = Assembly(snapshot, tunable_parameters(plain))
        self.system, self.blocks = self.assembly.system, self.assembly.blocks
        try:
            self.start = SymbolicStart(self.assembly)
        except DiagramError as error:
            raise DiagramError(f"Cannot export {error}") from error

        self.parameters = dict(self.assembly.tunable)
        self.inputs = {k: self.parameters.pop(f"{v}.value") for k, v in self.feeders.items()}
        recorded = [name for name in self.system.outputs if name not in self.feeders.values()]
        net = snapshot.net
        self.outputs = {
            name: self.system.signal(net.aliases[name] if diagram.outputs else name)
            for name in diagram.outputs or recorded
        }
        if not self.outputs:
            raise DiagramError("The diagram has no output to export. Add a block that has one.")

    def value(self, name: str) -> Floats:
        """Return the value of a parameter."""
        return np.asarray(self.assembly.snapshot.net.value(name), dtype=float)

    def first_input(self, name: str) -> Floats:
        """Return the first value of an input."""
        return self.value(f"{self.feeders[name]}.value")

    def has_end(self) -> bool:
        """Tell whether the diagram's own run names a time at which it ends."""
        end = self.diagram.simulation.get("t_end")
        return end is not None and not (isinstance(end, float) and end == np.inf)

    def span(self) -> tuple[float, float]:
        """Return the start and the end of the diagram's own run, which lasts 1 s by default."""
        start = _time(self.diagram, "t_start", 0.0)
        stop = _time(self.diagram, "t_end", start) if self.has_end() else start + 1.0
        check('simulation["t_end"]', stop, stop >= start, f"at or after t_start, {start:g}")
        return start, stop

    def seed(self) -> int:
        """Return the seed of the diagram's own run."""
        return check_seed(self.diagram.simulation.get("seed", 0))

    def shortest_cycle(self) -> float:
        """Return the period of the fastest dither, or infinity if there is none."""
        known = self.system.bind(self.assembly.begin(0.0, 0))
        fastest = float(np.max(evaluate(angular_frequencies(self.system), known), initial=0.0))
        return 2 * np.pi / fastest if fastest else np.inf

    def refuse_unhandled(self, handled: Collection[Feature], target: str) -> None:
        """Raise an error that names the first feature which an export to `target` lacks."""
        cure = "Put an input and an output of the diagram in its place, or export a Controller."
        refuse_unhandled(self.system.features, handled, f"An export to {target}", cure)


def foreign_code(roots: list[Node]) -> list[tuple[Feature, str]]:
    """List the Python functions and compiled models that `roots` call, each with its block."""
    found = ((getattr(c, "feature", None), getattr(c, "owner", "")) for c in callees(roots))
    return [(feature, owner) for feature, owner in dict.fromkeys(found) if feature in _FOREIGN]


def refuse_foreign_code(roots: list[Node]) -> None:
    """Raise an error that names the blocks that call such code, if there are any."""
    if found := foreign_code(roots):
        feature = found[0][0]
        owners = ", ".join(owner for other, owner in found if other is feature)
        raise DiagramError(
            f"Cannot export {owners}: {_FOREIGN[feature]} put an input and an output of the "
            "diagram in its place. If it is the plant, export sb.Controller(diagram, dt), which "
            "has none."
        )


def jumps(system: System) -> dict[Node, list[Node]]:
    """Return the expressions that can set each state or delayed signal while time stands still."""
    s = system
    sides = flat(s.x, s.held), flat(s.resets, s.updates), flat(s.round.x, s.round.held)
    found = {state: values for state, *values in zip(*sides, strict=True)}
    for delay in s.delays:
        found |= {y: flat(delay.initial, delay.duration) for y in flat(delay.output)}
    return found


def summary(block: Block | Diagram) -> str:
    """Return the first line of a block's description."""
    if isinstance(block, Diagram):
        return str(block.name)
    return inspect.cleandoc(type(block).__doc__ or type(block).__name__).partition("\n")[0]


def tunable_parameters(plain: Assembly) -> list[str]:
    """Return the parameters that matter, and that can be symbols without changing the structure."""
    snapshot = plain.snapshot
    net = snapshot.net
    fields = {
        (path, f) for path, model in plain.blocks.items() for f in _tunable_fields(plain, model)
    }
    shared = [name for name, users in net.users.items() if users and fields.issuperset(users)]
    fields -= {field for users in net.users.values() for field in users}
    own = ((path, field) for path, block in net.blocks.items() for field in block.parameters)
    return [*shared, *(f"{path}.{field}" for path, field in own if (path, field) in fields)]


def expressions(model: BlockModel) -> list[Node]:
    """Return all that a block computes as it runs."""
    parts = model.outputs, model.rates, model.limits, model.updates, model.resets, model.flows
    return flat(
        *(value for part in parts for value in part.values()),
        *(requirement.holds for requirement in model.requirements),
        *(value for d in model.delays for value in (d.source, d.duration, d.initial)),
        *(value for event in model.events for value in (event.condition, event.values)),
        [] if model.instant is None else model.instant,
    )


def _tunable_fields(plain: Assembly, fixed: BlockModel) -> list[str]:
    probe = plain.snapshot.probes[fixed.path]
    shared = {f for users in plain.snapshot.net.users.values() for p, f in users if p == fixed.path}
    symbols = {
        field: unknowns(field, np.shape(value))
        for field, value in fixed.block.parameters.items()
        if _is_tunable(value) or isinstance(fixed.block, _Feeder)
    }

    def used(fields: list[str]) -> list[str] | None:
        with contextlib.suppress(DiagramError):
            model = trace_block(probe, plain.shared, {field: symbols[field] for field in fields})
            roots = [*expressions(model), *flat(*initialize(model, plain.shared)[0].values())]
            if feedthrough(model) == feedthrough(fixed):
                return [f for f in fields if f in shared or depends_on(roots, symbols[f])]
        return None

    if symbols and (together := used(list(symbols))) is not None:
        return together
    fields: list[str] = []
    for field in symbols:
        fields = used([*fields, field]) or fields
    return fields


def _is_tunable(value: object) -> bool:
    if not (isinstance(value, float) or (isinstance(value, np.ndarray) and value.dtype == float)):
        return False
    return np.size(value) <= _LARGEST_PARAMETER and bool(np.isfinite(value).all())


class _Feeder(Constant):
    """An input of the diagram."""


def _closed(diagram: Diagram, values: Mapping[str, Any]) -> tuple[Diagram, dict[str, str]]:
    """Return the diagram with a block in place of each input, and the names of these blocks."""
    for name in values:
        if name not in diagram.inputs:
            raise ParameterError(unknown_name("input", name, diagram.inputs, "the diagram"))
    closed, feeders = Diagram(diagram.name), {}
    for name, value in diagram.parameters.items():
        closed.parameter(name, value)
    for name, block in diagram.blocks.items():
        closed.add(name, block)
    for name in diagram.inputs:
        feeders[name] = unused(f"input {name}", closed.blocks)
        closed.add(feeders[name], _Feeder(as_numbers(f"inputs[{name!r}]", values.get(name, 0.0))))
    for source, target in diagram.connections:
        closed.connect(feeders.get(source, source), target)
    for name, source in diagram.outputs.items():
        closed.output(name, feeders.get(source, source))
    return closed, feeders


def _time(diagram: Diagram, key: str, default: float) -> float:
    name = f'simulation["{key}"]'
    value = as_numbers(name, diagram.simulation.get(key, default))
    check(name, value, np.ndim(value) == 0 and np.isfinite(value), "one finite number")
    return float(value)


def _snapshot(closed: Diagram, guessed: list[str]) -> Snapshot:
    net = flatten(closed)
    try:
        return Snapshot(net)
    except Error as error:
        if not guessed:
            raise
        raise DiagramError(
            f"{error} The input {guessed[0]} was taken to be a scalar that starts at 0. If it is "
            f"not, give its first value: export(..., inputs={{{guessed[0]!r}: [1.0, 2.0]}})."
        ) from error

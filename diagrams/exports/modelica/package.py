"""A diagram as a Modelica package: a class for each block, and connections that mirror it."""

from collections.abc import Mapping
from typing import NamedTuple, cast

import numpy as np

from seekblocks.blocks.parameters import Parameter
from seekblocks.diagrams.exports.exportable import Exportable, summary
from seekblocks.diagrams.exports.modelica.blocks import BlockClass
from seekblocks.diagrams.exports.modelica.body import ClassBody
from seekblocks.diagrams.exports.modelica.graphics import CONNECTORS, DiagramLayer, IconLayer
from seekblocks.diagrams.exports.modelica.library import Library
from seekblocks.diagrams.exports.modelica.nominal import small_sizes
from seekblocks.diagrams.exports.modelica.supervision import longest_step, supervise
from seekblocks.diagrams.exports.modelica.text import (
    RESERVED,
    array,
    entries,
    indented,
    real,
    size,
    string,
)
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.model.updates import update_order
from seekblocks.solver.codegen.identifiers import Namespace
from seekblocks.solver.errors import DiagramError
from seekblocks.solver.features import Feature
from seekblocks.solver.graph.nodes import Node
from seekblocks.solver.graph.tracer import Expr, flat
from seekblocks.solver.system import MOST_ROUNDS

# OpenModelica gives up after 20 iterations of one event, unless the model asks for more.
_SPARE_ITERATIONS = 20


class _Class(NamedTuple):
    """What a diagram needs to know of a block's class. Names map to identifiers.

    `inside` has the outputs of a subsystem's blocks, at any depth. `visible` has the code for what
    can be read of the blocks, and `flags` their variables for `supervise`.
    """

    name: str
    inputs: Mapping[str, str]
    outputs: Mapping[str, str]
    parameters: Mapping[str, str]
    inside: Mapping[str, str]
    visible: dict[Node, str]
    flags: list[tuple[str, str]]


class Package:
    """Writes the classes of a diagram and of its blocks."""

    def __init__(self, source: Exportable) -> None:
        first = source.assembly.begin(0.0, 0).parameters
        self._library = Library(dict(zip(flat(source.system.parameters), first, strict=True)))
        self._source, self._turns, self._small = source, _turns(source), small_sizes(source)
        self._scope = Namespace(RESERVED)
        self._classes: list[str] = []

    def text(self, name: str) -> str:
        """Return the whole package, under `name`."""
        diagram = self._source.diagram
        _, model = self._composite(diagram, "", "Model", None)
        parts = [
            model,
            *CONNECTORS,
            _class("package", "Blocks", "The class of each block", self._classes),
        ]
        if definitions := list(self._library.definitions.values()):
            parts.append(_class("package", "Functions", "What Modelica lacks", definitions))
        title = f"{diagram.name or 'A diagram'}, exported by seekblocks"
        return "within;\n" + _class("package", name, title, ["\n\n".join(parts)]) + "\n"

    def _leaf(self, path: str, icon: IconLayer) -> _Class:
        model = self._source.blocks[path]
        name = self._scope.add(type(model.block).__name__)
        block = BlockClass(self._source, path, self._turns[path], self._small, self._library)
        system, visible = self._source.system, dict(block.visible)
        for port, word in block.inputs.items():
            block.body.public.append(
                _connector("input", word, model.inputs[port], icon.port("input", port))
            )
        for port, word in block.outputs.items():
            signal = system.signal(f"{path}.{port}")
            found = zip(flat(signal), entries(word, signal), strict=True)
            visible |= {node: code for node, code in found if node.args and not node.is_test}
            # A tool's search for the solution of a loop starts from the one that we have found.
            first = self._source.assembly.snapshot.probes[path].outputs[port]
            start = f"(start = {array(first)})" * (Feature.ALGEBRAIC_LOOP in system.features)
            block.body.public.append(
                _connector("output", word, signal, icon.port("output", port), start)
            )
        self._classes.append(
            _filled("block", name, summary(model.block), block.body, icon.annotation())
        )
        flags = list(block.flags.items())
        return _Class(name, block.inputs, block.outputs, block.parameters, {}, visible, flags)

    def _subsystem(self, diagram: Diagram, path: str, icon: IconLayer) -> _Class:
        found, text = self._composite(diagram, f"{path}.", self._scope.add(path), icon)
        self._classes.append(text)
        return found

    def _composite(
        self, diagram: Diagram, prefix: str, name: str, icon: IconLayer | None
    ) -> tuple[_Class, str]:
        """Return the class of the whole diagram, or of a subsystem, which has an `icon`."""
        scope, layer = Namespace(RESERVED), DiagramLayer(diagram)
        tunable = [key for key in diagram.parameters if prefix + key in self._source.parameters]
        inputs, outputs, parameters = map(scope.add_all, (diagram.inputs, diagram.outputs, tunable))
        own, body = (
            _Class(name, inputs, outputs, parameters, {}, {}, []),
            ClassBody("the diagram", scope, self._library),
        )
        declarations, equations = body.public, body.equations
        declarations += [
            f"parameter Real {word}{size(value)} = {array(value)};"
            for word, value in ((own.parameters[key], diagram.parameters[key]) for key in tunable)
        ]
        for direction, names in (("input", own.inputs), ("output", own.outputs)):
            for port, word in names.items():
                places = [layer.port(direction, port)]
                places += [icon.port(direction, port, "iconTransformation")] if icon else []
                signal = self._signal(diagram, prefix, direction, port)
                is_open = direction == "input" and not icon
                start = f"(start = {array(self._source.first_input(port))})" if is_open else ""
                declarations.append(_connector(direction, word, signal, ", ".join(places), start))

        sources, targets, inside = dict(own.inputs), dict(own.outputs), dict[str, str]()
        for key, word in scope.add_all(diagram.blocks).items():
            inner, text = self._component(diagram, prefix, key, word, own, layer.icon(key))
            declarations.append(text)
            sources |= _within(key, word, inner.outputs)
            targets |= _within(key, word, inner.inputs)
            inside |= _within(key, word, inner.inside)
            own.visible.update({node: f"{word}.{code}" for node, code in inner.visible.items()})
            own.flags.extend((kind, f"{word}.{code}") for kind, code in inner.flags)
        own = own._replace(inside=sources | inside)
        for a, b in [*diagram.connections, *((a, b) for b, a in diagram.outputs.items())]:
            if b not in targets:
                raise DiagramError(
                    f"Cannot export the wire to {prefix}{b} to Modelica, as it ends inside a "
                    "subsystem. Give the subsystem a port for it, with `input`."
                )
            if a in sources:
                equations.append(f"connect({sources[a]}, {targets[b]}){layer.line(a, b)};")
            else:
                # `connect` cannot reach into a subsystem.
                equations.append(f"{targets[b]} = {inside[a]};")
        annotation = f"{layer.annotation()},\n{icon.annotation() if icon else self._experiment()}"
        if not icon:
            body.names |= own.visible
            body.name(self._source.system.t, "time")
            for port, word in inputs.items():
                body.name(self._source.inputs[port], word)
            supervise(body, self._source, own.flags)
        return own, _filled("block" if icon else "model", name, summary(diagram), body, annotation)

    def _component(
        self, diagram: Diagram, prefix: str, key: str, word: str, own: _Class, icon: IconLayer
    ) -> tuple[_Class, str]:
        block, modifiers = diagram.blocks[key], []
        if isinstance(block, Diagram):
            inner = self._subsystem(block, prefix + key, icon)
        else:
            inner = self._leaf(prefix + key, icon)
            for field, name in inner.parameters.items():
                value = block.parameters[field]
                code = own.parameters[value.name] if isinstance(value, Parameter) else array(value)
                modifiers.append(f"{name} = {code}")
        modification = f"({', '.join(modifiers)})" if modifiers else ""
        label = diagram.labels.get(key) or (key if key != word else "")
        return inner, (
            f"Blocks.{inner.name} {word}{modification}{f' {string(label)}' if label else ''}\n"
            f"  annotation({icon.placement()});"
        )

    def _signal(self, diagram: Diagram, prefix: str, direction: str, port: str) -> Expr:
        """Return what passes through one of a diagram's own ports."""
        source = self._source
        if direction == "input":
            return self._fed(prefix, port)
        driver = diagram.outputs[port]
        if "." not in driver:
            return self._fed(prefix, driver)
        return source.system.signal(source.assembly.snapshot.net.aliases[prefix + port])

    def _fed(self, prefix: str, port: str) -> Expr:
        """Return what feeds an input of the diagram at `prefix`. An output may share its name."""
        if not prefix:
            return self._source.inputs[port]
        *outer, name = prefix[:-1].split(".")
        parent = self._source.diagram
        for part in outer:
            parent = cast(Diagram, parent.blocks[part])
        above = "".join(f"{part}." for part in outer)
        driver = next((a for a, b in parent.connections if b == f"{name}.{port}"), None)
        if driver is None or "." in driver:
            return self._source.system.signal(above + driver if driver else prefix + port)
        return self._fed(above, driver)

    def _experiment(self) -> str:
        """Return the default run: as long as the diagram's own, and fine enough for the dither."""
        (start, stop), cycle = self._source.span(), self._source.shortest_cycle()
        # Tools may interpolate a delayed signal between the recorded points.
        points = 256 if self._source.system.delays else 16
        intervals = np.clip(np.ceil(points * (stop - start) / cycle), 1000, 1e6)
        last = max((turn for own in self._turns.values() for turn in own.values()), default=0)
        last += 2 * MOST_ROUNDS * bool(self._source.system.events)
        flags, step = [f'mei = "{last + _SPARE_ITERATIONS}"'], longest_step(self._source)
        flags += [f'maxStepSize = "{real(step)}"'] if step < np.inf else []
        return (
            f"experiment(StartTime = {real(start)}, StopTime = {real(stop)}, "
            f"Interval = {real((stop - start) / intervals)}, Tolerance = 1e-8),\n"
            f"__OpenModelica_simulationFlags({', '.join(flags)})"
        )


def _turns(source: Exportable) -> dict[str, dict[str, int]]:
    """Number each block's sampled states, so that each follows those that feed it, outside a loop.

    A state has a turn of its own, as a unit delay gives its output before it takes its input.
    Continuous states are reset last.
    """
    sources = source.assembly.snapshot.net.sources
    order = update_order(
        source.blocks.values(), lambda m, port: source.system.signal(sources[f"{m.path}.{port}"])
    )
    turns: dict[str, dict[str, int]] = {path: {} for path in source.blocks}
    for turn, states in enumerate(order, start=1):
        for m, name in states:
            turns[m.path] |= {name: turn} if name in m.updates else {}
    for path, m in source.blocks.items():
        turns[path] |= dict.fromkeys(m.resets, len(order) + 1)
    return turns


def _connector(direction: str, name: str, signal: Expr, places: str, start: str = "") -> str:
    declaration = f"Real{direction.title()} {name}{size(signal)}{start}"
    return f"{declaration}\n  annotation(Placement({places}));"


def _within(key: str, word: str, ports: Mapping[str, str]) -> dict[str, str]:
    return {f"{key}.{port}": f"{word}.{name}" for port, name in ports.items()}


def _filled(kind: str, name: str, description: str, body: ClassBody, annotation: str) -> str:
    sections = {
        "protected": body.protected,
        "initial equation": body.initial,
        "equation": body.equations,
    }
    return _class(kind, name, description, body.public, sections, annotation)


def _class(
    kind: str,
    name: str,
    description: str,
    declarations: list[str],
    sections: Mapping[str, list[str]] | None = None,
    annotation: str = "",
) -> str:
    lines = [f"{kind} {name} {string(description)}".removesuffix(' ""')]
    lines += indented(["\n\n".join(declarations)] if kind == "package" else declarations)
    for heading, section in (sections or {}).items():
        lines += [heading, *indented(section)] if section else []
    lines += indented(["annotation(", *indented([f"{annotation});"])] if annotation else [])
    return "\n".join([*lines, f"end {name};"])

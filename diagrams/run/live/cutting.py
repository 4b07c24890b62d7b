"""A diagram with its plant cut out. The plant's own code is never run."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from seekblocks.blocks.arithmetic import Gain
from seekblocks.blocks.block import Block
from seekblocks.blocks.parameters import as_numbers, check_finite
from seekblocks.blocks.sources import Constant
from seekblocks.diagrams.model.assembler import Snapshot
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.model.netlist import Netlist, flatten
from seekblocks.diagrams.schemes.statics import is_data
from seekblocks.solver.errors import DiagramError, Error, ParameterError, unknown_name

# Shapes are found by passing numbers along the wires. This one is in most functions' domains.
_STAND_IN = 0.625
_LONGEST_GUESS = 16


@dataclasses.dataclass(frozen=True)
class Cut:
    """A diagram in which each plant is a stub: a subsystem with its ports and constant outputs.

    Attributes
    ----------
    plants
        The stubs' paths.
    primed
        Whether their constants are a measurement that the user gave.
    """

    diagram: Diagram
    plants: tuple[str, ...]
    primed: bool

    @functools.cached_property
    def net(self) -> Netlist:
        """The flattened diagram."""
        return flatten(self.diagram)

    @functools.cached_property
    def applied(self) -> dict[str, str]:
        """The block output that feeds each of the plants' inputs from outside them."""
        fed = {name: self.net.sources.get(f"{path}.u", "") for name, path in self._ports("input")}
        return {name: source for name, source in fed.items() if not self.holds(source)}

    @functools.cached_property
    def measured(self) -> dict[str, str]:
        """The constant that stands for each of the plants' outputs that the rest reads, if any."""
        outputs = dict(self._ports("output"))
        read = {source for target, source in self.net.sources.items() if not self.holds(target)}
        return {name: path for name, path in outputs.items() if f"{path}.y" in read} or outputs

    @property
    def typical(self) -> dict[str, Any]:
        """What stands for each measurement until the first one."""
        return {k: self.net.blocks[path].parameters["value"] for k, path in self.measured.items()}

    @property
    def spare(self) -> list[str]:
        """The plants' outputs that nothing outside them reads."""
        return [name for name, _ in self._ports("output") if name not in self.measured]

    def holds(self, name: str) -> bool:
        """Tell whether `name` is that of a plant, or of something in one."""
        return any(f"{name}.".startswith(f"{plant}.") for plant in self.plants)

    def reading(self, values: Mapping[str, Any]) -> "Cut":
        """Return a copy whose stubs give these measurements."""
        changes = {f"{self.measured[name]}.value": value for name, value in values.items()}
        return dataclasses.replace(self, diagram=self.diagram.with_parameters(changes))

    def by_port(self, y: Any) -> dict[str, Any]:
        """Name the parts of a measurement, which is one value, a mapping or a sequence."""
        names = list(self.measured)
        if isinstance(y, Mapping):
            for name in y:
                if name not in names and name not in self.spare:
                    raise ParameterError(unknown_name("output", name, names, "the plant"))
            if all(name in y for name in names):
                return {name: y[name] for name in names}
        elif len(names) == 1 or y is None:
            return dict.fromkeys(names, y)
        else:
            with contextlib.suppress(TypeError, ValueError):
                return dict(zip(names, y, strict=True))
        raise ParameterError(
            f"The controller reads {', '.join(names) or 'nothing'}, but got {y!r:.80}. "
            "Give a value for each, by name or in that order."
        )

    def _ports(self, direction: str) -> Iterator[tuple[str, str]]:
        """Yield the name by which users know each port, and the path of its block in the stub."""
        for plant in self.plants:
            stub = _find(self.diagram, plant)
            for i, port in enumerate(stub.inputs if direction == "input" else stub.outputs):
                name = port if len(self.plants) == 1 else f"{plant}.{port}"
                yield name, f"{plant}.{direction}{i}"


def cut_out(d: Diagram, plant: str | Sequence[str], y0: Any = None) -> Cut:
    """Cut the blocks named `plant` out of `d`, and settle the shapes of their outputs."""
    whole, plants = flatten(d), _names(plant)
    stubbed = d
    for path in plants:
        stubbed = stubbed.replace(path, _stub(_find(d, path)))
    cut = Cut(stubbed, plants, primed=y0 is not None)
    _check_boundary(d, "", cut)
    if y0 is not None:
        values = {name: as_numbers("y0", value) for name, value in cut.by_port(y0).items()}
        for value in values.values():
            check_finite(y0=value)
        return cut.reading(values)
    failures = []
    for shapes in _likely_shapes(cut, whole):
        guess = cut.reading({name: np.full(shape, _STAND_IN) for name, shape in shapes.items()})
        try:
            Snapshot(guess.net)
        except Error as failure:
            failures.append(failure)
        else:
            return guess
    raise DiagramError(
        f"{failures[0]} The plant is cut out, so {_STAND_IN} stood for its output. If that is the "
        "cause, give a measurement as y0."
    ) from failures[0]


def _names(plant: Any) -> tuple[str, ...]:
    names = tuple(plant) if isinstance(plant, list | tuple) else (plant,)
    if not names or not all(isinstance(name, str) for name in names):
        raise ParameterError(f"plant must be a block's name, or a list of them, not {plant!r:.80}.")
    inner = tuple(f"{name}." for name in names)
    return tuple(name for name in dict.fromkeys(names) if not name.startswith(inner))


def _find(d: Diagram, path: str) -> Block | Diagram:
    found: Block | Diagram = d
    for part in path.split("."):
        blocks = found.blocks if isinstance(found, Diagram) else {}
        if part not in blocks:
            missing = unknown_name("block", path, flatten(d).blocks)
            raise DiagramError(f"{missing} Name the block to cut out with `plant`.")
        found = blocks[part]
    return found


def _stub(plant: Block | Diagram) -> Diagram:
    stub = Diagram("plant")
    for i, port in enumerate(plant.inputs):
        stub.add(f"input{i}", Gain(1.0))
        stub.input(port, f"input{i}.u")
    for i, port in enumerate(plant.outputs):
        stub.add(f"output{i}", Constant(_STAND_IN))
        stub.output(port, f"output{i}.y")
    return stub


def _check_boundary(d: Diagram, prefix: str, cut: Cut) -> None:
    """Refuse wires that reach into a plant past its ports, as the stub has nothing there."""
    for end in (prefix + end for wire in d.connections for end in wire):
        owner = end.rpartition(".")[0]
        if cut.holds(owner) and owner not in cut.plants:
            raise DiagramError(f"A wire reaches into the plant, at {end}. Give the plant a port.")
    for name, block in d.blocks.items():
        if isinstance(block, Diagram) and not cut.holds(prefix + name):
            _check_boundary(block, f"{prefix}{name}.", cut)


def _likely_shapes(cut: Cut, whole: Netlist) -> Iterator[dict[str, tuple[int, ...]]]:
    """Yield shapes to try: the plant's own if it is safe to run, scalars, then longer vectors."""
    if all(is_data(block) for path, block in whole.blocks.items() if cut.holds(path)):
        with contextlib.suppress(Error):
            probes, shapes = Snapshot(whole).probes, {}
            for name in cut.measured:
                port = name if len(cut.plants) > 1 else f"{cut.plants[0]}.{name}"
                path, _, output = whole.aliases.get(port, port).rpartition(".")
                shapes[name] = np.shape(probes[path].outputs[output])
            yield shapes
    yield dict.fromkeys(cut.measured, ())
    for length in range(1, _LONGEST_GUESS + 1):
        yield dict.fromkeys(cut.measured, (length,))

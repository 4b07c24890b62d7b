"""The parts of any seeker that an experiment needs: its x, its plant, and what can be adjusted."""

import dataclasses
import functools

import numpy as np

from seekblocks import blocks as b
from seekblocks.blocks.parameters import Value
from seekblocks.diagrams.analysis.seeker_design import Design
from seekblocks.diagrams.analysis.steady import slow_states
from seekblocks.diagrams.design.bench import Bench
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.solver.errors import Error
from seekblocks.solver.graph.calls import black_boxes
from seekblocks.solver.graph.evaluation import evaluate
from seekblocks.solver.graph.nodes import in_order
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import flat

Fix = dict[str, Value]
"""Values for `Diagram.with_parameters`."""

# Blocks that may lie between a cost and its demodulator. None of them moves the optimum.
_CONDITIONERS = (
    *(b.Gain, b.CostGain, b.LowPass, b.TransferFunction, b.DiscreteTransferFunction),
    *(b.SampleHold, b.Delay),
)


@dataclasses.dataclass
class SeekerParts:
    """Reads a diagram through its `Design`, whatever its blocks are called."""

    d: Diagram
    design: Design

    @functools.cached_property
    def integrators(self) -> tuple[str, ...]:
        """The blocks that hold x."""
        paths = self.design.paths
        slow = slow_states(paths, smoothers=False) & paths.loop
        # An integrator that the dither passes is part of the plant, except in a Lie bracket.
        slow = slow - {carrier.symbol for carrier in paths.carriers} or slow
        return self.design.owners(x for x in paths.memories if x in slow)

    @property
    def signals(self) -> list[str]:
        """The signals that make up x."""
        blocks = self.design.net.blocks
        return [f"{path}.{next(iter(blocks[path].outputs))}" for path in self.integrators]

    @functools.cached_property
    def amplitude(self) -> float:
        """The size of the dither's swing at the start, with all its entries together."""
        design, sizes = self.design, {}
        turn = dict.fromkeys(design.paths.model.phases, np.linspace(0, 2 * np.pi, 65))
        for measurement in design.measurements:
            for probe in (p for p in measurement.probes if not black_boxes([p.reference])):
                size = np.ptp(evaluate(probe.reference, design.values | turn)) / 2
                # A bracket's wave is a rate.
                rate = design.omega[design.channels(probe.reference)].min(initial=np.inf)
                sizes[probe.node] = size / rate if measurement.bracket else size
        return float(np.linalg.norm(list(sizes.values())))

    @functools.cached_property
    def omega(self) -> Floats:
        """The dither's frequencies."""
        return self.design.frequencies(self.design.measurements)

    @property
    def bounds(self) -> Floats:
        """The lower and the upper limit of each entry of the first integrator."""
        values = self.design.net.blocks[self.integrators[0]].parameters
        zeros = np.zeros(self.design.system.signal(self.signals[0]).size)
        sides = ((values.get("lower"), -np.inf), (values.get("upper"), np.inf))
        return np.array([zeros + np.ravel(far if side is None else side) for side, far in sides])

    @functools.cached_property
    def cost(self) -> tuple[str, float]:
        """The port of the first cost before it is filtered, and the sign that it is given then."""
        net, system = self.design.net, self.design.system
        ports = (f"{path}.{port}" for path, block in net.blocks.items() for port in block.outputs)
        known = {flat(s)[0]: port for port in ports if (s := system.signal(port)).size == 1}
        behind = reversed(in_order([self.design.measurements[0].signal]))
        port, sign = next((known[node] for node in behind if node in known), ""), 1.0
        while isinstance(block := net.blocks.get(path := port.rpartition(".")[0]), _CONDITIONERS):
            if system.signal(source := net.sources[f"{path}.u"]).size != 1:
                break
            if isinstance(block, b.Gain):
                sign *= float(np.sign(np.sum(block.k)))
            port = source
        return port, sign

    @property
    def descends(self) -> bool:
        """Whether a law of the library moves x. All of those go downhill."""
        net = self.design.net
        feeder = net.blocks.get(net.sources.get(f"{self.integrators[0]}.u", "").rpartition(".")[0])
        return type(feeder).__module__ == b.GradientLaw.__module__

    @functools.cached_property
    def bench(self) -> Bench | None:
        """The plant with the loop opened at x and no dither, if there is one x and one cost."""
        design = self.design
        if len(self.integrators) != 1 or len(design.measurements) != 1 or not self.cost[0]:
            return None
        try:
            held = self.d.copy()
            held.output("the measured cost", self.cost[0])
            for path in self._probing:
                zeros = np.zeros(design.system.signal(f"{path}.y").shape)
                held = held.replace(path, b.Constant(zeros))
            first = evaluate(design.system.signal(self.signals[0]), design.values)
            held = held.replace(self.integrators[0], b.Constant(first))
            return Bench(held, self.integrators[0], self.cost[0])
        except Error:
            return None

    def gain(self, factor: float) -> Fix:
        """Multiply the gain `k` of what feeds each integrator, or else its own."""
        net, fix = self.design.net, {}
        for path in self.integrators:
            inputs = (net.sources[f"{path}.{port}"] for port in net.blocks[path].inputs)
            options = [*((port.rpartition(".")[0], "k") for port in inputs), (path, "gain")]
            options.append((path, "k"))
            found = next(((p, f) for p, f in options if f in net.blocks[p].parameters), None)
            if found is None:
                return {}
            fix[self.design.parameter(*found)] = net.blocks[found[0]].parameters[found[1]] * factor
        return fix

    def filters(self, factor: float) -> Fix:
        """Make the estimators and the wash-outs `factor` times as fast."""
        design, fix = self.design, {}
        blocks = design.net.blocks
        washouts = (path for path, block in blocks.items() if isinstance(block, b.HighPass))
        for path in (*design.owners(design.decays), *washouts):
            for field, power in (("cutoff", 1), ("eps2", -1)):
                if field in (values := blocks[path].parameters):
                    fix[design.parameter(path, field)] = values[field] * factor**power
        return fix

    def phase(self, turn: float, *, from_dither: bool = False) -> Fix:
        """Delay the demodulators' own oscillator by `turn`, from its phase or from the dither's."""
        blocks = self.design.net.blocks
        waves = [p for p in self.design.sources if isinstance(blocks[p], b.Oscillator)]
        references = [path for path in waves if path not in self._probing]
        if len(references) != 1 or len(waves) != 2:
            return {}
        own = blocks[self._probing[0] if from_dither else references[0]].parameters["phase"]
        shape = np.shape(blocks[references[0]].parameters["phase"])
        phase = np.round(np.angle(np.exp(1j * (own - turn))), 3) + np.zeros(shape)
        return {self.design.parameter(references[0], "phase"): phase[()]}

    @functools.cached_property
    def _probing(self) -> list[str]:
        """The blocks whose waves are added to x."""
        design = self.design
        probes = (p for m in design.measurements if not m.bracket for p in m.probes)
        used = set(in_order([probe.reference for probe in probes]))
        return [path for path, waves in design.sources.items() if used.intersection(waves)]

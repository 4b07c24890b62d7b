"""A seeker as the rules of `check` see it: its blocks, dithers and demodulated signals."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from seekblocks.blocks.dithers import PhaseModulator
from seekblocks.blocks.parameters import Value
from seekblocks.diagrams.analysis.brackets import brackets
from seekblocks.diagrams.analysis.memories import first_values
from seekblocks.diagrams.analysis.paths import Junction, Paths
from seekblocks.diagrams.model.netlist import Netlist
from seekblocks.solver.graph.derivatives import sparse_jacobian
from seekblocks.solver.graph.evaluation import evaluate
from seekblocks.solver.graph.nodes import Node, in_order, substitute
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import flat, traced

# The parameters that set a source's frequency, and the power of it that each goes with.
_FREQUENCY_FIELDS = {"eps1": -1, "theta": 1, "omega": 1}

_POINTS = 256


@dataclasses.dataclass
class Measurement:
    """A signal that is demodulated, with the dithers that it carries, in the order of x.

    In a Lie `bracket`, the probes are the entries of x themselves.
    """

    signal: Node
    demodulators: list[Junction]
    probes: list[Junction]
    hessian: bool = False
    bracket: bool = False


class Design:
    """A diagram's blocks beside its equations, to name what is found and what would cure it."""

    def __init__(self, net: Netlist, paths: Paths) -> None:
        self.net, self.paths = net, paths
        self.system, self.omega = paths.model.system, paths.model.omega
        self._channels: dict[Node, list[int]] = {}
        self._waveforms: dict[Node, Floats | None] = {}

    @functools.cached_property
    def values(self) -> dict[Node, Value]:
        """Every symbol's value at the start."""
        known = first_values(self.system, self.paths.start)
        known.update(zip(self.paths.model.phases, self.omega * self.paths.start.t, strict=True))
        return known

    @functools.cached_property
    def measurements(self) -> list[Measurement]:
        """What the loop demodulates."""
        paths, groups = self.paths, dict[Node, list[Junction]]()
        for junction in paths.demodulators:
            if junction.node in paths.loop and junction not in paths.modulators:
                groups.setdefault(junction.signal, []).append(junction)
        used = {i for junction in paths.demodulators for i in self.channels(junction.reference)}
        probes = [p for p in paths.probes if used.intersection(self.channels(p.reference))]
        # What is added after a demodulator is no probe of the plant.
        mixers = {mixer.node for mixer in paths.mixers}
        probes = [probe for probe in probes if mixers.isdisjoint(paths.uses(probe.signal))]
        places = {x: i for i, x in enumerate(paths.memories)}
        probes.sort(key=lambda p: min(places.get(x, len(places)) for x in paths.uses(p.signal)))
        found = []
        for signal, demodulators in groups.items():
            upstream = paths.upstream(signal)
            if carried := [probe for probe in probes if probe.node in upstream]:
                hessian = any(self._is_second_order(junction, carried) for junction in demodulators)
                found.append(Measurement(signal, demodulators, carried, hessian))
        return found + self._bracket_measurements({m.signal for m in found})

    @functools.cached_property
    def decays(self) -> dict[Node, float]:
        """The rate at which each estimator in the loop forgets, if that is a constant."""
        estimators = [m for m in self.paths.estimators if m.symbol in self.paths.loop]
        variables = [*(m.symbol for m in estimators), *self.paths.products]
        rows = sparse_jacobian([m.source for m in estimators], variables)
        own = {m.symbol: rows[i].get(i) for i, m in enumerate(estimators)}
        return {x: -s.data for x, s in own.items() if s and s.is_constant and s.data < 0}

    def frequencies(self, measurements: Iterable[Measurement]) -> Floats:
        """Return the frequencies of the dithers that some measurements carry, slowest first."""
        waves = (probe.reference for measurement in measurements for probe in measurement.probes)
        return self.omega[sorted({i for wave in waves for i in self.channels(wave)})]

    def probe_of(self, demodulator: Junction, probes: list[Junction]) -> list[Junction]:
        """Return the probes whose slopes a demodulator estimates: none, for a Hessian's."""
        channels = self.channels(demodulator.reference)
        if len(channels) != 1:
            return []
        wave = self.waveform(demodulator.reference)
        if wave is not None and abs(phasor(wave)) <= 1e-3 * np.ptp(wave):
            return []
        return [probe for probe in probes if self.channels(probe.reference) == channels]

    def channels(self, node: Node) -> list[int]:
        """Return the indices of the phases that a wave uses, directly or through delays."""
        if node not in self._channels:
            self._channels[node] = self.paths.channels(self._undelayed(node))
        return self._channels[node]

    def waveform(self, reference: Node) -> Floats | None:
        """Return a wave over its period, or None unless it is a function of one phase alone."""
        if reference not in self._waveforms:
            self._waveforms[reference] = self._sampled(self._undelayed(reference))
        return self._waveforms[reference]

    def unsigned(self, reference: Node) -> Node:
        """Return a wave without its constant factors, any of which may be a minus sign."""
        node = self._undelayed(reference)
        while node.op in ("neg", "mul", "div"):
            varying = [arg for arg in node.args if not arg.is_constant]
            if len(varying) > 1:
                break
            (node,) = varying
        return node

    def owners(self, nodes: Iterable[Node]) -> tuple[str, ...]:
        """Return the blocks that first have these expressions as an output or a state."""
        names = dict.fromkeys(self._first_names.get(node) for node in nodes)
        return tuple(dict.fromkeys(self._block_of(name) for name in names if name))

    @functools.cached_property
    def sources(self) -> dict[str, list[Node]]:
        """The outputs of each block that makes a dither."""
        found = {}
        for path, block in self.net.blocks.items():
            if not block.inputs or isinstance(block, PhaseModulator):
                outputs = flat(*(self.system.signal(f"{path}.{port}") for port in block.outputs))
                if any(map(self.paths.channels, outputs)):
                    found[path] = outputs
        return found

    def parameter(self, path: str, field: str) -> str:
        """Return the name by which to set a block's parameter: its shared one, if it has one."""
        shared = (name for name, users in self.net.users.items() if (path, field) in users)
        return next(shared, f"{path}.{field}")

    def faster(self, factor: float) -> dict[str, Value]:
        """Return the parameters that multiply all dithers' frequencies, or none if one has none."""
        fix = {}
        for path in self.sources:
            values = self.net.blocks[path].parameters
            names = {self.parameter(path, f): f for f in _FREQUENCY_FIELDS if f in values}
            if not names:
                return {}
            name = min(names, key=lambda name: name not in self.net.users)
            fix[name] = values[names[name]] * factor ** _FREQUENCY_FIELDS[names[name]]
        return fix

    def _bracket_measurements(self, taken: set[Node]) -> list[Measurement]:
        pairs, found = list(brackets(self.paths, self.values)), dict[Node, Measurement]()
        for own, demodulator in pairs:
            signal = demodulator.signal
            upstream = self.paths.upstream(signal)
            if signal not in taken and own.node in upstream:
                probes = [probe for probe, _ in pairs if probe.node in upstream]
                found.setdefault(signal, Measurement(signal, [], probes, bracket=True))
                found[signal].demodulators.append(demodulator)
        return list(found.values())

    def _sampled(self, reference: Node) -> Floats | None:
        symbols = [node for node in in_order([reference]) if node.op in ("symbol", "call")]
        if len(symbols) != 1 or symbols[0] not in self.paths.model.phases:
            return None
        return evaluate(reference, {symbols[0]: 2 * np.pi * (np.arange(_POINTS) + 0.5) / _POINTS})

    def _is_second_order(self, demodulator: Junction, probes: list[Junction]) -> bool:
        """Tell whether a demodulator works at a sum or a difference of the probes' frequencies."""
        own = self.channels(demodulator.reference)
        probed = {i for probe in probes for i in self.channels(probe.reference)}
        if len(own) == 1 and own[0] not in probed:
            return bool(np.isclose(self.omega[own[0]], 2 * self.omega[list(probed)]).any())
        return bool(own) and not self.probe_of(demodulator, probes)

    def _undelayed(self, node: Node) -> Node:
        return substitute([node], self._delayed_waves)[0] if self._delayed_waves else node

    @functools.cached_property
    def _delayed_waves(self) -> dict[Node, Node]:
        """Each delayed wave, as the same wave at an earlier phase."""
        phases, found = self.paths.model.phases, {}
        for memory in self.paths.carriers:
            if memory.kind == "delay" and memory.symbol in self.paths.outside:
                earlier = flat(traced(phases) - self.omega * memory.time)
                shift = dict(zip(phases, earlier, strict=True))
                (found[memory.symbol],) = substitute([memory.source], shift)
        return found

    @functools.cached_property
    def _first_names(self) -> dict[Node, str]:
        signals = reversed(list(self.system.signals.items()))
        return {node: name for name, signal in signals for node in flat(signal)}

    def _block_of(self, signal: str) -> str:
        return signal if signal in self.net.blocks else signal.rpartition(".")[0]


def phasor(wave: Any, harmonic: Any = 1) -> Any:
    """Return the complex amplitude of a harmonic of what `Design.waveform` gives."""
    return 2 * np.fft.fft(wave)[harmonic] / len(wave) * np.exp(-1j * np.pi * harmonic / len(wave))

"""The start of a diagram that differs from an assembled one in tunable parameters, found cheaply.

A start needs only the states, and most blocks cannot affect those. So the changed blocks are
evaluated, and then only those on the way from them to a state that starts from its block's input.
"""

import contextlib
import dataclasses
from typing import Self

import numpy as np

from seekblocks.blocks.block import overrides
from seekblocks.diagrams.model.assembler import Assembly
from seekblocks.diagrams.model.hooks import Hook
from seekblocks.diagrams.model.inference import revise, wiring_graph
from seekblocks.diagrams.model.netlist import Netlist
from seekblocks.diagrams.model.probe import Probe
from seekblocks.diagrams.model.tracing import BlockModel
from seekblocks.solver.graph.calls import depends_on
from seekblocks.solver.graph.footprint import is_library
from seekblocks.solver.graph.tracer import flat
from seekblocks.solver.system import Start


class Variations:
    """Gives the very starts that whole snapshots would."""

    def __init__(self, assembly: Assembly) -> None:
        self._assembly, self._known = assembly, assembly.snapshot
        models, graph = assembly.blocks, wiring_graph(self._known.net)
        self._readers = {p for p in models if _may_read_inputs(models[p], self._known.probes[p])}
        self._needed, listeners = set(self._readers), set(self._readers)
        fresh = list(listeners)
        while fresh:
            sources = set(graph.predecessors(fresh.pop()))
            self._needed |= sources
            fresh += (more := {path for path in sources - listeners if _passes_on(models[path])})
            listeners |= more
        wires = self._known.net.sources.items()
        self._wires = {to: source for to, source in wires if to.rpartition(".")[0] in listeners}

    @classmethod
    def of(cls, assembly: Assembly) -> Self | None:
        """Return the variations, unless black boxes or events at the start need whole snapshots."""
        return None if assembly.system.black_boxes or len(assembly.system.held) else cls(assembly)

    def start(self, net: Netlist, seed: int) -> Start | None:
        """Return a run's start, or None if it fails or has other shapes, which a snapshot tells."""
        known = self._known
        changed = {path for name in self._assembly.tunable for path, _ in net.fields(name)}
        changed |= self._readers if seed == known.seed else self._needed
        probes = {
            path: known.probes[path].varied(net.blocks[path], seed)
            for path in changed | self._needed
        }
        if not revise(dataclasses.replace(net, sources=self._wires), probes, sorted(changed)):
            return None
        if any(_shapes(probe) != _shapes(known.probes[path]) for path, probe in probes.items()):
            return None
        return self._assembly.start_from(net, {**known.probes, **probes}, known.t, seed)


def _may_read_inputs(model: BlockModel, probe: Probe) -> bool:
    """Tell whether a block's first states may depend on more than its parameters and shapes."""
    block = model.block
    if not overrides(block, "initialize"):
        return False
    if is_library(type(block)):
        declared = {name: state.initial for name, state in block.states.items()}
        hook = Hook(model.path, block, probe.signals | declared | model.inputs, probe.seed)
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            return depends_on(flat(*hook.run("initialize").values()), *model.inputs.values())
    return True


def _passes_on(model: BlockModel) -> bool:
    """Tell whether a block's first outputs depend directly on its inputs."""
    values = flat(*model.outputs.values(), *(delay.initial for delay in model.delays))
    return depends_on(values, *model.inputs.values())


def _shapes(probe: Probe) -> list[tuple[int, ...]]:
    values = *probe.states.values(), *probe.outputs.values()
    return [*map(np.shape, values), (probe.delays,)]

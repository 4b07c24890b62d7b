"""From a diagram to one flat ODE: flatten, find shapes and initial values, trace, and link."""

import functools
from collections import defaultdict
from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np

from seekblocks.blocks.parameters import Value
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.model.events import warn_of_missed_events
from seekblocks.diagrams.model.inference import infer, wiring_graph
from seekblocks.diagrams.model.linking import link
from seekblocks.diagrams.model.netlist import Netlist, flatten
from seekblocks.diagrams.model.probe import Probe
from seekblocks.diagrams.model.tracing import Shared, trace_block
from seekblocks.diagrams.model.updates import SampledLoops
from seekblocks.diagrams.model.wires import blocks_in_loops
from seekblocks.solver.errors import DiagramError
from seekblocks.solver.graph.calls import black_boxes
from seekblocks.solver.graph.nodes import bounded
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import Expr, flat, traced, unknowns
from seekblocks.solver.ode import FlatODE
from seekblocks.solver.system import Start


def assemble(d: Diagram) -> FlatODE:
    """Wire a diagram into one ODE, which any solver can integrate.

    Parameters
    ----------
    d
        The diagram. Every input of a block must be connected.

    Raises
    ------
    DiagramError
        If an input is not connected, shapes do not fit, or an algebraic loop cannot be solved.

    Examples
    --------
    >>> d = sb.Diagram()
    >>> d.add("x", b.Integrator(1.0))
    >>> d.add("gain", b.Gain(-2.0))
    >>> d.chain("x", "gain", "x")
    >>> ode = sb.assemble(d)
    >>> ode(0, ode.x0).tolist()
    [-2.0]
    """
    assembly = Assembly(Snapshot(flatten(d)))
    return FlatODE(assembly.system, assembly.begin, functools.partial(assemble, d.copy()))


class Snapshot:
    """A flattened diagram at the start of a run, with every signal's shape and value known."""

    def __init__(self, net: Netlist, t: float = 0.0, seed: int = 0) -> None:
        self.net, self.t, self.seed = net, t, seed
        self.probes: Mapping[str, Probe] = infer(net, t, seed)

    @functools.cached_property
    def shapes(self) -> tuple[object, ...]:
        """The shapes of states and outputs, and the counts of delays. Runs share code by them."""
        return tuple(
            (path, name, np.shape(value))
            for path, probe in self.probes.items()
            for name, value in (probe.states | probe.outputs).items()
        ) + tuple(probe.delays for probe in self.probes.values())


class Assembly:
    """A diagram's equations: block by block, and as one system.

    Parameters
    ----------
    snapshot
        The diagram.
    tunable
        The names of numeric parameters that are inputs of the code, not constants in it.
    tunable_delays
        Whether the length of a delay may be one of them.

    Raises
    ------
    NotTunable
        If a block cannot do without the plain value of a tunable parameter.
    """

    def __init__(
        self, snapshot: Snapshot, tunable: Sequence[str] = (), *, tunable_delays: bool = False
    ) -> None:
        self.snapshot, self.shared = snapshot, Shared(tunable_delays=tunable_delays)
        self.tunable = {
            name: unknowns(name, np.shape(value))
            for name in tunable
            if (value := snapshot.net.value(name)) is not None
        }
        symbols: dict[str, dict[str, Expr]] = defaultdict(dict)
        for name, tracer in self.tunable.items():
            for path, field in snapshot.net.fields(name):
                symbols[path][field] = tracer
        with bounded():
            self.blocks = {
                path: trace_block(probe, self.shared, symbols[path])
                for path, probe in snapshot.probes.items()
            }
            for path, probe in snapshot.probes.items():
                if any(probe.unneeded.values()) and self._may_lack_inputs(path):
                    whole = trace_block(probe.with_all_inputs(), self.shared, symbols[path])
                    if path not in blocks_in_loops(
                        snapshot.net.sources, self.blocks | {path: whole}
                    ):
                        self.blocks[path] = whole
        parameters = traced(flat(*self.tunable.values()))
        self.system = link(snapshot.net, self.blocks, self.shared, parameters)
        warn_of_missed_events(self.system)

    def must_be_constant(self, net: Netlist) -> set[str]:
        """Return the tunable parameters for whose values in `net` this system would be wrong."""
        return self.sampled_loops.opened_by(_join([net.value(name) for name in self.tunable]))

    @functools.cached_property
    def sampled_loops(self) -> SampledLoops:
        """The loops of sampled blocks, whose order of updating a parameter's value may change."""
        sources, system = self.snapshot.net.sources, self.system
        return SampledLoops(
            self.blocks.values(),
            lambda model, port: system.signal(sources[f"{model.path}.{port}"]),
            self.tunable,
        )

    def start(self, snapshot: Snapshot) -> Start:
        """Return the start of a run whose diagram differs at most in the tunable parameters."""
        if snapshot.shapes != self.snapshot.shapes:
            raise DiagramError(
                f"The signals have other shapes at t = {snapshot.t:g}. Keep them fixed."
            )
        return self.start_from(snapshot.net, snapshot.probes, snapshot.t, snapshot.seed)

    def start_from(self, net: Netlist, probes: Mapping[str, Probe], t: float, seed: int) -> Start:
        """Return the start of such a run, given probes whose states are known."""
        x, held, ticks = [], [], []
        for path, model in self.blocks.items():
            probe = probes[path]
            x += [value for name, value in probe.states.items() if name in model.rates]
            held += [value for name, value in probe.states.items() if name not in model.rates]
            ticks += [] if model.instant is None else [probe.ticks_before]
        held += [not event.at_start for model in self.blocks.values() for event in model.events]
        parameters = [net.value(name) for name in self.tunable]
        return Start(t, _join(x), _join(held), _join(ticks), _join(parameters), seed)

    def begin(self, t: float, seed: int) -> Start:
        """Return the start of a run of this very diagram, at any time and with any seed."""
        own = self.snapshot
        return self.start(own if (t, seed) == (own.t, own.seed) else Snapshot(own.net, t, seed))

    def _may_lack_inputs(self, path: str) -> bool:
        """Tell whether a black box that sets an output was first called inside a feedback loop.

        It did without an input then, but may need it later, as sin(t) u does.
        """
        outputs = flat(*self.blocks[path].outputs.values())
        if not black_boxes(outputs):
            return False
        graph = wiring_graph(self.snapshot.net)
        return any(nx.has_path(graph, target, path) for target in graph[path])


def _join(values: list[Value]) -> Floats:
    return np.concatenate([[], *map(np.ravel, values)])

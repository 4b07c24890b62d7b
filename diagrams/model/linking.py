"""Joining traced blocks, along the wires, into one system."""

import dataclasses
import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence

import networkx as nx
import numpy as np

from seekblocks.diagrams.model.events import on_inequalities
from seekblocks.diagrams.model.loops import components
from seekblocks.diagrams.model.netlist import Netlist
from seekblocks.diagrams.model.tracing import BlockModel, Shared
from seekblocks.diagrams.model.updates import ports_used, update_order
from seekblocks.diagrams.model.wires import Wires
from seekblocks.solver.errors import DiagramError
from seekblocks.solver.graph.calls import BlackBox, depends_on, replace
from seekblocks.solver.graph.nodes import Node, in_order, special, substitute
from seekblocks.solver.graph.tracer import Expr, as_expr, flat, traced, unknowns
from seekblocks.solver.system import DelayLine, Requirement, System


def link(
    net: Netlist, models: Mapping[str, BlockModel], shared: Shared, parameters: Expr
) -> System:
    """Return the system that the blocks make up."""
    wires = Wires(net.sources, models)
    continuous = [(m, x) for m in models.values() for x in m.states if x in m.rates]
    scheduled = [m for m in models.values() if m.instant is not None]
    due = {m.path: unknowns(f"{m.path}.due") for m in scheduled}
    after = _after_an_instant(models.values(), wires, due)
    events = [event for m in models.values() for event in m.events]
    discrete = (x for m in models.values() for name, x in m.states.items() if name not in m.rates)
    held = _vector([*discrete, *(event.memory for event in events)])
    x = _vector(m.states[name] for m, name in continuous)
    flows = {node: flow for m in models.values() for node, flow in _exact_flows(m).items()}
    delays = tuple(
        DelayLine(
            d.owner, d.output, wires(d.source), wires(d.duration), d.longest, wires(d.initial)
        )
        for m in models.values()
        for d in m.delays
    )

    signals = {net.signal_name(port): value for port, value in wires.outputs.items()}
    aliases = {name: net.signal_name(port) for name, port in net.aliases.items()}
    aliases |= {port: net.signal_name(port) for port in wires.outputs}
    outputs = [net.signal_name(f"{p}.{port}") for p, m in models.items() for port in m.outputs]
    for m in models.values():
        states = {f"{m.path}.{name}": symbols for name, symbols in m.states.items()}
        signals |= states
        aliases |= {name: name for name in states}

    return System(
        t=shared.t,
        seed=shared.seed,
        parameters=parameters,
        x=x,
        rates=wires(_vector(m.rates[name] for m, name in continuous)),
        limits=wires(_vector(m.limits.get(name, m.states[name]) for m, name in continuous)),
        exact=[i for i, node in enumerate(flat(x)) if node in flows],
        dt=shared.dt,
        flows=traced([flows[node] for node in flat(x) if node in flows]),
        ticks=_vector(m.ticks for m in scheduled),
        instants=_vector(m.instant for m in scheduled if m.instant is not None),
        held=held,
        due=_vector(due.values()),
        updates=traced([after.get(node, node) for node in flat(held)]),
        resets=traced([after.get(node, node) for node in flat(x)]),
        events=tuple(
            dataclasses.replace(
                e, condition=on_inequalities(wires(e.condition)), values=wires(e.values)
            )
            for e in events
        ),
        delays=delays,
        requirements=(
            *wires.requirements,
            *_delay_requirements(delays),
            *(
                dataclasses.replace(r, holds=wires(r.holds))
                for m in models.values()
                for r in m.requirements
            ),
        ),
        signals=signals,
        aliases=aliases,
        outputs=tuple(dict.fromkeys([*outputs, *net.exposed])),
    )


def _delay_requirements(delays: Sequence[DelayLine]) -> list[Requirement]:
    """Keep variable delays from closing algebraic loops, which are not solved through them."""
    varying = [d for d in delays if flat(d.duration) != flat(d.longest)]
    by_duration, by_source = (nx.empty_graph(varying, nx.DiGraph) for _ in range(2))
    for first, second in itertools.product(varying, repeat=2):
        for graph, value in ((by_duration, second.duration), (by_source, second.source)):
            if depends_on(value, first.output):
                graph.add_edge(first, second)
    for lines, is_cycle in components(by_duration):
        if is_cycle:
            raise DiagramError(
                f"The length of the delay in {lines[0].owner} depends directly on its own output. "
                "Put a state between the two, such as a LowPass with an initial value."
            )
    message = "a delay of 0 makes its loop algebraic. Keep it above 0, or put a state in the loop."
    return [
        Requirement(np.sum(traced([d.duration for d in lines])) > 0, lines[0].owner, message)
        for lines, is_cycle in components(by_source)
        if is_cycle
    ]


def _exact_flows(model: BlockModel) -> dict[Node, Node]:
    """Return the flow of each state entry that nothing outside the block can disturb."""
    flows = model.flows.values()
    others = [x for name, x in model.states.items() if name not in model.flows]
    outside = [*model.inputs.values(), *others, model.ticks, *(d.output for d in model.delays)]
    jumps = [*(model.states[name] for name in model.resets), *(e.targets for e in model.events)]
    is_reset = depends_on(flat(*jumps), *(model.states[name] for name in model.flows))
    if not flows or model.limits or is_reset or depends_on(flat(*flows), *outside):
        return {}
    return dict(zip(flat(*(model.states[name] for name in model.flows)), flat(*flows), strict=True))


def _after_an_instant(
    models: Collection[BlockModel], wires: Wires, due: Mapping[str, Expr]
) -> dict[Node, Node]:
    """Return the states' values after a scheduled instant. Continuous states are reset last."""
    new: dict[Node, Node] = {}
    gates: dict[BlackBox, BlackBox] = {}
    turns = update_order(models, lambda m, port: wires(m.inputs[port]))
    for turn in [*turns, [(m, name) for m in models for name in m.resets]]:
        found: dict[Node, Node] = {}
        for m, name in turn:
            if (value := (m.updates | m.resets).get(name)) is None:
                continue
            if m.path not in due:
                raise DiagramError(
                    f"{m.path} has an `update`, but no `instant` to say when. Add one. To set a "
                    "state on a condition, use `v.when` in `equations`."
                )
            used = _vector(m.inputs[port] for port in ports_used(m, name))
            value = _only_if(due[m.path], value, gates) if len(due) > 1 else value
            value = replace(value, used, substitute(flat(wires(used)), new))
            value = np.where(due[m.path], value, m.states[name])
            found.update(zip(flat(m.states[name]), flat(value), strict=True))
        new.update(found)
    return new


def _only_if(due: Expr, value: Expr, gates: dict[BlackBox, BlackBox]) -> Expr:
    """Return `value` with its black boxes left uncalled at other blocks' instants."""
    new: dict[Node, Node] = {}
    for node in in_order(flat(value)):
        if isinstance(node.data, BlackBox):
            box = gates.setdefault(node.data, node.data.gated())
            new[node] = special("call", [*flat(due), *substitute(node.args, new)], box)
    return as_expr(substitute(flat(value), new)).reshape(value.shape) if new else value


def _vector(parts: Iterable[Expr]) -> Expr:
    return traced(flat(*parts))

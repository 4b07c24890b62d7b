"""What the whole model does in Modelica beyond its blocks: it times and guards their events."""

import numpy as np

from seekblocks.diagrams.exports.exportable import Exportable
from seekblocks.diagrams.exports.modelica.body import ClassBody
from seekblocks.diagrams.exports.modelica.discrete import when
from seekblocks.diagrams.exports.modelica.text import real, string
from seekblocks.solver.graph.derivatives import sparse_jacobian
from seekblocks.solver.graph.nodes import Node, downstream, in_order
from seekblocks.solver.graph.tracer import Expr, as_expr, flat, traced
from seekblocks.solver.methods.edges import Edges
from seekblocks.solver.methods.guards import approach, guards, margin, resets_own_guard
from seekblocks.solver.system import Event, System

_MOST_EDGES = 1000

# How far ahead edges are looked for, if the diagram gives its run no end.
_HORIZON = 1e6


def supervise(body: ClassBody, source: Exportable, flags: list[tuple[str, str]]) -> None:
    """Add to the model's class, whose names cover what can be read of its blocks.

    `flags` has the kind and the code of each of the blocks' `Jumps.flags`.
    """
    if source.system.events:
        _add_rounds(body, flags)
    for event in source.system.events:
        _add_watch(body, source, event)
    _add_requirements(body, source)
    _add_crossings(body, source.system)
    _add_edges(body, source)
    if not source.system.free and (source.system.events or source.system.delays):
        # With no state to integrate, a tool steps from one recorded time to the next.
        elapsed = body.variable("Real", "elapsed", about="Keeps the solver's steps short")
        body.initial.append(f"{elapsed} = 0;")
        body.equations.append(f"der({elapsed}) = 1;")


def _add_rounds(body: ClassBody, flags: list[tuple[str, str]]) -> None:
    declared = "Boolean {}(start = false, fixed = true)"
    body.public.append(f'inner {declared.format("firing")} "A round of state events takes place";')
    names = {kind: body.scope.add(kind) for kind in ("changed", "sampling")}
    for kind, name in names.items():
        body.protected.append(f"{declared.format(name)};")
        codes = [code for other, code in flags if other == kind] or ["false"]
        body.equations.append(f"{name} = {' or '.join(codes)};")
    ready = f"pre({names['changed']}) and not pre({names['sampling']})"
    body.equations.append(f"firing = not initial() and not pre(firing) and {ready};")


def _add_watch(body: ClassBody, source: Exportable, event: Event) -> None:
    """Stop the run if the model goes further into a condition after a reset, as `simulate` does."""
    system, is_own = source.system, resets_own_guard(source.system, event)
    if (rate := traced(0.0) if is_own else approach(system, event)) is None:
        return
    if not _is_printable(body, values := traced([margin(system, event.condition), rate])):
        return
    inside, slope = (body.variable("Real", f"{event.name} {k}") for k in ("margin", "approach"))
    body.write(body.equations, dict(zip((inside, slope), flat(values), strict=True)))
    seen, depth, until = (body.scope.add(f"{event.name} {k}") for k in ("seen", "depth", "until"))
    body.protected += [f"discrete Real {name};" for name in (seen, depth, until)]
    holds, length = body[event.memory], np.inf if is_own else longest_step(source)
    body.initial += [f"{seen} = {holds};", f"{depth} = 0;", f"{until} = -1e300;"]
    fired = f"{holds} > pre({seen})"
    ends = f"if {fired} and noEvent({slope} <= 0) then time + {real(length)} else pre({until})"
    lines = [
        f"{seen} = {holds};",
        f"{depth} = if {fired} then {inside} + 1e-6 * abs({inside}) else pre({depth});",
        f"{until} = if {holds} < 0.5 then -1e300 else {ends};",
    ]
    message = f"The model has gone further into the condition of {event.name} after its reset"
    is_sound = f"firing or time > {until} or {inside} <= {depth}"
    body.equations += [*when(["not firing"], lines), f"assert({is_sound}, {string(message)});"]


def _add_requirements(body: ClassBody, source: Exportable) -> None:
    """Assert what no block does: that a linear loop has one solution, as a tool may pick any."""
    own = {(r.owner, r.message) for model in source.blocks.values() for r in model.requirements}
    for r in source.system.requirements:
        if (r.owner, r.message) not in own and _is_printable(body, r.holds):
            body.require(r.holds, f"{r.owner}: {r.message}")


def _add_crossings(body: ClassBody, system: System) -> None:
    """Let the solver stop where a comparison changes, and where its two sides come closest.

    Otherwise one step could pass over a narrow window, or over a limit that is only grazed.
    """
    roots = flat(system.rates, system.limits, *(delay.source for delay in system.delays))
    written = set(in_order(roots))
    # This leaves out the steps of a rounding, which can be very many.
    pairs = [pair for pair in guards(system, roots).T if flat(pair)[0] in written]
    # A state slides along its limit, where events would follow each other without end.
    limited = {x: y for x, y in zip(flat(system.x), flat(system.limits), strict=True) if x is not y}
    held_back = downstream(limited.values(), limited)
    gaps = [a - b for a, b in pairs if held_back.isdisjoint(flat(a, b))]
    gaps += [a - b for a, b in guards(system, flat(*(e.condition for e in system.events))).T]
    moving = flat(system.x, system.t)
    speeds = np.append(system.rates, 1.0)
    slopes = [
        sum((as_expr(slope) * speeds[i] for i, slope in row.items()), traced(0.0))
        for row in sparse_jacobian(flat(*gaps), moving)
    ]
    at_limits = [n for n in in_order(roots) if n.is_test and not held_back.isdisjoint(n.args)]
    flickering = downstream(flat(*slopes), at_limits)
    slopes = [slope for slope in slopes if flat(slope)[0] not in flickering]
    nodes = (node for node in dict.fromkeys(flat(*gaps, *slopes)) if not node.is_constant)
    tests = [flat(as_expr(node) > 0)[0] for node in nodes if _is_printable(body, as_expr(node))]
    if not tests:
        return
    enabled = body.scope.add("locateSwitches")
    body.public.append(f'parameter Boolean {enabled} = true "Turn it off if a switch chatters";')
    sides = body.variable("Boolean", "sides", np.empty(len(tests)), "Each change is an event")
    printer = body.printer(tests)
    lines = [f"{sides}[{i}] = {enabled} and {printer.test(x)};" for i, x in enumerate(tests, 1)]
    body.keep_variables(printer)
    body.equations += lines


def _add_edges(body: ClassBody, source: Exportable) -> None:
    """Let the solver stop where time alone switches the equations, or a pulse in time peaks."""
    start, stop = source.span()
    stop = stop if source.has_end() else start + _HORIZON
    around = Edges(source.system, stop).stops(source.assembly.begin(start, source.seed()))
    times = np.unique([float(f"{t:.12g}") for t in (around[::2] + around[1::2]) / 2 - start])
    if conditions := [f"sample({real(start + t)}, 1e100)" for t in times[times > 0][:_MOST_EDGES]]:
        edges = body.variable("Integer", "edges", about="How many edges in time have passed")
        body.initial.append(f"{edges} = 0;")
        body.equations += when(conditions, [f"{edges} = pre({edges}) + 1;"])


def longest_step(source: Exportable) -> float:
    """Return a step that skips no cycle, even where a relay's output is constant."""
    start, stop = source.span()
    has_end = source.has_end() and stop > start
    return min(source.shortest_cycle() / 32, (stop - start) / 1000 if has_end else np.inf)


def _is_printable(body: ClassBody, value: Expr) -> bool:
    nodes: list[Node] = in_order(flat(value), body.names)
    return not any(
        n.op in ("symbol", "call") or (n.is_constant and n.data != n.data) for n in nodes
    )

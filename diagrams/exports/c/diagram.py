"""A diagram as C: its equations, block by block, inside an adaptive integrator."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np

from seekblocks.diagrams.exports.c import runtime
from seekblocks.diagrams.exports.c.expressions import (
    Signal,
    Unit,
    comment,
    indent,
    number,
    pairs,
    string,
)
from seekblocks.diagrams.exports.c.helpers import LATER, PRELUDE
from seekblocks.diagrams.exports.c.history import History
from seekblocks.diagrams.exports.c.interface import (
    Code,
    Member,
    declarations,
    defaults,
    function,
    variables,
)
from seekblocks.diagrams.exports.exportable import Exportable, jumps, summary
from seekblocks.diagrams.model.tracing import BlockModel
from seekblocks.solver.codegen.identifiers import unused
from seekblocks.solver.features import Feature
from seekblocks.solver.graph.calls import depends_on
from seekblocks.solver.graph.nodes import symbols_in
from seekblocks.solver.graph.tracer import flat, traced
from seekblocks.solver.methods.direct import RTOL
from seekblocks.solver.methods.dormand_prince import ERROR, NODES, WEIGHTS
from seekblocks.solver.timing import angular_frequencies, slack

_AT = "const model *m, moment t, const double *x"


def diagram_code(source: Exportable, prefix: str, header: str) -> Code:
    """Return the C of a diagram, whose source includes the file `header`."""
    system = source.system
    source.refuse_unhandled(
        set(Feature) - {Feature.EVENT, Feature.SCHEDULED_RESET, Feature.VARIABLE_DELAY}, "C"
    )
    members = _members(source)
    equations = _Equations(source, members, prefix.upper())
    functions = "\n\n".join(equations.functions())
    title = source.diagram.name or prefix
    cycle = source.shortest_cycle()
    step = min(cycle / 16, 1e-3)
    fields = {
        "p": prefix,
        "P": prefix.upper(),
        "title": comment(title),
        "header": header,
        "declarations": declarations(members),
        "defaults": defaults(members),
        "equations": functions,
        "support": equations.unit.support(),
        "messages": "".join(
            f"    case {prefix.upper()}_VIOLATED + {i}:\n"
            f"        return {string(f'{requirement.owner}: {requirement.message}.')};\n"
            for i, requirement in enumerate(system.requirements)
        ),
        "states": len(system.x),
        "integrated": len(system.free),
        "schedules": len(system.ticks),
        "tuning": len(equations.tuning),
        # C has no empty arrays.
        "state_room": len(system.x) or 1,
        "held_room": len(system.held) or 1,
        "schedule_room": len(system.ticks) or 1,
        "tuning_room": len(equations.tuning) or 1,
        **equations.history.texts(prefix, cycle, step),
        **_CONSTANTS,
    }
    texts = runtime.HEADER.substitute(fields), runtime.SOURCE.substitute(fields)
    fixed = set(flat(*source.parameters.values()))
    fixed -= symbols_in([*system.roots, *flat(system.flows, system.instants)])
    return Code("model", title, prefix, *texts, members, step, jumps(system), fixed)


def _members(source: Exportable) -> list[Member]:
    parameters, values = dict(source.parameters), {k: source.value(k) for k in source.parameters}
    if depends_on(source.system.roots, source.system.seed):
        seed = unused("seed", parameters)
        parameters[seed], values[seed] = source.system.seed, source.seed()
    return [
        *variables("parameters", parameters, values),
        *variables("inputs", source.inputs, {k: source.first_input(k) for k in source.inputs}),
        *variables("outputs", source.outputs),
    ]


class _Equations:
    """The functions that the integrator calls."""

    def __init__(self, source: Exportable, members: list[Member], macro: str) -> None:
        self._source, self._macro = source, macro
        given, self._inputs, self._outputs = (
            {code: node for m in members if m.group == group for code, node in m.nodes.items()}
            for group in ("parameters", "inputs", "outputs")
        )
        system = self._system = source.system
        self._order = [*system.free, *system.exact]
        self._x = pairs("x", system.x[self._order])
        timing = symbols_in(flat(system.flows, system.instants))
        self.tuning = [node for node in flat(system.parameters) if node in timing]
        names = given | self._inputs | self._x | pairs("due", system.due)
        names |= pairs("m->own.sampled.held", system.held)
        names |= pairs("m->own.sampled.ticks", system.ticks)
        history = self.history = History(system)
        self._sources = traced(flat(*(delay.source for delay in system.delays)))
        self.unit = Unit(
            {node: code for code, node in names.items()} | history.names,
            [*history.signals, *_signals(source)],
            {flat(system.t)[0]: "t"},
            history.definitions,
        )

    def functions(self) -> Iterable[str]:
        system, body = self._system, self.unit.body
        x, held, _ = self._source.start.values()
        yield function(
            "The first values of the states.",
            "void start(const model *m, moment t, const double *due, double *x, double *next)",
            body(pairs("x", x[self._order]) | pairs("next", held)),
        )
        yield function(
            "The derivatives of the integrated states.",
            f"void rates({_AT}, double *rate)",
            body(pairs("rate", system.limited_rates[system.free])),
        )
        yield self._flow()
        yield function(
            "The parameters of the schedules and of the closed forms.",
            "void timing_parameters(const model *m, double *next)",
            body(pairs("next", traced(self.tuning))),
        )
        yield self._limit()
        yield self._instant()
        yield function(
            "The sampled states after an instant of the schedules that are due.",
            f"void update({_AT}, const double *due, double *next)",
            body(pairs("next", system.updates)),
        )
        yield self._verdict()
        yield function(
            "Set the outputs, and tell whether they are finite.",
            "int outputs(model *m, moment t, const double *x)",
            f"{body(self._outputs)}\n{_return_finite(self._outputs)}",
        )
        yield function(
            "Tell whether the inputs can be used.",
            "int inputs_are_finite(const model *m)",
            _return_finite(self._inputs),
        )
        yield self._longest_step()
        if system.delays:
            yield function(
                "What goes into the delays.",
                f"void sources({_AT}, double *next)",
                body(pairs("next", self._sources)),
            )

    def _flow(self) -> str:
        system, exact = self._system, list(self._x)[len(self._system.free) :]
        anchors = {self._x[entry]: entry.replace("x", "m->own.anchor") for entry in exact}
        clocks = {flat(system.t)[0]: "m->own.anchor_time", flat(system.dt)[0]: "elapsed"}
        sides = dict(zip(exact, flat(system.flows), strict=True))
        return function(
            "The states that have a closed form, some time after their anchor.",
            "void flow(const model *m, moment elapsed, double *x)",
            self.unit.body(sides, anchors, clocks),
        )

    def _limit(self) -> str:
        limits = pairs("x", self._system.limits[self._order])
        return function(
            "Put the states back inside their limits.",
            "void limit(const model *m, moment t, double *x)",
            self.unit.body(
                {k: limit for k, limit in limits.items() if limit is not self._x[k]}, at_once=True
            ),
        )

    def _instant(self) -> str:
        system, cases = self._system, []
        for i, (ticks, instant) in enumerate(
            zip(flat(system.ticks), flat(system.instants), strict=True)
        ):
            body = self.unit.body({"return": instant}, {ticks: "k"})
            owner = comment(ticks.data.removesuffix(".ticks"))
            cases.append(f"if (schedule == {i}) {{ {owner}\n{body}\n}}\n")
        return function(
            "The time of a schedule's instant number k, counted from 0.",
            "double instant(const model *m, int schedule, double k)",
            indent("".join(cases) + "return INFINITY;"),
        )

    def _verdict(self) -> str:
        first = traced(-1.0)
        for i, requirement in enumerate(self._system.requirements):
            first = np.where(requirement.holds, first, i)
        return function(
            "Check the blocks' requirements.",
            f"int verdict({_AT})",
            f"{self.unit.body({'const double violated': flat(first)[0]})}\n"
            + indent(
                f"return violated < 0 ? {self._macro}_OK : {self._macro}_VIOLATED + (int)violated;"
            ),
        )

    def _longest_step(self) -> str:
        system = self._system
        followed = flat(system.rates[system.free], self._sources)
        longest = traced(np.inf)
        for omega in angular_frequencies(system) if followed else ():
            longest = np.minimum(longest, np.pi / 4 / omega)
        if depends_on(followed, system.t):
            longest = np.minimum(longest, np.maximum(abs(system.t), 1) / 1000)
        return function(
            "A substep on the way to t that is too short to miss a cycle, or a feature in time.",
            "double longest_step(const model *m, moment t)",
            self.unit.body({"return": flat(longest)[0]}),
        )


def _signals(source: Exportable) -> Iterable[Signal]:
    """Yield the states, and then the blocks' outputs in an order of evaluation."""
    net, owners = source.assembly.snapshot.net, dict[str, BlockModel]()
    for path, model in source.blocks.items():
        yield from (Signal(f"{path}.{name}", x, "The states") for name, x in model.states.items())
        if path not in source.feeders.values():
            owners |= {net.signal_name(f"{path}.{port}"): model for port in model.outputs}
    for name, value in source.system.signals.items():
        if name in owners:
            yield Signal(name, value, f"{owners[name].path}. {summary(owners[name].block)}")


def _return_finite(codes: Iterable[str]) -> str:
    return indent(
        "return " + ("\n    && ".join(f"isfinite({code})" for code in codes) or "1") + ";"
    )


def _ratios(values: Any) -> str:
    fractions = (Fraction(value).limit_denominator(10**6) for value in values)
    return "{" + ", ".join(str(f).replace("/", ".0 / ") for f in fractions) + "}"


_CONSTANTS = {
    "prelude": PRELUDE,
    "later": LATER,
    "slack": number(slack(1.0)),
    "tolerance": number(RTOL),
    "nodes": _ratios(NODES),
    "weights": indent(",\n".join(map(_ratios, WEIGHTS)), 2),
    "errors": "{\n" + indent(_ratios(ERROR)[1:-1], 2) + "\n    }",
}

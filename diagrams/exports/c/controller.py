"""A controller as C: the very expressions of its live step, with no logic added."""

from collections.abc import Iterable, Mapping
from string import Template
from typing import Any

from seekblocks.diagrams.exports.c.expressions import (
    Signal,
    Unit,
    indent,
    number,
    pairs,
    string,
)
from seekblocks.diagrams.exports.c.helpers import PRELUDE
from seekblocks.diagrams.exports.c.interface import (
    Code,
    Member,
    declarations,
    defaults,
    function,
    symbol_names,
    variables,
)
from seekblocks.diagrams.exports.exportable import refuse_black_boxes
from seekblocks.diagrams.run.live.stepping import Stepping, StepStatus
from seekblocks.solver.graph.calls import black_boxes
from seekblocks.solver.graph.nodes import Node
from seekblocks.solver.graph.tracer import flat

_HEADER = Template("""\
/* A controller, exported by seekblocks.
 * It uses no heap and no global variables, and links with -lm.
 *
 *     ${p}_controller m;
 *     ${p}_init(&m);
 *     for (;;) {
 *         apply m.outputs to the plant, and put its measurement in m.inputs
 *         ${p}_step(&m, ${P}_DT);
 *     }
 */
#ifndef ${P}_H_INCLUDED
#define ${P}_H_INCLUDED

#ifdef __cplusplus
extern "C" {
#endif

/* The sample period in seconds. */
#define ${P}_DT $dt

/* What a step did. */
enum {
$statuses
};

/* All there is to a run. A copy of it goes on in the same way. */
typedef struct {
$declarations\
} ${p}_controller;

/* Set everything as it was in the controller that was exported. */
void ${p}_init(${p}_controller *m);

/* Take the measurement in m->inputs, advance by dt, and set m->outputs to what the plant gets next.
 * A measurement that is NaN or infinite has failed. A dt that is too long is refused. */
int ${p}_step(${p}_controller *m, double dt);

/* Set m->outputs again, after a change of m->parameters. */
void ${p}_ask(${p}_controller *m);

/* Set m->signals, which hold the estimates. */
void ${p}_observe(${p}_controller *m);

/* Stop seeking, and take the dither off the outputs. */
void ${p}_pause(${p}_controller *m);

/* Go on after a pause or a fault. */
void ${p}_resume(${p}_controller *m);

/* Say why the controller has stopped, or return a null pointer if it has not. */
const char *${p}_fault(const ${p}_controller *m);

#ifdef __cplusplus
}
#endif

#endif
""")

_SOURCE = Template("""\
/* A controller, exported by seekblocks. */
#include "$header"

$prelude

typedef ${p}_controller model;

$support$functions

void ${p}_init(model *m)
{
    *m = (model){.memory = {.$status = 0}};
$defaults\
    outputs(m);
}

int ${p}_step(model *m, double dt)
{
    advance(m, dt);
    outputs(m);
    return (int)m->memory.$status;
}

void ${p}_ask(model *m)
{
    outputs(m);
}

void ${p}_observe(model *m)
{
    signals(m);
}

void ${p}_pause(model *m)
{
    on_pause(m);
    outputs(m);
}

void ${p}_resume(model *m)
{
    on_resume(m);
    outputs(m);
}

const char *${p}_fault(const model *m)
{
    switch ((int)m->memory.$fault) {
$faults\
    default:
        return 0;
    }
}
""")


def controller_code(model: Stepping, prefix: str, header: str) -> Code:
    """Return the C of a controller, whose source includes the file `header`."""
    needed = flat(*model.next.values(), *model.outputs.values())
    refuse_black_boxes(black_boxes(needed))
    readable = {k: value for k, value in model.signals.items() if not black_boxes(flat(value))}
    parameters, memory = _stored("parameters", model.parameters), _stored("memory", model.memory)
    inputs = variables("inputs", model.measurements, dict.fromkeys(model.measurements, 0.0))
    outputs, signals = variables("outputs", model.outputs), variables("signals", readable)
    names = symbol_names([*parameters, *inputs, *memory]) | {flat(model.dt)[0]: "dt"}
    named = [Signal(name, value, "The blocks' signals") for name, value in readable.items()]
    unit, words = Unit(names, named, {}, {}), {member.name: member.word for member in memory}

    def setter(remark: str, name: str, members: Iterable[Member]) -> str:
        sides = {code: node for member in members for code, node in member.nodes.items()}
        return function(remark, f"void {name}(model *m)", unit.body(sides))

    def changer(remark: str, signature: str, changes: Mapping[str, Any]) -> str:
        sides: dict[str, Node] = {}
        for name, value in changes.items():
            sides |= pairs(f"m->memory.{words[name]}", value)
        changed = {code: node for code, node in sides.items() if names.get(node) != code}
        return function(remark, signature, unit.body(changed, at_once=True))

    functions = [
        setter("What the plant gets.", "outputs", outputs),
        setter("All that can be read.", "signals", signals),
        changer("Take one measurement.", "void advance(model *m, double dt)", model.next),
        *(changer(f"To {k}.", f"void on_{k}(model *m)", v) for k, v in model.actions.items()),
    ]
    fields = {
        "p": prefix,
        "P": prefix.upper(),
        "header": header,
        "prelude": PRELUDE,
        "dt": number(model.options.dt),
        "statuses": indent(
            ",\n".join(f"{prefix.upper()}_{s.name} = {s.value}" for s in StepStatus)
        ),
        "declarations": declarations([*parameters, *inputs, *outputs, *signals, *memory])[:-1],
        "defaults": defaults([*parameters, *memory]),
        "functions": "\n\n".join(functions),
        "support": unit.support(),
        "status": words["status"],
        "fault": words["fault"],
        "faults": "".join(
            f"    case {i}:\n        return {string(text)};\n"
            for i, text in enumerate(model.faults, start=1)
        ),
    }
    texts = _HEADER.substitute(fields), _SOURCE.substitute(fields)
    reports = [
        Member(member.name, member.group, member.word, member.tracer, None)
        for member in memory
        if member.name in ("status", "failures")
    ]
    members = [*inputs, *outputs, *parameters, *reports]
    return Code("controller", prefix, prefix, *texts, members, model.options.dt)


def _stored(group: str, stored: Mapping[str, Any]) -> list[Member]:
    symbols, values = ({k: getattr(v, a) for k, v in stored.items()} for a in ("symbols", "value"))
    return variables(group, symbols, values)

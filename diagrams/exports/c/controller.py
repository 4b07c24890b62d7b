"""A controller as C: the very expressions of its live step, with no logic added."""

import dataclasses
from collections.abc import Iterable, Mapping
from string import Template

import numpy as np

from seekblocks.diagrams.exports.c.interface import (
    PRELUDE,
    Code,
    Member,
    cases,
    declarations,
    defaults,
    function,
    members_of,
    size_in_words,
    symbol_names,
)
from seekblocks.diagrams.exports.exportable import foreign_code, refuse_foreign_code
from seekblocks.diagrams.run.live.memory import Register
from seekblocks.diagrams.run.live.stepping import Stepping, StepStatus
from seekblocks.solver.codegen.c_printer import CFile, Label
from seekblocks.solver.codegen.c_text import indent, number
from seekblocks.solver.graph.nodes import Node
from seekblocks.solver.graph.tracer import Expr, flat

_HEADER = Template("""\
/* A controller, exported by seekblocks.
 * It uses no heap and no global variables, and links with -lm.
 * A ${p}_controller takes about $size.
 *
 *     static ${p}_controller m;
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
    memset(m, 0, sizeof *m);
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
    pausing(m);
    outputs(m);
}

void ${p}_resume(model *m)
{
    resuming(m);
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
    refuse_foreign_code(flat(*model.next.values(), *model.outputs.values()))
    readable = {k: value for k, value in model.signals.items() if not foreign_code(flat(value))}
    parameters, memory = _stored("parameters", model.parameters), _stored("memory", model.memory)
    zeros = {name: np.zeros(y.shape) for name, y in model.measurements.items()}
    inputs = members_of("inputs", model.measurements, zeros)
    outputs, signals = members_of("outputs", model.outputs), members_of("signals", readable)
    names = symbol_names([*parameters, *inputs, *memory]) | {flat(model.dt)[0]: "dt"}
    file = CFile(
        labels=[Label(k, y, "The blocks' signals") for k, y in readable.items()], words="dt"
    )
    words = {member.name: member.word for member in memory}

    def setter(remark: str, name: str, members: Iterable[Member]) -> str:
        sides = {code: node for member in members for code, node in member.nodes.items()}
        return function(remark, f"void {name}(model *m)", file.assignments(sides, names))

    def changer(remark: str, signature: str, changes: Mapping[str, Expr]) -> str:
        sides: dict[str, Node] = {}
        for name, value in changes.items():
            pairs = zip(flat(model.memory[name].symbols), flat(value), strict=True)
            sides |= {names[old]: new for old, new in pairs if new is not old}
        return function(remark, signature, file.assignments(sides, names))

    # No private name has an underscore, so none can equal a public one.
    functions = [
        setter("What the plant gets.", "outputs", outputs),
        setter("All that can be read.", "signals", signals),
        changer("Take one measurement.", "void advance(model *m, double dt)", model.next),
        changer("To pause.", "void pausing(model *m)", model.actions["pause"]),
        changer("To resume.", "void resuming(model *m)", model.actions["resume"]),
    ]
    everything, macro = [*parameters, *inputs, *outputs, *signals, *memory], prefix.upper()
    work = f"\n    double work[{file.work_size}];\n" * bool(file.work_size)
    fields = {
        "p": prefix,
        "P": macro,
        "header": header,
        "prelude": PRELUDE,
        "size": size_in_words(file.work_size + sum(member.tracer.size for member in everything)),
        "dt": number(model.options.dt),
        "statuses": indent(",\n".join(f"{macro}_{s.name} = {s.value}" for s in StepStatus)),
        "declarations": declarations(everything)[:-1] + work,
        "defaults": defaults([*parameters, *memory]),
        "functions": "\n\n".join(functions),
        "support": file.support(),
        "status": words["status"],
        "fault": words["fault"],
        "faults": cases({str(i): text for i, text in enumerate(model.faults, start=1)}),
    }
    texts = _HEADER.substitute(fields), _SOURCE.substitute(fields)
    reports = [
        dataclasses.replace(member, start=None)
        for member in memory
        if member.name in ("status", "failures")
    ]
    members = [*inputs, *outputs, *parameters, *reports]
    return Code("controller", prefix, prefix, *texts, members, model.options.dt)


def _stored(group: str, stored: Mapping[str, Register]) -> list[Member]:
    symbols = {name: register.symbols for name, register in stored.items()}
    return members_of(group, symbols, {name: register.value for name, register in stored.items()})

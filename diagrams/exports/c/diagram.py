"""A diagram as C: the solver's own program for it, behind a small interface."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from seekblocks.diagrams.exports.c import clock, templates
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
from seekblocks.diagrams.exports.c.stepping import ROWS, Stepper
from seekblocks.diagrams.exports.exportable import Exportable, jumps, summary
from seekblocks.solver.codegen.c_printer import CFile, Label, fields
from seekblocks.solver.codegen.c_text import comment, indent, number
from seekblocks.solver.codegen.identifiers import unused
from seekblocks.solver.features import Feature
from seekblocks.solver.graph.calls import depends_on, inlining_up_to
from seekblocks.solver.graph.nodes import Node, symbols_in
from seekblocks.solver.graph.tracer import as_expr, flat
from seekblocks.solver.methods import driver, history
from seekblocks.solver.methods.direct import RTOL

HANDLED = driver.HANDLED - {Feature.BLACK_BOX, Feature.NATIVE_CALL, Feature.TUNABLE_DELAY}
"""What a diagram's C and FMU can hold: all that the solver does without other code."""

_FEWEST_PIECES, _MOST_PIECES = 2**12, 2**16

# Longer equations are written once, as a function, in which the blocks' signals have their names.
_MOST_INLINED = 12

_TABLES = {history.STARTS: "starts", history.PIECES: "pieces", history.JUMPS: "jumps"}

# Each function's comment and signature, and what it takes the symbol `argument` for.
_FUNCTIONS = {
    "solve": ("Integrate up to t_stop, with all instants and events.", "void solve(model *m)", ""),
    "begin": ("Give the states their first values.", "int begin(model *m, double t)", "t"),
    "aim": ("Take the inputs, and say where the step ends.", "void aim(model *m, double dt)", "dt"),
    "settle": ("Set the clock after a step.", "int settle(model *m)", ""),
    "show": ("Set the outputs.", "int show(model *m)", ""),
}


def diagram_code(source: Exportable, prefix: str, header: str) -> Code:
    """Return the C of a diagram, whose source includes the file `header`."""
    source.refuse_unhandled(HANDLED, "C or an FMU")
    system, members, macro = source.system, _members(source), prefix.upper()
    outputs = {k: y for m in members if m.group == "outputs" for k, y in m.nodes.items()}
    with inlining_up_to(_MOST_INLINED):
        stepper = Stepper(source, as_expr([*outputs.values()]))
    variables, names = _names(stepper, members, list(outputs), macro)
    memory = {table: f"m->own.{name}" for table, name in _TABLES.items()}
    labels = list(_labels(source, stepper))
    file = CFile("model *m", memory, "m->own.work", labels, clock.HELPERS, "t dt result")
    functions = [*_functions(stepper, file, names), _usable(members)]
    step = min(source.shortest_cycle() / 16, 1e-3)

    own = [f"{prefix}_solver s, kept;", *[f"double work[{file.work_size}];"] * bool(file.work_size)]
    numbers = 2 * len(stepper.program.slots) + file.work_size + sum(m.tracer.size for m in members)
    if pieces := _pieces(source, step):
        rows = ROWS.format(f"({macro}_HISTORY)")
        widths = 1, history.piece_size(system), len(system.delays)
        own += [f"double {k}[{n} * {rows}];" for k, n in zip(_TABLES.values(), widths, strict=True)]
        numbers += (pieces + pieces // 8) * sum(widths)
    messages = {f"{macro}_VIOLATED + {i}": text for i, text in enumerate(stepper.failures)}
    messages |= {str(-2 - i): text for i, text in enumerate(stepper.warnings)}
    title = source.diagram.name or prefix
    texts = {
        "p": prefix,
        "P": macro,
        "title": comment(title),
        "header": header,
        "size": size_in_words(numbers),
        "history_size": templates.HISTORY_SIZE.substitute(P=macro, pieces=pieces) * bool(pieces),
        "history_kept": templates.HISTORY_KEPT * bool(pieces),
        "variables": indent(variables),
        "declarations": declarations(members),
        "own": indent("\n".join(own), 2),
        "prelude": PRELUDE,
        "support": file.support(),
        "functions": "\n\n".join(functions),
        "tolerance": number(RTOL),
        "defaults": defaults(members),
        "messages": cases(messages),
    }
    files = templates.HEADER.substitute(texts), templates.SOURCE.substitute(texts)
    fixed = set(flat(*source.parameters.values()))
    fixed -= symbols_in([*system.roots, *flat(system.flows, system.instants)])
    return Code("model", title, prefix, *files, members, step, jumps(system), fixed)


def _members(source: Exportable) -> list[Member]:
    parameters, values = dict(source.parameters), {k: source.value(k) for k in source.parameters}
    if depends_on(flat(source.system.roots, *source.start.values()), source.system.seed):
        seed = unused("seed", parameters)
        parameters[seed], values[seed] = source.system.seed, np.array(float(source.seed()))
    return [
        *members_of("parameters", parameters, values),
        *members_of("inputs", source.inputs, {k: source.first_input(k) for k in source.inputs}),
        *members_of("outputs", source.outputs),
    ]


def _names(
    stepper: Stepper, members: list[Member], outputs: list[str], macro: str
) -> tuple[str, dict[Node, str]]:
    """Return the declarations of the solver's variables, and the code for every symbol."""
    system, program = stepper.driver.system, stepper.program
    variables, names = fields(program, "m->own.s.")
    # Two methods give some of their variables the same names.
    if others := [node for node in program.slots if node not in names]:
        variables += f"\ndouble others[{len(others)}];"
        names |= {node: f"m->own.s.others[{i}]" for i, node in enumerate(others)}
    places = symbol_names(m for m in members if m.group != "outputs")
    given = [places.get(node, "0.0") for node in flat(system.parameters, system.seed)]
    own = {
        "m->tolerance": stepper.tolerance,
        "m->time": stepper.time,
        "m->warning": stepper.warning,
        "result": stepper.result,
        f"(double)({macro}_HISTORY)": stepper.pieces,
    }
    symbols = flat(stepper.given, stepper.outputs, *own.values())
    return variables, names | dict(zip(symbols, [*given, *outputs, *own], strict=True))


def _functions(stepper: Stepper, file: CFile, names: Mapping[Node, str]) -> Iterator[str]:
    for name, (remark, signature, argument) in _FUNCTIONS.items():
        own = {flat(stepper.argument)[0]: argument} if argument else {}
        body = file.statements(stepper.sections[name], {**names, **own})
        if signature.startswith("int"):
            body = f"    double result = 0;\n{body}\n    return (int)result;"
        yield function(remark, signature, body)


def _usable(members: list[Member]) -> str:
    tests = [f"isfinite({code})" for m in members if m.group == "inputs" for code in m.nodes]
    body = indent("return " + ("\n    && ".join(tests) or "1") + ";")
    return function("Tell whether the inputs are finite.", "int usable(const model *m)", body)


def _labels(source: Exportable, stepper: Stepper) -> Iterator[Label]:
    """Yield the blocks' outputs, in an order of evaluation."""
    net, d = source.assembly.snapshot.net, stepper.driver
    owners = {
        net.signal_name(f"{path}.{port}"): f"{path}. {summary(model.block)}"
        for path, model in source.blocks.items()
        for port in model.outputs
    }
    for name, value in d.system.signals.items():
        if name in owners:
            yield Label(name, d.history.resolve(value), owners[name])


def _pieces(source: Exportable, step: float) -> int:
    """Return how many substeps the longest delay may span by default, or 0 if there is none."""
    if not (lengths := [flat(delay.longest)[0].data for delay in source.system.delays]):
        return 0
    wanted = max(lengths) * max(256 / source.shortest_cycle(), 4 / step)
    return int(2 ** math.ceil(math.log2(np.clip(wanted, _FEWEST_PIECES, _MOST_PIECES))))

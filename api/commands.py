"""What each command does. The first line of its docstring is its help."""

import dataclasses
import inspect
import os
import sys
from argparse import Namespace
from typing import Any

import numpy as np

from seekblocks import starters
from seekblocks.arguments import (
    assignment,
    block_types,
    check_plot,
    check_target,
    given,
    load_diagram,
    run_options,
    save_plot,
)
from seekblocks.blocks.block import Block, Input, Output
from seekblocks.diagrams.design.checking import examine
from seekblocks.diagrams.exports import writers
from seekblocks.diagrams.figures import drawing
from seekblocks.diagrams.formats import result_files, toml_text
from seekblocks.diagrams.formats.block_entries import library
from seekblocks.diagrams.formats.values import encode
from seekblocks.diagrams.run.live.controller import Controller
from seekblocks.diagrams.run.results import with_ending
from seekblocks.diagrams.run.simulation import simulate
from seekblocks.solver.errors import Error, ParameterError, SimulationError, unknown_name
from seekblocks.solver.files import atomic
from seekblocks.solver.result import Recording

_STANDARD_OUTPUT = "-"


def new(arguments: Namespace) -> None:
    """Write a diagram file to start from."""
    text = starters.starter_file(arguments.scheme)
    if arguments.out is None:
        print(text, end="")
        return
    if os.path.lexists(arguments.out):
        raise Error(f"{arguments.out} exists already. Choose another name, or remove it.")
    with atomic(arguments.out) as temporary:
        temporary.write_text(text, encoding="utf-8")
    print(f"Wrote {arguments.out}.")


def run(arguments: Namespace) -> None:
    """Simulate a diagram file, and print the last values."""
    d, out = load_diagram(arguments), arguments.out
    if out not in (None, _STANDARD_OUTPUT):
        result_files.writer_for(out)
        check_target(out, arguments.file)
    check_plot(arguments.plot, arguments.file)
    try:
        result = simulate(d, **run_options(d, arguments, arguments.file))
    except SimulationError as failure:
        raise Error(f"{failure} {_save_partial(failure.result, out)}".strip()) from failure
    if out is not None:
        _save(result, out)
    if out != _STANDARD_OUTPUT:
        _print_last_values(with_ending(result))
        if out is not None:
            print(f"Wrote {len(result.t)} times to {out}.")
    if arguments.plot is not None:
        save_plot(result.plot(*(arguments.record or ())), arguments.plot)
        print(f"Wrote {arguments.plot}.", file=sys.stderr if out == _STANDARD_OUTPUT else None)


def draw(arguments: Namespace) -> None:
    """Draw a diagram file."""
    options = given(arguments, "width", "values", "expand")
    drawing.draw(load_diagram(arguments), arguments.out, **options)
    print(f"Wrote {arguments.out}.")


def edit(arguments: Namespace) -> None:
    """Open a diagram file in the browser's editor."""
    from seekblocks.editor.server import serve

    browser = not arguments.no_browser
    serve(arguments.file, types=block_types(arguments), port=arguments.port, browser=browser)


def check(arguments: Namespace) -> int:
    """Look for faults in a design. The exit status is 1 if there are any."""
    examination = examine(load_diagram(arguments))
    print(examination)
    return 1 if examination.findings else 0


def export(arguments: Namespace) -> None:
    """Write a diagram file as C, as an FMU or as Modelica."""
    d, live = load_diagram(arguments), given(arguments, "dt", "plant", "delay")
    if live and "dt" not in live:
        raise ParameterError("--plant and --delay describe a controller. Give its --dt too.")
    check_target(arguments.out, arguments.file)
    inputs = dict(map(assignment, arguments.input)) or None
    subject = Controller(d, **live, seed=d.simulation.get("seed", 0)) if live else d
    writers.export(subject, arguments.out, inputs=inputs)
    print(f"Wrote {arguments.out}.")


def blocks(arguments: Namespace) -> None:
    """List the block types, or describe one."""
    types = library()
    if arguments.type is None:
        for kind in types.values():
            summary = " ".join(inspect.cleandoc(kind.__doc__ or "").split("\n\n")[0].split())
            print(f"{_signature(kind)}\n    {summary}")
    elif arguments.type in types:
        print(_manual(types[arguments.type]))
    else:
        raise ParameterError(unknown_name("block type", arguments.type, types))


def paper(arguments: Namespace) -> None:
    """Reproduce the experiments of Poveda and Krstić's paper."""
    from seekblocks.experiments import reproduce

    reproduce(arguments.out)


def _save(result: Recording, out: str) -> None:
    if out == _STANDARD_OUTPUT:
        result_files.write_csv(result, sys.stdout)
    else:
        result_files.save_result(result, out)


def _save_partial(result: Recording | None, out: str | None) -> str:
    """Write what a failed run has recorded, and return what to say of it."""
    if out is None:
        return ""
    if result is None or not len(result.t):
        return "Nothing was recorded, so nothing was written."
    try:
        _save(result, out)
    except Error as error:
        return str(error)
    place = "on standard output" if out == _STANDARD_OUTPUT else f"in {out}"
    return f"The partial result, up to t = {result.t[-1]:g}, is {place}."


def _print_last_values(result: Recording) -> None:
    print(f"At t = {result.t[-1]:g}:")
    width = max(map(len, result.signals), default=0)
    for name in result.signals:
        text = np.array2string(
            result[name][-1], separator=", ", threshold=12, formatter={"all": "{:.6g}".format}
        )
        print(f"  {name:{width}}  {' '.join(text.split())}")


def _signature(kind: type[Block]) -> str:
    def one(field: dataclasses.Field[Any]) -> str:
        if field.default is dataclasses.MISSING:
            return field.name
        if field.default is None:
            return f"[{field.name}]"
        return f"{field.name}={toml_text.value_text(encode(field.default))}"

    return f"{kind.__name__}({', '.join(one(f) for f in dataclasses.fields(kind) if f.init)})"


def _manual(kind: type[Block]) -> str:
    inputs, outputs = _ports(kind, "inputs", Input), _ports(kind, "outputs", Output)
    ports = f"Inputs: {inputs}\nOutputs: {outputs}"
    parts = [_signature(kind), inspect.cleandoc(kind.__doc__ or ""), ports]
    if from_file := getattr(kind, "from_file", None):
        options = ", ".join(list(inspect.signature(from_file).parameters)[1:])
        parts.append(f'From a file, with file = "table.csv" and the options {options}:')
        parts.append(inspect.cleandoc(from_file.__doc__ or ""))
    return "\n\n".join(parts)


def _ports(kind: type[Block], side: str, port: type) -> str:
    if getattr(kind, side) is not getattr(Block, side):
        return "set by its parameters"
    names = (name for name, item in inspect.getmembers(kind) if isinstance(item, port))
    return ", ".join(names) or "none"

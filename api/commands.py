"""What each command of the command line does. Its first line of documentation is its help.

Each imports its own machinery, so that the others start quickly.
"""

import dataclasses
import inspect
import math
import os
import runpy
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from seekblocks import starters
from seekblocks.blocks.block import Block, Input, Output
from seekblocks.blocks.parameters import as_numbers, check_finite, check_positive, check_scalar
from seekblocks.diagrams.formats import result_files, toml_text
from seekblocks.diagrams.formats.block_entries import is_block_type, library, located
from seekblocks.diagrams.formats.building import with_values
from seekblocks.diagrams.formats.diagram_file import load
from seekblocks.diagrams.formats.values import encode
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.solver.errors import Error, ParameterError, SimulationError, unknown_name
from seekblocks.solver.files import atomic
from seekblocks.solver.result import Recording

_MOST_TIMES = 10_000_000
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
    from seekblocks.diagrams.run.simulation import simulate

    d, out = _load(arguments), arguments.out
    if out not in (None, _STANDARD_OUTPUT):
        result_files.writer_for(out)
        _check_target(out, arguments.file)
    try:
        result = simulate(d, **_run_options(d, arguments))
    except SimulationError as failure:
        raise Error(f"{failure} {_save_partial(failure.result, out)}".strip()) from failure
    if out is not None:
        _save(result, out)
    if out != _STANDARD_OUTPUT:
        _print_last_values(result)
        if out is not None:
            print(f"Wrote {len(result.t)} times to {out}.")


def draw(arguments: Namespace) -> None:
    """Draw a diagram file."""
    from seekblocks.diagrams.figures import drawing

    options = _given(arguments, "width", "values", "expand")
    drawing.draw(_load(arguments), arguments.out, **options)
    print(f"Wrote {arguments.out}.")


def edit(arguments: Namespace) -> None:
    """Open a diagram file in the browser's editor."""
    from seekblocks.editor.server import serve

    browser = not arguments.no_browser
    serve(arguments.file, types=_types(arguments), port=arguments.port, browser=browser)


def check(arguments: Namespace) -> int:
    """Look for faults in a design. The exit status is 1 if there are any."""
    from seekblocks.diagrams.design.checking import examine

    examination = examine(_load(arguments))
    print(examination)
    return 1 if examination.findings else 0


def export(arguments: Namespace) -> None:
    """Write a diagram file as C, as an FMU or as Modelica."""
    from seekblocks.diagrams.exports import writers
    from seekblocks.diagrams.run.live.controller import Controller

    d, live = _load(arguments), _given(arguments, "dt", "plant", "delay")
    if live and "dt" not in live:
        raise ParameterError("--plant and --delay describe a controller. Give its --dt too.")
    inputs = dict(map(_assignment, arguments.input)) or None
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


def _load(arguments: Namespace) -> Diagram:
    d = load(arguments.file, types=_types(arguments))
    with located("--set"):
        return with_values(d, dict(map(_assignment, arguments.set)))


def _types(arguments: Namespace) -> list[type[Block]]:
    return [kind for path in arguments.types for kind in _types_in(path)]


def _types_in(path: str) -> list[type[Block]]:
    """Run the user's Python file, and return the block classes that it has."""
    if path == "FMU":
        return [library()[path]]
    sys.path.insert(0, str(Path(path).resolve().parent))
    try:
        items = runpy.run_path(path).values()
    except Exception as error:
        raise Error(f"--types: Cannot run {path}: {type(error).__name__}: {error}") from error
    finally:
        sys.path.pop(0)
    return [item for item in items if is_block_type(item)]


def _assignment(text: str) -> tuple[str, Any]:
    """Split ``NAME=VALUE``. The value is read as TOML, or else as a number, or else is text."""
    name, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise ParameterError(f"Write NAME=VALUE, such as law.k=0.2, not {text!r}.")
    try:
        return name, toml_text.loads(f"value = {value}".encode(errors="replace"))["value"]
    except Error:
        try:
            return name, float(value)
        except ValueError:
            return name, value


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _run_options(d: Diagram, arguments: Namespace) -> dict[str, Any]:
    options = d.simulation | _given(arguments, "t_end", "record", "method", "seed")
    if "t_end" not in options:
        raise ParameterError(
            f"{arguments.file} does not say when to stop. Set t_end in its table [simulation], "
            "or give --t-end."
        )
    if arguments.every is not None:
        options["t_eval"] = _even_times(
            options.get("t_start", 0), options["t_end"], arguments.every
        )
    return options


def _even_times(t_start: Any, t_end: Any, every: float) -> Any:
    ends = {"t_start": as_numbers("t_start", t_start), "t_end": as_numbers("t_end", t_end)}
    check_scalar(**ends)
    check_finite(**ends)
    check_positive(**{"--every": every})
    steps = max(t_end - t_start, 0) / every
    if steps > _MOST_TIMES:
        raise ParameterError(f"--every {every:g} gives more than {_MOST_TIMES:,} times. Raise it.")
    # 3 / 10 is the 0.3 that was meant, and 3 * 0.1 is not.
    counts = np.arange(math.floor(steps * (1 + 1e-12)) + 1)
    return np.minimum(t_start + counts / (1 / every), t_end)


def _check_target(out: str, source: str) -> None:
    """Refuse before a long run what could not be written after it, or would replace its input."""
    target = Path(out).resolve()
    if target == Path(source).resolve():
        raise Error(f"{out} is the diagram file itself. Choose another name for the result.")
    folder, document = Path(source).resolve().parent, toml_text.loads(Path(source).read_bytes())
    if any((folder / name).resolve() == target for name in _table_files(document)):
        raise Error(f"{out} is a table that the diagram reads. Choose another name for the result.")
    if target.is_dir() or not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
        raise Error(f"Cannot write {out}. Name a file in a folder that exists and can be written.")


def _table_files(entry: Any) -> Iterator[str]:
    """Yield the name of each table's file in a diagram file's entries, at any depth."""
    for key, value in entry.items() if isinstance(entry, dict) else ():
        yield from [value] if key == "file" and isinstance(value, str) else _table_files(value)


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

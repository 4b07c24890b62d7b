"""Turning the command line's arguments into diagrams, options and files to write."""

import math
import os
import runpy
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from seekblocks.blocks.block import Block
from seekblocks.blocks.parameters import as_numbers, check_finite, check_positive, check_scalar
from seekblocks.diagrams.formats import toml_text
from seekblocks.diagrams.formats.block_entries import is_block_type, library, located
from seekblocks.diagrams.formats.building import with_values
from seekblocks.diagrams.formats.diagram_file import load
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.model.patterns import expand_patterns
from seekblocks.solver.errors import Error, ParameterError
from seekblocks.solver.files import atomic
from seekblocks.solver.graph.tables import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TIMES = 10_000_000
_PLOT_SUFFIXES = (".pdf", ".png", ".svg")


def load_diagram(arguments: Namespace, file: str | None = None) -> Diagram:
    """Return the diagram in `file`, or in the command's one file, with the changes of --set."""
    d = load(file or arguments.file, types=block_types(arguments))
    with located("--set"):
        return with_values(d, expand_patterns(d, dict(map(assignment, arguments.set))))


def block_types(arguments: Namespace) -> list[type[Block]]:
    """Return the classes that --types allows."""
    return [kind for path in arguments.types for kind in _types_in(path)]


def _types_in(path: str) -> list[type[Block]]:
    """Run the user's Python file, and return the block classes that it has."""
    if path in ("FMU", "Modelica"):
        return [library()[path]]
    sys.path.insert(0, str(Path(path).resolve().parent))
    try:
        items = runpy.run_path(path).values()
    except Exception as error:
        raise Error(f"--types: Cannot run {path}: {type(error).__name__}: {error}") from error
    finally:
        sys.path.pop(0)
    return [item for item in items if is_block_type(item)]


def assignment(text: str) -> tuple[str, Any]:
    """Split ``NAME=VALUE``, and read the value."""
    name, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise ParameterError(f"Write NAME=VALUE, such as law.k=0.2, not {text!r}.")
    return name, read_value(value)


def read_value(text: str) -> Any:
    """Read `text` as TOML, or else as a number, or else leave it text."""
    try:
        return toml_text.loads(f"value = {text}".encode(errors="replace"))["value"]
    except Error:
        try:
            return float(text)
        except ValueError:
            return text


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """Return those of the options `names` that the user gave."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def run_options(d: Diagram, arguments: Namespace, file: str) -> dict[str, Any]:
    """Return the options of `simulate` that `d` keeps, and over them the command's."""
    options = d.simulation | given(arguments, "t_end", "record", "method", "seed")
    if "t_end" not in options:
        raise ParameterError(
            f"{file} does not say when to stop. Set t_end in its table [simulation], "
            "or give --t-end."
        )
    if arguments.every is not None:
        options["t_eval"] = _even_times(
            options.get("t_start", 0), options["t_end"], arguments.every
        )
    return options


def _even_times(t_start: Any, t_end: Any, every: float) -> Floats:
    ends = {"t_start": as_numbers("t_start", t_start), "t_end": as_numbers("t_end", t_end)}
    check_scalar(**ends)
    check_finite(**ends)
    check_positive(**{"--every": every})
    steps = max(t_end - t_start, 0) / every
    if steps > _MOST_TIMES:
        raise ParameterError(f"--every {every:g} gives more than {_MOST_TIMES:,} times. Raise it.")
    # 3 / 10 is the 0.3 that was meant, and 3 * 0.1 is not.
    counts = np.arange(math.floor(steps * (1 + 1e-12)) + 1)
    return np.asarray(np.minimum(t_start + counts / (1 / every), t_end))


def check_target(out: str, source: str) -> None:
    """Refuse before a long run what could not be written after it, or would replace its input."""
    target, diagram_file = Path(out).resolve(), Path(source).resolve()
    if _is_same_file(target, diagram_file):
        raise Error(f"{out} is the diagram file itself. Choose another name for the result.")
    names = _files_named_in(toml_text.loads(diagram_file.read_bytes()))
    if any(_is_same_file(target, diagram_file.parent / name) for name in names):
        raise Error(f"{out} is a file that the diagram reads. Choose another name for the result.")
    if target.is_dir() or not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
        raise Error(f"Cannot write {out}. Name a file in a folder that exists and can be written.")


def _is_same_file(first: Path, second: Path) -> bool:
    """Ask the file system, as macOS and Windows take Sun.csv and sun.csv for one file."""
    return os.path.exists(first) and os.path.exists(second) and first.samefile(second)


def _files_named_in(entry: object) -> Iterator[str]:
    """Yield the file of each table, FMU and Modelica model in a diagram file, at any depth."""
    for key, value in entry.items() if isinstance(entry, dict) else ():
        is_name = key in ("file", "path") and isinstance(value, str)
        yield from [value] if is_name else _files_named_in(value)


def check_plot(out: str | None, *sources: str) -> None:
    """Refuse before a long run a plot that could not be written after it."""
    if out is not None:
        if Path(out).suffix.lower() not in _PLOT_SUFFIXES:
            raise ParameterError(f"Cannot plot to {out}. End the name in .pdf, .png or .svg.")
        for source in sources:
            check_target(out, source)


def save_plot(figure: "Figure", out: str) -> None:
    """Write a plot, and close it."""
    from matplotlib import pyplot

    with atomic(out) as temporary:
        figure.savefig(temporary)
    pyplot.close(figure)

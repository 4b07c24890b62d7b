"""Exporting a diagram or a controller, in the format that a file's suffix names."""

import contextlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from seekblocks.diagrams.exports.c.files import c_files
from seekblocks.diagrams.exports.exportable import Exportable
from seekblocks.diagrams.exports.fmu.archive import fmu_files
from seekblocks.diagrams.exports.modelica.files import modelica_files
from seekblocks.diagrams.formats.diagram_file import as_path
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.run.live.controller import Controller, stepping_of
from seekblocks.diagrams.run.live.stepping import Stepping
from seekblocks.solver.errors import DiagramError, ParameterError
from seekblocks.solver.files import PathLike, atomic

FORMATS: dict[str, Callable[[Exportable | Stepping, Path], dict[Path, bytes]]] = {
    ".c": c_files,
    ".fmu": fmu_files,
    ".mo": modelica_files,
}
"""For each suffix, the function that gives the content of the files to write."""


def export(
    diagram_or_controller: Diagram | Controller,
    path: PathLike,
    *,
    inputs: Mapping[str, Any] | None = None,
) -> None:
    """Write a diagram or a controller for use outside Python.

    A diagram keeps its own inputs and outputs. If it declares no outputs, it has those of all its
    blocks. A controller is written as it is now, with all that it has learnt.

    Parameters
    ----------
    diagram_or_controller
        What to write.
    path
        ``.c`` for C99, with a header beside it; ``.fmu`` for an FMU for co-simulation, which needs
        a C compiler; ``.mo`` for a Modelica package, of a diagram only.
    inputs
        The first values of a diagram's inputs, which also give their shapes. By default an input
        is a scalar that starts at 0.

    Raises
    ------
    DiagramError
        If a block cannot be exported, as a black box cannot. Nothing is written then.

    Examples
    --------
    >>> d = sb.schemes.classic_seeker("(u - 2)**2", 0.0, a=0.1, omega=50, k=1)
    >>> sb.export(d, "loop.c")
    >>> sb.export(sb.Controller(d, dt=0.01), "seeker.c")
    """
    if (path := as_path(path)).suffix.lower() not in FORMATS:
        raise ParameterError(
            f"Cannot export to {path}. Give a file name that ends in {', '.join(FORMATS)}."
        )
    files = FORMATS[path.suffix.lower()](_subject(diagram_or_controller, inputs), path)
    with contextlib.ExitStack() as stack:
        for name, content in files.items():
            stack.enter_context(atomic(name)).write_bytes(content)


def _subject(given: object, inputs: Mapping[str, Any] | None) -> Exportable | Stepping:
    if isinstance(given, Controller):
        if inputs is not None:
            raise ParameterError("A controller's inputs are its measurements. Leave `inputs` out.")
        return stepping_of(given)
    if not isinstance(given, Diagram):
        raise DiagramError(f"Only a Diagram or a Controller can be exported, not {given!r:.80}.")
    if not isinstance(inputs, Mapping | None):
        raise ParameterError(f"inputs must be values by name, as {{'u': 0}}, not {inputs!r:.80}.")
    return Exportable(given, inputs or {})

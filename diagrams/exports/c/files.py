"""A diagram or a controller as one C99 file and its header."""

import re
from pathlib import Path

from seekblocks.diagrams.exports.c.controller import controller_code
from seekblocks.diagrams.exports.c.diagram import diagram_code
from seekblocks.diagrams.exports.c.interface import Code
from seekblocks.diagrams.exports.exportable import Exportable
from seekblocks.diagrams.run.live.stepping import Stepping
from seekblocks.solver.codegen.identifiers import spelled
from seekblocks.solver.errors import ParameterError


def c_files(subject: Exportable | Stepping, path: Path) -> dict[Path, bytes]:
    """Return the source and the header, whose public names start with the file's."""
    header = path.with_suffix(".h")
    if not header.name.isprintable() or re.search(r"""["'\\]|\?\?""", header.name):
        raise ParameterError(f"C cannot include a file called {header.name!r}. Rename it.")
    code = code_of(subject, spelled(path.stem), header.name)
    return {path: code.source.encode(), header: code.header.encode()}


def code_of(subject: Exportable | Stepping, prefix: str, header: str) -> Code:
    """Return the C of a diagram or of a controller."""
    if isinstance(subject, Stepping):
        return controller_code(subject, prefix, header)
    return diagram_code(subject, prefix, header)

"""A diagram as a Modelica file, and what Modelica cannot take."""

import re
import warnings
from pathlib import Path

import numpy as np

from seekblocks.diagrams.exports.exportable import Exportable
from seekblocks.diagrams.exports.modelica.package import Package
from seekblocks.diagrams.exports.modelica.text import BUILT_IN
from seekblocks.diagrams.run.live.stepping import Stepping
from seekblocks.solver.codegen.identifiers import Namespace
from seekblocks.solver.errors import DesignWarning, DiagramError, ParameterError
from seekblocks.solver.features import Feature
from seekblocks.solver.graph.evaluation import bind, evaluate
from seekblocks.solver.methods.history import with_delays
from seekblocks.solver.methods.limits import jump_message, jumping_state

HANDLED = frozenset(
    {Feature.SCHEDULE, Feature.SAMPLED, Feature.SCHEDULED_RESET, Feature.LIMIT, Feature.NOISE}
    | {Feature.EVENT, Feature.TERMINATION, Feature.REQUIREMENT, Feature.ALGEBRAIC_LOOP}
    | {Feature.DELAY, Feature.VARIABLE_DELAY}
)
"""What a Modelica package can hold."""

# OpenModelica finds an event to about 1e-12 of the time. A run may start this many spans from 0.
_LATEST_START = 1e6


def modelica_files(subject: Exportable | Stepping, path: Path) -> dict[Path, bytes]:
    """Return the package, which is named after the file."""
    if not isinstance(subject, Exportable):
        raise DiagramError(
            "A controller cannot be exported to Modelica, which works in continuous time. "
            "Export its diagram, or the controller as .fmu."
        )
    subject.refuse_unhandled(HANDLED, "Modelica")
    start, stop = subject.span()
    if abs(start) > _LATEST_START * (stop - start) > 0:
        raise DiagramError(
            f"The run starts at t = {start:g}, where Modelica's tools cannot resolve its steps "
            "and events. Count the time from the start of the run."
        )
    # Tools find a package by its file's name.
    if re.fullmatch(BUILT_IN, path.stem) or not re.fullmatch(r"[A-Za-z_]\w*", path.stem, re.ASCII):
        name = Namespace(BUILT_IN).add(path.stem)
        raise ParameterError(
            f"A Modelica package has its file's name, and {path.stem!r} cannot be the name of a "
            f"package. Use letters, digits and underscores, and no keyword: {name}.mo."
        )
    _warn_of_jumping_limits(subject)
    return {path: Package(subject).text(path.stem).encode()}


def _warn_of_jumping_limits(source: Exportable) -> None:
    """Try the limits on states of all sizes, as a tool stops at such a jump and gives no cause."""
    s, first = source.system, source.assembly.begin(0.0, 0)
    moves = np.outer([1, -1], np.logspace(-6, 6, 25)).ravel()
    jumping = with_delays(s, jumping_state(s, wraps=True), [delay.initial for delay in s.delays])
    if found := np.max(evaluate(jumping, s.bind(first) | bind((s.x, first.x[:, None] + moves)))):
        message = f"{jump_message(s, int(found))} A Modelica solver stops at the first jump."
        warnings.warn(message, DesignWarning, stacklevel=4)

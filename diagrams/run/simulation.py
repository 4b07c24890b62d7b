"""Simulating one diagram."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seekblocks.diagrams.analysis.checks import evident_flaws, likely_cause
from seekblocks.diagrams.model.assembler import Snapshot
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.model.netlist import flatten
from seekblocks.diagrams.run.results import Result, result_of, with_ending
from seekblocks.diagrams.run.reuse import assembly_for, with_constants
from seekblocks.diagrams.run.settings import (
    Progress,
    check_seed,
    progress_bar,
    settings,
    stored_options,
)
from seekblocks.solver.errors import DesignWarning, SimulationError
from seekblocks.solver.ode import FlatODE, unpack
from seekblocks.solver.result import Recording


def simulate(
    d: Diagram | FlatODE,
    t_end: float | None = None,
    *,
    t_start: float = 0.0,
    t_eval: ArrayLike | None = None,
    method: str = "auto",
    rtol: float | None = None,
    atol: float | None = None,
    step: float | None = None,
    record: Sequence[str] | None = None,
    seed: int = 0,
    progress: Progress = None,
) -> Result:
    """Simulate a diagram from `t_start` to `t_end`.

    Parameters
    ----------
    d
        The diagram, or what `assemble` has made of one.
    t_end
        When to stop. Without it, this and every option that is left at its default come from
        ``d.simulation``.
    t_start
        When to start.
    t_eval
        The times to record. By default there are at most 20,000, which resolve the dither if they
        can, and are otherwise spread over its phases.
    method
        ``"auto"``, ``"rk4"``, ``"adaptive"``, ``"stiff"``, ``"stroboscopic"``, or one of SciPy's
        by its name.
    rtol, atol
        The tolerances of each adaptive step: by default 1e-9, and 1e-11 or less for small states.
    step
        The step of ``"rk4"``, which ``"auto"`` then takes, or the longest adaptive step.
    record
        The signals to keep: every output by default. A state is ``"block.state"``.
    seed
        Chooses the noise.
    progress
        Whether to show a progress bar: by default, on a terminal. A function is called with the
        fraction that is done, about every 50 ms, and may raise an exception to stop the run.

    Raises
    ------
    SimulationError
        If the run cannot go on. It has the `time`, the `result` until then, and in its
        message the flaw of the design that is the likely cause, if there is one.

    Warns
    -----
    DesignWarning
        Of each flaw in a seeker's design that takes no time to find. `check` looks for more.

    Examples
    --------
    >>> d = sb.Diagram()
    >>> d.add("x", b.Integrator(1.0))
    >>> d.add("gain", b.Gain(-1.0))
    >>> d.chain("x", "gain", "x")
    >>> sb.simulate(d, 2, t_eval=[0, 1, 2])["x"].round(4).tolist()
    [1.0, 0.3679, 0.1353]
    """
    options: dict[str, Any] = {"t_start": t_start, "t_eval": t_eval, "method": method}
    options |= {"rtol": rtol, "atol": atol, "step": step, "record": record, "seed": seed}
    options = stored_options(d, options) if t_end is None else options | {"t_end": t_end}
    seed = check_seed(options.pop("seed"))
    chosen = settings(**options)
    assembly = None
    try:
        if isinstance(d, FlatODE):
            system, begin = unpack(d)
        else:
            assembly = assembly_for(Snapshot(flatten(chosen.adapted(d)), chosen.t_start, seed))
            system, begin = assembly.system, assembly.begin
        starts = [begin(chosen.t_start, seed)]
    except SimulationError as failure:
        failure.result = Result(np.empty(0), {}, {}, (), method)
        raise
    for finding in evident_flaws(with_constants(assembly)) if assembly else ():
        warnings.warn(str(finding), DesignWarning, stacklevel=2)
    with progress_bar(progress) as report:
        job = chosen.run(system, starts, chosen.times([(system, starts)]), report)
    for note in job.notes:
        warnings.warn(note, DesignWarning, stacklevel=2)
    arrays = {key: array[0] for key, array in job.arrays().items()}
    whole = Recording(job.times, arrays, system.aliases, chosen.names(system))
    result = result_of(whole, job.outcome(0))
    result = with_ending(result) if chosen.t_eval is None else result
    if (error := job.errors[0]) is not None:
        error.result = result
        # An exception in the user's own code is its own explanation.
        if (
            assembly
            and error.__cause__ is None
            and (cause := likely_cause(with_constants(assembly)))
        ):
            error.args = (f"{error}\nThe likely cause is {cause}",)
        raise error
    return result

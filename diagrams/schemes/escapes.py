"""Whether a Riccati filter escapes at the start of a run, found by a short trial."""

import warnings

import numpy as np

from seekblocks import blocks as b
from seekblocks.blocks.block import resolve
from seekblocks.diagrams.model.assembler import Assembly, Snapshot
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.model.netlist import flatten
from seekblocks.diagrams.schemes.statics import is_data
from seekblocks.solver.errors import Error
from seekblocks.solver.methods.choice import integrate
from seekblocks.solver.methods.job import Job, Options
from seekblocks.solver.timing import frequencies

# A trial lasts for so many of the filter's time constants, and at most so many cycles of a dither.
_TIME_CONSTANTS, _CYCLES = 5, 2000


def escapes(d: Diagram) -> bool | None:
    """Tell whether a Riccati filter of `d` escapes soon after the start.

    It is None if that cannot be told: if `d` does not run as it is, or if it holds a function, a
    file or a block of the user's, which may work a device.
    """
    try:
        net = flatten(d)
        filters = {p: f for p, f in net.blocks.items() if isinstance(f, b.RiccatiFilter)}
        if not filters or not all(map(is_data, net.blocks.values())):
            return None
        with warnings.catch_warnings(action="ignore"):
            assembly = Assembly(Snapshot(net))
        system, starts = assembly.system, [assembly.begin(0.0, 0)]
        length = _TIME_CONSTANTS * max(resolve(each).eps2 for each in filters.values())
        if fastest := np.max(frequencies(system, starts), initial=0):
            length = min(length, _CYCLES * 2 * np.pi / fastest)
        length += sum(resolve(f).delay for f in net.blocks.values() if isinstance(f, b.Delay))
        job = Job(system, starts, length, np.array([length]), (), Options("adaptive", rtol=1e-6))
        integrate(job)
    except Error:
        return None
    if (error := job.errors[0]) is None:
        return False
    return any(f"{path} stopped the run" in str(error) for path in filters) or None

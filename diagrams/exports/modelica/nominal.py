"""Nominal values for small states, without which a Modelica solver takes their size to be 1."""

import numpy as np

from seekblocks.diagrams.exports.exportable import Exportable
from seekblocks.solver.graph.evaluation import bind, evaluate
from seekblocks.solver.graph.nodes import Node
from seekblocks.solver.graph.tracer import flat
from seekblocks.solver.methods.history import with_delays

_SMALLEST, _LARGEST = 1e-30, 1e-4

# The rates are looked at so many times in the run, and a size is passed on through so many states.
_TIMES, _DEPTH = 16, 8


def small_sizes(source: Exportable) -> dict[Node, float]:
    """Return the size of each small state: its first value, or how far its rate can move it."""
    s, (start, stop) = source.system, source.span()
    first, span, counts = source.assembly.begin(0.0, 0), stop - start, np.arange(_TIMES)
    ticks = np.tile(counts, (len(s.ticks), 1))
    known = s.bind(first) | bind((s.t, start + span * (counts * 0.618 % 1)), (s.ticks, ticks))
    rates = with_delays(s, s.rates, [delay.source for delay in s.delays])
    rates = with_delays(s, rates, [delay.initial for delay in s.delays])
    x = np.array(first.x)
    for _ in range(_DEPTH if len(x) else 0):
        reach = span * abs(evaluate(rates, known | bind((s.x, x)))).max(axis=1)
        x = np.where(x == 0, reach, x)
    # A rate seldom acts one way for the whole run, and too low a guess costs only time.
    sizes = abs(x) * np.where(first.x == 0, 1e-3, 1)
    is_small = (abs(x) > _SMALLEST) & (abs(x) < _LARGEST)
    return dict(zip(flat(s.x[is_small]), sizes[is_small].tolist(), strict=True))

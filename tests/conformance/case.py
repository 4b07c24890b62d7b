"""A row of the conformance table."""

import dataclasses
from collections.abc import Callable, Mapping

import numpy as np

import seekblocks as sb

CASES = {}

SCIPY = "RK23|RK45|DOP853|Radau|BDF|LSODA"
NO_DELAYS = {SCIPY: "cannot handle the (variable )?delay in late"}
NO_EVENTS = {SCIPY: "cannot handle the (state event|condition that ends the run) in"}
TOO_LONG = {SCIPY: "so many cycles take SciPy a minute"}


@dataclasses.dataclass(frozen=True)
class Case:
    """A diagram with the shared parameter p and the output y, and what y must be.

    Attributes
    ----------
    exact
        y as a function of the time since the start and of p. It is NaN after the run has ended.
    others
        The values of p in a sweep's other lanes.
    step
        The step of "rk4", and the controller's dt.
    tolerance, coarse
        The largest error, as a share of the largest y: by steps that adapt, and by `step`.
    wider
        The tolerances of ways that need more, by a pattern for their names.
    refused
        What the error or the warning must say, by a pattern for the ways' names.
    left_out
        Why some ways are not tried, likewise.
    skips
        Whether "stroboscopic" takes it. It must refuse the others, with its reason.
    """

    diagram: sb.Diagram
    exact: Callable
    span: float
    step: float
    others: tuple[float, ...]
    start: float = 0.0
    intervals: int = 10
    tolerance: float = 1e-6
    coarse: float = 1e-6
    wider: Mapping[str, float] = dataclasses.field(default_factory=dict)
    refused: Mapping[str, str] = dataclasses.field(default_factory=dict)
    left_out: Mapping[str, str] = dataclasses.field(default_factory=dict)
    skips: bool = False

    @property
    def refusals(self):
        reason = "'stroboscopic' cannot take this run, because"
        return {**self.refused, **({} if self.skips else {"stroboscopic": reason})}

    @property
    def elapsed(self):
        return np.linspace(0, self.span, self.intervals + 1)

    @property
    def times(self):
        return self.start + self.elapsed

    @property
    def p(self):
        return self.diagram.parameters["p"]


def case(p, *others, **options):
    """Add a row. The function fills a diagram, given its parameter p, and returns `exact`."""

    def add(fill):
        d = sb.Diagram(fill.__name__)
        exact = fill(d, d.parameter("p", p))
        CASES[fill.__name__] = row = Case(d, exact, others=others, **options)
        d.simulation.update(t_start=row.start, t_end=row.start + row.span)
        return fill

    return add


def series(d, **blocks):
    """Add blocks in a row. The last one gives y, unless the diagram has that already."""
    for name, block in blocks.items():
        d.add(name, block)
    d.chain(*blocks)
    if not d.outputs:
        d.output("y", list(blocks)[-1])

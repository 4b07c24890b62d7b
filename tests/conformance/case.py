"""A row of the conformance table."""

import dataclasses
import functools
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
    fill
        Fills a diagram, given its parameter p. It returns y as a function of the time since the
        start and of p, which is NaN after the run has ended.
    p, others
        The value of p, and those in a sweep's other lanes.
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

    fill: Callable
    p: float
    others: tuple[float, ...]
    span: float
    step: float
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
    def diagram(self):
        return self._filled[0]

    def exact(self, p):
        return self._filled[1](self.elapsed, p)

    @functools.cached_property
    def _filled(self):
        d = sb.Diagram(self.fill.__name__)
        d.simulation.update(t_start=self.start, t_end=self.start + self.span)
        return d, self.fill(d, d.parameter("p", self.p))


def case(p, *others, **options):
    """Add a row, whose function is its `Case.fill`."""

    def add(fill):
        CASES[fill.__name__] = Case(fill, p, others, **options)
        return fill

    return add


def series(d, **blocks):
    """Add blocks in a row. The last one gives y, unless the diagram has that already."""
    for name, block in blocks.items():
        d.add(name, block)
    d.chain(*blocks)
    if not d.outputs:
        d.output("y", list(blocks)[-1])

"""Tracing users' code, which may keep things between calls or draw random numbers."""

import contextlib
from collections.abc import Callable, Hashable
from typing import Any

from seekblocks.solver.graph.branches import Traces, trace
from seekblocks.solver.graph.constructors import with_traced_arrays
from seekblocks.solver.graph.footprint import Footprint
from seekblocks.solver.graph.tracer import Untraceable, in_users_code, refuse

WATCHES = 8
"""How often a function is watched for random draws.

Other threads, such as Dask's, draw from the global generators now and then. A function's own draws
show every time.
"""


class Unrepeatable(Untraceable):
    """The code draws random numbers or reads a clock."""


def trace_pure(
    function: Callable[..., Any],
    run: Callable[[Callable[..., Any]], Traces],
    absent: Callable[[Hashable], Any] = lambda key: None,
) -> Traces:
    """Trace ``run(function)``, and refuse if any of its branches has an effect, which is undone."""
    for _ in range(WATCHES):
        footprint = Footprint(function)
        if not footprint.is_complete:
            raise Untraceable("it prints, or uses something that cannot be watched, as a file")
        if footprint.may_hide_errors:
            raise Untraceable("it may catch the errors of an interpolator")
        try:
            values = _trace_watched(function, run, absent, footprint)
        except Untraceable:
            if not footprint.has_drawn():
                raise
        else:
            if not footprint.has_drawn():
                return values
    raise Unrepeatable("it draws random numbers, or reads a clock")


def _trace_watched(
    function: Callable[..., Any],
    run: Callable[[Callable[..., Any]], Traces],
    absent: Callable[[Hashable], Any],
    footprint: Footprint,
) -> Traces:
    def watched(target: Callable[..., Any]) -> Traces:
        token = in_users_code.set(True)
        try:
            return run(target)
        finally:
            in_users_code.reset(token)
            if footprint.restore():
                refuse("it changes something outside itself")

    copy = with_traced_arrays(function)
    if copy is not function:
        with contextlib.suppress(Untraceable):
            return trace(lambda: watched(copy), absent)
    return trace(lambda: watched(function), absent)

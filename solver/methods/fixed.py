"""The classical Runge-Kutta method, at a fixed step."""

from collections.abc import Callable

import numpy as np

from seekblocks.solver.graph.tracer import Expr, traced
from seekblocks.solver.methods.driver import STEPS_AT_ONCE, Driver
from seekblocks.solver.methods.interpolants import Interpolant
from seekblocks.solver.methods.location import Locator
from seekblocks.solver.methods.status import Status


def rk4_step(f: Callable[[Expr | float, Expr], Expr], x: Expr, h: Expr, gain: Expr | float) -> Expr:
    """Return `x` after one step, where ``gain * f(dt, x)`` is its derivative `dt` into the step."""
    k1 = f(0, x)
    k2 = f(h / 2, x + gain * h / 2 * k1) + 0.0  # Truth values would be summed by "or".
    k3 = f(h / 2, x + gain * h / 2 * k2)
    k4 = f(h, x + gain * h * k3)
    # Sums in place of a doubling leave the processor's multipliers to the equations.
    return traced(x + gain * h / 6 * (k1 + (k2 + k3) + (k2 + k3) + k4))


def rk4(d: Driver) -> None:
    """Divide the way to the next stop into the fewest equal steps of at most `d.longest_step`."""
    p, h = d.program, d.h
    needed, taken, origin = (p.variable(name) for name in ("needed", "taken", "origin"))
    count = np.maximum(np.ceil((d.stop - d.t - d.slack) / d.longest_step), 1)
    p.assign((needed, count), (taken, 0), (origin, d.t), (h, (d.stop - d.t) / count))
    locator = Locator(d)
    goes_on = d.running & (taken < np.minimum(needed, STEPS_AT_ONCE)) & d.history.has_room
    with p.loop(goes_on & (d.t < d.stop) if locator.is_needed else goes_on):
        unlimited = rk4_step(d.drive, d.x, h, d.gain)
        x = d.limited(h, unlimited)
        states = Interpolant.hermite(d.x, x, h, (d.rates(0, d.x), d.rates(h, x)))
        status, end = d.verdict(h, x), origin + (taken + 1) * h
        p.assign((d.status, status), d.fit(h, states).assignment, d.note_limits(h, unlimited))
        with p.when(status == Status.RUNNING):
            p.assign(*locator.moves(h, end, states), (taken, taken + 1))
            locator.search()
            d.history.keep()
    p.assign((d.t, np.where(taken == needed, d.stop, d.t)), (d.fuel, d.fuel - taken))

"""Step-size control, for any method with an error estimate."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from seekblocks.solver.graph.tracer import Expr
from seekblocks.solver.methods.differences import Differences
from seekblocks.solver.methods.driver import STEPS_AT_ONCE, Driver
from seekblocks.solver.methods.interpolants import Interpolant
from seekblocks.solver.methods.location import Locator
from seekblocks.solver.methods.status import Status
from seekblocks.solver.methods.switches import BRIEFEST, Passage, Switches


class Attempt(NamedTuple):
    """A step that is yet to be judged.

    Attributes
    ----------
    states, unlimited, rates
        The states along the step, those at its end before any limit, and the rates there.
    stiffness
        The step times the fastest rate of decay, if that can limit the method.
    error, rough_error
        The estimated errors. See `Tableau`.
    """

    states: Interpolant
    unlimited: Expr
    rates: Expr
    stiffness: Expr | float
    error: Expr
    rough_error: Expr | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Pair:
    """An adaptive method, which is a `Method` of the driver.

    Attributes
    ----------
    attempt
        Makes an attempt from the driver, the step's size and the rates at its start.
    order
        The estimated error shrinks as the step to this power.
    inner
        Where, near the middle of a step, it has a stage. Switches are inspected there, since all
        that depends on time alone is then known.
    complaint
        The status of a run whose steps are held back by stiffness or by chattering.
    """

    attempt: Callable[[Driver, Expr, Expr], Attempt]
    order: int
    inner: float
    complaint: Status
    citation: str

    def __call__(self, d: Driver) -> None:
        _steps(self, d)


# A delayed signal's fit may miss by this many tolerances, as its errors do not add up.
_HISTORY_ALLOWANCE = 10

# A step across a switch underestimates its error, and the same way in each cycle of a dither.
_ACROSS_A_SWITCH = 1000

# Steps are sized for this share of the tolerance, which leaves few of them rejected.
_AIM = 0.6

# Attempts that are judged together when looking for stiffness and chattering.
_WINDOW = 2000

# A step that changes the states by less than this share of their size is held back by something
# other than the solution's shape.
_CRAWL = 1e-5


def _steps(pair: Pair, d: Driver) -> None:
    """Step towards the next stop, keeping each step's error within the tolerances.

    A run stops with the pair's complaint if its steps are held back, and more than ``patience`` of
    them are left to take. It stops as `Status.SMOOTH` if only the error keeps them short, and more
    than ``eagerness`` are left, unless that is 0. It keeps each state's ``peak`` size, and in
    ``lost`` the sum of its estimated errors.
    """
    p = d.program
    rtol, left, accepted = (p.variable(name) for name in ("rtol", "attempts_left", "accepted"))
    rates, atol, peak, lost = (p.variable(n, len(d.x)) for n in ("rates", "atol", "peak", "lost"))
    jumped = p.variable("jumped", sum(len(delay.source) for delay in d.system.delays))
    tried, crawling, stiff = (p.variable(name) for name in ("tried", "crawling", "stiff"))
    stops = p.variable("stops")
    finest, coarsest = p.variable("finest_atol"), p.variable("coarsest_atol")
    signal_peak, switches = p.variable("signal_peak", len(jumped)), Switches(d)
    locator, differences = Locator(d), Differences(d.system)
    p.assign((rates, d.rates(0, d.x)), (left, STEPS_AT_ONCE))
    with p.loop(d.running & (d.t < d.stop) & (left > 0) & d.history.has_room):
        wanted = np.minimum(d.h, d.longest_step)
        end = np.where(d.t + wanted >= d.stop - d.slack / 32, d.stop, d.t + wanted)
        h = end - d.t
        new = pair.attempt(d, h, rates)
        reach = differences.of_states(np.maximum(abs(d.x), abs(new.states.end)), new.rates, rtol)
        weights = 1 / (atol + rtol * reach)
        errors, share = np.sum((new.error * weights) ** 2), 1.0
        if new.rough_error is not None:
            share = errors / (errors + 0.01 * np.sum((new.rough_error * weights) ** 2) + 1e-300)
        movement = np.sum(((new.states.end - d.x) * weights) ** 2)
        piece, signals, misses = d.fit(h, new.states)
        # Small states make the history finer, but not that of a large signal as it passes zero.
        sizes = differences.of_signals(abs(signals), new.rates, rtol)
        signal_reach = np.maximum(signal_peak, sizes)
        signal_atol = np.clip(rtol * signal_reach, finest, coarsest)
        misfits = (misses / (_HISTORY_ALLOWANCE * (signal_atol + rtol * sizes))) ** 2
        passage = switches.inspect(h, new.states, pair.inner, rtol, finest)
        ok, following, status = _judge(
            d, pair.order, wanted, h, new, share * errors, np.sum(misfits), passage
        )
        kept = (
            (rates, new.rates),
            (switches.sides, passage.sides),
            (peak, np.maximum(reach, peak)),
            (signal_peak, signal_reach),
            (lost, lost + np.sqrt(share) * abs(new.error)),
            d.note_limits(h, new.unlimited),
        )
        p.assign(
            *((variable, np.where(ok, value, variable)) for variable, value in kept),
            *locator.moves(h, end, new.states, ok),
            (d.h, following),
            (d.status, status),
            (accepted, ok),
            (jumped, ok & (misfits > 1)),
            (left, left - 1),
            (crawling, crawling + (movement < (_CRAWL / rtol) ** 2)),
            (stiff, stiff + (new.stiffness > pair.order / 10)),
            piece,
        )
        with p.when(accepted):
            locator.search()
            with p.when(~np.any(jumped)):
                d.history.keep()
            with p.when(np.any(jumped)):
                d.history.queue(jumped)
                p.assign((d.stop, d.t))
    used = STEPS_AT_ONCE - left
    p.assign((d.fuel, d.fuel - used), (tried, tried + used), (stops, stops + 1))
    with p.when(tried >= _WINDOW):
        _review(d, pair.complaint, tried, crawling, stiff, stops)


def _judge(
    d: Driver,
    order: int,
    wanted: Expr,
    h: Expr,
    new: Attempt,
    errors: Expr,
    misfits: Expr,
    passage: Passage,
) -> tuple[Expr, Expr, Expr]:
    """Return whether a step is accepted, the size of the next, and the run's status.

    `errors` and `misfits` are sums of squares, in tolerances: of the states and of the history.
    """
    squared = errors * np.where(passage.crosses, _ACROSS_A_SWITCH**2, 1) + misfits
    verdict = d.verdict(h, new.states.end)
    valid = verdict == Status.RUNNING
    smallest = wanted <= 2.0**-49 * np.maximum(abs(d.t), 1e-9 * d.longest_step)
    clear = valid & ~(passage.hides & ~smallest & (h > BRIEFEST * d.longest_step))
    # The smallest step may cross a jump: at a switch, in a delayed signal, or with some loss.
    ok = clear & np.where(smallest, passage.flips | (errors <= 1e6), squared <= 1)
    # The textbook takes the root of the order. That of the next power of two is as steady, and
    # needs only square roots.
    root = np.sqrt(squared) / _AIM
    for _ in range(math.ceil(math.log2(order))):
        root = np.sqrt(root)
    factor = np.fmin(np.fmax(1 / root, 0.2), 6)
    following = h * np.where(clear, factor, 0.25)
    following = np.where(ok & (smallest | (h < 0.99 * wanted)), np.fmax(following, d.h), following)
    failure = np.where(valid, Status.STEP_TOO_SMALL, verdict)
    return ok, following, np.where(smallest & ~ok, failure, d.status)


def _review(
    d: Driver, complaint: Status, tried: Expr, crawling: Expr, stiff: Expr, stops: Expr
) -> None:
    """Stop the run if most of the latest attempts were held back, and start counting anew."""
    p = d.program
    since, patience = p.variable("window_start"), p.variable("patience")
    mean_step = (d.t - since) / tried
    to_go, eagerness = (d.t_stop - d.t) / mean_step, p.variable("eagerness")
    slow = (mean_step < d.longest_step / 20) & (to_go > patience)
    chatters = (crawling > 0.7 * tried) & (mean_step < d.longest_step / 1000)
    is_stiff = stiff > 0.7 * tried
    is_smooth = (stiff + crawling + stops < 0.2 * tried) & (mean_step < d.longest_step / 3)
    status = np.where(is_smooth & (eagerness > 0) & (to_go > eagerness), Status.SMOOTH, d.status)
    status = np.where(slow & chatters, Status.CHATTERING, status)
    status = np.where(slow & is_stiff, complaint, status)
    p.assign((d.status, np.where(d.running, status, d.status)), (since, d.t))
    p.assign((tried, 0), (crawling, 0), (stiff, 0), (stops, 0))

"""One sample's work: each block moves on with its inputs held. And how long a sample may be."""

import functools
import math
import warnings

import numpy as np

from seekblocks.blocks.block import resolve
from seekblocks.diagrams.model.tracing import BlockModel
from seekblocks.diagrams.run.live.open_loop import OpenLoop
from seekblocks.solver.errors import DesignWarning, ParameterError
from seekblocks.solver.graph.calls import black_boxes, depends_on, replace
from seekblocks.solver.graph.derivatives import jacobian
from seekblocks.solver.graph.evaluation import bind, evaluate
from seekblocks.solver.graph.nodes import Node, substitute, symbols_in
from seekblocks.solver.graph.tracer import Expr, flat, traced, unknowns
from seekblocks.solver.methods.fixed import rk4_step
from seekblocks.solver.timing import angular_frequencies, slack

# The Hessian's demodulator times the cost has four times the dither's frequency, which at four
# samples a cycle looks like a constant.
_SAMPLES_PER_CYCLE = 4.00001

# RK4's steps, in time constants: what they aim at, what is accepted, and where it stays stable.
_AIM, _COARSEST, _STABLE = 0.25, 1.0, 2.5
_MOST_SUBSTEPS = 32

# A derivative of a held input is off by about half of dt over its filter's time constant.
_MOST_WASHED_OUT = 0.5

# How many of a schedule's instants are looked at, and how many times `dt` a sample may catch up.
_SURVEYED, _CATCH_UP = 4096, 8


class Advance:
    """The continuous states after a sample.

    Attributes
    ----------
    states
        The next value of each entry, except those with a flow that needs no input.
    longest
        The longest sample that the dither and the integration allow.
    """

    def __init__(self, loop: OpenLoop, period: float) -> None:
        self._loop, self._period = loop, period
        self.states: dict[Node, Node] = {}
        self.longest = _longest_for_dither(loop)
        exact = set(flat(loop.system.x[loop.system.exact]))
        for model in loop.models.values():
            if not exact.issuperset(flat(*(model.states[name] for name in model.rates))):
                self._advance(model)
                self._check_washout(model)

    def _advance(self, model: BlockModel) -> None:
        def entries(part: dict[str, Expr]) -> dict[Node, Node]:
            states = flat(*(model.states[name] for name in part))
            return dict(zip(states, flat(*part.values()), strict=True))

        new, rates = entries(model.flows), entries(model.rates)
        for informed in (False, True):
            group = {x: f for x, f in rates.items() if (x in self._loop.informed) == informed}
            if group.keys() - new.keys():
                new = self._integrate(model.path, group, holds_time=informed) | new
        limits = entries(model.limits)
        new |= zip(limits, substitute(limits.values(), new), strict=True)
        self.states.update(zip(new, flat(self._loop.wired(model, [*new.values()])), strict=True))

    def _check_washout(self, model: BlockModel) -> None:
        """Warn of a block that differentiates its input faster than the samples can follow."""
        x = traced(flat(*(model.states[name] for name in model.rates)))
        u, y, f = (traced(flat(*p.values())) for p in (model.inputs, model.outputs, model.rates))
        if not depends_on(y, u) or black_boxes(flat(y, f)):
            return
        jump = self._slope(y, u, 1.0)
        with np.errstate(all="ignore"):
            pace = -(self._slope(y, x, self._slope(f, u, 1.0)) @ jump) / (jump @ jump)
        if _MOST_WASHED_OUT < pace * self._period < np.inf:
            warnings.warn(
                f"dt = {self._period:g} is too long for {model.path}, which differentiates its "
                f"input with a time constant of {1 / pace:.3g}, so its output will be far from the "
                "simulated one. Make that time, such as a PID's filter_time, five samples or more.",
                DesignWarning,
                stacklevel=1,
            )

    def _slope(self, values: Expr, symbols: Expr, direction: Expr | float) -> Expr:
        """Return how fast `values` change at the start, as `symbols` move in a direction."""
        s = unknowns("s", 1)
        slopes = jacobian(replace(values, symbols, symbols + s * direction), s)
        return self._loop.at_start(replace(slopes[:, 0], s, traced([0.0])))

    def _integrate(self, path: str, rates: dict[Node, Node], holds_time: bool) -> dict[Node, Node]:
        """Take steps of RK4. With `holds_time`, a dither in the block is held as the cost is."""
        t, dt = self._loop.system.t, self._loop.system.dt
        states, f = traced(list(rates)), traced(list(rates.values()))
        steps, x = self._substeps(path, states, f), states

        def rate(start: Expr, into: Expr | float, x: Expr) -> Expr:
            return replace(f, (t, states), (t if holds_time else t + (start + into), x))

        for i in range(steps):
            x = rk4_step(functools.partial(rate, i / steps * dt), x, dt / steps, 1.0)
        return dict(zip(rates, flat(x), strict=True))

    def _substeps(self, path: str, states: Expr, rates: Expr) -> int:
        if not all(box.repeatable for box in black_boxes(flat(rates))):
            return 1
        slopes = np.nan_to_num(self._loop.at_start(jacobian(rates, states)), posinf=0, neginf=0)
        if not (pole := float(np.max(abs(np.linalg.eigvals(slopes))))):
            return 1
        if self._period > (most := _MOST_SUBSTEPS * _COARSEST / pole):
            raise ParameterError(
                f"dt = {self._period:g} is too long for {path}, which has a time constant of "
                f"{1 / pole:.3g}. Use at most dt = {round_down(most)}, or give the block a `flow`."
            )
        steps = min(math.ceil(pole * self._period / _AIM), _MOST_SUBSTEPS) or 1
        self.longest = np.minimum(self.longest, steps * _STABLE / pole)
        return steps


def instants_per_sample(loop: OpenLoop, model: BlockModel, period: float) -> int:
    """Return how many of a block's instants one sample may pass.

    No instant may be skipped if an update uses the last one's result, or if the instants time a
    dither. They must then be a sample apart. After a long sample, the updates catch up one by one.
    """
    assert model.instant is not None
    first = loop.snapshot.probes[model.path].ticks_before
    times = evaluate(model.instant, bind((model.ticks, first + np.arange(_SURVEYED))))
    times = times[np.isfinite(times)]
    ends = times + period * (1 - 1e-9) - slack(*times[-1:], 0.0)
    most = int(np.max(np.searchsorted(times, ends) - np.arange(len(times)), initial=1))
    builds = depends_on(flat(*(model.updates | model.resets).values()), *model.states.values())
    outputs = flat(*model.outputs.values())
    times_dither = model.block.role == "dither" and not depends_on(outputs, loop.system.t)
    if most >= _SURVEYED or (most > 1 and (builds or times_dither)):
        gap = float(np.min(np.diff(times)))
        raise ParameterError(
            f"dt = {period:g} is too long for {model.path}, whose instants are {gap:.6g} apart. "
            "Use a dt of at most that, or lengthen its period."
        )
    return 1 if builds else min(most * _CATCH_UP, max(len(times), 1))


def check_period(dt: float, longest: float) -> None:
    """Refuse a sample that is too long."""
    if dt > longest:
        raise ParameterError(
            f"dt = {dt:g} is too slow for this diagram. The largest dt that works is "
            f"{round_down(longest)}, and half of that is advisable: each cycle of the fastest "
            "dither needs over four samples. Sample faster, or slow the dither."
        )


def round_down(value: float) -> str:
    """Write a positive limit with three digits, so that what is written keeps to it."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return f"{math.floor(value / unit * (1 - 1e-12)) * unit:.3g}"


def _longest_for_dither(loop: OpenLoop) -> Expr:
    """Return the longest sample, in terms of the tunable parameters where the frequencies are."""
    parameters, fastest = set(flat(loop.system.parameters)), traced(0.0)
    for omega in angular_frequencies(loop.system):
        steady = symbols_in(flat(omega)) <= parameters
        fastest = np.maximum(fastest, omega if steady else np.nan_to_num(loop.at_start(omega)))
    # A dither that speeds up says how fast it gets.
    for block in loop.cut.net.blocks.values():
        fastest = np.maximum(fastest, getattr(resolve(block), "highest_frequency", 0.0))
    return 2 * np.pi / _SAMPLES_PER_CYCLE / fastest

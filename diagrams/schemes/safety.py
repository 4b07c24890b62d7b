"""Seekers that obey measured constraints."""

import warnings
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from seekblocks import blocks as b
from seekblocks.blocks.block import Block
from seekblocks.blocks.parameters import Value, show
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.schemes import wiring
from seekblocks.diagrams.schemes.classic import classic_seeker
from seekblocks.diagrams.schemes.statics import static_value
from seekblocks.diagrams.schemes.wiring import Bounds, Plant
from seekblocks.solver.errors import DesignWarning, ParameterError, unknown_name

Constraints: TypeAlias = Plant | Sequence[Plant]


def safe_seeker(
    plant: Plant,
    x0: Value,
    *,
    barrier: Constraints,
    rate: Value,
    k: Value,
    margin: Value | None = None,
    a: Value,
    omega: Value,
    low_pass: float,
    high_pass: float,
    maximize: bool = False,
    bounds: Bounds = None,
    phase_lag: Value = 0.0,
    cost: str | None = None,
) -> Diagram:
    """Build a seeker that respects a measured limit at all times, from a start that is safe.

    It estimates a barrier's level and gradient as it does the cost's. A `SafetyFilter` then changes
    the rate of x as little as keeps the barrier positive, after Williams et al. The estimates lag,
    so this is no guarantee.

    Parameters
    ----------
    barrier
        A function, a formula in ``u`` or a block of the plant's input, or the name of one of the
        plant's outputs. The input is safe where it is not negative. A vector or a list makes
        several barriers.
    rate
        How fast the barrier may fall towards its margin, in 1/s. Keep it well below the cutoffs.
    margin
        The level that the barrier's mean stays above. By default it covers the dither, so that the
        plant's input is safe, and not only x.
    low_pass, high_pass
        The cutoffs in rad/s, for the cost and for the barrier. Both filters are needed.
    plant, x0, k, a, omega, maximize, bounds, phase_lag, cost
        As in `classic_seeker`.

    Examples
    --------
    >>> d = safe_seeker(
    ...     "(u - 2)**2", 0, barrier="1 - u", rate=1, k=0.3, a=0.05, omega=150, low_pass=10,
    ...     high_pass=10,
    ... )
    >>> sb.simulate(d, 20)["probe"].max().round(2).item()
    0.99
    """
    low_pass, high_pass = wiring.cutoff("low_pass", low_pass), wiring.cutoff("high_pass", high_pass)
    d = classic_seeker(
        plant, x0, a=a, omega=omega, k=k, low_pass=low_pass, high_pass=high_pass,
        maximize=maximize, bounds=bounds, phase_lag=phase_lag, cost=_cost(plant, barrier, cost),
    )  # fmt: skip
    d.name = "safe seeker"
    measured = _add_constraints(d, "barrier", barrier)
    shared = d.blocks["M"].parameters["a"]
    d.add("barrier_high_pass", b.HighPass(high_pass))
    d.add("barrier_times_M", b.OuterProduct())
    d.add("slope", b.LowPass(low_pass, initial=0.0))
    d.add("level", b.LowPass(high_pass), label=r"$\dfrac{\omega_h}{s+\omega_h}$")
    wiring.insert(d, "safety", b.SafetyFilter(rate, shared, margin), "x")
    d.chain(measured, "barrier_high_pass", "barrier_times_M.u1", "slope", "safety.slope")
    d.chain(measured, "level", "safety.level")
    d.connect("M", "barrier_times_M.u2")
    for each in _listed(barrier):
        if not _is_output(d.blocks["plant"], each):
            _check_start(wiring.as_block("barrier", each), wiring.start(x0), shared.value, margin)
    return d


def constrained_seeker(
    plant: Plant,
    x0: Value,
    *,
    constraint: Constraints,
    k: Value,
    dual_gain: Value,
    multiplier: Value = 1.0,
    a: Value,
    omega: Value,
    low_pass: float | None = None,
    high_pass: float | None = None,
    maximize: bool = False,
    bounds: Bounds = None,
    phase_lag: Value = 0.0,
    cost: str | None = None,
) -> Diagram:
    """Build a seeker that ends at the optimum under a measured constraint, h >= 0.

    It may start outside the constraint, and may violate it on the way. It is a classic seeker on
    the cost minus lambda h, after Dürr, Zeng and Ebenbauer. The signal ``"multiplier"`` is lambda.

    Parameters
    ----------
    constraint
        h: a function, a formula in ``u`` or a block of the plant's input, or the name of one of the
        plant's outputs. A vector or a list makes several constraints.
    dual_gain
        The gain in lambda' = -dual_gain lambda h.
    multiplier
        The first lambda, which must be positive.
    plant, x0, k, a, omega, low_pass, high_pass, maximize, bounds, phase_lag, cost
        As in `classic_seeker`.

    Examples
    --------
    >>> d = constrained_seeker(
    ...     "(u - 2)**2", 0, constraint="1 - u", k=0.5, dual_gain=0.5, a=0.1, omega=50, high_pass=5
    ... )
    >>> sb.simulate(d, 20)["x"][-1].round(1).item()
    1.0
    """
    d = classic_seeker(
        plant, x0, a=a, omega=omega, k=k, low_pass=low_pass, high_pass=high_pass,
        maximize=maximize, bounds=bounds, phase_lag=phase_lag, cost=_cost(plant, constraint, cost),
    )  # fmt: skip
    d.name = "constrained seeker"
    measured = _add_constraints(d, "constraint", constraint)
    wiring.check_arguments(dual_gain=dual_gain, multiplier=multiplier)
    d.add("multiplier", b.Multiplier(dual_gain, multiplier))
    d.add("penalty", b.InnerProduct())
    # "negate" comes later, so to maximise, the penalty enters with the other sign.
    lagrangian = b.Sum("++" if maximize else "+-")
    first = next(name for name in ("high_pass", "negate", "times_M") if name in d.blocks)
    wiring.insert(d, "lagrangian", lagrangian, f"{first}.{d.blocks[first].inputs[0]}", port="u1")
    d.chain(measured, "multiplier", "penalty.u1", "lagrangian.u2")
    d.connect(measured, "penalty.u2")
    return d


def _listed(constraints: Constraints) -> list[Plant]:
    several = isinstance(constraints, Sequence) and not isinstance(constraints, str)
    return list(constraints) if several else [constraints]  # type: ignore[arg-type, list-item]


def _is_output(plant: Plant, constraint: Plant) -> bool:
    outputs = plant.outputs if isinstance(plant, Block | Diagram) else ()
    return isinstance(constraint, str) and constraint in outputs


def _cost(plant: Plant, constraints: Constraints, cost: str | None) -> str | None:
    """Return the cost's port. By default it is the plant's one output that is no constraint."""
    outputs = plant.outputs if isinstance(plant, Block | Diagram) else ("y",)
    for each in _listed(constraints):
        if isinstance(each, str) and each.isidentifier() and each not in (*outputs, "u"):
            raise ParameterError(unknown_name("output", each, outputs, "the plant"))
    others = [name for name in outputs if name not in _listed(constraints)]
    return others[0] if cost is None and len(others) == 1 < len(outputs) else cost


def _add_constraints(d: Diagram, name: str, constraints: Constraints) -> str:
    """Add the block `name`, unless an output of the plant is all. Return the source of h."""
    listed = _listed(constraints)
    if not listed:
        raise ParameterError(f"{name} is an empty list. Give at least one.")
    if len(listed) == 1:
        return _add_constraint(d, name, listed[0], "h")
    d.add(name, b.Stack(len(listed)))
    for i, each in enumerate(listed, start=1):
        d.connect(_add_constraint(d, f"{name}{i}", each, f"h_{{{i}}}"), f"{name}.u{i}")
    d.signal_labels[f"{name}.y"] = "$h$"
    return name


def _add_constraint(d: Diagram, name: str, constraint: Plant, symbol: str) -> str:
    if _is_output(d.blocks["plant"], constraint):
        d.signal_labels[f"plant.{constraint}"] = f"${symbol}$"
        return f"plant.{constraint}"
    try:
        block = wiring.as_block(name, constraint)
    except ParameterError as error:
        raise ParameterError(f"{name}: {error}") from error
    if len(block.inputs) != 1 or len(block.outputs) != 1:
        raise ParameterError(f"The {name} must have one input and one output.")
    d.add(name, block, label=f"${symbol}(z)$" if isinstance(block, b.StaticMap) else None)
    d.connect(wiring.source_of(d, "plant"), name)
    d.signal_labels[f"{name}.{next(iter(block.outputs))}"] = f"${symbol}$"
    return name


def _check_start(barrier: Block | Diagram, x0: Value, a: Value, margin: Value | None) -> None:
    """Refuse a start that is plainly unsafe. The `SafetyFilter` checks all others as they run."""
    if (level := static_value(barrier, x0)) is None:
        return
    if np.any(level < 0):
        raise ParameterError(
            f"The start is unsafe: the barrier is {show(level)} at x0 = {show(x0)}. Start where it "
            "is positive, or use constrained_seeker, which may start outside."
        )
    steps = np.reshape(a * np.eye(np.size(x0)), (-1, *np.shape(x0)))
    pairs = ((static_value(barrier, x0 + step), static_value(barrier, x0 - step)) for step in steps)
    swing = sum(abs(up - down) / 2 for up, down in pairs if up is not None and down is not None)
    if margin is None and np.any(level < swing):
        warnings.warn(
            f"x0 = {show(x0)} is so near the barrier that the dither will be unsafe at first. "
            "Start further inside, or use a smaller a.",
            DesignWarning,
            stacklevel=3,
        )

"""Systems from python-control and from `scipy.signal`, as blocks."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from seekblocks.blocks.block import Block
from seekblocks.blocks.linear import StateSpace, TransferFunction
from seekblocks.blocks.parameters import Value, as_numbers, check
from seekblocks.blocks.plants import ODE
from seekblocks.blocks.realization import Realization, check_ratio
from seekblocks.blocks.sampled import DiscreteStateSpace, DiscreteTransferFunction
from seekblocks.solver.errors import ParameterError
from seekblocks.solver.graph.tracer import Tracer


def from_system(system: Any, *, initial: Value = 0.0) -> Block:
    """Return the block that behaves as a python-control or `scipy.signal` system does.

    Parameters
    ----------
    system
        A transfer function, zeros and poles, or a state-space system, continuous or discrete and
        with any number of inputs and outputs; or a continuous nonlinear python-control system.
        A linear one is copied, so that the block needs neither library. The numbers in a
        nonlinear one's ``params`` become parameters of the block.
    initial
        The first state. A transfer function starts at rest.
    """
    initial = as_numbers("initial", initial)
    if all(hasattr(system, name) for name in "ABCD"):
        return _state_space(_matrices(system), _period(system), initial)
    is_factored = hasattr(system, "gain") and hasattr(system, "to_tf")
    if is_factored or (hasattr(system, "num") and hasattr(system, "den")):
        check("initial", initial, initial == 0, "0 for a transfer function, which has no set state")
        period = _period(system)
        if is_factored and period and np.ndim(system.zeros) == 1 and len(system.poles) > 2:
            return _sections(system, period)
        return _transfer_function(_ratios(system.to_tf() if is_factored else system), period)
    if hasattr(system, "updfcn") and system.nstates and _period(system) is None:
        return _nonlinear(system, initial)
    raise ParameterError(
        f"from_system cannot take this {type(system).__name__}. Give it a linear system from "
        "python-control or scipy.signal, or a continuous nonlinear one with states."
    )


def _period(system: Any) -> float | None:
    if system.dt is True:
        raise ParameterError("The system is discrete, but has no period. Give it one, as dt=0.1.")
    return float(system.dt) if system.dt else None


def _matrices(system: Any) -> tuple[Any, ...]:
    if np.size(system.A):
        return system.A, system.B, system.C, system.D
    outputs, inputs = system.D.shape
    return np.zeros((1, 1)), np.zeros((1, inputs)), np.zeros((outputs, 1)), system.D


def _state_space(matrices: tuple[Any, ...], period: float | None, initial: Value) -> Block:
    A, B, C, D = matrices
    if period is None:
        return StateSpace(A, B, C, D, initial)
    return DiscreteStateSpace(A, B, C, D, period, initial=initial)


def _ratios(system: Any) -> list[list[tuple[Any, Any]]]:
    """Return (num, den) by output and input."""
    if hasattr(system, "ninputs"):
        return [list(zip(*row, strict=True)) for row in zip(system.num, system.den, strict=True)]
    return [[(num, system.den)] for num in np.atleast_2d(system.num)]


def _transfer_function(ratios: list[list[tuple[Any, Any]]], period: float | None) -> Block:
    outputs, inputs = len(ratios), len(ratios[0])
    if (outputs, inputs) == (1, 1):
        num, den = ratios[0][0]
        if period is None:
            return TransferFunction(num, den)
        return DiscreteTransferFunction(num, den, period)
    from scipy.linalg import block_diag

    parts = []
    for num, den in (ratio for row in ratios for ratio in row):
        num, den = as_numbers("num", num), as_numbers("den", den)
        check_ratio(num, den, "s" if period is None else "z")
        parts.append(Realization.of_polynomials(num, den, balanced=period is None))
    A, B, C, D = (block_diag(*(getattr(part, name) for part in parts)) for name in "ABCD")
    spread, gather = np.tile(np.eye(inputs), (outputs, 1)), np.repeat(np.eye(outputs), inputs, 1)
    return _state_space((A, B @ spread, gather @ C, gather @ D @ spread), period, 0.0)


def _sections(system: Any, period: float) -> Block:
    """Chain second-order sections, as one long polynomial in z loses poles that lie near 1."""
    from scipy.signal import zpk2sos

    num, den = np.poly(system.zeros), np.poly(system.poles)
    check_ratio(as_numbers("num", num), as_numbers("den", den), "z")
    A, B, C, D = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1))
    # The analogue pairing is the one that adds no zeros or poles at the origin.
    for row in zpk2sos(system.zeros, system.poles, system.gain, analog=True):
        part = Realization.of_polynomials(row[:3], row[3:], balanced=False)
        A = np.block([[A, np.zeros((len(A), len(part.A)))], [part.B @ C, part.A]])
        B, C, D = np.vstack([B, part.B @ D]), np.hstack([part.D @ C, part.C]), part.D @ D
    return DiscreteStateSpace(A, B, C, D, period)


def _nonlinear(system: Any, initial: Value) -> Block:
    states = system.nstates
    check("initial", initial, np.shape(initial) in ((), (states,)), f"one number or {states}")
    inputs = np.zeros(system.ninputs or 1)
    numbers = {name: value for name, value in system.params.items() if _can_be_named(name, value)}

    def params(named: Mapping[str, Value]) -> dict[str, object]:
        # A value that is unchanged keeps its type, as the functions may count or index with it.
        return dict(system.params) | {
            name: value
            for name, value in named.items()
            if isinstance(value, Tracer) or not np.array_equal(value, numbers[name])
        }

    def f(t: Value, x: Value, u: Value, /, **named: Value) -> Value:
        return system.updfcn(t, x, u + inputs, params(named))

    def output(t: Value, x: Value, u: Value, /, **named: Value) -> Value:
        y = x if system.outfcn is None else system.outfcn(t, x, u + inputs, params(named))
        return np.sum(y) if system.noutputs == 1 else np.ravel(y)

    return ODE(f, initial + np.zeros(states), output, params=numbers)


def _can_be_named(name: str, value: object) -> bool:
    """Tell whether one of a system's `params` is numbers, under a name that `ODE` accepts."""
    try:
        ODE("x", 0, params={name: value})
    except ParameterError:
        return False
    return np.asarray(value).dtype.kind in "iuf"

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

    Examples
    --------
    >>> from scipy import signal
    >>> b.from_system(signal.lti([2], [1, 3])) == b.TransferFunction([2], [1, 3])
    True
    """
    initial = as_numbers("initial", initial)
    if all(hasattr(system, name) for name in "ABCD"):
        return _state_space(_matrices(system), _period(system), initial)
    is_factored = hasattr(system, "gain") and hasattr(system, "to_tf")
    if is_factored or (hasattr(system, "num") and hasattr(system, "den")):
        check("initial", initial, initial == 0, "0 for a transfer function, which has no set state")
        period = _period(system)
        if is_factored and len(system.poles) > 2:
            return _side_by_side([[_sections(*row, period)] for row in _factors(system)], period)
        return _transfer_function(_ratios(system), period)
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


def _factors(system: Any) -> list[tuple[Value, Value, float]]:
    """Return the zeros, the poles and the gain for each output."""
    zeros = np.atleast_2d(system.zeros)
    gains = np.broadcast_to(as_numbers("gain", system.gain), len(zeros))
    return [(row, system.poles, gain) for row, gain in zip(zeros, gains, strict=True)]


def _ratios(system: Any) -> list[list[tuple[Any, Any]]]:
    """Return (num, den) by output and input."""
    if hasattr(system, "gain"):
        # SciPy's own conversion drops coefficients below 1e-14.
        polynomials = ((k * np.poly(z), np.poly(p)) for z, p, k in _factors(system))
        return [[(np.atleast_1d(num), np.atleast_1d(den))] for num, den in polynomials]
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

    def realized(num: Value, den: Value) -> Realization:
        num, den = as_numbers("num", num), as_numbers("den", den)
        check_ratio(num, den, "s" if period is None else "z")
        return Realization.of_polynomials(num, den, balanced=period is None)

    return _side_by_side([[realized(*ratio) for ratio in row] for row in ratios], period)


def _side_by_side(rows: list[list[Realization]], period: float | None) -> Block:
    """Join systems with one input and one output, which are given by output and input."""
    from scipy.linalg import block_diag

    outputs, inputs, parts = len(rows), len(rows[0]), [part for row in rows for part in row]
    A, B, C, D = (block_diag(*(getattr(part, name) for part in parts)) for name in "ABCD")
    spread, gather = np.tile(np.eye(inputs), (outputs, 1)), np.repeat(np.eye(outputs), inputs, 1)
    return _state_space((A, B @ spread, gather @ C, gather @ D @ spread), period, 0.0)


def _sections(zeros: Value, poles: Value, gain: float, period: float | None) -> Realization:
    """Chain second-order sections, as one long polynomial loses poles that lie close together."""
    from scipy.signal import zpk2sos

    num, den = as_numbers("num", np.poly(zeros)), as_numbers("den", np.poly(poles))
    check_ratio(num, den, "s" if period is None else "z")
    A, B, C, D = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1))
    # The analogue pairing is the one that adds no zeros or poles at the origin.
    for row in zpk2sos(zeros, poles, 1.0, analog=True):
        size = _peak_gain(row[:3], row[3:]) if period is None else 1.0
        part = Realization.of_polynomials(row[:3] / size, row[3:], balanced=period is None)
        A = np.block([[A, np.zeros((len(A), len(part.A)))], [part.B @ C, part.A]])
        B, C, D = np.vstack([B, part.B @ D]), np.hstack([part.D @ C, part.C]), part.D @ D
        gain *= size
    return Realization(A, B, gain * C, gain * D)


def _peak_gain(num: Value, den: Value) -> float:
    """Estimate a section's largest gain. Without it, the states are as large as the input."""
    speeds = np.abs(np.roots(den))
    s = 1j * np.outer(speeds[speeds > 0] if speeds.any() else 1.0, [0.1, 1, 10])
    # An undamped section has no largest gain.
    least = 1e-3 * np.polyval(abs(den), abs(s))
    return float(np.max(abs(np.polyval(num, s)) / np.maximum(abs(np.polyval(den, s)), least)))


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

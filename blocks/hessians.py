"""Estimators of the Hessian and of its inverse."""

from dataclasses import KW_ONLY

import numpy as np

from seekblocks.blocks.block import Block, Input, Output, State
from seekblocks.blocks.filters import relax
from seekblocks.blocks.parameters import Value, check, check_finite, check_positive, check_scalar
from seekblocks.blocks.scope import Scope
from seekblocks.solver.errors import DiagramError

_ESCAPE = (
    "the Riccati filter escapes to infinity, because its estimate of the Hessian turned singular. "
    "Use a faster dither, a larger a or eps2, or a high-pass on the cost, and give its initial "
    "value the Hessian's sign"
)

# The literal equation counts as escaped once xi1 has grown by this factor.
_ESCAPE_GROWTH = 1e9


class HessianFilter(Block):
    """The Hessian's estimate: eps2 H' = u - H, and y = H.

    Parameters
    ----------
    eps2 : s
        The filter's time constant.
    initial
        The first estimate. A scalar means that multiple of the identity.
    """

    eps2: float
    initial: Value = 1.0

    u = Input()
    y = Output()
    H = State()

    label = r"$\dfrac{1}{@eps2\,s+1}$"
    symbols = {"eps2": r"\varepsilon_2", "u": r"\hat{H}", "y": "H"}

    def validate(self) -> None:
        check_scalar(eps2=self.eps2)
        check_positive(eps2=self.eps2)
        check_finite(initial=self.initial)
        check("initial", self.initial, _is_square(self.initial), "a number or a square matrix")

    def initialize(self, v: Scope) -> None:
        v.H = _as_matrix_like(self.initial, v.u)

    def equations(self, v: Scope) -> None:
        v.y = v.H
        _check_input(v.u, v.y)
        v.der.H = (v.u - v.H) * (1 / self.eps2)

    def flow(self, v: Scope, dt: Value) -> None:
        v.next.H = relax(v.H, v.u, dt / self.eps2)


class RiccatiFilter(Block):
    """The inverse Hessian's estimate: eps2 xi1' = xi1 - xi1 u xi1, and y = xi1.

    The default form integrates the inverse of xi1. It obeys a linear equation, and is far more
    accurate at a given step:

    P = xi1^-1, and eps2 P' = u - P.

    xi1 escapes to infinity exactly when P turns singular, and that stops the run.

    Parameters
    ----------
    eps2 : s
        The filter's time constant.
    initial
        The first estimate of the inverse Hessian. A scalar means that multiple of the identity.
    form
        Which equation is integrated: ``"inverse"`` or ``"direct"``.
    """

    eps2: float
    initial: Value = 1.0
    _: KW_ONLY
    form: str = "inverse"

    u = Input()
    y = Output()

    label = r"$\dot{@y}=\dfrac{1}{@eps2}(@y-@y\,@u\,@y)$"
    short_label = r"$F_{@y}$"
    symbols = {"eps2": r"\varepsilon_2", "u": r"\hat{H}", "y": r"\xi_1"}

    @property
    def states(self) -> dict[str, State]:
        return {"P" if self.form == "inverse" else "xi1": State()}

    def validate(self) -> None:
        check_scalar(eps2=self.eps2)
        check_positive(eps2=self.eps2)
        check_finite(initial=self.initial)
        check("form", self.form, self.form in ("inverse", "direct"), "'inverse' or 'direct'")
        check("initial", self.initial, _is_square(self.initial), "a number or a square matrix")
        matrix = np.atleast_2d(self.initial)
        check("initial", self.initial, np.linalg.matrix_rank(matrix) == len(matrix), "invertible")

    def initialize(self, v: Scope) -> None:
        xi1 = _as_matrix_like(self.initial, v.u)
        if self.form == "inverse":
            v.P = _symmetrized(inverse(xi1))
        else:
            v.xi1 = xi1

    def equations(self, v: Scope) -> None:
        v.y = inverse(v.P) if self.form == "inverse" else v.xi1
        _check_input(v.u, v.y)
        if self.form == "inverse":
            v.der.P = (v.u - v.P) * (1 / self.eps2)
            v.require(_stays_regular(np.atleast_2d(v.P), self.initial), _ESCAPE)
        else:
            v.der.xi1 = (v.xi1 - np.dot(v.xi1, np.dot(v.u, v.xi1))) * (1 / self.eps2)
            v.require(abs(v.xi1) < _ESCAPE_GROWTH * np.max(np.abs(self.initial)), _ESCAPE)
            # The exact flow can jump over the pole, after which an eigenvalue has the other sign.
            v.require(_stays_regular(np.atleast_2d(_symmetrized(v.xi1)), self.initial), _ESCAPE)

    def flow(self, v: Scope, dt: Value) -> None:
        if self.form == "inverse":
            v.next.P = relax(v.P, v.u, dt / self.eps2)
        else:
            v.next.xi1 = inverse(relax(inverse(v.xi1), v.u, dt / self.eps2))


def _check_input(u: Value, estimate: Value) -> None:
    if not _is_square(u) or np.shape(u) != np.shape(estimate):
        raise DiagramError(
            f"u has shape {np.shape(u)}, but must be a scalar or a square matrix, as the "
            "initial value is. Feed it the cost times a HessianDemodulator."
        )


def _as_matrix_like(value: Value, like: Value) -> Value:
    """Read a scalar as that multiple of the identity, if `like` is a matrix."""
    return value * np.eye(len(like)) if np.ndim(value) == 0 and np.ndim(like) == 2 else value


def _is_square(value: Value) -> bool:
    shape = np.shape(value)
    return shape == () or (len(shape) == 2 and shape[0] == shape[1])


def inverse(value: Value) -> Value:
    """Return the inverse of a number or a matrix."""
    return 1 / value if np.ndim(value) == 0 else np.linalg.inv(value)


def _symmetrized(value: Value) -> Value:
    """Return `value` without any asymmetry that is only rounding."""
    if np.ndim(value) == 0:
        return value
    close = abs(value - value.T) <= 1e-9 * np.max(abs(value))
    return np.where(close, (value + value.T) / 2, value)


def _stays_regular(P: Value, initial: Value) -> Value:
    """Tell whether P can have been reached from inv(initial) without turning singular.

    The determinant's sign misses two eigenvalues that cross zero within one step, so a symmetric
    P that began definite must also still be definite.
    """
    start = _as_matrix_like(initial, P)
    sign = np.sign(start[0, 0])
    same_side = np.linalg.det(P) * np.sign(np.linalg.det(start)) > 0
    must_be_definite = np.all(P == P.T) & _is_definite(sign * start)
    return same_side & (np.logical_not(must_be_definite) | _is_definite(sign * P))


def _is_definite(matrix: Value) -> Value:
    """Tell whether a symmetric matrix is positive definite, by the signs of its pivots."""
    if len(matrix) <= 2:
        return (matrix[0, 0] > 0) & (np.linalg.det(matrix) > 0)
    rest = matrix[1:, 1:] - np.outer(matrix[1:, 0], matrix[0, 1:]) * (1 / matrix[0, 0])
    return (matrix[0, 0] > 0) & _is_definite(rest)

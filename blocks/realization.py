"""A linear system as four matrices, which the continuous and the discrete blocks share."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from seekblocks.blocks.parameters import Value, check, check_finite
from seekblocks.solver.errors import DiagramError, ParameterError

# Beyond this condition number of the eigenvectors, the sum over the modes loses too many digits.
_MOST_CONDITION = 1e5

# The sum over more modes than this takes longer to trace than all the rest of a diagram.
_MOST_MODES = 32

MOST_ORDER = 256
"""How many states one linear system may have."""

MOST_COUPLINGS = 20_000
"""How many entries of its matrices may be other than zero."""


@dataclass(frozen=True)
class Realization:
    """The matrices of A x + B u and C x + D u, all of two dimensions.

    A system with one input and one output acts on each entry of u, and x then has the shape of u
    followed by the system's order.
    """

    A: Value
    B: Value
    C: Value
    D: Value

    @classmethod
    def of_matrices(cls, A: Value, B: Value, C: Value, D: Value) -> Self:
        """Take a vector as a single column of B or row of C, and a scalar D for every entry."""
        A, C = np.atleast_2d(A), np.atleast_2d(C)
        if np.ndim(B) < 2:
            B = np.reshape(B, (-1, 1) if len(A) > 1 else (1, -1))
        shape = len(C), np.shape(B)[1]
        if np.ndim(D) == 0:
            D = D * np.ones(shape)
        elif np.ndim(D) == 1 and min(shape) == 1 and len(D) == max(shape):
            D = np.reshape(D, shape)
        return cls(A, B, C, D)

    @classmethod
    def of_polynomials(cls, num: Value, den: Value, *, balanced: bool) -> Self:
        """Return the observable canonical form, with the states in the output's units if asked."""
        num, den = trimmed(num), trimmed(den)
        n = len(den) - 1
        b, a = np.pad(num, (n + 1 - len(num), 0)) / den[0], den[1:] / den[0]
        if n == 0:
            return cls.of_matrices(0.0, 0.0, 0.0, b[0])
        A = np.column_stack([-a, np.eye(n, n - 1)])
        scale = _state_scales(den) if balanced else np.ones(n)
        B = (b[1:] - a * b[0]) / scale
        return cls(A * scale / scale[:, None], B[:, None], np.eye(1, n), np.full((1, 1), b[0]))

    def validate(self, initial: Value) -> None:
        """Demand that the matrices and the first state fit together."""
        _check_order(len(self.A))
        check_finite(A=self.A, B=self.B, C=self.C, D=self.D, initial=initial)
        n, inputs, outputs = len(self.A), self.B.shape[1], len(self.C)
        shapes = {"A": (n, n), "B": (n, inputs), "C": (outputs, n), "D": (outputs, inputs)}
        for name, shape in shapes.items():
            if (given := getattr(self, name).shape) != shape:
                raise ParameterError(
                    f"{name} must have shape {shape}, not {given}: there are {n} states, "
                    f"{inputs} inputs and {outputs} outputs."
                )
        if (count := sum(np.count_nonzero(getattr(self, x)) for x in shapes)) > MOST_COUPLINGS:
            raise ParameterError(
                f"its matrices have {count} entries other than zero, and the limit is "
                f"{MOST_COUPLINGS}. Reduce its order, or put it in modal form."
            )
        check("initial", initial, np.shape(initial) in ((), (n,)), f"one number or {n}")

    def start(self, initial: Value, u: Value) -> Value:
        """Return the first state, once for each entry of u that the system acts on."""
        if self.D.shape != (1, 1) or not np.ndim(initial):
            return initial
        # Zero times an input that is not known yet is known, so a loop can start from it.
        return initial + 0.0 * np.isnan(u[..., None])

    def output(self, x: Value, u: Value) -> Value:
        """Return C x + D u, as a scalar if there is one output. Without D it does not need u."""
        y = self._state(x) @ self.C.T
        if not (type(self.D) is np.ndarray and not self.D.any()):
            y = y + self._input(u) @ self.D.T
        return y[..., 0] if len(self.C) == 1 else y

    def drive(self, x: Value, u: Value) -> Value:
        """Return A x + B u."""
        return self._state(x) @ self.A.T + self._input(u) @ self.B.T

    def advance(self, x: Value, u: Value, dt: Value) -> Value | None:
        """Solve x' = A x + B u over `dt`, mode by mode. Return None where that fails."""
        if len(self.A) > _MOST_MODES:
            return None
        poles, modes = np.linalg.eig(self.A)
        if np.linalg.cond(modes) > _MOST_CONDITION:
            return None
        rate, to_modes = self.drive(x, u), np.linalg.inv(modes)
        real, imaginary = rate @ to_modes.real.T, rate @ to_modes.imag.T
        p, q = _integral_of_exponential(poles, dt)
        change = (p * real - q * imaginary) @ modes.real.T
        return self._state(x) + change - (p * imaginary + q * real) @ modes.imag.T

    def _state(self, x: Value) -> Value:
        return x + np.zeros(len(self.A))

    def _input(self, u: Value) -> Value:
        if self.D.shape == (1, 1):
            return u[..., None]
        count = self.D.shape[1]
        if np.shape(u) not in ((), (count,)):
            raise DiagramError(f"u expects shape {(count,)}, with one entry for each column of B.")
        return u + np.zeros(count)


def trimmed(coefficients: Value) -> Value:
    """Return a polynomial without its leading zeros."""
    return np.trim_zeros(np.ravel(coefficients), "f")


def check_ratio(num: Value, den: Value, variable: str) -> None:
    """Demand two polynomials whose ratio is proper."""
    check_finite(num=num, den=den)
    for name, polynomial in (("num", num), ("den", den)):
        check(name, polynomial, np.shape(polynomial)[:-1] in ((), (1,)), "one list of coefficients")
    check("den", den, np.any(den), "other than zero")
    _check_order(len(trimmed(den)) - 1)
    if len(trimmed(num)) > len(trimmed(den)):
        cure = "Add a fast pole to den" if variable == "s" else "Pad den with zeros at its end"
        raise ParameterError(
            f"num has a higher power of {variable} than den, so the output would need the "
            f"input's future. {cure}."
        )


def ratio_label(num: Value, den: Value, variable: str) -> str:
    """Write a ratio of short polynomials in full, and any other as G."""
    if max(np.count_nonzero(num), np.count_nonzero(den)) > 4:
        return f"$G({variable})$"
    return rf"$\dfrac{{{_polynomial(num, variable)}}}{{{_polynomial(den, variable)}}}$"


def _check_order(order: int) -> None:
    if order > MOST_ORDER:
        raise ParameterError(f"its order is {order}, and the limit is {MOST_ORDER}. Reduce it.")


def _polynomial(coefficients: Value, variable: str) -> str:
    terms = []
    for power, c in enumerate(np.ravel(coefficients)[::-1]):
        digits, _, exponent = f"{abs(c):.4g}".partition("e")
        factor = rf"{digits}\cdot10^{{{int(exponent)}}}" if exponent else digits
        monomial = {0: "", 1: variable}.get(power, f"{variable}^{{{power}}}")
        if c:
            terms.append("+-"[int(c < 0)] + ("" if factor == "1" and power else factor) + monomial)
    return "".join(reversed(terms)).removeprefix("+") or "0"


def _state_scales(den: Value) -> Value:
    """Estimate each state's size beside the output's, so that one tolerance suits them all."""
    speeds = np.sort(np.abs(np.roots(den)))[::-1]
    slowest = np.min(speeds[speeds > 1e-9 * speeds[0]]) if speeds[0] else 1.0
    return np.cumprod([1.0, *np.maximum(speeds[:-1], slowest)])


def _integral_of_exponential(poles: Value, dt: Value) -> tuple[Value, Value]:
    """Return the real and imaginary parts of (exp(pole dt) - 1) / pole, which is dt at zero."""
    decay, angle = poles.real * dt, poles.imag * dt
    real = np.expm1(decay) * np.cos(angle) - 2 * np.sin(angle / 2) ** 2
    imaginary = np.exp(decay) * np.sin(angle)
    still = np.abs(poles) < 1e-150
    inverse = 1 / np.where(still, 1.0, poles)
    return (
        real * inverse.real - imaginary * inverse.imag + still * dt,
        real * inverse.imag + imaginary * inverse.real,
    )

"""Arithmetic on signals, entry by entry and with NumPy's broadcasting."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from seekblocks.blocks.block import Block, Input, Output
from seekblocks.blocks.parameters import Value, as_numbers, check, check_count, check_finite
from seekblocks.blocks.scope import Scope
from seekblocks.solver.errors import DiagramError

_MOST_INPUTS = 10_000


def numbered(port: str, count: int) -> tuple[str, ...]:
    """Return port names such as ``u1``, ``u2``, ..."""
    return tuple(f"{port}{i + 1}" for i in range(count))


class Gain(Block):
    """Gain: y = k u.

    Parameters
    ----------
    k
        The factor. An array acts entry by entry: for a matrix product, use `MatrixGain`.
    """

    k: Value

    u = Input()
    y = Output()

    label = "$@k$"
    icon = "gain"

    def validate(self) -> None:
        check_finite(k=self.k)

    def equations(self, v: Scope) -> None:
        v.y = self.k * v.u


class MatrixGain(Block):
    """Matrix gain: y = K u.

    Parameters
    ----------
    K
        A matrix, with one column for each entry of u. A vector gives the scalar product.

    Examples
    --------
    >>> feedback = MatrixGain([[2.0, 0.5], [0.0, 1.0]])
    """

    K: Value

    u = Input()
    y = Output()

    label = "$@K$"
    icon = "gain"

    def validate(self) -> None:
        check_finite(K=self.K)
        check("K", self.K, np.ndim(self.K) <= 2, "a matrix or a vector")

    def equations(self, v: Scope) -> None:
        K, u = np.atleast_1d(self.K), np.atleast_1d(v.u)
        if len(u) != K.shape[-1]:
            raise DiagramError(f"u expects {K.shape[-1]} entries, one for each column of K.")
        v.y = K @ u


class Guess(Block):
    """A first guess for a signal in an algebraic loop: y = u.

    Without one, the search for a nonlinear loop's solution starts at 0.

    Parameters
    ----------
    value
        Where each search starts. It also gives the signal's shape.
    """

    value: Value

    u = Input()
    y = Output()

    label = r"$\approx @value$"
    symbols = {"value": "y_0"}

    def validate(self) -> None:
        check_finite(value=self.value)

    def equations(self, v: Scope) -> None:
        v.y = v.u + np.zeros(np.shape(self.value))


class Sum(Block):
    """Sum of the inputs, each with its sign.

    For the `signs` ``"+-"``:

    y = u1 - u2.

    Parameters
    ----------
    signs
        A ``+`` or a ``-`` for each of the inputs u1, u2, ...
    """

    signs: str = "++"

    y = Output()

    icon = "sum"

    @property
    def inputs(self) -> tuple[str, ...]:
        return numbered("u", len(self.signs))

    def validate(self) -> None:
        valid = isinstance(self.signs, str) and self.signs and set(self.signs) <= {"+", "-"}
        check("signs", self.signs, bool(valid), "text made of + and -, such as '+-'")

    def equations(self, v: Scope) -> None:
        terms = zip(self.signs, (getattr(v, port) for port in self.inputs), strict=True)
        v.y = sum(u if sign == "+" else -u for sign, u in terms)


class Combiner(Block):
    """A block that combines the inputs u1, u2, ... into one output.

    Parameters
    ----------
    n
        The number of inputs.
    """

    n: int = 2

    y = Output()

    @property
    def inputs(self) -> tuple[str, ...]:
        return numbered("u", self.n)

    def validate(self) -> None:
        check_count(self.n, 1, _MOST_INPUTS)

    def _operands(self, v: Scope) -> list[Value]:
        return [getattr(v, port) for port in self.inputs]


class Product(Combiner):
    """Product of `n` inputs: y = u1 u2 ..."""

    icon = "product"

    def equations(self, v: Scope) -> None:
        v.y = math.prod(self._operands(v))


class InnerProduct(Product):
    """Inner product: y = sum_i(u1_i u2_i).

    For matrices, the sum is over all entries.
    """

    def equations(self, v: Scope) -> None:
        operands = self._operands(v)
        product = math.prod(operands)
        if np.size(product) > max(map(np.size, operands)):
            shapes = " and ".join(str(np.shape(u)) for u in operands)
            raise DiagramError(f"its inputs have the shapes {shapes}. Give them one shape.")
        v.y = np.sum(product)


class OuterProduct(Product):
    """Outer product: y_ij = u1_i u2_j.

    If one input is a scalar, it is a plain product.
    """

    def validate(self) -> None:
        super().validate()
        check("n", self.n, self.n == 2, "2")

    def equations(self, v: Scope) -> None:
        v.y = np.reshape(np.outer(v.u1, v.u2), np.shape(v.u1) + np.shape(v.u2))


class Minimum(Combiner):
    """Minimum, entry by entry: y = min(u1, u2, ...).

    With one input, y is its least entry.
    """

    label = r"$\min$"

    def equations(self, v: Scope) -> None:
        v.y = functools.reduce(np.minimum, self._operands(v)) if self.n > 1 else np.min(v.u1)


class Maximum(Combiner):
    """Maximum, entry by entry: y = max(u1, u2, ...).

    With one input, y is its largest entry.
    """

    label = r"$\max$"

    def equations(self, v: Scope) -> None:
        v.y = functools.reduce(np.maximum, self._operands(v)) if self.n > 1 else np.max(v.u1)


class Stack(Combiner):
    """Joins `n` scalars or vectors, end to end, into one vector: y = (u1, u2, ...)."""

    label = r"$[\,\cdots\,]$"
    icon = "bar"

    def equations(self, v: Scope) -> None:
        parts = self._operands(v)
        if any(np.ndim(part) > 1 for part in parts):
            raise DiagramError("it joins scalars and vectors. Select a matrix's rows first.")
        v.y = np.concatenate([np.atleast_1d(part) for part in parts])


class Select(Block):
    """Picks entries of a vector, or rows of a matrix: y = u[index].

    Parameters
    ----------
    index
        Counted from 0, or back from -1. A list of indices gives a vector in that order.
    """

    index: int | tuple[int, ...]

    u = Input()
    y = Output()

    @property
    def label(self) -> str:
        return f"$u[{','.join(map(str, np.ravel(self._index)))}]$"

    def validate(self) -> None:
        index = as_numbers("index", self.index)
        whole = np.ndim(index) <= 1 and np.all((index == np.floor(index)) & (abs(index) < 2**31))
        flags = np.asarray(self.index).dtype == bool
        check("index", self.index, whole and not flags, "a whole number, or a list of them")

    def equations(self, v: Scope) -> None:
        size = len(v.u) if np.ndim(v.u) else 0
        if np.any((self._index < -size) | (self._index >= size)):
            has = f"has {size} entries, counted from 0" if size else "is a scalar"
            raise DiagramError(f"index is {self._index.tolist()}, but u {has}.")
        v.y = v.u[self._index]

    @property
    def _index(self) -> NDArray[np.int_]:
        return np.array(self.index, dtype=int)

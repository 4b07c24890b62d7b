"""Parameter values: how they are stored, shared and checked."""

from dataclasses import dataclass
from typing import Annotated, Any, NoReturn, TypeAlias

import numpy as np

from seekblocks.solver.errors import ParameterError

Value: TypeAlias = Annotated[Any, "Value"]
"""A number or an array of numbers. A shared `Parameter` may stand for either."""


@dataclass(frozen=True, eq=False)
class Parameter:
    """A named value that several blocks share. `Diagram.parameter` makes one.

    Give it to a block in place of a number. A change or a sweep of it then reaches all its blocks.

    Attributes
    ----------
    name
        Its name in the diagram.
    value
        Its number, or its array of numbers.

    Examples
    --------
    >>> d = sb.Diagram()
    >>> k = d.parameter("k", 2)
    >>> b.Gain(k), k.value
    (Gain(k=$k), 2.0)
    """

    name: str
    value: Any

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Parameter)
            and self.name == other.name
            and np.array_equal(self.value, other.value)
        )

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return f"${self.name}"

    def _refuse(self, *operands: object, **options: object) -> NoReturn:
        raise ParameterError(
            f"The shared parameter {self.name!r} cannot be computed with. Pass it to a block as it "
            "is, such as a Gain or a Constant, or declare another parameter."
        )

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __neg__ = _refuse
    __truediv__ = __rtruediv__ = __pow__ = __rpow__ = __array_ufunc__ = _refuse
    __float__ = __abs__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse


def as_numbers(name: str, value: object) -> Any:
    """Return `value` as a float or as a read-only array of floats, which it does not share."""
    if isinstance(value, Parameter):
        raise ParameterError(
            f"{name} cannot be the shared parameter {value.name!r}. Give a number."
        )
    try:
        array = np.array(value)
    except (TypeError, ValueError):
        raise ParameterError(f"{name} must be a number or a rectangular array.") from None
    if any(isinstance(entry, Parameter) for entry in array.flat if array.dtype == object):
        raise ParameterError(
            f"{name} has a shared parameter as one of its entries. Share the whole array instead."
        )
    try:
        if array.dtype.kind not in "biufO" or value is None:
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise ParameterError(f"{name} must be real numbers, not {value!r:.80}.") from None
    if array.size == 0:
        raise ParameterError(f"{name} is empty. Give it at least one number.")
    is_masked = isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False))
    if is_masked or np.isnan(array).any():
        raise ParameterError(f"{name} holds NaN. Give it a number.")
    array.flags.writeable = False
    return array if array.ndim else float(array)


def show(value: object) -> str:
    """Write a value for a message, on one line."""
    if isinstance(value, np.ndarray):
        return str(value.tolist()) if value.size <= 12 else f"an array of shape {value.shape}"
    return f"{value:g}" if isinstance(value, float) else repr(value)


def check(name: str, value: object, holds: Any, demand: str) -> None:
    """Raise a `ParameterError` unless `holds` is true in every entry."""
    if holds is not True and holds is not np.True_ and not np.all(holds):
        raise ParameterError(f"{name} must be {demand}, not {show(value)}.")


def check_positive(**values: Value) -> None:
    """Demand positive, finite entries."""
    for name, value in values.items():
        check(name, value, (value > 0) & np.isfinite(value), "positive and finite")


def check_finite(**values: Value) -> None:
    """Demand finite entries."""
    for name, value in values.items():
        check(name, value, np.isfinite(value), "finite")


def check_not_negative(**values: Value) -> None:
    """Demand finite entries that are zero or more."""
    for name, value in values.items():
        check(name, value, (value >= 0) & np.isfinite(value), "zero or more, and finite")


def check_given(**values: Value | None) -> None:
    """Demand finite entries in the values that are not None."""
    check_finite(**{name: value for name, value in values.items() if value is not None})


def check_count(n: object, least: int, most: int) -> None:
    """Demand that the parameter n is a whole number in a range."""
    whole = isinstance(n, int | np.integer) and least <= n <= most
    check("n", n, whole, f"a whole number from {least} to {most}")


def check_vector(**values: Value) -> None:
    """Demand numbers or vectors."""
    for name, value in values.items():
        check(name, value, np.ndim(value) <= 1, "a number or a vector")


def check_scalar(**values: Value) -> None:
    """Demand single numbers."""
    for name, value in values.items():
        check(name, value, np.ndim(value) == 0, "a single number")


def check_flag(**values: object) -> None:
    """Demand True or False in every entry."""
    for name, value in values.items():
        check(name, value, np.isin(as_numbers(name, value), (0, 1)), "True or False")

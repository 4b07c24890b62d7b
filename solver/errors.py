"""The errors and the warning that seekblocks raises on purpose."""

import difflib
import heapq
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any


class Error(Exception):
    """The base of all errors that seekblocks raises on purpose. Catch it to catch them all.

    Examples
    --------
    >>> try:
    ...     sb.simulate(sb.Diagram(), t_end=-1)
    ... except sb.Error as error:
    ...     print(type(error).__name__)
    ParameterError
    """


class ParameterError(Error, ValueError):
    """A parameter or an option has a value that cannot work. It is a `ValueError` too.

    Examples
    --------
    >>> try:
    ...     b.LowPass(cutoff=-1)
    ... except sb.ParameterError as error:
    ...     print("cutoff" in str(error))
    True
    """


class DiagramError(Error):
    """A diagram is wired in a way that has no meaning, or a name is not in it.

    Examples
    --------
    >>> d = sb.Diagram()
    >>> _ = d.add("gain", b.Gain(2))
    >>> try:
    ...     sb.simulate(d, 1)  # nothing feeds the gain
    ... except sb.DiagramError as error:
    ...     print("gain.u" in str(error))
    True
    """


class UnknownNameError(DiagramError, KeyError):
    """A look-up by name failed. It is a `KeyError` too, as users of mappings expect."""

    __str__ = Exception.__str__


class SimulationError(Error):
    """A run stopped early. The message gives the time and the likely cause.

    Attributes
    ----------
    time
        When it stopped.
    result
        What was recorded until then, as a `Result`.

    Examples
    --------
    The solution of x' = x², from x = 1, grows to infinity at t = 1:

    >>> d = sb.Diagram()
    >>> _ = d.add("x", b.Integrator(1.0)), d.add("square", b.StaticMap("u ** 2"))
    >>> d.chain("x", "square", "x")
    >>> try:
    ...     sb.simulate(d, 2)
    ... except sb.SimulationError as error:
    ...     print(round(error.time, 3), error.result["x"][0])
    1.0 1.0
    """

    def __init__(self, message: str, time: float = float("nan"), result: Any = None) -> None:
        super().__init__(message)
        self.time = time
        self.result = result


class DesignWarning(UserWarning):
    """A run goes ahead, but its answer may not be the one that was meant.

    Examples
    --------
    To make it an error, as in a test:

    >>> import warnings
    >>> d = sb.Diagram()
    >>> _ = d.add("wave", b.Sine(100)), d.add("area", b.Integrator())
    >>> d.connect("wave", "area")
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", sb.DesignWarning)
    ...     sb.simulate(d, 1, step=0.01)
    Traceback (most recent call last):
    seekblocks.solver.errors.DesignWarning: The fixed step of 0.01 is too long ...
    """


def unknown_name(kind: str, name: object, known: Iterable[str], where: str = "") -> str:
    """Say that there is no `kind` called `name`, and offer the nearest of the `known` names."""
    names = list(known)
    message = f"There is no {kind} {name!r}{f' in {where}' if where else ''}."
    if inner := [repr(other) for other in names if other.endswith(f".{name}")]:
        return f"{message} Did you mean {' or '.join(inner[:4])}?"
    # The full comparison is slow on long names, so a rough one draws up a short list.
    letters = Counter(str(name))
    likely = heapq.nsmallest(30, names, key=lambda n: len(n) - 2 * (letters & Counter(n)).total())
    if nearest := difflib.get_close_matches(str(name)[:200], likely, n=1, cutoff=0.5):
        return f"{message} Did you mean {nearest[0]!r}?"
    if not names:
        return f"{message} There are none."
    return f"{message} Choose from: {listing(names)}."


def listing(names: Sequence[str], most: int = 30) -> str:
    """Join names for a message, and count those that would make it too long."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest

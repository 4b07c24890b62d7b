"""Calling a method on behalf of the page, with arguments that may be anything."""

import functools
import inspect
import types
import typing
from collections.abc import Callable
from typing import Any

from seekblocks.solver.errors import ParameterError


def checked_call(method: Callable[..., Any], arguments: object) -> Any:
    """Call a bound method with the items of `arguments`, if they are of the annotated types."""
    signature, hints = _declaration(method.__func__)  # type: ignore[attr-defined]
    try:
        if not isinstance(arguments, dict):
            raise TypeError("the arguments must be given by name")
        signature.bind(None, **arguments)
    except TypeError as error:
        raise ParameterError(f"{method.__name__}: {error}.") from None
    for name, value in arguments.items():
        if not _fits(value, hints[name]):
            raise ParameterError(f"{method.__name__}: {name} cannot be {value!r:.60}.")
    return method(**arguments)


@functools.cache
def _declaration(function: Callable[..., Any]) -> tuple[inspect.Signature, dict[str, Any]]:
    return inspect.signature(function), typing.get_type_hints(function)


def _fits(value: object, hint: Any) -> bool:
    kind, inner = typing.get_origin(hint) or hint, typing.get_args(hint)
    if kind in (types.UnionType, typing.Union):
        return any(_fits(value, choice) for choice in inner)
    if kind is list and isinstance(value, list):
        return all(_fits(item, inner[0]) for item in value)
    if kind is dict and isinstance(value, dict):
        return all(_fits(item, inner[1]) for item in value.values())
    return kind is Any or type(value) is kind or (kind is float and type(value) is int)

"""Mistakes in a user's block class, which Python accepts and a run would not show."""

import dataclasses
import difflib
import dis
import functools
import inspect
import itertools
import types
import warnings
from typing import Any

import numpy as np

from seekblocks.solver.errors import DesignWarning, DiagramError
from seekblocks.solver.graph.footprint import is_library, names_in

_HOOKS = ("initialize", "update", "flow", "instant", "validate", "equations")
_MEMBERS = (*_HOOKS, "inputs", "outputs", "states", "parameters", "with_parameters")


def check_class(cls: Any, annotated: list[str], kinds: tuple[type, ...]) -> None:
    """Refuse a class whose attributes do not declare what they seem to.

    `annotated` are its own annotated attributes, and `kinds` the classes of ports and states.
    """
    is_derived = hasattr(cls, "__dataclass_fields__")
    inherited = [field.name for field in dataclasses.fields(cls)] if is_derived else []
    for name in (*vars(cls), *annotated):
        value = vars(cls).get(name)
        is_parameter = name in annotated and not inspect.isfunction(value)
        if name in ("inputs", "outputs") and isinstance(value, tuple | list | dataclasses.Field):
            continue
        if name in _MEMBERS and (is_parameter or isinstance(value, kinds)):
            raise DiagramError(
                f"{cls.__name__} names a parameter, port or state {name!r}, which Block uses for "
                "itself. Choose another name."
            )
        if isinstance(value, type) and value in kinds:
            raise DiagramError(
                f"{cls.__name__}.{name} lacks its brackets. Write `{name} = {value.__name__}()`."
            )
        if (
            name in inherited
            and name not in annotated
            and not isinstance(value, (property, *kinds))
        ):
            raise DiagramError(
                f"{cls.__name__} sets the parameter {name} with no annotation, which has no "
                f"effect. Annotate it, as in `{name}: float = 1.0`."
            )


def warn_of_mistakes(block: Any) -> None:
    """Warn of a misspelt hook, and of a value for a parameter that nothing reads."""
    cls: Any = type(block)
    if is_library(cls):
        return
    for name, hook in _misspelt_hooks(cls):
        _warn(f"Nothing calls {cls.__name__}.{name}. If it is meant as a hook, name it `{hook}`.")
    for field in _unread_parameters(cls):
        if not np.array_equal(getattr(block, field.name), field.default):
            _warn(
                f"No method of {cls.__name__} reads self.{field.name}, so its value has no effect. "
                "The class's body sees only the default: set first states in `initialize`."
            )


def _functions(cls: type) -> list[tuple[type, str, types.FunctionType]]:
    """List the methods and properties of a class, each with its owner and its name."""
    members = (
        (owner, name, getattr(member, "fget", getattr(member, "func", member)))
        for owner in cls.__mro__
        if owner.__name__ != "Block" or not is_library(owner)
        for name, member in vars(owner).items()
        if name[:2] != "__" or name == "__post_init__"
    )
    return [(owner, name, inspect.unwrap(f)) for owner, name, f in members if inspect.isfunction(f)]


def _names(cls: type) -> frozenset[str]:
    """Return all that the methods of a class name."""
    return frozenset(name for *_, f in _functions(cls) for name in names_in(f.__code__))


def _hands_self_on(code: types.CodeType) -> bool:
    """Tell whether a method does anything with `self` but read its attributes."""
    for step, following in itertools.pairwise(dis.get_instructions(code)):
        loaded = step.argval if isinstance(step.argval, tuple) else (step.argval,)
        if "LOAD" in step.opname and code.co_varnames[:1] in [(name,) for name in loaded]:
            is_read = following.opname in ("LOAD_ATTR", "LOAD_METHOD")
            if not (is_read and loaded[-1] == code.co_varnames[0]):
                return True
    return False


@functools.lru_cache(256)
def _unread_parameters(cls: Any) -> list[Any]:
    names = _names(cls)
    if "parameters" in names or any(_hands_self_on(f.__code__) for *_, f in _functions(cls)):
        return []
    numbers = (f for f in dataclasses.fields(cls) if isinstance(f.default, float | int | tuple))
    return [field for field in numbers if field.name not in {*names, *_MEMBERS}]


@functools.lru_cache(256)
def _misspelt_hooks(cls: type) -> list[tuple[str, str]]:
    own = {name: function for owner, name, function in _functions(cls) if not is_library(owner)}
    absent = [hook for hook in _HOOKS if hook not in own]
    return [
        (name, hook)
        for name, function in own.items()
        if name not in _names(cls) | {*_MEMBERS} and function.__code__.co_argcount > 1
        for hook in difflib.get_close_matches(name.lower(), absent, n=1, cutoff=0.55)
        if hook[:3] == name[:3].lower()
    ]


def _warn(message: str) -> None:
    warnings.warn(message, DesignWarning, stacklevel=6)

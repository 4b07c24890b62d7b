"""What `StaticMap` and `ODE` share: a user's function, with named inputs and parameters."""

import dataclasses
import functools
import inspect
import keyword
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from seekblocks.blocks.block import Block, Input, Output, own_annotations
from seekblocks.blocks.expressions import parse
from seekblocks.blocks.parameters import Parameter, Value, as_numbers, check
from seekblocks.blocks.scope import RESERVED, Scope
from seekblocks.solver.errors import ParameterError

UserFunction = Callable[..., Value] | str
"""A Python function, or a formula as text."""


class NamedValues(Mapping[str, Value]):
    """Numbers, arrays and shared parameters by name. It cannot be changed."""

    def __init__(self, values: Mapping[str, Value]) -> None:
        self._values = {
            name: value if isinstance(value, Parameter) else as_numbers(name, value)
            for name, value in values.items()
        }

    def __getitem__(self, name: str) -> Value:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mapping) and self._plain() == NamedValues(other)._plain()

    def __repr__(self) -> str:
        return repr(self._plain())

    def _plain(self) -> dict[str, object]:
        return {k: x.tolist() if isinstance(x, np.ndarray) else x for k, x in self.items()}


class FunctionBlock(Block):
    """A block whose equations are a user's functions.

    A subclass declares these two parameters, by `optional`, after its others.

    Parameters
    ----------
    inputs
        The names of the input ports. A formula uses them by name. A function takes them in this
        order, in the place of u.
    params
        Named constants, such as ``{"mass": 2.0}``. A formula uses them by name, and a function
        takes them by keyword. Each is a parameter of the block, which can be swept and shared.
    """

    u = Input()
    y = Output()

    role = "plant"

    # The fields that hold functions, and the arguments that these take before the inputs.
    _function_fields: ClassVar[tuple[str, ...]] = ()
    _leading: ClassVar[tuple[str, ...]] = ()

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters by name, with each entry of `params` as one of them."""
        return super().parameters | self._named

    def with_parameters(self, values: Mapping[str, Any]) -> Self:
        """Return a copy with other values, which may be entries of `params`."""
        if not (named := self._named):
            return super().with_parameters(values)
        changed = {name: value for name, value in values.items() if name in named}
        others = {name: value for name, value in values.items() if name not in named}
        params = {**(others.get("params", named) or {}), **changed}
        return super().with_parameters(others | {"params": params})

    def __init_subclass__(cls) -> None:
        # A subclass that declares ports or a `params` of its own keeps them.
        annotations = dict(own_annotations(cls))
        if "inputs" in vars(cls) or any(isinstance(x, Input) for x in vars(cls).values()):
            type.__setattr__(cls, "inputs", vars(cls).get("inputs", vars(Block)["inputs"]))
            annotations.setdefault("inputs", ClassVar[Any])
        if "params" in vars(cls):
            annotations.setdefault("params", ClassVar[Any])
        cls.__annotations__ = annotations
        super().__init_subclass__()

    def __post_init__(self) -> None:
        if self._inherits("params") and (params := vars(self)["params"]) is not None:
            wanted = "a dictionary, such as {'k': 2.0}"
            check("params", params, isinstance(params, Mapping), wanted)
            for name in params:
                self._check_name(
                    "a parameter", name, hasattr(type(self), str(name)) and name != "u"
                )
            named = NamedValues(params)
            vars(self).update(named, params=named or None)
        super().__post_init__()

    def validate(self) -> None:
        wanted = "a list of names, such as ('speed', 'load')"
        check("inputs", self._ports, isinstance(self._ports, tuple), wanted)
        for i, name in enumerate(self._ports):
            self._check_name("an input", name, name in (*self._ports[:i], *self._named))
        unused = set(self._named)
        for field in self._function_fields:
            if (function := getattr(self, field)) is not None:
                unused -= self._check_function(field, function)
        if unused:
            raise ParameterError(
                f"no function takes the parameter {min(unused)!r}. Give it an argument of that "
                "name, after the inputs."
            )

    @property
    def _named(self) -> dict[str, Value]:
        """The present values of `params`. The assembler may have put expressions in their place."""
        params = vars(self).get("params")
        names = params if isinstance(params, NamedValues) else ()
        return {name: getattr(self, name) for name in names}

    @property
    def _ports(self) -> tuple[str, ...]:
        """The inputs that the functions take."""
        return self.inputs if self._inherits("inputs") else ("u",)

    def _inherits(self, field: str) -> bool:
        return "omit_default" in self.__dataclass_fields__[field].metadata

    def _arguments(self, v: Scope) -> list[Value]:
        return [getattr(v, name) for name in (*self._leading, *self._ports)]

    def _formula(self, text: str) -> Callable[..., Value]:
        """Return a formula as a function of the arguments, and then of the named parameters."""
        return parse(text, (*self._leading, *self._ports, *self._named))

    def _bound(self, field: str) -> Callable[..., Value]:
        """Return a Python function with its named parameters, as the same object each time."""
        return self._partials[field] if self._named else getattr(self, field)

    @functools.cached_property
    def _partials(self) -> dict[str, Callable[..., Value]]:
        functions = {field: getattr(self, field) for field in self._function_fields}
        return {
            field: functools.partial(f, **_accepted(f, self._named))
            for field, f in functions.items()
            if callable(f)
        }

    def _check_name(self, what: str, name: object, is_taken: bool) -> None:
        is_word = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
        if not is_word or str(name).startswith("_"):
            raise ParameterError(
                f"{name!r} cannot name {what}. Use letters, digits and underscores, and start with "
                "a letter. Python's keywords are not allowed."
            )
        if is_taken or name in {*RESERVED, *self.__dataclass_fields__, *self.outputs, *self.states}:
            raise ParameterError(
                f"{name!r} cannot name {what}, as the block already uses it. Choose another name."
            )

    def _check_function(self, field: str, function: UserFunction) -> set[str]:
        """Demand a function that can take its arguments. Return the parameters that it is given."""
        if isinstance(function, str):
            self._formula(function)
            return set(self._named)
        if is_linear_system(function) or is_nonlinear_system(function):
            kind = "linear" if is_linear_system(function) else "python-control"
            raise ParameterError(f"{field} is a {kind} system. Convert it with from_system.")
        names = (*self._leading, *self._ports)
        wanted = f"a function of ({', '.join(names)}), or a formula as text"
        check(field, function, callable(function), wanted)
        keywords = _accepted(function, self._named)
        if (self._named or self._ports != ("u",)) and (signature := _signature(function)):
            _check_call(field, signature, names, keywords)
        return set(keywords)


def optional(default: object) -> Any:
    """Declare a parameter that `repr` and files leave out while it is `default`."""
    return dataclasses.field(default=default, metadata={"omit_default": True})


def is_linear_system(value: object) -> bool:
    """Tell whether `value` is python-control's or SciPy's. Called, it would give G(s)."""
    return hasattr(value, "poles") and hasattr(value, "dt")


def is_nonlinear_system(value: object) -> bool:
    """Tell whether `value` is a python-control system with states, which a call cannot run."""
    return hasattr(value, "updfcn") and bool(getattr(value, "nstates", 0))


def argument_names(function: Callable[..., Value]) -> list[str]:
    """Return the names of a function's arguments, or none if it does not tell them."""
    signature = _signature(function)
    return list(signature.parameters) if signature else []


def _signature(function: Callable[..., Value]) -> inspect.Signature | None:
    try:
        return inspect.signature(function)
    except (TypeError, ValueError):
        return None


def _accepted(function: Callable[..., Value], named: Mapping[str, Value]) -> dict[str, Value]:
    """Return those of the named parameters that `function` has an argument for."""
    signature = _signature(function) if named else None
    if not signature or any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values()):
        return dict(named)
    return {name: value for name, value in named.items() if name in signature.parameters}


def _check_call(
    field: str, signature: inspect.Signature, names: Sequence[str], keywords: Mapping[str, Value]
) -> None:
    given = ", ".join([*names, *(f"{name}=..." for name in keywords)])
    takes = list(signature.parameters)
    try:
        signature.bind(*names, **keywords)
    except TypeError as error:
        raise ParameterError(
            f"{field} takes ({', '.join(takes)}), but is given ({given}): {error}. Give it the "
            "inputs in order, and then the parameters."
        ) from None
    if sorted(first := takes[: len(names)]) == sorted(names) and first != list(names):
        raise ParameterError(
            f"{field} takes ({', '.join(takes)}), but is given ({given}). Put its arguments in "
            "that order."
        )

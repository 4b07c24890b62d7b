"""What a block is: parameters, ports, states and equations."""

import dataclasses
import functools
import inspect
import re
import sys
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import numpy as np

from seekblocks.blocks.mistakes import check_class, warn_of_mistakes
from seekblocks.blocks.parameters import Parameter, Value, as_numbers
from seekblocks.blocks.scope import RESERVED, Scope
from seekblocks.solver.errors import DiagramError, ParameterError, unknown_name

_NUMERIC = re.compile(r"^(?!.*(Callable|\bstr\b)).*\b(float|Value|ndarray|NDArray|ArrayLike)\b")

_PLAIN = (int, float, list, tuple, np.ndarray)

B = TypeVar("B", bound="Block")


class Input:
    """Declares an input port of a `Block`. Its methods read the signal as ``v.name``.

    Examples
    --------
    >>> class Difference(Block):
    ...     wanted = Input()
    ...     measured = Input()
    >>> Difference().inputs
    ('wanted', 'measured')
    """


class Output:
    """Declares an output port of a `Block`. Its `equations` set the signal as ``v.name``.

    Examples
    --------
    >>> class Circle(Block):
    ...     east = Output()
    ...     north = Output()
    >>> Circle().outputs
    ('east', 'north')
    """


@dataclasses.dataclass(frozen=True)
class State:
    """Declares a state of a `Block`.

    Parameters
    ----------
    initial
        Its first value, unless `Block.initialize` sets another. A scalar widens to the shape of
        the state's rate.
    discrete
        Whether the state has no rate, and keeps its value until `Block.update` or an event of
        `Scope.when` sets it.

    Examples
    --------
    >>> class Tank(Block):
    ...     level = State(initial=0.5)
    ...     is_filling = State(discrete=True)
    >>> Tank().states["level"]
    State(initial=0.5, discrete=False)
    """

    initial: Value = 0.0
    discrete: bool = False


@dataclass_transform(frozen_default=True, eq_default=False)
class Block:
    """Base of all blocks, which are immutable values.

    Annotated class attributes are the parameters, as in a dataclass. `Input`, `Output` and `State`
    declare the rest, and `equations` relates them in plain NumPy:

    >>> class Leaky(Block):
    ...     rate: float = 1.0
    ...     u = Input()
    ...     y = Output()
    ...     x = State(initial=0.0)
    ...
    ...     def equations(self, v):
    ...         v.der.x = v.u - self.rate * v.x
    ...         v.y = v.x
    >>> Leaky(2).with_parameters({"rate": 3})
    Leaky(rate=3.0)

    Attributes
    ----------
    label
        What a figure shows in the block: text, with mathematics between dollar signs. ``@k``
        stands for the symbol or the value of the parameter ``k``, and ``@u`` for the symbol on the
        wire at the port ``u``. Without a label, a figure shows the class's name.
    short_label
        The same, for a figure that is short of room.
    jump_label
        What the block does at its events, which a figure shows below the label.
    symbols
        Mathematical symbols for parameters and for the signals at the output ports.
    icon
        The outline in a figure: ``"box"``, ``"gain"``, ``"sum"``, ``"product"``, or a symbol such
        as ``"relay"``. An unknown one is a box with the label.
    role
        ``"plant"`` or ``"dither"`` for blocks that figures place by convention.
    """

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]
    _declared: ClassVar[dict[str, Input | Output | State]] = {}

    label: ClassVar[Any] = None
    short_label: ClassVar[Any] = None
    jump_label: ClassVar[Any] = None
    symbols: ClassVar[Mapping[str, str]] = {}
    icon: ClassVar[str] = "box"
    role: ClassVar[str | None] = None

    def equations(self, v: Scope) -> None:
        """Set every output, as ``v.y``, and every continuous state's rate, as ``v.der.x``."""
        raise DiagramError(f"{type(self).__name__} has no `equations` method. Give it one.")

    def validate(self) -> None:
        """Raise a `ParameterError` if the parameters cannot work."""

    def initialize(self, v: Scope) -> None:
        """Set first values of states, as ``v.x``, from parameters, inputs and ``v.t``."""

    def instant(self, k: Value) -> Value:
        """Return the time of the block's scheduled instant number `k`, counted from 0.

        Times must not decrease with `k`, and infinity means that there are no more. Steps end on
        them, and ``v.ticks`` counts those that have passed.
        """
        return np.inf

    def update(self, v: Scope) -> None:
        """Set states, as ``v.next.x``, at one of the block's instants."""

    def flow(self, v: Scope, dt: Value) -> None:
        """Set states, as ``v.next.x``, to their exact values after `dt`, for constant inputs."""

    @property
    def inputs(self) -> tuple[str, ...]:
        """The input ports' names. Override it where they depend on the parameters."""
        return tuple(name for name, item in self._declared.items() if isinstance(item, Input))

    @property
    def outputs(self) -> tuple[str, ...]:
        """The output ports' names. Override it where they depend on the parameters."""
        return tuple(name for name, item in self._declared.items() if isinstance(item, Output))

    @property
    def states(self) -> dict[str, State]:
        """The states by name. Override it where they depend on the parameters."""
        return {name: item for name, item in self._declared.items() if isinstance(item, State)}

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters by name, with shared ones as `Parameter`."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def with_parameters(self, values: Mapping[str, Any]) -> Self:
        """Return a copy with other values, which `values` gives by the parameters' names."""
        for name in values:
            if name not in self.parameters:
                where = type(self).__name__
                raise ParameterError(unknown_name("parameter", name, self.parameters, where))
        return dataclasses.replace(self, **values)

    def __init_subclass__(cls) -> None:
        cls._declared = {
            name: item
            for base in reversed(cls.__mro__)
            for name, item in vars(base).items()
            if isinstance(item, Input | Output | State)
        }
        if taken := RESERVED.intersection(cls._declared):
            raise DiagramError(
                f"{cls.__name__} names a port or state {min(taken)!r}, which `v` uses for itself. "
                "Choose another name."
            )
        annotated = [k for k, v in own_annotations(cls).items() if "ClassVar" not in str(v)]
        check_class(cls, annotated, (Input, Output, State))
        _declare_parameters(cls)
        cls.__init__ = _explained(cls.__init__)  # type: ignore[method-assign]

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            object.__setattr__(self, field.name, _stored(field, getattr(self, field.name)))
        resolve(self).validate()
        warn_of_mistakes(self)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, type(self))
            and type(other) is type(self)
            and all(map(_same, self.parameters.values(), other.parameters.values()))
        )

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        values = {
            f.name: getattr(self, f.name) for f in dataclasses.fields(self) if is_shown(self, f)
        }
        shown = (
            f"{name}={value.tolist() if isinstance(value, np.ndarray) else value!r}"
            for name, value in values.items()
        )
        return f"{type(self).__name__}({', '.join(shown)})"


def rebind(block: B, values: Mapping[str, Any]) -> B:
    """Return a copy of `block` that holds `values` as they are, unchecked."""
    if not values:
        return block
    # Only the parameters carry over, as anything derived from them would be stale.
    bound = object.__new__(type(block))
    vars(bound).update(block.parameters, **values)
    return bound


def resolve(block: B) -> B:
    """Return `block` with each shared parameter replaced by its value."""
    shared = {k: v.value for k, v in block.parameters.items() if isinstance(v, Parameter)}
    return rebind(block, shared)


def overrides(block: Block, hook: str) -> bool:
    """Tell whether `block` has its own version of the method `hook`, and uses it."""
    is_own = getattr(type(block), hook) is not getattr(Block, hook)
    return is_own and hook not in getattr(block, "_unused_methods", ())


def is_shown(block: Block, field: dataclasses.Field[Any]) -> bool:
    """Tell whether `repr` and files show a parameter. Some are left out at their defaults."""
    return not (field.metadata.get("omit_default") and getattr(block, field.name) == field.default)


def _declare_parameters(cls: type[Block]) -> None:
    cls.__annotations__ = {k: v for k, v in own_annotations(cls).items() if k not in cls._declared}
    for name, annotation in cls.__annotations__.items():
        default = vars(cls).get(name)
        if "ClassVar" in str(annotation):
            continue
        if isinstance(default, list):
            setattr(cls, name, tuple(default))
        elif isinstance(default, np.ndarray):
            setattr(cls, name, dataclasses.field(default_factory=default.copy))
    try:
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
    except (TypeError, ValueError) as error:
        raise DiagramError(
            f"The parameters of {cls.__name__} cannot be declared as in a dataclass: {error}."
        ) from error


def own_annotations(cls: type) -> Mapping[str, Any]:
    """Return the annotations of a class, without those of its bases."""
    if sys.version_info >= (3, 14):
        import annotationlib

        return annotationlib.get_annotations(cls, format=annotationlib.Format.FORWARDREF)
    return inspect.get_annotations(cls)


@functools.lru_cache(maxsize=1024)
def _kind(field: dataclasses.Field[Any]) -> tuple[bool, bool]:
    """Tell from a parameter's annotation whether it may be None, and whether it is numeric."""
    optional = field.default is None or re.search("None|Optional", str(field.type))
    return bool(optional), bool(_NUMERIC.match(str(field.type)))


def _stored(field: dataclasses.Field[Any], value: Any) -> Any:
    """Return the immutable form in which a block keeps a parameter."""
    optional, is_numeric = _kind(field)
    if isinstance(value, Parameter) or (value is None and optional):
        return value
    if is_numeric:
        return as_numbers(field.name, value)
    return _copied(tuple(value) if isinstance(value, list) else value)


def _copied(value: Any) -> Any:
    """Return `value` with lists and arrays of its own, which its giver cannot change later."""
    if isinstance(value, np.ndarray):
        value = value.copy()
        value.flags.writeable = False
    return type(value)(map(_copied, value)) if type(value) in (list, tuple) else value


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return np.array_equal(a, b)
    if any(isinstance(a, kind) and isinstance(b, kind) for kind in (tuple, list)):
        return len(a) == len(b) and all(map(_same, a, b))
    return a is b or bool(np.all(a == b))


def _explained(init: Callable[..., None]) -> Callable[..., None]:
    """Wrap a block's constructor, so that its errors name the block and the nearest parameter."""

    @functools.wraps(init)
    def explained(self: Block, *args: Any, **kwargs: Any) -> None:
        kind, known = type(self).__name__, [field.name for field in dataclasses.fields(self)]
        for name in kwargs:
            if name not in known and isinstance(getattr(type(self), name, None), _PLAIN):
                raise ParameterError(
                    f"{name} is no parameter of {kind}. To make it one, annotate it, as in "
                    f"`{name}: float = 1.0`."
                )
            if name not in known:
                raise ParameterError(unknown_name("parameter", name, known, kind))
        try:
            init(self, *args, **kwargs)
        except dataclasses.FrozenInstanceError as error:
            raise DiagramError(
                f"{kind} sets an attribute, but a block is immutable. Declare a parameter as an "
                "annotated class attribute, such as `k: float = 1.0`, and write no `__init__`."
            ) from error
        except (TypeError, ValueError) as error:
            reason = str(error).removeprefix(f"{init.__qualname__}() ")
            raise ParameterError(f"{kind}: {reason}") from error

    return explained

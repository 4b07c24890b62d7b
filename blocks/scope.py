"""The `v` that a block's methods read their signals from and write their equations to."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, NoReturn, Protocol, TypeVar, cast

from seekblocks.blocks.parameters import Value
from seekblocks.solver.errors import DiagramError, unknown_name

RESERVED = frozenset({"t", "ticks", "der", "next", "limit", "require", "call", "delayed", "noise"})

M = TypeVar("M", bound=Callable[..., object])


class ScopeError(DiagramError):
    """A method uses `v` in a way that cannot work, whatever the signals' values are."""


class Trigger(NamedTuple):
    """A state event's name within its block, and its options."""

    name: str
    at_start: bool
    terminal: bool


class Services(Protocol):
    """What a scope cannot do alone, as it differs between real and traced signals."""

    path: str

    def call(
        self, function: Callable[..., Value], args: tuple[Value, ...], trace: bool | None
    ) -> Value:
        """See `Scope.call`."""

    def delayed(self, value: Value, delay: Value, initial: Value, longest: Value | None) -> Value:
        """See `Scope.delayed`."""

    def noise(self, shape: tuple[int, ...]) -> Value:
        """See `Scope.noise`."""

    def require(self, condition: Value, message: str) -> None:
        """See `Scope.require`."""

    def when(self, trigger: Trigger, condition: Value, resets: Mapping[str, Value]) -> None:
        """See `Scope.when` and `Scope.terminate`."""

    def refusal(self, part: str, name: str) -> str:
        """Say why ``v.name``, or ``v.der.name`` for the `part` "der", cannot be set."""


class Assignments:
    """Collects values that are set as attributes, and refuses names that were not declared."""

    _part: str
    _names: Collection[str]
    _readable: Mapping[str, Value]
    _written: dict[str, Value]
    _services: Services

    def __init__(
        self, part: str, names: Collection[str], readable: Mapping[str, Value], services: Services
    ) -> None:
        vars(self).update(
            _part=part, _names=names, _readable=readable, _written={}, _services=services
        )

    def __setattr__(self, name: str, value: Value) -> None:
        if name not in self._names:
            raise ScopeError(self._services.refusal(self._part, name))
        self._written[name] = value

    def __getattr__(self, name: str) -> Value:
        for values in (self._written, self._readable):
            if name in values:
                return values[name]
        if name in self._names:
            raise DiagramError(
                f"{name!r} is read before it is set. Set it first, as a whole. To remember a "
                "value, keep it in a state."
            )
        raise DiagramError(unknown_name("signal", name, [*self._readable, *self._names]))


class _Hidden:
    """A method of `Scope` that gives way to a port or a state of the same name."""

    def __init__(self, method: Callable[..., object]) -> None:
        self._method = method

    def __get__(self, v: Assignments | None, owner: type) -> Any:
        name = self._method.__name__
        if v is not None and (name in v._readable or name in v._names):
            return v.__getattr__(name)
        return self._method.__get__(v, owner)


class _NoValue:
    """What `Scope.when` returns, so that ``if v.when(...):`` does not silently do nothing."""

    def __bool__(self, *args: object) -> NoReturn:
        raise ScopeError(
            "`v.when` does not go in an `if` or a `with`. Give it the new states, as in "
            'v.when("full", v.x > 1, x=0).'
        )

    __enter__ = __exit__ = __bool__


def _unless_a_signal(method: M) -> M:
    return cast(M, _Hidden(method))


class Scope(Assignments):
    """The argument ``v`` of a block's methods. Its attributes are the inputs, states and outputs.

    Attributes
    ----------
    t
        The time.
    ticks
        How many of the block's scheduled instants have passed, the present one included.
    der
        Takes the rates of continuous states: ``v.der.x = ...``.
    next
        Takes the new values of states in `Block.update` and `Block.flow`.
    limit
        Takes the value that replaces a state after each step, to keep it within its limits:
        ``v.limit.x = np.clip(v.x, 0, 1)``. To make a state jump, use `when`.

    Examples
    --------
    >>> class Ball(sb.Block):
    ...     y = sb.Output()
    ...     height = sb.State(initial=5.0)
    ...     speed = sb.State()
    ...
    ...     def equations(self, v):
    ...         v.y = v.height
    ...         v.der.height = v.speed
    ...         v.der.speed = -10
    ...         v.when("bounce", v.height < 0, speed=-0.8 * v.speed)
    >>> d = sb.Diagram()
    >>> ball = d.add("ball", Ball())
    >>> sb.simulate(d, 3).events["ball.bounce"].round(3)
    array([1. , 2.6])
    """

    der: Assignments
    next: Assignments
    limit: Assignments

    def __init__(
        self,
        readable: Mapping[str, Value],
        settable: Mapping[str, Collection[str]],
        services: Services,
    ) -> None:
        super().__init__("set", settable.get("set", ()), readable, services)
        for part in ("der", "limit", "next"):
            vars(self)[part] = Assignments(part, settable.get(part, ()), {}, services)

    @_unless_a_signal
    def when(
        self, name: str, condition: Value, /, *, at_start: bool = True, **resets: Value
    ) -> object:
        """Declare a state event: when `condition` turns true, states take new values.

        The solver finds the time at which that happens. The event fires again only after the
        condition has been false. Events that fire together all read the values from before.

        Parameters
        ----------
        name
            The event's name. ``result.events["block.name"]`` gives the times at which it fired.
        condition
            A comparison, or several joined by ``&``, ``|`` and ``~``. An array acts entry by entry.
        at_start
            Whether a condition that already holds at the start of a run fires then.
        **resets
            The new value of each state, continuous or discrete, by the state's name.
        """
        self._services.when(Trigger(name, at_start, False), condition, resets)
        return _NoValue()

    @_unless_a_signal
    def terminate(self, name: str, condition: Value) -> None:
        """Declare a state event that ends the run, with no error, when `condition` turns true.

        Parameters
        ----------
        name, condition
            As in `when`. The first entry of an array that turns true ends the run.
        """
        self._services.when(Trigger(name, True, True), condition, {})

    def require(self, condition: Value, message: str) -> None:
        """Stop the run with an error and `message` as soon as `condition` is false in any entry."""
        self._services.require(condition, message)

    def call(self, function: Callable[..., Any], *args: Any, trace: bool | None = None) -> Value:
        """Return ``function(*args)``, for any function.

        It is compiled if it can be traced and has no side effects, and is otherwise called from
        the compiled code. ``trace=False`` always calls it, and ``trace=True`` refuses to.
        """
        return self._services.call(function, args, trace)

    def delayed(
        self, value: Value, delay: Value, initial: Value = 0.0, *, longest: Value | None = None
    ) -> Value:
        """Return `value` as it was `delay` ago, or `initial` if that was before the start.

        With `longest`, the delay may be a scalar signal, which must stay between 0 and `longest`.
        """
        return self._services.delayed(value, delay, initial, longest)

    def noise(self, shape: tuple[int, ...] = ()) -> Value:
        """Return standard normal numbers, drawn anew at each of the block's instants.

        They depend only on the run's seed, the block's path and ``v.ticks``.
        """
        return self._services.noise(shape)


def written(assignments: Assignments) -> dict[str, Value]:
    """Return what has been set, by name."""
    return assignments._written


def path_of(v: Scope) -> str:
    """Return the path of the block whose signals `v` holds, for messages."""
    return v._services.path

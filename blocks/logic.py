"""Logic. A signal is true where it is above 0, and a logical output is 1 or 0."""

import functools

import numpy as np

from seekblocks.blocks.arithmetic import Combiner
from seekblocks.blocks.block import Block, Input, Output, State
from seekblocks.blocks.parameters import Value, check, check_finite, check_flag
from seekblocks.blocks.scope import Scope

# Each relation's function, and its symbol in a figure.
_RELATIONS = {
    ">": (np.greater, ">"),
    ">=": (np.greater_equal, r"\geq "),
    "<": (np.less, "<"),
    "<=": (np.less_equal, r"\leq "),
    "==": (np.equal, "="),
    "!=": (np.not_equal, r"\neq "),
}


def _as_number(truth: Value) -> Value:
    return np.where(truth, 1.0, 0.0)


class Compare(Block):
    """Comparison: y is 1 where the `relation` holds, and 0 elsewhere.

    For the relation ``">"``:

    y = 1 if u1 > u2, else 0.

    With a `threshold`, the block has only the input u:

    y = 1 if u > threshold, else 0.

    Parameters
    ----------
    relation
        One of ``">"``, ``">="``, ``"<"`` and ``"<="``. For signals that move in steps, such as a
        count, also ``"=="`` or ``"!="``.
    threshold
        What the input u is compared with. Without it, the block compares the inputs u1 and u2.

    Examples
    --------
    >>> Compare(">=", 1).inputs, Compare("<").inputs
    (('u',), ('u1', 'u2'))
    """

    relation: str = ">"
    threshold: Value | None = None

    y = Output()

    symbols = {"threshold": "c"}

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("u1", "u2") if self.threshold is None else ("u",)

    @property
    def label(self) -> str:
        symbol = _RELATIONS[self.relation][1]
        return f"$u_1{symbol}u_2$" if self.threshold is None else f"${symbol}@threshold$"

    def validate(self) -> None:
        choices = f"one of {', '.join(map(repr, _RELATIONS))}, as in Compare('>', 1.5)"
        is_known = isinstance(self.relation, str) and self.relation in _RELATIONS
        check("relation", self.relation, is_known, choices)

    def equations(self, v: Scope) -> None:
        sides = (v.u1, v.u2) if self.threshold is None else (v.u, self.threshold)
        v.y = _as_number(_RELATIONS[self.relation][0](*sides))


class And(Combiner):
    """Logical and: y = 1 if min(u1, u2, ...) > 0, else 0."""

    label = "AND"
    icon = "and"

    def equations(self, v: Scope) -> None:
        v.y = _as_number(functools.reduce(np.logical_and, (u > 0 for u in self._operands(v))))


class Or(Combiner):
    """Logical or: y = 1 if max(u1, u2, ...) > 0, else 0."""

    label = "OR"
    icon = "or"

    def equations(self, v: Scope) -> None:
        v.y = _as_number(functools.reduce(np.logical_or, (u > 0 for u in self._operands(v))))


class Not(Block):
    """Logical not: y = 0 if u > 0, else 1."""

    u = Input()
    y = Output()

    label = "NOT"
    icon = "not"

    def equations(self, v: Scope) -> None:
        v.y = _as_number(~(v.u > 0))


class _Edge(Block):
    u = Input()
    y = Output()
    armed = State(discrete=True)

    def _pulse_when(self, v: Scope, reached: Value) -> None:
        # The output is 1 for the one round of events in which the block disarms itself.
        armed = v.armed > 0
        v.y = _as_number(armed & reached)
        v.when("edge", armed & reached, armed=0)
        v.when("arm", ~armed & ~reached, armed=1)


class RisingEdge(_Edge):
    """Rising edge: y is 1 at the instant when u rises above 0, and 0 at all other times.

    y = 1 if u(t-) <= 0 < u, else 0.

    The pulse has no duration. It triggers other blocks' events, and a record does not show it: the
    event ``edge`` gives its times. An input that is high at the start is no edge.
    """

    label = "Rising\nedge"
    icon = "rising_edge"

    def equations(self, v: Scope) -> None:
        self._pulse_when(v, v.u > 0)


class FallingEdge(_Edge):
    """Falling edge: y is 1 at the instant when u falls to 0 or below, and 0 at all other times.

    y = 1 if u <= 0 < u(t-), else 0.

    The pulse has no duration, as in `RisingEdge`. The event ``edge`` gives its times.
    """

    label = "Falling\nedge"
    icon = "falling_edge"

    def equations(self, v: Scope) -> None:
        self._pulse_when(v, ~(v.u > 0))


class Timer(Block):
    """Timer: y is the time since u rose above 0, and 0 while u is not above 0.

    y = t - t0 if u > 0, else 0.
    When u > 0: t0+ = t.

    Its events are ``start`` and ``stop``. An input that is high at the start starts it then.
    """

    u = Input()
    y = Output()
    running = State(discrete=True)
    since = State(discrete=True)

    label = "Timer"

    def equations(self, v: Scope) -> None:
        running = v.running > 0
        v.y = np.where(running, v.t - v.since, 0.0)
        v.when("start", ~running & (v.u > 0), running=1, since=v.t)
        v.when("stop", running & ~(v.u > 0), running=0)


class OnDelay(Block):
    """On-delay: y is 1 once u has been above 0 for `delay`, and 0 as soon as u is not.

    y = 1 if u > 0 and t >= t0 + delay, else 0.
    When u > 0: t0+ = t.

    Its events are ``start``, ``on`` and ``stop``.

    Parameters
    ----------
    delay : s
        How long the input must stay high.
    """

    delay: Value

    u = Input()
    y = Output()
    running = State(discrete=True)
    since = State(discrete=True)
    is_on = State(discrete=True)

    label = "On after $@delay$"
    short_label = "TON"
    symbols = {"delay": "T"}

    def validate(self) -> None:
        check("delay", self.delay, self.delay >= 0, "zero or more")

    def equations(self, v: Scope) -> None:
        v.y = v.is_on
        running, high = v.running > 0, v.u > 0
        v.when("start", ~running & high, running=1, since=v.t)
        v.when("on", running & high & (v.t >= v.since + self.delay), is_on=1)
        v.when("stop", running & ~high, running=0, is_on=0)


class Latch(Block):
    """Set-reset latch: y turns 1 when the input `set` is above 0, and 0 when `reset` is.

    When set > 0 and reset <= 0: y+ = 1.
    When reset > 0: y+ = 0.

    While both are high, `reset` wins. Its events are ``on`` and ``off``.

    Parameters
    ----------
    initial
        Whether it starts on.
    """

    initial: bool = False

    set = Input()
    reset = Input()
    y = Output()
    is_on = State(discrete=True)

    label = "Latch"
    jump_label = "$@set>0:\\ y^+=1$\n$@reset>0:\\ y^+=0$"
    symbols = {"set": "S", "reset": "R"}

    def validate(self) -> None:
        check_flag(initial=self.initial)

    def initialize(self, v: Scope) -> None:
        v.is_on = np.asarray(self.initial, dtype=float)

    def equations(self, v: Scope) -> None:
        v.y = v.is_on
        is_on, clears = v.is_on > 0, v.reset > 0
        v.when("on", ~is_on & (v.set > 0) & ~clears, is_on=1)
        v.when("off", is_on & clears, is_on=0)


class Counter(Block):
    """Counter: y grows by 1 each time u rises above 0.

    When u > 0: y+ = y + 1.
    When reset > 0: y+ = initial.

    An input that is high at the start is not counted. Its events are ``count`` and ``reset``.

    Parameters
    ----------
    initial
        The first output, and the value that each reset returns it to.
    resettable
        Whether it has the input ``reset``, which acts when it rises above 0. A count at that very
        instant is the first of the new ones.
    """

    initial: Value = 0.0
    resettable: bool = False

    y = Output()
    total = State(discrete=True)
    cleared = State(discrete=True)

    label = "Count"
    jump_label = "$y^+=y+1$"

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("u", "reset") if self.resettable else ("u",)

    def validate(self) -> None:
        check_finite(initial=self.initial)
        check("resettable", self.resettable, isinstance(self.resettable, bool), "True or False")

    def equations(self, v: Scope) -> None:
        # Each event has a state of its own, so that both may fire together.
        v.y = self.initial + (v.total - v.cleared)
        v.when("count", v.u > 0, at_start=False, total=v.total + 1)
        if self.resettable:
            v.when("reset", v.reset > 0, at_start=False, cleared=v.total)

"""A whole model as expressions: what every method, analysis and export works from."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from seekblocks.solver.errors import UnknownNameError, unknown_name
from seekblocks.solver.features import Feature
from seekblocks.solver.graph.calls import BlackBox, black_boxes, callees, depends_on, replace
from seekblocks.solver.graph.evaluation import bind
from seekblocks.solver.graph.nodes import Node, in_order
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import Expr, Operand, Tracer, flat, traced

Rewrite = Callable[[list[Node]], list[Node]]
"""Gives a new expression for each of the old ones."""

MOST_ROUNDS = 100
"""How many rounds of state events may follow one another at one instant."""

T = TypeVar("T")

# These fields hold symbols or functions of time alone. All others that hold tracers are equations.
_NO_EQUATIONS = frozenset(
    {"t", "seed", "parameters", "x", "dt", "flows", "ticks", "instants", "held", "due"}
    | {"output", "memory", "targets"}
)


@dataclasses.dataclass(frozen=True, eq=False)
class Requirement:
    """A condition that stops the run, with a message, when it is false.

    One that `fails_briefly`, as when a determinant passes zero, is searched for inside each step.
    """

    holds: Expr
    owner: str
    message: str
    fails_briefly: bool = False


@dataclasses.dataclass(frozen=True, eq=False)
class DelayLine:
    """The symbols `output` stand for `source` as it was `duration` ago, or for `initial`.

    `duration` is a scalar, which may be a signal. `longest` bounds it, from parameters alone.
    """

    owner: str
    output: Expr
    source: Expr
    duration: Expr
    longest: Expr
    initial: Expr

    @property
    def is_variable(self) -> bool:
        """Whether the duration is a signal."""
        return flat(self.duration) != flat(self.longest)

    @property
    def fixed_duration(self) -> float:
        """The duration, for a consumer that has refused tunable and variable delays."""
        (node,) = flat(self.duration)
        assert node.is_constant
        return float(node.data)


@dataclasses.dataclass(frozen=True, eq=False)
class Event:
    """A state event: when the scalar `condition` turns true, the states `targets` take `values`.

    Attributes
    ----------
    name
        As in ``result.events``: ``"ball.bounce"``, or ``"ball.bounce[0]"`` for an array's entry.
    memory
        The held state that is 1 while the condition holds, so that it fires once. It starts at 0,
        or at 1 if a condition that holds at the start is not to fire.
    terminal
        Whether the run ends when it fires.
    """

    name: str
    owner: str
    condition: Expr
    memory: Expr
    targets: Expr
    values: Expr
    terminal: bool = False


class Round(NamedTuple):
    """One round of state events: which have `fired`, and all states afterwards.

    `clashes` tells which of them reset a state that an earlier one in the list resets too.
    """

    fired: Expr
    x: Expr
    held: Expr
    clashes: Expr


@dataclasses.dataclass(frozen=True, eq=False)
class Start:
    """The numbers that one run of a `System` starts from, before any event at `t`."""

    t: float
    x: Floats
    held: Floats
    ticks: Floats
    parameters: Floats
    seed: int


@dataclasses.dataclass(frozen=True, eq=False)
class System:
    """Symbols, and expressions in them, as tracers: vectors, unless they are scalars by nature.

    Attributes
    ----------
    t, seed, parameters
        The time, the run's seed, and the values that may differ between runs of the same code.
    x, rates, limits
        The continuous states, their derivatives, and what they are put back to after a step.
    exact, dt, flows
        Which states have a closed form that needs no other state, and their values after `dt`.
    ticks, instants
        For each schedule, how many of its instants have passed, and the time of the next one.
    held, due, updates, resets
        The discrete states, and the values of `held` and of `x` after a scheduled instant. `due`
        tells which schedules have an instant then, and `ticks` already counts it.
    events
        The state events. At one time the scheduled instants come first, and then rounds of these.
    signals
        All that can be recorded, in an order of evaluation.
    aliases
        Other names for signals.
    outputs
        The names that are recorded by default.
    """

    t: Expr
    seed: Expr
    parameters: Expr
    x: Expr
    rates: Expr
    limits: Expr
    exact: list[int]
    dt: Expr
    flows: Expr
    ticks: Expr
    instants: Expr
    held: Expr
    due: Expr
    updates: Expr
    resets: Expr
    events: tuple[Event, ...]
    delays: tuple[DelayLine, ...]
    requirements: tuple[Requirement, ...]
    signals: Mapping[str, Expr]
    aliases: Mapping[str, str]
    outputs: tuple[str, ...]

    @property
    def state_names(self) -> list[str]:
        """The name of each entry of `x`."""
        return [node.data for node in flat(self.x)]

    @functools.cached_property
    def free(self) -> list[int]:
        """The states that have to be integrated."""
        return sorted(set(range(len(self.x))) - set(self.exact))

    @functools.cached_property
    def roots(self) -> list[Node]:
        """Every expression that a run may evaluate."""
        return flat(*_equations(self))

    @functools.cached_property
    def dynamics(self) -> list[Node]:
        """The expressions that decide how the states go on: all but the recorded signals."""
        return flat(*_equations(dataclasses.replace(self, signals={}, requirements=())))

    @functools.cached_property
    def features(self) -> dict[Feature, str]:
        """The features that it has, each with the first place where it occurs."""
        return dict(reversed(list(self._features())))

    @functools.cached_property
    def black_boxes(self) -> list[BlackBox]:
        """The Python functions that a run calls."""
        return black_boxes(self.roots)

    @functools.cached_property
    def limited_rates(self) -> Expr:
        """The rates, with 0 where a limit undoes them, so step control finds where that ends."""
        is_limited = [x is not y for x, y in zip(flat(self.x), flat(self.limits), strict=True)]
        if not any(is_limited):
            return self.rates
        nudged = self.limits + 1e-9 * self.rates
        undone = (nudged != self.limits) & (replace(self.limits, self.x, nudged) == self.limits)
        return np.where(is_limited, np.where(undone, 0.0, self.rates), self.rates)

    @functools.cached_property
    def round(self) -> Round:
        """The next round of state events. All of them read the values from before the round."""
        new = {node: traced(node) for node in flat(self.x, self.held)}
        is_reset: dict[Node, Operand] = {}
        fired, clashes = [], []
        for event in self.events:
            fires, targets = event.condition & (event.memory == 0), flat(event.targets)
            fired.append(fires)
            clashes.append(fires & np.any(traced([False, *(is_reset.get(x, 0) for x in targets)])))
            for state, value in zip(targets, event.values, strict=True):
                new[state] = np.where(fires, value, new[state])
                is_reset[state] = np.logical_or(fires, is_reset.get(state, False))
            new[flat(event.memory)[0]] = event.condition + 0.0
        x, held = (traced([new[node] for node in flat(part)]) for part in (self.x, self.held))
        return Round(traced(fired), x, held, traced(clashes))

    def rewritten(self, rewrite: Rewrite) -> "System":
        """Return the system with all its equations passed through one call of `rewrite`."""
        nodes = iter(rewrite(self.roots))
        return _mapped(
            self, lambda old: traced([next(nodes) for _ in range(old.size)]).reshape(old.shape)
        )

    def keeping(self, kept: list[int]) -> "System":
        """Return the system with some of its states. The others' symbols must yet be replaced."""
        place = {state: i for i, state in enumerate(kept)}
        flows = [i for i, state in enumerate(self.exact) if state in place]
        return dataclasses.replace(
            self,
            x=self.x[kept],
            rates=self.rates[kept],
            limits=self.limits[kept],
            resets=self.resets[kept],
            exact=[place[self.exact[i]] for i in flows],
            flows=self.flows[flows],
        )

    def signal(self, name: str) -> Expr:
        """Return a signal by any of its names."""
        return self.signals[find_signal(name, self.signals, self.aliases)]

    def flow(self, exact: Expr | Floats, t: Operand, dt: Operand) -> Expr:
        """Return the exact states `dt` after they had the values `exact` at `t`."""
        return replace(self.flows, (self.x[self.exact], self.t, self.dt), (exact, t, dt))

    def state(self, free: Expr, exact: Expr) -> Expr:
        """Return a whole state vector from its two parts."""
        x = traced(np.zeros(len(self.x)))
        x[self.free], x[self.exact] = free, exact
        return x

    def bind(self, *starts: Start) -> dict[Node, Any]:
        """Give the symbols their values at one start, or along a last axis at several."""
        names = (field.name for field in dataclasses.fields(Start))
        columns = {name: np.transpose([getattr(s, name) for s in starts]) for name in names}
        pick = 0 if len(starts) == 1 else slice(None)
        return bind(*((getattr(self, name), column[..., pick]) for name, column in columns.items()))

    def _features(self) -> Iterator[tuple[Feature, str]]:
        def place(symbol: Node) -> str:
            return str(symbol.data).rpartition(".")[0]

        for event in self.events:
            yield Feature.EVENT, event.name
            if event.terminal:
                yield Feature.TERMINATION, event.name
        for delay in self.delays:
            yield Feature.DELAY, delay.owner
            if delay.is_variable:
                yield Feature.VARIABLE_DELAY, delay.owner
            if depends_on(delay.longest, self.parameters):
                yield Feature.TUNABLE_DELAY, delay.owner
        for x, limit, reset in zip(flat(self.x), flat(self.limits), flat(self.resets), strict=True):
            if limit is not x:
                yield Feature.LIMIT, place(x)
            if reset is not x:
                yield Feature.SCHEDULED_RESET, place(x)
        for held, update in zip(flat(self.held), flat(self.updates), strict=True):
            if update is not held:
                yield Feature.SAMPLED, place(held)
        yield from ((Feature.SCHEDULE, place(ticks)) for ticks in flat(self.ticks))
        yield from ((Feature.REQUIREMENT, r.owner) for r in self.requirements)
        for node in in_order(self.roots):
            if node.op == "uniform":
                drawn = node.args[1]
                yield Feature.NOISE, place(drawn) if drawn.op == "symbol" else "the model"
        for callee in callees(self.roots):
            if feature := getattr(callee, "feature", None):
                yield feature, getattr(callee, "owner", "the model")


def _mapped(part: T, change: Callable[[Expr], Expr]) -> T:
    """Return a system, or any part of one, with `change` applied to each equation in turn."""
    whole: Any = part
    if isinstance(part, Tracer):
        whole = change(whole)
    elif isinstance(part, tuple):
        whole = tuple(_mapped(item, change) for item in part)
    elif isinstance(part, Mapping):
        whole = {name: _mapped(item, change) for name, item in part.items()}
    elif isinstance(part, System | DelayLine | Event | Requirement):
        names = (f.name for f in dataclasses.fields(part) if f.name not in _NO_EQUATIONS)
        whole = dataclasses.replace(part, **{n: _mapped(getattr(part, n), change) for n in names})
    result: T = whole
    return result


def _equations(system: System) -> list[Expr]:
    found: list[Expr] = []

    def note(equation: Expr) -> Expr:
        found.append(equation)
        return equation

    _mapped(system, note)
    return found


def find_signal(name: str, signals: Mapping[str, object], aliases: Mapping[str, str]) -> str:
    """Return the key in `signals` that `name` stands for."""
    if isinstance(name, str):
        if (key := name if name in signals else aliases.get(name, name)) in signals:
            return key
        if name in aliases or name in aliases.values():
            raise UnknownNameError(f"The signal {name!r} was not recorded. Name it in `record`.")
    known = dict.fromkeys([*signals, *(alias for alias, key in aliases.items() if key in signals)])
    raise UnknownNameError(unknown_name("signal", name, known))

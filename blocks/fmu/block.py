"""The FMU block, and what it shares with the Modelica block."""

import functools
import os
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Any, Self

import numpy as np

from seekblocks.blocks.block import Block, State
from seekblocks.blocks.fmu import settings
from seekblocks.blocks.fmu.cosimulation import CoSimulation, cosimulation_of
from seekblocks.blocks.fmu.description import ModelDescription, VariableGroup, as_words, model_at
from seekblocks.blocks.fmu.exchange import (
    ENDED,
    EVENTS,
    HANDLE,
    NEXT_TIME,
    SIDES,
    Arguments,
    Exchange,
    exchange_of,
)
from seekblocks.blocks.fmu.instance import variables_of
from seekblocks.blocks.parameters import Value, check, check_positive, check_scalar
from seekblocks.blocks.scope import Scope, path_of
from seekblocks.solver.errors import DiagramError, ParameterError
from seekblocks.solver.graph.tracer import Tracer

_DEFAULT_PERIOD = 1e-3
_MOST_INDICATORS = 20_000

# No port's name starts with an underscore.
_RUN, _X, _BUSY, _HELD_INPUTS = "_run", "_x", "_busy", "_inputs"

# The state of a co-simulation has a count of steps, a hash and a time before its outputs.
_BOOKKEEPING = 3

# A time event is due early by this fraction, in case a recorded time rounds to just below it.
_EARLY = 16 * float(np.finfo(float).eps)


class ExchangedModel(Block):
    """What `FMU` and `Modelica` share: ports and parameters from an FMU, and model exchange."""

    role = "plant"

    @property
    def label(self) -> str:
        return self._model.name.rpartition(".")[2].replace("$", r"\$").replace("@", " ")

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(self._model.inputs)

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(self._model.outputs)

    @property
    def states(self) -> dict[str, State]:
        return {_X: State()} | dict.fromkeys((_RUN, _BUSY, _HELD_INPUTS), State(discrete=True))

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters by name, with the model's own among them."""
        return super().parameters | {name: getattr(self, name) for name in self._own}

    def with_parameters(self, values: Mapping[str, Any]) -> Self:
        """Return a copy with other values, which may be those of the model's parameters."""
        own = {self._own[name]: value for name, value in values.items() if name in self._own}
        others = {name: value for name, value in values.items() if name not in self._own}
        start_values = others.get("start_values", vars(self)["start_values"])
        return super().with_parameters(
            others | {"start_values": settings.changed(start_values, self._model, own)}
        )

    def __post_init__(self) -> None:
        path = vars(self)["path"]
        check("path", path, isinstance(path, str | os.PathLike), "a file's name")
        start_values = settings.frozen(vars(self)["start_values"])
        vars(self).update(path=os.path.abspath(path), start_values=start_values)
        settings.check_settings(self._model, start_values)
        for word, name in self._own.items():
            vars(self)[word] = settings.value_of(self._model, name, start_values)
        super().__post_init__()

    def __getstate__(self) -> dict[str, Any]:
        return self.parameters

    def initialize(self, v: Scope) -> None:
        exchange, values = self._exchange(v)
        x, own = np.zeros(exchange.states), [port.start for port in self._model.inputs.values()]
        # The inputs may wait for these states. The event at the start begins again with them.
        first = exchange.start.apply(Arguments(0.0, 0.0, v.t, x, _joined(own), values))
        setattr(v, _RUN, first[: -len(x)])
        setattr(v, _X, first[-len(x) :])
        setattr(v, _HELD_INPUTS, self._discrete(own))

    def equations(self, v: Scope) -> None:
        model, (exchange, values), run = self._model, self._exchange(v), getattr(v, _RUN)
        inputs = {name: _input(v, name, port) for name, port in model.inputs.items()}
        u = _joined(list(inputs.values()))
        now = Arguments(run[HANDLE], run[EVENTS], v.t, getattr(v, _X), u, values)
        groups = defaultdict(list)
        for name, port in model.outputs.items():
            groups[model.feedthrough(port)].append(name)
        for needed, names in groups.items():
            given = [inputs[k] if k in needed else port.start for k, port in model.inputs.items()]
            entries = exchange.outputs(tuple(names)).apply(now._replace(u=_joined(given)))
            _set_outputs(v, {name: model.outputs[name] for name in names}, entries)
        setattr(v.der, _X, exchange.rates.apply(now))
        self._declare_events(v, exchange, now, self._discrete(list(inputs.values())))

    def _declare_events(self, v: Scope, exchange: Exchange, now: Arguments, held: Value) -> None:
        run, old, busy = (getattr(v, name) for name in (_RUN, _HELD_INPUTS, _BUSY))
        watched = exchange.indicators.apply(now)
        is_time = v.t >= run[NEXT_TIME] - _EARLY * abs(run[NEXT_TIME])
        is_due = is_time | (watched[0] != 0) | np.any((held < old) | (held > old))
        if self._model.indicators:
            is_due = is_due | np.any((watched[1:] > 0) != (run[SIDES:] != 0))
        is_running = (now.handle != 0) & (busy == 0) & (run[ENDED] == 0)
        # The FMU itself must see the time of its event, and not the one just before.
        now = now._replace(t=np.where(is_time, np.maximum(v.t, run[NEXT_TIME]), v.t))
        for name, routine, fires in (
            ("_start", exchange.start, now.handle == 0),
            ("event", exchange.event, is_running & is_due),
        ):
            new = routine.apply(now._replace(events=np.where(fires, now.events, -1.0)))
            after, x = new[: -exchange.states], new[-exchange.states :]
            # After a failure all is NaN, and the run keeps its handle to ask for the reason.
            after = np.append(np.fmax(after[:NEXT_TIME], run[:NEXT_TIME]), after[NEXT_TIME:])
            v.when(name, fires, _run=after, _x=x, _inputs=held, _busy=1)
        # An event fires again only after its condition was false, which this round makes sure of.
        v.when("_resume", busy != 0, _busy=0)
        v.terminate("end", run[ENDED] != 0)

    def _discrete(self, inputs: list[Value]) -> Value:
        """Return the entries of the inputs that may change only at events, after a leading 0."""
        parts = [np.zeros(1)]
        for port, u in zip(self._model.inputs.values(), inputs, strict=True):
            variables = variables_of([port])
            if not all(variable.is_continuous for variable in variables):
                sizes = [variable.size for variable in variables]
                parts.append(
                    np.ravel(u)[np.repeat([not x.is_continuous for x in variables], sizes)]
                )
        return np.concatenate(parts)

    def _exchange(self, v: Scope) -> tuple[Exchange, Value]:
        """Return the routines, and the start values that they take as arguments."""
        numbers, fixed = settings.split(self._model, self._settings)
        exchange = exchange_of(self._model, path_of(v), tuple(numbers), fixed)
        return exchange, _joined(list(numbers.values()))

    @property
    def _settings(self) -> dict[str, Value]:
        """The start values, with what the assembler has put in the place of parameters."""
        values = dict(vars(self)["start_values"])
        for word, name in self._own.items():
            if name in values or isinstance(getattr(self, word), Tracer):
                values[name] = getattr(self, word)
        return values

    @functools.cached_property
    def _model(self) -> ModelDescription:
        return model_at(self._fmu_path(), vars(self)["start_values"])

    @functools.cached_property
    def _own(self) -> dict[str, str]:
        """The FMU's name for each of its parameters, by the block's name for it."""
        return _parameter_names(self._model, (*dir(type(self)), *self.__dataclass_fields__))

    def _fmu_path(self) -> str:
        return str(vars(self)["path"])


class FMU(ExchangedModel):
    """A Functional Mock-up Unit, by FMI 2 or 3. It needs the extra ``fmu``.

    x' = f(t, x, u), and y = h(t, x, u).

    Here f and h are the model's own equations, between its events. Its inputs, outputs and
    parameters are the block's, where ``u[1]``, ``u[2]`` make up the vector ``u``. By model
    exchange, our solver integrates its states and finds its events, with no lag.

    An FMU is a program, which can do anything on your computer. Use only one that you trust.

    Parameters
    ----------
    path
        The ``.fmu`` file.
    period : s
        Asks for co-simulation with this step: the inputs are sampled, and the outputs are held and
        lag by about one period. An FMU that has no model exchange takes the step that it proposes,
        or else 1 ms.
    start_values
        Values for the FMU's parameters and other variables, by its own names.
    """

    path: str | os.PathLike[str]
    period: float | None = None
    _: KW_ONLY
    start_values: Any = ()

    @property
    def states(self) -> dict[str, State]:
        return super().states if self._is_exchanged else {_RUN: State(discrete=True)}

    def validate(self) -> None:
        source = self._model.source
        if self.period is not None:
            check_scalar(period=self.period)
            check_positive(period=self.period)
            if not source.coSimulation:
                raise ParameterError(
                    f"{self.path} is for model exchange, which has no period. Leave that out."
                )
        if self._is_exchanged and not 0 <= self._model.indicators <= _MOST_INDICATORS:
            raise ParameterError(
                f"{self.path} has {self._model.indicators} event indicators, and the limit is "
                f"{_MOST_INDICATORS:,}. Use it by co-simulation, with a `period`."
            )
        clocks = (x for x in source.modelVariables if x.type == "Clock" and x.causality == "input")
        if self._is_exchanged and (clock := next(clocks, None)):
            raise ParameterError(
                f"{self.path} has the input clock {clock.name}, which nothing here would tick. "
                "Export it without clocks, or for co-simulation."
            )

    @property
    def _unused_methods(self) -> tuple[str, ...]:
        return ("instant", "update") if self._is_exchanged else ()

    def instant(self, k: Value) -> Value:
        if self._is_exchanged:
            return np.inf
        return k * ((self._model.step or _DEFAULT_PERIOD) if self.period is None else self.period)

    def initialize(self, v: Scope) -> None:
        if self._is_exchanged:
            return super().initialize(v)
        first = v.call(self._cosimulation(v).first_outputs, v.t, trace=False)
        return setattr(v, _RUN, np.concatenate([np.stack([0.0, 0.0, v.t]), first]))

    def equations(self, v: Scope) -> None:
        if self._is_exchanged:
            return super().equations(v)
        _set_outputs(v, self._model.outputs, getattr(v, _RUN)[_BOOKKEEPING:])
        return v.require(
            v.t >= 0, "an FMU's steps are counted from t = 0. Do not start before that"
        )

    def update(self, v: Scope) -> None:
        u = _joined([_input(v, name, port) for name, port in self._model.inputs.items()])
        step, now = self._cosimulation(v).step, self.instant(v.ticks - 1)
        setattr(v.next, _RUN, v.call(step, getattr(v, _RUN), now, u, trace=False))

    @property
    def _is_exchanged(self) -> bool:
        return self.period is None and self._model.source.modelExchange is not None

    @property
    def _fallback_period(self) -> float | None:
        """The period of its co-simulation, if it has one and uses model exchange."""
        has_both = self._is_exchanged and self._model.source.coSimulation is not None
        return (self._model.step or _DEFAULT_PERIOD) if has_both else None

    def _cosimulation(self, v: Scope) -> CoSimulation:
        numbers, fixed = settings.split(self._model, self._settings)
        plain = ((name, tuple(map(float, value))) for name, value in numbers.items())
        return cosimulation_of(self._model, path_of(v), (*fixed, *plain))


def cosimulation_periods(blocks: Mapping[str, Block]) -> dict[str, float]:
    """Return the parameters that turn each FMU that offers both ways to co-simulation."""
    periods = {path: b._fallback_period for path, b in blocks.items() if isinstance(b, FMU)}
    return {f"{path}.period": period for path, period in periods.items() if period}


@functools.lru_cache(maxsize=32)
def _parameter_names(model: ModelDescription, taken: tuple[str, ...]) -> dict[str, str]:
    return {word: group.name for word, group in as_words(model.parameters, set(taken)).items()}


def _input(v: Scope, name: str, port: VariableGroup) -> Value:
    """Return an input's entries as a vector, rounded where the FMU takes whole numbers."""
    u = getattr(v, name)
    if isinstance(u, np.ndarray | Tracer) and u.size not in (1, port.size):
        raise DiagramError(f"{name} expects shape {port.shape}, but gets {u.shape}.")
    u, first = np.ravel(u) + np.zeros(port.size), port.variables[0]
    return u if first.is_real else (u != 0) + 0.0 if first.kind == "Boolean" else np.rint(u)


def _set_outputs(v: Scope, ports: Mapping[str, VariableGroup], entries: Value) -> None:
    for name, port in ports.items():
        setattr(v, name, np.reshape(entries[: port.size], port.shape))
        entries = entries[port.size :]


def _joined(parts: list[Value]) -> Value:
    return np.concatenate([np.zeros(0), *map(np.ravel, parts)])

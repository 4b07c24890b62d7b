"""The declarations and equations of one block's Modelica class."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from seekblocks.diagrams.exports.exportable import Exportable, expressions
from seekblocks.diagrams.exports.identifiers import Namespace
from seekblocks.diagrams.exports.modelica.expressions import (
    RESERVED,
    Library,
    ModelicaPrinter,
    array,
    entries,
    indented,
    real,
    size,
    string,
)
from seekblocks.solver.graph.calls import depends_on, replace
from seekblocks.solver.graph.nodes import Node, substitute, symbols_in
from seekblocks.solver.graph.tracer import flat, traced, unknowns
from seekblocks.solver.timing import slack

# A jump must have left a delay by the instant at which it is due, where it may be sampled.
_SOONER = 1 - 1e-8

_COUNT = """\
function {count} "How many instants are at most t"
  input Real {t};
{inputs}  output Real {low} = 0;
protected
  Real {high} = 0;
  Real {k};
algorithm
  while {instant}({high}{arguments}) <= {t} loop
    {low} := {high} + 1;
    {high} := 2 * {high} + 1;
  end while;
  while {low} < {high} loop
    {k} := floor(({low} + {high}) / 2);
    if {instant}({k}{arguments}) <= {t} then
      {low} := {k} + 1;
    else
      {high} := {k};
    end if;
  end while;
end {count};"""


class BlockClass:
    """A block in Modelica, but for its connectors and its icon.

    Parameters
    ----------
    turns
        Each sampled state's place among those that feed each other at the same instant, from 1.

    Attributes
    ----------
    inputs, outputs, parameters
        The identifier of each.
    public, protected, initial, equations
        The lines of each section.
    """

    def __init__(
        self, source: Exportable, path: str, turns: Mapping[str, int], library: Library
    ) -> None:
        self._source, self._model, self._library = source, source.blocks[path], library
        model, self._scope = self._model, Namespace(RESERVED)
        self.inputs, self.outputs, self.parameters, self._states = map(
            self._scope.add_all, (model.inputs, model.outputs, model.parameters, model.states)
        )
        self.public: list[str] = []
        self.protected: list[str] = []
        self.initial: list[str] = []
        self.equations: list[str] = []
        self._names: dict[Node, str] = {flat(source.system.t)[0]: "time"}
        self._start: str | None = None
        self._declare()
        self._limited = self._limit_symbols()
        if model.instant is not None:
            self._add_schedule()
        self._add_delays()
        self._add_sampling(turns)
        self._add_equations()

    def _declare(self) -> None:
        model = self._model
        for field, name in self.parameters.items():
            value = getattr(model.block, field)
            self.public.append(f"parameter Real {name}{size(value)} = {array(value)};")
            self._name(model.parameters[field], name)
        if depends_on(expressions(model), self._source.system.seed):
            seed = self._scope.add("seed")
            first = real(self._source.seed())
            self.public.append(f'parameter Real {seed} = {first} "Chooses the noise";')
            self._name(self._source.system.seed, seed)
        for port, name in self.inputs.items():
            self._name(model.inputs[port], name)
        for state, name in self._states.items():
            self.public.append(f"Real {name}{size(model.states[state])};")
            self._name(model.states[state], name)

    def _add_equations(self) -> None:
        model, exact = self._model, set(flat(self._source.system.x[self._source.system.exact]))
        sides: dict[str, Node] = {}
        for port, name in self.outputs.items():
            sides |= _pairs(name, model.outputs[port])
        for state, rate in model.rates.items():
            if not exact.issuperset(flat(model.states[state])):
                self._write(self.initial, _pairs(self._states[state], self._first(state)))
                sides |= {f"der({k})": v for k, v in _pairs(self._states[state], rate).items()}
        sides |= self._exact_flows([x for x in model.rates if flat(model.states[x])[0] in exact])
        sides = dict(zip(sides, substitute(sides.values(), self._limited), strict=True))
        self._add_limits(sides)
        self._write(self.equations, sides)
        for requirement in model.requirements:
            (holds,) = substitute(flat(requirement.holds), self._limited)
            printer = self._printer([holds])
            condition = printer.test(holds)
            self._keep_variables(printer)
            self.equations.append(f"assert(noEvent({condition}), {string(requirement.message)});")

    def _exact_flows(self, states: list[str]) -> dict[str, Node]:
        """Give states that need no solver in closed form, as a dither's radius must not drift."""
        if not states:
            return {}
        model, system = self._model, self._source.system
        start = self._symbols(self._start_time(), ())
        firsts = [self._fixed_at_start(f"{x}_start", self._first(x)) for x in states]
        old = *(model.states[x] for x in states), system.t, system.dt
        new = *firsts, start, system.t - start
        return {
            entry: value
            for x in states
            for entry, value in _pairs(self._states[x], replace(model.flows[x], old, new)).items()
        }

    def _limit_symbols(self) -> dict[Node, Node]:
        """Return what stands for each entry of a state that has a limit."""
        model, limited = self._model, dict[Node, Node]()
        for state, limit in model.limits.items():
            if flat(limit) != flat(model.states[state]):
                name = self._variable("Real", f"{state}_limited", limit, "Inside its limits")
                self._write(self.equations, _pairs(name, limit))
                symbols = self._symbols(name, limit.shape)
                limited.update(zip(flat(model.states[state]), flat(symbols), strict=True))
        return limited

    def _add_limits(self, sides: dict[str, Node]) -> None:
        """Pull a state that has left its limits back at once, so that it cannot wind up."""
        if not self._limited:
            return
        name = self._scope.add("recoil")
        self.public.append(f'parameter Real {name} = 1e-6 "Time in which limits pull states back";')
        recoil = self._symbols(name, ())
        for x, limited in self._limited.items():
            key = f"der({self._names[x]})"
            (sides[key],) = flat(traced(sides[key]) + (traced(limited) - traced(x)) / recoil)

    def _add_delays(self) -> None:
        delays = self._model.delays
        for delay in delays:
            self._name(delay.output, self._variable("Real", "past", delay.output, "Delayed"))
        for delay in delays:
            source = traced(substitute(flat(delay.source), self._limited))
            present = self._variable("Real", "present", source, "Enters the delay")
            self._write(self.equations, _pairs(present, source))
            duration = real(delay.fixed_duration * _SOONER)
            early = f"time < {self._start_time()} + {duration}"
            parts = flat(delay.output), self._codes(delay.initial), entries(present, source)
            self.equations += [
                f"{self._names[past]} = if {early} then {first} else delay({now}, {duration});"
                for past, first, now in zip(*parts, strict=True)
            ]

    def _add_schedule(self) -> None:
        model, add = self._model, self._scope.add
        words = {word: add(word) for word in ("instant", "count", "t", "k", "low", "high")}
        used = [f for f, symbols in model.parameters.items() if depends_on(model.instant, symbols)]
        inputs = [f"input Real {self.parameters[f]}{size(model.parameters[f])};" for f in used]
        arguments = "".join(f", {self.parameters[field]}" for field in used)
        self._name(model.ticks, words["k"])
        printer = self._printer(flat(model.instant))
        assignments = {words["t"]: printer.number(flat(model.instant)[0])}
        self.protected += [
            f'function {words["instant"]} "The time of instant number k, counted from 0"',
            *indented([f"input Real {words['k']};", *inputs, f"output Real {words['t']};"]),
            *["protected"] * bool(printer.variables),
            *indented(f"Real {name};" for name in printer.variables),
            "algorithm",
            *indented(f"{k} := {v};" for k, v in (printer.variables | assignments).items()),
            f"end {words['instant']};",
            _COUNT.format(
                inputs="".join(f"  {line}\n" for line in inputs), arguments=arguments, **words
            ),
        ]
        ticks = self._variable("discrete Real", "ticks", 0, "How many instants have passed")
        upcoming = self._variable("discrete Real", "upcoming", 0, "The next instant")
        self._name(model.ticks, ticks)
        margin = f"{real(slack(1.0))} * abs(time)"
        passed = f"{words['count']}(time + {margin}{arguments})"
        self._earlier = f"{words['count']}(time - {margin} - 1e-300{arguments})"
        following = f"{upcoming} = {words['instant']}({ticks}{arguments});"
        self.initial += [f"{ticks} = {passed};", following]
        self.equations += [
            f"when time >= pre({upcoming}) then",
            *indented([f"{ticks} = max(pre({ticks}) + 1, {passed});", following]),
            "end when;",
        ]

    def _add_sampling(self, turns: Mapping[str, int]) -> None:
        """Update each discrete state in its round of an event, when its inputs are final."""
        model = self._model
        held = [state for state in model.states if state not in model.rates]
        if not model.updates:
            for state in held:
                first = self._fixed_at_start(f"{state}_start", self._first(state))
                self._write(self.equations, _pairs(self._states[state], first))
            return
        ticks = self._names[flat(model.ticks)[0]]
        taken = self._variable("discrete Real", "taken", 0, "How many instants have been handled")
        rounds = self._variable("Integer", "rounds", 0, "Counts the rounds of an event")
        self.initial += [f"{taken} = {self._earlier};", f"pre({rounds}) = 0;"]
        last = max(turns.values())
        waiting = f"not initial() and pre({ticks}) > pre({taken}) and pre({rounds}) < {last}"
        self.equations.append(f"{rounds} = if {waiting} then pre({rounds}) + 1 else 0;")

        stored = {x: self._variable("discrete Real", f"{x}_stored", model.states[x]) for x in held}
        symbols = tuple(self._symbols(stored[x], model.states[x].shape) for x in held)
        due = self._symbols(ticks, ()) > self._symbols(taken, ())
        updates: dict[int, dict[str, Node]] = {turn: {} for turn in sorted(turns.values())}
        for x, own in zip(held, symbols, strict=True):
            update = model.updates.get(x, model.states[x])
            update = replace(update, tuple(model.states[y] for y in held), symbols)
            updates[turns.get(x, last)] |= _pairs(stored[x], update)
            self._write(self.initial, _pairs(stored[x], self._first(x)))
            seen = np.where(due, update, own) if model.path in self._source.updated_first else own
            first = self._fixed_at_start(f"{x}_start", seen)
            self.equations += [
                f"{now} = if initial() then {self._names[a]} else {self._names[b]};"
                for now, a, b in zip(
                    entries(self._states[x], own), *map(flat, (first, own)), strict=True
                )
            ]
        before = flat(*model.inputs.values(), *symbols)
        names = self._names | {node: f"pre({self._names[node]})" for node in before}
        for turn, sides in updates.items():
            # Later rounds still need the values from before the event.
            later = symbols_in(v for k in updates if k > turn for v in updates[k].values())
            old = [node for node in flat(*symbols) if node in later and self._names[node] in sides]
            kept = {self._scope.add(f"{self._names[node]} before"): node for node in old}
            printer = self._printer([*sides.values(), *old], names)
            codes = {name: printer.number(node) for name, node in (sides | kept).items()}
            names = names | {node: f"pre({name})" for name, node in kept.items()}
            self.protected += [
                f"discrete Real {k}(fixed = true);" for k in printer.variables | kept
            ]
            codes = (
                printer.variables | codes | ({taken: f"pre({taken}) + 1"} if turn == last else {})
            )
            self.equations += [
                f"when pre({rounds}) == {turn} then",
                *indented(f"{name} = {code};" for name, code in codes.items()),
                "end when;",
            ]

    def _first(self, state: str) -> Any:
        return self._source.initial[self._model.path][state]

    def _start_time(self) -> str:
        if self._start is None:
            self._start = self._names[flat(self._fixed_at_start("t0", self._source.system.t))[0]]
        return self._start

    def _fixed_at_start(self, stem: str, value: Any) -> Any:
        """Return symbols that keep the value that `value` has at the start."""
        name = self._scope.add(stem)
        each = "each " * bool(value.shape)
        self.protected.append(f"parameter Real {name}{size(value)}({each}fixed = false);")
        self._write(self.initial, _pairs(name, value))
        return self._symbols(name, value.shape)

    def _variable(self, kind: str, stem: str, like: Any, description: str = "") -> str:
        name = self._scope.add(stem)
        remark = f" {string(description)}" if description else ""
        self.protected.append(f"{kind} {name}{size(like)}{remark};")
        return name

    def _symbols(self, name: str, shape: tuple[int, ...]) -> Any:
        symbols = unknowns(name, shape)
        self._name(symbols, name)
        return symbols

    def _name(self, symbols: Any, name: str) -> None:
        self._names.update(zip(flat(symbols), entries(name, symbols), strict=True))

    def _printer(
        self, roots: list[Node], names: Mapping[Node, str] | None = None
    ) -> ModelicaPrinter:
        return ModelicaPrinter(
            self._model.path, names or self._names, roots, self._scope, self._library
        )

    def _codes(self, value: Any) -> list[str]:
        printer = self._printer(flat(value))
        codes = [printer.number(node) for node in flat(value)]
        self._keep_variables(printer)
        return codes

    def _write(self, section: list[str], sides: Mapping[str, Node]) -> None:
        printer = self._printer(list(sides.values()))
        lines = [f"{left} = {printer.number(right)};" for left, right in sides.items()]
        self._keep_variables(printer, section is self.initial)
        section += lines

    def _keep_variables(self, printer: ModelicaPrinter, at_start: bool = False) -> None:
        for name, code in printer.variables.items():
            self.protected.append(
                f"parameter Real {name}(fixed = false);" if at_start else f"Real {name};"
            )
            (self.initial if at_start else self.equations).append(f"{name} = {code};")


def _pairs(name: str, value: Any) -> dict[str, Node]:
    return dict(zip(entries(name, value), flat(value), strict=True))

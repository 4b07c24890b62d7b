"""The declarations and equations of one block's Modelica class."""

from collections.abc import Mapping

import numpy as np

from seekblocks.diagrams.exports.exportable import Exportable, expressions
from seekblocks.diagrams.exports.modelica.body import ClassBody
from seekblocks.diagrams.exports.modelica.discrete import Jumps
from seekblocks.diagrams.exports.modelica.library import Library
from seekblocks.diagrams.exports.modelica.text import RESERVED, array, pairs, real, size
from seekblocks.solver.codegen.identifiers import Namespace
from seekblocks.solver.graph.calls import depends_on, replace
from seekblocks.solver.graph.nodes import Node, substitute
from seekblocks.solver.graph.tracer import Expr, as_expr, flat, traced

# A jump must have left a delay by the instant at which it is due, where it may be sampled.
_SOONER = 1 - 1e-8


class BlockClass:
    """A block in Modelica, but for its connectors and its icon.

    Parameters
    ----------
    turns
        Each sampled state's place among those that feed each other at the same instant, from 1.
    small
        The nominal values of the states that need one.

    Attributes
    ----------
    inputs, outputs, parameters
        The identifier of each.
    visible
        The code for each symbol that can be read from outside.
    flags
        See `Jumps`.
    """

    def __init__(
        self,
        source: Exportable,
        path: str,
        turns: Mapping[str, int],
        small: Mapping[Node, float],
        library: Library,
    ) -> None:
        self._source, self._model = source, source.blocks[path]
        body, model = ClassBody(path, Namespace(RESERVED), library), self._model
        self.body, self._start = body, ""
        self.inputs, self.outputs, self.parameters, self._states = map(
            body.scope.add_all, (model.inputs, model.outputs, model.parameters, model.states)
        )
        self._declare(small)
        jumps = Jumps(body, model, self.parameters)
        self.visible = {
            node: body.names[node]
            for node in flat(
                *model.parameters.values(),
                *model.states.values(),
                *(event.memory for event in model.events),
                *(delay.output for delay in model.delays),
                [] if model.instant is None else model.ticks,
            )
        }
        self._limited = self._limit_symbols()
        self._shown = self._limited | self._start_symbols(jumps.due)
        jumps.add(source.start.own_system(path), turns, self._limited)
        self.flags = jumps.flags
        self._add_delays()
        self._add_equations(jumps.guards)

    def _declare(self, small: Mapping[Node, float]) -> None:
        body, model = self.body, self._model
        body.name(self._source.system.t, "time")
        for field, name in self.parameters.items():
            value = getattr(model.block, field)
            body.public.append(f"parameter Real {name}{size(value)} = {array(value)};")
            body.name(model.parameters[field], name)
        if depends_on(expressions(model), self._source.system.seed):
            seed = body.scope.add("seed")
            first = real(self._source.seed())
            body.public.append(f'parameter Real {seed} = {first} "Chooses the noise";')
            body.name(self._source.system.seed, seed)
        for port, name in self.inputs.items():
            body.name(model.inputs[port], name)
        for state, name in self._states.items():
            sizes = [small.get(x, 1.0) for x in flat(model.states[state])]
            shaped = np.reshape(sizes, model.states[state].shape)
            nominal = f"(nominal = {array(shaped)})" * (min(sizes, default=1) < 1)
            body.public.append(f"Real {name}{size(model.states[state])}{nominal};")
            body.name(model.states[state], name)
        for event in model.events:
            stem = f"{event.name.removeprefix(f'{event.owner}.')} holds"
            about = "1 if the condition was true in the last round"
            body.name(event.memory, body.variable("discrete Real", stem, 0, about, public=True))
        for delay in model.delays:
            body.name(delay.output, body.variable("Real", "past", delay.output, "Delayed", True))

    def _add_equations(self, guards: Mapping[str, Node]) -> None:
        body, model, system = self.body, self._model, self._source.system
        exact = [x for x in model.rates if depends_on(model.states[x], system.x[system.exact])]
        changing = {*flat(*(model.states[x] for x in model.rates | model.updates))}
        changing.update(flat(*(event.targets for event in model.events)))
        sides = dict(guards)
        for port, name in self.outputs.items():
            sides |= pairs(name, model.outputs[port])
        for state in (x for x in self._states if x not in exact):
            name, symbols = self._states[state], model.states[state]
            if changing.isdisjoint(flat(symbols)):
                sides |= pairs(name, body.fixed_at_start(f"{state}_start", self._first(state)))
            else:
                body.write(body.initial, pairs(name, self._first(state)))
            if state in model.rates:
                sides |= {f"der({k})": v for k, v in pairs(name, model.rates[state]).items()}
        sides |= self._exact_flows(exact)
        sides = dict(zip(sides, substitute(sides.values(), self._shown), strict=True))
        self._add_limits(sides)
        body.write(body.equations, sides)
        for requirement in model.requirements:
            (holds,) = substitute(flat(requirement.holds), self._shown)
            body.require(as_expr(holds), requirement.message)

    def _exact_flows(self, states: list[str]) -> dict[str, Node]:
        """Give states that need no solver in closed form, as a dither's radius must not drift."""
        if not states:
            return {}
        model, system = self._model, self._source.system
        start = self.body.symbols(self._start_time())
        firsts = [self.body.fixed_at_start(f"{x}_start", self._first(x)) for x in states]
        old = *(model.states[x] for x in states), system.t, system.dt
        new = *firsts, start, system.t - start
        return {
            entry: value
            for x in states
            for entry, value in pairs(self._states[x], replace(model.flows[x], old, new)).items()
        }

    def _limit_symbols(self) -> dict[Node, Node]:
        """Return what stands for each entry of a state that has a limit."""
        body, model, limited = self.body, self._model, dict[Node, Node]()
        for state, limit in model.limits.items():
            if flat(limit) != flat(model.states[state]):
                name = body.variable("Real", f"{state}_limited", limit, "Inside its limits")
                body.write(body.equations, pairs(name, limit))
                symbols = body.symbols(name, limit.shape)
                limited.update(zip(flat(model.states[state]), flat(symbols), strict=True))
        return limited

    def _start_symbols(self, due: Expr) -> dict[Node, Node]:
        """Show other blocks, while they find their first values, the states after the start."""
        body, shown = self.body, dict[Node, Node]()
        after = self._source.start.after_start(self._model.path, due)
        starting = body.truth("initial()")
        for state, symbols in self._model.states.items():
            if not after.keys().isdisjoint(flat(symbols)):
                first, later = (
                    as_expr([side.get(x, x) for x in flat(symbols)])
                    for side in (after, self._limited)
                )
                both = np.where(starting, body.fixed_at_start(f"{state}_first", first), later)
                name = body.variable("Real", f"{state}_shown", both)
                body.write(body.equations, pairs(name, both))
                shown.update(zip(flat(symbols), flat(body.symbols(name, both.shape)), strict=True))
        return shown

    def _add_limits(self, sides: dict[str, Node]) -> None:
        """Pull a state that has left its limits back at once, so that it cannot wind up."""
        if not self._limited:
            return
        body, name = self.body, self.body.scope.add("recoil")
        body.public.append(f'parameter Real {name} = 1e-6 "Time in which limits pull states back";')
        recoil = body.symbols(name)
        for x, limited in self._limited.items():
            key = f"der({body.names[x]})"
            (sides[key],) = flat(traced(sides[key]) + (traced(limited) - traced(x)) / recoil)

    def _add_delays(self) -> None:
        body = self.body
        for delay in self._model.delays:
            source = as_expr(substitute(flat(delay.source), self._shown))
            present = body.variable("Real", "present", source, "Enters the delay")
            body.write(body.equations, pairs(present, source))
            duration = np.clip(delay.duration, 0, delay.longest) * _SOONER
            lag, longest = body.codes(
                as_expr(substitute(flat(duration, delay.longest), self._shown))
            )
            lags = lag if flat(duration)[0].is_constant else f"{lag}, {longest}"
            early = f"time < {self._start_time()} + ({lag})"
            parts = flat(delay.output), body.codes(delay.initial), pairs(present, source)
            body.equations += [
                f"{body.names[past]} = if {early} then {first} else delay({now}, {lags});"
                for past, first, now in zip(*parts, strict=True)
            ]

    def _first(self, state: str) -> Expr:
        return self._source.start.initial[self._model.path][state]

    def _start_time(self) -> str:
        if not self._start:
            self._start = self.body[self.body.fixed_at_start("t0", self._source.system.t)]
        return self._start

"""A block's instants and state events in Modelica, in the order that `simulate` gives them.

Modelica solves all equations of an event together. So each change here has an iteration of the
event to itself, and reads only the values of the iteration before. The sampled states go first,
each in its turn. Then the whole model is `firing` in every second iteration, for one round.
"""

import dataclasses
from collections.abc import Iterable, Mapping

import numpy as np

from seekblocks.diagrams.exports.modelica.body import ClassBody
from seekblocks.diagrams.exports.modelica.text import indented, real, size, string
from seekblocks.diagrams.model.tracing import BlockModel
from seekblocks.solver.graph.calls import depends_on
from seekblocks.solver.graph.nodes import Node, substitute, symbols_in
from seekblocks.solver.graph.tracer import Expr, as_expr, flat, traced
from seekblocks.solver.system import System
from seekblocks.solver.timing import slack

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


class Jumps:
    """Adds to a block's class all that makes its states jump.

    Parameters
    ----------
    parameters
        The identifier of each of the block's parameters.

    Attributes
    ----------
    due
        Whether one of its instants has come, and is not yet handled.
    flags
        Its Boolean variables that the whole model reads. While it handles an instant it is
        ``"sampling"``, and until the next round a condition of its events has ``"changed"``.
    guards
        The equations for its events' guards, which the caller must write.
    """

    def __init__(self, body: ClassBody, model: BlockModel, parameters: Mapping[str, str]) -> None:
        self._body, self._model = body, model
        self.due, self.flags, self.guards = traced(False), dict[str, str](), dict[str, Node]()
        if model.instant is not None:
            self._add_schedule(model.instant, parameters)

    def add(self, own: System, turns: Mapping[str, int], limited: Mapping[Node, Node]) -> None:
        """Add the `when` clauses.

        `own` has the block's states and events alone, `turns` gives each sampled state its turn,
        and `limited` has what stands for each state that has a limit.
        """
        body, model = self._body, self._model
        fired = self._add_events(own) if model.events else {}
        updates: dict[int, dict[Node, Node]] = {turn: {} for turn in sorted(turns.values())}
        for name, value in (model.updates | model.resets).items():
            updates[turns[name]].update(zip(flat(model.states[name]), flat(value), strict=True))
        rounds = self._count_turns(max(updates)) if updates else ""
        firing, earlier = body.truth("firing"), dict[Node, Node]()
        for turn, update in updates.items():
            sides = dict(zip(update, substitute(update.values(), earlier), strict=True))
            conditions = [f"pre({rounds}) == {turn}"]
            # Modelica lets only one clause set a state.
            if not fired.keys().isdisjoint(sides):
                conditions.append("firing")
                for x, sampled in sides.items():
                    (sides[x],) = flat(np.where(firing, *traced([fired.pop(x, x), sampled])))
            # Later turns still need the values from before the instant.
            later = symbols_in(v for k in updates if k > turn for v in updates[k].values())
            for x in filter(later.__contains__, update):
                (earlier[x],) = flat(self._discrete(f"{body.names[x]} before"))
                sides[earlier[x]] = x
            self._add_clause(conditions, sides, own, limited)
        if fired:
            self._add_clause(["firing"], fired, own, limited)

    def _add_clause(
        self,
        conditions: list[str],
        sides: Mapping[Node, Node],
        own: System,
        limited: Mapping[Node, Node],
    ) -> None:
        body, values = self._body, substitute(sides.values(), limited)
        read = symbols_in(values).intersection(body.names)
        read.difference_update(flat(own.t, own.seed, own.parameters))
        before = {node: f"pre({body.names[node]})" for node in read}
        printer, continuous = body.printer(values, body.names | before), set(flat(own.x))
        lines = [
            ("reinit({}, {});" if x in continuous else "{} = {};").format(body.names[x], code)
            for x, code in zip(sides, map(printer.number, values), strict=True)
        ]
        body.protected += [f"discrete Real {name}(fixed = true);" for name in printer.variables]
        variables = [f"{name} = {code};" for name, code in printer.variables.items()]
        body.equations += when(conditions, [*variables, *lines])

    def _add_events(self, own: System) -> dict[Node, Node]:
        """Follow each event's condition, and return the states after a round."""
        body, events, changes, ends = self._body, [], [], []
        body.protected.append("outer Boolean firing;")
        for event in self._model.events:
            stem = event.name.removeprefix(f"{event.owner}.")
            # The comparisons inside the guard raise no events, so the one with zero does.
            guard = body.variable("Real", f"{stem} guard", about="Positive while it is true")
            active = body.variable("Boolean", f"{stem} active", about="The condition")
            self.guards[guard] = flat(np.where(event.condition, 1.0, -1.0))[0]
            holds = body[event.memory]
            body.equations.append(f"{active} = {guard} > 0;")
            body.initial += [f"{holds} = {int(not event.at_start)};", f"pre({active}) = false;"]
            changes.append(f"{active} <> ({holds} > 0.5)")
            if event.terminal:
                fires = f"firing and pre({active}) and pre({holds}) < 0.5"
                ends += when([fires], [f"terminate({string(event.name)});"])
            events.append(dataclasses.replace(event, condition=body.truth(f"pre({active})")))
        self._flag("changed", " or ".join(changes), "A condition has changed since the last round")
        one = dataclasses.replace(own, events=tuple(events)).round
        states = zip(flat(own.x, own.held), flat(one.x, one.held), strict=True)
        fired = {x: value for x, value in states if value is not x}
        for event, clashes in zip(events, flat(one.clashes), strict=True):
            if not clashes.is_constant:
                clash = self._discrete("clash")
                (fired[flat(clash)[0]],) = flat(as_expr(clashes) + 0.0)
                message = f"{event.name} resets a state that another event resets in that round"
                body.equations.append(f"assert({body[clash]} < 0.5, {string(message)});")
        body.equations += ends
        return fired

    def _count_turns(self, last: int) -> str:
        """Return the variable that counts an instant's turns, after which it is handled."""
        body, ticks, taken = self._body, self._body[self._model.ticks], self._taken
        rounds = body.variable("Integer", "turn", about="Counts the iterations of an instant")
        body.initial.append(f"pre({rounds}) = 0;")
        waiting = f"not initial() and pre({ticks}) > pre({taken}) and pre({rounds}) < {last}"
        body.equations += [
            f"{rounds} = if {waiting} then pre({rounds}) + 1 else 0;",
            *when([f"pre({rounds}) == {last}"], [f"{taken} = pre({taken}) + 1;"]),
        ]
        self._flag("sampling", f"{ticks} > {taken} or pre({rounds}) > 0", "It handles an instant")
        return rounds

    def _add_schedule(self, instant: Expr, parameters: Mapping[str, str]) -> None:
        body, model = self._body, self._model
        words = {w: body.scope.add(w) for w in ("instant", "count", "t", "k", "low", "high")}
        used = [f for f, symbols in model.parameters.items() if depends_on(instant, symbols)]
        inputs = [f"input Real {parameters[f]}{size(model.parameters[f])};" for f in used]
        arguments = "".join(f", {parameters[field]}" for field in used)
        body.name(model.ticks, words["k"])
        printer = body.printer(flat(instant))
        assignments = {words["t"]: printer.number(flat(instant)[0])}
        body.protected += [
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
        about = "How many instants have passed"
        ticks = body.variable("discrete Real", "ticks", about=about, public=True)
        upcoming = body.variable("discrete Real", "upcoming", about="The next instant")
        body.name(model.ticks, ticks)
        margin = f"{real(slack(1.0))} * abs(time)"
        passed = f"{words['count']}(time + {margin}{arguments})"
        following = f"{upcoming} = {words['instant']}({ticks}{arguments});"
        counted = f"{ticks} = max(pre({ticks}) + 1, {passed});"
        body.initial += [f"{ticks} = {passed};", following]
        body.equations += when([f"time >= pre({upcoming})"], [counted, following])
        if model.updates or model.resets:
            self._taken = body.variable("discrete Real", "taken", about="How many are handled")
            earlier = f"{words['count']}(time - {margin} - 1e-300{arguments})"
            body.initial.append(f"{self._taken} = {earlier};")
            self.due = model.ticks > body.symbols(self._taken)

    def _discrete(self, stem: str) -> Expr:
        name = self._body.scope.add(stem)
        self._body.protected.append(f"discrete Real {name}(fixed = true);")
        return self._body.symbols(name)

    def _flag(self, kind: str, code: str, about: str) -> None:
        self.flags[kind] = self._body.variable("Boolean", kind, about=about, public=True)
        self._body.equations.append(f"{self.flags[kind]} = {code};")


def when(conditions: list[str], lines: Iterable[str]) -> list[str]:
    """Return a clause whose `lines` hold when any of the `conditions` turns true."""
    condition = conditions[0] if len(conditions) == 1 else f"{{{', '.join(conditions)}}}"
    return [f"when {condition} then", *indented(lines), "end when;"]

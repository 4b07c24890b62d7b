"""The point at which a system is linearised: its states, delayed signals and samples."""

from collections.abc import Mapping

import numpy as np

from seekblocks.blocks.parameters import Value, as_numbers, check
from seekblocks.diagrams.analysis.names import states_of
from seekblocks.diagrams.analysis.pade import Lagging
from seekblocks.diagrams.analysis.steady import find_root
from seekblocks.solver.errors import DiagramError, ParameterError, unknown_name
from seekblocks.solver.graph.calls import depends_on, replace
from seekblocks.solver.graph.derivatives import finite_slopes, jacobian
from seekblocks.solver.graph.evaluation import bind, evaluate
from seekblocks.solver.graph.nodes import Node
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import Expr, flat, traced
from seekblocks.solver.system import System
from seekblocks.solver.timing import angular_frequencies


class OperatingPoints:
    """Finds values of the `symbols`, which have `names` and are driven by `sources`.

    Those are the continuous states, followed by the lagging `parts`. All else is `known`.
    """

    def __init__(self, system: System, parts: list[Lagging], known: dict[Node, Value]) -> None:
        self._system, self._parts, self._known = system, parts, known
        lagging = traced([part.element.symbol for part in parts])
        self.symbols = traced(flat(system.x, lagging))
        self.names = [*system.state_names, *(part.name for part in parts)]
        self.sources = traced(flat(system.rates, [part.element.source for part in parts]))
        self._steady = replace(self.sources, traced([part.before for part in parts]), lagging)

    def point(self, at: Value | Mapping[str, Value] | None) -> Floats:
        """Return the start with the values in `at`, once those have passed the delays and holds."""
        x, n = evaluate(self.symbols, self._known), len(self._system.x)
        passing = [
            n + i
            for i, part in enumerate(self._parts)
            if not depends_on(part.element.source, part.before)
        ]
        if isinstance(at, Mapping):
            for name, value in at.items():
                if not (own := states_of(name, self.names)):
                    raise ParameterError(unknown_name("state", name, self.names))
                numbers = np.ravel(as_numbers(name, value))
                check(name, numbers, len(numbers) in (1, len(own)), f"one number or {len(own)}")
                x[own], passing = numbers, [i for i in passing if i not in own]
        elif at is not None:
            states = np.atleast_1d(as_numbers("at", at))
            check("at", states, states.shape == (n,), f"a dictionary, or the {n} states")
            x[:n] = states
        for _ in passing:
            x[passing] = self._at(self._steady[passing], x)
        return x

    def equilibrium(self, at: Value | Mapping[str, Value] | None) -> Floats:
        """Return a point near `at` where nothing changes."""
        system = self._system
        if len(angular_frequencies(system)) and system.exact:
            raise DiagramError("A dithered diagram has no equilibrium. Linearize `averaged(d)`.")
        changes = self._steady - traced(
            flat(np.zeros(len(system.x)), self.symbols[len(system.x) :])
        )
        slopes = jacobian(changes, self.symbols)
        x = find_root(
            lambda x: self._at(changes, x),
            self.point(at),
            lambda x: finite_slopes(self._at(slopes, x)),
        )
        if x is None:
            raise DiagramError(
                "No equilibrium was found from this point. Give one nearer to it in `at`. The "
                "search also fails where the model is not differentiable, as at a fixed-time law's "
                "optimum."
            )
        return x

    def _at(self, value: Expr, x: Floats) -> Floats:
        return evaluate(value, self._known | bind((self.symbols, x)))

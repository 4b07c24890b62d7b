"""A stepping model, compiled, with the memory that it runs on."""

import dataclasses
import functools
from collections.abc import Callable, Mapping

from numpy.typing import ArrayLike

from seekblocks.diagrams.run.live.memory import Register
from seekblocks.diagrams.run.live.stepping import Stepping
from seekblocks.solver.codegen.kernel import Frame, Kernel, compile_function
from seekblocks.solver.graph.nodes import Node
from seekblocks.solver.graph.program import Program
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import flat, traced


class Machine:
    """Runs a `Stepping`.

    Attributes
    ----------
    memory, parameters, measurements, dt, outputs
        Views of the compiled code's own numbers. After writing to the first two, call `refresh`.
    step
        Takes one step, from `measurements` and `dt`, and renews `outputs`.
    longest
        The longest step that the model takes.
    """

    def __init__(self, model: Stepping) -> None:
        self.model, p = model, Program()
        variables = [*model.memory.values(), *model.parameters.values()]
        self._symbols = p.adopt("state", traced(flat(*(v.symbols for v in variables))))
        for i, symbols in enumerate(model.measurements.values()):
            p.adopt(f"y{i}", symbols)
        p.adopt("dt", model.dt)
        with p.when(p.variable("steps")):
            p.assign(*((v.symbols, model.next[name]) for name, v in model.memory.items()))
        results = {f"u{i}": u for i, u in enumerate(model.outputs.values())}
        results["longest"] = model.longest
        p.assign(*((p.variable(name, value.shape), value) for name, value in results.items()))

        self._frame = frame = Frame(Kernel(p))
        self._state, self._steps = frame.view("state"), frame.view("steps")
        self.memory = self._views(model.memory, p.slots)
        self.parameters = self._views(model.parameters, p.slots)
        self.measurements = {k: frame.view(f"y{i}") for i, k in enumerate(model.measurements)}
        self.outputs = {k: frame.view(f"u{i}") for i, k in enumerate(model.outputs)}
        self.dt, self.step = frame.view("dt"), frame.run
        self._reader = functools.cache(self._compile)
        self.refresh()

    def refresh(self) -> None:
        """Renew `outputs` and `longest`, without a step."""
        self._steps[()] = 0
        try:
            self._frame.run()
        finally:
            self._steps[()] = 1
        self.longest = float(self._frame.view("longest"))

    def act(self, action: str) -> None:
        """Carry out one of the model's actions."""
        now = self.present()
        self.write({name: now.evaluate(x) for name, x in self.model.actions[action].items()})

    def write(self, memory: Mapping[str, ArrayLike]) -> None:
        """Set parts of the memory."""
        for name, value in memory.items():
            self.memory[name][...] = value
        self.refresh()

    def read(self, signal: str) -> Floats:
        """Return a signal's present value."""
        return self._reader(signal)(self._state)

    def present(self) -> Stepping:
        """Return the model, with the values that its variables have now."""
        memory, parameters = (
            {name: Register(v.symbols, views[name].copy()) for name, v in variables.items()}
            for variables, views in (
                (self.model.memory, self.memory),
                (self.model.parameters, self.parameters),
            )
        )
        return dataclasses.replace(self.model, memory=memory, parameters=parameters)

    def _views(
        self, variables: Mapping[str, Register], slots: Mapping[Node, int]
    ) -> dict[str, Floats]:
        views = {}
        for name, variable in variables.items():
            start, value = slots[flat(variable.symbols)[0]], variable.value
            views[name] = self._state[start : start + value.size].reshape(value.shape)
            views[name][...] = value
        return views

    def _compile(self, signal: str) -> Callable[..., Floats]:
        return compile_function([self._symbols], self.model.signals[signal])

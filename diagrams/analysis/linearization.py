"""The linear model of a diagram, or of its average, about a point."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from seekblocks.blocks.parameters import as_numbers, check, check_finite, check_scalar
from seekblocks.blocks.sources import Constant
from seekblocks.diagrams.analysis.steady import find_root
from seekblocks.diagrams.model.assembler import Assembly, Snapshot
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.model.netlist import flatten
from seekblocks.solver.errors import DiagramError, ParameterError, unknown_name
from seekblocks.solver.features import Feature, refuse_unhandled
from seekblocks.solver.graph.derivatives import jacobian
from seekblocks.solver.graph.evaluation import evaluate
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import entry_names, flat, traced
from seekblocks.solver.ode import FlatODE, unpack
from seekblocks.solver.system import Start, System
from seekblocks.solver.timing import angular_frequencies, count_instants, schedules, slack

_HANDLED = frozenset(
    {Feature.SCHEDULE, Feature.LIMIT, Feature.REQUIREMENT, Feature.NOISE}
    | {Feature.ALGEBRAIC_LOOP, Feature.BLACK_BOX}
)


@dataclasses.dataclass(frozen=True, eq=False)
class Linearization:
    """dx' = A dx + B du and dy = C dx + D du, for small departures from the point `x`.

    Attributes
    ----------
    x, rates
        The states at the point, and their derivatives there, which are 0 at an equilibrium.
    state_names, input_names, output_names
        The name of each entry.
    """

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    x: Floats
    rates: Floats
    state_names: list[str]
    input_names: list[str]
    output_names: list[str]

    @property
    def eigenvalues(self) -> Any:
        """The eigenvalues of A, with the least stable last."""
        return np.sort_complex(np.linalg.eigvals(self.A))

    def to_control(self) -> Any:
        """Return a python-control ``StateSpace``. In its names, each dot is an underscore.

        A model with no inputs gets one for each state, which adds to that state's rate.
        """
        try:
            import control
        except ImportError:
            raise ParameterError(
                'to_control needs python-control. Install it with pip install ".[control]".'
            ) from None
        B, D, input_names = self.B, self.D, self.input_names
        if not input_names:
            B, D = np.eye(len(self.x)), np.zeros_like(self.C)
            input_names = [f"{name}.push" for name in self.state_names]
        states, inputs, outputs = (
            [name.replace(".", "_") for name in names]
            for names in (self.state_names, input_names, self.output_names)
        )
        return control.ss(self.A, B, self.C, D, states=states, inputs=inputs, outputs=outputs)


def linearize(
    d: Diagram | FlatODE,
    *,
    at: Any = None,
    equilibrium: bool = False,
    inputs: Mapping[str, Any] | Iterable[str] | str = (),
    outputs: Iterable[str] | str | None = None,
    t: float = 0.0,
) -> Linearization:
    """Linearise a diagram, or what `averaged` or `reduced` returns.

    Derivatives are exact, except through black boxes and means, which are differenced.

    Parameters
    ----------
    at
        The states: all in one vector, or some by name, as in ``{"x": [1, 2]}``. The others are as
        at the start.
    equilibrium
        Look for an equilibrium from `at`, and linearise there.
    inputs
        Parameters to take as inputs, as names or with values. A diagram's own inputs always are,
        and are 0 unless they are given values here.
    outputs
        Signals. By default the diagram's own outputs, or else the states.
    t
        The time.
    """
    t = as_numbers("t", t)
    check_scalar(t=t)
    check_finite(t=t)
    values = dict(inputs) if isinstance(inputs, Mapping) else dict.fromkeys(_names(inputs))
    system, start, input_names, ports = _model(d, values, t)
    if system.delays or len(system.held):
        what = system.delays[0].owner if system.delays else flat(system.held)[0].data
        raise DiagramError(
            f"{what} is delayed or sampled, so it has no linear model of this form. "
            "Replace it by a TransferFunction that approximates it."
        )
    refuse_unhandled(system.features, _HANDLED, "linearize", "Measure it with `response`.")
    ticks = [count_instants(k, t + slack(t)) for k in schedules(system, system.bind(start))]
    start = dataclasses.replace(start, x=_point(system, start.x, at), ticks=np.array(ticks))

    def at_state(value: Any, x: Floats) -> Floats:
        return evaluate(value, system.bind(dataclasses.replace(start, x=x)))

    x = _equilibrium(system, at_state, start.x) if equilibrium else start.x
    names = list(ports) if outputs is None else _names(outputs)
    signals = {name: system.signal(ports.get(name, name)) for name in names}
    output_names = [entry for name, y in signals.items() for entry in entry_names(name, y.shape)]
    results = traced(flat(system.rates, *(signals.values() or [system.x])))
    derivatives = jacobian(results, traced(flat(system.x, system.parameters)))
    slopes = at_state(derivatives, x)
    if equilibrium:
        # It is known only to rounding, which hides an infinite slope. A finite one is continuous:
        # a thousand times closer, it differs much less.
        step = np.maximum(1e-10 * abs(x), 1e-12)
        near, far = (abs(at_state(derivatives, x + h) - slopes) for h in (step, 1000 * step))
        noise = 0.1 * np.minimum(abs(slopes).max(axis=1, keepdims=True, initial=0), 1)
        slopes[near > 0.1 * np.maximum(far, np.maximum(abs(slopes), noise))] = np.inf
    n, names = len(x), system.state_names
    _refuse_infinite(slopes, [*names, *(output_names or names)], [*names, *input_names])
    matrices = slopes[:n, :n], slopes[:n, n:], slopes[n:, :n], slopes[n:, n:]
    rates = at_state(system.rates, x)
    return Linearization(*matrices, x, rates, names, input_names, output_names or names)


def _names(names: Iterable[str] | str) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _model(
    d: Diagram | FlatODE, values: dict[str, Any], t: float
) -> tuple[System, Start, list[str], dict[str, str]]:
    """Return a system whose parameters are the inputs, and the signal of each of its outputs."""
    if isinstance(d, FlatODE):
        if values:
            raise ParameterError("An assembled model has no inputs left. Leave `inputs` out.")
        system, begin = unpack(d)
        return system, begin(t, 0), [], {}
    if not isinstance(d, Diagram):
        raise DiagramError(f"Expected a Diagram or a FlatODE, not {d!r}.")
    closed, tunable = _fed(d, values)
    net = flatten(closed)
    for name in values.keys() - set(d.inputs):
        if not any(
            field in getattr(net.blocks.get(p), "parameters", ()) for p, field in net.fields(name)
        ):
            raise ParameterError(unknown_name("input or parameter", name, [*d.inputs, *net.users]))
    assembly = Assembly(Snapshot(net, t), list(tunable))
    names = [e for key, u in assembly.tunable.items() for e in entry_names(tunable[key], u.shape)]
    return assembly.system, assembly.begin(t, 0), names, dict(d.outputs)


def _fed(d: Diagram, values: dict[str, Any]) -> tuple[Diagram, dict[str, str]]:
    """Return `d` with a constant for each input, and the input that each parameter stands for."""
    given = {k: v for k, v in values.items() if v is not None and k not in d.inputs}
    d = d.with_parameters(given)
    closed, sources = Diagram(d.name), {port: f"{port} (input)" for port in d.inputs}
    for name, value in d.parameters.items():
        closed.parameter(name, value)
    for name, block in d.blocks.items():
        closed.add(name, block)
    for port, name in sources.items():
        closed.add(name, Constant(0.0 if values.get(port) is None else values[port]))
    for source, target in d.connections:
        closed.connect(sources.get(source, source), target)
    tunable = {f"{name}.value": port for port, name in sources.items()}
    return closed, tunable | {name: name for name in values if name not in sources}


def _point(system: System, first: Floats, at: Any) -> Floats:
    if at is None:
        return first
    if not isinstance(at, Mapping):
        x = np.atleast_1d(as_numbers("at", at))
        check("at", x, x.shape == first.shape, f"a dictionary, or the {len(first)} states")
        return x
    x, names = first.copy(), system.state_names
    for name, value in at.items():
        own = [i for i, s in enumerate(names) if f"{s}.".startswith((f"{name}.", f"{name}["))]
        if not own:
            raise ParameterError(unknown_name("state", name, names))
        numbers = np.ravel(as_numbers(name, value))
        check(name, numbers, len(numbers) in (1, len(own)), f"one number or {len(own)}")
        x[own] = numbers
    return x


def _equilibrium(system: System, at_state: Any, guess: Floats) -> Floats:
    if len(angular_frequencies(system)) and system.exact:
        raise DiagramError("A dithered diagram has no equilibrium. Linearize `averaged(d)`.")
    slopes = jacobian(system.rates, system.x)
    x = find_root(
        lambda x: at_state(system.rates, x),
        guess,
        lambda x: np.nan_to_num(at_state(slopes, x), posinf=0, neginf=0),
    )
    if x is None:
        raise DiagramError(
            "No equilibrium was found from this point. Give one nearer to it in `at`."
        )
    return x


def _refuse_infinite(slopes: Floats, rows: list[str], columns: list[str]) -> None:
    for i, j in np.argwhere(~np.isfinite(slopes))[:1]:
        raise DiagramError(
            f"The equation of {rows[i]} has no slope by {columns[j]} here, as a fixed-time "
            "law has none where the gradient is 0. Linearize about another point."
        )

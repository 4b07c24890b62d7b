"""The linear model of a diagram, or of its average, about a point."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from seekblocks.blocks.parameters import Value, as_numbers, check, check_finite, check_scalar
from seekblocks.blocks.sources import Constant
from seekblocks.diagrams.analysis.corners import Evaluate, one_sided_slopes
from seekblocks.diagrams.analysis.grids import Complexes
from seekblocks.diagrams.analysis.means import obstacle
from seekblocks.diagrams.analysis.memories import first_values
from seekblocks.diagrams.analysis.names import as_names
from seekblocks.diagrams.analysis.operating_point import OperatingPoints
from seekblocks.diagrams.analysis.pade import lagging_parts, with_pade
from seekblocks.diagrams.model.assembler import Assembly, Snapshot
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.model.netlist import flatten
from seekblocks.diagrams.model.patterns import expand_patterns
from seekblocks.solver.errors import DiagramError, ParameterError, unknown_name
from seekblocks.solver.features import Feature, refuse_unhandled
from seekblocks.solver.graph.derivatives import jacobian
from seekblocks.solver.graph.evaluation import bind, evaluate
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import Expr, entry_names, flat, traced
from seekblocks.solver.ode import FlatODE, unpack
from seekblocks.solver.system import Start, System
from seekblocks.solver.timing import count_instants, schedules, slack

_HANDLED = frozenset(
    {Feature.SCHEDULE, Feature.LIMIT, Feature.REQUIREMENT, Feature.NOISE, Feature.DELAY}
    | {Feature.SAMPLED, Feature.ALGEBRAIC_LOOP, Feature.BLACK_BOX}
)


@dataclasses.dataclass(frozen=True, eq=False)
class Linearization:
    """A linear model, as `linearize` returns it.

    Attributes
    ----------
    A, B, C, D
        The matrices of dx' = A dx + B du and dy = C dx + D du, for small departures from `x`.
    x, rates
        The states at the point, and their derivatives there, which are 0 at an equilibrium.
    state_names, input_names, output_names
        The name of each entry. The states that approximate delays and samplers come last, with
        names such as ``"pipe.pade[0]"``, and are 0 in `x`.

    Examples
    --------
    >>> d = Diagram()
    >>> d.add("tank", b.ODE("u - x**2", 1.0))
    >>> d.input("inflow", "tank")
    >>> model = linearize(d, inputs={"inflow": 9}, equilibrium=True)
    >>> model.x.round(6), model.eigenvalues.round(6), model.input_names
    (array([3.]), array([-6.+0.j]), ['inflow'])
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
    def eigenvalues(self) -> Complexes:
        """The eigenvalues of A, with the least stable last."""
        return np.sort_complex(np.linalg.eigvals(self.A).astype(complex))

    def to_control(self) -> Any:
        """Return a python-control ``StateSpace``. In its names, each dot is an underscore.

        If that makes two names equal, the later one gets a further underscore at its end.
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
        states, inputs, outputs = map(_labels, (self.state_names, input_names, self.output_names))
        return control.ss(self.A, B, self.C, D, states=states, inputs=inputs, outputs=outputs)


def linearize(
    d: Diagram | FlatODE,
    *,
    at: Value | Mapping[str, Value] | None = None,
    equilibrium: bool = False,
    inputs: Mapping[str, Value] | Iterable[str] | str = (),
    outputs: Iterable[str] | str | None = None,
    t: float = 0.0,
    pade_order: int = 6,
) -> Linearization:
    """Linearise a diagram, or what `averaged` or `reduced` returns.

    Derivatives are exact, except through black boxes and means, which are differenced. At a corner
    the slopes on both sides must agree. Delays and samplers become Padé approximations.

    Parameters
    ----------
    d
        A diagram, or what `assemble`, `averaged` or `reduced` makes of one.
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
        The time at which the sources are read.
    pade_order
        The number of states for each delayed or sampled signal, from 1 to 12. The phase is right to
        a degree while the frequency times the delay is below about that number.

    Warns
    -----
    DesignWarning
        If a sampler is so slow for its loop that a model in continuous time is not accurate.

    Examples
    --------
    >>> d = Diagram()
    >>> d.add("lag", b.LowPass(2.0))
    >>> d.input("u", "lag")
    >>> linearize(d).A
    array([[-2.]])
    """
    t = as_numbers("t", t)
    check_scalar(t=t)
    check_finite(t=t)
    check("pade_order", pade_order, pade_order in range(1, 13), "a whole number from 1 to 12")
    values = (
        dict(inputs) if isinstance(inputs, Mapping) else dict.fromkeys(as_names("inputs", inputs))
    )
    system, start, input_names, ports = _model(d, values, t)
    refuse_unhandled(system.features, _HANDLED, "linearize", "Measure the plant with `response`.")
    for reason in filter(None, map(obstacle, system.black_boxes)):
        raise DiagramError(f"There is no linear model, as {reason} `response` can measure it.")
    ticks = [count_instants(k, t + slack(t)) for k in schedules(system, system.bind(start))]
    known = first_values(system, dataclasses.replace(start, ticks=np.array(ticks)))
    parts, n = lagging_parts(system), len(system.x)
    stored = OperatingPoints(system, parts, known)
    point = stored.equilibrium(at) if equilibrium else stored.point(at)
    names = list(ports) if outputs is None else as_names("outputs", outputs)
    signals = {name: system.signal(ports.get(name, name)) for name in names}
    output_names = [entry for name, y in signals.items() for entry in entry_names(name, y.shape)]
    output_names = output_names or system.state_names
    results = traced(flat(stored.sources, *(signals.values() or [system.x])))
    variables = traced(flat(stored.symbols, [part.before for part in parts], system.parameters))
    whole = np.concatenate([point, point[n:], start.parameters])

    def at_point(value: Expr, numbers: Floats) -> Floats:
        return evaluate(value, known | bind((variables, numbers)))

    for needed in system.requirements if Feature.ALGEBRAIC_LOOP in system.features else ():
        if not at_point(needed.holds, whole).all():
            raise DiagramError(f"{needed.owner} fails at this point: {needed.message}")
    rows, columns = [*stored.names, *output_names], [*stored.names, *stored.names[n:], *input_names]
    slopes = _slopes(results, variables, whole, at_point, equilibrium, rows, columns)
    added = [f"{part.name}.pade[{i}]" for part in parts for i in range(int(pade_order))]
    slopes, size = with_pade(slopes, n, parts, int(pade_order)) if parts else slopes, n + len(added)
    matrices = (
        part for half in np.split(slopes, [size]) for part in np.split(half, [size], axis=1)
    )
    x, rates = (np.pad(v, (0, len(added))) for v in (point[:n], at_point(system.rates, whole)))
    A, B, C, D = matrices
    return Linearization(
        A, B, C, D, x, rates, system.state_names + added, input_names, output_names
    )


def _slopes(
    results: Expr,
    variables: Expr,
    point: Floats,
    at_point: Evaluate,
    is_rounded: bool,
    rows: list[str],
    columns: list[str],
) -> Floats:
    """Return the Jacobian, or say which entry does not exist."""
    below, slopes = one_sided_slopes(results, variables, point, at_point, is_rounded)
    if is_rounded:
        # Rounding hides an infinite slope. A finite one is continuous: a thousand times closer,
        # it differs much less.
        step, derivatives = np.maximum(1e-10 * abs(point), 1e-12), jacobian(results, variables)
        near, far = (abs(at_point(derivatives, point + h) - slopes) for h in (step, 1000 * step))
        noise = 0.1 * np.minimum(abs(slopes).max(axis=1, keepdims=True, initial=0), 1)
        slopes[near > 0.1 * np.maximum(far, np.maximum(abs(slopes), noise))] = np.inf
    for i, j in np.argwhere(~np.isfinite(slopes))[:1]:
        raise DiagramError(
            f"The equation of {rows[i]} is not differentiable by {columns[j]} here, as at a jump, "
            "or for a fixed-time law where the gradient is 0. Linearize about another point."
        )
    for i, j in np.argwhere(below != slopes)[:1]:
        raise DiagramError(
            f"The equation of {rows[i]} has a corner here: its slope by {columns[j]} "
            f"is {below[i, j]:.4g} below and {slopes[i, j]:.4g} above. Linearize on one side."
        )
    return slopes


def _labels(names: list[str]) -> list[str]:
    """Return distinct names with no dots."""
    labels: dict[str, None] = {}
    for name in names:
        label = name.replace(".", "_")
        while label in labels:
            label += "_"
        labels[label] = None
    return list(labels)


def _model(
    d: Diagram | FlatODE, values: dict[str, Value], t: float
) -> tuple[System, Start, list[str], dict[str, str]]:
    """Return a system whose parameters are the inputs, and the signal of each of its outputs."""
    if isinstance(d, FlatODE):
        if values:
            raise ParameterError("An assembled model has no inputs left. Leave `inputs` out.")
        system, begin = unpack(d)
        return system, begin(t, 0), [], {}
    if not isinstance(d, Diagram):
        raise DiagramError(f"Expected a Diagram or a FlatODE, not {d!r}.")
    values = expand_patterns(d, values)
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


def _fed(d: Diagram, values: dict[str, Value]) -> tuple[Diagram, dict[str, str]]:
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

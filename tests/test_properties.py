"""What holds for any diagram, tried on seeded random ones."""

import dataclasses
import gc
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from wiring import flow

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.diagrams.run.studies.cases import cases
from seekblocks.diagrams.run.studies.groups import sort_runs
from seekblocks.solver.codegen.jit import MachineCode
from seekblocks.solver.graph.nodes import Node
from seekblocks.solver.ode import unpack

SEEDS = range(8)
STEP, STEPS = 1 / 32, 32
RUN = {"t_end": STEP * STEPS, "step": STEP, "t_eval": STEP * np.arange(STEPS + 1)}


@dataclasses.dataclass
class Plan:
    """Blocks in an order of evaluation, their outputs' shapes, and the source of each input."""

    blocks: dict = dataclasses.field(default_factory=dict)
    shapes: dict = dataclasses.field(default_factory=dict)
    sources: dict = dataclasses.field(default_factory=dict)

    def add(self, block, shape, *sources):
        name = f"b{len(self.blocks)}"
        self.blocks[name], self.shapes[name] = block, shape
        self.connect(name, *sources)
        return name

    def connect(self, name, *sources):
        ports = self.blocks[name].inputs
        self.sources.update({(name, p): source for p, source in zip(ports, sources, strict=False)})

    def diagram(self):
        d = sb.Diagram()
        for name in self.blocks:
            d.add(name, self.blocks[name])
        for name in d.blocks:
            for port in self.blocks[name].inputs:
                d.connect(self.sources[name, port], f"{name}.{port}")
        return d


def random_plan(seed):
    """Return blocks that hold states, then sources and direct blocks, which feed the first back."""
    rng, plan = np.random.default_rng(seed), Plan()
    vector = (int(rng.integers(1, 4)),)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def value(shape=(), low=-1):
        return rng.uniform(low, 1, shape)

    def signal(*shapes):
        return pick(*(name for name, shape in plan.shapes.items() if shape in shapes))

    def clock():
        return STEP * pick(2, 3, 4), STEP * pick(0, 0, 1, 2)

    held = []
    for shape in (pick((), vector) for _ in range(rng.integers(2, 6))):
        initial = value(pick((), shape))
        block = pick(
            b.Integrator(initial, value()),
            b.Integrator(initial, 3, lower=-1, upper=1),
            b.LowPass(3 * value(low=0.1), initial),
            b.TransferFunction([value(), 1], [1, 2, 3]),
            b.UnitDelay(*clock(), initial),
        )
        held.append(plan.add(block, shape))
    plan.add(b.Step(STEP * pick(0, 5, STEPS), value(), value()), ())
    plan.add(b.Sine(value(vector, 0.1), phase=value()), vector)
    # A state with a scalar first value widens only once its loop is closed, but this is wide now.
    wide = plan.add(b.Gain(value(vector)), vector, signal((), vector))
    for _ in range(rng.integers(3, 10)):
        shape = pick((), vector)
        u, other = signal(shape), signal((), shape)
        plan.add(
            *pick(
                (b.Gain(value(shape)), shape, other),
                (b.Sum(pick("++", "+-", "--")), shape, u, other),
                (b.Product(), shape, other, u),
                (b.Saturation(-0.3, 0.6), shape, u),
                (b.HighPass(2.0, value(shape)), shape, u),
                (b.StaticMap(pick("sin(u)", "abs(u) - 0.2", "exp(-u**2)")), shape, u),
                (b.Select(-1), (), wide),
                (b.Stack(vector[0]), vector, *(signal(()) for _ in range(vector[0]))),
                (b.Pulse(6 * STEP, STEP * pick(1, 4)), ()),
                (b.SampleHold(*clock(), value(shape)), shape, signal(shape)),
            )
        )
    for name in held:
        shape = plan.shapes[name]
        bounded = plan.add(b.StaticMap("tanh(u)"), shape, signal(shape))
        plan.connect(name, plan.add(b.Gain(value(shape)), shape, bounded))
    return plan


class Reference:
    """Runs a plan's own methods on plain numbers by RK4, with nothing of the assembler."""

    def __init__(self, plan):
        self.plan = plan
        self.ticks = dict.fromkeys(plan.blocks, 0)
        self.states = {}
        for name, block in plan.blocks.items():
            v = self._scope(name, 0.0, {key: state.initial for key, state in block.states.items()})
            block.initialize(v)
            own = (*plan.shapes[name], 2) if isinstance(block, b.TransferFunction) else None
            zeros = np.zeros(own or plan.shapes[name])
            self.states[name] = {key: getattr(v, key) + zeros for key in block.states}

    def run(self):
        rows = []
        for t in RUN["t_eval"]:
            self._sample(t)
            rows.append(self._outputs(t, self.states))
            self._step(t)
        return {name: np.array([row[name] for row in rows]) for name in self.plan.blocks}

    def _scope(self, name, t, states, outputs=()):
        inputs = {
            port: outputs[source] if source in outputs else np.zeros(self.plan.shapes[source])
            for port in self.plan.blocks[name].inputs
            for source in [self.plan.sources[name, port]]
        }
        parts = {part: types.SimpleNamespace() for part in ("der", "next", "limit")}
        return types.SimpleNamespace(t=t, ticks=self.ticks[name], **states, **inputs, **parts)

    def _evaluate(self, name, t, states, outputs, method="equations"):
        v = self._scope(name, t, states[name], outputs)
        getattr(self.plan.blocks[name], method)(v)
        return v

    def _outputs(self, t, states):
        outputs = {}
        for name in self.plan.blocks:
            outputs[name] = self._evaluate(name, t, states, outputs).y
        return outputs

    def _all(self, part, t, states):
        outputs = self._outputs(t, states)
        scopes = {name: self._evaluate(name, t, states, outputs) for name in states}
        return {name: vars(getattr(v, part)) for name, v in scopes.items()}

    def _sample(self, t):
        due = [n for n, block in self.plan.blocks.items() if block.instant(self.ticks[n]) <= t]
        for name in due:
            self.ticks[name] += 1
        # A unit delay puts out its stored value first, and stores what comes round to it last.
        delays = [name for name in due if isinstance(self.plan.blocks[name], b.UnitDelay)]
        for name in delays:
            self.states[name]["held"] = self.states[name]["stored"]
        for name in sorted(due, key=delays.__contains__):
            v = self._evaluate(name, t, self.states, self._outputs(t, self.states), "update")
            self.states[name].update(vars(v.next))

    def _step(self, t):
        def moved(rates, h):
            return {
                name: {key: x + h * rates[name].get(key, 0) for key, x in states.items()}
                for name, states in self.states.items()
            }

        stages = [self._all("der", t, self.states)]
        for h in (STEP / 2, STEP / 2, STEP):
            stages.append(self._all("der", t + h, moved(stages[-1], h)))
        for rates, weight in zip(stages, (1, 2, 2, 1), strict=True):
            self.states = moved(rates, STEP * weight / 6)
        for name, limits in self._all("limit", t + STEP, self.states).items():
            self.states[name].update(limits)


def nested(plan, inside, depth):
    """Return the plan's diagram with the blocks `inside` in a subsystem of a subsystem, ..."""
    d, inner = sb.Diagram(), sb.Diagram()
    for name, block in plan.blocks.items():
        (inner if name in inside else d).add(name, block)
    for name in inside:
        inner.output(f"from_{name}", name)
    for (name, port), source in plan.sources.items():
        if name in inside and source not in inside and f"to_{source}" not in inner.inputs:
            inner.input(f"to_{source}")
        if name in inside:
            inner.connect(source if source in inside else f"to_{source}", f"{name}.{port}")
    for _ in range(depth - 1):
        inner = wrapped(inner)
    d.add("part", inner)
    for port in inner.inputs:
        d.connect(port.removeprefix("to_"), f"part.{port}")
    for (name, port), source in plan.sources.items():
        if name not in inside:
            d.connect(f"part.from_{source}" if source in inside else source, f"{name}.{port}")
    return d


def wrapped(inner):
    d = sb.Diagram()
    d.add("part", inner)
    for port in inner.inputs:
        d.input(port, f"part.{port}")
    for port in inner.outputs:
        d.output(port, f"part.{port}")
    return d


def assert_same(plan, actual, expected):
    for name in plan.blocks:
        np.testing.assert_allclose(actual[name], expected[name], 1e-10, 1e-12, err_msg=name)


@pytest.fixture(scope="module", params=SEEDS)
def case(request):
    plan = random_plan(request.param)
    return plan, sb.simulate(plan.diagram(), **RUN), np.random.default_rng(request.param)


def test_compiled_equals_plain_numpy(case):
    plan, result, _ = case
    assert_same(plan, result, Reference(plan).run())


def test_reordering_nesting_and_saving_change_nothing(case, tmp_path):
    plan, result, rng = case
    order = rng.permutation(list(plan.blocks)).tolist()
    shuffled = dataclasses.replace(plan, blocks={name: plan.blocks[name] for name in order})
    inside, depth = [name for name in order if rng.random() < 0.5], int(rng.integers(1, 4))
    sb.save(nested(shuffled, inside, depth), tmp_path / "random.toml")
    other = sb.simulate(sb.load(tmp_path / "random.toml"), **RUN)
    paths = {name: "part." * depth * (name in inside) + name for name in plan.blocks}
    assert_same(plan, {name: other[path] for name, path in paths.items()}, result)


def test_a_run_in_a_sweep_equals_it_alone(case):
    plan, result, rng = case
    d, swept = plan.diagram(), ("k", "cutoff", "gain", "initial", "after", "phase", "period")
    values = {
        f"{name}.{key}": [value * rng.uniform(0.5, 1), value]
        for name, block in plan.blocks.items()
        for key, value in block.parameters.items()
        if key in swept and not isinstance(block, b.Pulse)
    }
    runs = sb.sweep(d, values=values, **RUN)
    changed = sb.simulate(d.with_parameters({k: v[0] for k, v in values.items()}), **RUN)
    for i, alone in enumerate((changed, result)):
        assert_same(plan, {name: runs[name][i] for name in plan.blocks}, alone)


@pytest.mark.parametrize("seed", range(12))
def test_each_run_of_a_sweep_starts_as_it_would_alone(seed):
    rng, plan = np.random.default_rng(seed), Plan()
    plan.add(b.Noise(1.0, 0.1), ())
    plan.add(b.Constant([1.0, 2.0]), (2,))
    state = plan.add(b.Integrator([0.1, 0.2]), (2,))
    kinds = b.Gain(2.0), b.Sum("+-"), b.LowPass(1.0), b.HighPass(2.0), b.LowPass(3.0, 0.5)
    kinds += b.Delay(0.1, 0.3), b.RateLimit(1.0), b.StaticMap("sin(u)"), b.PID(1.0, 1.0, 1.0)
    for kind in rng.integers(len(kinds), size=14):
        last = plan.add(kinds[kind], (), *rng.choice(list(plan.blocks)[-3:], 2))
    plan.connect(state, last)
    d = plan.diagram()
    numbers = {
        f"{name}.{field}": value
        for name, block in plan.blocks.items()
        for field, value in block.parameters.items()
        if field in ("std", "value", "initial", "k", "kp") and value is not None
    }
    names = rng.choice(list(numbers), 3, replace=False)
    values = {str(n): [numbers[n] * factor for factor in rng.uniform(1, 2, 3)] for n in names}
    listed = cases(values, [0, 0, seed % 2], grid=False)
    (group,), _ = sort_runs(d, listed, 0.0, lambda group: None, lambda fraction: None)
    for run in (1, 2):
        _, begin = unpack(sb.assemble(d.with_parameters(listed.row(run))))
        swept, alone = group.starts[run], begin(0.0, listed.seeds[run])
        for part in ("x", "held", "ticks"):
            np.testing.assert_array_equal(getattr(swept, part), getattr(alone, part), part)


def test_threads_agree_with_serial_runs():
    def outputs(d):
        result = sb.simulate(d, 1)
        return np.concatenate([result[name].ravel() for name in result])

    diagrams = [random_plan(seed).diagram() for seed in range(2)]
    diagrams += [flow(lambda x: -np.sin(x), 1), flow(lambda x: -float(x), 1)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(outputs, diagrams * 2))
    for actual, expected in zip(together, [*map(outputs, diagrams)] * 2, strict=True):
        np.testing.assert_array_equal(actual, expected)


def test_runs_in_a_row_leave_nothing_behind():
    def alive_after(rates):
        for rate in rates:
            sb.simulate(flow(lambda x, rate=rate: -rate * x, 1), 1, step=0.5)
        gc.collect()
        return sum(type(item) in (Node, MachineCode, sb.Diagram) for item in gc.get_objects())

    # The first runs fill the cache of compiled code.
    assert alive_after(np.linspace(1.1, 1.9, 40)) >= alive_after(np.linspace(2.1, 2.9, 8))

"""An instance of every block of the library, with something at each of its inputs."""

import numpy as np
from scipy import signal

import seekblocks as sb
from seekblocks import blocks as b

_GRID = [0.0, 0.4, 1.1, 2.0]
_WAVE = b.Sine(0.7, 0.6, phase=0.3, offset=0.9)
_PAIR = b.Sine([0.7, 1.1], 0.6, phase=0.3, offset=0.9)
_SWING = b.Sine(1.7, phase=-0.4)
_MATRIX = b.Constant([[2.0, 0.3], [0.3, 1.0]])

ZOO = [
    (b.AcceleratedLaw(0.3, (1.0, 1.26), adaptive=True), {"gradient": _PAIR}),
    (b.ChirpDither(5.0, 0.2, deadline=3.0), {}),
    (b.DeadlineGain(deadline=3.0), {}),
    (b.DeadlineHighPass(2.0, deadline=3.0), {}),
    (b.DeadlineLowPass(2.0, deadline=3.0), {}),
    (b.DiscreteHighPass(0.13, 2.0), {}),
    (b.DiscreteIntegrator(0.13, upper=0.8), {}),
    (b.DiscreteLowPass(0.13, 2.0), {}),
    (b.EventTrigger(0.1, 0.2), {}),
    (b.InnerProduct(), {"u1": _PAIR, "u2": _PAIR}),
    (b.KalmanGradient([1.0, 10.0], 0.1), {"dither": _SWING}),
    (b.Laplacian(2, [(1, 2)]), {}),
    (b.Multiplier(0.5), {}),
    (b.OuterProduct(), {"u1": _PAIR, "u2": _PAIR}),
    (b.PILaw(2.0, 10.0, 5.0), {}),
    (b.PerturbAndObserve(0.1, 0.13), {}),
    (b.Projection(0.0, 1.2), {"u": _SWING}),
    (b.RateFilter(2.0), {}),
    (b.SafetyFilter(1.0, 0.05), {"u": _PAIR, "level": b.Sine(1.7, offset=0.5), "slope": _PAIR}),
    (b.SlidingModeLaw(1.0, 0.37), {}),
    (b.And(), {"u1": _SWING, "u2": b.Sine(1.3, phase=0.5)}),
    (b.Backlash(0.3, time_constant=0.01), {}),
    (b.Chirp(0.5, 2.0, 0.83), {}),
    (b.Compare(">", 1.1), {}),
    (b.Counter(resettable=True), {"u": b.Sine(4.1, phase=-0.3), "reset": _SWING}),
    (b.Derivative(0.05), {}),
    (b.FallingEdge(), {"u": _SWING}),
    (b.FirstOrderHold(0.13), {}),
    (b.Guess(1.0), {}),
    (b.Latch(), {"set": _SWING, "reset": b.Step(0.93)}),
    (b.MatrixGain([[1.0, 2.0], [0.0, -1.0]]), {"u": _PAIR}),
    (b.Maximum(), {"u2": b.Clock()}),
    (b.Minimum(), {"u2": b.Clock()}),
    (b.Not(), {"u": _SWING}),
    (b.OnDelay(0.12), {"u": _SWING}),
    (b.Or(), {"u1": _SWING, "u2": b.Sine(1.3, phase=0.5)}),
    (b.Relay(1.2, 0.6), {}),
    (b.ResetIntegrator(0.1), {"reset": _SWING}),
    (b.RisingEdge(), {"u": _SWING}),
    (b.Terminate(), {"u": b.Step(99.0)}),
    (b.Timer(), {"u": _SWING}),
    (b.TriggeredHold(), {"trigger": _SWING}),
    (b.VariableDelay(0.5), {"delay": b.Sine(0.4, 0.1, offset=0.21)}),
    (b.BoostConverter(inductance=0.05, capacitance=0.05), {"duty": b.Constant(0.4)}),
    (b.BracketGain(0.2, 30.0), {}),
    (b.Clock(), {}),
    (b.Constant([[1.0, -2.0]]), {}),
    (b.CostGain(-2.0), {}),
    (b.CostSplit(2), {"u": _PAIR}),
    (b.DeadZone(0.6, 1.0), {}),
    (b.Delay(0.33, initial=[0.1, 0.2]), {"u": _PAIR}),
    (b.DiscreteStateSpace([[0.5, 0.1], [0, 0.8]], [[1], [1]], [[1, 2]], 0.5, 0.13), {}),
    (b.DiscreteTransferFunction([1, 0.2], [1, -0.5], 0.13), {}),
    (b.Fade(0.5, 0.1), {}),
    (b.FixedTimeGradientLaw(0.3), {"gradient": _PAIR}),
    (b.FixedTimeLaw(0.3), {"gradient": _PAIR, "inverse_hessian": _MATRIX}),
    (b.Gain([2.0, -3.0]), {}),
    (b.GradientDemodulator(0.2), {}),
    (b.GradientFilter(0.5), {"u": _PAIR}),
    (b.GradientLaw(0.3), {}),
    (b.GradientPredictor(0.33), {}),
    (b.HessianDemodulator([0.2, 0.3]), {"u": _PAIR}),
    (b.HessianFilter(0.5), {"u": _MATRIX}),
    (b.HighPass(2.0), {}),
    (b.Integrator(0.0, lower=-0.1, upper=0.15), {"u": b.Sine(0.7)}),
    (b.LowPass(2.0), {"u": _PAIR}),
    (b.Mixer(), {"u2": _PAIR}),
    (b.MomentumLaw(1.0, 0.5), {}),
    (b.MovingAverage(0.33), {}),
    (b.NewtonLaw(0.3), {"gradient": _PAIR, "inverse_hessian": _MATRIX}),
    (b.Noise([0.5, 2.0], 0.13), {}),
    (b.ODE(lambda t, x, u: [x[1], u - np.sin(x[0]) + t], [0.5, 0.0]), {}),
    (b.Oscillator([1.0, 1.3], phase=0.4), {}),
    (b.PID(1.0, 2.0, 0.1, lower=0.0, upper=2.0, filter_time=0.1), {}),
    (b.PVModule(), {"voltage": b.Sine(0.7, 20.0, offset=22.0)}),
    (b.PeriodicMean(0.33), {}),
    (b.PhaseModulator(5.0), {}),
    (b.Product(), {}),
    (b.Pulse(0.43, 0.12, 0.07), {}),
    (b.QuadraticMap([[4, 1], [1, 2]], [-4, -6], 11), {"u": _PAIR}),
    (b.Quantizer(0.25), {}),
    (b.Ramp(2.0, start=0.33), {}),
    (b.RandomDither(0.13, [1.0, 0.5]), {}),
    (b.RateLimit(1.0, 2.0, time_constant=0.02), {}),
    (b.RestartedMomentumLaw(1.0, 0.5, 0.43), {}),
    (b.RiccatiFilter(0.5), {"u": _MATRIX}),
    (b.RiccatiFilter(0.5, form="direct"), {"u": _MATRIX}),
    (b.SampleHold(0.13), {"u": _PAIR}),
    (b.Saturation(0.6, np.inf), {}),
    (b.ScheduledPID(filter_time=0.1), {"gains": b.Constant([1.0, 2.0, 0.1])}),
    (b.Select(1), {"u": _PAIR}),
    (b.SignLaw(0.3), {"gradient": b.Sine(0.7, phase=0.3)}),
    (_PAIR, {}),
    (b.SquareWave([1.03, 1.71]), {}),
    (b.Stack(2), {}),
    (b.StateSpace([[0, 1], [-4, -1]], [[0], [1]], [[1, 0]]), {}),
    (b.StaticMap("tanh(u) + u**2"), {}),
    (b.Step(0.33, 1.0, -1.0), {}),
    (b.Sum("+-"), {"u2": _PAIR}),
    (b.Switch(0.9), {"u2": b.Clock()}),
    (b.TableMap(_GRID, [1.0, 3.0, 2.0, 5.0]), {}),
    (b.TableMap((_GRID, _GRID[:3]), np.arange(12.0).reshape(4, 3) ** 2 / 50), {"u": _PAIR}),
    (b.TimeSeries([0.03, 0.43, 0.43, 1.27], [1.0, 3.0, -1.0, 2.0]), {}),
    (b.TransferFunction([1, 2], [1, 3, 5]), {}),
    (b.TriangleWave([1.03, 1.71]), {}),
    (b.Unicycle(speed=1.0, sensor_offset=0.1), {}),
    (b.UnitDelay(0.13), {}),
    (
        b.WindRotor([2, 6, 9, 14], [0.1, 0.4, 0.45, 0.2], radius=1.0, inertia=0.5),
        {"gain": b.Constant(0.002)},
    ),
]


def zoo():
    """Return one diagram that has the blocks side by side, and all their outputs as its own."""
    d, feeders = sb.Diagram("zoo"), {}
    for i, (block, sources) in enumerate(ZOO):
        name = f"{type(block).__name__}{i}"
        d.add(name, block)
        for port in block.inputs:
            source = sources.get(port, _WAVE)
            feeder = feeders.setdefault(id(source), f"source{len(feeders)}")
            if feeder not in d.blocks:
                d.add(feeder, source)
            d.connect(feeder, f"{name}.{port}")
        for port in block.outputs:
            d.output(f"{name}_{port}", f"{name}.{port}")
    return d


class Counter(sb.Block):
    """Adds up its samples, and passes its input on. /* Its text */ is "awkward" ??/ too."""

    period: float = 0.13

    u = sb.Input()
    y = sb.Output()
    total = sb.State(discrete=True)

    def instant(self, k):
        return k * self.period

    def update(self, v):
        v.next.total = v.total + v.u

    def equations(self, v):
        v.y = v.total + v.u


class Tank(sb.Block):
    """Overflows at a level of 0.1, which only `limit` says."""

    u = sb.Input()
    y = sb.Output()
    level = sb.State()

    def equations(self, v):
        v.y = v.limit.level = np.minimum(v.level, 0.1)
        v.der.level = v.u


def _functions(u):
    smooth = [np.sin, np.tan, np.sinh, np.cosh, np.cbrt, np.expm1, np.log1p, np.log2, np.log10]
    smooth += [np.arcsin, np.arccos, np.arctan, np.arcsinh, np.arctanh, np.exp, np.log]
    return np.stack(
        [
            *(f(u / 2) for f in smooth),
            np.arccosh(1 + u) - (u - np.arctan2(u, -1)) / (2 / (u * 3)),
            -(u ** (-u)) * (u > 1) / ((u > 0.5) * 2.0 + 1),
            np.rint(3 * u) + np.ceil(-u) + (-3 * u) % 0.7,
            np.where((u < 0.5) | ~((u > 1) & (u != 1.2)), np.fmin(u, 0.8), -u),
            np.where(u > 1, np.sqrt(u - 1) + np.sqrt(u - 1) ** 3, 0.0),
        ]
    )


def tangle():
    """Return a diagram of what is hardest to export: orders of events, limits and first values."""
    d = sb.Diagram("tangle")
    parts = {
        "wave": _WAVE,
        "second": b.SampleHold(0.13),
        "first": b.SampleHold(0.13),
        "washout": b.HighPass(2.0),
        "ping": b.SampleHold(0.13, initial=1.0),
        "mix": b.Sum("+-"),
        "pong": b.SampleHold(0.13, initial=2.0),
        "counter": Counter(),
        "swing": b.Sine(1.3),
        "tank": Tank(),
        "functions": b.StaticMap(_functions, trace=True),
        "late": b.Delay(0.21, initial=-1.0),
        "later": b.Delay(0.17),
        "noise": b.Noise(1.0, 0.19),
        "table": b.TableMap(_GRID, [1.0, 3.0, 2.0, 5.0]),
    }
    for name, block in parts.items():
        d.add(name, block)
    d.chain("wave", "first", "second", "washout")
    d.chain("ping", "mix.u1", "pong", "ping")
    d.connect("first", "mix.u2")
    d.chain("pong", "counter")
    d.chain("swing", "tank")
    d.chain("second", "late", "later")
    d.connect("wave", "functions", "table")
    for name in parts:
        d.output(f"{name}_y", name)
    return d


def digital_loop():
    """Return a loop that a strictly proper filter and a unit delay close, and 24 samplers in a row.

    Its output y obeys y[k] = 0.7 y[k - 1] + 0.3 (1 - y[k - 1] - y[k - 2] / 2).
    """
    d = sb.Diagram("digital loop")
    d.add("target", b.Constant(1.0))
    d.add("error", b.Sum("+--"))
    d.add("hold", b.SampleHold(0.1))
    d.add("filter", b.DiscreteTransferFunction([0.0, 0.3], [1.0, -0.7], 0.1))
    d.add("before", b.UnitDelay(0.1))
    d.add("half", b.Gain(0.5))
    d.chain("target", "error.u1", "hold", "filter", "before", "half", "error.u3")
    d.connect("filter", "error.u2")
    samplers = [f"sampler{i}" for i in range(24)]
    for name in samplers:
        d.add(name, b.SampleHold(0.1))
    d.chain("filter", *samplers)
    d.output("y", samplers[-1])
    return d


def digital_response(samples):
    return signal.lfilter([0, 0.3], [1, -0.4, 0.15], np.ones(samples))


AWKWARD = ["double", "end", 'θ */ "1" \\', "a b", "a_b", "2", "M_PI", "sin", "%n<&>", "time"]


def awkward():
    """Return y = (2^10 u1, u2) through blocks with awkward names, half of them in a subsystem."""
    inner, d = sb.Diagram("inner */"), sb.Diagram('*/ "title" \\\n#error ??/')
    for diagram, names in ((inner, AWKWARD[5:]), (d, AWKWARD[:5])):
        gain = diagram.parameter("der", [2.0, 1.0])
        for name in names:
            diagram.add(name, b.Gain(gain), label=name)
        diagram.chain(*names)
        diagram.input("in", names[0])
    inner.output("in", AWKWARD[-1])
    d.add("model", inner)
    d.connect(AWKWARD[4], "model")
    d.output("int", "model")
    return d

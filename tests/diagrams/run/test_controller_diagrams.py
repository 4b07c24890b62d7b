"""The live controller on every kind of diagram: it runs as the simulation does, or says why not."""

import math

import numpy as np
import pytest
from scipy import signal

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks import schemes


def device(u):
    raise AssertionError("the plant must never be called")


def bowl(u):
    return (u[0] - 1) ** 2 + (u[1] + 0.5) ** 2


def chain(*blocks):
    """Wire blocks in series. The string "plant" stands for a device."""
    d = sb.Diagram()
    names = [block if block == "plant" else f"b{i}" for i, block in enumerate(blocks)]
    for name, block in zip(names, blocks, strict=True):
        d.add(name, b.StaticMap(device, trace=False) if name == "plant" else block)
    d.chain(*names)
    return d


def run(controller, plant, samples, read=None):
    seen = []
    for _ in range(samples):
        u = controller.ask()
        seen.append(u if read is None else controller[read])
        controller.tell(plant(u))
    return np.array(seen)


def feed(controller, values, read):
    seen = []
    for y in values:
        controller.tell(y)
        seen.append(controller[read])
    return np.array(seen)


CLASSIC = {"a": 0.2, "omega": [40, 60], "k": 0.5, "high_pass": 5}
BRACKET = {"alpha": 1, "omega": [100, 150], "kappa": 0.5}
SCHEMES = {
    "square": lambda: schemes.classic_seeker(
        bowl, [0, 0], **CLASSIC | {"omega": [40, 80]}, waveform="square"
    ),
    "newton": lambda: schemes.newton_seeker(
        bowl, [0.8, -0.3], **CLASSIC | {"omega": [100, 140]}, low_pass=3, eps2=2, xi1_0=0.4
    ),
    "momentum": lambda: schemes.momentum_seeker(bowl, [0, 0], **CLASSIC, damping=1, restart=0.7),
    "lie": lambda: schemes.lie_bracket_seeker(bowl, [0, 0], **BRACKET),
    "bounded rate": lambda: schemes.bounded_rate_seeker(bowl, [0, 0], **BRACKET),
}


@pytest.mark.parametrize("scheme", SCHEMES)
def test_schemes_run_live_as_they_are_simulated(scheme):
    d = SCHEMES[scheme]()
    controller, expected = sb.Controller(d, 2e-4), sb.simulate(d, 1.5)["x"]
    run(controller, bowl, 7500)
    assert controller["x"] == pytest.approx(expected[-1], abs=0.02 * np.ptp(expected, axis=0).max())


def duopoly(u):
    return np.array([(u[0] - 1) ** 2 + u[0] * u[1] / 2, (u[1] - 2) ** 2 - u[0] * u[1] / 2])


EQUILIBRIUM = np.linalg.solve([[2, 0.5], [-0.5, 2]], [2, 4])


def test_a_game_whose_plant_gives_a_vector():
    controller = sb.Controller(schemes.nash_seeker(device, [0, 0], **CLASSIC), 0.01)
    run(controller, duopoly, 1500)
    assert [controller["player1.x"], controller["player2.x"]] == pytest.approx(
        EQUILIBRIUM, abs=0.03
    )
    last = controller["plant"]
    controller.tell([None, 7.0])
    assert controller["plant"].tolist() == [last[0], 7] and controller.failures == 1


class Market(sb.Block):
    first, second = sb.Input(), sb.Input()
    cost1, cost2, volume = sb.Output(), sb.Output(), sb.Output()

    def equations(self, v):
        device(v.first)


def market_game():
    players = schemes.nash_seeker(device, [0, 0], **CLASSIC).blocks
    d = sb.Diagram()
    d.add("plant", Market())
    for i, port in ((1, "first"), (2, "second")):
        d.add(f"player{i}", players[f"player{i}"])
        d.chain(f"plant.cost{i}", f"player{i}", f"plant.{port}")
    return d


@pytest.mark.parametrize("told", [tuple, lambda y: {"cost2": y[1], "volume": 0, "cost1": y[0]}])
def test_a_game_whose_plant_has_several_ports(told):
    controller = sb.Controller(market_game(), 0.01)
    run(controller, lambda u: told(duopoly([u["first"], u["second"]])), 1500)
    assert [controller["player1.x"], controller["player2.x"]] == pytest.approx(
        EQUILIBRIUM, abs=0.03
    )
    for wrong in (1.0, [1.0], {"cost1": 1.0}):
        with pytest.raises(sb.ParameterError, match="cost1, cost2"):
            controller.tell(wrong)
    controller.tell(math.nan)
    assert controller.status == "holding"


def test_plants_inside_subsystems():
    d = sb.Diagram()
    for name in ("left", "right"):
        d.add(name, schemes.classic_seeker(device, 0.0, a=0.1, omega=50, k=1, high_pass=5))
    controller = sb.Controller(d, 0.01, plant=["left.plant", "right.plant"])
    run(controller, lambda u: [(u["left.plant.u"] - 1) ** 2, (u["right.plant.u"] + 1) ** 2], 800)
    assert (controller["left.x"], controller["right.x"]) == pytest.approx((1, -1), abs=0.01)


def test_a_plant_that_is_a_subsystem_or_a_row_of_blocks():
    rig = chain(b.LowPass(1.0), "plant")
    rig.input("valve", "b0")
    rig.output("power", "plant")
    d = chain(b.Constant(3.0), rig, b.Integrator())
    assert feed(sb.Controller(d, 0.5, plant="b1"), [2.0, 4.0], "b2").tolist() == [1, 3]
    row = chain(b.Constant(3.0), b.Gain(9.0), "plant", b.Delay(1e6), b.Integrator())
    controller = sb.Controller(row, 0.5, plant=["b1", "plant", "b3"])
    assert controller.ask() == 3 and feed(controller, [2.0, 4.0], "b4").tolist() == [1, 3]
    d.add("spy", b.Gain(1.0))
    d.connect("b1.b0.y", "spy")
    with pytest.raises(sb.DiagramError, match=r"reaches into the plant, at b1\.b0\.y"):
        sb.Controller(d, 0.5, plant="b1")


def test_the_measurements_shape_comes_from_a_model_of_numbers_or_from_y0():
    model = chain(b.Constant([1.0, 2.0]), b.Gain(2.0), b.Integrator())
    unknown = chain(b.Constant(1.0), "plant", b.Integrator())
    for controller in (sb.Controller(model, 1, plant="b1"), sb.Controller(unknown, 1, y0=[0, 0])):
        assert feed(controller, [[3, 4]], "b2").tolist() == [[3, 4]]
    with pytest.raises(sb.ParameterError, match="y0"):
        sb.Controller(unknown, 1).tell([3, 4])


def test_direct_feedback_needs_y0_and_uses_the_latest_measurement():
    d = chain("plant", b.Gain(-2.0))
    d.connect("b1", "plant")
    with pytest.raises(sb.DiagramError, match=r"depends directly.*y0"):
        sb.Controller(d, 0.1)
    assert run(sb.Controller(d, 0.1, y0=1.0), lambda u: u + 1, 3).tolist() == [-2, 2, -6]


def test_a_derivative_that_the_samples_cannot_follow_is_warned_of():
    d = chain("plant", b.PID(0.0, kd=1.0, filter_time=0.01))
    d.connect("b1", "plant")
    with pytest.warns(sb.DesignWarning, match="b1, which differentiates .* 0.01,"):
        sb.Controller(d, 0.01, y0=0.0)
    sb.Controller(d.with_parameters({"b1.kp": 1.0, "b1.ki": 500.0, "b1.kd": 0.0}), 0.01, y0=0.0)
    ramp = feed(sb.Controller(d, 0.001, y0=0.0), np.arange(200) * 0.001, "b1")
    assert ramp[-1] == pytest.approx(0.1 / math.expm1(0.1), rel=1e-6)


def test_a_zero_that_blocks_feedthrough_is_respected():
    d = chain("plant", b.PID(kp=0.0, ki=-1.0, initial=1.0))
    d.connect("b1", "plant")
    assert run(sb.Controller(d, 0.5), lambda u: u, 3) == pytest.approx([1, 0.5, 0.25])


@pytest.mark.parametrize(
    "source",
    [
        [b.Step(0.3)],
        [b.Pulse(0.4, 0.2, start=0.1)],
        [b.Pulse(0.013, 0.007)],
        [b.Noise([1.0, 2.0], 0.003)],
        [b.RandomDither(0.2)],
        [b.Clock(), b.SampleHold(0.3), b.UnitDelay(0.3)],
        [b.Clock(), b.Delay(0.3, initial=-1.0)],
        [b.Clock(), b.Delay(0.25), b.Delay(0.2)],
    ],
    ids=repr,
)
def test_schedules_noise_and_delays_give_the_simulations_samples(source):
    d = chain(*source, b.Gain(1.0)).copy()
    last, times = f"b{len(source)}", np.arange(21) / 10
    expected = sb.simulate(d, 2, t_eval=times, seed=5)[last]
    controller = sb.Controller(d, 0.1, plant=last, seed=5)
    assert run(controller, lambda u: u, 21) == pytest.approx(expected, abs=1e-9)


def test_a_delay_block_counts_time_not_samples():
    controller = sb.Controller(chain(b.Clock(), b.Delay(0.5), "plant"), 0.1)
    for dt in np.random.default_rng(1).choice([0.001, 0.03, 0.1, 0.3], 200):
        controller.tell(0.0, dt=dt)
        assert controller.ask() == pytest.approx(max(controller.t - 0.5, 0), abs=1e-12)


def test_a_digital_filter_on_the_measurement_equals_lfilter():
    d = chain(b.Constant(0.0), "plant", b.DiscreteTransferFunction([1, 2], [1, -0.5], 0.1))
    y = np.random.default_rng(2).normal(size=50)
    assert feed(sb.Controller(d, 0.1), y, "b2") == pytest.approx(
        signal.lfilter([1, 2], [1, -0.5], y)
    )


class Spring(sb.Block):
    damping: float

    u, y, x, speed = sb.Input(), sb.Output(), sb.State(), sb.State()

    def equations(self, v):
        v.y, v.der.x, v.der.speed = v.x, v.speed, 400 * (v.u - v.x) - self.damping * v.speed


@pytest.mark.parametrize("block", [Spring(101), b.TransferFunction([400.0], [1, 101, 400])])
def test_a_stiff_filter_is_followed_with_a_flow_or_without(block):
    d = chain(b.Constant(0.0), "plant", block)
    y = np.random.default_rng(3).normal(size=40)
    _, expected, _ = signal.lsim(([400], [1, 101, 400]), y, np.arange(40) * 0.05, interp=False)
    assert feed(sb.Controller(d, 0.05), y, "b2")[:-1] == pytest.approx(expected[1:], abs=1e-5)


def test_a_new_period_takes_up_the_new_schedule():
    controller = sb.Controller(chain(b.Clock(), b.SampleHold(0.2), "plant"), 0.1)
    run(controller, float, 11)
    controller.set_parameters({"b1.period": 0.5})
    assert run(controller, float, 6) == pytest.approx([1, 1, 1, 1, 1.5, 1.5])


def test_a_new_zero_that_opens_a_loop_of_sampled_blocks_adds_no_delay():
    lag = b.DiscreteStateSpace(0.5, 1, 1, 0.1, period=1)
    d = chain(b.StaticMap("1 - u"), b.SampleHold(1), b.Gain(0.25), lag, "plant")
    d.connect("b3", "b0")
    controller = sb.Controller(d, 1)
    controller.tell(0.0)
    controller.set_parameters({"b3.D": 0})
    # With D = 0, y[k + 1] = y[k] / 2 + (1 - y[k]) / 4.
    y = run(controller, lambda u: 0.0, 5)
    assert y[1:] == pytest.approx((1 + y[:-1]) / 4) and np.ptp(y) > 0.1


class WholeSeeker(sb.Block):
    """A dither, a demodulator and an integrator in one, using the untraceable `math`."""

    u, y, x = sb.Input(), sb.Output(), sb.State()

    def equations(self, v):
        v.y = v.x + 0.1 * math.sin(50 * v.t)
        v.der.x = -v.u * math.sin(50 * v.t)


def test_a_users_block_that_cannot_be_traced_holds_its_dither_with_the_measurement():
    d = chain("plant", WholeSeeker())
    d.connect("b1", "plant")
    controller, x = sb.Controller(d, 0.01), 0.0
    for k in range(30):
        u = controller.ask()
        assert u == pytest.approx(x + 0.1 * math.sin(0.5 * k))
        controller.tell((u - 1) ** 2)
        x -= 0.01 * (u - 1) ** 2 * math.sin(0.5 * k)


def test_an_exception_in_a_users_function_loses_nothing():
    d = chain(b.Constant(0.0), "plant", b.StaticMap(math.sqrt), b.Integrator())
    controller = sb.Controller(d, 1.0)
    with pytest.raises(sb.SimulationError, match="b2 raised"):
        controller.tell(-1.0)
    assert feed(controller, [4.0], "b3").tolist() == [2] and controller.t == 1


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (b.Delay(0.05), "b1 delays by 0.05"),
        (b.Delay(1e4), "b1 delays by 10000"),
        (b.UnitDelay(0.03), "too long for b1, whose instants are 0.03 apart"),
        (Spring(1e4), "too long for b1.*at most dt = 0.0032,"),
        (b.StaticMap(lambda u: u + np.random.default_rng().normal()), "b1 gives different values"),
    ],
)
def test_what_cannot_run_live_is_refused_by_name(block, message):
    with pytest.raises(sb.Error, match=message):
        sb.Controller(chain(b.Clock(), block, "plant"), 0.1)


def test_a_delay_that_starts_as_another_runs_live():
    class Late(sb.Block):
        u = sb.Input()
        y = sb.Output()

        def equations(self, v):
            v.y = v.delayed(v.u, 0.1, v.u)

    d = sb.Diagram()
    for name, block in {"second": Late(), "first": Late(), "t": b.Clock()}.items():
        d.add(name, block)
    d.add("plant", b.StaticMap("u"))
    d.chain("t", "first", "second", "plant")
    controller = sb.Controller(d, 0.01)
    for _ in range(50):
        controller.tell(0.0)
    assert controller.ask() == pytest.approx(0.3)

"""The live controller on the paper's seeker: accuracy, failed readings, faults and changes."""

import copy
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.diagrams.run.live.controller import stepping_of

H, B = np.array([[4.0, 1.0], [1.0, 2.0]]), np.array([-4.0, -6.0])
OPTIMUM, DT = np.linalg.solve(H, -B), 1 / (16 * 700)


def cost(u):
    return u @ H @ u / 2 + B @ u + 11


def device(u):
    raise AssertionError("the plant must never be called")


def newton(**options):
    given = {
        "a": 0.1,
        "theta": (50, 70),
        "eps1": 0.1,
        "eps2": 0.1,
        "xi1_0": 0.3,
        "high_pass": 50,
    } | options
    return sb.schemes.extremum_seeker(device, b.FixedTimeLaw(2.0), (1, 2), **given)


def classic(x0=0.0, **options):
    return sb.schemes.classic_seeker(
        device, x0, **{"a": 0.1, "omega": 50, "k": 1, "high_pass": 5} | options
    )


def parabola(u):
    return (u - 2) ** 2


def run(controller, plant, samples):
    applied = []
    for _ in range(samples):
        applied.append(controller.ask())
        controller.tell(plant(applied[-1]))
    return np.array(applied)


def mean_xi1(controller, step):
    estimates = []
    for _ in range(112):
        estimates.append(controller["riccati"])
        step()
    return np.mean(estimates, axis=0)


def memory(controller):
    return {name: v.value.tolist() for name, v in stepping_of(controller).memory.items()}


def test_fixed_time_newton_at_sixteen_samples_a_cycle():
    controller = sb.Controller(newton(eps2=0.2), DT)
    run(controller, cost, 40_000)
    xi1 = mean_xi1(controller, lambda: controller.tell(cost(controller.ask())))
    assert controller["x"] == pytest.approx(OPTIMUM, abs=0.005)
    assert xi1 == pytest.approx(np.linalg.inv(H), rel=0.01)


def test_each_sample_follows_the_recurrence_with_uneven_times_and_failed_readings():
    controller, rng = sb.Controller(classic(low_pass=8), 0.01), np.random.default_rng(0)
    t, x, level, gradient, y = 0.0, 0.0, None, None, None
    for k in range(300):
        wave, dt = math.sin(50 * t), rng.uniform(0.005, 0.015)
        assert controller.ask() == pytest.approx(x + 0.1 * wave, abs=1e-11)
        y = y if k % 7 == 3 else parabola(x + 0.1 * wave)
        controller.tell(math.nan if k % 7 == 3 else y, dt=dt)
        level = y if level is None else level
        sample = (y - level) * 20 * wave
        gradient = sample if gradient is None else gradient
        t, x = t + dt, x - dt * gradient
        level = y + (level - y) * math.exp(-5 * dt)
        gradient = sample + (gradient - sample) * math.exp(-8 * dt)
    assert (controller.failures, controller.t) == (43, pytest.approx(t))


def test_asking_changes_nothing_and_hands_out_copies():
    controller = sb.Controller(newton(), DT)
    before = memory(controller)
    controller.ask()[:] = 99
    controller["x"][:] = 99
    assert controller.ask() == pytest.approx([1.1, 2.1])
    assert memory(controller) == before


def test_filters_start_at_the_first_real_measurement():
    d = classic().replace("plant", b.QuadraticMap(2.0, 0.0, 5.0))
    controller = sb.Controller(d, 0.01)
    controller.tell(None)
    assert controller.status == "waiting"
    assert math.isnan(controller["plant"]) and math.isnan(controller["high_pass.x"])
    controller.tell(1000.0)
    assert (controller["high_pass.x"], controller["x"], controller["plant"]) == (1000, 0, 1000)


@pytest.mark.parametrize("delay", [1, 5])
def test_a_declared_delay_costs_nothing(delay):
    controller, late = sb.Controller(newton(eps2=0.2), DT, delay=delay), [1e6] * delay

    def step():
        late.append(cost(controller.ask()))
        controller.tell(late.pop(0))

    for _ in range(30_000):
        step()
    assert mean_xi1(controller, step) == pytest.approx(np.linalg.inv(H), rel=0.01)
    assert controller["x"] == pytest.approx(OPTIMUM, abs=0.005)


def test_a_delay_is_made_up_for_where_the_dither_enters_through_the_integrator():
    d = sb.schemes.lie_bracket_seeker(device, 0.0, alpha=1, omega=100, kappa=1, high_pass=10)
    # Half a cycle late: left alone, it would climb.
    controller, late = sb.Controller(d, 2 * np.pi / 1600, delay=8), [None] * 8
    applied = run(controller, lambda u: late.append(parabola(u)) or late.pop(0), 3200)
    assert applied[-16:].mean() == pytest.approx(2, abs=0.01)


def test_every_kind_of_failed_reading_holds_and_then_freezes():
    controller = sb.Controller(classic(), 0.01)
    run(controller, parabola, 50)
    for lost in (None, np.ma.masked, -math.inf):
        x = controller["x"]
        controller.tell(lost)
        assert controller.status == "holding" and controller["x"] != x
    x = controller["x"]
    for lost in (np.float32("nan"), np.ma.masked_all(1), [None], math.nan):
        controller.tell(lost)
        assert (controller.status, controller["x"]) == ("frozen", x)
        assert controller.ask() == pytest.approx(x + 0.1 * math.sin(50 * controller.t))
    run(controller, parabola, 1000)
    assert (controller.status, controller.failures) == ("seeking", 7)
    assert controller["x"] == pytest.approx(2, abs=0.01)


def test_what_is_no_measurement_is_refused_and_changes_nothing():
    controller = sb.Controller(classic(), 0.01)
    before = memory(controller)
    for y in ("3", 1j, [1.0, 2.0], np.eye(2), {"z": 1.0}, object(), 10**400):
        with pytest.raises(sb.ParameterError):
            controller.tell(y)
        assert memory(controller) == before


def test_bounds_hold_and_do_not_wind_up():
    controller = sb.Controller(classic(bounds=(-1, 1)), 0.01)
    applied = run(controller, parabola, 2000)
    assert 0.99 < applied.max() <= 1
    run(controller, lambda u: u**2 + 1, 300)
    assert controller["x"] == pytest.approx(0, abs=0.02)
    controller.set_parameters({"a": 0.9})
    assert abs(run(controller, parabola, 300)).max() <= 1


@pytest.mark.parametrize("form", ["inverse", "direct"])
def test_an_escape_stops_the_seeking_and_is_told_once(form):
    d = newton(bounds=(-9, 9)).replace("riccati", b.RiccatiFilter(0.1, 0.3, form=form))
    controller = sb.Controller(d, DT)
    with pytest.warns(sb.DesignWarning, match="riccati.*escapes") as caught:
        applied = run(controller, lambda u: -cost(u), 3000)
    assert len(caught) == 1 and controller.status == "stopped"
    assert abs(applied).max() <= 9 and np.ptp(applied[-500:], axis=0).max() <= 0.2 + 1e-12
    controller.resume()
    assert controller.fault is None
    assert controller["riccati"] == pytest.approx(0.3 * np.eye(2))
    run(controller, cost, 20_000)
    assert controller["x"] == pytest.approx(OPTIMUM, abs=0.02)


def test_a_reading_that_overflows_poisons_nothing():
    controller = sb.Controller(classic(), 0.01)
    run(controller, parabola, 3)
    x = controller["x"]
    with pytest.warns(sb.DesignWarning, match="finite"):
        controller.tell(1.7e308)
    assert controller["x"] == x and math.isfinite(controller.ask())


def test_a_slow_dt_is_refused_with_the_largest_that_works():
    with pytest.raises(sb.ParameterError, match=r"largest dt that works is 0\.000357"):
        sb.Controller(newton(), 1 / (4 * 700))
    controller = sb.Controller(newton(), 0.000357)
    for dt in (0.001, 0, -1.0, math.nan, math.inf, "1", [1e-4, 1e-4]):
        with pytest.raises(sb.ParameterError, match="dt"):
            controller.tell(1.0, dt=dt)
    controller.tell(1.0, dt=controller.largest_dt)
    assert controller.t == pytest.approx(1 / 2800, rel=1e-5)


@pytest.mark.parametrize(
    "options",
    [{"dt": 0}, {"delay": -1}, {"delay": 0.5}, {"delay": 10**9}, {"patience": math.nan},
     {"seed": "a"}, {"plant": "engine"}, {"plant": []}, {"y0": math.inf}],
)  # fmt: skip
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(sb.Error, match=next(iter(options))):
        sb.Controller(classic(), **{"dt": 0.01} | options)


def test_a_pause_takes_the_dither_off_and_leaves_no_trace():
    paused, unbroken = sb.Controller(classic(), 0.01), sb.Controller(classic(), 0.01)
    run(paused, parabola, 37)
    paused.pause()
    assert set(run(paused, lambda u: 1e9, 20)) == {paused["x"]} and paused.status == "paused"
    paused.resume()
    assert np.array_equal(run(paused, parabola, 50), run(unbroken, parabola, 87)[37:])


def test_a_new_frequency_goes_on_from_the_present_phase():
    controller = sb.Controller(classic(), 0.01)
    run(controller, lambda u: 1.0, 123)
    controller.set_parameters({"omega": 30, "a": 0.3})
    expected = 0.3 * np.sin(50 * 1.23 + 30 * 0.01 * np.arange(50))
    assert run(controller, lambda u: 1.0, 50) == pytest.approx(expected, abs=1e-12)


def test_a_new_phase_takes_effect_and_a_new_start_is_warned_of():
    controller = sb.Controller(classic(), 0.01)
    run(controller, lambda u: 1.0, 10)
    controller.set_parameters({"oscillator.phase": 0.4})
    with pytest.warns(sb.DesignWarning, match=r"x\.x"):
        controller.set_parameters({"x.initial": 3})
    expected = 0.1 * np.cos(0.5 * np.arange(10, 20) + 0.4)
    assert run(controller, lambda u: 1.0, 10) == pytest.approx(expected, abs=1e-12)


def test_before_the_first_sample_any_parameter_may_change():
    controller = sb.Controller(classic(), 0.01)
    controller.set_parameters({"x.initial": 3})
    assert controller.ask() == pytest.approx(3)


def test_a_refused_change_changes_nothing():
    controller, twin = sb.Controller(classic(), 0.01), sb.Controller(classic(), 0.01)
    run(controller, parabola, 5), run(twin, parabola, 5)
    for values in (
        {"a": 0.2, "omega": 500}, {"a": -1}, {"a": "big"}, {"law.kk": 1}, {"plant.c": 1},
        {"law.k": [1, 2]}, {"a": [1, [2]]}, [("a", 1)],
    ):  # fmt: skip
        with pytest.raises(sb.Error):
            controller.set_parameters(values)
        assert np.array_equal(run(controller, parabola, 20), run(twin, parabola, 20)), values


def test_a_copy_is_independent():
    controller = sb.Controller(classic(), 0.01)
    run(controller, parabola, 5)
    controller.set_parameters({"law.k": 2})
    for clone in (copy.copy, copy.deepcopy, lambda c: pickle.loads(pickle.dumps(c))):
        twin = clone(controller)
        assert np.array_equal(run(controller, parabola, 20), run(twin, parabola, 20))


def test_time_and_phase_keep_their_precision():
    controller, count = sb.Controller(classic(), 0.01), 200_000
    for _ in range(count):
        controller.tell(1.0)
    assert controller.t == float(count * Fraction(0.01))
    assert np.hypot(*controller["oscillator.mu"]) == pytest.approx(1, abs=1e-15)
    assert controller["oscillator"] == pytest.approx(math.sin(100_000), abs=1e-10)


def test_after_thirty_years_the_dither_is_as_fine_as_at_the_start():
    young, old = sb.Controller(classic(), 0.01), sb.Controller(classic(), 0.01)
    old._machine.write({"t": 1e9, "anchor_time": [1e9, 0]})
    applied = [run(controller, lambda u: 1.0, 70_000) for controller in (young, old)]
    assert abs(applied[0] - applied[1]).max() < 1e-11
    assert old.t == 1e9 + 700

"""Exported C, compiled strictly and run against closed forms, `simulate` and `Controller`."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scheme_cases import build

import seekblocks as sb
from seekblocks import blocks as b

from .export_tools import (
    IS_LINUX,
    c_trajectory,
    needs_gcc,
    paper_scheme,
    row,
    run,
    run_c,
    showing,
    simulated,
    trajectory,
)
from .export_zoo import ZOO, Tank, awkward, digital_loop, digital_response, tangle, zoo

pytestmark = needs_gcc

PI = Fraction("3.14159265358979323846264338327950288419716939937510")
YEAR = 365 * 86400


def assert_equals_simulate(folder, d, dt, steps):
    expected = np.hstack([*simulated(d, dt * np.arange(steps + 1)).values()])
    np.testing.assert_allclose(c_trajectory(folder, d, dt, steps), expected, rtol=1e-6, atol=1e-6)


def test_the_zoo_has_every_block():
    kinds = {type(block).__name__ for block, _ in ZOO}
    assert kinds == set(b.__all__) - {"FMU", "Modelica", "from_system"}


def test_every_block(tmp_path):
    assert_equals_simulate(tmp_path, zoo(), 0.05, 25)


def test_schemes_with_switches_delays_events_noise_and_subsystems(tmp_path):
    kinds = "predictor accelerated event_triggered stochastic distributed sign momentum safe"
    kinds += " sliding_mode prescribed_time"
    d = sb.Diagram()
    for name in ["perturb_and_observe", *(f"{kind}_seeker" for kind in kinds.split())]:
        d.add(name, showing(build(name), "plant"))
        d.output(f"{name}_cost", name)
    assert_equals_simulate(tmp_path, d, 0.25, 4)


def test_events_limits_and_first_values(tmp_path):
    d, starts, options = tangle(), (0.0, 0.26, 0.3), {"method": "adaptive", "step": 2e-4}
    statements = "it_init(&m);" + "".join(trajectory(start, 0.065, 20) for start in starts)
    found = run_c(tmp_path, d, statements).reshape(len(starts), 21, -1)
    for start, ours in zip(starts, found, strict=True):
        expected = np.hstack([*simulated(d, start + 0.065 * np.arange(21), **options).values()])
        np.testing.assert_allclose(ours, expected, rtol=1e-6, atol=1e-6)


def test_any_step_gives_the_same_run(tmp_path):
    d = showing(paper_scheme(b.FixedTimeLaw(0.1)), "x", "riccati")
    statements = """
        for (int n = 1; n <= 10000; n *= 100) {
            it_init(&m);
            for (int i = 0; i < n; i++) CHECK(it_step(&m, 3.0 / n));
            SHOW(m.outputs);
        }
    """
    expected = np.hstack(list(simulated(d, [0, 3], rtol=1e-10).values()))[-1]
    for found in run_c(tmp_path, d, statements).reshape(3, -1):
        np.testing.assert_allclose(found, expected, atol=1e-6)


def test_a_long_step_misses_no_bump_in_time(tmp_path):
    d = row(b.Clock(), b.StaticMap("exp(-(u - 61)**2 * 100)"), b.Integrator())
    assert c_trajectory(tmp_path, d, 100.0, 1)[-1] == pytest.approx(np.sqrt(np.pi) / 10, abs=1e-7)


def test_a_long_step_finds_where_a_limit_lets_go(tmp_path):
    y = c_trajectory(tmp_path, row(b.Sine(1.0), Tank()), 0.75, 1)[-1]
    assert y == pytest.approx(0.1 - 1 / (2 * np.pi), abs=1e-7)


def test_stiff_and_chattering_models_finish(tmp_path):
    d = row(
        b.Sum("+-"), b.SignLaw(1.0), b.Gain(-1.0), b.Integrator(1.0), b.LowPass(1e4), feed=False
    )
    d.add("zero", b.Constant(0.0))
    d.connect("zero", "b0.u1")
    d.connect("b3", "b0.u2")
    statements = """
        it_init(&m);
        for (int i = 0; i < 4; i++) { SHOW(m.outputs); SAY(!!m.warning); CHECK(it_step(&m, 0.6)); }
    """
    y, chattered = run_c(tmp_path, d, statements).reshape(-1, 2).T
    assert chattered.tolist() == [0, 0, 1, 1]
    np.testing.assert_allclose(y, [1, 0.4 + 1e-4, 0, 0], atol=1e-4)
    assert y[1] == pytest.approx(0.4 + 1e-4, abs=1e-7)


@pytest.mark.parametrize("block", [b.Oscillator(7000.0), b.Sine(7000.0, phase=np.pi / 2)])
def test_the_phase_is_exact_after_ten_years(tmp_path, block):
    dt, steps = 3153.6001, 100_000
    statements = (
        f"it_init(&m); for (int i = 0; i < {steps}; i++) it_step(&m, {dt}); SHOW(m.outputs);"
    )
    angle = Fraction(2 * np.pi * 7000.0) * Fraction(dt) * steps % (2 * PI)
    assert dt * steps > 10 * YEAR
    assert run_c(tmp_path, row(block), statements)[0] == pytest.approx(math.cos(angle), abs=1e-12)


def test_inputs_and_parameters_can_change(tmp_path):
    statements = """
        it_init(&m);
        m.inputs.u[1] = 4;
        CHECK(it_reset(&m, 0));
        SHOW(m.outputs.y);
        m.inputs.u[0] = 3;
        m.parameters.b0_cutoff = 5;
        CHECK(it_step(&m, 0.2));
        SHOW(m.outputs.y);
    """
    found = run_c(tmp_path, row(b.LowPass(1.0)), statements, inputs={"u": [1, 2]})
    np.testing.assert_allclose(found, [1, 4, 3 - 2 / np.e, 4], atol=1e-7)


def test_a_new_frequency_keeps_the_phase(tmp_path):
    statements = """
        it_init(&m); it_step(&m, 0.1);
        m.parameters.b0_theta = 3;
        it_step(&m, 0.2); SHOW(m.outputs);
    """
    found = run_c(tmp_path, row(b.Oscillator(1.0)), statements)
    assert found[0] == pytest.approx(np.cos(2 * np.pi * 0.7), abs=1e-12)


def test_an_instant_samples_the_input_that_is_set_at_it(tmp_path):
    statements = """
        it_init(&m);
        for (int i = 1; i <= 6; i++) { m.inputs.u = i; CHECK(it_step(&m, 0.05)); SHOW(m.outputs); }
    """
    found = run_c(tmp_path, row(b.SampleHold(0.1), b.UnitDelay(0.1)), statements)
    np.testing.assert_array_equal(found, [0, 1, 1, 3, 3, 5])


def test_no_step_passes_over_a_narrow_window(tmp_path):
    window = b.ODE("[u, 1000.0 * (1 < x[0] < 1.001)]", [0, 0], output="x[1]")
    statements = """
        for (int n = 1; n <= 100; n *= 10) {
            it_init(&m);
            for (int i = 0; i < n; i++) CHECK(it_step(&m, 3.0 / n));
            SHOW(m.outputs);
        }
    """
    found = run_c(tmp_path, row(b.Constant(1.0), window), statements)
    assert found == pytest.approx([1, 1, 1], abs=1e-6)


def test_edges_and_scales_follow_what_is_set_at_run_time(tmp_path):
    pulse = b.StaticMap("h * exp(-((u - at) / 1e-3)**2)", params={"h": 1.0, "at": 0.5})
    d = row(b.Clock(), pulse, b.TransferFunction([1.0], [1, 0, 1]))
    statements = """
        it_init(&m);
        m.parameters.b1_h = 1e-15;
        m.parameters.b1_at = 777.7;
        CHECK(it_step(&m, 1000));
        SHOW(m.outputs);
    """
    expected = 1e-18 * np.sqrt(np.pi) * np.exp(-1e-6 / 4) * np.sin(1000 - 777.7)
    assert run_c(tmp_path, d, statements)[0] == pytest.approx(expected, rel=1e-6, abs=0)


def test_states_that_rounding_alone_moves_are_not_resolved(tmp_path):
    noise = b.StaticMap("(u + 0.1) * 3 - 3 * u - 0.3")
    d = row(b.Sine(1.0), noise, b.Integrator(), b.Integrator(), b.Delay(100.0))
    y = c_trajectory(tmp_path, d, 1.0, 20, flags=["-DIT_HISTORY=20000"])
    assert abs(y).max() < 1e-12


def test_a_new_input_is_a_jump_in_a_delay(tmp_path):
    statements = """
        it_init(&m);
        for (int i = 1; i <= 3000; i++) { m.inputs.u = i % 7; CHECK(it_step(&m, 0.01)); }
        SHOW(m.outputs);
    """
    found = run_c(tmp_path, row(b.Delay(0.025), b.Integrator()), statements)
    u = np.arange(1, 3001) % 7
    assert found[0] == pytest.approx(0.01 * (u[:-3].sum() + u[-3] / 2), rel=1e-12)


def test_an_input_fires_an_event_only_with_a_step(tmp_path):
    statements = """
        it_init(&m); it_step(&m, 0.1);
        m.inputs.u = 1; it_step(&m, 0); SHOW(m.outputs);
        m.inputs.u = 0; it_step(&m, 0.1); SHOW(m.outputs);
        for (int i = 1; i <= 6; i++) { m.inputs.u = i % 2; CHECK(it_step(&m, 0.1)); }
        SHOW(m.outputs);
    """
    assert run_c(tmp_path, row(b.Counter()), statements).tolist() == [1, 0, 3]


def test_a_run_that_has_ended_stays_there(tmp_path):
    d = row(b.Clock())
    d.add("end", b.Terminate())
    d.add("late", b.Compare(">", 0.25))
    d.chain("b0", "late", "end")
    statements = """
        it_init(&m);
        for (int i = 0; i < 2; i++) { SAY(it_step(&m, 1) == IT_ENDED); SAY(m.time); }
        SHOW(m.outputs); SAY(it_reset(&m, 0));
    """
    np.testing.assert_allclose(run_c(tmp_path, d, statements), [1, 0.25, 1, 0.25, 0.25, 0])


def test_brief_pulses_at_a_large_time(tmp_path):
    d = row(b.Pulse(1e-3, 2e-5, start=1.7e9), b.Integrator())
    assert c_trajectory(tmp_path, d, 10.0, 1, 1.7e9)[-1] == pytest.approx(0.2, rel=0.01)


def test_a_zero_that_breaks_a_loop_stays_a_zero(tmp_path):
    d = row(b.Gain(-1.0), b.StateSpace([[0.0]], [[1.0]], [[1.0]], 0.0, initial=1.0), feed=False)
    d.connect("b1", "b0")
    assert c_trajectory(tmp_path, d, 1.0, 1)[-1] == pytest.approx(1 / np.e, abs=1e-7)


def test_a_zero_that_orders_sampled_blocks_stays_a_zero(tmp_path):
    d, expected = digital_loop(), digital_response(11)
    np.testing.assert_allclose(c_trajectory(tmp_path, d, 0.1, 10)[:, 0], expected, atol=1e-12)
    d.add("plant", b.Gain(1.0))
    d.connect(d.outputs["y"], "plant")
    controller = sb.Controller(d, 0.1)
    for y in expected:
        assert controller.ask() == pytest.approx(y, abs=1e-12)
        controller.tell(0.0)


def test_the_noise_has_the_diagrams_own_seed(tmp_path):
    d = row(b.Noise(1.0, 0.1))
    d.simulation["seed"] = 5
    expected = simulated(d, np.arange(4) / 10, seed=5)["y"]
    np.testing.assert_allclose(c_trajectory(tmp_path, d, 0.1, 3), expected, atol=1e-12)


def test_a_relays_jump_passes_through_a_delay(tmp_path):
    d = row(b.Sine(1.0, phase=np.pi / 2), b.StaticMap("sign(u)"), b.Delay(0.25), b.Integrator())
    expected = [0, *np.resize([0, 0.25, 0, -0.25], 12)]
    np.testing.assert_allclose(c_trajectory(tmp_path, d, 0.25, 12)[:, 0], expected, atol=1e-6)


def test_failures_are_reported(tmp_path):
    statements = """
        SAY(it_init(&m)); SAY(it_step(&m, -1) == IT_BAD_ARGUMENT);
        m.inputs.u = NAN; SAY(it_step(&m, 1) == IT_BAD_ARGUMENT); SAY(m.time);
        m.inputs.u = -1; SAY(it_step(&m, 2) == IT_VIOLATED); SAY(m.time);
    """
    d = row(b.RiccatiFilter(1.0))
    *flags, time = run_c(tmp_path, d, statements, inputs={"u": 1})
    assert flags == [0, 1, 1, 0, 1] and 0.4 < time <= np.log(2)
    with pytest.raises(AssertionError, match="b0: the Riccati filter escapes"):
        c_trajectory(tmp_path, d, 2.0, 1, inputs={"u": -1})
    with pytest.raises(AssertionError, match="infinit"):
        c_trajectory(tmp_path, row(b.Clock(), b.ODE(lambda t, x, u: x * x, 1.0)), 2.0, 1)


def test_a_delay_runs_round_its_ring_and_says_when_that_is_too_small(tmp_path):
    d, flags = row(b.Sine(1.0), b.Delay(0.1)), ["-DIT_HISTORY=256"]
    t = np.arange(3001) * 1e-3
    expected = np.sin(2 * np.pi * np.maximum(t - 0.1, 0))
    np.testing.assert_allclose(
        c_trajectory(tmp_path, d, 1e-3, 3000, flags=flags)[:, 0], expected, atol=1e-7
    )
    with pytest.raises(AssertionError, match="raise IT_HISTORY"):
        c_trajectory(tmp_path, d, 1e-4, 3000, flags=flags)


def test_awkward_names(tmp_path):
    statements = "it_init(&m); m.parameters.model_der[1] = 3; it_step(&m, 0); SHOW(m.outputs.int_);"
    found = run_c(tmp_path, awkward(), statements, inputs={"in": [1, 1]})
    np.testing.assert_array_equal(found, [2**10, 3**5])


@pytest.mark.skipif(not IS_LINUX, reason="It reads the symbols of an object file for Linux")
def test_no_heap_no_globals_and_only_libm(tmp_path):
    d = paper_scheme(b.FixedTimeLaw(0.1))
    for subject in (d, sb.Controller(d, 1e-3)):
        run_c(tmp_path, subject, "it_init(&m);", ["-O2", "-save-temps=cwd"])
        symbols = [
            line.split()[-2:] for line in run(["nm", "it-it.o"], tmp_path).decode().splitlines()
        ]
        assert not [name for kind, name in symbols if kind in "BbCDd"]
        libm = {"cos", "sin", "sincos", "sqrt", "pow", "expm1", "floor", "fma", "fmin", "fmax"}
        compilers = {"memset", "memcpy", "__stack_chk_fail"}
        assert {name for kind, name in symbols if kind == "U"} <= {*libm, "log", *compilers}


def cost(u):
    return 2 * u[0] * u[0] + u[0] * u[1] + u[1] * u[1] - 4 * u[0] - 6 * u[1] + 11


@pytest.mark.parametrize(
    ("d", "options"),
    [
        (paper_scheme(b.FixedTimeLaw(0.1), bounds=(-1, 2.5)), {"delay": 2}),
        (build("stochastic_seeker"), {"seed": 3}),
        (build("predictor_seeker", delay=0.02), {}),
    ],
)
def test_a_controller_equals_pythons(tmp_path, d, options):
    """It is exported mid-run, and meets uneven steps, failed readings, a pause and a new gain."""
    controller = sb.Controller(d, 1e-3, **options)
    for _ in range(100):
        controller.tell(cost(controller.ask()))
    statements = """
        it_init(&m);
        for (int i = 0; i < 5000; i++) {
            const double *u = m.outputs.u;
            if (i == 1000) it_pause(&m);
            if (i == 1010) it_resume(&m);
            if (i == 2000) { m.parameters.a = 0.25; it_ask(&m); }
            SHOW(m.outputs.u);
            m.inputs.y = 2 * u[0] * u[0] + u[0] * u[1] + u[1] * u[1] - 4 * u[0] - 6 * u[1] + 11;
            if (i % 97 == 0 || i / 10 == 300) m.inputs.y = NAN;
            it_step(&m, IT_DT * (1 + 0.1 * (i % 3 - 1)));
        }
        it_observe(&m);
        SHOW(m.signals.x);
    """
    found, expected = run_c(tmp_path, controller, statements, ["-O2"]), []
    for i in range(5000):
        if i in (1000, 1010):
            controller.pause() if i == 1000 else controller.resume()
        if i == 2000:
            controller.set_parameters({"a": 0.25})
        expected.append(u := controller.ask())
        y = np.nan if i % 97 == 0 or i // 10 == 300 else cost(u)
        controller.tell(y, dt=1e-3 * (1 + 0.1 * (i % 3 - 1)))
    np.testing.assert_allclose(found, np.ravel([*expected, controller["x"]]), rtol=0, atol=1e-9)
    assert np.abs(expected[-1] - expected[0]).max() > 0.05


def test_a_controller_reports_its_status(tmp_path):
    statements = """
        it_init(&m);
        SAY(it_step(&m, 1.0) == IT_REFUSED); SAY(!it_fault(&m));
        int status = IT_SEEKING;
        for (int i = 0; i < 9000 && status != IT_STOPPED; i++) {
            m.inputs.y = -9 * m.outputs.u[0] * m.outputs.u[0];
            status = it_step(&m, IT_DT);
        }
        SAY(status == IT_STOPPED); SAY(it_fault(&m)[0] == 'r'); SAY(isfinite(m.outputs.u[0]));
    """
    controller = sb.Controller(paper_scheme(b.NewtonLaw(1e-3)), 1e-3)
    assert run_c(tmp_path, controller, statements).all()

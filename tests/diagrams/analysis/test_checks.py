"""`check`, and what `simulate` says of a design."""

import shutil
import warnings

import numpy as np
import pytest
from scheme_cases import SETTINGS, build

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.diagrams.analysis.checks import evident_flaws
from seekblocks.diagrams.model.assembler import Assembly, Snapshot
from seekblocks.diagrams.model.netlist import flatten

BOWL = b.QuadraticMap([[4, 1], [1, 2]], [-4, -6], 11)
OPTIMUM = [2 / 7, 20 / 7]


def newton(plant=BOWL, x0=(0, 2), law=None, **changes):
    settings = {"a": 0.5, "theta": (50, 70), "eps1": 0.1, "eps2": 1, "xi1_0": 0.3} | changes
    return sb.schemes.extremum_seeker(plant, law or b.NewtonLaw(0.3), x0, **settings)


def behind(front, function=lambda z: (z - 1) ** 2, **options):
    plant = sb.Diagram()
    plant.add("front", front)
    plant.add("map", b.StaticMap(function, **options))
    plant.input("u", "front")
    plant.connect("front", "map")
    plant.output("y", "map")
    return plant


def classic(plant, **changes):
    settings = {"a": 0.2, "omega": 20, "k": 0.1, "low_pass": 0.5} | changes
    return sb.schemes.classic_seeker(plant, 0.0, **settings)


def codes(d):
    return [finding.code for finding in sb.check(d)]


@pytest.mark.parametrize("name", SETTINGS)
def test_a_sound_scheme_has_no_findings(name, recwarn):
    assert sb.check(build(name)) == []
    assert all("Nothing was examined" in str(warning.message) for warning in recwarn)


def test_the_papers_designs_are_sound_and_a_slower_dither_is_not():
    corner = {"x0": (-10, -10), "law": b.FixedTimeLaw(0.03085), "a": 0.1, "eps2": 6.25}
    assert codes(newton(**corner, theta=(500, 700))) == []
    assert codes(newton(**corner, theta=(50, 70))) == ["riccati-escape"]


def direct(d):
    return d.with_parameters({"riccati.form": "direct"})


def triangles(omega, phase):
    d = sb.schemes.classic_seeker(BOWL, [0, 2], a=0.5, omega=omega, k=0.2, waveform="triangle")
    return d.with_parameters({"oscillator.phase": phase})


def bracket(scheme, plant=BOWL, x0=(0, 2), omega=(400, 600)):
    return scheme(plant, x0, alpha=0.05, omega=omega, kappa=4, high_pass=5)


LIE, BOUNDED = sb.schemes.lie_bracket_seeker, sb.schemes.bounded_rate_seeker
EQUAL = {"omega": [400, 400]}
LATE = {"plant": behind(b.Delay(0.008)), "x0": 0.0, "omega": 400}

FLAWED = {
    "beat": ("resonance", "oscillator", lambda: newton(theta=(50, 100.001)), OPTIMUM),
    "peaks": ("resonance", "oscillator", lambda: triangles([100, 200], 0), OPTIMUM),
    "bracket": ("resonance", "oscillator", lambda: bracket(LIE).with_parameters(EQUAL), OPTIMUM),
    "phases": ("resonance", "oscillator", lambda: bracket(BOUNDED).with_parameters(EQUAL), OPTIMUM),
    "late": ("phase-lag", "plant.front", lambda: bracket(BOUNDED, **LATE), 1),
    "thrice": ("resonance", "oscillator", lambda: newton(theta=(50, 150)), OPTIMUM),
    "gain": ("amplitude-mismatch", "M", lambda: newton().with_parameters({"M.a": 0.1}), OPTIMUM),
    "ripple": ("riccati-escape", "riccati", lambda: newton(a=0.1, eps1=2), OPTIMUM),
    "direct": ("riccati-escape", "riccati", lambda: direct(newton(a=0.1, eps1=2)), OPTIMUM),
    "sign": ("riccati-escape", "riccati", lambda: newton(xi1_0=-1), OPTIMUM),
    "law": ("time-scales", "x", lambda: newton(law=b.NewtonLaw(30)), OPTIMUM),
    "filter": ("time-scales", "gradient", lambda: classic("(u - 1)**2", low_pass=30), 1),
    "delay": ("phase-lag", "plant.front", lambda: classic(behind(b.Delay(0.16)), low_pass=0.3), 1),
    "sampler": ("aliasing", "plant.front", lambda: classic(behind(b.SampleHold(0.2))), 1),
}


@pytest.mark.parametrize("case", FLAWED)
@pytest.mark.filterwarnings("ignore:.*not examined")
def test_a_flaw_is_found_and_its_fix_works(case):
    code, block, flawed, optimum = FLAWED[case]
    finding = sb.check(d := flawed())[0]
    assert (finding.code, block in finding.blocks) == (code, True)
    assert all(name in finding.message for name in finding.fix)
    fixed = d.with_parameters(finding.fix)
    assert sb.check(fixed) == []
    result = sb.simulate(fixed, 40, t_eval=[40], step=5e-5, record=["x"])
    assert result["x"][-1] == pytest.approx(optimum, abs=0.05)


def test_a_gradient_needs_less_of_its_frequencies_than_a_hessian():
    assert codes(newton(law=b.GradientLaw(0.1), theta=(50, 150))) == []


def test_square_waves_resonate_through_odd_harmonics():
    def seeker(omega):
        return sb.schemes.classic_seeker(BOWL, [0, 2], a=0.2, omega=omega, k=0.1, waveform="square")

    assert (codes(seeker([50, 100])), codes(seeker([50, 150]))) == ([], ["resonance"])


@pytest.mark.parametrize("waveform", ["square", "triangle"])
def test_waves_with_corners_resonate_where_the_mean_gradient_is_biased(waveform):
    rng, t = np.random.default_rng(0), 2 * np.pi * (np.arange(5040) + 0.5) / 5040
    for omega in [(1, 2, 4), (7, 9, 16), (2, 3, 5), (1, 4, 16), (11, 13, 17), (1, 3, 8)]:
        for phase in (np.zeros(3), np.full(3, -np.pi / 2), rng.uniform(0, 6, 3)):
            cosines = np.cos(np.outer(t, omega) + phase)
            w = np.sign(cosines) if waveform == "square" else np.arcsin(cosines)
            w /= w.std(axis=0)
            means = [*np.ravel(w.T @ w - len(t) * np.eye(3)), *np.einsum("ti,tj,tk", w, w, w).flat]
            d = sb.schemes.classic_seeker(
                "u @ u", [1, 1, 1], a=0.1, omega=omega, k=0.001, waveform=waveform
            ).with_parameters({"oscillator.phase": phase})
            found = bool(evident_flaws(Assembly(Snapshot(flatten(d)))))
            assert found == (np.abs(means).max() / len(t) > 0.02), (omega, phase)


def test_frequencies_are_named_in_the_order_of_x():
    (finding,) = sb.check(
        sb.schemes.classic_seeker("u @ u", [1, 1, 1], a=0.1, omega=[200, 400, 500], k=0.1)
    )
    assert "[200, 400, 500] rad/s, resonate: w[1] = 2 w[0]" in finding.message


@pytest.mark.parametrize(("theta", "escapes"), [(50.1, True), (53, False)])
def test_a_slow_beat_counts_in_an_escape(theta, escapes):
    d = newton(x0=(0, 0), a=0.35, theta=(50, theta))
    assert codes(d) == ["riccati-escape"] * escapes
    assert sb.sweep(d, 1, seed=[0], t_eval=[1], step=3e-5).ok[0] != escapes


def test_a_high_pass_hides_a_huge_level_from_the_forecast_too():
    d = newton("1e6 + (u - 1)**2", 0.0, b.FixedTimeLaw(0.3), theta=8.5, eps2=0.5, high_pass=10)
    assert codes(d) == []


def test_a_law_that_gives_one_rate_for_a_vector():
    class Summed(sb.Block):
        gradient, y = sb.Input(), sb.Output()

        def equations(self, v):
            v.y = -0.1 * np.sum(v.gradient)

    with pytest.warns(sb.DesignWarning, match="broadcast: law gives one number, but x has 2"):
        sb.simulate(newton(law=Summed(), bounds=(-5, 5)), 0.01)
    assert codes(newton("u**2", [1.0], Summed(), theta=[50])) == []


@pytest.mark.parametrize("scheme", [LIE, BOUNDED])
def test_a_bracket_is_checked_for_aliasing_and_bears_a_doubled_frequency(scheme):
    assert codes(bracket(scheme, omega=(400, 800))) == []
    with pytest.warns(sb.DesignWarning, match="aliasing"):
        sb.simulate(bracket(scheme, behind(b.SampleHold(0.01)), 0.0, 400), 0.01)


@pytest.mark.parametrize(
    "rate",
    [
        lambda t, y: [np.cos(400 * t + y), np.sin(400 * t + y)],
        lambda t, y: [np.cos(400 * t) - y * np.sin(400 * t), np.sin(400 * t) + y * np.cos(400 * t)],
        lambda t, y: [np.cos(400 * t + y) * np.cos(3 * t), np.cos(400 * t + y) * np.sin(3 * t)],
    ],
    ids=["phases in quadrature", "waves in quadrature", "turning"],
)
@pytest.mark.filterwarnings("ignore:Nothing was examined")
def test_a_bracket_may_steer_two_inputs_with_one_frequency(rate):
    class Steering(sb.Block):
        u, y = sb.Input(), sb.Output()

        def equations(self, v):
            v.y = 20 * np.stack(rate(v.t, v.u))

    d = sb.Diagram()
    for name, block in {"x": b.Integrator([0, 2]), "plant": BOWL, "law": Steering()}.items():
        d.add(name, block)
    d.chain("x", "plant", "law", "x")
    assert codes(d) == []


def inserted(d, source, block, target):
    d.disconnect(target)
    d.add("inserted", block)
    d.chain(source, "inserted", target)
    return d


def test_a_relay_demodulator_calls_for_the_amplitude_of_its_first_harmonic():
    (finding,) = sb.check(
        inserted(classic("(u - 1)**2"), "oscillator", b.StaticMap("sign(u)"), "M")
    )
    assert finding.code == "amplitude-mismatch"
    assert finding.fix["M.a"] == pytest.approx(0.2 * 4 / np.pi, rel=1e-4)


@pytest.mark.parametrize(
    ("smoother", "expected"),
    [(b.LowPass(100), []), (b.RateLimit(1), []), (b.LowPass(0.01), ["time-scales"])],
)
def test_a_filter_on_x_counts_as_a_lag_and_not_as_the_loops_rate(smoother, expected):
    assert codes(inserted(classic("(u - 1)**2"), "x", smoother, "probe.u1")) == expected


def test_a_dither_on_the_rate_of_x_is_not_taken_for_the_amplitude():
    d = classic("(u - 1)**2", a=0.1, omega=100).replace("amplitude", b.Gain(10.0))
    d.add("cosine", b.Oscillator.from_omega(100))
    d.disconnect("amplitude", "probe.u1", "x", "plant")
    d.connect("cosine", "amplitude")
    d.chain("law", "probe.u1", "x", "plant")
    assert codes(d) == []


@pytest.mark.parametrize("lag", [2.0, 3.0])
def test_a_lag_that_the_plant_lacks_reverses_the_gradient(lag):
    (finding,) = sb.check(classic("(u - 1)**2", phase_lag=lag))
    assert "reverses" in finding.message and "phase_lag = [0]" in finding.message


def test_a_minus_sign_in_a_shifted_demodulator_is_no_lag():
    d = classic("-(u - 1)**2", phase_lag=0.3)
    d.add("minus", b.Gain(-1.0))
    d.disconnect("times_M.u2")
    d.chain("M", "minus", "times_M.u2")
    assert codes(d) == []


@pytest.mark.parametrize(("share", "expected"), [(0.9, []), (1.1, ["time-scales"])])
def test_a_delayed_loop_is_stable_up_to_a_quarter_turn(share, expected):
    """x' = -2 k x(t - D) is stable while 2 k D < pi / 2."""
    d = classic(behind(b.Delay(np.pi)), omega=1000, k=share / 4, low_pass=None, high_pass=50)
    assert codes(d) == expected


@pytest.mark.parametrize(("k", "expected"), [(0.1, []), (300, ["time-scales"])])
def test_a_noisy_function_is_examined(k, expected):
    rng = np.random.default_rng(0)
    d = classic(lambda z: (z - 1) ** 2 + 0.01 * rng.normal(), k=k, high_pass=2, bounds=(-3, 3))
    assert codes(d) == expected


@pytest.mark.skipif(not shutil.which("gcc"), reason="gcc is not installed")
def test_an_fmu_is_checked_for_aliasing(tmp_path):
    pytest.importorskip("fmpy")
    sb.export(behind(b.LowPass(200.0, initial=0.0)), path := tmp_path / "plant.fmu")
    (finding,) = sb.check(d := classic(b.FMU(path, 0.15)), t_end=10)
    assert finding.code == "aliasing" and finding.fix["plant.period"] < 0.02
    with pytest.raises(sb.DiagramError, match="plant is an FMU"):
        sb.averaged(d)


def test_one_frequency_serves_two_inputs_in_quadrature_only():
    d = newton(law=b.GradientLaw(0.1))
    assert codes(d.replace("oscillator", b.Oscillator([50, 50], 0.1, [0, np.pi / 2]))) == []
    assert codes(d.replace("oscillator", b.Oscillator([50, 50], 0.1))) == ["resonance"]


def test_separate_loops_may_share_frequencies():
    d = sb.Diagram()
    d.add("first", classic("(u - 1)**2"))
    d.add("second", classic("(u + 1)**2", omega=40))
    assert codes(d) == []


def test_the_lag_that_is_reported_is_the_plants_and_cures_it():
    lag = behind(b.TransferFunction([1], [0.01, 0.2, 1]))
    (finding,) = sb.check(classic(lag))
    assert f"by [{np.degrees(2 * np.arctan(2)):.0f}] degrees" in finding.message
    assert codes(classic(lag, phase_lag=2 * np.arctan(2))) == []


def test_a_users_own_requirement_is_foreseen():
    class Guarded(sb.Block):
        u, y, g = sb.Input(), sb.Output(), sb.State()

        def equations(self, v):
            v.y = v.g
            v.der.g = v.u - v.g
            v.require(abs(v.g) < 1, "the estimate is out of range")

    (finding,) = sb.check(classic("(u - 2)**2").replace("gradient", Guarded()))
    assert (finding.code, finding.blocks) == ("requirement", ("gradient",))


def test_simulate_warns_of_an_evident_flaw():
    with pytest.warns(sb.DesignWarning, match=r"resonance.*w\[1\] = 2 w\[0\]"):
        sb.simulate(newton(law=b.GradientLaw(0.1), theta=(50, 100)), 0.01)


def test_a_noisy_plant_is_not_called_to_find_its_lag(monkeypatch):
    rng, calls = np.random.default_rng(0), []

    def noisy(z):
        calls.append(z)
        return (z - 1) ** 2 + 0.01 * rng.normal()

    d = classic(behind(b.Delay(0.16), noisy))
    with pytest.warns(sb.DesignWarning, match="phase-lag"):
        sb.simulate(d, 0.1, step=0.01)
    checked = len(calls)
    monkeypatch.setattr("seekblocks.diagrams.run.simulation.evident_flaws", lambda assembly: [])
    sb.simulate(d, 0.1, step=0.01)
    assert len(calls) == 2 * checked


def test_a_diagram_that_is_no_seeker_is_left_alone():
    d = sb.Diagram("parametric resonance")
    d.add("pump", b.Oscillator([1, 2]))
    d.add("times", b.Product())
    d.add("sum", b.Sum("+-"))
    d.add("lag", b.LowPass(100, initial=1))
    d.chain("pump", "times.u1", "sum.u2", "lag", "times.u2")
    d.connect("pump", "sum.u1")
    with warnings.catch_warnings(action="error"):
        sb.simulate(d, 0.1)
    with pytest.warns(sb.DesignWarning, match="Nothing was examined"):
        assert sb.check(d) == []


def test_a_failed_run_names_its_likely_cause():
    with pytest.raises(sb.SimulationError, match=r"(?s)likely cause.*change sign") as failure:
        sb.simulate(newton(xi1_0=-1), 5)
    assert 0 < failure.value.time < 5
    assert len(failure.value.result.t)


def test_a_ripple_in_x_that_shifts_a_games_equilibrium():
    """Three firms with the costs u_i (sum(u) - c_i) are in equilibrium at c - sum(c) / 4."""

    def error(d):
        result = sb.simulate(d, 40)
        return abs(result["plant.u"][result.t > 30].mean(axis=0) - [3, 2, 1]).max()

    omega = 2 * np.pi * np.array([5, 7, 11])
    d = sb.schemes.nash_seeker(
        "u * (sum(u) - [9, 8, 7])", [0, 0, 0], a=0.1, omega=omega, k=0.3, high_pass=3
    )
    (finding,) = sb.check(d)
    assert finding.code == "time-scales" and "ripple" in finding.message
    fixed = d.with_parameters(finding.fix)
    assert sb.check(fixed) == []
    assert error(fixed) < 0.02 and error(d) > 0.2

"""`check` and `tune` on dynamic plants, against plain simulation and the known optimum."""

import numpy as np
import pytest
from scheme_cases import in_series

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.diagrams.design.checking import examine

pytestmark = pytest.mark.filterwarnings("error::seekblocks.DesignWarning")

DEMANDS = {"settling_time": 100, "region": (-2, 3), "accuracy": 0.1}


@pytest.fixture
def lagging():
    return in_series(b.LowPass(2.0), b.StaticMap("(u - 1)**2"), b.Delay(0.3))


def test_the_chillers_first_design_passes_and_a_high_gain_is_cured(benchmark_script):
    def waste(d):
        return study.waste(sb.simulate(d, study.DAY, rtol=1e-5))

    study = benchmark_script("design_study")
    d = study.seeker().with_parameters({"x.lower": 18, "x.upper": 34})
    assert sb.check(d) == []
    (finding,) = sb.check(d := d.with_parameters({"law.k": 3e-3}))
    assert finding.code == "time-scales"
    assert waste(d.with_parameters(finding.fix)) < 2 < 20 < waste(d)


def test_a_second_path_biases_x_until_the_dither_is_slower(benchmark_script):
    """The late path adds -1 / (s + 1) + 1 to the slope, whose real part at 2 rad/s is 0.8."""
    plants = benchmark_script("design_plants")
    plant = plants.with_a_late_path(b.StaticMap("(u[0] - 1)**2"), np.ones(1), b.LowPass(1.0))
    d = sb.schemes.classic_seeker(plant, [2], a=0.1, omega=[2], k=0.02, low_pass=0.2)
    assert sb.simulate(d, 400, t_eval=[400])["x"].item() == pytest.approx(0.6, abs=0.02)
    (finding,) = sb.check(d)
    assert finding.code == "phase-lag"
    fixed = sb.simulate(d.with_parameters(finding.fix), 8000, t_eval=[8000])
    assert fixed["x"].item() == pytest.approx(1, abs=0.2)


def test_a_forgotten_maximize_is_found_and_gets_no_fix():
    d = sb.schemes.classic_seeker("-(u - 1)**2", 0, a=0.1, omega=50, k=0.3, bounds=(-2, 2))
    (finding,) = sb.check(d)
    assert (finding.code, finding.fix) == ("bias", {})
    assert "moves away from the cost's maximum, which is at about 1," in finding.message
    assert "maximize=True" in finding.message


def test_a_needless_maximize_is_not_taken_for_a_lag():
    settings = {"a": 0.1, "omega": 50, "k": 0.3, "bounds": (-2, 2), "phase_lag": 0.1}
    (finding,) = sb.check(sb.schemes.classic_seeker("(u - 1)**2", 0, **settings, maximize=True), 2)
    assert (finding.code, finding.fix, "maximize=False" in finding.message) == ("bias", {}, True)


def test_an_event_that_piles_up_is_named_and_the_dither_is_not_blamed():
    class Halving(sb.Block):
        """The event fires at t = 0.5, 0.75, 0.875, and so on."""

        gradient, y, clock, gap = sb.Input(), sb.Output(), sb.State(), sb.State()

        def initialize(self, v):
            v.clock, v.gap = 0.0, 0.5

        def equations(self, v):
            v.y, v.der.clock, v.der.gap = -0.1 * v.gradient, 1.0, 0.0
            v.when("tick", v.clock > v.gap + 1e-12, clock=0, gap=v.gap / 2)

    d = sb.schemes.classic_seeker("(u - 1)**2", 0, a=0.1, omega=50, k=0.1, low_pass=2)
    (finding,) = sb.check(sb.schemes.with_law(d, Halving()))
    assert (finding.code, finding.blocks, finding.fix) == ("divergence", ("law",), {})
    assert "law.tick piles up" in finding.message and "dither" not in finding.message


@pytest.mark.parametrize(("deadline", "is_late"), [(30, False), (5, True)])
def test_the_whole_lag_is_reported_and_over_half_a_turn_is_a_last_resort(deadline, is_late):
    plant = in_series(b.Delay(1), b.StaticMap("(u - 1)**2"))
    limits = {"max_frequency": 4, "bounds": (-2, 4), "scheme": "classic"}
    d = sb.tune(plant, settling_time=deadline, region=(0, 2), accuracy=0.5, **limits)
    lag = np.degrees(d.parameters["omega"])
    assert float(d.notes.split("a lag of ")[1].split()[0]) == pytest.approx(lag, abs=2)
    assert (lag > 180, "over half a turn" in d.notes) == (is_late, is_late)


def test_an_optimum_at_a_bound_is_sound():
    d = sb.schemes.classic_seeker(
        "(u - 5)**2", 0, a=0.1, omega=50, k=0.1, low_pass=2, bounds=(-2, 2)
    )
    assert sb.check(d) == []


def test_a_slow_seeker_is_flagged_only_against_a_time():
    d = sb.schemes.classic_seeker("(u - 1)**2", 0, a=0.1, omega=50, k=0.01, low_pass=2)
    assert sb.check(d) == []
    (finding,) = sb.check(d, 20)
    assert sb.simulate(d.with_parameters(finding.fix), 20).final_error("x", 1) < 0.05


def test_nothing_examined_does_not_read_as_a_pass():
    d = sb.Diagram()
    d.add("pid", b.PID(-1.0))
    d.add("x", b.Integrator(1.0))
    d.chain("pid", "x", "pid")
    assert str(examine(d)).startswith("Nothing was examined")
    assert "No findings" not in str(examine(d))


def test_the_first_seeded_plants_are_tuned_and_judged_rightly(benchmark_script):
    study = benchmark_script("design_study")
    assert study.tuned(1)[0] == "met"
    for seed in range(2):
        error, findings, fixed, _ = study.checked(seed)
        assert bool(findings) == (error > 0.25)
        assert all(after <= error for after in fixed)


@pytest.mark.parametrize("scheme", [None, sb.schemes.newton_seeker, "momentum"])
def test_a_scheme_is_tuned_with_the_plants_lag(lagging, scheme):
    d = sb.tune(lagging, **DEMANDS, scheme=scheme, max_frequency=0.3)
    name = getattr(scheme, "__name__", scheme or "classic")
    assert d.name.lower().startswith(name.removesuffix("_seeker")) and name in d.notes
    omega, cutoff = d.parameters["omega"], d.blocks["high_pass"].cutoff
    lag = np.arctan(omega / 2) + 0.3 * omega - np.arctan(cutoff / omega)
    assert omega <= 0.6 * np.pi * (1 + 1e-12)
    assert -np.pi / 2 - d.blocks["reference"].phase == pytest.approx(lag, abs=0.41)
    runs = sb.sweep(d, 300, {"x.initial": [-2, 0.3, 3]}, record=["x"], rtol=1e-6)
    assert runs.settling_time("x", 1, 0.1).max() <= 100


def test_a_narrow_hill_is_climbed_from_its_far_tail():
    d = sb.tune("exp(-(u - 1)**2)", **DEMANDS, maximize=True)
    assert sb.simulate(d.with_parameters({"x.initial": -2}), 300).settling_time("x", 1, 0.1) <= 100


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"max_frequency": 0.01}, "max_frequency allows only 1 cycles"),
        ({"scheme": "stochastic_seeker"}, "no recipe for the scheme 'stochastic_seeker'"),
        ({"bounds": (-1, 3)}, "within the bounds"),
        ({"maximize": True}, "No maximum"),
        ({"t_end": 50}, "after settling_time"),
    ],
)
def test_what_cannot_be_met_is_refused(lagging, changes, message):
    with pytest.raises(sb.ParameterError, match=message):
        sb.tune(lagging, **DEMANDS | changes)


def test_flat_ground_is_named():
    with pytest.raises(sb.ParameterError, match="flat from -2 to"):
        sb.tune(in_series(b.LowPass(2.0), b.StaticMap("min((u - 2)**2, 4)")), **DEMANDS)


def wired(blocks, first, *chains):
    d = sb.Diagram()
    for name, block in blocks.items():
        d.add(name, block)
    d.input("u", first)
    for chain in chains:
        d.chain(*chain)
    d.output("y", "map")
    return d


BOWL = {"map": b.StaticMap("(u - 1)**2")}
FEATURES = {
    "algebraic loop": wired(
        {"sum": b.Sum("+-"), "cube": b.StaticMap("0.1 * u**3"), **BOWL},
        "sum.u1",
        ("sum", "cube", "sum.u2"),
        ("sum", "map"),
    ),
    "variable delay": wired(
        {"pipe": b.VariableDelay(0.02), "flow": b.Sine(0.5, 0.005, offset=0.01), **BOWL},
        "pipe.u",
        ("pipe", "map"),
        ("flow", "pipe.delay"),
    ),
    "state event": wired(
        {"sum": b.Sum("++"), "relay": b.Relay(0.6, 0.1, high=0.2), **BOWL},
        "relay",
        ("u", "sum.u1", "map"),
        ("relay", "sum.u2"),
    ),
}


@pytest.mark.parametrize("feature", FEATURES)
def test_a_plant_with_any_feature_is_examined_and_averaged_or_refused(feature):
    d = sb.schemes.classic_seeker(FEATURES[feature], 0, a=0.2, omega=20, k=0.3, low_pass=2)
    end = sb.simulate(d, 10)["x"][-1]
    assert sb.check(d) == []
    if feature == "algebraic loop":
        assert sb.simulate(sb.averaged(d), 10)["x"][-1] == pytest.approx(end, abs=5e-3)
    else:
        with pytest.raises(sb.DiagramError, match=f"cannot handle the {feature}"):
            sb.averaged(d)

"""What holds for all schemes, on one small instance of each."""

import inspect

import numpy as np
import pytest

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.solver.ode import unpack

OPTIMUM = np.array([0.5, -0.25])
H = np.array([[2.0, 0.5], [0.5, 1.0]])
START = [1.0, 0.5]
DITHER = {"a": 0.2, "omega": [60, 90], "k": 1.0}
FILTERED = {**DITHER, "low_pass": 6.0, "high_pass": 3.0}
BRACKET = {"alpha": 0.2, "omega": [200, 300], "kappa": 5.0}

SETTINGS = {
    "extremum_seeker": {
        "law": b.FixedTimeLaw(0.1), "a": 0.2, "theta": [20, 30], "eps1": 0.5, "eps2": 1.0,
        "high_pass": 3.0,
    },
    "classic_seeker": {**FILTERED, "phase_lag": 0.1},
    "newton_seeker": {**FILTERED, "k": 0.5, "eps2": 2.0},
    "fixed_time_gradient_seeker": {**FILTERED, "k": 0.3},
    "momentum_seeker": {**DITHER, "damping": 1.0, "restart": 1.5, "high_pass": 3.0},
    "sign_seeker": {**FILTERED, "k": 0.2, "width": 0.1},
    "lie_bracket_seeker": {**BRACKET, "high_pass": 3.0},
    "bounded_rate_seeker": BRACKET,
    "unbiased_seeker": {**FILTERED, "decay": 0.2, "floor": 0.01},
    "stochastic_seeker": {"a": 0.2, "period": 0.005, "k": 0.5, "high_pass": 3.0},
    "predictor_seeker": {**FILTERED, "k": 0.5, "low_pass": 2.0, "delay": 0.3},
    "nash_seeker": FILTERED,
    "safe_seeker": {**FILTERED, "barrier": "4 - u @ u", "rate": 1.0},
    "constrained_seeker": {**FILTERED, "constraint": "4 - u @ u", "dual_gain": 0.5},
    "accelerated_seeker": {**FILTERED, "k": 0.2, "restart": (1, 2), "adaptive": True},
    "event_triggered_seeker": {**FILTERED, "k": 0.5, "low_pass": 2.0, "sigma": 0.5, "floor": 0.02},
    "prescribed_time_seeker": {**FILTERED, "deadline": 15, "decay": 0.1, "largest_gain": 3},
    "pi_seeker": {"a": 0.3, "omega": [60, 90], "k": 0.02, "tau": 0.3, "high_pass": 500},
    "kalman_seeker": {**DITHER, "k": 0.5, "process_noise": 10, "measurement_noise": 0.01},
    "distributed_seeker": {**FILTERED, "graph": [[0, 1], [1, 0]], "consensus": 500},
    "sliding_mode_seeker": {"k": 0.3, "rate": 0.05, "width": 0.003, "period": 0.001},
    "perturb_and_observe": {"step": 0.01, "period": 0.05},
}  # fmt: skip

SINGLE_INPUT = ["sliding_mode_seeker", "perturb_and_observe"]
NO_WASH_OUT = [*SINGLE_INPUT, "kalman_seeker"]
SLOW_TO_DRAW = ["safe_seeker", "constrained_seeker", "pi_seeker", "prescribed_time_seeker"]
SEVERAL_COSTS = ["nash_seeker", "distributed_seeker"]

every_scheme = pytest.mark.parametrize("name", SETTINGS)


def plant_for(name, sign=1):
    """Return a plant whose optimum, or equilibrium, is OPTIMUM."""
    if name == "nash_seeker":
        costs = "[(u[0] - 0.5) * (u[0] + u[1] - 0.25), (u[1] + 0.25) * (u[1] - u[0] + 0.75)]"
        return b.StaticMap(f"{sign} * {costs}")
    if name == "distributed_seeker":
        return b.StaticMap(f"{sign} * [(u[0] - 0.5)**2 + u[1]**2, (u[1] + 0.5)**2]")
    if name == "pi_seeker":
        return b.ODE("2 * (u - x)", START, f"{sign} * ((x[0] - 0.5)**2 + (x[1] + 0.25)**2)")
    if name in SINGLE_INPUT:
        return b.StaticMap(f"{sign} * (u[0] - 0.5)**2")
    bowl = b.QuadraticMap(sign * H, -sign * H @ OPTIMUM, sign * 0.5)
    if name != "predictor_seeker":
        return bowl
    late = sb.Diagram("late plant")
    late.add("delay", b.Delay(0.3, initial=START))
    late.add("map", bowl)
    late.input("u", "delay")
    late.connect("delay", "map")
    late.output("y", "map")
    return late


def build(name, **changes):
    x0 = START[:1] if name in SINGLE_INPUT else START
    settings = {"plant": plant_for(name), "x0": x0, **SETTINGS[name], **changes}
    return getattr(sb.schemes, name)(**settings)


def test_no_scheme_is_left_out():
    others = {"frequencies", "with_law", "network", "gradient_estimator", "hessian_estimator"}
    assert set(SETTINGS) == set(sb.schemes.__all__) - others


@every_scheme
def test_takes_the_common_arguments(name):
    arguments = inspect.signature(getattr(sb.schemes, name)).parameters
    assert {"plant", "x0", "maximize", "bounds", "cost"} <= set(arguments)
    assert ("high_pass" in arguments) == (name not in NO_WASH_OUT)


@pytest.mark.parametrize("name", sb.schemes.__all__)
def test_the_docstring_names_every_argument_and_has_an_example(name):
    function = getattr(sb.schemes, name)
    described, example = inspect.getdoc(function).split("----------\n")[1].split("Examples\n")
    heads = [line for line in described.splitlines() if line[:1].isalpha()]
    assert sorted(", ".join(heads).split(", ")) == sorted(inspect.signature(function).parameters)
    assert f"{name}(" in example


@every_scheme
def test_compiles_whole(name):
    assert unpack(sb.assemble(build(name)))[0].black_boxes == []


@every_scheme
def test_minimising_and_maximising_reach_the_same_optimum(name):
    mirrored = build(name, plant=plant_for(name, -1), maximize=True)
    signals = ["plant", *(["player1.x", "player2.x"] if name == "nash_seeker" else ["x"])]
    times = np.linspace(19, 20, 101)
    low, high = (
        sb.simulate(d, 20, t_eval=times, record=signals, rtol=1e-6) for d in (build(name), mirrored)
    )
    low_x, high_x = (np.column_stack([run[x] for x in signals[1:]]) for run in (low, high))
    np.testing.assert_allclose(low_x.mean(axis=0), OPTIMUM[: low_x.shape[1]], atol=0.02)
    np.testing.assert_allclose(high_x, low_x, atol=1e-6)
    np.testing.assert_allclose(high["plant"], -low["plant"], atol=1e-6)


@every_scheme
def test_the_applied_input_stays_within_bounds_that_cut_off_the_optimum(name):
    d = build(name, bounds=(0.7 if name in SINGLE_INPUT else [0.7, -2], None))
    source = next(source for source, target in d.connections if target == "plant.u")
    applied = sb.simulate(d, 6, record=[source])[source]
    assert 0.7 <= applied[:, 0].min() < 0.72


@every_scheme
def test_saving_and_loading_changes_neither_results_nor_figure(name, tmp_path):
    d = build(name)
    sb.save(d, tmp_path / "scheme.toml")
    loaded = sb.load(tmp_path / "scheme.toml")

    before, after = (sb.simulate(each, 2) for each in (d, loaded))
    np.testing.assert_array_equal(after.t, before.t)
    for signal in (source for source, _ in d.connections):
        np.testing.assert_array_equal(after[signal], before[signal])
    assert (loaded.labels, loaded.signal_labels) == (d.labels, d.signal_labels)
    if name not in SLOW_TO_DRAW:
        sb.draw(d, tmp_path / "before.svg")
        sb.draw(loaded, tmp_path / "after.svg")
        assert (tmp_path / "after.svg").read_bytes() == (tmp_path / "before.svg").read_bytes()


@pytest.mark.parametrize("name", [name for name in SETTINGS if name not in SEVERAL_COSTS])
def test_a_vector_of_costs_is_refused(name):
    with pytest.raises(sb.DiagramError, match=r"must be one number, but has shape \(2,\)"):
        sb.assemble(build(name, plant=b.ODE("u[0] - x", START)))


@pytest.mark.parametrize("scheme", [sb.schemes.lie_bracket_seeker, sb.schemes.bounded_rate_seeker])
def test_a_plant_that_is_fed_x_shows_x(scheme):
    texts = [label.text for label in sb.layout(scheme("u @ u", START, **BRACKET)).labels]
    assert r"$\phi(x)$" in texts and not any("z" in text for text in texts)

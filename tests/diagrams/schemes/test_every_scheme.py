"""What holds for all schemes, on one small instance of each."""

import inspect

import numpy as np
import pytest
from scheme_cases import BRACKET, OPTIMUM, SETTINGS, SINGLE_INPUT, START, build, plant_for

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.solver.ode import unpack

NO_WASH_OUT = [*SINGLE_INPUT, "kalman_seeker"]
SEVERAL_COSTS = ["nash_seeker", "distributed_seeker"]

every_scheme = pytest.mark.parametrize("name", SETTINGS)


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
        sb.simulate(d, 20, t_eval=times, record=signals, step=1e-3) for d in (build(name), mirrored)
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


@pytest.mark.parametrize("name", [name for name in SETTINGS if name not in SEVERAL_COSTS])
def test_a_vector_of_costs_is_refused(name):
    with pytest.raises(sb.DiagramError, match=r"must be one number, but has shape \(2,\)"):
        sb.assemble(build(name, plant=b.ODE("u[0] - x", START)))


@pytest.mark.parametrize("scheme", [sb.schemes.lie_bracket_seeker, sb.schemes.bounded_rate_seeker])
def test_a_plant_that_is_fed_x_shows_x(scheme):
    texts = [label.text for label in sb.layout(scheme("u @ u", START, **BRACKET)).labels]
    assert r"$\phi(x)$" in texts and not any("z" in text for text in texts)

"""Linear models, against those worked out by hand."""

import numpy as np
import pytest
from scheme_cases import in_series

import seekblocks as sb
from seekblocks import blocks as b


def pendulum():
    d = sb.Diagram()
    d.add("arm", b.ODE("[x[1], u - sin(x[0]) - 0.5 * x[1]]", [0, 0], "x[0]"))
    d.input("torque", "arm")
    d.output("angle", "arm")
    return d


def seeker(law):
    bowl = b.QuadraticMap(2.0, -2.0)
    return sb.schemes.extremum_seeker(bowl, law, 0.0, a=0.1, theta=50, eps1=0.1, eps2=2)


def test_an_equilibrium_is_found_for_the_given_input():
    model = sb.linearize(pendulum(), equilibrium=True, inputs={"torque": 0.5})
    np.testing.assert_allclose(model.x, [np.pi / 6, 0], atol=1e-10)
    matrix = np.block([[model.A, model.B], [model.C, model.D]])
    np.testing.assert_allclose(matrix, [[0, 1, 0], [-np.cos(np.pi / 6), -0.5, 1], [1, 0, 0]])
    assert (model.input_names, model.output_names) == (["torque"], ["angle"])


def test_a_point_is_given_by_name():
    model = sb.linearize(pendulum(), at={"arm.x[0]": np.pi})
    assert model.eigenvalues == pytest.approx(np.sort(np.roots([1, 0.5, -1])))


def test_python_control_gets_the_same_system():
    pytest.importorskip("control")
    system = sb.linearize(pendulum()).to_control()
    assert system(2j) == pytest.approx(1 / (-4 + 1j + 1))
    assert system.state_labels == ["arm_x[0]", "arm_x[1]"]
    flow = sb.linearize(sb.reduced(seeker(b.NewtonLaw(0.1)))).to_control()
    assert flow(1j) == pytest.approx(1 / (1j + 0.1), rel=1e-4)


def test_a_parameter_is_an_input():
    d = sb.Diagram()
    d.add("level", b.Constant(3.0))
    d.add("lag", b.LowPass(d.parameter("w", 2.0), initial=1.0))
    d.connect("level", "lag")
    model = sb.linearize(d, inputs=["w", "level.value"], outputs="lag")
    assert (model.B.tolist(), model.rates.tolist()) == ([[2.0, 2.0]], [4.0])


def test_the_average_has_the_poles_of_the_textbook():
    model = sb.linearize(sb.averaged(seeker(b.NewtonLaw(0.1))), equilibrium=True)
    poles = np.sort([*np.roots([2, 1, 0.1]), -0.5])
    assert model.eigenvalues == pytest.approx(poles, abs=1e-6)
    assert model.x[model.state_names.index("x.x")] == pytest.approx(1)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_costs_units_do_not_matter(scale):
    bowl = b.QuadraticMap(2 * scale, -2 * scale)
    d = seeker(b.NewtonLaw(0.1)).replace("plant", bowl)
    d = d.with_parameters({"riccati.initial": 1 / scale})
    poles = np.sort([*np.roots([2, 1, 0.1]), -0.5])
    assert sb.linearize(sb.averaged(d), equilibrium=True).eigenvalues == pytest.approx(poles)
    fixed_time = sb.schemes.with_law(d, b.FixedTimeLaw(0.1))
    for model in (sb.averaged(fixed_time), sb.reduced(fixed_time)):
        with pytest.raises(sb.DiagramError, match="not differentiable"):
            sb.linearize(model, at={"x": 1}, equilibrium=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sb.linearize(seeker(b.NewtonLaw(0.1)), equilibrium=True), "averaged"),
        (
            lambda: sb.linearize(sb.averaged(seeker(b.FixedTimeLaw(0.1))), equilibrium=True),
            "differentiable",
        ),
        (lambda: sb.linearize(pendulum(), equilibrium=True, inputs={"torque": 2}), "No equilib"),
        (lambda: sb.linearize(pendulum(), at={"amr.x": 1}), "Did you mean"),
        (lambda: sb.linearize(pendulum(), at=[1, 2, 3]), "the 2 states"),
        (lambda: sb.linearize(pendulum(), inputs="torqe"), "Did you mean 'torque'"),
        (lambda: sb.linearize(pendulum().replace("arm", b.Relay(1, 0))), "state event in arm"),
        (lambda: sb.linearize(pendulum(), outputs=3), "outputs must be a name or a list"),
        (lambda: sb.linearize(pendulum(), pade_order=0), "from 1 to 12"),
    ],
)
def test_what_cannot_be_linearized_is_refused(call, message):
    with pytest.raises(sb.Error, match=message):
        call()


def loop(*blocks):
    d = sb.Diagram()
    d.add("x", b.Integrator())
    d.add("back", in_series(*blocks))
    d.chain("x", "back", "x")
    return d


def gain(model, omega):
    resolvent = 1j * omega * np.eye(len(model.A)) - model.A
    return (model.C @ np.linalg.solve(resolvent, model.B) + model.D).item()


def held(omega, period):
    return (1 - np.exp(-1j * omega * period)) / (1j * omega * period)


@pytest.mark.parametrize(
    ("blocks", "exact"),
    [
        ([b.Delay(2.0), b.StaticMap("u**2")], lambda w: 6 * np.exp(-2j * w)),
        ([b.SampleHold(0.5), b.StaticMap("u**2")], lambda w: 6 * held(w, 0.5)),
        ([b.SampleHold(0.5), b.SampleHold(0.2)], lambda w: held(w, 0.5) * held(w, 0.2)),
        ([b.UnitDelay(0.5)], lambda w: held(w, 0.5) * np.exp(-0.5j * w)),
        ([b.PeriodicMean(0.5)], lambda w: held(w, 0.5) ** 2),
        (
            [b.DiscreteTransferFunction([0.3], [1, -0.7], 0.5)],
            lambda w: held(w, 0.5) * 0.3 / (np.exp(0.5j * w) - 0.7),
        ),
    ],
    ids=["delay", "hold", "two rates", "unit delay", "mean", "filter"],
)
def test_delays_and_samplers_have_their_frequency_responses(blocks, exact):
    model = sb.linearize(in_series(*blocks), inputs={"u": 3})
    for omega in (0.01, 0.5, 1.5):
        assert gain(model, omega) == pytest.approx(exact(omega), rel=1e-4)


def test_a_delayed_loop_has_the_pole_of_lamberts_function():
    from scipy.special import lambertw

    model = sb.linearize(loop(b.Delay(1.0), b.StaticMap("2 - 2 * u")), equilibrium=True)
    assert model.eigenvalues[-1] == pytest.approx(lambertw(-2), abs=1e-6)
    assert model.x[0] == pytest.approx(1)


def test_a_sampled_loop_is_right_or_warned_of():
    """x' = -k x(t_n) has the pole log(1 - k T) / T, and is unstable past k T = 2."""
    model = sb.linearize(loop(b.SampleHold(0.1), b.Gain(-1.0)))
    assert model.eigenvalues[-1] == pytest.approx(10 * np.log(0.9), rel=2e-3)
    with pytest.warns(sb.DesignWarning, match="aliasing"):
        sb.linearize(loop(b.SampleHold(0.1), b.Gain(-25.0)))


@pytest.mark.parametrize("at", [0, 1e6, 3e-12])
@pytest.mark.parametrize(
    ("formula", "slope"),
    [
        ("max(v, 0) + min(v, 0)", 1),
        ("sign(v) * abs(v)", 1),
        ("v - clip(v, 0, 0)", 1),
        ("clip(v, 0, 1) + clip(v, -1, 0)", 1),
        ("abs(v)**2 + 2 * v", 2),
        ("abs(v)", "-1 below and 1 above"),
        ("max(0, v)", "0 below and 1 above"),
        ("sign(v)", "jump"),
        ("floor(v)", "jump"),
    ],
)
def test_both_sides_of_a_corner_count(formula, slope, at):
    d = in_series(b.StaticMap(formula.replace("v", f"(u - {at})")))
    if isinstance(slope, str):
        with pytest.raises(sb.DiagramError, match=slope):
            sb.linearize(d, inputs={"u": at})
    else:
        assert sb.linearize(d, inputs={"u": at}).D.item() == pytest.approx(slope)


@pytest.mark.parametrize("equilibrium", [False, True])
def test_two_limits_that_meet_make_one_slope(equilibrium):
    d = loop(b.StaticMap("-u - 4 * (clip(u, 0, 1) + clip(u, -1, 0))"))
    assert sb.linearize(d, equilibrium=equilibrium).eigenvalues == pytest.approx([-5])


def test_an_algebraic_loop_has_its_implicit_slope():
    d = sb.Diagram()
    d.add("sum", b.Sum("+-"))
    d.add("cube", b.StaticMap("u**3"))
    d.input("u", "sum.u1")
    d.chain("sum", "cube", "sum.u2")
    d.output("y", "sum")
    assert sb.linearize(d, inputs={"u": 2}).D.item() == pytest.approx(1 / 4)


def test_names_that_differ_in_a_dot_stay_distinct():
    pytest.importorskip("control")
    inner, d = sb.Diagram(), sb.Diagram()
    inner.add("b", b.LowPass(1.0))
    inner.input("u", "b")
    d.add("a", inner)
    d.add("a_b", b.LowPass(2.0))
    d.input("u", "a", "a_b")
    assert sb.linearize(d).to_control().state_labels == ["a_b_x", "a_b_x_"]

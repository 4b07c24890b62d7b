"""Flattening, shapes, initial values and the flat ODE."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from wiring import flow, paper, ring, series

import seekblocks as sb
from seekblocks import blocks as b


def value(d, name, t=0):
    return sb.simulate(d, t)[name][-1]


def wrapped(block):
    d = sb.Diagram()
    d.add("inner", block)
    d.input("u", "inner")
    d.output("y", "inner")
    return d


def test_parameters_of_the_same_name_stay_apart():
    assert value(series(u=b.Constant(1), first=b.Gain(2), second=b.Gain(3)), "second") == 6


def test_a_scalar_state_widens():
    assert value(series(u=b.Constant([1, 5]), x=b.Integrator()), "x", 1) == pytest.approx([1, 5])


@pytest.mark.parametrize("order", [("u1", "u2"), ("u2", "u1")])
def test_scalar_times_vector(order):
    d = series(product=b.Product())
    for port, constant in zip(order, (1, [1, 5]), strict=True):
        d.add(port, b.Constant(constant))
        d.connect(port, f"product.{port}")
    assert value(d, "product").tolist() == [1, 5]


def test_a_map_waits_for_its_input_to_widen():
    d = series(u=b.Constant([1, 5]), x=b.Integrator(), f=b.StaticMap(lambda x: x[0] * x[1]))
    assert value(d, "f", 2) == pytest.approx(20)


def test_nesting():
    inner = wrapped(b.Gain(2))
    for _ in range(2):
        outer = series(gain=b.Gain(2), deeper=inner)
        outer.input("u", "gain")
        outer.output("y", "deeper")
        inner = outer
    result = sb.simulate(series(one=b.Constant(1), top=inner), 1)
    assert result["top"][0] == result["top.y"][0] == result["top.deeper.deeper.inner.y"][0] == 8
    assert result["top.deeper.u"][0] == 2


def test_an_input_fans_out():
    sub = sb.Diagram()
    for name, block in {"two": b.Gain(2), "three": b.Gain(3), "sum": b.Sum("++")}.items():
        sub.add(name, block)
    sub.input("u", "two", "three")
    sub.connect("two", "sum.u1")
    sub.connect("three", "sum.u2")
    sub.output("y", "sum")
    assert value(series(one=b.Constant(1), sub=sub), "sub") == 5


class Both(sb.Block):
    u = sb.Input()
    through = sb.Output()
    integral = sb.Output()
    x = sb.State(initial=1.0)

    def equations(self, v):
        v.through = 1 * v.u
        v.der.x = v.u
        v.integral = v.x


def both_as_a_diagram():
    sub = series(x=b.Integrator(1))
    sub.input("u", "x")
    sub.output("through", "u")
    sub.output("integral", "x")
    return sub


@pytest.mark.parametrize("both", [Both(), both_as_a_diagram()])
def test_feedthrough_is_per_port(both):
    d = series(both=both)
    d.add("minus", b.Gain(-1))
    d.chain("both.integral", "minus", "both")
    assert value(d, "both.integral", 1) == pytest.approx(math.exp(-1), abs=1e-8)
    assert value(d, "both.through", 1) == pytest.approx(-math.exp(-1), abs=1e-8)


def test_a_cycle_of_initial_values():
    with pytest.raises(sb.DiagramError, match=r"initial value of lag"):
        sb.assemble(ring(lag=b.LowPass(1), gain=b.Gain(-1)))


def test_a_wire_with_no_source():
    sub = sb.Diagram()
    sub.input("u")
    sub.output("y", "u")
    with pytest.raises(sb.DiagramError, match="no source"):
        sb.assemble(ring(sub=sub))


def test_loose_ports_are_all_named():
    with pytest.raises(sb.DiagramError, match=r"product\.u1, product\.u2"):
        sb.assemble(series(product=b.Product()))


def test_a_port_driven_from_inside_and_outside():
    d = series(one=b.Constant(1), sub=wrapped(b.Gain(2)))
    d.connect("one", "sub.inner.u")
    with pytest.raises(sb.DiagramError, match=r"sub\.inner\.u is driven by both sub\.u and one\.y"):
        sb.assemble(d)


def test_a_shape_mismatch_names_the_ports_and_shapes():
    d = series(sum=b.Sum("++"))
    for port, size in (("u1", 2), ("u2", 3)):
        d.add(f"c{size}", b.Constant(np.ones(size)))
        d.connect(f"c{size}", f"sum.{port}")
    with pytest.raises(
        sb.DiagramError, match=r"sum\.u1.*\(2,\) from c2\.y.*sum\.u2.*\(3,\) from c3"
    ):
        sb.assemble(d)


@pytest.mark.parametrize("rate", [np.ones(3), np.ones((2, 2))])
def test_a_state_with_a_shape_does_not_widen(rate):
    with pytest.raises(sb.DiagramError, match=r"x.*shape \(2,\)"):
        sb.assemble(series(u=b.Constant(rate), x=b.Integrator([0, 0])))


def test_a_function_sees_no_made_up_value():
    seen = []

    def reciprocal(u):
        seen.append(u)
        return 1 / u

    d = sb.Diagram()
    d.add("map", b.StaticMap(reciprocal))
    d.add("two", b.Constant(2))
    d.connect("two", "map")
    assert value(d, "map", 1) == 0.5
    assert set(seen) == {2}


def test_nan_at_the_start_names_its_source():
    d = series(u=b.Constant(-1), plant=b.StaticMap(np.log), washed=b.HighPass(1))
    with pytest.raises(sb.SimulationError, match="plant is NaN") as caught:
        sb.simulate(d, 1)
    assert caught.value.time == 0


def test_reruns_are_identical():
    d = paper()
    first, second = sb.simulate(d, 0.01), sb.simulate(d, 0.01)
    assert all(np.array_equal(first[name], second[name]) for name in first.signals)


def paper_by_hand(t, s):
    mu, x, xi2, P = s[:4].reshape(2, 2), s[4:6], s[6:8], s[8:].reshape(2, 2)
    z = x + 0.1 * mu[:, 0]
    phi = z @ [[4, 1], [1, 2]] @ z / 2 - z @ [4, 6] + 11
    N = 400 * np.outer(mu[:, 0], mu[:, 0]) + np.diag(1200 * mu[:, 0] ** 2 - 800)
    r = np.linalg.norm(xi2)
    turning = 2 * np.pi * np.array([[5000], [7000]]) * mu[:, ::-1] * [1, -1]
    law = -0.03085 * np.linalg.solve(P, xi2) * (r**-0.5 + r)
    return np.r_[
        turning.ravel(), law, (20 * phi * mu[:, 0] - xi2) / 6.25, (phi * N - P).ravel() / 6.25
    ]


@pytest.mark.parametrize("trace", [True, False])
def test_the_flat_ode_and_its_jacobian(trace):
    plant = b.StaticMap(lambda z: z @ np.array([[4, 1], [1, 2]]) @ z / 2 - z @ [4, 6] + 11, trace)
    ode = sb.assemble(paper(plant=plant))
    assert ode.state_names[4:10:2] == ["x.x[0]", "gradient.xi2[0]", "riccati.P[0,0]"]
    s = ode.x0 + np.random.default_rng(0).uniform(0.1, 0.5, 12)
    np.testing.assert_allclose(ode(0, s), paper_by_hand(0, s), rtol=1e-11)
    columns = [
        (paper_by_hand(0, s + h) - paper_by_hand(0, s - h)) / 2e-5 for h in 1e-5 * np.eye(12)
    ]
    np.testing.assert_allclose(ode.jacobian(0, s), np.transpose(columns), rtol=1e-6, atol=1e-6)
    assert np.isfinite(ode.jacobian(0, ode.x0)).all()
    assert ode.signal("riccati", 0, s) == pytest.approx(np.linalg.inv(s[8:].reshape(2, 2)))


def test_the_flat_ode_goes_into_solve_ivp_and_simulate():
    ode = sb.assemble(series(u=b.Step(1), y=b.LowPass(1, 0)))
    solution = solve_ivp(ode, (0, 2), ode.x0, "Radau", jac=ode.jacobian, rtol=1e-9, atol=1e-11)
    expected = 1 - math.exp(-1)
    assert ode.signal("y", solution.t, solution.y)[-1] == pytest.approx(expected, abs=1e-7)
    assert sb.simulate(ode, 2)["y"][-1] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("block", [b.SampleHold(1), b.Delay(1)])
def test_a_flat_ode_with_memory_cannot_be_called(block):
    ode = sb.assemble(series(t=b.Clock(), memory=block, x=b.Integrator()))
    with pytest.raises(sb.DiagramError, match="memory"):
        ode(0, ode.x0)


def test_results_by_any_name():
    result = sb.simulate(flow(lambda x: -x, 1), 10, record=["x", "x.x"])
    assert result["x"] is result["x.y"] is result["f.u"]
    np.testing.assert_array_equal(result["x.x"], result["x"])
    assert result.settling_time("x", 0, 0.01) == pytest.approx(math.log(100), abs=0.01)
    assert result.settling_time("x", 1, 0.01) == math.inf
    assert "f" not in result
    with pytest.raises(sb.Error, match="not recorded"):
        result["f"]
    with pytest.raises(KeyError, match="Did you mean 'x"):
        result["xx"]

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import seekblocks as sb
from seekblocks import blocks as b

H = np.array([[4.0, 1.0], [1.0, 2.0]])

both_forms = pytest.mark.parametrize("form", ["inverse", "direct"])


def fed(block, hessian):
    d = sb.Diagram()
    d.add("clock", b.Clock())
    d.add("hessian", b.StaticMap(hessian) if callable(hessian) else b.Constant(hessian))
    d.add("filter", block)
    d.chain(*["clock"] * callable(hessian), "hessian", "filter")
    return d


CONSTANT = [
    (4.0, 1.0),
    (-4.0, -0.1),
    ([[4.0]], 0.3),
    (H, 0.3),
    (-H, -2.0),
    (H, [[1.0, 0.2], [0.1, 0.5]]),
    (np.diag([2.0, -1.0]), np.diag([1.0, -3.0])),
    (np.eye(4) + 0.5, 2.0),
]


@both_forms
def test_the_inverse_relaxes_to_a_constant_hessian(respond_all, form):
    times = [0, 1, 6]
    found = respond_all(times, [(b.RiccatiFilter(2.0, x0, form=form), u) for u, x0 in CONSTANT])
    for y, (hessian, initial) in zip(found, CONSTANT, strict=True):
        target = np.atleast_2d(hessian)
        first = np.linalg.inv(initial if np.ndim(initial) else initial * np.eye(len(target)))
        expected = [np.linalg.inv(target + (first - target) * np.exp(-t / 2)) for t in times]
        np.testing.assert_allclose(
            y, np.reshape(expected, (3, *np.shape(hessian))), atol=1e-6, strict=True
        )


@both_forms
def test_both_forms_solve_the_equation_as_written(form):
    def hessian(t):
        return H + np.sin(9 * t) * np.array([[3.0, -2.0], [1.0, 4.0]])

    def riccati(t, entries):
        xi1 = entries.reshape(2, 2)
        return (xi1 - xi1 @ hessian(t) @ xi1).ravel() / 0.5

    t = np.linspace(0, 3, 31)
    truth = solve_ivp(riccati, (0, 3), [0.3, 0, 0, 0.3], "DOP853", t, rtol=1e-11, atol=1e-12)
    result = sb.simulate(fed(b.RiccatiFilter(0.5, 0.3, form=form), hessian), 3, t_eval=t)
    np.testing.assert_allclose(result["filter"].reshape(31, 4), truth.y.T, atol=1e-6)


@both_forms
@pytest.mark.parametrize("hessian", [-1.0, np.diag([1.0, -1.0]), -np.eye(2), -np.eye(4)], ids=str)
def test_a_hessian_of_the_other_sign_stops_the_run_at_the_escape(form, hessian):
    with pytest.raises(sb.SimulationError, match="escapes to infinity") as caught:
        sb.simulate(fed(b.RiccatiFilter(1.0, 1.0, form=form), hessian), 5)
    assert caught.value.time == pytest.approx(np.log(2), abs=0.01)


@both_forms
def test_a_long_step_does_not_jump_over_the_escape(form):
    with pytest.raises(sb.SimulationError):
        sb.simulate(
            fed(b.RiccatiFilter(1.0, 1.0, form=form), -np.eye(2)), 5, method="rk4", step=0.5
        )


@both_forms
@pytest.mark.parametrize("initial", [0.3, np.eye(3) + np.outer([0.1, 0.7, 0.3], [0.1, 0.7, 0.3])])
def test_a_live_sample_does_not_jump_over_two_poles_at_once(form, initial):
    d = sb.Diagram()
    d.add("probe", b.Constant(1.0))
    d.add("plant", b.StaticMap("u"))
    d.add("hessian", b.Gain([[-9.0, 1.1, 0.3], [1.1, -7.0, 0.2], [0.3, 0.2, 5.0]]))
    d.add("filter", b.RiccatiFilter(1.0, initial, form=form))
    d.chain("probe", "plant", "hessian", "filter")
    controller = sb.Controller(d, 1.0)
    with pytest.warns(sb.DesignWarning, match="escapes to infinity"):
        controller.tell(1.0)


def test_the_hessian_filter_starts_at_a_multiple_of_the_identity():
    result = sb.simulate(fed(b.HessianFilter(2.0, 3.0), H), 4, t_eval=[0, 4])
    expected = [3 * np.eye(2), H + (3 * np.eye(2) - H) * np.exp(-2)]
    np.testing.assert_allclose(result["filter"], expected, atol=1e-6)


@pytest.mark.parametrize("kind", [b.RiccatiFilter, b.HessianFilter])
@pytest.mark.parametrize(
    ("initial", "hessian"), [(1.0, [1.0, 2.0]), (np.eye(3), H), (np.eye(2), 1.0), (1.0, H[:1])]
)
def test_an_input_of_another_shape_is_refused(kind, initial, hessian):
    with pytest.raises(sb.DiagramError, match="HessianDemodulator"):
        sb.assemble(fed(kind(1.0, initial), hessian))


@pytest.mark.parametrize(
    "bad",
    [
        {"eps2": 0},
        {"eps2": [1, 2]},
        {"initial": 0},
        {"initial": np.ones((2, 2))},
        {"initial": [1, 2]},
        {"initial": np.inf},
        {"form": "exact"},
    ],
    ids=str,
)
def test_inadmissible_parameters_are_named(bad):
    with pytest.raises(sb.ParameterError, match=f"{next(iter(bad))} must be"):
        b.RiccatiFilter(**{"eps2": 1, **bad})

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.diagrams.model.netlist import flatten
from seekblocks.diagrams.schemes import starters
from seekblocks.diagrams.schemes.swapping import swap_law

with_law = sb.schemes.with_law

H = np.array([[4.0, 1.0], [1.0, 2.0]])
BOWL = b.QuadraticMap(H, -H @ [1, 2], 8.0)
X0 = [0.0, 1.0]


class Levenberg(sb.Block):
    gradient = sb.Input()
    hessian = sb.Input()
    rate = sb.Output()

    def equations(self, v):
        v.rate = -0.5 * np.linalg.solve(v.hessian + np.eye(2), v.gradient)


class Ridge(sb.Block):
    """Minimises the cost plus |x|^2 / 2, with a velocity that lags."""

    gradient = sb.Input()
    x = sb.Input()
    y = sb.Output()
    velocity = sb.State()

    def equations(self, v):
        v.y = v.velocity
        v.der.velocity = -5 * v.velocity - (v.gradient + v.x)


class Curvature(sb.Block):
    hessian = sb.Input()
    x = sb.Input()
    y = sb.Output()

    def equations(self, v):
        v.y = np.diag(v.hessian) / 2 - v.x


class Homing(sb.Block):
    x = sb.Input()
    y = sb.Output()

    def equations(self, v):
        v.y = -v.x


def diagram_law():
    law = sb.Diagram()
    law.add("newton", b.NewtonLaw(0.5))
    law.add("limit", b.Saturation(-0.2, 0.2))
    law.input("gradient", "newton.gradient")
    law.input("inverse_hessian", "newton.inverse_hessian")
    law.connect("newton", "limit")
    law.output("speed", "limit")
    return law


LAWS = {
    "gradient": (b.GradientLaw(0.2), {"gradient"}),
    "fixed-time": (b.FixedTimeLaw(0.1), {"gradient", "riccati"}),
    "hessian": (Levenberg(), {"gradient", "hessian"}),
    "state": (Ridge(), {"gradient"}),
    "no gradient": (Curvature(), {"hessian"}),
    "no estimate": (Homing(), {"gradient"}),
    "diagram": (diagram_law(), {"gradient", "riccati"}),
}


def seeker(law, **options):
    return sb.schemes.extremum_seeker(
        BOWL, law, X0, a=0.3, theta=[20, 30], eps1=0.1, eps2=0.3, xi1_0=0.3, **options
    )


def structure(d):
    return {name: repr(block) for name, block in d.blocks.items()}, set(d.connections)


@pytest.mark.parametrize(
    "options",
    [{}, {"low_pass": 9, "high_pass": 2, "maximize": True, "bounds": (-4, 4), "phase_lag": 0.1}],
    ids=["plain", "every option"],
)
def test_every_swap_gives_the_diagram_that_building_afresh_does(options):
    for (old, _), (new, _) in itertools.product(LAWS.values(), repeat=2):
        d = seeker(old, **options)
        before = structure(d)
        assert structure(with_law(d, new, xi1_0=0.3)) == structure(seeker(new, **options))
        assert structure(d) == before


@pytest.mark.parametrize("name", LAWS)
def test_only_the_named_estimators_are_built(name):
    law, estimators = LAWS[name]
    blocks = set(seeker(law, low_pass=9).blocks)
    assert blocks & {"gradient", "hessian", "riccati"} == estimators
    assert {name for name in blocks if "low" in name} == {f"{name}_low_pass" for name in estimators}
    assert ("M" in blocks, "N" in blocks) == ("gradient" in estimators, estimators != {"gradient"})


@pytest.mark.parametrize(
    ("name", "rest"),
    [
        ("hessian", [1, 2]),
        ("state", np.linalg.solve(H + np.eye(2), H @ [1, 2])),
        ("no gradient", [2, 1]),
        ("no estimate", [0, 0]),
        ("diagram", [1, 2]),
    ],
)
def test_a_users_law_comes_to_rest_where_it_should(name, rest):
    d = seeker(LAWS[name][0], high_pass=20)
    assert_allclose(sb.simulate(d, 25, t_eval=[25])["x"][0], rest, atol=0.01)


def test_a_swap_keeps_changed_parameters_and_shares_them_with_the_new_estimator():
    d = seeker(b.GradientLaw(1)).with_parameters({"a": 0.5, "eps2": 2})
    newton = with_law(d, b.NewtonLaw(1)).with_parameters({"a": 0.6})
    assert (newton.blocks["N"].a.value, newton.blocks["riccati"].eps2.value) == (0.6, 2)


def classic(scheme=sb.schemes.classic_seeker, **changes):
    settings = {"a": 0.3, "omega": [1000, 1500], "k": 0.2, "low_pass": 3, "high_pass": 20}
    return scheme(BOWL, X0, **{**settings, **changes})


@pytest.mark.parametrize("name", ["gradient", "hessian", "diagram"])
@pytest.mark.parametrize("d", [classic(), classic(sb.schemes.newton_seeker, eps2=1)], ids=repr)
def test_other_schemes_take_a_swap_too(d, name):
    swapped = with_law(d, LAWS[name][0], xi1_0=0.3)
    assert ("N" in swapped.blocks) == (name != "gradient")
    assert_allclose(sb.simulate(swapped, 25, t_eval=[25])["x"][0], [1, 2], atol=0.01)


@pytest.mark.parametrize(
    ("d", "message"),
    [
        (classic(waveform="square"), "needs a sine, not a square wave"),
        (classic(low_pass=None), "Give the scheme a low_pass"),
        (classic(sb.schemes.unbiased_seeker, decay=0.1), "wire the estimator"),
        (sb.Diagram(), 'no block named "law"'),
    ],
)
def test_a_hessian_that_would_be_wrong_is_refused(d, message):
    with pytest.raises(sb.DiagramError, match=message):
        with_law(d, b.NewtonLaw(1))


def test_a_laws_inputs_must_be_signals_of_the_scheme():
    with pytest.raises(sb.DiagramError, match=r"law\.u is not.*gradient, hessian, inverse_hessian"):
        seeker(b.Gain(-1))


def renamed(d):
    """Return `d` with every block under the name of the next one."""
    d, names = d.copy(), list(d.blocks)
    for name in names:
        d.rename(name, f"old {name}")
    for name, new in zip(names, [*names[1:], names[0]], strict=True):
        d.rename(f"old {name}", new)
    return d


def shape(d):
    """Return the blocks and wires, with each block's value in place of its name."""

    def end(port):
        name, _, rest = port.partition(".")
        return repr(d.blocks[name]), rest

    return sorted(map(repr, d.blocks.values())), sorted((*map(end, w),) for w in d.connections)


def test_the_names_of_the_blocks_do_not_matter():
    for (old, _), (new, _) in itertools.product(LAWS.values(), repeat=2):
        d = seeker(old, low_pass=9, high_pass=2, maximize=True, phase_lag=0.1)
        assert shape(with_law(renamed(d), new, xi1_0=0.3)) == shape(with_law(d, new, xi1_0=0.3))


def test_a_negative_gain_before_the_integrator_is_a_law():
    d = classic().replace("times_M", b.Product())
    d.remove("law")
    d.add("descent", b.Gain(-0.2))
    d.chain("gradient", "descent", "x")
    swapped = with_law(d, b.NewtonLaw(1), eps2=2)
    assert ("riccati.y", "descent.inverse_hessian") in swapped.connections
    assert ("gradient.y", "descent.gradient") in swapped.connections
    assert swapped.blocks["riccati"].eps2 == 2


def test_with_eps2_a_classic_seeker_becomes_the_newton_seeker():
    swapped = with_law(classic(), b.NewtonLaw(0.2), eps2=2, xi1_0=0.3)
    built = classic(sb.schemes.newton_seeker, eps2=2, xi1_0=0.3)
    assert_allclose(sb.simulate(swapped, 3)["x"][-1], sb.simulate(built, 3)["x"][-1], rtol=1e-5)


DITHER = {"a": 0.3, "omega": [1000, 1500], "low_pass": 3, "high_pass": 20}


def test_an_estimator_taken_whole_gains_and_loses_its_hessian():
    d = sb.Diagram()
    d.add("estimator", sb.schemes.gradient_estimator(**DITHER))
    d.add("descent", b.GradientLaw(0.2))
    d.add("state", b.Integrator(X0))
    d.add("sum", b.Sum())
    d.add("map", BOWL)
    d.chain("estimator.gradient", "descent", "state", "sum.u1", "map", "estimator.cost")
    d.connect("estimator.dither", "sum.u2")
    newton = with_law(d, b.NewtonLaw(0.2), xi1_0=0.3)
    by_scheme = with_law(classic(), b.NewtonLaw(0.2), xi1_0=0.3)
    assert_allclose(sb.simulate(newton, 3)["state"][-1], sb.simulate(by_scheme, 3)["x"][-1], 1e-5)
    back = with_law(newton, b.GradientLaw(0.2))
    assert structure(back.blocks["estimator"]) == structure(d.blocks["estimator"])


def test_the_hessian_estimator_finds_the_derivatives():
    d = sb.Diagram()
    d.add("estimator", sb.schemes.hessian_estimator(**DITHER | {"low_pass": 1}, eps2=1))
    d.add("map", BOWL)
    d.chain("estimator.dither", "map", "estimator.cost")
    result = sb.simulate(d, 15, t_eval=15 - np.arange(50)[::-1] * 2 * np.pi / 500 / 50)
    expected = {"gradient": -H @ [1, 2], "hessian": H, "inverse_hessian": np.linalg.inv(H)}
    for name, value in expected.items():
        assert_allclose(result[f"estimator.{name}"].mean(axis=0), value, atol=0.02)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"a": [1, 2, 3]}, "as long as omega"), ({"omega": [[1, 2]]}, "a number or a vector")],
)
def test_an_estimator_names_its_own_arguments(changes, message):
    with pytest.raises(sb.ParameterError, match=message):
        sb.schemes.gradient_estimator(**DITHER | changes)


def test_every_player_gets_the_law_and_keeps_its_label():
    settings = {**DITHER, "plant": "[4 * (u[0] - 1)**2, 0.2 * (u[1] - 2)**2]", "x0": X0}
    d = sb.schemes.nash_seeker(law=b.NewtonLaw(0.1), **settings)
    swapped = with_law(sb.schemes.nash_seeker(k=1, **settings), b.NewtonLaw(0.1))
    assert structure(swapped.blocks["player2"]) == structure(d.blocks["player2"])
    assert swapped.labels == d.labels
    # Newton's flow has one rate, though the curvatures differ twentyfold.
    result = sb.simulate(d, 20, t_eval=[10, 20])
    errors = np.array([result["player1.x"] - 1, result["player2.x"] - 2])
    assert_allclose(errors[:, 1] / errors[:, 0], np.exp(-1), rtol=0.1)


@pytest.mark.parametrize("name", starters.names())
def test_every_scheme_takes_the_laws_that_have_a_meaning_in_it(name):
    no_gradient = ("lie_bracket", "bounded_rate", "pi_", "sliding", "perturb")
    no_hessian = (*no_gradient, "unbiased", "prescribed", "kalman")
    d = starters.starter(name)
    for law, refusing in (b.FixedTimeGradientLaw(1), no_gradient), (b.NewtonLaw(1), no_hessian):
        if name.startswith(refusing):
            with pytest.raises(sb.DiagramError, match="Use `replace`"):
                swap_law(d, law)
        else:
            blocks = flatten(swap_law(d, law)).blocks
            assert {repr(blocks[path]) for path in blocks if path.endswith("law")} == {repr(law)}


@pytest.mark.parametrize("name", ["classic", "distributed"])
def test_a_new_riccati_filter_is_made_slow_enough_not_to_escape(name):
    d = with_law(starters.starter(f"{name}_seeker"), b.NewtonLaw(0.2))
    assert sb.simulate(d, 40, record=["x"]).final_error("x", [1, -2]) < 0.01


def test_a_riccati_filter_that_does_not_escape_keeps_the_present_time_constant():
    d = sb.schemes.classic_seeker("u**2", 1, a=0.5, omega=500, k=1, low_pass=2)
    assert with_law(d, b.NewtonLaw(0.5)).blocks["riccati"].eps2 == 0.5


def test_a_swap_never_calls_a_function():
    calls = []
    d = starters.starter("classic_seeker").replace("plant", b.StaticMap(calls.append))
    assert with_law(d, b.NewtonLaw(0.2)).blocks["riccati"].eps2 == 0.5
    assert not calls

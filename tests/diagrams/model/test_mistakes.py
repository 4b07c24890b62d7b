"""What newcomers write in a block either works as it reads, or is pointed out."""

import copy
import math
import warnings

import numpy as np
import pytest
from scipy import interpolate
from wiring import ring, series

import seekblocks as sb
from seekblocks import blocks as b

pytestmark = pytest.mark.filterwarnings("error::seekblocks.DesignWarning")


class Lag(sb.Block):
    u = sb.Input()
    y = sb.Output()
    x = sb.State(initial=[1, 2])

    def equations(self, v):
        v.y, v.der.x = v.x, v.u - v.x


class Held(sb.Block):
    u = sb.Input()
    y = sb.Output()
    x = sb.State(initial=[0, 0], discrete=True)

    def instant(self, k):
        return 0.1 * k

    def equations(self, v):
        v.y = v.x


def derive(base, annotations=(), **members):
    members |= {"__annotations__": dict(annotations), "__module__": __name__}
    return type("Own", (base,), members)


def final(block, t=0.25):
    return sb.simulate(series(t=b.Clock(), own=block), t)["own"][-1]


def test_a_state_may_be_changed_in_place():
    def initialize(self, v):
        v.x[0] = 0.5

    def update(self, v):
        v.x[1:] = v.x[:-1]
        v.x[0] = v.u

    assert final(derive(Lag, initialize=initialize)(), 0).tolist() == [0.5, 2]
    assert Lag.x.initial == [1, 2]
    assert final(derive(Held, update=update)()) == pytest.approx([0.2, 0.1])


def test_an_array_may_be_filled_from_an_input_in_a_loop():
    def update(self, v):
        new = np.roll(v.x, 1)
        new[0] = v.u
        v.next.x = new

    def equations(self, v):
        v.y = math.fabs(v.x[0])
        rate = np.zeros(2)
        rate[0] = -v.u
        v.der.x = rate

    register = derive(Held, update=update)()
    d = ring(own=register, oldest=b.Select(1), next=b.StaticMap("u + 1"))
    assert sb.simulate(d, 0.35)["own"][-1].tolist() == [2, 2]
    d = ring(own=derive(Lag, equations=equations)(), gain=b.Gain(1))
    assert sb.simulate(d, 1, step=0.02)["own"][-1] == pytest.approx(math.exp(-1))


def test_scipy_may_be_given_an_input_in_a_loop():
    half = interpolate.interp1d([-4, 4], [-2, 2])

    def equations(self, v):
        v.y = v.x
        v.der.x = half(v.u)

    sampled = derive(Held, update=lambda self, v: setattr(v.next, "x", v.x + half(v.u)))
    d = ring(own=sampled(), error=b.StaticMap("1 - u"))
    assert sb.simulate(d, 0.25)["own"][-1] == pytest.approx([7 / 8] * 2)
    d = d.replace("own", derive(Lag, equations=equations)())
    assert sb.simulate(d, 2)["own"][-1] == pytest.approx([1, 1 + math.exp(-1)])

    def direct(self, v):
        v.y, v.der.x = half(v.u), 0

    d = d.replace("own", derive(Lag, equations=direct)())
    assert sb.simulate(d, 1)["own"][-1] == pytest.approx(1 / 3)


def test_a_declared_list_is_an_array():
    doubled = derive(Lag, initialize=lambda self, v: setattr(v, "x", 2 * v.x))
    assert final(doubled(), 0).tolist() == [2, 4]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: derive(Lag, {"flow": float}, flow=1.0), "'flow', which Block uses"),
        (lambda: derive(Lag, flow=sb.Input()), "'flow', which Block uses"),
        (lambda: derive(Lag, {"states": int}), "'states', which Block uses"),
        (lambda: derive(Lag, u=sb.Input), r"u = Input\(\)"),
        (lambda: derive(b.Integrator, gain=3.0), "gain with no annotation"),
        (lambda: derive(Lag, initialize=lambda self, v: 5), "`initialize` returns"),
        (lambda: derive(Held, update=lambda self, v: v.u), "`update` returns"),
        (lambda: derive(Lag, update=lambda self, v: v.x.fill(0) if v.t else None), "Declare one"),
        (lambda: derive(Held, instant=lambda self, k: 0.1), "times in order"),
        (lambda: derive(Held, instant=lambda self, k: abs(k - 2)), "gives 2 and then 1"),
        (lambda: derive(Lag, equations=lambda self, v: v.noise()), "it has none"),
        (lambda: derive(Lag, equations=lambda self, v: self.u - v.x), "Signals are on `v`"),
        (lambda: derive(Lag, equations=lambda self, v: setattr(self, "n", 1)), "is a State"),
        (lambda: derive(Lag, equations=lambda self, v: setattr(v, "der", 1)), r"v\.der\.x ="),
    ],
)
def test_what_cannot_work_is_refused(make, words):
    with pytest.raises(sb.DiagramError, match=words):
        final(make()())


@pytest.mark.parametrize("name", ["initialise", "init", "updates"])
def test_a_misspelt_hook_is_pointed_out(name):
    with pytest.warns(sb.DesignWarning, match=f"Nothing calls Own.{name}"):
        derive(Lag, **{name: lambda self, v: None})()


def test_a_value_that_only_the_class_body_reads_is_pointed_out():
    class Started(Lag):
        x0: float = 0.0
        x = sb.State(initial=x0)

    Started()
    with pytest.warns(sb.DesignWarning, match=r"reads self\.x0"):
        Started(5)


def start_of(block):
    return block.x0


def test_helpers_are_no_slips():
    class Helped(Lag):
        x0: float = 0.0

        def initial_value(self, v):
            return v.t + start_of(self)

        def initialize(self, v):
            v.x = self.initial_value(v)

    assert final(Helped(5), 0) == 5


def test_a_parameter_may_list_the_ports():
    assert derive(Lag, {"inputs": tuple}, inputs=("u",))(["a", "b"]).inputs == ("a", "b")


class Decay(sb.Block):
    y = sb.Output()
    x = sb.State()

    def equations(self, v):
        v.y, v.der.x = v.x, -v.x

    def flow(self, v, dt):
        v.next.x = v.x * np.exp(-dt)


def test_a_flow_is_not_used_for_other_equations():
    class Driven(Decay):
        def equations(self, v):
            v.y, v.der.x = v.x, v.t - v.x

    with pytest.warns(sb.DesignWarning, match="does not solve"):
        assert sb.simulate(series(x=Driven()), 1)["x"][-1] == pytest.approx(np.exp(-1))


@pytest.mark.parametrize(
    ("base", "args"),
    [
        (b.Integrator, (1, 2, -1, 1)),
        (b.LowPass, (1e9,)),
        (b.RateLimit, (2,)),
        (b.MovingAverage, (0.5,)),
        (b.TransferFunction, (1e6, [1, 10, 1e6])),
        (b.RiccatiFilter, (2,)),
    ],
)
def test_a_right_flow_is_kept(base, args):
    assert sb.assemble(series(t=b.Clock(), own=derive(base)(*args))).x0.size


def test_noise_in_two_methods_is_independent():
    own = derive(
        Held,
        update=lambda self, v: setattr(v.next, "x", v.noise()),
        equations=lambda self, v: setattr(v, "y", [v.x[0], v.noise()]),
    )
    y = sb.simulate(series(t=b.Clock(), own=own()), 100, t_eval=np.arange(1000) / 10)["own"]
    np.testing.assert_allclose(np.cov(y.T), np.eye(2), atol=0.15)


def test_noise_before_time_zero_is_pointed_out():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sb.simulate(series(n=b.Noise(1, 0.1)), 1, t_start=-1)
    assert "n draws its first random numbers at t = 0" in str(caught[0].message)


def test_a_scalar_start_that_cannot_widen_is_named():
    with pytest.raises(sb.DiagramError, match="If x should be a vector"):
        sb.assemble(ring(x=b.Integrator(), f=b.StaticMap(lambda z: [z[1], 1 - z[0]])))


def test_a_shallow_copy_shares_nothing():
    d = series(t=b.Clock())
    copy.copy(d).add("more", b.Clock())
    assert list(d.blocks) == ["t"]


def test_a_shared_value_is_checked_where_it_is_added():
    d = sb.Diagram()
    lag = b.LowPass(d.parameter("w", 1))
    with pytest.raises(sb.ParameterError, match="cutoff must be positive"):
        d.with_parameters({"w": -1}).add("lag", lag)


def test_a_sample_at_the_start_is_seen_despite_rounding():
    d = series(u=b.Constant(1), hold=b.SampleHold(0.1, start=-0.3), lag=b.LowPass(1))
    assert sb.simulate(d, 1)["lag"][0] == 1

"""State events under each method, against closed forms."""

import numpy as np
import pytest
from scipy import linalg
from scipy.integrate import solve_ivp
from wiring import series

import seekblocks as sb
from seekblocks import blocks as b

METHODS = ["adaptive", "stiff", "rk4"]
G = 9.81


class Ball(sb.Block):
    restitution: float = 0.8
    y = sb.Output()
    height = sb.State(initial=1.0)
    speed = sb.State()

    def equations(self, v):
        v.y = v.height
        v.der.height, v.der.speed = v.speed, -G
        v.when("bounce", v.height < 0, speed=-self.restitution * v.speed)


def watcher(condition, **options):
    class Watcher(sb.Block):
        u = sb.Input()
        y = sb.Output()
        count = sb.State(discrete=True)

        def equations(self, v):
            v.y = v.count
            v.when("hit", condition(v.u), count=v.count + 1, **options)

    return Watcher()


def bounces(restitution, count):
    first = np.sqrt(2 / G)
    return first * (2 * np.cumsum(restitution ** np.arange(count)) - 1)


@pytest.mark.parametrize("method", METHODS)
def test_a_ball_bounces_when_it_should(method):
    result = sb.simulate(series(ball=Ball()), 4.05, method=method)
    times = result.events["ball.bounce"]
    expected = bounces(0.8, 100)
    np.testing.assert_allclose(times, expected[expected < 4.05], atol=1e-10)
    assert result["ball"].min() > -1e-12


@pytest.mark.parametrize("method", METHODS)
def test_bounces_that_pile_up_stop_the_run_at_their_limit(method):
    with pytest.raises(sb.SimulationError, match=r"ball\.bounce.*pile up.*mode") as caught:
        sb.simulate(series(ball=Ball()), 10, method=method)
    assert caught.value.time == pytest.approx(9 * np.sqrt(2 / G), abs=1e-2)
    assert caught.value.result["ball"].min() > -1e-12
    assert len(caught.value.result.events["ball.bounce"]) > 60


@pytest.mark.parametrize("restitution", [0, -0.8])
def test_a_ball_does_not_fall_through_its_floor(restitution):
    with pytest.raises(sb.SimulationError, match=r"falls through.*ball\.bounce") as caught:
        sb.simulate(series(ball=Ball(restitution)), 1)
    assert caught.value.time == pytest.approx(np.sqrt(2 / G), abs=2e-3)


def test_each_lane_has_its_own_events():
    shares = np.linspace(0.5, 0.95, 21)
    runs = sb.sweep(series(ball=Ball()), 2, {"ball.restitution": shares})
    np.testing.assert_array_equal(runs.ok, (1 + shares) / (1 - shares) * np.sqrt(2 / G) > 2)
    for share, result in zip(shares, runs, strict=True):
        times = result.events["ball.bounce"][:20]
        np.testing.assert_allclose(times, bounces(share, len(times)), atol=1e-9)
    alone = sb.simulate(series(ball=Ball(shares[-1])), 2)
    np.testing.assert_allclose(alone["ball"], runs["ball"][-1], atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("excess", [1e-3, 1e-9, -1e-9])
def test_a_graze_fires_in_every_cycle_and_a_near_miss_in_none(method, excess):
    d = series(wave=b.Sine(137.0, 1 + excess), w=watcher(lambda u: u > 1))
    times = sb.simulate(d, 10, method=method, t_eval=[10]).events["w.hit"]
    expected = (np.arcsin(min(1 / (1 + excess), 1)) / (2 * np.pi) + np.arange(1370)) / 137
    np.testing.assert_allclose(times, expected if excess > 0 else [], atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        (lambda u: (u > 3.3) & (u < 3.3 + 1e-9), [3.3]),
        (lambda u: abs(u - 3.3) < 1e-9, [3.3 - 1e-9]),
        (lambda u: (u - 3.3) ** 2 < 1e-12, [3.3 - 1e-6]),
        (lambda u: np.exp(-(((u - 3.3) / 1e-6) ** 2)) > np.exp(-1), [3.3 - 1e-6]),
        (lambda u: np.floor(u / 3) % 2 == 1, [3, 9]),
        (lambda u: u % 4 > 3.9999, [3.9999, 7.9999]),
        (lambda u: np.sin(2000 * u) > 0.5, (np.pi / 6 + 2 * np.pi * np.arange(3184)) / 2000),
    ],
    ids=["window", "abs", "square", "pulse", "stairs", "remainder", "many in a step"],
)
def test_a_condition_that_holds_only_inside_a_step_fires(method, condition, expected):
    d = series(one=b.Constant(1.0), x=b.ODE("u + 0 * x", 0), w=watcher(condition))
    times = sb.simulate(d, 10, method=method).events["w.hit"]
    np.testing.assert_allclose(times, expected, atol=1e-11, rtol=0)


class Timer(sb.Block):
    period: float
    y = sb.Output()
    x = sb.State()

    def equations(self, v):
        v.y, v.der.x = v.x, 1.0
        v.when("tick", v.x >= self.period, x=0.0)


@pytest.mark.parametrize("method", METHODS)
def test_a_timer_fires_ten_thousand_times_into_a_delay(method):
    d = series(timer=Timer(1e-3), late=b.Delay(0.01025), area=b.Integrator())
    result = sb.simulate(d, 10.0005, method=method, t_eval=[10.0005])
    np.testing.assert_allclose(result.events["timer.tick"], np.arange(1, 10001) / 1000, atol=1e-9)
    assert result["late"][0] == pytest.approx(0.00025, abs=1e-9)
    assert result["area"][0] == pytest.approx(9990 * 5e-7 + 0.00025**2 / 2, rel=1e-7)


@pytest.mark.parametrize(("at_start", "expected"), [(True, [0, 11 / 12]), (False, [11 / 12])])
def test_a_condition_that_holds_at_the_start(at_start, expected):
    d = series(wave=b.Sine(1.0), w=watcher(lambda u: u > -0.5, at_start=at_start))
    np.testing.assert_allclose(sb.simulate(d, 1).events["w.hit"], expected, atol=1e-12)


def hybrid(events):
    class Hybrid(sb.Block):
        y = sb.Output()
        x = sb.State()
        p = sb.State(discrete=True)
        q = sb.State(1.0, discrete=True)

        def equations(self, v):
            v.y, v.der.x = np.stack([v.x, v.p, v.q]), 1 - 2 * v.p
            events(v)

    return series(h=Hybrid())


def test_one_round_reads_old_values_and_the_next_follows_at_the_same_instant():
    def events(v):
        v.when("first", v.x > 1, p=v.q)
        v.when("second", v.x > 1, q=v.p)
        v.when("then", v.p > v.q, x=5.0)
        v.terminate("done", v.x > 4)

    result = sb.simulate(hybrid(events), 3.3)
    assert result.t[-1] == result.events["h.then"] == pytest.approx(1, abs=1e-12)
    assert result["h"][-1].tolist() == [5, 1, 0]


@pytest.mark.parametrize(
    ("events", "words"),
    [
        (lambda v: [v.when(k, v.x > 1, q=2.0) for k in "ab"], r"h\.a and h\.b fire together"),
        (
            lambda v: (v.when("a", (v.x > 1) & (v.q > 0), q=0.0), v.when("b", v.q < 1, q=1.0)),
            "more than 100 rounds",
        ),
        (lambda v: (v.when("a", v.x > 1, p=1.0), v.when("b", v.x < 1, p=0.0)), "piles up.*hyster"),
    ],
    ids=["clash", "chain", "sliding"],
)
def test_events_without_a_meaning_stop_the_run(events, words):
    with pytest.raises(sb.SimulationError, match=words) as caught:
        sb.simulate(hybrid(events), 3)
    assert caught.value.time == pytest.approx(1)


def test_more_events_than_one_word_of_the_log_holds():
    class Ladder(sb.Block):
        y = sb.Output()
        passed = sb.State(np.zeros(60), discrete=True)

        def equations(self, v):
            v.y = np.sum(v.passed)
            v.when("rung", v.t > np.arange(1, 61) / 7, passed=1.0)

    result = sb.simulate(series(ladder=Ladder()), 9)
    times = [result.events[f"ladder.rung[{i}]"].item() for i in range(60)]
    np.testing.assert_allclose(times, np.arange(1, 61) / 7, atol=1e-11)
    with pytest.raises(KeyError, match="Did you mean"):
        result.events["ladder.rung"]


def test_what_cannot_follow_events_says_so():
    d = series(ball=Ball())
    with pytest.raises(sb.ParameterError, match=r"RK45.*state event in ball\.bounce"):
        sb.simulate(d, 1, method="RK45")
    with pytest.raises(sb.DiagramError, match=r"state event in ball\.bounce"):
        sb.assemble(d)(0, [1, 0])


def test_random_relay_loops_against_scipy():
    d = series(
        relay=b.Relay(0.1, -0.1, high=-1, low=1), plant=b.StateSpace(-np.eye(2), [1, 1], [1, 0], 0)
    )
    d.connect("plant", "relay")
    rng = np.random.default_rng(0)
    plants = [[[-p, w], [-w, -q]] for p, q, w in rng.uniform([0.1, 0.1, -1], [2, 2, 6], (8, 3))]
    sweeps = [sb.sweep(d, 10, {"plant.A": plants}, method=method) for method in METHODS]
    for A, *results in zip(plants, *sweeps, strict=True):

        def guard(t, x, u):
            return u * x[0] - 0.1

        guard.terminal, guard.direction = True, 1
        options = {"events": guard, "rtol": 1e-12, "atol": 1e-14, "method": "DOP853"}
        t, x, u, expected = 0, [0, 0], 1, []
        while (
            s := solve_ivp(lambda t, x, u, A=A: A @ x + u, (t, 10), x, args=[u], **options)
        ).status:
            t, x, u = s.t[-1], s.y[:, -1], -u
            expected.append(t)
        for result in results:
            found = np.sort(np.concatenate([*result.events.values()]))
            np.testing.assert_allclose(found, expected, atol=1e-7, err_msg=result.method)


def test_a_reset_controller_may_overshoot_its_guard():
    d = sb.Diagram()
    d.add("error", b.StaticMap("1 - u"))
    d.add("passed", b.Gain(-1))
    d.add("control", b.ResetIntegrator())
    d.add("plant", b.TransferFunction([1], [1, 1, 0]))
    d.chain("error", "control.u", "plant", "error")
    d.chain("error", "passed", "control.reset")
    result = sb.simulate(d, 40)
    (times,) = result.events.values()
    A = [[0, 1, 0, 0], [0, -1, 1, 0], [-1, 0, 0, 1], [0, 0, 0, 0]]
    assert linalg.expm(np.multiply(A, times[0]))[0, 3] == pytest.approx(1, abs=1e-8)
    assert result["plant"].max() > 1.2

"""The averaged system and the reduced flow, against closed forms."""

import pickle
import warnings

import numpy as np
import pytest
from scheme_cases import SETTINGS, build, in_series
from scipy.integrate import quad, solve_ivp
from scipy.special import iv

import seekblocks as sb
from seekblocks import blocks as b

H, B = np.array([[4.0, 1.0], [1.0, 2.0]]), np.array([-4.0, -6.0])
BOWL = b.QuadraticMap(H, B, 11)


def newton(plant=BOWL, x0=(-8, 9), law=None, **changes):
    settings = {"a": 0.1, "theta": (500, 700), "eps1": 0.1, "eps2": 10, "xi1_0": 0.3} | changes
    return sb.schemes.extremum_seeker(plant, law or b.FixedTimeLaw(0.025), x0, **settings)


def classic(plant="(u - 1)**2", **changes):
    return sb.schemes.classic_seeker(plant, 0.0, **{"a": 0.2, "omega": 20, "k": 1} | changes)


def first(ode, signal, t=0.0):
    return ode.signal(signal, t, ode.x0)


@pytest.mark.parametrize("theta", [(500, 700), (5003, 7001), (500, 500 * np.sqrt(2))])
def test_the_mean_estimates_are_exact_for_any_common_period(theta):
    mean = sb.averaged(newton(theta=theta))
    assert first(mean, "times_M") == pytest.approx(H @ [-8, 9] + B, abs=1e-8)
    assert first(mean, "times_N") == pytest.approx(H, abs=1e-8)
    assert first(mean, "probe") == pytest.approx([-8, 9])


@pytest.mark.parametrize("base", [1, np.sqrt(2)])
def test_a_resonance_stays_in_the_average(base):
    d = newton(x0=(0, 0), theta=(base, 2 * base))
    assert first(sb.averaged(d), "times_N") == pytest.approx(np.array([[-236, -39], [-39, 2]]))


@pytest.mark.parametrize("trace", [True, False])
def test_the_amplitudes_bias_is_kept(trace):
    mean = sb.averaged(classic(b.StaticMap(np.exp, trace=trace), a=1.5))
    assert first(mean, "times_M") == pytest.approx(2 * iv(1, 1.5) / 1.5, abs=1e-12)


@pytest.mark.parametrize("waveform", ["square", "triangle"])
def test_other_waves_average_with_no_events_left(waveform):
    d = sb.schemes.classic_seeker(BOWL, [0, 0], a=0.2, omega=[1e6, 2e6], k=1, waveform=waveform)
    result = sb.simulate(sb.averaged(d), 1, t_eval=[0, 1])
    angles = np.outer(np.arange(20_000) + 0.5, [1, 2]) * np.pi / 10_000
    sine = np.sin(angles)
    wave = np.sign(sine) if waveform == "square" else np.arcsin(sine) * 2 / np.pi
    cost = 11 + 0.2 * wave @ B + 0.02 * np.einsum("ti,ij,tj->t", wave, H, wave)
    assert result["times_M"][0] == pytest.approx(cost @ wave / (0.2 * np.sum(wave**2, 0)), rel=1e-4)


class Rotor(sb.Block):
    """An oscillator that declares no flow."""

    y, p, q = sb.Output(), sb.State(1.0), sb.State(0.0)

    def equations(self, v):
        v.der.p, v.der.q, v.y = v.q, -400 * v.p, v.p


class Timed(sb.Block):
    y = sb.Output()

    def equations(self, v):
        v.y = np.sin(20 * v.t + 1)


@pytest.mark.parametrize("dither", [Rotor(), Timed()])
def test_a_users_own_dither_is_found(dither):
    mean = sb.averaged(classic().replace("oscillator", dither))
    assert mean(0, mean.x0) == pytest.approx([2])


def test_an_estimator_that_cannot_be_traced_is_served():
    class Opaque(sb.Block):
        wave, cost, y, g = sb.Input(), sb.Input(), sb.Output(), sb.State()

        def equations(self, v):
            v.y = v.g
            v.der.g = 3 * (10 * float(v.wave) * float(v.cost) - v.g)

    d = classic()
    d.add("estimator", Opaque())
    d.disconnect("law")
    d.chain("oscillator", "estimator.wave", "law")
    d.connect("plant", "estimator.cost")
    flow = sb.reduced(d)
    assert flow(0, flow.x0) == pytest.approx([2])


def test_bounds_hold_in_the_average():
    result = sb.simulate(sb.averaged(classic(low_pass=4, bounds=(-1, 0.7))), 3, t_eval=[3])
    assert result["x"] == pytest.approx([0.5])


def test_a_slow_drift_is_not_averaged():
    plant = sb.Diagram()
    plant.add("drift", b.Oscillator.from_omega(0.1))
    plant.add("gap", b.Sum("+-"))
    plant.add("map", b.StaticMap("u**2"))
    plant.chain("drift", "gap.u2", "map")
    plant.input("u", "gap.u1")
    plant.output("y", "map")
    assert first(sb.averaged(classic(plant)), "times_M", t=7) == pytest.approx(-2 * np.cos(0.7))


SQUARE = b.StaticMap("(u - 1)**2")


@pytest.mark.parametrize(
    ("parts", "response"),
    [
        ([b.LowPass(10), SQUARE], 10 / (10 + 20j)),
        ([SQUARE, b.LowPass(10)], 10 / (10 + 20j)),
        ([b.LowPass(40), SQUARE, b.HighPass(10)], 40 / (40 + 20j) * 20j / (10 + 20j)),
        ([b.RateLimit(5, time_constant=0.01), SQUARE], 100 / (100 + 20j)),
        ([b.Delay(0.05), SQUARE], np.exp(-1j)),
        ([b.SampleHold(0.02), SQUARE], (1 - np.exp(-0.4j)) / 0.4j),
    ],
)
def test_the_plants_response_to_the_dither_scales_the_gradient(parts, response):
    mean = sb.averaged(classic(in_series(*parts), k=1e-9))
    result = sb.simulate(mean, 0.1, t_eval=[0.1], step=0.01)
    assert result["times_M"][0] == pytest.approx(-2 * response.real, abs=1e-6)


@pytest.mark.parametrize(("limit", "lag"), [(5, 1e-3), (500, 1e-6)])
def test_a_rate_limit_that_the_dither_keeps_within_is_a_lag_wherever_x_is(limit, lag):
    d = classic(in_series(b.RateLimit(limit, time_constant=lag), SQUARE), k=0.1)
    flow = sb.reduced(d)
    for x in (0, 30, -7):
        assert flow(0, [x]) == pytest.approx(0.2 * (1 - x) / (1 + (20 * lag) ** 2), rel=1e-6)
    with warnings.catch_warnings(action="error"):
        assert sb.check(d) == []


def test_a_rate_limit_too_sharp_for_differences_is_refused():
    flow = sb.reduced(classic(in_series(b.RateLimit(5, time_constant=1e-6), SQUARE)))
    with pytest.raises(sb.SimulationError, match="no steady state"):
        flow(0, [30])


@pytest.mark.parametrize(
    ("rate", "tolerance"),
    [
        (lambda gap: np.clip(50 * gap, -2, 2), 1e-3),
        (lambda gap: 3 * np.tanh(100 * gap), 1e-6),
        (lambda gap: 1e4 * gap**3, 1e-6),
    ],
    ids=["clipped", "tanh", "cubic"],
)
def test_a_strongly_nonlinear_actuator_answers_with_its_periodic_state(rate, tolerance):
    def with_integral(t, state):
        wave = np.sin(20 * t)
        return [rate(0.2 * wave - state[0]), (state[0] - 1) ** 2 * 10 * wave]

    period = np.pi / 10
    times = [19 * period, 20 * period]
    run = solve_ivp(with_integral, (0, times[1]), [0, 0], t_eval=times, rtol=1e-9, atol=1e-11)
    flow = sb.reduced(classic(in_series(b.ODE(lambda t, x, u: rate(u - x), 0.0), SQUARE)))
    assert first(flow, "times_M") == pytest.approx(np.diff(run.y[1])[0] / period, rel=tolerance)


def test_a_ripple_passes_a_jump_between_two_lags():
    """The sign of the lagged sine is a square wave, and only its first harmonic is demodulated."""
    plant = in_series(b.LowPass(40, 0.0), b.StaticMap("sign(u)"), b.LowPass(60, 0.0), SQUARE)
    response = 4 / np.pi / 0.2 * np.exp(-1j * np.arctan(20 / 40)) * 60 / (60 + 20j)
    mean = sb.averaged(classic(plant))
    assert first(mean, "times_M") == pytest.approx(-2 * response.real, rel=1e-3)


@pytest.mark.parametrize("rate", ["20 * (u - x) + 2 * sign(u - x)", "20 * u - floor(20 * x + 0.5)"])
def test_a_ripple_that_slides_along_a_jump_is_refused(rate):
    with pytest.raises(sb.SimulationError, match="a sign or a quantiser"):
        first(sb.averaged(classic(b.ODE(rate, 0.0, "(x - 1)**2"))), "times_M")


def test_a_plants_exception_is_reported_as_its_own_through_the_average():
    def plant(z):
        if z > 0.5:
            raise OSError("out of range")
        return (z - 1) ** 2

    flow = sb.reduced(classic(b.StaticMap(plant, trace=False), low_pass=4))
    with pytest.raises(sb.SimulationError, match=r"^At t = [\d.]+, plant raised OSError") as caught:
        sb.simulate(flow, 1, step=0.05)
    assert isinstance(caught.value.__cause__, OSError)


class Stamped(sb.Block):
    """A periodic mean that reads the time itself."""

    u, y, total = sb.Input(), sb.Output(), sb.State()
    mean, last_total, last_t = (sb.State(discrete=True) for _ in range(3))

    def instant(self, k):
        return (k + 1) * 0.02

    def equations(self, v):
        v.y, v.der.total = v.mean, v.u

    def update(self, v):
        v.next.mean = (v.total - v.last_total) / (v.t - v.last_t)
        v.next.last_total, v.next.last_t = v.total, v.t


@pytest.mark.parametrize("mean", [b.PeriodicMean(0.02), Stamped()], ids=["library", "own"])
def test_a_periodic_mean_is_a_window_and_a_hold_at_any_time_between_its_instants(mean):
    d = classic(in_series(SQUARE, mean), k=1e-9)
    result = sb.simulate(sb.averaged(d), 0.1, t_eval=[0.04, 0.045, 0.059], step=0.01)
    response = ((1 - np.exp(-0.4j)) / 0.4j) ** 2
    assert result["times_M"] == pytest.approx(-2 * response.real, abs=1e-6)
    assert sb.check(classic(in_series(SQUARE, mean), k=0.1)) == []


def test_a_delay_passes_no_dither_until_it_has_filled():
    mean = sb.averaged(classic(in_series(b.Delay(0.05), SQUARE)))
    assert sb.simulate(mean, 0.04, step=0.01)["x"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("scheme", [sb.schemes.lie_bracket_seeker, sb.schemes.bounded_rate_seeker])
def test_a_lie_bracket_seeker_averages_to_its_bracket(scheme):
    mean = sb.averaged(scheme(BOWL, [0, 2], alpha=0.5, omega=[2e6, 3e6], kappa=0.2))
    assert mean(0, mean.x0) == pytest.approx(-0.05 * (H @ [0, 2] + B), rel=1e-3)


NO_DITHER = ["stochastic_seeker", "perturb_and_observe", "sliding_mode_seeker"]
NO_AVERAGE = {
    **dict.fromkeys([*NO_DITHER, "prescribed_time_seeker"], "no periodic dither"),
    **dict.fromkeys(["accelerated_seeker", "event_triggered_seeker"], "state event"),
    **dict.fromkeys(["kalman_seeker", "pi_seeker"], "no average"),
}


# The Kalman filter's search for a steady state takes long to give up.
@pytest.mark.parametrize("name", sorted(NO_AVERAGE.keys() - {"kalman_seeker"}))
def test_the_other_schemes_are_refused(name):
    with pytest.raises(sb.Error, match=NO_AVERAGE[name]):
        sb.simulate(sb.averaged(build(name)), 0.1, step=0.05)


@pytest.mark.parametrize("name", sorted(SETTINGS.keys() - NO_AVERAGE))
def test_every_periodic_scheme_follows_its_average(name):
    d, options = build(name), {"t_eval": [3.0]}
    mean, full = (
        sb.simulate(sb.averaged(d), 3, step=2e-3 if "distrib" in name else 0.05, **options),
        sb.simulate(d, 3, step=1e-3, **options),
    )
    x = "player1.x" if name == "nash_seeker" else "x"
    assert mean.signals == full.signals
    assert mean[x] == pytest.approx(full[x], abs=0.06)


@pytest.mark.parametrize(
    ("d", "reason"),
    [
        (classic(lambda z: z**2 + np.random.default_rng().normal()), "different values"),
        (classic(in_series(b.SampleHold(0.2), SQUARE)), "Sample faster"),
    ],
)
def test_what_has_no_average_is_refused(d, reason):
    with pytest.raises(sb.DiagramError, match=reason):
        sb.averaged(d)


@pytest.mark.parametrize("form", ["inverse", "direct"])
def test_the_reduced_flow_is_newtons(form):
    d = newton(law=b.NewtonLaw(0.5), low_pass=10, high_pass=1, xi1_0=0.01)
    flow = sb.reduced(d.with_parameters({"riccati.form": form}))
    assert flow.state_names == ["x.x[0]", "x.x[1]"]
    assert flow(0, flow.x0) == pytest.approx(-0.5 * (flow.x0 + np.linalg.solve(H, B)), rel=1e-6)
    assert first(flow, "riccati") == pytest.approx(np.linalg.inv(H), rel=1e-6)


def test_a_block_can_be_kept_dynamic():
    assert len(sb.reduced(newton(), keep="gradient").x0) == 4
    with pytest.raises(sb.ParameterError, match="Did you mean 'gradient'"):
        sb.reduced(newton(), keep="gradeint")
    with pytest.raises(sb.ParameterError, match="keep must be a name or a list of names, not 3"):
        sb.reduced(newton(), keep=3)


@pytest.mark.parametrize(
    "make", [sb.assemble, sb.averaged, lambda d: sb.reduced(d, keep="riccati")]
)
def test_an_ode_is_pickled_as_it_was_made(make):
    d = newton(law=b.NewtonLaw(0.5))
    ode = make(d)
    d.add("later", b.Integrator())
    again = pickle.loads(pickle.dumps(ode))
    assert again.state_names == ode.state_names
    assert again(0.1, ode.x0 + 0.1) == pytest.approx(ode(0.1, ode.x0 + 0.1), rel=1e-12)


def test_settling_times_are_the_known_ones():
    times = sb.settling_times(newton(x0=(0, 0)))
    assert (times.exact, times.longest, times.bound) == pytest.approx(
        (91.3, 96.736, 123.42), abs=5e-3
    )


def test_the_exact_settling_time_holds_on_any_convex_map():
    d = newton("exp(u) + u**2", 2.0, b.FixedTimeLaw(1, 4, 1.2), theta=500, a=1e-3)
    truth = quad(lambda r: 1 / (r ** (1 / 3) + r**5), 0, np.exp(2) + 4)[0]
    assert sb.settling_times(d).exact == pytest.approx(truth, rel=1e-6)
    result = sb.simulate(sb.reduced(d), 2, rtol=1e-5, atol=1e-6)
    assert result.settling_time("gradient", 0, 1e-4) == pytest.approx(truth, abs=0.01)
    with pytest.raises(sb.DiagramError, match="one FixedTimeLaw"):
        sb.settling_times(classic())


@pytest.mark.parametrize("change", [{"x.gain": 2}, {"x.upper": 1}, {"N.a": 1}], ids=str)
def test_a_settling_time_that_the_flow_does_not_keep_is_refused(change):
    with pytest.raises(sb.DiagramError, match="closed form does not hold"):
        sb.settling_times(newton(x0=(0, 0)).with_parameters(change))


def test_the_three_time_scales_are_plotted_together():
    import matplotlib.pyplot as plt

    figure = sb.plots.time_scales(classic(low_pass=4), 3)
    texts = {text.get_text() for text in figure.findobj(plt.Text)}
    plt.close(figure)
    assert {"full", "averaged", "reduced"} <= texts


def test_a_narrow_well_in_one_input_leaves_the_other_alone():
    cost = "(u[0] - 1)**2 + (u[1] + 2)**2 - exp(-((u[0] - 0.5) / 0.01)**2)"
    d = sb.schemes.classic_seeker(
        cost, [0, 0], a=0.3, omega=[500, 700], k=0.3, high_pass=5, low_pass=5
    )
    mean = sb.simulate(sb.averaged(d), 10, t_eval=[10], step=0.05)
    assert mean["x"] == pytest.approx(sb.simulate(d, 10, t_eval=[10], step=2e-5)["x"], abs=2e-3)


def test_a_slow_beat_is_warned_of(recwarn):
    def seeker(omega):
        return sb.schemes.classic_seeker(BOWL, [0, 0], a=0.1, omega=omega, k=0.3, low_pass=5)

    sb.averaged(seeker([5000, 5200]))
    assert not recwarn
    with pytest.warns(sb.DesignWarning, match="average may not hold"):
        sb.averaged(seeker([5000, 5000.5]))

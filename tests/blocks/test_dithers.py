import numpy as np
import pytest
from scipy import signal

import seekblocks as sb
from seekblocks import blocks as b

WAVES = {
    b.Oscillator: np.cos,
    b.SquareWave: lambda angle: signal.square(angle + np.pi / 2),
    b.TriangleWave: lambda angle: -signal.sawtooth(angle, 0.5),
}
INTEGRALS = {
    b.SquareWave: lambda angle: np.arcsin(np.sin(angle)),
    b.TriangleWave: lambda angle: (
        np.sign(np.sin(angle)) * (np.pi / 4 - np.arcsin(np.cos(angle)) ** 2 / np.pi)
    ),
}
CHANNELS = [
    (1.5, 0.0),
    ([2.0], 7.0),
    ([1.0, 2.0, 3.0], -np.pi / 2),
    ([1.0, np.sqrt(2), 9.7], [0.3, -4.0, 2.0]),
]


def integrated(source):
    d = sb.Diagram()
    d.add("source", source)
    d.add("area", b.Integrator())
    d.connect("source.y", "area")
    return d


def angle(t, theta, phase, eps1=1.0):
    return 2 * np.pi * np.multiply.outer(t, theta) / eps1 + np.asarray(phase)


@pytest.mark.parametrize("wave", WAVES)
def test_waves_match_scipy_from_any_start(respond_all, wave):
    t = np.sort(np.random.default_rng(0).uniform(-0.7, 2, 200))
    found = respond_all(t, [[wave(theta, 0.5, phase)] for theta, phase in CHANNELS], t_start=-0.7)
    for y, (theta, phase) in zip(found, CHANNELS, strict=True):
        assert y.shape == (200, *np.shape(theta))
        np.testing.assert_allclose(y, WAVES[wave](angle(t, theta, phase, 0.5)), atol=1e-9)


@pytest.mark.filterwarnings("ignore:The fixed step")
@pytest.mark.parametrize("wave", INTEGRALS)
@pytest.mark.parametrize(("theta", "phase"), CHANNELS)
def test_long_fixed_steps_land_on_every_corner(wave, theta, phase):
    d = integrated(wave(theta, phase=phase))
    result = sb.simulate(d, 103.3, t_start=100.1, t_eval=[103.3], method="rk4", step=1.0)
    first, last = INTEGRALS[wave](angle([100.1, 103.3], theta, phase))
    expected = (last - first) / (2 * np.pi * np.asarray(theta))
    np.testing.assert_allclose(result["area"][0], expected, atol=1e-11)


@pytest.mark.parametrize("seed", range(5))
def test_the_schedule_is_all_channels_corners_in_order(seed):
    rng = np.random.default_rng(seed)
    theta, phase = rng.uniform(0.5, 9, seed + 1), rng.uniform(-9, 9, seed + 1)
    corners = np.sort((np.arange(-9, 200)[:, None] * np.pi - phase) / (2 * np.pi * theta), None)
    instants = [b.TriangleWave(theta, phase=phase).instant(k) for k in range(100)]
    np.testing.assert_allclose(instants, corners[corners >= 0][:100])


def test_a_square_wave_has_its_new_value_at_a_jump():
    d = integrated(b.SquareWave([1, 2], phase=-np.pi / 2))
    result = sb.simulate(d, 1, t_eval=[0, 0.25, 0.5, 0.75, 1])
    assert result["source"].tolist() == [[1, 1], [1, -1], [-1, 1], [-1, -1], [1, 1]]


@pytest.mark.parametrize("wave", WAVES)
def test_frequencies_can_be_swept(wave):
    runs = sb.sweep(integrated(wave([1, 2])), 1, {"source.theta": [[1, 2], [3, 7]]}, t_eval=[0.33])
    expected = WAVES[wave](angle(0.33, np.array([[1, 2], [3, 7]]), 0))
    np.testing.assert_allclose(runs["source"][:, 0], expected, atol=1e-9)


def test_the_oscillator_keeps_its_radius_and_phase_at_coarse_steps():
    result = sb.simulate(integrated(b.Oscillator(5)), 200, t_eval=[200], method="rk4", step=0.04)
    assert result["source"][0] == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("wave", WAVES)
def test_frequencies_in_radians_per_second(wave):
    np.testing.assert_allclose(wave.from_omega([3, 5]).omega, [3, 5])
    assert wave(sb.Diagram().parameter("theta", 2), 0.5).omega == pytest.approx(8 * np.pi)


@pytest.mark.parametrize("wave", WAVES)
@pytest.mark.parametrize(
    "bad",
    [
        {"theta": 0},
        {"theta": [1, -2]},
        {"theta": np.inf},
        {"theta": np.nan},
        {"theta": [[1, 2]]},
        {"eps1": 0},
        {"eps1": [1, 2]},
        {"phase": [1, 2, 3]},
    ],
    ids=str,
)
def test_inadmissible_parameters_are_named(wave, bad):
    with pytest.raises(sb.ParameterError, match=f"{wave.__name__}: {next(iter(bad))}"):
        wave(**{"theta": [1, 2], **bad})


def test_the_random_dither_has_a_sinusoids_moments_and_a_walks_memory(respond):
    spread = np.array([0.5, 1.5])
    t = np.arange(40_000) + 0.5
    y = respond(b.RandomDither(1.0, spread), t)
    np.testing.assert_allclose(y.T @ y / len(y), np.eye(2) / 2, atol=0.02)
    np.testing.assert_allclose(np.mean(y**4, axis=0), 3 / 8, atol=0.02)
    memory = np.mean(y[1:] * y[:-1], axis=0)
    np.testing.assert_allclose(memory, np.exp(-(spread**2) / 2) / 2, atol=0.02)


def test_the_fade_counts_from_the_start_of_the_run():
    result = sb.simulate(integrated(b.Fade(2.0, 0.1)), 8, t_start=5)
    expected = 0.1 + 0.9 * np.exp(-2 * (result.t - 5))
    np.testing.assert_allclose(result["source.y"], expected)
    np.testing.assert_allclose(result["source.inverse"], 1 / expected)


def test_fading_into_rounding_errors_stops_the_run():
    with pytest.raises(sb.SimulationError, match="floor") as caught:
        sb.simulate(integrated(b.Fade(1.0, floor=0)), 30)
    assert caught.value.time == pytest.approx(np.log(1e7), abs=0.1)


@pytest.mark.parametrize("kind", WAVES)
def test_omega_may_be_a_shared_parameter(kind):
    d, t = sb.Diagram(), np.linspace(0, 1, 8)
    d.add("wave", kind.from_omega(d.parameter("omega", 3.0), 0.2))
    result = sb.simulate(d.with_parameters({"omega": 5.0}), 1, t_eval=t)
    np.testing.assert_allclose(result["wave"], WAVES[kind](5 * t + 0.2), atol=1e-9)


@pytest.mark.parametrize("wave", [b.Oscillator, b.SquareWave, b.TriangleWave])
def test_a_label_shows_a_phase_if_there_is_one(wave):
    assert "@phase" in wave([1, 2], phase=[0, 0.3]).label
    assert "@phase" not in wave([1, 2]).label

import numpy as np
import pytest

import seekblocks as sb
from seekblocks import blocks as b

H = np.array([[4.0, 1.0, -0.5], [1.0, 2.0, 0.3], [-0.5, 0.3, 3.0]])
SLOPE = np.array([-4.0, -6.0, 2.0])


def mean_estimate(plant, wave, a, demodulator):
    """Return the mean over one second of the demodulated cost, probed about 0."""
    d = sb.Diagram()
    d.add("wave", wave)
    d.add("amplitude", b.Gain(a))
    d.add("plant", plant)
    d.add("demodulator", demodulator)
    d.add("mixer", b.Mixer())
    d.add("mean", b.Integrator())
    d.chain("wave", "amplitude", "plant", "mixer.u1", "mean")
    d.chain("wave", "demodulator", "mixer.u2")
    return sb.simulate(d, 1, t_eval=[1], rtol=1e-11, atol=1e-11)["mean"][0]


@pytest.mark.parametrize(
    ("waveform", "wave", "a"),
    [
        ("sine", b.Oscillator, [0.1, 0.3, 0.5]),
        ("square", b.SquareWave, 0.2),
        ("triangle", b.TriangleWave, [0.1, 0.3, 0.5]),
    ],
)
def test_the_mean_is_the_gradient_for_every_waveform(waveform, wave, a):
    dither = wave(sb.schemes.frequencies(3, waveform=waveform), phase=-np.pi / 2)
    estimate = mean_estimate(
        b.QuadraticMap(H, SLOPE, 11), dither, a, b.GradientDemodulator(a, waveform)
    )
    np.testing.assert_allclose(estimate, SLOPE, atol=1e-7)


@pytest.mark.parametrize("a", [0.2, [0.1, 0.3, 0.5]])
def test_the_mean_is_the_hessian_at_any_phases(a):
    dither = b.Oscillator(sb.schemes.frequencies(3, hessian=True), phase=[0.3, 2.0, -1.0])
    estimate = mean_estimate(b.QuadraticMap(H, SLOPE, 11), dither, a, b.HessianDemodulator(a))
    np.testing.assert_allclose(estimate, H, atol=1e-6)


@pytest.mark.parametrize(("theta", "shape"), [(3, ()), ([3], (1, 1))])
def test_one_channel_keeps_its_shape(theta, shape):
    plant = b.QuadraticMap(5.0, 1.0, 2.0)
    estimate = mean_estimate(plant, b.Oscillator(theta), 0.1, b.HessianDemodulator(0.1))
    assert estimate.shape == shape
    np.testing.assert_allclose(estimate, 5.0, atol=1e-6)


@pytest.mark.parametrize(
    ("theta", "biased"), [((1, 2), [[-236, -39], [-39, 2]]), ((1, 3), [[6, 2], [2, 2]])]
)
def test_distinct_frequencies_are_not_enough(theta, biased):
    plant = b.QuadraticMap([[4, 1], [1, 2]], [-4, -6], 11)
    estimate = mean_estimate(plant, b.Oscillator(theta), 0.1, b.HessianDemodulator(0.1))
    np.testing.assert_allclose(estimate, biased, atol=1e-6)


@pytest.mark.parametrize("kind", [b.GradientDemodulator, b.HessianDemodulator])
@pytest.mark.parametrize("a", [0, -0.1, [0.1, 0], np.inf, np.nan, [[0.1]], "0.1"], ids=str)
def test_inadmissible_amplitudes_are_refused(kind, a):
    with pytest.raises(sb.ParameterError, match=f"{kind.__name__}: a "):
        kind(a)


@pytest.mark.parametrize("kind", [b.GradientDemodulator, b.HessianDemodulator])
def test_amplitudes_must_match_the_channels(kind):
    with pytest.raises(sb.DiagramError, match=r"a has shape \(2,\).*\(3,\)"):
        mean_estimate(b.QuadraticMap(H), b.Oscillator([4, 5, 7]), 0.1, kind([0.1, 0.1]))


def test_an_unknown_waveform_lists_the_known():
    with pytest.raises(sb.ParameterError, match="'sine', 'square' or 'triangle', not 'saw'"):
        b.GradientDemodulator(0.1, "saw")

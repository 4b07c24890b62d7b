import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import constants
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import seekblocks as sb
from seekblocks import blocks as b

T = np.linspace(0, 1, 101)
RATIOS = np.linspace(1, 13, 13)


def cp(ratio, pitch=0):
    return 0.48 - 0.01 * (ratio - 7) ** 2 - 0.002 * pitch**2


def test_the_module_matches_pvlib(run, wire, monkeypatch):
    pvsystem = pytest.importorskip("pvlib.pvsystem")
    # pvlib takes this constant from SciPy, whose older versions cut it to ten digits.
    boltzmann = (constants.k / constants.e, "eV K^-1", 0.0)
    monkeypatch.setitem(constants.physical_constants, "Boltzmann constant in eV/K", boltzmann)
    sun, heat = np.array([1000, 200, 1200, 5]), np.array([25, -20, 75, 10])
    module = b.PVModule(
        photocurrent=5.1,
        saturation_current=8e-10,
        series_resistance=1.07,
        shunt_resistance=380,
        diode_voltage=2.6,
        current_coefficient=0.0045,
        irradiance=None,
        temperature=None,
    )
    result = run(wire(module, b.Ramp(90, offset=-10), sun, heat), T)
    diode = pvsystem.calcparams_desoto(sun, heat, 0.0045, 2.6, 5.1, 8e-10, 380, 1.07)
    voltage = 90 * T[:, None] - 10
    expected = pvsystem.i_from_v(voltage, *diode)
    assert_allclose(result["block.current"], expected, rtol=0, atol=1e-11)
    assert_allclose(result["block.power"], voltage * expected, rtol=0, atol=1e-9)


def test_the_current_solves_the_diode_equation(run, wire):
    current = run(wire(b.PVModule(), b.Ramp(60)), T)["block.current"]
    inner = 60 * T + 0.3 * current
    assert_allclose(current, 9 - 1e-10 * np.expm1(inner / 1.55) - inner / 400, atol=1e-10)


def test_the_module_stays_finite_far_past_open_circuit(run, wire):
    voltage, module = np.array([1e4, 1e7, 1e100, -1e7]), b.PVModule(irradiance=[[1000], [0], [-8]])
    current = run(wire(module, voltage), [0, 1])["block.current"][-1]
    assert_allclose(current[:, :3], [-voltage[:3] / 0.3] * 3, rtol=0.01)
    assert current[:, 3] == pytest.approx([1e7 / 400.3 + 9, 0, 0], abs=0.01)


def test_a_temperature_in_kelvin_is_refused(wire):
    with pytest.raises(sb.SimulationError, match="Celsius"):
        sb.simulate(wire(b.PVModule(temperature=298.15), 30), 1)


def converter_loop(wire, duty, **options):
    d = wire(b.BoostConverter(**options), duty)
    d.add("module", b.PVModule())
    d.connect("block", "module")
    d.connect("module.current", "block.current")
    return d


def diode(voltage):
    def residual(i):
        return 9 - 1e-10 * np.expm1((voltage + 0.3 * i) / 1.55) - (voltage + 0.3 * i) / 400 - i

    return brentq(residual, -50, 50, xtol=1e-14)


def test_the_converter_matches_scipy(run, wire):
    def rates(t, x):
        return [(diode(x[0]) - x[1]) / 1e-3, (x[0] - 0.1 * x[1] - 0.65 * 48) / 1e-3]

    t = T / 50
    expected = solve_ivp(rates, (0, t[-1]), [0.65 * 48, 0], t_eval=t, rtol=1e-10, atol=1e-10).y[0]
    assert_allclose(run(converter_loop(wire, 0.35), t)["block"], expected, atol=1e-5)


def test_the_bus_does_not_feed_the_module(run, wire):
    result = run(converter_loop(wire, b.Step(0.5, 0.4, -3), initial=0), T)
    assert result["block"][-1] == pytest.approx(brentq(diode, 30, 42), abs=1e-6)


def test_the_rotor_matches_scipy(run, wire):
    pitches = np.arange(-4, 5.0)
    rotor = b.WindRotor(
        (RATIOS, pitches),
        cp(RATIOS[:, None], pitches),
        radius=20,
        inertia=1e5,
        wind=None,
        pitch=1.5,
        initial=2,
    )

    def rate(t, w):
        wind = 8 + np.sin(0.2 * np.pi * t)
        return (0.5 * 1.225 * np.pi * 400 * wind**3 * cp(20 * w / wind, 1.5) / w - 7e3 * w**2) / 1e5

    t = 30 * T
    speed = solve_ivp(rate, (0, 30), [2], t_eval=t, rtol=1e-10, atol=1e-12).y[0]
    result = run(wire(rotor, 7e3, b.Sine(0.1, offset=8)), t)
    assert_allclose(result["block.speed"], speed, rtol=1e-6)
    assert_allclose(result["block.power"], 7e3 * speed**3, rtol=1e-5)


def test_the_textbook_gain_takes_a_rotor_from_rest_and_calm_to_its_best_cp(run, wire):
    rotor = b.WindRotor(RATIOS, cp(RATIOS), radius=20, inertia=1e5, wind=None)
    gain = 0.5 * 1.225 * np.pi * 20**5 * 0.48 / 7**3
    result = run(wire(rotor, gain, b.Step(10, 0, [6, 9])), [0, 9, 300])
    assert_allclose(result["block.speed"], [[0, 0], [0, 0], [2.1, 3.15]], atol=1e-6)
    assert_allclose(result["block.cp"][-1], 0.48)


@pytest.mark.parametrize(("fixed", "inputs"), [({}, (2, 4)), ({"speed": 2, "turn_rate": 4}, ())])
def test_the_unicycle_drives_a_circle(run, wire, fixed, inputs):
    vehicle = b.Unicycle(**fixed, initial=[1, 0], initial_heading=np.pi / 2, sensor_offset=0.1)
    result = run(wire(vehicle, *inputs), T)
    expected = 0.5 + (0.5 + 0.1j) * np.exp(4j * T)
    assert_allclose(result["block.position"] @ [1, 1j], expected, atol=1e-7)
    assert_allclose(result["block.heading"], np.pi / 2 + 4 * T)


def test_an_ideal_module_follows_the_diode_equation():
    d = sb.Diagram()
    d.add("voltage", b.Constant([0.0, 30, 39, 42]))
    d.add("module", b.PVModule(series_resistance=0, shunt_resistance=np.inf))
    d.connect("voltage", "module")
    expected = 9 - 1e-10 * np.expm1(np.array([0, 30, 39, 42]) / 1.55)
    np.testing.assert_allclose(sb.simulate(d, 1)["module.current"][0], expected, atol=1e-10)

"""A photovoltaic module, and the converter that sets its voltage."""

from dataclasses import KW_ONLY

import numpy as np

from seekblocks.blocks.block import Block, Input, Output, State
from seekblocks.blocks.conditions import condition, open_conditions
from seekblocks.blocks.parameters import (
    Value,
    check,
    check_finite,
    check_given,
    check_not_negative,
    check_positive,
)
from seekblocks.blocks.scope import Scope

_ZERO_CELSIUS = 273.15
_RATED_KELVIN = _ZERO_CELSIUS + 25
_RATED_IRRADIANCE = 1000.0
_NO_RESISTANCE = 1e-100
_BOLTZMANN = 8.617333262145179e-5  # eV/K
_BAND_GAP, _BAND_GAP_SLOPE = 1.121, -0.0002677  # Silicon's in eV, and its relative change per K.


class PVModule(Block):
    """Photovoltaic module, by the single-diode model.

    current = I_L - I_0 (exp(V_d / a) - 1) - V_d / R_sh,
    V_d = voltage + current R_s, and power = voltage current.

    The input is `voltage`, and the outputs are `power` and `current`. Past the open-circuit
    voltage they turn negative, and stay finite. The defaults suit a 60-cell module of about 270 W.

    Parameters
    ----------
    photocurrent : A
        I_L. This and the next four hold at 1000 W/m^2 and 25 degrees Celsius. De Soto's model for
        silicon converts them to other conditions.
    saturation_current : A
        The diode's I_0.
    series_resistance : ohm
        R_s, which may be 0.
    shunt_resistance : ohm
        R_sh, which may be infinite.
    diode_voltage : V
        ``a``: the thermal voltage, times the number of cells and their ideality factor.
    current_coefficient : A/K
        The photocurrent's rise with temperature.
    irradiance : W/m^2
        A negative reading counts as darkness. None makes it an input.
    temperature : degC
        The cells' temperature. None makes it an input.
    """

    _: KW_ONLY
    photocurrent: Value = 9.0
    saturation_current: Value = 1e-10
    series_resistance: Value = 0.3
    shunt_resistance: Value = 400.0
    diode_voltage: Value = 1.55
    current_coefficient: Value = 0.004
    irradiance: Value | None = 1000.0
    temperature: Value | None = 25.0

    voltage = Input()
    power = Output()
    current = Output()

    label = "PV module"
    short_label = "PV"
    symbols = {"voltage": "V", "current": "I", "power": "P", "irradiance": "G", "temperature": "T"}
    role = "plant"

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("voltage", *open_conditions(self, "irradiance", "temperature"))

    def validate(self) -> None:
        check_given(irradiance=self.irradiance, temperature=self.temperature)
        check_finite(current_coefficient=self.current_coefficient)
        check_positive(
            photocurrent=self.photocurrent,
            saturation_current=self.saturation_current,
            diode_voltage=self.diode_voltage,
        )
        check_not_negative(series_resistance=self.series_resistance)
        shunt = self.shunt_resistance
        check("shunt_resistance", shunt, shunt > 0, "positive, or infinite")

    def equations(self, v: Scope) -> None:
        sun = np.maximum(condition(self, v, "irradiance"), 0) / _RATED_IRRADIANCE
        kelvin = condition(self, v, "temperature") + _ZERO_CELSIUS
        warming, ratio = kelvin - _RATED_KELVIN, kelvin / _RATED_KELVIN
        gap = _BAND_GAP * (1 + _BAND_GAP_SLOPE * warming)
        activation = (_BAND_GAP / _RATED_KELVIN - gap / kelvin) / _BOLTZMANN
        v.current = _diode_current(
            v.voltage,
            light=sun * (self.photocurrent + self.current_coefficient * warming),
            dark=self.saturation_current * ratio**3 * np.exp(activation),
            series=self.series_resistance,
            leak=sun / self.shunt_resistance,
            a=self.diode_voltage * ratio,
        )
        v.power = v.voltage * v.current
        v.require(abs(kelvin - _ZERO_CELSIUS) < 200, "temperature must be in degrees Celsius")


class BoostConverter(Block):
    """Averaged boost converter between a source and a fixed bus, in SI units.

    C voltage' = current - I_L,
    L I_L' = voltage - R I_L - (1 - duty) V_bus.

    The inputs are `duty` and the source's `current`, and the output is the source's `voltage`. The
    duty is clipped to [0, 1]. The diode keeps the inductor's current I_L from turning negative.

    Parameters
    ----------
    bus_voltage : V
        V_bus, the voltage on the output side.
    inductance : H
        The inductor's L.
    capacitance : F
        The capacitor's C, across the source.
    resistance : ohm
        The inductor's R.
    initial : V
        The first voltage, with no current in the inductor. By default it is the voltage that the
        duty asks for.
    """

    _: KW_ONLY
    bus_voltage: Value = 48.0
    inductance: Value = 1e-3
    capacitance: Value = 1e-3
    resistance: Value = 0.1
    initial: Value | None = None

    duty = Input()
    current = Input()
    voltage = Output()
    capacitor = State()
    inductor = State()

    label = "Boost\nconverter"
    short_label = "DC/DC"
    symbols = {"duty": "d", "current": "I", "voltage": "V"}

    def validate(self) -> None:
        check_positive(
            bus_voltage=self.bus_voltage, inductance=self.inductance, capacitance=self.capacitance
        )
        check_not_negative(resistance=self.resistance)
        check_given(initial=self.initial)

    def initialize(self, v: Scope) -> None:
        v.capacitor = self._switched(v.duty) if self.initial is None else self.initial

    def equations(self, v: Scope) -> None:
        v.voltage = v.capacitor
        v.limit.inductor = drawn = np.maximum(v.inductor, 0)
        drive = v.capacitor - self.resistance * drawn - self._switched(v.duty)
        v.der.inductor = np.where(v.inductor > 0, drive, np.maximum(drive, 0)) / self.inductance
        v.der.capacitor = (v.current - drawn) / self.capacitance

    def _switched(self, duty: Value) -> Value:
        return (1 - np.clip(duty, 0, 1)) * self.bus_voltage


def _diode_current(
    voltage: Value, light: Value, dark: Value, series: Value, leak: Value, a: Value
) -> Value:
    """Solve the single-diode equation. No exponential is formed, so nothing overflows."""
    divider = 1 + series * leak
    exponent = (series * (light + dark) + voltage) / (a * divider)
    # Any resistance below this one gives the ideal device, to rounding.
    least = np.maximum(series, _NO_RESISTANCE)
    omega = _wright_omega(np.log(least * dark / (a * divider)) + exponent)
    return (light + dark - leak * voltage) / divider - a / least * omega


def _wright_omega(z: Value) -> Value:
    """Solve w + log(w) = z. The first guess is within 2%, so three Newton steps reach rounding."""
    z = np.maximum(z, -600)
    w = np.logaddexp(z, 0)
    w = w * (1 - np.log1p(w) / (2 + w))
    for _ in range(3):
        w = w * ((1 + z - np.log(w)) / (1 + w))
    return w

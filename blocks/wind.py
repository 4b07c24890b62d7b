"""A wind turbine's rotor."""

import functools
from dataclasses import KW_ONLY
from typing import Any, Self

import numpy as np

from seekblocks.blocks.block import Block, Input, Output, State
from seekblocks.blocks.conditions import condition, open_conditions
from seekblocks.blocks.interpolation import Grid, as_points
from seekblocks.blocks.parameters import Value, check, check_given, check_positive
from seekblocks.blocks.scope import Scope
from seekblocks.blocks.tables.layouts import read_map
from seekblocks.blocks.tables.sources import Columns, Selection, Source
from seekblocks.solver.errors import ParameterError

_BETZ_LIMIT = 16 / 27
_CALM, _STANDSTILL = 1e-6, 1e-3


class WindRotor(Block):
    """Rigid wind rotor, whose generator's torque is `gain` times the square of the speed.

    J speed' = rho pi R^2 wind^3 cp / (2 speed) - gain speed^2,
    power = gain speed^3, and lambda_tip = speed R / wind.

    The input is `gain`, on the rotor's side of the gearbox, and all units are SI. The outputs are
    the generator's `power`, the rotor's `speed`, and the power coefficient `cp`. The table gives
    `cp` for the tip-speed ratio lambda_tip.

    Parameters
    ----------
    points, values
        Cp as in `TableMap`: over the tip-speed ratio, or over that and the pitch. Below the table's
        first ratio the torque coefficient is constant, so that a rotor at rest can start.
    radius : m
        The rotor's R.
    inertia : kg m^2
        J, of the rotor with its drive train.
    air_density : kg/m^3
        The air's rho.
    wind : m/s
        The wind's speed v. None makes it an input.
    pitch
        The pitch, in the table's unit. None makes it an input.
    initial : rad/s
        The first speed. By default, that of the table's best ratio in the first wind.
    """

    points: Any
    values: Value
    _: KW_ONLY
    radius: Value
    inertia: Value
    air_density: Value = 1.225
    wind: Value | None = 8.0
    pitch: Value | None = 0.0
    initial: Value | None = None

    gain = Input()
    power = Output()
    speed = Output()
    cp = Output()
    omega = State()

    label = "Rotor\n$C_p(\\lambda,\\beta)$"
    short_label = "Rotor"
    symbols = {"gain": "k", "power": "P", "speed": r"\omega", "cp": "C_p", "wind": "v"}
    role = "plant"

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("gain", *open_conditions(self, "wind", "pitch"))

    @classmethod
    def from_file(
        cls,
        path: Source,
        points: Columns | None = None,
        values: int | str | None = None,
        *,
        decimal: str | None = None,
        skip_missing: bool = False,
        table: int | str | None = None,
        **parameters: Any,
    ) -> Self:
        """Read Cp as `TableMap.from_file` does. `parameters` are the block's others."""
        selection = Selection(table, points, values)
        return cls(*read_map(path, selection, decimal, skip_missing), **parameters)

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", as_points(self.points))
        super().__post_init__()

    def validate(self) -> None:
        check_given(wind=self.wind, pitch=self.pitch, initial=self.initial)
        check_positive(radius=self.radius, inertia=self.inertia, air_density=self.air_density)
        axes, best = self._cp.axes, np.max(self.values)
        if len(axes) > 2 or axes[0][0] < 0:
            raise ParameterError("points must be the tip-speed ratios, or those and the pitches.")
        check("the best Cp", best, best <= _BETZ_LIMIT, "a fraction within Betz's limit of 0.593")
        if len(axes) == 1:
            check("pitch", self.pitch, self.pitch == 0, "0, as the table has no pitch axis")

    def initialize(self, v: Scope) -> None:
        ratio = self._cp.axes[0][np.unravel_index(np.argmax(self.values), self.values.shape)[0]]
        best = ratio * np.maximum(condition(self, v, "wind"), 0) / self.radius
        v.omega = best if self.initial is None else self.initial

    def equations(self, v: Scope) -> None:
        v.speed = v.omega
        load = v.gain * v.omega * abs(v.omega)
        v.power = load * v.omega
        wind = np.maximum(condition(self, v, "wind"), _CALM)
        ratio = v.omega * self.radius / wind
        covered = np.maximum(ratio, max(self._cp.axes[0][0], _STANDSTILL))
        cq = self._cp([covered, condition(self, v, "pitch")][: len(self._cp.axes)]) / covered
        v.cp = cq * ratio
        torque = self.air_density * np.pi * self.radius**3 * wind**2 * cq / 2
        v.der.omega = (torque - load) / self.inertia

    @functools.cached_property
    def _cp(self) -> Grid:
        return Grid(self.points, self.values, smooth=True)

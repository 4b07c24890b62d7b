"""Vehicles that seek the source of a signal."""

from dataclasses import KW_ONLY

import numpy as np

from seekblocks.blocks.block import Block, Output, State
from seekblocks.blocks.conditions import condition, open_conditions
from seekblocks.blocks.parameters import Value, check, check_finite, check_given, check_scalar
from seekblocks.blocks.scope import Scope
from seekblocks.solver.errors import DiagramError


class Unicycle(Block):
    """Unicycle: p' = speed (cos(heading), sin(heading)), and heading' = turn_rate.

    position = p + sensor_offset (cos(heading), sin(heading)).

    The outputs are the sensor's `position`, and the `heading` in radians.

    Parameters
    ----------
    speed : m/s
        The forward speed. Without a value, it is an input.
    turn_rate : rad/s
        The rate of the heading. Without a value, it is an input.
    initial : m
        The first position p, as (x, y).
    initial_heading : rad
        The first heading.
    sensor_offset : m
        How far the sensor is ahead of p.
    """

    _: KW_ONLY
    speed: float | None = None
    turn_rate: float | None = None
    initial: Value = (0.0, 0.0)
    initial_heading: float = 0.0
    sensor_offset: float = 0.0

    position = Output()
    heading = Output()
    center = State()
    angle = State()

    label = "$\\dot{p}=v\\,e^{i\\theta}$\n$\\dot{\\theta}=\\Omega$"
    short_label = "Unicycle"
    symbols = {"speed": "v", "turn_rate": r"\Omega", "position": "p", "heading": r"\theta"}
    role = "plant"

    @property
    def inputs(self) -> tuple[str, ...]:
        return open_conditions(self, "speed", "turn_rate")

    def validate(self) -> None:
        check_given(speed=self.speed, turn_rate=self.turn_rate)
        scalars = {"initial_heading": self.initial_heading, "sensor_offset": self.sensor_offset}
        check_scalar(**scalars)
        check_finite(initial=self.initial, **scalars)
        check("initial", self.initial, np.shape(self.initial) == (2,), "a point (x, y)")

    def initialize(self, v: Scope) -> None:
        v.center, v.angle = self.initial, self.initial_heading

    def equations(self, v: Scope) -> None:
        v.heading = v.angle
        v.position = v.center + self.sensor_offset * _direction(v.angle)
        speed, turn_rate = condition(self, v, "speed"), condition(self, v, "turn_rate")
        if np.size(speed) != 1 or np.size(turn_rate) != 1:
            raise DiagramError("speed and turn_rate must be scalars. Use a block for each vehicle.")
        v.der.center = speed * _direction(v.angle)
        v.der.angle = np.sum(turn_rate)

    def flow(self, v: Scope, dt: Value) -> None:
        turn = np.sum(condition(self, v, "turn_rate")) * dt
        chord = condition(self, v, "speed") * dt * np.sinc(turn / (2 * np.pi))
        v.next.center = v.center + chord * _direction(v.angle + turn / 2)
        v.next.angle = v.angle + turn


def _direction(angle: Value) -> Value:
    return np.stack([np.cos(angle), np.sin(angle)])

"""Blocks describe their parameters."""

import numpy as np
import pytest

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.blocks.descriptions import Description, describe


class Tank(sb.Block):
    """A tank.

    Parameters
    ----------
    area : m^2
        The cross-section,
        on two lines.
    lower, upper
        The limits.

    Examples
    --------
    shape
        This is no description.
    """

    area: float
    lower: float = 0.0
    upper: float | None = None
    shape: np.ndarray = np.ones(2)


class Barrel(Tank):
    """A barrel.

    Parameters
    ----------
    lower : m
        The tap's height.
    """


def test_a_docstring_gives_texts_units_and_defaults():
    found = describe(Tank)
    assert found["area"] == Description("The cross-section, on two lines.", "m^2", None, True)
    assert found["lower"] == Description("The limits.", "", 0.0)
    assert found["upper"] == Description("The limits.", "", None)
    assert found["shape"].text == "" and found["shape"].default.tolist() == [1, 1]


def test_a_subclass_inherits_and_overrides():
    found = describe(Barrel(1.0))
    assert found["area"].unit == "m^2" and found["lower"].text == "The tap's height."


def test_only_blocks_are_described():
    with pytest.raises(sb.ParameterError, match="a block or its class"):
        describe("Gain")


def test_the_library_describes_every_parameter():
    kinds = [kind for name in b.__all__ if isinstance(kind := getattr(b, name), type)]
    found = {f"{k.__name__}.{name}": about for k in kinds for name, about in describe(k).items()}
    assert [name for name, about in found.items() if not about.text] == []

"""Hard cases with closed forms, each run in every way: right, or refused with the cause."""

import functools
import re

import numpy as np
import pytest

import seekblocks as sb
from seekblocks.diagrams.model.assembler import Assembly, Snapshot
from seekblocks.diagrams.model.netlist import flatten
from seekblocks.solver.features import Feature
from seekblocks.solver.recent import forget_all

from ..diagrams.exports.export_tools import ToolFailure
from . import continuous_cases, event_cases  # noqa: F401
from .case import CASES
from .ways import WAYS

pytestmark = pytest.mark.filterwarnings("error::seekblocks.DesignWarning")


@pytest.fixture(autouse=True)
def _nothing_is_reused():
    """Take the place of the usual fixture, so that the cells of a row share their compiled code."""


@functools.lru_cache(maxsize=1)
def begin_row(name):
    forget_all()
    return CASES[name]


MODELICA = 2e-5
"""What OpenModelica reaches at the package's tolerance, with delays interpolated linearly."""


def entry(by_pattern, way):
    """Return the value of the last pattern that matches, or None."""
    return [None, *(value for key, value in by_pattern.items() if re.fullmatch(key, way))][-1]


CELLS = [(name, way) for name in CASES for way in WAYS if not entry(CASES[name].left_out, way)]


@pytest.mark.parametrize(("name", "way"), CELLS)
def test_cell(name, way, tmp_path):
    case = begin_row(name)
    if cause := entry(case.refusals, way):
        with pytest.raises((sb.Error, sb.DesignWarning, ToolFailure), match=cause):
            WAYS[way](case, tmp_path)
        return
    usual = case.coarse if way in ("rk4", "controller") else case.tolerance
    usual = max(usual, MODELICA) if way == "Modelica" else usual
    for p, found in zip([case.p, *case.others], WAYS[way](case, tmp_path), strict=False):
        expected = case.exact(p)
        allowed = (entry(case.wider, way) or usual) * np.nanmax(abs(expected))
        np.testing.assert_allclose(found, expected, rtol=0, atol=allowed)


def test_every_feature_has_a_row():
    found = set()
    for case in CASES.values():
        snapshot = Snapshot(flatten(case.diagram), case.start)
        found |= Assembly(snapshot, ["p"], tunable_delays=True).system.features.keys()
    assert found == set(Feature)

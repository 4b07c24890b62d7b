"""Saved files with events, loops and figure options still open, and mean the same."""

from pathlib import Path

import numpy as np
import pytest

import seekblocks as sb

DATA = Path(__file__).parents[1] / "data"


def test_a_hybrid_diagram():
    d = sb.load(DATA / "diagram_hybrid.toml")
    assert d.notes.startswith("The room") and list(d.figure["positions"]["room"]) == [100, 50]
    result = sb.simulate(d.with_parameters({"rate": 2}))
    expected = (np.log(2) + np.log(3) * np.arange(0, 10, 2)) / 2
    np.testing.assert_allclose(result.events["relay.on"], expected, atol=1e-8)
    assert result["cosine"][-1] == pytest.approx(np.cos(result["cosine"][-1]), abs=1e-12)
    assert result["late"][-1] == pytest.approx(5 / 2)


def test_a_controller_with_events_goes_on_as_one_that_never_stopped():
    options = {"k": 0.2, "sigma": 0.5, "floor": 0.1, "a": 0.2, "omega": 150}
    d = sb.schemes.event_triggered_seeker("(u - 1)**2", 0, low_pass=5, high_pass=5, **options)
    fresh, loaded = sb.Controller(d, 1e-3), sb.Controller.load(DATA / "controller_hybrid.json")
    for controller, samples in ((fresh, 2000), (loaded, 1000)):
        for _ in range(samples):
            controller.tell((controller.ask() - 1) ** 2)
    assert loaded.ask() == pytest.approx(fresh.ask(), abs=1e-12)

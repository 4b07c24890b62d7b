"""Further values of a parameter compile nothing, and nothing stale is ever served."""

import contextlib
import dataclasses

import numpy as np
import pytest
from wiring import series

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.solver import recent
from seekblocks.solver.codegen import jit, kernel

RATE = 1.0


@pytest.fixture
def compiled(monkeypatch):
    """List the programs that are translated, and those that are compiled."""
    work = []
    for module, name in ((kernel, "translate"), (jit, "MachineCode")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, f=real, n=name: work.append(n) or f(*a))
    return work


def end(d):
    return sb.simulate(d, 1, t_eval=[1])["y"][0]


def test_further_values_compile_nothing(compiled):
    def lag(height, delay, rate, start):
        blocks = {"u": b.Constant(height), "late": b.Delay(delay), "same": b.StaticMap(lambda u: u)}
        value = end(series(**blocks, y=b.LowPass(rate, start)))
        exact = height * (1 - np.exp(-rate * (1 - delay))) + start * np.exp(-rate)
        assert value == pytest.approx(exact, abs=1e-7)
        return value

    first = lag(1, 0.1, 2, 0)
    lag(2, 0.2, 3, 1)
    compiled.clear()
    lag(0, 0.3, 4, -1), lag(-1, 0.4, 0.5, 0)
    assert lag(1, 0.1, 2, 0) == first
    assert compiled == []
    lag(1, 0, 2, 0)


def test_sweeps_of_one_diagram_share_their_code(compiled):
    d = series(u=b.Constant(1), y=b.LowPass(1, 0))
    for rates in ([1, 2, 3], [4, 5, 6]):
        compiled.clear()
        runs = sb.sweep(d, 1, {"y.cutoff": rates}, t_eval=[1])
        np.testing.assert_allclose(runs["y"][:, 0], -np.expm1(-np.array(rates)), rtol=1e-7)
    assert compiled == []


@dataclasses.dataclass
class Scaled:
    unused: float = 0.0

    def __call__(self, u):
        return RATE * u


class Scaling(sb.Block):
    u, y = sb.Input(), sb.Output()

    def equations(self, v):
        v.y = RATE * v.u


@pytest.mark.parametrize(
    "block",
    [
        b.StaticMap(lambda u: RATE * u),
        b.StaticMap(lambda u: np.interp(u, [0, 1], [0, RATE])),
        b.StaticMap(lambda u: RATE * u, trace=False),
        b.StaticMap(Scaled()),
        Scaling(),
    ],
)
def test_a_changed_function_is_never_served(block, monkeypatch):
    d = series(u=b.Constant(1), f=block, y=b.Integrator())
    for rate in (1, 2):
        monkeypatch.setitem(globals(), "RATE", rate)
        assert end(d) == pytest.approx(rate)


def test_a_black_box_needs_no_new_machine_code(compiled):
    for height in (1, 2, 3):
        compiled.clear()
        d = series(u=b.Constant(height), f=b.StaticMap(np.square, trace=False), y=b.Integrator())
        assert end(d) == pytest.approx(height**2)
    assert "MachineCode" not in compiled


def test_a_gain_of_zero_cuts_its_input_off_whatever_ran_before(compiled):
    for gain in (1, 2, 0):
        d = series(t=b.Clock(), f=b.StaticMap("sqrt(0.5 - u)"), k=b.Gain(gain), y=b.Integrator())
        result = sb.simulate(d, 0.4 if gain else 1, record=["y"])
    assert result["y"][-1] == 0


def test_the_cache_is_bounded():
    cache = recent.Recent(count=3, megabytes=1)
    for key in "abcd":
        cache.put(key, key, 1)
        cache.get("a")
    assert [cache.get(key) for key in "abcd"] == ["a", None, "c", "d"]
    cache.put("too large", 1, 2_000_000), cache.put("large", 1, 999_999)
    assert [cache.get(key) for key in ("too large", "large", "a", "d")] == [None, 1, None, "d"]


def test_a_design_is_examined_whatever_is_tunable(compiled):
    for period in (0.004, 0.005, 0.15):
        plant = series(f=b.StaticMap("(u - 1)**2"), meter=b.SampleHold(period))
        plant.input("u", "f"), plant.output("y", "meter")
        d = sb.schemes.classic_seeker(plant, 0, a=0.1, omega=40, k=0.1)
        with pytest.warns(sb.DesignWarning) if period > 0.1 else contextlib.nullcontext():
            sb.simulate(d, 1)

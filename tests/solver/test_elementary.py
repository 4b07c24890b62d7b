"""The compiled elementary functions, against the C library's."""

import numpy as np
import pytest

from seekblocks.solver.codegen.kernel import Frame, Kernel
from seekblocks.solver.graph.program import Program


def compiled(angles, lanes, functions=(np.sin, np.cos)):
    program = Program()
    angle = program.variable("angle")
    program.assign((program.variable("both", 2), np.stack([f(angle) for f in functions])))
    frame = Frame(Kernel(program, lanes), len(angles))
    frame["angle"] = angles
    frame.run()
    return frame["both"].T


@pytest.mark.parametrize("size", [1e-9, 1, 10, 1e6, 1e10])
def test_they_are_right_to_rounding_and_the_same_in_any_lane(size):
    angles = np.random.default_rng(0).uniform(-size, size, 10_000)
    alone, expected = compiled(angles, 1), np.array([np.sin(angles), np.cos(angles)])
    np.testing.assert_allclose(alone, expected, 5e-16, 0 if size <= 1e6 else np.spacing(size))
    np.testing.assert_array_equal(compiled(angles, 8), alone)


def test_special_angles():
    sine, cosine = compiled([0, np.pi, np.pi / 2, np.inf, np.nan, 1e300], 4)
    assert (sine[0], cosine[0], cosine[1], sine[2]) == (0, 1, -1, 1)
    assert (sine[1], cosine[2]) == pytest.approx((np.sin(np.pi), np.cos(np.pi / 2)), 1e-15, 0)
    assert np.isnan(sine[3:5]).all() and np.hypot(sine[5], cosine[5]) == pytest.approx(1)


def test_exp_and_log_over_all_floats():
    rng = np.random.default_rng(0)
    edges = [
        0,
        -0.0,
        1,
        -1,
        np.inf,
        -np.inf,
        np.nan,
        5e-324,
        1.79e308,
        709.78,
        709.79,
        -745.1,
        -746,
    ]
    spread = rng.uniform(-1, 1, 5000) * 10 ** rng.uniform(-20, 3, 5000)
    x = np.concatenate([edges, spread, 1 + spread, 10 ** rng.uniform(-323, 308, 5000)])
    alone = compiled(x, 1, (np.exp, np.log))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(alone, [np.exp(x), np.log(x)], rtol=2.3e-16, atol=5e-324)
    np.testing.assert_array_equal(compiled(x, 8, (np.exp, np.log)), alone)

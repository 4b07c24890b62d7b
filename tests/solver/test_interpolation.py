"""NumPy's and SciPy's interpolation is compiled, and keeps its corners."""

import functools

import numpy as np
import pytest
from scipy import interpolate as si

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.solver.graph.evaluation import bind, evaluate
from seekblocks.solver.graph.purity import trace_pure
from seekblocks.solver.graph.tracer import Untraceable, unknowns

X, Y = np.array([-1, 0, 0.5, 2, 3, 4.5, 6]), np.array([1, 0, 2, -1, 0.5, 3, 1])
COLUMNS = np.column_stack([Y, Y**2])
KINDS = ["linear", "nearest", "nearest-up", "previous", "next", "zero", "slinear", "cubic"]


@pytest.mark.parametrize(
    "f",
    [
        functools.partial(np.interp, xp=X, fp=Y, left=7, right=-7),
        functools.partial(np.interp, xp=X, fp=Y, period=-4.25),
        si.CubicSpline(X, COLUMNS),
        si.CubicSpline(X, COLUMNS.T, axis=1),
        si.CubicSpline(X, Y, bc_type="periodic"),
        functools.partial(si.CubicSpline(X, Y), nu=1),
        si.PchipInterpolator(X, Y, extrapolate=False),
        si.Akima1DInterpolator(X, Y),
        *(si.make_interp_spline(X, COLUMNS, k) for k in (1, 2, 5)),
        *(si.UnivariateSpline(X, Y, k=k, s=0.5, ext=ext) for k, ext in ((3, 0), (2, 1), (1, 3))),
        *(si.interp1d(X, Y, kind, fill_value="extrapolate") for kind in KINDS),
        *(si.interp1d(X, COLUMNS.T, k, bounds_error=False, fill_value=(7, -7)) for k in KINDS),
        si.interp1d(X[::-1], Y, bounds_error=False),
    ],
)
def test_the_trace_has_the_values_of_the_real_function(f):
    x, points = unknowns("x"), np.arange(-9, 15, 0.25)
    value = trace_pure(f, lambda g: {0: g(x)})[0]
    expected = np.transpose([f(point) for point in points])
    np.testing.assert_allclose(evaluate(value, bind((x, points))), expected, 1e-11, 1e-11)


TIMES, LEVELS = [0, 206.3, 211.3, 216.3, 600], [0, 0, 50, 0, 0]
LINES, CUBICS = (
    si.interp1d(TIMES, LEVELS),
    si.PchipInterpolator(TIMES, LEVELS, extrapolate="periodic"),
)


@pytest.mark.parametrize(
    ("f", "area"),
    [
        (lambda t: np.interp(t, TIMES, LEVELS, period=600), 36000),
        (lambda t: np.interp(t, TIMES, LEVELS, left=1, right=0), 250),
        (lambda t: LINES(t % 600), 36000),
        (CUBICS, 36000),
    ],
)
def test_a_brief_pulse_in_a_table_is_integrated(f, area):
    d = sb.Diagram()
    d.add("t", b.Clock()), d.add("f", b.StaticMap(f, trace=True)), d.add("y", b.Integrator())
    d.chain("t", "f", "y")
    assert sb.simulate(d, 86400, t_eval=[86400])["y"][0] == pytest.approx(area, rel=1e-6)


def test_an_error_outside_the_knots_can_still_be_caught():
    table = si.interp1d(X, Y)

    def padded(x):
        try:
            return table(x)
        except ValueError:
            return 0.0

    with pytest.raises(Untraceable):
        trace_pure(padded, lambda g: {0: g(unknowns("x"))})

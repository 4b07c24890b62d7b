"""Tracing, differentiating and compiling, against plain NumPy."""

import math

import numpy as np
import pytest
from scipy import special

from seekblocks.solver.codegen.kernel import Frame, Kernel, compile_function
from seekblocks.solver.graph.branches import trace
from seekblocks.solver.graph.derivatives import jacobian
from seekblocks.solver.graph.evaluation import bind, evaluate
from seekblocks.solver.graph.nodes import in_order
from seekblocks.solver.graph.program import Program
from seekblocks.solver.graph.tracer import Untraceable, each, flat, unknowns

POINT = np.random.default_rng(1).uniform(0.1, 0.9, (4, 4))


def assigned(a):
    out = np.zeros_like(a)
    out[0] = a[1]
    out[1:, 2] += 2 * a[0, 0]
    return out


def scalar_is_not_shared(a):
    first = total = a[0, 0]
    total += 1
    return first * total


PLAIN = (
    "sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arctanh exp exp2 expm1 log log1p log2 "
    "log10 sqrt cbrt square reciprocal deg2rad sinc sum prod mean var std min max trace cumsum "
    "diff diag triu transpose"
)

FUNCTIONS = {
    **{name: getattr(np, name) for name in PLAIN.split()},
    "arccosh": lambda a: np.arccosh(1 + a),
    "erf": special.erf,
    "expit": special.expit,
    "two arguments": lambda a: np.arctan2(a, a.T) + np.hypot(a, 2) + np.logaddexp(a, a.T) + a**a.T,
    "rounding": lambda a: np.floor(9 * a) + np.ceil(-7 * a) + np.trunc(5 - 9 * a) + a.round(1),
    "remainder": lambda a: (5 - 9 * a) % 0.7 + a // 0.3,
    "powers": lambda a: sum(a**p for p in (-2.5, -1, -0.25, 0, 0.5, 0.75, 1, 3, 7, 0.3, 20)),
    "switches": lambda a: np.where(a > 0.5, abs(a - 0.7), np.sign(a - 0.3)) + a.clip(0.3, 0.6),
    "heaviside": lambda a: np.heaviside(a - 0.5, 0.5) + np.fmin(a, 0.4) + np.fmax(a, 0.6),
    "logic": lambda a: ((a > 0.3) & ~(a >= 0.6) | (a == a.T)) * a + np.any(a > 1) + np.all(a > 0),
    "tests add up by or": lambda a: ((a > 0.3) + (a > 0.5)) * 1.0,
    "tests are counted": lambda a: np.sum(a > 0.5, axis=0) + sum(a > 0.3),
    "products": lambda a: a @ a[0] + a[1] @ a + np.dot(a, a)[2] + np.outer(a[0], [1, 2, 3, 4])[1],
    "einsum": lambda a: np.einsum("ij,j->i", a, a[0]) + np.kron(a[0, :2], a[1, :2]),
    "cross": lambda a: np.cross(a[0, :3], a[1, :3]),
    "joining": lambda a: np.concatenate([a[0], [1.0], np.stack([a[1], a[2]]).ravel()]),
    "lists": lambda a: np.array([a[0, 0], np.sin(a[1, 1]), 2.0]) * a[0, :3],
    "objects": lambda a: np.exp(np.asarray(a)).sum(),
    "assignment": assigned,
    "augmented": scalar_is_not_shared,
    "interp": lambda a: np.interp(a, [0.2, 0.5, 0.8], [1, 3, 2]),
    "searchsorted": lambda a: np.searchsorted([0.2, 0.5], a) + 0 * a,
    "polyval": lambda a: np.polyval([1, -2, 3], a),
    "norms": lambda a: sum(np.linalg.norm(a[0], p) for p in (None, 1, 3, np.inf)),
    **{f"inv {n}": lambda a, n=n: np.linalg.inv(a[:n, :n]) for n in range(1, 5)},
    **{f"det {n}": lambda a, n=n: np.linalg.det(a[:n, :n]) for n in range(1, 5)},
    **{f"solve {n}": lambda a, n=n: np.linalg.solve(a[:n, :n], a[3, :n]) for n in range(1, 5)},
    "zero pivot": lambda a: np.linalg.inv(a * (1 - np.eye(4))),
    "if": lambda a: a[0] if a[0, 0] > 0.7 else -a[1] if a[0, 1] > 0.2 else a[2],
    "builtins": lambda a: max(a[0, 0], a[0, 1], 0.2) + min(a[1]),
}


def traced_function(function):
    x = unknowns("x", POINT.shape)
    return x, trace(lambda: {0: function(x.copy())})[0]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_traced_and_compiled_equal_numpy(name):
    x, y = traced_function(FUNCTIONS[name])
    compiled = compile_function([x], y)
    for point in (POINT, POINT.T, 1 - POINT):
        expected = FUNCTIONS[name](point.copy())
        np.testing.assert_allclose(evaluate(y, bind((x, point))), expected, 1e-11, 1e-13)
        np.testing.assert_allclose(compiled(point), expected, 1e-11, 1e-13)


@pytest.mark.parametrize("name", sorted(set(FUNCTIONS) - {"logic"}))
def test_derivatives_equal_differences(name):
    function, direction = FUNCTIONS[name], np.random.default_rng(2).normal(size=POINT.shape)
    x, y = traced_function(function)
    slope = np.tensordot(evaluate(jacobian(y, x), bind((x, POINT))), direction, 2)
    ahead, behind = function(POINT + 1e-7 * direction), function(POINT - 1e-7 * direction)
    np.testing.assert_allclose(slope, (ahead - behind) / 2e-7, 1e-5, 1e-6)


@pytest.mark.parametrize("function", [np.minimum, np.maximum, lambda a, b: np.sign(a) + b])
def test_nan_is_passed_on(function):
    x = unknowns("x", 2)
    compiled = compile_function([x], np.stack([function(x[0], x[1]), function(x[1], x[0])]))
    assert np.isnan(compiled([np.nan, 1.0])).all()


def test_equal_expressions_are_shared_and_roots_are_not_powers():
    x = unknowns("x", 2)
    assert flat(x[0] * x[1] + 0) == flat(1 * x[1] * x[0])
    assert {node.op for node in in_order(flat(x**0.5, x**-0.25))} <= {
        "symbol",
        "constant",
        "sqrt",
        "div",
    }


def hides_the_refusal(a):
    try:
        return float(a[0, 0])
    except Exception:
        return 0.0


def never_ends(a):
    while a[0, 0] > 0:
        a = a - 1
    return a


@pytest.mark.parametrize(
    "function", [lambda a: math.sin(a[0, 0]), np.linalg.eigvalsh, hides_the_refusal, never_ends]
)
def test_what_needs_numbers_is_refused(function):
    with pytest.raises(Untraceable):
        traced_function(function)


def test_a_long_chain_needs_no_recursion():
    x = y = unknowns("x")
    for _ in range(5000):
        y = y + 1
    assert evaluate(y, bind((x, 0.5))) == 5000.5


def test_random_numbers_are_the_same_compiled():
    index = unknowns("index", 50)
    draws = each("uniform", 7.0, index, data=2**63 + 5)
    expected = evaluate(draws, bind((index, np.arange(50))))
    np.testing.assert_array_equal(compile_function([index], draws)(np.arange(50)), expected)
    assert len(set(expected)) == 50


@pytest.mark.parametrize("lanes", [1, 4, 8, 16])
def test_each_lane_takes_its_own_way(lanes):
    program = Program()
    n, steps = program.variable("n"), program.variable("steps")
    with program.loop(n > 1):
        program.assign((n, np.where(n % 2, 3 * n + 1, n / 2)), (steps, steps + 1))
    frame = Frame(Kernel(program, lanes), 10)
    frame["n"] = np.arange(1, 11)
    frame.run()
    assert frame["steps"].tolist() == [0, 1, 7, 2, 5, 8, 16, 3, 19, 6]

"""Programs and routines mean the same in NumPy, in machine code of any width, and in C."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest
from scipy import optimize, special

from seekblocks.solver.codegen.c_printer import CFile, Label, fields
from seekblocks.solver.codegen.kernel import Frame, Kernel
from seekblocks.solver.graph.calls import BlackBox, Function, black_boxes, inlining_up_to, replace
from seekblocks.solver.graph.derivatives import jacobian
from seekblocks.solver.graph.evaluation import bind, evaluate
from seekblocks.solver.graph.native import NativeRoutine, call_native
from seekblocks.solver.graph.program import Program
from seekblocks.solver.graph.roots import RootStatus, find_root
from seekblocks.solver.graph.tables import Table
from seekblocks.solver.graph.tracer import each, flat, load, traced, unknowns

MEMORY = Table()


def program_of(u, value):
    p = Program()
    p.adopt("u", u)
    p.assign((p.variable("y", value.size), np.ravel(value)))
    return p


def in_lanes(program, points, lanes):
    frame = Frame(Kernel(program, lanes), len(points))
    frame["u"] = points
    frame.attach(MEMORY, np.zeros(100))
    frame.run()
    return frame["y"]


def in_c(program, points, folder, labels=()):
    if not shutil.which("gcc"):
        pytest.skip("needs gcc")
    declarations, names = fields(program, "m->")
    file = CFile(memory={MEMORY: "m->memory"}, labels=labels)
    body = file.statements(program.body, names)
    text = f"""#include <math.h>\n#include <stdint.h>\n#include <string.h>
        typedef struct {{ {declarations} double memory[100], work[{file.work_size + 1}]; }} model;
        {file.support()}
        static void step(model *m) {{\n{body}\n}}
        void run(const double *u, double *y) {{
            static model m;
            memset(&m, 0, sizeof m); memcpy(m.u, u, sizeof m.u);
            step(&m); memcpy(y, m.y, sizeof m.y);
        }}"""
    (folder / "p.c").write_text(text)
    flags = "-std=c99 -pedantic -Wall -Wextra -Werror -shared -fPIC p.c -o p.so -lm"
    subprocess.run(["gcc", *flags.split()], cwd=folder, check=True)
    run = ctypes.CDLL(str(folder / "p.so")).run
    y = np.zeros((len(points), *program.variables["y"][1]))
    for point, row in zip(np.array(points, float), y, strict=True):
        run(point.ctypes, row.ctypes)
    return y


def everywhere(u, value, points, folder):
    """Return `value` at the points, after checking that all ways to run it agree."""
    one = in_lanes(program_of(u, value), points, 1)
    np.testing.assert_array_equal(in_lanes(program_of(u, value), points, 4), one)
    interpreted = evaluate(np.ravel(value), bind((u, np.transpose(points)))).T
    for other in (interpreted, in_c(program_of(u, value), points, folder)):
        np.testing.assert_allclose(other, one, rtol=1e-9, atol=1e-12)
    return one


def test_statements_in_c_and_in_lanes(tmp_path):
    def build():
        p = Program()
        u, y, k = p.variable("u", 2), p.variable("y", 7), p.variable("for")
        array = p.array(y)
        p.assign((y[0], 1), (y[1], 1))
        with p.loop(k * k < u[0] * u[0] + k * k * 0):
            p.assign((y[0], y[1]), (y[1], y[0] + y[1]), (k, k + 1))
        with p.count(2, 5) as i:
            p.store(array, i, array[i - 1] * 2 + i)
        with p.when(u[1] > 0):
            p.store(array, u[1], [array[u[1] + 1], array[u[1]]])
        p.store(MEMORY, u[0] * 2, [u[0], 7])
        with inlining_up_to(0):
            read = Function([k], load(MEMORY, k) + np.interp(k, [0, 4, 20], [0, 8, 8]))
        p.assign((y[5], read(u[0] * 2 + 1)), (y[6], each("uniform", u[0], u[1], data=3)))
        return p

    points = [[5, 0], [1, 2], [3, 3], [0, 1], [4, 0]]
    y = in_lanes(build(), points, 1)
    assert y[:2, :6].tolist() == [[8, 13, 28, 59, 122, 15], [1, 2, 15, 6, 34, 13]]
    np.testing.assert_array_equal(in_lanes(build(), points, 4), y)
    np.testing.assert_array_equal(in_c(build(), points, tmp_path), y)


def test_c_names_labelled_values_and_keeps_large_functions_off_the_stack(tmp_path):
    u = unknowns("u", 1)
    squares = (u + np.arange(1500)) ** 2
    value = np.append(squares, -squares)
    labels = [Label("tank.level", squares[1], "A tank */")]
    y = in_c(program_of(u, value), [[2]], tmp_path, labels)
    np.testing.assert_array_equal(y[0, :1500], (2.0 + np.arange(1500)) ** 2)
    text = (tmp_path / "p.c").read_text()
    assert "const double tank_level = " in text
    assert "m->work[400]" in text


def test_places_in_a_table(tmp_path):
    u, table = unknowns("u", 2), Table([-np.inf, 0, 1, 1, 2, 5, 7, np.inf])
    value = traced([each("seek", *u, data=table), each("search", u[0], 7, data=table) - 1])
    points = [[x, start] for x in (-3, 0, 1, 1.5, 6, 9) for start in (0, 3, 6)]
    expected = np.repeat([0, 1, 3, 3, 5, 6], 3)
    np.testing.assert_array_equal(everywhere(u, value, points, tmp_path).T, [expected] * 2)


@pytest.mark.parametrize("lanes", [4, 8, 16])
def test_each_lane_has_its_own_rows_of_a_table(lanes):
    p = Program()
    row, y = p.variable("row"), p.variable("y", 10)
    with p.when(row % 3 > 0):
        p.store(MEMORY, 11 * row, -100 * row - np.arange(11))
    p.assign((y, load(MEMORY, 11 * row + np.delete(np.arange(11), 4))))
    frame, rows = Frame(Kernel(p, lanes), 19), np.arange(19)[::-1]
    memory = np.arange(19 * 11.0).reshape(19, 11)
    expected = np.where(rows[:, None] % 3, -100 * rows[:, None] - np.arange(11), memory[rows])
    frame["row"] = rows
    frame.attach(MEMORY, memory)
    frame.run()
    np.testing.assert_array_equal(memory[rows], expected)
    np.testing.assert_array_equal(frame["y"], np.delete(expected, 4, axis=1))


def test_roots_and_their_derivatives(tmp_path):
    u, z = unknowns("u", 1), unknowns("z")
    lambert = find_root(z, z * np.exp(z) - u[0], 0, "w")
    flow = find_root(z, z * abs(z) - (u[0] - 1), 0, "flow")
    diode = find_root(z, 1e-14 * np.expm1(z / 0.026) - (u[0] - z) / 1e3, 0, "diode")
    dead = find_root(z, z - np.clip(z, -3, 3) - u[0], 0, "dead zone")
    found = lambert, flow, diode, dead
    slope = jacobian(lambert.value, u)
    value = traced(flat(*(s.value for s in found), slope, *(s.outcome for s in found)))
    x = np.array([1e-12, 0.5, 1, 5, 1e4])
    y = everywhere(u, value, x[:, None], tmp_path)
    w = special.lambertw(x).real
    volts = [
        optimize.brentq(
            lambda v, e=e: 1e-14 * np.expm1(v / 0.026) - (e - v) / 1e3, 0, 2, xtol=1e-30
        )
        for e in x
    ]
    expected = [w, np.sign(x - 1) * abs(x - 1) ** 0.5, volts, x + 3, w / (x * (1 + w))]
    np.testing.assert_allclose(y[:, :5].T, expected, rtol=1e-13)
    assert not y[:, 5:].any()


def test_a_root_tells_why_it_failed(tmp_path):
    u, z = unknowns("u", 1), unknowns("z")
    residuals = z * z - u[0], z - np.clip(z, -1, 1) * u[0], z + np.sign(z) * u[0] - 0.5
    outcomes = traced([find_root(z, r, 0.3, "loop").outcome for r in residuals])
    none, singular = RootStatus.NO_SOLUTION, RootStatus.SINGULAR
    y = everywhere(u, outcomes, [[1], [-1], [0]], tmp_path)
    assert y.tolist() == [[0, singular, none], [none, 0, 0], [0, 0, 0]]


def test_a_root_at_a_corner_is_refused_only_if_it_is_one_of_many():
    u, z = unknowns("u", 1), unknowns("z")
    residuals = z - abs(z) * u[0], z - np.maximum(z * u[0], 1)
    outcomes = traced([find_root(z, r, 0, "loop").outcome for r in residuals])
    y = in_lanes(program_of(u, outcomes), [[1], [0.5]], 1)
    assert y.tolist() == [[RootStatus.SINGULAR] * 2, [RootStatus.SOLVED] * 2]


def test_a_vector_root_in_mixed_units_survives_substitution(tmp_path):
    a, u, z = unknowns("a"), unknowns("u", 1), unknowns("z", 4)
    units = np.array([1e6, 1, 1e-6, 1])
    w = z / units
    residuals = (w + 0.4 * np.tanh(np.roll(w, 1)) - np.sin(a) * np.array([1, 2, 3, 0])) * units
    value = replace(find_root(z, residuals, 0, "loop").value, a, 2 * u[0]) / units
    points = np.array([[0.0], [0.3], [2.0]])
    y = everywhere(u, value, points, tmp_path)
    left = y + 0.4 * np.tanh(np.roll(y, 1, axis=1))
    np.testing.assert_allclose(left, np.sin(2 * points) * [1, 2, 3, 0], atol=1e-13)


def test_a_root_may_call_python():
    u, z = unknowns("u", 1), unknowns("z")
    box = BlackBox(np.cos, [()], (), "cosine", True)
    root = find_root(z, box(z) - z * u[0], 0, "loop").value
    assert black_boxes(flat(root)) == [box]
    assert in_lanes(program_of(u, root), [[1]], 1) == pytest.approx(0.7390851332151607, abs=1e-10)


@pytest.mark.parametrize("n", [3, 11])
def test_linear_algebra_pivots_in_each_lane(n, tmp_path):
    u = unknowns("u", n * n + n)
    a, b = u[n:].reshape(n, n), u[:n]
    x = np.linalg.solve(a, b)
    value = traced(flat(x, np.linalg.inv(a), np.linalg.det(a), jacobian(x, u[n + 1])))
    points = np.random.default_rng(0).normal(size=(5, u.size))
    points[0, n] = 0
    for point, y in zip(points, everywhere(u, value, points, tmp_path), strict=True):
        inverse = np.linalg.inv(point[n:].reshape(n, n))
        x = inverse @ point[:n]
        expected = [*x, *inverse.ravel(), 1 / np.linalg.det(inverse), *(-inverse[:, 0] * x[1])]
        np.testing.assert_allclose(y, expected, rtol=1e-9)


def test_native_calls_pass_numbers_arrays_and_structures():
    c = ctypes

    class Info(c.Structure):
        _fields_ = [("flag", c.c_bool), ("count", c.c_int), ("time", c.c_double)]

    @c.CFUNCTYPE(c.c_int, c.c_void_p, c.c_float, c.POINTER(c.c_double), c.c_size_t, c.POINTER(Info))
    def function(instance, gain, x, n, info):
        for i in range(n):
            x[i] *= gain
        info[0] = Info(True, info[0].count - 10, c.c_double.from_address(instance).value)
        return -3

    p, instances = Program(), np.array([7.5, 8.5, 9.5])
    u, out = p.variable("u", 3), p.variable("out", 6)
    p.assign((out, [u[1], 1, 0, 4, 0, 0]))
    args = (c.c_void_p, u[0]), (c.c_float, 0.5), (c.c_double * 2, out[:2]), (c.c_size_t, 2)
    with p.when(u[2]):
        address = c.cast(function, c.c_void_p).value
        call_native(p, address, *args, (Info, out[2:5]), result=(c.c_int, out[5]))
    v = unknowns("v", 3)
    value = NativeRoutine(p, u, out, "model")(v)
    points = np.array([[instances.ctypes.data + 8 * i, 2 * i, i != 1] for i in range(3)], float)
    expected = [[0, 0.5, 1, -6, 7.5, -3], [2, 1, 0, 4, 0, 0], [2, 0.5, 1, -6, 9.5, -3]]
    assert in_lanes(program_of(v, value), points, 4).tolist() == expected
    assert evaluate(value, bind((v, points.T))).T.tolist() == expected

"""Large programs are rolled into loops, which must change no value."""

import gc
import subprocess
import sys

import numpy as np
import pytest

from seekblocks.solver.codegen import kernel, writer
from seekblocks.solver.codegen.kernel import Frame, Kernel
from seekblocks.solver.graph import nodes
from seekblocks.solver.graph.calls import Function, inlining_up_to
from seekblocks.solver.graph.program import Program
from seekblocks.solver.graph.tracer import unknowns

N = 6


def random_step(rng):
    """Return a function of two vectors, made of random array operations."""
    size = N * N
    order, weights = rng.permutation(size), rng.normal(size=size)
    mask, shift = rng.random(size) < 0.5, rng.integers(1, 9)
    moves = [
        lambda a, b: a * weights + b,
        lambda a, b: np.roll(a, shift) - 0.5 * b + np.roll(b, -1),
        lambda a, b: a[order] * b,
        lambda a, b: np.ravel(a.reshape(N, N) @ b.reshape(N, N)) / N,
        lambda a, b: np.ravel(a.reshape(N, N).T + np.outer(b[:N], b[:N])),
        lambda a, b: np.where(a > b, np.sin(a), np.exp(-b * b)) + (a > b),
        lambda a, b: np.where(mask, a, b),
        lambda a, b: np.where(mask, weights, b),
        lambda a, b: a / (1 + np.sum(b * b)) + np.max(b),
        lambda a, b: np.cumsum(a * b) / size,
        lambda a, b: np.interp(a, [-1, 0, 2], [1, 0, 1]) + np.tanh(b),
        lambda a, b: np.ravel(
            np.linalg.solve(np.tanh(a).reshape(N, N) + 9 * np.eye(N), b.reshape(N, N))
        ),
        lambda a, b: b[::-1],
    ]
    chosen = [(moves[rng.integers(len(moves))], *rng.integers(k + 2, size=2)) for k in range(4)]

    def step(a, b):
        values = [a, b]
        for move, i, j in chosen:
            values.append(move(values[i], values[j]))
        return values[-1] + values[-2] * 0.5, values[-3]

    return step


def run(steps, start, turns, lanes):
    p = Program()
    (x, y), left = (p.variable(name, N * N) for name in "xy"), p.variable("left")
    a, b = unknowns("a", N * N), unknowns("b", N * N)
    with inlining_up_to(0):
        call = Function((a, b), np.stack(steps[0](a, b)))
    with p.loop(left > 0):
        first, second = steps[1](*call(x * 0.5, y))
        with p.when(np.sum(first * first) >= 0):
            p.assign((x, np.tanh(second)), (y, x), (left, left - 1))
        p.assign((y, y + np.tanh(x)))
    p.assign(*zip((x, y), steps[2](x, y), strict=True))
    frame = Frame(Kernel(p, lanes), len(turns))
    frame["x"], frame["y"], frame["left"] = *start, turns
    frame.run()
    return np.stack([frame["x"], frame["y"]], axis=1)


@pytest.mark.parametrize("seed", range(5))
def test_random_array_programs(seed, monkeypatch):
    monkeypatch.setattr(kernel, "_STRAIGHT_UP_TO", 0)
    if seed % 5 == 4:
        monkeypatch.setattr(writer, "_OPTIMISE_UP_TO", 10)
    rng = np.random.default_rng(seed)
    steps, start, turns = (
        [random_step(rng) for _ in "abc"],
        rng.normal(size=(2, 3, N * N)),
        [2, 0, 1],
    )
    alone = run(steps, start, turns, 1)
    np.testing.assert_array_equal(run(steps, start, turns, 4), alone)
    for x, y, count, found in zip(*start, turns, alone, strict=True):
        for _ in range(count):
            x, y = np.tanh(steps[1](*steps[0](x * 0.5, y))[1]), x
            y = y + np.tanh(x)
        np.testing.assert_allclose(found, steps[2](x, y), rtol=1e-9, atol=1e-11)


def test_the_length_of_the_code_does_not_grow_with_an_array():
    def length(n):
        p = Program()
        x = p.variable("x", n)
        p.assign((x, x + 0.1 * (np.roll(x, 1) - 2 * x + np.roll(x, -1))))
        return Kernel(p).operations

    assert length(2000) == length(1000) < 100


def test_code_that_has_no_loops_needs_no_large_stack():
    script = """if True:
        import threading, numpy as np
        from seekblocks.solver.codegen.kernel import Frame, Kernel
        from seekblocks.solver.graph.program import Program
        p = Program()
        x = p.variable("x")
        powers = [x]
        for _ in range(6500):
            powers.append(powers[-1] * x)
        total = x
        for power in reversed(powers):
            total = total - power
        p.assign((x, total))
        frame = Frame(Kernel(p, 8), 8)
        frame["x"] = 0.5
        threading.stack_size(256 * 1024)
        thread = threading.Thread(target=frame.run)
        thread.start(), thread.join()
        print(frame["x"][0].round(9))"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "-0.5"


def test_too_many_operations_are_refused(monkeypatch):
    monkeypatch.setattr(nodes, "MOST_NODES", 1000)
    x = unknowns("x", 100)
    with pytest.raises(nodes.TooLarge), nodes.bounded():
        np.sin(x[:, None] - x)
    assert gc.isenabled()


def test_a_huge_product_is_refused_before_it_is_made():
    a, b = unknowns("a", (70, 70)), unknowns("b", (70, 70))
    before = len(nodes._plain)
    with pytest.raises(nodes.TooLarge), nodes.bounded():
        a @ b
    assert len(nodes._plain) <= before


def test_the_code_of_a_long_sum_and_of_a_call_on_variables_hardly_grows(monkeypatch):
    monkeypatch.setattr(kernel, "_STRAIGHT_UP_TO", 0)

    def operations(size):
        p, a = Program(), unknowns("a", size)
        x, total = p.variable("x", size), p.variable("total")
        with inlining_up_to(0):
            p.assign((total, np.sum(Function((a,), a * a)(x) ** 2)))
        frame = Frame(code := Kernel(p), 1)
        frame["x"] = values = np.linspace(0, 1, size)
        frame.run()
        assert frame["total"] == pytest.approx(np.sum(values**4))
        return code.operations

    assert operations(2048) < 1.5 * operations(512)

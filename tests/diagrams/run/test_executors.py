import _thread
import concurrent.futures
import math
import multiprocessing
import os
import threading

import numpy as np
import pytest

import seekblocks as sb
from seekblocks import blocks as b


def study(**options):
    """Sweep a seeker whose plant is a lambda, with one run that fails, in two groups."""
    centre = np.array([1.0, -2.0])
    plants = [lambda z: np.sum((z - centre) ** 2), lambda z: np.sum(np.cosh(z / 4))]
    d = sb.schemes.extremum_seeker(
        plants[0], b.GradientLaw(0.2), [0, 0], a=0.2, theta=(5, 7), eps1=0.1, eps2=0.5
    )
    starts = np.random.default_rng(0).uniform(-3, 3, (9, 2))
    starts[4] = 1e200
    values = {"plant.function": plants, "x.initial": starts}
    return sb.sweep(d, 2, values, grid=True, method="rk4", record=["x", "plant"], **options)


def decay(function):
    d = sb.Diagram()
    d.add("x", b.Integrator(1.0))
    d.add("f", b.StaticMap(function, trace=False))
    d.chain("x", "f", "x")
    return d


@pytest.fixture(scope="module")
def local():
    return study()


def assert_same(runs, local):
    assert runs.ok.tolist() == local.ok.tolist() == [run % 9 != 4 for run in range(18)]
    assert np.array_equal(runs.t, local.t)
    for signal in local.signals:
        assert np.array_equal(runs[signal], local[signal], equal_nan=True)
    assert list(map(str, runs.errors)) == list(map(str, local.errors))
    assert runs.methods == local.methods


class Bare:
    """An executor with nothing but `submit`, which loses the tasks that it is told to."""

    def __init__(self, lose=()):
        self.lose, self.count = lose, 0

    def submit(self, function, *args):
        future = concurrent.futures.Future()
        if self.count in self.lose:
            future.set_exception(MemoryError("no room"))
        else:
            future.set_result(function(*args))
        self.count += 1
        return future


@pytest.fixture(scope="module")
def processes():
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, mp_context=context) as pool:
        yield pool


def test_threads_give_the_same_numbers(local):
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        assert_same(study(executor=pool), local)


def test_processes_give_the_same_numbers(local, processes):
    assert_same(study(executor=processes), local)


def test_submit_is_all_that_an_executor_needs(local):
    executor = Bare()
    assert_same(study(executor=executor, runs_per_task=3), local)
    assert executor.count == 6


def test_errors_come_back_with_their_times_causes_and_results(processes):
    class Awkward(Exception):
        def __init__(self, first, second):
            super().__init__(f"{first} and {second}")

    def plant(x):
        if x > 2:
            raise Awkward("hot", "dry")
        return math.sqrt(x) / x if x > 0 else math.log(x + 1) - 1

    runs = sb.sweep(decay(plant), 3, {"x.initial": [1, -0.5]}, executor=processes)
    hot, cold = runs.errors
    assert "hot and dry" in str(hot.__cause__)
    assert isinstance(cold.__cause__, ValueError)
    assert hot.time == pytest.approx((2**1.5 - 1) / 1.5, abs=0.01)
    assert hot.result["x"] == pytest.approx((1 + 1.5 * hot.result.t) ** (2 / 3))


def test_a_lost_task_fails_only_its_runs(local):
    with pytest.warns(sb.DesignWarning, match="lost 3 runs"):
        runs = study(executor=Bare(lose=[0]), runs_per_task=3)
    assert np.flatnonzero(~runs.ok).tolist() == [0, 1, 2, 4, 13]
    assert isinstance(runs.errors[0].__cause__, MemoryError)
    assert np.array_equal(runs["x"][3:], local["x"][3:], equal_nan=True)
    with pytest.raises(sb.Error, match="finished no run"):
        study(executor=Bare(lose=range(99)))


def test_a_function_that_differs_on_a_worker_is_refused(processes):
    here = os.getpid()
    d = decay(lambda x: -x if os.getpid() == here else np.random.normal())
    with pytest.raises(sb.DiagramError, match="f behaves differently on a worker"):
        sb.sweep(d, 1, {"x.initial": [1]}, executor=processes)


def test_what_cannot_be_pickled_runs_only_in_threads():
    lock = threading.Lock()
    d = decay(lambda x: -x * (not lock.locked()))
    with pytest.raises(sb.ParameterError, match="cannot be sent"):
        sb.sweep(d, 1, {"x.initial": [1, 2]}, executor=Bare())
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        runs = sb.sweep(d, 1, {"x.initial": [1, 2]}, executor=pool)
    assert runs["x"][:, -1] == pytest.approx([1 / math.e, 2 / math.e])


def test_a_plant_with_a_random_generator_of_its_own_is_warned_of():
    rng = np.random.default_rng(0)
    with pytest.warns(sb.DesignWarning, match="f draws random numbers"):
        sb.sweep(decay(lambda x: rng.normal()), 1, seed=[0, 1], step=0.1, executor=Bare())


@pytest.mark.parametrize("threads", [0, 1])
def test_ctrl_c_stops_the_sweep_and_its_tasks(threads):
    seen = []

    def plant(x):
        seen.append(x)
        if len(seen) == 1000:
            _thread.interrupt_main()
        return 1.0

    starts = {"x.initial": [0, 1e6, 2e6]}
    with concurrent.futures.ThreadPoolExecutor(1) as pool, pytest.raises(KeyboardInterrupt):
        sb.sweep(decay(plant), 1e4, starts, step=1e-3, executor=pool if threads else None)
    assert max(x % 1e6 for x in seen) < 5e3
    assert all(x in (1e6, 2e6) for x in seen if x >= 1e6)


def test_a_dask_cluster_loses_no_run_with_a_worker(local, tmp_path):
    distributed = pytest.importorskip("distributed")
    mark, here = str(tmp_path / "ended"), os.getpid()

    def plant(x):
        if os.getpid() != here and 5.5 < x < 5.9 and not os.path.exists(mark):
            with open(mark, "w") as file:
                file.write(str(os.getpid()))
            os._exit(1)
        return -x

    starts = {"x.initial": [0.5, 1, 2, 3, 6, 4, 5, 1.5]}
    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=str(tmp_path),
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        workers = set(client.run(os.getpid).values())
        runs = sb.sweep(decay(plant), 1, starts, step=0.01, executor=client)
        assert_same(study(executor=client, runs_per_task=9), local)
    assert int((tmp_path / "ended").read_text()) in workers
    assert runs.ok.all()
    assert np.array_equal(runs["x"], sb.sweep(decay(plant), 1, starts, step=0.01)["x"])

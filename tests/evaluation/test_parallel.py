"""Workers of every kind, and evaluations that fail."""

import atexit
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing.pool import ThreadPool

import loky
import numpy as np
import psutil
import pytest
from helpers import ALL_METHODS, Spy, rastrigin, same_run, sphere

import valleys

BOX = [(-5, 5)] * 3
OPTIONS = {"budget": 150, "seed": 0, "batch_size": 4}


def processes():
    return ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn"))


def mark(folder):
    with (folder / "marks").open("a") as file:
        print(os.getpid(), file=file)


def marks(folder):
    return (folder / "marks").read_text().split()


class Heavy:
    """Leaves a mark each time it arrives in a process."""

    def __init__(self, folder):
        self.folder = folder

    def __setstate__(self, state):
        vars(self).update(state)
        mark(self.folder)

    def __call__(self, x):
        return rastrigin(x)


class OddError(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} {second}")


@pytest.mark.parametrize("method", ALL_METHODS)
@pytest.mark.parametrize("vectorized", [False, True])
def test_threads_give_the_serial_result(method, vectorized):
    with ThreadPoolExecutor(3) as threads:
        options = {"method": method, "vectorized": vectorized, **OPTIONS}
        parallel = valleys.minimize(rastrigin, BOX, workers=threads, **options)
    assert same_run(parallel, valleys.minimize(rastrigin, BOX, method=method, **OPTIONS))


def test_processes_give_the_serial_result_and_get_the_objective_once(tmp_path):
    serial, heavy = valleys.minimize(rastrigin, BOX, **OPTIONS), Heavy(tmp_path)
    assert same_run(serial, valleys.minimize(lambda x: heavy(x), BOX, workers=2, **OPTIONS))
    with processes() as pool:
        assert same_run(serial, valleys.minimize(lambda x: heavy(x), BOX, workers=pool, **OPTIONS))
    assert 3 <= len(marks(tmp_path)) == len(set(marks(tmp_path))) <= 4


def test_a_dask_client(cluster):
    serial = valleys.minimize(rastrigin, BOX, **OPTIONS)
    assert same_run(serial, valleys.minimize(rastrigin, BOX, workers=cluster, **OPTIONS))


@pytest.mark.parametrize("own_pool", [False, True])
def test_a_dead_worker_costs_only_a_retry(tmp_path, own_pool):
    def mortal(x):
        mark(tmp_path)
        if len(marks(tmp_path)) > 20 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch(exist_ok=True)
            os.kill(os.getpid(), signal.SIGKILL)
        return rastrigin(x)

    with processes() as pool:
        result = valleys.minimize(mortal, BOX, workers=pool if own_pool else 2, **OPTIONS)
    assert same_run(result, valleys.minimize(rastrigin, BOX, **OPTIONS))
    assert 151 <= len(marks(tmp_path)) <= 152


def test_a_dead_worker_is_noticed_though_its_child_lives_on(tmp_path):
    def mortal(x):
        if x[0] == 4 and not (tmp_path / "marks").exists():
            mark(tmp_path)
            if os.fork() == 0:
                while not (tmp_path / "over").exists():
                    time.sleep(0.05)
            os._exit(1)
        return sphere(x)

    try:
        result = valleys.minimize(mortal, BOX, x0=[4, 0, 0], workers=2, budget=20)
    finally:
        (tmp_path / "over").touch()
    assert (result.nfev, result.failures) == (20, 0)


def test_workers_exit_in_good_order_and_none_is_left(tmp_path):
    def tidy(x):
        if "MARKED" not in os.environ:
            os.environ["MARKED"] = "yes"
            loky.get_reusable_executor(1, timeout=600).submit(abs, 1).result()  # as joblib does
            atexit.register(lambda: (tmp_path / str(os.getpid())).touch())
        return sphere(x)

    valleys.minimize(tidy, BOX, workers=2, budget=20)
    pids = [int(path.name) for path in tmp_path.iterdir()]
    assert len(pids) == 2
    assert not any(map(psutil.pid_exists, pids))


def test_a_point_that_always_kills_its_worker_is_a_failure():
    def deadly(x):
        return os._exit(1) if x[0] == 4 else sphere(x)

    result = valleys.minimize(deadly, BOX, x0=[4, 0, 0], workers=2, budget=20)
    assert (result.success, result.nfev, result.failures) == (True, 20, 1)
    assert "crash" in result.message


def test_an_exception_in_a_worker_surfaces_as_itself_after_the_others_finish():
    def fragile(x):
        if x[0] == 4:
            raise OddError("not", "picklable")
        time.sleep(0.5)
        return 3.0

    with pytest.raises(OddError, match="not picklable") as caught:
        valleys.minimize(fragile, BOX, x0=[[0, 0, 0], [4, 0, 0]], workers=2, budget=20)
    assert "[4.0, 0.0, 0.0]" in caught.value.__notes__[0]
    assert (caught.value.result.nfev, caught.value.result.fun) == (1, 3)


def test_an_objective_that_cannot_travel_is_explained():
    lock = threading.Lock()
    with pytest.raises(TypeError, match="ThreadPoolExecutor"):
        valleys.minimize(lambda x: lock.locked(), BOX, workers=2)


@pytest.mark.parametrize("search", [valleys.minimize, valleys.find_optima])
def test_every_phase_fills_whole_batches(search):
    spy, phases = Spy(rastrigin), set()
    options = {"budget": 32_000, "batch_size": 16, "vectorized": True, "seed": 0}
    search(spy, BOX, callback=lambda progress: phases.add(progress.phase), **options)
    assert {len(batch) % 16 for batch in spy.calls} == {0}
    assert len(phases) >= 2


@pytest.mark.parametrize("method", ALL_METHODS)
def test_skipped_errors_count_as_failures(method):
    def fragile(x):
        if np.any(x[..., 0] > 2):
            raise RuntimeError("diverged")
        return rastrigin(x)

    spy, options = Spy(fragile), {"budget": 400, "method": method, "seed": 0, "on_error": "skip"}
    result = valleys.minimize(spy, BOX, x0=[[0, 0, 0], [3, 0, 0]], **options)
    assert result.failures == (spy.points[:, 0] > 2).sum() > 0
    assert result.nfev == 400


def fragile_rows(rows):
    if np.any(rows[:, 0] > 2):
        raise RuntimeError("diverged")
    return rastrigin(rows)


@pytest.mark.parametrize("method", ALL_METHODS)
@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("budget", [5, 12, 400])
def test_retries_of_a_failed_batch_count_against_the_budget(method, threads, budget, tmp_path):
    spy, options = Spy(fragile_rows), {"budget": budget, "method": method, "seed": 0}
    options |= {"vectorized": True, "on_error": "skip", "journal": tmp_path / "run.jsonl"}
    options["x0"] = [[0, 0, 0], [3, 0, 0], [0, 1, 0], [3, 1, 0]]
    with ThreadPoolExecutor(threads) as pool:
        result = valleys.minimize(spy, BOX, workers=pool if threads > 1 else None, **options)
    assert len(spy.points) == result.nfev == budget
    assert result.fun <= rastrigin(np.zeros(3))
    assert same_run(result, valleys.minimize(spy, BOX, **options))
    assert len(spy.points) == budget


@pytest.mark.parametrize("method", ALL_METHODS)
def test_an_objective_that_only_fails_ends_early(method):
    result = valleys.minimize(lambda x: 1 / 0, BOX, budget=1e6, method=method, on_error="skip")
    assert (result.success, result.stop, result.nfev) == (False, "failing", 100)
    assert "ZeroDivisionError: division by zero" in result.message


def test_workers_start_without_numba():
    result = valleys.minimize(
        lambda x: "numba" in __import__("sys").modules, BOX, workers=2, budget=4
    )
    assert result.fun == 0


def test_a_multiprocessing_pool_and_maps_give_the_serial_result():
    serial, lock = valleys.minimize(rastrigin, BOX, **OPTIONS), threading.Lock()
    with multiprocessing.get_context("spawn").Pool(2) as pool, ThreadPool(2) as threads:
        for workers in (pool, pool.map, pool.imap, lambda f, calls: pool.map(f, calls)):
            found = valleys.minimize(lambda x: rastrigin(x), BOX, workers=workers, **OPTIONS)
            assert same_run(serial, found)
        for workers in (threads, map, lambda f, calls: threads.map(f, calls)):
            spy = Spy(lambda x: lock.locked() + rastrigin(x))
            assert same_run(serial, valleys.minimize(spy, BOX, workers=workers, **OPTIONS))
            assert len(spy.calls) == serial.nfev
        assert pool.apply(abs, [-1]) == 1  # it is left open


def test_a_multiprocessing_pool_that_loses_a_worker_does_not_hang(tmp_path):
    def mortal(x):
        if x[0] == 4 and not (tmp_path / "marks").exists():
            mark(tmp_path)
            os._exit(1)
        return sphere(x)

    with multiprocessing.get_context("spawn").Pool(2) as pool:
        result = valleys.minimize(mortal, BOX, x0=[4, 0, 0], workers=pool, budget=20)
    assert (result.nfev, result.failures) == (20, 0)


HANDLES = """
import ctypes, multiprocessing, sqlite3, threading
import valleys
libc, table = ctypes.CDLL(None), sqlite3.connect(":memory:")
class Model:
    def __init__(self):
        self.lock, self.centre = threading.Lock(), 0
    def loss(self, x):
        with self.lock:
            return libc.abs(int(x[0]) - self.centre) + table.execute("SELECT 7").fetchone()[0]
model = Model()
def solve(workers):
    model.centre = 3  # set after the import, so it must travel by value
    found = valleys.minimize(model.loss, [valleys.Integer(-9, 9)], workers=workers)
    print(found.x[0], found.fun)
"""


def run_script(folder, text):
    (folder / "script.py").write_text(text)
    return subprocess.run([sys.executable, "script.py"], cwd=folder, capture_output=True, text=True)


def test_handles_at_the_top_of_a_script_work_on_every_kind_of_worker(tmp_path):
    main = """if __name__ == "__main__":
    solve(2)
    for method in ("spawn", "fork"):
        with multiprocessing.get_context(method).Pool(2) as pool:
            solve(pool)
    """
    done = run_script(tmp_path, HANDLES + main)
    assert done.stdout == "3.0 7.0\n" * 3, done.stderr


def test_a_script_with_handles_and_no_guard_is_told_so(tmp_path):
    assert 'under `if __name__ == "__main__":`' in run_script(tmp_path, HANDLES + "solve(2)").stderr


@pytest.mark.parametrize("way", ["queued", "map", "processes", "retries"])
def test_no_evaluation_starts_after_the_time_limit(way, tmp_path):
    def slow(x):
        mark(tmp_path)
        time.sleep(0.6)
        return 1 / 0 if way == "retries" else 1.0

    (tmp_path / "marks").touch()
    options = {"time_limit": 0.5, "x0": np.eye(3), "batch_size": 3}
    with ThreadPoolExecutor(1) as busy:
        busy.submit(time.sleep, 1)
        options |= {
            "queued": {"workers": busy},
            "map": {"workers": lambda f, calls: [f(call) for call in calls]},
            "processes": {"workers": 2, "time_limit": 0.02},
            "retries": {"vectorized": True, "on_error": "skip"},
        }[way]
        assert valleys.minimize(slow, BOX, **options).stop == "time_limit"
    assert len(marks(tmp_path)) <= (way in ("map", "retries"))

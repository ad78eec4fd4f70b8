"""An evaluation that hangs is really ended."""

import ctypes
import multiprocessing
import os
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import valleys


def hangs_at_the_top(x, folder):
    (folder / str(os.getpid())).touch()
    if x[0] == 1:
        ctypes.PyDLL(None).pause()  # in compiled code, and holding the interpreter's lock
    return x[0]


def check(folder, wait_until, workers):
    path = folder / "run.jsonl"
    found = valleys.minimize(
        hangs_at_the_top,
        [(0, 1)],
        args=(folder,),
        x0=[[1], [0.5]],
        method="laf",
        budget=6,
        timeout=0.5,
        workers=workers,
        journal=path,
        seed=0,
    )
    assert (found.nfev, found.failures, found.success) == (6, 1, True)
    assert "timeout" in valleys.read_journal(path).set_index("x0")["error"][1.0]
    children = [int(one.name) for one in folder.glob("[0-9]*")]
    wait_until(lambda: not any(map(psutil.pid_exists, children)))


@pytest.mark.parametrize("workers", [None, 2])
def test_alone_and_on_our_workers(tmp_path, wait_until, workers):
    check(tmp_path, wait_until, workers)


def test_on_threads(tmp_path, wait_until):
    with ThreadPoolExecutor(2) as threads:
        check(tmp_path, wait_until, threads)


def test_on_dask(tmp_path, wait_until, cluster):
    check(tmp_path, wait_until, cluster)


def test_curve_fit_does_not_hang_in_scipys_own_descent():
    def line(x, slope):
        if slope == 1:  # where SciPy starts
            time.sleep(3600)
        return slope * x

    x = np.arange(5.0)
    assert valleys.integrations.curve_fit(line, x, 3 * x, timeout=0.5)[0] == pytest.approx([3])


def test_an_error_stays_an_error_and_a_daemon_may_have_a_timeout():
    with multiprocessing.get_context("fork").Pool(1) as pool, pytest.raises(ZeroDivisionError):
        valleys.minimize(lambda x: 1 / 0, [(0, 1)], timeout=60, workers=pool)
    with pytest.raises(ValueError, match="timeout=0"):
        valleys.minimize(sum, [(0, 1)], timeout=0)

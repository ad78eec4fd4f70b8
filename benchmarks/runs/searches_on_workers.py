"""Cheap objectives on two workers, and the first run with an empty cache.

    python benchmarks/run.py searches_on_workers [speed answers dask retry capacity cold]

Run it on an idle machine. Each side of a ratio is a fresh process, so its start-up is included.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

import numpy as np
import pandas as pd
import revision
from stored import FIRST_SEED, TARGETS, Case, grid, keep

import valleys
from runs import quality

Rows = Iterator[tuple[str, dict[str, float]]]

# A rugged function of 10 variables, which spins until it has taken so many seconds.
COSTLY = """
import sys, time, numpy as np, valleys
cost, budget, workers, seed = map(float, sys.argv[1:])
turn = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 10)))[0]
def fun(x):
    until = time.perf_counter() + cost
    if cost < 5e-6:
        return x[0] * x[1] + abs(x[2])
    z = turn @ (x - 1)
    value = z @ z + 100 - 10 * np.cos(2 * np.pi * z).sum()
    while time.perf_counter() < until:
        pass
    return value
options = {"budget": budget, "workers": int(workers), "seed": int(seed)}
print(valleys.minimize(fun, [(-5, 5)] * 10, **options).fun)
"""
COSTS = {1e-6: 1_500_000, 2e-5: 1_000_000, 2e-4: 25_000, 2e-3: 2500, 0.05: 100}  # and budgets

TRAJECTORY = """
import sys, time
began = time.monotonic()
from fcmaes import astro
side, name, seconds, seed = sys.argv[1:]
problem = getattr(astro, name)()
if side == "valleys":
    import valleys
    left = float(seconds) - (time.monotonic() - began)
    options = {"time_limit": left, "workers": 2, "seed": int(seed)}
    print(valleys.minimize(problem.fun, problem.bounds, **options).fun)
else:
    import os, threading, psutil
    from fcmaes import advretry
    from fcmaes.optimizer import de_cma
    store = advretry.Store(problem.fun, problem.bounds, num_retries=5000)
    def report():
        print(store.get_y_best(), flush=True)
        for child in psutil.Process().children(recursive=True):
            child.kill()
        os._exit(0)
    threading.Timer(float(seconds) - (time.monotonic() - began), report).start()
    advretry.retry(store, de_cma(1500).minimize, workers=2)
"""
RETRY_SECONDS = 10
RETRY_RUNS = 5

FIRST_RUNS = {
    "`fit`, 4 parameters": """
t = np.linspace(0, 10, 60)
y = 3 * np.exp(-t / 4) * np.cos(2 * t + 1) + np.random.default_rng(0).normal(0, 0.05, 60)
def ringing(t, a, tau, w, p):
    return a * np.exp(-t / tau) * np.cos(w * t + p)
print(valleys.fit(ringing, t, y, seed=0))""",
    "`minimize`, D = 4, 3000 evaluations": """
print(valleys.minimize(lambda x: x @ x - 3 * np.cos(3 * x).sum() + x[0] * x[1], [(-5, 5)] * 4,
                       budget=3000, seed=0))""",
    "`minimize`, D = 2, 200 evaluations": """
print(valleys.minimize(lambda x: x @ x - 3 * np.cos(3 * x).sum(), [(-5, 5)] * 2, budget=200,
                       seed=0))""",
    "`minimize`, D = 5, no budget": """
print(valleys.minimize(lambda x: x @ x - 10 * np.cos(6 * x).sum(), [(-5, 5)] * 5, seed=0))""",
    "`minimize`, D = 10, 20,000 evaluations": """
print(valleys.minimize(lambda x: x @ x, [(-5, 5)] * 10, budget=20_000, seed=0))""",
}


def timed(script: str, *arguments: object, env: dict[str, str] | None = None) -> tuple[float, str]:
    """Return the seconds of a fresh process, and the last line that it prints."""
    began = time.perf_counter()
    command = [sys.executable, "-c", script, *map(str, arguments)]
    printed = subprocess.check_output(command, env=env, text=True)
    return time.perf_counter() - began, printed.splitlines()[-1]


def speed() -> Rows:
    timed(COSTLY, 2e-5, 100_000, 2, 0)  # to fill the cache
    for cost, budget in COSTS.items():
        serial, parallel = (timed(COSTLY, cost, budget, count, FIRST_SEED)[0] for count in (1, 2))
        row = {"Serial, s": serial, "Time on 2 workers / serial": parallel / serial}
        yield f"{1e6 * cost:,.0f} µs, {budget:,} evaluations", row


def _targets_reached(case: Case) -> dict[str, float]:
    rows, box, lowest = quality.load(case)
    options = {"budget": case.budget, "target": lowest + 1e-8, "seed": case.seed}
    shares = {}
    for side, batch_size in (("serial", 1), ("divided", "2 searches")):
        found = valleys.minimize(rows, box, vectorized=True, batch_size=batch_size, **options)
        shares[side] = np.mean(found.fun - lowest <= TARGETS)
    return shares


def answers() -> Rows:
    """Compare a serial run with one that is divided as for two workers, on multimodal BBOB."""
    cases = grid("bbob", {str(number): 10 for number in range(15, 25)}, [5000, 100_000], 3)
    with multiprocessing.Pool() as pool:
        for case, shares in zip(cases, pool.imap(_targets_reached, cases), strict=True):
            yield f"{case.budget} f{case.problem} {case.seed}", shares


def _slow(x: np.ndarray) -> float:
    time.sleep(0.05)
    return float(x @ x - np.cos(5 * x).sum())


def dask() -> Rows:
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        valleys.minimize(_slow, [(-5, 5)] * 2, budget=4, workers=client)
        for label, asynchronous in (("In batches", False), ("`asynchronous=True`", True)):
            began = time.perf_counter()
            valleys.minimize(
                _slow, [(-5, 5)] * 20, budget=300, workers=client, asynchronous=asynchronous, seed=0
            )
            yield label, {"Workers busy": 300 * 0.05 / 2 / (time.perf_counter() - began)}


def retry() -> Rows:
    for name in ("Cassini2", "Gtoc1"):
        for seed in range(FIRST_SEED, FIRST_SEED + RETRY_RUNS):
            sides = "valleys", "fcmaes"
            found = (timed(TRAJECTORY, side, name, RETRY_SECONDS, seed)[1] for side in sides)
            yield f"{name} {seed}", dict(zip(sides, map(float, found), strict=True))


def capacity() -> Rows:
    """Measure the caller's time for an evaluation on two workers, and scale that to more."""
    from fcmaes.astro import Cassini2

    problem = Cassini2()
    marks: list[tuple[float, float, int]] = []

    def mark(now: valleys.Progress) -> None:
        if now.nfev > 30_000:  # after the workers have started
            marks.append((time.process_time(), time.perf_counter(), now.nfev))

    valleys.minimize(problem.fun, problem.bounds, budget=5e5, workers=2, callback=mark, seed=0)
    caller, wall, _ = np.subtract(marks[-1], marks[0])
    # Only one of the two runs restarts, which report more often than a long task does.
    for_each_worker = caller / wall
    for workers in (2, 64, 1024):
        share = for_each_worker * (workers - np.ceil(workers / 4))
        row = {"The caller's share of the time": min(share, 1)}
        yield f"{workers:,} workers", row | {"Workers busy": min(1, 1 / share)}


def cold() -> Rows:
    with revision.released_environment() as released:
        for label, script in FIRST_RUNS.items():
            seconds = []
            for environment in (os.environ, released):
                with tempfile.TemporaryDirectory() as cache:
                    env = environment | {"NUMBA_CACHE_DIR": cache}
                    seconds.append(timed(f"import numpy as np, valleys{script}", env=env)[0])
            yield label, {"Seconds": seconds[0], "Over those of 0.3.0": seconds[0] / seconds[1]}


if __name__ == "__main__":
    known = {part.__name__: part for part in (speed, answers, dask, retry, capacity, cold)}
    for name in sys.argv[1:] or known:
        table = pd.DataFrame(dict(known[name]())).T
        keep("workers", f"{name}@{revision.current('workers')}", table)

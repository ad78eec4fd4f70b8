"""Start-up, utilisation of workers, replay, scaling, the study runner, and CEC2013's complexity.

python benchmarks/operations.py [start utilisation replay scale runner complexity]
"""

import contextlib
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import valleys
from valleys.study.catalogue import load_study
from valleys.study.runner import run_study
from valleys.study.store import Store
from valleys.suites import cec2013


def seconds(function: Callable, *arguments: object, **options: object) -> float:
    started = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - started


def start(folder: Path) -> None:
    for method in ("auto", "kbp-laf-cmaes"):
        call = f"minimize(lambda x: x @ x, [(-5, 5)] * 10, budget=20000, method={method!r})"
        command = [sys.executable, "-c", f"import valleys; valleys.{call}"]
        cold = os.environ | {"NUMBA_CACHE_DIR": str(folder / method)}
        first, later = (seconds(subprocess.check_call, command, env=cold) for _ in range(2))
        print(f"{method}: first run {first:.1f} s, later runs {later:.2f} s")


def utilisation(folder: Path) -> None:
    problem = cec2013(12, 5)
    valleys.minimize(problem, budget=8000, batch_size=16)

    def slow(x: np.ndarray) -> float:
        time.sleep(0.05)
        return float(np.sum(x * x - 10 * np.cos(2 * np.pi * x)))

    for label, workers in (("processes", 16), ("threads", ThreadPoolExecutor(16))):
        stamps: list[tuple[float, int]] = []
        options = {"budget": 8000, "workers": workers, "seed": 0}
        options["callback"] = lambda at, to=stamps: to.append((time.perf_counter(), at.nfev))
        total = seconds(valleys.minimize, slow, problem.bounds / 20, **options)
        span, count = np.subtract(stamps[-1], stamps[0])
        print(f"16 {label}: {8000 * 0.05 / 16 / total:.0%}, or", end=" ")
        print(f"{count * 0.05 / 16 / span:.0%} once they have started")


def replay(folder: Path) -> None:
    options = {"budget": 100_000, "seed": 0, "journal": folder / "run.jsonl"}
    first, again = (seconds(valleys.minimize, cec2013(12, 10), **options) for _ in range(2))
    print(f"100,000 evaluations: {first:.1f} s to run and record, {again:.1f} s to replay")


def scale(folder: Path) -> None:
    for dim, budget in ((30, 3e5), (30, 3e6), (300, 3e6), (1000, 1e6)):
        script = f"""import resource, time, numpy as np, valleys
def rastrigin(x):
    global inside
    inside -= time.process_time()
    values = (x * x - 10 * np.cos(2 * np.pi * x)).sum(axis=1)
    inside += time.process_time()
    return values
inside = 0
valleys.minimize(rastrigin, [(-4, 6)] * 3, budget=30000, vectorized=True)
inside = time.process_time()
valleys.minimize(rastrigin, [(-4, 6)] * {dim}, budget={budget}, vectorized=True, seed=0)
own = (time.process_time() - inside) / {budget}
print(f"D = {dim}, budget {budget:,.0f}: {{own * 1e6:.1f}} µs,",
      resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024, "MB")"""
        subprocess.check_call([sys.executable, "-c", script])


def runner(folder: Path) -> None:
    study = load_study("paper").narrowed("30", None, "kbp-laf-cmaes", 5)
    run_study(study.narrowed(None, None, None, 1), folder / "warm", 2)
    one, two = (seconds(run_study, study, folder / str(n), n) for n in (1, 2))
    with contextlib.closing(Store(folder / "1")) as store:
        own = 1 - store.runs()["seconds"].sum() / one
    with contextlib.closing(Store(folder / "2")) as store:
        print(f"two workers were busy {store.runs()['seconds'].sum() / (2 * two):.0%} of the time")
    print(f"one worker {one:.1f} s, two {two:.1f} s: {one / two:.2f} times; own cost {own:.1%}")


def complexity(folder: Path) -> None:
    def reference() -> None:
        for i in range(1, 1_000_001):
            x = 0.55 + i
            x = math.exp(math.log(math.sqrt(((x + x) / 2) ** 2)))
            x = x / x

    print(f"T0 = {(t0 := seconds(reference)):.3f} s")
    for dim in (10, 30, 50):
        problem, rows = cec2013(14, dim), np.random.default_rng(0).uniform(-100, 100, (dim, dim))
        problem(rows)
        t1 = seconds(lambda p=problem, r=rows: [p(r) for _ in range(200_000 // len(r))])
        options = {"budget": 200_000, "method": "kbp-laf-cmaes", "vectorized": True}
        t2 = np.mean([seconds(valleys.minimize, problem, seed=s, **options) for s in range(6)][1:])
        print(f"D = {dim}: T1 = {t1:.3f} s, T2 = {t2:.3f} s, (T2 - T1) / T0 = {(t2 - t1) / t0:.2f}")


if __name__ == "__main__":
    known = {f.__name__: f for f in (start, utilisation, replay, scale, runner, complexity)}
    for name in sys.argv[1:] or known:
        with tempfile.TemporaryDirectory() as scratch:
            known[name](Path(scratch))

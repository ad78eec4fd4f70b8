"""Utilisation of workers, replay, scaling, the study runner, and CEC2013's complexity.

python benchmarks/run.py operations [utilisation replay scale runner complexity]
"""

import contextlib
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import revision
from stored import keep

import valleys
from valleys.study.catalogue import load_study
from valleys.study.runner import run_study
from valleys.study.store import Store
from valleys.suites import cec2013

Rows = Iterator[tuple[str, dict[str, str]]]


def seconds(function: Callable, *arguments: object, **options: object) -> float:
    started = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - started


def utilisation(folder: Path) -> Rows:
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
        whole, later = 8000 * 0.05 / 16 / total, count * 0.05 / 16 / span
        text = f"{whole:.0%} busy, or {later:.0%} once they have started"
        yield f"16 {label} with a 50 ms objective", {"Measured": text}


def replay(folder: Path) -> Rows:
    options = {"budget": 100_000, "seed": 0, "journal": folder / "run.jsonl"}
    _, again = (seconds(valleys.minimize, cec2013(12, 10), **options) for _ in range(2))
    yield "Replaying a journal of 100,000 records", {"Measured": f"{again:.1f} s"}


def scale(folder: Path) -> Rows:
    for dim, budget in ((30, 3e5), (30, 3e6), (300, 3e6), (1000, 1e6)):
        script = f"""import time, numpy as np, valleys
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
# Linux's ru_maxrss would start from the parent's peak.
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(own * 1e6, int(peak.split()[1]) // 1024)"""
        own, memory = map(float, subprocess.check_output([sys.executable, "-c", script]).split())
        row = {"Own time per evaluation": f"{own:.1f} µs", "Peak memory": f"{memory:.0f} MB"}
        yield f"D = {dim}, {budget:,.0f} evaluations", row


def runner(folder: Path) -> Rows:
    study = load_study("paper").narrowed("30", None, "kbp-laf-cmaes", 5)
    run_study(study.narrowed(None, None, None, 1), folder / "warm", 2)
    one, two = (seconds(run_study, study, folder / str(n), n) for n in (1, 2))
    with contextlib.closing(Store(folder / "1")) as store:
        own = 1 - store.runs()["seconds"].sum() / one
    yield "The study runner's own cost at D = 30", {"Measured": f"{own:.1%}"}
    yield "Two study workers against one", {"Measured": f"{one / two:.2f} times as fast"}


def complexity(folder: Path) -> Rows:
    def reference() -> None:
        for i in range(1, 1_000_001):
            x = 0.55 + i
            x = math.exp(math.log(math.sqrt(((x + x) / 2) ** 2)))
            x = x / x

    t0 = seconds(reference)
    for dim in (10, 30, 50):
        problem, rows = cec2013(14, dim), np.random.default_rng(0).uniform(-100, 100, (dim, dim))
        problem(rows)
        t1 = seconds(lambda p=problem, r=rows: [p(r) for _ in range(200_000 // len(r))])
        options = {"budget": 200_000, "method": "kbp-laf-cmaes", "vectorized": True}
        t2 = np.mean([seconds(valleys.minimize, problem, seed=s, **options) for s in range(6)][1:])
        row = {name: f"{t:.3f} s" for name, t in (("T0", t0), ("T1", t1), ("T̂2", t2))}
        yield f"D = {dim}", row | {"(T̂2 − T1) / T0": f"{(t2 - t1) / t0:.2f}"}


if __name__ == "__main__":
    known = {f.__name__: f for f in (utilisation, replay, scale, runner, complexity)}
    for name in sys.argv[1:] or known:
        with tempfile.TemporaryDirectory() as scratch:
            rows = dict(known[name](Path(scratch)))
        keep("speed", f"{name}@{revision.current('speed')}", pd.DataFrame(rows).T)

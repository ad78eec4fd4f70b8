"""What many workers buy, on a simulated clock: BBOB at D = 10, for the time of 200 evaluations.

python benchmarks/run.py parallel [real]
"""

import functools
import heapq
import itertools
import sys
import time

import numpy as np
import revision
from stored import RESULTS, TARGETS, Case, grid, measures

import valleys
from runs import quality

TIME = 200
# Workers, the σ of log-normal times with mean 1, and whether the run is asynchronous.
SETUPS = [(n, *rest) for n in (4, 16, 128) for rest in ((0, False), (1, False), (1, True))]


def simulate(workers: int, sigma: float, asynchronous: bool, case: Case) -> tuple[float, float]:
    """The share of targets, and the share of the workers' time that they were busy."""
    rows, box, lowest = quality.load(case)
    rng, order = np.random.default_rng(case.seed), itertools.count()
    # A user who waits for whole batches can foresee about how many will fit.
    slowest = (
        1
        if asynchronous
        else rng.lognormal(-(sigma**2) / 2, sigma, (999, workers)).max(axis=1).mean()
    )
    options = {"budget": int(TIME / slowest) * workers, "batch_size": workers, "seed": case.seed}
    optimizer = valleys.Optimizer(
        box, **options, **({"asynchronous": True} if asynchronous else {})
    )
    now, busy, running, best = 0.0, 0.0, [], np.inf
    while not optimizer.done and best > lowest + 1e-8:
        for x in optimizer.ask(workers - len(running)):
            duration = rng.lognormal(-(sigma**2) / 2, sigma)
            heapq.heappush(running, (now + duration, next(order), x))
        if not running or running[0][0] > TIME:
            break
        busy += len(running) * (running[0][0] - now)
        now, _, x = heapq.heappop(running)
        optimizer.tell(x, [value := rows(x[None])[0]])
        best = min(best, value)
    return float(np.mean(best - lowest <= TARGETS)), busy / (workers * now)


def slow_rastrigin(x: np.ndarray) -> float:
    duration = 0.05 * np.random.default_rng(abs(hash(x.tobytes()))).lognormal(-0.5, 1)
    time.sleep(duration)
    return float(np.sum((x - 1) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 1))))


def with_real_processes() -> None:
    for asynchronous in (False, True):
        marks = []
        found = valleys.minimize(
            slow_rastrigin,
            [(-5, 5)] * 10,
            workers=16,
            asynchronous=asynchronous,
            budget=3200,
            time_limit=15,
            seed=1001,
            callback=lambda now, marks=marks: marks.append((time.monotonic(), now.nfev)),
        )
        (start, before), (end, after) = next(m for m in marks if m[1] >= 160), marks[-1]
        busy = 0.05 * (after - before) / (16 * (end - start))
        print(f"{asynchronous=}: {found.nfev} evaluations, {busy:.0%} busy, best {found.fun:.3g}")


if __name__ == "__main__" and sys.argv[1:] == ["real"]:
    with_real_processes()
elif __name__ == "__main__":
    for setup in SETUPS:
        cases = grid("bbob", quality.numbered(24, 10), [0], 1 if setup[0] > 16 else 3)
        path = (
            RESULTS / "parallel" / f"{'-'.join(map(str, setup))}@{revision.current('parallel')}.csv"
        )
        found = measures(path, cases, functools.partial(simulate, *setup), "score", "busy")
        print(setup, found.mean().round(2).to_dict(), flush=True)

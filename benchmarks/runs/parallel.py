"""What many workers buy, on a simulated clock, for the mean time of 200 evaluations.

python benchmarks/run.py parallel [real]
"""

import contextlib
import functools
import heapq
import itertools
import math
import sys
import time
import warnings
from collections.abc import Callable

import numpy as np
import revision
from scipy.optimize import minimize
from stored import RESULTS, TARGETS, Case, grid, measures, scores

import valleys
from runs import quality

TIME = 200
SECONDS = 0.25  # the mean for real workers; Dask on two cores cannot keep up with 0.05
WORKERS = 4, 16, 128
SPREAD = 4  # by which the logarithm of a time that depends on the point varies across the box


def _by_chance(rng: np.random.Generator, unit: np.ndarray) -> float:
    return rng.lognormal(-0.5, 1)


def _by_the_point(rng: np.random.Generator, unit: np.ndarray) -> float:
    """As if the first variable refined a mesh. The mean over the box is 1."""
    return SPREAD * math.exp(SPREAD * unit[0]) / math.expm1(SPREAD)


# How long a point takes, and whether the run is asynchronous.
TIMES: dict[str, tuple[Callable[..., float], bool]] = {
    "equal": (lambda rng, unit: 1.0, False),
    "batches": (_by_chance, False),
    "uneven": (_by_chance, True),
    "pointwise": (_by_the_point, True),
}


def simulate(workers: int, times: str, case: Case) -> tuple[float, float]:
    """The score, and the share of the workers' time that they were busy."""
    rows, box, lowest = quality.load(case)
    rng, order, (duration, asynchronous) = (
        np.random.default_rng(case.seed),
        itertools.count(),
        TIMES[times],
    )
    # A user who waits for whole batches can foresee about how many will fit.
    slowest = rng.lognormal(-0.5, 1, (999, workers)).max(axis=1).mean() if times == "batches" else 1
    budget = int(TIME / slowest) * workers
    optimizer = valleys.Optimizer(
        box, budget=budget, batch_size=workers, seed=case.seed, asynchronous=asynchronous
    )
    now, busy, running, best = 0.0, 0.0, [], np.inf
    while not optimizer.done and (lowest is None or best > lowest + 1e-8):
        for x in optimizer.ask(workers - len(running)):
            unit = (x - box[:, 0]) / (box[:, 1] - box[:, 0])
            heapq.heappush(running, (now + duration(rng, unit), next(order), x))
        if not running or running[0][0] > TIME:
            break
        busy += len(running) * (running[0][0] - now)
        now, points = running[0][0], []
        while running and running[0][0] == now:
            points.append(heapq.heappop(running)[2])
        optimizer.tell(points, values := np.asarray(rows(np.array(points))))
        best = min(best, *values)
    if lowest is None:
        known = quality.best_known(case.problem)
        score = np.mean((best - known) / abs(known) <= np.logspace(0, -4, 21))
    else:
        score = np.mean(best - lowest <= TARGETS)
    return float(score), busy / (workers * now)


def _pycma(fun: Callable, box: np.ndarray, workers: int, rng: np.random.Generator) -> None:
    """Updated whenever a population's worth of values is back, and restarted when it stops."""
    import cma

    order, now, running = itertools.count(), 0.0, []
    while True:
        options = {"bounds": [*box.T], "verbose": -9, "seed": int(rng.integers(1, 1 << 30))}
        search, arrived = cma.CMAEvolutionStrategy(rng.uniform(*box.T) * 0.8, 2, options), []
        while not search.stop():
            while len(running) < workers:
                job = now + _by_chance(rng, box), next(order), search.ask(1)[0], search
                heapq.heappush(running, job)
            now, _, x, origin = heapq.heappop(running)
            value = fun(x[None], now)[0]
            arrived += [(x, value)] * (origin is search)
            if len(arrived) == search.popsize:
                search.tell(*map(list, zip(*arrived, strict=True)), check_points=True)
                arrived = []


def _slsqp(fun: Callable, box: np.ndarray, workers: int, rng: np.random.Generator) -> None:
    """A point and its differences are evaluated at once, and it waits for the slowest."""
    now, start = 0.0, box.mean(axis=1)

    def pair(x: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal now
        now += max(_by_chance(rng, x) for _ in range(len(x) + 1))
        values = fun(np.vstack([x, x + 1e-8 * np.eye(len(x))]), now)
        return values[0], (values[1:] - values[0]) / 1e-8

    while True:
        minimize(pair, start, jac=True, bounds=box, method="SLSQP", options={"ftol": 1e-11})
        start = rng.uniform(*box.T)


PEERS = {"asynchronous pycma": _pycma, "SLSQP with parallel differences": _slsqp}


def peer_score(peer: str, case: Case) -> float:
    """With 16 workers and uneven times."""
    (rows, box, lowest), best = quality.load(case), np.inf

    def fun(points: np.ndarray, now: float) -> np.ndarray:
        nonlocal best
        if now > TIME:
            raise TimeoutError
        best = min(best, *(values := np.asarray(rows(points))))
        return values

    with contextlib.suppress(TimeoutError), warnings.catch_warnings(action="ignore"):
        PEERS[peer](fun, box, 16, np.random.default_rng(case.seed))
    return float(np.mean(best - lowest <= TARGETS))


def cases(workers: int, times: str) -> list[Case]:
    runs = 1 if workers > 16 else 3
    found = grid("bbob", quality.numbered(24, 10), [0], runs)
    if workers == 16 and times != "batches":
        found += [c for dim in (5, 20) for c in grid("bbob", quality.numbered(24, dim), [0], 2)]
        found += grid("real", quality.dimensions("real"), [0], 3)
    return found


def slow_ellipsoid(x: np.ndarray) -> float:
    time.sleep(SECONDS * np.random.default_rng(abs(hash(x.tobytes()))).lognormal(-0.5, 1))
    return float(1e6 ** np.linspace(0, 1, len(x)) @ np.cumsum(np.sinh((x - 1) / 3)) ** 2)


def with_real_workers() -> None:
    from distributed import Client

    with Client(n_workers=2, threads_per_worker=8, dashboard_address=None) as dask:
        for (name, workers), asynchronous in itertools.product(
            {"processes": 16, "Dask": dask}.items(), (False, True)
        ):
            marks = []
            found = valleys.minimize(
                slow_ellipsoid,
                [(-5, 5)] * 10,
                workers=workers,
                asynchronous=asynchronous,
                budget=3200,
                seed=1001,
                callback=lambda now, marks=marks: (
                    marks.append((time.monotonic(), now.nfev))
                    or marks[-1][0] > marks[0][0] + TIME * SECONDS
                ),
            )
            (start, before), (end, after) = next(m for m in marks if m[1] >= 160), marks[-1]
            busy = SECONDS * (after - before) / (16 * (end - start))
            print(f"{name}, {asynchronous=}: {found.nfev} points, {busy:.0%} busy, {found.fun:.2g}")


if __name__ == "__main__" and sys.argv[1:] == ["real"]:
    with_real_workers()
elif __name__ == "__main__":
    for peer in PEERS:
        path, listed = RESULTS / "parallel" / f"{peer.replace(' ', '-')}.csv", cases(16, "batches")
        scores(path, listed, functools.partial(peer_score, peer))
    for setup in itertools.product(WORKERS, TIMES):
        path = revision.own_path("parallel", "-".join(map(str, setup)))
        found = measures(path, cases(*setup), functools.partial(simulate, *setup), "score", "busy")
        print(setup, found.groupby("suite")["score"].mean().round(2).to_dict(), flush=True)

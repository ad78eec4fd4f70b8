import heapq
import itertools
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import valleys

BOX = [(-5, 5)] * 4
PROBLEMS = {
    "plain": (BOX, {}),
    "free": ([(None, None)] * 4, {"x0": [1, 1, 1, 1]}),
    "mixed": ([*BOX[:2], valleys.Integer(-5, 5), valleys.Choice(["a", "b", "c"])], {}),
    "constrained": (BOX, {"constraints": lambda x: 1 - x[0]}),
    "paper": (BOX, {"method": "kbp-laf-cmaes"}),
}


def bowl(x):
    return float(np.sum((x - 0.3) ** 2))


def drive(optimizer, workers, seed, most=np.inf):
    """Evaluate on a simulated clock with uneven times. Returns the points as they arrived."""
    rng, order, running, now, arrived = np.random.default_rng(seed), itertools.count(), [], 0, []
    while not optimizer.done and len(arrived) < most:
        for x in optimizer.ask(workers - len(running)):
            heapq.heappush(running, (now + rng.lognormal(), next(order), x))
        now, _, x = heapq.heappop(running)
        optimizer.tell(x, [bowl(x)])
        arrived.append(x.tolist())
    return arrived


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from(sorted(PROBLEMS)),
    st.integers(1, 60) | st.integers(700, 900),
    st.integers(2, 20),
    st.floats(0, 0.99),
)
def test_an_abandoned_run_resumes_with_nothing_lost_and_keeps_its_budget(
    tmp_path_factory, name, budget, workers, part
):
    (box, options), path = PROBLEMS[name], tmp_path_factory.mktemp("run") / "run.jsonl"
    options = {**options, "budget": budget, "batch_size": workers, "seed": 0, "journal": path}
    with valleys.Optimizer(box, asynchronous=True, **options) as first:
        before = drive(first, workers, 1, int(part * budget))
    with valleys.Optimizer(box, asynchronous=True, **options) as second:
        assert second.result.nfev == len(before)
        after = drive(second, workers, 2)
    assert second.result.nfev == len(before + after) == budget
    lines = [json.loads(line) for line in path.read_text().splitlines()[1:]]
    assert [line["x"] for line in lines if "x" in line] == before + after


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("budget", [40, 2000])
def test_ask_gives_as_many_points_as_are_wanted_while_budget_remains(name, budget):
    box, options = PROBLEMS[name]
    optimizer = valleys.Optimizer(box, budget=budget, asynchronous=True, seed=0, **options)
    assert [len(optimizer.ask(n)) for n in (1, 7, 30, 5)] == [1, 7, 30, min(5, budget - 38)]


@pytest.mark.parametrize("name", ["plain", "mixed", "constrained"])
@pytest.mark.parametrize("budget", [100, 3000])
def test_it_solves(name, budget):
    box, options = PROBLEMS[name]
    optimizer = valleys.Optimizer(
        box, budget=budget, batch_size=8, asynchronous=True, seed=0, **options
    )
    drive(optimizer, 8, 0)
    lowest = {"plain": 0, "mixed": 0.18, "constrained": 0.49}[name]
    assert optimizer.result.fun == pytest.approx(lowest, abs=1e-5 if budget > 200 else 1)


def test_a_straggler_holds_nothing_up():
    calls, others_done = itertools.count(), threading.Event()

    def fun(x):
        if (call := next(calls)) == 20:
            assert others_done.wait(60)
        elif call == 399:
            others_done.set()
        return bowl(x)

    with ThreadPoolExecutor(4) as pool:
        result = valleys.minimize(fun, BOX, budget=400, workers=pool, asynchronous=True, seed=0)
    assert result.nfev == 400


def test_fits_and_valleys():
    x = np.linspace(0, 5, 30)
    with ThreadPoolExecutor(4) as pool:
        options = {"workers": pool, "asynchronous": True, "seed": 0}
        found = valleys.fit(lambda x, a, k: a * np.exp(-k * x), x, 3 * np.exp(-0.7 * x), **options)
        wells = valleys.find_optima(
            lambda x: np.sum((x**2 - 1) ** 2), [(-2, 2)] * 2, budget=6000, **options
        )
    assert found.x == pytest.approx([3, 0.7])
    assert sorted(tuple(o.x.round(2)) for o in wells.optima) == [(-1, -1), (-1, 1), (1, -1), (1, 1)]


def test_idle_workers_are_pointed_out():
    calls = itertools.count()

    def uneven(x):
        time.sleep(0.001 if next(calls) % 8 else 0.3)
        return bowl(x)

    with ThreadPoolExecutor(8) as pool:
        result = valleys.minimize(uneven, BOX, budget=96, workers=pool, seed=0)
    assert "asynchronous=True" in result.message


def test_a_journal_keeps_to_its_mode(tmp_path):
    options = {"budget": 20, "journal": tmp_path / "run.jsonl"}
    valleys.minimize(bowl, BOX, asynchronous=True, **options)
    with pytest.raises(ValueError, match="asynchronous"):
        valleys.minimize(bowl, BOX, **options)


def on_a_clock(fun, bounds, workers, **options):
    """Ask and tell with log-normal times. Returns the result, and how long it took."""
    optimizer = valleys.Optimizer(bounds, batch_size=workers, asynchronous=True, **options)
    rng, running, now = np.random.default_rng(0), [], 0.0
    while not optimizer.done:
        running += [
            (now + rng.lognormal(-0.5, 1), x) for x in optimizer.ask(workers - len(running))
        ]
        running.sort(key=lambda job: job[0])
        now, x = running.pop(0)
        optimizer.tell(x, [fun(x)])
    return optimizer.result, now


def test_stragglers_do_not_hold_up_the_main_search():
    def curved(x):
        return float(np.logspace(0, 5, 6) @ np.cumsum(np.sinh(x / 2 - 0.3)) ** 2)

    result, time = on_a_clock(curved, [(-4, 4)] * 6, 16, budget=2400, target=1e-8, seed=0)
    assert result.stop == "target"
    assert time < 120


@pytest.mark.parametrize("seed", range(3))
def test_spare_workers_leave_a_noisy_answer_its_measurement(seed):
    rng = np.random.default_rng(seed)
    options = {"budget": 1200, "noisy": True, "seed": seed}
    result, _ = on_a_clock(lambda x: x @ x + rng.normal(), [(-3, 5)] * 4, 24, **options)
    assert result.x @ result.x < 0.5
    assert abs(result.fun - result.x @ result.x) < 4 * result.fun_error < 2

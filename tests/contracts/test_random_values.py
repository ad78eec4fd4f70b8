"""Random draws are independent on workers, and a lucky one is not reported as the value."""

import multiprocessing
import random
import sys

import numpy as np
import pytest
from helpers import ALL_METHODS, Spy, sphere
from hypothesis import given
from hypothesis import strategies as st

import valleys
from valleys.evaluation.random_streams import RepeatedDraws

BOX = [(-5, 5)] * 2
OF_THE_MODULE = np.random.default_rng(1)


def from_the_module(x):
    return OF_THE_MODULE.random()


def objectives():
    generators = np.random.default_rng(1), np.random.RandomState(1), random.Random(1)

    def draws(x):
        values = [one.random() for one in generators] + [from_the_module(x), np.random.random()]
        return valleys.Outcome(0, outputs=dict(zip("abcde", values, strict=True)))

    return draws


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("kind", ["own", "forked", "timed"])
def test_workers_have_streams_of_their_own(kind, tmp_path):
    options = {"budget": 40, "journal": tmp_path / "run.jsonl", "method": "cma-es"}
    with multiprocessing.get_context("fork").Pool(2) as pool:
        options |= {"workers": pool if kind == "forked" else 2}
        valleys.minimize(objectives(), BOX, timeout=60 if kind == "timed" else None, **options)
    draws = valleys.read_journal(options["journal"])[list("abcde")]
    assert draws.nunique().tolist() == [len(draws)] * 5


def test_a_generator_out_of_reach_stops_the_run():
    def simulate(x):
        import time

        time.sleep(0.003)
        return x @ x + vars(sys).setdefault("hidden", np.random.default_rng(0)).normal()

    with pytest.raises(RuntimeError, match=r"repeat each other's random draws.*fixed seed"):
        valleys.minimize(simulate, BOX, budget=400, noisy=True, workers=2, seed=0)


@given(st.integers(0, 999), st.sampled_from([2, 4, 32]), st.sampled_from([0.1, 3, 100, 1e6]))
def test_counts_that_coincide_by_chance_do_not(seed, workers, mean):
    draws = RepeatedDraws()
    for k, count in enumerate(np.random.default_rng(seed).poisson(mean, 200)):
        draws.add(k % workers, np.zeros(1), float(count))
        draws.check()


@pytest.mark.parametrize(
    "options",
    [
        *({"bounds": BOX, "budget": 200, "method": method} for method in ALL_METHODS),
        {"bounds": BOX, "budget": 200, "asynchronous": True, "batch_size": 3},
        {"bounds": BOX, "budget": 40, "constraints": lambda x: x[0] - 3},
        {"bounds": [valleys.Integer(-3, 3)] * 2},
        {"bounds": [valleys.Integer(-9, 9)] * 3, "budget": 200},
    ],
)
def test_without_the_flag_the_value_is_a_fresh_one(options, tmp_path):
    rng, values = np.random.default_rng(0), []
    spy = Spy(lambda x: values.append(sphere(x) + 2 * rng.normal()) or values[-1])
    options = options | {"seed": 0, "journal": tmp_path / "run.jsonl"}
    found = valleys.minimize(spy, **options)
    count = len(found._answer.records)
    assert "values are random" in found.message
    assert (spy.points[-count:] == found.x).all()
    assert found.fun == pytest.approx(np.mean(values[-count:]))
    assert found.nfev == len(values) <= options.get("budget", 69)
    assert valleys.minimize(spy, **options).fun == found.fun
    assert valleys.read_journal(options["journal"]).attrs["best"]["fun"] == found.fun

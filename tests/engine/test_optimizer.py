import numpy as np
import pytest
from helpers import ALL_METHODS, rastrigin, same_run, sphere
from hypothesis import given, settings
from hypothesis import strategies as st

import valleys

BOX = [(-5, 5)] * 3


@pytest.mark.parametrize("method", ALL_METHODS)
@settings(max_examples=4)
@given(shuffle=st.integers(0, 999), last=st.sampled_from([(-5, 5), valleys.Integer(-2, 2)]))
def test_any_order_and_any_parts_give_the_run_of_minimize(method, shuffle, last):
    options = {"budget": 600, "method": method, "seed": 1, "batch_size": 4}
    optimizer, rng = valleys.Optimizer([*BOX, last], **options), np.random.default_rng(shuffle)
    pending = []
    while not optimizer.done:
        wanted = rng.integers(1, 6)
        asked = optimizer.ask(wanted)
        assert len(asked) <= wanted
        pending += list(asked)
        told = [
            pending.pop(rng.integers(len(pending))) for _ in range(rng.integers(len(pending) + 1))
        ]
        optimizer.tell(told, [rastrigin(x) for x in told])
    assert same_run(optimizer.result, valleys.minimize(rastrigin, [*BOX, last], **options))
    assert optimizer.ask().shape == (0, 4)


def test_ask_never_blocks_and_the_result_is_ready_at_any_time():
    optimizer = valleys.Optimizer(BOX, budget=100, seed=0)
    assert (optimizer.result.nfev, optimizer.result.success) == (0, False)
    points = optimizer.ask()
    assert len(optimizer.ask()) == 0
    optimizer.tell(points[2], 7.0)
    result = optimizer.result
    assert (result.nfev, result.fun, result.stop) == (1, 7, "running")


def test_a_point_that_was_not_asked_is_known_and_free():
    optimizer = valleys.Optimizer(BOX, budget=40, seed=0, maximize=True)
    optimizer.tell([0.3] * 3, 0.0)
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(points, [-sphere(x) for x in points])
    assert (optimizer.result.nfev, optimizer.result.fun) == (40, 0)


def test_a_bad_tell_changes_nothing():
    optimizer = valleys.Optimizer(BOX, budget=100, seed=0)
    points = optimizer.ask()
    with pytest.raises(ValueError, match="values is"):
        optimizer.tell(points, [1.0, 2.0])
    optimizer.tell(points, rastrigin(points))
    assert optimizer.result.nfev == len(points)


@pytest.mark.parametrize(
    "rounding", ["{:.15g}".format, "{:.6g}".format, "{:.6f}".format, np.float32]
)
@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_point_that_has_been_through_a_spreadsheet_is_the_one_asked(
    tmp_path, rounding, asynchronous
):
    box = {"heat": (40, 120 / 1.1), "time": (5, 60), "dose": valleys.Log(1, 10)}
    options = {"budget": 40, "batch_size": 4, "seed": 0, "asynchronous": asynchronous}
    for _ in range(20):
        with valleys.Optimizer(box, journal=tmp_path / "lab.jsonl", **options) as optimizer:
            points = [[float(rounding(value)) for value in row] for row in optimizer.ask(4)]
            optimizer.tell(points, [(b - 25) ** 2 + c - a for a, b, c in points])
    assert valleys.read_journal(tmp_path / "lab.jsonl").evaluation.tolist() == [*range(1, 41)]


def test_a_point_that_has_lost_too_many_digits_gets_a_warning():
    optimizer = valleys.Optimizer([(40, 120)] * 2, method="cma-es", budget=40, seed=0)
    with pytest.warns(UserWarning, match="too few digits"):
        optimizer.tell(optimizer.ask(1).round(1), [1])
    assert optimizer.result.nfev == 0

"""Sums of independent parts: `auto` finds the parts, and searches them apart."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import Spy, rastrigin, same_run

import valleys
from valleys.search.groups import independent_groups
from valleys.search.run import Point, Run


def groups_of(fun, dim, seed=0):
    run = Run(dim, np.random.default_rng(seed), np.zeros(dim), budget=10**6)
    x = run.rng.random(dim)
    run.best, search, values, count = Point(x, fun(x[None])[0]), independent_groups(run), None, 0
    try:
        with np.errstate(all="ignore"):
            while True:
                points = search.send(values)
                assert ((points >= 0) & (points <= 1)).all()
                values, count = fun(points), count + len(points)
    except StopIteration as ended:
        return sorted(axes.tolist() for axes in ended.value), count


def tangled(x):
    return np.exp(x.mean(axis=1))


@given(
    st.lists(st.integers(2, 5), min_size=2, max_size=4),
    st.integers(0, 1000),
    st.sampled_from([1e-15, 1, 1e9]),
    st.sampled_from([0, 1000]),
)
def test_shuffled_parts_are_found_at_any_scale(sizes, seed, scale, offset):
    shuffled = np.random.default_rng(seed).permutation(sum(sizes))
    parts = sorted(sorted(axes.tolist()) for axes in np.split(shuffled, np.cumsum(sizes)[:-1]))

    def total(x):
        return scale * (offset + sum(tangled(x[:, axes]) for axes in parts))

    assert groups_of(total, sum(sizes), seed)[0] == parts


def test_lone_variables_share_one_group():
    found, _ = groups_of(lambda x: tangled(x[:, 1:4]) + rastrigin(x[:, [0, 4, 5]]), 6)
    assert found == [[0, 4, 5], [1, 2, 3]]


def test_finding_that_everything_interacts_is_cheap():
    assert groups_of(tangled, 30) == ([], 59)


@pytest.mark.parametrize(
    "fun",
    [
        pytest.param(lambda x: (x[:, 1:] * x[:, :-1]).sum(axis=1), id="a chain"),
        pytest.param(lambda x: tangled(x[:, :4]) * tangled(x[:, 4:]), id="a product"),
        pytest.param(lambda x: np.maximum(tangled(x[:, :4]), tangled(x[:, 4:])), id="a maximum"),
        pytest.param(lambda x: np.zeros(len(x)), id="flat"),
        pytest.param(lambda x: np.where(len(x) == 1, 0, np.full(len(x), np.inf)), id="failing"),
    ],
)
def test_what_is_no_sum_is_not_divided(fun):
    assert groups_of(fun, 8)[0] == []


def pairs(x):
    """Eight rotated rugged planes."""
    a, b = x[..., :8], x[..., 8:]
    return rastrigin(0.8 * a + 0.6 * b) + rastrigin(0.6 * a - 0.8 * b)


def test_a_sum_of_small_rugged_parts_is_solved():
    phases, options = set(), {"budget": 64_000, "target": 1e-8, "vectorized": True, "seed": 0}
    result = valleys.minimize(
        pairs, [(-5, 5)] * 16, callback=lambda progress: phases.add(progress.phase), **options
    )
    assert result.stop == "target"
    assert phases == {"sample", "descent", "groups"}


def test_groups_keep_the_budget_integers_and_full_batches():
    bounds = [(-5, 5)] * 15 + [valleys.Integer(-5, 5)]
    spy, options = Spy(pairs), {"budget": 32_000, "batch_size": 8, "seed": 1}
    result = valleys.minimize(spy, bounds, vectorized=True, **options)
    assert result.nfev == len(spy.points) == 32_000
    assert {len(batch) % 8 for batch in spy.calls} == {0}
    assert not (spy.points[:, -1] % 1).any()
    assert same_run(result, valleys.minimize(pairs, bounds, **options))

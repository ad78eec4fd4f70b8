"""Sums of independent parts: `auto` finds the parts, and searches them apart."""

import numpy as np
import pytest
from helpers import Spy, drive, fresh_run, rastrigin, same_run
from hypothesis import given
from hypothesis import strategies as st

import valleys
from valleys.methods.auto.groups import independent_groups
from valleys.search.composition import on_axes
from valleys.search.driving import update
from valleys.search.protocol import Point
from valleys.search.run import uniform


def groups_of(fun, dim, seed=0):
    run = fresh_run(dim, seed=seed)
    x = run.rng.random(dim)
    update(run, best=Point(x, fun(x[None])[0]))
    return sorted(axes.tolist() for axes in drive(run, independent_groups(run), fun)), run.used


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
    assert phases == {"sample", "precision", "descent", "groups"}


def test_groups_keep_the_budget_integers_and_full_batches():
    bounds = [(-5, 5)] * 15 + [valleys.Integer(-5, 5)]
    spy, options = Spy(pairs), {"budget": 32_000, "batch_size": 8, "seed": 1}
    result = valleys.minimize(spy, bounds, vectorized=True, **options)
    assert result.nfev == len(spy.points) == 32_000
    # Repeated designs are left out of the first 5000 points. After those, every batch is full.
    sizes = np.array([len(batch) for batch in spy.calls])
    assert set(sizes[sizes.cumsum() - sizes > 5000][:-1] % 8) == {0}
    assert np.mean(sizes % 8 == 0) > 0.98
    assert len(np.unique(spy.points[:5000], axis=0)) == 5000
    assert not (spy.points[:, -1] % 1).any()
    assert same_run(result, valleys.minimize(pairs, bounds, **options))


def test_a_search_on_some_axes_keeps_the_tolerance_its_budget_and_the_other_coordinates():
    def endless(part):
        assert (part.dim, part.archive.tolerance(0)) == (2, 0.25)
        while True:
            yield from uniform(part, 7)

    run, spy = fresh_run(4), Spy(lambda x: x.sum(axis=1))
    update(run, tolerance=0.25)
    start = Point(np.full(4, 0.5), 2.0)
    best, returned = drive(run, on_axes(run, start, np.array([1, 3]), 30, endless), spy)
    assert (run.used, returned, set(spy.points[:, ::2].flat)) == (30, None, {0.5})
    assert best.f == best.x.sum() == spy.points.sum(axis=1).min()

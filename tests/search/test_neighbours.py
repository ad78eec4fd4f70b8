import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import valleys
from valleys.methods.auto.method import Auto
from valleys.search.hopping.neighbours import Neighbours, find_neighbours


def neighbours_of(fun, dim, allowance=2000):
    found = []

    class Looking(Auto):
        def search(self, run):
            found.append((yield from find_neighbours(run, run.random_points(1)[0], allowance)))
            found.append(run.used)
            yield from super().search(run)

    options = {"budget": 3000, "seed": 0, "callback": lambda now: bool(found)}
    valleys.minimize(fun, [(-2, 2)] * dim, jac=True, method=Looking(), **options)
    return found


def springs(first, second, dim, kind=np.float64):
    def pair(x):
        x = x.astype(kind)
        pulls = np.sin(x[first] - x[second])
        slopes = np.bincount(first, pulls, dim) - np.bincount(second, pulls, dim) + 2 * x
        return x @ x - np.cos(x[first] - x[second]).sum(), slopes.astype(kind)

    return pair


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(100, 400), st.sampled_from([np.float32, np.float64]))
def test_a_random_graph_is_found_in_fewer_calls_than_it_has_variables(seed, dim, kind):
    first, second = np.arange(dim), np.random.default_rng(seed).permutation(dim)
    found, calls = neighbours_of(springs(first, second, dim, kind), dim)
    pairs = set(zip(np.repeat(first, np.diff(found.starts)), found.others, strict=True))
    true = set(zip([*first, *first, *second], [*first, *second, *first], strict=True))
    assert len(pairs ^ true) <= 0.05 * len(true) and calls < dim


def test_it_gives_up_at_once_where_all_interact_or_it_would_take_too_long():
    assert neighbours_of(lambda x: (x.sum() ** 2, 0 * x + 2 * x.sum()), 100) == [None, 5]
    assert neighbours_of(lambda x: (x @ x, 2 * x), 100, allowance=20) == [None, 5]
    assert neighbours_of(lambda x: (np.nan, None), 100) == [None, 5]


def chain(count):
    rows = [range(max(i - 1, 0), min(i + 2, count)) for i in range(count)]
    return Neighbours(np.cumsum([0, *map(len, rows)]), np.concatenate(rows))


@pytest.mark.parametrize(
    ("dip", "peaks"), [(0.5, [1, 1, 1, 1, 1, 1, 6]), (0.9, [1, 1, 1, 3, 3, 3, 6])]
)
def test_peaks_share_a_region_unless_a_dip_parts_them(dip, peaks):
    heights = np.array([1.0, 9, 4, 6, 1, 0, 0.5])
    assert chain(7).watershed(heights, dip).tolist() == peaks


@pytest.mark.parametrize("size", [1, 7, 40])
def test_patches_are_connected_and_do_not_touch(size):
    labels = chain(300).patches(np.random.default_rng(0), size)
    assert np.bincount(labels[labels >= 0]).max() == size
    assert ((np.diff(labels) == 0) | (labels[1:] < 0) | (labels[:-1] < 0)).all()
    starts = labels[np.flatnonzero(np.diff(labels, prepend=-1))]
    assert np.bincount(starts[starts >= 0]).max() == 1

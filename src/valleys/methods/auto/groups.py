"""Objectives that are sums of independent parts, each of which can be searched alone."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from valleys._arrays import Array, Indices
from valleys.methods.auto import tuning
from valleys.methods.auto.features import Features, ample, probe_ended
from valleys.methods.auto.runs import one_run, probe, probe_again
from valleys.search.axes import inward, shifted
from valleys.search.composition import on_axes
from valleys.search.protocol import Search, T
from valleys.search.run import Run


def search_apart(features: Features, until: int) -> Search[None]:
    """Where f is a sum of independent parts, give the whole plan to each part that is rugged."""
    run = features.run

    def has_one_funnel(part: Run) -> Search[bool]:
        learnt = Features(part, features.whole_plan)
        yield from probe(learnt, math.ceil(one_run(part)))
        if probe_ended(learnt):
            yield from probe_again(learnt, part.after(tuning.SECOND_PROBE_PART))
        return learnt.one_funnel

    groups = yield from independent_groups(run)
    features.is_separable = len(groups) == 1
    if max(map(len, groups), default=run.dim) > tuning.LARGEST_GROUP * run.dim:
        return
    if ample(features):
        solved = yield from _search_each(run, groups, until - run.used, has_one_funnel)
        groups = [axes for axes, done in zip(groups, solved, strict=True) if not done]
    yield from _search_each(run, groups, tuning.GROUP_REST * run.left, features.whole_plan)


def _additive(neither: Any, one: Any, other: Any, both: Any) -> NDArray[np.bool]:
    """Tell whether two moves together change f by the sum of their changes."""
    size = np.maximum(np.maximum(abs(neither), abs(one)), np.maximum(abs(other), abs(both)))
    return abs((both - one) - (other - neither)) / (size + 1e-300) <= tuning.GROUP_ROUNDING


def independent_groups(run: Run) -> Search[list[Indices]]:
    """Return the sets of variables that do not interact, or none if that is not known.

    The lone variables form one set. So a single set means that all of them are lone.
    """
    affordable = run.dim**2 / 2 <= tuning.GROUP_TEST_PART * run.budget
    if run.constrained or not run.has_best or run.dim < 3 or not affordable:
        return []
    labels = yield from _label_by_interaction(run)
    kinds, sizes = np.unique(labels, return_counts=True)
    if len(kinds) == 1:
        return []
    labels[np.isin(labels, kinds[sizes == 1])] = run.dim
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def _label_by_interaction(run: Run) -> Search[Indices]:
    """Differential grouping (Omidvar, Li, Mei and Yao, 2014), around the best point.

    It costs 2·D evaluations where everything interacts, and at most about D²/2.
    """
    here = run.best
    axes = np.arange(run.dim)
    steps = _long_steps(run, here.x)
    singles = shifted(here.x, axes, steps)
    alone = yield singles
    if (alone == here.f).any():  # a variable that is idle here may interact anywhere else
        return np.zeros(run.dim, dtype=np.intp)
    labels = axes.copy()
    for axis in range(run.dim):
        if len(others := np.flatnonzero((axes > axis) & (labels != labels[axis]))):
            both = yield shifted(singles[axis], others, steps[others])
            linked = others[~_additive(here.f, alone[axis], alone[others], both)]
            labels[np.isin(labels, labels[linked])] = labels[axis]
    # Pairs can miss what happens only when many variables move, such as a penalty that sets in.
    for _ in range(tuning.GROUP_CHECKS):
        if len(members := labels == np.unique(labels)[:, None]) == 1:
            break
        there = here.x + _long_steps(run, here.x)
        moved = np.where(members, there, here.x)
        values = yield np.vstack([there, moved, np.where(members, here.x, there)])
        only, all_but = np.split(values[1:], 2)
        whole = _additive(here.f, only, all_but, values[0])
        labels[members[~whole].any(axis=0)] = -1
    return labels


def _long_steps(run: Run, x: Array) -> Array:
    return inward(x, np.maximum(run.rng.uniform(*tuning.GROUP_STEPS, run.dim), run.lattice.grain))


def _search_each(
    run: Run, groups: list[Indices], allowance: float, search: Callable[[Run], Search[T]]
) -> Search[list[T | None]]:
    """Search each group alone, for a time in proportion to its size. None marks one cut short."""
    here = run.best
    results = []
    per_variable = allowance / max(1, sum(map(len, groups)))
    for axes in groups:
        here, returned = yield from on_axes(run, here, axes, int(per_variable * len(axes)), search)
        results.append(returned)
    return results

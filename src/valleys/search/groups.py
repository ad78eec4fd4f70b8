"""Objectives that are sums of independent parts, each of which can be searched alone."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from valleys._arrays import Array, Indices
from valleys.search.line_scans import along_axes
from valleys.search.quasi_newton import inward, shifted
from valleys.search.run import Point, Run, Search, T, best_of

_ROUNDING = 1e-10  # of the largest value in a test; generous, since objectives cancel large terms
_CHECKS = 3
_LARGEST_GROUP = 0.8  # of the variables; a larger one is hardly easier than the whole


def _additive(neither: Any, one: Any, other: Any, both: Any) -> NDArray[np.bool]:
    """Whether two moves together change f by the sum of their changes. Not so with an inf."""
    size = np.maximum(np.maximum(abs(neither), abs(one)), np.maximum(abs(other), abs(both)))
    return abs((both - one) - (other - neither)) / (size + 1e-300) <= _ROUNDING


def independent_groups(run: Run) -> Search[list[Indices]]:
    """Sets of variables that are worth searching apart, if any. The lone ones form one set."""
    if run.constrained or not run.has_best or not 3 <= run.dim <= math.sqrt(run.budget / 10):
        return []
    labels = yield from _label_by_interaction(run)
    kinds, sizes = np.unique(labels, return_counts=True)
    labels[np.isin(labels, kinds[sizes == 1])] = run.dim
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    return groups if max(map(len, groups)) <= _LARGEST_GROUP * run.dim else []


def _label_by_interaction(run: Run) -> Search[Indices]:
    """Differential grouping (Omidvar, Li, Mei and Yao, 2014), around the best point.

    It costs 2·D evaluations where everything interacts, and at most about D²/2.
    """
    here, axes = run.best, np.arange(run.dim)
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
    for _ in range(_CHECKS):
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
    return inward(x, np.maximum(run.rng.uniform(0.02, 0.3, run.dim), run.grain))


def search_each(
    run: Run, groups: list[Indices], share: float, search: Callable[[Run], Search[T]]
) -> Search[list[T | None]]:
    """Run a search on each group alone, sharing out a part of what is left by their sizes.

    Returns what each search returned, or None where its time ran out.
    """
    here, results = run.best, []
    per_variable = share * run.left / max(1, sum(map(len, groups)))
    for axes in groups:
        part = Run(len(axes), run.rng, run.grain[axes], run.batch_size)
        part.budget, part.best = int(per_variable * len(axes)), Point(here.x[axes], here.f)
        results.append((yield from _within(part, here.x, axes, search(part))))
        here = Point(along_axes(here.x, axes, part.best.x[None])[0], part.best.f)
    return results


def _within(part: Run, around: Array, axes: Indices, search: Search[T]) -> Search[T | None]:
    """Keep the books of a run on these axes, as the gate does for the whole one."""
    values: Array | None = None
    while part.left > 0:
        try:
            inner = search.send(values)[: part.left]  # type: ignore[arg-type]
        except StopIteration as ended:
            return ended.value
        values = yield along_axes(around, axes, inner)
        part.used += len(values)
        if part.archive.typical is None:
            part.archive.calibrate(values[values < math.inf])
        if values.min() < part.best.f:
            part.best = best_of(inner, values)
    return None

"""Wrappers that run one search inside another: on some of the variables, or for a while."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Generic, cast

import numpy as np

from valleys._arrays import Array, Indices
from valleys.search.axes import along_axes
from valleys.search.driving import merits_in, next_points, points_of, update, with_points
from valleys.search.models.history import History
from valleys.search.protocol import Point, Reply, Search, T, best_of
from valleys.search.run import Run

_LATE = 10**9  # evaluations; a subproblem is never the start of a costly campaign


def on_axes(
    run: Run, around: Point, axes: Indices, budget: int, search: Callable[[Run], Search[T]]
) -> Search[tuple[Point, T | None]]:
    """Search some coordinates of a point as a problem of their own, with the run's settings.

    Returns the best point, and what the search returned if it ended within the budget. Its valleys
    stay out of the run's archive, since the other coordinates have not converged in them.
    """
    part = _part_of(
        run,
        budget,
        lattice=run.lattice.of(axes),
        gradients=None if run.gradients is None else run.gradients.of(axes),
        best=Point(around.x[axes], around.f),
    )
    update(part, likely=run.likely[:, axes])
    returned = yield from _drive(run, part, search, lambda rows: along_axes(around.x, axes, rows))
    return Point(along_axes(around.x, axes, part.best.x[None])[0], part.best.f), returned


def alone(
    run: Run, box: Array, budget: int, seed: int, search: Callable[[Run], Search[object]]
) -> Search[Point]:
    """Run a search that knows nothing of the run so far, and return its best point.

    It has random numbers of its own, and its random starts lie in `box`, of shape (2, D).
    """
    rng = np.random.Generator(np.random.SFC64(seed))
    part = _part_of(run, budget, rng=rng, best=Point(box.mean(axis=0), math.inf))
    update(part, likely=box)
    yield from _drive(run, part, search, lambda rows: rows)
    return part.best


def _part_of(run: Run, budget: int, **changes: Any) -> Run:
    part = replace(
        run,
        linear=None,
        parent=run.parent or run,
        earlier=_LATE,
        budget=budget,
        used=0,
        asynchronous=False,  # A `Stream` would go past `_drive`.
        **changes,
    )
    part.archive.precision = run.archive.precision
    return part


def _drive(
    run: Run, part: Run, search: Callable[[Run], Search[T]], place: Callable[[Array], Array]
) -> Search[T | None]:
    """Run the search of a part until its budget is spent. `place` maps its points to the run's."""
    inner = search(part)
    started = run.used
    reply = None
    while part.left > 0:
        try:
            request = next_points(part, inner, reply)
        except StopIteration as ended:
            return cast(T, ended.value)
        points = points_of(request)[: part.left]
        reply = yield with_points(request, place(points))
        update(part, used=run.used - started)
        if merits_in(reply).min() < part.best.f:
            update(part, best=best_of(points, merits_in(reply)))
        if len(points) < len(points_of(request)):
            break
    return None


class Paused(Generic[T]):
    """A search that runs in blocks. It is paused between two of its requests.

    Attributes
    ----------
    lowest
        The best merit that it has been sent.
    result
        What it has returned, once it has ended.
    """

    def __init__(self, search: Search[T], lowest: float) -> None:
        self._search = search
        self._reply: Reply | None = None
        self.lowest = lowest
        self.result: T | None = None
        self._has_ended = False

    def advance(self, run: Run, until: float) -> Search[T | None]:
        """Go on until `run.used` reaches `until`, and return the result if there is one."""
        while not self._has_ended and run.used < until:
            try:
                request = next_points(run, self._search, self._reply)
            except StopIteration as ended:
                self.result = ended.value
                self._has_ended = True
                break
            self._reply = reply = yield request
            self.lowest = min(self.lowest, float(merits_in(reply).min()))
        return self.result


def within(run: Run, until: int, search: Search[object], seen: History) -> Search[None]:
    """Run a search until `run.used` reaches `until`, and add what it evaluates to `seen`."""
    reply = None
    with contextlib.suppress(StopIteration):
        while run.used < until:
            request = next_points(run, search, reply)
            points = points_of(request)[: until - run.used]
            reply = yield with_points(request, points)
            seen.add(points, reply)
            if len(points) < len(points_of(request)):
                break

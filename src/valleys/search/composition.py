"""Wrappers that run one search inside another: on some of the variables, or for a while."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

from valleys._arrays import Indices
from valleys.search.axes import along_axes
from valleys.search.driving import merits_in, next_points, points_of, update, with_points
from valleys.search.models.history import History
from valleys.search.protocol import Point, Search, T, best_of
from valleys.search.run import Run

_LATE = 10**9  # evaluations; a subproblem is never the start of a costly campaign


def on_axes(
    run: Run, around: Point, axes: Indices, budget: int, search: Callable[[Run], Search[T]]
) -> Search[tuple[Point, T | None]]:
    """Search some coordinates of a point as a problem of their own, with the run's settings.

    Returns the best point, and what the search returned if it ended within the budget. Its valleys
    stay out of the run's archive, since the other coordinates have not converged in them.
    """
    part = replace(
        run,
        lattice=run.lattice.of(axes),
        linear=None,
        gradients=None if run.gradients is None else run.gradients.of(axes),
        parent=run.parent or run,
        earlier=_LATE,
        budget=budget,
        used=0,
        best=Point(around.x[axes], around.f),
        asynchronous=False,  # A `Stream` would go past the mapping below.
    )
    part.archive.precision = run.archive.precision
    inner = search(part)
    started = run.used
    reply = None
    returned = None
    while part.left > 0:
        try:
            request = next_points(part, inner, reply)
        except StopIteration as ended:
            returned = ended.value
            break
        points = points_of(request)[: part.left]
        reply = yield with_points(request, along_axes(around.x, axes, points))
        update(part, used=run.used - started)
        if merits_in(reply).min() < part.best.f:
            update(part, best=best_of(points, merits_in(reply)))
        if len(points) < len(points_of(request)):
            break
    return Point(along_axes(around.x, axes, part.best.x[None])[0], part.best.f), returned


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

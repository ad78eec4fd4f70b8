"""Searches made from other searches."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

from valleys._arrays import Array, Indices
from valleys.problem.records import Records
from valleys.search.axes import along_axes
from valleys.search.models.history import History
from valleys.search.run import Inquiry, Point, Run, Search, T, best_of

_LATE = 10**9  # evaluations; a part of a problem is never the start of a costly campaign
Request = Array | Inquiry
Reply = Array | Records


def points_of(request: Request) -> Array:
    return request.points if isinstance(request, Inquiry) else request


def merits_in(reply: Reply) -> Array:
    return reply.merits if isinstance(reply, Records) else reply


def like(request: Request, points: Array) -> Request:
    """The same kind of request, for other points."""
    return replace(request, points=points) if isinstance(request, Inquiry) else points


def on_axes(
    run: Run, around: Point, axes: Indices, budget: int, search: Callable[[Run], Search[T]]
) -> Search[tuple[Point, T | None]]:
    """Search some coordinates of a point as a problem of their own, with the run's settings.

    Returns the best point, and what the search returned if it ended within the budget. Its valleys
    stay out of the run's archive: the other coordinates have not converged in them.
    """
    part = replace(
        run, lattice=run.lattice.of(axes), linear=None, earlier=_LATE, budget=budget, used=0
    )
    part.whole = run.whole or run
    part.gradients = run.gradients and run.gradients.of(axes)
    part.asynchronous = False  # a `Stream` would go past the mapping below
    part.best = Point(around.x[axes], around.f)
    part.archive.precision = run.archive.precision
    inner = search(part)
    started = run.used
    reply = None
    returned = None
    while part.left > 0:
        try:
            request = inner.send(reply)
        except StopIteration as ended:
            returned = ended.value
            break
        points = points_of(request)[: part.left]
        reply = yield like(request, along_axes(around.x, axes, points))
        part.used = run.used - started
        if merits_in(reply).min() < part.best.f:
            part.best = best_of(points, merits_in(reply))
        if len(points) < len(points_of(request)):
            break
    return Point(along_axes(around.x, axes, part.best.x[None])[0], part.best.f), returned


def within(run: Run, until: int, search: Search[object], seen: History) -> Search[None]:
    """Run a search until `used` reaches `until`, and keep what it has seen."""
    reply = None
    with contextlib.suppress(StopIteration):
        while run.used < until:
            request = search.send(reply)
            points = points_of(request)[: until - run.used]
            reply = yield like(request, points)
            seen.add(points, reply)
            if len(points) < len(points_of(request)):
                break

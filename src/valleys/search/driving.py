"""For whatever drives a search: the engine, and the wrappers that run one search inside another.

Only these may change a `Run`. The import check keeps methods away from this module.
"""

from dataclasses import fields, replace

from valleys._arrays import Array
from valleys.problem.records import Records
from valleys.search.protocol import Evaluate, PointsRequest, Publish, Reply, Search, Stream
from valleys.search.run import Run

_PUBLISHED = [field.name for field in fields(Publish)]


def update(run: Run, **changes: object) -> None:
    """Change fields of a run, which is frozen for the searches."""
    for name, value in changes.items():
        object.__setattr__(run, name, value)


def advance(run: Run, search: Search[object], reply: Reply | None) -> PointsRequest | Stream:
    """Send a reply, note what the search then publishes, and return its next request for points.

    Raises StopIteration if the search ends.
    """
    request = search.send(reply)
    while isinstance(request, Publish):
        for name in _PUBLISHED:
            if (value := getattr(request, name)) is not None:
                object.__setattr__(run, name, value)
        request = search.send(None)
    return request


def next_points(run: Run, search: Search[object], reply: Reply | None) -> PointsRequest:
    """As `advance`, where the search is not one of several lanes."""
    request = advance(run, search, reply)
    assert not isinstance(request, Stream), "only a lane may ask through a Stream"
    return request


def points_of(request: PointsRequest) -> Array:
    return request.points if isinstance(request, Evaluate) else request


def merits_in(reply: Reply) -> Array:
    return reply.merits if isinstance(reply, Records) else reply


def with_points(request: PointsRequest, points: Array) -> PointsRequest:
    """Return the same kind of request, for other points."""
    return replace(request, points=points) if isinstance(request, Evaluate) else points

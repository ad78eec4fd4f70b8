"""Keeps every worker busy by sampling in the gaps that a search leaves."""

import numpy as np

from valleys.search.run import Run, Search, reflect


def keep_busy(run: Run, search: Search[None]) -> Search[None]:
    """Top up each batch to a multiple of the batch size, with points around the best.

    The search's own rows come first, which is where it expects them in `run.responses`.
    """
    return search if run.batch_size == 1 else _topped_up(run, search)


def _topped_up(run: Run, search: Search[None]) -> Search[None]:
    points = next(search)
    while True:
        spare = run.widen(len(points)) - len(points)
        sizes = 10 ** run.rng.uniform(-4, -0.3, (spare, 1))
        extra = reflect(run.start() + sizes * run.rng.standard_normal((spare, run.dim)))
        values = yield np.vstack([points, extra])
        points = search.send(values[: len(points)])

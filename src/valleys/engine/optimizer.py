"""Ask and tell, for people who run their own loop."""

import os
import threading
from typing import Any, Self

import numpy as np

from valleys._arrays import Array
from valleys._checks import whole_number
from valleys.engine.batch import Batch
from valleys.engine.settings import Settings
from valleys.engine.streaming import StreamingGate, open_gate
from valleys.problem.outcomes import as_rows
from valleys.problem.points import as_points
from valleys.results.result import Result, Stop


class Optimizer:
    """The search of `minimize`, with the evaluations left to you. It is safe across threads.

        while not optimizer.done:
            points = optimizer.ask()
            optimizer.tell(points, [loss(x) for x in points])

    The arguments are those of `minimize`. A journal stays locked until the run is done or closed.
    """

    def __init__(
        self,
        bounds: Any = None,
        *,
        budget: float | None = None,
        time_limit: float | None = None,
        target: float | None = None,
        method: Any = "auto",
        seed: int | np.random.Generator | None = None,
        x0: Any = None,
        known: Any = None,
        constraints: Any = None,
        equality_tolerance: float | None = None,
        tolerance: float | None = None,
        batch_size: int | None = None,
        journal: str | os.PathLike[str] | None = None,
        maximize: bool = False,
        noisy: bool = False,
        asynchronous: bool = False,
    ) -> None:
        settings = Settings(
            bounds,
            budget=budget,
            time_limit=time_limit,
            target=target,
            method=method,
            seed=seed,
            x0=x0,
            known=known,
            constraints=constraints,
            equality_tolerance=equality_tolerance,
            tolerance=tolerance,
            batch_size=batch_size,
            maximize=maximize,
            noisy=noisy,
            asynchronous=asynchronous,
        )
        self._gate, self._lock = open_gate(settings, journal), threading.RLock()
        self._batch: Batch | None = None
        self._unasked: list[int] = []
        self._asked: dict[bytes, list[int]] = {}
        self._keep_up()

    def _keep_up(self) -> None:
        gate = self._gate
        gate.check_clock()
        if gate.batch is not self._batch and not isinstance(gate, StreamingGate):
            self._batch, self._asked = gate.batch, {}
            self._unasked = gate.batch.waiting() if gate.batch else []
        if gate.stop and not any(self._asked.values()):
            gate.close()

    @property
    def done(self) -> bool:
        with self._lock:
            self._keep_up()
            return self._gate.stop is not None

    @property
    def result(self) -> Result:
        """The result so far, at any time."""
        with self._lock:
            return self._gate.result()

    def ask(self, n: int | None = None) -> Array:
        """Up to `n` new points as rows. It never waits.

        There are none once the run is done, or while the search needs the pending values. With
        `asynchronous`, there are `n` for as long as the budget lasts.
        """
        with self._lock:
            count = None if n is None else whole_number("n", n, 0)
            if isinstance(self._gate, StreamingGate):
                return self._take(self._gate, self._gate.run.workers if count is None else count)
            if self.done or self._batch is None:
                return np.empty((0, self._gate.space.size))
            rows = self._unasked[:count]
            del self._unasked[:count]
            for key, equal in self._batch.rows_by_point(rows).items():
                self._asked.setdefault(key, []).extend(equal)
            return self._batch.points[rows]

    def _take(self, gate: StreamingGate, count: int) -> Array:
        points: list[Array] = []
        while len(points) < count and (ticket := gate.take()) is not None:
            points.append(gate.point(ticket))
            self._asked.setdefault(points[-1].tobytes(), []).append(ticket)
        self._keep_up()
        return np.array(points).reshape(-1, gate.space.size)

    def tell(self, points: Any, values: Any) -> None:
        """Report values, for any of the asked points in any order. NaN marks a failure.

        Pass points exactly as `ask` gave them: any other is added as known, and is not charged.
        """
        with self._lock:
            gate = self._gate
            rows = as_points(gate.space, "points", points)
            told = as_rows(values, len(rows), "values is")
            try:
                for x, value in zip(rows, told, strict=True):
                    asked = self._asked.get(x.tobytes())
                    if asked and isinstance(gate, StreamingGate):
                        gate.arrive(asked.pop(0), value)
                        if not asked:
                            del self._asked[x.tobytes()]
                    elif asked and gate.batch is self._batch:
                        gate.record(asked.pop(0), value)
                    else:
                        gate.add_known(x, value)
            except BaseException as error:
                gate.abort(error)
                raise
            self._keep_up()

    def close(self) -> None:
        """End the run and release its journal."""
        with self._lock:
            self._gate.halt(self._gate.stop or Stop.INTERRUPTED)
            self._gate.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        self.close()

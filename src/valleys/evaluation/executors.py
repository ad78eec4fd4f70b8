"""Whatever may be given as `workers`, behind the interface of an `Executor`."""

import contextlib
import multiprocessing.pool
import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    InvalidStateError,
    ThreadPoolExecutor,
)
from typing import Any

from valleys._checks import whole_number
from valleys.evaluation import remote


class Adapter(Executor):
    """An `Executor` over workers that have another interface."""

    def nudge(self, overdue: bool) -> None:
        """Do what is needed for a future to finish. Called before each wait.

        `overdue` says that the time limit has passed.
        """

    def release(self, token: str) -> None:
        """End any processes that the finished run has left on the workers."""


class _PoolAdapter(Adapter):
    def __init__(self, pool: Any) -> None:
        self._pool = pool
        self._processes = set(pool._pool)
        self._open: set[Future[Any]] = set()

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()
        ends = (_quietly(future.set_result), _quietly(future.set_exception))
        self._pool.apply_async(function, arguments, {}, *ends)
        self._open = {future, *(other for other in self._open if not other.done())}
        return future

    def nudge(self, overdue: bool) -> None:
        """Fail the open calls if a worker has died, which such a pool would never report."""
        if any(process.exitcode for process in self._processes):
            for future in self._open:
                _quietly(future.set_exception)(BrokenExecutor())
        self._processes = {p for p in (*self._processes, *self._pool._pool) if p.exitcode != 0}


def _quietly(finish: Callable[[Any], None]) -> Callable[[Any], None]:
    """Wrap a future's setter, so that a second outcome is ignored."""

    def unless_finished(outcome: Any) -> None:
        with contextlib.suppress(InvalidStateError):
            finish(outcome)

    return unless_finished


class MapAdapter(Adapter):
    """Gathers the calls that are submitted, and gives them to the map together."""

    def __init__(self, mapper: Callable[..., Any]) -> None:
        self._mapper = mapper
        self._gathered: list[tuple[Future[Any], tuple[Any, ...]]] = []
        self._mapped: deque[Future[Any]] = deque()
        self._outcomes: Iterator[Any] = iter(())

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        self._gathered.append((future := Future[Any](), (function, *arguments)))
        return future

    def nudge(self, overdue: bool) -> None:
        if not self._mapped:
            futures, calls = zip(*self._gathered, strict=True)
            self._gathered = []
            self._outcomes = iter(self._mapper(remote.apply, list(calls)))
            self._mapped = deque(futures)
        if (outcome := next(self._outcomes, self)) is self:
            raise ValueError(f"workers={self._mapper!r} gave too few results; return one for each")
        self._mapped.popleft().set_result(outcome)


class DaskAdapter(Adapter):
    """Unlike Dask's own executor, it can tell a queued task from a running one."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._absent: dict[Future[Any], int] = {}
        self._tasks: dict[Future[Any], Any] = {}

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future[Any]:
        def pass_on(task: Any) -> None:
            try:
                _quietly(future.set_result)(task.result())
            except BaseException as error:
                _quietly(future.set_exception)(error)

        future: Future[Any] = Future()
        self._tasks = {other: task for other, task in self._tasks.items() if not other.done()}
        self._tasks[future] = task = self._client.submit(function, *arguments, pure=False)
        future.add_done_callback(lambda _: future.cancelled() and task.cancel())
        task.add_done_callback(pass_on)
        return future

    def nudge(self, overdue: bool) -> None:
        if overdue:
            started = {key for stacks in self._client.call_stack().values() for key in stacks}
            held = self._client.who_has(list(self._tasks.values()))
            for future, task in self._tasks.items():
                if not (task.key in started or held.get(task.key) or task.done()):
                    self._absent[future] = self._absent.get(future, 0) + 1
                    if self._absent[future] > 1:  # at one look, it may just be on its way back
                        _quietly(future.set_result)(remote.TooLate())
                        task.cancel()

    def release(self, token: str) -> None:
        """Tell every worker to end the run's programs, since Dask cannot cancel a running task."""
        with contextlib.suppress(Exception):  # the cluster may have gone first
            self._client.run(remote.release, token, on_error="ignore")


def unwrapped(workers: Any) -> Any:
    """Return the pool behind a `pool.map`, which knows its size and reports each call."""
    owner = getattr(workers, "__self__", None)
    return owner if hasattr(owner, "submit") or hasattr(owner, "apply_async") else workers


def shared_executor(workers: Any) -> Executor | None:
    """Return the user's workers as an `Executor`, or None for a number of processes."""
    if hasattr(workers, "get_executor"):
        return DaskAdapter(workers)
    if hasattr(workers, "submit"):
        return workers
    if isinstance(workers, multiprocessing.pool.Pool):
        return _PoolAdapter(workers)
    mapper = getattr(workers, "map", workers)
    return MapAdapter(mapper) if callable(mapper) else None


def uses_threads(workers: Any) -> bool:
    return isinstance(workers, ThreadPoolExecutor | multiprocessing.pool.ThreadPool)


def stated_size(workers: Any) -> int | None:
    """Return the size that a pool reports, if any."""
    size = getattr(workers, "_max_workers", None) or getattr(workers, "_processes", None)
    return size if isinstance(size, int) else None


def _cluster_size(client: Any) -> int:
    """Count a cluster's threads. An adaptive one is given more work, so that it grows."""
    threads = client.nthreads().values()
    adaptive = getattr(client.cluster, "_adaptive", None)
    if adaptive is None:
        return max(1, sum(threads))
    return int(max(1, min(2 * sum(threads) + 2, adaptive.maximum * max(threads, default=1))))


def count_workers(workers: Any) -> int:
    """Return how many calls `workers` can run at once. If it does not say, the cores."""
    if hasattr(workers, "get_executor"):
        return _cluster_size(workers)
    if callable(workers) or hasattr(workers, "submit") or hasattr(workers, "map"):
        return stated_size(workers) or os.cpu_count() or 1
    if workers == -1:
        import loky

        return int(loky.cpu_count())
    try:
        return whole_number("workers", workers, 1)
    except (TypeError, ValueError) as error:
        others = "-1 for all cores, an Executor, a Pool, a Dask client or a function like map"
        raise type(error)(f"{error}, {others}") from None

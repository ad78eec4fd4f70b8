"""One function, called on many arguments by workers that may die."""

import os
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from dataclasses import dataclass
from typing import Any

from valleys._checks import whole_number

ATTEMPTS = 3  # then the argument itself is taken to be what kills its worker
_RECOUNT_SECONDS = 5


class WorkerDiedError(Exception):
    pass


@dataclass
class _Task:
    key: Any
    argument: Any
    deaths: int = 0
    needs_function: bool = False


def count_workers(workers: Any) -> int:
    """How many calls `workers` can run at once: a number, an `Executor` or a Dask client."""
    if hasattr(workers, "get_executor"):
        return max(1, sum(workers.nthreads().values()))
    if hasattr(workers, "submit"):
        return getattr(workers, "_max_workers", None) or os.cpu_count() or 1
    if workers == -1:
        import loky

        return int(loky.cpu_count())
    try:
        return whole_number("workers", workers, 1)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{error}, -1 for all cores, an Executor or a Dask client") from None


class Pool:
    """Our own workers are separate from each other, so a death costs only its own call."""

    def __init__(self, function: Callable[[Any], Any], workers: Any) -> None:
        self._workers, self.width = workers, count_workers(workers)
        self._function, self._token = function, uuid.uuid4().hex
        self._shared: Executor | None = workers if hasattr(workers, "submit") else None
        if hasattr(workers, "get_executor"):
            self._shared = workers.get_executor(pure=False)
        self._payload = None if isinstance(workers, ThreadPoolExecutor) else _pickle(function)
        self._unsent, self._recount_at = self.width, 0.0
        self._own: list[Any] = []
        self._idle: list[Any] = []
        self._running: dict[Future[Any], tuple[_Task, Any]] = {}

    def results(
        self, arguments: dict[Any, Any], keep_going: Callable[[], bool] = lambda: True
    ) -> Iterator[tuple[Any, Any]]:
        """Each key with its result or its exception, as they finish.

        Once `keep_going` says no, nothing more starts, and the running calls are awaited.
        """
        queue = deque(_Task(*item) for item in arguments.items())
        while True:
            if hasattr(self._workers, "get_executor") and time.monotonic() > self._recount_at:
                self.width = count_workers(self._workers)  # a cluster may have grown
                self._recount_at = time.monotonic() + _RECOUNT_SECONDS
            while queue and len(self._running) < self.width and keep_going():
                self._submit(queue.popleft())
            if not self._running:
                return
            for future in wait(self._running, _RECOUNT_SECONDS, FIRST_COMPLETED).done:
                task, executor = self._running.pop(future)
                outcome = self._collect(future, task, executor)
                if outcome is task:
                    queue.appendleft(task)
                else:
                    yield task.key, outcome

    def _submit(self, task: _Task) -> None:
        from valleys.evaluation import remote

        send = task.needs_function
        executor: Any
        if self._shared is not None:
            executor, send = self._shared, send or self._unsent > 0
            self._unsent -= 1
        elif self._idle:
            executor = self._idle.pop()
        else:
            from valleys.evaluation.worker import Worker

            executor = Worker()
            self._own.append(executor)
            send = True
        try:
            if self._payload is None:
                future = executor.submit(self._function, task.argument)
            else:
                payload = self._payload if send else None
                future = executor.submit(remote.call, self._token, payload, task.argument)
        except BrokenExecutor as error:
            future = Future()
            future.set_exception(error)
        self._running[future] = task, executor

    def _collect(self, future: Future[Any], task: _Task, executor: Any) -> Any:
        """The outcome, or the task itself if it must go again."""
        from valleys.evaluation import remote

        error = future.exception()
        if isinstance(error, BrokenExecutor) and self._payload is not None:
            if executor is self._shared:
                self._shared = None  # the user's pool is broken for good; ours takes over
            elif executor in self._own:
                self._own.remove(executor)
                executor.close()
                task.deaths += 1
            died = WorkerDiedError(f"its worker died {ATTEMPTS} times")
            return task if task.deaths < ATTEMPTS else died
        if executor in self._own:
            self._idle.append(executor)
        if type(error).__name__ == "KilledWorker":  # Dask has done the retrying
            return WorkerDiedError(str(error))
        outcome = error or future.result()
        if isinstance(outcome, remote.NotSent):
            task.needs_function = True
            return task
        return outcome.rebuild() if isinstance(outcome, remote.Raised) else outcome

    def close(self) -> None:
        for future in self._running:
            if self._shared is not None:
                future.cancel()
        for worker in self._idle:
            worker.dismiss()
        for worker in self._own:
            worker.close()


def _pickle(function: Callable[[Any], Any]) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(function))
    except Exception as error:
        raise TypeError(
            f"fun cannot be sent to worker processes ({error}); open files and connections inside"
            " it, or pass workers=ThreadPoolExecutor(n)"
        ) from error

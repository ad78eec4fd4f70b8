"""One function, called on many arguments by workers that may die.

The function is pickled once, and sent to a worker only when that lacks it. A call whose worker dies
is made again, up to `ATTEMPTS` times.
"""

import math
import statistics
import time
import uuid
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass
from typing import Any

from valleys.evaluation import executors, remote
from valleys.evaluation.serialisation import ship

ATTEMPTS = 3  # then the argument itself is taken to be what kills its worker
_TIMED_CALLS = 64
_RECOUNT_SECONDS = 0.5
_PATROL_SECONDS = 0.5  # between looks at a pool that does not report its dead


class WorkerDiedError(Exception):
    pass


@dataclass
class _Task:
    key: Any
    argument: Any
    deadline: float  # on this machine's monotonic clock
    attempts: int
    deaths: int = 0
    needs_function: bool = False
    suspect: bool = False
    sent: float = 0.0


class Pool:
    """A queue of calls on the user's workers, or on processes of our own if a number is given."""

    def __init__(
        self, function: Callable[[Any], Any], workers: Any, batch_size: int | None = None
    ) -> None:
        self._workers = workers = executors.unwrapped(workers)
        self.width = executors.count_workers(workers)
        self._shared = executors.shared_executor(workers)
        if self._shared is not None and batch_size and not executors.stated_size(workers):
            self.width = batch_size
        self.elastic = isinstance(self._shared, executors.DaskAdapter) and not batch_size
        self.durations: list[float] = []  # of the calls since it was last emptied
        # Of the latest calls: the time in the function, and the rest of the time until the answer.
        self.timings: deque[tuple[float, float]] = deque(maxlen=_TIMED_CALLS)
        self.deaths = 0
        self.depth = 1  # the calls that are sent for each worker; more wait there for their turn
        self.is_cluster = isinstance(self._shared, executors.DaskAdapter)
        self._queue: deque[_Task] = deque()
        self._suspects: deque[_Task] = deque()  # they shared a worker that died, so each runs alone
        self._mapping = isinstance(self._shared, executors.MapAdapter)
        self._threads = executors.uses_threads(workers)
        self._token = ""
        self.use(function)
        self._recount_at = 0.0
        self._own: list[Any] = []
        self._idle: list[Any] = []
        self._running: dict[Future[Any], tuple[_Task, Any]] = {}

    def use(self, function: Callable[[Any], Any]) -> None:
        """Make further calls of another function. Raises TypeError if that cannot be sent."""
        payload = None
        if not self.is_local:
            payload = ship((remote.this_process(), function))
        remote.local_functions.pop(self._token, None)
        self._function = function
        self._token = uuid.uuid4().hex
        self._payload = payload
        self._unsent = self.width
        if self.is_local:
            remote.local_functions[self._token] = function

    @property
    def journey(self) -> float:
        """The usual seconds of a call outside the function, or 0 before any has ended."""
        return statistics.median(delay for _, delay in self.timings) if self.timings else 0.0

    @property
    def is_local(self) -> bool:
        """Whether the calls may run in this process, as those of threads or of a map do."""
        return self._threads or self._mapping

    def _pickled(self) -> bytes:
        return ship((remote.this_process(), self._function))

    @property
    def running(self) -> int:
        return len(self._running)

    @property
    def load(self) -> int:
        """The calls that are running or waiting."""
        return len(self._running) + len(self._queue) + len(self._suspects)

    def recount(self) -> int:
        """Return the number of workers, which on a cluster may have changed."""
        if self.elastic and time.monotonic() > self._recount_at:
            self.width = executors.count_workers(self._workers)
            self._recount_at = time.monotonic() + _RECOUNT_SECONDS
        return self.width

    def add(
        self, key: Any, argument: Any, deadline: float = math.inf, attempts: int = ATTEMPTS
    ) -> None:
        """Queue a call. If it reaches its worker after `deadline`, it does not start."""
        self._queue.append(_Task(key, argument, deadline, attempts))

    def finished(
        self, keep_going: Callable[[], bool] = lambda: True
    ) -> Iterator[tuple[Any, Any, Hashable]]:
        """Send what can be sent, and wait a moment for calls to end.

        Yields the key of each, its result or error, and the process that has made it. Once
        `keep_going` says no, nothing more is sent.
        """
        alone = any(task.suspect for task, _ in self._running.values())
        if self._suspects and not self._running and keep_going():
            self._submit(self._suspects.popleft())
        elif not (self._suspects or alone):
            while self._queue and self._has_room() and keep_going():
                self._submit(self._queue.popleft())
        if not self._running:
            return
        if isinstance(self._shared, executors.Adapter):
            overdue = all(task.deadline < time.monotonic() for task, _ in self._running.values())
            self._shared.nudge(overdue)
        for future in wait(self._running, _PATROL_SECONDS, FIRST_COMPLETED).done:
            task, executor = self._running.pop(future)
            outcome = self._collect(future, task, executor)
            if outcome is task:
                (self._suspects if task.suspect else self._queue).appendleft(task)
            else:
                if not self._mapping:
                    self.durations.append(time.monotonic() - task.sent)
                if isinstance(outcome, remote.Returned):
                    delay = time.monotonic() - task.sent - outcome.seconds
                    self.timings.append((outcome.seconds, delay))
                    yield task.key, outcome.value, outcome.process
                else:
                    yield task.key, outcome, None

    def _has_room(self) -> bool:
        return self._mapping or self.running < self.depth * self.recount()

    def results(self, arguments: dict[Any, Any]) -> Iterator[tuple[Any, Any]]:
        """Make a call for each argument, and yield each key with its outcome as they end."""
        for key, argument in arguments.items():
            self.add(key, argument)
        while self.load:
            for key, outcome, _ in self.finished():
                yield key, outcome

    def _submit(self, task: _Task) -> None:
        """Hand a call to a worker, with the function if that worker may lack it."""
        send = task.needs_function or self._mapping
        executor: Any
        if self._shared is not None:
            executor = self._shared
            send = send or self._unsent > 0
            self._unsent -= 1
        elif self._idle:
            executor = self._idle.pop()
        else:
            from valleys.evaluation.worker import Worker

            executor = Worker()
            self._own.append(executor)
            send = True
        call = remote.call_here if self._threads else remote.call
        task.sent = time.monotonic()
        latest = time.time() + (task.deadline - time.monotonic())
        try:
            payload = self._payload if send else None
            future = executor.submit(call, self._token, payload, task.argument, latest)
        except BrokenExecutor as error:
            future = Future()
            future.set_exception(error)
        self._running[future] = task, executor

    def _collect(self, future: Future[Any], task: _Task, executor: Any) -> Any:
        """Return a finished call's outcome, or the task itself if it must be made again."""
        error = future.exception()
        if isinstance(error, BrokenExecutor) and not self._threads:
            if executor is self._shared:
                self._shared = None  # the user's pool is broken for good; ours takes over
            elif executor in self._own:
                self._own.remove(executor)
                executor.close()
                task.deaths += 1
            self.deaths += 1
            may_retry = task.deaths < task.attempts and task.attempts > 1
            return task if may_retry else WorkerDiedError(f"its worker died {task.attempts} times")
        if executor in self._own:
            self._idle.append(executor)
        if type(error).__name__ == "KilledWorker":  # Dask blames all that the worker held
            self.deaths += 1
            if task.suspect or task.attempts == 1:
                return WorkerDiedError(str(error))
            task.suspect = True
            return task
        outcome = error or future.result()
        if isinstance(outcome, remote.NotSent):
            self._payload = self._payload or self._pickled()
            task.needs_function = True
            return task
        if isinstance(outcome, remote.TooLate):
            if time.monotonic() < task.deadline:  # that machine's clock is ahead of ours
                task.deadline = math.inf
            return task
        return outcome.rebuild() if isinstance(outcome, remote.Raised) else outcome

    def close(self) -> None:
        remote.local_functions.pop(self._token, None)
        for future in self._running:
            if self._shared is not None:
                future.cancel()
        leftovers = self._running or hasattr(self._function, "close")
        if leftovers and isinstance(self._shared, executors.Adapter):
            self._shared.release(self._token)
        for worker in self._idle:
            worker.dismiss()
        for worker in self._own:
            worker.close()

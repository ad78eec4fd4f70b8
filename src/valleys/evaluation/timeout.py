"""Ends an evaluation that runs past its timeout. Only the death of its process can do that."""

import threading
import uuid
from concurrent.futures import BrokenExecutor
from multiprocessing import util
from typing import TYPE_CHECKING, Any

from valleys._arrays import Array
from valleys.evaluation import remote
from valleys.evaluation.serialisation import ship
from valleys.problem.objective import Objective
from valleys.problem.records import Query, Value

if TYPE_CHECKING:
    from valleys.evaluation.worker import Worker


class WithTimeout:
    """Stands in for an objective wherever that would run, and calls it in child processes."""

    def __init__(self, objective: Objective, seconds: float) -> None:
        remedy = "leave timeout out, which needs a process that it can end"
        payload = ship((remote.this_process(), objective), remedy)
        self.__setstate__({"_payload": payload, "_seconds": seconds})
        self._streams_are_taken = False

    def __getstate__(self) -> dict[str, Any]:
        return {"_payload": self._payload, "_seconds": self._seconds}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._payload: bytes = state["_payload"]
        self._seconds: float = state["_seconds"]
        self._token = uuid.uuid4().hex
        self._lock = threading.Lock()
        # One child may go on with the user's random streams, so that a seeded run repeats.
        self._streams_are_taken = True
        self._idle: list[Worker] = []
        self._busy: set[Worker] = set()
        # A pool's worker waits for its children when it exits, so they must be told first.
        self.close = util.Finalize(self, _end, (self._idle, self._busy), exitpriority=10)

    def __call__(self, points: Array | Query) -> list[Value] | str:
        """Evaluate in a child. A timeout or a crash comes back as text, like a skipped error."""
        child = self._child()
        has_returned = False
        try:
            found = child.submit(remote.call, self._token, None, points).result(self._seconds)
            has_returned = True
        except TimeoutError:
            return f"a timeout: it ran for {self._seconds:g} s, and was ended"
        except BrokenExecutor:
            return "a crash: its process died"
        finally:
            with self._lock:
                self._busy.discard(child)
                if has_returned:
                    self._idle.append(child)
            if not has_returned:
                child.close()
        if isinstance(found, remote.Raised):
            raise found.rebuild()
        return found.value

    def _child(self) -> "Worker":
        """Return an idle child or start one, whose start-up does not count against the timeout."""
        from valleys.evaluation.worker import Worker

        with self._lock:
            fresh = not self._idle
            self._busy.add(child := Worker() if fresh else self._idle.pop())
            own_streams = self._streams_are_taken
            self._streams_are_taken = True
        if fresh:
            failed = child.submit(remote.load, self._token, self._payload, own_streams).result()
            if failed:
                raise failed.rebuild()
        return child


def _end(idle: list["Worker"], busy: set["Worker"]) -> None:
    for child in idle:
        child.dismiss()
    for child in (*busy, *idle):
        child.close()

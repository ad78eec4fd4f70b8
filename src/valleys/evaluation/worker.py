"""One worker process of our own, behind a pipe.

loky starts it, so the user's script is not imported again. loky's executor is not used: its queues
cost a tenth of the time of sixteen workers on a 50 ms objective.
"""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from multiprocessing import Pipe, current_process
from typing import Any

import psutil
from loky.backend import get_context

from valleys.evaluation import remote

_GRACE_SECONDS = 30  # for an idle worker to flush its files and exit
_STARTING = threading.Lock()


@contextlib.contextmanager
def _as_no_daemon() -> Iterator[None]:
    """Let a pool's worker have children. Ours end with their parent, so none is orphaned."""
    config = getattr(current_process(), "_config", {})
    with _STARTING:
        daemon = config.pop("daemon", None)
        try:
            yield
        finally:
            config.update({} if daemon is None else {"daemon": daemon})


class Worker:
    """Makes one call at a time. If the process dies, the call fails with `BrokenExecutor`."""

    def __init__(self) -> None:
        self._pipe, theirs = Pipe()
        with theirs:
            context = get_context("loky")
            self._process = context.Process(target=remote.serve, args=(theirs, os.getpid()))
            with _as_no_daemon():
                self._process.start()
        self._courier = ThreadPoolExecutor(1)
        self._dismissed = False

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self._courier.submit(self._call, function, arguments)

    def _call(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        """Send a call through the pipe, and wait for its answer or the process's death."""
        with contextlib.suppress(EOFError, OSError):
            self._pipe.send((function, arguments))
            while self._process.is_alive():  # a child of its own may keep the pipe open
                if self._pipe.poll(1):
                    return self._pipe.recv()
        raise BrokenExecutor

    def dismiss(self) -> None:
        """Ask an idle worker to exit."""
        self._dismissed = True
        with contextlib.suppress(OSError):
            self._pipe.send(None)

    def close(self) -> None:
        """End the process, with any programs that it has started if it does not go by itself."""
        self._process.join(_GRACE_SECONDS if self._dismissed else 0)
        if self._process.is_alive():
            with contextlib.suppress(psutil.NoSuchProcess):
                root = psutil.Process(self._process.pid)
                for process in (*root.children(recursive=True), root):
                    with contextlib.suppress(psutil.NoSuchProcess):
                        process.kill()
        self._courier.shutdown()
        self._process.join()
        self._pipe.close()

"""What runs inside a worker: unpickling the function once, calling it, and packing errors."""

import contextlib
import math
import multiprocessing
import os
import pickle
import signal
import socket
import threading
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import cloudpickle

from valleys._tracebacks import own_traceback
from valleys.evaluation.random_streams import reseed_generators

_KEPT = 8  # functions; a shared pool may serve several runs at once
_functions: dict[str, Any] = {}
local_functions: dict[str, Any] = {}  # of the runs of this very process


class NotSent:
    """This worker has not been sent the function yet."""


class TooLate:
    """The time limit passed while the call was on its way."""


class Returned(NamedTuple):
    value: Any
    process: tuple[str, int]
    seconds: float  # that the call itself has taken


def this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


@dataclass
class Raised:
    """An exception as bytes, so that one that cannot be rebuilt does not break the pool."""

    pickled: bytes
    text: str

    @staticmethod
    def of(error: BaseException) -> "Raised":
        """Pack an exception, or only its traceback if it cannot be pickled."""
        try:
            parts = type(error), error.args, vars(error), cloudpickle.dumps(error)
            return Raised(cloudpickle.dumps(parts), own_traceback(error))
        except Exception:
            return Raised(b"", own_traceback(error))

    def rebuild(self) -> BaseException:
        """Return the exception, with the worker's traceback as its cause."""
        try:
            kind, args, attributes, whole = pickle.loads(self.pickled)
            try:
                error: BaseException = pickle.loads(whole)
            except Exception:  # its constructor takes other arguments than it stores
                error = kind.__new__(kind)
                error.__dict__.update(attributes)
            error.args = args
        except Exception:
            error = RuntimeError("fun raised an exception that cannot be sent between processes")
        error.__cause__ = Exception(f"in a worker:\n{self.text}")
        vars(error)["_remote_traceback"] = self.text
        return error


def _unpickled(token: str, payload: bytes, own_streams: bool = True) -> Any:
    """Unpickle a function and keep it. With `own_streams`, its generators are reseeded."""
    sender, function = pickle.loads(payload)
    # In the sender's own process, the generators that can be reached are the user's originals.
    if own_streams and sender != this_process():
        reseed_generators(function)
    _functions[token] = function
    for stale in list(_functions)[:-_KEPT]:
        _functions.pop(stale, None)
    return function


def load(token: str, payload: bytes, own_streams: bool) -> Raised | None:
    """Unpickle a function ahead of its first call, and return any error."""
    try:
        _unpickled(token, payload, own_streams)
    except BaseException as error:
        return Raised.of(error)
    return None


def call_here(token: str, payload: bytes | None, argument: Any, latest: float) -> Any:
    """Call the function that `token` names, unpickling it from `payload` on first use.

    `latest` is the last moment at which it may start, in seconds since the epoch.
    """
    function = local_functions.get(token) or _functions.get(token)
    if function is None:
        if payload is None:
            return NotSent()
        function = _unpickled(token, payload)
    if time.time() >= latest:
        return TooLate()
    began = time.perf_counter()
    value = function(argument)
    return Returned(value, this_process(), time.perf_counter() - began)


def release(token: str) -> None:
    """End the processes that a finished run has started here."""
    function = _functions.get(token)

    if close := getattr(function, "close", None):
        close()


def apply(packed: tuple[Any, ...]) -> Any:
    """Call the first item with the others, for a `map` that passes one argument."""
    return packed[0](*packed[1:])


def call(token: str, payload: bytes | None, argument: Any, latest: float = math.inf) -> Any:
    """Do as `call_here`, but pack an exception for the way back."""
    try:
        return call_here(token, payload, argument, latest)
    except BaseException as error:
        if isinstance(error, KeyboardInterrupt) and token in local_functions:
            raise
        return Raised.of(error)


def serve(pipe: Any, parent: int) -> None:
    """Answer calls until dismissed. Leave signals to the parent, and do not outlive it."""

    def watch() -> None:
        import psutil

        # Not `os.getppid`, which on Windows goes on naming a parent that has died.
        with contextlib.suppress(psutil.NoSuchProcess):
            run = psutil.Process(parent)
            while run.is_running() and run.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        for program in psutil.Process().children(recursive=True):
            with contextlib.suppress(psutil.Error):
                program.kill()
        os._exit(1)

    for number in (signal.SIGINT, getattr(signal, "SIGHUP", signal.SIGINT)):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda *_: None)  # unlike SIG_IGN, programs do not inherit this
    threading.Thread(target=watch, daemon=True).start()
    with contextlib.suppress(EOFError, ConnectionError):
        for function, arguments in iter(pipe.recv, None):
            pipe.send(function(*arguments))
    for child in multiprocessing.active_children():  # an idle pool of the objective's, as joblib's
        child.terminate()  # or this process would wait for it to time out

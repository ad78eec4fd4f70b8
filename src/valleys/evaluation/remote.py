"""What runs inside a worker."""

import contextlib
import multiprocessing
import os
import pickle
import signal
import threading
import time
from dataclasses import dataclass
from typing import Any

import cloudpickle

from valleys._tracebacks import own_traceback

_KEPT = 8  # functions; a shared pool may serve several runs at once
_functions: dict[str, Any] = {}


class NotSent:
    """This worker has not been sent the function yet."""


@dataclass
class Raised:
    """An exception as bytes, so that one that cannot be rebuilt does not break the pool."""

    pickled: bytes
    text: str

    def rebuild(self) -> BaseException:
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


def call(token: str, payload: bytes | None, argument: Any) -> Any:
    """Call the function that `token` names, unpickling it from `payload` on first use."""
    try:
        if token not in _functions:
            if payload is None:
                return NotSent()
            _functions[token] = pickle.loads(payload)
            for stale in list(_functions)[:-_KEPT]:
                _functions.pop(stale, None)
        return _functions[token](argument)
    except BaseException as error:
        text = own_traceback(error)
        try:
            parts = type(error), error.args, vars(error), cloudpickle.dumps(error)
            return Raised(cloudpickle.dumps(parts), text)
        except Exception:
            return Raised(b"", text)


def serve(pipe: Any, parent: int) -> None:
    """Answer calls until dismissed. Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, lambda *_: None)  # unlike SIG_IGN, programs do not inherit this
    threading.Thread(target=watch, daemon=True).start()
    with contextlib.suppress(EOFError, ConnectionError):
        for function, arguments in iter(pipe.recv, None):
            pipe.send(function(*arguments))
    for child in multiprocessing.active_children():  # an idle pool of the objective's, as joblib's
        child.terminate()  # or this process would wait for it to time out

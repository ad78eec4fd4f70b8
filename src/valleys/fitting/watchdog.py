"""Gives up a call of the model that takes far longer than the others.

A wild trial can make a solver of differential equations crawl for ever. A thread watches the calls,
and raises `TooSlow` in one that has outrun its limit. That reaches any code that returns to Python
now and then. Only processor time counts, so a model that waits for a program is left alone.
"""

import ctypes
import math
import os
import threading
import time
import weakref
from typing import ClassVar

# The limit, for calls of milliseconds and of seconds.
_TIMES_QUICK = 100
_TIMES_SLOW = 15
_SHORTEST = 0.15  # seconds; more than a garbage collection usually takes
_FIRST = 1.0  # seconds, before any call has returned; it doubles each time that it is reached
_LOOK = 0.03  # seconds between looks
_IDLE_LOOKS = 30  # after which the thread ends
_DOUBLING = 8  # calls given up with no better fit between them


class TooSlow(BaseException):
    """Not an `Exception`, so that the model's own handlers let it pass."""


def _raise_in(thread: int, error: type[BaseException] | None) -> None:
    pending = ctypes.py_object(error) if error else None
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), pending)


class Pace:
    """What a call of one model may take, judged by the calls that gave the best fit so far.

    Others say little: a model may refuse nonsense at once, or crawl over it.
    """

    def __init__(self) -> None:
        self.limit = _FIRST
        self._best = math.inf
        self._given_up = 0

    @property
    def known(self) -> bool:
        return self._best < math.inf

    def learn(self, cost: float, seconds: float) -> None:
        if cost < self._best:
            self._best = cost
            self._given_up = 0
            self.limit = max(_SHORTEST, min(_TIMES_QUICK * seconds, _TIMES_SLOW * seconds + _FIRST))

    def note_giving_up(self) -> None:
        """The limit grows, in case it is the honest calls that are slow."""
        self._given_up += 1
        self.limit *= 2 if not self.known or self._given_up % _DOUBLING == 0 else 1


class Watch:
    """One thread's calls. Count each in `call`, with a `limit` set, and `disarm` after the last."""

    def __init__(self) -> None:
        self.thread = threading.get_ident()
        self.call = 0
        self.limit = math.inf
        self.seen = -1
        self.since = (0.0, 0.0)
        self.fired = False

    def disarm(self) -> None:
        with _Dog.lock:
            self.limit = math.inf
            if self.fired:  # it may not have been delivered yet
                self.fired = False
                _raise_in(self.thread, None)


class _Dog:
    lock = threading.Lock()
    own = threading.local()
    watches: ClassVar[weakref.WeakSet[Watch]] = weakref.WeakSet()
    awake = False

    @classmethod
    def reset(cls) -> None:
        cls.lock = threading.Lock()
        cls.own = threading.local()
        cls.awake = False
        cls.watches = weakref.WeakSet()

    @classmethod
    def patrol(cls) -> None:
        idle = 0
        while True:
            time.sleep(_LOOK)
            with cls.lock:
                idle = 0 if [watch for watch in cls.watches if cls._look_at(watch)] else idle + 1
                if idle > _IDLE_LOOKS:
                    cls.awake = False
                    return

    @staticmethod
    def _look_at(watch: Watch) -> bool:
        """Returns whether it is in use."""
        now = time.monotonic(), time.process_time()
        if watch.call != watch.seen:
            watch.seen = watch.call
            watch.since = now
            return True
        if min(now[0] - watch.since[0], now[1] - watch.since[1]) > watch.limit:
            watch.fired = True
            watch.since = now
            _raise_in(watch.thread, TooSlow)
        return watch.limit < math.inf


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_Dog.reset)


def this_threads_watch() -> Watch:
    if (watch := getattr(_Dog.own, "watch", None)) is None:
        watch = _Dog.own.watch = Watch()
    watch.call += 1
    with _Dog.lock:
        _Dog.watches.add(watch)
        if not _Dog.awake:
            _Dog.awake = True
            threading.Thread(target=_Dog.patrol, name="valleys-watchdog", daemon=True).start()
    return watch

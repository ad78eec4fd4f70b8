"""Keeps a C library from printing, without touching what Python or a child process prints."""

import contextlib
import ctypes
import functools
import os
import threading
from collections.abc import Iterator

_LOCK = threading.Lock()


@functools.cache
def _streams() -> tuple[ctypes.c_void_p, int] | None:
    """Return C's `stdout` variable and a stream to nowhere, or None if it cannot be assigned."""
    with contextlib.suppress(AttributeError, OSError, ValueError):
        if os.confstr("CS_GNU_LIBC_VERSION"):
            libc = ctypes.CDLL(None)
            libc.fopen.restype = ctypes.c_void_p
            if nowhere := libc.fopen(os.devnull.encode(), b"we"):
                return ctypes.c_void_p.in_dll(libc, "stdout"), nowhere
    return None


@contextlib.contextmanager
def without_printf() -> Iterator[None]:
    """Silence C's `stdout`. Redirecting the descriptor would silence other threads too."""
    # Not waiting for the lock, which a forked process may have inherited in the locked state.
    if (streams := _streams()) is None or not _LOCK.acquire(blocking=False):
        yield
        return
    stdout, nowhere = streams
    usual = stdout.value
    try:
        stdout.value = nowhere
        yield
    finally:
        stdout.value = usual
        _LOCK.release()

"""Keeps stdout for the result, whatever the objective prints in whatever language."""

import contextlib
import ctypes
import os
import sys
from collections.abc import Iterator


def _flush() -> None:
    with contextlib.suppress(OSError):  # the terminal may be gone
        sys.stdout.flush()


@contextlib.contextmanager
def stdout_kept_for_the_result() -> Iterator[None]:
    """Send whatever is written to stdout within the block to stderr."""
    _flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        _flush()
        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)


def seal_stdout() -> None:
    """Keep from stdout what Fortran and C++ flush only as the process exits."""
    _flush()
    with contextlib.suppress(OSError):
        os.dup2(2, 1)

"""A lock on an open file that the system drops when the process dies, however it dies."""

import contextlib
import os
import sys
import weakref
from io import FileIO
from pathlib import Path

_held: weakref.WeakKeyDictionary[FileIO, Path] = weakref.WeakKeyDictionary()


def lock(file: FileIO, path: Path) -> None:
    """Lock a file.

    Raises BlockingIOError or PermissionError if it is held, or OSError if there are no locks.
    """
    if sys.platform == "win32":
        import msvcrt

        file.seek(1 << 30)
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        _held[file] = path.absolute()
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def unlock(file: FileIO) -> None:
    """Release the lock, which closing would not do while a forked process shares the file."""
    if sys.platform != "win32" and file in _held:
        import fcntl

        del _held[file]
        with contextlib.suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_UN)


def _let_go_in_child() -> None:
    """Give a forked worker the file without its lock, since it may outlive the run."""
    for file, path in list(_held.items()):
        try:
            own = os.open(path, os.O_RDWR | os.O_APPEND)
            os.dup2(own, file.fileno(), inheritable=False)
            os.close(own)
        except OSError:
            file.close()
    _held.clear()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_let_go_in_child)

"""Runs external programs, and sees to it that none outlives its evaluation."""

import contextlib
import functools
import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path
from typing import IO

# A program has a session of its own, so nothing ends it if this process is killed outright, as
# Dask kills its workers. The warden is told of each start and end, and acts when its input closes.
_WARDEN = """
import os, signal, sys
groups = set()
for line in sys.stdin:
    groups ^= {int(line)}
for group in groups:
    try:
        os.killpg(group, signal.SIGKILL)
    except OSError:
        pass
"""


def find_program(program: str | Path) -> str | None:
    """Before Python 3.12, `shutil.which` adds no .exe to a name that has a folder."""
    endings = os.environ.get("PATHEXT", ".EXE").split(";") if sys.platform == "win32" else []
    found = (shutil.which(f"{program}{ending}") for ending in [*endings, ""])
    return next(filter(None, found), None)


class Processes:
    def __init__(self) -> None:
        self._running: set[subprocess.Popen[bytes]] = set()
        self._lock, self.closed = threading.Lock(), False

    def run(
        self,
        command: list[str],
        folder: Path,
        stdout: IO[bytes],
        stderr: IO[bytes],
        timeout: float | None,
    ) -> str | None:
        """Returns what went wrong, if anything. Files take the output, so no pipe can fill up."""
        with self._lock:
            if self.closed:
                return "was not started"
            _tell_warden(b"")  # so that it is there first
            try:
                process = subprocess.Popen(
                    command,
                    cwd=folder,
                    stdin=subprocess.DEVNULL,
                    stdout=stdout,
                    stderr=stderr,
                    start_new_session=True,
                )
            except OSError as error:
                return f"could not be started ({error.strerror})"
            self._running.add(process)
            _tell_warden(b"%d\n" % process.pid)
        try:
            status = process.wait(timeout)
        except subprocess.TimeoutExpired:
            return f"ran past its timeout of {timeout:g} s"
        finally:
            _end_group(process)
            _tell_warden(b"%d\n" % process.pid)
            process.wait()
            with self._lock:
                self._running.discard(process)
        return f"exited with status {status}" if status else None

    def close(self) -> None:
        with self._lock:
            self.closed = True
            for process in self._running:
                _end_group(process)


def _end_group(process: subprocess.Popen[bytes]) -> None:
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
    else:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)


def _tell_warden(line: bytes) -> None:
    if sys.platform != "win32":
        with contextlib.suppress(OSError):  # an evaluation is worth more than its warden
            os.write(_warden(), line)


@functools.cache
def _warden() -> int:
    """Starts it, and returns the descriptor that it listens to."""
    theirs, ours = os.pipe()
    silenced = [(os.POSIX_SPAWN_OPEN, stream, os.devnull, os.O_WRONLY, 0) for stream in (1, 2)]
    os.posix_spawn(
        sys.executable,
        [sys.executable, "-IS", "-c", _WARDEN],
        os.environ,
        file_actions=[(os.POSIX_SPAWN_DUP2, theirs, 0), *silenced],
        setpgroup=0,
    )
    os.close(theirs)
    return ours

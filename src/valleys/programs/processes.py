"""Runs external programs, and sees to it that none outlives its evaluation."""

import contextlib
import functools
import math
import os
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import IO

from valleys.programs import warden

LARGEST_OUTPUT = 512 << 20  # bytes of stdout and stderr together
_PATROL_SECONDS = 0.05


def find_program(program: str | Path) -> str | None:
    """Return a program's path, trying .exe too, which `shutil.which` omits before 3.12."""
    endings = os.environ.get("PATHEXT", ".EXE").split(";") if sys.platform == "win32" else []
    found = (shutil.which(f"{program}{ending}") for ending in [*endings, ""])
    return next(filter(None, found), None)


class Processes:
    def __init__(self) -> None:
        self._running: set[subprocess.Popen[bytes]] = set()
        self._lock = threading.Lock()
        self.closed = False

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
        guard = _Guard(process, [stdout, stderr], timeout)
        try:
            guard.start()
            status = process.wait()
        finally:
            guard.dismissed.set()
            _end_program(process)
            _tell_warden(b"%d\n" % process.pid)
            process.wait()
            with self._lock:
                self._running.discard(process)
        return guard.verdict or (f"exited with status {status}" if status else None)

    def close(self) -> None:
        with self._lock:
            self.closed = True
            for process in self._running:
                _end_program(process)


class _Guard(threading.Thread):
    """Ends a program that runs too long, or that prints enough to fill the disk."""

    def __init__(
        self, process: subprocess.Popen[bytes], logs: list[IO[bytes]], timeout: float | None
    ) -> None:
        super().__init__(daemon=True)
        self._process = process
        self._logs = logs
        self._timeout = math.inf if timeout is None else timeout
        self.dismissed = threading.Event()
        self.verdict: str | None = None

    def run(self) -> None:
        deadline = time.monotonic() + self._timeout
        while not self.dismissed.wait(min(_PATROL_SECONDS, self._timeout)):
            if time.monotonic() > deadline:
                self.verdict = f"ran past its timeout of {self._timeout:g} s"
            elif self._bytes_printed() > LARGEST_OUTPUT:
                self.verdict = f"printed more output than the limit of {LARGEST_OUTPUT >> 20} MB"
            if self.verdict:
                _end_program(self._process)
                return

    def _bytes_printed(self) -> int:
        with contextlib.suppress(OSError, ValueError):  # The evaluation has just ended.
            return sum(os.fstat(log.fileno()).st_size for log in self._logs)
        return 0


def _end_program(process: subprocess.Popen[bytes]) -> None:
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
    else:
        warden.end_session(process.pid)


def _tell_warden(line: bytes) -> None:
    if sys.platform != "win32":
        with contextlib.suppress(OSError):  # an evaluation is worth more than its warden
            os.write(_warden(), line)


@functools.cache
def _warden() -> int:
    """Start the warden, and return the descriptor that it listens to."""
    theirs, ours = os.pipe()
    silenced = [(os.POSIX_SPAWN_OPEN, stream, os.devnull, os.O_WRONLY, 0) for stream in (1, 2)]
    os.posix_spawn(
        sys.executable,
        [sys.executable, "-P", warden.__file__],
        os.environ,
        file_actions=[(os.POSIX_SPAWN_DUP2, theirs, 0), *silenced],
        setpgroup=0,
    )
    os.close(theirs)
    return ours

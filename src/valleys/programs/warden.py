"""Ends every process that an external program has started.

Run as a script, it is the warden. A program has a session of its own, so nothing would end it if
our process were killed outright, as Dask kills its workers. The warden reads a line for each start
and each end of a session, and ends those that are left when its input closes.
"""

import contextlib
import os
import signal
import sys

_MOST_SWEEPS = 10  # A process may start another while it is being ended.


def end_session(session: int) -> None:
    """Kill the processes of a session, whatever their group, and all their descendants."""
    import psutil

    killed: set[int] = set()
    for _ in range(_MOST_SWEEPS):
        members = {pid for pid in psutil.pids() if _session_of(pid) == session} - killed
        if not members:
            return
        for pid in list(members):
            with contextlib.suppress(psutil.Error):
                members |= {child.pid for child in psutil.Process(pid).children(recursive=True)}
        for pid in members:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.kill(pid, signal.SIGKILL)
        killed |= members


def _session_of(pid: int) -> int | None:
    try:
        return os.getsid(pid)
    except OSError:
        return None


def _keep_watch() -> None:
    sessions: set[int] = set()
    for line in sys.stdin:
        sessions ^= {int(line)}
    for session in sessions:
        end_session(session)


if __name__ == "__main__":
    _keep_watch()

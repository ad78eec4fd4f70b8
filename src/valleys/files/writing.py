"""Writing to files that may hold something of value, without ever leaving a part of one."""

import contextlib
import errno
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a scratch file to write, and put it in the place of `path` once it is complete.

    If the writing fails, an earlier file stays as it was. The new file takes that one's mode, and
    its group and owner where the system allows. A device or a pipe is written directly.
    """
    if Path(path).exists() and not Path(path).is_file():
        yield Path(path)
        return
    target = Path(path).resolve()
    with _naming_the_file(path):
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".valleys-") as scratch:
            draft = Path(scratch, Path(path).name)
            yield draft
            if target.exists():
                _copy_access_rights(target, draft)
            draft.replace(target)


def append(path: Path, data: bytes, start: int) -> None:
    """Write `data` from the offset `start`, as the new end of the same file.

    No byte before `start` is touched, so the file keeps its owner, its links and its earlier
    content. What a failure leaves of `data` is cut off again.
    """
    with _naming_the_file(path), path.open("ab", buffering=0) as file:
        file.truncate(start)
        try:
            while data:
                written = file.write(data)
                data = data[written:]
            os.fsync(file.fileno())
        except BaseException:
            file.truncate(start)
            raise


def _copy_access_rights(original: Path, copy: Path) -> None:
    status = original.stat()
    with contextlib.suppress(OSError, AttributeError):  # Windows has no owners to set.
        os.chown(copy, -1, status.st_gid)
        os.chown(copy, status.st_uid, -1)
    shutil.copystat(original, copy)
    os.utime(copy)


@contextlib.contextmanager
def _naming_the_file(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise type(error)(f"{path} cannot be written ({cause}), and is left as it was") from None

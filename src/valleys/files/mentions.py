"""Finds the files that code may read, from the names that it mentions.

Nothing declares that a script includes `material.inc` or loads `data/run.csv`, but the names stand
in its text. A name that is put together at run time is not found.
"""

import contextlib
import hashlib
import re
from collections import deque
from collections.abc import Iterable
from pathlib import Path

SCRIPT_SUFFIXES = frozenset(
    {".py", ".sh", ".r", ".jl", ".m", ".pl", ".rb", ".js", ".jar", ".tcl", ".lua", ".awk"}
)
_MODULE_SUFFIXES = ".py", ".m"  # These are mentioned without their suffix.
_NAME = re.compile(rb"[\w./\\+\x80-\xff-]{1,255}")
_QUOTED_NAME = re.compile(rb"""["']([^"'\n]{1,255})["']""")
_COMMENT = re.compile(rb"(?:^|\s)#(?!\s*include).*")
_LARGEST_SEARCHED = 1 << 18  # bytes; a larger file is taken for data
_LARGEST_HASHED = 1 << 27  # bytes; a larger file is known by its size and its time
_MOST_FILES = 1000


def files_named(names: Iterable[str], folders: Iterable[Path]) -> set[Path]:
    """Return the files that these names lead to, from the folders or from a named subfolder."""
    names = {name for name in names if _could_name_a_file(name)}
    bases = set(folders)
    bases |= {base / name for base in bases for name in names if _is_folder(base / name)}
    modules = {name.replace(".", "/") + suffix for name in names for suffix in _MODULE_SUFFIXES}
    candidates = (base / name for base in bases for name in names | modules)
    return {path.resolve() for path in candidates if _has_content(path)}


def with_mentioned(files: Iterable[Path], folders: Iterable[Path]) -> set[Path]:
    """Return the files, those that their text mentions, those that these mention, and so on."""
    folders = list(folders)
    found = set(files)
    unread = deque(sorted(found))
    while unread and len(found) < _MOST_FILES:
        path = unread.popleft()
        mentioned = files_named(_names_in(path), [path.parent, *folders]) - found
        unread += sorted(mentioned)
        found |= mentioned
    return found


def file_digest(path: Path) -> str:
    """Return a digest of a file's name and content, wherever it lies."""
    digest = hashlib.sha256(ascii(path.name).encode())
    with contextlib.suppress(OSError), path.open("rb") as file:
        status = path.stat()
        if status.st_size > _LARGEST_HASHED:
            digest.update(b"%d %d" % (status.st_size, status.st_mtime_ns))
        else:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:16]


def _names_in(path: Path) -> list[str]:
    """Return the words in a text file, outside its comments, that could name other files."""
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_SEARCHED + 1)
    except OSError:
        return []
    if len(data) > _LARGEST_SEARCHED or b"\0" in data:
        return []
    code = _COMMENT.sub(b"", data)
    names = [*_NAME.findall(code), *_QUOTED_NAME.findall(code)]
    # The part after a variable, as in "$HERE/material.inc", is relative.
    names += [name.lstrip(b"/") for name in names]
    return [name.decode(errors="surrogateescape") for name in names]


def _could_name_a_file(name: str) -> bool:
    is_number = not name.strip("0123456789+-.eE")
    return not is_number and len(name) < 4096 and name.isprintable()


def _is_folder(path: Path) -> bool:
    with contextlib.suppress(OSError):
        return path.is_dir()
    return False


def _has_content(path: Path) -> bool:
    """Tell whether it is a file with a size. Reading a device or a pipe could block."""
    with contextlib.suppress(OSError):
        return path.is_file() and path.stat().st_size > 0
    return False

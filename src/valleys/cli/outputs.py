"""Checks the files that a command will write, before it runs."""

import os
from collections.abc import Mapping
from pathlib import Path

from valleys.problem.dependencies import dependencies, input_files

_PICTURES = ".png", ".svg", ".pdf", ".jpg", ".jpeg"
_JOURNAL = "--journal"

Files = Mapping[str, str | Path | None]  # by the name of the argument that gives each


def check_outputs(outputs: Files, inputs: Files, code: object = None) -> None:
    """Refuse an output that cannot be written, or that is an input or another output.

    The files that `code` reads are inputs too. It is any objective, or a list of functions.
    """
    required, mentioned = input_files(dependencies(code))
    taken = {_identity(path): f"{path.name}, which the problem reads" for path in required}
    taken |= {_identity(Path(path)): f"{name}={path}" for name, path in inputs.items() if path}
    perhaps_read = {_identity(path) for path in mentioned}
    for name, given in outputs.items():
        if given is None:
            continue
        path = Path(given)
        if name == "--plot" and path.suffix.lower() not in _PICTURES:
            raise ValueError(f"{name}={path} has an unknown ending; use {', '.join(_PICTURES)}")
        if not _is_writable(path):
            raise ValueError(
                f"{name}={path} cannot be written; name a file that you may change, in an existing"
                " folder"
            )
        if path.exists() and not path.is_file():  # A terminal or a pipe has nothing to lose.
            continue
        identity = _identity(path)
        if identity in taken:
            raise ValueError(
                f"{name}={path} is the same file as {taken[identity]}; name another file"
            )
        # A journal overwrites nothing, since a file of another kind is refused when it is opened.
        if identity in perhaps_read and name != _JOURNAL:
            raise ValueError(
                f"{name}={path} is named in the problem's code, which may read it; name another"
                " file, or delete that one first"
            )
        taken[identity] = f"{name}={path}"


def _is_writable(path: Path) -> bool:
    if path.exists():
        return not path.is_dir() and os.access(path, os.W_OK)
    folder = path.resolve().parent
    return folder.is_dir() and os.access(folder, os.W_OK)


def _identity(path: Path) -> object:
    """Return what is equal for all spellings of one file, and for all links to it."""
    if not path.exists():
        return os.path.normcase(path.resolve())
    status = path.stat()
    return status.st_dev, status.st_ino

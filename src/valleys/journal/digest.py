"""A digest of what a run's values depend on: code, arguments, data, constraints and files."""

import hashlib
import secrets
from pathlib import PurePath

import numpy as np

from valleys.files.mentions import file_digest
from valleys.journal.format import Digest
from valleys.problem.dependencies import ATOMS, MOST_OBJECTS, dependencies, input_files


class Inputs:
    """Follows the inputs of an objective through a run.

    An objective may change some of what it refers to, such as a counter or a log. That must not
    look like an edit. So its memory is digested both before and after the run, and a file that is
    merely mentioned is dropped if the first evaluations change it.
    """

    def __init__(self, root: object) -> None:
        self._root = root
        self._memory = [_memory_digest(root)]
        required, mentioned = input_files(dependencies(root))
        self._required = [file_digest(path) for path in required]
        self._mentioned = {path: file_digest(path) for path in mentioned}

    @property
    def digest(self) -> Digest:
        return Digest(list(self._memory), sorted({*self._required, *self._mentioned.values()}))

    def match(self, recorded: Digest) -> bool:
        """Tell whether the inputs are those that a journal has recorded."""
        same_memory = self._memory[0] in recorded.memory
        return same_memory and set(recorded.files) <= set(self.digest.files)

    def drop_outputs(self) -> None:
        """Forget the mentioned files that have changed. Call it after the first evaluations."""
        self._mentioned = {
            path: digest for path, digest in self._mentioned.items() if file_digest(path) == digest
        }

    def add_final_state(self) -> None:
        self._memory = list(dict.fromkeys([self._memory[0], _memory_digest(self._root)]))


def _memory_digest(root: object) -> str:
    """Hash the code and the data that an object depends on. Too many give a random digest."""
    digest = hashlib.sha256()
    for count, item in enumerate(dependencies(root), 1):
        if count == MOST_OBJECTS:
            return secrets.token_hex(8)  # What could not be seen whole never counts as unchanged.
        if type(item) is bytes:
            digest.update(item)
        elif type(item) is int:
            digest.update(hex(item).encode())
        elif type(item) in ATOMS or isinstance(item, PurePath):
            digest.update(ascii(item).encode())
        elif type(item) is np.ndarray and not item.dtype.hasobject:
            digest.update(item.tobytes())
        digest.update(b"\0")
    return digest.hexdigest()[:16]

"""Numba's disk cache, made safe: no state of its files can end a run or give stale code."""

import contextlib
import functools
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import caching

_LONGEST_WAIT = 60  # seconds, for a process that has stopped while it held a lock


@functools.cache
def _source_digest() -> str:
    """Hash every file that holds kernels. Numba itself would miss a change to a helper."""
    package = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        with contextlib.suppress(OSError):
            source = path.read_bytes()
            if path.parent.name == "kernels" or b"valleys.kernels.compiler" in source:
                digest.update(source)
    return digest.hexdigest()


class _SealedFiles(caching.IndexDataCacheFile):
    """Machine code is stored with a checksum that ties it to its signature and its source.

    Numba writes the index first, without a lock or a sync. So a full disk, a power cut or a second
    process can leave an entry that points at damaged code, old code, or another signature's.
    """

    def _seal(self, key: Any, payload: bytes) -> bytes:
        return hashlib.sha256(repr((key, self._source_stamp)).encode() + payload).digest()

    def save(self, key: Any, data: Any) -> None:
        payload = self._dump(data)
        super().save(key, (self._seal(key, payload), payload))

    def load(self, key: Any) -> Any:
        seal, payload = super().load(key) or (None, b"")
        return pickle.loads(payload) if seal == self._seal(key, payload) else None

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # so that the next save replaces it
            return {}


class KernelCache(caching.FunctionCache):
    has_served = False  # any kernel, in this process

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), _source_digest()
        self._cache_file = _SealedFiles(self._cache_path, self._impl.filename_base, stamp)

    def has_entries(self) -> bool:
        return bool(self._cache_file._load_index())

    def one_process_at_a_time(self, compile: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """Wrap a kernel's compilation, so that other processes wait and then load its result."""

        def in_turn(signature: Any) -> Any:
            with contextlib.ExitStack() as stack:
                if not self.has_entries():
                    from filelock import FileLock

                    path = Path(self._cache_path, f"{self._impl.filename_base}.lock")
                    with contextlib.suppress(OSError, NotImplementedError):  # It cannot be locked.
                        stack.enter_context(FileLock(path, timeout=_LONGEST_WAIT))
                return compile(signature)

        return in_turn

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):
            loaded = super().load_overload(sig, target_context)
            KernelCache.has_served |= loaded is not None
            return loaded
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)

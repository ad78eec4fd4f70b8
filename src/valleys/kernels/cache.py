"""Numba's disk cache, made safe: no state of its files can end a run or give stale code."""

import contextlib
import functools
import hashlib
import pickle
from pathlib import Path
from typing import Any

from numba.core import caching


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
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), _source_digest()
        self._cache_file = _SealedFiles(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)

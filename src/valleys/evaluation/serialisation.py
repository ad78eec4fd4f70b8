"""Pickles an objective for other processes, even if it uses handles that cannot travel.

Functions go by value, with the globals that they use. A library handle, a lock or a connection
among those goes by its address in its module, which the worker imports to get one of its own.
"""

import ctypes
import functools
import importlib
import io
import runpy
import sys
import types
from collections import deque
from typing import Any

import cloudpickle

_MOST_VISITS = 200_000  # objects, in the search for a handle's address
_CONTAINERS = dict, list, tuple
Address = tuple[Any, ...]  # keys, indices and attribute names, from a module's globals
_importing_main = False


def ship(function: Any, remedy: str = "pass workers=ThreadPoolExecutor(n)") -> bytes:
    """Pickle a function for workers, or raise TypeError with the `remedy`."""
    if _importing_main:
        raise RuntimeError("a worker has imported the script, which starts a run of its own")
    try:
        _Pickler(file := io.BytesIO()).dump(function)
    except Exception as error:
        raise TypeError(
            f"fun cannot be sent to worker processes ({error}); open files and connections inside"
            f" it or at the top of its module, or {remedy}"
        ) from error
    return file.getvalue()


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self._modules = ["__main__"]  # those whose globals may have been reached, latest first

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, types.FunctionType) and item.__module__ not in self._modules:
            self._modules.insert(0, item.__module__)
        if isinstance(item, types.FunctionType | type) or not self._is_handle(item):
            return super().reducer_override(item)
        for name in self._modules:
            source = _script() if name == "__main__" else name
            if source and name in sys.modules and (address := _find(item, sys.modules[name])):
                return _fetch, (source, address)
        raise TypeError(f"cannot pickle {type(item).__name__!r} object")

    def _is_handle(self, item: Any) -> bool:
        if isinstance(item, ctypes.CDLL):  # it may pickle, as an address that means nothing there
            return True
        try:
            type(item) in self.dispatch_table or item.__reduce_ex__(self.proto)
        except Exception:
            return True
        return False


def _script() -> tuple[str | None, str] | None:
    """Return the main module's importable name, if any, and its file. A notebook has neither."""
    main = sys.modules["__main__"]
    path = getattr(main, "__file__", None)
    return (getattr(main.__spec__, "name", None), path) if path and path[0] != "<" else None


def _parts(item: Any) -> Any:
    return item if isinstance(item, _CONTAINERS) else getattr(item, "__dict__", {})


def _find(handle: Any, module: types.ModuleType) -> Address | None:
    """Search a module's globals, breadth first, for the address of a handle."""
    queue: deque[tuple[Any, Address]] = deque([(module, ())])
    seen = {id(module)}
    while queue and len(seen) < _MOST_VISITS:
        item, address = queue.popleft()
        parts = _parts(item)
        for key, part in enumerate(parts) if isinstance(parts, list | tuple) else parts.items():
            if part is handle:
                return *address, key
            if id(part) not in seen and not isinstance(part, types.ModuleType | float | int | str):
                seen.add(id(part))
                queue.append((part, (*address, key)))
    return None


@functools.cache
def _script_globals(name: str | None, path: str) -> dict[str, Any]:
    """Return the globals of the user's script, importing it in a worker if need be."""
    global _importing_main
    if getattr(main := sys.modules["__main__"], "__file__", None) == path:  # forked or spawned
        return vars(main)
    _importing_main = True
    try:
        if name in (None, "__main__"):
            return runpy.run_path(path, run_name="__mp_main__")
        return runpy.run_module(str(name), run_name="__mp_main__", alter_sys=True)
    finally:
        _importing_main = False


def _fetch(source: str | tuple[str | None, str], address: Address) -> Any:
    """Return a worker's own handle at an address in a module."""
    try:
        root = (
            importlib.import_module(source) if isinstance(source, str) else _script_globals(*source)
        )
        return functools.reduce(lambda item, key: _parts(item)[key], address, root)
    except Exception as error:
        raise RuntimeError(
            f"fun uses {'.'.join(map(str, address))}, which cannot be sent to workers, and"
            f" importing its module there did not give it ({error!r}); create it at the top of the"
            ' module, and start the run under `if __name__ == "__main__":`'
        ) from error

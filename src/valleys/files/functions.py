"""A user's function, named as `file.py:function` or `package.module:function`."""

import functools
import hashlib
import importlib
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

from valleys._checks import unknown


class UserCodeError(Exception):
    """The user's own module raised its `__cause__` while it was being imported."""


class UserFunction:
    """Travels to workers as its source text, so they need neither the file nor its globals."""

    def __init__(self, reference: str, folder: Path) -> None:
        self._module, _, self._name = (part.strip() for part in reference.rpartition(":"))
        if not self._module or not self._name:
            raise ValueError(f"{reference!r} names no function; write it like model.py:loss")
        self._folder, self._path, self._source = folder.resolve(), None, b""
        if self._module.endswith(".py"):
            self._path = (folder / self._module).resolve()
            if not self._path.is_file():
                raise ValueError(f"{reference!r}: there is no file {self._path}; check the path")
            self._folder, self._source = self._path.parent, self._path.read_bytes()
        self.label = self._journal_label = f"{Path(self._module).name}:{self._name}"
        self.digest = hashlib.sha256(self._source.replace(b"\r\n", b"\n")).hexdigest()[:16]
        self._function: Callable[..., Any] | None = None
        self.load()

    def load(self) -> Callable[..., Any]:
        if self._function is None:
            module = self._import()
            try:
                found: Any = functools.reduce(getattr, self._name.split("."), module)
            except AttributeError:
                names = [name for name, value in vars(module).items() if callable(value)]
                raise ValueError(
                    f"{self._module}: {unknown('function', self._name, names)}"
                ) from None
            if not callable(found):
                raise ValueError(f"{self.label} is not callable; name a function")
            self._function = found
        return self._function

    def _import(self) -> types.ModuleType:
        if str(self._folder) not in sys.path:
            sys.path.append(str(self._folder))  # for the modules beside it
        try:
            if self._path is None:
                return importlib.import_module(self._module)
            module = types.ModuleType(f"_valleys_{self._path.stem}_{self.digest}")
            module.__file__ = str(self._path)
            sys.modules[module.__name__] = module
            exec(compile(self._source, self._path, "exec"), vars(module))
        except Exception as error:
            missing = error.name if isinstance(error, ModuleNotFoundError) else None
            if self._path is None and f"{self._module}.".startswith(f"{missing}."):
                raise ValueError(
                    f"there is no module {self._module!r}; for a file, write {self._module}.py"
                ) from None
            raise UserCodeError(f"{self._module} failed to load") from error
        return module

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        return (self._function or self.load())(*args, **kwargs)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_function": None}

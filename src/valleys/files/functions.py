"""A user's function, named as `file.py:function` or `package.module:function`."""

import functools
import hashlib
import importlib.util
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

from valleys._checks import unknown
from valleys._managed import Managed

_digests: dict[str, tuple[Path, str]] = {}  # the source that each module was loaded from


def _leads_to(name: str, path: Path) -> bool:
    """Tell whether this module name is free for the file, and does not belong to another."""
    if "." in name or name == "__main__":
        return False
    try:
        spec = importlib.util.find_spec(name)
    except ValueError:  # a module without a spec has the name
        return False
    return spec is None or (spec.origin is not None and Path(spec.origin).resolve() == path)


def source_digest(source: bytes) -> str:
    return hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()[:16]


class UserCodeError(Exception):
    """The user's own module raised its `__cause__` while it was being imported."""


class UserFunction(Managed):
    """Travels to workers as its source text, so they need neither the file nor its globals."""

    def __init__(self, reference: str, folder: Path) -> None:
        self._module, _, self._name = (part.strip() for part in reference.rpartition(":"))
        if not self._module or not self._name:
            raise ValueError(f"{reference!r} names no function; write it like model.py:loss")
        self._folder = folder.resolve()
        self._path = None
        self._source = b""
        if self._module.endswith(".py"):
            self._path = (folder / self._module).resolve()
            if not self._path.is_file():
                raise ValueError(f"{reference!r}: there is no file {self._path}; check the path")
            self._folder = self._path.parent
            self._source = self._path.read_bytes()

        self.digest = source_digest(self._source)
        self._function: Callable[..., Any] | None = None
        self.load()

    @property
    def label(self) -> str:
        return f"{Path(self._module).name}:{self._name}"

    @property
    def file(self) -> Path | None:
        """The file of the module that is named, unless that is built in."""
        if self._path is not None:
            return self._path
        filename = getattr(self._import(), "__file__", None)
        return Path(filename).resolve() if filename else None

    def load(self) -> Callable[..., Any]:
        """Import the module, and return the function."""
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
        """Import the module, from its source if it was named as a file."""
        if str(self._folder) not in sys.path:
            sys.path.append(str(self._folder))  # for the modules beside it
        try:
            if self._path is None:
                return importlib.import_module(self._module)
            return self._from_source(self._path)
        except Exception as error:
            missing = error.name if isinstance(error, ModuleNotFoundError) else None
            if self._path is None and f"{self._module}.".startswith(f"{missing}."):
                raise ValueError(
                    f"there is no module {self._module!r}; for a file, write {self._module}.py"
                ) from None
            raise UserCodeError(f"{self._module} failed to load") from error

    def _from_source(self, path: Path) -> types.ModuleType:
        """Load a file as `import` would, so that its own pickles and pools find it by name."""
        name = path.stem if _leads_to(path.stem, path) else f"_valleys_{self.digest}"
        loaded = sys.modules.get(name)
        if loaded is not None and _digests.get(name, (path, self.digest)) == (path, self.digest):
            _digests[name] = path, self.digest
            return loaded
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            exec(compile(self._source, path, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
        _digests[name] = path, self.digest
        return module

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        return (self._function or self.load())(*args, **kwargs)

    def _dependencies(self) -> list[Any]:
        return [self.load()]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_function": None}

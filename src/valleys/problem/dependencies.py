"""Everything that a function's values may depend on, as far as Python can see it.

The walk follows a function into its code, its defaults, its closure and the globals that it names,
and any other object into the state that pickle would save. It stops at installed libraries, whose
functions and classes are known by name and version.

Workers import this, so it stays clear of Numba.
"""

import contextlib
import copyreg
import functools
import random
import sys
import sysconfig
import types
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import numpy as np

from valleys.files.mentions import SCRIPT_SUFFIXES, files_named, with_mentioned

GENERATORS = np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random
ATOMS = type(None), bool, int, float, complex, str, bytes, range, type(...)
MOST_OBJECTS = 1_000_000
_MOST_NAMES = 5000  # texts that are looked up as names of files
_PACKAGE = Path(__file__).parents[1]


class RequiredFile(NamedTuple):
    """A file that is certainly read, as opposed to one that is merely mentioned."""

    path: Path


class SearchedFolder(NamedTuple):
    """A folder from which the names of files are taken."""

    path: Path


def dependencies(root: object) -> Iterator[Any]:
    """Yield `root` and what it depends on, in an order that is the same in every process.

    An object of ours may say what it depends on by a method `_dependencies`. The walk ends after
    `MOST_OBJECTS`.
    """
    stack = [root]
    seen: dict[int, tuple[int, Any]] = {}  # Holding an object keeps its id from being reused.
    for _ in range(MOST_OBJECTS):
        if not stack:
            return
        item = stack.pop()
        if type(item) in ATOMS:
            yield item
        elif id(item) in seen:
            yield seen[id(item)][0]
        else:
            # Whether two equal tuples are one object depends on how the code was loaded.
            if not isinstance(item, tuple | frozenset | types.CodeType):
                seen[id(item)] = len(seen), item
            yield item
            stack += reversed(_parts(item))


class InputFiles(NamedTuple):
    required: set[Path]  # declared inputs, and code
    mentioned: set[Path]  # which may also be outputs, such as a log


def input_files(items: Iterable[Any]) -> InputFiles:
    """Collect the files among a function's `dependencies`, and those that their texts name."""
    required: set[Path] = set()
    names: set[str] = set()
    folders = {Path.cwd()}
    for item in items:
        if isinstance(item, RequiredFile):
            required.add(item.path)
        elif isinstance(item, SearchedFolder):
            folders.add(item.path)
        elif isinstance(item, str | PurePath) and len(names) < _MOST_NAMES:
            names.add(str(item))
        elif isinstance(item, types.CodeType):
            folders.add(Path(item.co_filename).absolute().parent)
    found = with_mentioned(required | files_named(names, folders), folders)
    required |= {path for path in found if path.suffix.lower() in SCRIPT_SUFFIXES}
    return InputFiles(required, found - required)


def source_files(root: object) -> set[Path]:
    """Return the files of the user's own functions that `root` depends on."""
    codes = (item for item in dependencies(root) if isinstance(item, types.CodeType))
    paths = {Path(code.co_filename) for code in codes}
    return {path.resolve() for path in paths if path.is_file()}


def _parts(item: Any) -> list[Any]:
    """Return the objects that an object's behaviour depends on directly."""
    if isinstance(item, (*GENERATORS, RequiredFile, SearchedFolder, PurePath)):
        return []
    if type(item) in (list, tuple):
        return [len(item), *item]
    if type(item) is dict:
        return [len(item), *item, *item.values()]
    if isinstance(item, set | frozenset):
        return [len(item), *sorted(item, key=repr)]
    if type(item) is np.ndarray:
        return [item.shape, item.ravel().tolist() if item.dtype.hasobject else str(item.dtype)]
    if isinstance(item, types.FunctionType):
        return _parts_of_function(item)
    if isinstance(item, types.MethodType):
        return [item.__func__, item.__self__]
    if isinstance(item, types.CodeType):
        return [item.co_code, item.co_consts, item.co_names, item.co_varnames]
    if isinstance(item, types.ModuleType):
        return [_release_of(item.__name__)]
    if isinstance(item, type):
        return _parts_of_class(item)
    return _parts_of_instance(item)


def _parts_of_function(function: types.FunctionType) -> list[Any]:
    """Return a function's code, defaults and closure, and its globals if it is the user's."""
    closure = []
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # The cell is still empty.
            closure.append(cell.cell_contents)
    if _is_installed(function.__code__.co_filename):
        code = function.__code__.co_code
        return [_release_of(function.__module__), function.__qualname__, code, closure]
    names = _names_used(function.__code__)
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    defaults = function.__defaults__, function.__kwdefaults__
    # A module that is imported inside the function is known by its name alone.
    imported = [f"{name}.py" for name in names if name not in used]
    attributes = _attributes_used([*used.values(), *closure], names)
    return [function.__code__, defaults, closure, used, attributes, imported, vars(function)]


def _names_used(code: types.CodeType) -> list[str]:
    names = list(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            names += _names_used(constant)
    return list(dict.fromkeys(names))


def _attributes_used(values: list[Any], names: list[str]) -> list[Any]:
    """Return what `module.name` may stand for, for the user's own modules among the values."""
    found: list[Any] = []
    visited: set[str] = set()
    while values:
        module = values.pop()
        if not isinstance(module, types.ModuleType) or module.__name__ in visited:
            continue
        visited.add(module.__name__)
        if _is_users(module.__name__):
            attributes = [vars(module)[name] for name in names if name in vars(module)]
            found += attributes
            values += attributes
    return found


def _parts_of_class(kind: type) -> list[Any]:
    if not _is_users(kind.__module__):
        return [_release_of(kind.__module__), kind.__qualname__]
    members = {
        name: member
        for name, member in vars(kind).items()
        if not name.startswith(("__", "_abc_")) or isinstance(member, types.FunctionType)
    }
    return [kind.__bases__, members]


def _parts_of_instance(item: Any) -> list[Any]:
    """Return an object's class and state, or what it declares by `_dependencies`."""
    kind = type(item)
    if hasattr(kind, "_dependencies"):
        return [kind, item._dependencies()]
    if isinstance(item, property):
        return [item.fget]
    attributes = getattr(item, "__dict__", {}) if kind.__dictoffset__ else {}
    if isinstance(item, staticmethod | classmethod):
        return [item.__func__]
    if "__wrapped__" in attributes and not _is_users(kind.__module__):  # a cache, or compiled
        return [kind, attributes["__wrapped__"]]
    try:
        reducer = copyreg.dispatch_table.get(kind)
        reduced = reducer(item) if reducer else item.__reduce_ex__(4)
    except Exception:  # A handle, or an object that holds one, has no state to save.
        return [kind, attributes]
    if isinstance(reduced, str):
        return [kind, reduced]
    items = [list(iterator) for iterator in reduced[3:5] if iterator is not None]
    return [kind, *reduced[1:3], *items]


def _release_of(module_name: str | None) -> str:
    """Return a module's name with its package's version, unless that package is ours."""
    package_name = str(module_name).partition(".")[0]
    package = None if package_name == "valleys" else sys.modules.get(package_name)
    return f"{module_name} {getattr(package, '__dict__', {}).get('__version__')}"


def _is_users(module_name: str) -> bool:
    if module_name == "__main__" or module_name not in sys.modules:
        return True
    module = sys.modules[module_name]
    places = [getattr(module, "__file__", None), *getattr(module, "__path__", ())]
    return any(place and not _is_installed(place) for place in places)


@functools.cache
def _is_installed(filename: str) -> bool:
    path = Path(filename)
    return (
        filename.startswith("<frozen")
        or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
        or path.is_relative_to(sysconfig.get_path("stdlib"))
        or path.is_relative_to(_PACKAGE)
    )

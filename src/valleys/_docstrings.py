"""Lets a docstring take the descriptions of its parameters from another."""

import inspect
import re
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

Documented = TypeVar("Documented", bound=Callable[..., Any])

_SECTION = re.compile(r"^Parameters\n-+\n(.*?)(?=\n\n|\Z)", re.DOTALL | re.MULTILINE)
_ENTRY = re.compile(r"^\**(\w+).*(?:\n .*)*", re.MULTILINE)


def _entries(text: str) -> dict[str, str]:
    section = _SECTION.search(text)
    return {entry[1]: entry[0] for entry in _ENTRY.finditer(section[1] if section else "")}


def with_parameters_of(
    source: Callable[..., Any], options: Iterable[str] = ()
) -> Callable[[Documented], Documented]:
    """Complete a NumPy-style section of parameters. `options` are the names behind `**options`."""

    def complete(function: Documented) -> Documented:
        text = inspect.getdoc(function) or ""  # Python's -OO leaves none.
        entries = _entries(inspect.getdoc(source) or "") | _entries(text)
        names = dict.fromkeys([*inspect.signature(function).parameters, *options])
        listed = "\n".join(entries[name] for name in names if name in entries)
        function.__doc__ = _SECTION.sub(lambda _: f"Parameters\n----------\n{listed}", text)
        return function

    return complete

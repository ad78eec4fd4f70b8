"""TOML files of settings."""

import re
import reprlib
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from valleys._checks import unknown
from valleys.files.text import read_text

MEGABYTES = 1
_KINDS = {
    str: "text in quotes",
    list: "a list in brackets",
    dict: "a table",
    bool: "true or false",
    int: "a whole number",
    float: "a number",
}
Schema = Mapping[str, tuple[type, ...]]
NUMBER = (int, float)
_DEEPEST = 20  # levels of tables and lists
# A string may be left open. Were that no match, each quote inside it would start a new search.
_STRING_OR_REMARK = re.compile(
    r"""(\"\"\"(?:[^\\]|\\.)*?(?:\"\"\"|\\?\Z)|'''.*?(?:'''|\Z)"""
    r"""|"(?:[^"\\\n]|\\[^\n])*+"?|'[^'\n]*+'?|#[^\n]*+)""",
    re.DOTALL,
)
_PASTED_SPACES = str.maketrans("\u00a0\u202f\u200b", "   ")  # as from a page
_DEEP_KEY = re.compile(rf"(?:\.[^.=,\n]*+){{{_DEEPEST}}}")


def _parse(text: str) -> dict[str, Any]:
    """Parse TOML. The parser's time grows with the square of a key's depth, so that is limited."""
    parts = _STRING_OR_REMARK.split(text)
    parts[::2] = [part.translate(_PASTED_SPACES) for part in parts[::2]]
    too_deep = ValueError(f"it is nested more than {_DEEPEST} levels deep")
    if _DEEP_KEY.search("".join(parts[::2])):
        raise too_deep
    try:
        content = tomllib.loads("".join(parts))
    except RecursionError:
        raise too_deep from None
    level: list[Any] = [content]
    for _ in range(_DEEPEST):
        tables = [list(item.values()) for item in level if isinstance(item, dict)]
        lists = [item for item in level if isinstance(item, list)]
        level = [item for items in tables + lists for item in items]
    if level:
        raise too_deep
    return content


class SettingsFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._text = read_text(path, MEGABYTES)
        try:
            self.content = _parse(self._text)
        except ValueError as error:
            raise ValueError(f"{path} is not valid TOML: {error}. {self._advice(error)}") from None

    def _advice(self, error: ValueError) -> str:
        """Say what would mend the line at which the parser has stopped."""
        place = re.search(r"at line (\d+), column (\d+)", str(error))
        if place:
            line = self._text.split("\n")[int(place[1]) - 1]
            rest = line[int(place[2]) - 1 :]
            if word := re.match(r"(true|false|yes|no)\b", rest, re.IGNORECASE):
                return f"Write true or false, in lower case and without quotes, for {word[0]}"
            if word := re.match(r"(none|null)\b", rest, re.IGNORECASE):
                return f"TOML has no {word[0]}; leave the key out, or write inf for an open end"
            if rest.startswith("("):
                return "Write a range or a list in square brackets, like [0, 1]"
        return (
            "Write key = value, with straight quotes around text, a point in decimals, / in paths"
            " and # before remarks"
        )

    def error(self, key: str, cause: object) -> ValueError:
        """Return an error that points at the first line where `key` stands outside a comment."""
        for number, line in enumerate(self._text.split("\n"), 1):
            words = line.partition("#")[0].translate(str.maketrans("=[]{},.\"'", " " * 9)).split()
            if key.strip().casefold() in map(str.casefold, words):
                return ValueError(f"{self.path}, line {number}: {cause}")
        return ValueError(f"{self.path}: {cause}")

    def built(self, key: str, build: Callable[..., Any], /, *arguments: Any, **named: Any) -> Any:
        """Call `build`, and blame its complaints on the line of `key`."""
        try:
            return build(*arguments, **named)
        except (TypeError, ValueError) as error:
            raise self.error(key, error) from None

    def fields(self, table: Mapping[str, Any], schema: Schema) -> dict[str, Any]:
        """Return a table under the schema's own spelling of its keys, with their types checked."""
        fields: dict[str, Any] = {}
        for written, value in table.items():
            key = written.strip().casefold().replace("-", "_")
            if key not in schema:
                raise self.error(written, unknown("key", written, schema))
            if key in fields:
                raise self.error(written, f"{key} is given twice; keep one")
            if type(value) not in schema[key]:
                kinds = (float,) if schema[key] == NUMBER else schema[key]
                wanted = " or ".join(_KINDS[kind] for kind in kinds)
                raise self.error(
                    written, f"{key} = {reprlib.repr(value)} is of the wrong kind; give {wanted}"
                )
            fields[key] = value
        return fields

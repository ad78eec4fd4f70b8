"""TOML files of settings."""

import re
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
# Text pasted from a page brings no-break spaces. Inside quotes and remarks they stay.
_PASTED_SPACE = re.compile(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*)|[\u00a0\u202f\u200b]""")


def _plain_space(match: re.Match[str]) -> str:
    return match[1] or " "


class SettingsFile:
    def __init__(self, path: Path) -> None:
        self.path, self._text = path, read_text(path, MEGABYTES)
        try:
            self.content = tomllib.loads(_PASTED_SPACE.sub(_plain_space, self._text))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise ValueError(
                f"{path} is not valid TOML: {error}. Write key = value, with straight quotes around"
                " text, a point in decimals, / in paths and # before remarks"
            ) from None

    def error(self, key: str, cause: object) -> ValueError:
        """An error that points at the first line where `key` stands outside a remark."""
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
        """The table under the schema's own spelling of its keys, with their types checked."""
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
                raise self.error(written, f"{key} = {value!r} is of the wrong kind; give {wanted}")
            fields[key] = value
        return fields

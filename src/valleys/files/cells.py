"""What a cell of a table holds, and whether a column's name is the one that is asked for."""

import re
import unicodedata

from valleys.files.moments import is_moment
from valleys.files.numbers import parse_cell

UNIT = re.compile(r"\s*(\([^()]*\)|\[[^][]*\])")
_UNIT_AT_THE_END = re.compile(r"(?: ?/ ?| in |, )\S+$")
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}
_SPREADSHEET_ERROR = re.compile(r"#([A-ZÄÖÜ/0_]+[!?]|N/[AD]|NV)|#{3,}")
EXACT, CLOSE, LOOSE = range(3)  # a name as written; in another case or with a unit; both


def fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def matches(header: list[str], name: str) -> tuple[int, list[int]]:
    """How well the best-matching columns match, and which they are."""
    bare = [UNIT.sub("", text) for text in header]
    for closeness, spellings, wanted in (
        (EXACT, header, name),
        (CLOSE, map(fold, header), fold(name)),
        (CLOSE, bare, name),
        (LOOSE, (fold(_UNIT_AT_THE_END.sub("", text)) for text in bare), fold(name)),
    ):
        if found := [k for k, spelling in enumerate(spellings) if spelling == wanted]:
            return closeness, found
    return LOOSE, []


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def is_error(cell: str) -> bool:
    """What a spreadsheet shows in place of a number."""
    return bool(_SPREADSHEET_ERROR.fullmatch(cell))


def is_datum(cell: str) -> bool:
    """A number, a date or a time."""
    return any(parse_cell(cell, mark) is not None for mark in ".,") or is_moment(cell)


def has_datum(cells: list[str]) -> bool:
    return any(map(is_datum, cells))


def filled(cells: list[str]) -> int:
    """The cells up to the last that is not empty."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return count

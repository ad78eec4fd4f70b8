"""What a cell of a table holds, and whether a column's name is the one that is asked for."""

import re
import unicodedata
from collections.abc import Sequence

from valleys.files.numbers import parse_cell
from valleys.files.times import is_time
from valleys.files.units import AMBIGUOUS_LETTERS, unit_named

Row = tuple[int, list[str]]  # its line in the file, and its cells

EXACT, CLOSE, LOOSE = range(3)  # a name as written; in another case or with a unit; both
UNCOMPUTED = "#UNCOMPUTED!"  # stands for a workbook's formula that has no saved value
_UNIT_IN_BRACKETS = re.compile(r"\s*(\([^()]*\)|\[[^][]*\])")
_UNIT_AT_THE_END = re.compile(r"(?: ?/ ?| in |, )\S+$")
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}
# Each language has its own: #DIV/0!, #¡VALOR!, #WERT!, #ЗНАЧ!, #N/A, #NV. LibreOffice has Err:502.
_SPREADSHEET_ERROR = re.compile(
    r"#[¡¿]?[^\s#a-z]{2,14}[!?]|#([A-ZН][/.][A-ZД]|NV|I/T|YOK)|Err:\d{3}"
)
_TOO_NARROW = re.compile(r"#{3,}|\*{3,}")  # as spreadsheets and Fortran show a number
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_NUMBER_START = re.compile(r"[<>≤≥~≈=]* ?[-+−]?[.,]?\d")
_QUANTITY = re.compile(r"([-+−]?[\d.,][\d.,eE+-]{0,30}?)(\s?)([^\d\s.,+-]\S{0,15})")


def fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def matches(header: list[str], name: str) -> tuple[int, list[int]]:
    """Return how well the best-matching columns match a name, and which they are."""
    bare = [_UNIT_IN_BRACKETS.sub("", text) for text in header]
    for closeness, spellings, wanted in (
        (EXACT, header, name),
        (CLOSE, map(fold, header), fold(name)),
        (CLOSE, bare, name),
        (LOOSE, map(bare_name, header), fold(name)),
    ):
        if found := [k for k, spelling in enumerate(spellings) if spelling == wanted]:
            return closeness, found
    return LOOSE, []


def count_matches(header: list[str], names: Sequence[str]) -> int:
    return sum(bool(matches(header, name)[1]) for name in names)


def bare_name(title: str) -> str:
    """Return a column's name in lower case, without its unit."""
    return fold(_UNIT_AT_THE_END.sub("", _UNIT_IN_BRACKETS.sub("", title)))


def unit_in_title(title: str) -> str:
    """Return the unit that a column's name states, or nothing."""
    if found := _UNIT_IN_BRACKETS.search(title):
        return found[1][1:-1].strip()
    found = _UNIT_AT_THE_END.search(title)
    return re.sub(r"^( ?/ ?| in |, )", "", found[0]) if found else ""


def cell_at(cells: list[str], column: int) -> str:
    """Return a cell, or nothing if the row ends before it."""
    return cells[column] if column < len(cells) else ""


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def is_error(cell: str) -> bool:
    """Tell whether it is what a spreadsheet shows for a formula that has failed."""
    return bool(_SPREADSHEET_ERROR.fullmatch(cell))


def is_broken_number(cell: str) -> bool:
    """Tell whether it stands for a number that could not be computed or shown."""
    return is_error(cell) or bool(_TOO_NARROW.fullmatch(cell))


def split_unit(cell: str) -> tuple[str, str]:
    """Part a cell such as `5 mM` or `12.5%` into its number and its unit. Others have no unit."""
    found = None if cell[-1:] in "0456789" else _QUANTITY.fullmatch(cell)
    if found is None or unit_named(found[3]) is None:
        return cell, ""
    may_be_a_prefix = not found[2] and found[3] in AMBIGUOUS_LETTERS
    return (cell, "") if may_be_a_prefix else (found[1], found[3])


def is_datum(cell: str) -> bool:
    """Tell whether it is a number, with or without a unit, or a date or a time."""
    if _PLAIN_NUMBER.fullmatch(cell):
        return True
    number = split_unit(cell)[0]
    return any(parse_cell(number, mark) is not None for mark in ".,") or is_time(cell)


def starts_like_a_number(cell: str) -> bool:
    """Tell whether a cell starts as `<0.05`, `3 apples` and `1.2.3` do."""
    return bool(_NUMBER_START.match(cell))


def has_datum(cells: list[str]) -> bool:
    return any(map(is_datum, cells))


def is_remark(cells: list[str]) -> bool:
    """Tell whether a row starts with the sign of a comment."""
    is_row_of_errors = is_error(cells[0]) or (is_broken_number(cells[0]) and has_datum(cells))
    return cells[0].startswith(("#", "%")) and not is_row_of_errors


def filled(cells: list[str]) -> int:
    """Count the cells up to the last that is not empty."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return count

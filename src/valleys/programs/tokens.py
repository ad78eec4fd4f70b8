"""One number in a line of a log. It is read whole, or not at all."""

import re

from valleys.files.cells import filled
from valleys.files.numbers import parse_either, parse_number
from valleys.files.units import unit_named
from valleys.programs.quantities import Reading

# Digits inside a word, as in kg/m3, m^2 or s-1, start no number.
NUMBER_START = (
    r"(?<![\w^#])(?<!\*\*)(?<![^\W\d][-+])(?<!\^[-+])"
    r"[-+]?(?:\d|(?<!\.)\.\d|(?:nan|inf|infinity)\b)"
)
_DIGITS = re.compile(
    r"[-+]?(?:nan|infinity|inf|\d?\.\d+[-+][1-3]\d\d(?![\d.])"
    r"|(?:\d{1,3}(?:['’\u00a0\u202f\u2009]\d{3})+(?!\d)|\d+|(?=\.))(?:[.,]\d+)*(?:\.(?![.\d]))?"
    r"(?:[ed][-+]?\d+)?)",
    re.I,
)
_WITH_COMMAS = re.compile(r"[^,]*,[^,.]*|[^,.]*(,\d{3})+(\.[^,]*)?")
_LIST = re.compile(r"[^,]*\.(\d{1,2}|\d{4,}),[^,]*")  # 1.5,2 is not of the form 1.234,5
_TIMES_TEN = re.compile(r" ?[x×*·] ?10(?:\^|\*\*)[({]?([-+]?\d{1,3})(?![\d.])")
_SCALES = {"k": "e3", "meg": "e6", "Meg": "e6", "MEG": "e6", "n": "e-9", "p": "e-12"}
_SCALES |= dict.fromkeys("uµμ", "e-6")
_UNIT = re.compile(r"( ?)((?:[^\W\d_]|[%°])(?:[\w°²³]|[/·*](?=[^\W\d])|\^-?(?=\d))*)(?! *[=:]|\w)")
_SECOND_QUANTITY = re.compile(r" \d[\d.]* ?(\w+)")
# The rest of a time, a date, a fraction, a power, a complex number, or of -1.#IND.
_GOES_ON = re.compile(
    r"[#_^⁰¹²³⁴⁵⁶⁷⁸⁹⁻]|\*\*|[:/.]\d|[-+]\d+(?![\d.])|[ed][-+]?(?!\w)|[ij]\b|x[\da-f]+\b"
    r"| ?[-+] ?[\d.]+(?:e[-+]?\d+)?\*?(?:[ij]|im)\b| ?[x×*·] ?10(?!\d)| \d{3},\d",
    re.I,
)


def cells_of_a_line(line: str, least: int) -> list[str]:
    """Cut a line into cells.

    A comma parts two cells, unless the line has `least` cells without that and it may be a decimal
    one.
    """
    line = line.strip("| ")
    cells = re.split(r" *[;|] *|,?\s+", line)
    with_commas = [cell.strip('"') for cell in cells if "," in cell]
    inside = all(re.fullmatch(r"[-+]?\d[\d.,]*([ed][-+]?\d+)?", c, re.I) for c in with_commas)
    if not (inside and len(cells) >= max(least, 2)):
        cells = re.findall(r'\s*("[^"]*"|[^,;|\s]*)(?:\s*[,;|]|\s+|$)', line)
    cells = [cell.strip('"') for cell in cells]
    return cells[: filled(cells)]


def whole_number(line: str, at: int, is_cell: bool) -> Reading | None:
    """Read the number that starts at this place. `is_cell` says that commas part the line."""
    digits = _DIGITS.match(line, at)
    if digits is None:
        return None
    text = digits[0].removesuffix(".")  # which may end a sentence
    rest = line[digits.end() :]
    is_several = "," in text and (_LIST.fullmatch(text) or not _WITH_COMMAS.fullmatch(text))
    if "," in text and is_cell:
        return _reading(parse_number(text.partition(",")[0]), "")
    is_pair = re.match(r",[-+]?\.?\d", rest)  # as ngspice prints a complex number
    if (is_several or is_pair) and not is_cell:
        return None
    if power := _TIMES_TEN.match(rest):
        return _reading(_scaled(text, f"e{power[1]}"), rest[power.end() :].lstrip(")}"))
    suffix = re.split(r"\W", rest, maxsplit=1)[0]
    has_further_digits = re.search(r"\d", suffix) and unit_named(suffix) is None
    if _GOES_ON.match(rest) or has_further_digits:
        return None
    if suffix in _SCALES:
        return _reading(_scaled(text, _SCALES[suffix]), rest[len(suffix) :])
    return _reading(parse_either(text), rest)


def _reading(number: float | None, rest: str) -> Reading | None:
    """Add the unit at the start of `rest`. A time in two parts, like 1 min 30 s, is not read."""
    if number is None:
        return None
    found = _UNIT.match(rest)
    if found is None:
        return Reading(number)
    space, symbol = found.groups()
    if space and unit_named(symbol.partition("/")[0]) is None:
        return Reading(number)
    unit = unit_named(symbol)
    second = _SECOND_QUANTITY.match(rest, found.end())
    next_unit = unit_named(second[1]) if second else None
    if unit and next_unit and unit.base == next_unit.base == "s" and next_unit.size < unit.size:
        return None
    return Reading(number, symbol, touches=not space)


def _scaled(text: str, exponent: str) -> float | None:
    number = parse_either(text)
    if number is None or "e" in repr(number):
        return number and number * float(f"1{exponent}")
    return parse_number(repr(number) + exponent)  # which rounds only once

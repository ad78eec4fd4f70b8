"""One number in a line of a log. It is read whole, or not at all."""

import re
import warnings

from valleys.files.cells import filled
from valleys.files.numbers import parse_either, parse_number

# Digits inside a word, as in kg/m3, m^2 or s-1, start no number.
NUMBER_START = (
    r"(?<![\w^#])(?<!\*\*)(?<![^\W\d][-+])(?<!\^[-+])"
    r"[-+]?(?:\d|(?<!\.)\.\d|(?:nan|inf|infinity)\b)"
)
UNITS = (
    r"[pnuµμmckMG]?(?:m[23]?|g|s|sec|Hz|hz|V|A|W|J|N|F|H|Pa|pa|eV|ev|[Oo]hms?|mol|bar|rad)"
    r"|K|C|dB|db|deg|min|h|pct|percent|psi|lb|ft|in|Ha|au|usd|USD|eur|EUR"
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
_SCALE_OR_UNIT = frozenset("mMKGgTf")  # metres or milli, kelvin or kilo, and so on
_SCALED = re.compile(rf"(?<![\w.])\d*\.?\d+(?:{'|'.join(_SCALES)})\b")
# The rest of a time, a date, a fraction, a power, a complex number, or of -1.#IND.
_GOES_ON = re.compile(
    r"[#_^⁰¹²³⁴⁵⁶⁷⁸⁹⁻]|\*\*|[:/.]\d|[-+]\d+(?![\d.])|[ed][-+]?(?!\w)|[ij]\b|x[\da-f]+\b"
    r"| ?[-+] ?[\d.]+(?:e[-+]?\d+)?\*?(?:[ij]|im)\b| ?[x×*·] ?10(?!\d)| \d{3},\d",
    re.I,
)


def cells_of_a_line(line: str, least: int) -> list[str]:
    """A comma parts two cells, unless something else gives the `least` and it can be a number's."""
    line = line.strip("| ")
    cells = re.split(r" *[;|] *|,?\s+", line)
    with_commas = [cell.strip('"') for cell in cells if "," in cell]
    inside = all(re.fullmatch(r"[-+]?\d[\d.,]*([ed][-+]?\d+)?", c, re.I) for c in with_commas)
    if not (inside and len(cells) >= max(least, 2)):
        cells = re.findall(r'\s*("[^"]*"|[^,;|\s]*)(?:\s*[,;|]|\s+|$)', line)
    cells = [cell.strip('"') for cell in cells]
    return cells[: filled(cells)]


def whole_number(line: str, at: int, listed: bool, log: str) -> float | None:
    """The number that starts at this place. `listed` says that commas part the items here.

    `log` is the text around the line, which shows whether the program writes 4.7k for 4700.
    """
    if not (digits := _DIGITS.match(line, at)):
        return None
    text, rest = digits[0], line[digits.end() :]
    text = text.removesuffix(".")  # which may end a sentence
    if "," in text and (listed or _LIST.fullmatch(text) or not _WITH_COMMAS.fullmatch(text)):
        return parse_number(text.partition(",")[0])
    if power := _TIMES_TEN.match(rest):
        return _scaled(text, f"e{power[1]}")
    suffix = re.split(r"\W", rest, maxsplit=1)[0]
    if _GOES_ON.match(rest) or (re.search(r"\d", suffix) and not re.fullmatch(UNITS, suffix)):
        return None
    if suffix in _SCALE_OR_UNIT and not rest[1:].startswith(("/", "^", "·", "*")):
        if _SCALED.search(log):
            return _scaled(text, "e-3") if suffix == "m" else None
        warnings.warn(
            f"the {suffix} straight after a number in a log is taken for a unit, and not for a"
            " power of ten; if that is wrong, have the program print exponents",
            stacklevel=1,
        )
    return _scaled(text, _SCALES[suffix]) if suffix in _SCALES else parse_either(text)


def _scaled(text: str, exponent: str) -> float | None:
    number = parse_either(text)
    if number is None or "e" in repr(number):
        return number and number * float(f"1{exponent}")
    return parse_number(repr(number) + exponent)  # which rounds only once

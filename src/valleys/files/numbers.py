"""Numbers as programs, people and spreadsheets write them."""

import re

TYPOGRAPHY = str.maketrans({"−": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_PLAIN = re.compile(r"[-+]?((\d+(\.\d*)?|\.\d+)([ed][-+]?\d+)?|nan|inf|infinity)", re.I | re.A)
# Fortran drops the D past 1e99. Any looser form could be two columns that touch.
_BARE_EXPONENT = re.compile(r"([-+]?\d?\.\d+)([-+][1-3]\d\d)", re.A)


def parse_number(text: str) -> float | None:
    """Return the one number that a program or a command line spells, or None."""
    text = text.translate(TYPOGRAPHY).strip()
    if _PLAIN.fullmatch(text):
        return float(text.lower().replace("d", "e"))
    bare = _BARE_EXPONENT.fullmatch(text)
    return float("e".join(bare.groups())) if bare else None


def parse_cell(text: str, decimal: str) -> float | None:
    """Return the number in a table's cell, which may have thousands separators, or None."""
    text = text.translate(TYPOGRAPHY).strip()
    for separator in (" ", "'", "," if decimal == "." else "."):
        if separator in text:
            groups = rf"[-+]?[1-9]\d{{0,2}}([{separator}]\d{{3}})+([{decimal}]\d*)?"
            if not re.fullmatch(groups, text):
                return None
            text = text.replace(separator, "")
    return parse_number(text.replace(decimal, "."))


def parse_either(text: str) -> float | None:
    """Return the number if its decimal mark is clear, and None otherwise, as for `1,234`."""
    if (plain := parse_number(text)) is not None:
        return plain
    readings = {parse_cell(text, mark) for mark in ".,"} - {None}
    return readings.pop() if len(readings) == 1 else None


def parse_range(text: str) -> tuple[float, float] | None:
    """Return the ends of `low:high`, where one that is left out is infinite, or None."""
    first, colon, last = text.partition(":")
    low = parse_number(first.strip() or "-inf")
    high = parse_number(last.strip() or "inf")
    return (low, high) if colon and low is not None and high is not None else None

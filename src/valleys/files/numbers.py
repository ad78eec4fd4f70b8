"""Numbers as people, spreadsheets and Fortran write them."""

import re

_TYPOGRAPHY = str.maketrans({"−": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_PLAIN = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|nan|inf|infinity)", re.I | re.A)
_BARE_EXPONENT = re.compile(r"([-+]?\d*\.\d+)([-+]\d{3})")  # Fortran drops the D past 1e99


def parse_number(text: str, decimal: str = ".") -> float | None:
    """The number that `text` spells with this decimal mark, or None."""
    text = text.translate(_TYPOGRAPHY).strip()
    for separator in (" ", "'", "," if decimal == "." else "."):
        if separator in text:
            groups = rf"[-+]?[1-9]\d{{0,2}}([{separator}]\d{{3}})+([{decimal}]\d*)?"
            if not re.fullmatch(groups, text):
                return None
            text = text.replace(separator, "")
    text = text.replace(decimal, ".")
    if _PLAIN.fullmatch(text):
        return float(text.lower().replace("d", "e"))
    bare = _BARE_EXPONENT.fullmatch(text)
    return float("e".join(bare.groups())) if bare else None

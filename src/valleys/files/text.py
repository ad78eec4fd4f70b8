"""Text, however an editor, a spreadsheet or a program has encoded it."""

import re
from pathlib import Path
from typing import NamedTuple


class Decoded(NamedTuple):
    text: str
    encoding: str
    mark: bytes  # the byte-order mark that preceded the text, if any


def decode(data: bytes) -> Decoded:
    """Turn bytes into text. Latin-1 takes any bytes, and gives them back unchanged."""
    from bs4 import UnicodeDammit

    if not data:
        return Decoded("", "utf-8", b"")
    found = UnicodeDammit(data, user_encodings=["utf-8", "cp1252", "latin-1"])
    mark = data[: len(data) - len(found.markup)]
    return Decoded(found.unicode_markup or "", found.original_encoding or "utf-8", mark)


def with_unix_line_ends(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def harmless(line: str) -> str:
    """Replace the control characters by which someone's text could steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", line)


def read_bytes(path: Path, megabytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read((megabytes << 20) + 1)
    except OSError as error:
        raise ValueError(f"{path} cannot be read ({error.strerror}); check the path") from None
    if len(data) > megabytes << 20:
        raise ValueError(f"{path} is over the limit of {megabytes} MB; is it the right file?")
    return data


def read_text(path: Path, megabytes: int) -> str:
    return plain_text(path, decode(read_bytes(path, megabytes)))


def without_padding(text: str) -> str:
    """Strip the zeros that loggers pad a file with, and the Ctrl-Z of old programs."""
    return text.rstrip("\0\x1a")


def plain_text(path: Path, decoded: Decoded) -> str:
    """Return a file's text with Unix line ends, or refuse a file that is not text."""
    text = without_padding(decoded.text)
    if "\0" in text:
        raise ValueError(
            f"{path} is not a text file, or is UTF-16 without a byte-order mark; save it as UTF-8"
            " text or as .xlsx"
        )
    return with_unix_line_ends(text.lstrip("\ufeff"))

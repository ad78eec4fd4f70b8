"""Text, however an editor or a spreadsheet has encoded it."""

import codecs
import re
import warnings
from pathlib import Path

# UTF-32 first, since its little-endian mark begins with that of UTF-16. These codecs leave the mark
# in the text, so that a template is written back as it was.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
SNIFFED = 4096  # bytes that tell an encoding


def wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if a file starts with its mark or with Latin text in it."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = (half.count(0) / max(len(half), 1) for half in (start[::2], start[1::2]))
    if max(even, odd) > 0.6 and min(even, odd) < 0.1:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def harmless(line: str) -> str:
    """Without the control characters by which someone's text could steer a terminal."""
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
    return as_text(path, read_bytes(path, megabytes))


def as_text(path: Path, data: bytes) -> str:
    """The file's text, with Unix line ends and no byte-order mark."""
    try:
        text = _decode(path, data)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{path}, line {line}: unknown encoding; save it as UTF-8") from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def encoding_of(data: bytes) -> str:
    if encoding := wide_encoding(data):
        return encoding
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def _decode(path: Path, data: bytes) -> str:
    if encoding := wide_encoding(data):
        return data.decode(encoding)
    if b"\0" in (data := data.rstrip(b"\0")):  # loggers pad their files to whole blocks
        raise ValueError(f"{path} is not a text file; save it as plain text, CSV or .xlsx")
    text = data.decode(encoding := encoding_of(data))
    if encoding == "utf-8":
        return text
    warnings.warn(
        f"{path} is not UTF-8 and was read as Windows-1252; if names look wrong, save it as UTF-8",
        stacklevel=1,
    )
    return text

"""Text, however an editor or a spreadsheet has encoded it."""

import codecs
import warnings
from pathlib import Path

# UTF-32 first, since its little-endian mark begins with that of UTF-16. These codecs leave the mark
# in the text, so that a template is written back as it was.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def read_text(path: Path, megabytes: int) -> str:
    """The file's text, with Unix line ends and no byte-order mark."""
    try:
        with path.open("rb") as file:
            data = file.read((megabytes << 20) + 1)
    except OSError as error:
        raise ValueError(f"{path} cannot be read ({error.strerror}); check the path") from None
    if len(data) > megabytes << 20:
        raise ValueError(f"{path} is over the limit of {megabytes} MB; is it the right file?")
    try:
        text = _decode(path, data)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{path}, line {line}: unknown encoding; save it as UTF-8") from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(path: Path, data: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data:
        even, odd = data[::2].count(0), data[1::2].count(0)
        if max(even, odd) < len(data) / 4:
            raise ValueError(f"{path} is not a text file; save it as plain text or CSV")
        return data.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252")
    warnings.warn(
        f"{path} is not UTF-8 and was read as Windows-1252; if names look wrong, save it as UTF-8",
        stacklevel=1,
    )
    return text

"""What a program has printed or written, as text. A log of any size is read from its end."""

import os
import re
from typing import IO

from valleys.files.text import SNIFFED, wide_encoding

_WINDOW = 1 << 17  # bytes
_SHOWN_LINES, _SHOWN_WIDTH = 10, 200
_COLOURS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_NOT_UTF_8 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


class Log:
    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.size = file, file.seek(0, os.SEEK_END)
        file.seek(0)
        self._encoding = wide_encoding(file.read(SNIFFED))

    def _text(self, start: int, size: int) -> str:
        self._file.seek(start)
        data = self._file.read(size)
        if self._encoding:
            text = data.decode(self._encoding, "replace")
        else:  # without its zeros, UTF-16 that follows a script's own ASCII is readable too
            text = data.translate(None, b"\0").decode("utf-8", "surrogateescape")
            text = text if text.isascii() else text.translate(_NOT_UTF_8)
        text = _COLOURS.sub("", text.replace("\ufeff", ""))
        return text.replace("\r\n", "\n").replace("\r", "\n")

    def _last_window(self) -> int:
        return -(-max(0, self.size - _WINDOW) // 4) * 4  # on a whole character of any encoding

    def whole(self) -> str:
        return self._text(0, self.size)

    def last_match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """Its `string` is the text around it."""
        start, at_the_end = self._last_window(), True
        while True:
            text = self._text(start, _WINDOW)
            # Windows overlap by half, so a match near a cut edge is left to the neighbour.
            margin = len(text) // 8
            first, last = margin * (start > 0), len(text) - margin * (not at_the_end)
            found = [match for match in pattern.finditer(text) if first <= match.start() <= last]
            if found or not start:
                return found[-1] if found else None
            start, at_the_end = max(0, start - _WINDOW // 2), False

    def last_lines(self) -> list[str]:
        start = self._last_window()
        cut = "…" if start else ""  # so that the end of a longer line cannot pass for a number
        lines = (cut + self._text(start, _WINDOW)).split("\n")
        return [line.strip() for line in lines if line.strip()]

    def last_line(self) -> str:
        return (self.last_lines() or [""])[-1]

    def ending(self, title: str) -> str:
        lines = "".join(f"\n  {line[-_SHOWN_WIDTH:]}" for line in self.last_lines()[-_SHOWN_LINES:])
        return lines and f". {title}:{lines}"

"""What a program has printed or written, as text. A log of any size is read from its end."""

import codecs
import os
import re
from collections.abc import Iterator
from typing import IO

from valleys.files.text import decode, with_unix_line_ends

LARGEST_WHOLE = 1 << 26  # bytes of a curve or of JSON, which cannot be read in pieces
_WINDOW = 1 << 17  # bytes
_NOT_ASCII = bytes(range(128, 256))
_SHOWN_LINES = 10
_SHOWN_WIDTH = 200
_INVISIBLE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|[\0\ufeff]+")  # colours, padding and marks


class LogText:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.size = file.seek(0, os.SEEK_END)
        file.seek(0)
        self._mark = decode(file.read(8)).mark

    def _text(self, start: int, size: int) -> str:
        self._file.seek(start)
        data = self._file.read(size)
        # A window that is cut inside a character of UTF-8 would pass for another encoding.
        if self._mark in (b"", codecs.BOM_UTF8):
            data = data.lstrip(_NOT_ASCII) if start > 0 else data
            data = data.rstrip(_NOT_ASCII) if start + size < self.size else data
        if start > 0:
            data = self._mark + data
        return with_unix_line_ends(_INVISIBLE.sub("", decode(data).text))

    def _last_window(self) -> int:
        start = max(0, self.size - _WINDOW)
        return start + -start % 4  # on a whole character of UTF-16 and UTF-32

    def whole(self) -> str:
        return self._text(0, self.size)

    def matches(self, pattern: re.Pattern[str]) -> Iterator[re.Match[str]]:
        """Yield them from the last to the first. The `string` of each is the text around it.

        Windows overlap, so a match may come twice.
        """
        start = self._last_window()
        is_last_window = True
        while True:
            text = self._text(start, _WINDOW)
            # A match near a cut edge is left to the neighbouring window.
            margin = len(text) // 8
            first = margin if start > 0 else 0
            last = len(text) if is_last_window else len(text) - margin
            found = [match for match in pattern.finditer(text) if first <= match.start() <= last]
            yield from reversed(found)
            if start == 0:
                return
            start = max(0, start - _WINDOW // 2)
            is_last_window = False

    def last_lines(self) -> list[str]:
        start = self._last_window()
        cut = "…" if start else ""  # so that the end of a longer line cannot pass for a number
        lines = (cut + self._text(start, _WINDOW)).split("\n")
        return [line.strip() for line in lines if line.strip()]

    def last_line(self) -> str:
        return (self.last_lines() or [""])[-1]

    def shown_lines(self) -> list[str]:
        return [line[-_SHOWN_WIDTH:] for line in self.last_lines()[-_SHOWN_LINES:]]

    def ending(self, title: str) -> str:
        lines = "".join(f"\n  {line}" for line in self.shown_lines())
        return lines and f". {title}:{lines}"

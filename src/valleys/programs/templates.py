"""Input decks with placeholders, which are filled in for each evaluation."""

import hashlib
import re
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from valleys.files.text import Decoded, decode

_HEAD = 4096  # bytes, which show whether a file is text
_PARAMETER_LINE = re.compile(r"^[ \t]*\.params?\b.*(?:\r?\n\+.*)*", re.IGNORECASE | re.MULTILINE)


def as_text(value: Any) -> str:
    """Write a number at full precision, a switch as TOML spells it, and text as it is."""
    if isinstance(value, list):
        return " ".join(map(as_text, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


class Templates:
    """The files that each run gets. `examples` has values that each format must show."""

    def __init__(
        self,
        entries: Iterable[Any],
        folder: Path,
        examples: Mapping[str, Collection[Any]],
        results: Collection[Path] = (),
    ) -> None:
        names = "|".join(map(re.escape, examples))
        self._placeholder = re.compile(rf"\{{({names})(?::([^{{}}\r\n]*))?\}}")
        self.sources: dict[Path, Path] = {}  # by where each goes in the private folder
        self.decks: dict[Path, Decoded] = {}
        self.used: set[str] = set()
        for entry in entries:
            for target, source in _listed(entry, folder):
                if target in results:  # left by a run by hand, it could pass for a fresh result
                    continue
                if self.sources.setdefault(target, source) != source:
                    raise ValueError(f"templates has two files for {target}; rename one")
                if (deck := _read(source)) and self._placeholder.search(deck.text):
                    self.decks[target] = deck
                    self._check(source, deck, examples)
                    self._check_own_parameters(source, deck.text, examples)

    def _check(self, source: Path, deck: Decoded, examples: Mapping[str, Collection[Any]]) -> None:
        """Note which variables a deck uses, and refuse a format that cannot show one."""
        for match in self._placeholder.finditer(deck.text):
            self.used.add(match[1])
            for value in examples[match[1]]:
                try:
                    _formatted(value, match[2]).encode(deck.encoding)
                except ValueError as error:
                    line = deck.text.count("\n", 0, match.start()) + 1
                    raise ValueError(
                        f"{source}, line {line}: {match[0]} cannot show {value!r} ({error});"
                        " change the format, or the file's encoding"
                    ) from None

    def _check_own_parameters(self, source: Path, text: str, names: Iterable[str]) -> None:
        """Refuse a SPICE deck in which {R} would be filled in, while {2*R} keeps its .param."""
        unfilled = self._placeholder.sub("\0", text)
        for name in names:
            word = rf"(?<![\w.]){re.escape(name)}\b"
            fixed = re.compile(rf"{word} *=(?! *[^\s\0]*\0)", re.IGNORECASE)
            in_expression = rf"[{{'][^{{}}'\n]*{word}[^{{}}'\n]*[}}']|= *{word}(?! *=)"
            use = re.search(in_expression, unfilled, re.IGNORECASE)
            for definition in _PARAMETER_LINE.finditer(unfilled):
                if use and fixed.search(definition[0]):
                    line = unfilled.count("\n", 0, definition.start()) + 1
                    raise ValueError(
                        f"{source}, line {line}: .param fixes {name}, so {use[0]} would not follow"
                        f" the variable; write .param {name}={{{name}}}"
                    )

    def digest(self) -> str:
        """Hash the decks' words, which line ends and encodings do not change."""
        words = [(path.as_posix(), deck.text.split()) for path, deck in sorted(self.decks.items())]
        return hashlib.sha256(ascii(words).encode()).hexdigest()[:12]

    def filled(self, target: Path, values: Mapping[str, Any]) -> str:
        return self._placeholder.sub(
            lambda match: _formatted(values[match[1]], match[2]), self.decks[target].text
        )

    def write(self, folder: Path, values: Mapping[str, Any]) -> None:
        """Copy every file into a run's folder, with the decks filled in."""
        for target, source in self.sources.items():
            (path := folder / target).parent.mkdir(parents=True, exist_ok=True)
            if source.is_dir():
                path.mkdir(exist_ok=True)
            elif deck := self.decks.get(target):
                path.write_bytes(deck.mark + self.filled(target, values).encode(deck.encoding))
                shutil.copymode(source, path)
            else:
                shutil.copy(source, path)


def _formatted(value: Any, spec: str | None) -> str:
    if not spec:
        return as_text(value)
    if isinstance(value, list):
        return " ".join(_formatted(item, spec) for item in value)
    return format(as_text(value) if isinstance(value, bool) else value, spec)


def _listed(entry: Any, folder: Path) -> Iterator[tuple[Path, Path]]:
    """Yield the target and the source of each file. A folder stands for its contents."""
    if not isinstance(entry, str) or not (source := (folder / entry).resolve()).exists():
        raise ValueError(f"templates has {entry!r}, which is no file or folder in {folder}")
    if source.is_dir():
        if folder.resolve().is_relative_to(source):
            raise ValueError(
                f"templates has {entry!r}, which holds the problem file and so its results; move"
                " the case into a folder of its own"
            )
        yield from _contents(source, Path())
    else:
        outside = Path(entry).is_absolute() or ".." in Path(entry).parts
        yield Path(Path(entry).name if outside else entry), source


def _contents(folder: Path, target: Path) -> Iterator[tuple[Path, Path]]:
    for path in sorted(folder.iterdir()):
        yield target / path.name, path
        if path.is_dir() and not folder.resolve().is_relative_to(path.resolve()):
            yield from _contents(path, target / path.name)


def _read(path: Path) -> Decoded | None:
    """Return None for what is not text."""
    if path.is_dir():
        return None
    with path.open("rb") as file:
        is_binary = "\0" in decode(file.read(_HEAD)).text
    return None if is_binary else decode(path.read_bytes())

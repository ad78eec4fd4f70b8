"""Keeps a command line out of the text of a failure, which is stored and passed around.

Any argument may be a key or a password, and programs echo their arguments when they complain.
"""

import re
from collections.abc import Iterable
from pathlib import Path

from valleys.files.numbers import parse_number

_SHORTEST_ARGUMENT = 4  # characters
_SHORTEST_WORD = 8  # characters, for a word inside an argument such as a shell's script
_OPTION_NAME = re.compile(r"--?[A-Za-z][A-Za-z_-]*(=|$)")
_SEPARATORS = re.compile(r"""[\s=:;,&@?'"()]+""")
_HIDDEN = "[argument]"


class Redactor:
    def __init__(self, arguments: Iterable[str], file_names: Iterable[Path]) -> None:
        """The names of the problem's own files are no secret, and a failure needs them."""
        public = {path.name for path in file_names}
        secrets = set()
        for argument in arguments:
            option = _OPTION_NAME.match(argument)
            value = argument[option.end() :] if option else argument
            if len(value) >= _SHORTEST_ARGUMENT:
                secrets.add(value)
            secrets |= {word for word in _SEPARATORS.split(value) if _looks_like_a_key(word)}
        secrets = {secret for secret in secrets if Path(secret).name not in public}
        self._secrets = sorted(secrets, key=len, reverse=True)

    def __call__(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, _HIDDEN)
        return text


def _looks_like_a_key(word: str) -> bool:
    is_decimal = "." in word and parse_number(word) is not None
    return len(word) >= _SHORTEST_WORD and not (word.isalpha() or is_decimal)

"""What the library's own objectives declare beyond being callable. Workers import this."""

from collections.abc import Mapping, Sequence
from typing import Any

Params = Mapping[str, Any]


class Managed:
    """A function that has a label, follows how its points are judged, or must be cleaned up.

    The defaults are those of a plain function, which has none of that.
    """

    @property
    def label(self) -> str | None:
        """How journals up to version 3 name it."""
        return None

    @property
    def follows_judgements(self) -> bool:
        """Whether `on_judged` is to be called, which costs the engine its fast path."""
        return False

    def on_judged(self, judged: Sequence[Params], contenders: Sequence[Params]) -> None:
        """Hear of the points that have just been judged, and of those that may yet win."""

    def close(self) -> None:
        """End whatever it has started."""


class Wrapper(Managed):
    """Stands for another function, and passes all of the above on to it."""

    def __init__(self, wrapped: object) -> None:
        self._wrapped = wrapped if isinstance(wrapped, Managed) else Managed()

    @property
    def label(self) -> str | None:
        return self._wrapped.label

    @property
    def follows_judgements(self) -> bool:
        return self._wrapped.follows_judgements

    def on_judged(self, judged: Sequence[Params], contenders: Sequence[Params]) -> None:
        self._wrapped.on_judged(judged, contenders)

    def close(self) -> None:
        self._wrapped.close()

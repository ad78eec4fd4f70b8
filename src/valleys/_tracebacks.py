"""Errors as a person should see them."""

import traceback
from pathlib import Path


def own_traceback(error: BaseException) -> str:
    """Return a traceback of the user's own frames, or only the message if there are none."""
    frames = traceback.extract_tb(error.__traceback__)
    package = Path(__file__).parent
    ours = [k for k, frame in enumerate(frames) if package in Path(frame.filename).parents]
    theirs = frames[max(ours, default=-1) + 1 :]
    if theirs or isinstance(error, SyntaxError):
        lines = ["Traceback (most recent call last):\n", *traceback.format_list(theirs)]
        return "".join(lines + traceback.format_exception_only(error))
    return "\n".join([f"error: {error}", *getattr(error, "__notes__", []), ""])

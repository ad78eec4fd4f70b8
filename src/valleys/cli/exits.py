"""How the command ends: exit codes, and messages in place of tracebacks."""

import contextlib
import sys
from collections.abc import Iterator
from typing import NoReturn

import typer

from valleys._tracebacks import own_traceback
from valleys.files.functions import UserCodeError

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130


def fail(code: int, message: object) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    raise typer.Exit(code)


def show_error(error: BaseException) -> None:
    print(
        getattr(error, "_remote_traceback", None) or own_traceback(error), end="", file=sys.stderr
    )


@contextlib.contextmanager
def friendly_errors() -> Iterator[None]:
    try:
        yield
    except UserCodeError as error:
        show_error(error.__cause__ or error)
        fail(FAILED, error)
    except (ValueError, TypeError, ImportError, OSError) as error:
        fail(BAD_INPUT, error)
    except KeyboardInterrupt:
        fail(INTERRUPTED, "interrupted; a journal or study folder keeps what was finished")

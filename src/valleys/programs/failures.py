"""A program's own word that it has failed, which outranks any number that it prints."""

import re

from valleys.programs.logs import LogText

_ADMISSION = re.compile(
    r"\b(?:simulation|run|analysis|job|calculation|computation|solver)(?:s|\(s\))?"
    r" (?:has |was |is )?(?:aborted|failed|diverged)\b"
    r"|\bfatal error\b|\b(?:error|abnormal) termination\b|\bterminated abnormally\b"
    r"|\bsegmentation fault\b",
    re.IGNORECASE,
)
_DENIAL = re.compile(
    r"\b(?:0|no|zero|without|if|non)[- ](?:\w+ )?$"  # before it, as in "0 runs failed"
)
_RECOVERY = re.compile(r"^\W*[:=] *(?:0|no|false|none)\b|retry|restart|trying|continuing|fall")


def admitted_failure(log: LogText) -> str | None:
    """Return the line near the end of a log that says that the run has failed, if any."""
    for line in reversed(log.last_lines()):
        found = _ADMISSION.search(line)
        if found is None:
            continue
        before = line[: found.start()].casefold()
        after = line[found.end() :].casefold()
        if not (_DENIAL.search(before) or _RECOVERY.search(after)):
            return line[:200]
    return None

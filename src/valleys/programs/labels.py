"""Which of the places where a label stands in a log gives its number."""

import itertools
import re
from collections.abc import Iterator

from valleys.files.units import unit_named
from valleys.programs.logs import LogText
from valleys.programs.occurrences import MANY_ROWS, Match, Occurrence, read_occurrence
from valleys.programs.quantities import Reading

_MOST_OCCURRENCES = 2000  # that are looked at, from the end
_COMPLAINT = re.compile(r"\bfail(?:s|ed|ure)?\b|\berror *:", re.IGNORECASE)


class UnreadableError(Exception):
    """The label has no number. The message may add why."""


def reading_after(label: str, log: LogText, stderr: LogText) -> Reading:
    """Return the number of the last whole label.

    One with a qualifier, as in `final mass` or `mass of the beam`, counts only if no other line
    could be meant.
    """
    pattern = _pattern(label)
    for line in stderr.last_lines():
        if pattern.search(line) and _COMPLAINT.search(line):
            raise UnreadableError(f", since stderr says `{line[:200]}`")
    occurrences = _occurrences(pattern, log)
    chosen: Occurrence | None = None
    longer: Occurrence | None = None
    for found in occurrences:
        if found.match is Match.ANOTHER_LABEL:
            longer = longer or found
        elif chosen is None or (chosen.heads_a_column and found.trouble == MANY_ROWS):
            chosen = found
        elif found.contradicts(chosen):
            raise UnreadableError(
                f", since both `{found.line}` and `{chosen.line}` may be meant;"
                " give the label whole"
            )
        if chosen is not None and (found.match is Match.WHOLE or chosen.reading is None):
            break
    if chosen is None:
        hint = f", since `{longer.line}` has another label; give the label whole" if longer else ""
        raise UnreadableError(hint)
    earlier = next(occurrences, None) if chosen.heads_a_column else None
    is_last_page = earlier is not None and earlier.trouble == MANY_ROWS
    if is_last_page or chosen.trouble:
        raise UnreadableError(f", since {chosen.trouble or MANY_ROWS}")
    if chosen.reading is None:
        raise UnreadableError("")
    return chosen.reading._replace(line=chosen.line)


def _pattern(label: str) -> re.Pattern[str]:
    """Match the label where no letter touches it. A unit may be joined to it, as in mass_kg."""
    text = re.escape(label)
    # The look behind comes second, so that the search can skip ahead to the label's first letter.
    start = rf"(?<!\w{text})" if re.match(r"\w", label[0]) else ""
    end = r"(?:_(?P<unit>[^\W_]+))?(?!\w)" if re.match(r"\w", label[-1]) else ""
    return re.compile(text + start + end)


def _occurrences(pattern: re.Pattern[str], log: LogText) -> Iterator[Occurrence]:
    for match in itertools.islice(log.matches(pattern), _MOST_OCCURRENCES):
        unit = match.groupdict().get("unit")
        if unit is None or _is_unit_suffix(unit):
            yield read_occurrence(match, has_suffix=unit is not None)


def _is_unit_suffix(text: str) -> bool:
    is_unit = unit_named(text) is not None or text in ("db", "pct", "percent", "pa", "ev", "usd")
    return is_unit and text != "min"  # mass_min is a least mass

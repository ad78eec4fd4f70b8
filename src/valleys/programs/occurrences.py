"""One place where a label stands in a log, and the number on its line or on the line below."""

import re
from dataclasses import dataclass, replace
from enum import Enum, auto

from valleys.files.units import unit_named
from valleys.programs.quantities import Reading
from valleys.programs.tokens import NUMBER_START, whole_number

MANY_ROWS = "the label heads a column of several rows; read the last line by column"
_LONGEST_LINE = 1000  # characters that are looked at on each side of a label
_MOST_LINES_BELOW = 6
_FAILURE = re.compile(
    r"\b(?:fail(?:s|ed|ure)?|not|cannot|unable|undefined|unknown|unavailable|invalid|missing|none"
    r"|null|nil|diverged|overflow|aborted|skipped|timeout|indeterminate|n/a|na|n\.a)\b|n't\b"
    r"|\b(?:error|warning|fatal)(?: *[:!]| +#?\d+\b(?!\.\d))|\*{4}|#{4}|\?\?",
    re.I,
)
_PREPOSITIONS = "at|in|on|for|from|after|see|when"
# A number after one of these words says where or when, and one before them is a count.
_COUNTED = "step|iter|iteration|line|row|node|element|cycle|table|file|code|error|warning|point"
_WHERE = re.compile(rf"\b(?:{_PREPOSITIONS}|{_COUNTED})[ =#]*$", re.I)
_COUNT = re.compile(rf"[-+]?\d+(?: +(?:{_COUNTED})s?|st|nd|rd|th)\b", re.I)
_QUALIFIER = re.compile(rf"{_PREPOSITIONS}|of|with|over|per|to|so", re.I)
_LINK = re.compile(r"is|are|was|equals|value|about|approx|now|reached|took|tensor|array", re.I)
_LEADING_WORD = re.compile(r"(?<![\w.])(?<!\d )(?!(?i:the) )[^\W\d_]+[ .-]$")
_TITLE_ECHO = re.compile(r"\s*(?:Circuit|Title):")  # SPICE repeats the first line of its deck
_NUMBER = re.compile(NUMBER_START, re.I)
_ASIDE = re.compile(r"\([^()=]*[^\d\s.()=eE+-][^()]*\)(?= *[-+.\d=:])|[(\[][^][()]*[)\]](?= *[=:])")
_UNIT_ASIDE = re.compile(r"[(\[](?:[^][()\d.+-]|1/|10\^)[^][()]*[)\]](?= *(?:$|[-+.\d]))")
_UNIT_OF_LABEL = re.compile(r" *(?:[(\[,/] *|in )?([^\s=:)\]]+)")
_SEPARATOR = re.compile(r"[=:]+")
_BOUND_OR_BLANK = re.compile(r"(?:^|[\s=:])[<>≤≥]=? *$|[=:] *[-+] +$|[=:] *[,;]|[=:] *--+ +\w")
_WORD = re.compile(r"[^\W\d_]+")


class Match(Enum):
    WHOLE = auto()
    QUALIFIED = auto()  # final mass, mass of the beam, mass_kg
    ANOTHER_LABEL = auto()  # mass limit


@dataclass(frozen=True)
class Occurrence:
    match: Match
    reading: Reading | None
    line: str = ""
    wording: tuple[str, ...] = ()  # the words of its qualifiers
    heads_a_column: bool = False
    trouble: str = ""  # why there is no reading, if that can be said

    def contradicts(self, other: "Occurrence") -> bool:
        """Tell whether the two are worded differently, and have different numbers."""
        if self.reading is None or other.reading is None:
            return False
        return self.wording != other.wording and self.reading.number != other.reading.number


def read_occurrence(found: re.Match[str], has_suffix: bool) -> Occurrence:
    """Read the number that belongs to a label which has been found in a log."""
    label = found[0]
    before = found.string[max(0, found.start() - _LONGEST_LINE) : found.start()].rpartition("\n")[2]
    after = found.string[found.end() :].replace("−", "-")
    rest, *below = after.split("\n", _MOST_LINES_BELOW + 1)
    if len(rest) > _LONGEST_LINE:
        rest = rest[:_LONGEST_LINE].rpartition(" ")[0] or rest[:_LONGEST_LINE].rpartition(",")[0]
    line = " ".join((before[-80:] + label + rest[:120]).split())
    if _TITLE_ECHO.match(before):
        return Occurrence(Match.ANOTHER_LABEL, None, line)

    occurrence = _read(before, label, rest, below[:_MOST_LINES_BELOW])
    leading = _LEADING_WORD.search(before)
    if occurrence.match is not Match.ANOTHER_LABEL and (leading or has_suffix):
        wording = (leading[0].casefold() if leading else "", label, *occurrence.wording)
        occurrence = replace(occurrence, match=Match.QUALIFIED, wording=wording)
    return replace(occurrence, line=line, reading=_with_unit_of_label(occurrence.reading, rest))


def _with_unit_of_label(reading: Reading | None, rest: str) -> Reading | None:
    stated = _UNIT_OF_LABEL.match(rest)
    if reading is None or reading.unit or stated is None or unit_named(stated[1]) is None:
        return reading
    return reading._replace(unit=stated[1])


def _read(before: str, label: str, rest: str, below: list[str]) -> Occurrence:
    # The label's own last sign counts, so that "mass" and "mass =" read alike.
    last_sign = label.rstrip()[-1]
    line = f"{last_sign} {rest}" if last_sign in "=:," else f" {rest}"
    for aside in (_ASIDE, _UNIT_ASIDE):
        line = aside.sub(" ", line)
    head = re.split(f"[=:]|{NUMBER_START}", line, maxsplit=1, flags=re.I)[0]
    match = _match_of(head)
    wording = tuple(_WORD.findall(head)) if match is Match.QUALIFIED else ()
    has_failed = _FAILURE.search(f"{before} {line}")
    says_more = head != line

    if match is Match.ANOTHER_LABEL and says_more:
        is_about_the_label = _FAILURE.search(f"{before} {head}") or re.search(r"\bfailed", line)
        return Occurrence(Match.WHOLE if is_about_the_label else match, None)
    start = _start_of_own_number(line)
    if start is not None:
        return Occurrence(match, _on_the_line(before, line, start), wording=wording)
    if has_failed or re.search(r"[=:] *[^\s=:>\[({|]", line):
        return Occurrence(Match.WHOLE, None)

    rows = [
        row[:_LONGEST_LINE] for row in below if re.search(r"\w|\*{4}", _UNIT_ASIDE.sub("", row))
    ]
    if in_table := _in_table(before, label, line, rows):
        return in_table
    if len(rows) > 1 and all(map(_is_row_of_numbers, rows[:2])):
        return Occurrence(match, None, trouble=MANY_ROWS)
    reading = _on_the_line_below(before, line, rows[0]) if rows else None
    return Occurrence(match if reading else Match.WHOLE, reading, wording=wording)


def _match_of(head: str) -> Match:
    """Judge by the words between the label and its number."""
    words = _WORD.findall(head)
    is_unit = bool(words) and unit_named(words[-1]) is not None and words[:-1] in ([], ["in"])
    if not words or _LINK.fullmatch(words[0]) or (is_unit and words != ["min"]):
        return Match.WHOLE
    return Match.QUALIFIED if _QUALIFIER.fullmatch(words[0]) else Match.ANOTHER_LABEL


def _start_of_own_number(line: str) -> int | None:
    """Find the first number that is not a part of a name, a place or a count."""
    for number in _NUMBER.finditer(line):
        lead = line[: number.start()]
        rest = line[number.start() :]
        is_name = not _SEPARATOR.search(lead) and re.match(r"\w+(?: *=|:\s| +:)", rest)
        is_aside = _WORD.search(lead) and (_WHERE.search(lead) or _COUNT.match(rest))
        if not (is_name or is_aside):
            return number.start()
    return None


def _on_the_line(before: str, line: str, start: int) -> Reading | None:
    lead = line[:start]
    is_sentence = bool(_WORD.search(lead))
    if _FAILURE.search(f"{before} {line}" if is_sentence else lead):
        return None
    if _BOUND_OR_BLANK.search(lead) or _has_next_label(lead):
        return None
    is_cell = lead.rstrip(" \"'").endswith((",", "[", "(", "{"))
    return whole_number(line, start, is_cell)


def _has_next_label(lead: str) -> bool:
    """As in `mass = stress = 200`, and unlike `SCF Done: energy = -76.4`."""
    first, *others = _SEPARATOR.split(lead)[1:] or [""]
    signs = _SEPARATOR.findall(lead)
    if not (others and _WORD.search(first)):
        return False
    return "=" in signs[0] or (signs[0] == signs[1] and first.startswith(("  ", "\t")))


def _in_table(before: str, label: str, rest: str, rows: list[str]) -> Occurrence | None:
    """Read the cell below a label that heads a column, or return None if it heads none."""
    cells = _cells(rows[0]) if rows else []
    if len(cells) < 2 or _SEPARATOR.search(rest):
        return None
    for split in (_cells, _wide_cells):
        names = split(before + label + rest[1:])
        if len(names) != len(cells):
            continue
        column = len(split(before + "x")) - 1
        match = _match_of(names[column].partition(label)[2])
        if len(rows) > 1 and len(_cells(rows[1])) == len(cells) and _is_row_of_numbers(rows[1]):
            return Occurrence(match, None, trouble=MANY_ROWS)
        cell = cells[column]
        reading = whole_number(cell, 0, is_cell=False) if _NUMBER.match(cell) else None
        return Occurrence(match, reading, heads_a_column=True)
    has_several_numbers = sum(bool(_NUMBER.match(cell)) for cell in cells) > 1
    is_first_column = len(_cells(before + "x")) == 1
    return Occurrence(Match.WHOLE, None) if has_several_numbers and not is_first_column else None


def _on_the_line_below(before: str, rest: str, line: str) -> Reading | None:
    bare = line.lstrip(" \t|[(")
    if _NUMBER.match(bare):
        is_count = _COUNT.match(bare) or re.match(r"\d+[:)] ", bare)
        return None if is_count else whole_number(bare, 0, is_cell="[" in line + rest)
    is_indented = len(line) - len(line.lstrip()) > len(before) - len(before.lstrip())
    is_entry_under_heading = is_indented and "=" not in rest and _SEPARATOR.search(line)
    start = _start_of_own_number(line) if is_entry_under_heading else None
    return None if start is None else _on_the_line("", line, start)


def _is_row_of_numbers(line: str) -> bool:
    return all(_NUMBER.match(cell) for cell in _cells(line))


def _cells(line: str) -> list[str]:
    parting = r"[\s;|]+" if re.search(r"\S[\s;|]+\S", line) else r"[\s,;|]+"
    return re.split(parting, line.strip(" \t#|"))


def _wide_cells(line: str) -> list[str]:
    return re.split(r"\s*[,;|\t]\s*|\s{2,}", line.strip(" \t#|"))

"""The number that belongs to a label in a log: on its line, or on the line below."""

import re

from valleys.programs.logs import Log
from valleys.programs.tokens import NUMBER_START, UNITS, whole_number

_LONGEST_LINE = 1000  # characters that are looked at on each side of a label
_MOST_LINES_BELOW = 6
_FAILURE = re.compile(
    r"\b(?:fail(?:s|ed|ure)?|not|cannot|unable|undefined|unknown|unavailable|invalid|missing|none"
    r"|null|nil|diverged|overflow|aborted|skipped|timeout|indeterminate|n/a|na|n\.a)\b|n't\b"
    r"|\b(?:error|warning|fatal)(?: *[:!]| +#?\d+\b(?!\.\d))|\*{4}|#{4}|\?\?",
    re.I,
)
# A number after one of these words says where or when, and one before them is a count.
_COUNTED = "step|iter|iteration|line|row|node|element|cycle|table|file|code|error|warning|point"
_WHERE = re.compile(rf"\b(?:at|in|on|for|from|after|see|when|{_COUNTED})[ =#]*$", re.I)
_COUNT = re.compile(rf"[-+]?\d+(?: +(?:{_COUNTED})s?|st|nd|rd|th)\b", re.I)
_NUMBER = re.compile(NUMBER_START, re.I)
_ASIDE = re.compile(r"\([^()=]*[^\d\s.()=eE+-][^()]*\)(?= *[-+.\d=:])|[(\[][^][()]*[)\]](?= *[=:])")
_UNIT_ASIDE = re.compile(r"[(\[](?:[^][()\d.+-]|1/|10\^)[^][()]*[)\]](?= *(?:$|[-+.\d]))")
_SEPARATOR = re.compile(r"[=:]+")
_BOUND_OR_BLANK = re.compile(r"(?:^|[\s=:])[<>≤≥]=? *$|[=:] *[-+] +$|[=:] *[,;]|[=:] *--+ +\w")
_WORD = re.compile(r"[^\W\d_]")


def number_after(label: str, log: Log, stderr: Log) -> float | None:
    """A label that stands by itself outranks one inside a longer name, as gain in loop_gain."""
    text = re.escape(label)
    start, end = (bool(re.match(r"\w", edge)) for edge in (label[0], label[-1]))
    alone = re.compile(text + rf"(?<!\w{text})" * start + r"(?!\w)" * end)
    found = log.last_match(alone)
    if found is None and not stderr.last_match(alone):  # where solvers say what they failed at
        found = log.last_match(re.compile(rf"{text}(?:_(?:{UNITS})\b|(?!_|\d\w{{0,40}} *[=:]))"))
    if found is None:
        return None
    around = found.string.replace("−", "-")
    before = around[: found.start()].rpartition("\n")[2][-_LONGEST_LINE:]
    line, *below = around[found.end() :].split("\n", _MOST_LINES_BELOW + 1)
    return _value(before, label, line, below[:_MOST_LINES_BELOW], around)


def _value(before: str, label: str, line: str, below: list[str], log: str) -> float | None:
    if len(line) > _LONGEST_LINE:
        line = line[:_LONGEST_LINE].rpartition(" ")[0] or line[:_LONGEST_LINE].rpartition(",")[0]
    # The label's own last sign counts, so that "mass" and "mass =" read alike.
    line = f"{label.rstrip()[-1] * (label.rstrip()[-1] in '=:,')} {line}"
    for aside in (_ASIDE, _UNIT_ASIDE):
        line = aside.sub(" ", line)
    for start in _NUMBER.finditer(line):
        lead, rest = line[: start.start()], line[start.start() :]
        worded = bool(_WORD.search(lead))
        if _FAILURE.search(lead) or (worded and _FAILURE.search(f"{before} {line}")):
            return None
        named = not _SEPARATOR.search(lead) and re.match(r"\w+(?: *=|:\s| +:)", rest)
        if named or (worded and (_WHERE.search(lead) or _COUNT.match(rest))):
            continue
        if _BOUND_OR_BLANK.search(lead) or _is_another_label(lead):
            return None
        listed = lead.rstrip(" \"'").endswith((",", "[", "(", "{"))
        return whole_number(line, start.start(), listed, log)
    if _FAILURE.search(f"{before} {line}") or re.search(r"[=:] *[^\s=:>\[({|]", line):
        return None
    return _below(before, label, line, below, log)


def _is_another_label(lead: str) -> bool:
    """As in `mass = stress = 200`, and unlike `SCF Done: energy = -76.4`."""
    first, *others = _SEPARATOR.split(lead)[1:] or [""]
    signs = _SEPARATOR.findall(lead)
    if not (others and _WORD.search(first)):
        return False
    return "=" in signs[0] or (signs[0] == signs[1] and first.startswith(("  ", "\t")))


def _below(before: str, label: str, rest: str, below: list[str], log: str) -> float | None:
    filled = [line for line in below if re.search(r"\w|\*{4}", _UNIT_ASIDE.sub("", line))]
    if not filled:
        return None
    line = filled[0][:_LONGEST_LINE]
    cells, column = _cells(line), len(_cells(before + "x")) - 1
    if len(cells) > 1 and column:  # the label may head a column of a table
        for split in (_cells, _wide_cells):
            if len(split(before + label + rest[1:])) == len(cells):
                return _alone(cells[len(split(before + "x")) - 1], log)
        if sum(bool(_NUMBER.match(cell)) for cell in cells) > 1 and not _SEPARATOR.search(rest):
            return None
    if _NUMBER.match(bare := line.lstrip(" \t|[(")):
        counted = _COUNT.match(bare) or re.match(r"\d+[:)] ", bare)
        return None if counted else whole_number(bare, 0, "[" in line + rest, log)
    indented = len(line) - len(line.lstrip()) > len(before) - len(before.lstrip())
    if indented and "=" not in rest and _SEPARATOR.search(line):  # an entry under a heading
        return _value("", "x", line, [], log)
    return None


def _cells(line: str) -> list[str]:
    parting = r"[\s;|]+" if re.search(r"\S[\s;|]+\S", line) else r"[\s,;|]+"
    return re.split(parting, line.strip(" \t#|"))


def _wide_cells(line: str) -> list[str]:
    return re.split(r"\s*[,;|\t]\s*|\s{2,}", line.strip(" \t#|"))


def _alone(cell: str, log: str) -> float | None:
    return whole_number(cell, 0, False, log) if _NUMBER.match(cell) else None

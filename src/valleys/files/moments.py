"""Dates and clock times in a table, as elapsed time."""

import datetime
import itertools
import math
import re
from collections.abc import Callable, Sequence

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_MOMENT = re.compile(
    rf"(?P<date>\d{{4}}([-/.])\d\d?\2\d\d?|\d{{4}}-\d\d|\d\d?([-/.])\d\d?\3(?:\d\d){{1,2}}"
    rf"|\d\d?\.?[- ]{_MONTH}[- ](?:\d\d){{1,2}}|{_MONTH} \d\d?,? \d{{4}})?"
    r"(?:(?(date)(?:T|,? +))(?P<clock>\d{1,4}:[0-5]\d(?::[0-6]\d)?(?:[.,]\d+)?)"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|[-+]\d\d:?\d\d)?)?",
    re.I | re.A,
)
_DAY = 86_400  # seconds


def is_moment(cell: str) -> bool:
    return bool(cell and _MOMENT.fullmatch(cell))


def is_date(cell: str) -> bool:
    """With no time of day."""
    return bool((match := _MOMENT.fullmatch(cell)) and match["date"] and not match["clock"])


def is_clock(cell: str) -> bool:
    """With no date."""
    return bool((match := _MOMENT.fullmatch(cell)) and match["clock"] and not match["date"])


def elapsed(
    cells: Sequence[str], refusal: Callable[[int, str], Exception]
) -> tuple[list[float], str]:
    """The time since the earliest cell, with NaN for an empty one, and its unit and origin.

    `refusal` makes the error for the cell at an index.
    """
    found = {k: _MOMENT.fullmatch(cell) for k, cell in enumerate(cells) if cell}
    parsed = {k: match for k, match in found.items() if match}
    dated = any(match["date"] for match in parsed.values())
    for k, match in found.items():
        if match is None or (dated and not match["date"]):
            raise refusal(k, "is no date or time like the others; write it like 2024-03-31 14:05")
    days = _days({k: match["date"] for k, match in parsed.items()}, refusal) if dated else {}
    seconds = {k: _seconds(match) for k, match in parsed.items()}
    if not dated:
        days = _midnights(seconds)
    first = min(parsed, key=lambda k: days[k] * _DAY + seconds[k])
    unit = 1 if any(seconds.values()) or not dated else _DAY
    since = {k: ((days[k] - days[first]) * _DAY + (seconds[k] - seconds[first])) for k in parsed}
    origin = cells[first]
    if dated:
        origin = origin.replace(parsed[first]["date"], str(datetime.date.fromordinal(days[first])))
    elif any(days.values()):
        origin += ", going on past midnight"
    if not dated and re.fullmatch(r"\d+:\d\d", parsed[first]["clock"]):
        origin += " (read as hours and minutes)"
    values = [since.get(k, math.nan) / unit for k in range(len(cells))]
    return values, f"{'days' if unit == _DAY else 'seconds'} since {origin}"


def _seconds(match: re.Match[str]) -> float:
    clock = (match["clock"] or "0:0").replace(",", ".")
    parts = [float(part) for part in clock.split(":")]
    if len(parts) == 2:  # only seconds have decimals
        parts = [0, *parts] if "." in clock else [*parts, 0]
    hours = parts[0] % 12 + 12 * (match["half"].upper() == "PM") if match["half"] else parts[0]
    zone = match["zone"] if (match["zone"] or "Z")[0] in "+-" else "+0000"
    ahead = int(zone[0] + "1") * (3600 * int(zone[1:3]) + 60 * int(zone[-2:]))
    return 3600 * hours + 60 * parts[1] + parts[2] - ahead


def _midnights(seconds: dict[int, float]) -> dict[int, int]:
    """In a log that runs forwards, a clock that falls back by over half a day has passed one."""
    times = list(seconds.values())
    steps = [later - earlier for earlier, later in itertools.pairwise(times)]
    in_order = max(times) < _DAY and all(step >= 0 or step < -_DAY / 2 for step in steps)
    days, day = {}, 0
    for k, step in zip(seconds, [0, *steps], strict=True):
        days[k] = day = day + (in_order and step < 0)
    return days


def _days(dates: dict[int, str], refusal: Callable[[int, str], Exception]) -> dict[int, int]:
    readings = [{k: _day(text, first) for k, text in dates.items()} for first in (True, False)]
    sound = [days for days in readings if 0 not in days.values()]
    if not sound:
        wrong = min(([k for k, day in days.items() if not day] for days in readings), key=len)
        raise refusal(wrong[0], "is no date like the others; write it like 2024-03-31")
    for k in dates:
        if sound[0][k] != sound[-1][k]:
            one, other = (datetime.date.fromordinal(days[k]) for days in sound)
            raise refusal(
                k,
                f"is ambiguous: the day or the month may come first, so it is {one} or {other};"
                " write the dates year first",
            )
    return sound[0]


def _day(text: str, day_first: bool) -> int:
    """Its ordinal, or 0 if there is no such date. With points, the day comes before the month."""
    numbers = re.findall(r"\d+", text)
    if name := re.search(r"[a-z]{3}", text.casefold()):
        year, month, day = numbers[1], str(_MONTHS.index(name[0]) + 1), numbers[0]
    elif len(numbers[0]) == 4:
        year, month, day = [*numbers, "1"][:3]
    else:
        year, (day, month) = numbers[2], numbers[:2] if day_first or "." in text else numbers[1::-1]
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000  # as POSIX has it
    try:
        return datetime.date(century + int(year), int(month), int(day)).toordinal()
    except ValueError:
        return 0

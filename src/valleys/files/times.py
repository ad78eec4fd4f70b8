"""Dates, times of day and durations as elapsed time, by one rule for a whole table."""

import datetime
import itertools
import math
import re
import statistics
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Self

from valleys._checks import unknown

_DAY = 86_400  # seconds


class TimeUnit(NamedTuple):
    name: str
    seconds: int


TIME_UNITS = {
    "s": TimeUnit("seconds", 1),
    "min": TimeUnit("minutes", 60),
    "h": TimeUnit("hours", 3600),
    "d": TimeUnit("days", _DAY),
}
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_TIME = re.compile(
    rf"(?P<date>\d{{4}}([-/.])\d\d?\2\d\d?|\d{{4}}-\d\d|\d\d?([-/.])\d\d?\3(?:\d\d){{1,2}}"
    rf"|\d\d?\.?[- ]{_MONTH}[- ](?:\d\d){{1,2}}|{_MONTH} \d\d?,? \d{{4}})?"
    r"(?:(?(date)(?:T|,? +))(?P<clock>-?\d{1,6}:[0-5]\d(?::[0-6]\d)?(?:[.,]\d+)?)"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|[-+]\d\d:?\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)
_COMPACT_DATE = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-2]\d|3[01])(?:T?([01]\d|2[0-3])([0-5]\d)([0-5]\d)?)?"
)
# What a column's title may state.
_OF_DURATIONS = re.compile(r"elapsed|duration|since|stopwatch|timer|run ?time", re.IGNORECASE)
_OF_MINUTES = re.compile(r"(?<![\w:])(mm?|min):(ss?|sec)\b|\bmin\b(?!:)(?<!:min)", re.IGNORECASE)
_OF_HOURS = re.compile(r"\bhh?:(mm|min)\b|\bh\b|clock|of day", re.IGNORECASE)

Refusal = Callable[[int, str], Exception]  # makes the error for the cell at an index


class Duration(str):
    """A cell that its workbook states to be a duration, as h:mm:ss."""

    @classmethod
    def of(cls, length: datetime.timedelta) -> Self:
        minutes, seconds = divmod(abs(length).total_seconds(), 60)
        sign = "-" if length.days < 0 else ""
        return cls(f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}")


def check_time_unit(given: str | None) -> None:
    if given is not None and given not in TIME_UNITS:
        raise ValueError(unknown("time_unit", given, TIME_UNITS))


def choose_unit(seconds: Iterable[float], given: str | None, argument: str) -> TimeUnit:
    """Return the unit in which these elapsed times are counted.

    Readings that come several times a day are in seconds, and those at whole days in days. For the
    rest, `argument` is asked for, so that no single reading can change the unit.
    """
    check_time_unit(given)
    if given is not None:
        return TIME_UNITS[given]
    times = sorted({time for time in seconds if math.isfinite(time)})
    gaps = [later - earlier for earlier, later in itertools.pairwise(times)]
    if all(time % _DAY == 0 for time in times):
        return TIME_UNITS["d"]
    if not gaps or statistics.median(gaps) <= _DAY / 2:
        return TIME_UNITS["s"]
    raise ValueError(
        f"the times are about {statistics.median(gaps) / _DAY:.2g} days apart, but not at whole"
        f" days, so their unit is open; give {argument} as one of {', '.join(TIME_UNITS)}"
    )


def is_time(cell: str) -> bool:
    """Tell whether it is a date, a time of day or a duration."""
    return bool(cell and _TIME.fullmatch(cell))


def is_date(cell: str) -> bool:
    """Tell whether a cell is a date with no time of day."""
    return bool((match := _TIME.fullmatch(cell)) and match["date"] and not match["clock"])


def is_clock(cell: str) -> bool:
    """Tell whether a cell is a time with no date."""
    return bool((match := _TIME.fullmatch(cell)) and match["clock"] and not match["date"])


def expanded_date(cell: str) -> str | None:
    """Rewrite 20240131 or 20240131T1405 as ISO 8601 does. Return None for anything else."""
    if not (match := _COMPACT_DATE.fullmatch(cell)):
        return None
    date = "-".join(match.group(1, 2, 3))
    return f"{date} {match[4]}:{match[5]}:{match[6] or '00'}" if match[4] else date


def elapsed_seconds(cells: Sequence[str], title: str, refusal: Refusal) -> tuple[list[float], str]:
    """Return each cell's seconds since the origin, or NaN if it is empty, and that origin in words.

    A duration has its own zero. Dates and times of day count from the earliest.
    """
    found = {k: _TIME.fullmatch(cell) for k, cell in enumerate(cells) if cell}
    parsed = {k: match for k, match in found.items() if match}
    is_dated = any(match["date"] for match in parsed.values())
    for k, match in found.items():
        if match is None or (is_dated and not match["date"]):
            raise refusal(k, "is no date or time like the others; write it like 2024-03-31 14:05")
    if is_dated:
        seconds, origin = _since_first_date(parsed, refusal)
    else:
        is_stated = _OF_DURATIONS.search(title) or any(type(one) is Duration for one in cells)
        seconds, origin = _without_dates(parsed, title, bool(is_stated), refusal)
    return [seconds.get(k, math.nan) for k in range(len(cells))], origin


Matches = dict[int, re.Match[str]]


def _since_first_date(parsed: Matches, refusal: Refusal) -> tuple[dict[int, float], str]:
    days = _days({k: match["date"] for k, match in parsed.items()}, refusal)
    clocks = {k: _seconds(match, leads_with_minutes=False) for k, match in parsed.items()}
    first = min(parsed, key=lambda k: days[k] * _DAY + clocks[k])
    since = {k: (days[k] - days[first]) * _DAY + (clocks[k] - clocks[first]) for k in parsed}
    date = str(datetime.date.fromordinal(days[first]))
    return since, " since " + parsed[first][0].replace(parsed[first]["date"], date)


def _without_dates(
    parsed: Matches, title: str, is_stated_duration: bool, refusal: Refusal
) -> tuple[dict[int, float], str]:
    """Return the seconds of clock times or durations, and words for their origin."""
    leads_with_minutes = _leads_with_minutes(parsed, title, refusal)
    seconds = {k: _seconds(match, leads_with_minutes) for k, match in parsed.items()}
    reading = ""
    if short := next((match["clock"] for match in parsed.values() if _is_short(match)), None):
        parts = "minutes and seconds" if leads_with_minutes else "hours and minutes"
        reading = f", with {short} as {parts}"
    is_of_day = any(match["half"] or match["zone"] for match in parsed.values())
    fits_no_day = min(seconds.values()) < 0 or max(seconds.values()) > _DAY
    is_stopwatch = leads_with_minutes or all(map(_has_only_minutes, parsed.values()))
    if not is_of_day and (is_stated_duration or fits_no_day or is_stopwatch):
        return seconds, reading
    if _passes_midnight(seconds, refusal):
        start = next(iter(seconds.values()))
        seconds = {k: time + _DAY * (time < start) for k, time in seconds.items()}
        reading += ", going on past midnight"
    first = min(seconds, key=seconds.__getitem__)
    since = {k: time - seconds[first] for k, time in seconds.items()}
    return since, f" since {parsed[first][0]}{reading}"


def _has_only_minutes(match: re.Match[str]) -> bool:
    """Tell whether a time is like 01:30.5, where the decimals show that it ends in seconds."""
    clock = match["clock"] or ""
    return clock.count(":") == 1 and not clock.rpartition(":")[2].isdecimal()


def _is_short(match: re.Match[str]) -> bool:
    """Tell whether it is like 12:30, which does not say what its two parts are."""
    return match["clock"].count(":") == 1 and not (_has_only_minutes(match) or match["half"])


def _leads_with_minutes(parsed: Matches, title: str, refusal: Refusal) -> bool:
    """Decide for a whole column whether 12:30 is minutes and seconds, or hours and minutes."""
    short = {k: int(one["clock"].split(":")[0]) for k, one in parsed.items() if _is_short(one)}
    if not short or _OF_HOURS.search(title):
        return False
    if _OF_MINUTES.search(title) or any(map(_has_only_minutes, parsed.values())):
        return True
    if len(short) < len(parsed):
        ascending = [
            minutes
            for minutes in (False, True)
            if (times := [_seconds(one, minutes) for one in parsed.values()]) == sorted(times)
        ]
        if len(ascending) == 1:
            return ascending[0]
    else:
        leads = list(short.values())
        is_time_of_day = leads[0] > 0 and max(leads) < 24 and not _OF_DURATIONS.search(title)
        if is_time_of_day:
            return False
    raise refusal(
        next(iter(short)),
        "may be hours and minutes, or minutes and seconds; add (h:mm) or (mm:ss) to the column's"
        " name",
    )


def _passes_midnight(seconds: dict[int, float], refusal: Refusal) -> bool:
    """Tell whether a clock that falls back has passed midnight, and has not started again."""
    places = list(seconds)
    times = list(seconds.values())
    falls = [k for k in range(1, len(times)) if times[k] < times[k - 1]]
    long_falls = [k for k in falls if times[k] < times[k - 1] - _DAY / 2]
    if not long_falls:
        return False
    if len(falls) == 1 and times[-1] < times[0]:
        return True
    raise refusal(
        places[long_falls[0]],
        "may be a time past midnight, or a duration that starts again; give each time its date, or"
        " put the word elapsed in the column's name",
    )


def _seconds(match: re.Match[str], leads_with_minutes: bool) -> float:
    clock = match["clock"] or "0:0:0"
    parts = [abs(float(part)) for part in clock.replace(",", ".").split(":")]
    if len(parts) == 2:
        parts = [0, *parts] if leads_with_minutes or _has_only_minutes(match) else [*parts, 0]
    hours, minutes, seconds = parts
    if match["half"]:
        hours = hours % 12 + (12 if match["half"].upper() == "PM" else 0)
    total = 3600 * hours + 60 * minutes + seconds
    return (-total if clock.startswith("-") else total) - _zone_offset(match["zone"] or "Z")


def _zone_offset(zone: str) -> int:
    if zone[0] not in "+-":
        return 0
    offset = 3600 * int(zone[1:3]) + 60 * int(zone[-2:])
    return offset if zone[0] == "+" else -offset


def _days(dates: dict[int, str], refusal: Refusal) -> dict[int, int]:
    """Return each date's ordinal, under the one order of day and month that suits them all."""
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
    """Return a date's ordinal, or 0 if there is no such date. With points, the day comes first."""
    numbers = re.findall(r"\d+", text)
    if name := re.search(r"[a-z]{3}", text.casefold()):
        day, year = numbers
        month = str(_MONTHS.index(name[0]) + 1)
    elif len(numbers[0]) == 4:
        year, month, day = [*numbers, "1"][:3]
    elif day_first or "." in text:
        day, month, year = numbers
    else:
        month, day, year = numbers
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000  # as POSIX has it
    try:
        return datetime.date(century + int(year), int(month), int(day)).toordinal()
    except ValueError:
        return 0

"""Tells the rows of totals and statistics in a table, by their label and by their arithmetic."""

import bisect
import math
import re
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal

from valleys.files.cells import cell_at, fold, split_unit
from valleys.files.numbers import parse_cell

_ROUNDING = 1e-3  # of a statistic, which may come from numbers with more digits than are shown


class _Sample:
    """The numbers of one column. Sums are kept as they come, so that a long table stays quick."""

    def __init__(self) -> None:
        self.sorted: list[float] = []
        self.total = 0.0
        self._squares = 0.0  # about the mean, by Welford's update

    def add(self, value: float) -> None:
        earlier_mean = self.mean if self.sorted else value
        bisect.insort(self.sorted, value)
        self.total += value
        self._squares += (value - earlier_mean) * (value - self.mean)

    @property
    def count(self) -> int:
        return len(self.sorted)

    @property
    def mean(self) -> float:
        return self.total / self.count

    @property
    def median(self) -> float:
        return (self.sorted[self.count // 2] + self.sorted[(self.count - 1) // 2]) / 2

    @property
    def variances(self) -> list[float]:
        """Of a sample and of a population."""
        return [abs(self._squares) / (self.count - 1), abs(self._squares) / self.count]


Statistic = Callable[[_Sample], list[float]]  # the values that a label may stand for
_STATISTICS: dict[str, Statistic] = {
    r"(grand |sub-?)?(totals?|totale|totaal|sums?|summe|gesamt|somme|suma|soma|σ|razem|итого"
    r"|合計|合计|总计)": lambda one: [one.total],
    r"mean|average|avg|mittelwert|moyenne|media|média|promedio|gemiddelde|среднее|平均"
    r"|(mean |average )?rank": lambda one: [one.mean],
    r"median": lambda one: [one.median],
    r"sd|s\.d|std|std\.? ?dev|stdev|stabw|σ|standard deviation": lambda one: [
        math.sqrt(variance) for variance in one.variances
    ],
    r"se|sem|standard error": lambda one: [math.sqrt(one.variances[0] / one.count)],
    r"var|variance": lambda one: one.variances,
    r"(% ?)?(cv|rsd)": lambda one: [100 * math.sqrt(one.variances[0]) / (one.mean or math.nan)],
    r"min|minimum": lambda one: [one.sorted[0]],
    r"max|maximum": lambda one: [one.sorted[-1]],
    r"range": lambda one: [one.sorted[-1] - one.sorted[0]],
    r"count|n": lambda one: [one.count],
}
# A label may have a further word, as in "Mean A" or "Batch 2 total".
_LABELS = {re.compile(rf"(?<!\w)({words})(?!\w)"): one for words, one in _STATISTICS.items()}
_ANY_WORD = "|".join(_STATISTICS)
_HAS_A_LABEL = re.compile(rf"(?<!\w)({_ANY_WORD})(?!\w)")
_BARE_LABEL = re.compile(rf"({_ANY_WORD})\W*(\(.*\))?")
_LONGEST_LABEL = 40  # characters


def is_summary_label(cell: str) -> bool:
    """Tell whether it is nothing but the name of a statistic. N and Max are also common names."""
    label = fold(cell)
    return len(label) > 1 and bool(_BARE_LABEL.fullmatch(label))


def summary_rows(
    rows: Sequence[list[str]], labels: Sequence[str], columns: Sequence[int]
) -> set[int]:
    """Return the indices of the rows whose numbers are the statistic that their label names.

    It may be a statistic of all the rows without such a label, or of those since the last summary.
    """
    named = {label: _statistics_named(label) for label in set(labels)}
    if not any(named.values()):
        return set()
    whole = _samples(columns)
    for cells, label in zip(rows, labels, strict=True):
        if not named[label]:
            _add(whole, cells)
    found: set[int] = set()
    block = _samples(columns)
    for index, (cells, label) in enumerate(zip(rows, labels, strict=True)):
        if any(_agrees(cells, one, group) for one in named[label] for group in (block, whole)):
            found.add(index)
            continue
        if index - 1 in found:
            block = _samples(columns)
        _add(block, cells)
    return found


def is_sum_of(cells: list[str], parts: Iterable[list[str]], columns: Sequence[int]) -> bool:
    samples = _samples(columns)
    for part in parts:
        _add(samples, part)
    return _agrees(cells, lambda one: [one.total], samples)


def _statistics_named(label: str) -> list[Statistic]:
    if len(label) > _LONGEST_LABEL or not _HAS_A_LABEL.search(label := fold(label)):
        return []
    return [statistic for pattern, statistic in _LABELS.items() if pattern.search(label)]


def _samples(columns: Sequence[int]) -> dict[int, _Sample]:
    return {column: _Sample() for column in columns}


def _add(samples: dict[int, _Sample], cells: list[str]) -> None:
    for column, sample in samples.items():
        if (value := _value(cell_at(cells, column))) is not None:
            sample.add(value)


def _agrees(cells: list[str], statistic: Statistic, samples: dict[int, _Sample]) -> bool:
    """Tell whether the row has numbers, and each is the statistic as far as its digits go."""
    compared = 0
    for column, sample in samples.items():
        if (stated := _value(cell := cell_at(cells, column))) is None:
            continue
        if sample.count < 2:
            return False
        slack = _half_of_last_digit(cell, stated) + _ROUNDING * abs(stated)
        if not any(abs(stated - value) <= slack for value in statistic(sample)):
            return False
        compared += 1
    return compared > 0


def _value(cell: str) -> float | None:
    number = split_unit(cell)[0]
    value = parse_cell(number, ".")
    value = parse_cell(number, ",") if value is None else value
    return value if value is not None and math.isfinite(value) else None


def _half_of_last_digit(cell: str, value: float) -> float:
    decimals = re.search(r"[.,](\d+)\D*$", cell)
    if decimals:
        return 0.5 * 10.0 ** -len(decimals[1])
    return 0.5 * 10.0 ** min(int(Decimal(repr(value)).normalize().as_tuple().exponent), 0)

"""A printed number with its unit, and the one unit in which a run keeps each output."""

import math
import threading
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

from valleys.files.units import AMBIGUOUS_LETTERS, PREFIXES, Unit, unit_named
from valleys.problem.objective import SetupError

PURE_NUMBER = "1"
_SIZE_IN = " unit in "  # "time unit in s" = 0.001 is recorded for a time that is kept in ms
# Simulators print these in either case. M is left out: it is mega to some and milli to others.
_POWERS = {letter: PREFIXES[letter] for letter in "mGTf"} | {"K": 1e3, "g": 1e9}


class Reading(NamedTuple):
    number: float
    unit: str = ""  # as it is printed
    touches: bool = False  # no space parts the number from its unit
    line: str = ""  # where it stands in the log


def unit_of(symbol: str) -> Unit:
    """An unknown unit converts into nothing but itself."""
    return unit_named(symbol) or Unit(symbol, symbol, 1.0)


def in_stated_unit(name: str, reading: Reading, symbol: str) -> float:
    """Convert to the unit that the problem file states. A bare number is in that unit."""
    stated = unit_of(symbol)
    printed = unit_of(reading.unit or symbol)
    if printed.base == stated.base:
        return _converted(reading.number, printed.size, stated.size)
    if reading.touches and reading.unit in _POWERS:
        return _converted(reading.number, _POWERS[reading.unit], 1.0)
    raise SetupError(
        f"{name} has unit = {symbol!r}, into which the {reading.unit} of `{reading.line}` cannot"
        " be converted; correct the unit, or have the program print plain numbers"
    )


def _converted(number: float, size: float, new_size: float) -> float:
    if size == new_size:
        return number
    return float(f"{number * size / new_size:.15g}")  # so that 850 ms is exactly 0.85 s


class UnitKeeper:
    """Keeps an output with no stated unit in the unit in which it was first printed."""

    def __init__(self) -> None:
        self._units: dict[str, Unit] = {}
        self._lock = threading.Lock()
        self._began_in_base_units = False
        self._is_copy = False
        self._is_journaled = False

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy on a cluster's worker cannot know what the others have seen."""
        return UnitKeeper, (), {"_is_copy": True}

    def join_journal(self, outputs: Mapping[str, float], began_in_base_units: bool) -> None:
        """Take over the units that a journal's `outputs` record, and record them from now on."""
        self._is_journaled = True
        self._began_in_base_units = began_in_base_units
        for key, size in outputs.items():
            name, found, base = key.rpartition(_SIZE_IN)
            if found:
                self._units[name] = Unit(f"units of {size:g} {base}", base, size)

    def records(self) -> dict[str, float]:
        """Return the further outputs from which a resumed run learns its units."""
        with self._lock:
            units = self._units.items() if self._is_journaled else ()
            return {
                name + _SIZE_IN + unit.base: unit.size for name, unit in units if unit.size != 1
            }

    def convert(self, name: str, reading: Reading, has_limit: bool) -> float:
        """Return the number in the unit that is kept, or ask for a unit where that is unsafe."""
        if reading.number == 0 or not math.isfinite(reading.number):
            return reading.number
        if reading.touches and reading.unit in AMBIGUOUS_LETTERS:
            raise SetupError(
                f"the {reading.unit} in `{reading.line}` may be a unit or a power of ten. Give"
                f' {name} its unit under [outputs]: unit = "{reading.unit}" if that is the unit,'
                f' or else one like unit = "V", or unit = "{PURE_NUMBER}" for a pure number'
            )
        printed = unit_of(reading.unit)
        is_base = self._began_in_base_units or self._is_copy
        first = Unit(printed.base, printed.base, 1.0) if is_base else printed
        with self._lock:
            kept = self._units.setdefault(name, first)
        if (printed.base, printed.size) == (kept.base, kept.size):
            return reading.number
        if printed.base != kept.base or has_limit or self._is_copy:
            before = "" if self._is_copy else f", and in {kept.symbol or 'no unit'} before"
            example = printed.symbol or kept.symbol
            raise SetupError(
                f"{name} is printed in {printed.symbol or 'no unit'} in `{reading.line}`{before}."
                f' Say under [outputs] which unit it and its limits have: unit = "{example}"'
            )
        warnings.warn(
            f"{name} is printed in several units, and is given in {kept.symbol} throughout; to"
            " choose another, set its unit under [outputs]",
            stacklevel=1,
        )
        return _converted(reading.number, printed.size, kept.size)

"""Checks of single arguments, with messages that name the argument, the value and the remedy."""

import difflib
import importlib
import math
import numbers
from collections.abc import Iterable
from types import ModuleType
from typing import Any


def real_number(
    name: str,
    value: Any,
    above: float = -math.inf,
    most: float = math.inf,
    least: float = -math.inf,
) -> float:
    """Return a finite number that is `above` one limit, and from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name}={value!r} is not a number; give one")
    if not (math.isfinite(value) and above < float(value) <= most and float(value) >= least):
        ends = {"above": above, "at least": least, "at most": most}
        span = "".join(f", {word} {end:g}" for word, end in ends.items() if math.isfinite(end))
        raise ValueError(f"{name}={value!r} is out of range; give a finite number{span}")
    return float(value)


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """Return an int from `least` to `most`. A whole float, such as 1e5, is accepted."""
    span = f"from {least} to {most}" if most < math.inf else f"of at least {least}"
    problem = f"{name}={value!r} is not allowed; give a whole number {span}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(problem)
    number: Any = value
    if not (least <= number <= most and number != math.inf and number == int(number)):
        raise ValueError(problem)
    return int(number)


def switch(name: str, value: Any) -> bool:
    """Return True or False, and refuse anything else."""
    if value not in (True, False):
        raise TypeError(f"{name}={value!r} is not a switch; give True or False")
    return bool(value)


def near_miss(given: object, known: Iterable[str]) -> str:
    """Return a sentence that suggests the nearest known name, or nothing."""
    folded = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(str(given).casefold(), folded, n=1, cutoff=0.5)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""


def unknown(kind: str, given: object, known: Iterable[str]) -> str:
    """Return the message for a name that is not among the known ones."""
    names = list(known)
    choices = f" Choose from: {', '.join(names)}" if names else " Remove it"
    return f"unknown {kind} {given!r}.{near_miss(given, names)}{choices}"


def optional_module(module: str, extra: str) -> ModuleType:
    """Import a module, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{module} is not installed. In a clone of valleys, run: pip install '.[{extra}]'"
        ) from error

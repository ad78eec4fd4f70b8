"""The kinds of variable that `bounds` may hold."""

import contextlib
import functools
import math
import numbers
import re
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from valleys._checks import switch, whole_number

MAX_DIMENSION = 2000
_MOST_COMPARED = 200  # options that are checked for repeats
LARGEST_INTEGER = 2**52  # floats are whole, and a half apart at most, up to here


@dataclass(frozen=True)
class Real:
    """A continuous variable, either of whose ends may be infinite."""

    low: float
    high: float

    @property
    def is_logarithmic(self) -> bool:
        return isinstance(self, Log) or getattr(self, "log", False)


@dataclass(frozen=True)
class Log(Real):
    """A positive variable that is searched evenly over its orders of magnitude.

    Parameters
    ----------
    low
        The lowest value, which must be above 0.
    high
        The highest value.

    Examples
    --------
    >>> rates = {"rate": valleys.Log(low=1e-9, high=1)}
    >>> found = valleys.minimize(lambda rate: np.log(rate / 1e-6) ** 2, rates, budget=100)
    >>> f"{found.params['rate']:.0e}"
    '1e-06'
    """


@dataclass(frozen=True)
class Periodic(Real):
    """A variable whose two ends are the same point, such as an angle.

    `fun` gets values between the ends. Searches pass through the seam, and a start or a known point
    beyond an end is brought back by whole periods. The differential evolutions and "laf" search it
    as a plain range.

    Parameters
    ----------
    low
        One end.
    high
        The other end, a period above it.

    Examples
    --------
    >>> angle = valleys.Periodic(low=0, high=2 * np.pi)
    >>> len(valleys.find_optima(lambda x: -np.cos(x[0]), [angle], budget=500).optima)
    1
    """


@dataclass(frozen=True)
class Integer(Real):
    """A variable that takes whole values, both ends included.

    Parameters
    ----------
    low
        The lowest value.
    high
        The highest value.
    log
        Whether it is searched evenly over its orders of magnitude.

    Examples
    --------
    >>> valleys.minimize(lambda n: abs(n - 6.8), {"n": valleys.Integer(low=1, high=20)}).params
    {'n': 7}
    """

    log: bool = False


@dataclass(frozen=True)
class Stepped(Real):
    """A variable that takes only the values `low`, `low + step` and so on, up to `high`.

    `x` holds the amount itself, which is exactly the decimal that a person would type.

    Parameters
    ----------
    low
        The first value.
    high
        The limit, which is a value only if whole steps lead to it.
    step
        The distance between two values.

    Examples
    --------
    >>> gauge = valleys.Stepped(low=0.5, high=3, step=0.25)
    >>> valleys.minimize(lambda x: abs(x[0] - 1.3), [gauge]).x
    array([1.25])
    """

    step: float


@dataclass(frozen=True)
class Array:
    """Many variables of one kind, which the objective gets as one array.

    Under a name in `bounds`, `fun` and `params` get an array of this shape. As all of `bounds`,
    `fun` gets the array as its `x`, and `Result.x` stays flat.

    Parameters
    ----------
    entry
        A `(low, high)` pair or another kind of variable. A list of entries gives one for each place
        along the last axis, such as the width and the height of a site.
    shape
        A count, or a tuple of counts.
    interchangeable
        Swapping two items along the first axis changes nothing, as with sensors of one type. Each
        design is then listed once, and the search moves whole items.

    Examples
    --------
    >>> layers = {"thickness": valleys.Array((0, 9), 3)}
    >>> found = valleys.minimize(lambda thickness: np.sum((thickness - [1, 2, 3]) ** 2), layers)
    >>> found.params["thickness"].round(3)
    array([1., 2., 3.])
    """

    entry: Any
    shape: int | tuple[int, ...]
    interchangeable: bool = False

    def __post_init__(self) -> None:
        switch("interchangeable", self.interchangeable)
        if not self.dimensions:
            raise ValueError("Array has shape=(); give a count, or give the entry by itself")

    @property
    def dimensions(self) -> tuple[int, ...]:
        """The shape as a tuple."""
        counts = self.shape if isinstance(self.shape, tuple | list) else [self.shape]
        return tuple(whole_number("Array's shape", count, 1) for count in counts)


class Choice(Integer):
    """One of several options. A named variable gets the option itself, and `x` holds its index.

    So numbers as options need a name, unless they are `range(n)`. SciPy's constraints get such
    numbers themselves.

    Parameters
    ----------
    options
        Any objects, each of them once.
    ordered
        Whether neighbours in the list are alike, as stock sizes are. Only the default method and
        `find_optima` search options that are not.

    Examples
    --------
    >>> woods = {"wood": valleys.Choice(["maple", "oak", "pine"])}
    >>> valleys.minimize(lambda wood: len(wood), woods).params
    {'wood': 'oak'}
    """

    options: tuple[Any, ...]
    ordered: bool

    def __init__(self, options: Iterable[Any], ordered: bool = False) -> None:
        if isinstance(options, str | bytes | Set | Mapping) or not isinstance(options, Iterable):
            raise TypeError(
                f"Choice({options!r}) has no list of options; write it like Choice(['a', 'b'])"
            )
        listed = tuple(
            options.tolist() if isinstance(options, np.ndarray) and options.ndim == 1 else options
        )
        if not listed:
            raise ValueError("Choice([]) has no options; give at least one")
        if len(listed) <= _MOST_COMPARED:
            for k, option in enumerate(listed):
                if index_among(listed[:k], option, strict=True) is not None:
                    raise ValueError(f"Choice has the option {option!r} twice; keep one")
        super().__init__(0.0, len(listed) - 1.0)
        vars(self).update(options=listed, ordered=switch("ordered", ordered))

    @functools.cached_property
    def amounts(self) -> np.ndarray | None:
        """The options as floats, if all of them are numbers."""
        if all(isinstance(option, numbers.Real) for option in self.options):
            return np.array(self.options, dtype=float)
        return None

    @property
    def hides_numbers(self) -> bool:
        """Whether an index in `x` could be mistaken for an option."""
        return any(
            isinstance(option, numbers.Real) and option != index
            for index, option in enumerate(self.options)
        )

    def index_of(self, wanted: Any) -> int | None:
        """Return an option's index, or None.

        1.0 may stand for 1, and an option's name in a journal for the option.
        """
        with contextlib.suppress(TypeError):  # it cannot be hashed
            for key in ((type(wanted), wanted), (None, wanted)):
                if (found := self._indices.get(key)) is not None:
                    return found
        return index_among(self.options, wanted)

    @functools.cached_property
    def _indices(self) -> dict[tuple[type | None, Any], int]:
        indices: dict[tuple[type | None, Any], int] = {}
        for k, option in enumerate(self.options):
            indices.setdefault((None, plain_option(option)), k)
            with contextlib.suppress(TypeError):
                indices.setdefault((type(option), option), k)
                indices.setdefault((None, option), k)
        return indices

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Choice) and (self.options, self.ordered) == (
            other.options,
            other.ordered,
        )

    def __hash__(self) -> int:
        return len(self.options)

    def __repr__(self) -> str:
        order = ", ordered=True" if self.ordered else ""
        return f"Choice({list(self.options)!r}{order})"


def index_among(options: tuple[Any, ...], wanted: Any, strict: bool = False) -> int | None:
    """Find an option by equality, of its own type first. Unless `strict`, 1.0 may stand for 1."""
    for same_type in (True,) if strict else (True, False):
        for k, option in enumerate(options):
            equal = option is wanted or (
                not isinstance(option, np.ndarray) and np.all(option == wanted)
            )
            if equal and (type(option) is type(wanted) or not same_type):
                return k
    return None


def plain_option(option: Any) -> Any:
    """Return an option as a journal stores it, which is the same in every process."""
    finite = isinstance(option, float) and math.isfinite(option)
    if option is None or finite or type(option) in (bool, int, str):
        return option
    return getattr(option, "__qualname__", None) or re.sub(r" at 0x\w+", "", repr(option))


def description_of(variable: Real) -> dict[str, Any]:
    """Return a variable as plain data, which is the same in every process."""
    ends = {
        end: at if math.isfinite(at) else None
        for end, at in (("low", variable.low), ("high", variable.high))
    }
    described: dict[str, Any] = {"kind": type(variable).__name__.lower(), **ends}
    if isinstance(variable, Choice):
        return described | {
            "options": [*map(plain_option, variable.options)],
            "ordered": variable.ordered,
        }
    if isinstance(variable, Stepped):
        return described | {"step": variable.step}
    return described | ({"log": True} if getattr(variable, "log", False) else {})


def from_description(described: Mapping[str, Any]) -> Real:
    """Rebuild a variable from `description_of`. A choice gets its indices for options."""
    low = described["low"]
    high = described["high"]
    if "options" in described:
        return Choice(range(len(described["options"])), described.get("ordered", False))
    if described["kind"] == "integer":
        return Integer(low, high, described.get("log", False))
    if described["kind"] == "stepped":
        return Stepped(low, high, described["step"])
    return {"log": Log, "periodic": Periodic}.get(described["kind"], Real)(low, high)

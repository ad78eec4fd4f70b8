"""The options of a run: one list, with their defaults, their checks and their types in TOML.

The public functions spell their arguments out for `help`, and a test compares them with this list.
"""

import os
import re
import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, Literal, Self

import numpy as np

from valleys._checks import real_number, switch, unknown, whole_number
from valleys.files.settings import NUMBER, Schema
from valleys.methods.registry import resolve
from valleys.problem.kinds import ConstraintsGiven, Workers

_SEED_BITS = 32  # short enough to type, and exact in any reader of JSON
_LARGEST_BATCH = 100_000
_ERROR_POLICIES = "raise", "skip"

# Takes an option's name and value, and returns the value as the engine wants it.
Check = Callable[[str, Any], Any]


class SearchCount(int):
    """A `batch_size` such as "8 searches": so many run at once, each whole on one worker."""


def _batch_size(name: str, size: Any) -> int:
    if isinstance(size, str) and (match := re.fullmatch(r"\s*(\d+) +search(es)?\s*", size)):
        size = SearchCount(match[1])
    count = whole_number(name, size, 1, _LARGEST_BATCH)
    return size if isinstance(size, SearchCount) else count


def draw_seed() -> int:
    return secrets.randbits(_SEED_BITS)


def given_seed(seed: int | np.random.Generator | None) -> int | None:
    """Return the seed as a number, which is drawn from a generator if one is given."""
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(1 << _SEED_BITS))
    return None if seed is None else whole_number("seed", seed, 0)


def _gradient(name: str, jac: Any) -> Any:
    if not (callable(jac) or isinstance(jac, bool | np.bool)):
        raise TypeError(
            f"{name}={jac!r} is not a gradient; give a function, or True if fun returns (value,"
            " gradient). Without it, differences are taken where they pay"
        )
    return jac if callable(jac) else bool(jac)


def _callback(name: str, callback: Any) -> Any:
    if not callable(callback):
        raise TypeError(f"{name}={callback!r} is not callable; give a function of one argument")
    return callback


def _error_policy(name: str, policy: Any) -> Any:
    if policy not in _ERROR_POLICIES:
        raise ValueError(unknown(name, policy, _ERROR_POLICIES))
    return policy


def _positive(name: str, value: Any) -> float:
    return real_number(name, value, 0)


def _share(name: str, value: Any) -> float:
    if not 0 <= real_number(name, value) < 1:
        raise ValueError(
            f"{name}={value!r} is not a share of the value; give a number from 0 to below 1, such"
            " as 1e-3"
        )
    return float(value)


def _option(default: Any = None, check: Check | None = None, toml: tuple[type, ...] = ()) -> Any:
    """Declare an option. One with `toml` types may stand in a problem file."""
    return field(default=default, metadata={"check": check, "toml": toml})


@dataclass(frozen=True, kw_only=True, eq=False)
class Options:
    """The checked options. `minimize` says what each means.

    Those that depend on the variables, such as `x0`, are checked by `Setup`.
    """

    args: tuple[Any, ...] = _option(
        (), lambda _, args: args if isinstance(args, tuple) else (args,)
    )
    jac: Callable[..., Any] | bool | None = _option(None, _gradient)
    budget: int | None = _option(None, lambda name, count: whole_number(name, count, 1), NUMBER)
    time_limit: float | None = _option(None, _positive, NUMBER)
    target: float | None = _option(None, real_number, NUMBER)
    method: Any = _option("auto", lambda _, method: resolve(method), (str,))
    seed: int | None = _option(None, lambda _, seed: given_seed(seed), (int,))
    x0: Any = _option(toml=(dict, list))
    sigma0: Any = _option(toml=(*NUMBER, dict, list))
    ftol: float | None = _option(None, _share, NUMBER)
    known: Any = _option()
    constraints: ConstraintsGiven = _option(toml=(list,))
    equality_tolerance: float | None = _option(None, _positive)
    tolerance: float | None = _option(None, partial(real_number, least=0))
    noisy: bool = _option(False, switch, (bool,))
    vectorized: bool = _option(False, switch, (bool,))
    workers: Workers = _option(toml=(int,))
    batch_size: int | None = _option(None, _batch_size, (int, str))
    asynchronous: bool = _option(False, switch, (bool,))
    on_error: Literal["raise", "skip"] = _option("raise", _error_policy, (str,))
    timeout: float | None = _option(None, _positive, NUMBER)
    journal: str | os.PathLike[str] | None = _option(toml=(str,))
    callback: Callable[[Any], Any] | None = _option(None, _callback)
    progress: bool | None = _option()
    maximize: bool = _option(False, lambda _, maximize: bool(maximize), (bool,))

    def __post_init__(self) -> None:
        for name, (default, check) in _CHECKS.items():
            value = getattr(self, name)
            is_left_out = value is None and default is None
            if not is_left_out:
                object.__setattr__(self, name, check(name, value))

    @classmethod
    def of(cls, given: Mapping[str, Any], **fixed: Any) -> Self:
        """Build them from a public function's `**options`, which may hold a misspelt name."""
        for name in given:
            if name not in NAMES or name in fixed:
                raise TypeError(
                    unknown("argument", name, [one for one in NAMES if one not in fixed])
                )
        return cls(**given, **fixed)


NAMES = [option.name for option in fields(Options)]
TOML_SCHEMA: Schema = {
    option.name: option.metadata["toml"] for option in fields(Options) if option.metadata["toml"]
}
_CHECKS = {
    option.name: (option.default, option.metadata["check"])
    for option in fields(Options)
    if option.metadata["check"]
}

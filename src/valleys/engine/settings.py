"""The arguments of a run, checked once."""

import math
import reprlib
import secrets
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from valleys._checks import real_number, switch, whole_number
from valleys.engine.known import read_known
from valleys.methods._registry import resolve
from valleys.methods.noisy.method import Noisy
from valleys.problem.constraints import Constraints
from valleys.problem.outcomes import as_array, as_rows
from valleys.problem.points import as_points
from valleys.problem.records import record_at
from valleys.problem.space import Space

_SEED_BITS = 32  # short enough to type, and exact in any reader of JSON
_NOISY_BUDGET = 1000  # evaluations per variable
_LARGEST_BATCH = 100_000


def draw_seed() -> int:
    return secrets.randbits(_SEED_BITS)


def given_seed(seed: int | np.random.Generator | None) -> int | None:
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(1 << _SEED_BITS))
    return None if seed is None else whole_number("seed", seed, 0)


def _all_free(x0: Any) -> Any:
    first = x0[0] if isinstance(x0, list | tuple) and x0 else x0
    if isinstance(first, Mapping):
        return dict.fromkeys(first, (None, None))
    if (points := as_array(x0)) is None or not points.size:
        raise TypeError(
            "bounds is missing; give a (low, high) pair for each variable, or a start x0"
        )
    _check_flat(x0, points)
    return [(None, None)] * np.atleast_1d(points).shape[-1]


def _check_flat(x0: Any, points: np.ndarray) -> None:
    """Refuse rows of numbers where nothing says how many variables there are."""
    if points.ndim > 1 and points.size > points.shape[-1] and not hasattr(x0, "columns"):
        raise ValueError(
            f"x0 has the shape {points.shape}, which may be one start in {points.size} variables or"
            f" {len(points)} starts in {points.shape[-1]}; for one start give np.ravel(x0), and for"
            f" several give bounds such as [(None, None)] * {points.shape[-1]}"
        )


def _check_choices(space: Space) -> None:
    """Refuse numbers as options where the objective would get their indices."""
    for index, choice in space.choices.items():
        if choice.hides_numbers and not space.names:
            raise ValueError(
                f"bounds[{index}]={reprlib.repr(choice)} has numbers for options, but without names"
                f" x[{index}] is an index. For the option itself, name the variables, as in"
                f" {{'size': Choice([...])}}; for the index, write"
                f" Choice(range({len(choice.options)}))"
            )


def bounds_for(bounds: Any, x0: Any, known: Any) -> Any:
    """SciPy's `Bounds` of two scalars holds for as many variables as the given points have."""
    if bounds is None:
        return _all_free(x0)
    if not (hasattr(bounds, "lb") and np.size(bounds.lb) == np.size(bounds.ub) == 1):
        return bounds
    if (starts := as_array(x0)) is not None:
        _check_flat(x0, starts)
    rows = known[0] if isinstance(known, tuple | list) and known else None
    for given, least in ((x0, 1), (rows, 2)):
        if (points := as_array(given)) is not None and points.ndim >= least and points.size:
            return [(np.ravel(bounds.lb)[0], np.ravel(bounds.ub)[0])] * points.shape[-1]
    return bounds


class Settings:
    def __init__(
        self,
        bounds: Any,
        *,
        budget: float | None,
        time_limit: float | None,
        target: float | None,
        method: Any,
        seed: int | np.random.Generator | None,
        x0: Any,
        known: Any,
        constraints: Any,
        equality_tolerance: float | None,
        tolerance: float | None,
        batch_size: int | None,
        maximize: bool,
        noisy: bool,
        asynchronous: bool,
        has_gradient: bool = False,
    ) -> None:
        made = isinstance(bounds, Space)  # by a fit, which has needed it already
        self.space = space = bounds if made else Space(bounds_for(bounds, x0, known))
        _check_choices(space)
        self.sign = -1.0 if maximize else 1.0
        self.budget = None if budget is None else whole_number("budget", budget, 1)
        self.time_limit = None if time_limit is None else real_number("time_limit", time_limit, 0)
        self.target = None if target is None else real_number("target", target)
        self.tolerance = None if tolerance is None else real_number("tolerance", tolerance, least=0)
        self.method = resolve(method)
        self.noisy = switch("noisy", noisy) and space.dim > 0
        chosen = self.method
        self.asynchronous = switch("asynchronous", asynchronous)
        if self.noisy:
            self.method = Noisy(inner=self.method)
            if budget is None and time_limit is None:  # there is no convergence to wait for
                self.budget = _NOISY_BUDGET * space.dim
        self.seed = given_seed(seed)
        self.batch_size = None
        if batch_size is not None:
            self.batch_size = whole_number("batch_size", batch_size, 1, _LARGEST_BATCH)
        self.equality_tolerance = None
        if equality_tolerance is not None:
            self.equality_tolerance = real_number("equality_tolerance", equality_tolerance, 0)
        self.constraints = Constraints(constraints, space)
        if space.lattice.unordered.any() and not chosen.searches_choices:
            raise ValueError(
                f"the method {chosen.name!r} cannot search unordered choices; use the default"
                " method, or ordered=True if the options have an order"
            )
        self.has_gradient = has_gradient and self.method.descends and not space.lattice.all_steps
        if has_gradient and not self.method.descends:
            cause = (
                "noisy=True averages values" if self.noisy else f"{chosen.name!r} compares values"
            )
            warnings.warn(f"jac is not used, since {cause} only.", RuntimeWarning, stacklevel=4)
        nothing = np.empty((0, space.size))
        self.x0 = nothing if x0 is None else as_points(space, "x0", x0)
        points, values = (nothing, []) if known is None else read_known(known, space)
        self.known = [*map(record_at, points, as_rows(values, len(points), "known has the values"))]
        for record in self.known:
            record.known = True
        for start in np.vstack([self.x0, points])[:1]:
            space.centre_on(start, np.flatnonzero(space.warped))
        if self.has_gradient:
            space.share_scales()
        self.roams = bool(space.warped.any()) and self.method.zooms_above < math.inf

    def identity(self) -> dict[str, Any]:
        """What a journal must share with this run."""
        return {
            "variables": self.space.describe(),
            "asynchronous": self.asynchronous,
            "maximize": self.sign < 0,
            "constraints": len(self.constraints),
            "method": self.method.describe(),
        }

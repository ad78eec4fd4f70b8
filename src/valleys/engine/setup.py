"""A run's options, applied to its variables: the space, the constraints and the starts."""

import itertools
import math
import reprlib
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys._checks import unknown
from valleys.engine.options import Options, SearchCount
from valleys.journal.observations import read_observations
from valleys.methods.auto.method import Auto
from valleys.methods.method import Method
from valleys.methods.noisy.method import Noisy
from valleys.problem import variables
from valleys.problem.constraints import Constraints
from valleys.problem.outcomes import as_array, as_rows
from valleys.problem.points import as_points, by_label
from valleys.problem.records import Record, record_at
from valleys.problem.space import MANY_OPEN, Space

_STRAIGHT = 3  # times `sigma0`: so far, the map of an open range is to be nearly linear
_NOISY_BUDGET = 1000  # evaluations per variable, since under noise no convergence ends a run


class Setup:
    """All that is settled before the first evaluation.

    Attributes
    ----------
    sign
        The factor that turns the user's values into ones to be minimised.
    budget
        As given, or the default for a noisy run.
    has_gradient
        The user has given one, and the method can use it.
    starts_near
        Random starts keep within one scale of an open variable's centre.
    x0
        The starts, shape (n, size).
    sigma0
        How far from them to look first, shape (size,), or None.
    known
        The records of earlier evaluations.
    has_open_ranges
        The engine chooses how far out some variables are tried.
    """

    def __init__(self, bounds: Any, options: Options) -> None:
        self.options = options
        if isinstance(bounds, Space):  # A fit has needed it already.
            self.space = space = bounds
        else:
            self.space = space = Space(bounds_for(bounds, options.x0, options.known))
        _check_choices(space)
        self.sign = -1.0 if options.maximize else 1.0
        self.noisy = options.noisy and space.dim > 0
        self.method: Method = Noisy(inner=options.method) if self.noisy else options.method
        self.budget = options.budget
        if self.noisy and options.budget is None and options.time_limit is None:
            self.budget = _NOISY_BUDGET * space.dim
        self.constraints = Constraints(options.constraints, space)
        if space.lattice.unordered.any() and not options.method.traits.searches_choices:
            raise ValueError(
                f"the method {options.method.name!r} cannot search unordered choices; use the"
                " default method, or ordered=True if the options have an order"
            )
        self.has_gradient = self._uses_gradient()

        self.x0 = as_points(space, "x0", [] if options.x0 is None else options.x0)
        self.known = [] if options.known is None else _known_records(options.known, space)
        first_points = [*self.x0, *(record.x for record in self.known[:1])]
        if first_points:
            space.centre_on(first_points[0], np.flatnonzero(space.warped))
        follows_scales = self.method.traits.zooms_above == 0 and not self.has_gradient
        self.starts_near = self.has_gradient or (follows_scales and space.warped.sum() >= MANY_OPEN)
        if self.starts_near:
            space.share_scales()
        self.sigma0 = None
        if options.sigma0 is not None:
            self.sigma0 = _first_steps(options.sigma0, space, self.x0)
            open_axes = np.flatnonzero(space.warped)
            space.centre_on(self.x0[0], open_axes, _STRAIGHT * self.sigma0[open_axes])
        if self.starts_near and follows_scales:
            space.keep_near()
        self.has_open_ranges = (
            bool(space.warped.any()) and self.method.traits.zooms_above < math.inf
        )

        if isinstance(options.batch_size, SearchCount) and (reason := self.needs_every_point()):
            raise ValueError(
                f"batch_size='{options.batch_size} searches' cannot be, since {reason}; give"
                f" batch_size={options.batch_size}, which sends points"
            )

    def needs_every_point(self) -> str:
        """Return why workers cannot run whole searches on this problem, or nothing if they can."""
        options = self.options
        reasons = {
            "only the default method of minimize is made of separate searches": type(self.method)
            is not Auto,
            "a budget or a time limit is needed to share out": not (
                self.budget or options.time_limit
            ),
            "an asynchronous run is one search": options.asynchronous,
            "a timeout watches each point": options.timeout is not None,
            "the scales of open ranges follow the whole run": self.has_open_ranges,
            "the tolerances of equalities follow the whole run": self.constraints.have_equalities,
            "keep_feasible makes some points free of cost": bool(self.constraints.guards),
            "no point of a discrete space is to be evaluated twice": self.space.lattice.all_steps,
        }
        return next((reason for reason, holds in reasons.items() if holds), "")

    def _uses_gradient(self) -> bool:
        if not self.options.jac:
            return False
        if not self.method.traits.uses_gradient:
            cause = f"{self.options.method.name!r} compares values"
            if self.noisy:
                cause = "noisy=True averages values"
            warnings.warn(f"jac is not used, since {cause} only.", RuntimeWarning, stacklevel=5)
            return False
        return not self.space.lattice.all_steps

    def identity(self) -> dict[str, Any]:
        """Return what a journal must share with this run."""
        return {
            "variables": self.space.describe(),
            "asynchronous": self.options.asynchronous,
            "maximize": self.options.maximize,
            "constraints": len(self.constraints),
            "method": self.method.describe(),
        }


def _known_records(known: Any, space: Space) -> list[Record]:
    points, values = read_observations(known, space)
    records = list(map(record_at, points, as_rows(values, len(points), "known has the values")))
    for record in records:
        record.known = True
    return records


def _first_steps(sigma0: Any, space: Space, starts: Array) -> Array:
    """Return a step for each variable. One for a `Choice` or a fixed variable may be left out."""
    shown = f"sigma0={reprlib.repr(sigma0)}"
    if not len(starts):
        raise ValueError(f"{shown} says how far from x0 to look, and there is none; give x0 too")
    needs_one = space.low < space.high
    needs_one[list(space.choices)] = False
    if isinstance(sigma0, Mapping):
        cells = by_label(space, "sigma0", sigma0)
        if strangers := [name for name in cells if name not in space.labels]:
            raise ValueError(f"sigma0 has an {unknown('variable', strangers[0], space.labels)}")
        needed = itertools.compress(space.labels, needs_one)
        lacking = [label for label in needed if label not in cells]
        if lacking:
            raise ValueError(f"{shown} lacks {lacking[0]}; give a number for each variable")
        sigma0 = [cells.get(label, 1.0) for label in space.labels]
    steps = as_array(sigma0)
    if steps is None or steps.dtype == bool or steps.size not in (1, space.size):
        raise ValueError(f"{shown} does not fit; give one number, or {space.size}: one for each")
    steps = np.where(needs_one, steps.ravel(), 1.0)
    if not (np.isfinite(steps) & (steps > 0)).all():
        raise ValueError(f"{shown} is not a distance; give finite numbers above 0")
    return steps


def _all_free(x0: Any) -> Any:
    """Return open bounds for as many variables as the start has."""
    first = x0[0] if isinstance(x0, list | tuple) and x0 else x0
    if isinstance(first, Mapping):
        free = None, None
        shapes = {name: np.shape(value) for name, value in first.items()}
        return {name: variables.Array(free, one) if one else free for name, one in shapes.items()}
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
    """Complete the bounds from the given points.

    Without bounds all variables are free, and SciPy's `Bounds` of two scalars holds for each.
    """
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

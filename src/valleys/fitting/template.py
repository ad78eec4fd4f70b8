"""A model with its parameters, and the checks that every kind of fit makes before it starts."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal, TypedDict

import numpy as np

from valleys._arrays import Array
from valleys._checks import unknown
from valleys.evaluation.loop import Progress
from valleys.fitting.costs.curve import CurveCost
from valleys.fitting.costs.orthogonal import OrthogonalCost
from valleys.fitting.costs.problem import FitProblem, FitSettings
from valleys.fitting.data.dataset import Data
from valleys.fitting.data.model import Model, adapt
from valleys.fitting.data.parameters import bounds_by_name, names_of, starts_in
from valleys.problem.kinds import ConstraintsGiven, Workers
from valleys.problem.losses import Deviance
from valleys.problem.points import as_mapping, with_own_spelling
from valleys.problem.space import Space

_LASTING = "constraints", "equality_tolerance", "timeout"


_NOT_FOR_FITS = {
    "sigma0": "whose steps follow from its Jacobian",
    "ftol": "whose errors hold only at the very minimum",
}


class FitOptions(TypedDict, total=False):
    """The arguments of `minimize` that a fit takes."""

    budget: float | None
    time_limit: float | None
    timeout: float | None
    target: float | None
    seed: int | np.random.Generator | None
    constraints: ConstraintsGiven
    equality_tolerance: float | None
    workers: Workers
    batch_size: int | None
    asynchronous: bool
    on_error: Literal["raise", "skip"]
    journal: str | os.PathLike[str] | None
    callback: Callable[[Progress], Any] | None
    progress: bool | None


class Template:
    """A model with its parameters, before any data."""

    def __init__(self, model: Callable[..., Any], x0: Any, bounds: Any) -> None:
        if not callable(model):
            raise TypeError(
                f"model={model!r} is not callable; give a function such as model(x, a, b)"
            )
        self._function = model
        self._names, self._by_keyword = names_of(model, as_mapping(x0), as_mapping(bounds))
        x0, bounds = (_by_name(given, self._names) for given in (x0, bounds))
        self.space = Space(bounds_by_name(self._names, bounds))
        if arrays := [name for name, shape in self.space.naming.shapes.items() if shape]:
            raise ValueError(
                f"bounds has an array for {arrays[0]}, and a model gets one number for each"
                " parameter; give each element a name, or call least_squares"
            )
        self.starts = starts_in(self.space, x0)

    def _place(self, guess: float) -> dict[str, Any]:
        start = self.starts[0] if len(self.starts) else np.full(self.space.size, np.nan)
        return self.space.naming.params(self.space.nearest(np.nan_to_num(start, nan=guess)))

    def problem(self, data: Data, settings: FitSettings, options: dict[str, Any]) -> FitProblem:
        """Return the problem of fitting these data, which are checked on the way."""
        complex_y = data.y.dtype.kind == "c"
        model = Model(self._function, self._names, self._by_keyword, complex_y, settings.vectorized)
        adapt(model, data, self._place)
        data.set_missing_aside(infinite_allowed=settings.as_scipy)
        if settings.loss.name == "poisson":
            settings = replace(settings, loss=Deviance(counts=data.counts()))
        if data.deviations() is not None:  # Over sigma, residuals have the scale 1 in any unit.
            settings = replace(settings, estimates_scale=False)
        plain = CurveCost(model, data, self.space.integer)
        cost = plain if data.sigma_x is None else OrthogonalCost(plain)
        return FitProblem(cost, self.space, settings, lasting(options))


def lasting(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options of a fit's run that hold for its profiles too."""
    return {name: options[name] for name in _LASTING if options.get(name) is not None}


def _by_name(given: Any, names: list[str]) -> Any:
    """A series with names goes by them, and they may be in another case."""
    named = as_mapping(given)
    return with_own_spelling(named, names) if isinstance(named, Mapping) else given


def check_names(options: Iterable[str], function: Callable[..., Any]) -> None:
    """Refuse any of a public function's `**options` that a fit does not take."""
    for name, reason in _NOT_FOR_FITS.items():
        if name in options:
            raise TypeError(f"{name} does not apply to a fit, {reason}; leave it out")
    if strangers := sorted(set(options) - FitOptions.__annotations__.keys()):
        own = [one for one in inspect.signature(function).parameters if one != "options"]
        raise TypeError(unknown("argument", strangers[0], [*own, *FitOptions.__annotations__]))


def check_parameters(space: Space, starts: Array, settings: FitSettings) -> None:
    """Refuse kinds of parameter that the search cannot take, and a local one without a start."""
    if space.choices:
        raise ValueError("a fit cannot search a Choice; fit each option, or call minimize")

    if space.stepped:
        raise ValueError(
            f"{space.label(min(space.stepped))} is Stepped, and a fit follows slopes; give it a"
            " plain range, or an Integer that the model scales"
        )
    if settings.search != "local":
        return
    has_no_start = np.isnan(starts).sum(axis=0) > 0 if len(starts) else np.ones(space.size, bool)
    if missing := [space.label(axis) for axis in space.free.tolist() if has_no_start[axis]]:
        raise ValueError(
            f"a local search needs a whole x0, and {', '.join(missing)} has no start; give one"
        )
    if space.integer[space.free].any():
        raise ValueError(
            "a local search follows slopes, which an Integer has not; fix it in bounds, or search"
            " globally"
        )

"""One cost, from its problem to its `Fit`."""

import contextlib
from collections.abc import Callable
from typing import Any

from valleys._arrays import Array
from valleys.fitting.assembly import as_fit
from valleys.fitting.costs.problem import FitProblem, FitSettings
from valleys.fitting.data.dataset import Data
from valleys.fitting.result import Fit
from valleys.fitting.solver.robust_scale import solve_with_scale
from valleys.fitting.solver.solve import solve
from valleys.fitting.template import Template, check_parameters
from valleys.results.result import Result


def fit_cost(
    problem: FitProblem,
    starts: Array,
    options: dict[str, Any],
    hints: Array | None = None,
    trusts_hints: bool = False,
) -> Fit:
    """Solve a problem, and assess its solution. An exception carries the `Fit` so far."""
    check_parameters(problem.space, starts, problem.settings)
    try:
        if problem.settings.estimates_scale:
            problem, result = solve_with_scale(problem, starts, options)
        else:
            result = solve(problem, starts, options, hints, trusts_hints)
    except BaseException as error:
        if isinstance(partial := getattr(error, "result", None), Result):
            with contextlib.suppress(AttributeError):  # A frozen exception takes no attributes.
                error.result = as_fit(partial, problem)  # type: ignore[attr-defined]
        raise
    return as_fit(result, problem)


def fit_data(
    model: Callable[..., Any],
    data: Data,
    x0: Any,
    bounds: Any,
    settings: FitSettings,
    options: dict[str, Any],
) -> Fit:
    """Fit a model to one set of data."""
    template = Template(model, x0, bounds)
    check_parameters(template.space, template.starts, settings)
    return fit_cost(template.problem(data, settings, options), template.starts, options)

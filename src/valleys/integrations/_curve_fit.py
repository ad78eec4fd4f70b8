"""`fit` behind the call of `scipy.optimize.curve_fit`."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from valleys.fitting.api import FitOptions, fit_data
from valleys.fitting.data import Data
from valleys.fitting.parameters import names_of
from valleys.problem.losses import Loss

# These steer SciPy's own descents, and have no bearing on the answer.
_IGNORED = (
    "ftol xtol gtol x_scale diff_step epsfcn factor diag tr_solver tr_options verbose col_deriv"
)


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    **options: Any,
) -> tuple[Any, ...]:
    """Returns `popt, pcov` as SciPy does, but searches for the best fit wherever `p0` is.

    `method`, `jac` and the tolerances are ignored. `maxfev` caps the evaluations. The options of
    `valleys.fit` are taken too.
    """
    from scipy.optimize import OptimizeWarning

    data, size = Data(xdata, ydata, sigma, nan_policy or "raise"), len(names_of(f, p0, None))
    try:
        low, high = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
        pairs = np.column_stack(
            [np.broadcast_to(np.asarray(end, float), size) for end in (low, high)]
        )
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds={bounds!r} does not fit; give (lows, highs), each of 1 or {size} numbers"
        ) from None
    loss = Loss(options.pop("loss", "linear"), options.pop("f_scale", 1.0))
    caps = [cap for name in ("maxfev", "max_nfev") if (cap := options.pop(name, None))]
    given: Any = {name: value for name, value in options.items() if name not in _IGNORED.split()}
    insistent = "budget" in given
    given = FitOptions(budget=caps[0]) | given if caps else given
    found = fit_data(f, data, p0, pairs, loss, absolute_sigma, given, insistent)
    if not found.success:
        raise RuntimeError(f"Optimal parameters not found: {found.message}")
    if not np.isfinite(found.covariance).all():
        warnings.warn("Covariance of the parameters could not be estimated", OptimizeWarning, 2)
    if not full_output:
        return found.x, found.covariance
    return (
        found.x,
        found.covariance,
        {"nfev": found.nfev, "fvec": -found.residuals},
        found.message,
        1,
    )

"""`fit` behind the call of `scipy.optimize.curve_fit`.

SciPy's own descent runs first, so that its checks, options and outputs hold to the letter. Its
answer stands unless the global search finds a better one.
"""

import contextlib
import inspect
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning
from scipy.optimize import curve_fit as local_fit

from valleys._arrays import Array
from valleys._warnings import suppress_foreign_warnings
from valleys.fitting.costs.problem import FitSettings
from valleys.fitting.data.dataset import Data
from valleys.fitting.data.parameters import names_of
from valleys.fitting.data.units import unit_of
from valleys.fitting.result import Fit
from valleys.fitting.single import fit_data
from valleys.fitting.template import FitOptions, check_names
from valleys.problem.losses import CallableLoss, Loss
from valleys.problem.outcomes import as_array

_ONLY_LM = {"epsfcn", "factor", "diag", "col_deriv"}
_ONLY_TRF = {"x_scale", "loss", "f_scale", "diff_step", "tr_solver", "tr_options", "jac_sparsity"}
_ONLY_TRF |= {"max_nfev", "verbose", "callback"}
_SCIPYS = {"ftol", "xtol", "gtol", "maxfev", "args", *_ONLY_LM, *_ONLY_TRF}
# SciPy's descent could not keep these.
_NOT_LOCAL = {"constraints", "journal", "budget", "time_limit", "timeout", "target"}
_SAME_ERRORS = 0.01
_SCIPYS_CAP = 200  # calls per parameter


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
    """Fit as SciPy's `curve_fit` does, but search for the best fit wherever `p0` is.

    Where SciPy's descent reaches that fit, the output is SciPy's own. `RuntimeError` says that
    neither the descent nor the search has converged.

    Parameters
    ----------
    f
        The model, as `f(x, a, b, ...)`.
    xdata
        The predictors.
    ydata
        The measured values.
    p0
        Starting values, for SciPy's descent.
    sigma
        The standard deviation of each value, or their covariance matrix.
    absolute_sigma
        Whether to take `sigma` as it is, and not scale the covariance.
    check_finite
        Whether to refuse data that hold NaN or an infinity.
    bounds
        `(lows, highs)`, in SciPy's order.
    method
        That of SciPy's descent.
    jac
        The model's Jacobian, for SciPy's descent.
    full_output
        Whether to return SciPy's three further outputs too.
    nan_policy
        "raise" or "omit".
    **options
        SciPy's, where `maxfev` caps the calls of the descent and the search together, and those
        that `valleys.fit` shares with `minimize`, such as `budget` and `workers`.

    Returns
    -------
    tuple
        `popt` and `pcov`, which is the classical covariance.

    Examples
    --------
    >>> t = np.linspace(0, 1, 50)
    >>> popt, _ = valleys.integrations.curve_fit(lambda t, w: np.sin(w * t), t, np.sin(40 * t))
    >>> popt.round(3)
    array([40.])
    """
    start = None if p0 is None else as_array(p0)
    size = len(names_of(f, p0, None)[0]) if start is None else start.size
    box = _box(bounds, size)
    theirs = {name: options.pop(name) for name in _SCIPYS & options.keys()}
    check_names(options, curve_fit)
    if "callback" in theirs and not _is_scipys(theirs["callback"], method):
        options["callback"] = theirs.pop("callback")
    method = method or ("trf" if np.isfinite(box).any() or theirs.keys() & _ONLY_TRF else "lm")
    cap = theirs.get("max_nfev") or theirs.get("maxfev") or math.inf
    cap *= 1 if method == "lm" else size + 1  # the other methods do not count their differences
    descent = _Descent(f, theirs.get("callback"))
    if _suits_scipy(ydata, p0, box) and not options.keys() & _NOT_LOCAL:
        given = {"sigma": sigma, "absolute_sigma": absolute_sigma, "check_finite": check_finite}
        given |= {"bounds": tuple(box.T), "method": method, "nan_policy": nan_policy}
        given |= _options_of(method, theirs, size) | ({"jac": jac} if callable(jac) else {})
        descent.run(xdata, ydata, _first_guess(box) if start is None else start.ravel(), given)
    if cap <= descent.calls and not descent.output:
        raise RuntimeError(f"Optimal parameters not found: the cap of {cap} calls is reached.")

    name = theirs.get("loss", "linear")
    scale = theirs.get("f_scale", 1.0)
    loss = CallableLoss(rho=name, scale=scale) if callable(name) else Loss(name, scale)
    found = None
    if cap > descent.calls:
        if descent.output and np.size(ydata) == 1:
            ydata = np.broadcast_to(np.ravel(ydata), len(descent.output[2]["fvec"]))
        spread = np.abs(sigma) if np.ndim(sigma) == 1 and descent.calls else sigma
        data = Data(_as_scipy_passes(xdata), ydata, spread, nan_policy or "raise")
        search: Any = FitOptions() if "journal" in options else FitOptions(seed=0)
        search |= ({"budget": cap - descent.calls} if cap < math.inf else {}) | options
        model = _with_parameters(f, size, start)
        x0 = p0 if start is None else start.ravel()
        settings = FitSettings(
            loss,
            absolute_sigma,
            covariance="classical",
            as_scipy=True,
            insistent="budget" in options,
        )
        found = fit_data(model, data, x0, box, settings, search)
    output = _better(descent.output, found, loss, method)
    if not np.isfinite(output[1]).all():
        warnings.warn("Covariance of the parameters could not be estimated", OptimizeWarning, 2)
    return output if full_output else output[:2]


class _Descent:
    """SciPy's own fit. Its refusals of the arguments pass, and its failures to converge do not."""

    def __init__(self, model: Callable[..., Any], callback: Callable[..., Any] | None) -> None:
        self._model = model
        self._callback = callback
        self.calls = 0
        self.output: tuple[Any, ...] = ()

    def _counted(self, x: Any, *parameters: float) -> Any:
        self.calls += 1
        return self._model(x, *parameters)

    def run(self, x: Any, y: Any, start: Array, options: dict[str, Any]) -> None:
        try:
            with suppress_foreign_warnings(OptimizeWarning), np.errstate(all="ignore"):
                self.output = local_fit(self._counted, x, y, start, full_output=True, **options)
        except Exception as error:  # the search meets again any that is the model's own
            if not self.calls or (self._callback and "StopIteration" in str(error)):
                raise


def _box(bounds: Any, size: int) -> Array:
    try:
        low, high = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
        return np.column_stack([np.broadcast_to(np.asarray(e, float), size) for e in (low, high)])
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds={bounds!r} does not fit; give (lows, highs), each of 1 or {size} numbers"
        ) from None


def _first_guess(box: Array) -> Array:
    """Return where SciPy starts without `p0`."""
    low, high = np.where(np.isfinite(box), box, np.nan).T
    guesses = (low + high) / 2, low + 1, high - 1
    return np.select([~np.isnan(guess) for guess in guesses], guesses, 1.0)


def _is_scipys(callback: Callable[..., Any], method: str | None) -> bool:
    """Tell whether a callback is for SciPy's method, and does not expect our `Progress`."""
    with contextlib.suppress(TypeError, ValueError):
        if set(inspect.signature(callback).parameters) & {"intermediate_result", "x", "xk"}:
            return True
    return method in ("trf", "dogbox")


def _suits_scipy(y: Any, p0: Any, box: Array) -> bool:
    """Tell whether SciPy can take the call without dropping a mask, a unit or a name."""
    plain = not (np.ma.is_masked(y) or unit_of(y) or np.iscomplexobj(y) or np.ndim(y) > 1)
    return plain and (p0 is None or as_array(p0) is not None) and (box[:, 0] != box[:, 1]).all()


def _options_of(method: str, given: dict[str, Any], size: int) -> dict[str, Any]:
    """Return the options that SciPy's method takes. A generous cap is shared with the search."""
    foreign = _ONLY_TRF if method == "lm" else _ONLY_LM
    options = {name: value for name, value in given.items() if name not in foreign}
    if method == "lm" and (cap := given.get("maxfev") or given.get("max_nfev")):
        options["maxfev"] = int(min(cap, max(cap // 2, _SCIPYS_CAP * (size + 1))))
    return options


def _as_scipy_passes(x: Any) -> Any:
    if isinstance(x, list | tuple | np.ndarray) and np.asarray(x[:1]).dtype.kind in "mM":
        return np.asarray(x, float)
    return x


def _with_parameters(f: Callable[..., Any], size: int, start: Any) -> Callable[..., Any]:
    """Return the model with as many parameters as a whole `p0` has."""
    with contextlib.suppress(ValueError):
        if start is None or len(names_of(f, start.ravel(), None)[0]) == size:
            return f
    return lambda x, *parameters: f(x, *parameters)


def _better(local: tuple[Any, ...], found: Fit | None, loss: Loss, method: str) -> tuple[Any, ...]:
    """Return SciPy's own output if it has reached the best fit, and else the search's."""
    answer = found._answer if found is not None and found.success else None
    settled = answer is not None and answer.converged
    if local and found and answer and settled:
        local = local if loss.total(np.ravel(local[2]["fvec"])) <= found.fun + answer.tie else ()
    if local and not (settled and found):
        return local
    if found is None or not settled:
        why = found.message if found else ""
        raise RuntimeError(f"Optimal parameters not found: the search has not converged. {why}")
    covariance = found.covariance
    if method == "lm" and not np.isfinite(covariance).all():
        covariance = np.full(covariance.shape, np.inf)
    on_a_bound = (found.x == found._space.low) | (found.x == found._space.high)
    if local and (local[0] != found.x)[on_a_bound].any():  # SciPy stays a hair inside
        local = ()
    variances = np.sort(covariance.diagonal())
    if local and np.allclose(np.sort(local[1].diagonal()), variances, _SAME_ERRORS, 0):
        return local
    # SciPy's covariance can be far off where a parameter is tiny, or is not determined.
    near = 1e-3 * np.sqrt(covariance.diagonal()) + 1e-6 * np.abs(found.x)
    if local and (np.abs(local[0] - found.x) <= near).all():
        return local[0], covariance, *local[2:]
    return found.x, covariance, {"nfev": found.nfev, "fvec": -found.residuals}, found.message, 1

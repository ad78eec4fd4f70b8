"""valleys as a method of `scipy.optimize.minimize`."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from valleys._api import Progress, minimize, with_defaults


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> Any:
    """Pass as `method=`. `options` are the arguments of `valleys.minimize`; `maxfev` is `budget`.

    Derivatives and `tol` are ignored: a global search has no use for them.
    """
    from scipy.optimize import Bounds, OptimizeResult

    if bounds is None:
        raise ValueError("bounds is missing; valleys searches a box, so give finite bounds")
    if isinstance(bounds, Bounds):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub, x0)[:2])
    for unused in ("jac", "hess", "hessp", "tol"):
        options.pop(unused, None)
    for theirs, ours in (("maxfev", "budget"), ("disp", "progress")):
        if theirs in options:
            options.setdefault(ours, options.pop(theirs))
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    batches, parameters = 0, set(inspect.signature(callback).parameters if callback else ())

    def after_batch(progress: Progress) -> bool:
        nonlocal batches
        batches += 1
        if callback is None:
            return False
        try:
            if parameters == {"intermediate_result"}:
                callback(intermediate_result=OptimizeResult(x=progress.x, fun=progress.fun))
            else:
                callback(progress.x)
        except StopIteration:
            return True
        return False

    options |= {"args": args, "x0": x0, "callback": after_batch}
    options["constraints"] = [_modern(item) for item in listed if item is not None]
    result = minimize(fun, bounds, **with_defaults(options))  # type: ignore[arg-type]
    shared = "x", "fun", "nfev", "success", "message", "optima", "seed"
    fields = {name: getattr(result, name) for name in shared}
    return OptimizeResult(
        fields, nit=batches, status=int(not result.success), maxcv=result.violation
    )


def _modern(constraint: Any) -> Any:
    """SciPy's dictionaries are feasible where ≥ 0, the opposite of our callables."""
    from scipy.optimize import NonlinearConstraint

    if not isinstance(constraint, Mapping):
        return constraint
    if (kind := str(constraint.get("type")).lower()) not in ("eq", "ineq"):
        raise ValueError(f"a constraint has type={kind!r}; give 'eq' or 'ineq'")
    function, args = constraint["fun"], constraint.get("args", ())
    return NonlinearConstraint(lambda x: function(x, *args), 0, 0 if kind == "eq" else np.inf)

"""valleys as a method of `scipy.optimize.minimize`."""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from valleys.api import SearchOptions, minimize
from valleys.evaluation.loop import Progress
from valleys.problem.space import Space

_OUR_NAMES = {"maxfev": "budget", "maxfun": "budget", "disp": "progress"}
_SECOND_DERIVATIVES = "hess", "hessp"
_STOPPED = {"success": False, "status": 99, "message": "`callback` raised `StopIteration`."}
_CALLER = 4  # the stack level of whoever called SciPy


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
    """Run `valleys.minimize` as the `method` of `scipy.optimize.minimize`, which calls this.

    Parameters
    ----------
    fun
        The objective.
    x0
        The start, which is moved onto the bounds if it lies outside them.
    args
        Further arguments of `fun`.
    bounds
        As SciPy takes them. One pair may stand for all variables.
    constraints
        As SciPy takes them.
    callback
        As SciPy takes it. It stops the run by raising `StopIteration`.
    **options
        The arguments of `valleys.minimize`, where `maxfev` may stand for `budget`. `jac` is used.
        Hessians, `tol` and other options are ignored with a warning.

    Returns
    -------
    OptimizeResult
        Its `status` is 0 on success, 99 if the callback stopped it, and else 1.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen
    >>> method = valleys.integrations.scipy_method
    >>> minimize(rosen, [-1, 2], method=method, options={"budget": 2000}).x.round(2)
    array([1., 1.])
    """
    from scipy.optimize import OptimizeResult

    start = np.atleast_1d(np.asarray(x0, dtype=float))
    box = _box(bounds, start.shape[-1])
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    watcher = _Watcher(callback)
    # For jac=True, SciPy shares one memory between two functions, which threads would mix up.
    if type(fun).__name__ == "MemoizeJac" and hasattr(fun, "fun"):
        fun = fun.fun
        options["jac"] = True
    result = minimize(
        fun,
        box,
        args=args,
        x0=Space(box).nearest(start),
        constraints=[item for item in listed if item is not None],
        callback=watcher,
        **_understood(options),
    )
    shared = "x", "fun", "nfev", "success", "message", "optima", "seed"
    fields = {name: getattr(result, name) for name in shared}
    fields |= {"nit": watcher.batches, "status": int(not result.success), "maxcv": result.violation}
    return OptimizeResult(fields | (_STOPPED if watcher.stopped else {}))


def _box(bounds: Any, size: int) -> Any:
    """Return bounds for each variable. SciPy lets a single pair stand for all."""
    if bounds is None:
        bounds = [(None, None)]
    if hasattr(bounds, "lb"):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    entries = bounds if isinstance(bounds, Mapping) else list(bounds)
    if len(entries) == size:
        return entries
    if len(entries) > 1 or isinstance(entries, Mapping):
        raise ValueError(f"bounds has {len(entries)} pairs and x0 {size} numbers; give 1 or {size}")
    return entries * size


def _understood(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that `minimize` takes, under its names, and warn of the others."""
    from scipy.optimize import OptimizeWarning

    given = {name: value for name, value in options.items() if value is not None}
    for name in _SECOND_DERIVATIVES:
        if given.pop(name, False):
            warnings.warn(f"valleys does not use Hessians ({name}).", RuntimeWarning, _CALLER)
    for theirs, ours in _OUR_NAMES.items():
        if (value := given.pop(theirs, math.inf)) != math.inf:
            given.setdefault(ours, value)
    if ignored := [name for name in given if name not in SearchOptions.__annotations__]:
        warnings.warn(f"Unknown solver options: {', '.join(ignored)}", OptimizeWarning, _CALLER)
    return {name: value for name, value in given.items() if name not in ignored}


class _Watcher:
    """Counts the batches, and calls a SciPy callback in whichever of its two forms it has."""

    def __init__(self, callback: Callable[..., Any] | None) -> None:
        self._callback = callback
        self.batches = 0
        self.stopped = False
        try:
            parameters = set(inspect.signature(callback).parameters) if callback else set()
        except ValueError:  # some built-in functions have no signature
            parameters = set()
        self._takes_result = parameters == {"intermediate_result"}

    def __call__(self, now: Progress) -> bool:
        from scipy.optimize import OptimizeResult

        self.batches += 1
        try:
            if self._callback is not None and self._takes_result:
                state = OptimizeResult(x=now.x, fun=now.fun, nfev=now.nfev, nit=self.batches)
                self._callback(intermediate_result=state)
            elif self._callback is not None:
                self._callback(now.x)
        except StopIteration:
            self.stopped = True
        return self.stopped

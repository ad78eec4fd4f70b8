"""Adapters: `scipy_method` and `curve_fit` for code written for SciPy, and `OptunaSampler`."""

from typing import TYPE_CHECKING, Any

from valleys._checks import optional_module
from valleys.integrations._curve_fit import curve_fit
from valleys.integrations._scipy import scipy_method

if TYPE_CHECKING:
    from valleys.integrations._optuna import OptunaSampler

__all__ = ["OptunaSampler", "curve_fit", "scipy_method"]


def __getattr__(name: str) -> Any:
    if name != "OptunaSampler":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    optional_module("optuna", "optuna")
    from valleys.integrations._optuna import OptunaSampler

    return OptunaSampler

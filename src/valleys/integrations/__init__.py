"""Adapters: `scipy_method` for `scipy.optimize.minimize`, and `OptunaSampler`."""

from typing import TYPE_CHECKING, Any

from valleys._checks import optional_module
from valleys.integrations._scipy import scipy_method

if TYPE_CHECKING:
    from valleys.integrations._optuna import OptunaSampler

__all__ = ["OptunaSampler", "scipy_method"]


def __getattr__(name: str) -> Any:
    if name != "OptunaSampler":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    optional_module("optuna", "optuna")
    from valleys.integrations._optuna import OptunaSampler

    return OptunaSampler

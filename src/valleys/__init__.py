"""Multimodal black-box optimisation: a rugged function's lowest point, and its other valleys."""

from valleys import integrations, methods, suites
from valleys._api import Progress, find_optima, maximize, minimize
from valleys.engine.optimizer import Optimizer
from valleys.engine.result import Optimum, Result, Stop
from valleys.engine.variables import Integer, Log

__version__ = "0.1.0"
__all__ = [
    "Integer",
    "Log",
    "Optimizer",
    "Optimum",
    "Progress",
    "Result",
    "Stop",
    "find_optima",
    "integrations",
    "maximize",
    "methods",
    "minimize",
    "suites",
]

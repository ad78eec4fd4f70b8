"""Multimodal black-box optimisation: a rugged function's lowest point, and its other valleys.

`minimize`, `maximize` and `find_optima` search a function, and `Optimizer` does so by ask and tell.
`fit`, `fit_groups`, `least_squares` and `max_likelihood` fit models with no starting guess.
`suggest` plans experiments from a table. Each has its own `help`.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from valleys import integrations, methods, suites
    from valleys.api import find_optima, maximize, minimize
    from valleys.ask_and_tell import Optimizer
    from valleys.campaign.api import suggest
    from valleys.evaluation.loop import Progress
    from valleys.fitting.api import fit, fit_groups, least_squares, max_likelihood
    from valleys.fitting.group_fits import GroupFits
    from valleys.fitting.result import Fit
    from valleys.journal.table import read_journal
    from valleys.problem.outcomes import Outcome
    from valleys.problem.variables import Array, Choice, Integer, Log, Periodic, Stepped
    from valleys.results.evidence import Evidence
    from valleys.results.result import Optimum, Result, Stop

__version__ = "0.4.0"
__all__ = [
    "Array",
    "Choice",
    "Evidence",
    "Fit",
    "GroupFits",
    "Integer",
    "Log",
    "Optimizer",
    "Optimum",
    "Outcome",
    "Periodic",
    "Progress",
    "Result",
    "Stepped",
    "Stop",
    "find_optima",
    "fit",
    "fit_groups",
    "integrations",
    "least_squares",
    "max_likelihood",
    "maximize",
    "methods",
    "minimize",
    "read_journal",
    "suggest",
    "suites",
]
_HOMES = {
    **dict.fromkeys(["find_optima", "maximize", "minimize"], "api"),
    "Progress": "evaluation.loop",
    **dict.fromkeys(["Optimum", "Result", "Stop"], "results.result"),
    **dict.fromkeys(
        ["Array", "Choice", "Integer", "Log", "Periodic", "Stepped"], "problem.variables"
    ),
    **dict.fromkeys(["fit", "fit_groups", "least_squares", "max_likelihood"], "fitting.api"),
    "Evidence": "results.evidence",
    "GroupFits": "fitting.group_fits",
    "Outcome": "problem.outcomes",
    "suggest": "campaign.api",
    "Fit": "fitting.result",
    "read_journal": "journal.table",
    "Optimizer": "ask_and_tell",
}

if not TYPE_CHECKING:  # so that a type checker still catches a misspelt name

    def __getattr__(name: str) -> object:
        """Names load on first use, so that a worker process need not import Numba."""
        if name not in __all__:
            raise AttributeError(f"module 'valleys' has no attribute {name!r}")
        module = importlib.import_module(f"valleys.{_HOMES.get(name, name)}")
        return getattr(module, name) if name in _HOMES else module

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]

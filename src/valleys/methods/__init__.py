"""The methods, each a frozen settings object that can be passed as `method=`.

Its `name` serves as well. Only `KbpLafCmaes` has any settings. The module also has all that the
author of a new method needs: `Method`, the `Run` that it is given, its requests, and the searches
that it may build on.

Examples
--------
>>> method = valleys.methods.IpopCmaEs()
>>> valleys.minimize(sum, [(0, 1)] * 3, method=method, budget=300).nfev, method.name
(300, 'ipop-cma-es')
"""

from valleys.methods.auto.method import Auto
from valleys.methods.comparators.cma_es import CmaEs, IpopCmaEs, RestartCmaEs
from valleys.methods.comparators.ebo_with_cmar.method import EboWithCmar
from valleys.methods.comparators.laf import Laf, LafCmaEs
from valleys.methods.comparators.spsrdemms import Spsrdemms
from valleys.methods.method import Method, Traits
from valleys.methods.paper.method import KbpLafCmaes
from valleys.problem.records import Records
from valleys.search.hill_valley import admit
from valleys.search.local.descent import descend
from valleys.search.local.status import Descent, Status
from valleys.search.protocol import Evaluate, Point, Publish, Search, best_of, evaluate, observe
from valleys.search.run import Run, uniform

__all__ = [
    "Auto",
    "CmaEs",
    "Descent",
    "EboWithCmar",
    "Evaluate",
    "IpopCmaEs",
    "KbpLafCmaes",
    "Laf",
    "LafCmaEs",
    "Method",
    "Point",
    "Publish",
    "Records",
    "RestartCmaEs",
    "Run",
    "Search",
    "Spsrdemms",
    "Status",
    "Traits",
    "admit",
    "best_of",
    "descend",
    "evaluate",
    "observe",
    "uniform",
]

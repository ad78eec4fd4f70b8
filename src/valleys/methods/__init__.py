"""The methods, each a frozen settings object that can be passed as `method=`.

Its `name` serves as well. Only `KbpLafCmaes` has any settings.

Example:
    >>> method = valleys.methods.IpopCmaEs()
    >>> valleys.minimize(sum, [(0, 1)] * 3, method=method, budget=300).nfev, method.name
    (300, 'ipop-cma-es')
"""

from valleys.methods.auto.method import Auto
from valleys.methods.comparators.cma_es import CmaEs, IpopCmaEs, RestartCmaEs
from valleys.methods.comparators.ebo_with_cmar.method import EboWithCmar
from valleys.methods.comparators.laf import Laf, LafCmaEs
from valleys.methods.comparators.spsrdemms import Spsrdemms
from valleys.methods.paper.method import KbpLafCmaes

__all__ = [
    "Auto",
    "CmaEs",
    "EboWithCmar",
    "IpopCmaEs",
    "KbpLafCmaes",
    "Laf",
    "LafCmaEs",
    "RestartCmaEs",
    "Spsrdemms",
]

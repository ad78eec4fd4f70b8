"""The methods, each a frozen settings object that can be passed as `method=`."""

from valleys.methods._auto import Auto
from valleys.methods._cma_es import CmaEs, IpopCmaEs, RestartCmaEs
from valleys.methods._ebo_with_cmar import EboWithCmar
from valleys.methods._kbp_laf_cmaes import KbpLafCmaes
from valleys.methods._laf import Laf, LafCmaEs
from valleys.methods._spsrdemms import Spsrdemms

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

"""Methods by name."""

from valleys._checks import unknown
from valleys.methods.auto.method import Auto
from valleys.methods.comparators.cma_es import CmaEs, IpopCmaEs, RestartCmaEs
from valleys.methods.comparators.ebo_with_cmar.method import EboWithCmar
from valleys.methods.comparators.laf import Laf, LafCmaEs
from valleys.methods.comparators.spsrdemms import Spsrdemms
from valleys.methods.method import Method
from valleys.methods.paper.method import KbpLafCmaes

_BUILT_IN = Auto, CmaEs, EboWithCmar, IpopCmaEs, KbpLafCmaes, Laf, LafCmaEs, RestartCmaEs, Spsrdemms
METHODS: dict[str, type[Method]] = {kind.name: kind for kind in _BUILT_IN}


def resolve(method: object) -> Method:
    """Return the settings object that `method=` stands for."""
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        raise TypeError(
            f"method={method!r} is not a method; give a name such as 'auto', or a settings object"
            " such as valleys.methods.KbpLafCmaes()"
        )
    if method.casefold() not in METHODS:
        raise ValueError(unknown("method", method, METHODS))
    return METHODS[method.casefold()]()

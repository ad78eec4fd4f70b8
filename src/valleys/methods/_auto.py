from dataclasses import dataclass
from valleys.methods._cma_es import IpopCmaEs
@dataclass(frozen=True, kw_only=True)
class Auto(IpopCmaEs):
    name = "auto"

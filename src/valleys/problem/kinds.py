"""The forms that the arguments of a run may take, for type checkers and for `help`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, Protocol, TypeAlias

import numpy as np

from valleys.problem.variables import Array, Real


class Limited(Protocol):
    """SciPy's `Bounds`, `LinearConstraint` or `NonlinearConstraint`."""

    @property
    def lb(self) -> Any: ...
    @property
    def ub(self) -> Any: ...


class Mapper(Protocol):
    """A `multiprocessing.Pool`, a Dask client, or the like."""

    def map(self, *arguments: Any, **named: Any) -> Any: ...


Variable: TypeAlias = Real | Sequence[float | None] | np.ndarray
Bounds: TypeAlias = (
    Iterable[Variable] | Mapping[str, Variable | Array | Sequence[Variable]] | Array | Limited
)
# A fit's parameter may also be fixed by a number, or left open by None.
ParameterBounds: TypeAlias = (
    Iterable[Variable | float | None] | Mapping[str, Variable | float | None] | Limited | None
)
Constraint: TypeAlias = Callable[..., Any] | Limited | Mapping[str, Any]
ConstraintsGiven: TypeAlias = Constraint | Iterable[Constraint] | None
Workers: TypeAlias = int | Executor | Mapper | Callable[..., Iterable[Any]] | None

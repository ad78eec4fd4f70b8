"""The cost of `least_squares`: residuals that come with no data and no curve."""

from collections.abc import Callable
from typing import Any

from valleys._arrays import Array
from valleys.fitting.costs.cost import Cost
from valleys.fitting.data.arrays import flattened, numbers_from
from valleys.problem.naming import Naming


class ResidualCost(Cost):
    def __init__(self, function: Callable[..., Any], naming: Naming, args: tuple[Any, ...]) -> None:
        super().__init__(function)
        self.function = function
        self._naming = naming
        self._args = args

    def _dependencies(self) -> list[Any]:
        return [self.function, self._args]

    def call(self, x: Array) -> Any:
        """Call the user's function as `minimize` would."""
        if self._naming.shapes:
            return self.function(*self._args, **self._naming.params(x))
        return self.function(self._naming.shaped(x.copy()), *self._args)

    def curve(self, x: Array) -> Array:
        return flattened(numbers_from(self.call(x), "residuals returned"))

"""Several points in one call to a worker. Workers import this, so it stays clear of Numba."""

from typing import Any, NamedTuple

from valleys._arrays import Array
from valleys.evaluation.remote import Raised


class Chunk(NamedTuple):
    """Rows that are evaluated one after another."""

    points: Array


class ChunkCaller:
    """Stands in for an objective, and takes a `Chunk` too."""

    def __init__(self, objective: Any) -> None:
        self._objective = objective

    def close(self) -> None:
        self._objective.close()

    def __call__(self, asked: Any) -> Any:
        """Return what the objective gives, or a list of that for the rows of a chunk.

        The list ends with the first error, so that the values before it are kept.
        """
        if not isinstance(asked, Chunk):
            return self._objective(asked)
        outcomes = []
        try:
            for x in asked.points:
                outcomes.append(self._objective(x[None]))
        except Exception as error:
            outcomes.append(Raised.of(error))
        return outcomes

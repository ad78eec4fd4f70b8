"""How far a run's own searches bear its answer out."""

from dataclasses import dataclass

import numpy as np

from valleys._arrays import Array
from valleys.search.archive import agree


@dataclass(frozen=True)
class Evidence:
    """How often a run has found its answer, as `Result.evidence` has it.

    Printing it gives the line of the summary. No run can prove that there is no deeper valley.

    Attributes
    ----------
    searches
        The searches that ran to their end, and did not start from another's result.
    hits
        Those of them that reached the answer's value.
    last_gain
        The evaluation after which the best value gained nothing that matters.

    Examples
    --------
    >>> found = valleys.minimize(lambda x: x @ x, [(-1, 2)] * 2, budget=1000, seed=0)
    >>> found.evidence.is_strong
    True
    """

    searches: int = 0
    hits: int = 0
    last_gain: int = 0

    @property
    def is_strong(self) -> bool:
        """Whether three or more searches agree on the answer, and are at least half of all."""
        return agree(self.hits, self.searches)

    def __str__(self) -> str:
        noun = "search" if self.searches == 1 else "searches"
        reached = f"Reached by {self.hits:,} of {self.searches:,} independent {noun}"
        if not self.searches:
            reached = "No independent search has confirmed it"
        return f"{reached}; last gain at evaluation {self.last_gain:,}"


def last_gain(history: Array, tolerance: float) -> int:
    """Return the first count in a history of (count, value) that is within tolerance of its end."""
    if not len(history):
        return 0
    return int(history[(np.abs(history[:, 1] - history[-1, 1]) <= tolerance).argmax(), 0])

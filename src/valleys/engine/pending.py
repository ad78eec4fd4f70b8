"""Finds the open row that a point stands for, when it comes back without its place."""

import numpy as np

from valleys._arrays import Array
from valleys.engine.batch import WAITING, Batch
from valleys.engine.gate import Gate

_SIX_DIGITS = 5.001e-6  # of a number
_OF_THE_RANGE = 1e-6
_NEAR = 0.01  # of the range: a point that is rounded by more was probably not meant to be asked
_PARSED = 4e-16  # of a number; fast readers of CSV miss the last bit

Place = tuple[Batch, int]


class Pending:
    """An index of the gate's open rows by their points."""

    def __init__(self, gate: Gate) -> None:
        self._gate = gate
        self._indexed: dict[Batch, dict[bytes, list[int]]] = {}

    def exactly(self, x: Array) -> Place | None:
        """Return the waiting row with this very point, which the caller must then fill."""
        indexed = self._indexed
        key = x.tobytes()
        if len(indexed) > 2 * len(self._gate.open):
            indexed = self._indexed = {
                batch: indexed[batch] for batch in self._gate.open if batch in indexed
            }
        for batch in self._gate.open:
            if batch not in indexed:
                indexed[batch] = {}
                for row in batch.waiting():
                    indexed[batch].setdefault(batch.points[row].tobytes(), []).append(row)
            while rows := indexed[batch].get(key):
                row = rows.pop(0)
                if not batch.states or batch.states[row] == WAITING:
                    return batch, row
        return None

    def rounded(self, x: Array) -> tuple[Place, bool] | None:
        """Return the row that x is a rounding of, and whether x has enough digits for that."""
        places = [(batch, row) for batch in self._gate.open for row in batch.waiting()]
        if not places or not np.isfinite(x).all():
            return None
        space = self._gate.space
        asked = np.array([batch.points[row] for batch, row in places])
        gaps = np.abs(asked - x)
        sizes = np.abs(asked)
        with np.errstate(over="ignore"):
            ranges = np.where(space.warped | space.log, sizes, space.high - space.low)
            single = asked.astype(np.float32) == x
        rounding = (gaps <= _last_place(x) / 2 + _PARSED * sizes) | (gaps <= 1e-14 * sizes) | single
        rounding &= (gaps == 0) | ~space.discrete
        fine = gaps <= np.maximum(
            np.minimum(_SIX_DIGITS * sizes, 1e-3 * ranges), _OF_THE_RANGE * ranges
        )
        for close in (fine, gaps <= _NEAR * ranges):
            if (matching := (rounding & close).all(axis=1)).any():
                return places[int(matching.argmax())], close is fine
        return None


def _last_place(x: Array) -> Array:
    """Return the worth of one step in each number's last digit, at fifteen digits or fewer."""
    parts = (f"{value:.14e}".lstrip("-").split("e") for value in x.tolist())
    return np.array([10.0 ** (int(power) + 2 - len(digits.rstrip("0"))) for digits, power in parts])

"""What a run has found: the best point, the history of improvements, and a sample for pictures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from valleys._arrays import Array
from valleys.kernels.compiler import tiered
from valleys.problem.judge import Judge, Judged, best_row
from valleys.problem.records import Record, Records
from valleys.problem.space import Space
from valleys.search.merits import merits_of
from valleys.search.protocol import Point
from valleys.search.run import Run

_LONGEST_HISTORY = 65536  # past it every other entry goes, so memory does not follow the budget
_LANDSCAPE_CELLS = 4096
_MOST_UNSETTLED = 1000  # points that are judged again when the tolerances are set

Rows = Sequence[Record | None]
# `update` would add a tenth to the overhead of a batch, so these two go straight to their slots.
_set_used = vars(Run)["used"].__set__
_set_best = vars(Run)["best"].__set__


@dataclass(slots=True)
class Incumbent:
    """The best point and the counts of a run.

    It is replaced in one assignment, and never changed, so that Ctrl-C cannot leave half of one.
    """

    nfev: int = 0
    failures: int = 0
    improvements: int = 0  # rows of the history
    lowest: float = math.inf  # of the feasible values, in the searches' sign
    best: Judged | None = None
    unit: Array | None = None  # of the best


@tiered()
def _scan(
    values: Array, sign: float, merits: Array, history: Array, length: int, nfev: int, best: float
) -> tuple[int, int, int]:
    """Fill `merits` and extend `history`. Returns a new best row or -1, the NaNs, the length."""
    best_row = -1
    failures = 0
    for k in range(len(values)):
        failures += values[k] != values[k]
        merits[k] = sign * values[k] if abs(values[k]) < math.inf else math.inf
        if merits[k] < best:
            best = merits[k]
            best_row = k
            history[length, 0] = nfev + k + 1
            history[length, 1] = best
            length += 1
    return best_row, failures, length


class Ledger:
    """Judges evaluations as they come in, and keeps `run.best` and `run.used` up to date."""

    def __init__(self, run: Run, sign: float, judge: Judge) -> None:
        self._run = run
        self.sign = sign
        self.judge = judge
        self.constrained = run.constrained
        self.incumbent = Incumbent()
        self._history = np.empty((256, 2))
        self.unsettled: list[tuple[Array, Record]] = []  # judged before the tolerances were set
        # For pictures in one or two dimensions: the last value seen in each cell of a grid.
        shape = _LANDSCAPE_CELLS, run.dim + 1
        self.landscape = np.full(shape, np.nan) if 0 < run.dim <= 2 else None

    def forget_landscape(self) -> None:
        if self.landscape is not None:
            self.landscape[:] = np.nan

    def after(
        self,
        unit: Array,
        points: Array,
        values: Array,
        rows: Rows = (),
        violations: Array | None = None,
        charged: bool = True,
    ) -> tuple[Incumbent, Array]:
        """Return the incumbent after these evaluations, without adopting it, and their merits.

        `unit` and `points` are the same rows, in the cube and in the user's units. An infeasible
        point has the merit +inf here. Evaluations that are not `charged` add nothing to the count.
        """
        count = len(values)
        if self.incumbent.improvements + count > len(self._history):
            self._make_room(count)
        old = self.incumbent
        usable = np.empty(count)
        nfev = old.nfev
        length = old.improvements
        lowest = old.lowest
        best = old.best
        at = old.unit
        scanned = values if violations is None else np.where(violations > 0, np.inf, values)
        row, failed, extended = _scan(
            scanned, self.sign, usable, self._history, length, nfev, lowest
        )
        if violations is not None:
            failed = int(np.count_nonzero(np.isnan(values)))
        if row >= 0:
            lowest = usable.item(row)
        elif lowest == math.inf:  # nothing is feasible so far
            row = 0 if violations is None else best_row(values, violations)
        if row >= 0:
            record = (rows and rows[row]) or Record(values.item(row), points[row].copy())
            candidate = Judged(record, 0.0 if violations is None else violations.item(row))
            if lowest < math.inf or best is None or candidate.rank(1) < best.rank(1):
                best = candidate
                at = self._run.lattice.wrapped(unit[row].copy())
        if self.landscape is not None:
            _sketch(self.landscape, self._run.lattice.wrapped(unit), usable)
        if charged:
            return Incumbent(
                nfev + count, old.failures + failed, extended, lowest, best, at
            ), usable
        if extended > length:
            self._history[length] = nfev, lowest
        return Incumbent(nfev, old.failures, min(extended, length + 1), lowest, best, at), usable

    def adopt(self, incumbent: Incumbent, used: int) -> None:
        """Make it the run's incumbent, and count `used` evaluations against the round."""
        best = incumbent.best
        previous = self.incumbent.best
        self.incumbent = incumbent
        _set_used(self._run, self._run.used + used)
        if best is not previous and best is not None and incumbent.unit is not None:
            merit = incumbent.lowest
            if self.constrained:
                value = np.array([self.sign * best.record.value])
                merit = merits_of(value, np.array([best.violation])).item()
            _set_best(self._run, Point(incumbent.unit, merit))

    def weigh(
        self, unit: Array, rows: Rows, counted: list[int], charged: bool = True
    ) -> tuple[Incumbent, Records]:
        """Return the incumbent after the `counted` rows, and all rows as a search wants them."""
        values = np.array([record.value if record else math.nan for record in rows])
        signed = self.sign * values
        incumbent = self.incumbent
        constraints = np.empty((len(rows), 0))
        violations = None
        if self.constrained:
            constraints, violations = self.judge.measure(rows)
            merits = merits_of(signed, violations)
        else:
            merits = np.where(np.isfinite(signed), signed, np.inf)
        if len(counted) == len(rows):
            incumbent, _ = self.after(unit, unit, values, rows, violations, charged)
        elif counted:
            violations = None if violations is None else violations[counted]
            chosen = [rows[row] for row in counted]
            incumbent, _ = self.after(
                unit[counted], unit, values[counted], chosen, violations, charged
            )
        return incumbent, Records(merits, signed, constraints, rows)

    def count(self, evaluations: int, failures: int, best: Record | None, space: Space) -> None:
        """Add evaluations of which only the best is known.

        Of equal points the one with the lowest coordinates is kept, whichever has come first.
        """
        old = self.incumbent
        counted = replace(old, nfev=old.nfev + evaluations, failures=old.failures + failures)
        self.adopt(counted, evaluations)
        if best is None:
            return
        unit = space.encode(best.x[None])
        self.learn(unit, [best])
        incumbent, _ = self.weigh(unit, [best], [0], charged=False)
        judged = self.judge.judged(best)
        leader = incumbent.best or judged
        is_a_tie = judged.rank(self.sign) == leader.rank(self.sign)
        if is_a_tie and best.x.tolist() < leader.record.x.tolist():
            incumbent = replace(incumbent, best=judged, unit=unit[0])
        self.adopt(incumbent, 0)

    def learn(self, unit: Array, rows: Rows) -> None:
        """Let the judge see these points first, which may change what is feasible."""
        discovered = not self.constrained and self.judge.reported is not None
        self.constrained = self.constrained or discovered
        if self.constrained and (self.judge.learn(rows) or discovered):
            self._judge_again()
        if not self.judge.settled and len(self.unsettled) < _MOST_UNSETTLED:
            pairs = zip(unit, rows, strict=True)
            self.unsettled += [(at, r) for at, r in pairs if r and math.isfinite(r.value)]

    def _judge_again(self) -> None:
        """Choose the best among the early points again, under the final tolerances."""
        old = self.incumbent
        earlier = self.unsettled
        self.unsettled = []
        if old.best is None or old.unit is None:
            return
        judged = [(at, self.judge.judged(r)) for at, r in [(old.unit, old.best.record), *earlier]]
        unit, best = min(judged, key=lambda pair: pair[1].rank(self.sign))
        if (best.record, best.violation) != (old.best.record, old.best.violation):
            lowest = self.sign * best.record.value if best.feasible else math.inf
            self._history[0] = old.nfev, lowest
            self.adopt(Incumbent(old.nfev, old.failures, int(best.feasible), lowest, best, unit), 0)

    def _make_room(self, count: int) -> None:
        """Enlarge the history for `count` more rows, and thin it out if it is long."""
        length = self.incumbent.improvements
        kept = self._history[:length]
        if length > _LONGEST_HISTORY:
            kept = kept[(length - 1) % 2 :: 2]
        history = np.empty((2 * len(kept) + count, 2))
        history[: len(kept)] = kept
        self._history = history
        self.incumbent = replace(self.incumbent, improvements=len(kept))

    def history(self, incumbent: Incumbent) -> Array:
        """Return the evaluation count and the value at each improvement, shape (n, 2)."""
        return self._history[: incumbent.improvements] * [1, self.sign]


@tiered()
def _sketch(landscape: Array, unit: Array, values: Array) -> None:
    """Write each point and its value into its cell of the landscape's grid."""
    dim = unit.shape[1]
    side = _LANDSCAPE_CELLS if dim == 1 else 64
    for k in range(len(values)):
        cell = 0
        for i in range(dim):
            cell = cell * side + (int(unit[k, i] * side) if 0 <= unit[k, i] < 1 else side - 1)
        landscape[cell, dim] = values[k]
        for i in range(dim):
            landscape[cell, i] = unit[k, i]

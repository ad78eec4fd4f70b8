"""The one judge of what is feasible and which point is best, for a run and for its journal.

Feasible points rank by value, and the others after them by their summed violation (Deb, 2000). An
equality holds within a tolerance, which is taken from its size at the first few points. The mean of
a random constraint must hold by two standard errors.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from valleys._arrays import Array
from valleys.problem.records import ConstraintValues, Record

# An equality's default tolerance is this part of its size, and never more than the loosest.
_PROPORTION = 1e-6
LOOSEST = 1e-4
UNSIZED = 1e-12  # until points have shown that size
_SIZED_BY = 4  # points
_BINDS = 1e-5  # of a constraint's size
_MARGIN = 2.0  # standard errors
_SOURCES = "given", "reported"

Tolerance = float | list[float]  # for every equality, or by the place of each among the constraints


class Judged(NamedTuple):
    """A record with its summed violation."""

    record: Record
    violation: float = 0.0  # infinite if a constraint is unknown

    @property
    def feasible(self) -> bool:
        return self.violation == 0 and math.isfinite(self.record.value)

    def rank(self, sign: float) -> tuple[float, float]:
        """Return a key that sorts feasible points by value, and the others by violation."""
        if self.feasible:
            return 0.0, sign * self.record.value
        return self.violation or math.inf, 0.0


def best_row(values: Array, violations: Array) -> int:
    """Return the first row with the lowest `Judged.rank`, where lower values are better."""
    feasible = (violations == 0) & np.isfinite(values)
    if feasible.any():
        return int(np.where(feasible, values, np.inf).argmin())
    return int(np.where(violations > 0, violations, np.inf).argmin())


class Assessment(NamedTuple):
    """The constraints at an answer, for its summary."""

    values: Array
    errors: Array
    remarks: list[str]  # on those that bind or fail, or have names


class Judge:
    def __init__(self, tolerance: Tolerance | None = None) -> None:
        """Without a `tolerance`, each equality gets one from the first few points."""
        self._fixed = tolerance is not None
        self.tolerance: Tolerance = UNSIZED if tolerance is None else tolerance
        self._layouts: dict[str, ConstraintValues] = {}  # an example from each source
        self._guards = 0
        self._sample: list[Array] = []
        self._sizes = np.empty(0)
        self._equal = np.zeros(0, bool)
        self.reported: ConstraintValues | None = None  # that of an `Outcome`, if one has any

    @property
    def has_equalities(self) -> bool:
        return bool(self._equal.any())

    @property
    def settled(self) -> bool:
        """Whether what it calls feasible will stay so."""
        return self._fixed or len(self._sizes) == len(self._equal) or not self.has_equalities

    def admit(self, record: Record) -> None:
        """Check that it has the constraints of the earlier ones, and put named ones in order."""
        for source in _SOURCES:
            if (found := getattr(record, source)) is not None:
                setattr(record, source, self._conformed(source, found))
                self.reported = self._layouts.get("reported")
        if record.guards is not None:
            self._guards = len(record.guards)

    def _conformed(self, source: str, found: ConstraintValues) -> ConstraintValues:
        """Return the values in the order of the first point's, or refuse others than those."""
        if source not in self._layouts:
            self._layouts[source] = found
            layouts = [self._layouts[name] for name in _SOURCES if name in self._layouts]
            self._equal = np.concatenate([np.isin(range(len(c.values)), c.equal) for c in layouts])
            self.tolerance = self.tolerance if self._fixed else UNSIZED
        first = self._layouts[source]
        if (len(first.values), first.equal) != (len(found.values), found.equal):
            raise ValueError(
                f"a point has {len(found.values)} constraint values, and an earlier one had"
                f" {len(first.values)}; give as many constraints and equalities at every point"
            )
        if found.names == first.names or not found.names:
            return found
        if not first.names:
            self._layouts[source] = found
            return found
        order = [
            found.names.index(n) if n in found.names and n else k for k, n in enumerate(first.names)
        ]
        if tuple(found.names[k] for k in order) != first.names:
            raise ValueError(
                f"a point has the constraints {list(found.names)}, and an earlier one had"
                f" {list(first.names)}; give the same names at every point"
            )
        return first._replace(values=found.values[order], errors=None)

    def _raw(self, records: Sequence[Record | None]) -> Array:
        """Return the values of all constraints, the given ones first, shape (n, m)."""
        blocks = [np.empty((len(records), 0))]
        for source in (name for name in _SOURCES if name in self._layouts):
            unknown = np.full(len(self._layouts[source].values), np.nan)
            found = (getattr(record, source, None) for record in records)
            block = np.array([unknown if one is None else one.values for one in found])
            blocks.append(block.reshape(len(records), len(unknown)))
        return np.hstack(blocks)

    def learn(self, records: Sequence[Record | None]) -> bool:
        """Take each constraint's size from the first few points. Returns True when it does so."""
        if len(self._sizes) == (count := len(self._equal)):
            return False
        rows = (*self._sample, *self._raw(records))
        self._sample = [row for row in rows if len(row) == count and np.isfinite(row).all()]
        if len(self._sample) < _SIZED_BY:
            return False
        self._sizes = np.abs(self._sample).mean(axis=0)
        self._sample = []
        if not self._fixed:
            self.tolerance = (_PROPORTION * self._sizes).clip(1e-300, LOOSEST).tolist()
        return True

    def _slack(self) -> Array:
        """Return each constraint's tolerance, which is 0 for an inequality."""
        stale = isinstance(self.tolerance, list) and len(self.tolerance) != len(self._equal)
        return np.multiply(UNSIZED if stale else self.tolerance, self._equal)

    def measure(
        self, records: Sequence[Record | None], margins: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the constraints as `Records` has them, and each point's summed violation."""
        constraints = self._raw(records)
        equal = self._equal
        if self.has_equalities or margins is not None:
            slack = self._slack() - (0 if margins is None else np.where(equal, -margins, margins))
            constraints = np.hstack([constraints - slack, -constraints[:, equal] - slack[equal]])
        violations = total_violation(constraints)
        failed = [k for k, one in enumerate(records) if one is None or math.isnan(one.value)]
        if self._guards:
            unknown = np.full(self._guards, np.nan)
            guards = np.array(
                [unknown if r is None or r.guards is None else r.guards for r in records]
            )
            constraints = np.hstack([constraints, guards])
            for row in failed:
                if (guards[row] > 0).any():
                    violations[row] = total_violation(guards[row])
        # Where fun has failed, what it would have reported is unknown, and the rest still guides.
        for row in failed:
            if violations[row] == math.inf:
                violations[row] = np.nansum(constraints[row].clip(0)) or math.inf
        return constraints, violations

    def judged(self, record: Record) -> Judged:
        """Judge one record. A mean must hold by a margin, or for an equality within one."""
        return Judged(record, float(self.measure([record], _MARGIN * self._errors(record))[1][0]))

    def _errors(self, record: Record | None) -> Array:
        """Return the standard error of each constraint, which is 0 unless it is a mean."""
        parts = [np.empty(0)]
        for source in (name for name in _SOURCES if name in self._layouts):
            errors = getattr(getattr(record, source, None), "errors", None)
            parts.append(np.zeros(len(self._layouts[source].values)) if errors is None else errors)
        return np.concatenate(parts)

    def is_equality(self, place: int) -> bool:
        return bool(self._equal[place])

    def failing(self, records: Sequence[Record | None]) -> tuple[Array, np.ndarray]:
        """Return the constraints' values at each point, and which are known to fail."""
        raw = self._raw(records)
        return raw, np.where(self._equal, np.abs(raw) - self._slack(), raw) > 0

    def _names(self) -> list[str]:
        layouts = [self._layouts[source] for source in _SOURCES if source in self._layouts]
        return [name for one in layouts for name in one.names or [""] * len(one.values)]

    def labels(self, given_labels: Sequence[str] = ()) -> list[str]:
        """Return each constraint's name, or else its place."""
        reported = self.reported or ConstraintValues(np.empty(0))
        given = len(self._equal) - len(reported.values)
        usual = [*given_labels] if len(given_labels) == given else []
        usual += [f"constraint {k}" for k in range(len(usual), given)]
        own = len(reported.values) - len(reported.equal)
        usual += [f"Outcome.constraints[{k}]" for k in range(own)]
        usual += [f"Outcome.equalities[{k}]" for k in range(len(reported.equal))]
        return [name or label for name, label in zip(self._names(), usual, strict=True)]

    def assess(self, record: Record | None, given_labels: Sequence[str] = ()) -> Assessment:
        """Say which constraints bind or fail at a record."""
        (raw,) = self._raw([record])
        equal = self._equal
        names = self._names()
        labels = self.labels(given_labels)
        sizes = self._sizes if len(self._sizes) == len(raw) else np.zeros(len(raw))
        errors = self._errors(record)
        margins = _MARGIN * errors
        fails = ~(np.where(equal, np.abs(raw) - self._slack() - margins, raw + margins) <= 0)
        binds = equal | (raw >= -_BINDS * sizes - 3 * margins)
        shown = (record and record.outputs) or {}
        states = np.where(fails, "FAILS", np.where(binds, "binds", "holds"))
        states = np.where(fails & (raw <= 0) & ~equal, "is TOO CLOSE to tell", states)
        numbers = [
            f"{value:.3g} ± {error:.2g}" if error else f"{value:.3g}"
            for value, error in zip(raw, errors, strict=True)
        ]
        remarks = [
            f"{labels[k]} {states[k]} ({numbers[k]})"
            for k in np.lexsort((~binds, ~fails))
            if fails[k] or binds[k] or (names[k] and names[k].rsplit(".", 1)[0] not in shown)
        ]
        return Assessment(raw, errors, remarks)


def total_violation(constraints: Array) -> Array:
    """Sum what exceeds 0 over the last axis. NaN counts as infinite."""
    with np.errstate(over="ignore"):
        return np.where(np.isnan(constraints), np.inf, constraints.clip(0)).sum(axis=-1)

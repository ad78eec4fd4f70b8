"""Judges records by their constraints, whether those are given apart or come in an `Outcome`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from valleys._arrays import Array
from valleys.problem.constraints import Constraints
from valleys.problem.records import Limits, Readings, Record
from valleys.search.run import INFEASIBLE

# An equality's default tolerance is this part of its size, and never more than the loosest.
_PROPORTION, LOOSEST = 1e-6, 1e-4
_UNSIZED = 1e-12  # until points have shown that size
_SIZED_BY = 4  # points
_BINDS = 1e-5  # of a constraint's size


class Assessment(NamedTuple):
    values: Array
    remarks: list[str]  # on those that bind or fail


class Feasibility:
    def __init__(self, constraints: Constraints, equality_tolerance: float | None) -> None:
        self.given, self._tolerance = constraints, equality_tolerance
        self._layouts: dict[str, Limits] = {}  # an example of each source of limits
        self._guard_size, self._sample = 0, list[Array]()
        self._sizes: Array | None = None
        self.active = bool(constraints)

    def screened(self, x: Array) -> Record | None:
        """A record in place of an evaluation, if a `keep_feasible` constraint forbids one."""
        guard = self._guard(x)
        return None if (guard <= 0).all() else Record(x, math.nan, guard=guard)

    def _guard(self, x: Array) -> Array:
        return np.concatenate([constraint.guard(x) for constraint in self.given.guards])

    def completed(self, record: Record) -> Record:
        """With the given constraints, which may fail where the objective has failed."""
        if (
            record.reported is None
            and "reported" in self._layouts
            and math.isfinite(record.value)
            and not record.known
        ):
            raise TypeError(
                f"fun returned {record.value} after an Outcome; return an Outcome every time, or"
                " NaN for a failure"
            )
        if record.reported is not None:
            self._check_layout("reported", record.reported)
        try:
            if self.given and record.limits is None:
                record = record._replace(limits=self.given(record.x))
            if self.given.guards:
                record = record._replace(guard=self._guard(record.x))
        except Exception:
            if math.isfinite(record.value):
                raise
        if record.limits is not None:
            self._check_layout("limits", record.limits)
        return record

    def _check_layout(self, source: str, limits: Limits) -> None:
        first = self._layouts.setdefault(source, limits)
        if (len(first.values), first.equal) != (len(limits.values), limits.equal):
            raise ValueError(
                f"a point has {len(limits.values)} constraint values, and an earlier one had"
                f" {len(first.values)}; give as many constraints and equalities at every point"
            )

    @property
    def reported(self) -> bool:
        """Whether an `Outcome` has brought constraints."""
        return "reported" in self._layouts

    def _raw(self, records: Sequence[Record | None]) -> tuple[Array, np.ndarray]:
        """The values of all constraints, the given ones first, and which are equalities."""
        blocks, equal = [np.empty((len(records), 0))], list[int]()
        for source in sorted(self._layouts):
            first = self._layouts[source]
            unknown, offset = np.full(len(first.values), np.nan), sum(b.shape[1] for b in blocks)
            found = (getattr(record, source, None) for record in records)
            blocks.append(
                np.array([unknown if limits is None else limits.values for limits in found])
            )
            equal += [offset + index for index in first.equal]
        raw = np.hstack(blocks)
        return raw, np.isin(np.arange(raw.shape[1]), equal) if equal else np.zeros(
            raw.shape[1], bool
        )

    def learn_sizes(self, records: Sequence[Record | None]) -> bool:
        """Take each constraint's size from the first few points. True when it does so."""
        raw = (
            self._raw(records)[0] if self._sizes is None or len(self._sizes) < self._count else None
        )
        if raw is None or not raw.shape[1]:
            return False
        self._sample = [
            row
            for row in (*self._sample, *raw)
            if len(row) == self._count and np.isfinite(row).all()
        ]
        if len(self._sample) < _SIZED_BY:
            return False
        self._sizes, self._sample = np.abs(self._sample).mean(axis=0), []
        return True

    @property
    def _count(self) -> int:
        return sum(len(limits.values) for limits in self._layouts.values())

    def _tolerances(self, count: int) -> Array:
        if self._tolerance is not None:
            return np.full(count, self._tolerance)
        if self._sizes is None or len(self._sizes) != count:
            return np.full(count, _UNSIZED)
        return (_PROPORTION * self._sizes).clip(1e-300, LOOSEST)

    def readings(self, records: Sequence[Record | None]) -> Readings:
        values = np.array([record.value if record else math.nan for record in records])
        residuals = [record.residuals if record else None for record in records]
        if not self.active:
            return Readings(values, np.empty((len(records), 0)), None, residuals, records)
        raw, equal = self._raw(records)
        slack = self._tolerances(len(equal)) * equal
        limits = np.hstack([raw - slack, -raw[:, equal] - slack[equal]])
        violations = _excess(limits)
        guards = {k: r.guard for k, r in enumerate(records) if r and r.guard is not None}
        if self.given.guards:
            self._guard_size = max(map(len, guards.values()), default=self._guard_size)
            columns = np.full((len(records), self._guard_size), np.nan)
            for row, guard in guards.items():
                columns[row] = guard
                violations[row] = (
                    violations[row]
                    if (guard <= 0).all() or not math.isnan(values[row])
                    else _excess(guard)
                )
            limits = np.hstack([limits, columns])
        # Where fun has failed, what it would have reported is unknown, and the rest still guides.
        for row in np.flatnonzero(np.isnan(values) & (violations == math.inf)).tolist():
            violations[row] = np.nansum(limits[row].clip(0)) or math.inf
        return Readings(values, limits, violations, residuals, records)

    def assess(self, record: Record | None) -> Assessment:
        (raw,), equal = self._raw([record])
        given = len(self._layouts["limits"].values) if "limits" in self._layouts else 0
        labels, own = self.given.labels(given), len(raw) - given - int(equal[given:].sum())
        labels += [f"Outcome.constraints[{k}]" for k in range(own)]
        labels += [f"Outcome.equalities[{k}]" for k in range(len(raw) - len(labels))]
        sizes = self._sizes if self._sizes is not None and len(self._sizes) == len(raw) else 0 * raw
        fails = ~(np.where(equal, np.abs(raw) - self._tolerances(len(raw)), raw) <= 0)
        binds = equal | (raw >= -_BINDS * sizes)
        remarks = [
            f"{labels[k]} {'FAILS' if fails[k] else 'binds'} ({raw[k]:.3g})"
            for k in np.argsort(~fails, kind="stable")
            if fails[k] or binds[k]
        ]
        return Assessment(raw, remarks)


def _excess(limits: Array) -> Array:
    """Summed over the last axis. NaN counts as infinite."""
    return np.where(np.isnan(limits), np.inf, limits.clip(0)).sum(axis=-1)


def merits(values: Array, violations: Array) -> Array:
    """One number that ranks feasible points by value, then the others by violation (Deb, 2000).

    An infeasible point needs no value. One that has neither ranks last.
    """
    infeasible = INFEASIBLE * 1e50 * violations.clip(1e-49, 1e100)
    ranked = np.where(violations > 0, infeasible, np.minimum(values, INFEASIBLE / 10))
    measurable = (violations > 0) & (violations < math.inf)
    return np.where(np.isfinite(values) | measurable, ranked, np.inf)

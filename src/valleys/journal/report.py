"""What one pass over a journal gathers, in memory that does not follow its length."""

import functools
import itertools
import math
import re
import textwrap
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.files.text import harmless
from valleys.journal.influence import Influence, influence
from valleys.journal.limits import ConstraintLimits
from valleys.journal.table import FAILED, FEASIBLE, STATUSES, Chunk, JournalTable
from valleys.results.evidence import last_gain
from valleys.results.result import finite_or_none
from valleys.search.archive import RELATIVE_TOLERANCE

_SAMPLE = 3000  # points of each status, and steps of the convergence curve
_DISTINCT = 10  # best points that are listed
_APART = 0.05  # of some range, by which they must differ
_KINDS_OF_ERROR = 200
_SHOWN_ERRORS = 10
_SHOWN_STEPS = 8
_EARLY_STEP = 3  # the improvement whose value gives the scale; the first may be on a wall
# What differs between two cases of one error: the command line, and numbers other than a status.
_PARTICULARS = re.compile(r"`.*`|(?<!status )(?<!status -)(?<![\w.])[-+]?\d[\d.]*(e[-+]?\d+)?")
_NUMBER, _VALUE, _VIOLATION, X = range(4)  # the columns of a row; the point fills the rest


class Summary:
    """The counts, samples, best points and failures of a journal, as text or as plain data."""

    def __init__(self, journal: JournalTable) -> None:
        self.journal = journal
        self.sign = journal.sign
        self.counts = [0, 0, 0]
        self.nfev = 0
        self.known = 0
        empty = np.empty((0, X + len(journal.names)))
        self.samples = [empty] * 3
        self.distinct = empty
        self.steps = empty[:, :2]
        self._strides = [1, 1, 1]
        self._errors = Counter[str]()
        self._examples: dict[str, Any] = {}
        limits = ConstraintLimits(journal)
        for chunk in journal.chunks():
            self._add(chunk)
            limits.add(chunk)
        self.constraints = limits.to_list()
        self.best = journal.best()
        if self.best is not None:
            first = [self.best[key] for key in ("evaluation", "fun", "violation")]
            lead = np.array([*first, *journal.best_x], dtype=float)
            self.distinct = self._apart(np.vstack([lead, self.distinct]))

    def _add(self, chunk: Chunk) -> None:
        rows = np.column_stack([chunk.numbers, chunk.values, chunk.violations, chunk.x])
        statuses = chunk.statuses
        self.nfev = max(self.nfev, int(chunk.numbers.max()))
        self.known += int(np.sum(chunk.numbers == 0))
        for status in range(len(STATUSES)):
            self._sample(status, rows[statuses == status])
        self._follow(rows[statuses == FEASIBLE, :2])
        self.distinct = self._best_apart(np.vstack([self.distinct, rows[statuses != FAILED]]))
        for row in np.flatnonzero(statuses == FAILED).tolist():
            text = chunk.records[row].error or "The value or a constraint is not finite"
            kind = _PARTICULARS.sub("…", text.partition("\n")[0])
            if kind not in self._errors and len(self._errors) >= _KINDS_OF_ERROR:
                kind = "Other errors"
            self._errors[kind] += 1
            self._examples.setdefault(kind, (int(chunk.numbers[row]), text))

    def _sample(self, status: int, rows: Array) -> None:
        """Add rows to an evenly thinned sample of the evaluations with this status."""
        stride = self._strides[status]
        sample = np.vstack([self.samples[status], rows[-self.counts[status] % stride :: stride]])
        while len(sample) > _SAMPLE:
            sample = sample[::2].copy()
            stride = 2 * stride
        self.samples[status] = sample
        self._strides[status] = stride
        self.counts[status] += len(rows)

    def _follow(self, rows: Array) -> None:
        """Extend the convergence curve by feasible rows of evaluation number and value."""
        steps = np.vstack([self.steps, rows])
        steps[:, _NUMBER] = np.maximum.accumulate(steps[:, _NUMBER])
        lowest = np.minimum.accumulate(self.sign * steps[:, _VALUE])
        steps = steps[np.diff(lowest, prepend=math.inf) < 0]
        # Thinning keeps the first step and the last, and is even in evaluations.
        if len(steps) > _SAMPLE:
            marks = np.linspace(0, steps[-1, _NUMBER], _SAMPLE)
            steps = steps[np.unique([0, *steps[1:, _NUMBER].searchsorted(marks, "right")])]
        self.steps = steps

    def _best_apart(self, rows: Array) -> Array:
        return self._apart(rows[np.lexsort((self.sign * rows[:, _VALUE], rows[:, _VIOLATION]))])

    def _apart(self, rows: Array) -> Array:
        """Keep each of these sorted rows that differs from all those kept before it."""
        chosen: list[Array] = []
        while len(rows) and len(chosen) < _DISTINCT:
            chosen.append(rows[0].copy())
            apart = np.zeros(len(rows), dtype=bool)
            for variable, column in zip(self.journal.variables, rows[:, X:].T, strict=True):
                apart |= _differs(variable, column)
            rows = rows[apart & ((rows[:, _VIOLATION] == 0) | (chosen[0][_VIOLATION] > 0))]
        return np.array(chosen).reshape(-1, rows.shape[1])

    def points(self) -> list[dict[str, Any]]:
        """Return the best distinct points, as plain data."""
        columns = [self.journal.shown(k, column) for k, column in enumerate(self.distinct[:, X:].T)]
        return [
            {
                "evaluation": int(row[_NUMBER]),
                "fun": finite_or_none(float(row[_VALUE])),
                "violation": float(row[_VIOLATION]),
                "params": dict(zip(self.journal.names, values, strict=True)),
            }
            for row, *values in zip(self.distinct, *columns, strict=True)
        ]

    @functools.cached_property
    def influence(self) -> Influence:
        rows = np.vstack(self.samples[:FAILED])
        return influence(self.journal.variables, rows[:, X:], rows[:, _VALUE])

    def answer(self) -> str:
        """Return the sentence that states the best value."""
        best = self.best or {}
        title = "No point is feasible. The nearest" if best["violation"] else "Best"
        value = "no value" if best["fun"] is None else f"{best['fun']:.10g}"
        place = f"at evaluation {best['evaluation']:,}" if best["evaluation"] else "a known point"
        if best["fun_error"] is not None:
            value = f"{best['fun']:.6g} ± {best['fun_error']:.2g}"
            place = f"measured afresh at the point of evaluation {best['evaluation']:,}"
        return f"{title}: {value}, {place}"

    def details(self) -> dict[str, dict[str, tuple[str, str]]]:
        """Return the best point's outputs beside their limits, and its other constraints."""
        outputs, constraints = (
            (self.best or {}).get(key, {}) for key in ("outputs", "constraints")
        )
        limits: dict[str, list[str]] = {}
        is_infeasible = self.best is not None and self.best["violation"] > 0
        for one in self.constraints:
            if one["limit"] and one["name"] in constraints:
                fails = is_infeasible and (constraints[one["name"]] or 0) > 0
                limit = f"{one['limit']}, NOT MET" if fails else one["limit"]
                limits.setdefault(one["output"], []).append(limit)
        shown = {one["name"] for one in self.constraints if one["limit"]}
        parts = {
            "Outputs": {n: (_text(v), "; ".join(limits.get(n, ()))) for n, v in outputs.items()},
            "Constraints": {n: (_text(c), "") for n, c in constraints.items() if n not in shown},
        }
        return {title: values for title, values in parts.items() if values}

    def rulings(self) -> list[dict[str, Any]]:
        """Return the constraints, with those first that have ruled out the most points."""
        titled = [
            one | {"title": f"{one['output']} {one['limit']}" if one["limit"] else one["name"]}
            for one in self.constraints
        ]
        return sorted(titled, key=lambda one: -one["ruled_out"])

    def failures(self) -> list[dict[str, Any]]:
        """Return each kind of error with its count and its first case, commonest first."""
        return [
            {"error": kind, "count": count}
            | dict(zip(("first", "example"), self._examples[kind], strict=True))
            for kind, count in self._errors.most_common()
        ]

    def headline(self) -> str:
        budget = self.journal.budgets[-1]
        method = self.journal.header.get("method")
        parts = [f"{self.nfev:,}" + (f" of {budget:,}" if budget else "") + " evaluations"]
        if self.known:
            parts.append(f"{self.known:,} known points")
        parts += [
            f"{n:,} {name}" for name, n in zip(STATUSES[1:], self.counts[1:], strict=True) if n
        ]
        counts = ", ".join(parts) + "."
        if self.best and (error := self.best["fun_error"]) is not None:
            remark = " Values are noisy: a single one may pass the best by luck."
            return counts + remark if error > 0 else counts
        is_noisy = isinstance(method, dict) and "noisy" in str(method.get("name"))
        return counts + " Values are noisy, so the best is partly luck." if is_noisy else counts

    def to_dict(self) -> dict[str, Any]:
        points = self.points()
        return {
            "nfev": self.nfev,
            "budget": self.journal.budgets[-1],
            "known": self.known,
            **dict(zip(STATUSES, self.counts, strict=True)),
            "best": self.best,
            "distinct": points,
            "progress": [[int(number), value] for number, value in self.steps.tolist()],
            "failures": self.failures(),
            "constraints": self.constraints,
            "influence": vars(self.influence),
        }

    def __str__(self) -> str:
        sections = (
            self._best_lines(),
            self._constraint_lines(),
            self._influence_lines(),
            self._progress_lines(),
            self._failure_lines(),
        )
        return "\n".join(map(harmless, itertools.chain([self.headline()], *sections)))

    def _best_lines(self) -> Iterator[str]:
        if not self.best:
            return
        yield self.answer()
        for name, value in self.best["params"].items():
            yield f"  {name} = {value}"
        for title, values in self.details().items():
            yield title
            for name, (value, limit) in values.items():
                yield f"  {name} = {value}  ({limit})" if limit else f"  {name} = {value}"

    def _constraint_lines(self) -> Iterator[str]:
        rulings = self.rulings()
        if rulings:
            yield "Points that each constraint ruled out"
        for one in rulings[:_SHOWN_ERRORS]:
            line = f"  {one['ruled_out']:>7,} × {one['title']}"
            if len(rulings) > 1 and one["ruled_out"]:
                line += f"  ({one['alone']:,} of them by it alone)"
            yield line
        if len(rulings) > _SHOWN_ERRORS:
            yield f"  and {len(rulings) - _SHOWN_ERRORS} more; see --json"

    def _influence_lines(self) -> Iterator[str]:
        yield "Influence on the value"
        for name, share in self.influence.shares.items():
            yield f"  {share:>7.0%}  {name}"
        yield from textwrap.wrap(
            self.influence.remark, 100, initial_indent="  ", subsequent_indent="  "
        )

    def _progress_lines(self) -> Iterator[str]:
        if not len(self.steps):
            return
        best = self.steps[-1, _VALUE]
        early = self.steps[min(_EARLY_STEP, len(self.steps) - 1), _VALUE]
        settled = last_gain(self.steps, RELATIVE_TOLERANCE * abs(early - best))
        yield f"Progress, with the last gain that matters at evaluation {settled:,}"
        # Most of the gain comes early, so the marks are even on a logarithmic scale.
        marks = np.geomspace(max(self.steps[0, _NUMBER], 1), max(settled, 1), _SHOWN_STEPS).round()
        for mark in np.unique([*marks, self.nfev]):
            if reached := self.steps[:, _NUMBER].searchsorted(mark, "right"):
                yield f"  {mark:>11,.0f}  {self.steps[reached - 1, _VALUE]:.10g}"

    def _failure_lines(self) -> Iterator[str]:
        failures = self.failures()
        if failures:
            yield "Failures"
        for kind in failures[:_SHOWN_ERRORS]:
            yield f"  {kind['count']:>7,} × {kind['error']}  (first at {kind['first']:,})"
        if rarer := failures[_SHOWN_ERRORS:]:
            yield f"  {sum(kind['count'] for kind in rarer):>7,} others; see --json"


def _text(value: Any) -> str:
    return f"{value:.8g}" if isinstance(value, float) else str(value)


def is_logarithmic(variable: dict[str, Any]) -> bool:
    return variable["kind"] == "log" or bool(variable.get("log"))


def _differs(variable: dict[str, Any], column: Array) -> np.ndarray:
    """Tell which entries of a variable's column are far from the first."""
    low = variable["low"]
    high = variable["high"]
    if "options" in variable:
        return np.asarray(column != column[0])
    if low is None or high is None:
        return np.asarray(np.abs(column - column[0]) > _APART * max(abs(column[0]), 1))
    if is_logarithmic(variable):
        column = np.log(column)
        low = math.log(low)
        high = math.log(high)
    gaps = np.abs(column - column[0])
    if variable["kind"] == "periodic":
        gaps = np.minimum(gaps, high - low - gaps)
    return np.asarray(gaps > _APART * high - _APART * low)

"""What one pass over a journal gathers, in memory that does not follow its length."""

import functools
import math
import re
import textwrap
from collections import Counter
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.files.text import harmless
from valleys.journal.influence import Influence, influence
from valleys.journal.limits import Limits
from valleys.journal.table import FAILED, FEASIBLE, STATUSES, Chunk, Evaluations
from valleys.results.result import finite_or_none

_SAMPLE = 3000  # points of each status, and steps of the convergence curve
# So many best points, that differ by this part of some range.
_DISTINCT = 10
_APART = 0.05
_KINDS_OF_ERROR = 200
_SHOWN_ERRORS = 10
_SHOWN_STEPS = 8
# What differs between two cases of one error: the command line, and numbers other than a status.
_PARTICULARS = re.compile(r"`.*`|(?<!status )(?<!status -)(?<![\w.])[-+]?\d[\d.]*(e[-+]?\d+)?")
_NUMBER, _VALUE, _VIOLATION, X = range(4)  # the columns of a row; the point fills the rest


class Summary:
    def __init__(self, journal: Evaluations) -> None:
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
        limits = Limits(journal)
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
        stride = self._strides[status]
        sample = np.vstack([self.samples[status], rows[-self.counts[status] % stride :: stride]])
        while len(sample) > _SAMPLE:
            sample = sample[::2].copy()
            stride = 2 * stride
        self.samples[status] = sample
        self._strides[status] = stride
        self.counts[status] += len(rows)

    def _follow(self, rows: Array) -> None:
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
        chosen: list[Array] = []
        while len(rows) and len(chosen) < _DISTINCT:
            chosen.append(rows[0].copy())
            apart = np.zeros(len(rows), dtype=bool)
            for variable, column in zip(self.journal.variables, rows[:, X:].T, strict=True):
                apart |= _differs(variable, column)
            rows = rows[apart & ((rows[:, _VIOLATION] == 0) | (chosen[0][_VIOLATION] > 0))]
        return np.array(chosen).reshape(-1, rows.shape[1])

    def points(self) -> list[dict[str, Any]]:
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
        best = self.best or {}
        title = "No point is feasible. The nearest" if best["violation"] else "Best"
        value = "no value" if best["fun"] is None else f"{best['fun']:.10g}"
        place = f"at evaluation {best['evaluation']:,}" if best["evaluation"] else "a known point"
        if best["fun_error"] is not None:
            value = f"{best['fun']:.6g} ± {best['fun_error']:.2g}"
            place = f"measured afresh at the point of evaluation {best['evaluation']:,}"
        return f"{title}: {value}, {place}"

    def details(self) -> dict[str, dict[str, tuple[str, str]]]:
        """The best point's outputs beside their limits, and its other constraints."""
        outputs, constraints = (
            (self.best or {}).get(key, {}) for key in ("outputs", "constraints")
        )
        limits: dict[str, list[str]] = {}
        for one in (one for one in self.constraints if one["limit"] and one["name"] in constraints):
            fails = not self.best or (
                self.best["violation"] and (constraints[one["name"]] or 0) > 0
            )
            limits.setdefault(one["output"], []).append(one["limit"] + ", NOT MET" * bool(fails))
        shown = {one["name"] for one in self.constraints if one["limit"]}
        parts = {
            "Outputs": {n: (_text(v), "; ".join(limits.get(n, ()))) for n, v in outputs.items()},
            "Constraints": {n: (_text(c), "") for n, c in constraints.items() if n not in shown},
        }
        return {title: values for title, values in parts.items() if values}

    def rulings(self) -> list[dict[str, Any]]:
        """The constraints, with those first that have ruled out the most points."""
        titled = [
            one | {"title": f"{one['output']} {one['limit']}" if one["limit"] else one["name"]}
            for one in self.constraints
        ]
        return sorted(titled, key=lambda one: -one["ruled_out"])

    def failures(self) -> list[dict[str, Any]]:
        return [
            {"error": kind, "count": count}
            | dict(zip(("first", "example"), self._examples[kind], strict=True))
            for kind, count in self._errors.most_common()
        ]

    def headline(self) -> str:
        budget = self.journal.budgets[-1]
        method = self.journal.header.get("method")
        parts = [f"{self.nfev:,}" + (f" of {budget:,}" if budget else "") + " evaluations"]
        parts += [f"{self.known:,} known points"] * (self.known > 0)
        parts += [
            f"{n:,} {name}" for name, n in zip(STATUSES[1:], self.counts[1:], strict=True) if n
        ]
        counts = ", ".join(parts) + "."
        if self.best and (error := self.best["fun_error"]) is not None:
            return counts + " Values are noisy: a single one may pass the best by luck." * (
                error > 0
            )
        noisy = isinstance(method, dict) and "noisy" in str(method.get("name"))
        return counts + " Values are noisy, so the best is partly luck." * noisy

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
        lines = [self.headline()]
        if best := self.best:
            lines.append(self.answer())
            lines += [f"  {name} = {value}" for name, value in best["params"].items()]
            for title, values in self.details().items():
                lines.append(title)
                for name, (value, limit) in values.items():
                    lines.append(f"  {name} = {value}" + f"  ({limit})" * bool(limit))
        rulings = self.rulings()
        lines += ["Points that each constraint ruled out"] * bool(rulings)
        for one in rulings[:_SHOWN_ERRORS]:
            alone = f"  ({one['alone']:,} of them by it alone)" * (
                len(rulings) > 1 and one["ruled_out"] > 0
            )
            lines.append(f"  {one['ruled_out']:>7,} × {one['title']}{alone}")
        lines += [f"  and {len(rulings) - _SHOWN_ERRORS} more; see --json"] * (
            len(rulings) > _SHOWN_ERRORS
        )
        lines += ["Influence on the value"]
        lines += [f"  {share:>7.0%}  {name}" for name, share in self.influence.shares.items()]
        lines += textwrap.wrap(
            self.influence.remark, 100, initial_indent="  ", subsequent_indent="  "
        )
        if len(self.steps):
            lines.append("Progress")
            for mark in np.unique(np.linspace(0, self.nfev, _SHOWN_STEPS + 1)[1:].round()):
                if reached := self.steps[:, _NUMBER].searchsorted(mark, "right"):
                    lines.append(f"  {mark:>11,.0f}  {self.steps[reached - 1, _VALUE]:.10g}")
        failures = self.failures()
        lines += ["Failures"] * bool(failures)
        for kind in failures[:_SHOWN_ERRORS]:
            lines.append(f"  {kind['count']:>7,} × {kind['error']}  (first at {kind['first']:,})")
        if rarer := failures[_SHOWN_ERRORS:]:
            lines.append(f"  {sum(kind['count'] for kind in rarer):>7,} others; see --json")
        return "\n".join(map(harmless, lines))


def _text(value: Any) -> str:
    return f"{value:.8g}" if isinstance(value, float) else str(value)


def is_logarithmic(variable: dict[str, Any]) -> bool:
    return variable["kind"] == "log" or bool(variable.get("log"))


def _differs(variable: dict[str, Any], column: Array) -> np.ndarray:
    """Which entries are far from the first."""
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

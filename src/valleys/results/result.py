"""What a run returns."""

import enum
import html
import math
import os
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from valleys._arrays import Array
from valleys.problem.records import Record
from valleys.problem.space import Space
from valleys.results.evidence import Evidence

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from valleys.search.answer import Answer

_SHOWN_OPTIMA = 10
_SHOWN_NUMBERS = 100  # of the answer
_SHOWN_OF_OTHERS = 24
_ON_A_BOUND = 1e-9  # of the range


class Stop(enum.StrEnum):
    """Why a run ended. Each member equals its name in lower case.

    Attributes
    ----------
    RUNNING
        It has not ended.
    BUDGET
        The evaluations are spent.
    TARGET
        The target value is reached.
    TIME_LIMIT
        The time is up.
    CONVERGED
        The search has stopped improving.
    EXHAUSTED
        Every point of a discrete space has been evaluated.
    UNBOUNDED
        The objective falls for ever.
    BARRED
        `keep_feasible` constraints let no point through.
    CALLBACK
        The callback asked for it.
    FAILING
        Every evaluation has failed.
    ERROR
        An exception ended it, and carries this result.
    INTERRUPTED
        Ctrl-C, or `Optimizer.close`.

    Examples
    --------
    >>> valleys.minimize(sum, [(0, 1)], budget=5).stop == valleys.Stop.BUDGET == "budget"
    True
    """

    RUNNING = "running"
    BUDGET = "budget"
    TARGET = "target"
    TIME_LIMIT = "time_limit"
    CONVERGED = "converged"
    EXHAUSTED = "exhausted"
    UNBOUNDED = "unbounded"
    BARRED = "barred"
    CALLBACK = "callback"
    FAILING = "failing"
    ERROR = "error"
    INTERRUPTED = "interrupted"


def finite_or_none(value: float) -> float | None:
    return value if math.isfinite(value) else None


def plain(value: Any) -> Any:
    """Return a value for JSON, with None for NaN and the `repr` of any other object."""
    if isinstance(value, np.ndarray) and value.ndim:
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return finite_or_none(value)
    return value if value is None or isinstance(value, int | str) else repr(value)


def format_named(values: dict[str, Any], most: int = _SHOWN_NUMBERS) -> str:
    return ", ".join(f"{name}={_format(value, most, 10)}" for name, value in values.items())


def _format(value: Any, most: int, digits: int = 8) -> str:
    """Write a value on one line. An array of more than `most` numbers is cut short."""
    if not isinstance(value, np.ndarray) or not value.ndim:
        value = value.item() if isinstance(value, np.generic) else value
        return f"{value:.{digits}g}" if isinstance(value, float) else repr(value)
    shown = [_format(item, most) for item in value]
    if value.size > most and len(shown) > 10:
        shown[8:-2] = ["..."]
    return f"[{', '.join(shown)}]"


@dataclass(frozen=True, eq=False)
class Optimum:
    """The bottom of one valley, as listed in `Result.optima`.

    Attributes
    ----------
    x
        Its place.
    fun
        Its value.
    is_global
        Whether it is as deep as the best found, which need not be the best there is.
    params
        `x` by name, or None if the variables have no names.

    Examples
    --------
    >>> found = valleys.find_optima(lambda a: np.cos(a) + a / 99, {"a": (0, 12)}, gap=1, seed=0)
    >>> [(round(one.params["a"], 1), one.is_global) for one in found.optima]
    [(3.1, True), (9.4, False)]
    """

    x: Array
    fun: float
    is_global: bool
    params: dict[str, Any] | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The best point, the valleys found, and how the run went. Printing it gives a summary.

    Attributes
    ----------
    x
        The best point. A `Choice` is there as its index.
    fun
        Its value, in your sign.
    params
        `x` by name, or None if the variables have no names.
    nfev
        The points evaluated.
    success
        Whether a finite, feasible point was found, and not by a wrong gradient. It is no proof that
        there is no deeper valley.
    stop
        Why the run ended, as a `Stop`.
    message
        The same as a sentence, with any warnings.
    optima
        The distinct valleys, best first, each an `Optimum`.
    evidence
        How many independent searches have reached `fun`, as an `Evidence`.
    history
        An (n, 2) array of the evaluation count and the value at each improvement. It is thinned
        past 65,536 rows, and has only what workers report if they run whole searches.
    seed
        Repeats the run, together with `batch_size`.
    batch_size
        The points that were evaluated at once, or a text such as "8 searches".
    failures
        The evaluations that raised, timed out or gave NaN.
    violation
        The sum of what the constraints are missed by at `x`.
    basin_sizes
        From "kbp-laf-cmaes", the width of a basin in each variable's own units. Otherwise None.
    fun_error
        With `noisy=True`, the standard error of `fun`. Otherwise None.
    constraints
        Their values at `x`, which are ≤ 0 where they hold.
    constraint_errors
        Their standard errors, which are 0 unless they are random.
    outputs
        Those of an `Outcome` at `x`.

    Examples
    --------
    >>> found = valleys.minimize(lambda n: (n - 2.8) ** 2, {"n": valleys.Integer(0, 5)})
    >>> found.params, found.success, found.nfev
    ({'n': 3}, True, 6)
    """

    x: Array
    fun: float
    params: dict[str, Any] | None
    nfev: int
    success: bool
    stop: Stop
    message: str
    optima: list[Optimum]
    history: Array
    seed: int
    failures: int
    violation: float
    basin_sizes: Array | None
    batch_size: int | str = 1
    evidence: Evidence = field(default_factory=Evidence)
    fun_error: float | None = None
    constraints: Array = field(default_factory=lambda: np.empty(0))
    constraint_errors: Array = field(default_factory=lambda: np.empty(0))
    outputs: dict[str, Any] = field(default_factory=dict)
    _remarks: list[str] = field(compare=False, default_factory=list)
    _evidence_line: str = field(compare=False, default="")
    _space: Space = field(compare=False)
    _record: Record = field(compare=False)
    _answer: "Answer | None" = field(compare=False, default=None)
    _landscape: tuple[Array, Array] | None = field(compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Return plain data for `json.dumps`. NaN and infinities become None."""

        def point(found: "Optimum | Result") -> dict[str, Any]:
            params = found.params and {name: plain(v) for name, v in found.params.items()}
            x = [finite_or_none(value) for value in found.x.tolist()]
            return {"x": x, "fun": finite_or_none(found.fun), "params": params}

        return {
            **point(self),
            "fun_error": None if self.fun_error is None else finite_or_none(self.fun_error),
            "nfev": self.nfev,
            "success": self.success,
            "stop": self.stop.value,
            "message": self.message,
            "optima": [{**point(one), "is_global": one.is_global} for one in self.optima],
            "history": [[int(count), value] for count, value in self.history.tolist()],
            "evidence": asdict(self.evidence),
            "seed": self.seed,
            "batch_size": self.batch_size,
            "failures": self.failures,
            "violation": finite_or_none(self.violation),
            "constraints": [*map(finite_or_none, self.constraints.tolist())],
            "constraint_errors": [*map(finite_or_none, self.constraint_errors.tolist())],
            "outputs": {name: plain(output) for name, output in self.outputs.items()},
            "basin_sizes": None if self.basin_sizes is None else self.basin_sizes.tolist(),
        }

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the convergence and the optima, and save the picture if a `path` is given."""
        from valleys.results.plots import draw, save

        optima = np.array([one.x for one in self.optima]).reshape(-1, len(self.x))
        depths = np.array([(one.fun, one.is_global) for one in self.optima]).reshape(-1, 2)
        figure = draw(self._space, self.history, self.nfev, optima, depths, self._landscape)
        if path is not None:
            save(figure, path, dpi=130)
        return figure

    def __repr__(self) -> str:
        lines = [
            self.message,
            f"  fun     {self.fun:.12g}"
            if self.fun_error is None
            else f"  fun     {self.fun:.6g} ± {self.fun_error:.2g}",
            f"  x       {self._format_point(self, _SHOWN_NUMBERS)}",
            f"  nfev    {self._evaluations()}",
            f"  seed    {self.seed}",
        ]
        if isinstance(self.batch_size, str):
            lines[-1] += f", with batch_size={self.batch_size!r}"
        if self._evidence_line:
            lines.append(f"  search  {self._evidence_line}")
        if self.success and (on_bounds := self._on_bounds()):
            lines.append(f"  bounds  {on_bounds}")
        if self.outputs:
            lines.append(f"  outputs {format_named(self.outputs)}")
        lines += self._constraint_lines()
        if len(self.optima) > 1:
            deepest = sum(one.is_global for one in self.optima)
            lines.append(
                f"  optima  {len(self.optima)}, of which {deepest} at the best value found (*)"
            )
            lines += [
                f"    {'*' if one.is_global else ' '} {one.fun:<18.12g}"
                f" {self._format_point(one, _SHOWN_OF_OTHERS)}"
                for one in self.optima[:_SHOWN_OPTIMA]
            ]
            if len(self.optima) > _SHOWN_OPTIMA:
                lines.append(f"      and {len(self.optima) - _SHOWN_OPTIMA} more")
        return "\n".join(lines)

    def _format_point(self, found: "Optimum | Result", most: int) -> str:
        if found.params:
            return format_named(found.params, most)
        return _format(self._space.naming.shaped(found.x), most)

    def _on_bounds(self) -> str:
        """Name the variables that sit on a bound, which a wider range might improve."""
        space = self._space
        unit = space.encode(self.x[None])[0]
        lattice = space.lattice
        has_an_inside = ~(lattice.periodic | lattice.unordered | (lattice.counts == 2))
        is_closed = ~space.warped[space.free]
        clauses = []
        for word, face, ends in (("lower", 0, space.low), ("upper", 1, space.high)):
            is_on_it = (self.x == ends)[space.free] | (is_closed & (abs(unit - face) < _ON_A_BOUND))
            names = [space.label(i) for i in space.free[is_on_it & has_an_inside].tolist()]
            if len(names) > _SHOWN_OF_OTHERS:
                names[_SHOWN_OF_OTHERS:] = [f"and {len(names) - _SHOWN_OF_OTHERS} more"]
            if names:
                clauses.append(f"{', '.join(names)} at the {word} bound")
        return "; ".join(clauses)

    def _evaluations(self) -> str:
        return f"{self.nfev:,} ({self.failures:,} failed)" if self.failures else f"{self.nfev:,}"

    def _constraint_lines(self) -> list[str]:
        more = [f"and {extra} more"] if (extra := len(self._remarks) - _SHOWN_OPTIMA) > 0 else []
        return [f"  {remark}" for remark in self._remarks[:_SHOWN_OPTIMA] + more]

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

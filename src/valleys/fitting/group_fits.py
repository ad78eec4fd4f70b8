"""What `fit_groups` returns."""

import html
import math
import os
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from valleys.files.text import harmless
from valleys.fitting.report.summary import with_error
from valleys.fitting.result import Fit
from valleys.results.result import finite_or_none, plain

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Groups.
_SHOWN = 24
_DRAWN = 96
_MOST_NOTES = 8


class GroupFits(Mapping[Hashable, Fit]):
    """A `Fit` for each group, by its label. One that could not be fitted has `success` False.

    Examples
    --------
    >>> curves = [[8.0, 5.9, 4.5, 3.4], [8.1, 3.9, 2.1, 0.9]]
    >>> fits = valleys.fit_groups(lambda t, a, tau: a * np.exp(-t / tau), [0, 1, 2, 3], curves)
    >>> round(fits[1].params["tau"], 1)
    1.4
    """

    def __init__(self, fits: dict[Hashable, Fit], shared: list[str]) -> None:
        self._fits = fits
        self._shared = shared

    def __getitem__(self, label: Hashable) -> Fit:
        return self._fits[label]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def fun(self) -> float:
        """The total over the groups that were fitted."""
        return math.fsum(fit.fun for fit in self.values() if fit.success)

    @property
    def success(self) -> bool:
        """Whether every group was fitted."""
        return all(fit.success for fit in self.values())

    def table(self) -> "pd.DataFrame":
        """Return a row for each group: the parameters, their errors, the quality and the notes."""
        import pandas as pd

        rows = [row_of(fit) for fit in self.values()]
        return pd.DataFrame(rows, pd.Index(list(self), name="group", tupleize_cols=False))

    def to_dict(self) -> dict[str, Any]:
        """Return plain data for `json.dumps`."""
        groups = [{"group": plain(label), **fit.to_dict()} for label, fit in self.items()]
        return {"fun": finite_or_none(self.fun), "shared": self._shared, "groups": groups}

    def plot(
        self, path: str | os.PathLike[str] | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the groups with their curves.

        Up to eight share one pair of axes, and more get a panel each, unless they go into an `ax`
        of your own. Of over 96 groups, an even selection is drawn.
        """
        from valleys.fitting.report.plotting import draw

        labels = list(self)[:: -(-len(self) // _DRAWN)]
        fits = {str(label): self[label] for label in labels if self[label].residuals.size}
        return draw({label: fit._drawn() for label, fit in fits.items()}, path, ax)

    def __repr__(self) -> str:
        fitted = [fit for fit in self.values() if fit.success]
        lines = [
            f"{len(fitted):,} of {len(self):,} groups fitted, with fun = {self.fun:.10g} in all."
        ]
        if fitted:
            lines += [f"  {name}  {_cell(fitted[0], name)}  (shared)" for name in self._shared]
        own = [name for name in next(iter(self.values())).errors if name not in self._shared]
        rows = [["group", *own]]
        for label in list(self)[:_SHOWN]:
            rows.append([harmless(str(label)), *(_cell(self[label], name) for name in own)])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines += [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]
        if len(self) > _SHOWN:
            lines.append(f"  and {len(self) - _SHOWN:,} more")
        lines += self._kinds_of_errors()
        worst_first = sorted(self.items(), key=lambda item: item[1].success)
        notes = [f"{label}: {text}" for label, fit in worst_first if (text := _remarks(fit))]
        lines += map(harmless, notes[:_MOST_NOTES])
        if len(notes) > _MOST_NOTES:
            lines.append(f"{len(notes) - _MOST_NOTES:,} more groups have notes.")
        return "\n".join(lines)

    def _kinds_of_errors(self) -> list[str]:
        """Return a line for each kind of error but the classical, with the groups that have it."""
        covariances = [fit._covariance for fit in self.values() if fit._covariance]
        reasons = [one.widening.reason.partition(" (ρ")[0] for one in covariances if one.widening]
        return [
            f"  errors {reason}, in {count:,} of {len(self):,} groups"
            for reason, count in Counter(reasons).most_common()
        ]

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def _cell(fit: Fit, name: str) -> str:
    if not fit.success:
        return ""
    value = fit.x[list(fit.errors).index(name)]
    return " ± ".join(with_error(value, fit.errors[name]))


def _remarks(fit: Fit) -> str:
    return " ".join(fit.notes if fit.success else [fit.message, *fit.notes])


def row_of(fit: Fit, intervals: Mapping[str, tuple[float, float]] | None = None) -> dict[str, Any]:
    """Return a fit as a row of a table. A column that would clash with a parameter gets a "_"."""
    row: dict[str, Any] = {}

    def add(name: str, value: Any) -> None:
        while name in fit.errors or name in row:
            name += "_"
        row[name] = value

    for (name, error), value in zip(fit.errors.items(), fit.x.tolist(), strict=True):
        row[name] = value
        add(f"{name}_error", error)
        if intervals:
            add(f"{name}_low", intervals[name][0])
            add(f"{name}_high", intervals[name][1])
    for name in ("fun", "dof", "redchi", "r_squared", "success"):
        add(name, getattr(fit, name))
    add("notes", _remarks(fit))
    return row

"""What `fit_groups` returns."""

import html
import math
import os
from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from valleys.fitting.result import Fit
from valleys.fitting.summary import with_error
from valleys.results.result import finite_or_none, plain

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Groups.
_SHOWN = 24
_DRAWN = 40
_MOST_NOTES = 8


class GroupFits(Mapping[Hashable, Fit]):
    """A `Fit` for each group, by its label. One that could not be fitted has `success` False."""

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
        """Whether any group was fitted."""
        return any(fit.success for fit in self.values())

    def table(self) -> "pd.DataFrame":
        """A row for each group: the parameters, their errors, the quality, and what is wrong."""
        import pandas as pd

        rows = [row_of(fit) for fit in self.values()]
        return pd.DataFrame(rows, pd.Index(list(self), name="group", tupleize_cols=False))

    def to_dict(self) -> dict[str, Any]:
        """Plain data for `json.dumps`."""
        groups = [{"group": plain(label), **fit.to_dict()} for label, fit in self.items()]
        return {"fun": finite_or_none(self.fun), "shared": self._shared, "groups": groups}

    def plot(
        self, path: str | os.PathLike[str] | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the groups together, each in its colour. Of very many, an even selection."""
        from valleys.fitting.plotting import draw

        labels = list(self)[:: -(-len(self) // _DRAWN)]
        return draw({str(label): self[label] for label in labels}, path, ax)

    def __repr__(self) -> str:
        fitted = [fit for fit in self.values() if fit.success]
        lines = [
            f"{len(fitted):,} of {len(self):,} groups fitted, with fun = {self.fun:.10g} in all."
        ]
        names = list(next(iter(self.values())).errors)

        def cell(fit: Fit, name: str) -> str:
            return " ± ".join(with_error(fit.x[names.index(name)], fit.errors[name])) * fit.success

        lines += [
            f"  {name}  {cell(fit, name)}  (shared)" for fit in fitted[:1] for name in self._shared
        ]
        own = [name for name in names if name not in self._shared]
        rows = [["group", *own]]
        rows += [
            [str(label), *(cell(self[label], n) for n in own)] for label in list(self)[:_SHOWN]
        ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines += [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]
        lines += [f"  and {len(self) - _SHOWN:,} more"] * (len(self) > _SHOWN)
        worst_first = sorted(self.items(), key=lambda item: item[1].success)
        notes = [f"{label}: {text}" for label, fit in worst_first if (text := _remarks(fit))]
        more = [f"{len(notes) - _MOST_NOTES:,} more groups have notes."] * (
            len(notes) > _MOST_NOTES
        )
        return "\n".join(lines + notes[:_MOST_NOTES] + more)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def _remarks(fit: Fit) -> str:
    return " ".join([fit.message] * (not fit.success) + fit.notes)


def row_of(fit: Fit, intervals: Mapping[str, tuple[float, float]] | None = None) -> dict[str, Any]:
    """A parameter keeps its name, and a column of ours that would clash gets an underscore."""
    row: dict[str, Any] = {}

    def add(name: str, value: Any) -> None:
        while name in fit.errors or name in row:
            name += "_"
        row[name] = value

    for (name, error), value in zip(fit.errors.items(), fit.x.tolist(), strict=True):
        row[name] = value
        add(f"{name}_error", error)
        for end, limit in zip(("low", "high"), intervals[name] if intervals else (), strict=False):
            add(f"{name}_{end}", limit)
    for name in ("fun", "dof", "redchi", "r_squared", "success"):
        add(name, getattr(fit, name))
    add("notes", _remarks(fit))
    return row

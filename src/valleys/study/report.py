"""A study's report: one page that opens offline, and the same content as files beside it."""

import base64
import contextlib
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from valleys._checks import unknown
from valleys.files.writing import replacing
from valleys.study import exports, figures, findings
from valleys.study.plan import PAPER_METHOD
from valleys.study.statistics import Comparison, compare
from valleys.study.store import Store

_RUN_COLUMNS = "method function dim run seed error nfev seconds release failure"


def write_report(folder: Path, control: str | None = None) -> Path:
    """Write a study's page and files. The default control is the paper's method, or the best."""
    with contextlib.closing(Store(folder)) as store:
        name, protocol = store.about()
        definitions = store.methods()
        everything = store.runs()
    runs = everything[everything["failure"].isna()]
    if runs.empty:
        raise ValueError(f"{folder} holds no finished run yet; continue `valleys study run` first")
    definitions = {label: d for label, d in definitions.items() if label in set(runs["method"])}
    if control is not None and control not in definitions:
        raise ValueError(unknown("control", control, definitions))
    report = _Report(folder, protocol, definitions, control or PAPER_METHOD)
    report.table("runs", everything[_RUN_COLUMNS.split()])
    report.table("summary", exports.summarise(runs).reset_index())
    exports.write_competition_files(folder / "competition", runs)
    sections = [report.section(int(dim), group) for dim, group in runs.groupby("dim")]
    parameters = report.parameters()
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("valleys.study", "data"), autoescape=True
    )
    templates.filters["number"] = lambda v: exports.number(v) if isinstance(v, float) else v
    page = templates.get_template("report.html").render(
        name=name,
        protocol=protocol,
        definitions=definitions,
        findings=report.findings,
        sections=sections,
        parameters=parameters,
        runs=runs,
        failed=everything.loc[
            everything["failure"].notna(), [*_RUN_COLUMNS.split()[:4], "failure"]
        ],
    )
    path = folder / "report.html"
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")
    return path


class _Report:
    def __init__(
        self,
        folder: Path,
        protocol: dict[str, Any],
        definitions: findings.Definitions,
        control: str,
    ) -> None:
        self._folder = folder
        self._protocol = protocol
        self._definitions = definitions
        self._control = control
        self._colours = figures.colours_of(list(definitions))
        self._comparisons: dict[int, Comparison] = {}
        self.findings: list[str] = []
        for part in ("tables", "figures"):
            (folder / part).mkdir(exist_ok=True)

    def table(self, name: str, table: pd.DataFrame) -> pd.DataFrame:
        exports.write_csv(self._folder / "tables" / f"{name}.csv", table)
        return table

    def _figure(self, name: str, figure: Figure) -> str:
        """Save it, and return it as a data URL."""
        path = self._folder / "figures" / f"{name}.svg"
        with replacing(path) as draft:
            figure.savefig(draft, metadata={"Date": None})
        return f"data:image/svg+xml;base64,{base64.b64encode(path.read_bytes()).decode()}"

    def section(self, dim: int, runs: pd.DataFrame) -> dict[str, Any]:
        """Write one dimension's tables and figures, and return what the page shows of them."""
        colours = {m: colour for m, colour in self._colours.items() if m in set(runs["method"])}
        methods = list(colours)
        summary = exports.summarise(runs).loc[dim]
        means = summary["mean"].unstack()[methods]
        rows = exports.error_rows(summary, methods)
        exports.write_latex(
            self._folder / "tables" / f"errors_D{dim}.tex", ["", "", *methods], rows
        )
        counts = summary["runs"].groupby("method").agg(["min", "max"]).loc[methods].to_numpy()
        published = findings.beside_published(dim, means, self._definitions, self._protocol)
        section = {
            "dim": dim,
            "methods": methods,
            "counts": [f"{low}" if low == high else f"{low}–{high}" for low, high in counts],
            "errors": rows,
            "published": published,
            "ranks": None if published is None else findings.ranks_beside_published(dim, means),
            "convergence": self._figure(f"convergence_D{dim}", figures.convergence(runs, colours)),
            "boxes": self._figure(f"boxes_D{dim}", figures.box_plots(runs, colours)),
        }
        if len(methods) < 2 or means.dropna().empty:
            self.findings.append(f"At D = {dim}, no two methods share a function to be ranked on.")
            return section
        found = self._comparisons[dim] = compare(
            runs, self._control if self._control in methods else None
        )
        self.findings.append(findings.verdict(dim, found))
        self._export_statistics(dim, found)
        diagram = self._figure(f"ranks_D{dim}", figures.critical_difference(found, colours))
        return section | {"comparison": found, "diagram": diagram}

    def _export_statistics(self, dim: int, found: Comparison) -> None:
        """Write one dimension's ranks and tests as tables."""
        self.table(f"ranks_D{dim}", found.ranks.rename_axis("method").reset_index(name="mean_rank"))
        if found.tally is not None:
            self.table(f"rank_sum_D{dim}", found.tally)
        for name, tests in (("control", found.against_control), ("pairs", found.all_pairs)):
            self.table(f"{name}_D{dim}", tests)
            rows = [
                (first, second, [(exports.number(value), False) for value in values])
                for first, second, *values in tests.itertuples(index=False)
            ]
            exports.write_latex(self._folder / "tables" / f"{name}_D{dim}.tex", list(tests), rows)

    def parameters(self) -> dict[str, Any] | None:
        """Write the analysis of the three factors, if the study varies them."""
        table = findings.parameter_table(self._definitions, self._comparisons)
        if table is None:
            return None
        effects = findings.main_effects(table)
        self.findings.insert(0, findings.effects_verdict(effects))
        levels = pd.concat(effects, names=["factor", "level"]).reset_index(name="mean_rank")
        return {
            "settings": self.table("settings", table.reset_index()),
            "levels": self.table("main_effects", levels),
            "plot": self._figure("main_effects", figures.main_effects(effects)),
        }

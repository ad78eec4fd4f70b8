"""A journal as one page that needs no network and runs no script."""

import base64
import io
from pathlib import Path

import jinja2
import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from valleys._arrays import Array
from valleys.journal.report import Summary, X, is_logarithmic
from valleys.journal.table import FAILED, FEASIBLE, INFEASIBLE

_MOST_PANELS, _ACROSS = 48, 4
_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>{{ title }}</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
img { max-width: 100% } div, pre { overflow-x: auto } table { border-collapse: collapse }
td, th { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #ddd }
</style>
<h1>{{ title }}</h1><p>{{ summary.headline() }}</p>
{% for title, values in summary.details().items() %}<h2>{{ title }}, at the best point</h2>
<div><table>{% for name, value in values.items() %}<tr><th>{{ name }}<td>{{ value }}{% endfor %}
</table></div>{% endfor %}
<h2>Convergence</h2><img alt="The best feasible value so far" src="{{ convergence }}">
<h2>The best distinct points</h2>
<p>Any two differ in a choice, or by 5 % of a variable's range. They may share a valley.</p>
<div><table><tr><th>Evaluation<th>Value<th>Violation
{% for name in summary.journal.names %}<th>{{ name }}{% endfor %}
{% for point in summary.points() %}<tr><td>{{ point.evaluation }}
<td>{{ "" if point.fun is none else "%.10g" % point.fun }}<td>{{ "%.3g" % point.violation }}
{% for at in point.params.values() %}<td>{{ "%.8g" % at if at is float else at }}{% endfor %}
{% endfor %}</table></div>
<h2>Each variable against the value</h2>
<p>Blue points are feasible, orange ones infeasible, and the star is the best. Red marks along the
top are failures. A long run is shown by an even sample, and at most {{ most }} variables are.</p>
<img alt="Each variable against the value" src="{{ variables }}">
{% if summary.failures() %}<h2>Failures</h2>{% endif %}
{% for kind in summary.failures() %}
<details><summary>{{ kind.count }} × {{ kind.error }}</summary>
<p>The first, at evaluation {{ kind.first }}:</p><pre>{{ kind.example }}</pre></details>
{% endfor %}
</html>
"""


def write_page(summary: Summary, path: Path) -> None:
    with matplotlib.rc_context({"text.parse_math": True, "text.usetex": False}):
        pictures = {"convergence": _convergence(summary), "variables": _variables(summary)}
    page = jinja2.Template(_PAGE, autoescape=True).render(
        title=summary.journal.path.name, summary=summary, most=_MOST_PANELS, **pictures
    )
    path.write_text(page, encoding="utf-8", errors="replace")


def _convergence(summary: Summary) -> str:
    figure = Figure(figsize=(10, 3.5), layout="constrained")
    axes, (numbers, values) = figure.subplots(), summary.steps.T
    axes.step([*numbers, summary.nfev][: 2 * len(numbers)], [*values, *values[-1:]], where="post")
    axes.set(xlabel="evaluations", ylabel="best feasible value")
    _scale(axes, values)
    return _embedded(figure)


def _variables(summary: Summary) -> str:
    variables, samples = summary.journal.variables[:_MOST_PANELS], summary.samples
    across = min(len(variables), _ACROSS)
    down = -(-len(variables) // across)
    figure = Figure(figsize=(max(2.8 * across, 5), 2.6 * down), layout="constrained")
    for k, variable in enumerate(variables):
        axes = figure.add_subplot(down, across, k + 1)
        for status, colour in ((INFEASIBLE, "tab:orange"), (FEASIBLE, "tab:blue")):
            axes.plot(*samples[status][:, [X + k, 1]].T, ".", color=colour, alpha=0.5, ms=4)
        axes.plot(*summary.distinct[:1, [X + k, 1]].T, "k*", ms=11)
        failed = samples[FAILED][:, X + k]
        top = axes.get_xaxis_transform()
        axes.plot(failed, np.full(len(failed), 0.97), "|", color="tab:red", transform=top)
        axes.set_xlabel(str(variable["name"]), parse_math=False)
        if options := variable.get("options"):
            labels = [str(option)[:16] for option in options]
            axes.set_xticks(range(len(options)), labels, rotation=45, parse_math=False)
        elif is_logarithmic(variable) and summary.nfev:
            axes.set_xscale("log")
        _scale(axes, np.vstack([*samples[:FAILED], summary.distinct])[:, 1])
    return _embedded(figure)


def _scale(axes: Axes, values: Array) -> None:
    if len(values) and 0 < 100 * values.min() < values.max():
        axes.set_yscale("log")


def _embedded(figure: Figure) -> str:
    figure.savefig(picture := io.BytesIO(), format="png", dpi=100)
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()

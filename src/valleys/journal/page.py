"""A journal as one page that needs no network and runs no script."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from valleys._arrays import Array
from valleys.files.writing import replacing
from valleys.journal.report import Summary, X, is_logarithmic
from valleys.journal.table import FAILED, FEASIBLE, INFEASIBLE

_MOST_PANELS = 48
_ACROSS = 4
# Characters.
_LONGEST_LABEL = 20
_LONGEST_NAME = 32
_OPTIONS_PER_PANEL = 10  # whose labels stand side by side in its width, when they are upright
_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>{{ title }}</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
img { max-width: 100% } div, pre { overflow-x: auto } table { border-collapse: collapse }
td, th { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #ddd }
th[colspan] { text-align: left; padding-top: .8rem } meter { width: 12rem }
</style>
<h1>{{ title }}</h1><p>{{ summary.headline() }}</p>
{% if summary.best %}<h2>The best design</h2><p>{{ summary.answer() }}.</p>
<div><table><tr><th colspan=3>Variables
{% for name, at in summary.best.params.items() %}
<tr><td>{{ name }}<td>{{ "%.8g" % at if at is float else at }}<td>{% endfor %}
{% for title, values in summary.details().items() %}<tr><th colspan=3>{{ title }}
{% for name, (value, limit) in values.items() %}<tr><td>{{ name }}<td>{{ value }}<td>{{ limit }}
{% endfor %}{% endfor %}</table></div>{% endif %}
{% if summary.constraints %}<h2>Points that each constraint ruled out</h2>
<div><table><tr><th>Constraint<th>Ruled out<th>By it alone
{% for one in summary.rulings() %}<tr><td>{{ one.title }}<td>{{ one.ruled_out }}<td>{{ one.alone }}
{% endfor %}</table></div>{% endif %}
<h2>Influence on the value</h2><p>{{ summary.influence.remark }}</p>
<div><table>{% for name, share in summary.influence.shares.items() %}
<tr><td>{{ name }}<td>{{ "%.0f" % (100 * share) }} %<td><meter value="{{ share }}"></meter>
{% endfor %}</table></div>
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
    """Write the report as one HTML file, with its pictures embedded."""
    with matplotlib.rc_context({"text.parse_math": True, "text.usetex": False}):
        pictures = {
            "convergence": _embedded(_convergence(summary)),
            "variables": _embedded(variables_figure(summary)),
        }
    page = jinja2.Template(_PAGE, autoescape=True).render(
        title=summary.journal.path.name, summary=summary, most=_MOST_PANELS, **pictures
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def _convergence(summary: Summary) -> Figure:
    figure = Figure(figsize=(10, 3.5), layout="constrained")
    axes = figure.subplots()
    numbers, values = summary.steps.T
    axes.step([*numbers, summary.nfev][: 2 * len(numbers)], [*values, *values[-1:]], where="post")
    axes.set(xlabel="evaluations", ylabel="best feasible value")
    _scale(axes, values)
    return figure


def variables_figure(summary: Summary) -> Figure:
    """Draw the value against each variable. One with many options takes several panels."""
    variables = summary.journal.variables[:_MOST_PANELS]
    samples = summary.samples
    widths = [
        min(1 + (len(v.get("options", "x")) - 1) // _OPTIONS_PER_PANEL, _ACROSS) for v in variables
    ]
    across = min(sum(widths), _ACROSS)
    places = []
    taken = 0
    for width in widths:
        taken += (-taken % across) * (taken % across + width > across)
        places.append(divmod(taken, across))
        taken += width
    down = places[-1][0] + 1
    tall = 2.6 + any("options" in variable for variable in variables)
    figure = Figure(figsize=(max(2.8 * across, 5), tall * down), layout="constrained")
    grid = figure.add_gridspec(down, across)
    for k, (variable, (row, first), width) in enumerate(
        zip(variables, places, widths, strict=True)
    ):
        axes = figure.add_subplot(grid[row, first : first + width])
        for status, colour in ((INFEASIBLE, "tab:orange"), (FEASIBLE, "tab:blue")):
            axes.plot(*samples[status][:, [X + k, 1]].T, ".", color=colour, alpha=0.5, ms=4)
        axes.plot(*summary.distinct[:1, [X + k, 1]].T, "k*", ms=11)
        failed = samples[FAILED][:, X + k]
        top = axes.get_xaxis_transform()
        axes.plot(failed, np.full(len(failed), 0.97), "|", color="tab:red", transform=top)
        axes.set_xlabel(_shortened(variable["name"], _LONGEST_NAME), parse_math=False)
        _label_the_axis(axes, variable, width, bool(summary.nfev))
        _scale(axes, np.vstack([*samples[:FAILED], summary.distinct])[:, 1])
    return figure


def _label_the_axis(axes: Axes, variable: dict[str, Any], width: int, has_points: bool) -> None:
    """Set a panel's scale and ticks for its kind of variable."""
    if options := variable.get("options"):
        ticks = range(0, len(options), -(-len(options) // (width * _OPTIONS_PER_PANEL)))
        labels = [_shortened(options[k], _LONGEST_LABEL) for k in ticks]
        upright = len(labels) * (max(map(len, labels)) + 1) > 2 * _OPTIONS_PER_PANEL * width
        axes.set_xticks(ticks, labels, rotation=90 * upright, parse_math=False)
        axes.set_xlim(-0.5, len(options) - 0.5)
    elif is_logarithmic(variable) and has_points and axes.dataLim.x1 > 10 * axes.dataLim.x0 > 0:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(numticks=5))
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.locator_params("x", nbins=4, integer=variable["kind"] == "integer")
        axes.ticklabel_format(axis="x", scilimits=(-2, 4))


def _shortened(text: object, length: int) -> str:
    """Cut a text in its middle, since the names of options often differ at their ends."""
    whole = " ".join(str(text).split())
    return whole if len(whole) <= length else f"{whole[: length // 2]}…{whole[1 - length // 2 :]}"


def _scale(axes: Axes, values: Array) -> None:
    if len(values) and 0 < 100 * values.min() < values.max():
        axes.set_yscale("log")


def _embedded(figure: Figure) -> str:
    figure.savefig(picture := io.BytesIO(), format="png", dpi=100)
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()

"""Builds the site: `sphinx-build -W -c docs . site`, from the repository's root.

The pages are plain Markdown with links between files, so that they read well in the repository too.
What only the site needs, its navigation and the generated reference, is added here.
"""

import inspect
import re
import shutil
from pathlib import Path

import valleys

project = "valleys"
release = valleys.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["*.md", "docs/**.md"]
html_theme = "furo"
html_title = f"valleys {release}"
html_show_copyright = False
html_copy_source = False
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 80

HOW_TOS = (
    "budgets variables constraints optima noise gradients workers resuming ask-and-tell experiments"
    " report fitting errors likelihoods calibration integrations coming-from new-method"
)
NAVIGATION = {
    "Tutorials": [
        f"docs/tutorials/{name}"
        for name in ("fitting-data", "slow-simulator", "comparing-optimisers")
    ],
    "How-tos": [f"docs/how-to/{name}" for name in HOW_TOS.split()],
    "Gallery": ["docs/gallery"],
    "Reference": [f"docs/reference/{name}" for name in ("python", "command", "formats")],
    "Background": [
        *(f"docs/{name}" for name in ("searches", "benchmarks", "method", "reproduction")),
        "CHANGELOG",
        "NOTICE",
    ],
    "For maintainers": ["CONTRIBUTING", "docs/maintainers/architecture"],
}
_SCRIPT = re.compile(r"^\[The script\]\((.*)\)$", re.MULTILINE)


def _navigation() -> str:
    trees = (
        "\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```"])
        for caption, pages in NAVIGATION.items()
    )
    return "\n\n".join(trees)


def _reference() -> str:
    """Return a section for each public module, with all that it exports."""
    lines = []
    for module in (valleys, valleys.integrations, valleys.suites, valleys.methods):
        lines += [f"## `{module.__name__}`", "```{eval-rst}"]
        members = {name: getattr(module, name) for name in module.__all__}
        for name in sorted(members, key=lambda name: not inspect.isfunction(members[name])):
            path = f"{module.__name__}.{name}"
            if inspect.isfunction(members[name]):
                lines += [f".. autofunction:: {path}", ""]
            elif inspect.isclass(members[name]) and name != "Search":
                lines += [f".. autoclass:: {path}", "   :members:", ""]
        lines.append("```")
    return "\n".join(lines)


def _with_source(link: re.Match) -> str:
    opening = f"<details><summary>{Path(link[1]).name}</summary>"
    return f"{opening}\n\n```{{literalinclude}} {link[1]}\n```\n\n</details>"


def _complete(app, page: str, source: list[str]) -> None:
    if page == root_doc:
        source[0] += f"\n{_navigation()}\n"
    elif page == "docs/reference/python":
        source[0] += f"\n{_reference()}\n"
    elif page == "docs/gallery":
        source[0] = _SCRIPT.sub(_with_source, source[0])


def _add_index(app, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app) -> None:
    app.connect("source-read", _complete)
    app.connect("build-finished", _add_index)

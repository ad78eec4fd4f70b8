"""What a real Jupyter kernel shows."""

import pytest
from jupyter_client.manager import run_kernel

SETUP = """
import valleys

centre = 0.25


def bowl(x):
    return float(((x - centre) ** 2).sum())


box = [(-1, 1)] * 2
"""


@pytest.fixture(scope="module")
def cell():
    """Runs code, and returns the contents of its outputs."""
    with run_kernel() as kernel:

        def run(code):
            messages = []
            reply = kernel.execute_interactive(code, output_hook=messages.append, timeout=300)
            assert reply["content"]["status"] == "ok", reply["content"]
            return [m["content"] for m in messages if {"data", "text"} & m["content"].keys()]

        run(SETUP)
        yield run


@pytest.mark.parametrize("ending", ["", ";", "\npass"])
def test_a_plot_appears_once_wherever_it_stands_in_the_cell(cell, ending):
    outputs = cell(f"valleys.minimize(bowl, box, budget=30, progress=False).plot(){ending}")
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 1


def test_the_bar_is_one_output_that_is_updated_and_needs_no_widgets(cell):
    outputs = cell("found = valleys.minimize(bowl, box, budget=30, progress=True)")
    assert not [output["text"] for output in outputs if "text" in output]
    assert len({output["transient"]["display_id"] for output in outputs}) == 1
    assert "100%" in outputs[-1]["data"]["text/plain"]


def test_a_function_of_the_notebook_runs_on_workers(cell):
    (output,) = cell(
        "valleys.minimize(bowl, box, budget=200, workers=2, seed=0, progress=False).x.round(3)"
    )
    assert output["data"]["text/plain"] == "array([0.25, 0.25])"

"""The statistics, against the figures that follow from the paper's tables."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from valleys.study import statistics
from valleys.study.compare import compare_file
from valleys.study.published import published_means, published_ranks

ORDER = [
    "kbp-laf-cmaes",
    "ebo-with-cmar",
    "ipop-cma-es",
    "laf-cma-es",
    "restart-cma-es",
    "spsrdemms",
]


def printed(dim):
    return published_means()[dim].rename("error").reset_index()


@pytest.mark.parametrize(
    ("dim", "ranks"),
    [(30, [2.77, 2.73, 3.63, 3.75, 3.79, 4.34]), (50, [2.48, 2.73, 3.70, 3.70, 4.11, 4.29])],
)
def test_friedman_ranks_of_the_published_means(dim, ranks):
    found = statistics.compare(printed(dim))
    assert found.ranks[ORDER].tolist() == pytest.approx(ranks, abs=0.00501)
    assert (found.statistic, found.p) == pytest.approx(
        stats.friedmanchisquare(*found.means.T.values)
    )


def test_critical_values_and_post_hoc_tests_of_table_5():
    gaps = [statistics.critical_difference(6, 28, alpha) for alpha in (0.05, 0.1)]
    assert gaps == pytest.approx([2.576 / 2, 2.326 / 2], abs=1e-3)
    significant = {}
    for dim in (30, 50, 100):
        tests = statistics.post_hoc(published_ranks()[dim], 28, ORDER[0]).set_index("against")
        significant[dim] = sorted(tests.index[tests["bonferroni"] < 0.05])
        if dim == 30:
            assert tests.loc["laf-cma-es", "p"] == pytest.approx(0.046, abs=5e-4)
    assert significant == {
        30: ["spsrdemms"],
        50: ["restart-cma-es", "spsrdemms"],
        100: ["restart-cma-es", "spsrdemms"],
    }
    pairs = statistics.post_hoc(published_ranks()[100], 28)
    assert pairs["bonferroni"].tolist() == (15 * pairs["p"]).clip(upper=1).tolist()


def test_holm():
    adjusted = statistics.holm(np.array([0.04, 0.01, 0.03, 0.005, 0.9]))
    assert adjusted == pytest.approx([0.09, 0.04, 0.09, 0.025, 0.9])


def test_rank_sum_wins_ties_and_losses():
    rows = [(f, "a", run) for f in "wxyz" for run in range(8)]
    rows += [
        (f, "b", run + s) for f, s in zip("wxyz", (9, 9, 0, -9), strict=True) for run in range(8)
    ]
    found = statistics.compare(pd.DataFrame(rows, columns=["function", "method", "error"]))
    assert found.tally.values.tolist() == [["b", 2, 1, 1]]


def test_wide_and_long_tables_agree(tmp_path, cli):
    printed(50).to_csv(tmp_path / "long.csv", index=False)
    published_means()[50].unstack().to_csv(tmp_path / "wide.csv", sep=";", decimal=",")
    out = cli("study", "compare", "wide.csv")[0]
    assert out.strip() == compare_file(tmp_path / "long.csv", None, False, False)
    assert "kbp-laf-cmaes      2.48" in out
    (highest,) = json.loads(compare_file(tmp_path / "long.csv", "restart-cma-es", True, True))
    assert (highest["control"], next(iter(highest["ranks"]))) == ("restart-cma-es", "spsrdemms")


def test_gaps_are_reported_and_a_complete_tie_is_no_error(tmp_path):
    (tmp_path / "t.csv").write_text("f,a,b\nF1,1,1\nF2,,3\nF3,2,2\n")
    (found,) = json.loads(compare_file(tmp_path / "t.csv", None, False, True))
    assert (found["left_out"], found["functions"], found["friedman"]["p"]) == (["F2"], 2, 1)

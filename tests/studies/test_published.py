"""The published sizes agree with the manual, and today's code still gives them."""

import json

import numpy as np
import pandas as pd
import pytest

from tests import results
from tests.helpers import ROOT, shipped_study

# Each line of the table on inequality: the experiment, the rows that give its size, and its power.
LINES = {
    "`lorenz_test`": ("lorenz", "method == 'test' and effect == 0", "method == 'test'"),
    "Its band": ("lorenz", "method == 'misses_truth'", None),
    "The band of `quantile_differences`": (
        "quantiles",
        "method == 'misses_truth'",
        "method == 'excludes_zero'",
    ),
    "Its interval at the median": ("quantiles", "method == 'misses_median'", None),
    "Its p-value": ("quantiles", "method == 'equality' and effect == 0", "method == 'equality'"),
    "`almost_dominance_test`, equal distributions": (
        "almost",
        "spread == 1 and effect == 0",
        "spread == 1",
    ),
    "The same, at a ratio equal to the tolerance": (
        "almost",
        "spread != 1 and effect == 0",
        "spread != 1",
    ),
    "`lorenz_test` with controls": (
        "inequality_controls",
        "method == 'lorenz' and effect == 0",
        None,
    ),
    "The quantiles' band with controls": (
        "inequality_controls",
        "method == 'excludes_zero' and effect == 0",
        "method == 'excludes_zero'",
    ),
    "Their p-value with controls": (
        "inequality_controls",
        "method == 'equality' and effect == 0",
        "method == 'equality'",
    ),
    "`dominance_test` with controls": (
        "controls",
        "method == 'lsw' and effect == 0",
        "method == 'lsw'",
    ),
    "The same, on 40 random designs": (
        "random_controls",
        "method == 'lsw' and effect == 0",
        "method == 'lsw'",
    ),
}


def published(name):
    summary = pd.read_csv(ROOT / "results" / name / "summary.csv")
    return summary.query("measure in ('reject', 'covers')")


def table_of_independent_rows():
    """The default comes first in each cell of the summary."""
    lines, table = [], published("calibration").drop_duplicates(["test", "data", "n"])
    for test, rows in table.groupby("test"):
        highest = [part.nlargest(1, "estimate") for _, part in rows.groupby(rows.n >= 100)]
        cells = [
            f"{r.estimate:.3f}"[1:] + f" ({r.data}, {r.n:,})"
            for r in pd.concat(highest).itertuples()
        ]
        lines.append(f"| {' | '.join([test, f'{rows.estimate.median():.3f}'[1:], *cells])} |")
    return "\n".join(lines)


def table_of_random_designs():
    lines, table = [], pd.concat(map(published, ["calibration_random", "calibration_random_band"]))
    for (test, method), rows in table.groupby(["test", "method"], sort=False):
        size, power = (rows.query(f"effect == {effect}") for effect in (0, 1))
        held = f"{np.sum(size.estimate - size.se <= 0.07)} of {len(size)}"
        figures = size.estimate.median(), size.estimate.max(), power.estimate.median()
        median, most, power = (f"{rate:.3f}".removeprefix("0") for rate in figures)
        lines.append(f"| {test} | `{method}` | {median} | {most} | {held} | {power} |")
    return "\n".join(lines)


def table_of_inequality():
    lines = []
    for label, (name, of_size, of_power) in LINES.items():
        size = published(f"calibration_{name}").query(of_size).estimate
        cells = [f"{size.median():.3f}", f"{size.max():.3f}", ""]
        if of_power:
            power = published(f"calibration_{name}").query(f"{of_power} and effect == 1").estimate
            cells[2] = f"{power.median():.2f} ({power.min():.2f} to {power.max():.2f})"
        link = f"[{label}](../results/calibration_{name}/table.md)"
        lines.append(f"| {link} | {' | '.join(cells)} |")
    return "\n".join(lines)


def table_of_many_rows():
    return "\n".join(
        f"| {test} | {rows.estimate.min():.3f} | {rows.estimate.max():.3f} |".replace(" 0.", " .")
        for test, rows in published("calibration_many_rows").groupby("test", sort=False)
    )


@pytest.mark.parametrize(
    "table",
    [table_of_independent_rows, table_of_random_designs, table_of_inequality, table_of_many_rows],
)
def test_the_manual_shows_the_published_results(table):
    assert table() in (ROOT / "docs/calibration.md").read_text(encoding="utf-8")


RANDOM = {"design": 3.0, "effect": 0.0}
CELLS = [
    ("calibration", {"test": "dominance", "data": "Pareto 1:5", "n": 100}),
    ("calibration", {"test": "nondominance", "data": "rare failures 1:20", "n": 100}),
    ("calibration", {"test": "monotonicity", "data": "Engel curve", "n": 20}),
    ("calibration", {"test": "affiliation", "data": "continuous", "n": 20}),
    ("calibration", {"test": "independence", "data": "visits", "n": 20}),
    ("calibration", {"test": "specification", "data": "visits", "n": 20}),
    ("calibration_random", {"test": "dominance", "kind": "series", **RANDOM}),
    ("calibration_random", {"test": "monotonicity", "kind": "few clusters", **RANDOM}),
    ("calibration_random", {"test": "affiliation", "kind": "few clusters", **RANDOM}),
    ("calibration_random", {"test": "independence", "kind": "series", **RANDOM}),
    ("dominance_surveys", {"survey": "five imputations", "shift": 0.0}),
    ("calibration_lorenz", {"margin": "heaped", "samples": "20 villages", "effect": 0.0}),
    ("calibration_controls", {"margin": "heaped", "samples": "100 and 100", "effect": 0.0}),
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Some replications failed")
@pytest.mark.parametrize(("name", "cell"), CELLS, ids=str)
def test_a_published_cell_comes_out_the_same(name, cell):
    config = json.loads((ROOT / "results" / name / "run.json").read_text("utf-8"))["config"]
    again = shipped_study(name, replications=config["replications"], seed=config["seed"], **cell)
    both = published(name).merge(again.summary, on=[*cell, "method", "measure"])
    assert len(both)
    # Another processor may round a near tie the other way, in one replication.
    assert both.estimate_x.tolist() == pytest.approx(
        both.estimate_y.tolist(), abs=1.1 / config["replications"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", results.NAMES)
def test_the_published_tables_have_todays_layout(name):
    for file, content in results.files_of(name).items():
        assert (ROOT / "results" / name / file).read_bytes() == content, "python -m tests.results"

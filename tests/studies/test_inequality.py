"""The committed sizes of the inequality tests. tests/inequality runs the studies afresh."""

import pandas as pd

from tests.helpers import ROOT

# Each line of the manual's table: the experiment, the rows that give its size, and its power.
LINES = {
    "`lorenz_test`": ("lorenz", "method == 'test' and effect == 0", "method == 'test'"),
    "Its band": ("lorenz", "method == 'misses_truth'", None),
    "The band of `quantile_differences`": (
        "quantiles",
        "method == 'misses_truth'",
        "method == 'excludes_zero'",
    ),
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
    "`dominance_test` with controls": (
        "controls",
        "method == 'lsw' and effect == 0",
        "method == 'lsw'",
    ),
}


def rates(name, query):
    return pd.read_csv(ROOT / f"results/calibration_{name}/summary.csv").query(query)


def manuals_table():
    lines = []
    for label, (name, of_size, of_power) in LINES.items():
        size = rates(name, of_size).estimate
        cells = [f"{size.median():.3f}", f"{size.max():.3f}", ""]
        if of_power:
            power = rates(name, f"{of_power} and effect == 1").estimate
            cells[2] = f"{power.median():.2f} ({power.min():.2f} to {power.max():.2f})"
        link = f"[{label}](../results/calibration_{name}/table.md)"
        lines.append(f"| {link} | {' | '.join(cells)} |")
    return "\n".join(lines)


def test_every_size_is_at_most_seven_percent_within_a_standard_error():
    for name, of_size, _ in LINES.values():
        rows = rates(name, of_size)
        assert (rows.estimate - rows.se).max() <= 0.07
        assert not rows.failures.any()


def test_the_manual_shows_these_results():
    assert manuals_table() in (ROOT / "docs/calibration.md").read_text(encoding="utf-8")

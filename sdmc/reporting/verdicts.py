"""Whether our estimates agree with those that a paper prints."""

from typing import Any

import numpy as np
import pandas as pd

from sdmc.core.display.tables import ReportTable
from sdmc.core.display.words import number
from sdmc.reporting.labels import Labels
from sdmc.reporting.layout import Layout, axes_of

AGREES, DIFFERS = "✓", "✗"
_ERRORS = 3
_RATES = ("reject", "shrinks", "coverage")


def with_verdicts(summary: pd.DataFrame, published: list[dict[str, Any]]) -> pd.DataFrame:
    """Add the column ``agrees``, which is missing where the summary has no published number.

    Both estimates are taken to have the same variance in one replication. For a rate it is that of
    their midpoint, since a rate of 0 or 1 would show none. If the paper does not state its
    replications, its number counts as exact. An estimate that failed does not agree.
    """
    keys = [*axes_of(summary), "method", "measure"]
    stated = {tuple(map(row.get, keys)): row["published_replications"] for row in published}
    theirs = np.array([stated.get(row, np.nan) for row in summary[keys].itertuples(False, None)])
    ours = summary["replications"] - summary["failures"]
    midpoint = (summary["estimate"] + summary["published"]) / 2
    is_rate = summary["measure"].isin(_RATES)
    variance = (midpoint * (1 - midpoint)).where(is_rate, summary["se"] ** 2 * ours)
    error = np.sqrt(variance * (1 / ours + np.nan_to_num(1 / theirs)))
    agrees = (summary["estimate"] - summary["published"]).abs() <= _ERRORS * error
    return summary.assign(agrees=agrees.astype("boolean").where(summary["published"].notna()))


def comparison_table(rows: pd.DataFrame, report: Layout, caption: str) -> ReportTable:
    """Lay out `with_verdicts`, with a line for each cell and a column for each method's measure."""
    labels, axes = Labels(report.get("labels")), axes_of(rows.drop(columns="agrees"))
    columns = list(dict.fromkeys(zip(rows["method"], rows["measure"], strict=True)))
    lines: dict[tuple[Any, ...], dict[Any, str]] = {}
    for row in rows.to_dict("records"):
        cell = tuple(labels.of_value(axis, row[axis]) for axis in axes)
        lines.setdefault(cell, {})[row["method"], row["measure"]] = _entry(row)
    body = [[*cell, *(line.get(column, "") for column in columns)] for cell, line in lines.items()]
    measures = list(map(labels.of, rows["measure"].unique()))
    headings: list[tuple[str, ...]] = [
        (labels.of(method) + f": {labels.of(measure)}" * (len(measures) > 1),)
        for method, measure in columns
    ]
    note = f"{measures[0]}. " * (len(measures) == 1)
    note += f"Our standard errors are at most {number(rows['se'].max(), 2)}."
    note += " The paper's numbers are in parentheses." * bool(rows["agrees"].notna().any())
    return ReportTable(caption, list(map(labels.of, axes)), headings, [body], note)


def _entry(row: dict[Any, Any]) -> str:
    def written(value: float) -> str:
        is_small = row["measure"] not in (*_RATES, "gain") and 0 < abs(value) < 0.1
        return (number(value, 3) if is_small else f"{value:.3f}").removeprefix("0")

    ours = "failed" if pd.isna(row["estimate"]) else written(row["estimate"])
    if pd.isna(row["agrees"]):
        return ours
    return f"{ours} ({written(row['published'])}) {AGREES if row['agrees'] else DIFFERS}"

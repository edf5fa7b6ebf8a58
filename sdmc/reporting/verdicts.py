"""Whether our estimates agree with those that a paper prints."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from sdmc.core.display.tables import ReportTable
from sdmc.core.display.words import number
from sdmc.core.errors import InputError
from sdmc.reporting.labels import Labels, show_value
from sdmc.reporting.layout import RATES, Layout, axes_of

AGREES, DIFFERS = "✓", "✗"
_ERRORS = 3
Records = list[dict[str, Any]]  # each has some axes, and the number that was published


def _key(value: Any) -> Any:
    """A file holds 100 and 100.0 alike, and None as a word or a blank."""
    if pd.isna(value) or value in ("", "None"):
        return None
    try:
        return float(f"{float(value):.10g}")
    except ValueError:
        return str(value).removeprefix("'")


def matched(summary: pd.DataFrame, published: Records, strict: bool = False) -> Records:
    """Return the published row for each row of the summary, or an empty one.

    If ``strict``, each published row must match, and it may leave out a column that has one value
    in the summary, or the measure if that is "reject".
    """
    names = [*axes_of(summary), "method", "measure"]
    ours = [tuple(map(_key, row)) for row in summary[names].itertuples(index=False)]
    usual, cells, known = {}, set(ours), dict[Any, Any]()
    if strict:
        usual = {name: summary[name].iloc[0] for name in names if summary[name].nunique() == 1}
        usual = {"measure": "reject"} | usual
    for row in published:
        key = tuple(_key((usual | row).get(name)) for name in names)
        if strict:
            _check_row(row, key, names, cells, known)
        known[key] = row
    return [known.get(key, {}) for key in ours]


def _check_row(
    row: dict[str, Any], key: Any, names: list[str], cells: set[Any], known: Any
) -> None:
    given = {name: value for name, value in row.items() if not name.startswith("published")}
    named = f"The published row {', '.join(f'{k}={show_value(v)}' for k, v in given.items())}"
    if key in known:
        raise InputError(f"{named} is given twice, or lacks a column that tells it from another.")
    if key[-1] in RATES and not 0 <= row["published"] <= 1:
        raise InputError(
            f"{named} has the rate {row['published']:g}. Give shares, and not per cent."
        )
    if key not in cells:
        causes = [
            f"The study has no {name} of that value." if name in row else f"It needs a {name}."
            for place, name in enumerate(names)
            if key[place] not in {cell[place] for cell in cells}
        ]
        raise InputError(" ".join([f"{named} matches no cell of the study.", *causes]))


def with_published(summary: pd.DataFrame, published: Records, strict: bool = False) -> pd.DataFrame:
    """Fill the ``published`` column, where a row names the same cell, method and measure."""
    found = matched(summary, published, strict) if published else [{}] * len(summary)
    return summary.assign(published=np.array([row.get("published") for row in found], float))


def with_verdicts(
    summary: pd.DataFrame, published: Records, rates: Collection[str] = (), strict: bool = False
) -> pd.DataFrame:
    """Add the columns ``z`` and ``agrees``, which are missing where nothing is ``published``.

    Both estimates are taken to have the same variance in one replication. For a rate it is that of
    their midpoint, since a rate of 0 or 1 would show none. If the paper does not state its
    replications, its number counts as exact. An estimate that failed does not agree.
    """
    rows = matched(summary, published, strict)
    theirs = np.array([row.get("published_replications") for row in rows], float)
    ours = summary["replications"] - summary["failures"]
    midpoint = (summary["estimate"] + summary["published"]) / 2
    # The errors of the last two also cover that of a critical value.
    is_share = summary["measure"].isin({*RATES, *rates} - {"size_adjusted", "warp_speed"})
    variance = (midpoint * (1 - midpoint)).where(is_share, summary["se"] ** 2 * ours)
    gap = summary["estimate"] - summary["published"]
    z = (gap / np.sqrt(variance * (1 / ours + np.nan_to_num(1 / theirs)))).mask(gap == 0, 0.0)
    agrees = (z.abs() <= _ERRORS).astype("boolean").where(summary["published"].notna())
    if clash := {"z", "agrees"} & set(axes_of(summary)):
        raise InputError(f"The verdicts add the column {clash.pop()!r}. Rename that axis.")
    return summary.assign(z=z, agrees=agrees)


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
        is_small = row["measure"] not in (*RATES, "gain") and 0 < abs(value) < 0.1
        return (number(value, 3) if is_small else f"{value:.3f}").removeprefix("0")

    ours = "failed" if pd.isna(row["estimate"]) else written(row["estimate"])
    if pd.isna(row["agrees"]):
        return ours
    return f"{ours} ({written(row['published'])}) {AGREES if row['agrees'] else DIFFERS}"

"""Arrange a study's summary as tables. docs/reports.md lists the keys of their layout."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sdmc.core.display.tables import ReportTable
from sdmc.core.display.words import bold, listed, number
from sdmc.core.errors import InputError
from sdmc.core.validation import check_integer
from sdmc.reporting.labels import Labels, read_label
from sdmc.reporting.layout import Layout, as_list, axes_of, selected

# With more columns than this, the standard errors move from the cells to a note.
_COLUMNS_WITH_ERRORS = 5
_FLAGS = ("in_percent", "is_ratio", "is_raw_size")


def make_tables(summary: pd.DataFrame, report: Layout) -> list[ReportTable]:
    """Return a table for each measure, unless the measures run down or across one table.

    The summary may have the flags ``in_percent``, ``is_ratio`` and ``is_raw_size``.
    """
    layout, labels = report.get("table") or {}, Labels(report.get("labels"))
    summary = summary.assign(**{flag: summary.get(flag, False) for flag in _FLAGS})
    placed = as_list(layout.get("rows", [])) + as_list(layout.get("columns", []))
    measures = list(selected(summary, layout)["measure"].unique())
    together = [[measure] for measure in measures]
    if "measure" in placed:
        together = [measures]
    elif {"empirical_se", "se"} <= set(measures):
        together = [["empirical_se", "se"] if m == ["empirical_se"] else m for m in together]
        together.remove(["se"])
    tables = []
    for group in together:
        rows = selected(summary, {**layout, "measures": group})
        caption = "; ".join(map(labels.of, group))
        if len(group) > 1 and "measure" not in placed:
            kinds = rows["measure"].map({"empirical_se": ": empirical", "se": ": mean reported"})
            names = rows["method"] + kinds
            labels.add(dict(zip(names, rows["method"].map(labels.of) + kinds, strict=True)))
            rows, caption = rows.assign(method=names, measure="se"), "Standard error"
        if rows["is_ratio"].any():
            caption += f", relative to {labels.of(layout['relative_to'])}"
        if "caption" in layout:
            caption = read_label(layout["caption"]) + f": {caption}" * (len(together) > 1)
        if (apart := layout.get("apart")) not in axes_of(rows):
            tables.append(_table(rows, layout, caption, labels))
            continue
        for value, part in rows.groupby(apart, sort=False):
            named = f"{caption}: {labels.of_setting(apart, value)}"
            tables.append(_table(part.drop(columns=apart), layout, named, labels))
    return _with_labels(tables, layout.get("label"))


def _with_labels(tables: list[ReportTable], label: Any) -> list[ReportTable]:
    if label is None:
        return tables
    if not re.fullmatch(r"[\w:./-]+", str(label), re.ASCII):
        raise InputError(
            f"label is LaTeX's name for the table, such as 'tab:power', not {label!r}."
        )
    names = [label, *(f"{label}-{number}" for number in range(2, len(tables) + 1))]
    return [replace(table, label=str(name)) for table, name in zip(tables, names, strict=False)]


def _arranged(rows: pd.DataFrame, layout: Layout) -> tuple[list[str], list[str]]:
    """Return what runs down, and what runs across. Whatever varies is in one of them."""
    known = [*axes_of(rows), "method", "measure"]
    down, across = (
        [name for name in as_list(layout.get(key, [])) if name in known]
        for key in ("rows", "columns")
    )
    if both := set(down) & set(across):
        raise InputError(f"{both.pop()!r} is in both rows and columns. Give it once.")
    rest = [name for name in known[:-1] if name not in down + across]
    if down:  # then an axis with one value needs no column
        rest = [name for name in rest if name == "method" or rows[name].nunique() > 1]
    if not across:
        across = ["method"] if "method" in rest else rest or ["measure"]
    rest = [name for name in rest if name not in across]
    return [n for n in down if n not in across] + rest, across


def _combinations(rows: pd.DataFrame, names: list[str], regroup: bool) -> list[tuple[Any, ...]]:
    """Return those that occur. With ``regroup``, equal values of the first name stand together."""
    found = list(dict.fromkeys(rows[names].itertuples(index=False, name=None))) or [()]
    places = [{value: i for i, value in enumerate(rows[name].unique())} for name in names]
    return sorted(found, key=lambda c: [p[v] for p, v in zip(places, c, strict=True)] * regroup)


def _scale(rows: pd.DataFrame) -> np.ndarray:
    return np.where(rows["in_percent"], 100, 1)


def _table(rows: pd.DataFrame, layout: Layout, caption: str, labels: Labels) -> ReportTable:
    down, across = _arranged(rows, layout)
    rows = rows.assign(**{n: rows[n] * _scale(rows) for n in ("estimate", "se", "published")})
    columns = _combinations(rows, across, regroup=len(across) > 1)
    exact = not (rows["se"] > 0).any()
    inline = layout.get("errors", len(columns) <= _COLUMNS_WITH_ERRORS) and not exact
    formats = {
        measure: _number_format(of_measure, exact, layout.get("digits"), measure)
        for measure, of_measure in rows.groupby("measure")
    }
    rows = rows.assign(is_bold=_bold(rows, layout.get("bold"), formats))
    compared = bool(rows["published"].notna().any())
    found = {tuple(row[name] for name in down + across): row for row in rows.to_dict("records")}

    blocks: dict[Any, list[list[str]]] = {}
    for stub in _combinations(rows, down, regroup="rows" in layout):
        cells = [found.get(stub + column) for column in columns]
        block = blocks.setdefault(stub[:-1], [])
        names = list(map(labels.of_value, down, stub))
        block.append(names + ["ours"] * compared + [_cell(c, formats, inline) for c in cells])
        printed = [
            format(c["published"], formats[c["measure"]]) if c and pd.notna(c["published"]) else ""
            for c in cells
        ]
        if any(printed):
            block.append([""] * len(down) + ["paper"] + printed)

    stubs = [labels.of(name) for name in down] + ["source"] * compared
    headings = [tuple(map(labels.of_setting, across, column)) for column in columns]
    notes = [*_layout_notes(rows, layout, labels), _note(rows, inline, exact)]
    note = " ".join(filter(None, [*notes, read_label(layout.get("notes", ""))]))
    return ReportTable(caption, stubs, headings, list(blocks.values()), note)


def _bold(rows: pd.DataFrame, rule: Any, formats: Mapping[Any, str]) -> Any:
    """Mark each cell's best methods, or the values outside a range, as they are printed."""
    if rule is None:
        return False
    pairs = zip(rows["estimate"], rows["measure"], strict=True)
    shown = pd.Series([float(format(value, formats[name])) for value, name in pairs], rows.index)
    if isinstance(rule, str):
        best = shown.groupby([rows[name] for name in [*axes_of(rows), "measure"]]).transform(rule)
        return (shown == best) & ~rows["is_raw_size"]
    values = (shown / _scale(rows)).round(12)
    is_power = (rows["measure"] == "size_adjusted") & ~rows["is_raw_size"]
    return ((values < rule[0]) | (values > rule[1])) & ~is_power


def _layout_notes(rows: pd.DataFrame, layout: Layout, labels: Labels) -> Iterator[str]:
    if len(percents := rows["measure"][rows["in_percent"]].unique()):
        some = "" if rows["in_percent"].all() else f": {listed(map(labels.of, percents))}"
        yield f"In per cent{some}."
    if rows["is_ratio"].any():
        yield f"Ratios to {labels.of(layout['relative_to'])}, on the samples where neither failed."
    if rows["is_raw_size"].any():
        yield "Under the null the entry is the size before adjustment."
    if isinstance(rule := layout.get("bold"), str):
        yield f"{bold('Marked')}: the {'highest' if rule == 'max' else 'lowest'} of the methods."
    elif rule is not None:
        low, high = (number(end * _scale(rows).max()) for end in rule)
        yield f"{bold('Marked')}: outside {low} to {high}."


def _number_format(rows: pd.DataFrame, exact: bool, digits: Any, measure: Any) -> str:
    """Unless ``digits`` says otherwise, show about as many decimals as the errors warrant."""
    if (digits := digits.get(measure) if isinstance(digits, Mapping) else digits) is not None:
        return f".{check_integer('digits', digits, 0, 15)}f"
    fewer = 2 * bool(rows["in_percent"].any())
    if exact and fewer:
        return ".2f"
    if exact:
        return ".4f" if rows["estimate"].abs().between(5e-3, 1e3).all() else ".4g"
    largest = max(filter(np.isfinite, rows["se"]), default=0) or 1
    return f".{int(np.clip(-np.floor(np.log10(largest)), 3 - fewer, 12))}f"


def _cell(row: Mapping[Any, Any] | None, formats: Mapping[Any, str], with_error: bool) -> str:
    if row is None:
        return ""
    digits = formats[row["measure"]]
    text = "n/a" if np.isnan(row["estimate"]) else format(row["estimate"], digits)
    text = bold(text) if row["is_bold"] else text
    if with_error and not np.isnan(row["se"]):
        text += f" ({row['se']:{digits}})"
    if row.get("fell_short") is True:
        text += " [imprecise]"
    if row.get("warnings", 0) > 0:
        text += f" [{row['warnings']:.0f} warned]"
    return f"{text} [{row['failures']} failed]" if row["failures"] else text


def _note(rows: pd.DataFrame, inline: bool, exact: bool) -> str:
    least, most = rows["replications"].min(), rows["replications"].max()
    if exact and most == 1:
        return ""
    note = f"{most:,} replications" if least == most else f"{least:,} to {most:,} replications"
    if inline:
        note += "; Monte Carlo standard errors in parentheses"
    elif not exact:
        note += f"; Monte Carlo standard errors are at most {rows['se'].max():.2g}"
    if not rows["failures"].any():
        return f"{note}. No failures."
    return f"{note}. Failed replications are left out, and those that remain may not be typical."

"""A study's summary as tables, for the terminal, Markdown and LaTeX."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

# With more columns than this, the standard errors move from the cells to a note.
_COLUMNS_WITH_ERRORS = 5

LABELS = {
    "reject": "Rejection rate",
    "pvalue": "Mean p-value",
    "size_adjusted": "Size-adjusted power",
    "empirical_se": "Empirical standard error",
}

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break, [ and * would be read as its options
    "]": "{]}",
    "*": "{*}",
}


@dataclass(frozen=True)
class ReportTable:
    caption: str
    header: list[str]
    blocks: list[list[list[str]]]  # groups of rows, printed with space between them
    stubs: int  # how many columns label the rows
    note: str


def axes_of(summary: pd.DataFrame) -> list[str]:
    return list(summary.columns[: list(summary.columns).index("method")])


def with_none_as_word(table: pd.DataFrame) -> pd.DataFrame:
    """An axis may hold None, but pandas leaves such rows out of its groups."""
    axes = [name for name in axes_of(table) if table[name].isna().any()]
    return table.assign(**{name: table[name].mask(table[name].isna(), "None") for name in axes})


def show_value(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def make_tables(summary: pd.DataFrame, report: Mapping[str, Any]) -> list[ReportTable]:
    """Return a table for each measure, and for each value of the axis ``report.table.apart``.

    ``report.table.columns`` names what runs across.
    """
    summary = with_none_as_word(summary)
    layout, labels = report.get("table", {}), LABELS | report.get("labels", {})
    across = [a for a in layout.get("columns", ["method"]) if a in summary] or ["method"]
    apart = [layout["apart"]] if layout.get("apart") in axes_of(summary) else []
    tables = []
    if {"empirical_se", "se"} <= set(summary["measure"]):
        both = summary["measure"].isin(["empirical_se", "se"])
        kinds = summary["measure"].map({"empirical_se": ": empirical", "se": ": mean reported"})
        methods = summary["method"].map(lambda name: labels.get(name, name)) + kinds
        summary = summary.assign(
            method=methods.where(both, summary["method"]),
            measure=summary["measure"].mask(both, "Standard error"),
        )
    for names, rows in summary.groupby(["measure", *apart], sort=False):
        caption = str(labels.get(names[0], names[0]))
        for axis, value in zip(apart, names[1:], strict=True):
            own = (
                labels.get(value, value)
                if isinstance(value, str)
                else f"{axis} = {show_value(value)}"
            )
            caption += f": {labels.get(f'{axis}={show_value(value)}', own)}"
        tables.append(_table(rows.drop(columns=apart), across, caption, labels))
    return tables


def _table(
    rows: pd.DataFrame, across: list[str], caption: str, labels: Mapping[str, Any]
) -> ReportTable:
    def show(name: str, value: Any, named: bool = False) -> str:
        if name == "method" or (value in labels and not named):
            return str(labels.get(value, value))
        return f"{name} = {show_value(value)}" if named else show_value(value)

    down = [name for name in [*axes_of(rows), "method"] if name not in across]
    columns = list(dict.fromkeys(rows[across].itertuples(index=False, name=None)))
    exact = not (rows["se"] > 0).any()
    inline = len(columns) <= _COLUMNS_WITH_ERRORS and not exact
    number = _number_format(rows, exact)
    compared = bool(rows["published"].notna().any())

    blocks: dict[Any, list[list[str]]] = {}
    for stub, line in rows.groupby(down, sort=False) if down else [((), rows)]:
        found = {tuple(row[name] for name in across): row for row in line.to_dict("records")}
        cells = [found.get(column) for column in columns]
        block = blocks.setdefault(stub[:-1], [])
        names = [show(name, value) for name, value in zip(down, stub, strict=True)]
        block.append(names + ["ours"] * compared + [_cell(c, number, inline) for c in cells])
        if line["published"].notna().any():
            printed = [c["published"] if c else np.nan for c in cells]
            figures = ["" if np.isnan(value) else format(value, number) for value in printed]
            block.append([""] * len(down) + ["paper"] + figures)

    heads = [", ".join(show(*p, named=True) for p in zip(across, c, strict=True)) for c in columns]
    stubs = down + ["source"] * compared
    return ReportTable(
        caption, stubs + heads, list(blocks.values()), len(stubs), _note(rows, inline, exact)
    )


def _number_format(rows: pd.DataFrame, exact: bool) -> str:
    """Show about as many decimals as the standard errors warrant."""
    if exact:
        return ".4f" if rows["estimate"].abs().between(5e-3, 1e3).all() else ".4g"
    return f".{int(np.clip(-np.floor(np.log10(rows['se'].max())), 3, 12))}f"


def _cell(row: Mapping[Any, Any] | None, number: str, with_error: bool) -> str:
    if row is None:
        return ""
    text = "n/a" if np.isnan(row["estimate"]) else format(row["estimate"], number)
    if with_error and not np.isnan(row["se"]):
        text += f" ({row['se']:{number}})"
    if row.get("fell_short") is True:
        text += " [imprecise]"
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
    left_out = "Failed replications are left out." if rows["failures"].any() else "No failures."
    return f"{note}. {left_out}"


def as_text(table: ReportTable) -> str:
    rows = [table.header, *(row for block in table.blocks for row in block)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]

    def line(row: list[str]) -> str:
        return "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True))

    rule = "-" * len(line(table.header))
    return "\n".join([table.caption, line(table.header), rule, *map(line, rows[1:]), table.note])


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$&~])", r"\\\1", " ".join(text.split()))


def as_markdown(table: ReportTable) -> str:
    def line(row: list[str]) -> str:
        return f"| {' | '.join(map(markdown_text, row))} |"

    rule = "|" + " --- |" * table.stubs + " ---: |" * (len(table.header) - table.stubs)
    body = [line(row) for block in table.blocks for row in block]
    caption, note = markdown_text(table.caption), markdown_text(table.note)
    return "\n".join([f"## {caption}", "", line(table.header), rule, *body, "", note]).rstrip()


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in " ".join(text.split()))


def as_latex(table: ReportTable) -> str:
    """Return a table environment that needs only the booktabs package."""

    def line(row: list[str]) -> str:
        cells = (re.sub(r"^-(?=\d)", "$-$", latex_text(cell)) for cell in row)
        return " & ".join(cells) + r" \\"

    alignment = "l" * table.stubs + "r" * (len(table.header) - table.stubs)
    body = "\n\\addlinespace\n".join("\n".join(map(line, block)) for block in table.blocks)
    return "\n".join(
        [
            r"\begin{table}",
            r"\centering\footnotesize",
            rf"\caption{{{latex_text(table.caption)}}}",
            rf"\begin{{tabular}}{{{alignment}}}",
            *(r"\toprule", line(table.header), r"\midrule", body, r"\bottomrule"),
            r"\end{tabular}",
            rf"\par\smallskip {latex_text(table.note)}",
            r"\end{table}",
        ]
    )

"""The keys of a config's ``report``, which `table` and `plot` take too, and the rows they pick."""

from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from sdmc.core.errors import InputError, did_you_mean
from sdmc.core.validation import check_flag, check_interval
from sdmc.reporting.labels import Labels, read_label

Layout = Mapping[str, Any]

# Each of these keys adds the measure beside it, which is computed from the replications.
SUMMARY_KEYS = {
    "size_adjusted": "size_adjusted",
    "difference": "difference",
    "quantiles": "quantile",
    "rejection_rates": "rejection_rate",
    "warp_speed": "warp_speed",
}
REPORT_KEYS = ("title", "labels", "table", "figures", *SUMMARY_KEYS)
TABLE_KEYS = (
    *("rows", "columns", "apart", "measures", "only"),
    *("digits", "errors", "published", "caption", "label"),
    *("percent", "bold", "notes", "relative_to"),
)
FIGURE_KEYS = ("x", "panels", "measures", "only", "columns", "log_x", "reference")
FIGURE_KINDS = ("histograms", "pvalues", "size-power", "zipper", "nested-loop", "data")
# These measures are rates, whatever their type.
RATES = ("reject", "shrinks", "coverage", "size_adjusted", "rejection_rate", "warp_speed")
ZIPPER_KEYS = ("estimate", "se", "truth")
_SUMMARIES_AXES = ("level", "q", "entry")  # which only some measures have


def check_keys(where: str, given: Any, known: Collection[str]) -> None:
    if not isinstance(given, Mapping):
        raise InputError(f"{where} must map names to values, not be {given!r}.")
    for key in given:
        if key not in known:
            raise InputError(
                f"{where} has no key {key!r}.{did_you_mean(str(key), known)} Its keys are "
                f"{', '.join(known)}."
            )


def check_report(report: Layout) -> None:
    check_keys("report", report, REPORT_KEYS)
    check_keys("report.table", report.get("table") or {}, TABLE_KEYS)
    check_table(report.get("table") or {})
    check_keys("report.labels", labels := report.get("labels") or {}, labels)
    Labels(labels)
    check_keys("report.figures", figures := report.get("figures") or {}, figures)
    for name, spec in figures.items():
        check_keys(f"report.figures.{name}", spec or {}, FIGURE_KEYS + FIGURE_KINDS)


def check_table(layout: Layout) -> None:
    check_flag("percent", layout.get("percent", False))
    if (bold := layout.get("bold")) not in (None, "max", "min"):
        if not isinstance(bold, list | tuple):
            raise InputError(
                f"bold must be 'max', 'min' or a range such as (0.04, 0.06), not {bold!r}."
            )
        check_interval("bold", bold)
    read_label(layout.get("notes", ""))


def as_list(given: Any) -> list[Any]:
    """Where a list is expected, one value may stand alone."""
    return list(given) if pd.api.types.is_list_like(given) else [given]


def axes_of(table: pd.DataFrame) -> list[str]:
    """Return the columns that name a cell, in a summary or in a table of outcomes."""
    names = list(table.columns)
    return names[: names.index("replication" if "replication" in names else "method")]


def check_names(layout: Layout, table: pd.DataFrame) -> None:
    """Refuse a layout that names an axis, a measure or a value which the results lack."""
    known = [*axes_of(table), "method", "measure"]
    wanted: list[tuple[str, Any, Any]] = [
        (key, name, known)
        for key in ("rows", "columns", "apart", "x", "panels", "only")
        for name in as_list(layout.get(key, []))
        if not isinstance(name, int)  # a figure's columns are a count
    ]
    wanted += [
        ("measures", m, table["measure"].unique()) for m in as_list(layout.get("measures", []))
    ]
    wanted += [
        (f"only[{axis!r}]", value, [None if v is pd.NA else v for v in table[axis].unique()])
        for axis, values in layout.get("only", {}).items()
        for value in as_list(values)
        if axis in known
    ]
    for key, name, among in wanted:
        if name not in list(among):
            names = list(map(str, among))
            raise InputError(
                f"{key} names {name!r}, but there are only {', '.join(names)}."
                + did_you_mean(str(name), names)
            )


def selected(table: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """Keep the rows that ``measures`` and ``only`` name, in the order in which they name them."""
    wanted = dict(layout.get("only") or {})
    wanted |= {"measure": layout["measures"]} if layout.get("measures") else {}
    for name, values in wanted.items():
        if name in table and len(table):
            places = (
                table[name]
                .astype(object)
                .map({value: i for i, value in enumerate(as_list(values))})
            )
            table = table.loc[places.dropna().sort_values(kind="stable").index]
    absent = [name for name in _SUMMARIES_AXES if name in table and table[name].isna().all()]
    table = table.drop(columns=absent)
    if "entry" in table and table["entry"].dtype == "Int64" and table["entry"].notna().all():
        table = table.astype({"entry": int})
    # An axis may hold None, but pandas leaves such rows out of its groups.
    gaps = [name for name in axes_of(table) if table[name].isna().any()]
    return table.assign(**{name: table[name].astype(object).fillna("None") for name in gaps})

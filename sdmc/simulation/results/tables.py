"""Prepare a summary for its tables: published figures, raw sizes, ratios and per cent."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from sdmc.core.display.tables import ReportTable
from sdmc.core.errors import InputError
from sdmc.core.validation import check_choice
from sdmc.reporting import equal_size
from sdmc.reporting.layout import RATES, SUMMARY_KEYS, Layout, as_list, axes_of, selected
from sdmc.reporting.tables import make_tables
from sdmc.reporting.verdicts import with_published
from sdmc.simulation.results import derived
from sdmc.simulation.results.reports import OutcomesOf, options_of, with_decisions

_ESTIMATES = ["estimate", "se", "lower", "upper", "replications", "failures"]


def with_own_published(summary: pd.DataFrame, report: Layout) -> pd.DataFrame:
    """Put the figures that a report's ``table.published`` lists in place of a shipped paper's."""
    given = (report.get("table") or {}).get("published")
    return with_published(summary, given, strict=True) if isinstance(given, list) else summary


def tables_of(
    summary: pd.DataFrame,
    measured: pd.DataFrame,
    report: Layout,
    outcomes_of: OutcomesOf,
    level: float | str,
    rates: Collection[str],
) -> list[ReportTable]:
    """``summary`` is the ``measured`` one, once `extended`. ``rates`` are its boolean measures."""
    layout = report.get("table") or {}
    summary = summary.assign(is_raw_size=False, is_ratio=False)
    if layout.get("published") is False:
        summary = summary.assign(published=np.nan)
    if report.get("size_adjusted"):
        summary = _with_raw_sizes(summary, report["size_adjusted"], outcomes_of, level)
    if (baseline := layout.get("relative_to")) is not None:
        summary = _relative(summary, layout, baseline, with_decisions(outcomes_of, measured, level))
    if layout.get("percent"):
        rates = {*RATES, *rates, "gain"}
        if (options_of(report, "difference") or {}).get("measure", "reject") in rates:
            rates.add("difference")
        marked = summary["measure"].isin(rates) | summary["is_ratio"]
        # If no rate is shown, per cent can only be meant for whatever is.
        summary = summary.assign(
            in_percent=marked | (not marked[selected(summary, layout).index].any())
        )
    return make_tables(summary, report)


def _with_raw_sizes(
    summary: pd.DataFrame, asked: Layout, outcomes_of: OutcomesOf, level: float | str
) -> pd.DataFrame:
    """Put the raw size in the null's rows, where size-adjusted power is just the level."""
    axes = axes_of(summary)
    null, size = equal_size.read_null(asked, axes)
    in_null = {name: summary[name].isin(as_list(values)) for name, values in null.items()}
    is_raw = (summary["measure"] == "size_adjusted") & np.all(list(in_null.values()), axis=0)
    sizes = summary[summary["measure"] == "reject"]
    if size not in (None, level) or set(summary["method"][is_raw]) - set(sizes["method"]):
        decided = derived.decisions(outcomes_of(["pvalue"]), size or level)
        own = sizes[~sizes["method"].isin(decided["method"]) & (size in (None, level))]
        sizes = pd.concat([own, derived.rates(decided)]) if len(decided) else own
    keys = [name for name in [*axes, "method"] if name in sizes]
    found = summary.loc[is_raw, keys].merge(sizes.astype(summary[keys].dtypes), "left", keys)
    summary = summary.assign(is_raw_size=is_raw)
    for name in _ESTIMATES:  # a method with only a statistic has no size of its own
        known = found[name].set_axis(summary.index[is_raw])
        summary.loc[is_raw, name] = (
            known if name in _ESTIMATES[:4] else known.fillna(summary[name]).astype(int)
        )
    ranks = [
        np.where(
            in_null.get(name, False), -1, pd.factorize(summary[name], use_na_sentinel=False)[0]
        )
        for name in axes
    ]
    adjusted = (summary["measure"] == "size_adjusted").to_numpy()
    return summary.iloc[np.lexsort([*(rank * adjusted for rank in ranks[::-1]), adjusted])]


def _relative(
    summary: pd.DataFrame, layout: Layout, baseline: str, outcomes_of: OutcomesOf
) -> pd.DataFrame:
    """Divide each measure that the baseline records. A ratio's error needs the replications."""
    check_choice("relative_to", baseline, list(summary["method"].unique()))
    shown = selected(summary, {"measures": layout.get("measures")})
    of_baseline = shown["measure"][shown["method"] == baseline].unique()
    if not (measures := [name for name in of_baseline if name not in SUMMARY_KEYS.values()]):
        raise InputError(
            f"relative_to needs a measure that {baseline!r} records in each replication, and this "
            "table shows none."
        )
    parts = [
        derived.ratios(outcomes_of([name]), baseline, name).assign(is_ratio=True, is_raw_size=False)
        if name in measures
        else summary[summary["measure"] == name]
        for name in summary["measure"].unique()
    ]
    return pd.concat(parts, ignore_index=True).reindex(columns=summary.columns)

"""Add to a summary the further ones that a report asks for."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sdmc.core.display.words import percent
from sdmc.core.errors import InputError
from sdmc.core.validation import check_number
from sdmc.reporting import equal_size
from sdmc.reporting.layout import Layout, as_list, axes_of, check_keys
from sdmc.simulation.results import derived

OutcomesOf = Callable[[Collection[str]], pd.DataFrame]  # the outcomes of some measures

_OPTIONS = {
    "difference": ("first", "second", "measure"),
    "quantiles": ("measure", "q"),
    "rejection_rates": ("levels",),
    "warp_speed": ("alpha",),
}


def options_of(report: Layout, key: str) -> dict[str, Any] | None:
    """Return a summary's arguments. A report may give them by name, in order, or as true."""
    given, names = report.get(key), _OPTIONS[key]
    if given is None or given is False:
        return None
    if not isinstance(given, Mapping):
        values = [] if given is True else [given] if len(names) == 1 else as_list(given)
        given = dict(zip(names, values, strict=False))
    check_keys(key, given, names)
    for name in {"difference": names[:2], "quantiles": names[:1]}.get(key, ()):
        if name not in given:
            raise InputError(f"{key} needs {name!r}. Its keys are {', '.join(names)}.")
    return dict(given)


def check_summaries(report: Layout, axes: Collection[str]) -> None:
    """Refuse before a run what would fail after it."""
    if report.get("size_adjusted"):
        equal_size.read_null(report["size_adjusted"], axes)
    for key in _OPTIONS:
        options_of(report, key)


def warp_speed(outcomes: pd.DataFrame, alpha: float | None, level: float | str) -> pd.DataFrame:
    if alpha is None and isinstance(level, str):
        raise InputError(f"The level differs between the cells, as {level}. Give warp_speed one.")
    return derived.warp_speed(
        outcomes, check_number("alpha", level if alpha is None else alpha, 0, 1)
    )


def _without_decisions(summary: pd.DataFrame) -> set[str]:
    """Return the methods that give a p-value and no decision."""
    with_pvalue, deciding = (
        summary["method"][summary["measure"] == m] for m in ("pvalue", "reject")
    )
    return set(with_pvalue) - set(deciding)


def _asks_for_reject(report: Layout) -> bool:
    layouts = [
        layout or {} for layout in [report.get("table"), *(report.get("figures") or {}).values()]
    ]
    asked = [m for layout in layouts for m in as_list(layout.get("measures", []))]
    asked += [m for layout in layouts for m in as_list(layout.get("only", {}).get("measure", []))]
    given = layouts[0].get("published")
    asked += [row.get("measure", "reject") for row in given] if isinstance(given, list) else []
    return "reject" in asked


def with_decisions(
    outcomes_of: OutcomesOf, summary: pd.DataFrame, level: float | str
) -> OutcomesOf:
    """Asked for "reject", take it from the p-value of a method that gave only that."""

    def of(measures: Collection[str]) -> pd.DataFrame:
        found = outcomes_of(measures)
        if "reject" not in measures or not (lacking := _without_decisions(summary)):
            return found
        pvalues = outcomes_of(["pvalue"])
        more = derived.decisions(pvalues[pvalues["method"].isin(lacking)], level)
        return pd.concat([found[found["measure"].isin(measures)], more]).sort_index(kind="stable")

    return of


def extended(
    summary: pd.DataFrame, report: Layout, outcomes_of: OutcomesOf, level: float | str
) -> tuple[pd.DataFrame, Layout]:
    """Return the summary with a measure for each further summary, and the report with its label."""
    added: dict[str, pd.DataFrame] = {}
    if _asks_for_reject(report) and (lacking := _without_decisions(summary)):
        pvalues = outcomes_of(["pvalue"])
        added["reject"] = derived.rates(
            derived.decisions(pvalues[pvalues["method"].isin(lacking)], level)
        )
    outcomes_of = with_decisions(outcomes_of, summary, level)
    given_labels = report.get("labels") or {}
    labels: dict[Any, Any] = {}
    if report.get("size_adjusted"):
        null, size = equal_size.read_null(report["size_adjusted"], axes_of(summary))
        size = size or level
        added["size_adjusted"] = equal_size.size_adjusted(
            outcomes_of(["pvalue", "statistic"]), size, null
        )
        at = "each cell's" if isinstance(size, str) else f"the {percent(size)}"
        labels["size_adjusted"] = f"Size-adjusted power at {at} level"
    if (asked := options_of(report, "difference")) is not None:
        measure, methods = asked.get("measure", "reject"), (asked["first"], asked["second"])
        added["difference"] = derived.difference(outcomes_of([measure]), *methods, measure)
        labels["difference"] = f"Paired difference in {measure}"
        first, second = (given_labels.get(method, method) for method in methods)
        labels[" - ".join(methods)] = [first, " - ", second]
    if (asked := options_of(report, "quantiles")) is not None:
        measure, q = asked["measure"], asked.get("q", 0.5)
        added["quantile"] = derived.quantiles(outcomes_of([measure]), measure, as_list(q))
        labels["quantile"] = ["Quantiles of ", given_labels.get(measure, measure)]
    if (asked := options_of(report, "rejection_rates")) is not None:
        levels = asked.get("levels", (0.01, 0.05, 0.1))
        added["rejection_rate"] = derived.rejection_rates(outcomes_of(["pvalue"]), levels)
    if (asked := options_of(report, "warp_speed")) is not None:
        pairs = outcomes_of(["statistic", "resampled", "alternative"])
        added["warp_speed"] = warp_speed(pairs, asked.get("alpha"), level)
    if not added:
        return summary, report
    parts = [summary, *(rows.assign(measure=name) for name, rows in added.items())]
    axes = list(dict.fromkeys(name for part in parts for name in axes_of(part)))
    whole = pd.concat(parts, ignore_index=True)
    whole = whole[axes + [name for name in whole if name not in axes]]
    if "reject" in added:  # its rows join those of the other methods, cell by cell
        ranks = [pd.factorize(whole[name], use_na_sentinel=False)[0] for name in [*axes, "method"]]
        whole = whole.iloc[np.lexsort(ranks[::-1])].reset_index(drop=True)
    return whole, {**report, "labels": labels | given_labels}

"""Figures of the replications themselves: p-values, intervals and histograms."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from sdmc.core.decision import at_most
from sdmc.core.display.plotting import COLOURS, GREY, as_text, line_style
from sdmc.core.display.words import percent
from sdmc.core.errors import InputError
from sdmc.core.validation import check_number
from sdmc.reporting import equal_size
from sdmc.reporting.labels import Labels, read_label
from sdmc.reporting.layout import ZIPPER_KEYS, Layout, axes_of, check_keys, selected
from sdmc.reporting.panels import New, add_legend, look_of, name_of, new_panels, set_title
from sdmc.reporting.replications import side_by_side, values_of

_Z = 1.959964
_MOST_INTERVALS = 1000  # in one panel; more would not show


def draw_pvalues(outcomes: pd.DataFrame, kind: str, null: Any, labels: Labels, new: New) -> Figure:
    """Draw the P-value plot or the size-power plot, with a panel for each cell."""
    from scipy.stats import binom

    of_power, names = kind == "size-power", axes_of(outcomes)
    if of_power or null:
        null, _ = equal_size.read_null(null or {}, names, level=0.05)
    panels: dict[tuple[Any, ...], list[equal_size.Comparison]] = {}
    for comparison in equal_size.comparisons(outcomes, null or {}, of_power):
        if comparison.is_null != of_power:
            panels.setdefault(tuple(comparison.cell.values()), []).append(comparison)
    if not panels:
        raise InputError("Every cell is a null, so there is no power to draw.")
    figure, grid = new_panels(len(panels), min(len(panels), 3), new=new, sharey=True)
    levels = np.linspace(0, 0.25, 501)
    for axes, (setting, panel) in zip(grid, panels.items(), strict=True):
        for comparison in panel:
            if of_power:
                curve = equal_size.PowerCurve(comparison).power(levels)
            else:
                valid = comparison.pvalues.dropna().to_numpy()
                curve = np.array([at_most(valid, a).sum() for a in levels]) / (len(valid) or np.nan)
            look = look_of(labels, comparison.method) | {"marker": ""}
            axes.plot(levels, curve, label=name_of(labels, comparison.method), **look)
        if not of_power:
            count = max(1, min(c.pvalues.count() for c in panel))
            lower, upper = (binom.ppf(side, count, levels) / count for side in (0.025, 0.975))
            name = "95% of exact tests, at each level"
            axes.fill_between(levels, lower, upper, color="0.88", lw=0, zorder=0, label=name)
        axes.plot(levels, levels, color=GREY, linewidth=0.7, zorder=0)
        set_title(axes, labels, names, setting)
        axes.set(xlim=(0, levels[-1]), xlabel="True size" if of_power else "Nominal level")
        if axes.get_subplotspec().is_first_col():
            axes.set_ylabel("Power" if of_power else "Rejection rate")
    add_legend(figure)
    return figure


def zipper_measures(options: Any) -> list[str]:
    """Return the names of the estimate and of its standard error."""
    options = {} if options in (None, True) else options
    check_keys("zipper", options, ZIPPER_KEYS)
    return [options.get("estimate", "bias"), options.get("se", "se")]


def draw_zipper(outcomes: pd.DataFrame, spec: Layout, labels: Labels, new: New) -> Figure:
    """Draw the 95% intervals, ranked by their distance from the truth in standard errors.

    If they cover as they should, the misses are the top 5% (Morris, White and Crowther 2019).
    """
    names, measures = axes_of(outcomes), zipper_measures(spec["zipper"])
    truth = spec["zipper"].get("truth", 0) if isinstance(spec["zipper"], Mapping) else 0
    estimates, errors = (values_of(outcomes, measure) for measure in measures)
    keys = [key for key in estimates if key in errors]
    if not keys:
        raise InputError(f"No method records both {measures[0]!r} and {measures[1]!r}.")
    methods = len({key.method for key in keys})
    columns = spec.get("columns", min(4, methods if methods > 1 else len(keys)))
    figure, grid = new_panels(len(keys), columns, new=new, sharey=True)
    for axes, key in zip(grid, keys, strict=True):
        true = key.cell[names.index(truth)] if truth in names else check_number("truth", truth)
        pair = side_by_side(estimates[key], errors[key])
        estimate, se = pair[:, np.isfinite(pair).all(axis=0)]
        order = np.argsort(distance := np.abs(estimate - true) / se.clip(1e-300))
        shown = np.unique(np.linspace(0, len(order) - 1, _MOST_INTERVALS).astype(int))[: len(order)]
        rows, heights = order[shown], 100 * (shown + 0.5) / max(len(order), 1)
        for covers, name, colour in ((True, "covers", COLOURS[0]), (False, "misses", COLOURS[1])):
            chosen = (distance[rows] <= _Z) == covers
            ends = (estimate[rows[chosen]] + side * _Z * se[rows[chosen]] for side in (-1, 1))
            axes.hlines(heights[chosen], *ends, color=colour, linewidth=0.6, label=name)
        axes.axvline(true, color="black", linewidth=0.7)
        axes.axhline(95, color="black", linewidth=0.7, linestyle="--")
        set_title(axes, labels, [*names, "method"], [*key.cell, key.method])
        covered = np.sum(distance <= _Z) / max(len(order), 1)
        axes.set(xlabel=f"95% interval; {percent(round(covered, 3))} cover", ylim=(0, 100))
        if axes.get_subplotspec().is_first_col():
            axes.set_ylabel("Percentile of |z|")
    add_legend(figure)
    return figure


def draw_histograms(
    outcomes: pd.DataFrame, spec: Layout, labels: Labels, new: New
) -> Figure | None:
    """Draw the distribution of each measure over the replications, a panel for each cell."""
    outcomes = selected(outcomes, {"measures": spec["histograms"]})
    names, finite = [*axes_of(outcomes), "method"], np.isfinite(outcomes["value"].astype(float))
    panels = list(outcomes[finite].sort_index().groupby([*names, "measure"], sort=False))
    if not panels:
        return None
    figure, grid = new_panels(len(panels), min(len(panels), 3), new=new)
    for axes, ((*setting, measure), rows) in zip(grid, panels, strict=True):
        reference = spec.get("reference", {}).get(measure)
        _histogram(axes, rows["value"], name_of(labels, measure), reference)
        set_title(axes, labels, names, setting)
    return figure


def _histogram(axes: Axes, values: ArrayLike, name: str, reference: float | None) -> None:
    axes.hist(values, bins=30, density=True, color=COLOURS[0], edgecolor="white", linewidth=0.4)
    axes.set(xlabel=name, ylabel="Density")
    if reference is not None:
        axes.axvline(reference, color="black", linestyle="--", linewidth=1)


def draw_illustration(data: Layout, new: New) -> Figure:
    """Draw ``curves`` over ``x``, or a histogram of ``values``, that came with the experiment."""
    figure, (axes,) = new_panels(1, 1, 3.0, new)
    xlabel = as_text(read_label(data["xlabel"]))
    if "values" in data:
        _histogram(axes, data["values"], xlabel, data.get("reference"))
        return figure
    for index, (name, curve) in enumerate(data["curves"].items()):
        axes.plot(data["x"], curve, label=as_text(name), **line_style(index, marker=False))
    axes.set(xlabel=xlabel, ylabel=as_text(read_label(data["ylabel"])))
    add_legend(figure)
    return figure

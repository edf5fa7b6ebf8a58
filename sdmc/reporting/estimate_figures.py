"""Figures of a study's estimates. docs/reports.md lists the keys of a figure's layout."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator
from numpy.typing import ArrayLike

from sdmc.core.display.plotting import GREY, as_text, wrapped
from sdmc.reporting.labels import Labels, show_value
from sdmc.reporting.layout import Layout, as_list, axes_of, selected
from sdmc.reporting.panels import (
    New,
    add_legend,
    look_of,
    name_of,
    new_panels,
    set_title,
    setting_of,
)

_MOST_MARKERS, _MOST_COLUMNS = 12, 4
_RATES = ("reject", "size_adjusted", "warp_speed")  # of rejection, at the study's level


def _chosen(summary: pd.DataFrame, spec: Layout) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows to draw and their measures. Mean p-values are left out beside rates."""
    measures = list(summary["measure"].unique())
    if "reject" in measures:
        measures = [m for m in measures if m not in ("pvalue", "statistic", "resampled")]
        measures = [m for m in measures if m not in ("quantile", "rejection_rate")]
    measures = as_list(spec.get("measures", measures))
    summary = summary[summary["measure"].isin(measures)]
    if "entry" in summary and 0 < summary["entry"].count() < len(summary):
        # Beside a vector, a single number is drawn as a level line.
        entries, single = summary["entry"].dropna().unique(), summary["entry"].isna()
        lines = [summary[single].assign(entry=entry) for entry in entries]
        summary = pd.concat([summary[~single], *lines], ignore_index=True)
    rows = selected(summary, {**spec, "measures": measures})
    return rows, [measure for measure in measures if measure in set(rows["measure"])]


def _horizontal(summary: pd.DataFrame) -> str:
    """Return the numeric axis with most values."""

    def merit(name: str) -> tuple[bool, int]:
        values = summary[name].nunique()
        return values > 1 and pd.api.types.is_numeric_dtype(summary[name]), values

    x = max(reversed(axes_of(summary)), key=merit, default=None)
    return x if x and summary[x].nunique() > 1 else "method"


def _references(spec: Layout, level: float | str) -> Layout:
    usual = {} if isinstance(level, str) else dict.fromkeys(_RATES, level)
    return spec.get("reference", usual | {"bias": 0, "difference": 0}) or {}


def draw_estimates(
    summary: pd.DataFrame, spec: Layout, labels: Labels, level: float | str, new: New = Figure
) -> Figure | None:
    """Draw estimates against one axis of the grid, with their 95% intervals."""
    summary, measures = _chosen(summary, spec)
    if not measures:
        return None
    x = spec.get("x")
    if isinstance(x, list):  # several axes, shown as one
        joined = [setting_of(labels, x, row) for row in summary[x].itertuples(index=False)]
        labels.add({words: words for words in joined})
        summary, x = summary.drop(columns=x[1:]).assign(**{x[0]: joined}), x[0]
    names = axes_of(summary)
    x = x if x in [*names, "method"] else _horizontal(summary)
    varied = [name for name in names if summary[name].nunique() > 1]
    split = [n for n in as_list(spec.get("panels", varied)) if n in [*names, "method"] and n != x]
    series = [name for name in varied if name != x and name not in split]
    if summary["method"].nunique() > 1 or not series:
        series = ["method", *series]
    looks = list(dict.fromkeys(summary[series].itertuples(index=False, name=None)))
    others = [name for name in series if name != "method"]
    variants = list(dict.fromkeys(summary[others].itertuples(index=False, name=None))) or [()]
    numeric = pd.api.types.is_numeric_dtype(summary[x]) and bool(np.isfinite(summary[x]).all())
    words = {word: as_text(labels.of_value(x, word)) for word in summary[x].unique()}

    # With several panels for a measure, each measure begins a new row.
    settings = list(dict.fromkeys(summary[split].itertuples(index=False, name=None))) or [()]
    count = len(settings) if len(settings) > 1 else len(measures)
    columns = spec.get("columns", -(-count // -(-count // _MOST_COLUMNS)))
    columns = max(1, min(columns, len(settings) * len(measures)))
    each = (
        len(settings) + -len(settings) % columns if 1 < len(settings) >= columns else len(settings)
    )
    height = 2.7 if each * len(measures) <= 3 * columns else 2.0
    height = height if numeric else max(height, 0.8 + len(words) * (0.12 + 0.045 * len(looks)))
    figure, grid = new_panels(each * len(measures), columns, height, new, sharey=not numeric)
    for measure, panels in zip(measures, grid.reshape(-1, each), strict=True):
        of_measure = summary[summary["measure"] == measure]
        parts = dict(iter(of_measure.groupby(split, sort=False))) if split else {(): of_measure}
        drawn = [axes for axes, setting in zip(panels, settings, strict=False) if setting in parts]
        for axes, setting in zip(
            drawn, [candidate for candidate in settings if candidate in parts], strict=True
        ):
            for key, line in parts[setting].groupby(series, sort=False):
                position, name = looks.index(key), as_text(setting_of(labels, series, key))
                variant = variants.index(key[len(series) - len(others) :])
                look = look_of(labels, line["method"].iloc[0], variant, len(variants))
                if numeric:
                    _curve(axes, line.sort_values(x), x, name, look)
                else:
                    offset = 0.7 * ((position + 0.5) / len(looks) - 0.5)
                    _dots(axes, line, words, x, name, look, offset)
            set_title(axes, labels, split, setting)
            if (reference := _references(spec, level).get(measure)) is not None:
                rule = axes.axhline if numeric else axes.axvline
                rule(reference, color=GREY, linewidth=0.7, zorder=0)
            axes.set_xlabel(name_of(labels, x if numeric else measure))
            if numeric:
                _scale_axes(axes, drawn[0], parts[setting][x], spec.get("log_x", False))
            if numeric and (axes is drawn[0] or axes.get_subplotspec().is_first_col()):
                axes.set_ylabel(wrapped(name_of(labels, measure), round(10 * height)))
        if measure in _RATES:
            _from_zero(drawn, numeric)
        for axes in panels:
            axes.set_visible(axes in drawn)
    add_legend(figure)
    return figure


def _scale_axes(axes: Axes, first: Axes, x: pd.Series, logarithmic: bool) -> None:
    """A measure's panels share the vertical axis of its ``first``."""
    if axes is not first:
        axes.sharey(first)
        axes.autoscale(axis="y")
        axes.tick_params(labelleft=axes.get_subplotspec().is_first_col())  # type: ignore[union-attr]
    if logarithmic:
        _logarithmic(axes, x.unique())
    elif x.max() > 10_000:  # Matplotlib spaces its ticks for short labels
        axes.locator_params(axis="x", nbins=3)


def draw_nested_loop(
    summary: pd.DataFrame, spec: Layout, labels: Labels, level: float | str, new: New = Figure
) -> Figure | None:
    """Draw all the cells in a row, above a staircase for each axis (Rucker and Schwarzer 2014)."""
    summary, measures = _chosen(summary, spec)
    if not measures:
        return None
    varied = [name for name in axes_of(summary) if summary[name].nunique() > 1]
    names = list(dict.fromkeys(as_list(spec.get("x", [])) + varied)) or axes_of(summary)
    values = {name: list(summary[name].unique()) for name in names}
    ranks = pd.DataFrame({n: summary[n].map(values[n].index) for n in names}, summary.index)
    places = ranks.groupby(names).ngroup() if names else pd.Series(0, summary.index)
    edges = np.arange(places.max() + 2)
    heights = [2.2] * len(measures) + [0.45] * len(names)
    figure = new(figsize=(8, sum(heights) + 0.6), layout="constrained")
    grid = figure.subplots(len(heights), height_ratios=heights, sharex=True, squeeze=False).ravel()
    for axes, measure in zip(grid, measures, strict=False):
        for method, rows in summary[summary["measure"] == measure].groupby("method", sort=False):
            steps = rows["estimate"].set_axis(places[rows.index]).reindex(edges[:-1]).to_numpy()
            look = look_of(labels, str(method)) | {"marker": "", "drawstyle": "steps-post"}
            axes.plot(edges, np.append(steps, steps[-1]), label=name_of(labels, method), **look)
        if (reference := _references(spec, level).get(measure)) is not None:
            axes.axhline(reference, color=GREY, linewidth=0.7, zorder=0)
        axes.set(ylabel=wrapped(name_of(labels, measure), 26), xticks=[], xlim=edges[[0, -1]])
    for axes, name in zip(grid[len(measures) :], names, strict=True):
        axes.stairs(ranks[name].groupby(places).first(), edges, baseline=None, color=GREY)
        listed = ", ".join(labels.of_value(name, value) for value in values[name])
        axes.set_title(as_text(f"{labels.of(name)}: {listed}"), loc="left", pad=1, size=8.5)
        axes.axis("off")
    add_legend(figure)
    return figure


def _from_zero(panels: list[Axes], upright: bool) -> None:
    """Start a rate's axis at zero. Beside powers, a panel of sizes' dots gets a shorter axis."""
    tops = [1.05 * (axes.dataLim.y1 if upright else axes.dataLim.x1) for axes in panels]
    shared = max(tops) if 0 < max(tops) <= 0.8 else 1.03
    for axes, top in zip(panels, tops, strict=True):
        top = top if not upright and 0 < top < shared / 4 else shared
        (axes.set_ylim if upright else axes.set_xlim)(-0.03 * top, top)


def _curve(axes: Axes, line: pd.DataFrame, x: str, name: str, look: dict[str, Any]) -> None:
    # Open markers and different dashes keep a line visible where another lies on it.
    look = look | {"markersize": 4.5, "fillstyle": "none", "markeredgewidth": 0.9}
    every = -(-len(line) // _MOST_MARKERS)
    axes.plot(line[x], line["estimate"], label=name, markevery=every, **look)
    if len(line) > 1:
        axes.fill_between(
            line[x], line["lower"], line["upper"], color=look["color"], alpha=0.18, lw=0
        )
    else:
        axes.vlines(line[x], line["lower"], line["upper"], color=look["color"])
    _published(axes, line[x], line["published"], name, look)


def _dots(
    axes: Axes,
    line: pd.DataFrame,
    words: dict[Any, str],
    x: str,
    name: str,
    look: dict[str, Any],
    offset: float,
) -> None:
    look = look | {"linestyle": ""}
    heights = np.array([list(words).index(word) for word in line[x]]) + offset
    axes.plot(line["estimate"], heights, label=name, **look)
    axes.hlines(heights, line["lower"], line["upper"], color=look["color"], linewidth=0.8)
    _published(axes, line["published"], heights, name, look)
    axes.set_yticks(range(len(words)), list(words.values()))
    axes.set_ylim(len(words) - 0.5, -0.5)
    axes.set_yticks(np.arange(len(words) - 1) + 0.5, minor=True)
    axes.tick_params(axis="y", which="minor", length=0)
    axes.grid(axis="y", which="minor", color="0.9")


def _published(axes: Axes, x: ArrayLike, y: ArrayLike, name: str, look: dict[str, Any]) -> None:
    """Draw the paper's figures as the method's own mark, but large and alone."""
    if np.isfinite(np.asarray(x) + np.asarray(y)).any():
        look = look | {
            "linestyle": "",
            "markersize": 8.5,
            "fillstyle": "none",
            "markeredgewidth": 0.8,
        }
        axes.plot(x, y, label=f"{name}, published", **look)


def _logarithmic(axes: Axes, values: np.ndarray) -> None:
    axes.set_xscale("log")
    if len(values) <= 6:
        axes.set_xticks(values, [show_value(value) for value in values.tolist()])
        axes.xaxis.set_minor_locator(NullLocator())

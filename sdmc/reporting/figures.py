"""A study's figures. docs/own-study.md lists the keys of a figure's specification."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator
from numpy.typing import ArrayLike

from sdmc.core.display.plotting import COLOURS, GREY, as_text, line_style, wrapped
from sdmc.core.errors import InputError
from sdmc.reporting import equal_size
from sdmc.reporting.tables import axes_of, show_value, with_none_as_word

Spec = Mapping[str, Any]
New = Callable[..., Figure]  # makes a figure: pyplot's function, if a notebook should show it

_MOST_MARKERS = 12
_TITLE_WIDTH = 36  # characters that fit above a panel


def _label(labels: Spec, name: Any) -> str:
    return as_text(labels.get(name, str(name).replace("_", " ")))


def _setting(labels: Spec, names: list[str], values: tuple[Any, ...]) -> str:
    return ", ".join(
        _label(labels, value if isinstance(value, str) else f"{name}={show_value(value)}")
        if isinstance(value, str) or f"{name}={show_value(value)}" in labels
        else f"{_label(labels, name)} = {show_value(value)}"
        for name, value in zip(names, values, strict=True)
    )


def _panels(
    count: int, columns: int, height: float = 2.7, new: New = Figure, **shared: Any
) -> tuple[Figure, Any]:
    rows = -(-count // columns)
    size = (max(4.8, 2.8 * columns + 0.4), height * rows + 0.4)
    figure = new(figsize=size, layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **shared).ravel()
    for unused in grid[count:]:
        unused.remove()
    return figure, grid[:count]


def _legend(figure: Figure) -> None:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, names = axes.get_legend_handles_labels()
        entries.update(zip(names, handles, strict=True))
    columns = min(len(entries), int(figure.get_figwidth() / (0.6 + 0.07 * max(map(len, entries)))))
    placing: dict[str, Any] = {"loc": "outside lower center", "ncols": max(columns, 1)}
    figure.legend(entries.values(), entries, **placing)


def _narrowed(summary: pd.DataFrame, spec: Spec, labels: Spec) -> tuple[pd.DataFrame, Spec]:
    """Keep the rows that ``only`` names. If ``x`` lists several axes, join them into one label."""
    for name, value in spec.get("only", {}).items():
        summary = summary[summary[name].isin(value if isinstance(value, list) else [value])]
    if isinstance(axes := spec.get("x"), list):
        plain = summary[axes].itertuples(index=False)
        words = [_setting(labels, axes, row).replace(r"\$", "$") for row in plain]  # escaped later
        summary, spec = (
            summary.drop(columns=axes[1:]).assign(**{axes[0]: words}),
            {**spec, "x": axes[0]},
        )
    return summary, spec


def _default_spec(summary: pd.DataFrame) -> Spec:
    """Plot against the numeric axis with most values, and leave out mean p-values beside rates."""
    names, measures = axes_of(summary), list(summary["measure"].unique())
    if "reject" in measures:
        measures = [measure for measure in measures if measure not in ("pvalue", "statistic")]

    def merit(name: str) -> tuple[bool, int]:
        values = summary[name].nunique()
        return values > 1 and pd.api.types.is_numeric_dtype(summary[name]), values

    x = max(reversed(names), key=merit, default=None)
    return {"measures": measures, "x": x if x and summary[x].nunique() > 1 else "method"}


def draw_estimates(
    summary: pd.DataFrame, spec: Spec, labels: Spec, new: New = Figure
) -> Figure | None:
    """Draw estimates against one axis of the grid, with their 95% intervals."""
    summary = with_none_as_word(summary)
    summary, spec = _narrowed(summary, spec or _default_spec(summary), labels)
    measures = [
        m for m in spec.get("measures", summary["measure"].unique()) if m in set(summary["measure"])
    ]
    if not measures:
        return None
    axes_names = axes_of(summary)
    varied = [name for name in axes_names if summary[name].nunique() > 1]
    x = (
        spec["x"]
        if spec.get("x") in [*axes_names, "method"]
        else (varied or axes_names or ["method"])[-1]
    )
    split = [name for name in spec.get("panels", varied) if name in axes_names and name != x]
    series = [name for name in varied if name != x and name not in split]
    if summary["method"].nunique() > 1 or not series:
        series = ["method", *series]
    looks = list(dict.fromkeys(summary[series].itertuples(index=False, name=None)))
    numeric = pd.api.types.is_numeric_dtype(summary[x]) and bool(np.isfinite(summary[x]).all())

    words = {word: _label(labels, word) for word in summary[x].unique()}
    panels = [
        (measure, setting, rows)
        for measure in measures
        for of_measure in [summary[summary["measure"] == measure]]
        for setting, rows in (
            of_measure.groupby(split, sort=False) if split else [((), of_measure)]
        )
    ]
    columns = spec.get("columns", min(4, len(panels) // len(measures) if split else len(panels)))
    columns = max(1, min(columns, len(panels)))
    height = 2.7 if numeric else max(2.7, 0.8 + summary[x].nunique() * (0.12 + 0.045 * len(looks)))
    figure, grid = _panels(
        len(panels), columns, height, new, sharey="row" if split else not numeric
    )
    for index, (axes, (measure, setting, rows)) in enumerate(zip(grid, panels, strict=True)):
        for key, line in rows.groupby(series, sort=False):
            position, name = looks.index(key), _setting(labels, series, key)
            if numeric:
                _curve(axes, line.sort_values(x), x, name, position, len(looks))
            else:
                offset = 0.7 * ((position + 0.5) / len(looks) - 0.5)
                _dots(axes, line, words, x, name, position, offset)
        axes.set_title(wrapped(_setting(labels, split, setting), _TITLE_WIDTH))
        if measure in spec.get("reference", {}):
            rule = axes.axhline if numeric else axes.axvline
            rule(spec["reference"][measure], color=GREY, linewidth=0.7, zorder=0)
        if not numeric:
            axes.set_xlabel(_label(labels, measure))
            continue
        axes.set_xlabel(_label(labels, x))
        if index % columns == 0 or not split:
            axes.set_ylabel(_label(labels, measure))
        if spec.get("log_x"):
            _logarithmic(axes, rows[x].unique())
        elif rows[x].max() > 10_000:  # Matplotlib spaces its ticks for short labels
            axes.locator_params(axis="x", nbins=3)
    for axes, (measure, _, _) in zip(grid, panels, strict=True):
        if measure == "reject":
            _from_zero(axes, numeric)
    _legend(figure)
    return figure


def _from_zero(axes: Axes, upright: bool) -> None:
    """Start the axis of a rejection rate at zero."""
    top = (axes.get_ylim() if upright else axes.get_xlim())[1]
    # The margin of a narrow range would cut the highest marks in half.
    top = max(top, 1.03 * (axes.dataLim.y1 if upright else axes.dataLim.x1))
    top = 1.03 if top > 0.8 else top
    (axes.set_ylim if upright else axes.set_xlim)(-0.03 * top, top)


def _curve(axes: Axes, line: pd.DataFrame, x: str, name: str, position: int, lines: int) -> None:
    # Later lines are thinner, so that one which lies on another hides only part of it.
    below = 1 - position / max(lines - 1, 1) if lines > 1 else 0.3
    look = line_style(position, linewidth=1 + 0.8 * below, markersize=3 + 2.5 * below)
    every = -(-len(line) // _MOST_MARKERS)
    axes.plot(line[x], line["estimate"], label=name, markevery=every, **look)
    if len(line) > 1:
        axes.fill_between(
            line[x], line["lower"], line["upper"], color=look["color"], alpha=0.18, lw=0
        )
    else:
        axes.vlines(line[x], line["lower"], line["upper"], color=look["color"])
    _published(axes, line[x], line["published"], name, position)


def _dots(
    axes: Axes,
    line: pd.DataFrame,
    words: dict[Any, str],
    x: str,
    name: str,
    position: int,
    offset: float,
) -> None:
    look = line_style(position, linestyle="")
    heights = np.array([list(words).index(word) for word in line[x]]) + offset
    axes.plot(line["estimate"], heights, label=name, **look)
    axes.hlines(heights, line["lower"], line["upper"], color=look["color"], linewidth=0.8)
    _published(axes, line["published"], heights, name, position)
    axes.set_yticks(range(len(words)), list(words.values()))
    axes.set_ylim(len(words) - 0.5, -0.5)
    axes.set_yticks(np.arange(len(words) - 1) + 0.5, minor=True)
    axes.tick_params(axis="y", which="minor", length=0)
    axes.grid(axis="y", which="minor", color="0.9")


def _published(axes: Axes, x: ArrayLike, y: ArrayLike, name: str, position: int) -> None:
    """Draw the paper's figures as the method's own mark, but large and open."""
    if np.isfinite(np.asarray(x) + np.asarray(y)).any():
        look = line_style(position, linestyle="", markersize=7.5, fillstyle="none")
        axes.plot(x, y, label=f"{name}, published", markeredgewidth=0.8, **look)


def _logarithmic(axes: Axes, values: np.ndarray) -> None:
    axes.set_xscale("log")
    if len(values) <= 6:
        axes.set_xticks(values, [show_value(value) for value in values.tolist()])
        axes.xaxis.set_minor_locator(NullLocator())


def draw_pvalues(
    outcomes: pd.DataFrame, kind: str, null: Spec, labels: Spec, new: New = Figure
) -> Figure:
    """Draw the P-value plot or the size-power plot, with a panel for each cell."""
    of_power = kind == "size-power"
    if of_power:
        equal_size.require_null(null)
    panels: dict[tuple[Any, ...], list[equal_size.Comparison]] = {}
    for comparison in equal_size.comparisons(outcomes, null):
        if (null.items() <= comparison.cell.items()) != of_power:
            panels.setdefault(tuple(comparison.cell.values()), []).append(comparison)
    if not panels:
        raise InputError("Every cell is a null, so there is no power to draw.")
    names = list(comparison.cell)
    methods = list(dict.fromkeys(c.method for panel in panels.values() for c in panel))
    figure, grid = _panels(len(panels), min(len(panels), 3), new=new, sharey=True)
    levels = np.linspace(0, 0.25, 501)
    for axes, (setting, panel) in zip(grid, panels.items(), strict=True):
        for own in panel:
            valid = np.sort(own.own[~np.isnan(own.own)])
            rates = np.searchsorted(valid, levels * (1 + 1e-12), "right") / (len(valid) or np.nan)
            curve = equal_size.PowerCurve(own).power(levels) if of_power else rates
            look = line_style(methods.index(own.method), marker=False)
            axes.plot(levels, curve, label=_label(labels, own.method), **look)
        axes.plot(levels, levels, color=GREY, linewidth=0.7, zorder=0)
        axes.set(
            title=wrapped(_setting(labels, names, setting), _TITLE_WIDTH), xlim=(0, levels[-1])
        )
        axes.set_xlabel("True size" if of_power else "Nominal level")
        if axes.get_subplotspec().is_first_col():
            axes.set_ylabel("Power" if of_power else "Rejection rate")
    _legend(figure)
    return figure


def draw_histograms(outcomes: pd.DataFrame, spec: Spec, labels: Spec) -> Figure | None:
    """Draw the distribution of each measure over the replications, a panel for each cell."""
    outcomes = with_none_as_word(outcomes)
    names = list(outcomes.columns[: list(outcomes.columns).index("replication")])
    panels = list(
        outcomes.dropna(subset="value").groupby([*names, "method", "measure"], sort=False)
    )
    if not panels:
        return None
    figure, grid = _panels(len(panels), min(len(panels), 3))
    for axes, ((*setting, measure), rows) in zip(grid, panels, strict=True):
        _histogram(
            axes, rows["value"], _label(labels, measure), spec.get("reference", {}).get(measure)
        )
        axes.set_title(wrapped(_setting(labels, [*names, "method"], tuple(setting)), _TITLE_WIDTH))
    return figure


def _histogram(axes: Axes, values: ArrayLike, name: str, reference: float | None) -> None:
    axes.hist(values, bins=30, density=True, color=COLOURS[0], edgecolor="white", linewidth=0.4)
    axes.set(xlabel=name, ylabel="Density")
    if reference is not None:
        axes.axvline(reference, color="black", linestyle="--", linewidth=1)


def draw_illustration(data: Spec) -> Figure:
    """Draw ``curves`` over ``x``, or a histogram of ``values``, that came with the experiment."""
    figure, (axes,) = _panels(1, 1, 3.0)
    if "values" in data:
        _histogram(axes, data["values"], as_text(data["xlabel"]), data.get("reference"))
        return figure
    for index, (name, curve) in enumerate(data["curves"].items()):
        axes.plot(data["x"], curve, label=as_text(name), **line_style(index, marker=False))
    axes.set(xlabel=as_text(data["xlabel"]), ylabel=as_text(data["ylabel"]))
    _legend(figure)
    return figure

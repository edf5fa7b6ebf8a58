"""The look that all figures share. Matplotlib is slow to import, so it loads on first use."""

import re
import textwrap
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

import numpy as np

from sdmc.core.display.words import split_names, with_formulas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Okabe and Ito's colour-blind safe palette. Lines also differ in marker and dash, for print in
# grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("--", "-", ":", "-.")
_MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*", "<")
GREY = "0.45"
_TAIL = 0.02

_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "legend.edgecolor": "none",
    "legend.framealpha": 0.9,
    "text.usetex": False,
    "pdf.fonttype": 42,
    "savefig.dpi": 160,
}


def style() -> AbstractContextManager[None]:
    """Return a context in which to draw."""
    import matplotlib as mpl

    return mpl.rc_context(_STYLE)  # type: ignore[arg-type]


def line_style(
    index: int, marker: bool = True, among: int = 0, **changes: object
) -> dict[str, Any]:
    """``among`` more lines than the palette has colours, each gets its own from a spectrum."""
    from matplotlib import colormaps

    crowded = among > len(COLOURS)
    return {
        "color": colormaps["turbo"](index / (among - 1))
        if crowded
        else COLOURS[index % len(COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)] if marker else "",
        **changes,
    }


def as_text(text: object) -> str:
    """Escape a user's text, so that Matplotlib shows it as it is.

    It would read text between dollar signs as mathematics, and leave a label that starts with an
    underscore out of the legend.
    """
    escaped = with_formulas(str(text), lambda words: words.replace("$", r"\$"))
    return f" {escaped}" if escaped.startswith("_") else escaped


def figure_of(*panels: Callable[["Axes"], None], columns: int = 2) -> "Figure":
    """Draw each panel into a pyplot figure, so that ``plt.show()`` and notebooks see it."""
    import matplotlib.pyplot as plt

    columns = min(columns, len(panels))
    rows = len(panels) // columns
    with style():
        figure = plt.figure(figsize=(4.4 * columns, 1.2 + 2.5 * rows), layout="constrained")
        for number, draw in enumerate(panels, start=1):
            draw(figure.add_subplot(rows, columns, number))
        for axes in figure.axes:
            _make_legible(axes)
    return figure


def legend_below(axes: "Axes") -> None:
    """Within the axes, it could hide the end of an interval."""
    figure: Any = axes.figure
    figure.legend(ncols=2, loc="outside lower left")


def _make_legible(axes: "Axes") -> None:
    """Shorten large numbers and wrap long names, so that nothing runs into anything else."""
    from matplotlib.ticker import AutoLocator, MaxNLocator, ScalarFormatter

    for axis in (axes.xaxis, axes.yaxis):
        largest = np.abs(axis.get_view_interval()).max()
        is_plain = isinstance(axis.get_major_formatter(), ScalarFormatter)
        if is_plain and 1e4 <= largest < 1e15 and np.ptp(axis.get_view_interval()) > largest / 1e3:
            axis.set_major_formatter(_large_number)
            if isinstance(axis.get_major_locator(), AutoLocator):
                axis.set_major_locator(
                    MaxNLocator(5 if axis is axes.xaxis else 8, steps=[1, 2, 2.5, 5, 10])
                )
    legend = axes.get_legend()
    widths = [(axes.title, 50), (axes.xaxis.label, 50), (axes.yaxis.label, 42)]
    for text, width in widths + [(entry, 30) for entry in (legend.get_texts() if legend else [])]:
        text.set_text(wrapped(text.get_text(), width))


def _large_number(value: float, _: object) -> str:
    for unit, letter in ((1e12, "T"), (1e9, "B"), (1e6, "M")):
        if abs(value) >= unit:
            return f"{value / unit:g}{letter}"
    return f"{value:,.0f}"


def wrapped(text: str, width: int) -> str:
    """Wrap a text that `as_text` has escaped, at spaces and after underscores."""
    if re.search(r"(?<!\\)\$", text):  # a formula must not be broken, so break at commas only
        return (
            re.sub(r", (?=(?:[^$]*\$[^$]*\$)*[^$]*$)", ",\n", text)
            if len(text) > 2 * width
            else text
        )
    spaced = re.sub(r"(?<=\w_)", "\t", text)  # a tab marks where a name may break
    lines = [
        textwrap.fill(line, width, expand_tabs=False, replace_whitespace=False)
        for line in spaced.splitlines()
    ]
    # A dollar sign keeps its backslash.
    return "\n".join(lines).replace("\t", "").replace("\\\n$", "\n\\$")


def variable_name(names: Sequence[str]) -> str:
    """Name the axis that several samples share."""
    return (
        "value"
        if list(names) == ["x", "y"]
        else as_text(split_names(names)[0] or " or ".join(names))
    )


def short_names(names: Sequence[str]) -> list[str]:
    """Name the samples in a figure whose axis has their `variable_name`."""
    return split_names(names)[1]


def show_bulk(axis: "Axis", *samples: tuple[np.ndarray, np.ndarray | None]) -> None:
    """Cut an axis where a long tail would squeeze the rest, and say so in its label.

    ``samples`` are (values, weights). A tail is long if its outer 2% take as much room as half the
    rest of the data.
    """
    ranks = [0, _TAIL, 1 - _TAIL, 1]
    ends = np.array([np.quantile(v, ranks, weights=w, method="inverted_cdf") for v, w in samples])
    (least, low), (high, greatest) = ends[:, :2].min(axis=0), ends[:, 2:].max(axis=0)
    cut = np.array([low - least, greatest - high]) > (high - low) / 2
    if low < high and cut.any():
        low, high = np.where(cut, [low, high], [least, greatest])
        limits = low - (high - low) / 25, high + (high - low) / 25
        getattr(axis.axes, f"set_{axis.axis_name}lim")(limits)  # type: ignore[attr-defined]
        left_out = " and ".join(np.array(["lowest", "highest"])[cut])
        axis.label.set_text(f"{axis.label.get_text()}\n(without the {left_out} {_TAIL:.0%})")


def thinned(count: int, most: int = 5000) -> np.ndarray:
    """Return evenly spaced positions along a curve with too many points to draw."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def draw_distributions(
    axes: "Axes",
    samples: Sequence[tuple[np.ndarray, np.ndarray]],
    names: Sequence[object],
    variable: str,
) -> None:
    """Draw the distribution function of each of the (values, weights)."""
    for index, ((values, weights), name) in enumerate(zip(samples, names, strict=True)):
        order, shown = np.argsort(values), thinned(len(values))
        steps = np.r_[values.min(), values[order][shown]]
        shares = np.r_[0, (np.cumsum(weights[order]) / weights.sum())[shown]]
        look = line_style(index, marker=False, among=len(names))
        axes.step(steps, shares, where="post", label=as_text(name), **look)
    axes.set(xlabel=variable, ylabel="share at or below", title="Distribution functions")
    show_bulk(axes.xaxis, *samples)


def draw_difference(
    axes: "Axes",
    grid: np.ndarray,
    difference: np.ndarray,
    edges: np.ndarray,
    band_name: str,
    steps: bool = False,
) -> None:
    """Draw a curve in its band. An infinite edge, or a far one in the tails, leaves the panel."""
    typical = np.median(np.abs(edges - difference)[np.isfinite(edges)].tolist() or [0])
    near = np.abs(edges - difference) <= (8 * typical or np.finfo(float).max)
    shown = np.concatenate([[0], difference, edges[near]])
    margin = 0.06 * np.ptp(shown) or 1
    limits = shown.min() - margin, shown.max() + margin
    look: dict[str, Any] = {"color": COLOURS[0], "alpha": 0.2, "linewidth": 0, "label": band_name}
    lower, upper = edges.clip(*limits)
    axes.fill_between(grid, lower, upper, step="post" if steps else None, **look)
    drawstyle = "steps-post" if steps else "default"
    axes.plot(grid, difference, color=COLOURS[0], drawstyle=drawstyle, label="estimate")
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set_ylim(limits)
    axes.legend()


def plotted_rows(count: int, most: int = 5000) -> np.ndarray:
    """Return the rows to show in a scatter plot: at most so many, the same ones every time."""
    return np.random.default_rng(0).permutation(count)[:most]


def draw_points(axes: "Axes", x: np.ndarray, y: np.ndarray, colour: str) -> None:
    """Draw a scatter plot. A column of few values is jittered, so that every row shows."""
    generator = np.random.default_rng(0)

    def shaken(values: np.ndarray) -> np.ndarray:
        distinct = np.unique(values)
        if not 1 < len(distinct) < len(values) / 10:
            return values
        return values + np.diff(distinct).min() * generator.uniform(-0.2, 0.2, len(values))

    axes.plot(shaken(x), shaken(y), ".", color=colour, markersize=2.5)

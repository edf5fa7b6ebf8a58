"""The look that all figures share. Matplotlib is slow to import, so it loads on first use."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colour-blind safe palette. Lines also differ in marker and dash, for print in
# grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("--", "-", ":", "-.")
_MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*", "<")
GREY = "0.45"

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


def line_style(index: int, marker: bool = True, **changes: object) -> dict[str, Any]:
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)] if marker else "",
        **changes,
    }


def as_text(text: object) -> str:
    """Escape a user's text, so that Matplotlib shows it as it is.

    It would read text between dollar signs as mathematics, and leave a label that starts with an
    underscore out of the legend.
    """
    escaped = str(text).replace("$", r"\$")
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
    return figure


def plotted_rows(count: int, most: int = 5000) -> np.ndarray:
    """Return the rows to show in a scatter plot: at most so many, the same ones every time."""
    return np.random.default_rng(0).permutation(count)[:most]

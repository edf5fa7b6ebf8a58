"""The look that all figures share: colour-blind safe, and legible in grey."""

from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

# Okabe and Ito's palette. A marker and a dash repeat what the colour says.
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


def style() -> Any:
    """Return a context in which to draw."""
    return mpl.rc_context(_STYLE)  # type: ignore[arg-type]


def line_style(index: int, marker: bool = True) -> dict[str, Any]:
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)] if marker else "",
    }


def as_text(text: object) -> str:
    """Keep a user's text literal: no mathematics between dollars, no hiding from the legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def result_figure(columns: int, rows: int = 1) -> tuple[Figure, list[Any]]:
    """Return panels in a pyplot figure, so that ``plt.show()`` and notebooks see it."""
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(
        rows,
        columns,
        figsize=(4.4 * columns, 1.2 + 2.5 * rows),
        layout="constrained",
        squeeze=False,
    )
    return figure, list(axes.ravel())

"""What a study's figures share: their panels, titles and legend."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text

from sdmc.core.display.plotting import as_text, line_style, wrapped
from sdmc.core.errors import InputError
from sdmc.reporting.labels import Labels

New = Callable[..., Figure]  # makes a figure: pyplot's function, if a notebook should show it

_PALEST = 0.45  # the share of white in a method's palest shade
_TITLE_WIDTH = 36  # characters that fit above a panel


def name_of(labels: Labels, name: Any) -> str:
    return as_text(labels.of(name, labels.of(name).replace("_", " ")))


def setting_of(labels: Labels, names: Sequence[str], values: Sequence[Any]) -> str:
    """Name a cell. It is not yet escaped for Matplotlib."""
    return ", ".join(map(labels.of_setting, names, values))


def set_title(axes: Axes, labels: Labels, names: Sequence[str], values: Sequence[Any]) -> None:
    axes.set_title(wrapped(as_text(setting_of(labels, names, values)), _TITLE_WIDTH))


def look_of(labels: Labels, method: str, variant: int = 0, variants: int = 1) -> dict[str, Any]:
    """A method has one colour and marker in every figure. Its ``variants``, which differ in an
    axis, have shades of that colour and their own dashes."""
    if method not in labels.methods:
        labels.methods.append(method)
    look = line_style(number := labels.methods.index(method))
    if variants > 1:
        colour, paleness = np.array(to_rgb(look["color"])), _PALEST * variant / (variants - 1)
        look |= {"color": to_hex(colour + paleness * (1 - colour))} if variant else {}
        look |= {"linestyle": line_style(variant + 1)["linestyle"]}
        look |= {"marker": line_style(number + variant // 4)["marker"]}
    return look


def new_panels(
    count: int, columns: int, height: float = 2.7, new: New = Figure, **shared: Any
) -> tuple[Figure, Any]:
    rows = -(-count // columns)
    size = (max(4.8, 2.8 * columns + 0.4), height * rows + 0.4)
    figure = new(figsize=size, layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **shared).ravel()
    for unused in grid[count:]:
        unused.remove()
    return figure, grid[:count]


def add_legend(figure: Figure) -> None:
    """Finish a figure with one legend for all its panels, and check its formulas."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, names = axes.get_legend_handles_labels()
        entries.update(zip(names, handles, strict=True))
    columns = min(len(entries), int(figure.get_figwidth() / (0.6 + 0.07 * max(map(len, entries)))))
    placing: dict[str, Any] = {"loc": "outside lower center", "ncols": max(columns, 1)}
    figure.legend(entries.values(), entries, **placing)
    for text in figure.findobj(Text):
        if re.search(r"(?<!\\)\$", text.get_text()):
            try:
                MathTextParser("path").parse(text.get_text().replace("\n", " "))
            except ValueError:
                raise InputError(
                    f"Matplotlib cannot draw the formula in the label {text.get_text()}. Mend it, "
                    "or write it with fewer of LaTeX's commands."
                ) from None

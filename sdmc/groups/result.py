"""The result of comparing several groups, and the figure of their order."""

import textwrap
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from sdmc.core.decision import at_most
from sdmc.core.display.plotting import (
    COLOURS,
    GREY,
    as_text,
    draw_distributions,
    figure_of,
    line_style,
    short_names,
    wrapped,
)
from sdmc.core.display.result import WIDTH, Result, SummaryRows
from sdmc.core.display.tables import ReportTable, written
from sdmc.core.display.words import counted, listed, numbers, percent, pvalue_text, without_marks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NOTES_SHOWN = 5
_SHORTEST_NAME = 10  # characters, in the table of p-values
_GROUPS_IN_LEGEND = 12
_WIDEST_LINE = 4  # groups side by side in the figure


class PairTable(pd.DataFrame):
    """`GroupComparison.table` is the pairs' frame, and also the method that every result has."""

    _metadata = ["layout"]  # noqa: RUF012 (pandas keeps these attributes in a pickle)

    def __call__(self, format: str = "markdown") -> str:
        return written([self.layout], format)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GroupComparison(Result):
    """The result of `compare_groups`.

    Two groups that are in no pair of ``ahead`` either cross, or cannot be told apart with these
    data. The summary says which. Print the result to read it, or call ``plot()``.

    Attributes
    ----------
    table : DataFrame
        ``x``, ``y``, ``statistic``, ``pvalue``, ``adjusted_pvalue`` and ``reject`` for each ordered
        pair. The null is that x dominates y or, with ``establish``, that it does not. Call it,
        as ``table("latex")``, to lay out the adjusted p-values.
    matrix : DataFrame
        The adjusted p-values, with x down and y across.
    ahead : tuple of (x, y)
        The pairs for which the data support that x dominates y: that null stands by its unadjusted
        p-value, and its reverse is rejected. With ``establish``, those for which it is established.
    groups : tuple
        The groups' labels, in order.
    paired, order, interval, establish, alpha, n_resamples
        As they were tested.
    design : str
        How the rows came into the sample.
    resampling : str
        "bootstrap" or "signs"; or "bootstrap and signs", if the pairs differ.
    %(result_fields)s
    """

    groups: tuple[Hashable, ...]
    order: int
    interval: tuple[float, float] | None
    establish: bool
    alpha: float
    n_resamples: int
    design: str
    resampling: str = "bootstrap"
    paired: bool = False
    table: PairTable = field()
    _names: tuple[str, str]  # of the values and of the groups
    _design: str
    _samples: tuple[
        tuple[np.ndarray, np.ndarray], ...
    ]  # each group's (values, weights), or (p, L(p))

    def __post_init__(self) -> None:
        self.table.layout = self._report_table()

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each ordered pair, as the field ``table`` has them."""
        return pd.DataFrame(self.table, copy=True)

    def _report_table(self) -> ReportTable:
        names = [without_marks(str(group)) for group in self.groups]
        cells = self.matrix.map(lambda p: "" if np.isnan(p) else pvalue_text(p)).to_numpy()
        rows = [[name, *line] for name, line in zip(names, cells, strict=True)]
        note = f"{self._null_of_entries()}{self._where()}."
        return ReportTable(
            self._title, [""], [(name,) for name in names], [rows], self._table_note(note)
        )

    def _verb(self) -> str:
        if self.method == "lorenz":
            return "is no more unequal than"
        return "does not dominate" if self.establish else "dominates"

    def _null_of_entries(self) -> str:
        return f"Holm-adjusted p-values of the null that the row {self._verb()} the column"

    def _where(self) -> str:
        order = f", at order {self.order}" * (self.method != "lorenz")
        return order + (", from {} to {}".format(*numbers(self.interval)) if self.interval else "")

    def _square(self, column: str, diagonal: float) -> np.ndarray:
        square = np.full((len(self.groups),) * 2, diagonal)
        square[~np.eye(len(square), dtype=bool)] = self.table[column]
        return square

    def _is_ahead(self) -> np.ndarray:
        rejected = self._square("reject", False)
        # Adjusting makes a null easier to keep, so more groups would turn a crossing into a lead.
        stands = ~at_most(self._square("pvalue", 1.0), self.alpha)
        return rejected if self.establish else stands & rejected.T

    def _crosses(self) -> np.ndarray:
        rejected = self._square("reject", False)
        return np.triu(rejected & rejected.T)

    @property
    def matrix(self) -> pd.DataFrame:
        x, y = (pd.Index(self.groups, name=name) for name in "xy")
        return pd.DataFrame(self._square("adjusted_pvalue", np.nan), x, y)

    @property
    def ahead(self) -> tuple[tuple[Hashable, Hashable], ...]:
        return tuple((self.groups[i], self.groups[j]) for i, j in np.argwhere(self._is_ahead()))

    def _short_names(self) -> list[str]:
        return short_names(list(map(str, self.groups)))

    def _findings(self) -> SummaryRows:
        names, ahead = np.array(self._short_names()), self._is_ahead()
        leaders = np.argsort(-ahead.sum(axis=1), kind="stable")[: ahead.any(axis=1).sum()]
        leads = [f"{names[i]} over {listed(names[ahead[i]])}" for i in leaders] or ["no dominance"]
        label = "Established" if self.establish else "Supported"
        rows = [("" if index else label, lead) for index, lead in enumerate(leads)]
        if crossing := [f"{names[i]} and {names[j]}" for i, j in np.argwhere(self._crosses())]:
            rows.append(("Curves cross", "; ".join(crossing)))
        pairs = len(self.table) // 2
        if undecided := pairs - int(np.triu(ahead | ahead.T | self._crosses()).sum()):
            rows.append(("Undecided", f"{undecided:,} of {counted(pairs, 'pair')}"))
        return rows

    def _rows(self) -> SummaryRows:
        values, by = self._names
        return [
            *self._findings(),
            (
                "Null hypotheses",
                f"{values} in one {by} {self._verb()} that in another{self._where()}",
            ),
            ("Rows used", self._rows_used()),
            ("Samples", "paired" if self.paired else "not paired"),
            ("Design", self._design),
        ]

    def _all_rows(self) -> SummaryRows:
        """Many groups can have hundreds of notes, so only the first few are shown."""
        if (hidden := len(self.notes) - _NOTES_SHOWN) <= 1:
            return super()._all_rows()
        notes = (*self.notes[:_NOTES_SHOWN], f"The field notes has {hidden:,} more.")
        return replace(self, notes=notes)._all_rows()

    def _rejections(self) -> pd.DataFrame:
        """Return the adjusted p-values that reject, as text, with numbered groups."""
        entries = self.matrix.map(lambda p: pvalue_text(p).replace("0.", "."))
        shown = np.where(self._square("reject", False), entries, ".")
        np.fill_diagonal(shown, "")
        counts = range(1, len(shown) + 1)
        names = [f"{i} {group}" for i, group in zip(counts, self._short_names(), strict=True)]
        return pd.DataFrame(shown, names, counts)

    def _caption(self) -> str:
        return (
            f"{self._null_of_entries()}. "
            f"A dot means that it is not rejected at the {percent(self.alpha)} level."
        )

    def summary(self) -> str:
        """Return the findings in words, and the adjusted p-values that reject if they fit."""
        table, room = self._rejections(), WIDTH - 7 * len(self.groups)
        if room < _SHORTEST_NAME:
            return f"{super().summary()}\n\nThe fields table and matrix have all the p-values."
        table.index = [
            name if len(name) <= room else f"{name[: room - 3]}..." for name in table.index
        ]
        caption = textwrap.fill(self._caption(), WIDTH)
        return f"{super().summary()}\n\n{caption}\n{table.to_string(col_space=6)}"

    def _repr_html_(self) -> str:
        matrix = self._rejections().to_html(classes="tex2jax_ignore mathjax_ignore")
        return f"{super()._repr_html_()}<p>{self._caption()}</p>{matrix}"

    def plot(self) -> "Figure":
        """Draw the groups' curves, and each group above those it is ahead of."""
        return figure_of(self._plot_curves, self._plot_order)

    def _plot_curves(self, axes: "Axes") -> None:
        names = self._short_names()
        if self.method == "lorenz":
            for i, ((ranks, curve), name) in enumerate(zip(self._samples, names, strict=True)):
                look = line_style(i, marker=False, among=len(names))
                axes.plot(100 * ranks, 100 * curve, label=as_text(name), **look)
            axes.set(xlabel="rank in the population (%)", ylabel="share of the total (%)")
            axes.set_title("Lorenz curves")
        else:
            draw_distributions(axes, self._samples, names, as_text(self._names[0]))
            if self.interval:
                axes.axvspan(*self.interval, color="0.94", zorder=0, label="tested interval")
        if len(self.groups) <= _GROUPS_IN_LEGEND:
            axes.legend(loc="upper left" if self.method == "lorenz" else "lower right", fontsize=7)

    def _plot_order(self, axes: "Axes") -> None:
        ahead = self._is_ahead()
        places = _places(ahead)
        widest = np.unique(places[:, 1], return_counts=True)[1].max()
        figure, depth = cast("Figure", axes.figure), np.ptp(places[:, 1])
        figure.set_size_inches(9.5, max(4.0, 1.6 + 0.5 * depth))

        def draw_boxes(layer: int) -> list[Any]:
            box = {"boxstyle": "round,pad=0.3", "facecolor": "white"}
            look: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 8, "zorder": layer}
            names = (wrapped(as_text(name), 60 // widest) for name in self._short_names())
            return [
                axes.text(
                    x,
                    y,
                    name,
                    bbox=box | {"edgecolor": line_style(i, among=len(places))["color"]},
                    **look,
                )
                for i, (name, (x, y)) in enumerate(zip(names, places, strict=True))
            ]

        # An arrow can end at a box only if that is drawn first. The copies hide passing arrows.
        boxes, _ = draw_boxes(layer=3), draw_boxes(layer=5)

        def join(i: int, j: int, **look: Any) -> None:
            ends = {"patchA": boxes[i].get_bbox_patch(), "patchB": boxes[j].get_bbox_patch()}
            gap = np.abs(places[i] - places[j])
            bend = 0.25 if gap[1] > 1 or (gap[1] == 0 and gap[0] > 1) else 0
            line = look | ends | {"connectionstyle": f"arc3,rad={bend}"}
            axes.annotate("", places[j], places[i], arrowprops=line, zorder=4)

        implied = ahead.astype(int) @ ahead > 0
        for i, j in np.argwhere(ahead & ~implied):
            join(i, j, arrowstyle="-|>", color=GREY)
        for i, j in np.argwhere(self._crosses()):
            join(i, j, arrowstyle="-", linestyle=":", color=COLOURS[1])
        standing = "established" if self.establish else "supported"
        standing += " by Lorenz curves" if self.method == "lorenz" else f" at order {self.order}"
        title = f"Arrows: dominance {standing}" if ahead.any() else f"No dominance is {standing}"
        title += ". Dots: the curves cross" * bool(self._crosses().any())
        limits = (places[:, 1].min() - 0.5, places[:, 1].max() + 0.5)
        axes.set(xlim=(-widest / 2, widest / 2), ylim=limits, title=title)
        axes.set_axis_off()


def _places(ahead: np.ndarray) -> np.ndarray:
    """Return each group's (x, y) in the figure, one step above all that it is ahead of."""
    height = np.zeros(len(ahead))
    for _ in range(len(ahead) - 1):
        height = np.max(ahead * (height + 1), axis=1)
    for level in np.unique(height)[::-1]:  # a crowded level goes on several lines
        at_level = height == level
        lines = np.arange(at_level.sum()) // _WIDEST_LINE
        height = np.where(height > level, height + lines.max(), height)
        height[at_level] += lines.max() - lines
    across = np.zeros(len(ahead))
    for level in np.unique(height):
        count = np.sum(height == level)
        across[height == level] = np.arange(count) - (count - 1) / 2
    return np.column_stack([across, height])

"""The result of comparing several groups, and the figure of their order."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from sdmc.core.decision import at_most
from sdmc.core.display.plotting import COLOURS, GREY, as_text, figure_of
from sdmc.core.display.result import Result, SummaryRows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NOTES_SHOWN = 5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GroupComparison(Result):
    """The result of `compare_groups`.

    Two groups that are in no pair of ``ahead`` either cross, or cannot be told apart with these
    data. The summary says which. Print the result to read it, or call ``plot()``.

    Attributes
    ----------
    table : DataFrame
        ``x``, ``y``, ``statistic``, ``pvalue``, ``adjusted_pvalue`` and ``reject`` for each ordered
        pair. The null is that x dominates y or, with ``establish``, that it does not.
    matrix : DataFrame
        The adjusted p-values, with x down and y across.
    ahead : tuple of (x, y)
        The pairs for which the data support that x dominates y: that null stands by its unadjusted
        p-value, and its reverse is rejected. With ``establish``, those for which it is established.
    groups : tuple
        The groups' labels, in order.
    order, interval, establish, alpha, n_resamples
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
    table: pd.DataFrame
    _names: tuple[str, str]  # of the values and of the groups
    _design: str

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

    def _rows(self) -> SummaryRows:
        (values, by), names = self._names, np.array(list(map(str, self.groups)))
        where = (
            "their pooled range" if self.interval is None else "[{:g}, {:g}]".format(*self.interval)
        )
        verb = "does not dominate" if self.establish else "dominates"
        ahead = [
            f"{name} over {', '.join(names[row])}"
            for name, row in zip(names, self._is_ahead(), strict=True)
            if row.any()
        ]
        crossing = [f"{names[i]} and {names[j]}" for i, j in np.argwhere(self._crosses())]
        return [
            (
                "Null hypotheses",
                f"{values} in one {by} {verb} that in another, at order {self.order} on {where}",
            ),
            ("Rows used", self._rows_used()),
            ("Design", self._design),
            ("Established" if self.establish else "Supported", "; ".join(ahead) or "no dominance"),
            *([("Curves cross", "; ".join(crossing))] if crossing else []),
        ]

    def _all_rows(self) -> SummaryRows:
        """Many groups can have hundreds of notes, so only the first few are shown."""
        if (hidden := len(self.notes) - _NOTES_SHOWN) <= 1:
            return super()._all_rows()
        notes = (*self.notes[:_NOTES_SHOWN], f"The field notes has {hidden:,} more.")
        return replace(self, notes=notes)._all_rows()

    def _shown_matrix(self) -> pd.DataFrame:
        marks = np.where(self._square("reject", False), "*", " ")
        entries = self.matrix.map(
            lambda p: "" if np.isnan(p) else "<.001" if p < 0.001 else f"{p:.3f}"
        )
        return (entries + marks).rename_axis(index=None, columns=None)

    def _caption(self) -> str:
        verb = "does not dominate" if self.establish else "dominates"
        return (
            f"Holm-adjusted p-values of the null that the row {verb} the column "
            f"(* rejected at {100 * self.alpha:g}%):"
        )

    def summary(self) -> str:
        """Return the result in words, and the matrix of adjusted p-values."""
        matrix = self._shown_matrix().to_string(line_width=88)
        return f"{super().summary()}\n\n{self._caption()}\n{matrix}"

    def _repr_html_(self) -> str:
        matrix = self._shown_matrix().to_html(classes="tex2jax_ignore mathjax_ignore")
        return f"{super()._repr_html_()}<p>{self._caption()}</p>{matrix}"

    def plot(self) -> "Figure":
        """Draw the groups with each above those that it is ahead of, and an arrow to them."""
        return figure_of(self._plot_order)

    def _plot_order(self, axes: "Axes") -> None:
        ahead = self._is_ahead()
        places = _places(ahead)
        widest = np.unique(places[:, 1], return_counts=True)[1].max()
        longest = max(len(str(group)) for group in self.groups)
        width = max(5.0, widest * (0.5 + 0.08 * longest))
        figure = cast("Figure", axes.figure)
        figure.set_size_inches(width, 2.2 + 0.6 * np.ptp(places[:, 1]))
        box = {"boxstyle": "round,pad=0.4", "facecolor": "white", "edgecolor": GREY}
        boxes = [
            axes.text(x, y, as_text(group), ha="center", va="center", bbox=box)
            for group, (x, y) in zip(self.groups, places, strict=True)
        ]

        def join(i: int, j: int, **look: Any) -> None:
            ends = {"patchA": boxes[i].get_bbox_patch(), "patchB": boxes[j].get_bbox_patch()}
            gap = np.abs(places[i] - places[j])
            bend = 0.25 if gap[1] > 1 or (gap[1] == 0 and gap[0] > 1) else 0
            line = look | ends | {"connectionstyle": f"arc3,rad={bend}"}
            axes.annotate("", places[j], places[i], arrowprops=line, zorder=4)

        implied = ahead.astype(int) @ ahead > 0
        for i, j in np.argwhere(ahead & ~implied):
            join(i, j, arrowstyle="-|>", color=COLOURS[0])
        for i, j in np.argwhere(self._crosses()):
            join(i, j, arrowstyle="-", linestyle=":", color=COLOURS[1])
        standing = "established" if self.establish else "supported"
        axes.plot([], [], color=COLOURS[0], label=f"dominance {standing}")
        if self._crosses().any():
            axes.plot([], [], ":", color=COLOURS[1], label="curves cross")
        title = "{} by {}, ".format(*map(as_text, self._names)) + f"order {self.order}"
        limits = (places[:, 1].min() - 0.5, places[:, 1].max() + 0.5)
        axes.set(xlim=(-widest / 2, widest / 2), ylim=limits, title=title)
        axes.set_axis_off()
        figure.legend(loc="outside lower center", ncols=2)


def _places(ahead: np.ndarray) -> np.ndarray:
    """Return each group's (x, y) in the figure, one step above all that it is ahead of."""
    height = np.zeros(len(ahead))
    for _ in range(len(ahead) - 1):
        height = np.max(ahead * (height + 1), axis=1)
    across = np.zeros(len(ahead))
    for level in np.unique(height):
        count = np.sum(height == level)
        across[height == level] = np.arange(count) - (count - 1) / 2
    return np.column_stack([across, height])

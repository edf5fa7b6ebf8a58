"""What the test of moment inequalities and its confidence set return."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sdmc.core.display import plotting
from sdmc.core.display.result import HypothesisResult, SampledResult, SummaryRows
from sdmc.core.display.tables import ReportTable
from sdmc.core.display.words import number, numbers, percent, ranges_in_words

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMED = 20


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MomentInequalityResult(HypothesisResult):
    """The result of `moment_inequality_test`. Its ``method`` is the selection that was used.

    Attributes
    ----------
    %(test_fields)s
    columns : tuple of str
        The moments' names.
    means, t_ratios : ndarray
        Each moment's mean, and that over its standard error.
    selected : ndarray of bool
        Which moments counted in the resamples, as they may bind.
    equalities : tuple of int
        The columns whose mean is zero under the null.
    tilt : bool
        Whether empirical likelihood guided the selection.
    """

    columns: tuple[str, ...]
    means: np.ndarray
    t_ratios: np.ndarray
    selected: np.ndarray
    equalities: tuple[int, ...]
    tilt: bool

    def _violations(self) -> np.ndarray:
        is_equality = np.isin(np.arange(len(self.columns)), self.equalities)
        return np.where(is_equality, np.abs(self.t_ratios), self.t_ratios)

    def _sample_rows(self) -> SummaryRows:
        return [("Design", self._design)]

    def _details(self) -> SummaryRows:
        worst = int(self._violations().argmax())
        return [
            ("Selected", f"{self.selected.sum():,} of {len(self.columns):,} moments"),
            ("Largest t ratio", f"{self.columns[worst]}, with mean {number(self.means[worst])}"),
        ]

    def plot(self) -> "Figure":
        """Draw each moment's t ratio against the critical value."""
        return plotting.figure_of(self._draw)

    def _draw(self, axes: "Axes") -> None:
        places, t = np.arange(len(self.columns)), self._violations()
        for marked, label, fill in (
            (self.selected, "selected", None),
            (~self.selected, "slack", "none"),
        ):
            if marked.any():
                axes.plot(
                    t[marked], places[marked], "o", color=plotting.COLOURS[0], mfc=fill, label=label
                )
        axes.axvline(self.critical_value, color=plotting.GREY, linewidth=1, label="critical value")
        if len(places) <= _MOST_NAMED:
            axes.set_yticks(places, [plotting.as_text(name) for name in self.columns])
        axes.set(xlabel="t ratio", ylabel="moment", title=f"p = {self.pvalue:.3g}")
        axes.invert_yaxis()
        axes.legend()


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MomentConfidenceSet(SampledResult):
    """The result of `moment_confidence_set`. Its ``method`` is the selection that was used.

    Attributes
    ----------
    grid : ndarray of shape (points,) or (points, parameters)
        The values of theta that were tested.
    accepted : ndarray of bool
        Which of them the test does not reject. They are the confidence set.
    bounds : (low, high) or None
        The least and the greatest accepted value, of each parameter if there are several. None if
        the set is empty. The set may have gaps between them.
    statistics, pvalues : ndarray
        The test at each point.
    alpha : float
        The significance level.
    %(design_fields)s
    %(result_fields)s
    """

    grid: np.ndarray
    accepted: np.ndarray
    bounds: tuple[float, float] | tuple[np.ndarray, np.ndarray] | None
    statistics: np.ndarray
    pvalues: np.ndarray

    def _parameters(self) -> pd.DataFrame:
        points = pd.DataFrame(self.grid)
        return points.rename(columns="theta[{}]".format if self.grid.ndim == 2 else {0: "theta"})

    def to_frame(self) -> pd.DataFrame:
        """Return each point of the grid, with its statistic, pvalue and accepted."""
        found = {"statistic": self.statistics, "pvalue": self.pvalues, "accepted": self.accepted}
        return self._parameters().assign(**found)

    def _report_table(self) -> ReportTable:
        ends = self._parameters()[self.accepted].agg(["min", "max"]).T.fillna("none")
        frame = ends.set_axis(["Lower", "Upper"], axis=1).reset_index(names="Parameter")
        accepted = f"{self.accepted.sum():,} of {len(self.grid):,} points"
        note = f"The ends of the {percent(1 - self.alpha)} confidence set, which has {accepted}."
        return self._laid_out(frame, note)

    def _rows(self) -> SummaryRows:
        rows = [("Rows used", self._rows_used()), ("Design", self._design)]
        rows.append(("Accepted", f"{self.accepted.sum():,} of {len(self.grid):,} points"))
        name = f"{percent(1 - self.alpha)} set"
        if self.bounds is None:
            return [*rows, (name, "empty")]
        if self.grid.ndim == 1:
            order = np.argsort(self.grid)
            return [*rows, (name, ranges_in_words(self.grid[order], self.accepted[order]))]
        ends = enumerate(np.transpose(self.bounds))
        return rows + [(f"{name}, theta[{j}]", " to ".join(numbers(pair))) for j, pair in ends]

    def plot(self) -> "Figure":
        """Draw the p-value along one parameter, or the accepted points along the first two."""
        return plotting.figure_of(self._draw)

    def _draw(self, axes: "Axes") -> None:
        points, colour = self.grid.reshape(len(self.grid), -1), plotting.COLOURS[0]
        if points.shape[1] == 1:
            order = np.argsort(points[:, 0])
            axes.plot(points[order, 0], self.pvalues[order], color=colour)
            axes.axhline(self.alpha, color=plotting.GREY, linewidth=1, label="level")
            axes.set(xlabel="theta", ylabel="p-value")
        else:
            axes.plot(*points[~self.accepted, :2].T, ".", color="0.85", markersize=2)
            axes.plot(*points[self.accepted, :2].T, ".", color=colour, label="accepted")
            axes.set(xlabel="theta[0]", ylabel="theta[1]")
        axes.legend()

"""The results of the independence test, the estimator and the specification test."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sdmc.core.display.plotting import (
    COLOURS,
    as_text,
    draw_points,
    figure_of,
    plotted_rows,
    show_bulk,
)
from sdmc.core.display.result import FRAME_HEADINGS, HypothesisResult, Result, SummaryRows
from sdmc.core.display.tables import ReportTable
from sdmc.core.display.words import number, percent
from sdmc.independence.inputs import NamedColumns

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class IndependenceResult(HypothesisResult):
    """The result of `independence_test`.

    A large statistic is evidence of dependence of some kind. Its size does not measure how strong
    that is. ``plot()`` shows the two columns that look most dependent.

    Attributes
    ----------
    %(test_fields)s
    family : str
        The family of functions that was compared. ``method`` is the statistic, "cvm" or "ks".
    """

    family: str
    _x: NamedColumns
    _w: NamedColumns

    def plot(self) -> "Figure":
        """Draw the two columns that look most dependent, and the statistic among its resamples."""
        return figure_of(self._plot_columns, self._plot_null)

    def _plot_columns(self, axes: "Axes") -> None:
        (x, x_names), (w, w_names) = self._x, self._w
        shown = plotted_rows(len(x), 3000)
        x, w = x[shown], w[shown]
        i, j = max(
            np.ndindex(x.shape[1], w.shape[1]), key=lambda p: _chi_square(x[:, p[0]], w[:, p[1]])
        )
        draw_points(axes, x[:, i], w[:, j], "0.35")
        title = "Data" if x.shape[1] == w.shape[1] == 1 else "The most dependent pair of columns"
        axes.set(xlabel=as_text(x_names[i]), ylabel=as_text(w_names[j]), title=title)
        show_bulk(axes.xaxis, (x[:, i], None))
        show_bulk(axes.yaxis, (w[:, j], None))

    def _plot_null(self, axes: "Axes") -> None:
        assert self.null_distribution is not None
        draws = self.null_distribution[self.null_distribution > 0]
        axes.hist(
            draws,
            np.geomspace(0.99 * draws.min(), draws.max(), 30).tolist(),
            color="0.75",
            label="resamples",
        )
        axes.axvline(self.statistic, color=COLOURS[1], label="statistic")
        if np.isfinite(self.critical_value):
            axes.axvline(self.critical_value, color="black", linestyle="--", label="critical value")
        title = f"Null distribution (p = {self.pvalue:.3g})"
        axes.set(xscale="log", xlabel="statistic", ylabel="count", title=title)
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        axes.legend()


def _chi_square(a: np.ndarray, b: np.ndarray) -> float:
    """Pearson's statistic for the table of quartiles."""
    bins = [np.searchsorted(np.quantile(v, [0.25, 0.5, 0.75]), v) for v in (a, b)]
    table = np.bincount(4 * bins[0] + bins[1], minlength=16).reshape(4, 4)
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / len(a)
    return float(np.sum((table - expected) ** 2 / np.maximum(expected, 1e-9)))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SeparableFit(Result):
    """The result of `fit_separable`: an estimate, and no test of whether the model is right.

    Attributes
    ----------
    theta, standard_errors : ndarray of shape (p,)
        The estimate, and the standard deviations of the bootstrap estimates.
    confidence_interval : ndarray of shape (p, 2)
        Bootstrap percentile intervals of level 1 - ``alpha``.
    bootstrap_estimates : ndarray of shape (resamples, p)
        Without the ``failed_resamples``, in which the optimiser did not converge.
    w : ndarray
        ``rho`` at the estimate, for the rows used, in the data's order.
    criterion : float
        The distance from independence at the estimate: the paper's n M_n.
    converged : bool
        Whether the optimiser converged on the sample itself.
    family : str
        The family of functions that was compared.
    %(result_fields)s
    """

    family: str
    theta: np.ndarray
    standard_errors: np.ndarray
    confidence_interval: np.ndarray
    alpha: float
    bootstrap_estimates: np.ndarray
    failed_resamples: int
    w: np.ndarray
    criterion: float
    converged: bool
    _profiles: tuple[np.ndarray, np.ndarray]  # (p, points): each parameter, and the criterion

    def to_frame(self) -> pd.DataFrame:
        """Return the columns entry, estimate, se, lower and upper, with a row for each of theta."""
        found = np.column_stack([self.theta, self.standard_errors, self.confidence_interval])
        frame = pd.DataFrame(found, columns=["estimate", "se", "lower", "upper"])
        return frame.reset_index(names="entry")

    def _report_table(self) -> ReportTable:
        note = f"The entries of theta, with {percent(1 - self.alpha)} percentile intervals."
        return self._laid_out(self.to_frame().rename(columns=FRAME_HEADINGS), note)

    def _estimates(self) -> SummaryRows:
        level = f"{percent(1 - self.alpha)} interval"
        parts = zip(self.theta, self.standard_errors, self.confidence_interval, strict=True)
        return [
            (
                f"theta[{i}]",
                f"{number(value)} (standard error {number(se)}; "
                f"{level} {number(low)} to {number(high)})",
            )
            for i, (value, se, (low, high)) in enumerate(parts)
        ]

    def _rows(self) -> SummaryRows:
        return [
            ("Rows used", self._rows_used()),
            *self._estimates(),
            ("Criterion", number(self.criterion)),
            ("Resamples", f"{len(self.bootstrap_estimates):,}"),
            ("Converged", "yes" if self.converged else "no"),
        ]

    def plot(self) -> "Figure":
        """Draw, for each parameter, the criterion along it and its bootstrap estimates."""
        panels = self._plot_criterion, self._plot_estimates
        return figure_of(*(partial(draw, i) for i in range(len(self.theta)) for draw in panels))

    def _plot_criterion(self, i: int, axes: "Axes") -> None:
        axes.semilogy(self._profiles[0][i], self._profiles[1][i], color=COLOURS[0])
        axes.axvline(self.theta[i], color=COLOURS[1])
        axes.set(xlabel=f"theta[{i}]", ylabel="criterion, other parameters fixed")

    def _plot_estimates(self, i: int, axes: "Axes") -> None:
        axes.hist(self.bootstrap_estimates[:, i], 30, color="0.75", label="resamples")
        for end, name in zip(self.confidence_interval[i], ("interval", None), strict=True):
            axes.axvline(end, color="black", linestyle="--", label=name)
        axes.axvline(self.theta[i], color=COLOURS[1], label="estimate")
        axes.set(xlabel=f"theta[{i}]", ylabel="count")
        if i == 0:
            axes.legend()


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SpecificationResult(IndependenceResult):
    """The result of `specification_test`.

    The statistic is the distance from independence that is left at the best theta. A large one is
    evidence against the model.

    Attributes
    ----------
    %(test_fields)s
    family : str
        The family of functions that was compared.
    theta : ndarray
        The estimate.
    fit : SeparableFit
        The estimate with its standard errors, from the same resamples.
    """

    theta: np.ndarray
    fit: SeparableFit

    def _details(self) -> SummaryRows:
        return self.fit._estimates()

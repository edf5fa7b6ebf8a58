"""The results of the three questions, and their figures."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sdmc.core.display.plotting import (
    COLOURS,
    as_text,
    draw_difference,
    figure_of,
    line_style,
    short_names,
    variable_name,
)
from sdmc.core.display.result import FRAME_HEADINGS, HypothesisResult, SummaryRows, TwoSampleResult
from sdmc.core.display.tables import ReportTable
from sdmc.core.display.words import number, percent, pvalue_text, ranges_in_words
from sdmc.inequality.kernel.almost import DRAWN_RANKS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PRINTED_POINTS = (5, 20, 45, 70, 85)  # by default the ranks 10%, 25%, 50%, 75% and 90%
_RANK = "rank in the population (%)"


def _draw_both(axes: "Axes", ranks: np.ndarray, curves: Any, names: tuple[str, str]) -> None:
    for index, (curve, name) in enumerate(zip(curves, short_names(names), strict=True)):
        axes.plot(100 * ranks, curve, label=as_text(name), **line_style(index, marker=False))
    axes.legend(loc="upper left")


def _draw_quantiles(axes: "Axes", ranks: np.ndarray, curves: Any, names: tuple[str, str]) -> None:
    axes.set(xlabel=_RANK, ylabel=variable_name(names), title="Quantiles")
    _draw_both(axes, ranks, curves, names)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RankedDifference(TwoSampleResult):
    """A difference between two curves over the ranks p, with its confidence band."""

    interval: tuple[float, float]
    grid: np.ndarray
    difference: np.ndarray
    standard_error: np.ndarray
    confidence_band: tuple[np.ndarray, np.ndarray]

    def _band_row(self, if_positive: str, if_negative: str) -> tuple[str, str]:
        (lower, upper), ranks = self.confidence_band, 100 * self.grid
        sentences = [
            f"{claim} {where}."
            for claim, shown in ((if_positive, lower > 0), (if_negative, upper < 0))
            if (where := ranges_in_words(ranks, shown, "%"))
        ]
        return self._band_name(), " ".join(sentences) or "It excludes zero at no single rank."

    def _draw_difference(self, axes: "Axes", unit: float) -> None:
        edges = unit * np.array(self.confidence_band)
        draw_difference(axes, 100 * self.grid, unit * self.difference, edges, self._band_name())


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LorenzResult(RankedDifference, HypothesisResult):
    """The result of `lorenz_test`.

    Besides the decision it holds y's Lorenz curve minus x's. x is the more equal where that is
    negative, which is *shown* only where the whole confidence band is below zero.

    Attributes
    ----------
    %(test_fields)s
    %(two_sample_fields)s
    interval : (float, float)
        As it was tested.
    grid : ndarray
        101 evenly spaced shares p of the population.
    curves : (ndarray, ndarray)
        The share of the total that the lowest p of x holds, and that of y.
    difference, standard_error : ndarray
        y's curve minus x's, and its standard error at each point under the sampling design.
    %(confidence_band)s
    %(control_fields)s
    gini : (float, float)
        The Gini coefficients of x and of y, whatever the interval.
    gini_standard_error : float
        The standard error of their difference.
    """

    curves: tuple[np.ndarray, np.ndarray]
    gini: tuple[float, float]
    gini_standard_error: float

    def _beside(self) -> dict[str, float]:
        return {"gini_x": self.gini[0], "gini_y": self.gini[1], "gini_se": self.gini_standard_error}

    def _details(self) -> SummaryRows:
        (x, y), (of_x, of_y) = self._names, self.gini
        difference = f"{of_x - of_y:.4f} (standard error {self.gini_standard_error:.4f})"
        return [
            *super()._details(),
            ("Gini", f"{of_x:.4f} for {x}, {of_y:.4f} for {y}"),
            ("Gini difference", difference),
        ]

    def _rows(self) -> SummaryRows:
        x, y = self._names
        claims = (
            f"The lowest p hold a {size} share in {x} than in {y}, for p"
            for size in ("smaller", "larger")
        )
        return [*super()._rows(), self._band_row(*claims)]

    def plot(self) -> "Figure":
        """Draw both Lorenz curves, and their difference with its confidence band."""
        return figure_of(self._plot_curves, self._plot_difference)

    def _plot_curves(self, axes: "Axes") -> None:
        axes.plot(100 * self.grid, 100 * self.grid, color="0.8", linewidth=0.8, label="equality")
        axes.set(xlabel=_RANK, ylabel="share of the total (%)", title="Lorenz curves")
        _draw_both(axes, self.grid, 100 * np.array(self.curves), self._names)

    def _plot_difference(self, axes: "Axes") -> None:
        self._draw_difference(axes, 100)
        x, y = map(as_text, short_names(self._names))
        title = f"Below zero, {x} is the more equal\n(p-value {self.pvalue:.3g})"
        axes.set(xlabel=_RANK, ylabel=f"{y} minus {x} (points)", title=title)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class QuantileDifferences(RankedDifference):
    """The result of `quantile_differences`.

    A quantile of x is *shown* to be the larger only where the whole confidence band is above zero.

    Attributes
    ----------
    relative, interval, alpha
        As they were given.
    grid : ndarray
        91 evenly spaced ranks p.
    quantiles : (ndarray, ndarray)
        Those of x and of y: the smallest value with at least the share p at or below it.
    difference : ndarray
        Q_x(p) - Q_y(p), or with ``relative`` Q_x(p) / Q_y(p) - 1.
    standard_error : ndarray
        Woodruff's (1952), at each rank. It is a poor guide at mass points, so read the band.
    %(confidence_band)s
        An edge is infinite where too few rows lie beyond the rank.
    confidence_interval : (ndarray, ndarray)
        The ends of an interval for each rank alone. Use one only at a rank chosen beforehand.
    pvalue : float
        That of the null that the two distributions are the same, judged at these ranks.
    reject : bool
        Whether ``pvalue <= alpha``.
    %(design_fields)s
    %(two_sample_fields)s
    %(control_fields)s
    %(result_fields)s
    """

    relative: bool
    quantiles: tuple[np.ndarray, np.ndarray]
    confidence_interval: tuple[np.ndarray, np.ndarray]
    pvalue: float
    reject: bool

    def to_frame(self) -> pd.DataFrame:
        """Return rank, the quantiles x and y, and their difference's estimate and se.

        ``lower`` and ``upper`` are for each rank alone, and ``band_lower`` and ``band_upper`` for
        all at once.
        """
        names = "rank", "x", "y", "estimate", "se", "lower", "upper", "band_lower", "band_upper"
        found = self.grid, *self.quantiles, self.difference, self.standard_error
        ends = *self.confidence_interval, *self.confidence_band
        return pd.DataFrame(np.column_stack([*found, *ends]), columns=names)

    def _report_table(self) -> ReportTable:
        frame = self.to_frame().iloc[5::10].drop(columns="se")  # by default, the deciles
        frame["rank"] = [percent(round(rank, 4)) for rank in frame["rank"]]
        frame.columns = [
            "Rank",
            *short_names(self._names),
            *map(FRAME_HEADINGS.get, frame.columns[3:]),
        ]
        sentences = [
            f"The estimates are {self._estimate()}{', less 1' * self.relative}.",
            f"The {percent(1 - self.alpha)} intervals hold at one rank, and the band at all.",
            f"The p-value of equal distributions is {pvalue_text(self.pvalue)}.",
            *(f"{name}: {text}." for name, text in self._details()),
        ]
        return self._laid_out(frame, " ".join(sentences))

    def _estimate(self) -> str:
        x, y = self._names
        return f"the quantiles of {x} {'relative to' if self.relative else 'minus'} those of {y}"

    def _rows(self) -> SummaryRows:
        x, y = self._names
        claims = (f"{x} is {side} {y} at the ranks" for side in ("above", "below"))
        return [
            ("Estimate", self._estimate()),
            ("Rows used", self._rows_used()),
            *self._sample_rows(),
            *self._details(),
            ("p-value", f"{self.pvalue:.4g}, for the null that the distributions are the same"),
            *map(self._rank_row, _PRINTED_POINTS),
            self._band_row(*claims),
        ]

    def _rank_row(self, index: int) -> tuple[str, str]:
        def written(value: float) -> str:
            if np.isinf(value):
                return "no end"
            return f"{100 * value:.1f}%" if self.relative else number(value)

        estimate, low, high = (written(v[index]) for v in (self.difference, *self.confidence_band))
        return (
            f"At rank {percent(round(self.grid[index], 4))}",
            f"{estimate} (band: {low} to {high})",
        )

    def plot(self) -> "Figure":
        """Draw both quantile functions, and their difference with its confidence band."""
        return figure_of(
            lambda axes: _draw_quantiles(axes, self.grid, self.quantiles, self._names),
            self._plot_difference,
        )

    def _plot_difference(self, axes: "Axes") -> None:
        self._draw_difference(axes, 100 if self.relative else 1)
        x, y = map(as_text, short_names(self._names))
        label = f"{x} above {y} (%)" if self.relative else f"{x} minus {y}"
        axes.set(xlabel=_RANK, ylabel=label, title=self._title)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AlmostDominanceResult(TwoSampleResult, HypothesisResult):
    """The result of `almost_dominance_test`.

    The statistic is a t ratio, which is large if the violation ratio is clearly below the
    tolerance. The critical value is infinite if the samples are not shown to differ at all.

    Attributes
    ----------
    %(test_fields)s
    %(two_sample_fields)s
    controls, propensity, imbalance : None
        This test takes no controls.
    tolerance : float
        As it was tested.
    violation_ratio : float
        The share of the squared gap between the quantiles that lies where x is behind. It is 0.5
        if there is no gap.
    upper_bound : float
        The true ratio is at most this, with confidence 1 - ``alpha``. The test rejects at any
        larger tolerance.
    equality_pvalue : float
        That of the null that the distributions are equal. ``pvalue`` is never below it.
    """

    tolerance: float
    violation_ratio: float
    upper_bound: float
    equality_pvalue: float
    _quantiles: np.ndarray

    def _beside(self) -> dict[str, float]:
        return {"violation_ratio": self.violation_ratio, "upper_bound": self.upper_bound}

    def _details(self) -> SummaryRows:
        bound = f"at most {self.upper_bound:.3f}, with {percent(1 - self.alpha)} confidence"
        return [("Violation ratio", f"{self.violation_ratio:.3f} ({bound})")]

    def plot(self) -> "Figure":
        """Draw both quantile functions, and the gap between them with its violations."""
        return figure_of(
            lambda axes: _draw_quantiles(axes, DRAWN_RANKS, self._quantiles, self._names),
            self._plot_gap,
        )

    def _plot_gap(self, axes: "Axes") -> None:
        gap, (x, y) = (
            self._quantiles[0] - self._quantiles[1],
            map(as_text, short_names(self._names)),
        )
        sides = {"ahead": gap.clip(0), "behind: the violation": gap.clip(max=0)}
        for colour, (name, side) in zip(COLOURS, sides.items(), strict=False):
            axes.fill_between(100 * DRAWN_RANKS, side, color=colour, linewidth=0, label=name)
        title = f"Violation ratio {self.violation_ratio:.3f}, at most {self.upper_bound:.3f}"
        axes.set(xlabel=_RANK, ylabel=f"{x} minus {y}", title=title)
        axes.legend()

"""The result of a monotonicity test, and its figure."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sdmc.core.display.plotting import (
    COLOURS,
    GREY,
    as_text,
    draw_points,
    figure_of,
    line_style,
    plotted_rows,
    show_bulk,
)
from sdmc.core.display.result import HypothesisResult, SummaryRows
from sdmc.core.display.words import number, numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_MOST_MEANS = 60


def as_date(days: float) -> str:
    moment = np.datetime64(round(days * 86_400), "s")
    return str(moment).replace("T", " ").removesuffix(" 00:00:00")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MonotonicityResult(HypothesisResult):
    """The result of `monotonicity_test`.

    A window's statistic is positive where the data go against the null. ``location`` is where that
    evidence is strongest; unless the test rejects, it may be mere noise. Print the result to read
    it, or call ``plot()``.

    Attributes
    ----------
    %(test_fields)s
    increasing : bool
        True if the null was that the mean never falls, and False if that it never rises.
    location, bandwidth : float
        The centre and the half-width of the window with the strongest evidence against the null.
    location_date : str or None
        If x holds dates, the centre as a date. All numbers are then in days, from 1970.
    window_locations, window_bandwidths, window_statistics : ndarray
        Every window that was examined. ``statistic`` is the largest of their statistics.
    window_selected : ndarray of bool
        The windows over which the critical value was simulated.
    """

    increasing: bool
    location: float
    location_date: str | None = None
    bandwidth: float
    window_locations: np.ndarray
    window_bandwidths: np.ndarray
    window_statistics: np.ndarray
    window_selected: np.ndarray
    _window_slices: np.ndarray
    _names: tuple[str, str]
    _data: tuple[np.ndarray, np.ndarray]  # sorted x and y, in the slice of the strongest window

    def _details(self) -> SummaryRows:
        _, centre, _ = numbers([self.location + side * self.bandwidth for side in (-1, 0, 1)])
        reach = number(self.bandwidth) + " days" * bool(self.location_date)
        return [
            (
                "Most evidence",
                f"{self._names[0]} = {self.location_date or centre}, give or take {reach}",
            )
        ]

    def plot(self) -> "Figure":
        """Draw the data, or their means if x has few values, and the evidence of each window."""
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        figure = figure_of(self._plot_data, self._plot_evidence)
        if self.location_date:
            dates = AutoDateLocator(maxticks=8)
            figure.axes[0].xaxis.set(
                major_locator=dates, major_formatter=ConciseDateFormatter(dates)
            )
        return figure

    def _plot_data(self, axes: "Axes") -> None:
        x, y = self._data
        shown = plotted_rows(len(x))
        values, group, counts = np.unique(x, return_inverse=True, return_counts=True)
        if is_grouped := len(values) < min(len(x) / 10, _MOST_MEANS):
            # The rows would spread so far that the means looked flat.
            means = np.bincount(group, y) / counts
            errors = np.sqrt(np.bincount(group, (y - means[group]) ** 2)) / counts
            label = "unweighted mean, and twice its error for independent rows"
            label = label if self.resampling == "signs" else "mean, and twice its error"
            axes.errorbar(values, means, 2 * errors, fmt="o-", color=COLOURS[0], label=label)
        else:
            draw_points(axes, x[shown], y[shown], "0.6")
            axes.plot(*_local_linear(x, y), color=COLOURS[0], label="local linear fit")
        window = np.clip(
            [self.location - self.bandwidth, self.location + self.bandwidth], x[0], x[-1]
        )
        axes.axvspan(*window, color=COLOURS[1], alpha=0.15, linewidth=0, label="most evidence")
        several = np.ptp(self._window_slices) > 0
        title = "Data in the slice with most evidence" if several else "Data"
        axes.set(xlabel=as_text(self._names[0]), ylabel=as_text(self._names[1]), title=title)
        if not is_grouped:
            show_bulk(axes.yaxis, (y, None))
        low, middle, high = np.quantile(x, [0.02, 0.5, 0.98])
        if low <= self.location <= high or window[0] <= middle <= window[1]:
            show_bulk(axes.xaxis, (x, None))  # otherwise that could hide the evidence
        axes.legend()

    def _plot_evidence(self, axes: "Axes") -> None:
        axes.sharex(axes.figure.axes[0])
        in_slice = self._window_slices == self._window_slices[self.window_statistics.argmax()]
        locations, widths = self.window_locations[in_slice], self.window_bandwidths[in_slice]
        statistics = self.window_statistics[in_slice]
        if self.method == "hh":  # a run's width depends on where it is
            dots = axes.scatter(locations, statistics, c=widths, s=5, cmap="cividis")
            axes.figure.colorbar(dots, ax=axes, label="half-width")
        else:
            for index, h in enumerate(np.unique(widths)[::-1]):
                look = line_style(index, marker=len(locations) < 60)
                axes.plot(
                    locations[widths == h],
                    statistics[widths == h],
                    label=f"half-width {number(h)}",
                    **look,
                )
        if np.isfinite(self.critical_value):
            axes.axhline(self.critical_value, color=GREY, linewidth=1, label="critical value")
            # Where the function clearly obeys the null, the statistic runs far below zero.
            top = max(self.statistic, self.critical_value)
            if statistics.min() < -3 * top < statistics.max():
                axes.set_ylim(-3 * top, 1.3 * top)
        title = f"Evidence of a {'fall' if self.increasing else 'rise'} (p = {self.pvalue:.3g})"
        axes.set(xlabel=as_text(self._names[0]), ylabel="statistic of the window", title=title)
        below: Any = axes.figure
        below.legend(*axes.get_legend_handles_labels(), ncols=3, loc="outside lower right")


def _local_linear(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a local linear fit for the plot, at up to 150 values of x. Each uses n^(3/4) rows."""
    grid = np.unique(x[np.linspace(0, len(x) - 1, 150).astype(int)])
    neighbours, fitted = min(len(x) - 1, int(len(x) ** 0.75)), []
    for point in grid:
        distance = np.abs(x - point)
        reach = 1.01 * np.partition(distance, neighbours)[neighbours] or 1e-300
        near = distance < reach
        u = (x[near] - point) / reach
        root = np.sqrt(1 - u**2)
        fitted.append(np.linalg.lstsq(np.column_stack([root, root * u]), root * y[near])[0][0])
    return grid, np.array(fitted)

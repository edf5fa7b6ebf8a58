"""The result of a dominance test, and its figure."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from sdmc.core.display.plotting import (
    GREY,
    as_text,
    draw_difference,
    draw_distributions,
    figure_of,
    line_style,
    short_names,
    show_bulk,
    thinned,
    variable_name,
)
from sdmc.core.display.result import HypothesisResult, SummaryRows, TwoSampleResult
from sdmc.core.display.words import numbers, ranges_in_words

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MEASURES = {1: "share at or below", 2: "mean shortfall from"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DominanceResult(TwoSampleResult, HypothesisResult):
    """The result of `dominance_test` or `nondominance_test`.

    Besides the decision it holds D(t), x's distribution function minus y's, integrated
    ``order`` - 1 times. x is ahead where D is negative. That is *shown* only where the whole
    confidence band is below zero. Print the result to read it, or call ``plot()``.

    Attributes
    ----------
    %(test_fields)s
    %(two_sample_fields)s
    order, interval
        As they were tested.
    grid : ndarray
        The interval's ends, and the distinct data values between them.
    difference, standard_error : ndarray
        D on the grid, and its standard error at each point under the sampling design.
    %(confidence_band)s
    tilt_weights : ndarray, pair of ndarrays or None
        The probabilities nearest to the sample's under which the null holds, one for each complete
        row of the domain, in order. A pair for independent samples, and None without the tilt.
    tilted_difference : ndarray or None
        D under those probabilities.
    contact_set : ndarray of bool
        The grid points at which D may be zero, and which the critical value therefore counts.
    tilt_zeroed : bool
        Whether the tilt gave some rows weight zero, as no other row could offset their breach of
        the null. They still count in the statistic and the bootstrap.
    means : (float, float)
        Those of x and of y. Dominance at order 1 or 2 over the whole range orders them.
    %(control_fields)s
    """

    order: int
    interval: tuple[float, float]
    grid: np.ndarray
    difference: np.ndarray
    standard_error: np.ndarray
    confidence_band: tuple[np.ndarray, np.ndarray]
    tilted_difference: np.ndarray | None
    tilt_weights: np.ndarray | tuple[np.ndarray, np.ndarray] | None
    contact_set: np.ndarray
    _contact_band: np.ndarray
    tilt_zeroed: bool = False
    means: tuple[float, float]

    def _beside(self) -> dict[str, float]:
        return {"mean_x": self.means[0], "mean_y": self.means[1]}

    def _details(self) -> SummaryRows:
        means = (
            f"{mean} for {name}"
            for mean, name in zip(numbers(self.means), self._names, strict=True)
        )
        return super()._details() + [("Means", ", ".join(means))] * (self.order > 1)

    def _rows(self) -> SummaryRows:
        rows = super()._rows()
        if self.method == "kps" and self.reject:
            rows[-1] = (rows[-1][0], f"{rows[-1][1]} Dominance on the interval is established.")
        return [*rows, (self._band_name(), self._band_in_words())]

    def _band_in_words(self) -> str:
        (x, y), (lower, upper) = self._names, self.confidence_band
        measure = _MEASURES.get(self.order, "integral up to")
        sentences = [
            f"{x} is {side} {y}, with a {size} {measure} the threshold, "
            f"for every threshold {where}."
            for side, size, shown in [
                ("ahead of", "smaller", upper < 0),
                ("behind", "larger", lower > 0),
            ]
            if (where := ranges_in_words(self.grid, shown))
        ]
        return " ".join(sentences) or f"{x} is nowhere shown to be ahead of {y}, or behind."

    def plot(self, details: bool = False) -> "Figure":
        """Draw both distribution functions, and their difference with its confidence band.

        With ``details``, add the tilted difference, and the contact set with the band that chose
        it.
        """
        return figure_of(self._plot_distributions, partial(self._plot_difference, details))

    def _plot_distributions(self, axes: "Axes") -> None:
        draw_distributions(
            axes, self._samples, short_names(self._names), variable_name(self._names)
        )
        values = np.concatenate([values for values, _ in self._samples])
        if self.interval != (values.min(), values.max()):
            axes.axvspan(*self.interval, color="0.94", zorder=0, label="tested interval")
        if self.controls:
            axes.set_title("Distribution functions, reweighted by the controls")
        axes.legend(loc="lower right")

    def _plot_difference(self, details: bool, axes: "Axes") -> None:
        measure = {1: "share at or below", 2: "mean shortfall"}.get(self.order, "integral")
        first, second = map(as_text, short_names(self._names))
        axes.set(
            xlabel=variable_name(self._names),
            ylabel=f"{measure}:\n{first} minus {second}",
            title=f"Below zero, {first} is ahead\n(order {self.order}, p = {self.pvalue:.3g})",
        )
        if self.interval[1] >= max(values.max() for values, _ in self._samples):
            show_bulk(axes.xaxis, *((v.clip(*self.interval), w) for v, w in self._samples))
        # Points beyond the panel must not set its height.
        last = (
            len(self.grid)
            if axes.get_autoscalex_on()
            else np.searchsorted(self.grid, axes.get_xlim()[1]) + 1
        )
        shown = thinned(min(int(last), len(self.grid)))
        edges, name = np.array(self.confidence_band)[:, shown], self._band_name()
        draw_difference(
            axes, self.grid[shown], self.difference[shown], edges, name, self.order == 1
        )
        if details:
            self._plot_details(axes, shown)

    def _plot_details(self, axes: "Axes", shown: np.ndarray) -> None:
        grid, band, steps = self.grid[shown], self._contact_band[shown], self.order == 1
        fill: dict[str, Any] = {"step": "post" if steps else None, "linewidth": 0}
        if band.any():
            axes.fill_between(
                grid, -band, band, color="0.9", zorder=0, label="contact band", **fill
            )
        if self.tilted_difference is not None:
            look = line_style(1, marker=False, drawstyle="steps-post" if steps else "default")
            axes.plot(grid, self.tilted_difference[shown], label="tilted", **look)
        if self.method != "kps":
            fill |= {"transform": axes.get_xaxis_transform(), "color": GREY}
            axes.fill_between(grid, 0, 0.02 * self.contact_set[shown], label="contact set", **fill)
        axes.legend()

"""The result of a dominance test, and its figure."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sdmc.core.display.plotting import COLOURS, GREY, as_text, figure_of, line_style
from sdmc.core.display.result import HypothesisResult, SummaryRows, TwoSampleResult
from sdmc.core.display.words import stretches

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PLOTTED_POINTS = 5000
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
    order, paired, interval
        As they were tested.
    grid : ndarray
        The interval's ends, and the distinct data values between them.
    difference, standard_error : ndarray
        D on the grid, and its standard error at each point under the sampling design.
    confidence_band : (ndarray, ndarray)
        The lower and the upper edge of a band that covers the true D on the whole grid at once,
        with chance 1 - ``alpha``.
    n_strata, n_replicates, n_imputations : int or None
        The design's dimensions; None where they do not apply.
    tilt_weights : ndarray, pair of ndarrays or None
        The probabilities nearest to the sample's under which the null holds, one for each complete
        row of the domain, in order. A pair for independent samples, and None without the tilt.
    tilted_difference : ndarray or None
        D under those probabilities.
    contact_set : ndarray of bool
        The grid points at which D may be zero, and which the critical value therefore counts.
    controls : tuple of str or None
        The names of the controls. This field and the next two are None without controls.
    propensity : (ndarray, ndarray)
        For the rows of x, and of y: the fitted chance that a row with its controls is one of x.
    imbalance : (float, float)
        The largest gap between the samples' means of a control, in standard deviations, before
        reweighting and after.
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
    controls: tuple[str, ...] | None = None
    propensity: tuple[np.ndarray, np.ndarray] | None = None
    imbalance: tuple[float, float] | None = None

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
            if (where := stretches(self.grid, shown))
        ]
        return " ".join(sentences) or f"{x} is nowhere shown to be ahead of {y}, or behind."

    def plot(self) -> "Figure":
        """Draw both distribution functions, and their difference with its confidence band."""
        return figure_of(self._plot_distributions, self._plot_differences)

    def _plot_distributions(self, axes: "Axes") -> None:
        for index, (values, weights) in enumerate(self._samples):
            order = np.argsort(values)
            shown = _thinned(len(values))
            steps = np.r_[values.min(), values[order][shown]]
            shares = np.r_[0, (np.cumsum(weights[order]) / weights.sum())[shown]]
            name = as_text(self._names[index])
            axes.step(steps, shares, where="post", label=name, **line_style(index, marker=False))
        axes.axvspan(*self.interval, color="0.94", zorder=0, label="tested interval")
        axes.set(xlabel="t", ylabel="share at or below t", title="Distribution functions")
        axes.legend(loc="lower right")

    def _plot_differences(self, axes: "Axes") -> None:
        shown = _thinned(len(self.grid))
        grid, band, steps = self.grid[shown], self._contact_band[shown], self.order == 1
        fill: dict[str, Any] = {"step": "post" if steps else None, "linewidth": 0}
        if band.any():
            axes.fill_between(grid, -band, band, color="0.9", label="contact band", **fill)
        lower, upper = (edge[shown] for edge in self.confidence_band)
        level = self._band_name()
        axes.fill_between(grid, lower, upper, color=COLOURS[0], alpha=0.2, label=level, **fill)
        curves = {"empirical": self.difference, "tilted": self.tilted_difference}
        for index, (name, curve) in enumerate(curves.items()):
            if curve is not None:
                look = line_style(index, marker=False)
                drawstyle = "steps-post" if steps else "default"
                axes.plot(grid, curve[shown], drawstyle=drawstyle, label=name, **look)
        strip: dict[str, Any] = {
            "transform": axes.get_xaxis_transform(),
            "color": GREY,
            "label": "contact set",
        }
        if self.method != "kps":
            axes.fill_between(grid, 0, 0.02 * self.contact_set[shown], **strip, **fill)
        axes.axhline(0, color=GREY, linewidth=0.6)
        title = f"Difference at order {self.order} (p = {self.pvalue:.3g})"
        axes.set(xlabel="t", ylabel="D(t); negative where the first is ahead", title=title)
        axes.legend()


def _thinned(count: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, _PLOTTED_POINTS)).round().astype(int)

"""The result of a dominance test, and its figure."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sdmc.core.result import HypothesisResult, SummaryRows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOTTED_POINTS = 5000
_LISTED_STRETCHES = 3


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DominanceResult(HypothesisResult):
    """The outcome of `dominance_test` or `nondominance_test`.

    Attributes
    ----------
    grid : ndarray
        The interval's ends and the distinct data values between them.
    difference : ndarray
        D on the grid: x's distribution function minus y's, integrated ``order`` - 1 times.
        It is negative where x is ahead.
    standard_error : ndarray
        Of D at each grid point, under the sampling design.
    confidence_band : (ndarray, ndarray)
        The lower and the upper edge of a band that covers the true D on the whole grid at once,
        with chance 1 - ``alpha``.
    design : str
        How the rows were resampled. ``n_clusters``, ``n_strata``, ``n_replicates`` and
        ``block_length`` are None where they do not apply.
    tilted_difference : ndarray or None
        D under the tilt. None, like ``tilt_weights``, for an untilted test.
    tilt_weights : ndarray, pair of ndarrays or None
        The probability of each complete row, in the data's order; a pair for independent samples.
    contact_set : ndarray of bool
        The grid points at which the bootstrap treats the inequality as binding.
    """

    order: int
    paired: bool
    interval: tuple[float, float]
    design: str = "independent rows"
    n_clusters: int | None = None
    n_strata: int | None = None
    n_replicates: int | None = None
    block_length: float | None = None
    grid: np.ndarray
    difference: np.ndarray
    standard_error: np.ndarray
    confidence_band: tuple[np.ndarray, np.ndarray]
    tilted_difference: np.ndarray | None
    tilt_weights: np.ndarray | tuple[np.ndarray, np.ndarray] | None
    contact_set: np.ndarray
    _contact_band: np.ndarray
    _names: tuple[str, str]
    _samples: tuple[tuple[np.ndarray, np.ndarray], ...]  # values and weights, of x and of y

    def _details(self) -> SummaryRows:
        sizes = [len(values) for values, _ in self._samples]
        apart = ", ".join(f"{n:,} of {name}" for n, name in zip(sizes, self._names, strict=True))
        samples = "paired" if self.paired else f"independent: {apart}"
        return [("Samples", samples), ("Design", describe_design(self))]

    def _rows(self) -> SummaryRows:
        rows = super()._rows()
        if self.method == "kps" and self.reject:
            rows[-1] = (rows[-1][0], f"{rows[-1][1]} Dominance on the interval is established.")
        return [*rows, (f"{100 * (1 - self.alpha):g}% band", self._band_in_words())]

    def _band_in_words(self) -> str:
        (x, y), (lower, upper) = self._names, self.confidence_band
        point = "poverty line" if self.order <= 2 else "threshold"
        measure = {1: "share at or below the line", 2: "poverty gap"}.get(self.order, "integral")
        sentences = [
            f"{x} is {side} {y}, with a {size} {measure}, for every {point} {where}."
            for side, size, shown in [
                ("ahead of", "smaller", upper < 0),
                ("behind", "larger", lower > 0),
            ]
            if (where := _stretches(self.grid, shown))
        ]
        return " ".join(sentences) or f"{x} is nowhere shown to be ahead of {y}, or behind."

    def plot(self) -> "Figure":
        """Draw both distribution functions, and their difference with its confidence band."""
        from sdmc.core import plotting

        with plotting.style():
            figure, (left, right) = plotting.result_figure(2)
            self._plot_distributions(left)
            self._plot_differences(right)
        return figure

    def _plot_distributions(self, axes: Any) -> None:
        from sdmc.core.plotting import as_text, line_style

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

    def _plot_differences(self, axes: Any) -> None:
        from sdmc.core.plotting import COLOURS, GREY, line_style

        shown = _thinned(len(self.grid))
        grid, band, steps = self.grid[shown], self._contact_band[shown], self.order == 1
        fill = {"step": "post" if steps else None, "linewidth": 0}
        if band.any():
            axes.fill_between(grid, -band, band, color="0.9", label="contact band", **fill)
        lower, upper = (edge[shown] for edge in self.confidence_band)
        level = f"{100 * (1 - self.alpha):g}% confidence band"
        axes.fill_between(grid, lower, upper, color=COLOURS[0], alpha=0.2, label=level, **fill)
        curves = {"empirical": self.difference, "tilted": self.tilted_difference}
        for index, (name, curve) in enumerate(curves.items()):
            if curve is not None:
                look = line_style(index, marker=False)
                drawstyle = "steps-post" if steps else "default"
                axes.plot(grid, curve[shown], drawstyle=drawstyle, label=name, **look)
        strip = {"transform": axes.get_xaxis_transform(), "color": GREY, "label": "contact set"}
        if self.method != "kps":
            axes.fill_between(grid, 0, 0.02 * self.contact_set[shown], **strip, **fill)
        axes.axhline(0, color=GREY, linewidth=0.6)
        title = f"Difference at order {self.order} (p = {self.pvalue:.3g})"
        axes.set(xlabel="t", ylabel="D(t); negative where the first is ahead", title=title)
        axes.legend()


def describe_design(result: Any) -> str:
    if result.n_clusters:
        strata = f"{result.n_strata:,} strat{'um' if result.n_strata == 1 else 'a'}"
        return f"{result.n_clusters:,} clusters in {strata}, by the Rao-Wu bootstrap"
    if result.n_replicates:
        return f"{result.n_replicates:,} {result.design}"
    if result.block_length:
        return f"{result.design}, with a mean block length of {result.block_length:.3g}"
    return str(result.design)


def _stretches(grid: np.ndarray, marked: np.ndarray) -> str:
    """Name the runs of marked points, or the longest few."""
    starts, stops = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2).T
    longest = np.sort(np.argsort(starts - stops, kind="stable")[:_LISTED_STRETCHES])
    ends = [(f"{grid[starts[i]]:.7g}", f"{grid[stops[i] - 1]:.7g}") for i in longest]
    words = [f"at {low}" if low == high else f"from {low} to {high}" for low, high in ends]
    if more := len(starts) - len(words):
        words.append(f"in {more:,} shorter stretch{'es' * (more > 1)}")
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _thinned(count: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, _PLOTTED_POINTS)).round().astype(int)

"""The result of a dominance test, and its figure."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sdmc.core.result import HypothesisResult, Rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOTTED_POINTS = 5000


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DominanceResult(HypothesisResult):
    """The outcome of `dominance_test`.

    Attributes
    ----------
    grid : ndarray
        The interval's ends and the distinct data values between them.
    difference : ndarray
        D on the grid: x's distribution function minus y's, integrated ``order`` - 1 times.
        Positive values speak against the null.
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
    grid: np.ndarray
    difference: np.ndarray
    tilted_difference: np.ndarray | None
    tilt_weights: np.ndarray | tuple[np.ndarray, np.ndarray] | None
    contact_set: np.ndarray
    _band: np.ndarray
    _names: tuple[str, str]
    _samples: tuple[tuple[np.ndarray, np.ndarray], ...]  # values and weights, of x and of y

    def _details(self) -> Rows:
        sizes = [len(values) for values, _ in self._samples]
        apart = ", ".join(f"{n:,} of {name}" for n, name in zip(sizes, self._names, strict=True))
        return [("Samples", "paired" if self.paired else f"independent: {apart}")]

    def plot(self) -> "Figure":
        """Draw both distribution functions, and the differences with the contact band."""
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
        from sdmc.core.plotting import GREY, line_style

        shown = _thinned(len(self.grid))
        grid, band, steps = self.grid[shown], self._band[shown], self.order == 1
        fill = {"step": "post" if steps else None, "linewidth": 0}
        if band.any():
            axes.fill_between(grid, -band, band, color="0.87", label="contact band", **fill)
        curves = {"empirical": self.difference, "tilted": self.tilted_difference}
        for index, (name, curve) in enumerate(curves.items()):
            if curve is not None:
                look = line_style(index, marker=False)
                drawstyle = "steps-post" if steps else "default"
                axes.plot(grid, curve[shown], drawstyle=drawstyle, label=name, **look)
        strip = {"transform": axes.get_xaxis_transform(), "color": GREY, "label": "contact set"}
        axes.fill_between(grid, 0, 0.02 * self.contact_set[shown], **strip, **fill)
        axes.axhline(0, color=GREY, linewidth=0.6)
        title = f"Difference at order {self.order} (p = {self.pvalue:.3g})"
        axes.set(xlabel="t", ylabel="D(t); positive is against the null", title=title)
        axes.legend()


def _thinned(count: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, _PLOTTED_POINTS)).round().astype(int)

"""What `bootstrap` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sdmc.core.display import plotting
from sdmc.core.display.result import FRAME_HEADINGS, SampledResult, SummaryRows
from sdmc.core.display.tables import ReportTable
from sdmc.core.display.words import number, numbers, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

METHOD_NAMES = {
    "t": "bootstrap-t",
    "bca": "bias-corrected and accelerated (BCa)",
    "percentile": "percentile",
    "student": "the estimate plus or minus Student's quantile times its error",
}
_MOST_SHOWN = 12


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BootstrapResult(SampledResult):
    """The result of `bootstrap`. Where the statistic is a vector, so is each number here.

    ``method`` is the interval that was given: "t", "bca", "percentile" or "student".

    Attributes
    ----------
    estimate, standard_error : float or ndarray
        The statistic in the sample, and its spread over the resamples or replicates.
    confidence_interval : (low, high)
        It covers each entry, taken alone, with chance about 1 - ``alpha``.
    confidence_band : (low, high)
        It covers all the entries at once. For a single number it is the interval.
    distribution : ndarray
        The statistic in each resample that did not fail. Under the method "student" it holds
        normal draws with the estimate's covariance.
    failures : int
        How many resamples or replicates raised an error or were not finite, and were left out.
    alpha : float
        The significance level.
    %(design_fields)s
    %(result_fields)s
    """

    estimate: Any
    standard_error: Any
    confidence_interval: tuple[Any, Any]
    confidence_band: tuple[Any, Any]
    distribution: np.ndarray
    failures: int

    def to_frame(self) -> pd.DataFrame:
        """Return the columns entry, estimate, se, lower, upper, band_lower and band_upper."""
        names = "estimate", "se", "lower", "upper", "band_lower", "band_upper"
        found = self.estimate, self.standard_error, *self.confidence_interval, *self.confidence_band
        return pd.DataFrame(np.column_stack(found), columns=names).reset_index(names="entry")

    def _report_table(self) -> ReportTable:
        frame = self.to_frame().iloc[:, : 7 if np.ndim(self.estimate) else 5]
        note = f"{percent(1 - self.alpha)} intervals: {METHOD_NAMES[self.method]}."
        return self._laid_out(frame.rename(columns=FRAME_HEADINGS), note)

    def _rows(self) -> SummaryRows:
        rows = [("Rows used", self._rows_used()), ("Design", self._design)]
        rows.append(("Method", METHOD_NAMES[self.method]))
        level, ends = percent(1 - self.alpha), (*self.confidence_interval, *self.confidence_band)
        if np.ndim(self.estimate) == 0:
            estimate, low, high = numbers([self.estimate, *self.confidence_interval])
            found = ("Estimate", estimate), ("Standard error", number(self.standard_error))
            return [*rows, *found, (f"{level} interval", f"{low} to {high}")]
        for index in range(min(len(self.estimate), _MOST_SHOWN)):
            estimate, *bounds = numbers([array[index] for array in (self.estimate, *ends)])
            text = "{} interval {} to {}; band {} to {}".format(level, *bounds)
            rows.append(
                (f"[{index}]", f"{estimate} ({number(self.standard_error[index])}); {text}")
            )
        if (more := len(self.estimate) - _MOST_SHOWN) > 0:
            rows.append(("", f"and {more:,} more entries"))
        return rows

    def plot(self) -> "Figure":
        """Draw a number's resamples and interval, or a vector's intervals and band."""
        return plotting.figure_of(
            self._draw_vector if np.ndim(self.estimate) else self._draw_number
        )

    def _draw_number(self, axes: "Axes") -> None:
        label = f"{percent(1 - self.alpha)} interval"
        axes.hist(self.distribution, bins=30, color="0.8")
        axes.axvline(self.estimate, color="black", label="estimate")
        for end, name in zip(self.confidence_interval, (label, None), strict=True):
            axes.axvline(end, color=plotting.COLOURS[0], linestyle="--", label=name)
        axes.set(xlabel="statistic", ylabel="resamples")
        plotting.legend_below(axes)

    def _draw_vector(self, axes: "Axes") -> None:
        entries, colour = np.arange(len(self.estimate)), plotting.COLOURS[0]
        band, level = self._band_name(), f"{percent(1 - self.alpha)} interval"
        axes.vlines(entries, *self.confidence_band, color=plotting.GREY, linewidth=1, label=band)
        axes.vlines(entries, *self.confidence_interval, color=colour, linewidth=3, label=level)
        axes.plot(entries, self.estimate, "o", color="black", markersize=3)
        axes.set(xlabel="entry", ylabel="statistic")
        axes.locator_params(axis="x", integer=True)
        plotting.legend_below(axes)

"""What `resampling_test` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sdmc.core.decision import at_most
from sdmc.core.display import plotting
from sdmc.core.display.result import Result, SummaryRows, decision_in_words
from sdmc.core.display.tables import ReportTable
from sdmc.core.display.words import number, percent, pvalue_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_REJECTS = {
    "greater": "large values of the statistic",
    "less": "small values of the statistic",
    "two-sided": "either tail of the statistic",
    "symmetric": "large absolute values of the statistic",
}
_MOST_SHOWN = 12


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ResamplingResult(Result):
    """The result of `resampling_test`. Its ``method`` says how the resamples were drawn.

    Attributes
    ----------
    statistic : float or ndarray
        Its value in the sample.
    pvalue, reject : float and bool
        For a vector, they are those of its most extreme entry, and test all the hypotheses at once.
    adjusted_pvalues : ndarray or None
        For a vector, each entry's step-down p-value. Rejecting those at most ``alpha`` controls the
        familywise error rate.
    distribution : ndarray
        The statistic in each resample.
    exact : bool
        Whether each distinct draw was taken once, so that the p-value has no simulation error.
    failures : int
        How many resamples raised an error or were NaN. They count against rejecting.
    alternative, double, alpha
        As they were given.
    %(result_fields)s
    """

    statistic: Any
    pvalue: float
    reject: bool
    adjusted_pvalues: np.ndarray | None
    distribution: np.ndarray
    exact: bool
    failures: int
    alternative: str
    double: bool
    alpha: float

    @property
    def _design(self) -> str:
        return self.method

    def _source(self) -> str:
        count = f"{len(self.distribution):,}"
        source = f"all {count} distinct draws" if self.exact else f"{count} resamples"
        return source + ", by the fast double bootstrap" * self.double

    def to_frame(self) -> pd.DataFrame:
        """Return the columns statistic, pvalue and reject. A vector adds entry, and is adjusted."""
        pvalues = (
            np.array([self.pvalue]) if self.adjusted_pvalues is None else self.adjusted_pvalues
        )
        rejects = at_most(pvalues, self.alpha)
        frame = pd.DataFrame({"statistic": self.statistic, "pvalue": pvalues, "reject": rejects})
        return frame if self.adjusted_pvalues is None else frame.reset_index(names="entry")

    def _report_table(self) -> ReportTable:
        frame = self.to_frame().drop(columns="reject")
        frame["pvalue"] = frame["pvalue"].map(pvalue_text)
        pvalue = "p-value" if self.adjusted_pvalues is None else "Step-down p-value"
        headings = {"entry": "Entry", "statistic": "Statistic", "pvalue": pvalue}
        note = f"The test rejects for {_REJECTS[self.alternative]}, among {self._source()}."
        return self._laid_out(frame.rename(columns=headings), note)

    def _rows(self) -> SummaryRows:
        rows = [("Rows used", self._rows_used()), ("Resampling", self.method)]
        rows.append(("Rejects for", _REJECTS[self.alternative]))
        if self.adjusted_pvalues is None:
            rows.append(("Statistic", number(self.statistic)))
        else:
            pairs = list(zip(self.statistic, self.adjusted_pvalues, strict=True))
            for index, (value, pvalue) in enumerate(pairs[:_MOST_SHOWN]):
                rows.append((f"[{index}]", f"{number(value)}; step-down p-value {pvalue:.4g}"))
            if (more := len(pairs) - _MOST_SHOWN) > 0:
                rows.append(("", f"and {more:,} more entries"))
        rows.append(("p-value", f"{self.pvalue:.4g} ({self._source()})"))
        return [*rows, ("Decision", decision_in_words(self.reject, self.alpha))]

    def plot(self) -> "Figure":
        """Draw the statistic among its resamples."""
        return plotting.figure_of(
            self._draw_vector if np.ndim(self.statistic) else self._draw_number
        )

    def _draw_number(self, axes: "Axes") -> None:
        axes.hist(self.distribution[np.isfinite(self.distribution)], bins=30, color="0.8")
        label = f"the sample, p = {self.pvalue:.3g}"
        axes.axvline(self.statistic, color=plotting.COLOURS[0], label=label)
        axes.set(xlabel="statistic", ylabel="resamples under the null")
        plotting.legend_below(axes)

    def _draw_vector(self, axes: "Axes") -> None:
        entries, levels = np.arange(len(self.statistic)), [self.alpha / 2, 1 - self.alpha / 2]
        ends = np.nanquantile(self.distribution, levels, axis=0, method="nearest")
        label = f"central {percent(1 - self.alpha)} under the null"
        axes.vlines(entries, *ends, color="0.7", linewidth=4, label=label)
        axes.plot(entries, self.statistic, "o", color=plotting.COLOURS[0], label="the sample")
        axes.set(xlabel="entry", ylabel="statistic")
        axes.locator_params(axis="x", integer=True)
        plotting.legend_below(axes)

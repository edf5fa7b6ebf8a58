"""The result of an affiliation test."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sdmc.core.display.result import HypothesisResult, SummaryRows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AffiliationResult(HypothesisResult):
    """The result of `affiliation_test` or `auction_test`.

    A large statistic is evidence of negative dependence somewhere. ``plot()`` marks the regions
    where it is strongest; unless the test rejects, those may be mere noise.

    Attributes
    ----------
    %(test_fields)s
    columns : tuple of str
        The names of the columns that were tested.
    beta : float or None
        The truncation that "jpw" used; None for "scan".
    """

    columns: tuple[str, ...]
    beta: float | None
    _data: np.ndarray  # (n, d) as tested
    _jpw: Any  # the nodes and the name of the variance, or None

    def _details(self) -> SummaryRows:
        return [] if self.beta is None else [("Truncation", f"beta = {self.beta:.3g}")]

    def plot(self) -> "Figure":
        """Draw the ranks with the blocks that violate affiliation most, and tau against beta."""
        from sdmc.affiliation.figure import TauUsed, draw

        found: Any = self._jpw and (*self._jpw, self.beta, self.statistic, self.critical_value)
        return draw(self._data, self.columns, self.pvalue, found and TauUsed(*found))

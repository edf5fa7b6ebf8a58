"""The result of an affiliation test."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sdmc.core.result import HypothesisResult, SummaryRows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AffiliationResult(HypothesisResult):
    """The outcome of `affiliation_test`.

    Attributes
    ----------
    columns : tuple of str
    beta : float or None
        The truncation of "jpw".
    """

    columns: tuple[str, ...]
    beta: float | None
    _data: np.ndarray  # (n, d) as tested
    _jpw: Any  # the nodes and the name of the variance, or None

    def _details(self) -> SummaryRows:
        return [] if self.beta is None else [("Truncation", f"beta = {self.beta:.3g}")]

    def plot(self) -> "Figure":
        """Draw the ranks with the blocks that violate affiliation most, and tau against beta."""
        from sdmc.affiliation.figure import draw

        return draw(self)

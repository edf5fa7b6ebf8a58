"""The result of a study that was run from Python."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from sdmc.core.display import plotting
from sdmc.core.errors import InputError
from sdmc.core.validation import check_choice, check_number
from sdmc.reporting import equal_size, tables
from sdmc.simulation.replay import replay_study
from sdmc.simulation.study import Outcomes, Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class SimulationResult:
    """The result of `simulate`.

    Estimates leave out the replications that failed, and count them. Their standard errors and
    intervals cover the Monte Carlo error only.

    Attributes
    ----------
    summary : DataFrame
        A row for each cell, method and measure, with the ``estimate``, its ``se``, a 95%
        interval from ``lower`` to ``upper``, and the counts of ``replications`` and ``failures``.
        If a precision was asked for, ``fell_short`` marks the estimates that did not reach it.
    outcomes : DataFrame
        The grid's columns, ``replication``, ``method``, ``measure`` and ``value`` (NaN if failed).
    errors : DataFrame
        The grid's columns, ``replication`` and ``message``, for each replication that raised.
    """

    summary: pd.DataFrame
    outcomes: pd.DataFrame
    _study: Study
    errors: pd.DataFrame

    def replay(self, replication: int, /, **cell: Any) -> tuple[Any, Outcomes]:
        """Return the sample and the outcome of one replication of one cell, as `replay` does."""
        return replay_study(self._study, replication, cell)

    def size_adjusted(self, alpha: float = 0.05, **null: Any) -> pd.DataFrame:
        """Return each cell's and method's power, with critical values that make the size ``alpha``.

        ``null`` gives the values under which the null holds, as in ``shift=0.0``. The methods must
        record a ``pvalue``. The columns are those of ``summary``.
        """
        return equal_size.size_adjusted(self.outcomes, check_number("alpha", alpha, 0, 1), null)

    def table(self, format: Literal["markdown", "latex", "text"] = "markdown") -> str:
        """Return a table for each measure. LaTeX needs the booktabs package."""
        writers = {"markdown": tables.as_markdown, "latex": tables.as_latex, "text": tables.as_text}
        write = writers[check_choice("format", format, writers)]
        return "\n\n".join(map(write, tables.make_tables(self.summary, {}))) + "\n"

    def plot(
        self, kind: Literal["estimates", "pvalues", "size-power"] = "estimates", /, **null: Any
    ) -> "Figure":
        """Draw the estimates, or one of Davidson and MacKinnon's (1998) plots.

        "pvalues" draws the p-values' distribution function, in the cells that ``null`` names or in
        all. "size-power" draws power against true size, with ``null`` as in `size_adjusted`.
        """
        import matplotlib.pyplot as plt

        from sdmc.reporting import figures

        check_choice("kind", kind, ("estimates", "pvalues", "size-power"))
        if kind == "estimates" and null:
            raise InputError(
                f"{', '.join(null)} can name a null for 'pvalues' or 'size-power' only."
            )
        with plotting.style():
            if kind == "estimates":
                figure = figures.draw_estimates(self.summary, {}, tables.LABELS, plt.figure)
            else:
                figure = figures.draw_pvalues(self.outcomes, kind, null, tables.LABELS, plt.figure)
        assert figure is not None
        return figure

    def __repr__(self) -> str:
        return self.summary.drop(columns="published").to_string(index=False)

    def _repr_html_(self) -> str:
        table = self.summary.drop(columns="published")
        return table.to_html(index=False, classes="tex2jax_ignore mathjax_ignore")

"""What `describe` returns."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sdmc.core.display import plotting
from sdmc.core.display.result import SampledResult, SummaryRows, plain
from sdmc.core.display.tables import ReportTable, as_text
from sdmc.core.display.words import percent, without_marks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LINE_NOTE = "The poverty line is"
_ERRORS_NOTE = "Standard errors in parentheses."
HEADINGS = {
    "mean": "Mean",
    "median": "Median",
    "gini": "Gini",
    "theil": "Theil",
    "atkinson": "Atkinson",
    "headcount": "Headcount",
    "poverty_gap": "Gap",
    "squared_poverty_gap": "Squared gap",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Description(SampledResult):
    """The result of `describe`. `to_frame` has its numbers, and `table` lays them out.

    Attributes
    ----------
    groups : tuple
        The groups' labels. Without ``by`` there is one, "all".
    failures : int
        How many resamples were left out, as when one missed a group altogether.
    alpha : float
        The significance level.
    %(design_fields)s
    %(result_fields)s
    """

    groups: tuple[Hashable, ...]
    failures: int
    _frame: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """Return the columns group, measure, estimate, se, lower and upper."""
        return self._frame.copy()

    def to_dict(self) -> dict[str, Any]:
        """Return the fields, with the rows of `to_frame` as ``estimates``, ready for JSON."""
        return super().to_dict() | {"estimates": plain(self._frame)}

    def _report_table(self) -> ReportTable:
        measures = self._measures()
        cells = {name: _cells(rows) for name, rows in self._frame.groupby("measure")}
        blocks = [
            [
                [label, *(cells[name].get(group, ("", ""))[line] for name in measures)]
                for line, label in enumerate([without_marks(str(group)), ""])
            ]
            for group in self.groups
        ]
        headings: list[tuple[str, ...]] = [(HEADINGS[name],) for name in measures]
        line = [note for note in self.notes if note.startswith(LINE_NOTE)]
        note = self._table_note(" ".join([_ERRORS_NOTE, *line]))
        return ReportTable(without_marks(self._title), [""], headings, blocks, note)

    def _measures(self) -> list[str]:
        return [name for name in HEADINGS if (self._frame.measure == name).any()]

    def _rows(self) -> SummaryRows:
        return [("Rows used", self._rows_used()), ("Design", self._design)]

    def summary(self) -> str:
        """Return the table, after the design and any remarks."""
        table = as_text(replace(self._report_table(), note=_ERRORS_NOTE)).split("\n", 1)[1]
        return f"{super().summary()}\n\n{table.rstrip()}"

    def _repr_html_(self) -> str:
        return super()._repr_html_() + self._frame.to_html(index=False, classes="tex2jax_ignore")

    def plot(self) -> "Figure":
        """Draw each group's mean and Gini coefficient, and any headcount, with their intervals."""
        shown = [name for name in self._measures() if name in ("mean", "gini", "headcount")]
        return plotting.figure_of(*(partial(self._draw, measure=name) for name in shown), columns=3)

    def _draw(self, axes: "Axes", measure: str) -> None:
        rows = self._frame[self._frame.measure == measure]
        places = np.arange(len(rows))
        axes.hlines(places, rows.lower, rows.upper, color=plotting.COLOURS[0])
        axes.plot(rows.estimate, places, "o", color=plotting.COLOURS[0])
        axes.set_yticks(places, [plotting.as_text(group) for group in rows.group])
        axes.set_xlabel(f"{HEADINGS[measure]}, with its {percent(1 - self.alpha)} interval")
        axes.invert_yaxis()


def _cells(rows: pd.DataFrame) -> dict[Any, tuple[str, str]]:
    """One measure's numbers share their decimals, which show two digits of the typical error."""
    typical = rows.se[rows.se > 0].median() if (rows.se > 0).any() else 0.01
    digits = int(np.clip(1 - np.floor(np.log10(typical)), 0, 12))
    found = zip(rows.group, rows.estimate, rows.se, strict=True)
    return {
        group: (f"{value:,.{digits}f}", f"({se:,.{digits}f})" * (se >= 0))
        for group, value, se in found
    }

"""What every result can do: describe itself in words, in a notebook, and as plain data."""

import html
import math
import textwrap
import warnings
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sdmc.compiler.types import Scalar
from sdmc.core.decision import at_most, critical_value, decide
from sdmc.core.display.docstrings import with_shared_text
from sdmc.core.display.tables import ReportTable, written
from sdmc.core.display.words import listed, number, numbers, percent, pvalue_text, without_marks
from sdmc.core.errors import SdmcWarning

WIDTH = 80  # of a summary, so that it fits a terminal
SummaryRows = list[tuple[str, str]]
# What a table calls the columns that the frames of estimates share.
FRAME_HEADINGS = {
    "entry": "Entry",
    "estimate": "Estimate",
    "se": "S.e.",
    "lower": "Lower",
    "upper": "Upper",
    "band_lower": "Band, lower",
    "band_upper": "Band, upper",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """The fields and methods of every result.

    Fields whose names begin with an underscore serve ``summary`` and ``plot`` only.
    """

    method: str
    rows_used: int
    rows_dropped: int
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    _title: str

    def __init_subclass__(cls) -> None:
        with_shared_text(cls)

    def _rows(self) -> SummaryRows:
        raise NotImplementedError

    def _rows_used(self) -> str:
        dropped = f" ({self.rows_dropped:,} dropped)" if self.rows_dropped else ""
        return f"{self.rows_used:,}{dropped}"

    def _all_rows(self) -> SummaryRows:
        remarks = [("Note", text) for text in self.notes]
        return self._rows() + remarks + [("Warning", text) for text in self.warnings]

    def summary(self) -> str:
        """Return the result in words."""
        rows = self._all_rows()
        width = max(len(name) for name, _ in rows) + 2
        lines = [
            textwrap.fill(
                text,
                width=WIDTH,
                initial_indent=name.ljust(width),
                subsequent_indent=" " * width,
                break_long_words=False,
                break_on_hyphens=False,
            )
            for name, text in rows
        ]
        return "\n".join([self._title, "-" * min(WIDTH, len(self._title)), *lines])

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as values that JSON can hold. A number that is not finite is None."""
        names = [field.name for field in fields(self) if not field.name.startswith("_")]
        return {name: plain(getattr(self, name)) for name in names}

    def to_frame(self) -> pd.DataFrame:
        """Return a data frame, with a row for each estimate."""
        raise NotImplementedError

    def table(self, format: str = "markdown") -> str:
        """Return a table for a report, as "markdown", "latex" or "text". It keeps any warnings."""
        return written([self._report_table()], format)

    def _report_table(self) -> ReportTable:
        raise NotImplementedError

    def _table_note(self, first: str) -> str:
        design = getattr(self, "_design", "independent rows")
        sentences = first, f"{self.rows_used:,} rows. Design: {design}.", *self.warnings
        # Only plain text keeps these line breaks.
        return textwrap.fill(
            without_marks(" ".join(filter(None, sentences))),
            WIDTH,
            break_on_hyphens=False,
            break_long_words=False,
        )

    def _laid_out(self, frame: pd.DataFrame, note: str = "") -> ReportTable:
        """Return the table of a frame whose first column labels the rows."""
        stub, *headings = (without_marks(str(name)) for name in frame)
        rows = [[_cell(value) for value in row] for row in frame.itertuples(index=False)]
        columns: list[tuple[str, ...]] = [(heading,) for heading in headings]
        return ReportTable(
            without_marks(self._title), [stub], columns, [rows], self._table_note(note)
        )

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        cell = ' style="text-align:left"'
        body = "".join(
            f"<tr><th{cell}>{html.escape(name)}</th><td{cell}>{html.escape(text)}</td></tr>"
            for name, text in self._all_rows()
        )
        # The classes keep a notebook's MathJax away from dollar signs in column names.
        caption = f"<caption>{html.escape(self._title)}</caption>"
        return f'<table class="tex2jax_ignore mathjax_ignore">{caption}{body}</table>'


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SampledResult(Result):
    """A result that allows for how the rows came into the sample."""

    alpha: float
    design: str = "independent rows"
    resampling: str = "bootstrap"
    n_clusters: int | None = None
    block_length: float | None = None
    _design: str = "independent rows"  # in words

    def _details(self) -> SummaryRows:
        return []

    def _sample_rows(self) -> SummaryRows:
        return [("Design", self._design)] * (self.resampling != "bootstrap")

    def _band_name(self) -> str:
        return f"{percent(1 - self.alpha)} band"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TwoSampleResult(SampledResult):
    paired: bool
    n_strata: int | None = None
    n_replicates: int | None = None
    n_imputations: int | None = None
    _names: tuple[str, str]
    _samples: tuple[tuple[np.ndarray, np.ndarray], ...]  # (values, weights) of x, and of y
    _sizes: tuple[int, ...]
    controls: tuple[str, ...] | None = None
    propensity: tuple[np.ndarray, np.ndarray] | None = None
    imbalance: tuple[float, float] | None = None

    def _details(self) -> SummaryRows:
        if not self.controls:
            return []
        return [("Controls", f"both samples are reweighted to be alike in {listed(self.controls)}")]

    def _sample_rows(self) -> SummaryRows:
        sizes = zip(self._sizes, self._names, strict=False)
        apart = ", ".join(f"{n:,} of {name}" for n, name in sizes)
        samples = "paired" if self.paired else f"independent: {apart}"
        return [("Samples", samples), ("Design", self._design)]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class HypothesisResult(SampledResult):
    null_hypothesis: str
    alternative_hypothesis: str
    statistic: float
    pvalue: float
    critical_value: float
    reject: bool
    null_distribution: np.ndarray | None
    _source: str = "asymptotic"  # of a p-value that needs no resamples

    def _beside(self) -> dict[str, float]:
        """Return any numbers that belong beside the decision, by their names in a frame."""
        return {}

    def to_frame(self) -> pd.DataFrame:
        """Return the test as one row of a data frame, so that several can be stacked."""
        names = "null_hypothesis", "method", "rows_used", "statistic", "critical_value", "pvalue"
        row = {name: getattr(self, name) for name in (*names, "reject")}
        return pd.DataFrame([row | self._beside()])

    def _report_table(self) -> ReportTable:
        statistic, critical = numbers([self.statistic, self.critical_value])
        row = {"Statistic": statistic, f"{percent(self.alpha)} critical value": critical}
        row["p-value"] = pvalue_text(self.pvalue)
        note = " ".join(
            [f"Null hypothesis: {self.null_hypothesis}."]
            + [f"{name}: {text}." for name, text in self._details()]
        )
        return self._laid_out(pd.DataFrame([row]), note)

    def _rows(self) -> SummaryRows:
        draws = self.null_distribution
        source = self._source if draws is None else f"{len(draws):,} resamples"
        statistic, critical = numbers([self.statistic, self.critical_value])
        return [
            ("Null hypothesis", self.null_hypothesis),
            ("Alternative", self.alternative_hypothesis),
            ("Rows used", self._rows_used()),
            *self._sample_rows(),
            *self._details(),
            ("Statistic", statistic),
            ("Critical value", critical),
            ("p-value", f"{self.pvalue:.4g} ({source})"),
            ("Decision", decision_in_words(self.reject, self.alpha)),
        ]


def decision_in_words(reject: bool, alpha: float) -> str:
    level = f"at the {percent(alpha)} level"
    if reject:
        return f"Reject the null hypothesis {level}."
    return f"Do not reject the null hypothesis {level}. This does not prove it true."


def _cell(value: Any) -> str:
    return number(value) if isinstance(value, float) else without_marks(str(value))


def plain(value: Any) -> Any:
    """Convert a value into lists, dicts, numbers and text, which JSON can hold."""
    if isinstance(value, Result):
        return value.to_dict()
    if hasattr(value, "columns"):  # a data frame
        value = value.to_dict("records")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if not isinstance(value, str | int | float | None):  # a group's label, such as a date
        return str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def resampled_decision(
    statistic: float, null: np.ndarray, alpha: float, unit: float = 1.0
) -> dict[str, Any]:
    """Return a result's decision fields. Multiplying by ``unit`` restores the data's units."""
    decision, critical = decide(float(statistic), null, alpha), critical_value(null, alpha)
    if np.isnan(decision.pvalue):
        raise ArithmeticError("The statistic or one of its resamples is not a number.")
    found = asymptotic_decision(float(statistic) * unit, decision.pvalue, critical * unit, alpha)
    return found | {"reject": bool(decision.reject), "null_distribution": null.astype(float) * unit}


def asymptotic_decision(
    statistic: Scalar, pvalue: Scalar, critical: Scalar, alpha: float
) -> dict[str, Any]:
    """Return the decision fields of a test whose p-value needs no resamples."""
    return {
        "statistic": float(statistic),
        "pvalue": float(pvalue),
        "critical_value": float(critical),
        "reject": bool(at_most(pvalue, alpha)),
        "alpha": alpha,
        "null_distribution": None,
    }


def resolution_warnings(n_resamples: int, alpha: float) -> list[str]:
    """Warn if there are too few resamples for any p-value to reach ``alpha``."""
    if 1 / (1 + n_resamples) <= alpha:
        return []
    return [
        f"With {n_resamples} resamples no p-value can reach {alpha:g}, so the test cannot reject. "
        f"Use at least {math.ceil(1 / alpha) - 1}."
    ]


R = TypeVar("R", bound=Result)


def announced(result: R) -> R:
    """Issue a result's warnings, as if from the user's own line of code, and return it."""
    for text in result.warnings:
        # Above this call are the public function, `frames.takes_columns`, and then the user's.
        warnings.warn(text, SdmcWarning, stacklevel=4)
    return result

"""Read a table's columns as numbers, as categories or as labels. Nothing is guessed in silence."""

import numbers
import re
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd

from sdmc.core.errors import InputError
from sdmc.data.numerals import Readings, readings
from sdmc.data.table import Table, tidy

_MISSING = re.compile(r"|na|n/a|#n/a|<na>|nan|null|\.[a-z]?", re.IGNORECASE)
_TRUTH = {"true": 1.0, "false": 0.0}
_POINT_CURRENCIES = ("$", "£", "¥", "US$", "USD", "GBP")


class _Parsed(NamedTuple):
    """A column's distinct cells, read under both conventions. NaN is missing or unreadable."""

    codes: np.ndarray  # for each row, which distinct cell it holds
    texts: list[str]
    by_mark: dict[str, np.ndarray]
    missing: np.ndarray
    currencies: set[str]

    def only_with(self, mark: str) -> np.ndarray:
        return ~np.isnan(self.by_mark[mark]) & np.isnan(self.by_mark[",."[mark == ","]])

    @property
    def words(self) -> np.ndarray:
        return np.isnan(self.by_mark["."]) & np.isnan(self.by_mark[","]) & ~self.missing

    @property
    def ambiguous(self) -> np.ndarray:
        return np.abs(self.by_mark["."] - self.by_mark[","]) > 0


class Reader:
    """Converts a table's columns, and gathers ``notes`` on what it had to decide."""

    def __init__(
        self, table: Table, decimal: str | None = None, missing: Sequence[str] = ()
    ) -> None:
        self.table, self.notes = table, list(table.notes)
        self._decimal, self._missing = decimal, {tidy(word).casefold() for word in missing}
        self._parsed = {name: self._parse(column) for name, column in table.columns.items()}

    def is_missing(self, text: str) -> bool:
        return bool(_MISSING.fullmatch(text)) or text.casefold() in self._missing

    def _parse(self, column: pd.Series) -> _Parsed:
        codes, distinct = pd.factorize(_hashable(column), use_na_sentinel=False)
        texts, found, missing = [], [], []
        for cell in distinct:
            text = "" if pd.isna(cell) else tidy(cell)
            missing.append(self.is_missing(text))
            if missing[-1]:
                found.append(Readings(None, None))
            elif isinstance(cell, numbers.Number) or text.casefold() in _TRUTH:
                number = (
                    _TRUTH[text.casefold()] if isinstance(cell, str | np.bool_) else float(cell)
                )
                found.append(
                    Readings(number, number) if np.isfinite(number) else Readings(None, None)
                )
            else:
                found.append(readings(text))
            texts.append(text)
        values = np.array([reading[:2] for reading in found], dtype=np.float64).reshape(-1, 2)
        currencies = {reading.currency for reading in found} - {""}
        return _Parsed(
            codes,
            texts,
            {".": values[:, 0], ",": values[:, 1]},
            np.array(missing, bool),
            currencies,
        )

    def _first(self, name: str, cells: np.ndarray) -> str:
        parsed = self._parsed[name]
        row = cells[parsed.codes].argmax()
        return f"{parsed.texts[parsed.codes[row]][:60]!r} in row {self.table.rows[row]}"

    def _refuse(self, name: str, complaint: str) -> NoReturn:
        raise InputError(f"The column {self.table.columns[name].name!r} {complaint}")

    def numbers(self, name: str, remedy: str = "") -> pd.Series:
        parsed = self._parsed[name]
        if count := int(parsed.words[parsed.codes].sum()):
            others = f" ({count:,} rows are not numbers)" if count > 1 else ""
            self._refuse(
                name,
                f"should hold numbers, but has {self._first(name, parsed.words)}{others}. Correct "
                f"it{remedy}, or if it means a missing value, name it with --missing.",
            )
        if len(parsed.currencies) > 1:
            self._refuse(
                name,
                f"mixes currencies: {', '.join(sorted(parsed.currencies))}. Convert them to one.",
            )
        mark = self._decimal or self._decimal_mark(name)
        if (unreadable := parsed.only_with(",."[mark == ","])).any():
            self._refuse(
                name,
                f"has {self._first(name, unreadable)}, but the decimal mark is {mark!r}.",
            )
        return pd.Series(parsed.by_mark[mark][parsed.codes], name=self.table.columns[name].name)

    def _decimal_mark(self, name: str) -> str:
        parsed = self._parsed[name]
        own = [mark for mark in ".," if parsed.only_with(mark).any()]
        if len(own) == 2:
            point, comma = (self._first(name, parsed.only_with(mark)) for mark in own)
            self._refuse(name, f"mixes decimal marks: {point}, but {comma}. Use one throughout.")
        if own or not parsed.ambiguous.any():
            return (own or ["."])[0]

        # Every mark in this column is followed by three digits. Look for evidence elsewhere.
        example = self._first(name, parsed.ambiguous)
        only_points = not any("," in parsed.texts[i] for i in np.flatnonzero(parsed.ambiguous))
        # Three decimals in every cell is ordinary; beside whole numbers it suggests thousands.
        even = bool(np.all(parsed.ambiguous | parsed.missing))
        elsewhere = {
            m
            for other in self._parsed.values()
            for m in ".,"
            if other.only_with(m).any() and not other.words.any()
        }
        if parsed.currencies & set(_POINT_CURRENCIES) and not only_points:
            elsewhere.add(".")
        if only_points and not elsewhere and not parsed.currencies:
            usual = self.table.separator == "," or (even and self.table.separator != ";")
            elsewhere = {"."} if usual else set()
        if len(elsewhere) != 1:
            self._refuse(
                name,
                f"is ambiguous: in {example}, the mark may separate thousands or decimals, and "
                "nothing else tells which. Give the decimal mark: --decimal . or --decimal ,",
            )
        (mark,) = elsewhere
        if not (only_points and even and mark == "."):
            self.notes.append(
                f"{example} was read with the decimal mark {mark!r}; --decimal overrides that."
            )
        return mark

    def texts(self, name: str) -> pd.Series:
        """Return the cells as text, or Stata's labels for them. Missing markers are still there."""
        parsed = self._parsed[name]
        column = pd.Series(
            np.array(parsed.texts, dtype=object)[parsed.codes], name=self.table.columns[name].name
        )
        labels = self.table.labels.get(name)
        return (
            column
            if labels is None
            else labels.map(tidy).where(labels.notna(), "").rename(column.name)
        )

    def categories(self, name: str) -> pd.Series:
        """Return labels, with None where missing. Letter case does not make a new category."""
        parsed = self._parsed[name]
        return (
            self.texts(name)
            .str.casefold()
            .astype(object)
            .where(~parsed.missing[parsed.codes], None)
        )

    def identifiers(self, name: str) -> pd.Series:
        """Return ids, with None where missing. Numbers stay numbers, to sort as in Python."""
        parsed, texts = self._parsed[name], self.texts(name)
        values = parsed.by_mark["."][~parsed.missing]
        whole = np.all((np.abs(values) < 2**53) & (values % 1 == 0)) and not parsed.ambiguous.any()
        if whole:
            texts = pd.Series(
                np.nan_to_num(parsed.by_mark["."])[parsed.codes].astype(np.int64), name=texts.name
            )
        return texts.astype(object).where(~parsed.missing[parsed.codes], None)

    def covariate(self, name: str, categorical: bool) -> pd.Series:
        """A column of words, or with a label for every value, holds categories."""
        parsed, labels = self._parsed[name], self.table.labels.get(name)
        present = ~parsed.missing[parsed.codes]
        labelled = labels is not None and all(isinstance(v, str) for v in labels[present].unique())
        if not (categorical or labelled or parsed.words[parsed.codes].sum() > present.sum() / 2):
            return self.numbers(name, ", pass --categorical")
        column = self.categories(name)
        self.notes.append(f"{column.name} was taken as {column.nunique():,} categories.")
        return column

    def rows_equal_to(self, name: str, wanted: str) -> np.ndarray:
        """Match a group by its text in any letter case, or by its number."""
        parsed, wanted = self._parsed[name], tidy(wanted)
        by_number = (parsed.by_mark["."] == readings(wanted).with_point)[parsed.codes]
        return np.asarray((self.texts(name).str.casefold() == wanted.casefold()) | by_number)


def _hashable(column: pd.Series) -> pd.Series:
    nested = column.dtype == object and any(isinstance(v, list | dict | np.ndarray) for v in column)
    return column.map(str) if nested else column

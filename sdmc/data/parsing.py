"""Read each distinct cell of a column once: as text, and as a number under either decimal mark."""

import numbers
import unicodedata
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from sdmc.data.numerals import Readings, plain_readings, readings
from sdmc.data.table import MISSING, TEXT, Percent, tidy

_TRUTH = {"true": 1.0, "false": 0.0}
_NOTHING = Readings(None, None)


def label_key(text: str) -> str:
    """Return the form in which labels are compared: ignoring case, width and a final full stop."""
    folded = unicodedata.normalize("NFKC", text).casefold()
    return folded[:-1] if folded.endswith(".") and folded[-2:-1].isalpha() else folded


class Parsed(NamedTuple):
    """Apart from ``codes``, each array has an entry for each distinct cell."""

    codes: np.ndarray  # for each row, which distinct cell it holds
    texts: pd.api.extensions.ExtensionArray
    labels: np.ndarray  # the file's value labels, or ""
    # The value under each decimal mark; NaN if missing or unreadable.
    by_mark: dict[str, np.ndarray]
    missing: np.ndarray
    currencies: np.ndarray
    has_percent_sign: np.ndarray
    single: bool  # whether the file holds the column in float32

    @property
    def currency_signs(self) -> set[str]:
        return set(self.currencies[self.currencies != ""].tolist())

    def only_with(self, mark: str) -> np.ndarray:
        """Mark the cells that are numbers under this decimal mark, and not under the other."""
        return ~np.isnan(self.by_mark[mark]) & np.isnan(self.by_mark[",."[mark == ","]])

    @property
    def words(self) -> np.ndarray:
        return np.isnan(self.by_mark["."]) & np.isnan(self.by_mark[","]) & ~self.missing

    @property
    def ambiguous(self) -> np.ndarray:
        return np.abs(self.by_mark["."] - self.by_mark[","]) > 0

    @property
    def shown(self) -> np.ndarray:
        return np.where(self.labels != "", self.labels.astype(object), self.texts.to_numpy(object))

    def values(self, mark: str | None) -> np.ndarray:
        """Return the cells' values. If ``mark`` is None, those that depend on it are NaN."""
        if mark:
            return self.by_mark[mark]
        return np.where(self.ambiguous, np.nan, np.fmax(self.by_mark["."], self.by_mark[","]))

    def matching(self, word: str, mark: str | None = None) -> np.ndarray:
        """Mark the cells that a user's word names: by text, by value label or by value."""
        folded = label_key(tidy(word))
        pairs = zip(self.texts, self.labels, strict=True)
        found = np.array([folded in (label_key(a), label_key(b) or None) for a, b in pairs], bool)
        number = next((n for n in readings(tidy(word))[:2] if n is not None), None)
        if number is None or (abs(number) >= 2**53 and folded.lstrip("-").isdecimal()):
            return found
        # Compare fractions in float32, as they may have been stored so before the file was
        # converted.
        precision = np.float32 if self.single or number % 1 else np.float64
        with np.errstate(over="ignore"):
            return found | (self.values(mark).astype(precision) == precision(number))

    def without(self, cells: np.ndarray) -> "Parsed":
        """Make these cells missing."""
        by_mark = {mark: np.where(cells, np.nan, values) for mark, values in self.by_mark.items()}
        currencies = np.where(cells, "", self.currencies)
        return self._replace(by_mark=by_mark, missing=self.missing | cells, currencies=currencies)

    def of_rows(self, rows: np.ndarray) -> "Parsed":
        """Keep these rows, and the cells that they hold."""
        held, codes = np.unique(self.codes[rows], return_inverse=True)
        by_mark = {mark: values[held] for mark, values in self.by_mark.items()}
        return Parsed(
            codes,
            self.texts[held],
            self.labels[held],
            by_mark,
            self.missing[held],
            self.currencies[held],
            self.has_percent_sign[held],
            self.single,
        )


def _read_cell(cell: Any, text: str) -> Readings:
    if MISSING.fullmatch(text):
        return _NOTHING
    if isinstance(cell, numbers.Number) or text.casefold() in _TRUTH:
        number = _TRUTH[text.casefold()] if isinstance(cell, str | np.bool_) else float(cell)
        return Readings(number, number) if np.isfinite(number) else _NOTHING
    return readings(text)


def parse(column: pd.Series, labels: Mapping[Any, Any]) -> Parsed:
    codes, distinct = pd.factorize(_hashable(column), use_na_sentinel=False)
    single, is_text = column.dtype == np.float32, column.dtype == TEXT and not column.hasnans
    size = len(distinct)
    values = plain_readings(pa.array(distinct)) if is_text else np.full((2, size), np.nan)
    rest = np.flatnonzero(np.isnan(values).all(axis=0))
    cells = distinct.to_numpy() if single else distinct[rest]  # so that 0.1 is shown as 0.1
    words = ["" if pd.isna(cell) else tidy(cell) for cell in cells]
    found = [_read_cell(cell, text) for cell, text in zip(cells, words, strict=True)]
    texts = distinct.array.copy() if is_text else pd.array([""] * size, TEXT)
    (missing, percent), currencies = np.zeros((2, size), bool), np.zeros(size, "U3")
    texts[rest], missing[rest] = words, [bool(MISSING.fullmatch(text)) for text in words]
    values[:, rest] = np.array([reading[:2] for reading in found], float).reshape(-1, 2).T
    currencies[rest] = [reading.currency for reading in found]
    percent[rest] = ["%" in text for text in words]
    names = [tidy(labels.get(cell, "")) for cell in distinct] if labels else np.zeros(size, "U1")
    by_mark = dict(zip(".,", values, strict=True))
    return Parsed(codes, texts, np.asarray(names), by_mark, missing, currencies, percent, single)


def percent_rows(column: pd.Series, parsed: Parsed) -> tuple[np.ndarray, np.ndarray]:
    """Mark the rows that are in per cent, and the plain numbers that would conflict with them."""
    written = parsed.has_percent_sign[parsed.codes]
    size = np.abs(np.fmin(parsed.by_mark["."], parsed.by_mark[","]))[parsed.codes]
    if written.any() or column.dtype != object:
        return written & (size > 0), ~written & (size > 0)
    # In a workbook 0.25 and 25% are the same value, so only plain numbers above 1 conflict.
    formatted = np.array([isinstance(cell, Percent) for cell in column], bool)
    return formatted & (size > 0), ~formatted & (size > 1)


def _hashable(column: pd.Series) -> pd.Series:
    nested = column.dtype == object and any(isinstance(v, list | dict | np.ndarray) for v in column)
    return column.map(str) if nested else column

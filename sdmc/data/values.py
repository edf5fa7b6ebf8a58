"""Read a table's columns as numbers, as categories or as labels. Nothing is guessed in silence."""

import re
import shlex
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sdmc.core.codes import likely_codes
from sdmc.core.display.words import counted
from sdmc.core.errors import InputError
from sdmc.data.dates import looks_like_a_date, read_dates
from sdmc.data.decimals import decimal_mark
from sdmc.data.parsing import Parsed, label_key, parse, percent_rows
from sdmc.data.table import FileTable, find_column, row_list, tidy
from sdmc.data.totals import find_totals


class Reader:
    """Converts a table's columns, and gathers ``notes`` and ``warnings`` on what it had to decide.

    Every Series that it returns is indexed by the file's row numbers. ``keep`` names values that
    are data, although they look missing, like a total or like a code. So are the ``groups``
    that are to be compared, if one is called Total or NA.
    """

    def __init__(
        self,
        table: FileTable,
        decimal: str | None = None,
        missing: Sequence[str] = (),
        keep: Sequence[str] = (),
        groups: Sequence[str] = (),
        drops_totals: bool = True,
    ) -> None:
        self.table, self.notes = table, list(table.notes)
        self._warnings: list[str] = []
        self._decimal, self._markers, self._keep = decimal, list(missing), list(keep)
        self._kept_labels = {tidy(word).casefold() for word in (*keep, *groups)}
        self._matched: set[str] = set()
        labels = [table.labels.get(name, {}) for name in table.columns]
        with ThreadPoolExecutor() as threads:
            found = zip(
                table.columns, threads.map(parse, table.columns.values(), labels), strict=True
            )
            self._parsed = {name: self._without_markers(name, own, decimal) for name, own in found}
        self._refuse_second_table()
        if drops_totals:
            self._drop_totals()

    @property
    def warnings(self) -> list[str]:
        idle = [marker for marker in self._markers if marker not in self._matched]
        said = [
            f"--missing {shlex.quote(m)} matched nothing in the columns that were read."
            for m in idle
        ]
        return list(dict.fromkeys(self._warnings + said))

    def _markers_of(self, name: str) -> dict[str, str]:
        """Map each marker that concerns a column to its word. COL=WORD concerns only COL."""
        words, spelt = {}, self.table.columns[name].name
        headings = [column.name for column in self.table.columns.values()]
        for marker in self._markers:
            heading, equals, word = marker.rpartition("=")
            if not (equals and find_column(headings, heading)):
                words[marker] = marker
            elif spelt in [headings[position] for position in find_column(headings, heading)]:
                words[marker] = word
        return words

    def _without_markers(self, name: str, parsed: Parsed, mark: str | None) -> Parsed:
        found = {m: parsed.matching(word, mark) for m, word in self._markers_of(name).items()}
        self._matched |= {marker for marker, cells in found.items() if cells.any()}
        return parsed.without(np.any(list(found.values()), axis=0)) if found else parsed

    def _refuse_second_table(self) -> None:
        """If the user has declared the headings to be missing values, only warn."""
        if not self.table.repeated_headers:
            return
        row = self.table.repeated_headers[0]
        found = f"Row {row} repeats the header, so a second table seems to begin there."
        position = np.searchsorted(self.table.rows, row)
        if not any(parsed.missing[parsed.codes[position]] for parsed in self._parsed.values()):
            raise InputError(
                f"{found} Save the table that you want in a file of its own. If both are parts of "
                "one table, delete the rows between them."
            )
        self._warnings.append(f"{found} The rows of both went into the test.")

    def _drop_totals(self) -> None:
        table, columns = self.table, []
        for parsed in self._parsed.values():
            mark = self._decimal or ("," if parsed.only_with(",").any() else ".")
            if parsed.words[parsed.codes].mean() < 1 / 2:
                columns.append(parsed.by_mark[mark][parsed.codes])
        values = np.array(columns).reshape(-1, len(table.rows)).T
        found, doubtful, unlabelled = find_totals(
            values, table.summary_labels, table.rows, self._kept_labels
        )
        if doubtful:
            word = table.summary_labels[doubtful[0]].text
            self._warnings.append(
                f"{row_list(table.rows[doubtful])}, marked {word!r}, may sum up others, but went "
                f"into the test. Delete such rows, or confirm them with --keep {shlex.quote(word)}."
            )
        advice = ""
        for position in unlabelled:
            cells = [parsed.of_rows(np.array([position])) for parsed in self._parsed.values()]
            if not any(cell.matching(word).any() for cell in cells for word in self._keep):
                text = next(cell.texts[0] for cell in cells if not (cell.missing | cell.words)[0])
                found, advice = (
                    sorted([*found, position]),
                    f" If it is data, pass --keep {shlex.quote(text)}.",
                )
        if found:
            self.notes.append(
                f"{row_list(table.rows[found])} summed up others, and went unused.{advice}"
            )
            self.keep_rows(np.setdiff1d(np.arange(len(table.rows)), found))

    def keep_rows(self, rows: np.ndarray) -> None:
        """From now on, read only the rows at these positions."""
        self._parsed = {name: parsed.of_rows(rows) for name, parsed in self._parsed.items()}
        rest = {name: column.iloc[rows] for name, column in self.table.columns.items()}
        self.table = replace(self.table, columns=rest, rows=self.table.rows[rows])

    def _series(self, name: str, values: ArrayLike, dtype: Any = None) -> pd.Series:
        index = pd.Index(self.table.rows, name="row")
        return pd.Series(values, index, dtype, self.table.columns[name].name)

    def _in_row(self, name: str, rows: np.ndarray) -> str:
        parsed, row = self._parsed[name], rows.argmax()
        return f"{parsed.texts[parsed.codes[row]][:60]!r} in row {self.table.rows[row]}"

    def _first(self, name: str, cells: np.ndarray) -> str:
        return self._in_row(name, cells[self._parsed[name].codes])

    def _refuse(self, name: str, complaint: str) -> NoReturn:
        raise InputError(f"The column {self.table.columns[name].name!r} {complaint}")

    def has_words(self, name: str) -> bool:
        return bool(self._parsed[name].words.any())

    def numbers(self, name: str, remedy: str = "") -> pd.Series:
        parsed = self._parsed[name]
        if count := int(parsed.words[parsed.codes].sum()):
            others = f" ({count:,} rows are not numbers)" if count > 1 else ""
            # A value such as <5 or 100+ is known in part, and dropping it would bias the test.
            if not any(re.search(r"[0-9]", text) for text in parsed.texts[parsed.words]):
                remedy += ", or if it means a missing value, name it with --missing"
            self._refuse(
                name,
                f"should hold numbers, but has {self._first(name, parsed.words)}{others}. Correct "
                f"it{remedy}.",
            )
        self._refuse_mixed_units(name)
        mark = self._mark(name)
        # A marker such as 99,9 can be matched only now.
        parsed = self._without_markers(name, parsed, mark)
        self._refuse_merged_integers(name, parsed.by_mark[mark])
        values = parsed.by_mark[mark][parsed.codes]
        self._warn_of_codes(name, parsed, mark)
        return self._series(name, values)

    def _refuse_mixed_units(self, name: str) -> None:
        parsed = self._parsed[name]
        if len(currencies := parsed.currency_signs) > 1:
            listed = ", ".join(sorted(currencies))
            self._refuse(name, f"mixes currencies: {listed}. Convert them to one.")
        percent, plain = percent_rows(self.table.columns[name], parsed)
        if percent.any() and plain.any():
            self._refuse(
                name,
                f"mixes per cent and plain numbers: {self._in_row(name, percent)} is in per cent, "
                f"but {self._in_row(name, plain)} is not. Write all with % or all without.",
            )

    def _refuse_merged_integers(self, name: str, values: np.ndarray) -> None:
        texts = self._parsed[name].texts
        seen: dict[float, int] = {}
        for cell in np.flatnonzero(np.abs(values) >= 2**53):
            if not texts[cell].lstrip("-").isdecimal():
                continue
            exact = int(texts[cell])
            if seen.setdefault(values[cell], exact) != exact:
                self._refuse(
                    name,
                    f"has whole numbers too large to tell apart, such as "
                    f"{self._first(name, np.asarray(texts) == texts[cell])}. Subtract a constant "
                    "from them, in a program that keeps all their digits.",
                )

    def _mark(self, name: str) -> str:
        parsed, mark, shown = self._parsed[name], self._decimal, str(self.table.columns[name].name)
        if mark is None:
            others, first = self._parsed.values(), partial(self._first, name)
            mark, note = decimal_mark(shown, parsed, others, self.table.separator, first)
            self.notes += [note] if note else []
        if (unreadable := parsed.only_with(",."[mark == ","])).any():
            self._refuse(
                name, f"has {self._first(name, unreadable)}, but the decimal mark is {mark!r}."
            )
        return mark

    def _warn_of_codes(self, name: str, parsed: Parsed, mark: str) -> None:
        for word in self._keep:
            parsed = parsed.without(parsed.matching(word, mark))
        values, labelled = parsed.by_mark[mark], parsed.labels != ""
        labels = dict(zip(values[labelled].tolist(), parsed.labels[labelled].tolist(), strict=True))
        codes = likely_codes(values[parsed.codes], labels)
        if not codes:
            return
        texts = {code: tidy(np.float32(code) if parsed.single else code) for code in codes}
        labelled_as = {code: f", labelled {label!r}," for code, label in labels.items()}
        described = " and ".join(
            f"{texts[code]}{labelled_as.get(code, '')} in {counted(count, 'row')}"
            for code, count in codes.items()
        )
        # In another column the same number may be a real age, weight or id.
        heading = self.table.columns[name].name
        others = [parsed for other, parsed in self._parsed.items() if other != name]
        markers = [
            f"{heading}={text}"
            if any(parsed.matching(text, mark).any() for parsed in others)
            else text
            for text in texts.values()
        ]
        self._warnings.append(
            f"{heading} has {described}, which may stand for no answer but went into the test as "
            f"data. If so, pass --missing {shlex.join(markers)}; if not, --keep ends this warning."
        )

    def ordered(self, name: str, dates: bool = True) -> pd.Series:
        """Return numbers, ordered categories or, if allowed, dates: whichever the column holds."""
        parsed, column = self._parsed[name], self.table.columns[name]
        if dates and (clock := self.table.clocks.get(name)):
            return self._series(name, clock.dates(parsed.by_mark["."][parsed.codes]))
        if not parsed.words.any():
            return self.numbers(name)
        if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
            return self._series(name, column.mask(parsed.missing[parsed.codes]).array)
        if not (dates and looks_like_a_date(parsed.texts[parsed.words][0])):
            return self.numbers(name)
        present = ~parsed.missing
        found = read_dates(parsed.texts[present].tolist(), str(column.name))
        if found is None:
            odd = present & [not looks_like_a_date(text) for text in parsed.texts]
            fault = f"has {self._first(name, odd)}" if odd.any() else "writes them in several ways"
            self._refuse(name, f"holds dates, but {fault}. Write them all as YYYY-MM-DD.")
        by_cell = np.full(len(present), np.datetime64("NaT"), found.dtype)
        by_cell[present] = found
        return self._series(name, by_cell[parsed.codes])

    def texts(self, name: str) -> pd.Series:
        """Return the cells as text, or their value labels. Missing markers are still there."""
        parsed = self._parsed[name]
        return self._series(name, parsed.shown[parsed.codes], object)

    def _absent(self, name: str) -> np.ndarray:
        """Mark the distinct cells of a column of labels that are missing.

        A word such as NA gets a note, as it may be a real label, like Namibia's code.
        """
        parsed = self._parsed[name]
        absent = parsed.missing.copy()
        named = {tidy(word).casefold() for word in self._markers_of(name).values()}
        for cell in np.flatnonzero(absent):
            text = parsed.texts[cell]
            if text.casefold() in self._kept_labels:
                absent[cell] = False
            elif text.isalpha() and text.casefold() not in named and parsed.words.any():
                self.notes.append(
                    f"{text!r} in {counted((parsed.codes == cell).sum(), 'row')} of "
                    f"{self.table.columns[name].name} was taken as missing. If it is a category, "
                    f"pass --keep {text}."
                )
        return absent

    def _with_none(self, name: str, cells: np.ndarray, absent: np.ndarray) -> pd.Series:
        cells = np.where(absent, np.array(None), cells)
        return self._series(name, cells[self._parsed[name].codes], object)

    def categories(self, name: str) -> pd.Series:
        """Return labels, with None where missing."""
        parsed = self._parsed[name]
        folded = pd.Series(parsed.shown, dtype=object).map(label_key)
        # Two codes that share a label stay two categories.
        shared = folded.duplicated(keep=False) & (parsed.labels != "")
        folded = folded.mask(shared, folded + " " + np.asarray(parsed.texts)).to_numpy()
        absent = self._absent(name)
        spellings = pd.Series(parsed.shown[~absent]).groupby(folded[~absent]).unique()
        if merged := [" and ".join(map(repr, same)) for same in spellings if len(same) > 1]:
            more = f", and likewise {len(merged) - 3:,} more" * (len(merged) > 3)
            heading = self.table.columns[name].name
            note = f"In {heading}, these were taken as one: {'; '.join(merged[:3])}{more}."
            self.notes += [note] * (note not in self.notes)
        return self._with_none(name, folded, absent)

    def groups(self, name: str) -> pd.Series:
        """As `categories`, and in their order, but with each spelt as in its first row."""
        keys = self.categories(name)
        names = self.texts(name).groupby(keys).first()
        names = names.mask(names.duplicated(keep=False), names.index.to_series())
        return keys.map(names).astype(pd.CategoricalDtype(names))

    def identifiers(self, name: str) -> pd.Series:
        """Return ids, with None where missing. Numbers stay numbers, to sort as in Python."""
        parsed, absent = self._parsed[name], self._absent(name)
        values, ids = parsed.by_mark["."][~absent], np.asarray(parsed.texts)
        if np.all((np.abs(values) < 2**53) & (values % 1 == 0)) and not parsed.ambiguous.any():
            ids = np.nan_to_num(parsed.by_mark["."]).astype(np.int64).astype(object)
        return self._with_none(name, ids, absent)

    def covariate(self, name: str, categorical: bool) -> pd.Series:
        """Return categories if the column has words, or a label for each value; else numbers."""
        parsed = self._parsed[name]
        present = ~parsed.missing[parsed.codes]
        labelled = name in self.table.labels and (parsed.labels != "")[~parsed.missing].all()
        if not (categorical or labelled or parsed.words[parsed.codes].sum() > present.sum() / 2):
            return self.numbers(name, ", pass --categorical")
        column = self.categories(name)
        self.notes.append(f"{column.name} was taken as {column.nunique():,} categories.")
        return column

    def rows_equal_to(self, name: str, wanted: str) -> np.ndarray:
        """Match a group by its text in any letter case, by its label, or by its number."""
        parsed = self._parsed[name]
        return np.asarray(parsed.matching(wanted, self._decimal or ".")[parsed.codes])

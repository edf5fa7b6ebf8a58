"""Find rows that are totals or means of others.

The numbers must agree too, as a label is not proof: Total is also the name of a firm.
"""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sdmc.core.errors import InputError
from sdmc.data.table import TEXT, Label, tidy

_TOTAL = r"(?:grand |sub-?)?totals?|sums?|gesamt|insgesamt|(?:zwischen)?summe|totaal|totale"
_OTHER = r"mean|average|median|overall|all"
_HINT = rf"(?i)\b(?:{_TOTAL}|{_OTHER})\b"
_LABEL = re.compile(
    rf"\W*(?:{_TOTAL}|{_OTHER})\b.{{0,40}}|.{{1,40}}\b(?:{_TOTAL}|{_OTHER})\W*", re.IGNORECASE
)
_SAYS_TOTAL = re.compile(rf"(?:.*\W)?(?:{_TOTAL})(?:\W.*)?", re.IGNORECASE)
_BARE = re.compile(rf"(?:{_TOTAL}|mean|average):?", re.IGNORECASE)

_LABELLED_TOLERANCE = 1e-3  # relative, as a printed total's parts have been rounded
_UNLABELLED_TOLERANCE = 1e-5
_LEAST_UNLABELLED_PARTS = 5


class Totals(NamedTuple):
    found: list[int]  # positions
    doubtful: list[int]
    unlabelled: list[int]  # those that only their numbers mark as a total


def find_labels(cells: pd.DataFrame, wanted: Collection[int]) -> dict[int, Label]:
    """Return the first word such as Total in each row that has one, by the row's position."""
    labels: dict[int, Label] = {}
    for position, column in cells.items():
        texts = pa.array(column.astype(TEXT))
        with_letters = texts.filter(pc.ascii_is_lower(pc.ascii_lower(texts))).unique()
        hinted = with_letters.filter(pc.match_substring_regex(with_letters, _HINT))
        for row in np.flatnonzero(pc.is_in(texts, hinted)) if len(hinted) else ():
            cell = column.iloc[row]
            if isinstance(cell, str) and len(cell) < 200 and _LABEL.fullmatch(tidy(cell)):
                labels.setdefault(int(row), Label(tidy(cell), position in wanted))
    return dict(sorted(labels.items()))


def find_totals(
    values: np.ndarray, labels: Mapping[int, Label], rows: np.ndarray, kept: Collection[str]
) -> Totals:
    """Return the rows that summarise others, and those that only might.

    ``values`` is (rows, numeric columns), with NaN where there is no number. ``kept`` has the
    labels that the user has declared to be data.
    """
    confirmed = {i for i, label in labels.items() if label.text.casefold() in kept}
    labels = {i: label for i, label in labels.items() if i not in confirmed}
    plain = np.ones(len(values), bool)
    plain[list(labels)] = False
    body = np.where(plain[:, None], values, np.nan)
    edges = [-1, *labels, len(values)]
    whole, largest = _Block(body), np.fmax.reduce(np.abs(body), axis=0, initial=0)
    by_text: dict[str, list[int]] = {}
    for position, label in labels.items():
        by_text.setdefault(label.text.casefold(), []).append(position)
    order = {position: index for index, position in enumerate(edges)}

    def sums_up(position: int, text: str) -> bool:
        before, after = edges[order[position] - 1], edges[order[position] + 1]
        blocks = whole, _Block(body[before + 1 : position]), _Block(body[position + 1 : after])
        is_total = bool(_SAYS_TOTAL.fullmatch(text))
        towers = is_total and plain.sum() > 1 and (np.abs(values[position]) > 1.5 * largest).any()
        return towers or any(block.is_summed_by(values[position], is_total) for block in blocks)

    found, doubtful = [], []
    for text, positions in by_text.items():
        # A real category called "average" may match by chance, so most of the rows with a label
        # must match.
        if sum(sums_up(position, text) for position in positions[:100]) > len(positions[:100]) / 2:
            found += positions
        elif len(positions) == 1 and _BARE.fullmatch(text) and not plain[positions[0] :].any():
            raise InputError(
                f"Row {rows[positions[0]]} ends the table, is marked {labels[positions[0]].text!r} "
                f"and seems to sum up the others. Delete it; if it is data, pass --keep {text!r}."
            )
        elif (
            _BARE.fullmatch(text)
            and not labels[positions[0]].wanted
            and (_SAYS_TOTAL.fullmatch(text) or len(positions) == 1)
        ):
            doubtful += positions
    rest = np.ones(len(values), bool)
    rest[found] = False
    unlabelled = np.flatnonzero(rest)[_unlabelled(values.T.compress(rest, axis=1).T)].tolist()
    unlabelled = [position for position in unlabelled if position not in confirmed]
    return Totals(sorted(found), sorted(set(doubtful) - {*found, *unlabelled}), unlabelled)


class _Block:
    def __init__(self, values: np.ndarray) -> None:
        self.counts, self.sums = np.isfinite(values).sum(axis=0), np.nansum(values, axis=0)
        self.values = values

    def is_summed_by(self, row: np.ndarray, is_total: bool) -> bool:
        """Whether ``row`` is this block's total or mean.

        A row labelled as a total need match in one column only. Any other must match in all.
        """
        usable = (self.counts >= 2) & np.isfinite(row) & (row != 0)
        if not usable.any():
            return False
        means = self.sums / np.maximum(self.counts, 1)
        by_sum, by_mean = (
            np.isclose(row, v, _LABELLED_TOLERANCE, 0)[usable] for v in (self.sums, means)
        )
        varies = (np.abs(np.nan_to_num(self.values - means)) > 0).any() if by_mean.all() else False
        return bool(by_sum.any() if is_total else by_sum.all()) or bool(varies)


def _unlabelled(values: np.ndarray) -> np.ndarray:
    """Mark a row that is the sum of the others, in each column of amounts that it fills."""
    are_amounts = ~(values < 0).any(axis=0) & ((values > 0).sum(axis=0) > _LEAST_UNLABELLED_PARTS)
    amounts = values[:, are_amounts]
    half = np.nansum(amounts, axis=0) / 2
    halves = np.abs(amounts - half) <= _UNLABELLED_TOLERANCE * half
    # A count may equal the sum of the others by chance, so within the table one column is too few.
    halves[1:-1] &= halves[1:-1].sum(axis=1, keepdims=True) > 1
    return np.asarray(halves.any(axis=1) & (halves | np.isnan(amounts)).all(axis=1))

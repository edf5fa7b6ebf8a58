"""Detect numbers such as 999 that probably stand for "no answer", but are not declared to."""

import re
from collections.abc import Mapping

import numpy as np

_NINES = re.compile(r"-?(9*\.?9*[789]|9+[56])")
_NO_ANSWER = re.compile(
    r"refus|don.?t know|do not know|\bdk\b|no (answer|response|data)|missing|unknown|inapplic"
    r"|not (applic|asked|stated|avail|in universe)|\bn/?a\b|\bniu\b|keine angabe",
    re.IGNORECASE,
)
# The end of a warning to a caller from Python. The command line has its own, with flags.
CODE_ADVICE = (
    "which may stand for no answer but went into the test as data. If so, make those values "
    "missing, and pass nan_policy='omit'."
)
_LONGEST_SCALE = 10  # with more unlabelled values than this, a labelled one is a code


def _looks_like_nines(value: float) -> bool:
    text = f"{value:.7g}" if value % 1 else str(int(value))
    return abs(value) >= 7 and bool(_NINES.fullmatch(text))


def likely_codes(column: np.ndarray, labels: Mapping[float, str]) -> dict[float, int]:
    """Return each suspect value of a column that is used as numbers, with its count."""
    column = column[~np.isnan(column)]
    ends = (column.min(), column.max()) if len(column) else ()
    if not labels and not any(map(_looks_like_nines, ends)):
        return {}
    values, counts = np.unique(column, return_counts=True)
    suspect = _far_nines(values, counts)
    labelled = np.isin(values, list(labels))
    measured = (~labelled).sum() > _LONGEST_SCALE
    for index in np.flatnonzero(labelled):
        suspect[index] |= measured or bool(_NO_ANSWER.search(labels[values[index]]))
    return dict(zip(values[suspect].tolist(), counts[suspect].tolist(), strict=True))


def _far_nines(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Mark the values such as -9 or 998 that lie far beyond the rest of the sorted ``values``."""
    # Codes often come in runs, such as 997 to 999. The real data lie between a low run and a high
    # one.
    low, high = 0, len(values)
    while low < high and values[low] < 0 and _looks_like_nines(values[low]):
        low += 1
    while high > low and values[high - 1] > 0 and _looks_like_nines(values[high - 1]):
        high -= 1
    suspect = np.zeros(len(values), bool)
    if high - low < 2:
        return suspect
    # Prices often end in 9, as in 19, 49 and 99.
    priced = np.mean(np.round(values[low:high]) % 10 == 9) > 1 / 2
    middle = np.repeat(values[low:high], counts[low:high])
    spread = np.subtract(*np.quantile(middle, [0.75, 0.25]))

    def is_far(value: float, nearest: float) -> bool:
        gap, span = abs(value - nearest), max(nearest, values[high - 1]) - min(nearest, values[low])
        if abs(value) >= 9997:
            return bool(gap > min(spread, span / 2))
        return bool(value < 0 <= nearest or (gap > span / 2 and gap >= 3 and not priced))

    for run, nearest in (
        (range(low - 1, -1, -1), values[low]),
        (range(high, len(values)), values[high - 1]),
    ):
        for index in run:
            if is_far(values[index], nearest):
                # A count may well reach 7 or 9 now and then, so a one-digit code must be frequent.
                least = max(3, 0.01 * counts.sum()) if 0 <= values[index] <= 9 else 2
                in_a_family = values[index] not in (7, 8) or values[-1] == 9
                suspect[index] = counts[index] >= least and in_a_family
            else:
                nearest = values[index]
    return suspect

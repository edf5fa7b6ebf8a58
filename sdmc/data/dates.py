"""Dates as files write them. Whether the day or the month comes first is never guessed."""

import contextlib
import re
from collections.abc import Sequence

import pandas as pd

from sdmc.core.errors import InputError

_DAYS = (
    *("%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d%b%Y", "%b %d, %Y", "%B %d, %Y"),
)
_MONTHS = ("%YM%m", "%Y-M%m", "%Y/%m", "%m/%Y", "%b %Y", "%B %Y", "%b-%Y")
_FORMATS = (
    "ISO8601",
    *(day + time for day in _DAYS for time in ("", " %H:%M", " %H:%M:%S")),
    *_MONTHS,
)
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])", re.IGNORECASE)


def _parsed(texts: Sequence[str], form: str) -> pd.DatetimeIndex | None:
    with contextlib.suppress(ValueError):
        pd.to_datetime(texts[:1], format=form)  # most forms fail at once
        return pd.to_datetime(texts, format=form, utc=True).tz_localize(None)
    return None


def looks_like_a_date(text: str) -> bool:
    return read_dates([text], None) is not None


def read_dates(texts: Sequence[str], column: str | None) -> pd.DatetimeIndex | None:
    """Return the dates, or None unless all have one form. A named column may not be ambiguous."""
    if not all(re.search(r"\d{4}\D|\D\d{4}", text) for text in texts):
        return None
    texts = [_QUARTER.sub(lambda q: f"{q[1]}-{3 * int(q[2]) - 2:02}", text) for text in texts]
    found = [dates for form in _FORMATS if (dates := _parsed(texts, form)) is not None]
    for other in found[1:] if column else ():
        if (differs := other != found[0]).any():
            raise InputError(
                f"The column {column!r} is ambiguous: in {texts[differs.argmax()]!r}, the day or "
                "the month may come first, and no date tells which. Write them as YYYY-MM-DD."
            )
    return found[0] if found else None

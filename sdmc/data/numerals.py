"""Numbers as people write them, with a decimal point or with a decimal comma."""

import math
import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_CURRENCY = (
    r"(?:[A-Z]{1,2})?[$¢£¤¥₠-₿]|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|INR|SEK|NOK|DKK|PLN|kr\.?|zł|Kč"
)
_MINUS = "\\-\u2212\u2013"
_PLAIN = r"^-?[0-9]{1,20}(?:[.,][0-9]+|(?:[.,](?:[0-9]{1,2}|[0-9]{4,}))?(?:[eE][-+]?[0-9]{1,2})?)$"
_THOUSANDS = r"^-?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_DRESSED = re.compile(
    rf"'?(?P<open>\()?(?P<sign>[+{_MINUS}])? ?(?P<before>{_CURRENCY})? ?(?P<inner>[+{_MINUS}(])? ?"
    rf"(?P<digits>[0-9.,](?:[0-9.,'\u2019 ]*[0-9.])?)(?:[eE](?P<power>[-+]?[0-9]{{1,8}}))?"
    rf" ?(?P<percent>%)? ?(?P<after>{_CURRENCY})?(?P<close>\))?(?P<trailing>-)?"
)


def _digits(point: str, marks: str) -> re.Pattern[str]:
    """Digits in groups of three, or of two before the last three as in India."""
    middle = "(?:[0-9]{3}(?P=mark))*|(?:[0-9]{2}(?P=mark))+"
    grouped = f"[1-9][0-9]{{0,2}}(?P<mark>[{marks}])(?:{middle})[0-9]{{3}}"
    return re.compile(f"(?=.*[0-9])(?P<whole>{grouped}|[0-9]*)(?:[{point}](?P<fraction>[0-9]*))?")


_CONVENTIONS = _digits(".", ", '\u2019"), _digits(",", ". '\u2019")


class Readings(NamedTuple):
    """What a text means under each convention; None where it is no number."""

    with_point: float | None
    with_comma: float | None
    currency: str = ""


def readings(text: str) -> Readings:
    """``text`` has single plain spaces, and none at its ends."""
    parts = _DRESSED.fullmatch(text)
    if not parts:
        return Readings(None, None)
    signs = [mark for mark in parts.group("open", "sign", "inner", "trailing") if mark]
    if (
        len(signs) > 1
        or ("(" in signs) != bool(parts["close"])
        or (parts["before"] and parts["after"])
    ):
        return Readings(None, None)
    sign = "-" if signs and signs != ["+"] else ""
    power = int(parts["power"] or 0) - 2 * bool(parts["percent"])

    def value(convention: re.Pattern[str]) -> float | None:
        if not (digits := convention.fullmatch(parts["digits"])):
            return None
        number = float(
            f"{sign}0{re.sub(r'[^0-9]', '', digits['whole'])}.{digits['fraction'] or 0}e{power}"
        )
        return number if math.isfinite(number) else None

    return Readings(
        value(_CONVENTIONS[0]), value(_CONVENTIONS[1]), parts["before"] or parts["after"] or ""
    )


def plain_readings(texts: pa.Array) -> np.ndarray:
    """Return `readings` as an array (2, n), for numbers with no more than a sign and one mark.

    Any other text gets NaN.
    """
    plain = pc.if_else(pc.match_substring_regex(texts, _PLAIN), texts, None)
    point, comma = (pc.find_substring(texts, mark).to_numpy() for mark in ".,")
    if (comma >= 0).any():
        plain = pc.replace_substring(plain, ",", ".")
    values = np.where([comma < 0, point < 0], _as_floats(plain), np.nan)
    # In 1.234 or 1,234 the other convention sees a thousands mark.
    rows = np.flatnonzero(np.maximum(point, comma) + 4 == pc.binary_length(texts).to_numpy())
    rows = rows[np.asarray(pc.match_substring_regex(texts.take(rows), _THOUSANDS))]
    thousands = pc.replace_substring(plain.take(rows), ".", "")
    values[(comma[rows] < 0).astype(int), rows] = _as_floats(thousands)
    return values


def _as_floats(digits: pa.Array) -> np.ndarray:
    return np.asarray(digits.cast(pa.float64()))

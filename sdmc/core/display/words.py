"""Counts, numbers and lists as a sentence needs them."""

import math
import os
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

_SINGULAR = {"were": "was", "are": "is", "have": "has"}
_DIGITS = 4
_SHORT_NAME = 20  # characters
_LISTED_RANGES = 3


def counted(count: int | np.integer, noun: str, plural_verb: str = "") -> str:
    """Return "1 row" or "1,200 rows", and after it the verb in the form that agrees."""
    if count != 1:
        return f"{count:,} {noun}{'es' if noun.endswith('ch') else 's'} {plural_verb}".rstrip()
    return f"1 {noun} {_SINGULAR.get(plural_verb, plural_verb and plural_verb + 's')}".rstrip()


def number(value: float, digits: int = _DIGITS) -> str:
    """Round to so many significant digits, but keep all those before the decimal point."""
    if not 1e-4 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def numbers(values: Sequence[float]) -> list[str]:
    """Round as `number` does, with as many more digits as it takes to tell the values apart."""
    for digits in range(_DIGITS, 18):
        texts = [number(value, digits) for value in values]
        if len(set(texts)) == len(set(values)):
            break
    return texts


def pvalue_text(pvalue: float) -> str:
    return "<0.001" if pvalue < 0.001 else f"{pvalue:.3f}"


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def listed(items: Iterable[str]) -> str:
    """Return "a", "a and b" or "a, b and c"."""
    *others, last = list(items) or [""]
    return f"{', '.join(others)} and {last}" if others else last


def ranges_in_words(grid: np.ndarray, marked: np.ndarray, unit: str = "") -> str:
    """Describe the ranges of the grid that are marked, or the longest few of them."""
    starts, stops = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2).T
    longest = np.sort(np.argsort(starts - stops, kind="stable")[:_LISTED_RANGES])
    ends = [
        end + unit for end in numbers([grid[j] for i in longest for j in (starts[i], stops[i] - 1)])
    ]
    words = [
        f"at {low}" if low == high else f"from {low} to {high}"
        for low, high in zip(ends[::2], ends[1::2], strict=True)
    ]
    if more := len(starts) - len(words):
        words.append(f"in {counted(more, 'shorter range')}")
    return listed(words)


def split_names(names: Sequence[str]) -> tuple[str, list[str]]:
    """Return the words that the names begin with, and what is left of each.

    So "pay (year = 1)" and "pay (year = 2)" give "pay", and "year = 1" and "year = 2". Names that
    are short anyway stay whole.
    """
    grouped = [re.fullmatch(r"(.*) \((x|y|.* = .*)\)", name) for name in names]
    if all(grouped) and len({found[1] for found in grouped if found}) == 1:
        return grouped[0][1], [found[2] for found in grouped if found]  # type: ignore[index]
    shared = re.sub(r"[^ _.]*$", "", os.path.commonprefix(list(names)))  # noqa: RUF071
    if max(map(len, names)) <= _SHORT_NAME or shared in names:
        return "", list(names)
    return shared.rstrip(" _."), [name.removeprefix(shared) for name in names]


# A formula within a label stands between these two characters, which Unicode keeps from all text.
_OPEN, _CLOSE = "\ufdd0", "\ufdd1"
# Bold text stands between these two, which it keeps too.
BOLD, PLAIN = "\ufdd2", "\ufdd3"
MINUS_FORMULA = f"{_OPEN}-{_CLOSE}"


def without_marks(text: str) -> str:
    return re.sub(f"[{_OPEN}-{PLAIN}]", "", text)


def bold(text: str) -> str:
    return f"{BOLD}{text}{PLAIN}"


def formula(tex: str) -> str:
    """Mark a text as mathematics, in TeX's notation."""
    return f"{_OPEN}{without_marks(tex)}{_CLOSE}"


def with_formulas(text: str, escape: Callable[[str], str], template: str = "${}$") -> str:
    """Put each formula of a label into the ``template``, and ``escape`` the rest."""
    parts = re.split(f"{_OPEN}(.*?){_CLOSE}", text, flags=re.DOTALL)
    return "".join(template.format(p) if i % 2 else escape(p) for i, p in enumerate(parts))

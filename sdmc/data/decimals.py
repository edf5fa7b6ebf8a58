"""Which of the point and the comma is a column's decimal mark."""

from collections.abc import Callable, Iterable

import numpy as np

from sdmc.core.errors import InputError
from sdmc.data.parsing import Parsed

_POINT_CURRENCIES = {"$", "£", "¥", "US$", "USD", "GBP"}


def decimal_mark(
    name: str,
    parsed: Parsed,
    others: Iterable[Parsed],
    separator: str | None,
    first: Callable[[np.ndarray], str],
) -> tuple[str, str | None]:
    """Return the column's decimal mark, and a note if it had to be inferred.

    ``first`` takes a mask of cells, and describes the first of them for a message.
    """
    possible = [mark for mark in ".," if parsed.only_with(mark).any()]
    if len(possible) == 2:
        point, comma = (first(parsed.only_with(mark)) for mark in possible)
        raise InputError(
            f"The column {name!r} mixes decimal marks: {point}, but {comma}. Use one throughout."
        )
    if possible or not parsed.ambiguous.any():
        return (possible or ["."])[0], None

    # Every mark here is followed by three digits, as in 1,234, so it could be either kind. Look for
    # evidence in the other columns.
    example, currencies = first(parsed.ambiguous), parsed.currency_signs
    only_points = not any("," in text for text in parsed.texts[parsed.ambiguous])
    # If every cell has three digits after a point, they are probably decimals. If some have no
    # point, it may mark thousands.
    even = bool(np.all(parsed.ambiguous | parsed.missing))
    elsewhere = {
        m for other in others for m in ".," if other.only_with(m).any() and not other.words.any()
    }
    if currencies & _POINT_CURRENCIES and not only_points:
        elsewhere.add(".")
    if only_points and not elsewhere and not currencies:
        elsewhere = {"."} if separator == "," or (even and separator != ";") else set()
    if len(elsewhere) != 1:
        raise InputError(
            f"The column {name!r} is ambiguous: in {example}, the mark may separate thousands or "
            "decimals, and nothing else tells which. Give the decimal mark: "
            "--decimal . or --decimal ,"
        )
    (mark,) = elsewhere
    if only_points and even and mark == ".":
        return mark, None
    return mark, f"{example} was read with the decimal mark {mark!r}; --decimal overrides that."

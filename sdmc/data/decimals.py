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
    """Return the mark, and a note if it was inferred. ``first`` names the first of some cells."""
    own = [mark for mark in ".," if parsed.only_with(mark).any()]
    if len(own) == 2:
        point, comma = (first(parsed.only_with(mark)) for mark in own)
        raise InputError(
            f"The column {name!r} mixes decimal marks: {point}, but {comma}. Use one throughout."
        )
    if own or not parsed.ambiguous.any():
        return (own or ["."])[0], None

    # Every mark in this column is followed by three digits. Look for evidence elsewhere.
    example, currencies = first(parsed.ambiguous), set(parsed.currencies) - {""}
    only_points = not any("," in text for text in parsed.texts[parsed.ambiguous])
    # Three decimals in every cell is ordinary; beside whole numbers it suggests thousands.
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

"""The names that tables and figures show for axes, values, methods and measures."""

from collections.abc import Iterable, Mapping
from typing import Any

from sdmc.core.display.words import formula, without_marks
from sdmc.core.errors import InputError

_USUAL = {
    "reject": "Rejection rate",
    "pvalue": "Mean p-value",
    "size_adjusted": "Size-adjusted power",
    "empirical_se": "Empirical standard error",
    "rejection_rate": "Rejection rate",
    "warp_speed": "Rejection rate at warp speed",
}


def show_value(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else without_marks(str(value))


def read_label(given: Any) -> str:
    """A label is text, a formula as ``{"math": "a_0"}``, or a list of those to be joined."""
    if isinstance(given, list | tuple):
        return "".join(map(read_label, given))
    if not isinstance(given, Mapping):
        return without_marks(str(given))
    if set(given) != {"math"} or not isinstance(given["math"], str):
        raise InputError(f"A label is text, or a formula such as {{'math': 'a_0'}}, not {given!r}.")
    return formula(given["math"].strip("$"))


class Labels:
    def __init__(self, given: Mapping[Any, Any] | None = None, methods: Iterable[str] = ()) -> None:
        self.methods = list(methods)  # all of the study's, whose order fixes their colours
        self._known = _USUAL | {name: read_label(label) for name, label in (given or {}).items()}

    def add(self, labels: Mapping[Any, str]) -> None:
        """Add labels that are made of those known, and so may hold their formulas."""
        self._known |= labels

    def of(self, name: Any, default: str | None = None) -> str:
        return self._known.get(name, show_value(name) if default is None else default)

    def of_value(self, axis: str, value: Any) -> str:
        """Name a value where a heading names its axis."""
        return self.of(f"{axis}={show_value(value)}", self.of(value))

    def of_setting(self, axis: str, value: Any) -> str:
        """Name a value where nothing else names its axis, which a word or a method need not."""
        named = f"{self.of(axis)} = {show_value(value)}"
        is_word = isinstance(value, str) and value != "None"
        return self.of(f"{axis}={show_value(value)}", self.of(value) if is_word else named)

"""Read what ``analyse`` returns, for both engines. It imports no JAX, so workers start quickly."""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sdmc.core.errors import InputError
from sdmc.core.measures import StoredOnly

Number = TypeVar("Number")

_ROUNDING = 1e-6  # by which a p-value may pass 0 or 1, as in float32


class Column(NamedTuple):
    method: str
    measure: str
    is_rate: bool
    summarised: bool = True
    entry: int | None = None  # its place in a measure that is a vector

    @property
    def name(self) -> tuple[str, str, int | None]:
        return self.method, self.measure, self.entry


def by_method(returned: Any, unit: str, level: Any = None) -> Any:
    """Return {method: measures}. The function of a named ``unit`` may return the measures alone.

    With a ``level``, a method that gives only a p-value also gets its decision.
    """
    if not (unit and isinstance(returned, Mapping)):
        return returned
    is_flat = not any(isinstance(value, Mapping) for value in returned.values())
    found = {unit: returned} if is_flat else dict(returned)
    for method, measures in found.items():
        if level is not None and isinstance(measures, Mapping) and "reject" not in measures:
            with contextlib.suppress(KeyError, TypeError):  # it has no p-value, or that is None
                pvalue = measures["pvalue"]
                pvalue = np.array(pvalue, float) if isinstance(pvalue, list | tuple) else pvalue
                found[method] = {"reject": pvalue <= level * (1 + 1e-14), **measures}
    return found


def each_measure(
    outcomes: object, as_numbers: Callable[[object], Number | None], unit: str = ""
) -> list[tuple[list[Column], Number, Number]]:
    """Return each measure's columns, its value, and whether its method failed.

    ``as_numbers`` converts a value, and returns None unless it is a real number or a vector of
    them. A method fails if it says so, or if its p-value is NaN. A vector of those fails single
    entries.
    """

    def numbers(method: str, measure: str, given: object) -> Any:
        if (value := as_numbers(given)) is None:
            raise InputError(
                "analyse must return one real number, or a vector of them, for each measure, but "
                f"{method!r} gives {given!r:.80} for {measure!r}."
            )
        return value

    def shape(value: Any) -> tuple[int, ...]:
        return getattr(value, "shape", ())

    found = []
    if isinstance(outcomes, Mapping) and all(isinstance(o, Mapping) for o in outcomes.values()):
        for method, measures in outcomes.items():
            values = {name: numbers(method, name, given) for name, given in measures.items()}
            pvalue = values.get("pvalue", 0)
            flags = values.pop("failed", False) != 0, pvalue != pvalue
            for name, value in values.items():
                said, lost = (f if shape(f) in ((), shape(value)) else f.any() for f in flags)
                is_rate = isinstance(value, bool) or getattr(value, "dtype", float) == np.bool_
                about = str(method), str(name), is_rate, not isinstance(name, StoredOnly)
                entries = range(len(value)) if shape(value) else [None]
                found.append(([Column(*about, entry) for entry in entries], value, said | lost))
    if not found and unit:
        raise InputError(f"{unit!r} must return {{measure: number}}, as in {{'pvalue': p}}.")
    if not found:
        raise InputError(
            "analyse must return {method: {measure: number}}, as in {'t': {'reject': p <= 0.05}}."
        )
    return found


def check_pvalues(columns: list[Column], values: np.ndarray) -> None:
    """Refuse a p-value that is none. The last axis of ``values`` runs over the columns."""
    for index, column in enumerate(columns):
        if (
            column.measure == "pvalue"
            and (wrong := np.abs(values[..., index] - 0.5) > 0.5 + _ROUNDING).any()
        ):
            raise InputError(
                f"{column.method!r} gave the pvalue {values[..., index][wrong][0]:g}, but a "
                "p-value lies from 0 to 1. Mend the method, or give that measure another name."
            )

"""Read what ``analyse`` returns, for both engines. It imports no JAX, so workers start quickly."""

from collections.abc import Callable, Mapping
from typing import TypeVar

from sdmc.core.errors import InputError

Number = TypeVar("Number")


def each_measure(
    outcomes: object, as_number: Callable[[object], Number | None]
) -> list[tuple[str, str, Number, Number]]:
    """Return (method, measure, value, whether the method failed) for each measure.

    ``as_number`` converts a value, and returns None if it is not one real number.
    """

    def number(method: str, measure: str, given: object) -> Number:
        if (value := as_number(given)) is None:
            raise InputError(
                f"analyse must return one real number for each measure, but {method!r} gives "
                f"{given!r:.80} for {measure!r}."
            )
        return value

    found = []
    if isinstance(outcomes, Mapping) and all(isinstance(o, Mapping) for o in outcomes.values()):
        for method, measures in outcomes.items():
            failed = number(method, "failed", measures.get("failed", False))
            found += [
                (str(method), str(name), number(method, name, given), failed)
                for name, given in measures.items()
                if name != "failed"
            ]
    if not found:
        raise InputError(
            "analyse must return {method: {measure: number}}, as in {'t': {'reject': p <= 0.05}}."
        )
    return found

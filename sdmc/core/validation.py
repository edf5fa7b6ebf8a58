"""Checks of single options. Each raises ``InputError`` or returns the plain value."""

import math
import numbers
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from sdmc.core.errors import InputError, did_you_mean

MIN_ROWS = 10
MAX_RESAMPLES = 1_000_000

Interval = tuple[float, float]


def _plain(value: Any) -> Any:
    """Unwrap a NumPy or JAX scalar."""
    return value.item() if getattr(value, "shape", None) == () else value


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        hint = did_you_mean(str(value), choices)
        raise InputError(f"{name} must be one of {listed}, not {value!r}.{hint}")
    return value


def check_choices(name: str, values: object, choices: Collection[str]) -> list[str]:
    if not isinstance(values, list | tuple) or not values:
        raise InputError(f"{name} must be a list such as [{', '.join(choices)}], not {values!r}.")
    return [check_choice(f"Each of {name}", value, choices) for value in values]


def check_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_integer(name: str, value: object, low: int, high: float = math.inf) -> int:
    value = _plain(value)
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not low <= value <= high:
        allowed = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
        raise InputError(f"{name} must be a whole number {allowed}, not {value!r}.")
    return int(value)


def check_number(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, ends: str = "()"
) -> float:
    """Check a finite number. ``ends`` says which ends are allowed: "()", "[)", "(]" or "[]"."""
    value = _plain(value)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        above = number > low or (ends[0] == "[" and number == low)
        below = number < high or (ends[1] == "]" and number == high)
        if above and below and math.isfinite(number):
            return number
    allowed = f"{ends[0]}{low:g}, {high:g}{ends[1]}"
    raise InputError(f"{name} must be a finite number in {allowed}, not {value!r}.")


def check_parameter(name: str, value: object, low: float, high: float, ends: str = "()") -> None:
    """Check a number, unless JAX is tracing it and so its value is unknown.

    A study's parameters are still checked, as the engine first calls the DGP with plain numbers.
    """
    from jax.core import Tracer

    if not isinstance(value, Tracer):
        check_number(name, value, low, high, ends)


def check_interval(name: str, value: Any) -> tuple[float, float]:
    try:
        low, high = value
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a pair (low, high), not {value!r}.") from None
    low = check_number(f"The low end of {name}", low)
    high = check_number(f"The high end of {name}", high)
    if low >= high:
        fault = "empty" if low == high else "reversed"
        raise InputError(f"{name} ({low:g}, {high:g}) is {fault}; give (low, high), low < high.")
    return low, high


def check_resampling(n_resamples: object, alpha: object) -> tuple[int, float]:
    return (
        check_integer("n_resamples", n_resamples, 1, MAX_RESAMPLES),
        check_number("alpha", alpha, 0, 1),
    )


def check_seed(seed: object) -> int:
    return check_integer("seed", seed, 0, 2**63 - 1)


class Resampling(NamedTuple):
    n_resamples: int
    alpha: float
    seed: int


def read_resampling(n_resamples: object, alpha: object, seed: object) -> Resampling:
    return Resampling(*check_resampling(n_resamples, alpha), check_seed(seed))

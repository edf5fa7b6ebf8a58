"""Check the options of a dominance test, and the interval to be tested."""

from typing import NamedTuple

import numpy as np

from sdmc.core import validation
from sdmc.core.columns import Floats
from sdmc.core.errors import InputError
from sdmc.core.validation import Interval, Resampling, check_interval
from sdmc.dominance.options import Variant
from sdmc.inference.two_samples import TwoSampleInputs

MAX_ORDER = 20


class Settings(NamedTuple):
    test: Variant
    order: int
    draws: Resampling


def read_settings(test: Variant, order: int, n_resamples: int, alpha: float, seed: int) -> Settings:
    order = validation.check_integer("order", order, 1, MAX_ORDER)
    return Settings(test, order, validation.read_resampling(n_resamples, alpha, seed))


def read_interval(interval: Interval | None, inputs: TwoSampleInputs, test: Variant) -> Interval:
    x, y = inputs.columns
    if test.establishes:
        return _inner_interval(interval, inputs.names, x, y)
    least, greatest = float(min(x.min(), y.min())), float(max(x.max(), y.max()))
    if least == greatest:
        raise InputError(
            f"{' and '.join(inputs.names)} are the same constant, {least:g}, so there is nothing "
            "to compare. Check that these are the right columns."
        )
    if interval is None:
        return least, greatest
    low, high = check_interval("interval", interval)
    if high <= least or low >= greatest:
        raise InputError(
            f"interval ({low:g}, {high:g}) lies outside the data, which run from {least:g} to "
            f"{greatest:g}. Give it in the data's units."
        )
    return low, high


def _inner_interval(
    interval: Interval | None, names: tuple[str, str], x: Floats, y: Floats
) -> Interval:
    """Check that the interval lies within both samples' ranges.

    In the tails both D and its standard error vanish, so dominance can never be shown there.
    """
    least, greatest = max(x.min(), y.min()), min(x.max(), y.max())
    if least >= greatest:
        raise InputError(
            f"The ranges of {names[0]} and {names[1]} do not overlap, so no interval lies within "
            "both. The confidence band of dominance_test shows where one is ahead."
        )
    if interval is None:
        fault = "An interval is needed"
    else:
        low, high = check_interval("interval", interval)
        if least <= low and high <= greatest:
            return low, high
        name, values = (names[0], x) if low < x.min() or high > x.max() else (names[1], y)
        fault = (
            f"interval ({low:g}, {high:g}) reaches beyond {name}, which runs from "
            f"{values.min():g} to {values.max():g}"
        )
    raise InputError(
        f"{fault}. Dominance cannot be established in the tails, where a sample has no rows. "
        f"Choose an interval within both samples, such as {_suggestion(x, y, least, greatest)}."
    )


def _suggestion(x: Floats, y: Floats, least: float, greatest: float) -> str:
    """Return, as text with few digits, an interval that leaves out each sample's outer 5%."""
    lows, highs = np.array([np.quantile(values, [0.05, 0.95]) for values in (x, y)]).T
    low, high = lows.max(), highs.min()
    if low >= high:
        low, high = least, greatest
    if high == max(x.max(), y.max()):  # where both distribution functions have reached 1
        high = (low + high) / 2
    for digits in range(3, 18):
        ends = [f"{end:.{digits}g}" for end in (low, high)]
        if least <= float(ends[0]) < float(ends[1]) <= greatest:
            break
    return f"({', '.join(np.format_float_positional(float(end), trim='-') for end in ends)})"

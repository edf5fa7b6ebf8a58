"""A person's two samples, checked and put in an order that does not depend on the rows' own."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sdmc.core import columns
from sdmc.core.columns import Floats
from sdmc.core.errors import InputError
from sdmc.core.validation import check_interval

MIN_ROWS = 5  # in each sample
MAX_ORDER = 20


@dataclass(frozen=True)
class Stratum:
    """Rows that are resampled together: the pairs, or one independent sample."""

    values: list[Floats]  # two columns for pairs, else one
    weights: Floats
    source: np.ndarray  # each row's position among the complete rows
    complete: int
    given: int

    def in_given_order(self, per_row: Floats) -> Floats:
        """Undo the sorting. Rows whose sampling weight is zero get 0."""
        restored = np.zeros(self.complete)
        restored[self.source] = per_row
        return restored


def read_strata(x: Any, y: Any, weights: Any, paired: bool, nan_policy: str) -> list[Stratum]:
    if paired:
        return [_stratum({"x": x, "y": y}, "weights", weights, nan_policy)]
    if weights is None:
        weights = (None, None)
    if not isinstance(weights, list | tuple | np.ndarray) or len(weights) != 2:
        raise InputError("For independent samples, weights must be a pair: (x's, y's).")
    return [
        _stratum({"x": x}, "weights[0]", weights[0], nan_policy),
        _stratum({"y": y}, "weights[1]", weights[1], nan_policy),
    ]


def _stratum(data: dict[str, Any], weights_name: str, weights: Any, nan_policy: str) -> Stratum:
    table = {name: columns.as_vector(name, values) for name, values in data.items()}
    unequal = len({len(values) for values in table.values()}) > 1
    if weights is not None:
        table[weights_name] = columns.as_vector(weights_name, weights)
    advice = "If the samples are independent, pass paired=False." if unequal else ""
    keep = columns.complete_rows(table, nan_policy, advice)
    values = [table[name][keep] for name in data]
    mass = np.ones(keep.sum()) if weights is None else table[weights_name][keep]
    if (mass < 0).any():
        raise InputError(
            f"{weights_name} has {(mass < 0).sum()} negative value(s), such as {mass.min():g}. "
            "Sampling weights must be zero or more."
        )
    source = np.lexsort([mass, *values])
    source = source[mass[source] > 0]
    for name, column in zip(data, values, strict=True):
        described = name if mass.all() else f"{name}, without the rows whose weights are zero,"
        columns.require_rows(described, len(source), MIN_ROWS)
        columns.require_variation(described, column[source])
    sorted_values = [column[source] for column in values]
    return Stratum(sorted_values, mass[source] / mass.max(), source, len(mass), len(keep))


def read_interval(interval: Any, x: Floats, y: Floats) -> tuple[float, float]:
    least, greatest = float(min(x.min(), y.min())), float(max(x.max(), y.max()))
    if interval is None:
        return least, greatest
    low, high = check_interval("interval", interval)
    if high <= least or low >= greatest:
        raise InputError(
            f"interval ({low:g}, {high:g}) lies outside the data, which run from {least:g} to "
            f"{greatest:g}. Give it in the data's units."
        )
    return low, high

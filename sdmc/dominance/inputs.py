"""A person's two samples, checked and put in an order that does not depend on the rows' own."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sdmc.core import columns, remarks
from sdmc.core.columns import Floats
from sdmc.core.errors import InputError
from sdmc.core.validation import check_interval

MIN_ROWS = 5  # in each sample
MAX_ORDER = 20


@dataclass(frozen=True)
class Sample:
    """Rows that are resampled together: the pairs, or one independent sample."""

    values: list[Floats]  # two columns for pairs, else one
    weights: Floats
    rows: np.ndarray  # where each was among the rows given
    complete: np.ndarray  # which of those have no missing value

    def in_given_order(self, per_row: Floats) -> Floats:
        """Undo the sorting, for the complete rows. Those whose sampling weight is zero get 0."""
        restored = np.zeros(len(self.complete))
        restored[self.rows] = per_row
        return restored[self.complete]

    def differs_from_previous(self) -> np.ndarray:
        changes = [np.diff(column) != 0 for column in (*self.values, self.weights)]
        return np.append(True, np.any(changes, axis=0))


def per_sample(role: str, given: Any, paired: bool) -> list[tuple[str, Any]]:
    """Return the name and the value of an argument's part for each sample."""
    if paired:
        return [(role, given)]
    given = (None, None) if given is None else given
    if not isinstance(given, list | tuple | np.ndarray) or len(given) != 2:
        raise InputError(f"For independent samples, {role} must be a pair: (x's, y's).")
    return [(f"{role}[{index}]", part) for index, part in enumerate(given)]


def read_samples(
    x: Any, y: Any, weights: Any, paired: bool, order: int, nan_policy: str, in_time: bool
) -> tuple[list[Sample], list[str], list[str]]:
    """Return the rows, with the notes and the warnings that the columns call for.

    They are sorted by value, unless they are ``in_time`` order.
    """
    own: list[dict[str, Any]] = [{"x": x, "y": y}] if paired else [{"x": x}, {"y": y}]
    parts = per_sample("weights", weights, paired)
    groups = [group | dict([part]) for group, part in zip(own, parts, strict=True)]
    values = {"x": _values("x", x, y, order), "y": _values("y", y, x, order)}
    notes = _undo_float32(values, {"x": columns.label(x, "x"), "y": columns.label(y, "y")})
    samples = [_sample(given, values, nan_policy, in_time) for given in groups]
    dropped = sum(int(np.sum(~sample.complete)) for sample in samples)
    notes += remarks.column_notes(groups[0] | groups[-1], dropped)
    return samples, notes, [text for given in groups for text in remarks.order_warnings(given)]


def _values(role: str, data: Any, other: Any, order: int) -> Floats:
    if columns.is_ordinal(data):
        if not columns.is_ordinal(other) or other.dtype != data.dtype:
            raise InputError("To go in as ranks, x and y must have the same ordered categories.")
        data = columns.as_ordered(role, data, ranks=order == 1)
    return columns.as_vector(role, data)


def _undo_float32(values: dict[str, Floats], names: dict[str, str]) -> list[str]:
    """Make values equal again that differ only because one sample went through float32.

    A step function sees any gap, however small, so the test would find a difference.
    """
    for role, other in (("x", "y"), ("y", "x")):
        own, exact = (np.unique(v[np.abs(v) < 1e38]) for v in (values[role], values[other]))
        single, rounded = own.astype(np.float32), exact.astype(np.float32)
        # Text may hold a float32 to nine digits.
        if not np.allclose(own, single, 5e-9, 0) or np.allclose(exact, rounded, 1e-9, 0):
            continue
        twins = np.isin(single, rounded) & ~np.isin(own, exact)
        by_chance = np.isin(np.nextafter(single, np.float32(np.inf)), rounded).sum()
        if (
            twins.sum() > 3 * by_chance
            and twins.mean() > 0.01
            and np.diff(single).all()
            and np.diff(rounded).all()
        ):
            mended = pd.Series(exact[np.searchsorted(rounded, single[twins])], own[twins])
            column = pd.Series(values[role])
            values[role] = column.map(mended).fillna(column).to_numpy()
            return [
                f"{twins.sum():,} value(s) of {names[role]} differed from those of {names[other]} "
                "only by float32 rounding, and were taken as equal."
            ]
    return []


def _sample(
    given: dict[str, Any], read: dict[str, Floats], nan_policy: str, in_time: bool
) -> Sample:
    """``given`` has the samples and then their weights, and ``read`` the samples' values."""
    *roles, weights_role = given
    weights, weights_name = given[weights_role], columns.named(weights_role, given[weights_role])
    names = [columns.named(role, given[role]) for role in roles]
    table = {name: read[role] for name, role in zip(names, roles, strict=True)}
    unequal = len({len(values) for values in table.values()}) > 1
    if weights is not None:
        table[weights_name] = columns.as_vector(weights_role, weights)
    advice = "If the samples are independent, pass paired=False." if unequal else ""
    keep = columns.complete_rows(table, nan_policy, advice)
    values = [table[name][keep] for name in names]
    mass = np.ones(keep.sum()) if weights is None else table[weights_name][keep]
    if (negative := mass < 0).any():
        first = columns.place(weights, np.flatnonzero(keep)[negative.argmax()])
        raise InputError(
            f"{weights_name} has {negative.sum()} negative value(s), first {mass[negative][0]:g} "
            f"{first}. Sampling weights must be zero or more."
        )
    source = np.arange(len(mass)) if in_time else np.lexsort([mass, *values])
    source = source[mass[source] > 0]
    for name, column in zip(names, values, strict=True):
        described = name if mass.all() else f"{name}, without the rows whose weights are zero,"
        columns.require_rows(described, len(source), MIN_ROWS)
        columns.require_variation(described, column[source])
    sorted_values = [column[source] for column in values]
    return Sample(sorted_values, mass[source] / mass.max(), np.flatnonzero(keep)[source], keep)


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


def read_inner_interval(
    interval: Any, names: tuple[str, str], x: Floats, y: Floats
) -> tuple[float, float]:
    """In the tails D and its error both vanish, so there dominance can never be shown."""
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
        name, own = (names[0], x) if low < x.min() or high > x.max() else (names[1], y)
        fault = (
            f"interval ({low:g}, {high:g}) reaches beyond {name}, which runs from {own.min():g} to "
            f"{own.max():g}"
        )
    raise InputError(
        f"{fault}. Dominance cannot be established in the tails, where a sample has no rows. "
        f"Choose an interval within both samples, such as {_suggestion(x, y, least, greatest)}."
    )


def _suggestion(x: Floats, y: Floats, least: float, greatest: float) -> str:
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

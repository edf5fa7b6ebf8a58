"""Compare tests at equal size, from each replication's p-value (Davidson and MacKinnon 1998)."""

import itertools
import warnings
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sdmc.core.display.words import listed
from sdmc.core.errors import InputError, SdmcWarning, did_you_mean
from sdmc.core.validation import check_number
from sdmc.reporting.layout import as_list, axes_of
from sdmc.reporting.replications import Key, resampled_error, side_by_side, summary_frame, values_of

Null = Mapping[str, Any]  # for some axes, the value under which the null holds, or a list of them


class Comparison(NamedTuple):
    """One method's p-values in a cell, and in each cell of its null."""

    cell: dict[str, Any]
    method: str
    pvalues: pd.Series
    nulls: list[pd.Series]
    is_null: bool


def read_null(given: Any, axes: Collection[str], level: Any = None) -> tuple[dict[str, Any], Any]:
    """Split the arguments of `size_adjusted` into the null and the level, which may be None.

    ``alpha`` is the level, unless it is an axis and the level or the null is left unsaid otherwise.
    """
    if not isinstance(given, Mapping):
        raise InputError(f"A null names values of axes, as in {{'shift': 0.0}}, not {given!r}.")
    null = dict(given)
    if "level" not in axes:
        level = null.pop("level", level)
    if "alpha" in null and not ("alpha" in axes and (level is not None or len(null) == 1)):
        level = null.pop("alpha")
    check_null(null, axes)
    if not null:
        raise InputError("Say which cells are the null, as in shift=0.0.")
    return null, None if level is None else check_number("The level alpha", level, 0, 1)


def check_null(null: Null, axes: Collection[str]) -> None:
    for name, given in null.items():
        if name not in axes:
            raise InputError(f"The grid has no axis {name!r}.{did_you_mean(str(name), axes)}")
        if not as_list(given) or not all(map(pd.api.types.is_scalar, as_list(given))):
            raise InputError(f"The null needs a value of {name}, or a list of them, not {given!r}.")


def _with_statistics(outcomes: pd.DataFrame) -> pd.DataFrame:
    """Only the p-values' order matters, so minus the statistic serves a method that has none."""
    measure = outcomes["measure"]
    alone = (measure == "statistic") & ~outcomes["method"].isin(
        outcomes["method"][measure == "pvalue"]
    )
    return outcomes.assign(
        measure=measure.mask(alone, "pvalue"),
        value=outcomes["value"].mask(alone, -outcomes["value"]),
    )


def comparisons(outcomes: pd.DataFrame, null: Null, by_order: bool = True) -> Iterator[Comparison]:
    """Pair each cell with its null: the cells with ``null``'s values, and otherwise the same."""
    axes, found = (
        axes_of(outcomes),
        values_of(_with_statistics(outcomes) if by_order else outcomes, "pvalue"),
    )
    check_null(null, axes)
    choices = itertools.product(*map(as_list, null.values()))
    changes = [dict(zip(null, values, strict=True)) for values in choices]
    for (values, method), pvalues in found.items():
        cell = dict(zip(axes, values, strict=True))
        keys = [Key(tuple((cell | change).values()), method) for change in changes]
        for key, change in zip(keys, changes, strict=True):
            if key not in found:
                raise InputError(
                    f"The cell {cell} has no null: {cell | change} is not in the grid. Add it."
                )
        yield Comparison(
            cell, method, pvalues, [found[key] for key in keys], (values, method) in keys
        )


class PowerCurve:
    """Power against size. Between attainable sizes it is linear, as for a randomised test.

    The size under a composite null is the largest among its cells.
    """

    def __init__(self, comparison: Comparison) -> None:
        self.pvalues = side_by_side(comparison.pvalues, *comparison.nulls)
        self._levels, ranks = np.unique(self.pvalues, return_inverse=True)
        self._ranks = ranks.reshape(self.pvalues.shape)

    def _rates(self, times: float | np.ndarray) -> list[np.ndarray]:
        """Return the power and then the sizes, with each replication counted so many ``times``."""
        counts = [
            np.bincount(ranks, ~np.isnan(pvalues) * times, len(self._levels))
            for ranks, pvalues in zip(self._ranks, self.pvalues, strict=True)
        ]
        with np.errstate(invalid="ignore"):
            return [np.append(0, count.cumsum()) / count.sum() for count in counts]

    def power(self, size: float | np.ndarray, times: float | np.ndarray = 1.0) -> Any:
        powers, *sizes = self._rates(times)
        return np.min([np.interp(size, size_curve, powers) for size_curve in sizes], axis=0)

    def least_size(self) -> float:
        """Return the share of the null's p-values that are tied at the smallest value of all."""
        tied = np.sum(self._ranks[1:] == 0, axis=1)
        return float(
            np.max((tied > 1) * tied / np.sum(~np.isnan(self.pvalues[1:]), axis=1).clip(1))
        )


def size_adjusted(outcomes: pd.DataFrame, level: float | str, null: Null) -> pd.DataFrame:
    """Return a summary of each cell's power at the size ``level``, which an axis may hold.

    The standard error comes from resampling whole replications. So it includes the error of the
    critical value, and allows for the random numbers that a cell shares with its null.
    """
    rows, piled_up = [], {}
    for comparison in comparisons(outcomes, null):
        curve, size = (
            PowerCurve(comparison),
            comparison.cell[level] if isinstance(level, str) else level,
        )
        in_cell = curve.pvalues[0]
        power, se = (
            float(curve.power(size)),
            resampled_error(partial(curve.power, size), len(in_cell)),
        )
        reach = NormalDist().inv_cdf(0.975) * se
        found = power, se, max(power - reach, 0), min(power + reach, 1)
        named = *comparison.cell.values(), comparison.method, "size_adjusted"
        rows.append([*named, *found, len(in_cell), int(np.isnan(in_cell).sum())])
        if curve.least_size() > size:
            piled_up[repr(comparison.method)] = curve.least_size(), size
    if piled_up:
        share, size = max(piled_up.values())
        warnings.warn(
            f"The level {size:g} cannot be reached for {listed(piled_up)}: under the null, "
            f"{share:.0%} of the p-values are tied at their smallest value. Ties were split at "
            "random, which understates the power. Use more resamples, or a finer p-value.",
            SdmcWarning,
            stacklevel=4,
        )
    return summary_frame(outcomes, rows)

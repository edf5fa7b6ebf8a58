"""Compare tests at equal size, from each replication's p-value (Davidson and MacKinnon 1998)."""

from collections.abc import Iterator, Mapping
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sdmc.core.errors import InputError, did_you_mean

_BOOTSTRAPS = 400


class Comparison(NamedTuple):
    """One method's p-values in a cell and in its null, by replication. NaN marks a failure."""

    cell: dict[str, Any]
    method: str
    own: np.ndarray
    null: np.ndarray

    @property
    def shared(self) -> tuple[np.ndarray, np.ndarray]:
        """The null's and its own, in the replications that both have: one may have stopped."""
        count = min(len(self.own), len(self.null))
        return self.null[:count], self.own[:count]


def comparisons(outcomes: pd.DataFrame, null: Mapping[str, Any]) -> Iterator[Comparison]:
    """Pair each cell's p-values with its null's: those of the cell with ``null``'s values."""
    axes = list(outcomes.columns[: list(outcomes.columns).index("replication")])
    pvalues = outcomes[outcomes["measure"] == "pvalue"]
    if pvalues.empty:
        raise InputError("No method records a 'pvalue'. Return one among analyse's measures.")
    for name in null.keys() - set(axes):
        raise InputError(f"The grid has no axis {name!r}.{did_you_mean(name, axes)}")
    found: dict[tuple[Any, ...], np.ndarray] = {}
    for group, rows in pvalues.groupby([*axes, "method"], sort=False, dropna=False):
        key = tuple(None if pd.isna(value) else value for value in group)
        found[key] = np.full(int(rows["replication"].max()) + 1, np.nan)
        found[key][rows["replication"].to_numpy(int)] = rows["value"]
    for (*values, method), own in found.items():
        cell = dict(zip(axes, values, strict=True))
        if (of_null := (*(cell | dict(null)).values(), method)) not in found:
            raise InputError(
                f"The cell {cell} has no null: {cell | dict(null)} is not in the grid. Add it."
            )
        yield Comparison(cell, method, own, found[of_null])


def require_null(null: Mapping[str, Any]) -> None:
    if not null:
        raise InputError("Say which cells are the null, as in shift=0.0.")


class PowerCurve:
    """Power against size. Between attainable sizes it is linear, as for a randomised test."""

    def __init__(self, comparison: Comparison) -> None:
        pair = comparison.shared
        self._levels = np.unique(np.concatenate(pair))
        self._valid = [~np.isnan(pvalues) for pvalues in pair]
        self._ranks = [np.searchsorted(self._levels, pvalues) for pvalues in pair]

    def points(self, times: float | np.ndarray = 1.0) -> list[np.ndarray]:
        """Return the sizes and the powers, with each replication counted so many ``times``."""
        counts = [
            np.bincount(ranks, valid * times, len(self._levels))
            for ranks, valid in zip(self._ranks, self._valid, strict=True)
        ]
        with np.errstate(invalid="ignore"):
            return [np.append(0, own.cumsum()) / own.sum() for own in counts]

    def power(self, size: float | np.ndarray, times: float | np.ndarray = 1.0) -> Any:
        sizes, powers = self.points(times)
        return np.interp(size, sizes, powers)


def size_adjusted(outcomes: pd.DataFrame, alpha: float, null: Mapping[str, Any]) -> pd.DataFrame:
    """Return a summary of each cell's power at the size ``alpha``.

    The standard error comes from resampling whole replications. So it includes the error of the
    critical value, and allows for the random numbers that a cell shares with its null.
    """
    require_null(null)
    rows = []
    for comparison in comparisons(outcomes, null):
        curve, (_, own) = PowerCurve(comparison), comparison.shared
        count = len(own)
        generator = np.random.default_rng(0)
        again = [
            curve.power(alpha, np.bincount(generator.integers(count, size=count), minlength=count))
            for _ in range(_BOOTSTRAPS)
        ]
        power, se = float(curve.power(alpha)), float(np.std(again, ddof=1))
        reach = NormalDist().inv_cdf(0.975) * se
        rows.append(
            comparison.cell
            | {"method": comparison.method, "measure": "size_adjusted", "estimate": power, "se": se}
            | {
                "lower": max(power - reach, 0),
                "upper": min(power + reach, 1),
                "replications": count,
            }
            | {"failures": int(np.isnan(own).sum())}
        )
    return pd.DataFrame(rows)

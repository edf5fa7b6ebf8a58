"""A measure's value in each replication, from the long table of outcomes."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sdmc.core.errors import InputError, did_you_mean
from sdmc.reporting.layout import axes_of

_BOOTSTRAPS = 400


class Key(NamedTuple):
    cell: tuple[Any, ...]  # a value for each axis
    method: str


def values_of(outcomes: pd.DataFrame, measure: str) -> dict[Key, pd.Series]:
    """Return each cell's and method's values, indexed by replication. NaN marks a failure."""
    rows = outcomes[outcomes["measure"] == measure]
    if rows.empty:
        hint = did_you_mean(str(measure), outcomes["measure"].unique())
        raise InputError(f"No method records a {measure!r}. Return one among its measures.{hint}")
    groups = rows.groupby([*axes_of(outcomes), "method"], sort=False, dropna=False)
    return {
        Key(tuple(None if pd.isna(v) else v for v in names[:-1]), str(names[-1])): pd.Series(
            rows["value"].to_numpy(float), rows["replication"].to_numpy(int)
        )
        for names, rows in groups
    }


def side_by_side(*series: pd.Series) -> np.ndarray:
    """Return the replications that all have, with shape (series, replications).

    With a precision, one cell or method may have stopped before another.
    """
    return pd.concat(series, axis=1, join="inner").to_numpy().T


def resampled_error(estimate: Callable[[np.ndarray], float], count: int) -> float:
    """Return a standard error, by resampling whole replications.

    ``estimate`` takes the number of times that each replication counts.
    """
    generator = np.random.default_rng(0)
    draws: Iterator[np.ndarray] = (
        generator.integers(count, size=count) for _ in range(_BOOTSTRAPS)
    )
    again = [estimate(np.bincount(drawn, minlength=count)) for drawn in draws]
    return float(np.std(again, ddof=1))


def summary_frame(outcomes: pd.DataFrame, rows: list[list[Any]], *more: str) -> pd.DataFrame:
    """Return rows in the columns of a summary, with ``more`` axes after the grid's."""
    axes = axes_of(outcomes)
    for name in set(more) & set(axes):
        raise InputError(f"This summary adds the column {name!r}. Rename the axis of that name.")
    names = ["method", "measure", "estimate", "se", "lower", "upper", "replications", "failures"]
    frame = pd.DataFrame(rows, columns=[*axes, *more, *names]).assign(published=np.nan)
    for index, name in enumerate(axes):
        if frame[name].isna().any():  # pandas has made None NaN
            frame[name] = pd.Series([row[index] for row in rows], dtype=object)
    return frame.drop(columns="entry") if "entry" in axes and frame["entry"].isna().all() else frame

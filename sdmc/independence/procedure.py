"""How many features the user's data get, for each statistic."""

from functools import partial
from typing import Any

import jax
import numpy as np

from sdmc.compiler.blas import one_blas_thread
from sdmc.compiler.padding import SMALL, padded, with_spare_row
from sdmc.compiler.programs import compiled
from sdmc.core.columns import Floats, refuse_quadratic_cost
from sdmc.core.execution import in_threads
from sdmc.independence import wild
from sdmc.independence.kernel import cvm, ks
from sdmc.independence.kernel.families import Family
from sdmc.independence.kernel.features import Features, missed_variance
from sdmc.independence.plan import LowRank, Sizing
from sdmc.independence.sized_features import (
    features_with_room,
    leading_features,
    too_long_to_factorise,
)

QUADRATIC_STATISTIC_ROWS = 100_000
QUADRATIC_NULL_ROWS = 3000
_SIDE_BY_SIDE_ROWS = 100_000  # with more rows, factorising x and w at once takes too much memory
_FEWEST_AXES, _MOST_NULL_AXES = 15, 64

_function_values = compiled(ks.function_values, "family", hot=False)


def _low_rank(family: Family, x: Floats, w: Floats) -> LowRank:
    """Use low-rank features where they are accurate enough, and else the n x n Gram matrices."""
    n, what = len(x), "data of such high rank (many columns, or heavy tails)"
    if family.name == "cdf":
        _refuse_rows(n, QUADRATIC_STATISTIC_ROWS, "family='cdf'")
        if max(x.shape[1], w.shape[1]) > 2:
            _refuse_rows(n, QUADRATIC_NULL_ROWS, "family='cdf' with over two columns a side")
    light = n <= _SIDE_BY_SIDE_ROWS or all(too_long_to_factorise(family, s) for s in (x, w))
    of_side = partial(features_with_room, family, must_suffice=n > QUADRATIC_NULL_ROWS)
    with one_blas_thread():
        f, g = in_threads(of_side, (x, w), 2 if light else 1)
        value = float(cvm.feature_statistic(f, g))
    f_axes, g_axes = _null_axes(f), _null_axes(g)
    if f_axes is None or g_axes is None:
        _refuse_rows(n, QUADRATIC_NULL_ROWS, what)
        return LowRank()
    is_rough = max(f.residual, g.residual) * f.scale * g.scale > cvm.STATISTIC_RESIDUAL * value
    if is_rough:
        _refuse_rows(n, QUADRATIC_STATISTIC_ROWS, what)
    f, g = f.leading(f_axes), g.leading(g_axes)
    if n < SMALL:  # pad the axes, so that samples of similar rank share a program
        f_axes = g_axes = max(f_axes, g_axes, _FEWEST_AXES)
    return LowRank(None if is_rough else value, (_on_device(f, f_axes), _on_device(g, g_axes)))


def _ks_values(family: Family, data: Floats) -> jax.Array:
    at = ks.corners(data) if family.name == "cdf" else None
    if at is not None:  # pad with repeated corners, which change no maximum
        at = np.resize(at, (len(at) + -len(at) % 96, at.shape[1]))
    return _function_values(family, with_spare_row(data), len(data), at)


def _leading(family: Family, data: Floats) -> Floats:
    return padded(with_spare_row(leading_features(family, data, wild.AXES)), wild.AXES, axis=1)


def _refuse_rows(rows: int, limit: int, what: str) -> None:
    refuse_quadratic_cost(
        what, rows, limit, "Use family='cf' with fewer columns, or statistic='ks'."
    )


def _null_axes(side: Features) -> int | None:
    """Return how many principal axes a resample needs, or None if that is too many."""
    enough = np.append(missed_variance(side.shares), 0) <= cvm.NULL_MISSED_VARIANCE / 5
    size = int(enough.argmax()) | 7  # one short of a multiple of 8, as a column of ones is added
    return size if size <= _MOST_NULL_AXES and side.residual <= cvm.NULL_RESIDUAL else None


def _on_device(side: Features, axes: int) -> Features:
    values = padded(with_spare_row(np.asarray(side.values, np.float32)), axes, axis=1)
    shares: Any = padded(side.shares, axes)
    return side._replace(values=jax.device_put(values), shares=shares)


SIZED_BY_DATA = Sizing(_low_rank, _leading, _ks_values)

"""From K statistics and their resamples to p-values, for NumPy or JAX arrays."""

from typing import Any

import numpy as np
from jax import lax

from sdmc.core.decision import TIE_TOLERANCE

_ROUNDING = 1e-12


def _slack(value: Any, resampled: Any) -> Any:
    """Return by how much a resample may fall short of ``value``, and still count as tied.

    It is `decide`'s allowance, but small beside the resamples' spread, and not zero at zero.
    """
    xp = resampled.__array_namespace__()
    finite = xp.where(xp.isfinite(resampled), resampled, xp.nan_to_num(value, posinf=0, neginf=0))
    spread, size = xp.abs(finite - finite.mean(axis=0)).mean(axis=0), xp.abs(finite).mean(axis=0)
    # One or two resamples say little of the spread.
    bound = 1e-3 * spread if len(resampled) > 2 else _ROUNDING * size
    return xp.minimum(TIE_TOLERANCE * xp.abs(value), bound) + _ROUNDING * size


def _largest_from_each(values: Any) -> Any:
    """Return the maximum over each column and all those after it."""
    if isinstance(values, np.ndarray):
        return np.maximum.accumulate(values[..., ::-1], axis=-1)[..., ::-1]
    return lax.cummax(values, values.ndim - 1, reverse=True)


def _upper_tail(statistic: Any, resampled: Any, real: Any, exact: Any) -> Any:
    """Return the step-down p-values (Romano and Wolf 2005). One statistic gets the usual p-value.

    A resample that is NaN counts against rejecting.
    """
    xp = resampled.__array_namespace__()
    order = xp.argsort(-statistic)
    value, first = statistic[order], resampled[:, 0, order]
    slack, first = (
        _slack(value, first),
        _largest_from_each(xp.where(xp.isnan(first), xp.inf, first)),
    )
    reaching = xp.sum((first >= value - slack) & real[:, None], axis=0)
    if resampled.shape[1] == 2:  # the fast double bootstrap of Davidson and MacKinnon (2007)
        second = resampled[:, 1, order]
        second = _largest_from_each(xp.where(xp.isnan(second), -xp.inf, second))
        descending = xp.vstack([xp.full(len(value), xp.inf), xp.sort(second, axis=0)[::-1]])
        reaching = xp.sum(first >= descending[reaching, xp.arange(len(value))] - slack, axis=0)
    # Among enumerated draws, the sample is already one.
    pvalues = (reaching + (1 - exact)) / (real.sum() + (1.0 - exact))
    return _largest_from_each(pvalues[::-1])[::-1][xp.argsort(order)]


def adjusted_pvalues(
    statistic: Any, resampled: Any, real: Any, exact: Any, alternative: str
) -> Any:
    """``statistic`` is (K,). ``resampled`` is (B, 1, K), or (B, 2, K) with second-level resamples.

    ``real`` (B,) marks the resamples that count, and ``exact`` says whether they are enumerated.
    """
    xp = resampled.__array_namespace__()

    def tail(turned: Any) -> Any:
        return _upper_tail(turned(statistic), turned(resampled), real, exact)

    if alternative == "two-sided":
        return xp.minimum(2 * xp.minimum(tail(xp.positive), tail(xp.negative)), 1)
    return tail({"greater": xp.positive, "less": xp.negative, "symmetric": xp.abs}[alternative])


def never_moves(statistic: Any, resampled: Any) -> Any:
    """Mark the entries (K,) that equal the sample's in every resample (B, K), but for rounding."""
    xp = resampled.__array_namespace__()
    return (xp.abs(resampled - statistic) <= _ROUNDING * xp.abs(statistic)).all(axis=0)

"""Block lengths for the stationary bootstrap and the wild bootstrap, from NumPy or JAX series."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, cast

from sdmc.compiler.types import EitherArray, Scalar
from sdmc.core.heuristics import FEWEST_BLOCKS, MISSED_VARIANCE
from sdmc.core.ranks import mid_ranks


def _products(series: EitherArray, lags: int) -> EitherArray:
    """Return the autocovariances times n, from lag 0 to ``lags``, by the Fourier transform."""
    xp, length = series.__array_namespace__(), 1 << (len(series) + lags).bit_length()
    spectrum = xp.fft.rfft(series - series.mean(), length)
    return xp.fft.irfft(xp.abs(spectrum) ** 2, length)[: lags + 1]


def optimal_length(series: EitherArray) -> Scalar:
    """Return the mean block length that minimises the variance estimate's squared error.

    The rule is that of Politis and White (2004), as corrected by Patton, Politis and White (2009).
    The length is at least 1.
    """
    xp, n = series.__array_namespace__(), len(series)
    run = max(5, int(math.log10(n)))
    most = math.ceil(math.sqrt(n)) + run
    lags, products = xp.arange(most + 1), _products(series, most)

    # Find the first lag that starts a run of insignificant autocorrelations. The lag window ends at
    # twice that lag.
    squares, rest = (series - series.mean()) ** 2, xp.maximum(n - 2 - lags, 0)
    norms = xp.sqrt(xp.cumsum(squares)[rest] * xp.cumsum(squares[::-1])[rest])
    small = xp.abs(products) < 2 * math.sqrt(math.log10(n) / n) * norms
    quiet = small[xp.arange(most + 1 - run)[:, None] + xp.arange(run)[None, :]].all(axis=1)
    window = xp.where(quiet.any(), xp.minimum(2 * xp.maximum(quiet.argmax(), 1), most), most)

    flat_top = xp.clip(2 * (1 - lags / window), 0, 1)
    bias = 2 * xp.sum(flat_top * lags * products)
    long_run = 2 * xp.sum(flat_top * products) - products[0]
    least = xp.where(products[0] > 0, 1e-30 * products[0] ** 2, 1)
    length = (n * bias**2 / xp.maximum(long_run**2, least)) ** (1 / 3)
    length = xp.where(series.min() < series.max(), length, 1)
    return xp.clip(length, 1, math.ceil(min(3 * math.sqrt(n), n / 3)))


def _autocorrelation(series: EitherArray) -> Scalar:
    """Return the correlation of neighbouring rows, or 0 if that is negative."""
    xp, (variance, covariance) = series.__array_namespace__(), _products(series, 1)
    return xp.maximum(covariance, 0) / xp.where(series.min() < series.max(), variance, xp.inf)


def effective_rows(series: EitherArray) -> float:
    """Return the effective sample size, n (1 - r) / (1 + r), at the lag-one autocorrelation r."""
    r = _autocorrelation(series)
    return float(len(series) * (1 - r) / (1 + r))


def automatic_length(columns: Sequence[EitherArray]) -> Scalar:
    """Return the length that suits the most persistent of the columns."""
    return reduce(columns[0].__array_namespace__().maximum, map(optimal_length, columns))


def memory(columns: Sequence[EitherArray]) -> Scalar:
    """Return m such that blocks of length L miss about the share m / L of the variance.

    Scores are functions of the columns, and can be more persistent than the columns are:
    daily returns are nearly uncorrelated, but their absolute values are not. So this looks at each
    column's ranks, and at their distance from the middle.

    It takes the larger of two estimates. The optimal length is (n m^2)^(1/3), but its rule sees
    only about sqrt(n) lags. An AR(1) with the coefficient r has m = 2 r / (1 - r^2).
    """
    xp, memories = columns[0].__array_namespace__(), []
    for column in columns:
        ranks = mid_ranks(cast(Any, column)[:, None])[:, 0]
        length = automatic_length([ranks, xp.abs(ranks - 0.5)])
        r = _autocorrelation(ranks)
        memories += [xp.sqrt(length**3 / len(column)), 2 * r / (1 - r**2)]
    return reduce(xp.maximum, memories)


def most_blocks(n: int) -> int:
    """Weak dependence over long lags is easily missed, so there are only about sqrt(n) / 4."""
    return min(n, max(FEWEST_BLOCKS + 1, math.isqrt(n) // 4))


def block_count(n: int, memory: Scalar) -> Any:
    """Return into how many blocks to cut n rows for the wild bootstrap."""
    xp = memory.__array_namespace__()  # type: ignore[union-attr]
    return xp.clip(xp.floor(n * MISSED_VARIANCE / memory), min(n, FEWEST_BLOCKS), most_blocks(n))

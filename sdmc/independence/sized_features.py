"""Low-rank features of a person's data: as many as their rank needs and memory allows."""

from collections.abc import Iterator

import jax
import numpy as np

from sdmc.compiler.padding import padded, with_spare_row
from sdmc.compiler.programs import compiled
from sdmc.core.columns import Floats
from sdmc.independence.kernel.cvm import STATISTIC_RESIDUAL
from sdmc.independence.kernel.families import Family
from sdmc.independence.kernel.features import Features, factorise, principal_axes

_FACTOR_ELEMENTS = 2**25  # the most rows times features to hold

_BLOCK_ROWS = 2**13
_SEARCHED_ROWS = 2**15
_CAPACITY = 256
_MOST_AXES = 112
_DROPPED_SHARE = 1e-6  # the share of the trace that the dropped axes may hold

_factorise = compiled(factorise, "family", "capacity")
_gram = compiled(Family.gram, "self")


def features(family: Family, data: Floats, capacity: int) -> Features:
    """Return up to ``capacity`` features.

    NumPy finds their axes, which saves loading JAX's LAPACK.
    """
    factor = jax.device_get(_factorise(family, with_spare_row(data), capacity, len(data)))
    return principal_axes(factor._replace(rows=factor.rows[: factor.rank, : len(data)]))


def too_long_to_factorise(family: Family, data: Floats) -> bool:
    return family.name == "cf" and data.shape[1] > 1 and 96 * len(data) > _FACTOR_ELEMENTS


def features_with_room(family: Family, data: Floats, must_suffice: bool) -> Features:
    """Return the features, and try again with more of them if they miss too much.

    That is worth the time for a single column, or if they ``must_suffice`` because the sample is
    too long for Gram matrices.
    """
    n, columns = data.shape
    if too_long_to_factorise(family, data):
        return features_by_blocks(family, data)
    found = features(family, data, 32 if columns == 1 and family.name != "cdf" else 96)
    too_few = found.residual > STATISTIC_RESIDUAL and family.name != "cdf"
    if too_few and (must_suffice or columns == 1):
        return features(family, data, max(96, min(320, _FACTOR_ELEMENTS // n)))
    return found


def features_by_blocks(family: Family, data: Floats) -> Features:
    """Return float32 features by Nyström's method, for a sample too long to factorise whole.

    The pivots are chosen among a subset of the rows, and the error is measured on all of them. It
    is for "cf" only, whose Gram matrix has ones on its diagonal.
    """
    n, some = len(data), _searched(data)
    factor = jax.device_get(_factorise(family, some, _CAPACITY, len(some)))
    chosen = factor.pivots[: factor.rank]
    whiten = np.linalg.inv(np.tril(factor.rows[: factor.rank, chosen].T)).T
    pivots = padded(some[chosen], _CAPACITY)

    def blocks(loadings: Floats) -> Iterator[Floats]:
        for start in range(0, n, _BLOCK_ROWS):
            rows = data[start : start + _BLOCK_ROWS]
            gram = np.asarray(_gram(family, padded(rows, _BLOCK_ROWS), pivots))
            yield gram[: len(rows), : len(chosen)] @ loadings

    sums, squares = np.zeros(len(chosen)), np.zeros((len(chosen),) * 2)
    for block in blocks(whiten):
        sums, squares = sums + block.sum(axis=0), squares + block.T @ block
    trace = n - sums @ sums / n
    shares, axes = np.linalg.eigh((squares - np.outer(sums, sums) / n) / trace)
    kept = min(_MOST_AXES, int(np.sum(np.cumsum(shares) > _DROPPED_SHARE)))
    shares, axes = shares[::-1][:kept], axes[:, ::-1][:, :kept] * (n / trace) ** 0.5

    values = np.empty((n, kept), np.float32)
    for number, block in enumerate(blocks(whiten @ axes)):
        values[number * _BLOCK_ROWS :][:_BLOCK_ROWS] = block - sums @ axes / n
    return Features(values, shares, max(1 - shares.sum(), 0), factor.rank, trace / n)  # type: ignore[arg-type]


def _searched(data: Floats) -> Floats:
    """Return the rows among which to choose pivots: the outliers, and an even spread of the
    rest."""
    by_distance = np.argsort(np.sum((data - data.mean(axis=0)) ** 2, axis=1), kind="stable")
    furthest = _SEARCHED_ROWS // 4
    spread = np.linspace(0, len(data) - furthest - 1, _SEARCHED_ROWS - furthest).astype(int)
    return data[np.concatenate([by_distance[spread], by_distance[-furthest:]])]

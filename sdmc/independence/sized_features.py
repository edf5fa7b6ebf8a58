"""Low-rank features of the user's data: as many as their rank needs and memory allows."""

from collections.abc import Iterator
from functools import partial

import jax
import numpy as np

from sdmc.compiler.padding import padded, with_spare_row
from sdmc.compiler.programs import compiled
from sdmc.core.columns import Floats
from sdmc.independence.kernel.cvm import STATISTIC_RESIDUAL
from sdmc.independence.kernel.families import Family
from sdmc.independence.kernel.features import Factor, Features, factorise, principal_axes
from sdmc.sampling.designs import are_many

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

    That pays for a single column, or if they ``must_suffice`` because the sample is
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
    n, (factor, pivots, whiten) = len(data), _nystrom(family, _searched(data), _CAPACITY)
    blocks = partial(_in_blocks, family, data, pivots)
    sums, squares = np.zeros(len(whiten)), np.zeros_like(whiten)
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


def leading_features(family: Family, data: Floats, axes: int) -> Floats:
    """Return that many leading features, in the Gram matrix's units and not always centred.

    For very many rows, a few thousand of them show which features lead. The wild bootstrap holds
    its level with any features, so what the others would have shown costs only power.
    """
    if family.name != "cf" or not are_many([len(data)]):
        return np.asarray(features_with_room(family, data, must_suffice=False).unscaled(axes))
    some = data[np.linspace(0, len(data) - 1, _BLOCK_ROWS).astype(int)]
    factor, pivots, whiten = _nystrom(family, some, 96)
    _, directions = np.linalg.eigh(np.atleast_2d(np.cov(factor.rows[: factor.rank])))
    loadings = whiten @ directions[:, ::-1][:, :axes]
    blocks = _in_blocks(family, data, pivots, loadings)
    return np.concatenate([block.astype(np.float32) for block in blocks])


def _nystrom(family: Family, some: Floats, capacity: int) -> tuple[Factor, Floats, Floats]:
    """Return a factor, its pivots, and the map from a row's Gram entries with them to features."""
    factor = jax.device_get(_factorise(family, some, capacity, len(some)))
    chosen = factor.pivots[: factor.rank]
    whiten = np.linalg.inv(np.tril(factor.rows[: factor.rank, chosen].T)).T
    return factor, padded(some[chosen], capacity), whiten


def _in_blocks(family: Family, data: Floats, pivots: Floats, loadings: Floats) -> Iterator[Floats]:
    for start in range(0, len(data), _BLOCK_ROWS):
        rows = data[start : start + _BLOCK_ROWS]
        gram = np.asarray(_gram(family, padded(rows, _BLOCK_ROWS), pivots))
        yield gram[: len(rows), : len(loadings)] @ loadings


def _searched(data: Floats) -> Floats:
    """Return the candidates for pivots: the outliers, and an even spread of the rest."""
    by_distance = np.argsort(np.sum((data - data.mean(axis=0)) ** 2, axis=1), kind="stable")
    furthest = _SEARCHED_ROWS // 4
    spread = np.linspace(0, len(data) - furthest - 1, _SEARCHED_ROWS - furthest).astype(int)
    return data[np.concatenate([by_distance[spread], by_distance[-furthest:]])]

"""The Cramér-von Mises statistic n M_n, and its bootstrap, which draws x and w independently.

Where a function takes a count ``n``, the rows after the first n are padding. There must be at least
one such row, as the padding's draws point to it.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.compiler.loops import gathered_products, map_gathers, map_in_batches, map_in_chunks
from sdmc.compiler.padding import Count, in_rows, masked
from sdmc.core.draws import draw_rows, resample_keys
from sdmc.independence.kernel.families import Family
from sdmc.independence.kernel.features import Features

# How much low-rank features may miss: of the statistic itself; of the Gram matrix's trace; and of
# the null distribution's variance. A resample can do with fewer features than the statistic,
# because the omitted ones add a nearly constant amount, and their mean is added back.
STATISTIC_RESIDUAL = 2e-5
NULL_RESIDUAL = 0.15
NULL_MISSED_VARIANCE = 5e-3

_DRAWS_AT_ONCE = 2**19


def _from_grams(products: Array, k_sums: Array, l_sums: Array, n: Count) -> Array:
    """trace(K H L H) / n, given sum(K * L) and the two matrices' row sums."""
    n = len(k_sums) if n is None else n
    return (products - 2 * jnp.sum(k_sums * l_sums) / n + k_sums.sum() * l_sums.sum() / n**2) / n


def exact_statistic(family: Family, x: Array, w: Array, n: Count = None) -> Array:
    """Compute n M_n exactly, in time n^2 but without storing either Gram matrix."""

    def row_sums(rows: Array) -> Array:
        k, l = (masked(family.gram(side[rows], side), n, axis=1) for side in (x, w))  # noqa: E741
        return jnp.stack([jnp.sum(k * l, axis=1), k.sum(axis=1), l.sum(axis=1)], axis=1)

    products, k_sums, l_sums = masked(map_in_batches(row_sums, jnp.arange(len(x)), len(x)), n).T
    return _from_grams(products.sum(), k_sums, l_sums, n)


def with_ones(columns: Array, n: Count = None) -> Array:
    return jnp.column_stack([columns, masked(jnp.ones_like(columns[:, 0]), n)])


def covariances(sums: Array) -> Array:
    """Return the process Z_n: sqrt(n) times the covariances between the columns of f and of g.

    ``sums`` is f' g after `with_ones` has extended both. So it also holds the columns' sums, and n.
    """
    n = sums[-1, -1]
    return (sums[:-1, :-1] - jnp.outer(sums[:-1, -1], sums[-1, :-1]) / n) / jnp.sqrt(n)


def _over_resamples(
    function: Callable[[Array], Array], key: Array, resamples: Array, size: int, n: Count
) -> Array:
    """Apply ``function`` to row numbers of shape (resamples, 2, size): x's draws, and w's."""

    def draw(key: Array) -> Array:
        rows = in_rows(draw_rows(key, size if n is None else n, 2 * size), 2, n)
        return masked(rows, n, size - 1, axis=1)

    def chunk(numbers: Array) -> Array:
        return function(jax.vmap(draw)(resample_keys(key, numbers)))

    return map_in_chunks(chunk, resamples, _DRAWS_AT_ONCE // size)


def resampled_process(
    norm: Callable[[Array], Array], key: Array, resamples: Array, f: Array, g: Array, n: Count
) -> Array:
    """Return a ``norm`` of Z_n in each resample, in float32. f and g have no column of ones yet."""
    left, right = (with_ones(side, n).astype(jnp.float32) for side in (f, g))

    def norms(rows: Array) -> Array:
        return jax.vmap(lambda sums: norm(covariances(sums)))(
            gathered_products(left, right, rows, n)
        )

    return _over_resamples(norms, key, resamples, len(f), n)


def _with_remainder(kept: Array, f: Features, g: Features, n: Count) -> Array:
    """Add the mean, under the null, of what the features leave out, and undo their scaling."""
    n = len(f.values) if n is None else n
    return (kept + (1 - f.shares.sum() * g.shares.sum()) * (n - 1) / n) * f.scale * g.scale


def feature_statistic(f: Features, g: Features) -> Array:
    """Return n M_n from centred features, which may be NumPy or JAX arrays."""
    return _with_remainder(((f.values.T @ g.values) ** 2).sum() / len(f.values), f, g, None)


def feature_null(key: Array, resamples: Array, f: Features, g: Features, n: Count = None) -> Array:
    """Return T* from features. A resample's cost is n times both numbers of axes, so give few."""
    kept = resampled_process(lambda z: jnp.sum(z**2), key, resamples, f.values, g.values, n)
    return _with_remainder(kept, f, g, n)


def exact_null(
    key: Array, resamples: Array, family: Family, x: Array, w: Array, n: Count = None
) -> Array:
    """Return T* from Gram matrices, for data that no few features describe. Each costs n^2."""

    def sums(grams: list[Array], rows: Array) -> Array:
        k, l = (gram[drawn][:, drawn] for gram, drawn in zip(grams, rows, strict=True))  # noqa: E741
        return jnp.stack([jnp.sum(k * l, axis=1), k.sum(axis=1), l.sum(axis=1)])

    def statistics(rows: Array) -> Array:
        found = map_gathers(sums, grams, rows, len(x) ** 2)
        return jax.vmap(lambda three: _from_grams(three[0].sum(), three[1], three[2], n))(found)

    grams = [masked(masked(family.gram(side, side), n), n, axis=1) for side in (x, w)]
    return _over_resamples(statistics, key, resamples, len(x), n)

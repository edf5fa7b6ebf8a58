"""The Cramér-von Mises statistic n M_n, and its bootstrap from the product of the margins."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from sdmc.compiler.forms import by_platform, stored, unbatched_on_cpu
from sdmc.core.arrays import matmul
from sdmc.core.resampling import draw_rows, map_in_chunks, resample_keys
from sdmc.independence.families import Family
from sdmc.independence.features import Features

# The most that features may miss. The statistic needs the first, as a share of itself. A
# resample needs less: the axes it leaves out add an almost constant amount, which is put back.
STATISTIC_RESIDUAL = 2e-5
NULL_RESIDUAL = 0.15
NULL_MISSED_VARIANCE = 5e-3

_CPU_ELEMENTS = 2**18  # worked on at once, so that they stay in cache
_GPU_ELEMENTS = 2**26
_CPU_ROWS = 2048


def _from_grams(products: Array, k_sums: Array, l_sums: Array) -> Array:
    """trace(K H L H) / n, given sum(K * L) and the two matrices' row sums."""
    n = len(k_sums)
    return (products - 2 * jnp.sum(k_sums * l_sums) / n + k_sums.sum() * l_sums.sum() / n**2) / n


def exact_statistic(family: Family, x: Array, w: Array) -> Array:
    """In time n^2, and without storing either Gram matrix."""

    def row_sums(rows: Array) -> Array:
        k, l = family.gram(x[rows], x), family.gram(w[rows], w)  # noqa: E741
        return jnp.stack([jnp.sum(k * l, axis=1), k.sum(axis=1), l.sum(axis=1)], axis=1)

    products, k_sums, l_sums = in_batches(row_sums, jnp.arange(len(x)), len(x)).T
    return _from_grams(products.sum(), k_sums, l_sums)


def in_batches(function: Callable[[Array], Array], items: Array, elements_each: int) -> Array:
    return by_platform(
        cpu=lambda: map_in_chunks(function, items, _CPU_ELEMENTS // elements_each),
        gpu=lambda: map_in_chunks(function, items, _GPU_ELEMENTS // elements_each),
    )


def with_ones(columns: Array) -> Array:
    return jnp.column_stack([columns, jnp.ones_like(columns[:, 0])])


def covariances(f: Array, g: Array) -> Array:
    """Return sqrt(n) times the covariances between the columns of f and of g: the process Z_n.

    Both come ``with_ones``, so that one product also gives the columns' sums.
    """
    return _centred(matmul(f.T, g), len(f))


def _centred(sums: Array, n: int) -> Array:
    return (sums[:-1, :-1] - jnp.outer(sums[:-1, -1], sums[-1, :-1]) / n) / n**0.5


def resampled_covariances(f: Array, g: Array, x_rows: Array, w_rows: Array) -> Array:
    """Return ``covariances(f[x_rows], g[w_rows])``. A CPU gathers a cacheful of rows at a time."""
    n = len(x_rows)
    if n <= _CPU_ROWS:
        return covariances(f[x_rows], g[w_rows])

    def product(rows: tuple[Array, ...]) -> Array:
        return matmul(f[rows[0]].T, g[rows[1]])

    def by_blocks() -> Array:
        rest = n % _CPU_ROWS
        blocks = tuple(rows[rest:].reshape(-1, _CPU_ROWS) for rows in (x_rows, w_rows))
        return lax.map(product, blocks).sum(axis=0) + product((x_rows[:rest], w_rows[:rest]))

    sums = by_platform(cpu=by_blocks, gpu=lambda: product((x_rows, w_rows)))
    return _centred(sums, n)


def over_product_resamples(
    function: Callable[..., Array],
    key: Array,
    resamples: Array,
    sides: tuple[Array, Array],
    size: int,
) -> Array:
    """Return ``function(*sides, x_rows, w_rows)`` for each resample, with the rows drawn apart.

    ``size`` is how many elements one call works on.
    """
    n = len(sides[0])

    @unbatched_on_cpu  # a study's cells share the rows; batched, the gathers take thrice the time
    def apply(sides: tuple[Array, Array], rows: Array) -> Array:
        each = jax.vmap(lambda pair: function(*sides, *pair))
        return in_batches(each, rows, size)

    def draw_and_apply(numbers: Array) -> Array:
        rows = jax.vmap(lambda key: draw_rows(key, n, (2, n)))(resample_keys(key, numbers))
        return apply(sides, stored(rows))

    return map_in_chunks(draw_and_apply, resamples, 2**20 // n)


def _with_remainder(kept: Array, f: Features, g: Features, sizes: tuple[int, int]) -> Array:
    """Add the null mean of what the leading axes leave out, and restore the scale."""
    n = len(f.values)
    remainder = (1 - f.shares[: sizes[0]].sum() * g.shares[: sizes[1]].sum()) * (n - 1) / n
    return (kept + remainder) * f.scale * g.scale


def feature_statistic(f: Features, g: Features) -> Array:
    kept = jnp.sum(covariances(with_ones(f.values), with_ones(g.values)) ** 2)
    return _with_remainder(kept, f, g, (len(f.shares), len(g.shares)))


def feature_null(
    key: Array, resamples: Array, f: Features, g: Features, sizes: tuple[int, int]
) -> Array:
    """Each resample costs n times the product of the two ``sizes``."""
    left = stored(with_ones(f.values[:, : sizes[0]]).astype(jnp.float32))
    right = stored(with_ones(g.values[:, : sizes[1]]).astype(jnp.float32))

    def statistic(left: Array, right: Array, x_rows: Array, w_rows: Array) -> Array:
        return jnp.sum(resampled_covariances(left, right, x_rows, w_rows) ** 2)

    kept = over_product_resamples(statistic, key, resamples, (left, right), len(left) * sum(sizes))
    return _with_remainder(kept, f, g, sizes)


def exact_null(key: Array, resamples: Array, family: Family, x: Array, w: Array) -> Array:
    """For data of high rank. Each resample costs n^2."""

    def statistic(of_x: Array, of_w: Array, x_rows: Array, w_rows: Array) -> Array:
        k, l = of_x[x_rows][:, x_rows], of_w[w_rows][:, w_rows]  # noqa: E741
        return _from_grams(jnp.sum(k * l), k.sum(axis=1), l.sum(axis=1))

    grams = family.gram(x, x), family.gram(w, w)
    return over_product_resamples(statistic, key, resamples, grams, len(x) ** 2)

"""Permute a column within strata: at random, or in each distinct way once.

A *unit* is a row, or a cluster. The units are sorted by stratum, and each then has a *place*.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sdmc.compiler.arrays import inverse_permutation
from sdmc.core.draws import draw_words, rows_from
from sdmc.core.ranks import tie_bounds
from sdmc.resampling.loops import shuffles
from sdmc.sampling.designs import library_of


def first_rows(*keys: Any) -> Any:
    """Return for each row the first row that has the same values in all the ``keys``."""
    xp = library_of(*keys)
    order = xp.lexsort(keys)
    differs = xp.stack([xp.asarray(key)[order][1:] != xp.asarray(key)[order][:-1] for key in keys])
    first, _ = tie_bounds(xp.cumsum(xp.append(False, differs.any(axis=0))))
    return order[first][inverse_permutation(order)]


class Places(NamedTuple):
    """If the clusters are traced, there is a place for each row, and the last ones are padding."""

    of_row: Any  # (n,) or None if row i has the place i
    row: Any  # (U,) a row of each place's unit, or likewise None
    start: Any  # (U,) the first place of the stratum
    stop: Any  # (U,) one beyond its last


def places_of(n: int, strata: Any, cluster: Any) -> Places:
    rows = np.arange(n)
    if strata is None and cluster is None:
        return Places(None, None, np.zeros(n, np.uint32), np.full(n, n, np.uint32))
    stratum = 0 * rows if strata is None else first_rows(strata)
    first = rows if cluster is None else first_rows(cluster, stratum)
    xp = library_of(first, stratum)
    key = xp.where(first == rows, stratum, n + rows)
    order = xp.argsort(key, stable=True)
    of_row = inverse_permutation(order)[first]
    order = order[: np.sum(first == rows)] if xp is np else order
    return Places(of_row, order, *(ends.astype(np.uint32) for ends in tie_bounds(key[order])))


class Values(NamedTuple):
    """The places, sorted by their values within each stratum."""

    order: Any  # (U,)
    copies: Any  # (U,) how many have that value, at the first of them, and else 0
    count: Any  # of the distinct permutations


def values_at(places: Places, column: Any) -> Values:
    xp = library_of(column, places.start)
    column = xp.asarray(column) if places.row is None else xp.asarray(column)[places.row]
    alike = first_rows(*column.reshape(len(column), -1).T, places.start)
    order, number = xp.argsort(alike, stable=True), xp.arange(len(column))
    first, stop = tie_bounds(alike[order])
    # Each stratum's multinomial coefficient, as a product over its places.
    logarithm = xp.sum(xp.log((number - places.start + 1.0) / (number - first + 1.0)))
    count = xp.round(xp.exp(xp.minimum(logarithm, 40)))
    return Values(order, xp.where(number == first, stop - first, 0), count)


def at_random(key: Array, numbers: Array, places: Places) -> Array:
    """Return for each place the one whose value it takes: (resamples, U)."""
    words, start = draw_words(key, numbers, len(places.start)), jnp.asarray(places.start)
    return shuffles(
        start + rows_from(words, jnp.arange(1, len(start) + 1, dtype=jnp.uint32) - start)
    )


def enumerated(numbers: Array, places: Places, values: Values) -> Array:
    """As `at_random`, for the distinct permutations with these numbers in lexicographic order."""

    def fill(state: tuple[Array, Array, Array], unfilled: Array) -> tuple[Any, Array]:
        """Each value left begins a share of the ``count`` permutations of what is left."""
        number, count, copies = state
        ends = jnp.cumsum(copies)
        value = jnp.argmax(ends > number * unfilled // count)
        number -= count * (ends[value] - copies[value]) // unfilled
        state = number, count * copies[value] // unfilled, copies.at[value].add(-1)
        return state, jnp.asarray(values.order)[value].astype(jnp.uint32)

    def one(number: Array) -> Array:
        count = jnp.asarray(values.count, jnp.int64)
        start = number.astype(jnp.int64) % count, count, jnp.asarray(values.copies, jnp.int64)
        return lax.scan(fill, start, places.stop - jnp.arange(len(places.stop)))[1]

    return jax.vmap(one)(numbers)

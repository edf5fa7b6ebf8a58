"""The shuffle of Fisher and Yates in its forms for a CPU and a GPU, and a hint for XLA."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from sdmc.compiler.forms import as_one_cpu_kernel, by_platform, stored


def _shuffle(partners: Array) -> Array:
    """Position i takes the value of its partner, a position up to i, which then gets i."""

    def swap(i: Array, order: Array) -> Array:
        partner = partners[i]
        order = lax.dynamic_update_index_in_dim(order, order[partner], i, 0)
        return lax.dynamic_update_index_in_dim(order, i, partner, 0)

    first, last = jnp.uint32(0), jnp.uint32(len(partners))
    return lax.fori_loop(first, last, swap, jnp.zeros_like(partners))


def shuffles(partners: Array) -> Array:
    """Return a permutation for each row of ``partners`` (resamples, places)."""
    in_turn = as_one_cpu_kernel(lambda rows: lax.map(_shuffle, rows))
    return by_platform(partners, cpu=in_turn, gpu=jax.vmap(_shuffle))


def drawn_once(weights: Array) -> Array:
    """Store the clusters' random weights. XLA would draw them again for each row."""
    return stored(weights)

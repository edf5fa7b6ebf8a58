"""The dominance tests as one would first write them in JAX: counts times a matrix of moments."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.compiler.arrays import matmul


def pvalues(key: Array, x: Array, y: Array, resamples: int) -> Array:
    """Return the p-values of LSW, AS and KS on (0.05, 0.95). It does not tilt, so it does less."""
    n, log_n = len(x), math.log(len(x))
    grid = jnp.sort(jnp.clip(jnp.r_[x, y], 0.05, 0.95))
    g = (x[:, None] <= grid).astype(jnp.float32) - (y[:, None] <= grid)
    rows = jax.random.randint(key, (resamples, n), 0, n)
    counts = jax.vmap(lambda drawn: jnp.zeros(n, jnp.float32).at[drawn].add(1))(rows)
    d, d_star = g.mean(axis=0), matmul(counts, g) / n
    variance = jnp.maximum((g * g).mean(axis=0) - d**2, 1e-6)
    variance_star = jnp.maximum(matmul(counts, g * g) / n - d_star**2, variance / 4)
    process, sigma = math.sqrt(n) * (d_star - d), jnp.sqrt(variance)
    width = jnp.diff(grid, append=0.95).astype(jnp.float32)
    contact = jnp.abs(d) < sigma * math.sqrt(log_n / n)
    slack = d < -sigma * math.sqrt(0.3 * log_n / n)
    shift = sigma * math.sqrt(0.4 * log_n / math.log(log_n)) * slack
    excess = n * jnp.maximum(d, 0) ** 2
    statistics = jnp.stack([(excess * width).sum(), (excess / variance).max(), excess.max()])
    squares = jnp.maximum(process, 0) ** 2
    resampled = [
        (squares * width * contact).sum(axis=1),
        (jnp.maximum(process - shift, 0) ** 2 / variance_star).max(axis=1),
        (squares * contact).max(axis=1),
    ]
    return (1 + (jnp.stack(resampled) >= statistics[:, None]).sum(axis=1)) / (1 + resamples)

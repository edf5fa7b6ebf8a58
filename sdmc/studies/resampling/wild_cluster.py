"""The wild cluster bootstrap of a slope's t ratio (Cameron, Gelbach and Miller 2008)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import sdmc

_ROWS = 30  # in a cluster, on average
Sample = tuple[Array, Array, np.ndarray]  # y, x and each row's cluster


def clustered(key: Array, *, clusters: int, sizes: str, treated: int) -> Sample:
    """The slope is zero. x and the error are each a cluster's standard normal plus a row's.

    Of "unequal" clusters, the last holds half of the rows. If some clusters are ``treated``, x
    marks the first so many.
    """
    if sizes not in ("equal", "unequal") or not 0 <= treated < clusters:
        raise sdmc.InputError("sizes must be equal or unequal, and treated less than clusters.")
    n = _ROWS * clusters
    cluster = np.arange(n) // _ROWS
    if sizes == "unequal":
        cluster = np.minimum(np.arange(n) * (clusters - 1) // (n // 2), clusters - 1)
    shared, own = jax.random.split(key)
    y, x = jax.random.normal(shared, (2, clusters))[:, cluster] + jax.random.normal(own, (2, n))
    return y, jnp.asarray(cluster < treated, float) if treated else x, cluster


def t_ratio(y: Array, x: Array, cluster: np.ndarray) -> Array:
    """The slope over its cluster-robust standard error, with the usual small-sample correction."""
    n, count, x = len(y), cluster.max() + 1, x - x.mean()
    members = x[:, None] * (cluster[:, None] == np.arange(count))
    slope = x @ y / (x @ x)
    scores = y @ members - y.mean() * members.sum(axis=0) - slope * (x @ members)
    correction = count * (n - 1) / ((count - 1) * (n - 2))
    return x @ y / jnp.sqrt(correction * scores @ scores)


def normal(key: Array, sample: Sample) -> dict[str, Array]:
    return {"reject": jnp.abs(t_ratio(*sample)) > 1.96}


def wild(
    key: Array, sample: Sample, *, weights: Any, all_signs: bool, n_resamples: int
) -> dict[str, Array]:
    y, x, cluster = sample
    null = sdmc.nulls.wild(lambda y, x: jnp.full_like(y, y.mean()), cluster, weights)
    found = sdmc.kernels.resampling_test(
        key,
        lambda y, x: t_ratio(y, x, cluster),
        y,
        x,
        null=null if all_signs else lambda *given: null(*given),  # a plain function is always drawn
        alternative="symmetric",
        n_resamples=n_resamples,
    )
    return {"reject": found["reject"], "failed": found["failed"]}

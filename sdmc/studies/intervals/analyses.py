"""Whether each interval covers the truth. It uses public names only."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erf, ndtr

from sdmc import kernels
from sdmc.studies.intervals.dgps import VILLAGE


def mean(x: Array, w: Array) -> Array:
    return w @ x / w.sum()


def gini(x: Array, w: Array) -> Array:
    order = jnp.argsort(x)
    x, share = x[order], w[order] / w.sum()
    return (share * x) @ (2 * jnp.cumsum(share) - share - 1) / (share @ x)


def poverty(x: Array, w: Array) -> Array:
    """The share below 60% of the median."""
    order = jnp.argsort(x)
    median = x[order][jnp.argmax(jnp.cumsum(w[order]) >= w.sum() / 2)]
    return mean(1.0 * (x < 0.6 * median), w)


_STATISTICS: dict[str, Any] = {  # each with its true value
    "mean": (mean, lambda sigma: jnp.exp(sigma**2 / 2)),
    "Gini": (gini, lambda sigma: erf(sigma / 2)),
    "poverty": (poverty, lambda sigma: ndtr(jnp.log(0.6) / sigma)),
}
_DESIGNS: dict[str, Any] = {"villages": {"cluster": VILLAGE}, "series": {"block_length": "auto"}}


def coverage(
    key: Array,
    x: Array,
    *,
    statistic: str,
    rows: str,
    sigma: float,
    methods: Sequence[str],
    n_resamples: int,
) -> dict[str, dict[str, Array]]:
    (function, truth_at), outcomes = _STATISTICS[statistic], {}
    options = _DESIGNS.get(rows, {}) | {"n_resamples": n_resamples}
    for method in ["student"] if rows == "series" else methods:  # a series gets no other
        asked = "t" if method == "student" else method
        found = kernels.bootstrap(key, function, x, method=asked, **options)
        covers = (found["lower"] <= truth_at(sigma)) & (truth_at(sigma) <= found["upper"])
        outcomes[method] = {"covers": covers, "failed": found["failed"]}
    return outcomes

"""The independence test as a pure JAX function, for `sdmc.kernels` and the studies."""

import jax.numpy as jnp
from jax import Array

from sdmc.core import validation
from sdmc.core.decision import decide
from sdmc.core.outcome import Outcome, outcome_of
from sdmc.independence.kernel import cvm, signs
from sdmc.independence.kernel.criterion import as_columns
from sdmc.independence.kernel.families import Family
from sdmc.independence.kernel.features import missed_variance, principal_features
from sdmc.sampling.signs import Signs

# Traced arrays cannot be sized from the data. These numbers of features suit two columns each of x
# and w. A sample that needs more is counted as a failure.
_CAPACITY = 96
_NULL_AXES = 23


def run_test(
    key: Array, x: Array, w: Array, family: Family, n_resamples: int, alpha: float
) -> Outcome:
    """The Cramér-von Mises test of the simple null."""
    validation.check_resampling(n_resamples, alpha)
    x, w = family.transform(as_columns(x)), family.transform(as_columns(w))
    f, g = (principal_features(family, data, _CAPACITY) for data in (x, w))
    residual = jnp.maximum(f.residual, g.residual)
    if family.name == "cdf" or max(x.shape[1], w.shape[1]) > 2:
        statistic, failed = cvm.exact_statistic(family, x, w), residual > cvm.NULL_RESIDUAL
    else:
        statistic, failed = cvm.feature_statistic(f, g), residual > cvm.STATISTIC_RESIDUAL
    sizes = _NULL_AXES * max(1, x.shape[1] - 1), _NULL_AXES * max(1, w.shape[1] - 1)
    for side, size in zip((f, g), sizes, strict=True):
        failed |= missed_variance(side.shares)[size:].max(initial=0) > cvm.NULL_MISSED_VARIANCE
    null = cvm.feature_null(key, jnp.arange(n_resamples), f.leading(sizes[0]), g.leading(sizes[1]))
    return outcome_of(decide(statistic, null, alpha), failed, null)


def run_with_signs(
    key: Array,
    x: Array,
    w: Array,
    weights: Array,
    design: Signs,
    family: Family,
    n_resamples: int,
    alpha: float,
) -> Outcome:
    """The same test under a design. It is valid with any features, so their number cannot fail."""
    validation.check_resampling(n_resamples, alpha)
    sides = (family.transform(as_columns(side)) for side in (x, w))
    f, g = (principal_features(family, side, _CAPACITY).unscaled(signs.AXES) for side in sides)
    found = signs.contributions(f, g, weights, design)
    null = signs.null(key, jnp.arange(n_resamples), "cvm", family, found, design)
    return outcome_of(
        decide(signs.norm("cvm", family, found.process), null, alpha), jnp.array(False), null
    )

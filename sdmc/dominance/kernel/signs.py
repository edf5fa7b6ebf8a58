"""Dominance by sign flips: the rows' contributions to D(t) when the two curves are equal at t.

A pair contributes w g(t) / W, which is not centred. A row of x contributes w (h(t) - H(t)) / W_x,
and a row of y the same with the opposite sign. H is the curve that both samples are taken to share.
"""

import jax.numpy as jnp
from jax import Array

from sdmc.dominance.kernel.moments import Curves, DesignEffect, DesignVariance
from sdmc.dominance.kernel.pooled import Pooled
from sdmc.dominance.kernel.thin import mixture_variance
from sdmc.sampling.signs import Signs


def centres(pooled: Pooled, design: Signs, curves: Curves) -> list[Array]:
    """Return what each sample's sum of w g(t) is expected to be under the null.

    H weighs each sample's curve by its effective number of groups. A sample that rests on one large
    cluster would otherwise pull H towards itself, and hide that cluster's error.
    """
    if pooled.paired:
        return [jnp.zeros_like(curves.difference)]
    of_x, of_y = 1 / jnp.sum(design.shares(pooled) ** 2, axis=1)
    (x_sum, y_sum), (x_size, y_size) = curves.sums, pooled.sizes  # y's sum is of -w h(t)
    shared = (of_x * x_sum / x_size - of_y * y_sum / y_size) / (of_x + of_y)
    return [shared * x_size, -shared * y_size]


def with_null_variance(pooled: Pooled, curves: Curves, design: DesignVariance) -> Curves:
    """Replace the variance by n sum_g U_g^2.

    If one of two samples has no observation in a tail, all its contributions there have the same
    sign, and flipping them understates the variance. So that is never taken to be less than for
    independent rows from the samples' mixture, and the resamples are stretched to match.
    """
    independent = (
        curves.variance + curves.difference**2 if pooled.paired else mixture_variance(pooled)
    )
    varies = independent > 1e-12 if pooled.order == 1 else independent > 0
    own = jnp.where(varies, design.variance, 0)
    variance = own if pooled.paired else jnp.where(varies, jnp.maximum(own, independent), 0)
    effect = jnp.where(varies, variance / jnp.where(varies, independent, 1), 1)
    mean_effect = jnp.mean(effect, where=pooled.inside)
    return curves._replace(
        variance=variance,
        thin=None,
        design=DesignEffect(effect, mean_effect, design.freedom),
        stretch=jnp.sqrt(jnp.where(own > 1e-12 * variance, variance / own, 1)),
    )

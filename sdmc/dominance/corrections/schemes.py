"""The variance of D(t) under a sampling design, and the wild bootstrap of dominance.

The wild bootstrap needs the rows' scores for D(t) under the null that the two curves are equal at
t. A pair's score is w g(t) / W, which is not centred. A row of x has the score w (h(t) - H(t)) /
W_x, and a row of y the same with the opposite sign. H is the curve that both samples are taken to
share.
"""

import jax.numpy as jnp
from jax import Array

from sdmc.dominance.corrections.sparse import mixture_variance
from sdmc.dominance.kernel.moments import Curves, curves_from
from sdmc.dominance.kernel.pooled import Pooled
from sdmc.inference.wild import Multipliers


def centres(pooled: Pooled, scheme: Multipliers, curves: Curves) -> list[Array]:
    """Return what each sample's sum of w g(t) is expected to be under the null.

    H weighs each sample's curve by its effective number of groups. A sample that rests on one large
    cluster would otherwise pull H towards itself, and hide that cluster's error.
    """
    if pooled.paired:
        return [jnp.zeros_like(curves.difference)]
    of_x, of_y = 1 / jnp.sum(scheme.shares(pooled) ** 2, axis=1)
    (x_sum, y_sum), (x_size, y_size) = curves.sums, pooled.sizes  # y's sum is of -w h(t)
    shared = (of_x * x_sum / x_size - of_y * y_sum / y_size) / (of_x + of_y)
    return [shared * x_size, -shared * y_size]


def with_variance(pooled: Pooled, curves: Curves, variance: Array) -> Curves:
    """Return the curves with another variance, and the same design effects."""
    return curves_from(pooled, curves.polynomial, curves.sums, variance)._replace(
        design_effect=curves.design_effect, mean_design_effect=curves.mean_design_effect
    )


def with_design_variance(pooled: Pooled, curves: Curves, of_design: Array) -> Curves:
    """Replace the variance of independent rows by the design's, and note their ratio."""
    varies = curves.variance > 0
    variance = jnp.where(varies, of_design, 0)
    totals = [jnp.sum(v, where=pooled.inside) for v in (variance, curves.variance)]
    mean = jnp.where(totals[1] > 0, totals[0] / totals[1], 1)
    effect = jnp.where(varies, variance / jnp.where(varies, curves.variance, 1), mean)
    curves = curves._replace(design_effect=effect, mean_design_effect=mean)
    return with_variance(pooled, curves, variance)


def with_null_variance(pooled: Pooled, curves: Curves, of_groups: Array) -> tuple[Curves, Array]:
    """Replace the variance by n sum_g U_g^2, and return the resamples' inflation too.

    If one of two samples has no observation in a tail, all its scores there have the same sign, and
    the wild bootstrap understates the variance. So that is never taken to be less than for
    independent rows from the samples' mixture, and the resamples are scaled up to match.
    """
    independent = (
        curves.variance + curves.difference**2 if pooled.paired else mixture_variance(pooled)
    )
    varies = independent > 1e-12 if pooled.order == 1 else independent > 0
    of_groups = jnp.where(varies, of_groups, 0)
    least = 0 if pooled.paired else jnp.where(varies, independent, 0)
    variance = jnp.maximum(of_groups, least)
    effect = jnp.where(varies, variance / jnp.where(varies, independent, 1), 1)
    mean = jnp.mean(effect, where=pooled.inside)
    curves = curves._replace(design_effect=effect, mean_design_effect=mean)
    return as_randomisation(with_variance(pooled, curves, variance)), inflation(of_groups, variance)


def inflation(variance: Array, raised: Array) -> Array:
    """Return the factor that gives resamples with this ``variance`` the ``raised`` one."""
    return jnp.sqrt(jnp.where(variance > 1e-12 * raised, raised / variance, 1))


def as_randomisation(curves: Curves) -> Curves:
    """Select points as a randomisation test must: it resamples all that its statistic counts.

    Donald and Hsu's bound is a fraction of a standard error, and would recentre half of all points.
    """
    return curves._replace(keeps_violations=True, recentres_by_sigma=True)

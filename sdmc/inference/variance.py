"""A scheme's variance of any estimates, from a pass of its own over the resamples."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import Array

from sdmc.compiler.types import Scalar, Tree
from sdmc.inference.imputations import between_imputations
from sdmc.inference.runner import Runner, Step
from sdmc.inference.scheme import Scheme
from sdmc.sampling.rows import StackedRows


def variance_pass(
    runner: Runner, part: Step, rows: StackedRows, data: Tree, scheme: Scheme
) -> tuple[Array, Array | None]:
    """Return the variances, and the part of them that imputing causes, if there are imputations.

    ``part(key, numbers, n_resamples, rows, data, scheme)`` gives what some draws of
    `Scheme.variance_weights` add to them.
    """

    def under(scheme: Scheme, draws: int) -> Array:
        limit, arguments = scheme.resamples_at_once(rows), (runner.n_resamples, rows, data, scheme)
        return replace(runner, n_resamples=draws).add_up(part, limit, *arguments)

    imputing = between_imputations(scheme)
    whole = under(scheme, scheme.variance_draws(runner.n_resamples))
    return whole, None if imputing is None else under(imputing, sum(rows.copies))


def freedom_of(
    rows: StackedRows,
    scheme: Scheme,
    whole: Array,
    between: Array | None,
    where: Array | None = None,
) -> Any:
    """Return those variances' degrees of freedom. Few imputations give a rough variance, to the
    extent that they cause it (Rubin and Schenker 1986) ``where`` they count."""
    freedom = scheme.degrees_of_freedom(rows)
    if between is None:
        return freedom
    share = between.sum(where=where) / jnp.maximum(whole.sum(where=where), 1e-300)
    fewest = min(count for count in rows.copies if count > 1)
    return 1 / (share**2 / (fewest - 1) + (1 - share) ** 2 / freedom)


def with_variance_floor(variance: Array, if_independent: Array, mean_effect: Scalar) -> Array:
    """Raise the variances to those of independent rows times the mean design effect.

    A variance from a few groups is by chance far too small at some point, and a supremum finds that
    point. The resamples cannot show this, because they take the estimated variance as true.
    """
    return jnp.maximum(variance, if_independent * mean_effect)


def of_pseudo_observations(if_independent: Array, mean_effect: Scalar) -> Array:
    """Return the variance that a few pseudo-observations add.

    Where a sample has few observations or none, its variance is too small. Each family says where
    such an observation might lie, and so what it would add ``if_independent``. Under a design,
    multiply that by the design effect, or by 1 if that is larger.
    """
    return if_independent * jnp.maximum(mean_effect, 1)

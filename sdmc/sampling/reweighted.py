"""Reweight two independent samples so that they are alike in some controls (Donald and Hsu 2014).

A logit gives each row's *propensity* p, the chance that a row with its controls belongs to x. The
weights of x are divided by p, and those of y by 1 - p. Each sample then has the controls of the two
together.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import register_dataclass

from sdmc.compiler.arrays import matmul
from sdmc.compiler.padding import Count
from sdmc.compiler.types import EitherArray
from sdmc.core.heuristics import EXTREME_ODDS, MOST_UNMATCHED
from sdmc.core.series import Covariates, covariate_terms, logit
from sdmc.sampling.designs import INDEPENDENT, Design, Wrapper, padded_by_sample
from sdmc.sampling.rows import StackedRows

_CONVERGED = 1e-6  # the largest change in a row's log odds
_MOST_LEVERAGE = 0.5  # a unit that is fitted perfectly must not get an infinite factor


class Propensity(NamedTuple):
    chance: Array  # (R,) p
    weights: Array  # (R,) the new weights
    scores: Array  # (R, terms) as `Reweighted` needs them, in float32 to save memory
    unmatched: Array  # (2,) the shares of x and of y whose controls the other sample hardly has
    converged: Array

    @property
    def failed(self) -> Array:
        return ~self.converged | (self.unmatched.max() > MOST_UNMATCHED)


def fit_propensity(controls: Covariates, in_x: Array, weights: Array, knots: int) -> Propensity:
    """Fit the logit to the rows of both samples. A row of weight 0 only pads."""
    used, weights = weights > 0, weights / weights.sum()
    terms = jnp.column_stack([jnp.ones(len(used)), *covariate_terms(controls, used, knots)])
    totals = jnp.array([jnp.sum(weights, where=own) for own in (in_x, ~in_x)])
    usual_odds = jnp.log(totals[0] / totals[1])
    start = jnp.full(len(used), usual_odds)
    fit = logit(terms * used[:, None], 1.0 * in_x, weights, start, _CONVERGED)
    side = jnp.where(in_x, 1, -1)
    of_own_sample = jax.nn.sigmoid(side * fit.log_odds)
    extreme = side * (fit.log_odds - usual_odds) > jnp.log(EXTREME_ODDS)
    unmatched = jnp.array([jnp.sum(weights, where=own & extreme) for own in (in_x, ~in_x)])
    return Propensity(
        chance=jax.nn.sigmoid(fit.log_odds),
        weights=weights / of_own_sample,
        scores=(fit.factors * (side * (1 - of_own_sample))[:, None]).astype(jnp.float32),
        unmatched=unmatched / totals,
        converged=jnp.abs(fit.step).max() < _CONVERGED,
    )


@register_dataclass
@dataclass(frozen=True)
class Reweighted(Wrapper):
    """A design whose resamples also fit the logit again, by one Newton step.

    Let a row's score be s = (1[it is in x] - p) z, for terms z whose information matrix is the
    identity. If a resample changes the sampling weights w by the shares c, it moves the
    coefficients by b = sum w c s. That changes each row's new weight by the further share -s'b.
    """

    scores: EitherArray  # (R, terms) s
    weights: EitherArray  # (R,) w, which sums to 1
    inflation: EitherArray  # (R,) of each row's c; see `_inflation`

    @property
    def has_exact_variance(self) -> bool:
        return self.design.has_exact_variance

    def _refitted(self, factors: Array) -> Array:
        changes = (factors - 1.0).astype(jnp.float32)[
            self.design.unit_of(jnp.arange(len(self.weights)))
        ]
        changes *= self.inflation[:, None]
        moved = matmul(self.scores.T, changes * self.weights[:, None])
        return 1 + changes - matmul(self.scores, moved)

    def degrees_of_freedom(self, rows: StackedRows) -> Array:
        """The error is mostly that of the sample whose new weights are worth fewer rows."""
        worth = [INDEPENDENT.degrees_of_freedom(own) for own in rows.each_sample()]
        return jnp.array([super().degrees_of_freedom(rows), *worth]).min()

    def factors(self, key: Array, resamples: Array, rows: StackedRows) -> Array:
        return self._refitted(self.design.factors(key, resamples, rows))

    def variance_draws(self, n_resamples: Count) -> Count:
        return self.design.variance_draws(n_resamples)

    def variance_factors(
        self, key: Array, numbers: Array, total: Count, rows: StackedRows
    ) -> tuple[Array, Count]:
        factors, divisor = self.design.variance_factors(key, numbers, total, rows)
        return self._refitted(factors), divisor

    def bytes_per_resample(self, rows: StackedRows) -> int:
        return 8 * sum(rows.slots)

    def padded(self, sizes: Sequence[int], slots: Sequence[int]) -> Design:
        per_row = (
            padded_by_sample(own, sizes, slots)
            for own in (self.scores, self.weights, self.inflation)
        )
        return Reweighted(self.design.padded(sizes, slots), *per_row)


def refitting(design: Design, fit: Propensity, weights: EitherArray) -> Reweighted:
    """Return the design of the reweighted samples. ``weights`` are the sampling weights."""
    weights = weights / weights.sum()
    inflation = design.apply(lambda own: _inflation(own, fit, weights))
    return Reweighted(design, fit.scores, weights.astype("float32"), inflation.astype("float32"))


def _inflation(design: Design, fit: Propensity, weights: Any) -> Any:
    """Return 1 / (1 - leverage) for each row's unit, as in the HC3 standard error.

    A logit fits its own rows too well, as any regression does. A unit's leverage is the share of
    its own change that the refit takes back (MacKinnon and White 1985).
    """
    xp, rows = fit.weights.__array_namespace__(), len(weights)
    if design.has_exact_variance:  # a survey's own formula stays as it is
        return xp.ones(rows)
    unit = xp.asarray(design.unit_of(xp.arange(rows)))
    # A domain keeps the whole survey's cluster numbers. Bring them below the number of rows.
    unit = xp.searchsorted(xp.sort(unit), unit)
    by_unit = partial(xp.bincount, unit, **{"minlength" if xp is np else "length": rows})
    taken = sum(by_unit(fit.weights * score) * by_unit(weights * score) for score in fit.scores.T)
    return 1 / (1 - (taken[unit] / by_unit(fit.weights)[unit]).clip(0, _MOST_LEVERAGE))  # type: ignore[index]

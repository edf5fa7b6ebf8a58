"""Weights that make two independent samples alike in some controls.

This is inverse probability tilting (Graham, Pinto and Egel 2012). The controls become terms b. Each
sample's rows then get the factors w = 1 + exp(b'lambda), with the lambda at which that sample's
weighted sums of b equal those of both samples together. 1 / w is a row's chance, given its
controls, of being in its own sample.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from sdmc.compiler.arrays import matmul
from sdmc.core.heuristics import EXTREME_ODDS, MOST_IMBALANCE, MOST_UNMATCHED
from sdmc.core.series import Covariates, rank_terms, standardised, whitening

BALANCED = 1e-9  # a gap this small is none
_MOST_STEPS = 50


class Balance(NamedTuple):
    """The fit to the R rows of both samples, with P terms."""

    factors: Array  # (R,) w
    # (2, R, P) the terms, combined so that their products summed over x, or over y, with the
    # weights (sampling weight) (w - 1) make the identity matrix. In float32, to save memory.
    terms: Array
    unmatched: Array  # (2,) the shares of x and of y whose controls the other sample hardly has
    gap: Array  # the largest that is left in a term's mean, in standard deviations

    @property
    def failed(self) -> Array:
        return (self.gap > MOST_IMBALANCE) | (self.unmatched.max() > MOST_UNMATCHED)


def balance(
    controls: Covariates,
    in_x: Array,
    weights: Array,
    knots: Sequence[int],
    mass_points: Sequence[int],
) -> Balance:
    """Reweight both samples. A row of weight 0 is padding.

    For each control that is a number, ``knots`` has those of its spline, which may be none, and
    ``mass_points`` bounds the number of its mass points.
    """
    used, weights = weights > 0, weights / weights.sum()
    members = jnp.stack([used & in_x, used & ~in_x])
    of_numbers = [
        rank_terms(values, members, count, most)
        for values, count, most in zip(controls.smooth.T, knots, mass_points, strict=True)
    ]
    terms = standardised(jnp.column_stack([controls.linear, *of_numbers]), used)
    terms = jnp.column_stack([used, terms])

    def fit(member: Array) -> tuple[Array, Array, Array, Array]:
        inside, other = weights * member, weights * ~member
        odds, transform, gap = _tilted(terms, inside, other)
        seldom_matched = odds < other.sum() / inside.sum() / EXTREME_ODDS
        whitened = matmul(terms, transform).astype(jnp.float32)
        return odds, whitened, jnp.sum(inside * seldom_matched) / inside.sum(), gap

    odds, whitened, unmatched, gaps = lax.map(fit, members)
    return Balance(1 + odds.sum(axis=0), whitened, unmatched, gaps.max())


class _Newton(NamedTuple):
    steps: Array
    coefficients: Array  # (P,) lambda
    transform: Array  # (P, P) the `whitening` of the Hessian
    descent: Array  # (P,) minus the gradient


def _tilted(terms: Array, inside: Array, other: Array) -> tuple[Array, Array, Array]:
    """Find the odds exp(b'lambda) that give the weights ``inside`` the ``other``'s sums of b.

    Newton's method minimises sum inside exp(b'lambda) - lambda' sum other b, which is convex. In a
    small sample it may have no minimum. Each coefficient but the constant then gets a standard
    normal prior, and the sums agree only nearly. Return the odds, which are 0 outside the sample,
    the `whitening` of the Hessian, and the largest gap left in a term's mean.
    """
    target, is_constant = matmul(other, terms), jnp.arange(terms.shape[1]) == 0
    one_row = other.sum() / jnp.sum(inside > 0)

    def odds_at(coefficients: Array) -> Array:
        return jnp.where(inside > 0, jnp.exp(matmul(terms, coefficients)), 0)

    def is_solved(now: _Newton) -> Array:
        return jnp.abs(now.descent).max() <= BALANCED * other.sum()

    def solve(attempt: Array) -> _Newton:
        prior = attempt * one_row * ~is_constant

        def at(steps: Array, coefficients: Array) -> _Newton:
            tilted = inside * odds_at(coefficients)
            transform = whitening(matmul(terms.T * tilted, terms) + jnp.diag(prior))
            descent = target - matmul(tilted, terms) - prior * coefficients
            return _Newton(steps, coefficients, transform, descent)

        def step(now: _Newton) -> _Newton:
            change = matmul(now.transform, matmul(now.descent, now.transform))
            # For a sum of exponentials, a step this long always lowers the objective.
            rise = jnp.max(matmul(terms, change), where=inside > 0, initial=1e-300)
            return at(now.steps + 1, now.coefficients + jnp.log1p(rise) / rise * change)

        first = at(jnp.array(0), is_constant * jnp.log(other.sum() / inside.sum()))
        return lax.while_loop(lambda now: (now.steps < _MOST_STEPS) & ~is_solved(now), step, first)

    unsolved = _Newton(jnp.array(0), target, jnp.diag(target), jnp.ones_like(target))
    _, found = lax.while_loop(
        lambda state: (state[0] < 2) & ~is_solved(state[1]),
        lambda state: (state[0] + 1, solve(state[0])),
        (jnp.array(0), unsolved),
    )
    odds = odds_at(found.coefficients)
    gap = jnp.abs(target - matmul(inside * odds, terms)).max() / other.sum()
    return odds, found.transform, jnp.where(is_solved(found), gap, jnp.inf)

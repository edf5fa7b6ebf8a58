"""Series regression: polynomial and spline terms, and fits that drop the redundant ones."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from sdmc.compiler.arrays import argsort, inverse_permutation, matmul, prefix_sum
from sdmc.core.heuristics import MASS_POINT_SHARE, ROWS_PER_TERM
from sdmc.core.ranks import tie_bounds

_REDUNDANT, _REDUNDANT_SQUARE = 1e-8, 1e-12
_LOGIT_STEPS = 15
FEW_VALUES = 5  # a covariate with at most so many values gets dummies, not a spline
MOST_MASS_POINTS = round(1 / MASS_POINT_SHARE) - 1  # that one covariate can have


class Covariates(NamedTuple):
    linear: Array  # (n, p) terms that enter as they are, such as dummies
    smooth: Array  # (n, q) columns that each get a spline
    further: Array | None = None  # (n, r) terms that enter last, and may add nothing


class Basis(NamedTuple):
    q: Array  # (n, p) orthonormal columns; zero where a term adds nothing to those before it
    transform: Array  # (p, p) with q = terms @ transform
    novelty: Array  # (p,) the share of each term's length that those before it do not explain


def orthonormalise(terms: Array) -> Basis:
    """Orthonormalise the columns by Gram-Schmidt, applied twice for accuracy.

    A column that earlier ones explain becomes zero. A QR decomposition would not keep that order.
    """
    n, p = terms.shape

    def add(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        done, novelty = state  # each row is a column of q followed by its column of the transform
        vector = jnp.concatenate([terms[:, j], jnp.arange(p) == j])
        before = jnp.linalg.norm(vector[:n])
        for _ in range(2):
            vector -= matmul(matmul(done[:, :n], vector[:n]), done)
        after = jnp.linalg.norm(vector[:n])
        new = after > _REDUNDANT * before
        done = done.at[j].set(jnp.where(new, vector / after, 0))
        return done, novelty.at[j].set(jnp.where(new, after / before, 0))

    done, novelty = lax.fori_loop(0, p, add, (jnp.zeros((p, n + p)), jnp.zeros(p)))
    return Basis(done[:, :n].T, done[:, n:].T, novelty)


def whitening(products: Array) -> Array:
    """Return the ``transform`` of `orthonormalise`, from the columns' products with each other.

    That is far quicker for many rows, but resolves only half as many digits.
    """

    def add(j: Array, done: Array) -> Array:
        vector = 1.0 * (jnp.arange(len(products)) == j)
        for _ in range(2):
            vector -= matmul(matmul(done, matmul(products, vector)), done)
        left = matmul(vector, matmul(products, vector))
        is_new = left > _REDUNDANT_SQUARE * products[j, j]
        return done.at[j].set(jnp.where(is_new, vector * lax.rsqrt(left), 0))

    return lax.fori_loop(0, len(products), add, jnp.zeros_like(products)).T


def project(q: Array, values: Array) -> Array:
    return matmul(q, matmul(q.T, values))


def standardised(values: Array, used: Array) -> Array:
    """Centre and scale over the used rows, along the first axis. The other rows become 0."""
    used = used.reshape(-1, *[1] * (values.ndim - 1))
    centred = jnp.where(used, values - jnp.mean(values, axis=0, where=used), 0)
    spread = jnp.sqrt(jnp.mean(centred**2, axis=0, where=used))
    return centred / jnp.where(spread > 0, spread, 1)


def polynomial_terms(x: Array, used: Array, degree: int) -> Array:
    """Return Chebyshev polynomials of degrees 0 to ``degree`` over the used range of x."""
    low, high = jnp.min(x, where=used, initial=jnp.inf), jnp.max(x, where=used, initial=-jnp.inf)
    u = jnp.where(high > low, 2 * (x - low) / (high - low) - 1, 0)
    terms = [jnp.ones_like(u), u]
    for _ in range(degree - 1):
        terms.append(2 * u * terms[-1] - terms[-2])
    return jnp.where(used[:, None], jnp.stack(terms[: degree + 1], axis=1), 0)


def spline_terms(values: Array, used: Array, knots: int) -> Callable[[Array], Array]:
    """Return v -> the ``knots`` - 1 terms of a natural cubic spline, the linear one first.

    The knots lie at quantiles, and the spline is linear beyond them, so that long tails do not
    take over the fit.
    """
    positions = (jnp.arange(knots) + 0.5) / knots * used.sum()
    at = jnp.sort(jnp.where(used, values, jnp.inf))[positions.astype(int)]
    gaps = jnp.where(at[:-1] < at[-1], at[-1] - at[:-1], 1)

    def terms(v: Array) -> Array:
        cubes = jnp.maximum(v[:, None] - at[None, :], 0) ** 3
        differences = (cubes[:, :-1] - cubes[:, -1:]) / gaps[None, :]
        return jnp.column_stack([v, differences[:, :-1] - differences[:, -1:]])

    return terms


def rank_terms(values: Array, members: Array, knots: int, most_mass_points: int) -> Array:
    """Return a dummy for each mass point, and a spline in the normal scores of the other values.

    Both depend on the values' order alone, so neither units, a long tail nor a stray code matter.
    ``members`` (samples, n) marks each sample's rows.
    """
    used = members.any(axis=0)
    values = jnp.where(used, values, jnp.inf)
    order = argsort(values)
    first, stop = (bound[inverse_permutation(order)] for bound in tie_bounds(values[order]))
    scores = jnp.where(used, ndtri((first + stop) / (2.0 * used.sum())), 0)

    # A value is known by its place in the sorted column. A mass point must occur in every sample.
    below = [jnp.append(0, prefix_sum(1.0 * member[order])) for member in members]
    tied, in_all = stop - first, jnp.stack([b[stop] > b[first] for b in below]).all(axis=0)
    leads = used & (order[first] == jnp.arange(len(values)))  # one row for each distinct value
    is_frequent = (tied > MASS_POINT_SHARE * used.sum()) | (leads.sum() <= FEW_VALUES)
    at_mass_point = used & is_frequent & in_all
    largest_first = jnp.zeros(len(values), int).at[first].max(tied * at_mass_point)
    sizes, places = lax.top_k(largest_first, min(most_mass_points, len(values)))

    # If a sample has no rows outside the mass points, the other's such rows join the smallest mass
    # point.
    outside = jnp.sum(members & ~at_mass_point, axis=1).min()
    kept = jnp.arange(len(sizes)) < jnp.sum(sizes > 0) - (outside == 0)
    dummies = (first[:, None] == places) & kept
    if not knots:
        return 1.0 * dummies
    spline = spline_terms(scores, used & ~at_mass_point, knots)(scores)
    affordable = (jnp.arange(knots - 1) + 1) * ROWS_PER_TERM <= outside
    return jnp.column_stack([dummies, jnp.where(affordable, spline, 0)])


def knots_for_covariate(rows: int) -> int:
    return max(3, min(12, round(rows**0.25)))


def covariate_terms(covariates: Covariates | None, used: Array, knots: int) -> list[Array]:
    """Return the linear terms of all columns, then the splines' curved ones."""
    if covariates is None:
        return []
    columns = standardised(covariates.smooth, used)
    curved = [spline_terms(v, used, knots)(v)[:, 1:] for v in columns.T]
    further = [] if covariates.further is None else [standardised(covariates.further, used)]
    return [standardised(covariates.linear, used), columns, *curved, *further]


class Logit(NamedTuple):
    """A fit after its last Newton step, and the quantities from which that step was made."""

    log_odds: Array  # (n,)
    factors: Array  # (n, p) the terms, combined so that the information matrix is the identity
    variance: Array  # (n,) chance (1 - chance)
    residual: Array  # (n,) weight (target - chance)


def logit(terms: Array, target: Array, weights: Array | None, start: Array) -> Logit:
    """Fit the chance that ``target`` is 1 by Newton's method, from the log odds ``start``."""

    def newton(_: int, fit: Logit) -> Logit:
        chance = jax.nn.sigmoid(fit.log_odds)
        variance, residual = chance * (1 - chance), target - chance
        scaled = terms * jnp.sqrt(variance)[:, None]
        if weights is not None:
            scaled, residual = scaled * jnp.sqrt(weights)[:, None], residual * weights
        factors = matmul(terms, orthonormalise(scaled).transform)
        step = matmul(factors, matmul(factors.T, residual))
        return Logit(fit.log_odds + step, factors, variance, residual)

    first = Logit(start, jnp.zeros_like(terms), start, start)
    return Logit(*lax.fori_loop(0, _LOGIT_STEPS, newton, first))

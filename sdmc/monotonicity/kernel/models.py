"""Sections 5 to 7: take the effect of controls, endogeneity or selection out of y.

Each model is y = f(x) + g + noise, where g is a series in the controls and in a first-stage
estimate. The test runs on y minus the fitted g. The paper treats the error of that fit as
negligible, which holds only as the windows shrink. Its basic set includes wide windows, so we carry
that error into the variance and the bootstrap.
"""

from itertools import combinations
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.compiler.arrays import matmul
from sdmc.core.series import (
    Covariates,
    covariate_terms,
    knots_for_covariate,
    logit,
    orthonormalise,
    project,
    spline_terms,
    standardised,
)

_MOST_INTERACTED = 5


class Regression(NamedTuple):
    """One sample. Rows that are not ``present`` are padding."""

    x: Array
    y: Array
    present: Array
    controls: Covariates | None = None
    instruments: Covariates | None = None  # for x, or with ``selected`` for selection
    selected: Array | None = None
    sigma: Array | None = None  # the noise's standard deviation, if it is known
    # These two are given for the wild cluster bootstrap, and only then.
    weights: Array | None = None
    group: Array | None = None

    @property
    def used(self) -> Array:
        return self.present if self.selected is None else self.present & self.selected


class Knots(NamedTuple):
    """The numbers of knots in the spline of x, and in each of the other splines."""

    of_x: int
    of_others: int


def knots_for(n: int) -> Knots:
    return Knots(min(24, 2 + round(n ** (1 / 3))), knots_for_covariate(n))


class FitError(NamedTuple):
    """How estimating g changes the noise e of the adjusted y.

    To first order it becomes e - directions (influence' e) + first_stage xi, with xi ~ N(0, I).
    For the wild cluster bootstrap xi is instead the sum of the rows' ``scores``.
    """

    directions: Array  # (n, p)
    influence: Array  # (n, p)
    first_stage: Array  # (n, q)
    scores: Array | None = None  # (n, q)


class Adjusted(NamedTuple):
    y: Array
    error: FitError | None
    novelty: Array  # for each control's term, the share that x and earlier terms do not explain


class FirstStage(NamedTuple):
    """An estimate for each row, whose error is ``factors`` times the xi of `FitError`."""

    estimate: Array
    factors: Array
    scores: Array | None


def _by_root_weight(sample: Regression, values: Array) -> Array:
    """Multiply each row by the root of its weight, as weighted least squares does."""
    if sample.weights is None:
        return values
    return values * jnp.sqrt(sample.weights).reshape(-1, *[1] * (values.ndim - 1))


def _first_stage_terms(sample: Regression, also: Covariates | None, knots: int) -> Array:
    """Return splines in each regressor, and the pairwise products of a few continuous ones."""
    groups = [group for group in (sample.instruments, also, sample.controls) if group is not None]
    smooth = jnp.hstack([standardised(group.smooth, sample.present) for group in groups])
    products = [a * b for a, b in combinations(smooth.T[:_MOST_INTERACTED], 2)]
    terms = [term for group in groups for term in covariate_terms(group, sample.present, knots)]
    return jnp.column_stack([jnp.ones_like(sample.x), *terms, *products]) * sample.present[:, None]


def _control_function(sample: Regression, knots: int) -> FirstStage:
    """Equation (25): return x's residual on the instruments."""
    x, terms = standardised(sample.x, sample.present), _first_stage_terms(sample, None, knots)
    q, transform, _ = orthonormalise(_by_root_weight(sample, terms))
    if sample.weights is not None:
        factors = matmul(terms, transform)
        residual = x - matmul(factors, matmul(q.T, _by_root_weight(sample, x)))
        return FirstStage(residual, -factors, q * _by_root_weight(sample, residual)[:, None])
    residual = x - project(q, x)
    weighted = q * residual[:, None]
    # If weighted = O R with O orthonormal, R' R is the coefficients' robust (White) covariance.
    return FirstStage(residual, matmul(q, matmul(weighted.T, orthonormalise(weighted).q)), None)


def _propensity(sample: Regression, knots: int) -> FirstStage:
    """Section 7: return the chance of selection, by a series logit."""
    assert sample.selected is not None
    n, rows = len(sample.x), sample.present.sum()
    terms = _first_stage_terms(sample, Covariates(jnp.zeros((n, 0)), sample.x[:, None]), knots)
    # Moving the outcomes a little towards 1/2 keeps the fit finite under perfect prediction.
    target = (sample.selected + 1 / rows) / (1 + 2 / rows)
    fit = logit(terms, target, sample.weights, jnp.zeros(n))
    scores = None if sample.weights is None else fit.factors * fit.residual[:, None]
    return FirstStage(jax.nn.sigmoid(fit.log_odds), fit.factors * fit.variance[:, None], scores)


def adjust(sample: Regression, knots: Knots | None = None) -> Adjusted:
    """Regress y on splines in x and on g's terms, and subtract the fitted g.

    With linear controls this is Robinson's (1988) estimator, with series for the first steps.
    """
    used, n = sample.used, len(sample.x)
    y = jnp.where(used, sample.y - jnp.mean(sample.y, where=used), 0)
    if sample.controls is None and sample.instruments is None:
        return Adjusted(y, None, jnp.zeros(0))

    x, knots = standardised(sample.x, used), knots or knots_for(n)
    of_x = jnp.column_stack([jnp.ones(n), spline_terms(x, used, knots.of_x)(x)])
    of_g = covariate_terms(sample.controls, used, knots.of_others)
    scores = None
    controls = sum(part.shape[1] for part in of_g[:2])
    if sample.instruments is not None:
        first_step = _control_function if sample.selected is None else _propensity
        estimate, factors, scores = first_step(sample, knots.of_others)
        spline = spline_terms(estimate, used, knots.of_others)
        values, slopes = jax.jvp(spline, (estimate,), (jnp.ones(n),))
        of_g.append(values - jnp.mean(values, axis=0, where=used[:, None]))
    g_terms = jnp.hstack(of_g) * used[:, None]
    basis = orthonormalise(_by_root_weight(sample, jnp.hstack([of_x * used[:, None], g_terms])))
    split = of_x.shape[1]
    influence = _by_root_weight(sample, basis.q[:, split:])
    transform = basis.transform[split:, split:]
    directions = matmul(g_terms, transform)
    coefficients = matmul(transform, matmul(influence.T, y))

    first_stage = jnp.zeros((n, 0))
    if sample.instruments is not None:
        slope = matmul(slopes, coefficients[-slopes.shape[1] :])
        first_stage = factors * (slope * used)[:, None]
        first_stage -= matmul(directions, matmul(influence.T, first_stage))
    # The error of the estimate enters the fitted g, and so leaves the adjusted y with a minus.
    error = FitError(directions, influence, first_stage, None if scores is None else -scores)
    return Adjusted(y - matmul(g_terms, coefficients), error, basis.novelty[split:][:controls])

"""Which corrections apply to a sample and its scheme, and in what order."""

from typing import NamedTuple, cast

import jax.numpy as jnp
from jax import Array

from sdmc.core.heuristics import RESAMPLE_VARIANCE_FLOOR
from sdmc.dominance.corrections import schemes, sparse
from sdmc.dominance.corrections.resamples import ResampleCorrections
from sdmc.dominance.kernel.moments import Curves, finite_ratio_variance, sample_curves
from sdmc.dominance.kernel.pooled import Pooled
from sdmc.inference.interfaces import SmallSampleCorrection
from sdmc.inference.scheme import Scheme
from sdmc.inference.variance import with_variance_floor
from sdmc.inference.wild import Multipliers


class DesignVariance(NamedTuple):
    """The variance of sqrt(n) D(t) under a sampling design, as resampling estimates it."""

    variance: Array  # (E,)
    freedom: Array  # its degrees of freedom


class CorrectedCurves(NamedTuple):
    estimated: Curves  # with the design's variance and no floor, for the standard error
    tested: Curves  # as the statistics and the selections see them
    resamples: ResampleCorrections


def corrected(
    pooled: Pooled, scheme: Scheme, design: DesignVariance | None, floor: bool
) -> CorrectedCurves:
    """With neither a ``design`` nor the ``floor`` for sparse tails, the curves are the papers'."""
    plain = estimated = tested = sample_curves(pooled)
    if scheme.imposes_null:
        tested, inflation = plain, None
        if design is not None:
            tested, inflation = schemes.with_null_variance(pooled, plain, design.variance)
        centres = schemes.centres(pooled, cast(Multipliers, scheme), tested)
        resamples = ResampleCorrections(
            _least_variance(pooled, tested, 1), inflation, centres=centres
        )
        return CorrectedCurves(tested, tested, resamples)

    effect = small_sample_correction = None
    if design is not None:
        estimated = tested = schemes.with_design_variance(pooled, plain, design.variance)
        effect, terms = (
            cast(Array, tested.design_effect),
            scheme.small_sample_correction(pooled, design.freedom),
        )
        small_sample_correction = SmallSampleCorrection(
            *(jnp.full_like(plain.variance, term) for term in terms)
        )
    # The jackknife's variance can be far too small at some t, and so can that after controls.
    if scheme.is_multiplier or scheme.is_balanced:
        variance = with_variance_floor(tested.variance, plain.variance, tested.mean_design_effect)
        tested = schemes.with_variance(pooled, tested, variance)

    share: Array | float = RESAMPLE_VARIANCE_FLOOR
    inflation = None
    if floor:
        sparse_tails = sparse.sparse_tails(pooled, plain.studentising_variance)
        if scheme.has_finite_population:
            # The bootstrap weights then stay near 1, so the resamples understate a sparse tail's
            # variance.
            sparse_tails = sparse_tails._replace(somewhere=jnp.array(True))
        tested = sparse.with_floors(tested, sparse_tails)
        if not pooled.paired:
            inflation = sparse.inflation_to_floor(pooled, tested, sparse_tails)
            share = sparse.least_variance_share(pooled, sparse_tails)
    if scheme.is_balanced:  # after controls, the variance in a tail rests on very few rows
        tested = tested._replace(keeps_violations=True, keeps_all=False)
    least = _least_variance(pooled, tested, share)
    return CorrectedCurves(
        estimated, tested, ResampleCorrections(least, inflation, effect, small_sample_correction)
    )


def _least_variance(pooled: Pooled, curves: Curves, share: Array | float) -> Array:
    least = finite_ratio_variance(pooled, curves.difference, curves.variance) * share
    return jnp.where(least > 0, least, 1)

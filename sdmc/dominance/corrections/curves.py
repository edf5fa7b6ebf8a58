"""Which corrections apply to a sample and its scheme, and in what order."""

from typing import NamedTuple, cast

import jax.numpy as jnp
from jax import Array

from sdmc.core.heuristics import RESAMPLE_VARIANCE_FLOOR
from sdmc.dominance.corrections import schemes, thin
from sdmc.dominance.corrections.resamples import ResampleCorrections
from sdmc.dominance.kernel.moments import Curves, finite_ratio_variance, sample_curves
from sdmc.dominance.kernel.pooled import Pooled
from sdmc.inference.interfaces import Widening
from sdmc.inference.scheme import Scheme
from sdmc.inference.signs import Multipliers
from sdmc.inference.variance import steady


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
    """With neither a ``design`` nor the ``floor`` for thin samples, the curves are the papers'."""
    plain = estimated = tested = sample_curves(pooled)
    if scheme.imposes_null:
        tested, stretch = plain, None
        if design is not None:
            tested, stretch = schemes.with_null_variance(pooled, plain, design.variance)
        centres = schemes.centres(pooled, cast(Multipliers, scheme), tested)
        resamples = ResampleCorrections(
            _least_variance(pooled, tested, 1), stretch, centres=centres
        )
        return CorrectedCurves(tested, tested, resamples)

    effect = widening = None
    if design is not None:
        estimated = tested = schemes.with_design_variance(pooled, plain, design.variance)
        effect, terms = cast(Array, tested.design_effect), scheme.widening(pooled, design.freedom)
        widening = Widening(*(jnp.full_like(plain.variance, term) for term in terms))
    # The jackknife's variance can be far too small at some t, and so can that after controls.
    if scheme.is_linear or scheme.is_balanced:
        variance = steady(tested.variance, plain.variance, tested.mean_design_effect)
        tested = schemes.with_variance(pooled, tested, variance)

    share: Array | float = RESAMPLE_VARIANCE_FLOOR
    stretch = None
    if floor:
        thinness = thin.thinness(pooled, plain.studentising_variance)
        if scheme.has_finite_population:
            # The factors then stay near 1, so the resamples understate a sparse tail's variance.
            thinness = thinness._replace(somewhere=jnp.array(True))
        tested = thin.with_floors(tested, thinness)
        if not pooled.paired:
            stretch = thin.stretch_to_floor(pooled, tested, thinness)
            share = thin.least_variance_share(pooled, thinness)
    if scheme.is_balanced:  # after controls, the variance in a tail rests on very few rows
        tested = tested._replace(keeps_violations=True, keeps_all=False)
    least = _least_variance(pooled, tested, share)
    return CorrectedCurves(estimated, tested, ResampleCorrections(least, stretch, effect, widening))


def _least_variance(pooled: Pooled, curves: Curves, share: Array | float) -> Array:
    least = finite_ratio_variance(pooled, curves.difference, curves.variance) * share
    return jnp.where(least > 0, least, 1)

"""The independence test as a pure JAX function, for `sdmc.kernels` and the studies."""

import jax.numpy as jnp
from jax import Array

from sdmc.core.decision import decide
from sdmc.core.outcome import Outcome, outcome_of
from sdmc.independence import plan, wild
from sdmc.independence.kernel import cvm, estimator, ks
from sdmc.independence.kernel.criterion import Model, ModelData, as_columns
from sdmc.independence.kernel.families import Family
from sdmc.independence.kernel.features import missed_variance, principal_features
from sdmc.independence.plan import LowRank, Sizing
from sdmc.inference.runner import Runner
from sdmc.inference.wild import Multipliers

# Traced arrays cannot be sized from the data. These numbers of features suit two columns each of x
# and w. A sample that needs more is counted as a failure.
_CAPACITY = 96
_NULL_AXES = 23


def _low_rank(family: Family, x: Array, w: Array) -> LowRank:
    f, g = (principal_features(family, data, _CAPACITY) for data in (x, w))
    residual = jnp.maximum(f.residual, g.residual)
    if family.name == "cdf" or max(x.shape[1], w.shape[1]) > 2:
        statistic, failed = None, residual > cvm.NULL_RESIDUAL
    else:
        statistic, failed = cvm.feature_statistic(f, g), residual > cvm.STATISTIC_RESIDUAL
    sizes = _NULL_AXES * max(1, x.shape[1] - 1), _NULL_AXES * max(1, w.shape[1] - 1)
    for side, size in zip((f, g), sizes, strict=True):
        failed |= missed_variance(side.shares)[size:].max(initial=0) > cvm.NULL_MISSED_VARIANCE
    return LowRank(statistic, (f.leading(sizes[0]), g.leading(sizes[1])), failed)


def _leading(family: Family, side: Array) -> Array:
    return principal_features(family, side, _CAPACITY).unscaled(wild.AXES)


FIXED_SIZES = Sizing(_low_rank, _leading, ks.function_values)
GRAM_MATRICES = FIXED_SIZES._replace(low_rank=lambda *_: LowRank())


def run_test(
    runner: Runner,
    x: Array,
    w: Array,
    family: Family,
    weights: Array | None = None,
    scheme: Multipliers | None = None,
    statistic: str = "cvm",
    sizing: Sizing = FIXED_SIZES,
) -> Outcome:
    """Test that x and w are independent."""
    sides = [family.transform(as_columns(side)) for side in (x, w)]
    value, null, failed = plan.run(runner, family, sides, statistic, sizing, weights, scheme)
    return outcome_of(decide(value, null, runner.alpha), jnp.asarray(failed), null)


def specification(runner: Runner, model: Model, sample: ModelData) -> Outcome:
    """Test a model. As for the user's data, resamples in which the optimiser fails are left out."""
    searched = estimator.coarse_search(model, sample)
    fitted, drawn = plan.fit_and_resample(runner, model, sample, searched)
    assert drawn is not None
    sound = drawn.converged & drawn.basis_suffices
    null = jnp.where(sound, drawn.statistics, -jnp.inf)
    return outcome_of(decide(fitted.statistic, null, runner.alpha, sound.sum()), jnp.array(False))

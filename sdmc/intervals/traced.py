"""The bootstrap as a pure JAX function, for `sdmc.kernels` and the studies."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from sdmc.choices import IntervalMethod, values_of
from sdmc.core import validation
from sdmc.core.outcome import Outcome
from sdmc.inference.runner import Runner
from sdmc.inference.scheme import Scheme
from sdmc.intervals import plan
from sdmc.intervals.kernel.resamples import Weighted
from sdmc.intervals.kernel.statistic import TracedStatistic
from sdmc.sampling.rows import one_sample


def run(
    runner: Runner, function: Callable[..., Any], imputations: Any, design: Weighted, method: str
) -> Outcome:
    validation.check_choice("method", method, values_of(IntervalMethod))
    weights = design.weights
    statistic = TracedStatistic(function, imputations[0], weights)
    evaluate = plan.traced_evaluation(statistic)

    def under(scheme: Scheme, runner: Runner, imputations: Any, weights: Array) -> Any:
        found = plan.run(
            runner,
            evaluate,
            imputations,
            Weighted(weights, scheme, None, design.size_variance),
            method,
        )
        return found, scheme.is_unusable(one_sample(weights))

    found, unusable = design.scheme.apply(under, runner, imputations, weights)
    names = "estimate", "standard_error", "lower", "upper", "band_lower", "band_upper"
    arrays = found.estimate, found.standard_error, *found.interval, *found.band
    failed = unusable | (weights <= 0).any() | ~jnp.isfinite(found.estimate).all()
    failed |= jnp.isnan(found.interval).any() | ~(found.standard_error > 0).any()
    return {
        name: array.reshape(statistic.shape) for name, array in zip(names, arrays, strict=True)
    } | {
        "distribution": found.distribution.reshape(-1, *statistic.shape),
        "failures": found.failures,
        "failed": failed,
    }

"""The three questions as pure JAX functions, for `sdmc.kernels` and the studies."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.compiler.types import Tree
from sdmc.core import validation
from sdmc.core.decision import Decision, at_most, decide
from sdmc.core.outcome import Outcome, outcome_of
from sdmc.inequality import plan
from sdmc.inequality.kernel.distribution import compared
from sdmc.inequality.options import almost_options, lorenz_options, quantile_options
from sdmc.inequality.plan import ALMOST, LORENZ, QUANTILES, Formulas
from sdmc.inference.runner import Runner
from sdmc.inference.scheme import Scheme
from sdmc.inference.traced import TwoSamples


def _run(
    key: Array, asked: Formulas, sample: TwoSamples, options: Tree, n_resamples: int, alpha: float
) -> tuple[Any, Array]:
    """Return what the method finds, and whether the sample is unfit for it."""
    validation.check_resampling(n_resamples, alpha)
    x, y, weights = sample.as_rows()
    sizes = (len(x),) if sample.paired else (len(x), len(y))
    weights = weights or tuple(map(jnp.ones, sizes))
    data, options = (
        compared(x, y, weights, sizes, sample.copies),
        jax.tree.map(jnp.asarray, options),
    )

    def under(scheme: Scheme, key: Array, data: Any) -> tuple[Any, Array]:
        found = plan.run(Runner(), key, asked, data, options, scheme, n_resamples, alpha)
        return found, scheme.is_unusable(data.rows)

    found, unusable = sample.scheme.apply(under, key, data)
    usable = jnp.isfinite(jnp.concatenate([x, y, *weights])).all() & (data.rows.weights > 0).all()
    return found, unusable | ~usable | (False if sample.failed is None else sample.failed)


def lorenz(
    key: Array, sample: TwoSamples, interval: Sequence[float], n_resamples: int, alpha: float
) -> tuple[Outcome, Outcome]:
    """Return the test's measures, and its band."""
    found, failed = _run(key, LORENZ, sample, lorenz_options(interval), n_resamples, alpha)
    failed |= ~found.means_are_positive
    ginis = {
        "gini_x": found.gini[0],
        "gini_y": found.gini[1],
        "gini_standard_error": found.gini_error,
    }
    band = {"lower": found.difference - found.reach, "upper": found.difference + found.reach}
    outcome = outcome_of(decide(found.statistic, found.null, alpha), failed, found.null)
    return outcome | ginis, band | {"failed": failed}


def quantiles(
    key: Array,
    sample: TwoSamples,
    interval: Sequence[float],
    relative: bool,
    n_resamples: int,
    alpha: float,
) -> Outcome:
    options = quantile_options(interval, relative)
    found, failed = _run(key, QUANTILES, sample, options, n_resamples, alpha)
    if relative:
        failed |= (found.quantiles[0, 0] < 0) | (found.quantiles[1, 0] <= 0)
    arrays = {name: getattr(found, name) for name in ("difference", "lower", "upper")}
    arrays |= dict(zip(("pointwise_lower", "pointwise_upper"), found.pointwise, strict=True))
    outcome = outcome_of(decide(found.statistic, found.null, alpha), failed, found.null)
    return {"grid": jnp.asarray(options.grid), **arrays, **outcome}


def almost_dominance(
    key: Array, sample: TwoSamples, tolerance: float, n_resamples: int, alpha: float
) -> Outcome:
    found, failed = _run(key, ALMOST, sample, almost_options(tolerance), n_resamples, alpha)
    decision = Decision(found.statistic, found.pvalue, at_most(found.pvalue, alpha))
    ratios = {"violation_ratio": found.violation_ratio, "upper_bound": found.upper_bound}
    return outcome_of(decision, failed) | ratios

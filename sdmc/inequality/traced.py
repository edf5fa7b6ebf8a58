"""The three questions as pure JAX functions, for `sdmc.kernels` and the studies."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.compiler.types import Tree
from sdmc.core.decision import Decision, at_most, decide
from sdmc.core.outcome import Outcome, outcome_of
from sdmc.inequality import plan
from sdmc.inequality.kernel.distribution import compared
from sdmc.inequality.options import almost_options, lorenz_options, quantile_options
from sdmc.inequality.plan import ALMOST, LORENZ, QUANTILES, Formulas
from sdmc.inference.runner import Runner
from sdmc.inference.scheme import Scheme
from sdmc.inference.traced import TwoSamples


def _run(runner: Runner, asked: Formulas, sample: TwoSamples, options: Tree) -> tuple[Any, Array]:
    """Return what the method finds, and whether the sample is unfit for it."""
    columns, options = sample.as_rows(), jax.tree.map(jnp.asarray, options)
    data = compared(columns, columns.copies)

    def under(scheme: Scheme, runner: Runner, data: Any) -> tuple[Any, Array]:
        return plan.run(runner, asked, data, options, scheme), scheme.is_unusable(data.rows)

    found, unusable = sample.scheme.apply(under, runner, data)
    numbers = jnp.concatenate(jax.tree.leaves(columns[:3]))
    usable = jnp.isfinite(numbers).all() & (data.rows.weights > 0).all()
    return found, unusable | ~usable | (False if sample.failed is None else sample.failed)


def lorenz(
    runner: Runner, sample: TwoSamples, interval: Sequence[float]
) -> tuple[Outcome, Outcome]:
    """Return the test's measures, and its band."""
    found, failed = _run(runner, LORENZ, sample, lorenz_options(interval))
    failed |= ~found.means_are_positive
    ginis = {
        "gini_x": found.gini[0],
        "gini_y": found.gini[1],
        "gini_standard_error": found.gini_error,
    }
    band = {"lower": found.difference - found.reach, "upper": found.difference + found.reach}
    outcome = outcome_of(decide(found.statistic, found.null, runner.alpha), failed, found.null)
    return outcome | ginis, band | {"failed": failed}


def quantiles(
    runner: Runner, sample: TwoSamples, interval: Sequence[float], relative: bool
) -> Outcome:
    options = quantile_options(interval, relative)
    found, failed = _run(runner, QUANTILES, sample, options)
    if relative:
        failed |= (found.quantiles[0, 0] < 0) | (found.quantiles[1, 0] <= 0)
    arrays = {name: getattr(found, name) for name in ("difference", "lower", "upper")}
    arrays |= dict(zip(("pointwise_lower", "pointwise_upper"), found.pointwise, strict=True))
    outcome = outcome_of(decide(found.statistic, found.null, runner.alpha), failed, found.null)
    return {"grid": jnp.asarray(options.grid), **arrays, **outcome}


def almost_dominance(runner: Runner, sample: TwoSamples, tolerance: float) -> Outcome:
    found, failed = _run(runner, ALMOST, sample, almost_options(tolerance))
    decision = Decision(found.statistic, found.pvalue, at_most(found.pvalue, runner.alpha))
    ratios = {"violation_ratio": found.violation_ratio, "upper_bound": found.upper_bound}
    return outcome_of(decision, failed) | ratios

"""The steps of the bootstrap of a statistic."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

from jax import Array

from sdmc.compiler.programs import compiled
from sdmc.inference.runner import Runner
from sdmc.inference.scheme import Scheme
from sdmc.intervals.kernel import bounds, resamples
from sdmc.intervals.kernel.bounds import Bounds
from sdmc.intervals.kernel.resamples import Resampled
from sdmc.intervals.kernel.statistic import TracedStatistic
from sdmc.sampling.rows import StackedRows, one_sample

_WEIGHTS_AT_ONCE = 2**18  # more would leave the processor's cache

_has_derivative = lru_cache(64)(TracedStatistic.has_derivative)
_in_sample = compiled(resamples.in_sample, "statistic", "differentiate", hot=False)
_in_resamples = compiled(resamples.in_resamples, "statistic", "studentise")
_from_resamples = compiled(bounds.from_resamples, "method", hot=False)
_from_variance = compiled(bounds.from_variance, "n_resamples", hot=False)

# (key, columns, weights, rows, scheme, method, how many resamples or replicates)
Evaluate = Callable[[Array, Sequence[Any], Any, StackedRows, Scheme, str, int], Resampled]


def method_under(scheme: Scheme, asked: str, imputations: int) -> str:
    """Return the method that the design allows. "student" needs only a standard error."""
    if scheme.n_replicates or imputations > 1:
        return "student"
    return asked if scheme.can_studentise or asked == "percentile" else "student"


def traced_evaluation(runner: Runner, statistic: TracedStatistic) -> Evaluate:
    def evaluate(
        key: Array,
        columns: Sequence[Any],
        weights: Any,
        rows: StackedRows,
        scheme: Scheme,
        method: str,
        total: int,
    ) -> Resampled:
        differentiate = method in ("t", "bca") and _has_derivative(statistic)
        studentise, design = differentiate and method == "t", (weights, rows, scheme)
        prepared, estimate, slopes = runner.step(_in_sample)(
            statistic, differentiate, statistic.constants, columns, *design
        )
        draw = partial(runner.step(_in_resamples), statistic, studentise, key, prepared, *design)
        each = len(weights) * (math.prod(statistic.shape) if studentise else 1)
        found = runner.collect(draw, total, min(max(1, _WEIGHTS_AT_ONCE // each), 512))
        return Resampled(estimate, slopes, found[:, 0], found[:, 1] if studentise else None)

    return evaluate


def run(
    runner: Runner,
    key: Array,
    evaluate: Evaluate,
    imputations: Sequence[Sequence[Any]],
    weights: Any,
    scheme: Scheme,
    asked: str,
    n_resamples: int,
    alpha: float,
) -> Bounds:
    """``imputations`` has the columns once for each imputation, or just once."""
    rows, scheme = one_sample(weights), scheme.for_intervals()
    method, total = (
        method_under(scheme, asked, len(imputations)),
        scheme.n_replicates or n_resamples,
    )
    found = [
        evaluate(key, columns, weights, rows, scheme, method, total) for columns in imputations
    ]
    if method == "student":
        return runner.step(_from_variance)(key, found, rows, scheme, n_resamples, alpha)
    return runner.step(_from_resamples)(found[0], method, alpha)

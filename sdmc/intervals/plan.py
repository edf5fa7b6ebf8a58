"""The steps of the bootstrap of a statistic."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

from sdmc.compiler.programs import compiled
from sdmc.inference.runner import Runner
from sdmc.inference.scheme import Scheme
from sdmc.intervals.kernel import bounds, resamples
from sdmc.intervals.kernel.bounds import Bounds
from sdmc.intervals.kernel.resamples import Resampled, Weighted
from sdmc.intervals.kernel.statistic import TracedStatistic

_WEIGHTS_AT_ONCE = 2**18  # more would leave the processor's cache

_has_derivative = lru_cache(64)(TracedStatistic.has_derivative)
_in_sample = compiled(resamples.in_sample, "statistic", "differentiate", hot=False)
_in_resamples = compiled(resamples.in_resamples, "statistic", "studentise")
_from_resamples = compiled(bounds.from_resamples, "method", hot=False)
_from_variance = compiled(bounds.from_variance, "n_resamples", hot=False)

# (runner, columns, design, method); the runner counts the resamples or the replicates
Evaluate = Callable[[Runner, Any, Weighted, str], Resampled]


def method_under(scheme: Scheme, asked: str, imputations: int) -> str:
    """Return the method that the design allows. "student" needs only a standard error."""
    if scheme.n_replicates or imputations > 1:
        return "student"
    return asked if scheme.can_studentise or asked == "percentile" else "student"


def traced_evaluation(statistic: TracedStatistic) -> Evaluate:
    def evaluate(runner: Runner, columns: Any, design: Weighted, method: str) -> Resampled:
        differentiate = method in ("t", "bca") and _has_derivative(statistic)
        studentise = differentiate and method == "t"
        prepared, estimate, slopes = runner.run(
            _in_sample, statistic, differentiate, statistic.constants, columns, design
        )
        each = len(design.weights) * (math.prod(statistic.shape) if studentise else 1)
        limit = min(max(1, _WEIGHTS_AT_ONCE // each), 512)
        found = runner.collect(_in_resamples, limit, statistic, studentise, prepared, design)
        return Resampled(estimate, slopes, found[:, 0], found[:, 1] if studentise else None)

    return evaluate


def run(
    runner: Runner, evaluate: Evaluate, imputations: Sequence[Any], design: Weighted, asked: str
) -> Bounds:
    """``imputations`` has the columns once for each imputation, or just once."""
    design = design._replace(scheme=design.scheme.for_intervals())
    method, scheme = method_under(design.scheme, asked, len(imputations)), design.scheme
    drawing = replace(runner, n_resamples=scheme.n_replicates or runner.n_resamples)
    found = [evaluate(drawing, columns, design, method) for columns in imputations]
    if method == "student":
        return runner.run(
            _from_variance, runner.key, found, design, runner.n_resamples, runner.alpha
        )
    return runner.run(_from_resamples, found[0], method, runner.alpha)

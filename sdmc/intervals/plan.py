"""The steps of the bootstrap of a statistic."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from sdmc.compiler.programs import compiled
from sdmc.inference.interfaces import replicate_count
from sdmc.inference.runner import Runner
from sdmc.inference.scheme import Scheme
from sdmc.intervals.kernel import bounds, resamples
from sdmc.intervals.kernel.bounds import Bounds
from sdmc.intervals.kernel.resamples import Resampled, Weighted
from sdmc.intervals.kernel.smoothness import Lines, is_erratic, is_rough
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
    if replicate_count(scheme) or imputations > 1:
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


def rough_entries(
    runner: Runner, evaluate: Evaluate, columns: Any, design: Weighted, error: Any
) -> Any:
    """Mark the entries that are not smooth in the weights, among those with an ``error``."""
    lines = Weighted(design.weights, Lines(np.arange(len(design.weights))), design.as_given)
    found = evaluate(replace(runner, n_resamples=Lines.count), columns, lines, "student")
    return is_rough(found.values, error)


def run(
    runner: Runner, evaluate: Evaluate, imputations: Sequence[Any], design: Weighted, asked: str
) -> Bounds:
    """``imputations`` has the columns once for each imputation, or just once."""
    design = design._replace(scheme=design.scheme.for_intervals())
    method = method_under(design.scheme, asked, len(imputations))
    drawing = replace(runner, n_resamples=design.n_replicates or runner.n_resamples)
    found = [evaluate(drawing, columns, design, method) for columns in imputations]
    if method == "t":
        found = [_without_noisy_slopes(runner, evaluate, imputations[0], design, found[0])]
    return bounds_of(runner, found, design, method)


def bounds_of(runner: Runner, found: list[Resampled], design: Weighted, method: str) -> Bounds:
    if method == "student":
        return runner.run(
            _from_variance, runner.key, found, design, runner.n_resamples, runner.alpha
        )
    return runner.run(_from_resamples, found[0], method, runner.alpha)


def _without_noisy_slopes(
    runner: Runner, evaluate: Evaluate, columns: Any, design: Weighted, found: Resampled
) -> Resampled:
    """An interpolated quantile has a derivative, but it rests on the gap between two rows."""
    if found.errors is None or found.slopes is None:
        return found
    slopes = runner.fetch(found.slopes)
    erratic = is_erratic(found.errors, slopes.error)

    def check(runner: Runner, columns: Any, design: Weighted, error: Any) -> Any:
        return rough_entries(runner, evaluate, columns, design, error)

    rough = runner.if_needed(erratic.any(), check, runner, columns, design, slopes.error)
    if rough is None:
        return found
    return found._replace(slopes=slopes._replace(error=slopes.error * ~(erratic & rough)))

"""Estimate the measures of `describe`, with their standard errors and intervals."""

from dataclasses import replace
from typing import Any, NamedTuple, cast

import jax
import numpy as np
import pandas as pd

from sdmc.compiler.padding import padded, padded_size
from sdmc.compiler.programs import compiled
from sdmc.core.decision import student_critical_value
from sdmc.core.heuristics import BOOTSTRAP_CLUSTERS
from sdmc.core.validation import Resampling
from sdmc.inference.bootstraps import ClusterBootstrap
from sdmc.inference.runner import Runner, on_host
from sdmc.inference.scheme import Scheme
from sdmc.inference.wild import Multipliers
from sdmc.intervals import plan
from sdmc.intervals.inputs import BootstrapInputs
from sdmc.intervals.kernel import measures
from sdmc.intervals.kernel.bounds import Bounds
from sdmc.intervals.kernel.measures import MEDIAN_SHARES, GroupedValues, MeasureOptions
from sdmc.intervals.kernel.resamples import Resampled, Slopes, Weighted
from sdmc.sampling.reading.samples import MIN_SAMPLE_ROWS

_VALUES_AT_ONCE = 2**16  # rows times resamples; more would leave the processor's cache

_in_sample = compiled(measures.in_sample, "options", hot=False)
_in_resamples = compiled(measures.in_resamples, "options", "studentise")


class GroupEstimates(NamedTuple):
    # A row for each group and measure: their numbers and names, estimate, se, lower, upper,
    # the group's rows and degrees of freedom, and the effective rows that carry the variance.
    frame: pd.DataFrame
    failures: int


class _Sorted(NamedTuple):
    """One imputation, padded."""

    data: GroupedValues
    as_given: tuple[np.ndarray, np.ndarray]  # as in `Weighted`


def _quantiles(x: np.ndarray, w: np.ndarray, levels: Any) -> np.ndarray:
    return np.quantile(x, np.clip(levels, 0, 1), weights=w, method="inverted_cdf")


def _tolerance(x: np.ndarray, line: float | None) -> float:
    """Allow for a line or values that were stored in float32, which holds 1.9 as 1.89999998."""

    def is_single(values: np.ndarray) -> bool:
        values = values[np.abs(values) < 1e38]
        return bool((values % 1).any()) and np.allclose(values, values.astype("float32"), 5e-9, 0)

    return 2.0**-22 if is_single(x) or is_single(np.array([line or 0.0])) else 1e-15


def _sorted(
    x: np.ndarray, group: np.ndarray, inputs: BootstrapInputs, medians: Any, line: float | None
) -> _Sorted:
    order, size = np.lexsort((inputs.numbers, x, group)), padded_size(len(x))
    values, groups = padded(x[order], size, x.max()), padded(group[order], size, len(medians))
    by_value = np.argsort(values, kind="stable")
    weights, numbers = padded(inputs.weights[order], size), padded(inputs.numbers[order], size)
    scheme, clusters = cast(ClusterBootstrap, inputs.rows.sampling.scheme), None
    if scheme.can_studentise and not scheme.rows_are_independent:
        unit = np.asarray(scheme.of_row)[numbers]
        labels = (pd.factorize(outer * size + groups)[0] for outer in (unit, scheme.first[unit]))
        clusters = next(labels), next(labels), scheme.stratum_size[unit]
    data = GroupedValues(values, groups, by_value, medians, _tolerance(x, line), clusters)
    return _Sorted(data, (weights, numbers))


def estimate(
    inputs: BootstrapInputs, count: int, options: MeasureOptions, settings: Resampling
) -> GroupEstimates:
    """The ``inputs`` have the values and the groups' numbers. ``count`` marks no group."""
    inputs, names = inputs.without_weightless(), np.array(options.names)
    xs, group = [x.ravel() for x, _ in inputs.imputations], inputs.imputations[0][1].astype(int)
    pooled = [
        (np.concatenate([x[group == g] for x in xs]), np.tile(inputs.weights[group == g], len(xs)))
        for g in range(count)
    ]
    medians = np.array([_quantiles(x, w, 0.5) if len(x) else np.nan for x, w in pooled])
    imputations = [_sorted(x, group, inputs, medians, options.line) for x in xs]
    rows, sampling = np.bincount(group, minlength=count), inputs.rows.sampling
    size, in_scheme = padded_size(len(group)), np.argsort(inputs.numbers)
    weights, group_in_scheme = (padded(a[in_scheme], size) for a in (inputs.weights, group))

    def design_of(scheme: Scheme) -> Weighted:
        scheme = scheme.for_intervals()
        # Each of the jackknife's padded groups would cost a replicate.
        longer = scheme.padded([len(group)], [size])
        if scheme.is_multiplier:
            longer = replace(cast(Multipliers, longer), real=cast(Multipliers, scheme).real)
        return Weighted(weights, jax.device_put(longer), count=len(group))

    with on_host(settings) as runner:
        design = design_of(sampling.scheme)
        by_group = weights * (group_in_scheme == np.arange(count)[:, None])
        samples = [
            runner.fetch(_in_sample(data, design._replace(as_given=given), by_group, options))
            for data, given in imputations
        ]
        estimates = np.mean([sample.estimates for sample in samples], axis=0)
        # Resamples would often miss a tiny group, and then be lost to the other groups too.
        resampled = np.isfinite(estimates) & (rows[:count] >= MIN_SAMPLE_ROWS)

        def draws(design: Weighted, studentise: bool) -> list[Resampled]:
            drawing = replace(runner, n_resamples=design.n_replicates or settings.n_resamples)
            limit, found = min(max(1, _VALUES_AT_ONCE // size), 512), []
            for (data, given), sample in zip(imputations, samples, strict=True):
                arguments = data, design._replace(as_given=given), options, studentise
                drawn = np.where(resampled, drawing.collect(_in_resamples, limit, *arguments), 0)
                drawn = drawn.reshape(len(drawn), 1 + studentise, -1)
                slopes = Slopes(sample.errors.ravel(), np.zeros(estimates.size))
                value, errors = np.where(resampled, sample.estimates, 0).ravel(), drawn[:, -1]
                found.append(Resampled(value, slopes, drawn[:, 0], errors if studentise else None))
            return found

        found = draws(design, plan.method_under(design.scheme, "t", len(xs)) == "t")
        student = _student(runner, found, design)
        errors, limits = student.standard_error, _widened(student, samples[0].freedom, settings)
        if found[0].errors is not None:
            by_t = runner.fetch(plan.bounds_of(runner, found, design, "t"))
            enough = np.tile(samples[0].freedom >= BOOTSTRAP_CLUSTERS, len(names))
            is_smooth = np.repeat(options.is_smooth, count)
            limits = np.where(enough & is_smooth & ~by_t.by_percentiles, by_t.interval, limits)
        if sampling.for_errors is not None:
            surveys_own = design_of(sampling.for_errors)
            errors = _student(runner, draws(surveys_own, False), surveys_own).standard_error

    lower, upper = limits.reshape(2, len(names), count).copy()
    reach = (upper - lower)[-len(MEDIAN_SHARES) :].max(axis=0) / 2
    for g in np.flatnonzero(resampled[1]):  # Woodruff (1952)
        low, high = _quantiles(*pooled[g], [0.5 - reach[g], 0.5 + reach[g]])
        lower[1, g], upper[1, g] = min(low, estimates[1, g]), max(high, estimates[1, g])
    known = {"se": errors.reshape(-1, count), "lower": lower, "upper": upper}
    table = {"number": np.arange(count), "measure": names[:, None], "estimate": estimates}
    table |= {name: np.where(resampled, values, np.nan) for name, values in known.items()}
    table |= {"rows": rows[:count], "freedom": samples[0].freedom, "carrying": samples[0].carrying}
    frame = pd.DataFrame(
        {k: np.broadcast_to(v, estimates.shape).T.ravel() for k, v in table.items()}
    )
    return GroupEstimates(frame[~frame.measure.isin(MEDIAN_SHARES)], int(student.failures))


def _student(runner: Runner, found: list[Resampled], design: Weighted) -> Bounds:
    """Student's intervals. A band is not wanted, so one draw will do for it."""
    return runner.fetch(plan.bounds_of(replace(runner, n_resamples=1), found, design, "student"))


def _widened(found: Bounds, freedom: np.ndarray, settings: Resampling) -> Any:
    """A group has fewer degrees of freedom than the whole sample."""
    quantiles = [
        student_critical_value(settings.alpha / 2, v) for v in np.nan_to_num(freedom, nan=1)
    ]
    own = np.resize(quantiles, len(found.estimate)) * found.standard_error
    return found.estimate + np.outer([-1, 1], np.maximum(found.interval[1] - found.estimate, own))

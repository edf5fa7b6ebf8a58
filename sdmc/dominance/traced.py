"""The dominance tests as pure JAX functions, for `sdmc.kernels` and the studies."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from sdmc.core import validation
from sdmc.core.decision import Decision, decide, student_tail
from sdmc.core.execution import Runner
from sdmc.core.outcome import Outcome, outcome_of
from sdmc.dominance.inputs import MAX_ORDER
from sdmc.dominance.kernel import dealt, steps
from sdmc.dominance.kernel.pooled import Pooled, pool
from sdmc.dominance.kernel.variants import BAND, Variant
from sdmc.sampling.designs import Design
from sdmc.sampling.traced import TwoSamples


def pooled_samples(
    sample: TwoSamples, order: int, interval: Sequence[float] | None = None
) -> Pooled:
    validation.check_integer("order", order, 1, MAX_ORDER)
    return pool(*_rows(sample, interval), paired=sample.paired, order=order, copies=sample.copies)


def _rows(sample: TwoSamples, interval: Sequence[float] | None) -> tuple[Array, Array, Array, Any]:
    """Return x, y, the interval's ends and the weights, with a row for each imputation.

    The interval is the one given, or else the samples' own, or else their whole range.
    """
    x, y, weights = sample.as_rows()
    both = jnp.concatenate([x, y])
    interval = sample.interval if interval is None else interval
    whole = both.min(), both.max()
    ends = whole if interval is None else validation.check_interval("interval", interval)
    return x, y, jnp.array(ends), weights


def run_tests(
    key: Array,
    sample: TwoSamples,
    tests: Sequence[Variant],
    order: int,
    interval: Sequence[float] | None,
    n_resamples: int,
    alpha: float,
    floor: bool = True,
) -> list[Outcome]:
    """Return each test's statistic, p-value and decision, and whether it failed.

    The band may come last among the tests. It rejects if it leaves out zero anywhere.
    """
    validation.check_resampling(n_resamples, alpha)

    def decided(
        pooled: Pooled, evidence: steps.Evidence, null: Array, unusable: Array, design: Design
    ) -> list[Outcome]:
        outcomes = []
        for index, test in enumerate(tests):
            decision = decide(evidence.statistics[index], null[:, index], alpha)
            if test.is_asymptotic:
                pvalue = student_tail(decision.statistic, evidence.freedom)
                decision = Decision(decision.statistic, pvalue, pvalue <= alpha)
            if test == BAND:
                ratios = jnp.abs(evidence.difference) / evidence.selections[index].band
                decision = decide(
                    ratios.max(where=pooled.on_grid, initial=0), null[:, index], alpha
                )
            failed = unusable
            if evidence.tilt and test.tilted:
                # An unused tilt cannot spoil the test.
                failed |= (
                    evidence.tilt.failed & evidence.tilt_guides
                    if design.imposes_null
                    else evidence.tilt.failed
                )
            unit = pooled.span ** test.formulas.unit_power(order)
            decision = decision._replace(statistic=decision.statistic * unit)
            resampled = None if test.is_asymptotic else null[:, index] * unit
            outcomes.append(outcome_of(decision, failed, resampled))
        return outcomes

    def under(design: Design, key: Array, pooled: Pooled) -> list[Outcome]:
        found = steps.examine_and_resample(
            Runner(), key, pooled, design, tuple(tests), n_resamples, floor
        )
        unusable = ~jnp.isfinite(pooled.t).all() | design.is_unusable(pooled)
        unusable = unusable if sample.failed is None else unusable | sample.failed
        return decided(pooled, *found, unusable, design)

    if not dealt.applies(sample.design, tests[0]):
        return sample.design.apply(under, key, pooled_samples(sample, order, interval))
    validation.check_integer("order", order, 1, MAX_ORDER)
    x, y, ends, weights = _rows(sample, interval)
    rows = dealt.ManyRows(x, y, weights, (len(x),) if sample.paired else (len(x), len(y)))
    found = dealt.examine_and_resample(
        Runner(), key, rows, ends, sample.design, tuple(tests), order, n_resamples
    )
    return decided(*found, ~(jnp.isfinite(x).all() & jnp.isfinite(y).all()), sample.design)

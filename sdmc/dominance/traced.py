"""The dominance tests as pure JAX functions, for `sdmc.kernels` and the studies."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from sdmc.core import validation
from sdmc.core.decision import Decision, decide, student_tail
from sdmc.core.outcome import Outcome, outcome_of
from sdmc.dominance import many_rows, plan
from sdmc.dominance.evidence import Evidence
from sdmc.dominance.inputs import MAX_ORDER
from sdmc.dominance.kernel.pooled import Columns, Pooled
from sdmc.dominance.options import BAND, Variant
from sdmc.inference.runner import Runner
from sdmc.inference.scheme import Scheme
from sdmc.inference.traced import TwoSamples


def columns_of(sample: TwoSamples, interval: Sequence[float] | None = None) -> Columns:
    """The interval is the one given, or else the samples' own, or else their whole range."""
    x, y, weights = sample.as_rows()
    both = jnp.concatenate([x, y])
    interval = sample.interval if interval is None else interval
    whole = both.min(), both.max()
    ends = whole if interval is None else validation.check_interval("interval", interval)
    sizes = (len(x),) if sample.paired else (len(x), len(y))
    return Columns(x, y, jnp.array(ends), weights, sizes, sample.copies)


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
    validation.check_integer("order", order, 1, MAX_ORDER)
    columns = columns_of(sample, interval)

    def decided(scheme: Scheme, pooled: Pooled, evidence: Evidence, null: Array) -> list[Outcome]:
        unusable = ~jnp.isfinite(jnp.concatenate(columns[:3])).all()
        if not many_rows.applies(scheme, tests[0]):
            unusable |= scheme.is_unusable(pooled)
        if sample.failed is not None:
            unusable |= sample.failed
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
                failed |= (
                    evidence.tilt.failed & evidence.tilt_guides
                )  # an unused tilt spoils nothing
            unit = pooled.span ** test.formulas.unit_power(order)
            decision = decision._replace(statistic=decision.statistic * unit)
            resampled = None if test.is_asymptotic else null[:, index] * unit
            outcomes.append(outcome_of(decision, failed, resampled))
        return outcomes

    request = plan.Request(tuple(tests), order, n_resamples, floor)
    return plan.run(Runner(), key, columns, sample.scheme, request, decided)

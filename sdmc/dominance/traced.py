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
from sdmc.dominance.kernel.pooled import Pooled
from sdmc.dominance.options import BAND, Variant
from sdmc.inference.runner import Runner
from sdmc.inference.scheme import Scheme
from sdmc.inference.traced import TwoSamples


def interval_of(sample: TwoSamples, given: Sequence[float] | None = None) -> Array:
    """Return the interval that is given, or else the samples' own, or else their whole range."""
    if (ends := sample.interval if given is None else given) is not None:
        return jnp.array(validation.check_interval("interval", ends))
    both = jnp.concatenate(sample.as_rows()[:2])
    return jnp.array([both.min(), both.max()])


def run_tests(
    runner: Runner,
    sample: TwoSamples,
    tests: Sequence[Variant],
    order: int = 1,
    interval: Sequence[float] | None = None,
    floor: bool = True,
) -> list[Outcome]:
    """Return each test's statistic, p-value and decision, and whether it failed.

    The band may come last among the tests. It rejects if it leaves out zero anywhere.
    """
    validation.check_integer("order", order, 1, MAX_ORDER)
    columns, ends, alpha = sample.as_rows(), interval_of(sample, interval), runner.alpha

    def decided(scheme: Scheme, pooled: Pooled, evidence: Evidence, null: Array) -> list[Outcome]:
        unusable = ~jnp.isfinite(jnp.concatenate([columns.x, columns.y, ends])).all()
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
            if evidence.tilt and test.tilted:  # an unused tilt cannot fail the test
                failed |= evidence.tilt.failed & evidence.tilt_guides
            unit = pooled.span ** test.formulas.unit_power(order)
            decision = decision._replace(statistic=decision.statistic * unit)
            resampled = None if test.is_asymptotic else null[:, index] * unit
            outcomes.append(outcome_of(decision, failed, resampled))
        return outcomes

    request = plan.Request(tuple(tests), order, ends, floor)
    return plan.run(runner, columns, sample.scheme, request, decided)

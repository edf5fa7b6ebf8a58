"""What a dominance study records of one sample."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jax import Array, lax

from sdmc.compiler.loops import even_chunk
from sdmc.core import validation
from sdmc.core.decision import Decision, critical_value, decide
from sdmc.core.errors import InputError
from sdmc.core.outcome import Outcome, outcome_of, rejection
from sdmc.dominance import establish, kernel, sampling
from sdmc.dominance.designs import Samples
from sdmc.dominance.inputs import MAX_ORDER
from sdmc.dominance.moments import DesignVariance
from sdmc.dominance.pooled import Pooled, pool


def _pooled(sample: Samples, order: int, interval: Sequence[float] | None) -> Pooled:
    validation.check_integer("order", order, 1, MAX_ORDER)
    x, y = jnp.asarray(sample.x, jnp.float64), jnp.asarray(sample.y, jnp.float64)
    both = jnp.concatenate([x, y])
    interval = sample.interval if interval is None else interval
    whole = both.min(), both.max()
    ends = whole if interval is None else validation.check_interval("interval", interval)
    return pool(x, y, jnp.array(ends), sample.weights, paired=sample.paired, order=order)


def _examine_and_resample(
    key: Array,
    pooled: Pooled,
    design: sampling.Design,
    tests: Sequence[str],
    total: int,
    floor: bool,
) -> tuple[kernel.Evidence, Array]:
    variance = None
    if not isinstance(design, sampling.Independent):
        events, draws = kernel.plain_events(pooled, design), kernel.variance_draws(design, total)
        size = even_chunk(draws, kernel.chunk_limit(pooled, design))
        parts = lax.map(
            lambda numbers: kernel.variance_part(key, numbers, total, pooled, events, design),
            jnp.arange(draws + -draws % size).reshape(-1, size),
        )
        variance = DesignVariance(parts.sum(axis=0), sampling.degrees_of_freedom(design, pooled))
    evidence = kernel.examine(pooled, tests, floor=floor, design=design, variance=variance)
    return evidence, kernel.resample(key, jnp.arange(total), pooled, evidence.events, tests, design)


def run_tests(
    key: Array,
    sample: Samples,
    tests: Sequence[str],
    order: int,
    interval: Sequence[float] | None,
    n_resamples: int,
    alpha: float,
    floor: bool = True,
) -> dict[str, Outcome]:
    """Return each test's statistic, p-value and decision, and whether its tilt failed."""
    validation.check_resampling(n_resamples, alpha)
    validation.check_choices("tests", tests, kernel.TESTS + kernel.ESTABLISHING)
    if len({test in kernel.ESTABLISHING for test in tests}) > 1:
        raise InputError("kps and kps_el have another null than the rest. Run them apart.")
    pooled = _pooled(sample, order, interval)
    evidence, null = _examine_and_resample(key, pooled, sample.design, tests, n_resamples, floor)
    outcomes = {}
    for index, test in enumerate(tests):
        decision = decide(evidence.statistics[index], null[:, index], alpha)
        if test == "kps":
            freedom = sampling.degrees_of_freedom(sample.design, pooled)
            pvalue = establish.upper_tail(decision.statistic, freedom)
            decision = Decision(decision.statistic, pvalue, pvalue <= alpha)
        failed = ~jnp.isfinite(pooled.t).all() | sampling.is_unusable(sample.design, pooled)
        if evidence.tilt and kernel.is_tilted(test):
            failed |= evidence.tilt.failed
        unit = pooled.span ** kernel.method_of(test).unit_power(order)
        outcomes[test] = outcome_of(decision._replace(statistic=decision.statistic * unit), failed)
    return outcomes


def rejections(
    key: Array,
    sample: Samples,
    *,
    tests: Sequence[str],
    order: int,
    interval: Sequence[float] | None,
    n_resamples: int,
    alpha: float,
    floor: bool = True,
) -> dict[str, Outcome]:
    """Record ``reject``, and for a tilted test its ``gain`` over the untilted one."""
    full = run_tests(key, sample, tests, order, interval, n_resamples, alpha, floor)
    outcomes = {test: rejection(outcome) for test, outcome in full.items()}
    for test, outcome in outcomes.items():
        untilted = full.get(test.removesuffix("_el"))
        if kernel.is_tilted(test) and untilted:
            outcome["gain"] = outcome["reject"].astype(float) - untilted["reject"].astype(float)
    return outcomes


def coverage(
    key: Array,
    sample: tuple[Samples, Callable[[Array, int], Array]],
    *,
    order: int,
    n_resamples: int,
    alpha: float,
) -> dict[str, Outcome]:
    """Record whether the confidence band covers the true D(t), which comes with the samples."""
    samples, truth = sample
    pooled = _pooled(samples, order, None)
    evidence, null = _examine_and_resample(key, pooled, samples.design, ["band"], n_resamples, True)
    reach = critical_value(null[:, 0], alpha) * evidence.selections[0].band
    error = evidence.difference - truth(pooled.t, order) / pooled.span ** (order - 1)
    return {"band": {"covers": jnp.all(jnp.abs(error) <= reach, where=pooled.on_grid)}}


def contact_set_shrinkage(
    key: Array, sample: Samples, *, order: int, interval: Sequence[float] | None
) -> dict[str, Outcome]:
    """Record the event (8.8): the tilted contact set is a proper subset of the empirical one."""
    pooled = _pooled(sample, order, interval)
    evidence = kernel.examine(pooled, ("lsw", "lsw_el"), floor=False)
    assert evidence.tilt is not None
    plain, tilted = (s.contact_set & pooled.inside for s in evidence.selections)
    shrinks = jnp.any(plain & ~tilted) & ~jnp.any(tilted & ~plain)
    return {"lsw_el": {"shrinks": shrinks, "failed": evidence.tilt.failed}}

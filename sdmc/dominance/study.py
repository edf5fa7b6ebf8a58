"""What a dominance study records of one sample."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from sdmc.core import validation
from sdmc.core.decision import decide
from sdmc.core.outcome import Outcome, outcome_of, rejection
from sdmc.dominance import kernel
from sdmc.dominance.designs import Samples
from sdmc.dominance.inputs import MAX_ORDER
from sdmc.dominance.pooled import Pooled, pool


def _pooled(sample: Samples, order: int, interval: Sequence[float] | None) -> Pooled:
    validation.check_integer("order", order, 1, MAX_ORDER)
    x, y = jnp.asarray(sample.x, jnp.float64), jnp.asarray(sample.y, jnp.float64)
    both = jnp.concatenate([x, y])
    interval = sample.interval if interval is None else interval
    whole = both.min(), both.max()
    ends = whole if interval is None else validation.check_interval("interval", interval)
    return pool(x, y, jnp.array(ends), sample.weights, paired=sample.paired, order=order)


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
    validation.check_choices("tests", tests, kernel.TESTS)
    pooled = _pooled(sample, order, interval)
    evidence = kernel.examine(pooled, tests, floor=floor)
    null = kernel.resample(key, jnp.arange(n_resamples), pooled, evidence.events, tests)
    outcomes = {}
    for index, test in enumerate(tests):
        decision = decide(evidence.statistics[index], null[:, index], alpha)
        failed = ~jnp.isfinite(pooled.t).all()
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

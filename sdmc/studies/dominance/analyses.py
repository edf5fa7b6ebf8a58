"""What a dominance study records of one sample."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jax import Array

from sdmc.core import validation
from sdmc.core.decision import critical_value
from sdmc.core.errors import InputError
from sdmc.core.measures import RESAMPLED, STATISTIC
from sdmc.core.outcome import Outcome, rejection
from sdmc.dominance import plan
from sdmc.dominance.evidence import examine
from sdmc.dominance.kernel.methods import METHODS
from sdmc.dominance.kernel.pooled import pool
from sdmc.dominance.options import BAND, Variant
from sdmc.dominance.traced import interval_of, run_tests
from sdmc.inference.runner import in_trace
from sdmc.inference.traced import TwoSamples

# The tests by their names in the configs and the tables, where "el" is empirical likelihood.
_METHODS = [*METHODS, "kps"]
TESTS = {name: Variant(name) for name in _METHODS}
TESTS |= {f"{name}_el": Variant(name, tilted=True) for name in _METHODS if name != "bd"}


def rejections(
    key: Array,
    sample: TwoSamples | tuple[Array, Array],
    *,
    tests: Sequence[str],
    order: int,
    interval: Sequence[float] | None,
    n_resamples: int,
    alpha: float,
    floor: bool = True,
    warp_speed: bool = False,
) -> dict[str, Outcome]:
    """Record ``reject``, and for a tilted test its ``gain`` over the untilted one.

    ``warp_speed`` also stores each test's statistic and its first resample.
    """
    if not isinstance(sample, TwoSamples):  # a user's own DGP may return the pairs as (x, y)
        sample = TwoSamples(sample[0], sample[1])
    if sample.paired and len(sample.x) != len(sample.y):
        raise InputError("For independent samples, return dgps.TwoSamples(x, y, paired=False).")
    variants = [TESTS[name] for name in validation.check_choices("tests", tests, TESTS)]
    if len({variant.establishes for variant in variants}) > 1:
        raise InputError("kps and kps_el have another null than the rest. Run them apart.")
    found = run_tests(in_trace(key, n_resamples, alpha), sample, variants, order, interval, floor)
    outcomes = dict(zip(variants, map(rejection, found), strict=True))
    for (variant, outcome), whole in zip(outcomes.items(), found, strict=False):
        if warp_speed and RESAMPLED in whole:
            outcome |= {name: whole[name] for name in (STATISTIC, RESAMPLED)}
        if variant.tilted and (untilted := outcomes.get(Variant(variant.method))):
            outcome["gain"] = outcome["reject"].astype(float) - untilted["reject"].astype(float)
    return {name: outcomes[TESTS[name]] for name in tests}


def coverage(
    key: Array,
    sample: tuple[TwoSamples, Callable[[Array, int], Array]],
    *,
    order: int,
    n_resamples: int,
    alpha: float,
) -> dict[str, Outcome]:
    """Record whether the confidence band covers the true D(t), which comes with the samples."""
    samples, truth = sample
    request = plan.Request((BAND,), order, interval_of(samples))
    runner = in_trace(key, n_resamples, alpha)
    pooled, evidence, null = plan.run(runner, samples.as_rows(), samples.scheme, request)
    reach = critical_value(null[:, 0], alpha) * evidence.selections[0].band
    error = evidence.difference - truth(pooled.t, order) / pooled.span ** (order - 1)
    return {"band": {"covers": jnp.all(jnp.abs(error) <= reach, where=pooled.on_grid)}}


def contact_set_shrinkage(
    key: Array, sample: TwoSamples, *, order: int, interval: Sequence[float] | None
) -> dict[str, Outcome]:
    """Record the point (8.8): the tilted contact set is a proper subset of the empirical one."""
    x, y, weights, *_ = sample.as_rows()
    pooled = pool(x, y, interval_of(sample, interval), weights, paired=sample.paired, order=order)
    evidence = examine(pooled, [TESTS["lsw"], TESTS["lsw_el"]], floor=False)
    assert evidence.tilt is not None
    plain, tilted = (s.contact_set & pooled.inside for s in evidence.selections)
    shrinks = jnp.any(plain & ~tilted) & ~jnp.any(tilted & ~plain)
    return {"lsw_el": {"shrinks": shrinks, "failed": evidence.tilt.failed}}

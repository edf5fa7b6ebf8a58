"""The kernel's run on a person's data: padded, in chunks, and with room for the tilt."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from sdmc.compiler.padding import padded, padded_size
from sdmc.compiler.programs import compiled
from sdmc.core.draws import seed_key
from sdmc.core.execution import chunks_of_resamples, computing, run_resamples
from sdmc.dominance import bootstrap, kernel, sampling
from sdmc.dominance.inputs import Sample
from sdmc.dominance.moments import DesignVariance
from sdmc.dominance.pooled import Pooled, pool
from sdmc.dominance.sampling import Clusters, Design, Independent, Replicates
from sdmc.dominance.tilt import WORKING_SET, Status

_LARGEST_WORKING_SET = 2048


class Settings(NamedTuple):
    test: str
    order: int
    n_resamples: int
    alpha: float
    seed: int


class Finding(NamedTuple):
    """All in NumPy. The lists and the columns of ``null`` are the test's and then the band's."""

    pooled: Pooled
    evidence: Any
    null: np.ndarray
    freedom: float


def _pooled(data: Any, order: int) -> Pooled:
    *columns, sizes = data
    return pool(*columns, paired=len(sizes) == 1, order=order, sizes=sizes)


def _pool_for_design(data: Any, design: Design, order: int) -> tuple[Any, ...]:
    pooled = _pooled(data, order)
    return pooled, kernel.plain_events(pooled, design), sampling.degrees_of_freedom(design, pooled)


def _pool_and_examine(
    data: Any, design: Design, variance: Any, order: int, test: str, working_set: int, few: bool
) -> tuple[Pooled, kernel.Evidence]:
    pooled = _pooled(data, order)
    return pooled, kernel.examine(pooled, (test, "band"), working_set, True, few, design, variance)


_for_design = compiled(_pool_for_design, "order", hot=False)
_variance_part = compiled(kernel.variance_part)
_examine = compiled(_pool_and_examine, "order", "test", "working_set", "few", hot=False)
_resample = compiled(kernel.resample, "tests")


def run(
    samples: list[Sample],
    design: Design,
    interval: tuple[float, float],
    settings: Settings,
    size_for: Callable[[int], int] = padded_size,
) -> Finding:
    """``size_for`` says how far to pad a sample."""
    test, order, total, _, seed = settings
    sizes = tuple(len(sample.rows) for sample in samples)
    slots = [size_for(size) for size in sizes]
    x, y = (padded(v, size) for s, size in zip(samples, slots, strict=True) for v in s.values)
    weights = tuple(padded(s.weights, size) for s, size in zip(samples, slots, strict=True))
    weighted = any((sample.weights < 1).any() for sample in samples)
    data = x, y, np.array(interval), weights if weighted else None, sizes
    with computing():
        key, design = seed_key(seed), jax.device_put(_padded_design(design, sizes, slots))
        variance = _design_variance(key, data, design, order, total)
        pooled, evidence = _examine_with_room(data, design, variance, order, test)
        draw = partial(
            _resample,
            key,
            pooled=pooled,
            events=evidence.events,
            tests=(test, "band"),
            design=design,
        )
        null = run_resamples(draw, total, kernel.chunk_limit(pooled, design), max(slots))
    pooled, evidence = jax.device_get((pooled, evidence._replace(events=None)))  # type: ignore[arg-type]
    freedom = np.inf if variance is None else float(variance.freedom)
    return Finding(replace(pooled, sizes=sizes), evidence, null, freedom)


def _padded_design(design: Design, sizes: tuple[int, ...], slots: list[int]) -> Design:
    def by_sample(rows: Any) -> Any:
        parts = zip(np.split(rows, sizes[:1]), slots, strict=False)
        return np.concatenate([padded(part, size) for part, size in parts])

    if isinstance(design, Clusters):
        lines = padded_size(len(design.first))
        return Clusters(by_sample(design.of_row), *(padded(part, lines) for part in design[1:]))
    return Replicates(by_sample(design.changes)) if isinstance(design, Replicates) else design


def _design_variance(
    key: jax.Array, data: Any, design: Design, order: int, total: int
) -> DesignVariance | None:
    if isinstance(design, Independent):
        return None
    pooled, events, freedom = _for_design(data, design, order)
    part = partial(_variance_part, key, total=total, pooled=pooled, events=events, design=design)
    draws, limit = kernel.variance_draws(design, total), kernel.chunk_limit(pooled, design)
    return DesignVariance(sum(chunks_of_resamples(part, draws, limit, max(pooled.slots))), freedom)  # type: ignore[arg-type]


def _examine_with_room(
    data: Any, design: Design, variance: DesignVariance | None, order: int, test: str
) -> tuple[Pooled, kernel.Evidence]:
    """Run the kernel, with a larger working set each time that the tilt fills it."""
    x, *_, sizes = data
    few = order == 1 and variance is None and bootstrap.has_few_events(sizes[0] + sizes[-1] + 2)
    # As in isotonic regression, the binding constraints grow in number like a root of n.
    size = max(WORKING_SET, round(3 * len(x) ** (1 / (2 * order + 1))))
    while True:
        pooled, evidence = _examine(data, design, variance, order, test, size, few)
        status = None if evidence.tilt is None else int(evidence.tilt.status)
        if status != Status.WORKING_SET_FULL or size >= _LARGEST_WORKING_SET:
            return pooled, evidence
        size = min(3 * size, _LARGEST_WORKING_SET)

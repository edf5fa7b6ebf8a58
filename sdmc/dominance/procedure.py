"""Run the kernel on the user's data, padded so that samples of nearby sizes share a program."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from sdmc.compiler.padding import padded_size
from sdmc.core.validation import Interval
from sdmc.dominance import plan
from sdmc.dominance.evidence import Evidence
from sdmc.dominance.inputs import Settings
from sdmc.dominance.kernel import bootstrap
from sdmc.dominance.kernel.pooled import Pooled
from sdmc.dominance.kernel.tilt import WORKING_SET
from sdmc.dominance.options import BAND
from sdmc.inference.runner import on_host
from sdmc.inference.shared_draws import SharedDraws
from sdmc.inference.two_samples import TwoSampleInputs

_LARGEST_WORKING_SET = 2048


class DominanceFinding(NamedTuple):
    """What the kernel found, in NumPy. Wherever there are two, the test's precedes the band's."""

    pooled: Pooled
    evidence: Evidence
    null: np.ndarray  # (resamples, 2)


def run(
    inputs: TwoSampleInputs,
    interval: Interval,
    settings: Settings,
    size_for: Callable[[int], int] = padded_size,
    shared: SharedDraws | None = None,
) -> DominanceFinding:
    """Run the test and its confidence band. ``size_for`` gives a sample's length once padded."""
    (test, order, draws), columns = settings, inputs.padded(size_for)
    sizes, padded_lengths = columns.sizes, columns.padded_lengths
    scheme = inputs.sampling.scheme.padded(sizes, padded_lengths)
    # Only then does the count of points matter, and another value means another program.
    could_use_float32 = order == 1 and scheme.rows_are_independent
    few_points = could_use_float32 and bootstrap.has_few_points(sizes[0] + sizes[-1] + 2)
    working_sets = _working_sets(padded_lengths[0], order)
    request = plan.Request((test, BAND), order, np.array(interval), True, few_points, working_sets)
    with on_host(draws, max(padded_lengths)) as runner:
        if shared is not None:
            scheme = shared.drawn(scheme, runner.key, draws.n_resamples)
        scheme = jax.device_put(scheme)  # which frees the padded copy
        pooled, evidence, null = plan.run(runner, columns, scheme, request)
        if (surveys_own := inputs.sampling.for_errors) is not None:
            scheme = jax.device_put(surveys_own.padded(sizes, padded_lengths))
            variance = plan.design_variance(runner, pooled, scheme).variance
            n = 1 / sum(1 / len(sample.rows) for sample in inputs.samples)
            evidence = evidence._replace(standard_error=np.sqrt(variance / n))
    pooled, evidence = jax.device_get((pooled, evidence._replace(points=None)))
    return DominanceFinding(replace(pooled, sizes=sizes), evidence, np.asarray(null))


def _working_sets(rows: int, order: int) -> list[int]:
    """As in isotonic regression, the number of binding constraints grows like a root of n."""
    sizes = [max(WORKING_SET, round(3 * rows ** (1 / (2 * order + 1))))]
    while sizes[-1] < _LARGEST_WORKING_SET:
        sizes.append(min(3 * sizes[-1], _LARGEST_WORKING_SET))
    return sizes

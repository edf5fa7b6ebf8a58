"""Run the plan on the user's moments: once, or at every point of a grid."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from sdmc.compiler.machine import affordable_threads
from sdmc.compiler.programs import compiled
from sdmc.core.columns import Floats
from sdmc.core.draws import seed_key
from sdmc.core.errors import InputError
from sdmc.core.execution import computing, in_threads, progress_bar
from sdmc.core.validation import Resampling
from sdmc.inference.one_sample import OneSample
from sdmc.inference.runner import Runner, on_host
from sdmc.inference.scheme import Scheme
from sdmc.moments import plan
from sdmc.moments.kernel.selection import Tested
from sdmc.moments.plan import MomentOptions
from sdmc.sampling.rows import StackedRows, one_sample

_ELEMENTS_AT_ONCE = 2**20  # of the moments at some points, or of their resampled t ratios


def at_one_point(
    values: Floats, inputs: OneSample, options: MomentOptions, settings: Resampling
) -> Tested:
    with on_host(settings, len(values)) as runner:
        (values, n), (weights, _) = runner.padded(values), runner.padded(inputs.sample.weights)
        scheme = jax.device_put(runner.padded_scheme(inputs.sampling.scheme, n, len(values)))
        found = runner.fetch(plan.run(runner, values, one_sample(weights, n), scheme, options))
    return Tested(*(array[0] for array in found))


def at_some_points(
    runner: Runner, moments: Array, rows: StackedRows, scheme: Scheme, options: MomentOptions
) -> tuple[Array, Array, Array]:
    found = plan.run(runner, moments, rows, scheme, options)
    return found.statistic, found.pvalue, found.tilt_status


_at_some_points = compiled(at_some_points, "options")


def on_grid(
    moments_at: Callable[[Any], Floats],
    grid: Floats,
    inputs: OneSample,
    options: MomentOptions,
    settings: Resampling,
) -> list[np.ndarray]:
    """Return each point's statistic, p-value and status of the tilt."""
    used, k = inputs.sample.rows, len(options.is_equality)
    size = min(len(grid), max(1, _ELEMENTS_AT_ONCE // (k * max(len(used), settings.n_resamples))))

    def checked(theta: Any) -> Floats:
        if not np.isfinite(values := moments_at(theta)[used]).all():
            raise InputError(f"At theta = {theta} some moments are missing or infinite.")
        return values

    def side_by_side(start: int) -> Floats:
        blocks = [checked(theta) for theta in grid[start : start + size]]
        return np.hstack(blocks + blocks[-1:] * (size - len(blocks)))

    with computing(), progress_bar(len(grid), "points", delay=3, leave=False) as bar:
        runner = Runner(seed_key(settings.seed), settings.n_resamples, settings.alpha)
        fixed = one_sample(inputs.sample.weights), jax.device_put(inputs.sampling.scheme), options
        blocks, parts = map(side_by_side, range(0, len(grid), size)), []
        for part in in_threads(
            lambda block: jax.device_get(_at_some_points(runner, block, *fixed)),
            blocks,
            affordable_threads(),
        ):
            parts.append(part)
            bar.update(min(size, len(grid) - bar.n))
    return [np.concatenate(arrays)[: len(grid)] for arrays in zip(*parts, strict=True)]

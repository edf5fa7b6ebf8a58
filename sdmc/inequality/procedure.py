"""Run a kernel on a person's data, padded so that samples of nearby sizes share a program."""

from typing import Any

import jax

from sdmc.compiler.padding import padded, padded_size
from sdmc.compiler.programs import compiled
from sdmc.compiler.types import Tree
from sdmc.core.draws import seed_key
from sdmc.core.execution import HostRunner, computing
from sdmc.inequality.kernel.distribution import compared
from sdmc.inequality.kernel.steps import Halves, answered
from sdmc.sampling.designs import Design
from sdmc.sampling.reading.two_samples import TwoSampleInputs

_compared = compiled(compared, "copies", hot=False)


def run(
    asked: Halves,
    inputs: TwoSampleInputs,
    options: Tree,
    n_resamples: int,
    alpha: float,
    seed: int,
) -> tuple[Any, Any]:
    """Return what the kernel finds, in NumPy, and the finding that has the standard errors.

    They differ if the jackknife has replaced a survey's own resampling, whose errors are reported.
    """
    sizes, copies = tuple(map(len, inputs.weights)), inputs.copies
    slots = [padded_size(size // m) * m for size, m in zip(sizes, copies, strict=True)]
    x, y = map(padded, inputs.columns, (slots[0], slots[-1]))
    with computing():
        data = _compared(x, y, tuple(map(padded, inputs.weights, slots)), sizes, copies)

        def under(design: Design) -> Any:
            design, runner = jax.device_put(design.padded(sizes, slots)), HostRunner(max(slots))
            settings = options, design, n_resamples, alpha
            return jax.device_get(answered(runner, seed_key(seed), asked, data, *settings))

        found, surveys_own = under(inputs.sampling.design), inputs.sampling.for_errors
        return found, found if surveys_own is None else under(surveys_own)

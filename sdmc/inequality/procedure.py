"""Run a kernel on a person's data, padded so that samples of nearby sizes share a program."""

from typing import Any

import jax

from sdmc.compiler.padding import padded, padded_size
from sdmc.compiler.programs import compiled
from sdmc.compiler.types import Tree
from sdmc.core.draws import seed_key
from sdmc.core.execution import computing
from sdmc.inequality import plan
from sdmc.inequality.kernel.distribution import compared
from sdmc.inequality.plan import Formulas
from sdmc.inference.runner import HostRunner
from sdmc.inference.scheme import Scheme
from sdmc.inference.two_samples import TwoSampleInputs

_compared = compiled(compared, "copies", hot=False)

Draws = tuple[int, float, int]  # n_resamples, alpha and seed


def run(
    asked: Formulas, inputs: TwoSampleInputs, scheme: Scheme, options: Tree, draws: Draws
) -> Any:
    """Return what the kernel finds, in NumPy."""
    n_resamples, alpha, seed = draws
    sizes, copies = tuple(map(len, inputs.weights)), inputs.copies
    slots = [padded_size(size // m) * m for size, m in zip(sizes, copies, strict=True)]
    x, y = map(padded, inputs.columns, (slots[0], slots[-1]))
    with computing():
        data = _compared(x, y, tuple(map(padded, inputs.weights, slots)), sizes, copies)
        scheme, runner = jax.device_put(scheme.padded(sizes, slots)), HostRunner(max(slots))
        settings = options, scheme, n_resamples, alpha
        return jax.device_get(plan.run(runner, seed_key(seed), asked, data, *settings))


def run_with_errors(
    asked: Formulas, inputs: TwoSampleInputs, options: Tree, draws: Draws
) -> tuple[Any, Any]:
    """Return the finding, and the one that has the standard errors to report.

    They differ if the jackknife has replaced a survey's own resampling.
    """
    found, surveys_own = (
        run(asked, inputs, inputs.sampling.scheme, options, draws),
        inputs.sampling.for_errors,
    )
    return found, found if surveys_own is None else run(asked, inputs, surveys_own, options, draws)

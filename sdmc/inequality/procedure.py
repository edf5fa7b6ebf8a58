"""Run a kernel on the user's data, padded so that samples of nearby sizes share a program."""

from typing import Any

import jax

from sdmc.compiler.programs import compiled
from sdmc.compiler.types import Tree
from sdmc.core.validation import Resampling
from sdmc.inequality import plan
from sdmc.inequality.kernel.distribution import compared
from sdmc.inequality.plan import Formulas
from sdmc.inference.runner import on_host
from sdmc.inference.scheme import Scheme
from sdmc.inference.two_samples import TwoSampleInputs

_compared = compiled(compared, "copies", hot=False)


def run(
    asked: Formulas, inputs: TwoSampleInputs, options: Tree, draws: Resampling, errors: bool = True
) -> tuple[Any, Any]:
    """Return in NumPy the finding, and the one that has the standard errors to report.

    They differ if the jackknife has replaced a survey's own resampling. A caller that reports no
    standard errors passes ``errors=False``, which spares that second run.
    """
    columns, sampling = inputs.padded(), inputs.sampling
    with on_host(draws, max(columns.padded_lengths)) as runner:
        data = _compared(columns, columns.copies)

        def under(scheme: Scheme) -> Any:
            scheme = jax.device_put(scheme.padded(columns.sizes, columns.padded_lengths))
            return jax.device_get(plan.run(runner, asked, data, options, scheme))

        found = under(sampling.scheme)
        if errors and sampling.for_errors is not None:
            return found, under(sampling.for_errors)
        return found, found

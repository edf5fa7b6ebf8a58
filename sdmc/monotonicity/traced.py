"""Chetverikov's test as a pure JAX function, for `sdmc.kernels` and the studies."""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp

from sdmc.core import validation
from sdmc.core.decision import decide
from sdmc.core.outcome import Outcome, outcome_of
from sdmc.inference.runner import Runner
from sdmc.inference.wild import Multipliers
from sdmc.monotonicity import plan
from sdmc.monotonicity.kernel import slices
from sdmc.monotonicity.kernel.models import Regression
from sdmc.monotonicity.kernel.weights import Weighting
from sdmc.monotonicity.kernel.windows import (
    basic_fractions,
    basic_windows,
    check_min_window_rows,
    without_sparse,
)


def run_tests(
    runner: Runner,
    sample: Regression,
    sigmas: Sequence[str],
    weighting: Weighting,
    gamma: float = 0.01,
    smallest: float = 0.4,
    min_window_rows: int | None = None,
    scheme: Multipliers | None = None,
) -> dict[tuple[str, str], Outcome]:
    """Run the test for each estimator in ``sigmas`` and each kind of critical value.

    ``sample`` has a leading axis over its `slices`. ``smallest`` sets the narrowest bandwidth.
    With a ``scheme``, the sample must hold its groups, and ``sigmas`` may name just one estimator.
    """
    validation.check_number("gamma", gamma, 0, 0.5)
    check_min_window_rows(min_window_rows)
    data = slices.prepare(sample, sigmas)
    basic = jax.vmap(lambda x: basic_windows(x, smallest))(data.x)
    dense = partial(without_sparse, fewest=min_window_rows, always=scheme is not None)
    windows = jax.vmap(dense)(data.x, basic)
    narrowest = float(basic_fractions(data.x.shape[1], smallest)[-1])
    known = plan.Shortcuts(narrowest)
    statistics, selections = plan.run(runner, data, windows, weighting, scheme, gamma, known)
    outcomes = {}
    for column, sigma in enumerate(sigmas):
        for critical, chosen in selections[column].items():
            decision = decide(statistics[:, column].max(), chosen.null, runner.alpha)
            failed = jnp.isinf(decision.statistic)
            outcomes[sigma, critical] = outcome_of(decision, failed, chosen.null)
    return outcomes

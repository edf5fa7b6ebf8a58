"""The test of moment inequalities as a pure JAX function, for `sdmc.kernels` and the studies."""

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.core.decision import Decision, at_most
from sdmc.core.outcome import Outcome, outcome_of
from sdmc.inference.likelihood import Status
from sdmc.inference.runner import Runner
from sdmc.inference.scheme import Scheme
from sdmc.moments import plan
from sdmc.moments.plan import MomentOptions
from sdmc.sampling.rows import one_sample


def run_test(
    runner: Runner, moments: Array, weights: Array, scheme: Scheme, options: MomentOptions
) -> Outcome:

    def under(scheme: Scheme, runner: Runner, moments: Array, weights: Array) -> Outcome:
        rows = one_sample(weights)
        found = plan.run(runner, moments, rows, scheme, options)
        found = jax.tree.map(lambda array: array[0], found)
        failed = scheme.is_unusable(rows) | (weights <= 0).any()
        failed |= (
            ~jnp.isfinite(found.t).all()
            | (jnp.ptp(moments, axis=0) == 0).any()
            | (found.tilt_status == Status.NOT_CONVERGED)
        )
        decision = Decision(found.statistic, found.pvalue, at_most(found.pvalue, runner.alpha))
        return outcome_of(decision, failed, found.null)

    return scheme.apply(under, runner, moments, weights)

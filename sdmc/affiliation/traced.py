"""The affiliation tests as pure JAX functions, for `sdmc.kernels` and the studies."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr

from sdmc.affiliation import plan
from sdmc.affiliation.inputs import AffiliationOptions
from sdmc.affiliation.kernel.law import law_of_tau
from sdmc.core.decision import Decision, decide
from sdmc.core.outcome import Outcome, outcome_of
from sdmc.core.ranks import mid_ranks
from sdmc.inference.runner import Runner
from sdmc.inference.wild import Multipliers


def run_test(
    runner: Runner,
    data: Array,
    options: AffiliationOptions,
    continuous: bool = False,
    weights: Array | None = None,
    scheme: Multipliers | None = None,
) -> Outcome:
    """Run one method on data of shape (n, d). Only the scan takes ``weights`` and a ``scheme``.

    ``continuous`` promises data without ties. The scan's null distribution then depends on n alone,
    so that all the cells of a study can share its draws.
    """
    (n, d), options, alpha = data.shape, options.checked(), runner.alpha
    failed = ~jnp.isfinite(data).all()
    if options.method == "scan":
        untied = jnp.tile((jnp.arange(n)[:, None] + 0.5) / n, (1, d)) if continuous else None
        ranks = mid_ranks(data)
        statistic, null = plan.by_scan(runner, ranks, weights, scheme, untied)
        return outcome_of(decide(statistic, null, alpha), failed, null)

    scores = mid_ranks(data) if options.ranks else data
    found, decisions = plan.by_jpw(runner, scores, options), []
    if found.permuted is not None:
        decisions.append(decide(found.permuted[0].ordered, found.permuted[1], alpha))
    if (tau := found.for_law) is not None:
        is_normal = options.critical == "normal"
        pvalue = tau.pvalue if is_normal else ndtr(-law_of_tau(n).score(tau.statistic))
        decisions.append(Decision(tau.statistic, pvalue, pvalue <= alpha))
    choose = partial(jnp.where, found.needs_permutations)
    return outcome_of(jax.tree.map(choose, decisions[0], decisions[-1]), failed)

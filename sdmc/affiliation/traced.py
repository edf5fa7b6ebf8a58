"""The affiliation tests as pure JAX functions, for `sdmc.kernels` and the studies."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr

from sdmc.affiliation.inputs import AffiliationOptions
from sdmc.affiliation.kernel import jpw, scan, signs
from sdmc.affiliation.kernel.law import law_of_tau
from sdmc.affiliation.kernel.nodes import read_nodes
from sdmc.compiler.loops import if_needed
from sdmc.compiler.types import Scalar
from sdmc.core import validation
from sdmc.core.decision import Decision, decide
from sdmc.core.outcome import Outcome, outcome_of
from sdmc.core.ranks import mid_ranks
from sdmc.sampling.signs import Signs


def run_test(
    key: Array,
    data: Array,
    options: AffiliationOptions,
    n_resamples: int,
    alpha: float,
    continuous: bool = False,
) -> Outcome:
    """Run one method on data of shape (n, d).

    ``continuous`` promises data without ties. The scan's null distribution then depends on n alone,
    so that all the cells of a study can share its draws.
    """
    validation.check_resampling(n_resamples, alpha)
    (n, d), options = data.shape, options.checked()
    failed = ~jnp.isfinite(data).all()
    if options.method == "scan":
        untied = jnp.tile((jnp.arange(n)[:, None] + 0.5) / n, (1, d))
        scores = mid_ranks(data)
        null = scan.permutation_null(key, jnp.arange(n_resamples), untied if continuous else scores)
        return outcome_of(decide(scan.statistic(scores), null, alpha), failed, null)
    scores = mid_ranks(data) if options.ranks else data
    return outcome_of(_jpw(key, scores, options, n_resamples, alpha), failed)


def _jpw(
    key: Array, data: Array, options: AffiliationOptions, n_resamples: int, alpha: float
) -> Decision:
    n, d = data.shape
    beta, (*_, nodes, variance, critical) = options.beta_at(n), options

    def by_law() -> Decision:
        tau = jpw.tau(jpw.count_cubes(data, read_nodes(nodes, d, 0)), beta, variance)
        pvalue = tau.pvalue if critical == "normal" else ndtr(-law_of_tau(n).score(tau.statistic))
        return Decision(tau.statistic, pvalue, pvalue <= alpha)

    def by_permutations(key: Array, data: Array, beta: Scalar) -> Decision:
        few = read_nodes(nodes, d, 0, permuted_rows=n)
        null = jpw.permuted_taus(key, jnp.arange(n_resamples), data, few, beta, variance)
        return decide(jpw.tau(jpw.count_cubes(data, few), beta, variance).ordered, null, alpha)

    if critical == "normal":
        return by_law()
    if critical == "permutation" or not options.has_tabulated_law(data.shape, alpha):
        return by_permutations(key, data, beta)
    tabulated = by_law()
    fails = jpw.heavily_tied(data) | jnp.isnan(tabulated.statistic)
    permuted = if_needed(fails, by_permutations, key, data, jnp.asarray(beta, float))
    return jax.tree.map(partial(jnp.where, fails), permuted, tabulated)


def scan_with_signs(
    key: Array, data: Array, weights: Array, design: Signs, n_resamples: int, alpha: float
) -> Outcome:
    validation.check_resampling(n_resamples, alpha)
    found = signs.statistic_and_null(key, jnp.arange(n_resamples), mid_ranks(data), weights, design)
    return outcome_of(decide(*found, alpha), ~jnp.isfinite(data).all(), found[1])

"""The affiliation tests as pure JAX functions, for `sdmc.kernels` and the studies."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.affiliation import METHODS
from sdmc.affiliation.kernel import jpw, scan
from sdmc.affiliation.kernel.nodes import read_nodes
from sdmc.compiler.loops import if_needed
from sdmc.core import validation
from sdmc.core.decision import Decision, decide
from sdmc.core.outcome import Outcome, outcome_of
from sdmc.core.ranks import mid_ranks


def run_test(
    key: Array,
    data: Array,
    method: str,
    beta: Any,
    ranks: bool,
    nodes: Any,
    variance: str,
    n_resamples: int,
    alpha: float,
    critical: str,
    continuous: bool = False,
) -> Outcome:
    """``continuous`` promises data without ties. The null then depends on n alone, and all the
    cells of a grid share its draws."""
    validation.check_resampling(n_resamples, alpha)
    n, d = data.shape
    if validation.check_choice("method", method, METHODS) == "scan":
        untied = jnp.tile((jnp.arange(n)[:, None] + 0.5) / n, (1, d))
        scores = mid_ranks(data)
        null = scan.permutation_null(key, jnp.arange(n_resamples), untied if continuous else scores)
        decision = decide(scan.statistic(scores), null, alpha)
    else:
        beta = jpw.default_beta(n) if beta is None else beta
        validation.check_parameter("beta", beta, 0, math.inf, "[)")
        validation.check_choice("variance", variance, jpw.VARIANCES)
        validation.check_choice("critical", critical, jpw.CRITICALS)
        scores = mid_ranks(data) if ranks else data
        decision = _jpw(key, scores, beta, nodes, variance, n_resamples, alpha, critical)
    return outcome_of(decision, ~jnp.isfinite(data).all())


def _jpw(
    key: Array,
    data: Array,
    beta: Any,
    nodes: Any,
    variance: str,
    n_resamples: int,
    alpha: float,
    critical: str,
) -> Decision:
    n, d = data.shape

    def by_normal_law() -> Decision:
        tau = jpw.tau(jpw.count_cubes(data, read_nodes(nodes, d, 0)), beta, variance)
        return Decision(tau.statistic, tau.pvalue, tau.pvalue <= alpha)

    def by_permutations(key: Array, data: Array, beta: Array) -> Decision:
        few = read_nodes(nodes, d, 0, permuted_rows=n)
        null = jpw.permuted_taus(key, jnp.arange(n_resamples), data, few, beta, variance)
        return decide(jpw.tau(jpw.count_cubes(data, few), beta, variance).ordered, null, alpha)

    if critical == "normal":
        return by_normal_law()
    if critical == "permutation" or d > 2:
        return by_permutations(key, data, beta)
    normal = by_normal_law()
    fails = jpw.heavily_tied(data) | jnp.isnan(normal.statistic)
    permuted = if_needed(fails, by_permutations, key, data, jnp.asarray(beta, float))
    return jax.tree.map(partial(jnp.where, fails), permuted, normal)

"""The steps of the two tests of affiliation."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from sdmc.affiliation import wild
from sdmc.affiliation.inputs import AffiliationOptions
from sdmc.affiliation.kernel import jpw, scan
from sdmc.affiliation.kernel.nodes import Nodes
from sdmc.compiler.padding import Count
from sdmc.compiler.programs import compiled
from sdmc.compiler.types import Scalar
from sdmc.inference.runner import Runner
from sdmc.inference.wild import Multipliers

_PERMUTATIONS_AT_ONCE = 50


def _count_and_tau(data: Array, nodes: Nodes, beta: Scalar, variance: str, n: Count) -> jpw.Tau:
    return jpw.tau(jpw.count_cubes(data, nodes, n), beta, variance)


_tau = compiled(_count_and_tau, "variance")
_permuted_taus = compiled(jpw.permuted_taus, "variance")
_scan_statistic = compiled(scan.statistic, hot=False)
_scan_null = compiled(scan.permutation_null)
_multiplied = compiled(wild.statistic_and_null)


def by_scan(
    runner: Runner, ranks: Any, weights: Any, scheme: Multipliers | None, permuted: Any = None
) -> tuple[Any, Any]:
    """Return the scan's statistic, and T*: by the ``scheme``, or else by permuting the ranks.

    Other ranks with the same ties may be ``permuted`` in their place, so that samples share T*.
    """
    rows, n = runner.padded(ranks, np.inf)
    if scheme is not None:
        design = runner.padded(weights)[0], runner.padded_scheme(scheme, len(ranks), len(rows))
        return runner.resample(_multiplied, 512, rows, *design)
    permuted = rows if permuted is None else permuted
    null = runner.resample(_scan_null, scan.chunk_limit(rows), permuted, n)
    return runner.run(_scan_statistic, rows, n), null


class Taus(NamedTuple):
    """Tau's p-value comes from its table or from permutations. An unused part is None."""

    for_law: jpw.Tau | None
    needs_permutations: Any
    permuted: tuple[jpw.Tau, Any] | None  # tau on the fewer nodes that they use, and its T*


def by_jpw(runner: Runner, data: Any, options: AffiliationOptions, seed: int = 0) -> Taus:
    """Compute the tau of Jun, Pinkse and Wan (2010). ``seed`` is that of random nodes."""
    (n, width), variance, critical = data.shape, options.variance, options.critical
    xp = data.__array_namespace__()
    beta = xp.asarray(options.beta_at(n), float)

    def tau(data: Any, nodes: Nodes, beta: Scalar) -> jpw.Tau:
        rows, count = runner.padded(data, np.inf, costly=variance == "unbiased")
        return runner.fetch(runner.run(_tau, rows, nodes, beta, variance, count))

    def permute(runner: Runner, data: Any, beta: Scalar) -> tuple[jpw.Tau, Array]:
        few, (rows, count) = options.nodes_for(width, seed, n), runner.padded(data, np.inf, True)
        arguments = rows, few, beta, variance, count
        null = runner.resample(_permuted_taus, _PERMUTATIONS_AT_ONCE, *arguments)
        return tau(data, few, beta), null

    if critical == "normal":
        return Taus(tau(data, options.nodes_for(width, seed), beta), False, None)
    tied = jpw.heavily_tied(data)
    has_law = critical == "auto" and options.has_tabulated_law(data.shape, runner.alpha)
    if not has_law or runner.is_surely(tied):
        return Taus(None, True, permute(runner, data, beta))
    for_law = tau(data, options.nodes_for(width, seed), beta)
    needed = tied | xp.isnan(for_law.statistic)
    permuted = runner.if_needed(needed, permute, runner, data, beta)
    return Taus(for_law, needed, permuted)

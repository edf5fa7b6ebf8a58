"""Run each method's kernel on a person's data, and turn its output into a decision."""

from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import numpy as np

from sdmc.affiliation.inputs import AffiliationOptions
from sdmc.affiliation.kernel import jpw, scan, signs
from sdmc.affiliation.kernel.law import law_of_tau
from sdmc.affiliation.kernel.nodes import Nodes, read_nodes
from sdmc.compiler.padding import padded, padded_size
from sdmc.compiler.programs import compiled
from sdmc.core.columns import Floats, refuse_quadratic_cost
from sdmc.core.display.result import asymptotic_decision, resampled_decision, resolution_warnings
from sdmc.core.draws import seed_key
from sdmc.core.errors import InputError
from sdmc.core.execution import chunks_of_resamples, run_resamples
from sdmc.core.validation import Resampling
from sdmc.sampling.signs import Signs

UNBIASED_ROWS = 4000
_NORMAL_LAW_ROWS = 200
_PERMUTATIONS_AT_ONCE = 50


def _count_and_tau(data: jax.Array, nodes: Nodes, beta: float, variance: str, n: int) -> jpw.Tau:
    return jpw.tau(jpw.count_cubes(data, nodes, n), beta, variance)


_tau = compiled(_count_and_tau, "variance")
_permuted_taus = compiled(jpw.permuted_taus, "variance")
_scan_statistic = compiled(scan.statistic, hot=False)
_scan_null = compiled(scan.permutation_null)
_flipped = compiled(signs.statistic_and_null)


class AffiliationFinding(NamedTuple):
    decision: dict[str, Any]
    notes: list[str]
    warnings: list[str]
    beta: float | None = None
    weighting: tuple[Nodes, str] | None = None  # the nodes and the variance that jpw used


def by_scan(
    ranks: Floats, weights: Floats, design: Signs | None, settings: Resampling
) -> AffiliationFinding:
    n_resamples, alpha, seed = settings
    key, n, rows = seed_key(seed), len(ranks), padded_rows(ranks, costly=False)
    if design is None:
        statistic, limit = _scan_statistic(rows, n), scan.chunk_limit(rows)
        null = run_resamples(lambda b: _scan_null(key, b, rows, n), n_resamples, limit, len(rows))
    else:
        longer = rows, padded(weights, len(rows)), design.padded([n], [len(rows)])
        chunks = chunks_of_resamples(lambda b: _flipped(key, b, *longer), n_resamples, 512)
        statistics, parts = zip(*chunks, strict=True)
        statistic, null = statistics[0], np.concatenate(parts)[:n_resamples]
    partly = "The scan looks at pairs of columns, and so at part of the null only."
    return AffiliationFinding(
        resampled_decision(statistic, null, alpha),
        [partly] if ranks.shape[1] > 2 else [],
        resolution_warnings(n_resamples, alpha),
    )


def by_jpw(values: Floats, options: AffiliationOptions, settings: Resampling) -> AffiliationFinding:
    (n, width), (n_resamples, alpha, seed) = values.shape, settings
    beta, (*_, nodes, variance, critical) = float(options.beta_at(n)), options
    tied, own_nodes = jpw.heavily_tied(values), isinstance(nodes, tuple | list)
    tabulated = options.has_tabulated_law(values.shape, alpha) and not tied
    if critical == "normal" or (critical == "auto" and tabulated):
        used = read_nodes(nodes, width, seed), variance
        tau = _checked_tau(values, beta, *used, own_nodes)
        if critical == "normal":
            remarks = _normal_law_remarks(width == 2 and not tied, n)
            return AffiliationFinding(_by_normal_law(tau, alpha), *remarks, beta, used)
        if not np.isnan(tau.statistic):
            return AffiliationFinding(_by_table(tau, n, alpha), [], [], beta, used)
    used = read_nodes(nodes, width, seed, n), variance
    tau = _checked_tau(values, beta, *used, own_nodes)
    return AffiliationFinding(
        _by_permutations(tau, values, beta, *used, settings),
        ["The p-value comes from permuting the columns."],
        resolution_warnings(n_resamples, alpha),
        beta,
        used,
    )


def padded_rows(values: Floats, costly: bool) -> Floats:
    return padded(values, padded_size(len(values), costly), np.inf)


def _checked_tau(
    values: Floats, beta: float, nodes: Nodes, variance: str, own_nodes: bool
) -> jpw.Tau:
    if not own_nodes and (values.min() < 0 or values.max() > 1):
        raise InputError(
            "With ranks=False the data must lie in [0, 1]. Use ranks=True, or give nodes."
        )
    if variance == "unbiased":
        remedy = "Use 'projection', which barely differs at this size."
        refuse_quadratic_cost("variance='unbiased'", len(values), UNBIASED_ROWS, remedy)
    rows = padded_rows(values, costly=variance == "unbiased")
    tau = jax.device_get(_tau(rows, nodes, beta, variance, len(values)))
    if own_nodes and not tau.sees_rows:
        raise InputError(
            "No cube of the nodes holds a row, so the variance estimate is not positive. Give them "
            "on the scale that is tested, which is the unit cube unless ranks=False."
        )
    return tau


def _by_normal_law(tau: jpw.Tau, alpha: float) -> dict[str, Any]:
    if np.isnan(tau.statistic):
        raise InputError(
            f"The variance estimate is not positive ({tau.variance:.2g}), so tau is undefined. "
            "That happens with few rows or few distinct values. Use critical='permutation'."
        )
    return asymptotic_decision(tau.statistic, tau.pvalue, -NormalDist().inv_cdf(alpha), alpha)


def _by_table(tau: jpw.Tau, n: int, alpha: float) -> dict[str, Any]:
    law = law_of_tau(n)
    pvalue = NormalDist().cdf(-law.score(np.asarray(tau.statistic)))
    critical = law.critical_value(alpha)
    source = "from a simulated table"
    return asymptotic_decision(tau.statistic, pvalue, critical, alpha) | {"_source": source}


def _by_permutations(
    tau: jpw.Tau, values: Floats, beta: float, nodes: Nodes, variance: str, settings: Resampling
) -> dict[str, Any]:
    key, rows = seed_key(settings.seed), padded_rows(values, costly=True)

    def draw(numbers: np.ndarray) -> jax.Array:
        return _permuted_taus(key, numbers, rows, nodes, beta, variance, len(values))

    null = run_resamples(draw, settings.n_resamples, _PERMUTATIONS_AT_ONCE, len(rows))
    return resampled_decision(float(tau.ordered), null, settings.alpha)


def _normal_law_remarks(lawful: bool, n: int) -> tuple[list[str], list[str]]:
    """Return the notes and the warnings."""
    if lawful and n >= _NORMAL_LAW_ROWS:
        return ["The normal law rejects too often; the default, critical='auto', does not."], []
    case = f"under {_NORMAL_LAW_ROWS} rows" if lawful else "over two columns or heavy ties"
    return [], [
        f"In simulations with {case}, the normal law rejects too often. Use "
        "critical='permutation', which is exact."
    ]

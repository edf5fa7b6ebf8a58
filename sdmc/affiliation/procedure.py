"""Run each method's kernel on the user's data, and turn its output into a decision."""

from statistics import NormalDist
from typing import Any, NamedTuple, cast

import numpy as np

from sdmc.affiliation import plan
from sdmc.affiliation.inputs import AffiliationOptions
from sdmc.affiliation.kernel import jpw
from sdmc.affiliation.kernel.law import law_of_tau
from sdmc.affiliation.kernel.nodes import Nodes
from sdmc.core.columns import Floats, refuse_quadratic_cost
from sdmc.core.display.result import asymptotic_decision, resampled_decision, resolution_warnings
from sdmc.core.errors import InputError
from sdmc.core.validation import Resampling
from sdmc.inference.runner import on_host
from sdmc.inference.wild import Multipliers

UNBIASED_ROWS = 4000
_NORMAL_LAW_ROWS = 200


class AffiliationFinding(NamedTuple):
    decision: dict[str, Any]
    notes: list[str]
    warnings: list[str]
    beta: float | None = None
    weighting: tuple[Nodes, str] | None = None  # the nodes and the variance that jpw used


def by_scan(
    ranks: Floats, weights: Floats, scheme: Multipliers | None, settings: Resampling
) -> AffiliationFinding:
    n_resamples, alpha, _ = settings
    with on_host(settings, len(ranks)) as runner:
        statistic, null = plan.by_scan(runner, ranks, weights, scheme)
    partly = "The scan looks at pairs of columns, and so at part of the null only."
    return AffiliationFinding(
        resampled_decision(statistic, null, alpha),
        [partly] if ranks.shape[1] > 2 else [],
        resolution_warnings(n_resamples, alpha),
    )


def by_jpw(values: Floats, options: AffiliationOptions, settings: Resampling) -> AffiliationFinding:
    (n, width), (n_resamples, alpha, seed) = values.shape, settings
    beta, variance, critical = float(options.beta_at(n)), options.variance, options.critical
    nodes_are_given = isinstance(options.nodes, tuple | list)
    if not nodes_are_given and (values.min() < 0 or values.max() > 1):
        raise InputError(
            "With ranks=False the data must lie in [0, 1]. Use ranks=True, or give nodes."
        )
    if variance == "unbiased":
        remedy = "Use 'projection', which barely differs at this size."
        refuse_quadratic_cost("variance='unbiased'", n, UNBIASED_ROWS, remedy)

    with on_host(settings, n) as runner:
        found = plan.by_jpw(runner, values, options, seed)
    tau, null = found.permuted or (cast(jpw.Tau, found.for_law), None)
    if nodes_are_given and not tau.sees_rows:
        raise InputError(
            "No cube of the nodes holds a row, so the variance estimate is not positive. Give them "
            "on the scale that is tested, which is the unit cube unless ranks=False."
        )
    used = options.nodes_for(width, seed, None if null is None else n), variance
    if null is not None:
        decision = resampled_decision(float(tau.ordered), null, alpha)
        note = "The p-value comes from permuting the columns."
        return AffiliationFinding(
            decision, [note], resolution_warnings(n_resamples, alpha), beta, used
        )
    if critical == "normal":
        remarks = _normal_law_remarks(width == 2 and not jpw.heavily_tied(values), n)
        return AffiliationFinding(_by_normal_law(tau, alpha), *remarks, beta, used)
    return AffiliationFinding(_by_table(tau, n, alpha), [], [], beta, used)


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


def _normal_law_remarks(lawful: bool, n: int) -> tuple[list[str], list[str]]:
    """Return the notes and the warnings."""
    if lawful and n >= _NORMAL_LAW_ROWS:
        return [
            "The normal approximation rejects too often; the default, critical='auto', does not."
        ], []
    case = f"under {_NORMAL_LAW_ROWS} rows" if lawful else "over two columns or heavy ties"
    return [], [
        f"In simulations with {case}, the normal approximation rejects too often. Use "
        "critical='permutation', which is exact."
    ]

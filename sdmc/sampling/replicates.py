"""What a survey's replicate weights imply: the variance's scale, and the clusters that they hide.

A *table* has a row for each observation and a column for each replicate. It may be traced.
"""

from typing import Any

import numpy as np
from jax import lax

from sdmc.compiler.types import EitherArray, Scalar
from sdmc.core.columns import ColumnLike, as_vector
from sdmc.core.errors import InputError
from sdmc.core.heuristics import FEW_CLUSTERS
from sdmc.core.validation import check_choice, check_number

REPLICATE_TYPES = ("brr", "fay", "jackknife", "jk2", "jkn", "successive-differences", "bootstrap")
JACKKNIVES = ("jackknife", "jk2", "jkn")
_ALSO_CALLED = {
    "jk1": "jackknife",
    "sdr": "successive-differences",
    "acs": "successive-differences",
}
# Rows of one cluster have patterns with a correlation of 1, or nearly so if the replicates were
# calibrated. For rows of different clusters it is at most 1/2.
_SAME_CLUSTER = 0.75
# A pattern this much shorter than the longest is only the trace of calibration.
_UNCHANGED = 0.2


def check_replicate_type(name: str | None) -> str:
    spelt = name.lower().replace("_", "-").replace(" ", "-") if isinstance(name, str) else None
    spelt = spelt and {"successive-difference": "sdr"}.get(spelt, spelt)
    return check_choice(
        "replicate_type", _ALSO_CALLED.get(spelt or "", spelt or name), REPLICATE_TYPES
    )


def check_counts(tables: list[Any]) -> None:
    if not 2 <= tables[0].shape[1] == tables[-1].shape[1]:
        raise InputError(
            "replicate_weights must have two or more columns, and the same number of columns for "
            f"both samples, but their shapes are {' and '.join(str(t.shape) for t in tables)}. For "
            "separate surveys, give design=(Survey(...), Survey(...))."
        )


def check_scale(scale: ColumnLike, count: int) -> Any:
    """Return a given scale as one number, or as an array with one for each replicate."""
    if np.ndim(scale) == 0:
        return check_number("replicate_scale", scale, 0)
    scales = as_vector("replicate_scale", scale)
    if len(scales) != count or not (scales >= 0).all() or not scales.any():
        raise InputError(
            f"replicate_scale must be a positive number, or {count:,} numbers, one for each "
            f"replicate, of which none is negative or missing. It has {len(scales):,}."
        )
    return scales


def replicate_scale(kind: str, table: EitherArray, rho: float | None, scale: ColumnLike) -> Any:
    """Return the ``scale`` in the variance formula, sum_r scale_r (D_r - D)^2."""
    count = table.shape[1]
    if rho is not None and (kind != "fay" or scale is not None):
        raise InputError("fay_rho goes with replicate_type='fay', and without replicate_scale.")
    if scale is not None:
        return check_scale(scale, count)
    if kind == "fay":
        return 1 / (count * (1 - check_number("fay_rho", rho, 0, 1, "[)")) ** 2)
    if kind == "jkn":
        return _scales_within_strata(patterns(table))
    scales = {"brr": 1 / count, "jackknife": 1 - 1 / count, "jk2": 1, "bootstrap": 1 / (count - 1)}
    return scales.get(kind, 4 / count)


def patterns(table: EitherArray) -> Any:
    """Return by what share each replicate moves each row's weight from that row's mean."""
    return table / table.mean(axis=1, keepdims=True).clip(1e-30) - 1


def _scales_within_strata(pattern: Any) -> Any:
    """Return (m - 1) / m for each replicate, which drops one of the m clusters of a stratum.

    A row of that stratum has the pattern -1 once, and 1 / (m - 1) in m - 1 other replicates. Its
    squares add up to m / (m - 1).
    """
    xp = pattern.__array_namespace__()
    squares = xp.sum(pattern**2, axis=1)[xp.abs(pattern).argmax(axis=0)]
    m = xp.round(squares / xp.maximum(squares - 1, 1e-6)).clip(2, pattern.shape[1])
    return (m - 1) / m


def survey_freedom(kind: str, table: EitherArray) -> Scalar:
    """Return the degrees of freedom of the whole survey: R - 1, or its clusters less its strata.

    They differ if each stratum has a replicate for every one of its clusters.
    """
    xp, count = table.__array_namespace__(), table.shape[1]
    if kind not in JACKKNIVES:
        return count - 1.0
    scales = _scales_within_strata(patterns(table))
    free = scales if kind == "jkn" else xp.where(scales == 0.5, scales, 1)
    return xp.minimum(free.sum(), count - 1.0)


def degrees_of_freedom(effects: Any, usual: Scalar) -> Scalar:
    """Return the ``usual`` count, unless the rows lie in so few clusters that it is far lower.

    ``effects`` (rows, R) says how much each replicate changes each row's share of the weight. The
    count is Satterthwaite's: the rank of that matrix if the clusters are equal, and less otherwise.
    """
    xp = effects.__array_namespace__()
    products = effects.T @ effects
    estimated = xp.trace(products) ** 2 / xp.sum(products**2).clip(1e-300)
    return xp.where(
        estimated < xp.minimum(FEW_CLUSTERS, usual / 2), xp.maximum(estimated, 1), usual
    )


def directions(table: EitherArray) -> Any:
    """Return the patterns scaled to length 1, or zeros for a row that no replicate changes."""
    xp, pattern = table.__array_namespace__(), patterns(table)
    lengths = xp.sqrt(xp.sum(pattern**2, axis=1, keepdims=True))
    return pattern / xp.where(lengths > _UNCHANGED * lengths.max(), lengths, xp.inf)


def are_alike(direction: Any, one: Any) -> Any:
    """Mark the rows that lie in the same cluster as a row with the direction ``one``."""
    return direction @ one > _SAME_CLUSTER


def bound_on_shares(direction: np.ndarray, weights: EitherArray) -> float:
    """Return a bound on any one cluster's share of the weight, without finding the clusters."""
    return float(np.linalg.eigvalsh((direction.T * weights) @ direction)[-1] / weights.sum())


def hidden_clusters(direction: Any) -> tuple[Any, Any]:
    """Return each row's cluster, and their count. Replicates treat the rows of a cluster alike.

    A row that no replicate changes is a cluster of its own.
    """
    xp = direction.__array_namespace__()
    alone = ~direction.any(axis=1)
    # Taking the clusters in the order of this arbitrary score makes the rows' order irrelevant.
    score = direction @ xp.sin(xp.arange(1.0, direction.shape[1] + 1) ** 2)

    def unfinished(state: tuple[Any, Any]) -> Any:
        return (state[0] < 0).any()

    def add_cluster(state: tuple[Any, Any]) -> tuple[Any, Any]:
        cluster, count = state
        first = xp.where(cluster < 0, score, -xp.inf).argmax()
        alike = are_alike(direction, direction[first]) | (xp.arange(len(score)) == first)
        return xp.where((cluster < 0) & alike, count, cluster), count + 1

    state = xp.where(alone, xp.cumsum(alone) - 1, -1), alone.sum()
    if xp is not np:
        return lax.while_loop(unfinished, add_cluster, state)
    while unfinished(state):
        state = add_cluster(state)
    return state

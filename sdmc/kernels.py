"""The four tests as pure JAX functions, for use inside the ``analyse`` of a study.

Each takes a key and JAX arrays, and returns ``{"statistic", "pvalue", "reject", "failed"}``,
which serves as one method's measures as it is. The options are those of the public tests and must
be plain Python values. Data that are not finite set ``failed``. Outside `sdmc.simulate`, call them
within ``jax.enable_x64(True)``.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.affiliation import traced as _affiliation
from sdmc.compiler.forks import refuse_forked_child
from sdmc.core.errors import InputError
from sdmc.core.validation import check_choice
from sdmc.dominance import traced as _dominance
from sdmc.dominance.kernel.variants import dominance_variant
from sdmc.dominance.traced import TwoSamples
from sdmc.independence import traced as _independence
from sdmc.independence.kernel.families import check_family
from sdmc.monotonicity import traced as _monotonicity
from sdmc.monotonicity.kernel import slices
from sdmc.monotonicity.kernel.chetverikov import CRITICAL_VALUES
from sdmc.monotonicity.kernel.models import Regression
from sdmc.monotonicity.kernel.sigma import ESTIMATORS
from sdmc.monotonicity.kernel.weights import check_weighting
from sdmc.sampling.building import DesignArguments

__all__ = ["affiliation", "dominance", "independence", "monotonicity"]


def _float64(data: Any) -> Any:
    refuse_forked_child()
    if jnp.result_type(float) != jnp.float64:
        raise InputError("The kernels need float64. Call them within jax.enable_x64(True).")
    return jax.tree.map(lambda array: jnp.asarray(array, jnp.float64), data)


def _checked(outcome: dict[str, Array], *data: Any) -> dict[str, Array]:
    """Data that are not finite give a failure, and no number that could pass for an answer."""
    bad = ~jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(data)]).all()
    spoilt = {name: jnp.where(bad, jnp.nan, outcome[name]) for name in ("statistic", "pvalue")}
    return spoilt | {"reject": outcome["reject"] & ~bad, "failed": outcome["failed"] | bad}


def dominance(
    key: Array,
    x: Array,
    y: Array,
    *,
    paired: bool,
    order: int = 1,
    interval: Sequence[float] | None = None,
    method: str = "lsw",
    tilt: bool = True,
    weights: Array | tuple[Array, Array] | None = None,
    cluster: Any = None,
    strata: Any = None,
    replicate_weights: Any = None,
    replicate_type: str | None = None,
    fay_rho: float | None = None,
    replicate_scale: float | None = None,
    block_length: Any = None,
    n_resamples: int = 999,
    alpha: float = 0.05,
) -> dict[str, Array]:
    """As `sdmc.dominance_test`. Weights must be positive.

    Labels must be numbers, and Fay's coefficient must be given. A stratum with one cluster sets
    ``failed``. Labels in NumPy arrays are faster than traced ones, as their count is known.
    """
    if paired and len(x) != len(y):
        raise InputError(f"Paired samples need one length, not {len(x)} and {len(y)}.")
    by_sample = None if weights is None else (weights,) if paired else tuple(weights)
    sample, test = _float64(TwoSamples(x, y, by_sample, paired)), dominance_variant(method, tilt)  # type: ignore[arg-type]
    given = DesignArguments(
        cluster, strata, replicate_weights, replicate_type, fay_rho, replicate_scale, block_length
    )
    sample = sample.with_design(given)
    (found,) = _dominance.run_tests(key, sample, [test], order, interval, n_resamples, alpha)
    return _checked(found, sample, jax.tree.map(jnp.asarray, (cluster, strata)))


def monotonicity(
    key: Array,
    x: Array,
    y: Array,
    *,
    increasing: bool = True,
    critical: str = "step-down",
    sigma: str = "local-rice",
    k: float = 0,
    kernel: str = "epanechnikov",
    gamma: float = 0.01,
    min_window_rows: int | None = None,
    n_resamples: int = 999,
    alpha: float = 0.05,
) -> dict[str, Array]:
    """As `sdmc.monotonicity_test`: Chetverikov's test on the basic set, without covariates."""
    check_choice("sigma", sigma, ESTIMATORS)
    check_choice("critical", critical, CRITICAL_VALUES)
    x, y = _float64((x, y))
    sample = slices.whole(Regression(x, y if increasing else -y, jnp.ones(len(x), bool)))
    weighting = check_weighting(k, kernel)
    found = _monotonicity.run_tests(
        key, sample, [sigma], weighting, n_resamples, alpha, gamma, min_window_rows=min_window_rows
    )
    return _checked(found[sigma, critical], x, y)


def affiliation(
    key: Array,
    data: Array,
    *,
    method: str = "jpw",
    beta: float | None = None,
    ranks: bool = True,
    nodes: Any = None,
    variance: str = "projection",
    critical: str = "auto",
    n_resamples: int = 999,
    alpha: float = 0.05,
) -> dict[str, Array]:
    """As `sdmc.affiliation_test`, for data of shape (n, d)."""
    options = method, beta, ranks, nodes, variance, n_resamples, alpha, critical
    data = _float64(data)
    return _checked(_affiliation.run_test(key, data, *options), data)


def independence(
    key: Array,
    x: Array,
    w: Array,
    *,
    family: str = "cf",
    standardize: bool = True,
    bound: float = 2.0,
    n_resamples: int = 999,
    alpha: float = 0.05,
) -> dict[str, Array]:
    """As `sdmc.independence_test` with ``statistic="cvm"``. It fails on data of high rank."""
    functions = check_family(family, standardize, bound)
    x, w = _float64((x, w))
    return _checked(_independence.run_test(key, x, w, functions, n_resamples, alpha), x, w)

"""The four tests as pure JAX functions, for use inside the ``analyse`` of a study.

Each takes a key and JAX arrays, and can be jitted and vmapped. What it returns serves as one
method's measures. The options must be plain Python values. Outside `sdmc.simulate`, call them
within ``jax.enable_x64(True)``.
"""

from collections.abc import Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sdmc.affiliation import traced as _affiliation
from sdmc.affiliation.inputs import AffiliationOptions
from sdmc.affiliation.kernel.nodes import NodesArgument
from sdmc.compiler.forks import refuse_forked_child
from sdmc.compiler.types import Scalar, Tree
from sdmc.core.columns import ColumnLike
from sdmc.core.docstrings import with_shared_text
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
from sdmc.sampling.building import DesignArguments, signs_or_none
from sdmc.sampling.reading import refuse_design
from sdmc.sampling.samples import without_rounding
from sdmc.sampling.signs import Signs

__all__ = ["affiliation", "dominance", "independence", "monotonicity"]


def _float64(data: Tree) -> Tree:
    refuse_forked_child()
    if jnp.result_type(float) != jnp.float64:
        raise InputError("The kernels need float64. Call them within jax.enable_x64(True).")
    return jax.tree.map(lambda array: jnp.asarray(array, jnp.float64), data)


def _signs(
    weights: Array | None, given: DesignArguments, columns: Sequence[Array]
) -> tuple[Signs | None, Array]:
    """Return the design of a test that has only sign flips for one, and the rows' weights."""
    if weights is not None and np.shape(weights) != columns[0].shape:
        raise InputError(f"weights must have shape {columns[0].shape}, not {np.shape(weights)}.")
    is_known = weights is not None and not isinstance(weights, jax.core.Tracer)
    if is_known and np.ptp(without_rounding(np.asarray(weights, float))) == 0:
        weights = None
    design = signs_or_none(given, weights, columns)
    return design, jnp.ones(len(columns[0])) if weights is None else jnp.asarray(weights, float)


def _under_design(
    outcome: dict[str, Array], weights: Array, design: Signs, *data: Tree
) -> dict[str, Array]:
    unusable = (weights <= 0).any() | (design.real.sum() < 2)
    return _checked(outcome | {"failed": outcome["failed"] | unusable}, weights, *data)


def _checked(outcome: dict[str, Array], *data: Tree) -> dict[str, Array]:
    """Data that are not finite give a failure, and no number that could pass for an answer."""
    bad = ~jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(data)]).all()
    spoilt = {name: jnp.where(bad, jnp.nan, outcome[name]) for name in ("statistic", "pvalue")}
    return spoilt | {"reject": outcome["reject"] & ~bad, "failed": outcome["failed"] | bad}


@with_shared_text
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
    cluster: ColumnLike = None,
    strata: ColumnLike = None,
    replicate_weights: ColumnLike = None,
    replicate_type: str | None = None,
    fay_rho: float | None = None,
    replicate_scale: float | None = None,
    block_length: Scalar | str | None = None,
    resampling: str = "auto",
    n_resamples: int = 999,
    alpha: float = 0.05,
) -> dict[str, Array]:
    """Test the null that ``x`` stochastically dominates ``y``, as `sdmc.dominance_test` does.

    Parameters
    ----------
    %(key)s
    x, y : array of shape (n,)
        The two samples.
    weights, cluster, strata, replicate_weights : array or pair of arrays, optional
        Weights must be positive, and labels must be numbers. Labels in NumPy arrays are faster than
        traced ones, as their count is known. A stratum with one cluster sets ``failed``.
    fay_rho : float, optional
        Fay's coefficient. It is not read from the weights here.
    paired, order, interval, method, tilt, replicate_type
        As in `sdmc.dominance_test`.
    replicate_scale, block_length, resampling, n_resamples, alpha
        As in `sdmc.dominance_test`.

    %(kernel_returns)s

    Examples
    --------
    >>> import jax, sdmc
    >>> with jax.enable_x64(True):
    ...     key, x = jax.random.key(0), jax.numpy.linspace(0, 1, 50)
    ...     outcome = jax.jit(lambda x: sdmc.kernels.dominance(key, x, x + 1, paired=True))(x)
    >>> bool(outcome["reject"])
    True
    """
    if paired and len(x) != len(y):
        raise InputError(f"Paired samples need one length, not {len(x)} and {len(y)}.")
    by_sample = None if weights is None else (weights,) if paired else tuple(weights)
    sample, test = _float64(TwoSamples(x, y, by_sample, paired)), dominance_variant(method, tilt)  # type: ignore[arg-type]
    replicates = replicate_weights, replicate_type, fay_rho, replicate_scale
    given = DesignArguments(cluster, strata, *replicates, block_length, resampling)
    # With the weights as they were given, "auto" may be able to choose before anything is traced.
    as_given = by_sample and tuple(w if hasattr(w, "dtype") else np.asarray(w) for w in by_sample)
    sample = replace(sample, design=replace(sample, weights=as_given).with_design(given).design)
    (found,) = _dominance.run_tests(key, sample, [test], order, interval, n_resamples, alpha)
    return _checked(found, sample, jax.tree.map(jnp.asarray, (cluster, strata)))


@with_shared_text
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
    weights: Array | None = None,
    cluster: ColumnLike = None,
    block_length: Scalar | str | None = None,
    resampling: str = "auto",
    n_resamples: int = 999,
    alpha: float = 0.05,
) -> dict[str, Array]:
    """Test the null that the mean of ``y`` never falls in ``x``, as `sdmc.monotonicity_test` does.

    It is Chetverikov's test with the default bandwidths, and without covariates.

    Parameters
    ----------
    %(key)s
    x, y : array of shape (n,)
        The regressor and the outcome.
    increasing, critical, sigma, k, kernel, gamma, min_window_rows, n_resamples, alpha
        As in `sdmc.monotonicity_test`.
    %(kernel_design)s

    %(kernel_returns)s

    Examples
    --------
    >>> import jax, sdmc
    >>> with jax.enable_x64(True):
    ...     key, x = jax.random.key(0), jax.numpy.linspace(0, 1, 50)
    ...     outcome = jax.jit(lambda x: sdmc.kernels.monotonicity(key, x, -x))(x)
    >>> bool(outcome["reject"])
    True
    """
    check_choice("sigma", sigma, ESTIMATORS)
    check_choice("critical", critical, CRITICAL_VALUES)
    x, y = _float64((x, y))
    given = DesignArguments(cluster, block_length=block_length, resampling=resampling)
    design, weights = _signs(weights, given, [x, y])
    sample = Regression(x, y if increasing else -y, jnp.ones(len(x), bool))
    if design is not None:
        sample = sample._replace(weights=weights, group=jnp.asarray(design.of_row))
    options = check_weighting(k, kernel), n_resamples, alpha, gamma
    found = _monotonicity.run_tests(
        key, slices.whole(sample), [sigma], *options, min_window_rows=min_window_rows, design=design
    )[sigma, critical]
    return _checked(found, x, y) if design is None else _under_design(found, weights, design, x, y)


@with_shared_text
def affiliation(
    key: Array,
    data: Array,
    *,
    method: str = "jpw",
    beta: float | None = None,
    ranks: bool = True,
    nodes: NodesArgument = None,
    variance: str = "projection",
    critical: str = "auto",
    weights: Array | None = None,
    cluster: ColumnLike = None,
    block_length: Scalar | str | None = None,
    resampling: str = "auto",
    n_resamples: int = 999,
    alpha: float = 0.05,
) -> dict[str, Array]:
    """Test the null that the columns are affiliated, as `sdmc.affiliation_test` does.

    Parameters
    ----------
    %(key)s
    data : array of shape (n, d)
        Two or more columns.
    method, beta, ranks, nodes, variance, critical, n_resamples, alpha
        As in `sdmc.affiliation_test`.
    %(kernel_design)s

    %(kernel_returns)s

    Examples
    --------
    >>> import jax, sdmc
    >>> with jax.enable_x64(True):
    ...     key, x = jax.random.key(0), jax.numpy.array([[i, -i] for i in range(50)])
    ...     outcome = jax.jit(lambda x: sdmc.kernels.affiliation(key, x, method="scan"))(x)
    >>> bool(outcome["reject"])
    True
    """
    options = AffiliationOptions(method, beta, bool(ranks), nodes, variance, critical)
    data = _float64(data)
    given = DesignArguments(cluster, block_length=block_length, resampling=resampling)
    if options.checked().method == "jpw":
        refuse_design("method='jpw'", "Use method='scan'.", given, weights)
    design, weights = _signs(weights, given, list(data.T))
    if design is None:
        return _checked(_affiliation.run_test(key, data, options, n_resamples, alpha), data)
    found = _affiliation.scan_with_signs(key, data, weights, design, n_resamples, alpha)
    return _under_design(found, weights, design, data)


@with_shared_text
def independence(
    key: Array,
    x: Array,
    w: Array,
    *,
    family: str = "cf",
    standardize: bool = True,
    bound: float = 2.0,
    weights: Array | None = None,
    cluster: ColumnLike = None,
    block_length: Scalar | str | None = None,
    resampling: str = "auto",
    n_resamples: int = 999,
    alpha: float = 0.05,
) -> dict[str, Array]:
    """Test the null that ``x`` and ``w`` are independent, as `sdmc.independence_test` does.

    It uses the Cramér-von Mises statistic, with a fixed number of features. Data that need more, as
    with many columns or very heavy tails, set ``failed``.

    Parameters
    ----------
    %(key)s
    x, w : array of shape (n,) or (n, k)
        One or more columns each.
    family, standardize, bound, n_resamples, alpha
        As in `sdmc.independence_test`.
    %(kernel_design)s

    %(kernel_returns)s

    Examples
    --------
    >>> import jax, sdmc
    >>> with jax.enable_x64(True):
    ...     key, x = jax.random.key(0), jax.numpy.linspace(0, 1, 50)
    ...     outcome = jax.jit(lambda x: sdmc.kernels.independence(key, x, x**2))(x)
    >>> bool(outcome["reject"])
    True
    """
    functions = check_family(family, standardize, bound)
    x, w = _float64((x, w))
    given = DesignArguments(cluster, block_length=block_length, resampling=resampling)
    design, weights = _signs(weights, given, list(jnp.column_stack([x, w]).T))
    if design is None:
        return _checked(_independence.run_test(key, x, w, functions, n_resamples, alpha), x, w)
    found = _independence.run_with_signs(key, x, w, weights, design, functions, n_resamples, alpha)
    return _under_design(found, weights, design, x, w)

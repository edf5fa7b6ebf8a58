"""The tests as pure JAX functions, for use inside the ``analyse`` of a study.

Each takes a key and JAX arrays, and can be jitted and vmapped. What it returns serves as one
method's measures. The options must be plain Python values. Outside `sdmc.simulate`, call them
within ``jax.enable_x64(True)``.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sdmc.affiliation import traced as _affiliation
from sdmc.affiliation.inputs import AffiliationOptions
from sdmc.affiliation.kernel.nodes import NodesArgument
from sdmc.choices import WeightScheme, values_of
from sdmc.compiler.forks import refuse_forked_child
from sdmc.compiler.retracing import traced_once
from sdmc.compiler.types import Scalar, Tree
from sdmc.core import decision
from sdmc.core.columns import ColumnLike
from sdmc.core.display.docstrings import with_shared_text
from sdmc.core.draws import bootstrap_counts
from sdmc.core.errors import InputError
from sdmc.core.outcome import outcome_of
from sdmc.core.series import Covariates
from sdmc.core.validation import check_choice, check_integer, check_parameter
from sdmc.dominance import traced as _dominance
from sdmc.dominance.options import dominance_variant
from sdmc.independence import traced as _independence
from sdmc.independence.kernel.families import check_family
from sdmc.inequality import traced as _inequality
from sdmc.inference import likelihood
from sdmc.inference.choice import build_scheme, multipliers_for, refuse_design, without_bootstrap
from sdmc.inference.described import read_for_kernel
from sdmc.inference.imputations import with_imputations
from sdmc.inference.runner import in_trace
from sdmc.inference.scheme import Scheme
from sdmc.inference.traced import TwoSamples
from sdmc.inference.wild import Jackknife, Multipliers, WildBootstrap
from sdmc.intervals import traced as _intervals
from sdmc.intervals.inputs import each_imputation
from sdmc.intervals.kernel.resamples import Weighted, size_variance_of
from sdmc.moments import traced as _moments
from sdmc.moments.plan import check_options, equality_flags
from sdmc.monotonicity import traced as _monotonicity
from sdmc.monotonicity.kernel import slices
from sdmc.monotonicity.kernel.chetverikov import CRITICAL_VALUES
from sdmc.monotonicity.kernel.models import Regression
from sdmc.monotonicity.kernel.sigma import ESTIMATORS
from sdmc.monotonicity.kernel.weights import check_weighting
from sdmc.resampling import kernel as _resampling
from sdmc.sampling.arguments import DesignArguments, per_sample
from sdmc.sampling.imputed import Imputed, unwrapped
from sdmc.sampling.reading.controls import check_unpaired
from sdmc.sampling.reading.samples import without_rounding
from sdmc.sampling.survey import Survey, with_survey

__all__ = [
    "affiliation",
    "almost_dominance",
    "bootstrap",
    "decide",
    "dominance",
    "empirical_likelihood",
    "independence",
    "lorenz",
    "moment_inequality",
    "monotonicity",
    "quantile_differences",
    "resampling_test",
    "resampling_weights",
]


def _float64(data: Tree) -> Tree:
    refuse_forked_child()
    if jnp.result_type(float) != jnp.float64:
        raise InputError("The kernels need float64. Call them within jax.enable_x64(True).")
    return jax.tree.map(lambda array: jnp.asarray(array, jnp.float64), data)


def _two_samples(
    x: Any,
    y: Any,
    paired: bool,
    survey: Any,
    weights: Any,
    given: DesignArguments,
    controls: Any = None,
) -> TwoSamples:
    if any(np.ndim(column) != 1 for column in (x, y) if not isinstance(column, Imputed)):
        raise InputError("x and y must each be one column, or an Imputed.")
    x, y = _float64((unwrapped(x), unwrapped(y)))
    if paired and len(x) != len(y):
        raise InputError(f"Paired samples need one length, not {len(x)} and {len(y)}.")
    controls = None if controls is None else _controls(controls, paired, len(x), len(y))
    if survey is None:
        weights = None if weights is None else [weights] if paired else list(weights)
        # With the weights as they were given, "auto" may be able to choose before any tracing.
        weights = weights and tuple(w if hasattr(w, "dtype") else np.asarray(w) for w in weights)
        sample = TwoSamples(x, y, weights, paired).with_design(given)
        sample = replace(sample, weights=_float64(weights))
    else:
        weights, given = with_survey(survey, weights, given, 1 if paired else 2)
        samples, scheme = read_for_kernel(given, weights, [len(x)] if paired else [len(x), len(y)])
        weights = tuple(s.weights for s in samples) if any(s.is_weighted for s in samples) else None
        sample = TwoSamples(x[samples[0].rows], y[samples[-1].rows], _float64(weights), paired)
        scheme = scheme or build_scheme(given, [s.weights for s in samples], [sample.x, sample.y])
        sample = replace(sample, scheme=with_imputations(scheme, sample.copies, bool(given.apart)))
        controls = controls and [table[s.rows] for table, s in zip(controls, samples, strict=True)]
    if controls is None:
        return sample
    of_x, of_y = (Covariates(table[:, :0], table) for table in controls)
    return sample.with_controls(of_x, of_y)


def _controls(controls: Any, paired: bool, *sizes: int) -> list[Array]:
    check_unpaired(paired)
    tables = [_float64(jnp.asarray(table)) for _, table in per_sample("controls", controls, paired)]
    tables = [table[:, None] if table.ndim == 1 else table for table in tables]
    if [table.shape for table in tables] != [(size, tables[0].shape[-1]) for size in sizes]:
        raise InputError(
            f"The controls need {sizes[0]} rows for x and {sizes[1]} for y, in the same columns, "
            f"but have the shapes {tables[0].shape} and {tables[1].shape}."
        )
    return tables


def _rows(
    survey: Survey | None, weights: Any, given: DesignArguments, data: Any, is_wild: bool
) -> tuple[Scheme | None, DesignArguments, Any, Sequence[Array]]:
    """Return a survey's scheme if it has one, the design, the weights, and the rows it keeps."""
    scheme, data = None, tuple(_float64(jnp.asarray(column)) for column in data)
    if any(column.ndim == 0 or len(column) != len(data[0]) for column in data):
        raise InputError(f"The columns need one length, not the shapes {[c.shape for c in data]}.")
    if survey is not None:
        weights, given = with_survey(survey, weights, given)
        asked = (without_bootstrap(given, weighted=True) or given) if is_wild else given
        (sample,), scheme = read_for_kernel(asked, weights, [len(data[0])])
        weights = None if weights is None else sample.weights * sample.largest_weight
        data = tuple(column[sample.rows] for column in data)
    if weights is not None and np.shape(weights) != (len(data[0]),):
        raise InputError(f"weights must have shape {(len(data[0]),)}, not {np.shape(weights)}.")
    is_array = weights is None or hasattr(weights, "dtype")
    return scheme, given, weights if is_array else np.array(weights), data


def _wild_scheme(
    survey: Survey | None, weights: Any, given: DesignArguments, *data: Any
) -> tuple[Multipliers | None, Array, Sequence[Array]]:
    """Return the wild bootstrap of a design, the weights and the rows."""
    scheme, given, weights, rows = _rows(survey, weights, given, data, is_wild=True)
    is_known = weights is not None and not isinstance(weights, jax.core.Tracer)
    if is_known and np.ptp(without_rounding(np.asarray(weights, float))) == 0:
        weights = None
    scheme = scheme or multipliers_for(given, weights, list(jnp.column_stack(rows).T))
    weights = jnp.ones(len(rows[0])) if weights is None else jnp.asarray(weights, float)
    return cast(Multipliers | None, scheme), weights, rows


def _one_sample(
    survey: Survey | None, weights: Any, given: DesignArguments, *data: Any
) -> tuple[Scheme, Array | None, Sequence[Array]]:
    """Return the scheme, the weights if there are any, and the rows that the design keeps."""
    scheme, given, weights, rows = _rows(survey, weights, given, data, is_wild=False)
    known = np.ones(len(rows[0])) if weights is None else weights
    scheme = scheme or build_scheme(given, [known], list(jnp.column_stack(rows).T))
    return scheme, _float64(weights), rows


def _under_design(
    outcome: dict[str, Array], weights: Array, scheme: Multipliers | None, *data: Tree
) -> dict[str, Array]:
    if scheme is None:
        return _checked(outcome, *data)
    unusable = (weights <= 0).any() | (scheme.real.sum() < 2)
    return _checked(outcome | {"failed": outcome["failed"] | unusable}, weights, *data)


def _checked(outcome: dict[str, Array], *data: Tree) -> dict[str, Array]:
    """Data that are not finite give a failure, and no number that could pass for an answer."""
    bad = ~jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(data)]).all()
    marked = {"reject": False, "failed": True}
    return {
        name: jnp.where(bad, marked.get(name, jnp.nan), value) for name, value in outcome.items()
    }


@traced_once
@with_shared_text
def dominance(
    key: Array,
    x: Array | Imputed,
    y: Array | Imputed,
    *,
    paired: bool,
    order: int = 1,
    interval: Sequence[float] | None = None,
    method: str = "lsw",
    tilt: bool = True,
    controls: tuple[Array, Array] | None = None,
    design: Survey | tuple[Survey, Survey] | None = None,
    weights: Array | tuple[Array, Array] | None = None,
    cluster: ColumnLike = None,
    strata: ColumnLike = None,
    replicate_weights: ColumnLike = None,
    replicate_type: str | None = None,
    fay_rho: float | None = None,
    replicate_scale: ColumnLike = None,
    block_length: Scalar | str | None = None,
    resampling: str = "auto",
    n_resamples: int = 999,
    alpha: float = 0.05,
) -> dict[str, Array]:
    """Test the null that ``x`` stochastically dominates ``y``, as `sdmc.dominance_test` does.

    Parameters
    ----------
    %(kernel_samples)s
    %(kernel_controls)s
    fay_rho : float, optional
        Fay's coefficient. It is not read from the weights here.
    paired, order, interval, method, tilt, replicate_weights, replicate_type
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
    replicates = replicate_weights, replicate_type, fay_rho, replicate_scale
    given = DesignArguments(cluster, strata, *replicates, block_length, resampling)
    sample = _two_samples(x, y, paired, design, weights, given, controls)
    test = dominance_variant(method, tilt)
    (found,) = _dominance.run_tests(
        in_trace(key, n_resamples, alpha), sample, [test], order, interval
    )
    return _checked(found, sample, jax.tree.map(jnp.asarray, (cluster, strata)))


@traced_once
@with_shared_text
def lorenz(
    key: Array,
    x: Array | Imputed,
    y: Array | Imputed,
    *,
    paired: bool,
    interval: Sequence[float] = (0, 1),
    controls: tuple[Array, Array] | None = None,
    design: Survey | tuple[Survey, Survey] | None = None,
    weights: Array | tuple[Array, Array] | None = None,
    cluster: ColumnLike = None,
    strata: ColumnLike = None,
    block_length: Scalar | str | None = None,
    resampling: str = "auto",
    n_resamples: int = 999,
    alpha: float = 0.05,
) -> dict[str, Array]:
    """Test the null that ``x`` is no more unequal than ``y``, as `sdmc.lorenz_test` does.

    Parameters
    ----------
    %(kernel_samples)s
    %(kernel_controls)s
    paired, interval, block_length, resampling, n_resamples, alpha
        As in `sdmc.lorenz_test`.

    Returns
    -------
    dict
        The scalars ``statistic``, ``pvalue``, ``reject``, ``gini_x``, ``gini_y``,
        ``gini_standard_error``, ``resampled`` and ``failed``. If that is true, as for a mean not
        positive, the others mean nothing.

    %(kernel_raises)s

    Examples
    --------
    >>> import jax, sdmc
    >>> with jax.enable_x64(True):
    ...     key, x = jax.random.key(0), jax.numpy.linspace(1, 2, 200)
    ...     found = sdmc.kernels.lorenz(key, x**3, x, paired=True)
    >>> bool(found["reject"])
    True
    """
    given = DesignArguments(cluster, strata, block_length=block_length, resampling=resampling)
    sample = _two_samples(x, y, paired, design, weights, given, controls)
    found, _ = _inequality.lorenz(in_trace(key, n_resamples, alpha), sample, interval)
    return _checked(found, sample, jax.tree.map(jnp.asarray, (cluster, strata)))


@traced_once
@with_shared_text
def quantile_differences(
    key: Array,
    x: Array | Imputed,
    y: Array | Imputed,
    *,
    paired: bool,
    relative: bool = False,
    interval: Sequence[float] = (0.05, 0.95),
    controls: tuple[Array, Array] | None = None,
    design: Survey | tuple[Survey, Survey] | None = None,
    weights: Array | tuple[Array, Array] | None = None,
    cluster: ColumnLike = None,
    strata: ColumnLike = None,
    block_length: Scalar | str | None = None,
    resampling: str = "auto",
    n_resamples: int = 999,
    alpha: float = 0.05,
) -> dict[str, Array]:
    """Estimate how far x's quantiles lie above y's, as `sdmc.quantile_differences` does.

    Parameters
    ----------
    %(kernel_samples)s
    %(kernel_controls)s
    paired, relative, interval, block_length, resampling, n_resamples, alpha
        As in `sdmc.quantile_differences`.

    Returns
    -------
    dict
        The arrays ``grid``, ``difference``, the band's ``lower`` and ``upper``, ``pointwise_lower``
        and ``pointwise_upper``; and the scalars ``statistic``, ``pvalue``, ``reject``,
        ``resampled`` and ``failed``. A study's measures are scalars, so reduce the arrays.

    %(kernel_raises)s

    Examples
    --------
    >>> import jax, sdmc
    >>> with jax.enable_x64(True):
    ...     key, x = jax.random.key(0), jax.numpy.linspace(1, 2, 200)
    ...     found = sdmc.kernels.quantile_differences(key, x + 1, x, paired=True)
    >>> found["lower"].shape, bool(found["reject"])
    ((91,), True)
    """
    given = DesignArguments(cluster, strata, block_length=block_length, resampling=resampling)
    sample = _two_samples(x, y, paired, design, weights, given, controls)
    found = _inequality.quantiles(in_trace(key, n_resamples, alpha), sample, interval, relative)
    return _checked(found, sample, jax.tree.map(jnp.asarray, (cluster, strata)))


@traced_once
@with_shared_text
def almost_dominance(
    key: Array,
    x: Array | Imputed,
    y: Array | Imputed,
    *,
    paired: bool,
    tolerance: float = 0.2,
    design: Survey | tuple[Survey, Survey] | None = None,
    weights: Array | tuple[Array, Array] | None = None,
    cluster: ColumnLike = None,
    strata: ColumnLike = None,
    block_length: Scalar | str | None = None,
    resampling: str = "auto",
    n_resamples: int = 999,
    alpha: float = 0.05,
) -> dict[str, Array]:
    """Test whether ``x`` almost dominates ``y``, as `sdmc.almost_dominance_test` does.

    Parameters
    ----------
    %(kernel_samples)s
    paired, tolerance, block_length, resampling, n_resamples, alpha
        As in `sdmc.almost_dominance_test`.

    Returns
    -------
    dict
        The scalars ``statistic``, ``pvalue``, ``reject``, ``violation_ratio``, ``upper_bound`` and
        ``failed``. If ``failed`` is true, as for data that are not finite, the others mean nothing.

    %(kernel_raises)s

    Examples
    --------
    >>> import jax, sdmc
    >>> with jax.enable_x64(True):
    ...     key, x = jax.random.key(0), jax.numpy.linspace(1, 2, 200)
    ...     found = sdmc.kernels.almost_dominance(key, x + 1, x, paired=True)
    >>> bool(found["reject"])
    True
    """
    given = DesignArguments(cluster, strata, block_length=block_length, resampling=resampling)
    sample = _two_samples(x, y, paired, design, weights, given)
    found = _inequality.almost_dominance(in_trace(key, n_resamples, alpha), sample, tolerance)
    return _checked(found, sample, jax.tree.map(jnp.asarray, (cluster, strata)))


@traced_once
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
    design: Survey | None = None,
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
    given = DesignArguments(cluster, block_length=block_length, resampling=resampling)
    wild, weights, (x, y) = _wild_scheme(design, weights, given, x, y)
    sample = Regression(x, y if increasing else -y, jnp.ones(len(x), bool))
    if wild is not None:
        sample = sample._replace(weights=weights, group=jnp.asarray(wild.of_row))
    runner = in_trace(key, n_resamples, alpha)
    options = [sigma], check_weighting(k, kernel), gamma
    found = _monotonicity.run_tests(
        runner, slices.whole(sample), *options, min_window_rows=min_window_rows, scheme=wild
    )[sigma, critical]
    return _under_design(found, weights, wild, x, y)


@traced_once
@with_shared_text
def affiliation(
    key: Array,
    data: Array,
    *,
    method: str = "jpw",
    beta: float | None = None,
    ranks: bool = True,
    nodes: NodesArgument = None,
    largest_side: float = 1.0,
    variance: str = "projection",
    critical: str = "auto",
    design: Survey | None = None,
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
    method, beta, ranks, nodes, largest_side, variance, critical, n_resamples, alpha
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
    options = AffiliationOptions(method, beta, bool(ranks), nodes, variance, critical, largest_side)
    given = DesignArguments(cluster, block_length=block_length, resampling=resampling)
    if options.checked().method == "jpw":
        asked_weights, asked = with_survey(design, weights, given)
        refuse_design("method='jpw'", "Use method='scan'.", asked, asked_weights)
    wild, weights, (data,) = _wild_scheme(design, weights, given, data)
    found = _affiliation.run_test(
        in_trace(key, n_resamples, alpha), data, options, False, weights, wild
    )
    return _under_design(found, weights, wild, data)


@traced_once
@with_shared_text
def independence(
    key: Array,
    x: Array,
    w: Array,
    *,
    family: str = "cf",
    standardize: bool = True,
    bound: float = 2.0,
    design: Survey | None = None,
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
    given = DesignArguments(cluster, block_length=block_length, resampling=resampling)
    wild, weights, (x, w) = _wild_scheme(design, weights, given, x, w)
    found = _independence.run_test(
        in_trace(key, n_resamples, alpha), x, w, functions, weights, wild
    )
    return _under_design(found, weights, wild, x, w)


@with_shared_text
def bootstrap(
    key: Array,
    statistic: Callable[..., Any],
    *columns: Array | Imputed,
    method: str = "t",
    design: Survey | None = None,
    weights: Array | None = None,
    cluster: ColumnLike = None,
    strata: ColumnLike = None,
    block_length: Scalar | str | None = None,
    resampling: str = "auto",
    n_resamples: int = 999,
    alpha: float = 0.05,
) -> dict[str, Array]:
    """`sdmc.bootstrap` as a pure JAX function.

    Parameters
    ----------
    %(key)s
    statistic : callable
        ``statistic(*columns, weights)``, in ``jax.numpy``. It gets the rows in the order given,
        without any that a ``design`` leaves out or weights by zero.
    *columns, method, n_resamples, alpha
        As there.
    design, weights, cluster, strata, block_length, resampling : optional
        As there. Weights must be positive, and labels must be numbers.

    Returns
    -------
    dict
        ``estimate``, ``standard_error``, the interval's ``lower`` and ``upper``, and ``band_lower``
        and ``band_upper``, all shaped like the statistic. ``distribution`` has NaN in the
        resamples that ``failures`` counts. If ``failed`` is true, the rest mean nothing.

    %(kernel_raises)s

    Examples
    --------
    >>> import jax, sdmc
    >>> with jax.enable_x64(True):
    ...     x = jax.random.normal(jax.random.key(0), (100,))
    ...     found = sdmc.kernels.bootstrap(jax.random.key(1), lambda x, w: w @ x / w.sum(), x)
    ...     bool(found["lower"] < found["estimate"] < found["upper"])
    True
    """
    given = DesignArguments(cluster, strata, block_length=block_length, resampling=resampling)
    each_imputation(columns, [jnp.asarray(unwrapped(column)) for column in columns])
    scheme, weights, data = _one_sample(design, weights, given, *map(unwrapped, columns))
    weights = jnp.ones(len(data[0])) if weights is None else weights
    runner, imputations = in_trace(key, n_resamples, alpha), each_imputation(columns, data)
    missed = None
    if design is not None:
        drawn = with_survey(design, None, given)[1]
        if not drawn.names_given():  # clusters and replicates draw the rows outside a domain too
            missed = size_variance_of(len(weights), len(unwrapped(columns[0])))
    weighted = Weighted(weights, scheme, size_variance=missed)
    found = _intervals.run(runner, statistic, imputations, weighted, method)
    return _checked(found, data, weights)


def _matrix(moments: Any) -> Array:
    values = _float64(jnp.asarray(moments))
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(f"moments must have shape (rows, moments), not {values.shape}.")
    return cast(Array, values.reshape(len(values), -1))


@traced_once
@with_shared_text
def moment_inequality(
    key: Array,
    moments: Array,
    *,
    equalities: Sequence[int] = (),
    selection: str = "gms",
    tilt: bool = True,
    design: Survey | None = None,
    weights: Array | None = None,
    cluster: ColumnLike = None,
    strata: ColumnLike = None,
    block_length: Scalar | str | None = None,
    resampling: str = "auto",
    n_resamples: int = 999,
    alpha: float = 0.05,
) -> dict[str, Array]:
    """`sdmc.moment_inequality_test` as a pure JAX function. Mapped over a grid, it gives a set.

    A constant moment sets ``failed``. If no weights satisfy the moments, they are selected without
    the tilt, and that is no failure.

    Parameters
    ----------
    %(key)s
    moments : array of shape (rows, moments)
        The null is that no column has a positive mean.
    equalities, selection, tilt, n_resamples, alpha
        As there.
    design, weights, cluster, strata, block_length, resampling : optional
        As there. Weights must be positive, and labels must be numbers.

    %(kernel_returns)s

    Examples
    --------
    >>> import jax, sdmc
    >>> with jax.enable_x64(True):
    ...     moments = jax.random.normal(jax.random.key(0), (100, 3)) + 0.5
    ...     bool(sdmc.kernels.moment_inequality(jax.random.key(1), moments)["reject"])
    True
    """
    given = DesignArguments(cluster, strata, block_length=block_length, resampling=resampling)
    scheme, weights, (moments,) = _one_sample(design, weights, given, _matrix(moments))
    options = check_options(moments.shape[1], equalities, selection, tilt, weights is not None)
    weights = jnp.ones(len(moments)) if weights is None else weights
    found = _moments.run_test(in_trace(key, n_resamples, alpha), moments, weights, scheme, options)
    return _checked(found, moments, weights)


@with_shared_text
def resampling_test(
    key: Array,
    statistic: Callable[..., Any],
    *columns: Array,
    null: Callable[..., Any],
    alternative: str = "greater",
    double: bool = False,
    n_resamples: int = 999,
    alpha: float = 0.05,
) -> dict[str, Array]:
    """`sdmc.resampling_test` as a pure JAX function.

    Parameters
    ----------
    %(key)s
    statistic, null : callable
        As there, in ``jax.numpy``. The labels of a ready-made null may be traced numbers.
    *columns, alternative, double, n_resamples, alpha
        As there.

    Returns
    -------
    dict
        ``statistic``, ``pvalue``, ``reject``, and for a vector ``adjusted_pvalues``. If ``failed``
        is true, they mean nothing. A study stores the rest without summarising them: ``exact``,
        ``failures``, and for `sdmc.SimulationResult.warp_speed` one ``resampled`` statistic and a
        code for any ``alternative`` but "greater".

    %(kernel_raises)s

    Examples
    --------
    >>> import jax, sdmc
    >>> with jax.enable_x64(True):
    ...     y, zero = jax.numpy.arange(1.0, 7), sdmc.nulls.wild(lambda y: 0 * y)
    ...     found = sdmc.kernels.resampling_test(jax.random.key(0), jax.numpy.mean, y, null=zero)
    ...     float(found["pvalue"])
    0.015625
    """
    _float64(())
    _resampling.check_options(statistic, null, columns, alternative, double)
    runner = in_trace(key, n_resamples, alpha)
    return _resampling.run_test(runner, statistic, columns, null, alternative, bool(double))


@with_shared_text
def resampling_weights(key: Array, n: int, n_resamples: int, *, scheme: str = "bootstrap") -> Array:
    """Draw the random numbers by which sdmc's own tests multiply rows or groups.

    Parameters
    ----------
    %(key)s
    n, n_resamples : int
        How many rows, and how many resamples. More resamples begin with the same ones.
    scheme : {"bootstrap", "signs", "normal"}
        "bootstrap" counts how often each row is drawn, among n draws with replacement. The others
        have mean 0, and multiply centred values: "signs" are 1 or -1, and "normal" standard normal.

    Returns
    -------
    array of shape (n_resamples, n)
        In float64.

    %(kernel_raises)s

    Examples
    --------
    >>> import jax, sdmc
    >>> with jax.enable_x64(True):
    ...     sdmc.kernels.resampling_weights(jax.random.key(0), 10, 2).sum(axis=1).tolist()
    [10.0, 10.0]
    """
    n, numbers = check_integer("n", n, 1), np.arange(check_integer("n_resamples", n_resamples, 1))
    if check_choice("scheme", scheme, values_of(WeightScheme)) == "bootstrap":
        return cast(Array, _float64(bootstrap_counts(key, jnp.asarray(numbers), n).T))
    multipliers = (WildBootstrap if scheme == "signs" else Jackknife)(
        np.arange(n), np.ones(n, bool)
    )
    return cast(Array, _float64(multipliers.multipliers(key, jnp.asarray(numbers)).T))


@with_shared_text
def decide(statistic: Scalar, resampled: Array, alpha: Scalar = 0.05) -> dict[str, Array]:
    """Turn a statistic and its resamples into a p-value and a decision, as every test here does.

    The p-value is (1 + the number of resamples that reach the statistic) / (1 + their number). One
    that falls short by rounding alone counts as reaching it. A NaN anywhere sets ``failed``.

    Parameters
    ----------
    statistic : float
        Large values count against the null hypothesis.
    resampled : array of shape (n_resamples,)
        The statistic in resamples that obey the null.
    alpha : float
        The significance level.

    %(kernel_returns)s

    Examples
    --------
    >>> import jax, sdmc
    >>> with jax.enable_x64(True):
    ...     float(sdmc.kernels.decide(2.5, jax.numpy.arange(3.0), 0.05)["pvalue"])
    0.25
    """
    check_parameter("alpha", alpha, 0, 1)
    value, null = _float64((jnp.asarray(statistic), jnp.asarray(resampled)))
    if value.ndim or null.ndim != 1 or not null.size:
        raise InputError(
            "decide needs one statistic and a vector of its resamples, not the shapes "
            f"{value.shape} and {null.shape}."
        )
    return outcome_of(decision.decide(value, null, alpha), jnp.array(False), null)


@with_shared_text
def empirical_likelihood(
    moments: Array, *, equalities: Sequence[int] = (), weights: Array | None = None
) -> dict[str, Array]:
    """Find the probabilities p nearest to the sample's under which no moment has a positive mean.

    They maximise sum w log p. There may be more moments than rows, and collinear ones.

    Parameters
    ----------
    moments : array of shape (rows, moments)
        Each row's value of each moment function.
    equalities : sequence of int
        The numbers, from 0, of the columns whose mean must be exactly zero.
    weights : array of shape (rows,), optional
        The w, which are scaled to mean 1. A row of weight zero takes no part.

    Returns
    -------
    dict
        ``weights`` is p. It is proportional to w / (1 + moments @ ``multipliers``). ``log_ratio``
        is -2 sum w log(n p / w). If ``failed`` is true, all three are NaN. One cause is
        ``infeasible``: no positive p satisfies the moments, and then ``log_ratio`` is infinite.

    %(kernel_raises)s

    Examples
    --------
    >>> import jax, sdmc
    >>> with jax.enable_x64(True):
    ...     found = sdmc.kernels.empirical_likelihood(jax.numpy.array([-1.0, 3.0]))
    ...     found["weights"].round(6).tolist()
    [0.75, 0.25]
    """
    values = _matrix(moments)
    mass = jnp.ones(len(values)) if weights is None else _float64(jnp.asarray(weights))
    if mass.shape != (len(values),):
        raise InputError(f"weights must have shape {(len(values),)}, not {mass.shape}.")
    is_equality = jnp.array(equality_flags(equalities, values.shape[1]))
    *found, status = likelihood.empirical_likelihood(values, is_equality, mass)
    failed = (status != likelihood.Status.SOLVED) | (mass < 0).any()
    failed |= ~jnp.isfinite(values).all(where=mass[:, None] > 0)
    p, multipliers, log_ratio = (jnp.where(failed, jnp.nan, array) for array in found)
    infeasible = status == likelihood.Status.NO_ROWS_LEFT
    return {
        "weights": p,
        "multipliers": multipliers,
        "log_ratio": jnp.where(infeasible, jnp.inf, log_ratio),
        "infeasible": infeasible,
        "failed": failed,
    }

"""The public dominance tests of two samples."""

import math
from dataclasses import replace
from itertools import permutations
from typing import Any, Literal

import pandas as pd
from numpy.typing import ArrayLike

from sdmc.core import columns, remarks, validation
from sdmc.core.decision import at_most
from sdmc.core.result import announced
from sdmc.dominance import procedure
from sdmc.dominance.conclusions import result_of
from sdmc.dominance.group_result import GroupComparison
from sdmc.dominance.groups import GroupedRows, each_once, holm, read_groups, run_pairs
from sdmc.dominance.inputs import (
    read_inputs,
    read_interval,
    read_settings,
)
from sdmc.dominance.kernel.variants import dominance_variant, nondominance_variant
from sdmc.dominance.result import DominanceResult, describe_design
from sdmc.sampling.building import DesignArguments


def dominance_test(
    x: ArrayLike,
    y: ArrayLike,
    *,
    paired: bool,
    order: int = 1,
    interval: tuple[float, float] | None = None,
    method: Literal["lsw", "as", "bd", "dh", "ks"] = "lsw",
    tilt: bool = True,
    weights: ArrayLike | tuple[ArrayLike, ArrayLike] | None = None,
    cluster: Any = None,
    strata: Any = None,
    replicate_weights: Any = None,
    replicate_type: str | None = None,
    fay_rho: float | None = None,
    replicate_scale: float | None = None,
    block_length: float | Literal["auto"] | None = None,
    n_resamples: int = 999,
    alpha: float = 0.05,
    seed: int = 0,
    nan_policy: Literal["raise", "omit"] = "raise",
) -> DominanceResult:
    """Test the null hypothesis that ``x`` stochastically dominates ``y`` on an interval.

    Parameters
    ----------
    x, y : array_like
        The two samples. Pandas objects are matched by position, not by index. Ordered categories
        serve as ranks at order 1.
    paired : bool
        Whether row i of ``x`` and of ``y`` describe the same unit.
    order : int
        1 compares distribution functions, 2 their integrals, and so on.
    interval : (float, float), optional
        Where dominance is claimed. The default is the pooled range.
    method : {"lsw", "as", "bd", "dh", "ks"}
        Linton-Song-Whang, Andrews-Shi, Barrett-Donald, Donald-Hsu, or a plain supremum with
        Andrews and Shi's selection.
    tilt : bool
        Select the binding inequalities by empirical likelihood. No effect on "bd".
    weights : array_like or pair of array_like, optional
        Sampling weights: one array if paired, else one for each sample.
    cluster, strata : array_like or pair of array_like, optional
        Each row's primary sampling unit and stratum, given like ``weights``. Equal labels in x and
        y mean the same cluster. A row of weight zero still counts in the design.
    replicate_weights : array_like or pair of array_like, optional
        In place of those labels, a column for each of the survey's replicates.
    replicate_type : {"brr", "fay", "jackknife", "successive-differences", "bootstrap"}, optional
    fay_rho, replicate_scale : float, optional
        Fay's coefficient, which is otherwise read from the weights; or, for any type, the factor
        in front of the variance's sum of squares.
    block_length : float or "auto", optional
        For time series: the mean length of the stationary bootstrap's blocks. The rows must be in
        time order.
    n_resamples, alpha, seed
        The number of bootstrap samples, the level, and the seed of the draws. The confidence band
        has level 1 - ``alpha``.
    nan_policy : {"raise", "omit"}
        "omit" drops incomplete pairs, or each independent sample's own missing rows.

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> before = np.random.default_rng(0).lognormal(size=200)
    >>> sdmc.dominance_test(before, 1.2 * before, paired=True).reject
    True

    References
    ----------
    Lok and Tabri (2019), An Improved Bootstrap Test for Restricted Stochastic Dominance.
    """
    settings = read_settings(dominance_variant(method, tilt), order, n_resamples, alpha, seed)
    design = DesignArguments(
        cluster, strata, replicate_weights, replicate_type, fay_rho, replicate_scale, block_length
    )
    inputs = read_inputs(x, y, paired, weights, design, settings.order, nan_policy)
    interval = read_interval(interval, inputs, settings.test)
    if tilt and method == "bd":
        idle = "tilt has no effect on the Barrett-Donald test, which selects no moments."
        inputs = replace(inputs, notes=[*inputs.notes, idle])
    finding = procedure.run(inputs, interval, settings)
    return announced(result_of(inputs, interval, settings, finding))


def nondominance_test(
    x: ArrayLike,
    y: ArrayLike,
    *,
    paired: bool,
    interval: tuple[float, float],
    order: int = 1,
    critical: Literal["normal", "bootstrap"] = "normal",
    weights: ArrayLike | tuple[ArrayLike, ArrayLike] | None = None,
    cluster: Any = None,
    strata: Any = None,
    replicate_weights: Any = None,
    replicate_type: str | None = None,
    fay_rho: float | None = None,
    replicate_scale: float | None = None,
    block_length: float | Literal["auto"] | None = None,
    n_resamples: int = 999,
    alpha: float = 0.05,
    seed: int = 0,
    nan_policy: Literal["raise", "omit"] = "raise",
) -> DominanceResult:
    """Test the null that ``x`` does not dominate ``y``. Rejecting establishes that it does.

    Parameters
    ----------
    interval : (float, float)
        Where dominance is to be shown. It must lie within the range of both samples.
    critical : {"normal", "bootstrap"}
        Compare the least of -D(t) / se(t) with the normal law (Student's under a design), or with
        resamples in which the curves touch. Those have more power.
    x, y, paired, order, weights, n_resamples, alpha, seed, nan_policy
        As in `dominance_test`, and so are the arguments that give the sampling design.

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> before, after = np.random.default_rng(0).lognormal(size=(2, 500))
    >>> sdmc.nondominance_test(2 * after, before, paired=False, interval=(0.5, 3)).reject
    True

    References
    ----------
    Kaur, Prakasa Rao and Singh (1994); Davidson and Duclos (2013).
    """
    settings = read_settings(nondominance_variant(critical), order, n_resamples, alpha, seed)
    design = DesignArguments(
        cluster, strata, replicate_weights, replicate_type, fay_rho, replicate_scale, block_length
    )
    inputs = read_inputs(x, y, paired, weights, design, settings.order, nan_policy)
    interval = read_interval(interval, inputs, settings.test)
    finding = procedure.run(inputs, interval, settings)
    return announced(result_of(inputs, interval, settings, finding))


def compare_groups(
    values: ArrayLike,
    by: Any,
    *,
    order: int = 1,
    interval: tuple[float, float] | None = None,
    method: Literal["lsw", "as", "bd", "dh", "ks"] = "lsw",
    tilt: bool = True,
    establish: bool = False,
    critical: Literal["normal", "bootstrap"] = "normal",
    weights: ArrayLike | None = None,
    cluster: Any = None,
    strata: Any = None,
    replicate_weights: Any = None,
    replicate_type: str | None = None,
    fay_rho: float | None = None,
    replicate_scale: float | None = None,
    block_length: float | Literal["auto"] | None = None,
    n_resamples: int | None = None,
    alpha: float = 0.05,
    seed: int = 0,
    nan_policy: Literal["raise", "omit"] = "raise",
) -> GroupComparison:
    """Test, for every ordered pair of groups, that the first dominates the second.

    The p-values are adjusted by Holm's (1979) method, so that the chance of any false rejection is
    at most ``alpha``.

    Parameters
    ----------
    values, by : array_like
        Each row's value and its group. There may be 2 to 30 groups.
    establish : bool
        Run `nondominance_test`, with ``critical``, in place of `dominance_test`.
    weights, cluster, strata, replicate_weights : array_like, optional
        With an entry for each row. The design takes in all the rows, whichever two are compared.
    n_resamples : int, optional
        The default is 999, or as many more as an adjusted p-value needs to reach ``alpha``.
    order, interval, method, tilt, alpha, seed, nan_policy
        As in `dominance_test`, and so are the other arguments of the design.

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> pay = np.random.default_rng(0).lognormal(np.repeat([0, 1, 2], 100))
    >>> sdmc.compare_groups(pay, np.repeat(["low", "mid", "high"], 100)).ahead
    (('high', 'low'), ('high', 'mid'), ('mid', 'low'))
    """
    design = DesignArguments(
        cluster, strata, replicate_weights, replicate_type, fay_rho, replicate_scale, block_length
    )
    establish = validation.check_flag("establish", establish)
    test = nondominance_variant(critical) if establish else dominance_variant(method, tilt)
    groups, member = read_groups(by, nan_policy)
    pairs = list(permutations(range(len(groups)), 2))
    needed = math.ceil(len(pairs) / validation.check_number("alpha", alpha, 0, 1) - 1e-9) - 1
    if n_resamples is None:
        n_resamples = 999 if test.is_asymptotic else needed // 1000 * 1000 + 999
    settings = read_settings(test, order, n_resamples, alpha, seed)
    rows = GroupedRows(values, member, weights, design, order, nan_policy)

    table, remarked = [], {}
    for (i, j), result in run_pairs(rows, groups, pairs, interval, settings, nan_policy):
        table.append((groups[i], groups[j], result.statistic, result.pvalue))
        remarked[i, j] = result.warnings
    frame = pd.DataFrame(table, columns=["x", "y", "statistic", "pvalue"])
    frame["adjusted_pvalue"] = holm(frame["pvalue"].to_numpy())
    frame["reject"] = at_most(frame["adjusted_pvalue"], settings.alpha)

    warnings = rows.warnings + each_once(remarked, groups)
    if not test.is_asymptotic and settings.n_resamples < needed:
        warnings.append(
            f"With {settings.n_resamples:,} resamples and {len(pairs):,} tests, no adjusted "
            f"p-value can reach {alpha:g}. Use at least {needed:,} resamples."
        )
    dropped = len(member) - int(rows.used.sum())
    comparison = GroupComparison(
        _title=f"Stochastic dominance of {len(groups)} groups: {test.formulas.title}",
        method=test.method,
        rows_used=len(member) - dropped,
        rows_dropped=dropped,
        notes=tuple(
            remarks.column_notes({"values": values, "by": by, "weights": weights}, dropped)
        ),
        warnings=tuple(warnings),
        groups=tuple(groups),
        order=settings.order,
        interval=None if interval is None else result.interval,
        establish=establish,
        alpha=settings.alpha,
        n_resamples=settings.n_resamples,
        design=result.design,
        table=frame,
        _names=(columns.label(values, "values"), columns.label(by, "group")),
        _design=result.design if result.block_length else describe_design(result),
    )
    return announced(comparison)

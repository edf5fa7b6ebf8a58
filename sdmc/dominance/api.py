"""The public dominance tests of two samples."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import permutations
from typing import Literal

import pandas as pd
from numpy.typing import ArrayLike

from sdmc.choices import DominanceMethod, NanPolicy, NondominanceCritical
from sdmc.core import columns, remarks, validation
from sdmc.core.columns import ColumnLike
from sdmc.core.decision import at_most
from sdmc.core.display.docstrings import with_shared_text
from sdmc.core.display.result import announced
from sdmc.core.frames import takes_columns
from sdmc.dominance import procedure
from sdmc.dominance.conclusions import result_of
from sdmc.dominance.group_result import GroupComparison
from sdmc.dominance.groups import GroupedRows, each_once, holm, run_pairs
from sdmc.dominance.inputs import read_interval, read_settings
from sdmc.dominance.options import dominance_variant, nondominance_variant
from sdmc.dominance.result import DominanceResult
from sdmc.inference.two_samples import read_two_samples
from sdmc.sampling.arguments import DesignArguments
from sdmc.sampling.imputed import Imputed, name_of, unwrapped
from sdmc.sampling.reading.groups import read_groups
from sdmc.sampling.survey import Survey, with_survey


@takes_columns
@with_shared_text
def dominance_test(
    x: ArrayLike | Imputed,
    y: ArrayLike | Imputed,
    *,
    paired: bool,
    order: int = 1,
    interval: tuple[float, float] | None = None,
    method: DominanceMethod = "lsw",
    tilt: bool = True,
    controls: tuple[ColumnLike, ColumnLike] | None = None,
    design: Survey | tuple[Survey, Survey] | None = None,
    weights: ArrayLike | tuple[ArrayLike, ArrayLike] | None = None,
    cluster: ColumnLike = None,
    strata: ColumnLike = None,
    replicate_weights: ColumnLike = None,
    replicate_type: str | None = None,
    fay_rho: float | None = None,
    replicate_scale: ArrayLike | None = None,
    block_length: float | Literal["auto"] | None = None,
    resampling: str = "auto",
    n_resamples: int = 999,
    alpha: float = 0.05,
    seed: int = 0,
    nan_policy: NanPolicy = "raise",
) -> DominanceResult:
    """Test the null hypothesis that ``x`` stochastically dominates ``y`` on an interval.

    At order 1, x dominates y if, for every t in the interval, x has no larger a share of values at
    or below t. Loosely, x tends to be the larger.

    Rejecting shows that x does not dominate y. It does not show that y dominates x, as the curves
    may cross. Not rejecting proves nothing: equal distributions obey the null too, and a small
    sample rejects little. To establish dominance, use `nondominance_test`.

    Parameters
    ----------
    %(two_samples)s
    %(order)s
    interval : (float, float), optional
        The values of t for which dominance is claimed. The default is the range of the data.
    %(dominance_method)s
    %(controls)s
    %(weights)s
    %(design)s
    %(draws)s

    Returns
    -------
    DominanceResult
        The p-value and the decision, and the curves' difference with a confidence band.

    Raises
    ------
    InputError
        If a sample has under five usable rows, all values are the same, the interval misses the
        data, the design cannot give a variance, the controls do not overlap, or an option is
        invalid.

    Notes
    -----
    %(pairs_of_arguments)s

    References
    ----------
    Lok and Tabri (2019), An Improved Bootstrap Test for Restricted Stochastic Dominance.

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> before = np.random.default_rng(0).lognormal(size=200)
    >>> sdmc.dominance_test(before, 1.2 * before, paired=True).reject
    True
    """
    settings = read_settings(dominance_variant(method, tilt), order, n_resamples, alpha, seed)
    replicates = replicate_weights, replicate_type, fay_rho, replicate_scale
    given = DesignArguments(cluster, strata, *replicates, block_length, resampling)
    weights, given = with_survey(design, weights, given, 1 if paired else 2)
    inputs = read_two_samples(x, y, paired, weights, given, nan_policy, order == 1, controls)
    interval = read_interval(interval, inputs, settings.test)
    if tilt and method == "bd":
        idle = "tilt has no effect on the Barrett-Donald test, which selects no moments."
        inputs = replace(inputs, notes=[*inputs.notes, idle])
    finding = procedure.run(inputs, interval, settings)
    return announced(result_of(inputs, interval, settings, finding))


@takes_columns
@with_shared_text
def nondominance_test(
    x: ArrayLike | Imputed,
    y: ArrayLike | Imputed,
    *,
    paired: bool,
    interval: tuple[float, float],
    order: int = 1,
    critical: NondominanceCritical = "normal",
    correction: bool = True,
    controls: tuple[ColumnLike, ColumnLike] | None = None,
    design: Survey | tuple[Survey, Survey] | None = None,
    weights: ArrayLike | tuple[ArrayLike, ArrayLike] | None = None,
    cluster: ColumnLike = None,
    strata: ColumnLike = None,
    replicate_weights: ColumnLike = None,
    replicate_type: str | None = None,
    fay_rho: float | None = None,
    replicate_scale: ArrayLike | None = None,
    block_length: float | Literal["auto"] | None = None,
    resampling: str = "auto",
    n_resamples: int = 999,
    alpha: float = 0.05,
    seed: int = 0,
    nan_policy: NanPolicy = "raise",
) -> DominanceResult:
    """Test the null that ``x`` does not dominate ``y``. Rejecting establishes that it does.

    The statistic is the smallest t ratio, over the interval, of y's curve minus x's. So it rejects
    only if x is significantly ahead at every point. Not rejecting leaves the question open: the
    curves may cross or touch, or the sample may be too small.

    Parameters
    ----------
    %(two_samples)s
    interval : (float, float)
        Where dominance is to be shown. It must lie within the range of both samples, as the curves
        meet in the tails. Choose it before you look at the data.
    %(order)s
    %(nondominance_critical)s
    %(controls)s
    %(weights)s
    %(design)s
    %(draws)s

    Returns
    -------
    DominanceResult
        The p-value and the decision, and the curves' difference with a confidence band.

    Raises
    ------
    InputError
        If the interval reaches beyond a sample; the message suggests one that does not. Otherwise
        as `dominance_test`.

    Notes
    -----
    %(pairs_of_arguments)s

    References
    ----------
    Kaur, Prakasa Rao and Singh (1994); Davidson and Duclos (2013).

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> before, after = np.random.default_rng(0).lognormal(size=(2, 500))
    >>> sdmc.nondominance_test(2 * after, before, paired=False, interval=(0.5, 3)).reject
    True
    """
    test = nondominance_variant(critical, correction)
    settings = read_settings(test, order, n_resamples, alpha, seed)
    replicates = replicate_weights, replicate_type, fay_rho, replicate_scale
    given = DesignArguments(cluster, strata, *replicates, block_length, resampling)
    weights, given = with_survey(design, weights, given, 1 if paired else 2)
    inputs = read_two_samples(x, y, paired, weights, given, nan_policy, order == 1, controls)
    interval = read_interval(interval, inputs, settings.test)
    finding = procedure.run(inputs, interval, settings)
    return announced(result_of(inputs, interval, settings, finding))


@takes_columns
@with_shared_text
def compare_groups(
    values: ArrayLike | Imputed,
    by: ColumnLike,
    *,
    order: int = 1,
    interval: tuple[float, float] | None = None,
    method: DominanceMethod = "lsw",
    tilt: bool = True,
    establish: bool = False,
    critical: NondominanceCritical = "normal",
    correction: bool = True,
    design: Survey | None = None,
    separate: bool = False,
    weights: ArrayLike | None = None,
    cluster: ColumnLike = None,
    strata: ColumnLike = None,
    replicate_weights: ColumnLike = None,
    replicate_type: str | None = None,
    fay_rho: float | None = None,
    replicate_scale: ArrayLike | None = None,
    block_length: float | Literal["auto"] | None = None,
    resampling: str = "auto",
    n_resamples: int | None = None,
    alpha: float = 0.05,
    seed: int = 0,
    nan_policy: NanPolicy = "raise",
) -> GroupComparison:
    """Test, for every ordered pair of groups, the null that the first dominates the second.

    Holm's (1979) adjustment holds the chance of any false rejection to ``alpha``. A group is
    *ahead* of another if the null that it dominates stands even without that adjustment, and the
    reverse is rejected. That supports dominance, but does not prove it; ``establish=True`` can.

    Parameters
    ----------
    values, by : array_like
        Each row's value, which may be `Imputed`, and its group. There may be 2 to 30 groups.
    %(order)s
    interval : (float, float), optional
        The values for which dominance is claimed. The default is the range of each pair's data.
    %(dominance_method)s
    establish : bool
        Run `nondominance_test`, with ``critical``, in place of `dominance_test`. It needs an
        ``interval``.
    %(nondominance_critical)s
    %(weights)s
    %(design)s
    separate : bool
        True if the groups are separate surveys, such as countries or years. Equal cluster labels,
        and the same replicate, then have nothing to do with each other in different groups.
    n_resamples : int, optional
        The default is 999, or as many more as an adjusted p-value needs to reach ``alpha``.
    %(alpha)s
    %(seed)s
    %(nan_policy)s

    Returns
    -------
    GroupComparison
        Each pair's p-values, and which groups are ahead of which.

    Raises
    ------
    InputError
        If there are too few or too many groups, or a pair cannot be tested. The message names it.

    Notes
    -----
    The design takes in all the rows, whichever two groups are being compared.

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> pay = np.random.default_rng(0).lognormal(np.repeat([0, 1, 2], 100))
    >>> sdmc.compare_groups(pay, np.repeat(["low", "mid", "high"], 100)).ahead
    (('high', 'low'), ('high', 'mid'), ('mid', 'low'))
    """
    replicates = replicate_weights, replicate_type, fay_rho, replicate_scale
    given = DesignArguments(cluster, strata, *replicates, block_length, resampling)
    establish = validation.check_flag("establish", establish)
    # Both are built, so that a mistaken option is refused whichever test it belongs to.
    refuting = dominance_variant(method, tilt)
    establishing = nondominance_variant(critical, correction)
    test = establishing if establish else refuting
    weights, given = with_survey(design, weights, given)
    groups, member = read_groups(by, nan_policy, given.domain)
    pairs = list(permutations(range(len(groups)), 2))
    needed = math.ceil(len(pairs) / validation.check_number("alpha", alpha, 0, 1) - 1e-9) - 1
    if n_resamples is None:
        n_resamples = 999 if test.is_asymptotic else needed // 1000 * 1000 + 999
    settings = read_settings(test, order, n_resamples, alpha, seed)
    rows = GroupedRows(
        values,
        member,
        weights,
        given,
        order,
        nan_policy,
        validation.check_flag("separate", separate),
    )

    table, noted, warned, designs = [], {}, {}, {}
    for (i, j), result in run_pairs(rows, groups, pairs, interval, settings, nan_policy):
        table.append((groups[i], groups[j], result.statistic, result.pvalue))
        noted[i, j], warned[i, j] = result.notes, result.warnings
        designs[result.resampling] = result.design if result.block_length else result._design
    frame = pd.DataFrame(table, columns=["x", "y", "statistic", "pvalue"])
    frame["adjusted_pvalue"] = holm(frame["pvalue"].to_numpy())
    frame["reject"] = at_most(frame["adjusted_pvalue"], settings.alpha)

    warnings = rows.warnings + each_once(warned, groups)
    if not test.is_asymptotic and settings.n_resamples < needed:
        warnings.append(
            f"With {settings.n_resamples:,} resamples and {len(pairs):,} tests, no adjusted "
            f"p-value can reach {alpha:g}. Use at least {needed:,} resamples."
        )
    used = int(rows.used.sum())
    dropped = int(rows.domain.sum()) - used
    tested = {"values": unwrapped(values), "by": by, "weights": weights}
    notes = remarks.column_notes(remarks.within(tested, given.domain), dropped)
    if establish and (method != "lsw" or not tilt):
        warnings.append("establish=True has its own test, so method and tilt have no effect.")
    comparison = GroupComparison(
        _title=f"Stochastic dominance of {len(groups)} groups: {test.formulas.title}",
        method=test.method,
        rows_used=used,
        rows_dropped=dropped,
        notes=(*notes, *each_once(noted, groups)),
        warnings=tuple(warnings),
        groups=tuple(groups),
        order=settings.order,
        interval=None if interval is None else result.interval,
        establish=establish,
        alpha=settings.alpha,
        n_resamples=settings.n_resamples,
        design=result.design,
        resampling=" and ".join(sorted(designs)),
        table=frame,
        _names=(name_of(values, "values"), columns.label(by, "group")),
        _samples=tuple(map(rows.of_group, range(len(groups)))),
        _design="; for some pairs, ".join(designs.values()),
    )
    return announced(comparison)

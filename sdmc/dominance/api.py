"""The public dominance tests of two samples."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal

from numpy.typing import ArrayLike

from sdmc.choices import DominanceMethod, NanPolicy, NondominanceCritical
from sdmc.core.columns import ColumnLike
from sdmc.core.display.docstrings import with_shared_text
from sdmc.core.display.result import announced
from sdmc.core.frames import takes_columns
from sdmc.dominance import procedure
from sdmc.dominance.conclusions import result_of
from sdmc.dominance.inputs import read_interval, read_settings
from sdmc.dominance.options import dominance_variant, nondominance_variant
from sdmc.dominance.result import DominanceResult
from sdmc.inference.two_samples import read_two_samples
from sdmc.sampling.arguments import DesignArguments
from sdmc.sampling.imputed import Imputed
from sdmc.sampling.layouts import TableLayout, arranged
from sdmc.sampling.survey import Survey


@takes_columns
@with_shared_text
def dominance_test(
    x: ArrayLike | Imputed,
    y: ArrayLike | Imputed | None = None,
    *,
    paired: bool | None = None,
    data: Any = None,
    by: ColumnLike = None,
    groups: tuple[Any, Any] | None = None,
    id: ColumnLike = None,
    separate: bool = False,
    labels: tuple[str, str] | None = None,
    order: int = 1,
    interval: tuple[float, float] | None = None,
    method: DominanceMethod = "lsw",
    tilt: bool = True,
    controls: ColumnLike = None,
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
    layout = TableLayout(paired, data, by, groups, id, separate, labels)
    samples = arranged(x, y, layout, design, weights, given, controls, nan_policy)
    inputs = read_two_samples(samples, nan_policy, order == 1)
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
    y: ArrayLike | Imputed | None = None,
    *,
    paired: bool | None = None,
    data: Any = None,
    by: ColumnLike = None,
    groups: tuple[Any, Any] | None = None,
    id: ColumnLike = None,
    separate: bool = False,
    labels: tuple[str, str] | None = None,
    interval: tuple[float, float],
    order: int = 1,
    critical: NondominanceCritical = "normal",
    correction: bool = True,
    controls: ColumnLike = None,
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
    layout = TableLayout(paired, data, by, groups, id, separate, labels)
    samples = arranged(x, y, layout, design, weights, given, controls, nan_policy)
    inputs = read_two_samples(samples, nan_policy, order == 1)
    interval = read_interval(interval, inputs, settings.test)
    finding = procedure.run(inputs, interval, settings)
    return announced(result_of(inputs, interval, settings, finding))

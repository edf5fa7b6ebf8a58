"""The public functions that compare two samples' inequality and quantiles."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from sdmc.choices import NanPolicy
from sdmc.core import validation
from sdmc.core.columns import ColumnLike
from sdmc.core.display.docstrings import with_shared_text
from sdmc.core.display.result import (
    announced,
    asymptotic_decision,
    resampled_decision,
    resolution_warnings,
)
from sdmc.core.display.words import number, percent, ranges_in_words
from sdmc.core.frames import takes_columns
from sdmc.core.validation import Resampling
from sdmc.inequality import procedure
from sdmc.inequality.inputs import check_means, check_ratios, read_inputs, size_warnings, tie_notes
from sdmc.inequality.options import almost_options, lorenz_options, quantile_options
from sdmc.inequality.plan import ALMOST, LORENZ, QUANTILES
from sdmc.inequality.result import AlmostDominanceResult, LorenzResult, QuantileDifferences
from sdmc.inference.two_samples import TwoSampleInputs
from sdmc.sampling.arguments import DesignArguments
from sdmc.sampling.imputed import Imputed
from sdmc.sampling.layouts import TableLayout, arranged
from sdmc.sampling.survey import Survey


@takes_columns
@with_shared_text
def lorenz_test(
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
    interval: tuple[float, float] = (0, 1),
    controls: ColumnLike = None,
    design: Survey | tuple[Survey, Survey] | None = None,
    weights: ArrayLike | tuple[ArrayLike, ArrayLike] | None = None,
    cluster: ColumnLike = None,
    strata: ColumnLike = None,
    block_length: float | Literal["auto"] | None = None,
    resampling: str = "auto",
    n_resamples: int = 999,
    alpha: float = 0.05,
    seed: int = 0,
    nan_policy: NanPolicy = "raise",
) -> LorenzResult:
    """Test the null hypothesis that ``x`` is no more unequal than ``y``, by their Lorenz curves.

    The Lorenz curve L(p) is the share of the total that the lowest share p of the population
    holds. If x's is nowhere below y's, x is no more unequal by the Gini, Theil, Atkinson or any
    other index that ignores units and falls when the rich give to the poor.

    Rejecting shows that x's curve is below y's somewhere. The curves may still cross, so test the
    other direction too, or read the band. Not rejecting proves nothing.

    Parameters
    ----------
    %(two_columns)s
    interval : (float, float)
        The shares p for which the claim is made. (0, 0.4) concerns the lowest 40% only.
    %(controls)s
    %(survey_or_labels)s
    %(draws)s

    Returns
    -------
    LorenzResult
        The p-value and the decision, both curves and Gini coefficients, and a confidence band.

    Raises
    ------
    InputError
        If a mean is not positive, a sample has under five usable rows, the design cannot give a
        variance, or an option is invalid.

    Notes
    -----
    %(pairs_of_labels)s

    References
    ----------
    Barrett, Donald and Bhattacharya (2014); Sun and Beare (2021).

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> gross = np.random.default_rng(0).lognormal(size=500)
    >>> sdmc.lorenz_test(gross, gross**0.8, paired=True).reject
    True
    """
    grid = lorenz_options(interval)
    draws = validation.read_resampling(n_resamples, alpha, seed)
    given = DesignArguments(cluster, strata, block_length=block_length, resampling=resampling)
    layout = TableLayout(paired, data, by, groups, id, separate, labels)
    samples = arranged(x, y, layout, design, weights, given, controls, nan_policy)
    return announced(lorenz_result(read_inputs(samples, nan_policy), grid, draws))


def lorenz_result(inputs: TwoSampleInputs, grid: np.ndarray, draws: Resampling) -> LorenzResult:
    notes = check_means(inputs)
    found, errors = procedure.run(LORENZ, inputs, grid, draws)
    warnings = size_warnings(inputs, "the test and its band can err too often on skewed data")
    (first, second), ends = inputs.names, (float(grid[0]), float(grid[-1]))
    where = "" if ends == (0, 1) else f", among the ranks {percent(ends[0])} to {percent(ends[1])}"
    return LorenzResult(
        _title="Lorenz dominance",
        method="lorenz",
        null_hypothesis=f"{first} is no more unequal than {second}{where}",
        alternative_hypothesis=f"the Lorenz curve of {first} is the lower somewhere{where}",
        **resampled_decision(found.statistic, found.null, draws.alpha),
        **inputs.result_fields(notes, warnings + resolution_warnings(*draws[:2])),
        interval=ends,
        grid=grid,
        curves=tuple(found.curves),
        difference=found.difference,
        standard_error=errors.standard_error,
        confidence_band=(found.difference - found.reach, found.difference + found.reach),
        gini=tuple(found.gini.tolist()),
        gini_standard_error=float(errors.gini_error),
    )


@takes_columns
@with_shared_text
def quantile_differences(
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
    relative: bool = False,
    interval: tuple[float, float] = (0.05, 0.95),
    controls: ColumnLike = None,
    design: Survey | tuple[Survey, Survey] | None = None,
    weights: ArrayLike | tuple[ArrayLike, ArrayLike] | None = None,
    cluster: ColumnLike = None,
    strata: ColumnLike = None,
    block_length: float | Literal["auto"] | None = None,
    resampling: str = "auto",
    n_resamples: int = 999,
    alpha: float = 0.05,
    seed: int = 0,
    nan_policy: NanPolicy = "raise",
) -> QuantileDifferences:
    """Estimate how far each quantile of ``x`` lies above ``y``'s, with a band for all at once.

    In an experiment these are the quantile treatment effects. With ``relative``, and x the later of
    two surveys, they are the growth incidence curve.

    They compare ranks, and not people: those at the median of x need not be those at the median of
    y. A difference is shown wherever the band excludes zero. The band needs no smooth distribution,
    so it suits rounded or discrete values too.

    Parameters
    ----------
    %(two_columns)s
    relative : bool
        Estimate Q_x(p) / Q_y(p) - 1, in place of Q_x(p) - Q_y(p).
    interval : (float, float)
        The ranks p to compare, above 0 and below 1.
    %(controls)s
    %(survey_or_labels)s
    %(draws)s

    Returns
    -------
    QuantileDifferences
        The quantiles and their differences at 91 ranks, with intervals, a band and a p-value.

    Raises
    ------
    InputError
        If ``relative`` meets a quantile of y that is not positive or one of x that is negative, a
        sample has under five usable rows, the design cannot give a variance, or an option is
        invalid.

    Notes
    -----
    %(pairs_of_labels)s

    References
    ----------
    Ravallion and Chen (2003); Chernozhukov, Fernandez-Val, Melly and Wuthrich (2020).

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> before = np.random.default_rng(0).lognormal(size=500)
    >>> growth = sdmc.quantile_differences(1.1 * before, before, paired=True, relative=True)
    >>> round(float(growth.difference[45]), 2)
    0.1
    """
    options = quantile_options(interval, relative)
    draws = validation.read_resampling(n_resamples, alpha, seed)
    given = DesignArguments(cluster, strata, block_length=block_length, resampling=resampling)
    layout = TableLayout(paired, data, by, groups, id, separate, labels)
    samples = arranged(x, y, layout, design, weights, given, controls, nan_policy)
    inputs = read_inputs(samples, nan_policy)
    found, errors = procedure.run(QUANTILES, inputs, options, draws)
    if relative:
        check_ratios(inputs.names, options.grid, found.quantiles)
    decision = resampled_decision(found.statistic, found.null, draws.alpha)
    notes = tie_notes(inputs)
    if (unbounded := np.isinf(found.upper - found.lower)).any():
        where = ranges_in_words(100 * options.grid, unbounded, "%")
        cause = "too few rows lie beyond those ranks" + ", or the divisor may be zero" * relative
        notes.append(f"The band has no end on one side or both {where}, as {cause}.")
    result = QuantileDifferences(
        _title=f"{'Relative d' if relative else 'D'}ifferences of quantiles",
        method="quantiles",
        alpha=draws.alpha,
        **inputs.result_fields(notes, resolution_warnings(*draws[:2])),
        relative=bool(relative),
        interval=(float(options.grid[0]), float(options.grid[-1])),
        grid=options.grid,
        quantiles=tuple(found.quantiles),
        difference=found.difference,
        standard_error=errors.standard_error,
        confidence_band=(found.lower, found.upper),
        confidence_interval=found.pointwise,
        pvalue=decision["pvalue"],
        reject=decision["reject"],
    )
    return announced(result)


@takes_columns
@with_shared_text
def almost_dominance_test(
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
    tolerance: float = 0.2,
    design: Survey | tuple[Survey, Survey] | None = None,
    weights: ArrayLike | tuple[ArrayLike, ArrayLike] | None = None,
    cluster: ColumnLike = None,
    strata: ColumnLike = None,
    block_length: float | Literal["auto"] | None = None,
    resampling: str = "auto",
    n_resamples: int = 999,
    alpha: float = 0.05,
    seed: int = 0,
    nan_policy: NanPolicy = "raise",
) -> AlmostDominanceResult:
    """Test whether ``x`` almost dominates ``y``. Rejecting establishes that it does.

    Take the squared gap between the two quantile functions. The *violation ratio* is the share of
    its integral that lies where x is behind. It is 0 if x dominates at order 1, and 1 if y does.
    The null is that it is at least ``tolerance``, or that the distributions are equal.

    Not rejecting leaves the question open. Squares make the far tails count most, so on skewed data
    the test has little power. Consider logarithms there; they ask about gaps in percent.

    Parameters
    ----------
    %(two_columns)s
    tolerance : float
        The violation ratio that is too large, above 0 and at most 0.5. Choose it beforehand.
    %(survey_or_labels)s
    %(draws)s

    Returns
    -------
    AlmostDominanceResult
        The p-value and the decision, and the ratio with an upper confidence bound.

    Raises
    ------
    InputError
        If a sample has under five usable rows, the design cannot give a variance, or an option is
        invalid.

    Notes
    -----
    %(pairs_of_labels)s

    References
    ----------
    del Barrio, Cuesta-Albertos and Matran (2018).

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> new, old = np.random.default_rng(0).normal([[1], [0]], [[1.5], [1]], (2, 500))
    >>> sdmc.almost_dominance_test(new, old, paired=False).reject
    True
    """
    tolerance = almost_options(tolerance)
    draws = validation.read_resampling(n_resamples, alpha, seed)
    given = DesignArguments(cluster, strata, block_length=block_length, resampling=resampling)
    layout = TableLayout(paired, data, by, groups, id, separate, labels)
    samples = arranged(x, y, layout, design, weights, given, None, nan_policy)
    inputs = read_inputs(samples, nan_policy)
    found, _ = procedure.run(ALMOST, inputs, tolerance, draws, errors=False)
    warnings = size_warnings(
        inputs, "a long tail that the sample has missed can make the test reject too often"
    )
    (first, second), limit = inputs.names, number(tolerance)
    result = AlmostDominanceResult(
        _title="Almost stochastic dominance",
        _source="the larger of the ratio's and of a test of equality",
        method="almost",
        null_hypothesis=f"the violation ratio is at least {limit}, or the distributions are equal",
        alternative_hypothesis=f"{first} almost dominates {second}: the ratio is below {limit}",
        **asymptotic_decision(found.statistic, found.pvalue, found.critical_value, draws.alpha),
        **inputs.result_fields([], warnings + resolution_warnings(*draws[:2])),
        tolerance=tolerance,
        violation_ratio=float(found.violation_ratio),
        upper_bound=float(found.upper_bound),
        equality_pvalue=float(found.equality_pvalue),
        _quantiles=found.quantiles,
    )
    return announced(result)

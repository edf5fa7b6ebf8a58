"""The public test of moment inequalities, and its confidence set."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from sdmc.choices import MomentSelection, NanPolicy
from sdmc.core import columns, validation
from sdmc.core.columns import ColumnLike
from sdmc.core.decision import at_most
from sdmc.core.display.docstrings import with_shared_text
from sdmc.core.display.result import announced, resampled_decision, resolution_warnings
from sdmc.core.display.words import counted, listed
from sdmc.core.errors import InputError
from sdmc.core.execution import computing
from sdmc.core.frames import takes_columns
from sdmc.inference.likelihood import Status
from sdmc.moments import procedure
from sdmc.moments.inputs import moments_at, read_grid, read_moments
from sdmc.moments.kernel.selection import FIRST_STEP_SHARE
from sdmc.moments.plan import MomentOptions, check_options
from sdmc.moments.result import MomentConfidenceSet, MomentInequalityResult
from sdmc.sampling.arguments import DesignArguments
from sdmc.sampling.survey import Survey, with_survey

_SELECTIONS = {"gms": "Andrews-Soares", "two-step": "Romano-Shaikh-Wolf", "none": "no selection"}


def _name(options: MomentOptions) -> str:
    return _SELECTIONS[options.selection] + ", tilted" * options.tilt


@takes_columns
@with_shared_text
def moment_inequality_test(
    moments: ColumnLike,
    *,
    data: Any = None,
    equalities: Sequence[int] = (),
    selection: MomentSelection = "gms",
    tilt: bool = True,
    design: Survey | None = None,
    weights: ArrayLike | None = None,
    cluster: ColumnLike = None,
    strata: ColumnLike = None,
    block_length: float | Literal["auto"] | None = None,
    resampling: str = "auto",
    n_resamples: int = 999,
    alpha: float = 0.05,
    seed: int = 0,
    nan_policy: NanPolicy = "raise",
) -> MomentInequalityResult:
    """Test the null hypothesis that no column of ``moments`` has a positive mean.

    The statistic is the largest t ratio. Each resample divides by its own standard errors, which
    keeps the level on skewed moments. Negate a column whose mean should be at least zero.

    Parameters
    ----------
    moments : array_like or DataFrame of shape (rows, moments)
        Each row's value of each moment function.
    %(moment_options)s
    %(moment_design)s
    %(draws)s
    %(data)s

    Returns
    -------
    MomentInequalityResult
        The p-value and the decision, each moment's t ratio, and which were selected.

    Raises
    ------
    InputError
        If a moment is constant, the tilt is asked for and a moment is positive in every row,
        there are under five usable rows, or an option is invalid.

    References
    ----------
    Andrews and Soares (2010); Romano, Shaikh and Wolf (2014); Lok and Tabri (2019).

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> moments = np.random.default_rng(0).normal([-0.5, 0.0, 0.4], size=(200, 3))
    >>> sdmc.moment_inequality_test(moments).reject
    True
    """
    settings = validation.read_resampling(n_resamples, alpha, seed)
    given = DesignArguments(cluster, strata, block_length=block_length, resampling=resampling)
    values = columns.as_matrix("moments", moments)
    inputs = read_moments(values, moments, *with_survey(design, weights, given), nan_policy)
    values, names = values[inputs.sample.rows], columns.labels(moments, "moments", values.shape[1])
    options = check_options(len(names), equalities, selection, tilt, inputs.sample.is_weighted)
    for name, column in zip(names, values.T, strict=True):
        columns.require_variation(name, column)
    found = procedure.at_one_point(values, inputs, options, settings)

    notes, warnings = [], resolution_warnings(*settings[:2])
    if not (finite := np.isfinite(found.t)).all():
        raise InputError(
            f"Under this design {names[finite.argmin()]} has no variance. Leave it out."
        )
    if found.tilt_status == Status.NO_ROWS_LEFT:
        independent = inputs.sampling.scheme.rows_are_independent
        one_sided = (values > 0).all(axis=0) | (values < 0).all(axis=0) & options.is_equality
        if independent and one_sided.any():
            raise InputError(
                f"No positive weights on the rows can satisfy {names[one_sided.argmax()]}, as it "
                "has one sign in every row. So there is no tilt. Check its sign, or use tilt=False."
            )
        units = "rows" if independent else "design's units"
        notes.append(f"No weights on the {units} satisfy the moments, so there is no tilt.")
    elif found.tilt_status != Status.SOLVED:
        warnings.append(
            "The tilt's solver did not converge, so the moments were selected without it."
        )
    if found.unbounded.any():
        rare = listed(names[j] for j in np.flatnonzero(found.unbounded)[:5])
        notes.append(
            f"In up to {counted(int(found.unbounded.max()), 'resample')} {rare} did not vary, as "
            "happens with a rare event. Those count against rejecting for that moment alone, so "
            "the statistic may be another moment's t ratio."
        )
    level = alpha * (1 - FIRST_STEP_SHARE) if selection == "two-step" else alpha
    decision = resampled_decision(float(found.statistic), np.asarray(found.null), level)
    pvalue, equal = float(found.pvalue), tuple(np.flatnonzero(options.is_equality).tolist())
    decision.update(pvalue=pvalue, alpha=alpha, reject=bool(at_most(pvalue, alpha)))
    exactly = f", and {', '.join(names[j] for j in equal)} exactly 0" * bool(equal)
    result = MomentInequalityResult(
        _title=f"Moment inequalities ({_name(options)})",
        method=selection,
        null_hypothesis=f"every moment has a mean of at most 0{exactly}",
        alternative_hypothesis="some moment has not",
        **decision,
        **inputs.result_fields(notes, warnings),
        columns=tuple(names),
        means=np.asarray(found.mean),
        t_ratios=np.asarray(found.t),
        selected=np.asarray(found.selected),
        equalities=equal,
        tilt=options.tilt and bool(found.tilt_status == Status.SOLVED),
    )
    return announced(result)


@takes_columns
@with_shared_text
def moment_confidence_set(
    moments: Callable[[Any, Any], ArrayLike],
    data: Any,
    grid: ArrayLike,
    *,
    equalities: Sequence[int] = (),
    selection: MomentSelection = "gms",
    tilt: bool = True,
    design: Survey | None = None,
    weights: ArrayLike | None = None,
    cluster: ColumnLike = None,
    strata: ColumnLike = None,
    block_length: float | Literal["auto"] | None = None,
    resampling: str = "auto",
    n_resamples: int = 999,
    alpha: float = 0.05,
    seed: int = 0,
    nan_policy: NanPolicy = "raise",
) -> MomentConfidenceSet:
    """Find the values of a parameter at which `moment_inequality_test` does not reject.

    Every point is tested with the same draws. Where no weights satisfy the moments, they are
    selected without the tilt. A moment that is constant at a point surely holds or fails there.

    Parameters
    ----------
    moments : callable
        ``moments(theta, data)`` returns a matrix of shape (rows, moments). It may be any code.
    data : any
        Whatever that function needs.
    grid : array_like of shape (points,) or (points, parameters)
        The values of theta to test.
    %(moment_options)s
    %(moment_design)s
    %(draws)s

    Returns
    -------
    MomentConfidenceSet
        The accepted points and their bounds. It warns if they are none, or reach the grid's edge.

    Raises
    ------
    InputError
        If the moments change their shape or are not finite at some point, there are under five
        usable rows, or an option is invalid.

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> low = np.random.default_rng(0).normal(size=200)  # a mean lies between these and 1 more
    >>> between = lambda theta, low: np.c_[low - theta, theta - low - 1]
    >>> found = sdmc.moment_confidence_set(between, low, np.linspace(-1, 2, 31))
    >>> np.round(found.bounds, 1).tolist()
    [0.0, 1.1]
    """
    settings, points = validation.read_resampling(n_resamples, alpha, seed), read_grid(grid)
    given = DesignArguments(cluster, strata, block_length=block_length, resampling=resampling)
    # The moments at the two extreme points say which rows are complete, and sort them.
    lowest, highest = points[np.lexsort(points.reshape(len(points), -1).T)[[0, -1]]]
    with computing():
        first = moments_at(moments, lowest, data)
        values = columns.as_matrix(
            "moments", np.c_[first, moments_at(moments, highest, data, first.shape)]
        )
    inputs = read_moments(values, None, *with_survey(design, weights, given), nan_policy)
    options = check_options(first.shape[1], equalities, selection, tilt, inputs.sample.is_weighted)
    statistics, pvalues, status = procedure.on_grid(
        lambda theta: moments_at(moments, theta, data, first.shape),
        points,
        inputs,
        options,
        settings,
    )

    accepted, bounds = ~at_most(pvalues, alpha), None
    warnings = resolution_warnings(*settings[:2])
    if unsolved := int(np.sum(status == Status.NOT_CONVERGED)):
        warnings.append(
            f"At {counted(unsolved, 'point')} the tilt's solver did not converge, so the moments "
            "were selected without it."
        )
    if accepted.any():
        low, high = points[accepted].min(axis=0), points[accepted].max(axis=0)
        bounds = (low, high) if points.ndim > 1 else (float(low), float(high))
        at_edge = (low == points.min(axis=0)) | (high == points.max(axis=0))
        if np.any(at_edge & (np.ptp(points, axis=0) > 0)):
            warnings.append("The set reaches the edge of the grid, and may go on beyond it.")
    else:
        warnings.append(
            "The confidence set is empty: every point is rejected. Either the model is wrong, or "
            "the grid is too narrow or too coarse."
        )
    result = MomentConfidenceSet(
        _title=f"Confidence set from moment inequalities ({_name(options)})",
        method=selection,
        alpha=alpha,
        **inputs.result_fields([], warnings),
        grid=points,
        accepted=accepted,
        bounds=bounds,
        statistics=statistics,
        pvalues=pvalues,
    )
    return announced(result)

"""The level, inequality and poverty of a distribution, by group, through the bootstrap."""

from __future__ import annotations

from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike

from sdmc.choices import NanPolicy
from sdmc.compiler.programs import compiled
from sdmc.core import columns, validation
from sdmc.core.columns import ColumnLike
from sdmc.core.decision import student_critical_value
from sdmc.core.display.docstrings import with_shared_text
from sdmc.core.display.result import announced
from sdmc.core.display.words import listed, number, percent
from sdmc.core.errors import InputError
from sdmc.core.execution import computing
from sdmc.core.frames import takes_columns
from sdmc.core.heuristics import FEW_EFFECTIVE_GROUPS
from sdmc.inference.scheme import Scheme
from sdmc.intervals import procedure
from sdmc.intervals.description import HEADINGS, LINE_NOTE, Description
from sdmc.intervals.inputs import BootstrapInputs, read_columns
from sdmc.intervals.kernel.measures import MEASURES, POVERTY_MEASURES, by_group
from sdmc.sampling.arguments import DesignArguments
from sdmc.sampling.imputed import Imputed, name_of, unwrapped
from sdmc.sampling.reading.groups import read_groups
from sdmc.sampling.rows import one_sample
from sdmc.sampling.survey import Survey, with_survey

_NEEDS = {
    "gini": "a positive mean",
    "theil": "values that are never negative",
    "atkinson": "positive values, or with an aversion under 1 values that are never negative",
} | dict.fromkeys(POVERTY_MEASURES, "a positive poverty line")


def group_freedom(weights: Array, scheme: Scheme) -> Array:
    return scheme.degrees_of_freedom(one_sample(weights)).clip(1)


_by_group = compiled(by_group, "count", "line", "relative", "aversion", hot=False)
_group_freedom = compiled(group_freedom, hot=False)


@takes_columns
@with_shared_text
def describe(
    values: ArrayLike | Imputed,
    by: ColumnLike = None,
    *,
    data: Any = None,
    poverty_line: float | None = None,
    relative: bool = False,
    aversion: float = 1.0,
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
) -> Description:
    """Estimate each group's mean, median, inequality and poverty, with standard errors.

    The measures are "mean", "median", "gini", "theil" and "atkinson". A poverty line adds
    "headcount", "poverty_gap" and "squared_poverty_gap" (Foster, Greer and Thorbecke 1984). One
    that a group's values do not allow is left out, with a note. An interval is the estimate plus or
    minus Student's quantile times its error, and covers too seldom in a small, skewed group.

    Parameters
    ----------
    values : array_like or Imputed
        Incomes, or any other amounts.
    by : array_like, optional
        Each row's group.
    poverty_line : float, optional
        The poor are those below it.
    relative : bool
        Whether that line is a share, such as 0.6, of the median of all the rows. The median's own
        error then counts.
    aversion : float
        Atkinson's aversion to inequality. From 1 on, it needs positive values.
    %(moment_design)s
    %(draws)s
    %(data)s

    Returns
    -------
    Description
        ``to_frame()`` has the estimates, errors and intervals, and ``table()`` lays them out.

    Raises
    ------
    InputError
        If a group has under five usable rows, the design cannot give a variance, or an option is
        invalid.

    Examples
    --------
    >>> import sdmc
    >>> found = sdmc.describe([1, 2, 3, 4, 10], poverty_line=0.6, relative=True).to_frame()
    >>> found.set_index("measure").estimate[["median", "headcount"]].round(2).tolist()
    [3.0, 0.2]
    """
    settings = validation.read_resampling(n_resamples, alpha, seed)
    if validation.check_flag("relative", relative) and poverty_line is None:
        raise InputError("relative=True needs a poverty_line, which is a share such as 0.6.")
    if poverty_line is not None:
        name = "With relative=True, poverty_line" if relative else "poverty_line"
        poverty_line = validation.check_number(name, poverty_line, 0, 10 if relative else np.inf)
    given = DesignArguments(cluster, strata, block_length=block_length, resampling=resampling)
    weights, given = with_survey(design, weights, given)
    if not isinstance(values, Imputed):
        columns.as_vector("values", values)
    groups, member = ["all"], np.zeros(len(unwrapped(values)))
    if by is not None:
        groups, member = read_groups(by, nan_policy, given.domain, fewest=1)  # type: ignore[assignment]
    numbered: Any = np.where(member < 0, np.nan, member)
    if isinstance(by, pd.Series):
        numbered = pd.Series(numbered, by.index, name=by.name)
    inputs = read_columns([values, numbered], weights, given, nan_policy)
    inputs = inputs._replace(imputations=[[x.ravel(), g] for x, g in inputs.imputations])
    member = inputs.imputations[0][1]
    for index, group in enumerate(groups):
        columns.require_rows(f"the group {group!r}", int(np.sum(member == index)), 5)

    options = len(groups), poverty_line, relative, validation.check_number("aversion", aversion, 0)
    frame, failures, notes, warnings = _estimates(inputs, groups, options, settings)
    if poverty_line is not None:
        line = (
            f"{percent(poverty_line)} of the overall median" if relative else number(poverty_line)
        )
        notes.append(f"{LINE_NOTE} {line}.")
    result = Description(
        _title=name_of(values, "values") + f" by {columns.label(by, 'group')}" * (by is not None),
        method="describe",
        alpha=alpha,
        **inputs.rows.result_fields(notes, warnings),
        groups=tuple(groups),
        failures=failures,
        _frame=frame,
    )
    return announced(result)


def _estimates(
    inputs: BootstrapInputs, groups: list[Any], options: Any, settings: validation.Resampling
) -> tuple[pd.DataFrame, int, list[str], list[str]]:
    """Return the frame, how many resamples failed, and the notes and warnings."""
    weights, member = inputs.weights, inputs.imputations[0][1]
    with computing():
        each = [np.asarray(_by_group(*data, weights, *options)) for data in inputs.imputations]
        scheme = inputs.rows.sampling.scheme.for_intervals()
        freedom = [
            float(_group_freedom(weights * (member == g), scheme)) for g in range(len(groups))
        ]
    allowed, names = np.asarray(np.isfinite(each).all(axis=0)), (*MEASURES, *POVERTY_MEASURES)
    of_group, of_measure = np.nonzero(allowed.T)

    def statistic(x: Array, group: Array, w: Array) -> Array:
        return by_group(x, group, w, *options)[of_measure, of_group]

    found = procedure.run(statistic, inputs, "student", settings).bounds
    # A group has fewer degrees of freedom than the whole sample.
    quantiles = np.array(list(map(partial(student_critical_value, settings.alpha / 2), freedom)))
    reach = np.maximum(
        found.interval[1] - found.estimate, quantiles[of_group] * found.standard_error
    )
    frame = pd.DataFrame(
        {
            "group": [groups[index] for index in of_group],
            "measure": [names[index] for index in of_measure],
            "estimate": found.estimate,
            "se": found.standard_error,
            "lower": found.estimate - reach,
            "upper": found.estimate + reach,
        }
    )

    def named(marked: np.ndarray) -> str:
        return listed(repr(groups[index]) for index in np.flatnonzero(marked))

    notes = [
        f"{HEADINGS[name]} is left out for {named(~kept)}, as it needs {_NEEDS[name]}."
        for name, kept in zip(names, allowed, strict=False)
        if not kept.all()
    ]
    warnings = []
    if (few := np.array(freedom) + 1 < FEW_EFFECTIVE_GROUPS).any():
        warnings.append(
            f"The errors for {named(few)} rest on very few independent units, and are rough."
        )
    if (flat := frame.se == 0).any():
        same = listed(dict.fromkeys(frame.measure[flat]))
        warnings.append(
            f"In some groups no resample changes the {same}. An error of 0 is then too small."
        )
    if found.failures:
        warnings.append(
            f"{found.failures:,} resamples were left out, as they missed a group or gave it no "
            "positive mean. The errors can then be too small."
        )
    return frame, int(found.failures), notes, warnings

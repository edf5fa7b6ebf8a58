"""The level, inequality and poverty of a distribution, by group, through the bootstrap."""

from __future__ import annotations

from collections import defaultdict
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sdmc.choices import NanPolicy
from sdmc.core import columns, validation
from sdmc.core.columns import ColumnLike
from sdmc.core.display.docstrings import with_shared_text
from sdmc.core.display.result import announced
from sdmc.core.display.words import listed, number, percent
from sdmc.core.errors import InputError
from sdmc.core.frames import takes_columns
from sdmc.core.heuristics import FEW_CARRYING_ROWS, FEW_EFFECTIVE_GROUPS, MASS_POINT_SHARE
from sdmc.inference.described import DescribedScheme
from sdmc.intervals.description import HEADINGS, LINE_NOTE, Description
from sdmc.intervals.group_estimates import estimate
from sdmc.intervals.inputs import BootstrapInputs, read_columns
from sdmc.intervals.kernel.measures import POVERTY_MEASURES, MeasureOptions
from sdmc.sampling.arguments import DesignArguments
from sdmc.sampling.imputed import Imputed, name_of, unwrapped
from sdmc.sampling.reading.groups import read_groups
from sdmc.sampling.reading.samples import MIN_SAMPLE_ROWS
from sdmc.sampling.survey import Survey, with_survey

_NEEDS = {
    "gini": "a positive mean",
    "theil": "values that are never negative",
    "atkinson": "positive values, or with an aversion under 1 values that are never negative",
} | dict.fromkeys(POVERTY_MEASURES, "a positive poverty line")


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
    that a group's values do not allow is left out, with a note. The median has Woodruff's (1952)
    interval. The others have the bootstrap-t interval if the design allows, and else Student's, as
    do those of a relative line. They cover too seldom if a few rows carry the variance, and a
    warning says so.

    Parameters
    ----------
    values : array_like or Imputed
        Incomes, or any other amounts.
    by : array_like, optional
        Each row's group.
    poverty_line : float, optional
        The poor are those below it.
    relative : bool
        Whether that line is a share, such as 0.6, of the median of all the rows that have a value,
        even those outside the domain or in no group. The median's own error then counts.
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
        If no group has five usable rows, the design cannot give a variance, or an option is
        invalid.

    Examples
    --------
    >>> import sdmc
    >>> found = sdmc.describe(range(1, 101), poverty_line=0.6, relative=True).to_frame()
    >>> found.set_index("measure").estimate[["median", "headcount"]].round(2).tolist()
    [50.5, 0.3]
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
    inputs = _read(values, np.where(member < 0, np.nan, member), by, weights, given, nan_policy)
    sizes = np.bincount(inputs.imputations[0][1].astype(int), inputs.weights > 0)
    columns.require_rows("the largest group", int(sizes.max()), MIN_SAMPLE_ROWS)

    options = MeasureOptions(
        poverty_line, relative, validation.check_number("aversion", aversion, 0)
    )
    whole, inside = inputs, inputs.rows.sample.complete
    everyone = inside | ~np.isnan(columns.as_matrix("values", unwrapped(values))).any(axis=1)
    if relative and (everyone > inside).any():
        # The line needs every row. The other measures stay as they would be without it.
        numbers = np.where(inside, member, len(groups))
        whole = _read(values, numbers, by, weights, given._replace(domain=everyone), "omit")
        own, failures = estimate(inputs, len(groups), options._replace(line=None), settings)
        poverty, more = estimate(whole, len(groups), options, settings)
        frame = pd.concat([own, poverty[poverty.measure.isin(POVERTY_MEASURES)]])
        frame, failures = frame.sort_values("number", kind="stable"), max(failures, more)
    else:
        frame, failures = estimate(inputs, len(groups), options, settings)
    frame.insert(0, "group", [groups[number] for number in frame.number])
    notes = _notes(frame)
    warnings = _warnings(frame, failures, inputs.rows.sampling, relative)
    if relative and _median_is_mass_point(whole):
        warnings.append(
            "The overall median is a mass point, so the line can only jump between a few values. "
            "The poverty measures' intervals can then miss far too often. Give a fixed line."
        )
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
        _frame=_within_range(frame, inputs),
    )
    return announced(result)


def _read(
    values: Any, numbers: Any, by: Any, weights: Any, design: DesignArguments, nan_policy: str
) -> BootstrapInputs:
    if isinstance(by, pd.Series):
        numbers = pd.Series(numbers, by.index, name=by.name)
    return read_columns([values, numbers], weights, design, nan_policy)


def _median_is_mass_point(inputs: BootstrapInputs) -> bool:
    x, weights = inputs.imputations[0][0].ravel(), inputs.weights
    tied = x == np.quantile(x, 0.5, weights=weights, method="inverted_cdf")
    return bool(tied.sum() > 1 and weights[tied].sum() > MASS_POINT_SHARE * weights.sum())


def _within_range(frame: pd.DataFrame, inputs: BootstrapInputs) -> pd.DataFrame:
    """Return the measures that exist, with no limit beyond the values that they can take."""
    frame = frame[np.isfinite(frame.estimate)].reset_index(drop=True)
    group = inputs.imputations[0][1]
    negative = np.any([x.ravel() < 0 for x, _ in inputs.imputations], axis=0)
    has_negatives, measure = frame.number.isin(group[negative]), frame.measure
    low = np.where(has_negatives & measure.isin(["mean", "median"]), -np.inf, 0)
    unbounded = measure.isin(["mean", "median", "theil"]) | has_negatives & (measure != "headcount")
    high = np.where(unbounded, np.inf, 1)
    limits = {end: frame[end].to_numpy().clip(low, high) for end in ("lower", "upper")}
    return frame[["group", "measure", "estimate", "se"]].assign(**limits)


def _groups_of(rows: pd.DataFrame) -> str:
    return listed(map(repr, dict.fromkeys(rows.group)))


def _notes(frame: pd.DataFrame) -> list[str]:
    means, lacking = frame.estimate[frame.measure == "mean"].to_numpy(), defaultdict(list)
    for row in frame[~np.isfinite(frame.estimate)].itertuples():
        if row.rows == 0:
            need = "a row of positive weight"
        elif means[row.number] <= 0 and row.measure not in POVERTY_MEASURES:
            need = "a positive mean"
        else:
            need = _NEEDS[row.measure]
        lacking[row.measure, need].append(repr(row.group))
    notes = [
        f"{HEADINGS[name]} is left out for {listed(groups)}, as it needs {need}."
        for (name, need), groups in lacking.items()
    ]
    if len(tiny := frame[frame.rows.between(1, MIN_SAMPLE_ROWS - 1)]):
        notes.append(
            f"There are no errors for {_groups_of(tiny)}, as they need {MIN_SAMPLE_ROWS} rows."
        )
    return notes


def _warnings(
    frame: pd.DataFrame, failures: int, sampling: DescribedScheme, relative: bool
) -> list[str]:
    frame, warnings = frame.dropna(subset="se"), []
    if len(few := frame[frame.freedom + 1 < FEW_EFFECTIVE_GROUPS]):
        warnings.append(
            f"The errors for {_groups_of(few)} rest on very few independent units, and are rough."
        )
    if len(heavy := frame[(frame.carrying < FEW_CARRYING_ROWS) & (frame.se > 0)]):
        warnings.append(
            f"For {_groups_of(heavy)}, a few rows carry most of the variance of the "
            f"{listed(dict.fromkeys(heavy.measure))}, as with a heavy tail or a rare event. Those "
            "intervals can miss far too often."
        )
    if len(flat := frame[frame.se == 0]):
        same = listed(dict.fromkeys(flat.measure))
        warnings.append(
            f"In some groups no resample changes the {same}. An error of 0 is then too small."
        )
    if sampling.is_jackknife and (
        relative or sampling.for_errors is None or not sampling.scheme.is_multiplier
    ):
        poverty = ", and the poverty measures' intervals can miss too often" * relative
        warnings.append(
            "This design uses the jackknife, which is inconsistent for a median. So the median's "
            f"standard error is unreliable, though its interval is sound{poverty}."
        )
    if failures:
        warnings.append(
            f"{failures:,} resamples were left out, as they missed a group or gave it no "
            "positive mean. The errors can then be too small."
        )
    return warnings

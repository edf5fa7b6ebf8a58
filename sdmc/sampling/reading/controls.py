"""Read two samples' controls, reweight the samples by them, and check that they overlap."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from sdmc.compiler.padding import padded, padded_size
from sdmc.compiler.programs import compiled
from sdmc.core import covariates
from sdmc.core.columns import ColumnLike, Floats, Mask
from sdmc.core.covariates import Covariate
from sdmc.core.display.words import counted, listed
from sdmc.core.errors import InputError
from sdmc.core.execution import computing
from sdmc.core.frames import as_table
from sdmc.core.heuristics import (
    MOST_IMBALANCE,
    MOST_UNMATCHED,
    WORRYING_IMBALANCE,
    WORRYING_UNMATCHED,
)
from sdmc.core.series import Covariates, knots_for_covariate
from sdmc.sampling.arguments import per_sample
from sdmc.sampling.balancing import BALANCED, Balance, balance
from sdmc.sampling.reading.samples import Sample

_KOLMOGOROV_1_PERCENT = 1.63
_REMEDY = "Keep only the rows in a range that both samples cover, or use fewer controls."

_balance = compiled(balance, "knots", "mass_points")


def check_unpaired(paired: bool) -> None:
    if paired:
        raise InputError(
            "controls are for independent samples. The x and the y of a pair belong to one unit, "
            "so paired samples are already alike."
        )


def read_controls(controls: ColumnLike, paired: bool) -> list[list[Covariate]] | None:
    """Return x's covariates and y's. A category has the same code in both."""
    if controls is None:
        return None
    check_unpaired(paired)
    of_x, of_y = (_table(*part) for part in per_sample("controls", controls, paired))
    if set(of_x.columns) == set(of_y.columns) and of_x.columns.is_unique:
        of_y = of_y[of_x.columns]
    elif of_x.shape[1] != of_y.shape[1] or set(of_x.columns) & set(of_y.columns):
        raise InputError(
            f"The controls of x and of y must be the same columns, but x's are "
            f"{listed(map(str, of_x.columns))}, and y's are {listed(map(str, of_y.columns))}."
        )
    stacked = []
    for (name, first), (_, second) in zip(of_x.items(), of_y.items(), strict=True):
        both = pd.concat([first.astype(object), second.astype(object)], ignore_index=True)
        is_category = any(
            isinstance(column.dtype, pd.CategoricalDtype) for column in (first, second)
        )
        both = both.infer_objects().rename(name)
        stacked.append(both.astype("category") if is_category else both)
    read = covariates.read_covariates("controls", pd.concat(stacked, axis=1))
    rows = np.split(np.arange(len(of_x) + len(of_y)), [len(of_x)])
    return [covariates.take(read, part) for part in rows]


def _table(role: str, given: ColumnLike) -> pd.DataFrame:
    if given is None:
        raise InputError(f"{role} is None. Give the controls of both samples.")
    table = covariates.as_frame(role, as_table(role, given))
    return table.rename(columns=lambda c: f"column {c}" if isinstance(c, int) else c)


class Balanced(NamedTuple):
    samples: list[Sample]  # with their new weights
    fit: Balance
    in_x: Mask
    weights: Floats  # the sampling weights of both samples' rows
    fields: dict[str, Any]  # of the result
    note: str
    warnings: list[str]


def balanced(samples: list[Sample], names: tuple[str, str]) -> Balanced:
    sizes = [len(sample.rows) for sample in samples]
    in_x = np.arange(sum(sizes)) < sizes[0]
    controls = [
        of_x._replace(values=np.append(of_x.values, of_y.values))
        for of_x, of_y in zip(*(sample.controls for sample in samples), strict=True)
    ]
    largest = max(sample.largest_weight for sample in samples)
    weights = np.concatenate([s.weights * (s.largest_weight / largest) for s in samples])
    weights /= weights.sum()
    # Numbered in rising order, each control's values keep all that the fit uses.
    controls = [
        c._replace(values=1.0 * np.unique(c.values, return_inverse=True)[1]) for c in controls
    ]
    beyond = _beyond_the_other(controls, in_x, weights, names)
    fit = _fit(controls, in_x, weights, knots_for_covariate(min(sizes)))
    before = _gaps(controls, in_x, weights)
    warnings = _check_overlap(fit, beyond, max(before, key=before.__getitem__), names)

    new = weights * fit.factors
    parts = np.split(new, sizes[:1])
    samples = [replace(s, weights=w / w.max()) for s, w in zip(samples, parts, strict=True)]
    effective, after = [sample.effective_size for sample in samples], _gaps(controls, in_x, new)
    imbalance = max(before.values()), max(after.values())
    by_chance = _KOLMOGOROV_1_PERCENT * np.sqrt(1 / effective[0] + 1 / effective[1])
    if imbalance[1] > max(WORRYING_IMBALANCE, by_chance):
        worst = max(after, key=after.__getitem__)
        warnings.append(f"Reweighting has not made the samples alike in {worst}. {_REMEDY}")
    propensity = np.where(in_x, 1 / fit.factors, 1 - 1 / fit.factors)
    share = weights[in_x].sum()
    note = (
        f"Both samples were given the controls of the two together, in which {names[0]} has "
        f"{share:.1%} of the weight and {names[1]} {1 - share:.1%}. The largest gap between their "
        f"distribution functions of a control was {imbalance[0]:.3f}, and is now "
        f"{imbalance[1]:.3f}. The effective sizes are now {effective[0]:,} and {effective[1]:,}. "
        f"The propensities run from {propensity.min():.2g} to "
        f"{propensity.max():.3g}."
    )
    if fit.gap > 2 * BALANCED:
        note += " The rows are too few for an exact balance."
    by_sample = zip(samples, np.split(propensity, sizes[:1]), strict=True)
    fields = {
        "controls": tuple(control.name for control in controls),
        "propensity": tuple(sample.in_given_order(chances) for sample, chances in by_sample),
        "imbalance": imbalance,
    }
    return Balanced(samples, fit, in_x, weights, fields, note, warnings)


def _fit(controls: list[Covariate], in_x: Mask, weights: Floats, knots: int) -> Balance:
    rows, numbers = len(in_x), [control for control in controls if not control.categorical]
    dummies, _ = covariates.linear_terms([c for c in controls if c.categorical], rows)
    mass_points = [covariates.mass_point_count(control.values) for control in numbers]
    splines = tuple(knots * covariates.is_smooth(control) for control in numbers)
    covariates.model_columns(controls, splines=True)  # this refuses too many terms for the rows
    columns = Covariates(dummies, covariates.linear_terms(numbers, rows)[0])  # type: ignore[arg-type]
    with computing():
        given = jax.tree.map(
            lambda column: padded(column, padded_size(rows)), (columns, in_x, weights)
        )
        fit = jax.device_get(_balance(*given, splines, tuple(mass_points)))
    return fit._replace(factors=fit.factors[:rows], terms=fit.terms[:, :rows])


def _beyond_the_other(
    controls: list[Covariate], in_x: Mask, weights: Floats, names: tuple[str, str]
) -> Floats:
    """Return the shares of x and of y that lie beyond the other's range of a control.

    A category that only one sample has is refused. Among numbers, one such row may be a stray code.
    """
    shares = []
    for inside, name, other in ((in_x, *names), (~in_x, *names[::-1])):
        beyond = np.zeros(inside.sum(), bool)
        for control in controls:
            values, others = control.values[inside], control.values[~inside]
            if covariates.is_smooth(control):
                beyond |= (values < others.min()) | (values > others.max())
            elif (alone := np.count_nonzero(~np.isin(values, others))) > (not control.categorical):
                raise InputError(
                    f"The samples' controls do not overlap: {counted(alone, 'row')} of {name} "
                    f"cannot be matched, as no row of {other} has the same {control.name}. "
                    "Merge categories, or leave those rows out."
                )
        shares.append(np.average(beyond, weights=weights[inside]))
    return np.array(shares)


def _check_overlap(
    fit: Balance, beyond: Floats, least_alike: str, names: tuple[str, str]
) -> list[str]:
    """Refuse samples that no weights can make alike, and return any warning of poor overlap."""
    unmatched = np.fmax(fit.unmatched, beyond)
    cause = "No weights give one sample the controls of the other."
    if is_poor := unmatched.max() > WORRYING_UNMATCHED:
        cause = (
            f"{unmatched.max():.0%} of {names[unmatched.argmax()]} has controls that "
            f"{names[1 - unmatched.argmax()]} has seldom or never."
        )
    cause += f" The samples differ most in {least_alike}."
    if unmatched.max() > MOST_UNMATCHED or fit.gap > MOST_IMBALANCE:
        raise InputError(f"The samples' controls do not overlap. {cause} {_REMEDY}")
    return [f"{cause} No weights can make up for that. {_REMEDY}"] if is_poor else []


def _gaps(controls: list[Covariate], in_x: Mask, weights: Floats) -> dict[str, float]:
    """Return each control's largest gap between the samples' distribution functions.

    For categories, which have no order, it is the largest gap between their shares.
    """
    signed = weights / np.where(in_x, weights[in_x].sum(), -weights[~in_x].sum())
    gaps: dict[str, float] = {}
    for control in controls:
        by_value = np.bincount(control.values.astype(int), signed)
        gap = np.abs(by_value if control.categorical else by_value.cumsum()).max()
        gaps[control.name] = max(float(gap), gaps.get(control.name, 0))
    return gaps

"""Read two samples' controls, reweight the samples by them, and check that they overlap."""

from dataclasses import replace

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
from sdmc.core.heuristics import MOST_UNMATCHED, WORRYING_IMBALANCE, WORRYING_UNMATCHED
from sdmc.core.series import knots_for_covariate
from sdmc.sampling.reading.design import DescribedDesign
from sdmc.sampling.reading.samples import Sample, per_sample
from sdmc.sampling.reweighted import Propensity, fit_propensity, refitting

_fit_propensity = compiled(fit_propensity, "knots")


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
        is_category = any(isinstance(own.dtype, pd.CategoricalDtype) for own in (first, second))
        both = both.infer_objects().rename(name)
        stacked.append(both.astype("category") if is_category else both)
    read = covariates.read_covariates("controls", pd.concat(stacked, axis=1))
    rows = np.split(np.arange(len(of_x) + len(of_y)), [len(of_x)])
    return [covariates.take(read, own) for own in rows]


def _table(role: str, given: ColumnLike) -> pd.DataFrame:
    if given is None:
        raise InputError(f"{role} is None. Give the controls of both samples.")
    table = covariates.as_frame(role, as_table(role, given))
    return table.rename(columns=lambda c: f"column {c}" if isinstance(c, int) else c)


def reweighted(
    samples: list[Sample], sampling: DescribedDesign, names: tuple[str, str]
) -> tuple[list[Sample], DescribedDesign]:
    """Return the samples with their new weights, and a design that allows for the logit's error."""
    sizes = [len(sample.rows) for sample in samples]
    in_x = np.arange(sum(sizes)) < sizes[0]
    controls = [
        of_x._replace(values=np.append(of_x.values, of_y.values))
        for of_x, of_y in zip(*(sample.controls for sample in samples), strict=True)
    ]
    weights = np.concatenate([sample.weights * sample.largest_weight for sample in samples])
    weights /= weights.sum()
    beyond = _beyond_the_other(controls, in_x, weights, names)
    fit = _fit(controls, in_x, weights, knots_for_covariate(min(sizes)))
    unmatched = np.maximum(fit.unmatched, beyond)
    poorly = (
        f"{unmatched.max():.0%} of {names[unmatched.argmax()]} has controls that "
        f"{names[1 - unmatched.argmax()]} has seldom or never."
    )
    remedy = "Keep only the rows in a range that both samples cover, or use fewer controls."
    if unmatched.max() > MOST_UNMATCHED or not fit.converged:
        apart = "Some values of the controls occur in one sample only."
        cause = poorly if unmatched.max() > WORRYING_UNMATCHED else apart
        raise InputError(f"The samples' controls do not overlap. {cause} {remedy}")

    before, after = (_imbalance(controls, in_x, own) for own in (weights, np.asarray(fit.weights)))
    new = np.split(np.asarray(fit.weights), sizes[:1])
    samples = [replace(s, weights=w / w.max()) for s, w in zip(samples, new, strict=True)]
    worth = [sample.effective_size for sample in samples]
    note = (
        f"The largest gap between the samples' means of a control is {after:.2f} standard "
        f"deviations after reweighting, and was {before:.2f}. The reweighted rows are worth "
        f"{worth[0]:,} and {worth[1]:,} of equal weight. The propensities run from "
        f"{fit.chance.min():.2g} to {fit.chance.max():.3g}."
    )
    warnings = [f"{poorly} No weights can make up for that. {remedy}"] * bool(
        unmatched.max() > WORRYING_UNMATCHED
    )
    if after > WORRYING_IMBALANCE:
        warnings.append(f"Reweighting has not made the samples alike. {remedy}")
    chances = zip(samples, np.split(fit.chance, sizes[:1]), strict=True)
    fields = {
        "controls": tuple(control.name for control in controls),
        "propensity": tuple(sample.in_given_order(own) for sample, own in chances),
        "imbalance": (before, after),
    }
    return samples, replace(
        sampling,
        design=refitting(sampling.design, fit, weights),
        for_errors=sampling.for_errors and refitting(sampling.for_errors, fit, weights),
        fields=sampling.fields | fields,
        notes=[*sampling.notes, note],
        warnings=sampling.warnings + warnings,
    )


def _fit(controls: list[Covariate], in_x: Mask, weights: Floats, knots: int) -> Propensity:
    columns, _ = covariates.model_columns(controls, splines=True)
    size = padded_size(len(in_x))
    with computing():
        given = jax.tree.map(lambda own: padded(own, size), (columns, in_x, weights))
        fit = jax.device_get(_fit_propensity(*given, knots))
    return Propensity(*(own[: len(in_x)] for own in fit[:3]), *fit[3:])


def _beyond_the_other(
    controls: list[Covariate], in_x: Mask, weights: Floats, names: tuple[str, str]
) -> Floats:
    """Return the shares of x and of y that lie beyond the other's range of a control.

    A category that only one sample has is refused, as the logit then has no maximum.
    """
    shares = []
    for own, name, other in ((in_x, *names), (~in_x, *names[::-1])):
        beyond = np.zeros(own.sum(), bool)
        for control in controls:
            values, others = control.values[own], control.values[~own]
            if covariates.is_smooth(control):
                beyond |= (values < others.min()) | (values > others.max())
            elif alone := np.count_nonzero(~np.isin(values, others)):
                raise InputError(
                    f"The samples' controls do not overlap: {counted(alone, 'row')} of {name} "
                    f"cannot be matched, as no row of {other} has the same {control.name}. "
                    "Merge categories, or leave those rows out."
                )
        shares.append(np.average(beyond, weights=weights[own]))
    return np.array(shares)


def _imbalance(controls: list[Covariate], in_x: Mask, weights: Floats) -> float:
    """Return the largest difference of the samples' means, in pooled standard deviations."""
    largest = 0.0
    for control in controls:
        values = control.values
        for term in values == np.unique(values)[:, None] if control.categorical else [values]:
            of_x, of_y = (np.average(term[own], weights=weights[own]) for own in (in_x, ~in_x))
            spread = np.sqrt((term[in_x].var() + term[~in_x].var()) / 2)
            largest = max(largest, abs(of_x - of_y) / spread if np.ptp(1.0 * term) else 0)
    return float(largest)

"""Check the user's regression, and sort its rows so that their order cannot matter."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sdmc.choices import ControlModel, values_of
from sdmc.compiler.padding import padded, padded_size
from sdmc.compiler.programs import compiled
from sdmc.core import columns, covariates
from sdmc.core.columns import ColumnLike, Floats
from sdmc.core.covariates import Covariate
from sdmc.core.errors import InputError
from sdmc.core.execution import computing
from sdmc.core.series import knots_for_covariate, rank_terms
from sdmc.core.validation import MIN_ROWS, check_choice, check_number
from sdmc.inference.described import read_multipliers
from sdmc.inference.one_sample import OneSample, with_scheme
from sdmc.monotonicity.kernel import slices
from sdmc.monotonicity.kernel.models import Regression
from sdmc.sampling.arguments import DesignArguments
from sdmc.sampling.reading.samples import read_rows

MODELS = values_of(ControlModel)
_LEAST_SLICE = 20
_MOST_SLICES = 200

_rank_terms = compiled(rank_terms, "knots", "most_mass_points", hot=False)


@dataclass(frozen=True)
class MonotonicityInputs:
    slices: Regression
    rows_used: int  # fewer than the sample's, if some slices are too small
    term_names: list[str]  # for each linear term of the controls, the control that it is from
    control_names: list[str]
    correction: str | None  # what the instruments correct for
    rows: OneSample
    notes: list[str]


def read_inputs(
    x: ColumnLike,
    y: ColumnLike,
    sigma: ColumnLike,
    controls: ColumnLike,
    model: str,
    instruments: ColumnLike,
    selected: ColumnLike,
    weights: ColumnLike,
    design: DesignArguments,
    nan_policy: str,
) -> MonotonicityInputs:
    check_choice("model", model, MODELS)
    originals = {"x": x, "y": y, "sigma": sigma, "selected": selected}
    table: dict[str, Any] = {
        "x": columns.as_vector("x", columns.as_ordered("x", x)),
        "y": columns.as_vector("y", y),
    }
    if not isinstance(sigma, str):
        given = (
            np.full(len(table["x"]), check_number("sigma", sigma, 0))
            if np.ndim(sigma) == 0
            else sigma
        )
        table["sigma"] = columns.as_vector("sigma", given)
        if (negative := table["sigma"] < 0).any():
            raise InputError(
                f"{columns.named('sigma', sigma)} has negative values, first "
                f"{columns.place(sigma, int(negative.argmax()))}. Give standard deviations."
            )
    z = covariates.read_covariates("controls", controls)
    u = covariates.read_covariates("instruments", instruments)
    if selected is not None:
        _add_selection(table, selected, bool(u))
    everything = table | covariates.as_table("controls", z) | covariates.as_table("instruments", u)
    read = read_rows(everything, weights, nan_policy, design)
    rows = read.rows
    originals |= {"controls": controls, "instruments": instruments, "weights": weights}
    # Where a row is not selected, its y does not count as missing.
    counted = pd.Series(table["y"], getattr(y, "axes", [None])[0], name=columns.label(y, "y"))
    table = {name: values[rows] for name, values in table.items()}
    z, u = covariates.take(z, rows), covariates.take(u, rows)

    present: Any = np.ones(len(rows), bool)
    used: Any = table["selected"] == 1 if "selected" in table else present
    _check_rows(table, {role: columns.named(role, originals[role]) for role in "xy"}, z, u, used)
    local = bool(z) and model == "nonparametric"
    if local and u:
        raise InputError("model='nonparametric' cannot take instruments. Use model='additive'.")
    control_terms, names = covariates.model_columns(
        z, model != "partially-linear", dummies=not local
    )
    if control_terms is not None and model == "additive":
        control_terms = control_terms._replace(further=_terms_of_ranks(z, used))
    sample = Regression(
        table["x"],
        table["y"],
        present,
        control_terms,
        covariates.model_columns(u, True)[0],
        used if "selected" in table else None,
        table.get("sigma"),
    )
    described = with_scheme(read, originals | {"y": counted}, design, read_multipliers)
    if (wild := described.sampling.multipliers) is not None:
        sample = sample._replace(weights=read.weights, group=wild.of_row)  # type: ignore[arg-type]
        if not isinstance(sigma, str) or sigma != "local-rice":
            described.notes.append(
                "With resampling='signs' the residuals give the variance, so sigma went unused."
            )
    if local:
        arranged, rows_used, notes = _in_slices(sample, z)
    else:
        arranged, rows_used, notes = slices.whole(sample), len(rows), []
    if "selected" in table:
        notes.append(
            f"y is observed in {used.sum():,} rows; the others serve the propensity score."
        )
    correction = None if instruments is None else "endogeneity" if selected is None else "selection"
    names, controlled = [] if local else names, [c.name for c in z]
    return MonotonicityInputs(arranged, rows_used, names, controlled, correction, described, notes)


def _terms_of_ranks(controls: list[Covariate], used: Any) -> Any:
    """Return further terms for the controls that have a mass point or a long tail, if any has.

    A spline in such a control's own units misses much of its effect, which is then taken for x's.
    """
    rows, terms = len(used), []
    members = padded(used, padded_size(rows))[None]
    for control in filter(covariates.is_smooth, controls):
        mass_points = covariates.mass_point_count(control.values[used])
        if mass_points or covariates.far_out(control.values[used]).any():
            with computing():
                values = padded(control.values, padded_size(rows))
                found = _rank_terms(values, members, knots_for_covariate(rows), mass_points)
            terms.append(np.asarray(found)[:rows])
    return np.hstack(terms) if terms else None


def _add_selection(table: dict[str, Floats], selected: ColumnLike, has_instruments: bool) -> None:
    flags = table["selected"] = columns.as_vector("selected", selected)
    if (other := ~np.isnan(flags) & (flags != 0) & (flags != 1)).any():
        raise InputError(
            f"{columns.named('selected', selected)} must be binary (0 or 1, True or False), but "
            f"has {flags[other][0]:g} {columns.place(selected, int(other.argmax()))}."
        )
    if not has_instruments:
        raise InputError(
            "selected needs instruments: variables that move selection but are left out of the "
            "equation for y. Without one, f cannot be told from the selection effect."
        )
    for name in ("y", "sigma"):
        if name in table and len(table[name]) == len(flags):
            table[name] = np.where(flags == 0, 0, table[name])  # unobserved, so not missing


def _check_rows(
    table: dict[str, Floats],
    names: dict[str, str],
    z: list[Covariate],
    u: list[Covariate],
    used: Any,
) -> None:
    where = " among the selected rows" if "selected" in table else ""
    least = MIN_ROWS + 2 * len(z) + (10 if z else 0) + (40 if u else 0)
    columns.require_rows(f"the sample{where}", int(used.sum()), least)
    if "selected" in table and used.all():
        raise InputError("selected is 1 in every row, so there is no selection. Leave it out.")
    for role, name in names.items():
        columns.require_variation(f"{name}{where}", table[role][used])
    for kind, group in {"control": z, "instrument": u}.items():
        for column in group:
            values = column.values[used] if kind == "control" else column.values
            if values.min() == values.max():
                raise InputError(
                    f"The {kind} {column.name} is constant, so it is collinear with the "
                    "intercept, which is always included. Leave it out."
                )


def _in_slices(sample: Regression, controls: list[Covariate]) -> tuple[Regression, int, list[str]]:
    """Split the rows by the controls. Return the slices, the number of rows kept, and notes."""
    n, smooth = len(sample.x), [covariates.is_smooth(c) for c in controls]
    bins = slices.bins_per_control(n, max(1, sum(smooth)))
    keys = [
        slices.quantile_bins(c.values, bins) if binned else c.values
        for c, binned in zip(controls, smooth, strict=True)
    ]
    _, of_row, sizes = np.unique(
        np.column_stack(keys), axis=0, return_inverse=True, return_counts=True
    )
    large = sizes >= _LEAST_SLICE + 2 * sum(smooth)
    if not 0 < large.sum() <= _MOST_SLICES:
        raise InputError(
            f"The controls split the rows into {len(sizes):,} slices, {large.sum():,} of them "
            f"large enough; model='nonparametric' needs 1 to {_MOST_SLICES}. Use fewer controls "
            "or model='additive'."
        )
    number = np.where(large, np.cumsum(large) - 1, len(sizes))[of_row.ravel()]
    arranged = slices.split(sample, number, int(large.sum()), int(sizes.max()))
    note = f"Rows are compared within {large.sum()} slices of the controls."
    if not large.all():
        note += f" {sizes[~large].sum():,} rows in slices too small to test were dropped."
    return arranged, int(sizes[large].sum()), [note]

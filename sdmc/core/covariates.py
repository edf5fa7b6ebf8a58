"""Tables of covariates, in which a column may hold categories in place of numbers."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sdmc.core.columns import ColumnLike, Floats, Mask, as_vector, labels, require_rows
from sdmc.core.errors import InputError
from sdmc.core.heuristics import MASS_POINT_SHARE
from sdmc.core.series import FEW_VALUES, Covariates
from sdmc.core.validation import MIN_ROWS

MAX_TERMS = 200
MAX_CELLS = 20_000_000  # rows times terms, to bound the memory


class Covariate(NamedTuple):
    name: str
    values: Floats  # numbers, or category codes; NaN where missing
    categorical: bool


def as_frame(name: str, data: ColumnLike) -> pd.DataFrame:
    try:
        table = pd.DataFrame(np.asarray(data) if hasattr(data, "devices") else data)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a column or a table: {error}") from None
    if table.shape[1] == 0:
        raise InputError(f"{name} has no columns. Leave it out, or give at least one.")
    return table


def read_covariates(name: str, data: ColumnLike) -> list[Covariate]:
    """Text and pandas categoricals are categories; everything else must be numbers."""
    if data is None:
        return []
    table = as_frame(name, data)
    names = labels(table if isinstance(data, dict) else data, name, table.shape[1])
    return [
        _covariate(f"{name} ({label})", label, table.iloc[:, i]) for i, label in enumerate(names)
    ]


def _covariate(argument: str, label: str, column: pd.Series) -> Covariate:
    words = column.dtype.kind not in "biuf" and any(isinstance(v, str) for v in column.unique())
    if not words and not isinstance(column.dtype, pd.CategoricalDtype):
        return Covariate(label, as_vector(argument, column), False)
    codes, _ = pd.factorize(column.astype(str), sort=True)
    return Covariate(label, np.where(column.isna(), np.nan, codes), True)


def as_table(name: str, covariates: list[Covariate]) -> dict[str, Floats]:
    """Return the covariates as one named table, in the form that `complete_rows` takes."""
    return {name: np.column_stack([c.values for c in covariates])} if covariates else {}


def take(covariates: list[Covariate], rows: np.ndarray) -> list[Covariate]:
    return [c._replace(values=c.values[rows]) for c in covariates]


def linear_terms(covariates: list[Covariate], rows: int) -> tuple[Floats, list[str]]:
    """Return numbers as they are and categories as dummies, with the name behind each term."""
    levels = [np.unique(c.values)[1:] if c.categorical else np.zeros(1) for c in covariates]
    names = [c.name for c, kept in zip(covariates, levels, strict=True) for _ in kept]
    if len(names) > MAX_TERMS or len(names) * rows > MAX_CELLS:
        raise InputError(
            f"The covariates make {len(names):,} terms, most of them from "
            f"{max(set(names), key=names.count)}; with {rows:,} rows the limit is "
            f"{min(MAX_TERMS, MAX_CELLS // rows)}. Merge categories, or drop columns."
        )
    terms = [
        c.values[:, None] == kept[None, :] if c.categorical else c.values[:, None]
        for c, kept in zip(covariates, levels, strict=True)
    ]
    return np.hstack([np.zeros((rows, 0)), *terms]), names


def is_smooth(column: Covariate) -> bool:
    return not column.categorical and len(np.unique(column.values)) > FEW_VALUES


def mass_point_count(values: Floats) -> int:
    """Return how many values of a covariate are mass points, as `series.rank_terms` takes them."""
    counts = np.unique(values, return_counts=True)[1]
    return int(np.sum((counts > MASS_POINT_SHARE * len(values)) | (len(counts) <= FEW_VALUES)))


def far_out(values: Floats) -> Mask:
    """Mark the values beyond Tukey's outer fences, three interquartile ranges from a quartile."""
    lower, upper = np.quantile(values, [0.25, 0.75])
    return (values < lower - 3 * (upper - lower)) | (values > upper + 3 * (upper - lower))


def model_columns(
    group: list[Covariate], splines: bool, dummies: bool = True
) -> tuple[Covariates | None, list[str]]:
    """Sort the covariates into linear terms and columns for splines, and name each."""
    if not group:
        return None, []
    rows = len(group[0].values)
    smooth = [c for c in group if splines and is_smooth(c)]
    rest = [c._replace(categorical=True) for c in group if dummies and not is_smooth(c)]
    linear, names = linear_terms(rest if splines else group, rows)
    curved, smooth_names = linear_terms(smooth, rows)
    terms = len(names) + 4 * len(smooth)
    require_rows(f"a sample with {terms} terms in its covariates", rows, MIN_ROWS + 2 * terms)
    return Covariates(linear, curved), names + smooth_names  # type: ignore[arg-type]

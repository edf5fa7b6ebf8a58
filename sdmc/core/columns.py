"""Turn the user's lists, arrays and pandas objects into checked float64 columns."""

import contextlib
import numbers
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sdmc.choices import NanPolicy, values_of
from sdmc.core.display.words import counted
from sdmc.core.errors import InputError
from sdmc.core.validation import check_choice

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
# Whatever a user may hand over as a column or a table: a list, an array or a data frame's part.
ColumnLike: TypeAlias = Any

# Some readers of SAS transport files give a zero as this number, the least that the format holds.
_SAS_ZERO = 2.0**-260


def label(data: ColumnLike, default: str) -> str:
    """Return the name of a pandas column, or ``default``."""
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1:
        return str(data.columns[0])
    return str(data.name) if isinstance(data, pd.Series) and data.name is not None else default


def labels(data: ColumnLike, default: str, count: int) -> list[str]:
    """Return a name for each of the ``count`` columns of ``data``."""
    if isinstance(data, pd.DataFrame):
        return [str(column) for column in data.columns]
    if count == 1:
        return [label(data, default)]
    return [f"{default}[{index}]" for index in range(count)]


def named(role: str, data: ColumnLike) -> str:
    """Return how a message should refer to an argument: with its column's name, if it has one."""
    name = label(data, role)
    return role if name == role else f"{role.partition('[')[0]} (the column {name!r})"


def place(data: ColumnLike, position: int) -> str:
    """Say where a value is: by its row in the file if it came from one, else by its position."""
    from_file = isinstance(data, pd.Series) and data.index.name == "row"
    return f"in row {data.index[position]}" if from_file else f"at position {position}"


def is_ordinal(column: ColumnLike) -> bool:
    """Whether this holds ordered categories that are not numbers themselves."""
    dtype = getattr(column, "dtype", None)
    return (
        isinstance(dtype, pd.CategoricalDtype)
        and bool(dtype.ordered)
        and dtype.categories.dtype.kind not in "biuf"
    )


def is_dates(column: ColumnLike) -> bool:
    if getattr(getattr(column, "dtype", None), "kind", "O") != "O":
        return bool(column.dtype.kind == "M")
    return np.ndim(column) == 1 and pd.api.types.infer_dtype(column) in (
        "date",
        "datetime",
        "period",
        "datetime64",
    )


def days(dates: ColumnLike) -> Floats:
    """Return the days since 1970, which is also how Matplotlib counts dates."""
    dates = pd.Series(dates)
    dates = dates.dt.to_timestamp() if isinstance(dates.dtype, pd.PeriodDtype) else dates
    naive = pd.to_datetime(dates, utc=True).dt.tz_localize(None).to_numpy()
    return np.asarray((naive - np.datetime64("1970-01-01")) / np.timedelta64(1, "D"))


def as_ordered(name: str, data: ColumnLike, ranks: bool = True) -> ColumnLike:
    """Turn dates into days, and ordered categories into ranks. Other data pass unchanged.

    Without ``ranks`` the test needs distances between values, and ordered categories are refused.
    """
    if isinstance(data, pd.DataFrame):
        parts = [as_ordered(name, data.iloc[:, i], ranks) for i in range(data.shape[1])]
        return pd.concat(parts, axis=1) if parts else data
    if is_ordinal(data) and not ranks:
        raise InputError(
            f"{named(name, data)} holds ordered categories, but this test needs the distances "
            "between them. Give them numbers, or choose options for which only order matters."
        )
    with contextlib.suppress(ValueError):  # ragged lists get their message from `as_matrix`
        if is_ordinal(data) or is_dates(data):
            column = pd.Series(data)
            values = (
                column.cat.codes.where(column.notna()) + 1.0 if is_ordinal(data) else days(column)
            )
            return pd.Series(values, column.index, name=column.name)
    return data


def as_matrix(name: str, data: ColumnLike) -> Floats:
    """Return ``data`` with shape (rows, columns). Missing values become NaN."""
    name = named(name, data)
    if type(data).__name__ == "Imputed":
        raise InputError(f"{name} is an Imputed. Only the dominance functions take one, as values.")
    if isinstance(data, str):
        raise InputError(f"{name} is the name {data!r}. Give the column itself, or pass data=.")
    try:
        raw = np.asarray(data)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a column or a table of numbers: {error}") from None
    if raw.shape[1:] == (0,):
        raise InputError(f"{name} is an empty table. Check the pattern that picks its columns.")
    if raw.ndim not in (1, 2):
        raise InputError(f"{name} must be a column or a table of numbers, not shape {raw.shape}.")
    if raw.dtype.kind not in "biuf":
        raw = _numbers_from_objects(name, raw)
    values = raw.astype(np.float64)
    values[values == _SAS_ZERO] = 0
    if isinstance(data, np.ma.MaskedArray):
        values[np.ma.getmaskarray(data)] = np.nan
    values = values[:, None] if values.ndim == 1 else values
    _refuse_merged_integers(name, data, values)
    largest = np.nanmax(np.abs(values), axis=0, initial=0)
    if ((largest > 0) & (largest < np.finfo(float).tiny)).any():
        raise InputError(f"{name} has only values too near zero to compute with. Rescale them.")
    infinite = np.flatnonzero(np.isinf(values).any(axis=1))
    if infinite.size:
        raise InputError(
            f"{name} has infinite values in {counted(infinite.size, 'row')}, first at position "
            f"{infinite[0]}. Remove or replace them."
        )
    return values


def _refuse_merged_integers(name: str, data: ColumnLike, values: Floats) -> None:
    for index in np.flatnonzero((np.abs(values) >= 2**53).any(axis=0)):
        # Compare Python integers, as a table of mixed types has already been rounded to floats.
        column = data.iloc[:, index] if isinstance(data, pd.DataFrame) else data
        exact = np.asarray(
            column.astype(object) if isinstance(column, pd.Series) else column, object
        )
        exact = exact if exact.ndim == 1 else exact[:, index]
        whole = {int(value) for value in exact if isinstance(value, numbers.Integral)}
        if len(set(map(float, whole))) < len(whole):
            raise InputError(
                f"{name} has whole numbers too large for float64 to tell apart, such as "
                f"{max(whole, key=abs)}. Subtract a constant from them while they are still "
                "integers, and the same one from any column that they are compared with."
            )


def _numbers_from_objects(name: str, raw: NDArray[Any]) -> Floats:
    if raw.dtype.kind in "cmM":
        raise InputError(f"{name} must hold real numbers, not {raw.dtype}. Convert it first.")
    values = np.full(raw.shape, np.nan)
    missing = pd.isna(raw)
    for position, value in np.ndenumerate(raw.astype(object)):
        if missing[position]:
            continue
        if isinstance(value, str | bytes) or not hasattr(value, "__float__"):
            raise InputError(
                f"{name} must hold numbers, but position {position[0]} holds {value!r}. "
                "Convert it to numbers first."
            )
        values[position] = float(value)
    return values


def as_vector(name: str, data: ColumnLike) -> Floats:
    values = as_matrix(name, data)
    if values.shape[1] != 1:
        raise InputError(f"{name} must be one column, but it has {values.shape[1]}. Pick one.")
    return values[:, 0]


def complete_rows(
    columns: dict[str, Floats], nan_policy: str, advice: str = "", domain: Mask | None = None
) -> Mask:
    """Check that the columns have one length, and mark the ``domain``'s rows that lack no value."""
    check_choice("nan_policy", nan_policy, values_of(NanPolicy))
    lengths = {name: len(values) for name, values in columns.items()}
    if domain is not None:
        lengths["the survey"] = len(domain)
        advice = "Give the columns at their full length; the domain picks the rows."
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {rows}" for name, rows in lengths.items())
        raise InputError(f"The columns must have the same length, but {listed} rows. {advice}")
    keep = np.ones(max(lengths.values()), dtype=bool) if domain is None else domain.copy()
    for name, values in columns.items():
        missing = np.isnan(values) if values.ndim == 1 else np.isnan(values).any(axis=1)
        missing &= True if domain is None else domain
        if missing.any() and nan_policy == "raise":
            raise InputError(
                f"{name} has missing values (NaN) in {counted(missing.sum(), 'row')}, first at "
                f"position {missing.argmax()}. Remove them, or pass nan_policy='omit' to drop "
                "those rows."
            )
        keep &= ~missing
    return keep


def require_rows(name: str, rows: int, least: int) -> None:
    if rows < least:
        raise InputError(
            f"Too few rows: {name} has {rows} usable, and at least {least} are needed."
        )


def require_variation(name: str, values: Floats) -> None:
    if values.min() == values.max():
        raise InputError(
            f"{name} is constant (every value is {values[0]:g}). The test needs values that vary; "
            "check that this is the right column."
        )


def refuse_quadratic_cost(what: str, rows: int, limit: int, remedy: str) -> None:
    if rows > limit:
        raise InputError(
            f"The limit for {what} is {limit:,} rows, as the cost grows with their square, and "
            f"there are {rows:,}. {remedy}"
        )

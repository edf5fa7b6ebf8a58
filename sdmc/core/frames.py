"""Take polars and Arrow columns, and columns' names, into pandas, which the rest of sdmc knows.

``numpy.asarray`` would lose what a test needs: it rounds long integers beside a null to floats, and
gives a null category the label of another. The converters of pyarrow and narwhals round such
integers too, unless they are told to use pandas' nullable types.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from sdmc.choices import SigmaEstimator, values_of
from sdmc.core.columns import ColumnLike
from sdmc.core.errors import InputError, did_you_mean, is_out_of_memory

P = ParamSpec("P")
R = TypeVar("R")


# The arguments that hold a column or a table, and so may name one in ``data``.
_COLUMN_ROLES = {
    *("x", "y", "w", "values", "columns", "moments", "bids", "auction", "by", "id", "imputation"),
    *("controls", "instruments", "selected", "given", "sigma"),
    *("weights", "cluster", "strata", "fpc", "replicate_weights"),
}


def takes_columns(function: Callable[P, R]) -> Callable[P, R]:
    """Pass a public function's arguments through `as_pandas`, and look up names in its ``data``.

    It also reports a lack of memory as an `InputError`.
    """
    signature = inspect.signature(function)

    @functools.wraps(function)
    def with_pandas(*given: P.args, **named: P.kwargs) -> R:
        try:
            call = signature.bind(*map(as_pandas, given), **as_pandas(named))
        except TypeError as error:
            raise TypeError(f"{function.__name__}() {error}") from None
        if (data := call.arguments.get("data")) is not None:
            for arguments in (call.arguments, call.arguments.get("options", {})):
                for role in _COLUMN_ROLES & arguments.keys():
                    arguments[role] = looked_up(role, arguments[role], data)
        try:
            return function(*call.args, **call.kwargs)
        except Exception as error:
            if not is_out_of_memory(error):
                raise
        raise InputError("Memory ran out. Use fewer rows, columns or resamples.")

    return with_pandas


def looked_up(role: str, given: Any, data: Any) -> Any:
    """A name gives a column, and a list of names a table. A tuple is taken part by part."""
    if type(given) is tuple and (role == "columns" or len(given) == 2):
        return tuple(looked_up(role, part, data) for part in given)
    known = list(data) if isinstance(data, pd.DataFrame | dict) else []
    if isinstance(given, str):
        is_estimator = role == "sigma" and given in values_of(SigmaEstimator)
        return given if is_estimator else _named_column(given, data, known)
    # A list of the rows' own labels is told by its length, or by its repeats.
    is_names = isinstance(given, list | pd.Index) and all(isinstance(n, str) for n in given)
    if is_names and 0 < len(set(given)) == len(given) <= len(known):
        return pd.concat([_named_column(name, data, known) for name in given], axis=1)
    return given


def _named_column(name: str, data: Any, known: list[Any]) -> pd.Series:
    if not isinstance(data, pd.DataFrame | dict):
        raise InputError(f"To look up the column {name!r}, data must be a data frame or a dict.")
    if name not in known:
        raise InputError(f"data has no column {name!r}.{did_you_mean(name, map(str, known))}")
    if known.count(name) > 1:
        raise InputError(f"data has several columns named {name!r}. Rename them.")
    column = pd.Series(data[name], name=name)
    column.attrs["looked_up"] = True
    return column


def was_named(*given: ColumnLike) -> bool:
    """Whether any of these came from ``data`` by its name."""
    return any(getattr(column, "attrs", {}).get("looked_up") for column in given)


def rows_of(column: ColumnLike, rows: np.ndarray) -> ColumnLike:
    """Return the marked rows of a column or a table."""
    return column.iloc[rows] if hasattr(column, "iloc") else as_labels(column)[rows]


def as_pandas(data: Any) -> Any:
    """Convert a column or a table that is held in Arrow's format, or a pair or a dict of them.

    Nulls, long integers, dates and the order of categories are kept. Anything else is unchanged.
    """
    if type(data) in (tuple, list) and len(data) == 2:
        return type(data)(map(as_pandas, data))
    if type(data) is dict:
        return {name: as_pandas(part) for name, part in data.items()}
    if isinstance(data, pd.Series | pd.DataFrame):
        return _without_arrow_types(data)
    if isinstance(getattr(data, "dtype", None), pd.ArrowDtype):  # a pandas array or index
        return _without_arrow_types(pd.Series(data))
    if not (hasattr(data, "__arrow_c_stream__") or hasattr(data, "__arrow_c_array__")):
        return data

    import pyarrow

    from_polars = hasattr(data, "to_arrow")
    arrow = data.to_arrow() if from_polars else data
    if not isinstance(arrow, pyarrow.Table | pyarrow.Array | pyarrow.ChunkedArray):
        is_stream = hasattr(arrow, "__arrow_c_stream__")
        arrow = pyarrow.chunked_array(arrow) if is_stream else pyarrow.array(arrow)
        arrow = pyarrow.table(arrow) if pyarrow.types.is_struct(arrow.type) else arrow
    if not isinstance(arrow, pyarrow.Table):
        return _column(arrow, from_polars).rename(getattr(data, "name", None) or None)
    parts = dict(enumerate(_column(part, from_polars) for part in arrow.columns))
    return pd.DataFrame(parts).set_axis(arrow.column_names, axis=1)


def _column(arrow: Any, sort_categories: bool = False) -> pd.Series:
    """polars holds unordered categories as they first appeared, so those need sorting."""
    import pyarrow

    nullable = {
        pyarrow.int64(): pd.Int64Dtype(),
        pyarrow.uint64(): pd.UInt64Dtype(),
        pyarrow.bool_(): pd.BooleanDtype(),
    }
    types = nullable.get if arrow.null_count else None
    column = arrow.to_pandas(types_mapper=types, date_as_object=False).rename(None)
    if sort_categories and isinstance(column.dtype, pd.CategoricalDtype) and not column.cat.ordered:
        return column.cat.reorder_categories(column.cat.categories.sort_values())
    return column


def _without_arrow_types(data: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
    if isinstance(data, pd.Series):
        if not isinstance(data.dtype, pd.ArrowDtype):
            return data
        return _column(data.array.__arrow_array__()).set_axis(data.index).rename(data.name)
    data = data.copy(deep=False)
    for position in np.flatnonzero([isinstance(dtype, pd.ArrowDtype) for dtype in data.dtypes]):
        data.isetitem(position, _without_arrow_types(data.iloc[:, position]).array)
    return data


def as_labels(data: ColumnLike) -> np.ndarray:
    """Return labels as an array, of Python objects wherever a NumPy type might merge two."""
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1:
        data = data.iloc[:, 0]
    if isinstance(data, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(data), np.array(None), data.data.astype(object))
    if isinstance(getattr(data, "dtype", None), np.dtype):
        return np.asarray(data)
    return np.asarray(data.astype(object) if hasattr(data, "astype") else data, object)


def as_table(role: str, data: ColumnLike) -> ColumnLike:
    """As `as_pandas`, but a list of columns becomes one table."""
    data = as_pandas(data)
    if type(data) not in (list, tuple) or not data:
        return data
    parts = [as_pandas(part) for part in data]
    if not all(isinstance(part, pd.Series) for part in parts):
        return data
    if len({len(part) for part in parts}) > 1:
        raise InputError(f"The columns of {role} differ in length.")
    return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)

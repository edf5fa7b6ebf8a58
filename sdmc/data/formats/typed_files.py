"""Files whose columns have types, value labels and missing codes: Parquet, Stata, SPSS, SAS, R."""

import io
import re
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sdmc.core.display.words import counted
from sdmc.core.errors import InputError
from sdmc.data.table import MAX_ROWS, Clock, FileTable, Wanted, check_size, locate_columns, tidy

_DAY = 86_400  # seconds
# The display formats of dates, and how each program counts them.
_CLOCKS = {
    "dta": {r"%-?t?d": Clock("1960-01-01", _DAY), r"%-?t[cC]": Clock("1960-01-01", 1e-3)},
    "sav": {r"[AESJ]?DATE|YMDHMS|MOYR|QYR": Clock("1582-10-14", 1)},
    "sas": {
        r"DATETIME|[EB]8601DT": Clock("1960-01-01", 1),
        r"DATE|YYMMDD|MMDDYY|DDMMYY|MONYY|[EB]8601DA": Clock("1960-01-01", _DAY),
    },
}


class Variable(NamedTuple):
    values: Any
    labels: Mapping[Any, Any] = {}
    missing: Any = ()  # the declared codes, as ranges (low, high)
    clock: Clock | None = None


def _table(variables: dict[str, Variable], names: dict[str, str]) -> FileTable:
    columns, notes = {}, []
    for asked, name in names.items():
        column = pd.Series(variables[name].values, name=tidy(name)).reset_index(drop=True)
        declared = np.zeros(len(column), bool)
        for low, high in variables[name].missing:
            in_range = column == low if low == high else column.between(low, high)
            declared |= in_range.to_numpy(bool, na_value=False)
        if declared.any():
            column = column.mask(declared)
            notes.append(
                f"The file declares {counted(declared.sum(), 'value')} of {column.name} missing."
            )
        columns[asked] = column
    check_size(rows := len(column))
    if not rows:
        raise InputError("The file has no rows.")
    return FileTable(
        columns,
        np.arange(1, rows + 1),
        labels={a: dict(variables[n].labels) for a, n in names.items() if variables[n].labels},
        clocks={a: clock for a, n in names.items() if (clock := variables[n].clock)},
        notes=tuple(notes),
    )


def _real_names(header: list[str], wanted: Wanted) -> dict[str, str]:
    return {asked: header[position] for asked, position in locate_columns(header, wanted).items()}


def read_parquet(content: bytes, wanted: Wanted, encoding: str | None) -> FileTable:
    import pyarrow
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(content))
    check_size(file.metadata.num_rows)
    names = _real_names(file.schema_arrow.names, wanted)
    # Whole numbers with nulls would become floats, and large ids would merge.
    exact = {pyarrow.int64(): pd.Int64Dtype(), pyarrow.uint64(): pd.UInt64Dtype()}
    frame = file.read(list(set(names.values()))).to_pandas(
        ignore_metadata=True, types_mapper=exact.get
    )
    return _table({name: Variable(frame[name]) for name in frame}, names)


def _by_readstat(
    function: str, program: str, content: bytes, wanted: Wanted, encoding: str | None
) -> FileTable:
    import pyreadstat

    def read(**options: Any) -> Any:
        reader = partial(getattr(pyreadstat, function), disable_datetime_conversion=True, **options)
        try:
            return reader(io.BytesIO(content), encoding=encoding)
        except (UnicodeError, pyreadstat.ReadstatError):  # old files do not say how text is coded
            return reader(io.BytesIO(content), encoding=encoding or "latin1")

    names = _real_names(read(metadataonly=True)[1].column_names, wanted)
    # Read SPSS's missing codes, to count them for the note.
    keep_codes = {"user_missing": True} if program == "sav" else {}
    frame, about = read(usecols=list(set(names.values())), row_limit=MAX_ROWS + 1, **keep_codes)

    def variable(name: str) -> Variable:
        shown = about.original_variable_types.get(name) or ""
        single = about.readstat_variable_types[name] == "float"
        return Variable(
            frame[name].astype(np.float32) if single else frame[name],
            about.variable_value_labels.get(name, {}),
            [(r["lo"], r["hi"]) for r in about.missing_ranges.get(name, [])],
            next((c for start, c in _CLOCKS[program].items() if re.match(start, shown)), None),
        )

    return _table({name: variable(name) for name in frame}, names)


read_stata = partial(_by_readstat, "read_dta", "dta")
read_spss = partial(_by_readstat, "read_sav", "sav")
read_sas = partial(_by_readstat, "read_sas7bdat", "sas")
read_xport = partial(_by_readstat, "read_xport", "sas")


def _from_r(values: Any) -> Any:
    """rdata masks the missing entries of R's integers and logicals."""
    return np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values


def _r_column(name: str, values: Any) -> Variable:
    """R's scale() and poly() leave a matrix in a data frame, where a column is expected."""
    if isinstance(values, Variable):
        return values
    values = getattr(values, "data", values) if hasattr(values, "dims") else values  # with dimnames
    if np.ndim(values) > 1 and np.shape(values)[1:] != (1,):
        raise InputError(
            f"The column {name!r} holds a table of shape {np.shape(values)}. In R, give the part "
            "that you want a column of its own."
        )
    return Variable(_from_r(values[:, 0] if np.ndim(values) > 1 else values))


def _haven(values: Any, attributes: Mapping[str, Any]) -> Variable:
    """R's package haven keeps Stata's and SPSS's labels and missing codes."""
    codes, labels = attributes.get("labels"), {}
    if codes is not None:
        labels = dict(zip(codes.values.tolist(), codes[codes.dims[0]].values.tolist(), strict=True))
    ranges = [(code, code) for code in attributes.get("na_values", ())]
    ranges += [tuple(attributes["na_range"])] if "na_range" in attributes else []
    return Variable(_from_r(values), labels, ranges)


def _integer64(values: Any, attributes: Mapping[str, Any]) -> Any:
    """R's package bit64 stores 64-bit integers in the bits of doubles."""
    whole = np.asarray(values, np.float64).view(np.int64)
    return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)


def read_rds(content: bytes, wanted: Wanted, encoding: str | None) -> FileTable:
    if content.startswith(b"RD"):
        raise InputError("This is an R workspace. Save one data frame of it with saveRDS().")
    try:
        import rdata
    except ImportError:
        raise InputError('An .rds file needs the extra r: pip install ".[r]".') from None

    classes = dict(rdata.conversion.DEFAULT_CLASS_MAP) | {
        "data.frame": lambda columns, _: columns,
        "Date": lambda days, _: Variable(_from_r(days), clock=Clock("1970-01-01", _DAY)),
        "POSIXct": lambda seconds, _: Variable(_from_r(seconds), clock=Clock("1970-01-01", 1)),
        "haven_labelled": _haven,
        "integer64": _integer64,
    }
    parsed = rdata.parser.parse_data(content, extension=".rds")
    frame = rdata.conversion.convert(parsed, classes, default_encoding=encoding)
    if not isinstance(frame, dict):
        raise InputError("The .rds file must hold a data frame. Save as.data.frame() of it.")
    names = _real_names([str(name) for name in frame], wanted)
    variables = {name: _r_column(name, frame[name]) for name in names.values()}
    if len({len(variable.values) for variable in variables.values()}) > 1:
        raise InputError("The .rds file holds a list whose parts differ in length, not a table.")
    return _table(variables, names)

"""A person's columns, checked, and net of the covariates that are given."""

from typing import Any, NamedTuple

import numpy as np

from sdmc.core import columns, covariates, remarks
from sdmc.core.columns import Floats
from sdmc.core.errors import InputError
from sdmc.core.validation import MIN_ROWS

MAX_COLUMNS = 20


class AffiliationInputs(NamedTuple):
    values: Floats
    names: list[str]
    subject: str  # of the hypotheses
    rows_dropped: int
    notes: list[str]
    warnings: list[str]


def read_inputs(data: Any, given: Any, nan_policy: str, ordinal: bool) -> AffiliationInputs:
    """With ``ordinal``, only the order within a column will be used."""
    values, names, conditions, dropped = _read(
        columns.as_ordered("data", data, ordinal), given, nan_policy
    )
    notes = _auction_notes(data) + remarks.column_notes({"data": data, "given": given}, dropped)
    warnings = remarks.order_warnings({"data": data, "given": given})
    subject = f"{', '.join(names[:-1])} and {names[-1]}"
    if conditions:
        warnings += _discrete_warnings(values, names)
        values = _residuals(values, names, conditions)
        subject += f", net of {', '.join(c.name for c in conditions)},"
    return AffiliationInputs(values, names, subject, dropped, notes, warnings)


def _read(data: Any, given: Any, nan_policy: str) -> tuple[Floats, list[str], list[Any], int]:
    values = columns.as_matrix("data", data)
    if not 2 <= values.shape[1] <= MAX_COLUMNS:
        raise InputError(
            f"data has {values.shape[1]:,} column(s), but affiliation needs at least two columns "
            f"and at most {MAX_COLUMNS}. Give one row for each observation."
        )
    names = columns.labels(data, "data", values.shape[1])
    conditions = covariates.read_covariates("given", given)
    table = {"data": values} | covariates.as_table("given", conditions)
    rows = columns.complete_rows_in_order(table, nan_policy)
    columns.require_rows("data", len(rows), MIN_ROWS)
    for name, column in zip(names, values[rows].T, strict=True):
        columns.require_variation(f"The column {name}", column)
    return values[rows], names, covariates.take(conditions, rows), len(values) - len(rows)


def _auction_notes(data: Any) -> list[str]:
    about, notes = getattr(data, "attrs", {}), []
    if dropped := about.get("auctions_dropped"):
        notes.append(f"{dropped:,} auction(s) with too few bids were dropped.")
    if about.get("random_draw"):
        notes.append(
            "The answer hangs on a random draw of bids, and another seed can give quite another "
            "p-value. --draws, or auction_test in Python, combines many draws."
        )
    return notes


def _discrete_warnings(values: Floats, names: list[str]) -> list[str]:
    return [
        f"{name} is discrete, so covariates cannot merely shift it, as `given` assumes. The test "
        "can then reject wrongly; testing within groups of like covariates is safer."
        for name, column in zip(names, values.T, strict=True)
        if len(np.unique(column)) <= min(20, len(column) / 4)
    ]


def _residuals(values: Floats, names: list[str], conditions: list[Any]) -> Floats:
    terms, _ = covariates.linear_terms(conditions, len(values))
    columns.require_rows(
        f"data, with {terms.shape[1]} terms in given,", len(values), MIN_ROWS + terms.shape[1]
    )
    terms, centred = terms - terms.mean(axis=0), values - values.mean(axis=0)
    terms /= np.where(terms.any(axis=0), terms.std(axis=0), 1)
    residuals = centred - terms @ np.linalg.lstsq(terms, centred, rcond=1e-10)[0]
    for name, left in zip(names, residuals.std(axis=0) / centred.std(axis=0), strict=True):
        if left < 1e-7:
            raise InputError(f"given explains {name} exactly, so its residual is constant.")
    # Rounding must not break the ties between rows with the same values.
    return (residuals / residuals.std(axis=0)).round(10)

"""Multiple imputations and plausible values, as the user gives them and as a kernel holds them."""

from typing import Any

import numpy as np
import pandas as pd

from sdmc.compiler.types import EitherArray
from sdmc.core.columns import ColumnLike, Floats, Mask, as_vector, label
from sdmc.core.display.words import counted
from sdmc.core.errors import InputError
from sdmc.core.frames import as_labels, as_table, takes_columns

_MOST_IMPUTATIONS = 200
_IMPUTED_GROUP = (
    "If the group is itself imputed, sdmc cannot compare it: use a group that is known, or test "
    "each imputation on its own."
)


class Imputed:
    """Several imputations of one variable, such as PISA's plausible values or the SCF's implicates.

    Give it to a function that compares distributions, in place of ``x``, ``y`` or ``values``.
    The curves are then the means over the imputations, and their errors include the variation
    between those (Rubin 1987).

    Parameters
    ----------
    columns : array_like or DataFrame of shape (rows, imputations)
        Each column is one complete version of the variable.
    name : str, optional
        What results call the variable. The default is made from the columns' names.
    data : DataFrame or dict, optional
        A table in which ``columns`` may then be a list of names.

    Raises
    ------
    InputError
        If there are under 2 columns, or over 200.

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> rng = np.random.default_rng(0)
    >>> scores = sdmc.Imputed(rng.normal(size=(300, 1)) + rng.normal(size=(300, 5)) / 2)
    >>> sdmc.dominance_test(scores, rng.normal(1, 1, 300), paired=False).n_imputations
    5
    """

    @takes_columns
    def __init__(self, columns: ColumnLike, *, name: str | None = None, data: Any = None) -> None:
        table = as_table("Imputed", columns)
        if np.ndim(table) != 2 or not 2 <= np.shape(table)[1] <= _MOST_IMPUTATIONS:
            raise InputError(
                f"Imputed needs a row for each observation and a column for each of 2 to "
                f"{_MOST_IMPUTATIONS} imputations, but got the shape {np.shape(table)}."
            )
        if name is None and isinstance(table, pd.DataFrame):
            name = f"{table.columns[0]} to {table.columns[-1]}"
        self.columns, self.name = table, name

    @classmethod
    @takes_columns
    def from_long(
        cls,
        values: ColumnLike,
        *,
        imputation: ColumnLike,
        id: ColumnLike,
        name: str | None = None,
        data: Any = None,
    ) -> "Imputed":
        """Read imputations that are stacked, with a row for each unit in each imputation.

        The units keep the order in which they first appear, so take the other columns from
        ``data.drop_duplicates(id)``. An imputation numbered 0 that has gaps, or more units than
        the rest, is the original data, as mice and Stata save them. It only fills in the units
        that the others leave out.

        Parameters
        ----------
        values, imputation, id : array_like
            Each row's value, its imputation's number, and its unit.
        name : str, optional
            What results call the variable. The default is the name of ``values``.
        data : DataFrame or dict, optional
            A table in which those three columns may then be given by their names.

        Examples
        --------
        >>> import sdmc
        >>> sdmc.Imputed.from_long([5, 7, 5, 8], imputation=[1, 1, 2, 2], id=["a", "b", "a", "b"])
        Imputed(values: 2 rows, 2 imputations)
        """
        table = _unstacked(as_vector("values", values), as_labels(imputation), as_labels(id))
        return cls(table, name=name or label(values, "values"))

    def __repr__(self) -> str:
        rows, count = np.shape(self.columns)
        return f"Imputed({self.name or 'values'}: {rows:,} rows, {count} imputations)"


def _unstacked(values: Floats, imputation: np.ndarray, unit: np.ndarray) -> pd.DataFrame:
    if not values.shape == imputation.shape == unit.shape:
        raise InputError("values, imputation and id must each be one column, of the same length.")
    (row, units), (column, numbers) = pd.factorize(unit), pd.factorize(imputation, sort=True)
    if (unlabelled := (row < 0) | (column < 0)).any():
        raise InputError(f"imputation or id is missing in {counted(unlabelled.sum(), 'row')}.")
    table = np.full((len(units), len(numbers)), np.nan)
    times = np.zeros(table.shape, int)
    np.add.at(times, (row, column), 1)
    table[row, column] = values
    if len(numbers) > 2 and numbers[0] == 0:
        left_out = ~times[:, 1:].any(axis=1) & (times[:, 0] == 1)
        if left_out.any() or (np.isnan(table[:, 0]) & ~np.isnan(table[:, 1])).any():
            table[left_out], times[left_out] = table[left_out, :1], 1
            table, times, numbers = table[:, 1:], times[:, 1:], numbers[1:]
    if (times != 1).any():
        i, m = np.argwhere(times != 1)[0]
        raise InputError(
            f"Each id needs one row in each imputation, but the id {units[i]} has "
            f"{counted(times[i, m], 'row')} in imputation {numbers[m]}."
            + f" {_IMPUTED_GROUP}"
            * int(times[i, m] == 0)
        )
    return pd.DataFrame(table, pd.Index(units), pd.Index(numbers))


def refuse_partly_missing(name: str, values: Floats, domain: Mask | None) -> None:
    """Refuse rows that some imputations lack, since dropping them would bias the answer."""
    if values.ndim == 1 or (domain is not None and len(domain) != len(values)):
        return
    missing = np.isnan(values if domain is None else values[domain])
    if count := int(np.sum(missing.any(axis=1) & ~missing.all(axis=1))):
        raise InputError(
            f"{name} is missing in some imputations, but not in all, for {counted(count, 'row')}. "
            f"Leaving those rows out would bias the answer. {_IMPUTED_GROUP}"
        )


def name_of(data: ColumnLike, default: str) -> str:
    return (data.name or default) if isinstance(data, Imputed) else label(data, default)


def unwrapped(data: ColumnLike) -> ColumnLike:
    """Return the table of an `Imputed`, and anything else as it is."""
    return data.columns if isinstance(data, Imputed) else data


def copies_in(*values: EitherArray) -> int:
    """Return the imputations of one sample, whose columns are each (n,) or (n, M)."""
    counts = {column.shape[1] for column in values if column.ndim == 2} or {1}
    if len(counts) > 1:
        raise InputError(
            f"Paired x and y need the same number of imputations, not {min(counts)} and "
            f"{max(counts)}."
        )
    return int(counts.pop())


def as_rows(values: Any, copies: int) -> Any:
    """Lay out (n, M) or (n,) as n M rows, with each observation's copies side by side."""
    if values.ndim == 2:
        return values.ravel()
    return values if copies == 1 else values.repeat(copies)

"""Multiple imputations and plausible values, combined by Rubin's (1987) rules.

A kernel gets each observation M times in a row, once with each imputation. Its estimate D is then
the mean of the imputations' own estimates D_m. The variance of D is the mean of their variances
under the design, plus 1 + 1/M times the variance among the D_m.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.tree_util import register_dataclass

from sdmc.compiler.padding import Count
from sdmc.compiler.types import EitherArray, Scalar
from sdmc.core.columns import ColumnLike, Floats, Mask, as_vector, label
from sdmc.core.display.words import counted
from sdmc.core.draws import draw_normals
from sdmc.core.errors import InputError
from sdmc.core.frames import as_labels, as_pandas, as_table
from sdmc.sampling.designs import Design, Wrapper, numbered_from
from sdmc.sampling.rows import StackedRows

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

    def __init__(self, columns: ColumnLike, *, name: str | None = None) -> None:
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
    def from_long(
        cls, values: ColumnLike, *, imputation: ColumnLike, id: ColumnLike, name: str | None = None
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

        Examples
        --------
        >>> import sdmc
        >>> sdmc.Imputed.from_long([5, 7, 5, 8], imputation=[1, 1, 2, 2], id=["a", "b", "a", "b"])
        Imputed(values: 2 rows, 2 imputations)
        """
        values, imputation, id = map(as_pandas, (values, imputation, id))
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
    """Refuse rows that some imputations lack. Dropping them would keep only the sure cases."""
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


@register_dataclass
@dataclass(frozen=True)
class Imputations(Wrapper):
    """A design whose observations each fill ``copies`` rows. The units are those rows.

    A resample has two parts. It takes one imputation, each in its turn, and moves that D_m as the
    design does. And it adds sqrt((1 + 1/M) / (M - 1)) sum_m g_m (D_m - D), with standard normal g.
    """

    copies: tuple[int, ...] = field(metadata={"static": True})  # M, for each sample
    # Whether the two samples' m-th imputations were made together, as in one survey.
    shared: bool = field(metadata={"static": True})
    sampling_part: Scalar = 1.0  # 0 leaves only the second part

    @property
    def _n_normals(self) -> int:
        return self.copies[0] if self.shared else sum(self.copies)

    @property
    def _rounds(self) -> int:
        """Replicates give the variance exactly if each is taken with every imputation."""
        return math.lcm(*self.copies) if self.design.has_exact_variance else 1

    def _inner_rows(self, rows: StackedRows) -> StackedRows:
        return rows.of_observations()

    def _factors(self, changes: Array, turns: Array, g: Array, rows: StackedRows) -> Array:
        """Join the design's ``changes`` (observations, B) and the normals g (imputations, B)."""
        parts, of_samples = [], jnp.split(changes, rows.of_observations().slots[:-1])
        for index, (count, own) in enumerate(zip(self.copies, of_samples, strict=True)):
            own_g = g[:count] if index == 0 else g[-count:]
            between = math.sqrt((1 + 1 / count) / max(count - 1, 1)) * (own_g - own_g.mean(axis=0))
            in_turn = jnp.arange(count)[:, None] == turns % count
            moved = count * (self.sampling_part * own[:, None] * in_turn + between)
            parts.append(moved.reshape(-1, len(turns)))
        return 1 + jnp.concatenate(parts)

    def factors(self, key: Array, resamples: Array, rows: StackedRows) -> Array:
        (design_key, normal_key), own = jax.random.split(key), rows.of_observations()
        changes = self.design.row_changes(self.design.factors(design_key, resamples, own), own)
        g = draw_normals(normal_key, resamples, self._n_normals).T.astype(jnp.float64)
        return self._factors(changes, resamples, g, rows)

    def variance_draws(self, n_resamples: Count) -> Count:
        return self._n_normals + self._rounds * self.design.variance_draws(n_resamples)

    def variance_factors(
        self, key: Array, numbers: Array, total: Count, rows: StackedRows
    ) -> tuple[Array, Count]:
        """The first draws each give one (D_m - D)^2. The rest are the design's."""
        own, later = rows.of_observations(), numbered_from(self._n_normals, numbers)
        factors, divisor = self.design.variance_factors(key, later // self._rounds, total, own)
        changes = self.design.row_changes(factors, own) / jnp.sqrt(divisor * self._rounds)
        g = 1.0 * (jnp.arange(self._n_normals)[:, None] == numbers)
        return self._factors(changes, later, g, rows), 1

    def of_observations(self, change: Callable[[Design], Design]) -> Design:
        return replace(self, design=change(self.design))

    def between_imputations(self) -> Design:
        return replace(self, sampling_part=0.0 * self.sampling_part)

    def padded(self, sizes: Sequence[int], slots: Sequence[int]) -> Design:
        sizes, slots = (list(np.array(rows) // self.copies) for rows in (sizes, slots))
        return replace(self, design=self.design.padded(sizes, slots))


def with_imputations(design: Design, copies: Sequence[int], separate: bool = False) -> Design:
    """Return the design of samples with so many imputations each; 1 stands for plain values."""
    if max(copies) == 1:
        return design
    return Imputations(design, tuple(copies), not separate and copies[0] == copies[-1])


def combined_freedom(freedom: Scalar, between: Scalar, copies: Sequence[int]) -> Scalar:
    """Return the degrees of freedom if imputing causes the share ``between`` of the variance."""
    fewest = min(count for count in copies if count > 1)
    return 1 / (between**2 / (fewest - 1) + (1 - between) ** 2 / freedom)


def copies_in(*values: EitherArray) -> int:
    """Return the imputations of one sample, whose columns are each (n,) or (n, M)."""
    counts = {own.shape[1] for own in values if own.ndim == 2} or {1}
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

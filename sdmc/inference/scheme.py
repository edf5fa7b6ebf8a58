"""What every scheme can do. It resamples by drawing random factors that multiply the rows' weights.

The *unit* of a scheme is what gets one factor: a cluster if there are clusters, and else a row.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, cast, dataclass_transform

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import register_dataclass

from sdmc.compiler.arrays import matmul
from sdmc.compiler.padding import Count, padded
from sdmc.compiler.types import EitherArray, Scalar, Tree
from sdmc.core import heuristics
from sdmc.sampling.rows import StackedRows

LARGEST_CHUNK = 512  # of resamples at once; beyond it their running sums leave the cache
_FACTOR_BYTES = 2**27  # of resampling factors, held at once


class Widening(NamedTuple):
    """By how much a scheme's resamples are too narrow."""

    constant: Array
    per_square: Array

    def near(self, quantile: Scalar) -> Array:
        """Return the factor on the resamples, near this quantile of the standard normal."""
        return self.constant + self.per_square * quantile**2


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
class Scheme:
    """What every scheme can do. Its arrays are NumPy's until a kernel receives it."""

    name: ClassVar[str] = "bootstrap"  # as a result's ``resampling`` gives it
    # Whether the usual variance formula holds. Otherwise resampling must find the variance.
    rows_are_independent: ClassVar[bool] = False
    # Whether a factor less 1 multiplies a unit's contribution to an estimate. Otherwise the factors
    # make a new sample, from which the estimate is computed afresh.
    is_linear: ClassVar[bool] = False
    # Whether those contributions are to be computed as if the null hypothesis held.
    imposes_null: ClassVar[bool] = False
    # Whether the units are random groups of very many independent rows.
    deals_rows: ClassVar[bool] = False
    # Whether the weights were fitted to make two samples alike in their controls.
    is_balanced: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        """Make every scheme a frozen dataclass that JAX can pass to a compiled function."""
        register_dataclass(dataclass(frozen=True)(cls))

    @property
    def has_exact_variance(self) -> bool:
        """Whether `variance_factors` gives the variance by a formula, with no random draws."""
        return False

    @property
    def has_finite_population(self) -> bool:
        return False

    @property
    def can_studentise(self) -> bool:
        """Whether a resample is a sample of units, in which `resample_variance` holds."""
        return False

    @property
    def n_replicates(self) -> int:
        """How many `replicates` there are. With none, the `factors` are never negative."""
        return 0

    def apply(self, function: Callable[..., Tree], *arguments: Tree) -> Tree:
        """Return ``function(scheme, *arguments)``. `choice.SignsIfUneven` passes one of two."""
        return function(self, *arguments)

    def for_intervals(self) -> "Scheme":
        """Return the scheme for standard errors and bands, which have no null to impose."""
        return self

    def of_observations(self, change: Callable[["Scheme"], "Scheme"]) -> "Scheme":
        """Return the scheme after a ``change`` that knows nothing of imputations."""
        return change(self)

    def between_imputations(self) -> "Scheme | None":
        """Return a scheme with only the variance between imputations, if there are any."""
        return None

    def factors(self, key: Array, resamples: Array, rows: StackedRows) -> Array:
        """Return the factors of the resamples with these numbers, with shape (units, resamples)."""
        raise NotImplementedError

    def degrees_of_freedom(self, rows: StackedRows) -> Array:
        """Return roughly how many independent pieces the variance is estimated from."""
        raise NotImplementedError

    def unit_of(self, row_numbers: Array) -> Array:
        return row_numbers

    def real_units(self, rows: StackedRows) -> Array:
        """Mark the units that do not merely pad."""
        return rows.weights > 0

    def unit_totals(self, per_row: Array) -> Array:
        """Add up the rows of each unit: (R, ...) -> (units, ...)."""
        return per_row

    def centred(self, factors: Array, influence: Array) -> Array:
        """Centre the units' influences (units, K) among those that are drawn together."""
        return influence - jnp.sum(factors[:, None] * influence, axis=0) / factors.sum()

    def resample_variance(self, factors: Array, influence: Array) -> Array:
        """Return K estimates' variances within one resample, from the units' influences there."""
        return jnp.sum(factors[:, None] * self.centred(factors, influence) ** 2, axis=0)

    def replicates(self, numbers: Array) -> Array:
        """Return factors (units, numbers) that are never negative, for a nonlinear statistic.

        Its variance is the sum of `replicate_scales` times its squared changes under them.
        """
        raise NotImplementedError

    def replicate_scales(self) -> Array:
        raise NotImplementedError

    def row_changes(self, factors: Array, rows: StackedRows) -> Array:
        """Return the relative change in each row's share of its sample's weight: (R, resamples)."""
        of_rows = factors[self.unit_of(jnp.arange(sum(rows.slots)))].astype(jnp.float64)
        if self.is_linear:
            return of_rows - 1
        changes = []
        for sample, part in zip(
            rows.each_sample(), jnp.split(of_rows, rows.slots[:-1]), strict=True
        ):
            growth = matmul(sample.weights[None, :], part) / sample.sizes[0]
            changes.append(jnp.where(growth > 0, part / growth - 1, 0))
        return jnp.concatenate(changes)

    def unit_weights(self, rows: StackedRows) -> Array:
        """Return each unit's sums of w and of w^2 in each sample: (samples, 2, units)."""
        return jnp.array(
            [[rows.weights * is_member, rows.weights**2 * is_member] for is_member in rows.members]
        )

    def variance_draws(self, n_resamples: Count) -> Count:
        """Return how many draws of `variance_factors` estimate the variance."""
        return n_resamples

    def variance_factors(
        self, key: Array, numbers: Array, total: Count, rows: StackedRows
    ) -> tuple[Array, Count]:
        """Return factors, and the divisor that turns their squared effects into a variance.

        Numbers from ``total`` on get the factor 1, and so have no effect.
        """
        return jnp.where(numbers[None, :] < total, self.factors(key, numbers, rows), 1), total

    def widening(self, rows: StackedRows, freedom: Array) -> Widening:
        """An estimated variance fattens the statistic's tail, as in a t test. See `heuristics`."""
        b = heuristics.STUDENT_TERM / jnp.maximum(freedom, 1)
        return Widening(1 + b, b)

    def is_unusable(self, rows: StackedRows) -> Array:
        """Whether the scheme cannot show a variance. The public functions refuse such a one."""
        return jnp.array(False)

    def bytes_per_resample(self, rows: StackedRows) -> int:
        return sum(rows.slots)

    def resamples_at_once(self, rows: StackedRows) -> int:
        return max(1, min(LARGEST_CHUNK, _FACTOR_BYTES // self.bytes_per_resample(rows)))

    def padded(self, sizes: Sequence[int], slots: Sequence[int]) -> "Scheme":
        """Return the scheme of samples that are padded from ``sizes`` rows to ``slots``."""
        return self


class Grouped(Scheme):
    """A scheme whose units are groups of rows."""

    of_row: EitherArray  # (R,) each row's group

    @property
    def slots(self) -> int:
        """The number of groups, with any that only pad."""
        raise NotImplementedError

    def unit_of(self, row_numbers: Array) -> Array:
        return jnp.asarray(self.of_row)[row_numbers]

    def unit_totals(self, per_row: Array) -> Array:
        return jnp.zeros((self.slots, *per_row.shape[1:])).at[self.of_row].add(per_row)

    def unit_weights(self, rows: StackedRows) -> Array:
        of_rows = super().unit_weights(rows)
        return jnp.zeros((*of_rows.shape[:2], self.slots)).at[..., self.of_row].add(of_rows)

    def shares(self, rows: StackedRows) -> Array:
        """Return each group's share of each sample's weight: (samples, groups)."""
        return self.unit_weights(rows)[:, 0] / jnp.array(rows.sizes)[:, None]

    def is_unusable(self, rows: StackedRows) -> Array:
        return jnp.any(jnp.sum(self.shares(rows) > 0, axis=1) < 2)

    def bytes_per_resample(self, rows: StackedRows) -> int:
        return 8 * self.slots


class Wrapper(Scheme):
    """A scheme that adds a source of error to another, and is otherwise like it.

    Its units are the rows.
    """

    scheme: Scheme

    def _inner_rows(self, rows: StackedRows) -> StackedRows:
        """Return the rows as the inner scheme knows them."""
        return rows

    @property
    def is_linear(self) -> bool:  # type: ignore[override]
        return self.scheme.is_linear

    @property
    def imposes_null(self) -> bool:  # type: ignore[override]
        return self.scheme.imposes_null

    @property
    def is_balanced(self) -> bool:  # type: ignore[override]
        return self.scheme.is_balanced

    @property
    def has_finite_population(self) -> bool:
        return self.scheme.has_finite_population

    def for_intervals(self) -> Scheme:
        return replace(self, scheme=self.scheme.for_intervals())

    def apply(self, function: Callable[..., Tree], *arguments: Tree) -> Tree:
        def within(scheme: Scheme, *arguments: Tree) -> Tree:
            return function(replace(self, scheme=scheme), *arguments)

        return self.scheme.apply(within, *arguments)

    def shares(self, rows: StackedRows) -> Array:
        return cast(Grouped, self.scheme).shares(self._inner_rows(rows))

    def degrees_of_freedom(self, rows: StackedRows) -> Array:
        return self.scheme.degrees_of_freedom(self._inner_rows(rows))

    def widening(self, rows: StackedRows, freedom: Array) -> Widening:
        return self.scheme.widening(self._inner_rows(rows), freedom)

    def is_unusable(self, rows: StackedRows) -> Array:
        return self.scheme.is_unusable(self._inner_rows(rows))

    def bytes_per_resample(self, rows: StackedRows) -> int:
        return 16 * sum(rows.slots)


def padded_by_sample(
    per_row: EitherArray, sizes: Sequence[int], slots: Sequence[int]
) -> np.ndarray:
    parts = zip(np.split(per_row, sizes[:1]), slots, strict=False)
    return np.concatenate([padded(part, size) for part, size in parts])


def numbered_from(start: Count, numbers: Array) -> Array:
    """Count draws from ``start``. Earlier ones get a number so large that they have no effect."""
    return jnp.where(numbers < start, 2**30, numbers - start)

"""A resampling scheme: the operations of `interfaces`, and the facts that a test may ask about."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, cast, dataclass_transform

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import register_dataclass

from sdmc.compiler.arrays import matmul
from sdmc.compiler.padding import Count, padded
from sdmc.compiler.types import EitherArray, Tree
from sdmc.inference.interfaces import (
    Corrector,
    SmallSampleCorrection,
    Studentiser,
    Units,
    VarianceEstimator,
)
from sdmc.sampling.rows import StackedRows


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
class Scheme(VarianceEstimator, Corrector, Units, Studentiser):
    """A subclass must draw bootstrap weights, and give its degrees of freedom.

    Its arrays are NumPy's until a kernel receives it.
    """

    name: ClassVar[str] = "bootstrap"  # as a result's ``resampling`` gives it
    in_words: ClassVar[str] = ""  # what a summary adds to the design, such as "by the jackknife"
    # Whether the usual variance formula holds. Otherwise resampling must find the variance.
    rows_are_independent: ClassVar[bool] = False
    # Whether this is a multiplier bootstrap, in which a weight less 1 multiplies a unit's score.
    # Otherwise the estimate is computed afresh from each resample.
    is_multiplier: ClassVar[bool] = False
    # Whether those scores are computed under the null hypothesis.
    imposes_null: ClassVar[bool] = False
    # Whether the units are random groups of very many independent rows.
    has_random_groups: ClassVar[bool] = False
    # Whether the weights were fitted to balance two samples' controls.
    is_balanced: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        """Make every scheme a frozen dataclass that JAX can pass to a compiled function."""
        register_dataclass(dataclass(frozen=True)(cls))

    @property
    def has_finite_population(self) -> bool:
        return False

    def least_pvalue(self, units: int) -> float:
        """Return one over the number of distinct resamples, or 0 if they are countless."""
        return 0

    def is_unusable(self, rows: StackedRows) -> Array:
        """Whether the scheme cannot estimate a variance. The public functions refuse such a one."""
        return jnp.array(False)

    def apply(self, function: Callable[..., Tree], *arguments: Tree) -> Tree:
        """Return ``function(scheme, *arguments)``. `choice.WildIfUneven` passes one of two."""
        return function(self, *arguments)

    def for_intervals(self) -> "Scheme":
        """Return the scheme for standard errors and bands, which have no null to impose."""
        return self

    def padded(self, sizes: Sequence[int], padded_lengths: Sequence[int]) -> "Scheme":
        """Return the scheme of samples that are padded from ``sizes`` rows to ``padded_length``."""
        return self


class Grouped(Scheme):
    """A scheme whose units are groups of rows."""

    of_row: EitherArray  # (R,) each row's group

    @property
    @abstractmethod
    def padded_length(self) -> int:
        """The number of groups, padding included."""

    def unit_of(self, row_numbers: Array) -> Array:
        return jnp.asarray(self.of_row)[row_numbers]

    def unit_totals(self, per_row: Array) -> Array:
        return jnp.zeros((self.padded_length, *per_row.shape[1:])).at[self.of_row].add(per_row)

    def unit_weights(self, rows: StackedRows) -> Array:
        of_rows = super().unit_weights(rows)
        return jnp.zeros((*of_rows.shape[:2], self.padded_length)).at[..., self.of_row].add(of_rows)

    def shares(self, rows: StackedRows) -> Array:
        """Return each group's share of each sample's weight: (samples, groups)."""
        return self.unit_weights(rows)[:, 0] / jnp.array(rows.sizes)[:, None]

    def is_unusable(self, rows: StackedRows) -> Array:
        return jnp.any(jnp.sum(self.shares(rows) > 0, axis=1) < 2)

    def bytes_per_resample(self, rows: StackedRows) -> int:
        return 8 * self.padded_length


class Wrapper(Scheme):
    """A scheme that adds a source of error to another, and is otherwise like it.

    Its units are the rows.
    """

    scheme: Scheme

    def _inner_rows(self, rows: StackedRows) -> StackedRows:
        """Return the rows as the inner scheme knows them."""
        return rows

    @property
    def is_multiplier(self) -> bool:  # type: ignore[override]
        return self.scheme.is_multiplier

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

    def small_sample_correction(self, rows: StackedRows, freedom: Array) -> SmallSampleCorrection:
        return self.scheme.small_sample_correction(self._inner_rows(rows), freedom)

    def is_unusable(self, rows: StackedRows) -> Array:
        return self.scheme.is_unusable(self._inner_rows(rows))

    def bytes_per_resample(self, rows: StackedRows) -> int:
        return 16 * sum(rows.padded_lengths)


def row_changes(scheme: Scheme, bootstrap_weights: Array, rows: StackedRows) -> Array:
    """Return the relative change in each row's share of its sample's weight: (R, resamples)."""
    of_rows = bootstrap_weights[scheme.unit_of(jnp.arange(sum(rows.padded_lengths)))].astype(
        jnp.float64
    )
    if scheme.is_multiplier:
        return of_rows - 1
    changes = []
    for sample, part in zip(
        rows.each_sample(), jnp.split(of_rows, rows.padded_lengths[:-1]), strict=True
    ):
        growth = matmul(sample.weights[None, :], part) / sample.sizes[0]
        changes.append(jnp.where(growth > 0, part / growth - 1, 0))
    return jnp.concatenate(changes)


def padded_by_sample(
    per_row: EitherArray, sizes: Sequence[int], padded_lengths: Sequence[int]
) -> np.ndarray:
    parts = zip(np.split(per_row, sizes[:1]), padded_lengths, strict=False)
    return np.concatenate([padded(part, size) for part, size in parts])


def numbered_from(start: Count, numbers: Array) -> Array:
    """Count draws from ``start``. Earlier ones get a number so large that they have no effect."""
    return jnp.where(numbers < start, 2**30, numbers - start)

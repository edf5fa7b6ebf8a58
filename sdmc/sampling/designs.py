"""The sampling designs. Each resamples by drawing random factors that multiply the rows' weights.

The *unit* of a design is what gets one factor: a cluster if there are clusters, and else a row.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import register_dataclass

from sdmc.compiler.arrays import matmul, tally, widened
from sdmc.compiler.padding import Count, masked, padded, padded_size
from sdmc.compiler.types import EitherArray, Scalar, Tree
from sdmc.core import heuristics
from sdmc.core.draws import bootstrap_counts, draw_normals, draw_rows, each_resample, rows_from
from sdmc.sampling.rows import StackedRows

LARGEST_CHUNK = 512  # of resamples at once; beyond it their running sums leave the cache
_FACTOR_BYTES = 2**27  # of resampling factors, held at once


class Design:
    """What every design can do. Its arrays are NumPy's until a kernel receives it."""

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

    @property
    def has_exact_variance(self) -> bool:
        """Whether `variance_factors` gives the variance by a formula, with no random draws."""
        return False

    @property
    def has_finite_population(self) -> bool:
        return False

    def apply(self, function: Callable[..., Tree], *arguments: Tree) -> Tree:
        """Return ``function(design, *arguments)``. `signs.SignsIfUneven` passes one of two."""
        return function(self, *arguments)

    def for_intervals(self) -> "Design":
        """Return the design for standard errors and bands, which have no null to impose."""
        return self

    def of_observations(self, change: Callable[["Design"], "Design"]) -> "Design":
        """Return the design after a ``change`` that knows nothing of imputations."""
        return change(self)

    def between_imputations(self) -> "Design | None":
        """Return a design with only the variance between imputations, if there are any."""
        return None

    def factors(self, key: Array, resamples: Array, rows: StackedRows) -> Array:
        """Return the factors of the resamples with these numbers, with shape (units, resamples)."""
        raise NotImplementedError

    def degrees_of_freedom(self, rows: StackedRows) -> Array:
        """Return roughly how many independent pieces the variance is estimated from."""
        raise NotImplementedError

    def unit_of(self, row_numbers: Array) -> Array:
        return row_numbers

    def row_changes(self, factors: Array, rows: StackedRows) -> Array:
        """Return the relative change in each row's share of its sample's weight: (R, resamples)."""
        of_rows = factors[self.unit_of(jnp.arange(sum(rows.slots)))].astype(jnp.float64)
        if self.is_linear:
            return of_rows - 1
        changes = []
        for own, part in zip(rows.each_sample(), jnp.split(of_rows, rows.slots[:-1]), strict=True):
            growth = matmul(own.weights[None, :], part) / own.sizes[0]
            changes.append(jnp.where(growth > 0, part / growth - 1, 0))
        return jnp.concatenate(changes)

    def unit_weights(self, rows: StackedRows) -> Array:
        """Return each unit's sums of w and of w^2 in each sample: (samples, 2, units)."""
        return jnp.array([[rows.weights * own, rows.weights**2 * own] for own in rows.members])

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

    def widening(self, rows: StackedRows, freedom: Array) -> tuple[Array, Array]:
        """Return (a, b): near the normal quantile z, resamples must be widened a + b z^2 times.

        An estimated variance fattens the statistic's tail, as in a t test. See `heuristics`.
        """
        b = heuristics.STUDENT_TERM / jnp.maximum(freedom, 1)
        return 1 + b, b

    def is_unusable(self, rows: StackedRows) -> Array:
        """Whether the design cannot show a variance. The public functions refuse such a one."""
        return jnp.array(False)

    def bytes_per_resample(self, rows: StackedRows) -> int:
        return sum(rows.slots)

    def resamples_at_once(self, rows: StackedRows) -> int:
        return max(1, min(LARGEST_CHUNK, _FACTOR_BYTES // self.bytes_per_resample(rows)))

    def padded(self, sizes: Sequence[int], slots: Sequence[int]) -> "Design":
        """Return the design of samples that are padded from ``sizes`` rows to ``slots``."""
        return self


@register_dataclass
@dataclass(frozen=True)
class Independent(Design):
    """The rows of each sample are independent draws, and are resampled with replacement."""

    rows_are_independent: ClassVar[bool] = True

    def factors(self, key: Array, resamples: Array, rows: StackedRows) -> Array:
        return _each_sample(key, rows, lambda k, slots, n: bootstrap_counts(k, resamples, slots, n))

    def degrees_of_freedom(self, rows: StackedRows) -> Array:
        return rows.weights.sum() ** 2 / jnp.sum(rows.weights**2)


@dataclass(frozen=True)
class Grouped(Design):
    """A design whose units are groups of rows."""

    of_row: EitherArray  # (R,) each row's group

    @property
    def slots(self) -> int:
        """The number of groups, with any that only pad."""
        raise NotImplementedError

    def unit_of(self, row_numbers: Array) -> Array:
        return jnp.asarray(self.of_row)[row_numbers]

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


@register_dataclass
@dataclass(frozen=True)
class Clusters(Grouped):
    """Rao and Wu (1988): from each stratum's m clusters, draw m - 1 with replacement.

    The C clusters are numbered so that those of one stratum are consecutive.
    """

    first: EitherArray  # (C,) the first cluster of this cluster's stratum
    stratum_size: EitherArray  # (C,) m, or 0 for a cluster that only pads
    # (C,) the share of the stratum's clusters that was not sampled, if the population is finite
    unsampled: EitherArray | None = None

    @property
    def slots(self) -> int:
        return len(self.first)

    @property
    def has_finite_population(self) -> bool:
        return self.unsampled is not None

    def factors(self, key: Array, resamples: Array, rows: StackedRows) -> Array:
        def times_drawn(key: Array) -> Array:
            return self.times_drawn(jax.random.bits(key, (self.slots,), jnp.uint32))

        return self.factors_of(each_resample(times_drawn, key, resamples, self.slots))

    def times_drawn(self, words: Array) -> Array:
        """Return how often one resample draws each cluster, from a random word for each."""
        # All but the last of a stratum's clusters each make one of its m - 1 draws.
        draws = jnp.arange(self.slots) - self.first < self.stratum_size - 1
        drawn = rows_from(words, self.stratum_size) + self.first
        return tally(drawn, draws.astype(jnp.uint8), self.slots)

    def factors_of(self, times: Array) -> Array:
        """Return the factors of clusters that are drawn so many ``times``: (C, resamples)."""
        growth = self.stratum_size / jnp.maximum(self.stratum_size - 1.0, 1)
        factors = widened(times) * growth[:, None]
        if self.unsampled is None:
            return factors
        return 1 + jnp.sqrt(self.unsampled)[:, None] * (factors - 1)

    def degrees_of_freedom(self, rows: StackedRows) -> Array:
        """Satterthwaite's approximation, if a cluster's variance goes with its squared weight."""
        variances = jnp.sum(self.shares(rows) ** 2, axis=0)
        variances *= 1 if self.unsampled is None else self.unsampled
        free = 1 - 1 / jnp.maximum(self.stratum_size, 2.0)
        return variances.sum() ** 2 / jnp.sum(variances**2 / free)

    def widening(self, rows: StackedRows, freedom: Array) -> tuple[Array, Array]:
        """Small strata also thin the resamples' tail: a factor's excess kurtosis is 1 in a large
        stratum, and -2 in a stratum of two."""
        a, b = super().widening(rows, freedom)
        m = jnp.maximum(self.stratum_size, 2.0)
        kurtosis = (m / (m - 1)) ** 2 - 6 / (m - 1)
        term = heuristics.KURTOSIS_TERM * jnp.mean(1 - kurtosis, where=self.stratum_size > 0) * b
        return a - 3 * term, b + term

    def is_unusable(self, rows: StackedRows) -> Array:
        return jnp.any(self.stratum_size == 1) | super().is_unusable(rows)

    def padded(self, sizes: Sequence[int], slots: Sequence[int]) -> Design:
        units = padded_size(len(self.first))
        of_row = padded_by_sample(self.of_row, sizes, slots)
        of_clusters = self.first, self.stratum_size, self.unsampled
        return Clusters(of_row, *jax.tree.map(lambda own: padded(own, units), of_clusters))


@register_dataclass
@dataclass(frozen=True)
class Replicates(Design):
    """A survey's replicate weights. They are too few to be the resamples, so they are mixed.

    A resample moves an estimate D by sqrt(scale) sum_r g_r (D_r - D), with standard normal g. As
    D is a weighted mean, that is the same as multiplying the weights by 1 + changes @ g.
    """

    # (R, replicates): sqrt(scale) (a row's share of the replicate's weight / its usual share - 1)
    changes: EitherArray
    freedom: Scalar

    @property
    def has_exact_variance(self) -> bool:
        return True

    def factors(self, key: Array, resamples: Array, rows: StackedRows) -> Array:
        normals = draw_normals(key, resamples, self.changes.shape[1])
        return 1 + matmul(self.changes, normals.T.astype(jnp.float64))

    def degrees_of_freedom(self, rows: StackedRows) -> Array:
        return jnp.asarray(self.freedom)

    def variance_draws(self, n_resamples: Count) -> Count:
        return self.changes.shape[1]

    def variance_factors(
        self, key: Array, numbers: Array, total: Count, rows: StackedRows
    ) -> tuple[Array, Count]:
        """The survey's own formula, scale sum_r (D_r - D)^2, takes each replicate once."""
        return 1 + jnp.asarray(self.changes).at[:, numbers].get(mode="fill", fill_value=0), 1

    def bytes_per_resample(self, rows: StackedRows) -> int:
        return 8 * sum(rows.slots)

    def padded(self, sizes: Sequence[int], slots: Sequence[int]) -> Design:
        return Replicates(padded_by_sample(self.changes, sizes, slots), self.freedom)


@register_dataclass
@dataclass(frozen=True)
class Blocks(Design):
    """The stationary bootstrap of Politis and Romano (1994), for rows in time order.

    A resample copies runs of consecutive rows. Each row starts a new run with chance 1 / length.
    """

    length: Scalar

    def factors(self, key: Array, resamples: Array, rows: StackedRows) -> Array:
        def of_series(key: Array, slots: int, n: Count) -> Array:
            def times_drawn(key: Array) -> Array:
                start_key, break_key = jax.random.split(key)
                time = jnp.arange(slots, dtype=jnp.int32)
                breaks = jax.random.uniform(break_key, (slots,), jnp.float32) < 1 / self.length
                since = lax.cummax(jnp.where(breaks, time, 0))
                drawn = draw_rows(start_key, n, slots).astype(jnp.int32)[since] + time - since
                drawn = jnp.where(drawn < n, drawn, drawn - n)  # a block wraps around
                ones = masked(jnp.ones(slots, jnp.uint8), n)
                return jnp.zeros(slots, jnp.uint8).at[drawn].add(ones)

            return each_resample(times_drawn, key, resamples, slots)

        return _each_sample(key, rows, of_series)

    def degrees_of_freedom(self, rows: StackedRows) -> Array:
        return jnp.asarray(sum(rows.sizes) / self.length)

    def widening(self, rows: StackedRows, freedom: Array) -> tuple[Array, Array]:
        """Blocks also miss the covariance between rows on either side of a break."""
        a, b = super().widening(rows, freedom)
        missed = jnp.sqrt(self.length / jnp.min(jnp.array(rows.sizes)))
        return a + heuristics.BLOCK_BIAS_TERM * missed, b


@dataclass(frozen=True)
class Wrapper(Design):
    """A design that adds a source of error to another, and is otherwise like it.

    Its units are the rows.
    """

    design: Design

    def _inner_rows(self, rows: StackedRows) -> StackedRows:
        """Return the rows as the inner design knows them."""
        return rows

    @property
    def is_linear(self) -> bool:  # type: ignore[override]
        return self.design.is_linear

    @property
    def imposes_null(self) -> bool:  # type: ignore[override]
        return self.design.imposes_null

    @property
    def is_balanced(self) -> bool:  # type: ignore[override]
        return self.design.is_balanced

    @property
    def has_finite_population(self) -> bool:
        return self.design.has_finite_population

    def for_intervals(self) -> Design:
        return replace(self, design=self.design.for_intervals())

    def apply(self, function: Callable[..., Tree], *arguments: Tree) -> Tree:
        def within(design: Design, *arguments: Tree) -> Tree:
            return function(replace(self, design=design), *arguments)

        return self.design.apply(within, *arguments)

    def shares(self, rows: StackedRows) -> Array:
        return cast(Grouped, self.design).shares(self._inner_rows(rows))

    def degrees_of_freedom(self, rows: StackedRows) -> Array:
        return self.design.degrees_of_freedom(self._inner_rows(rows))

    def widening(self, rows: StackedRows, freedom: Array) -> tuple[Array, Array]:
        return self.design.widening(self._inner_rows(rows), freedom)

    def is_unusable(self, rows: StackedRows) -> Array:
        return self.design.is_unusable(self._inner_rows(rows))

    def bytes_per_resample(self, rows: StackedRows) -> int:
        return 16 * sum(rows.slots)


INDEPENDENT = Independent()


def _each_sample(
    key: Array, rows: StackedRows, draw: Callable[[Array, int, Count], Array]
) -> Array:
    """Stack ``draw(key, slots, size)`` over the samples, with a key for each."""
    sizes = enumerate(zip(rows.slots, rows.sizes, strict=True))
    return jnp.concatenate([draw(jax.random.fold_in(key, s), *size) for s, size in sizes])


def padded_by_sample(
    per_row: EitherArray, sizes: Sequence[int], slots: Sequence[int]
) -> np.ndarray:
    parts = zip(np.split(per_row, sizes[:1]), slots, strict=False)
    return np.concatenate([padded(part, size) for part, size in parts])


def numbered_from(start: Count, numbers: Array) -> Array:
    """Count draws from ``start``. Earlier ones get a number so large that they have no effect."""
    return jnp.where(numbers < start, 2**30, numbers - start)

"""Sign flips: the restricted wild cluster bootstrap of Cameron, Gelbach and Miller (2008).

Each test's statistic is a function of a sum over the rows. A family computes the terms of that sum
as if its null held, and adds them within each *group*, a cluster or a block of dates, to the
group's *contribution* U_g. A resample is the same function of sum_g s_g U_g, with random signs s_g.

If each U_g is symmetric about zero, that is an exact randomisation test, however few or unequal the
groups are (Canay, Romano and Shaikh 2017).
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.compiler.arrays import matmul
from sdmc.compiler.padding import Count, padded, padded_size
from sdmc.compiler.types import EitherArray
from sdmc.core.draws import draw_normals, draw_words, rademacher
from sdmc.core.heuristics import TYPICAL_QUANTILE
from sdmc.inference.interfaces import Replicated, Widening
from sdmc.inference.scheme import Grouped, Scheme, padded_by_sample
from sdmc.sampling.rows import StackedRows


class Multipliers(Grouped, Replicated):
    """Each group's contribution is multiplied by a random number, with mean 0 and variance 1."""

    real: EitherArray  # (G,) true for the first groups; the rest only pad

    is_linear: ClassVar[bool] = True
    imposes_null: ClassVar[bool] = True

    @property
    def slots(self) -> int:
        return len(self.real)

    @property
    def n_replicates(self) -> int:
        return self.slots

    def real_units(self, rows: StackedRows) -> Array:
        return jnp.asarray(self.real)

    def replicates(self, numbers: Array) -> Array:
        """The jackknife: each replicate leaves out one group."""
        count = self.real.sum()
        return (jnp.arange(self.slots)[:, None] != numbers[None, :]) * count / (count - 1)

    def replicate_scales(self) -> Array:
        return jnp.asarray(self.real * (1 - 1 / self.real.sum()))

    @abstractmethod
    def multipliers(self, key: Array, resamples: Array) -> Array:
        """Return the multipliers of the resamples with these numbers: (G, resamples)."""

    def multiplied(self, key: Array, resamples: Array, contributions: Array) -> Array:
        """Return sum_g s_g U_g in each resample: (K, G) -> (K, resamples)."""
        return matmul(contributions, self.multipliers(key, resamples).astype(contributions.dtype))

    def factors(self, key: Array, resamples: Array, rows: StackedRows) -> Array:
        return 1 + self.multipliers(key, resamples) * self._inflation(rows)[:, None]

    def variance_factors(
        self, key: Array, numbers: Array, total: Count, rows: StackedRows
    ) -> tuple[Array, Count]:
        """The variance is sum_g U_g^2. With no more groups than resamples, take each on its own."""
        few = self.real.sum() <= total
        alone = jnp.arange(self.slots)[:, None] == numbers[None, :]
        chosen = jnp.where(few, alone, self.multipliers(key, numbers)) * (numbers < total)[None, :]
        return 1 + chosen * self._inflation(rows)[:, None], jnp.where(few, 1, total)

    def degrees_of_freedom(self, rows: StackedRows) -> Array:
        """Satterthwaite's approximation, if a group's variance goes with its squared weight."""
        variances = jnp.sum(self.shares(rows) ** 2, axis=0)
        return jnp.maximum(variances.sum() ** 2 / jnp.sum(variances**2) - 1, 1)

    def for_intervals(self) -> Scheme:
        return Jackknife(self.of_row, self.real)

    def padded(self, sizes: Sequence[int], slots: Sequence[int]) -> "Multipliers":
        of_row = padded_by_sample(self.of_row, sizes, slots)
        return replace(self, of_row=of_row, real=padded(self.real, padded_size(self.slots)))

    def _inflation(self, rows: StackedRows) -> Array:
        return jnp.ones(self.slots)


class Signs(Multipliers):
    """Each group's contribution keeps or changes its sign, with equal chance."""

    name: ClassVar[str] = "signs"
    in_words: ClassVar[str] = "by the wild bootstrap with Rademacher weights"

    def least_pvalue(self, units: int) -> float:
        return 2.0**-units

    def multipliers(self, key: Array, resamples: Array) -> Array:
        return rademacher(draw_words(key, resamples, self.slots).T)


class RandomGroups(Signs):
    """Very many independent rows, dealt at random into groups of about the same size."""

    deals_rows: ClassVar[bool] = True


class Jackknife(Multipliers):
    """The same groups, for an estimate's error. Their residuals get normal multipliers.

    A heavy group pulls the estimate towards itself, which shrinks its residual. Dividing that by 1
    less the group's share of the weight gives what leaving the group out would change.
    """

    imposes_null: ClassVar[bool] = False
    in_words: ClassVar[str] = "by the jackknife"

    def multipliers(self, key: Array, resamples: Array) -> Array:
        return draw_normals(key, resamples, self.slots).T.astype(jnp.float64)

    def widening(self, rows: StackedRows, freedom: Array) -> Widening:
        """The variance has a floor that pools all points, so widen as for a single t ratio."""
        a, b = super().widening(rows, freedom)
        return Widening(a + b * TYPICAL_QUANTILE**2, jnp.zeros(()))

    def _inflation(self, rows: StackedRows) -> Array:
        return 1 / (1 - self.shares(rows).max(axis=0))


def covariance_contributions(
    products: Array, first: Array, second: Array, weight_of_others: Array
) -> Array:
    """Return a group's contribution to a covariance, from its weighted sums of two centred values.

    ``products`` is the sum of their products, and ``first`` and ``second`` are their own sums. A
    heavy group pulls both means towards itself, so those alone would understate its part. The term
    added here makes the contribution all that the covariance would lose without the group.
    """
    return products + first * second / jnp.where(weight_of_others > 1e-9, weight_of_others, jnp.inf)


def with_least_variance(contributions: Array, least: Array) -> Array:
    """Scale up each line of (K, G) contributions whose sum of squares is below ``least`` (K, 1).

    If a rare event happens not to occur, all the contributions have one sign, and flipping them
    understates the variance. The families pass the variance of independent rows as ``least``.
    """
    observed = jnp.sum(contributions**2, axis=1, keepdims=True)
    return contributions * jnp.sqrt(
        jnp.where(observed > 1e-24 * least, least / observed, 1).clip(1)
    )


def studentised(sums: Array, contributions: Array, least: Array) -> tuple[Array, Array]:
    """Return 1 / sqrt(variance) of K sums, and the (K, G) contributions to resample their maximum.

    The variance is at least ``least``. Only the sum with the largest t ratio has its contributions
    scaled up to match, so that it is judged no more kindly than if it stood alone. Scaling up all
    that fall short by chance would cost much power.
    """
    variance = jnp.maximum(jnp.sum(contributions**2, axis=1), least)
    precision = jnp.where(variance > 0, jax.lax.rsqrt(variance), 0)
    leads = jnp.arange(len(sums)) == jnp.argmax(sums * precision)
    return precision, with_least_variance(contributions, (least * leads)[:, None])

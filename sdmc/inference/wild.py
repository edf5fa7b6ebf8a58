"""The restricted wild cluster bootstrap with Rademacher weights: ``resampling="signs"``.

Each test's statistic is a function of a sum over the rows. A family computes the terms of that sum
as if its null held, and adds them within each *group*, a cluster or a block of dates, to the
group's score U_g. A resample is the same function of sum_g s_g U_g, where each s_g is 1 or -1 with
equal chance (Cameron, Gelbach and Miller 2008).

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
from sdmc.inference.interfaces import Replicated, SmallSampleCorrection
from sdmc.inference.scheme import Grouped, Scheme, padded_by_sample
from sdmc.sampling.rows import StackedRows


class Multipliers(Grouped, Replicated):
    """A multiplier bootstrap: each group's score gets a random weight of mean 0 and variance 1."""

    real: EitherArray  # (G,) true for the first groups; the rest are padding

    is_multiplier: ClassVar[bool] = True
    imposes_null: ClassVar[bool] = True

    @property
    def padded_length(self) -> int:
        return len(self.real)

    @property
    def n_replicates(self) -> int:
        return self.padded_length

    def real_units(self, rows: StackedRows) -> Array:
        return jnp.asarray(self.real)

    def replicates(self, numbers: Array) -> Array:
        """The jackknife: each replicate leaves out one group."""
        count = self.real.sum()
        return (jnp.arange(self.padded_length)[:, None] != numbers[None, :]) * count / (count - 1)

    def replicate_scales(self) -> Array:
        return jnp.asarray(self.real * (1 - 1 / self.real.sum()))

    @abstractmethod
    def multipliers(self, key: Array, resamples: Array) -> Array:
        """Return the multipliers of the resamples with these numbers: (G, resamples)."""

    def multiplied(self, key: Array, resamples: Array, group_scores: Array) -> Array:
        """Return sum_g s_g U_g in each resample: (K, G) -> (K, resamples)."""
        return matmul(group_scores, self.multipliers(key, resamples).astype(group_scores.dtype))

    def bootstrap_weights(self, key: Array, resamples: Array, rows: StackedRows) -> Array:
        return 1 + self.multipliers(key, resamples) * self._inflation(rows)[:, None]

    def variance_weights(
        self, key: Array, numbers: Array, total: Count, rows: StackedRows
    ) -> tuple[Array, Count]:
        """The variance is sum_g U_g^2. With no more groups than resamples, take each on its own."""
        few = self.real.sum() <= total
        alone = jnp.arange(self.padded_length)[:, None] == numbers[None, :]
        chosen = jnp.where(few, alone, self.multipliers(key, numbers)) * (numbers < total)[None, :]
        return 1 + chosen * self._inflation(rows)[:, None], jnp.where(few, 1, total)

    def degrees_of_freedom(self, rows: StackedRows) -> Array:
        """Satterthwaite's formula, if a group's variance is proportional to its squared weight."""
        variances = jnp.sum(self.shares(rows) ** 2, axis=0)
        return jnp.maximum(variances.sum() ** 2 / jnp.sum(variances**2) - 1, 1)

    def for_intervals(self) -> Scheme:
        return Jackknife(self.of_row, self.real)

    def padded(self, sizes: Sequence[int], padded_lengths: Sequence[int]) -> "Multipliers":
        of_row = padded_by_sample(self.of_row, sizes, padded_lengths)
        return replace(self, of_row=of_row, real=padded(self.real, padded_size(self.padded_length)))

    def _inflation(self, rows: StackedRows) -> Array:
        return jnp.ones(self.padded_length)


class WildBootstrap(Multipliers):
    """Rademacher weights: each group's score keeps or changes its sign, with equal chance."""

    name: ClassVar[str] = "signs"
    in_words: ClassVar[str] = "by the wild bootstrap with Rademacher weights"

    def least_pvalue(self, units: int) -> float:
        return 2.0**-units

    def multipliers(self, key: Array, resamples: Array) -> Array:
        return rademacher(draw_words(key, resamples, self.padded_length).T)


class RandomGroups(WildBootstrap):
    """Very many independent rows, assigned at random to groups of about the same size."""

    has_random_groups: ClassVar[bool] = True


class Jackknife(Multipliers):
    """The same groups, for an estimate's error. Their residuals get normal multipliers.

    A heavy group pulls the estimate towards itself, which shrinks its residual. Dividing that by 1
    less the group's share of the weight gives what leaving the group out would change.
    """

    imposes_null: ClassVar[bool] = False
    in_words: ClassVar[str] = "by the jackknife"

    def multipliers(self, key: Array, resamples: Array) -> Array:
        return draw_normals(key, resamples, self.padded_length).T.astype(jnp.float64)

    def small_sample_correction(self, rows: StackedRows, freedom: Array) -> SmallSampleCorrection:
        """The variance has a floor that pools all points, so correct as for a single t ratio."""
        a, b = super().small_sample_correction(rows, freedom)
        return SmallSampleCorrection(a + b * TYPICAL_QUANTILE**2, jnp.zeros(()))

    def _inflation(self, rows: StackedRows) -> Array:
        return 1 / (1 - self.shares(rows).max(axis=0))


def covariance_scores(
    products: Array, first: Array, second: Array, weight_of_others: Array
) -> Array:
    """Return a group's score for a covariance, from its weighted sums of two centred values.

    ``products`` is the sum of their products, and ``first`` and ``second`` are their own sums. A
    heavy group pulls both means towards itself, so those alone would understate its part. The term
    added here makes the score all that the covariance would lose without the group.
    """
    return products + first * second / jnp.where(weight_of_others > 1e-9, weight_of_others, jnp.inf)


def with_least_variance(group_scores: Array, least: Array) -> Array:
    """Scale up each row of (K, G) scores whose sum of squares is below ``least`` (K, 1).

    If a rare event happens not to occur, all the scores have one sign, and the wild bootstrap
    understates the variance. The families pass the variance of independent rows as ``least``.
    """
    observed = jnp.sum(group_scores**2, axis=1, keepdims=True)
    return group_scores * jnp.sqrt(jnp.where(observed > 1e-24 * least, least / observed, 1).clip(1))


def studentised(sums: Array, group_scores: Array, least: Array) -> tuple[Array, Array]:
    """Return 1 / sqrt(variance) of K sums, and the (K, G) scores to resample their maximum.

    The variance is at least ``least``. Only the sum with the largest t ratio has its scores scaled
    up to match, so that its p-value is no smaller than in a test of it alone. Scaling up all that
    fall short by chance would cost much power.
    """
    variance = jnp.maximum(jnp.sum(group_scores**2, axis=1), least)
    precision = jnp.where(variance > 0, jax.lax.rsqrt(variance), 0)
    leads = jnp.arange(len(sums)) == jnp.argmax(sums * precision)
    return precision, with_least_variance(group_scores, (least * leads)[:, None])

"""The operations that a test needs from a resampling scheme, by topic.

A *unit* is what gets one bootstrap weight: a cluster if there are clusters, and else a row.
R is the number of rows, and K the number of estimates.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sdmc.compiler.padding import Count
from sdmc.compiler.types import Scalar
from sdmc.core import heuristics
from sdmc.sampling.rows import StackedRows

LARGEST_CHUNK = 512  # of resamples at once; beyond it their running sums leave the cache
_WEIGHT_BYTES = 2**27  # of bootstrap weights, held at once


class Sampler(ABC):
    """Draws bootstrap weights, which multiply the rows' sampling weights."""

    @abstractmethod
    def bootstrap_weights(self, key: Array, resamples: Array, rows: StackedRows) -> Array:
        """Return the bootstrap weights of the resamples with these numbers: (units, resamples)."""

    def bytes_per_resample(self, rows: StackedRows) -> int:
        return sum(rows.padded_lengths)

    def resamples_at_once(self, rows: StackedRows) -> int:
        return max(1, min(LARGEST_CHUNK, _WEIGHT_BYTES // self.bytes_per_resample(rows)))


class VarianceEstimator(Sampler):
    """Estimates a variance from the squared changes in an estimate under some weights."""

    @property
    def has_exact_variance(self) -> bool:
        """Whether `variance_weights` gives the variance by a formula, with no random draws."""
        return False

    def variance_draws(self, n_resamples: Count) -> Count:
        """Return how many draws of `variance_weights` estimate the variance."""
        return n_resamples

    def variance_weights(
        self, key: Array, numbers: Array, total: Count, rows: StackedRows
    ) -> tuple[Array, Count]:
        """Return weights (units, numbers), and the divisor of the sum of squared changes.

        Numbers from ``total`` on get the weight 1, and so change nothing.
        """
        return jnp.where(
            numbers[None, :] < total, self.bootstrap_weights(key, numbers, rows), 1
        ), total


class SmallSampleCorrection(NamedTuple):
    """A small-sample correction: the resampled statistics are multiplied by a + b z^2."""

    constant: Array
    per_square: Array

    def near(self, quantile: Scalar) -> Array:
        """Return the multiple at this quantile z of the standard normal."""
        return self.constant + self.per_square * quantile**2


class Corrector(ABC):
    """Allows for the error of an estimated variance, as Student's t distribution does."""

    @abstractmethod
    def degrees_of_freedom(self, rows: StackedRows) -> Array:
        """Return the approximate degrees of freedom of the variance estimate."""

    def small_sample_correction(self, rows: StackedRows, freedom: Array) -> SmallSampleCorrection:
        """Return the leading term of the t quantile over the normal one. See `heuristics`."""
        b = heuristics.STUDENT_TERM / jnp.maximum(freedom, 1)
        return SmallSampleCorrection(1 + b, b)


class Units:
    """Maps rows to units. Here each row is a unit."""

    def unit_of(self, row_numbers: Array) -> Array:
        return row_numbers

    def real_units(self, rows: StackedRows) -> Array:
        """Mark the units that are not padding."""
        return rows.weights > 0

    def unit_totals(self, per_row: Array) -> Array:
        """Add up the rows of each unit: (R, ...) -> (units, ...)."""
        return per_row

    def unit_weights(self, rows: StackedRows) -> Array:
        """Return each unit's sums of w and of w^2 in each sample: (samples, 2, units)."""
        return jnp.array(
            [[rows.weights * is_member, rows.weights**2 * is_member] for is_member in rows.members]
        )


class Studentiser:
    """Estimates a variance within each resample, for the bootstrap-t."""

    @property
    def can_studentise(self) -> bool:
        """Whether a resample is a sample of units, in which `resample_variance` holds."""
        return False

    def centred(self, bootstrap_weights: Array, influence: Array) -> Array:
        """Centre the units' influence values (units, K) within each stratum."""
        return (
            influence
            - jnp.sum(bootstrap_weights[:, None] * influence, axis=0) / bootstrap_weights.sum()
        )

    def resample_variance(self, bootstrap_weights: Array, influence: Array) -> Array:
        """Return K variances within one resample, from the units' influence values there."""
        return jnp.sum(
            bootstrap_weights[:, None] * self.centred(bootstrap_weights, influence) ** 2, axis=0
        )


class Replicated(ABC):
    """Replicate weights, for a scheme whose bootstrap weights can be negative.

    A nonlinear statistic needs weights that are not. Its variance is the sum of
    `replicate_scales` times its squared changes under the `replicates`.
    """

    @property
    @abstractmethod
    def n_replicates(self) -> int: ...

    @abstractmethod
    def replicates(self, numbers: Array) -> Array:
        """Return the multiples (units, numbers) of the sampling weights."""

    @abstractmethod
    def replicate_scales(self) -> Array: ...


def replicate_count(scheme: Sampler) -> int:
    return scheme.n_replicates if isinstance(scheme, Replicated) else 0

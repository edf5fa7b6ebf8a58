"""The bootstrap of each design. It draws rows, clusters or blocks with replacement."""

from collections.abc import Callable, Sequence
from dataclasses import field, replace
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.compiler.arrays import as_float64, matmul, tally
from sdmc.compiler.padding import Count, masked, padded, padded_size
from sdmc.compiler.types import EitherArray, Scalar
from sdmc.core import heuristics
from sdmc.core.draws import bootstrap_counts, draw_blocks, draw_normals, each_resample, rows_from
from sdmc.inference.interfaces import Replicated, SmallSampleCorrection
from sdmc.inference.scheme import Grouped, Scheme, padded_by_sample
from sdmc.sampling.rows import StackedRows


class RowBootstrap(Scheme):
    """The rows of each sample are independent draws, and are resampled with replacement."""

    rows_are_independent: ClassVar[bool] = True

    @property
    def can_studentise(self) -> bool:
        return True

    def bootstrap_weights(self, key: Array, resamples: Array, rows: StackedRows) -> Array:
        return _each_sample(
            key, rows, lambda k, padded_length, n: bootstrap_counts(k, resamples, padded_length, n)
        )

    def degrees_of_freedom(self, rows: StackedRows) -> Array:
        return rows.weights.sum() ** 2 / jnp.sum(rows.weights**2)


class ClusterBootstrap(Grouped):
    """Rao and Wu (1988): from each stratum's m clusters, draw m - 1 with replacement."""

    first: EitherArray  # these three are those of the `ClusterDesign`
    stratum_size: EitherArray
    unsampled: EitherArray | None = None
    has_strata_of_two: bool = field(default=False, metadata={"static": True})

    in_words: ClassVar[str] = "by the Rao-Wu bootstrap"

    @property
    def padded_length(self) -> int:
        return len(self.first)

    @property
    def has_finite_population(self) -> bool:
        return self.unsampled is not None

    @property
    def can_studentise(self) -> bool:
        """A resample holds one cluster of a stratum of two, and one cluster shows no variance."""
        return not (self.has_strata_of_two or self.has_finite_population)

    def real_units(self, rows: StackedRows) -> Array:
        return jnp.asarray(self.stratum_size > 0)

    def centred(self, bootstrap_weights: Array, influence: Array) -> Array:
        terms = jnp.column_stack([bootstrap_weights, bootstrap_weights[:, None] * influence])
        of_stratum = jnp.zeros_like(terms).at[self.first].add(terms)[self.first]
        return influence - of_stratum[:, 1:] / of_stratum[:, :1].clip(1e-300)  # 0 in padding

    def bootstrap_weights(self, key: Array, resamples: Array, rows: StackedRows) -> Array:
        def times_drawn(key: Array) -> Array:
            return self.times_drawn(jax.random.bits(key, (self.padded_length,), jnp.uint32))

        return self.weights_of(each_resample(times_drawn, key, resamples, self.padded_length))

    def times_drawn(self, words: Array) -> Array:
        """Return how often one resample draws each cluster, from a random word for each."""
        # All but the last of a stratum's clusters each make one of its m - 1 draws.
        draws = jnp.arange(self.padded_length) - self.first < self.stratum_size - 1
        drawn = rows_from(words, self.stratum_size) + self.first
        return tally(drawn, draws.astype(jnp.uint8), self.padded_length)

    def weights_of(self, times: Array) -> Array:
        """Return the weights of clusters that are drawn so many ``times``: (C, resamples)."""
        growth = self.stratum_size / jnp.maximum(self.stratum_size - 1.0, 1)
        bootstrap_weights = as_float64(times) * growth[:, None]
        if self.unsampled is None:
            return bootstrap_weights
        return 1 + jnp.sqrt(self.unsampled)[:, None] * (bootstrap_weights - 1)

    def degrees_of_freedom(self, rows: StackedRows) -> Array:
        """Satterthwaite's formula, with variances in proportion to the squared weights."""
        variances = jnp.sum(self.shares(rows) ** 2, axis=0)
        variances *= 1 if self.unsampled is None else self.unsampled
        free = 1 - 1 / jnp.maximum(self.stratum_size, 2.0)
        return variances.sum() ** 2 / jnp.sum(variances**2 / free)

    def small_sample_correction(self, rows: StackedRows, freedom: Array) -> SmallSampleCorrection:
        """The weights' excess kurtosis counts too: 1 in a large stratum, -2 in one of two."""
        a, b = super().small_sample_correction(rows, freedom)
        m = jnp.maximum(self.stratum_size, 2.0)
        kurtosis = (m / (m - 1)) ** 2 - 6 / (m - 1)
        term = heuristics.KURTOSIS_TERM * jnp.mean(1 - kurtosis, where=self.stratum_size > 0) * b
        return SmallSampleCorrection(a - 3 * term, b + term)

    def is_unusable(self, rows: StackedRows) -> Array:
        return jnp.any(self.stratum_size == 1) | super().is_unusable(rows)

    def padded(self, sizes: Sequence[int], padded_lengths: Sequence[int]) -> Scheme:
        units = padded_size(len(self.first))
        of_row = padded_by_sample(self.of_row, sizes, padded_lengths)
        of_clusters = self.first, self.stratum_size, self.unsampled
        first, size, unsampled = jax.tree.map(lambda array: padded(array, units), of_clusters)
        return ClusterBootstrap(of_row, first, size, unsampled, self.has_strata_of_two)


class ReplicateBootstrap(Scheme, Replicated):
    """A survey's replicate weights. They are too few to be the resamples, so they are mixed.

    A resample moves an estimate D by sqrt(scale) sum_r g_r (D_r - D), with standard normal g. As
    D is a weighted mean, that is the same as multiplying the weights by 1 + changes @ g.
    """

    changes: EitherArray  # as in the `ReplicateDesign`
    freedom: Scalar
    scales: EitherArray  # (replicates,)
    growth: EitherArray  # (replicates,) each one's total weight, over the mean of those

    @property
    def n_replicates(self) -> int:
        return self.changes.shape[1]

    def replicates(self, numbers: Array) -> Array:
        root_scale = jnp.sqrt(jnp.where(self.scales > 0, self.scales, 1))[numbers]
        bootstrap_weights = 1 + jnp.asarray(self.changes)[:, numbers] / root_scale
        return (
            jnp.where(bootstrap_weights > 1e-9, bootstrap_weights, 0)
            * jnp.asarray(self.growth)[numbers]
        )

    def replicate_scales(self) -> Array:
        return jnp.asarray(self.scales)

    @property
    def has_exact_variance(self) -> bool:
        return True

    def bootstrap_weights(self, key: Array, resamples: Array, rows: StackedRows) -> Array:
        normals = draw_normals(key, resamples, self.changes.shape[1])
        return 1 + matmul(self.changes, normals.T.astype(jnp.float64))

    def degrees_of_freedom(self, rows: StackedRows) -> Array:
        return jnp.asarray(self.freedom)

    def variance_draws(self, n_resamples: Count) -> Count:
        return self.changes.shape[1]

    def variance_weights(
        self, key: Array, numbers: Array, total: Count, rows: StackedRows
    ) -> tuple[Array, Count]:
        """The survey's own formula, scale sum_r (D_r - D)^2, takes each replicate once."""
        return 1 + jnp.asarray(self.changes).at[:, numbers].get(mode="fill", fill_value=0), 1

    def bytes_per_resample(self, rows: StackedRows) -> int:
        return 8 * sum(rows.padded_lengths)

    def padded(self, sizes: Sequence[int], padded_lengths: Sequence[int]) -> Scheme:
        return replace(self, changes=padded_by_sample(self.changes, sizes, padded_lengths))


class BlockBootstrap(Scheme):
    """The stationary bootstrap of Politis and Romano (1994), for rows in time order.

    A resample copies runs of consecutive rows. Each row starts a new run with chance 1 / length.
    """

    length: Scalar

    def bootstrap_weights(self, key: Array, resamples: Array, rows: StackedRows) -> Array:
        def of_series(key: Array, padded_length: int, n: Count) -> Array:
            def times_drawn(key: Array) -> Array:
                drawn = draw_blocks(key, self.length, n, padded_length)
                return tally(
                    masked(drawn, n), masked(jnp.ones(padded_length, jnp.uint8), n), padded_length
                )

            return each_resample(times_drawn, key, resamples, padded_length)

        return _each_sample(key, rows, of_series)

    def degrees_of_freedom(self, rows: StackedRows) -> Array:
        return jnp.asarray(sum(rows.sizes) / self.length)

    def small_sample_correction(self, rows: StackedRows, freedom: Array) -> SmallSampleCorrection:
        """Blocks also miss the covariance between rows on either side of a break."""
        a, b = super().small_sample_correction(rows, freedom)
        missed = jnp.sqrt(self.length / jnp.min(jnp.array(rows.sizes)))
        return SmallSampleCorrection(a + heuristics.BLOCK_BIAS_TERM * missed, b)


def _each_sample(
    key: Array, rows: StackedRows, draw: Callable[[Array, int, Count], Array]
) -> Array:
    """Stack ``draw(key, padded_length, size)`` over the samples, with a key for each."""
    sizes = enumerate(zip(rows.padded_lengths, rows.sizes, strict=True))
    return jnp.concatenate([draw(jax.random.fold_in(key, s), *size) for s, size in sizes])


ROW_BOOTSTRAP = RowBootstrap()

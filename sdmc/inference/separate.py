"""Two independent surveys, each resampled by its own design."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.compiler.padding import Count
from sdmc.inference.scheme import Scheme, numbered_from, row_changes
from sdmc.sampling.rows import StackedRows


class Separate(Scheme):
    """x's scheme and y's, which may be of different kinds. The units are the rows."""

    schemes: tuple[Scheme, ...]

    @property
    def has_exact_variance(self) -> bool:
        return all(scheme.has_exact_variance for scheme in self.schemes)

    @property
    def has_finite_population(self) -> bool:
        return any(scheme.has_finite_population for scheme in self.schemes)

    def _parts(self, rows: StackedRows) -> list[tuple[Scheme, StackedRows]]:
        return list(zip(self.schemes, rows.each_sample(), strict=True))

    def bootstrap_weights(self, key: Array, resamples: Array, rows: StackedRows) -> Array:
        changes = [
            row_changes(scheme, scheme.bootstrap_weights(own_key, resamples, sample), sample)
            for own_key, (scheme, sample) in zip(
                jax.random.split(key), self._parts(rows), strict=True
            )
        ]
        return 1 + jnp.concatenate(changes)

    def variance_draws(self, n_resamples: Count) -> Count:
        return sum(scheme.variance_draws(n_resamples) for scheme in self.schemes)

    def variance_weights(
        self, key: Array, numbers: Array, total: Count, rows: StackedRows
    ) -> tuple[Array, Count]:
        """The variances add. So the first draws move x alone, and the rest move y alone."""
        changes = []
        for own_key, (scheme, sample) in zip(jax.random.split(key), self._parts(rows), strict=True):
            bootstrap_weights, divisor = scheme.variance_weights(own_key, numbers, total, sample)
            changes.append(row_changes(scheme, bootstrap_weights, sample) / jnp.sqrt(divisor))
            numbers = numbered_from(scheme.variance_draws(total), numbers)
        return 1 + jnp.concatenate(changes), 1

    def degrees_of_freedom(self, rows: StackedRows) -> Array:
        """Welch's formula, with the variances that independent rows would give."""
        parts = self._parts(rows)
        variances = jnp.array(
            [jnp.sum((sample.weights / sample.sizes[0]) ** 2) for _, sample in parts]
        )
        freedoms = jnp.array([scheme.degrees_of_freedom(sample) for scheme, sample in parts])
        return variances.sum() ** 2 / jnp.sum(variances**2 / freedoms)

    def bytes_per_resample(self, rows: StackedRows) -> int:
        return 16 * sum(rows.padded_lengths)

    def padded(self, sizes: Sequence[int], padded_lengths: Sequence[int]) -> Scheme:
        parts = zip(self.schemes, sizes, padded_lengths, strict=True)
        return Separate(tuple(scheme.padded([size], [length]) for scheme, size, length in parts))

"""The error of multiple imputations, by Rubin's (1987) rules.

A kernel gets each observation M times in a row, once with each imputation. Its estimate D is then
the mean of the imputations' own estimates D_m. The variance of D is the mean of their variances
under the design, plus 1 + 1/M times the variance among the D_m.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import field, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sdmc.compiler.padding import Count
from sdmc.compiler.types import Scalar
from sdmc.core.draws import draw_normals
from sdmc.inference.scheme import Scheme, Wrapper, numbered_from, row_changes
from sdmc.sampling.rows import StackedRows


class Imputations(Wrapper):
    """A scheme whose observations each fill ``copies`` rows. The units are those rows.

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
        return math.lcm(*self.copies) if self.scheme.has_exact_variance else 1

    def _inner_rows(self, rows: StackedRows) -> StackedRows:
        return rows.of_observations()

    def _factors(self, changes: Array, turns: Array, g: Array, rows: StackedRows) -> Array:
        """Join the scheme's ``changes`` (observations, B) and the normals g (imputations, B)."""
        parts, of_samples = [], jnp.split(changes, rows.of_observations().padded_lengths[:-1])
        for index, (count, of_sample) in enumerate(zip(self.copies, of_samples, strict=True)):
            own_g = g[:count] if index == 0 else g[-count:]
            between = math.sqrt((1 + 1 / count) / max(count - 1, 1)) * (own_g - own_g.mean(axis=0))
            in_turn = jnp.arange(count)[:, None] == turns % count
            moved = count * (self.sampling_part * of_sample[:, None] * in_turn + between)
            parts.append(moved.reshape(-1, len(turns)))
        return 1 + jnp.concatenate(parts)

    def bootstrap_weights(self, key: Array, resamples: Array, rows: StackedRows) -> Array:
        (design_key, normal_key), observations = jax.random.split(key), rows.of_observations()
        changes = row_changes(
            self.scheme,
            self.scheme.bootstrap_weights(design_key, resamples, observations),
            observations,
        )
        g = draw_normals(normal_key, resamples, self._n_normals).T.astype(jnp.float64)
        return self._factors(changes, resamples, g, rows)

    def variance_draws(self, n_resamples: Count) -> Count:
        return self._n_normals + self._rounds * self.scheme.variance_draws(n_resamples)

    def variance_weights(
        self, key: Array, numbers: Array, total: Count, rows: StackedRows
    ) -> tuple[Array, Count]:
        """The first draws each give one (D_m - D)^2. The rest are the scheme's."""
        observations, later = rows.of_observations(), numbered_from(self._n_normals, numbers)
        bootstrap_weights, divisor = self.scheme.variance_weights(
            key, later // self._rounds, total, observations
        )
        changes = row_changes(self.scheme, bootstrap_weights, observations) / jnp.sqrt(
            divisor * self._rounds
        )
        g = 1.0 * (jnp.arange(self._n_normals)[:, None] == numbers)
        return self._factors(changes, later, g, rows), 1

    def padded(self, sizes: Sequence[int], padded_lengths: Sequence[int]) -> Scheme:
        sizes, padded_lengths = (
            list(np.array(rows) // self.copies) for rows in (sizes, padded_lengths)
        )
        return replace(self, scheme=self.scheme.padded(sizes, padded_lengths))


def with_imputations(scheme: Scheme, copies: Sequence[int], separate: bool = False) -> Scheme:
    """Return the scheme of samples with so many imputations each; 1 stands for plain values."""
    if max(copies) == 1:
        return scheme
    return Imputations(scheme, tuple(copies), not separate and copies[0] == copies[-1])


def of_observations(scheme: Scheme, change: Callable[[Scheme], Scheme]) -> Scheme:
    """Return the scheme after a ``change`` that knows nothing of imputations."""
    if isinstance(scheme, Imputations):
        return replace(scheme, scheme=change(scheme.scheme))
    return change(scheme)


def between_imputations(scheme: Scheme) -> Scheme | None:
    """Return a scheme with only the variance between imputations, if there are any."""
    if isinstance(scheme, Imputations):
        return replace(scheme, sampling_part=0.0 * scheme.sampling_part)
    return None

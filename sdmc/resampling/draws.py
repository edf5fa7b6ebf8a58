"""The random part of each ready-made null, and how it makes a new first column.

`new_column` takes NumPy or JAX arrays, so that a plain loop can use the very same draws.
"""

import math
from dataclasses import dataclass, field
from typing import Any, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sdmc.core import draws
from sdmc.resampling import permutations
from sdmc.resampling.permutations import Places, Values

# Each point is equally likely. The second are Webb's (2023).
_POINTS = {
    "rademacher": np.array([-1.0, 1.0]),
    "webb": np.outer([-1, 1], np.sqrt([0.5, 1, 1.5])).ravel(),
}
_GOLDEN = (1 + 5**0.5) / 2  # Mammen's (1993) two points are this, and 1 less this
_STATIC = {"static": True}


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
class Draws:
    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclass(frozen=True)(cls))

    @property
    def count(self) -> Any:
        """The number of distinct draws, if they are equally likely, and else infinity."""
        return math.inf

    def at_random(self, key: Array, numbers: Array) -> Array:
        """Return a row for each of the resamples with these numbers."""
        raise NotImplementedError

    def enumerated(self, numbers: Array) -> Array:
        raise NotImplementedError

    def new_column(self, draw: Any, column: Any, fitted: Any) -> Any:
        raise NotImplementedError


class WildDraws(Draws):
    cluster: Any  # (n,) numbered from 0, or None if each row is its own
    traced_clusters: Any  # their number, if it is not known while tracing
    padded_length: int = field(metadata=_STATIC)  # at least that number
    weights: str = field(metadata=_STATIC)

    @property
    def count(self) -> Any:
        if self.weights not in _POINTS:
            return math.inf
        clusters = (
            min(self.padded_length, 64) if self.traced_clusters is None else self.traced_clusters
        )
        return float(len(_POINTS[self.weights])) ** clusters

    def at_random(self, key: Array, numbers: Array) -> Array:
        if self.weights == "normal":
            return draws.draw_normals(key, numbers, self.padded_length).astype(jnp.float64)
        words = draws.draw_words(key, numbers, self.padded_length)
        if self.weights == "rademacher":
            return draws.rademacher(words)
        if self.weights == "webb":
            return jnp.asarray(_POINTS["webb"])[draws.rows_from(words, 6)]
        return jnp.where(words < np.uint32(2**32 * _GOLDEN / 5**0.5), 1 - _GOLDEN, _GOLDEN)

    def enumerated(self, numbers: Array) -> Array:
        """Each cluster takes one digit of the resample's number."""
        points = _POINTS[self.weights]
        powers = len(points) ** np.minimum(
            np.arange(self.padded_length), 21
        )  # which exceed any number
        return jnp.asarray(points)[numbers[:, None] // powers % len(points)]

    def new_column(self, draw: Any, column: Any, fitted: Any) -> Any:
        of_rows = draw if self.cluster is None else draw[self.cluster]
        return fitted + (of_rows * (column - fitted).T).T


class ResidualDraws(Draws):
    block_length: Any  # or None
    n: int = field(metadata=_STATIC)

    def at_random(self, key: Array, numbers: Array) -> Array:
        if self.block_length is None:
            return draws.rows_from(draws.draw_words(key, numbers, self.n), self.n)
        keys = draws.resample_keys(key, numbers)
        return jax.vmap(lambda key: draws.draw_blocks(key, self.block_length, self.n, self.n))(keys)

    def new_column(self, draw: Any, column: Any, fitted: Any) -> Any:
        residuals = column - fitted
        return fitted + (residuals - residuals.mean(axis=0))[draw]


class PermutationDraws(Draws):
    places: Places
    values: Values

    @property
    def count(self) -> Any:
        return self.values.count

    def at_random(self, key: Array, numbers: Array) -> Array:
        return permutations.at_random(key, numbers, self.places)

    def enumerated(self, numbers: Array) -> Array:
        return permutations.enumerated(numbers, self.places, self.values)

    def new_column(self, draw: Any, column: Any, fitted: Any) -> Any:
        of_row, row, *_ = self.places
        return column[draw] if row is None else column[row][draw[of_row]]

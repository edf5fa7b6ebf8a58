"""The rows of one or two samples as a kernel holds them: stacked, and perhaps padded."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.compiler.padding import Count

# Weights that differ by less than this share are equal but for rounding, as in a float32 column.
WEIGHT_ROUNDING = 1e-6


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class StackedRows:
    """R rows: the first sample's, then the second's if there is one.

    A *sample* is a set of rows that is resampled together and has weights of its own. So paired
    data are one sample, and independent x and y are two. Padding has weight 0.
    """

    padded_lengths: tuple[int, ...] = field(
        metadata={"static": True}
    )  # each sample's rows, with padding
    sizes: tuple[Count, ...]  # each sample's rows, without padding
    weights: Array  # (R,) sampling weights, with mean 1 in each sample
    # How many rows each observation of a sample fills: one for each of its imputations.
    copies: tuple[int, ...] = field(default=(1, 1), kw_only=True, metadata={"static": True})

    @property
    def observations(self) -> tuple[Count, ...]:
        """How many observations each sample has."""
        return tuple(n if m == 1 else n // m for n, m in zip(self.sizes, self.copies, strict=False))

    def each_sample(self) -> list["StackedRows"]:
        parts = zip(
            self.padded_lengths,
            self.sizes,
            jnp.split(self.weights, self.padded_lengths[:-1]),
            strict=True,
        )
        return [
            StackedRows((padded_lengths,), (size,), weights)
            for padded_lengths, size, weights in parts
        ]

    def of_observations(self) -> "StackedRows":
        """Return one row for each observation."""
        parts = [
            sample.weights[::m] for sample, m in zip(self.each_sample(), self.copies, strict=False)
        ]
        return StackedRows(tuple(map(len, parts)), self.observations, jnp.concatenate(parts))

    @property
    def members(self) -> list[Array]:
        """For each sample, a mask (R,) of its rows."""
        first = jnp.arange(sum(self.padded_lengths)) < self.padded_lengths[0]
        return [first] if len(self.padded_lengths) == 1 else [first, ~first]

    def sample_total(self, values: Array) -> Array:
        """Return for each row the sum of ``values`` over its sample."""
        totals = [
            jnp.where(is_member, jnp.sum(values, where=is_member), 0) for is_member in self.members
        ]
        return sum(totals[1:], totals[0])


def one_sample(weights: Any, count: Count = None) -> StackedRows:
    """Return the rows with these NumPy or JAX weights, of which the first ``count`` are real."""
    size = len(weights) if count is None else count
    return StackedRows((len(weights),), (size,), weights * (size / weights.sum()))


class TwoColumns(NamedTuple):
    """Two samples, perhaps padded. Each tuple has one entry for pairs, and else two."""

    x: Any
    y: Any
    weights: tuple[Any, ...] | None
    sizes: tuple[Count, ...]  # this and the next are those of `StackedRows`
    copies: tuple[int, ...]

    @property
    def padded_lengths(self) -> tuple[int, ...]:
        return (len(self.x), len(self.y))[: len(self.sizes)]

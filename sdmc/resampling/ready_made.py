"""The nulls of `sdmc.nulls`: their options, and the checks of the data against those."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from sdmc.core.errors import InputError
from sdmc.core.frames import as_table, looked_up
from sdmc.core.validation import check_parameter
from sdmc.resampling import permutations
from sdmc.resampling.draws import Draws, PermutationDraws, ResidualDraws, WildDraws
from sdmc.sampling.designs import is_traced, library_of
from sdmc.sampling.reading.labels import label_numbers


@dataclass(frozen=True, eq=False)
class Null:
    """Draws the first column again. It can also be called as ``null(key, *columns)``."""

    fit: Callable[..., Any] | None = None
    cluster: Any = None
    strata: Any = None

    def draws_for(self, column: Any) -> Draws:
        raise NotImplementedError

    def in_words(self, draws: Any) -> str:
        raise NotImplementedError

    def is_unusable(self, draws: Any, column: Any) -> Any:
        """Whether traced data have a fault that known ones are refused for."""
        return False

    def with_labels_from(self, data: Any) -> "Null":
        return replace(
            self, **{r: looked_up(r, getattr(self, r), data) for r in ("cluster", "strata")}
        )

    def labels(self, role: str, n: int) -> Any:
        if (given := getattr(self, role)) is None:
            return None
        if isinstance(given, str):
            raise InputError(
                f"{role} is the name {given!r}. Give the column itself, or pass data=."
            )
        labels = given if is_traced(given) else label_numbers(role, as_table(role, given))
        if labels.shape != (n,):
            raise InputError(
                f"{role} needs one label for each of the {n:,} rows, but has the shape "
                f"{labels.shape}."
            )
        return labels

    def fitted(self, *columns: Any) -> Any:
        if self.fit is None:
            return None
        found = self.fit(*columns)
        found = (
            jnp.asarray(found, float)
            if is_traced(columns[0]) or is_traced(found)
            else np.asarray(found, float)
        )
        if found.shape != columns[0].shape:
            raise InputError(
                "fit must return the first column's fitted value for each row, in the shape "
                f"{columns[0].shape}, but its result has the shape {found.shape}."
            )
        return found

    def __call__(self, key: Array, *columns: Any) -> tuple[Any, ...]:
        first, *others = map(jnp.asarray, columns)
        draws, fitted = self.draws_for(first), self.fitted(first, *others)
        return draws.new_column(draws.at_random(key, jnp.arange(1))[0], first, fitted), *others


@dataclass(frozen=True, eq=False)
class Wild(Null):
    weights: str = "rademacher"

    def draws_for(self, column: Any) -> Draws:
        if (labels := self.labels("cluster", n := len(column))) is None:
            return WildDraws(None, None, n, self.weights)
        if is_traced(labels):
            first = permutations.first_rows(labels)
            numbers = jnp.cumsum(first == jnp.arange(n)) - 1
            return WildDraws(numbers[first], numbers[-1] + 1, n, self.weights)
        if not labels.any():
            raise InputError("All the rows lie in one cluster. A wild bootstrap needs several.")
        return WildDraws(labels, None, int(labels.max()) + 1, self.weights)

    def in_words(self, draws: WildDraws) -> str:
        weights = self.weights if self.weights == "normal" else self.weights.title()
        clusters = "" if draws.cluster is None else f" of {draws.padded_length:,} clusters"
        return f"wild bootstrap{clusters}, with {weights} weights"

    def is_unusable(self, draws: WildDraws, column: Any) -> Any:
        return draws.traced_clusters == 1


@dataclass(frozen=True, eq=False)
class Residual(Null):
    block_length: Any = None

    def draws_for(self, column: Any) -> Draws:
        if self.block_length is not None:
            check_parameter("block_length", self.block_length, 1, len(column), "[)")
        return ResidualDraws(self.block_length, len(column))

    def in_words(self, draws: ResidualDraws) -> str:
        blocks = (
            "" if self.block_length is None else f", in blocks of mean length {self.block_length:g}"
        )
        return f"residual bootstrap{blocks}"


@dataclass(frozen=True, eq=False)
class Permutation(Null):
    def draws_for(self, column: Any) -> Draws:
        n = len(column)
        places = permutations.places_of(n, self.labels("strata", n), self.labels("cluster", n))
        if library_of(column, places.start) is np and (varies := _varies(places, column)).any():
            raise InputError(
                f"The first column varies within a cluster, first at position {varies.argmax()}. "
                "Whole clusters trade values, so it must be the treatment, and constant in each."
            )
        return PermutationDraws(places, permutations.values_at(places, column))

    def in_words(self, draws: PermutationDraws) -> str:
        start = draws.places.start
        units = f"{len(start):,} {'rows' if self.cluster is None else 'clusters'}"
        strata = "" if self.strata is None else f", within {len(np.unique(start)):,} strata"
        return f"permutations of {units}{strata}"

    def is_unusable(self, draws: PermutationDraws, column: Any) -> Any:
        return self.cluster is not None and _varies(draws.places, column).any()


def _varies(places: permutations.Places, column: Any) -> Any:
    """Mark the rows whose value is not that of their cluster's first row."""
    if places.row is None:
        return np.zeros(len(column), bool)
    column = library_of(column, places.row).asarray(column)
    return (column != column[places.row][places.of_row]).reshape(len(column), -1).any(axis=1)

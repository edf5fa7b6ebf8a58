"""The weighted distribution of each of two columns, and its quantile function."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from sdmc.compiler.arrays import argsort, inverse_permutation, prefix_sum
from sdmc.compiler.padding import masked
from sdmc.compiler.types import EitherArray
from sdmc.core.heuristics import EXTRAPOLATED_MULTIPLE, TAIL_ROWS
from sdmc.sampling.rows import StackedRows, TwoColumns

ROUNDING = 1e-11  # of a sum of shares


class Distribution(NamedTuple):
    """A column's values in rising order. Padding repeats the largest, with no share."""

    values: Array  # (n,)
    shares: Array  # (n,) of the weight
    cumulative: Array  # (n,) the shares up to and including each value
    position: Array  # (n,) where each row of the sample stands in that order
    one_row: Array  # the share of a typical observation: 1 over Kish's effective size

    def quantile(self, p: EitherArray) -> Array:
        """Return Q(p), the smallest value with at least the share p at or below it."""
        index = jnp.searchsorted(self.cumulative, p - ROUNDING)
        return self.values[jnp.minimum(index, len(self.values) - 1)]

    def share_up_to(self, t: Array) -> Array:
        """Return F(t), the share at or below t."""
        return jnp.append(0, self.cumulative)[jnp.searchsorted(self.values, t, side="right")]

    def mean(self, of_values: Array) -> Array:
        return jnp.sum(self.shares * of_values)

    def of_imputations(self, copies: int, estimate: Callable[["Distribution"], Array]) -> Array:
        """Return Rubin's estimate: the mean of what ``estimate`` gives in each imputation."""
        if copies == 1:
            return estimate(self)
        values, shares = (field[self.position].reshape(-1, copies).T for field in self[:2])
        return lax.map(
            lambda imputation: estimate(_sorted(imputation[0], imputation[1], 1)),
            (values, copies * shares),
        ).mean(0)

    def in_means(self, copies: int) -> "Distribution":
        """Divide each imputation's values by their mean."""
        if copies == 1:
            return self._replace(values=self.values / self.mean(self.values))
        values, shares = (field[self.position].reshape(-1, copies) for field in self[:2])
        means = copies * jnp.sum(values * shares, axis=0)
        return _sorted((values / means).ravel(), shares.ravel(), copies)

    def mirrored(self) -> "Distribution":
        """Return the distribution of minus the values."""
        shares, position = self.shares[::-1], len(self.values) - 1 - self.position
        return Distribution(-self.values[::-1], shares, prefix_sum(shares), position, self.one_row)

    def tail_share(self) -> Array:
        """Return the share of the few observations that show the shape of a tail."""
        return jnp.minimum(TAIL_ROWS * self.one_row, 0.1)

    def below_top(self, p: Array) -> Array:
        """Return Q(p), or the second largest distinct value if Q(p) is the largest."""
        second = jnp.max(self.values, where=self.values < self.values[-1], initial=self.values[0])
        return jnp.minimum(self.quantile(p), second)

    def beyond_top(self) -> Array:
        """Return the value as far above the largest as that is above the start of the tail."""
        return 2 * self.values[-1] - self.below_top(1 - self.tail_share())

    def extrapolated_top(self) -> Array:
        """Return the largest value that a sample ten times as large might show (Weissman 1978).

        It continues the top values' distances from the smallest as a Pareto tail, whose exponent is
        Hill's (1975).
        """
        tail, least = self.tail_share(), self.values[0]
        start = self.quantile(1 - tail) - least
        multiples = (self.values - least) / jnp.where(start > 0, start, jnp.inf)
        exponent = self.mean(jnp.log(jnp.maximum(multiples, 1))) / tail
        return jnp.maximum(
            least + start * (EXTRAPOLATED_MULTIPLE * tail / self.one_row) ** exponent,
            self.values[-1],
        )


class Compared(NamedTuple):
    x: Distribution
    y: Distribution
    rows: StackedRows

    @property
    def both(self) -> tuple[Distribution, Distribution]:
        return self.x, self.y

    @property
    def copies(self) -> tuple[int, int]:
        """The imputations of x and of y; 1 stands for plain values."""
        return self.rows.copies[0], self.rows.copies[len(self.rows.padded_lengths) - 1]

    def estimates(self, estimate: Callable[[Distribution], Array]) -> Array:
        """Stack x's and y's estimate, each as its mean over the imputations."""
        columns = zip(self.both, self.copies, strict=True)
        return jnp.stack([column.of_imputations(copies, estimate) for column, copies in columns])

    @property
    def paired(self) -> bool:
        return len(self.rows.padded_lengths) == 1


def compared(columns: TwoColumns, copies: tuple[int, ...]) -> Compared:
    """Sort both columns. Their ``copies`` must be known while tracing."""
    x, y, given, sizes, _ = columns
    weights = given or map(jnp.ones, columns.padded_lengths)
    shares = [masked(of_sample, size) for of_sample, size in zip(weights, sizes, strict=True)]
    shares = [of_sample / of_sample.sum() for of_sample in shares]
    mean_one = jnp.concatenate(
        [of_sample * size for of_sample, size in zip(shares, sizes, strict=True)]
    )
    rows = StackedRows(tuple(map(len, shares)), sizes, mean_one, copies=copies)
    return Compared(_sorted(x, shares[0], copies[0]), _sorted(y, shares[-1], copies[-1]), rows)


def _sorted(values: Array, shares: Array, copies: int) -> Distribution:
    values = jnp.where(shares > 0, values, jnp.max(values, where=shares > 0, initial=-jnp.inf))
    order = argsort(values)
    shares, one_row = shares[order], copies * jnp.sum(shares**2)
    return Distribution(
        values[order], shares, prefix_sum(shares), inverse_permutation(order), one_row
    )

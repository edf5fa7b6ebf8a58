"""The errors of P estimates from each column: their variances, and their resamples.

To first order, a resample with the bootstrap weights b_i moves an estimate by sum_i share_i
influence_i (b_i - 1). So nothing is sorted or estimated again.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from sdmc.compiler.arrays import in_blocks, matmul
from sdmc.compiler.padding import Count
from sdmc.inequality.kernel.distribution import Distribution
from sdmc.inference.interfaces import SmallSampleCorrection
from sdmc.inference.scheme import Scheme
from sdmc.inference.variance import of_pseudo_observations, with_variance_floor
from sdmc.sampling.rows import StackedRows

_BLOCK = 2048  # rows whose influences are held at once


class Influence(NamedTuple):
    """The n rows' influences on P estimates, each times the row's share.

    That table can be too large to hold. So it is kept as ``terms @ always``, plus ``terms @
    if_below`` where the row's value is at most the estimate's cut.
    """

    values: Array  # (n,)
    terms: Array  # (n, J)
    cuts: Array  # (P,)
    if_below: Array  # (J, P)
    always: Array  # (J, P)

    def of_rows(self, rows: Array) -> Array:
        """Return the table's lines for these rows, and zeros for any beyond the last."""
        terms = self.terms.at[rows].get(mode="fill", fill_value=0)
        below = self.values[rows, None] <= self.cuts
        return sum(
            term[:, None] * jnp.where(below, always + if_below, always)
            for term, if_below, always in zip(terms.T, self.if_below, self.always, strict=True)
        )  # type: ignore[return-value]


Influences = tuple[Influence, Influence]  # x's and y's


def influence(column: Distribution, cuts: Array, *parts: tuple[Array, Any, Any]) -> Influence:
    """Each part is a term, for the sorted values, with its lines of `if_below` and `always`."""
    terms, if_below, always = zip(*parts, strict=True)
    weighted = jnp.stack([column.shares * term for term in terms], axis=1)
    lines = (jnp.stack(jnp.broadcast_arrays(cuts, *part)[1:]) for part in (if_below, always))
    return Influence(column.values[column.position], weighted[column.position], cuts, *lines)


class Errors(NamedTuple):
    variances: Array  # (3, P) of x's estimates, of y's, and of their differences
    if_independent: Array  # (3, P) what those would be if the rows were independent
    draws: Array  # (resamples, 2, P) how far each resample moves x's estimates, and y's
    small_sample_correction: SmallSampleCorrection

    def t_ratios(self) -> Array:
        """Return the draws over their standard errors, for x, y and x - y: (resamples, 3, P)."""
        draws = jnp.concatenate([self.draws, self.draws[:, :1] - self.draws[:, 1:]], axis=1)
        return draws * jnp.where(self._varies(), lax.rsqrt(self.variances), 0)

    def design_effects(self) -> Array:
        """Return the mean design effects of those three variances: (3, 1)."""
        varies = self._varies()
        ratios = jnp.where(varies, self.variances / self.if_independent, 0)
        return (ratios.sum(axis=1) / jnp.maximum(varies.sum(axis=1), 1))[:, None]

    def pseudo(self, if_independent: Array) -> Array:
        return of_pseudo_observations(if_independent, self.design_effects()[2])

    def floored_variances(self) -> Array:
        return with_variance_floor(self.variances, self.if_independent, self.design_effects())

    def _varies(self) -> Array:
        """The estimates here have no units, so a variance this small is only rounding."""
        return jnp.minimum(self.variances, self.if_independent) > 1e-24


def _summed(part: Callable[[Array], Array], n: int) -> Array:
    """Add up ``part(rows)`` over blocks of the row numbers below n."""
    blocks = in_blocks(jnp.arange(n), min(n, _BLOCK), fill=n)
    if len(blocks) == 1:
        return part(blocks[0])
    zeros = jnp.zeros(jax.eval_shape(part, blocks[0]).shape)
    return lax.scan(lambda total, rows: (total + part(rows), None), zeros, blocks)[0]


def _squares(of_x: Array, of_y: Array) -> Array:
    return jnp.stack([jnp.sum(column**2, axis=0) for column in (of_x, of_y, of_x - of_y)])


def independent_variances(influences: Influences, rows: StackedRows) -> Array:
    """Return the sums of the squared influences: (3, P)."""
    x, y = influences
    if len(rows.padded_lengths) == 1:
        paired = _summed(lambda some: _squares(x.of_rows(some), y.of_rows(some)), len(x.values))
        return paired * rows.copies[0]

    def alone(column: Influence, copies: int) -> Array:
        return copies * _summed(
            lambda some: jnp.sum(column.of_rows(some) ** 2, 0), len(column.values)
        )

    of_x, of_y = map(alone, influences, rows.copies)
    return jnp.stack([of_x, of_y, of_x + of_y])


def _moved(
    influences: Influences, rows: StackedRows, scheme: Scheme, bootstrap_weights: Array
) -> Array:
    """Return how far the ``bootstrap_weights`` (units, B) move the estimates: (B, 2, P)."""

    def by_column(column: Influence, first_row: int) -> Array:
        def by_block(some: Array) -> Array:
            changes = bootstrap_weights[scheme.unit_of(first_row + some)].astype(jnp.float64) - 1
            return matmul(changes.T, column.of_rows(some))

        return _summed(by_block, len(column.values))

    return jnp.stack(list(map(by_column, influences, (0, sum(rows.padded_lengths[:-1])))), axis=1)


def resample(
    key: Array, resamples: Array, influences: Influences, rows: StackedRows, scheme: Scheme
) -> Array:
    """Return the draws of the resamples with these numbers."""
    return _moved(influences, rows, scheme, scheme.bootstrap_weights(key, resamples, rows))


def variance_part(
    key: Array, numbers: Array, total: Count, rows: StackedRows, of_rows: Influences, scheme: Scheme
) -> Array:
    """Return what these of ``total`` resamples add to the design's variances: (3, P)."""
    bootstrap_weights, divisor = scheme.variance_weights(key, numbers, total, rows)
    moved = _moved(of_rows, rows, scheme, bootstrap_weights)
    return _squares(moved[:, 0], moved[:, 1]) / divisor

"""The scheme of two samples that `balancing` has reweighted. It allows for that fit's error."""

from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from sdmc.compiler.arrays import matmul, thin_matmul
from sdmc.compiler.padding import Count, padded
from sdmc.compiler.types import EitherArray
from sdmc.inference.bootstraps import ROW_BOOTSTRAP
from sdmc.inference.scheme import Scheme, Wrapper, padded_by_sample
from sdmc.sampling.balancing import Balance
from sdmc.sampling.rows import StackedRows

_MOST_LEVERAGE = 0.5  # a unit that is fitted perfectly must not get an infinite weight


class Reweighted(Wrapper):
    """A scheme whose resamples also balance the samples again, by one Newton step.

    A resample changes each row's sampling weight by a share c. That opens a gap between each
    sample's sums of the terms and the sums that it should have. The step closes both gaps.
    """

    gaps: EitherArray  # (R, 2 P) what c = 1 in this row adds to x's gap, and to y's
    # For each sample, (its rows, P): the share by which its gap moves a row's new weight.
    responses: tuple[EitherArray, ...]
    inflation: EitherArray  # (R,) of each row's c in its own sample; see `_inflation`

    is_balanced: ClassVar[bool] = True

    @property
    def has_exact_variance(self) -> bool:
        return self.scheme.has_exact_variance

    def _refitted(self, bootstrap_weights: Array, rows: StackedRows) -> Array:
        changes = (bootstrap_weights - 1.0).astype(jnp.float32)
        if not self.scheme.rows_are_independent:
            changes = changes[self.scheme.unit_of(jnp.arange(len(self.inflation)))]
        gaps = jnp.split(matmul(self.gaps.T, changes), 2)
        of_samples = jnp.split(1 + changes * self.inflation[:, None], [len(self.responses[0])])
        closing = map(thin_matmul, self.responses, gaps)
        return jnp.concatenate(list(map(jnp.add, of_samples, closing)))

    def degrees_of_freedom(self, rows: StackedRows) -> Array:
        """The error is mostly that of the sample with the smaller effective size."""
        effective = [ROW_BOOTSTRAP.degrees_of_freedom(sample) for sample in rows.each_sample()]
        return jnp.array([super().degrees_of_freedom(rows), *effective]).min()

    def bootstrap_weights(self, key: Array, resamples: Array, rows: StackedRows) -> Array:
        return self._refitted(self.scheme.bootstrap_weights(key, resamples, rows), rows)

    def variance_draws(self, n_resamples: Count) -> Count:
        return self.scheme.variance_draws(n_resamples)

    def variance_weights(
        self, key: Array, numbers: Array, total: Count, rows: StackedRows
    ) -> tuple[Array, Count]:
        bootstrap_weights, divisor = self.scheme.variance_weights(key, numbers, total, rows)
        return self._refitted(bootstrap_weights, rows), divisor

    def bytes_per_resample(self, rows: StackedRows) -> int:
        return 8 * sum(rows.padded_lengths)

    def padded(self, sizes: Sequence[int], padded_lengths: Sequence[int]) -> Scheme:
        gaps = padded_by_sample(self.gaps, sizes, padded_lengths)
        responses = tuple(map(padded, self.responses, padded_lengths))
        inflation = padded_by_sample(self.inflation, sizes, padded_lengths)
        return Reweighted(self.scheme.padded(sizes, padded_lengths), gaps, responses, inflation)


def refitting(scheme: Scheme, fit: Balance, in_x: Any, weights: Any, x_rows: int) -> Reweighted:
    """Return the scheme of the reweighted samples. ``weights`` are the sampling weights."""
    xp = fit.factors.__array_namespace__()

    def column(values: Any) -> Any:
        return values.astype("float32")[:, None]

    weights = weights / weights.sum()
    terms, new = xp.where(in_x[:, None], *fit.terms), weights * fit.factors
    responses = terms * column(1 - 1 / fit.factors)
    inflation = scheme.apply(lambda inner: _inflation(inner, terms, responses, in_x, new))
    gaps = [
        of_sample * column(weights - member * new * inflation)
        for of_sample, member in zip(fit.terms, (in_x, ~in_x), strict=True)
    ]
    of_samples = responses[:x_rows], responses[x_rows:]
    return Reweighted(scheme, xp.hstack(gaps), of_samples, inflation.astype("float32"))


def _inflation(scheme: Scheme, terms: Any, responses: Any, in_x: Any, weights: Any) -> Any:
    """Return 1 / (1 - leverage) for each row's unit, as in the HC3 standard error.

    The weights fit their own rows too well, as any regression does. A unit's leverage is the share
    of its own change that balancing again takes back (MacKinnon and White 1985).
    """
    xp, rows = terms.__array_namespace__(), len(weights)
    if scheme.has_exact_variance:  # a survey's own formula stays as it is
        return xp.ones(rows)
    if scheme.rows_are_independent:
        leverage = weights * xp.einsum("ij,ij->i", terms, responses)
        return 1 / (1 - leverage.clip(0, _MOST_LEVERAGE))
    # A cluster that both samples share has a leverage in each.
    unit = 2 * xp.asarray(scheme.unit_of(xp.arange(rows))) + ~in_x
    # A domain keeps the whole survey's cluster numbers. Bring them below the number of rows.
    unit = xp.searchsorted(xp.sort(unit), unit)
    by_unit = partial(xp.bincount, unit, **{"minlength" if xp is np else "length": rows})
    taken = sum(
        by_unit(weights * term) * by_unit(weights * response)
        for term, response in zip(terms.T, responses.T, strict=True)
    )
    return 1 / (1 - (taken[unit] / by_unit(weights)[unit]).clip(0, _MOST_LEVERAGE))  # type: ignore[index]

"""Section 5.1: hold the controls fixed by splitting the sample into *slices* of similar controls.

Each window lies within one slice. There the controls' linear effect is taken out, which leaves a
bias of second order in the slice's width. The other models have a single slice.
"""

from collections.abc import Sequence

import jax
from jax import Array, lax

from sdmc.compiler.padding import Count
from sdmc.compiler.types import EitherArray
from sdmc.core.series import Covariates
from sdmc.monotonicity.kernel import chetverikov
from sdmc.monotonicity.kernel.chetverikov import Prepared, WindowEvidence
from sdmc.monotonicity.kernel.models import Knots, Regression
from sdmc.monotonicity.kernel.weights import Weighting
from sdmc.monotonicity.kernel.windows import Windows


def bins_per_control(n: int, controls: int) -> int:
    """About n^(1/4) slices in all, and at least two bins for each control."""
    return max(2, round(n ** (1 / (4 * controls))))


def quantile_bins(values: EitherArray, bins: int) -> Array:
    """Number the bins of equal count from 0. Ties stay together."""
    xp = values.__array_namespace__()
    return xp.searchsorted(xp.sort(values), values, side="left") * bins // len(values)


def whole(sample: Regression) -> Regression:
    """Return the sample as a single slice."""
    return jax.tree.map(lambda column: column[None], sample)


def split(sample: Regression, of_row: EitherArray, slices: int, capacity: int) -> Regression:
    """Give each array a leading axis over the slices, with ``capacity`` rows in each."""
    assert sample.controls is not None
    xp = of_row.__array_namespace__()  # the user's data stay in NumPy
    order = xp.argsort(of_row, stable=True)
    edges = xp.searchsorted(of_row[order], xp.arange(slices + 1))
    positions = edges[:-1, None] + xp.arange(capacity)[None, :]
    rows = order[xp.minimum(positions, len(of_row) - 1)]
    slopes = Covariates(sample.controls.smooth, sample.controls.smooth[:, :0])
    local = sample._replace(controls=slopes if slopes.linear.shape[1] else None)
    return jax.tree.map(lambda c: c[rows], local)._replace(present=positions < edges[1:, None])


def prepare(
    slices: Regression, sigmas: Sequence[str], degree: int | None = None, knots: Knots | None = None
) -> Prepared:
    return lax.map(lambda sample: chetverikov.prepare(sample, sigmas, degree, knots), slices)


def examine(
    key: Array,
    resamples: Array,
    data: Prepared,
    chosen: Windows,
    weighting: Weighting,
    narrowest: float | None = None,
    length: Count = None,
) -> WindowEvidence:
    """Return the evidence of all slices' windows, one slice after another."""

    def of_slice(parts: tuple[Array, Prepared, Windows]) -> WindowEvidence:
        return chetverikov.examine(
            parts[0], resamples, parts[1], parts[2], weighting, narrowest, length
        )

    found = lax.map(of_slice, (jax.random.split(key, len(data.x)), data, chosen))
    return jax.tree.map(lambda array: lax.collapse(array, 0, 2), found)

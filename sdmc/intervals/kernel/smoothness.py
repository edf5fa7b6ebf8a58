"""Tell a smooth statistic, such as a mean, from one with steps or kinks, such as a quantile.

The bootstrap-t and the jackknife both need smoothness (Shao and Tu 1995, chapters 2 and 4).
"""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from sdmc.compiler.types import EitherArray
from sdmc.inference.scheme import Scheme
from sdmc.sampling.designs import scrambled
from sdmc.sampling.rows import StackedRows

_LINES, _STEPS = 8, np.linspace(-0.4, 0.4, 9)
# The fourth differences over the first are about 0.1^3 for a smooth statistic, and 1 for a
# quantile.
_ROUGH = 0.1


class Lines(Scheme):
    """Weights that move in equal steps, along a few arbitrary directions."""

    row_numbers: EitherArray

    count: ClassVar[int] = _LINES * len(_STEPS)

    def degrees_of_freedom(self, rows: StackedRows) -> Array:
        return jnp.asarray(_LINES)

    def bootstrap_weights(self, key: Array, resamples: Array, rows: StackedRows) -> Array:
        line, step = jnp.divmod(resamples, len(_STEPS))
        bits = scrambled(self.row_numbers[:, None] * _LINES + line) % 2
        return 1 + jnp.where(bits, 1, -1) * jnp.asarray(_STEPS)[step]


def is_rough(values: Any, error: Any) -> Any:
    """Mark the entries (K,) that have a standard ``error``, but no smooth ``values`` on `Lines`."""
    xp, lines = values.__array_namespace__(), values.reshape(_LINES, len(_STEPS), -1)
    first, fourth = (xp.abs(xp.diff(lines, order, axis=1)).mean(axis=(0, 1)) for order in (1, 4))
    return (error > 0) & ((fourth > _ROUGH * first) | (first < 1e-9 * error))


def is_erratic(errors: Array, in_sample: Array) -> Array:
    """Mark the entries whose standard error halves or doubles in over a tenth of the resamples.

    A smooth statistic's does so only if a few rows carry it, which the bootstrap-t allows for.
    """
    strays = (errors < in_sample / 2) | (errors > 2 * in_sample)
    return (in_sample > 0) & (strays.mean(axis=0) > 0.1)

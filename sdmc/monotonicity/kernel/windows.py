"""Section 3.2: the windows (location, bandwidth) to look through, and their shapes K."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sdmc.compiler.types import EitherArray
from sdmc.core.validation import check_integer

# Constant factors cancel in b / sqrt(V).
SHAPES: dict[str, Callable[[Array], Array]] = {
    "epanechnikov": lambda u: 1 - u**2,
    "uniform": jnp.ones_like,
    "triangular": lambda u: 1 - jnp.abs(u),
    "biweight": lambda u: (1 - u**2) ** 2,
    "triweight": lambda u: (1 - u**2) ** 3,
    "tricube": lambda u: (1 - jnp.abs(u) ** 3) ** 3,
    "cosine": lambda u: jnp.cos(math.pi * u / 2),
}
# When x is evenly spaced, rounding must not decide whether a point on a window's edge is inside.
_EDGE = 1e-6

THINNED_ABOVE = 2000
# A window with fewer distinct x is never thinned out, as its statistic changes quickly with its
# location.
_SPARSE_WINDOW = 64

# x counts as uneven if some window holds under this share of the rows that evenly spaced x would
# give it. With even x, a window at the edge holds a half.
_UNEVEN = 1 / 4
_FEWEST_ROWS = 40


class Windows(NamedTuple):
    """Windows in order of bandwidth, then of location. Padding has an infinite location."""

    locations: Any  # JAX arrays in a study, NumPy arrays for the user's data
    bandwidths: Any


def support(shape: str) -> float:
    """Return the largest |u| with positive weight."""
    return 1 + _EDGE if shape == "uniform" else 1 - _EDGE


def basic_fractions(n: int, smallest: float = 0.4) -> np.ndarray:
    """Return the bandwidths of the paper's basic set, as fractions of half the range of x."""
    least = smallest * (math.log(n) / n) ** (1 / 3)
    return 0.5 ** np.arange(1 + max(0, math.floor(-math.log2(least))))


def basic_windows(x: Array, smallest: float = 0.4) -> Windows:
    """Return every window of the basic set, for a sorted x whose unused rows are infinite."""
    n = jnp.isfinite(x).sum()
    fractions = jnp.asarray(basic_fractions(len(x), smallest))
    wide_enough = fractions >= smallest * (jnp.log(n) / n) ** (1 / 3)
    locations = jnp.where(wide_enough[:, None], x[None, :], jnp.inf)
    return Windows(locations.ravel(), jnp.repeat(fractions * (x[n - 1] - x[0]) / 2, len(x)))


def check_min_window_rows(fewest: int | None) -> int | None:
    return None if fewest is None else check_integer("min_window_rows", fewest, 0)


def without_sparse(
    x: EitherArray, windows: Windows, fewest: int | None, always: bool = False
) -> Windows:
    """Leave out the windows with under ``fewest`` rows. By default, do so only if x is uneven.

    In a long tail of x, the noise variance is estimated from distant rows, and a few large errors
    can look like a falling mean. The wild cluster bootstrap ``always`` leaves them out, as they
    hold few groups. This takes NumPy or JAX arrays.
    """
    if fewest == 0:
        return windows
    xp = x.__array_namespace__()
    locations, bandwidths = windows
    n, real = xp.isfinite(x).sum(), xp.isfinite(locations)
    rows = xp.searchsorted(x, locations + bandwidths) - xp.searchsorted(
        x, locations - bandwidths, "right"
    )
    even = n * xp.minimum(2 * bandwidths / (x[n - 1] - x[0]), 1)
    uneven = always or xp.any(real & (rows < _UNEVEN * even))
    # The bound is at most a third of the fullest window, so that some windows are always left.
    default = uneven * xp.minimum(_FEWEST_ROWS, xp.max(rows, where=real, initial=0) / 3)
    enough = rows >= (default if fewest is None else fewest)
    return Windows(xp.where(enough, locations, xp.inf), bandwidths)


def locations_per_bandwidth(shape: str) -> int:
    """Return how many locations to keep in each bandwidth. A rougher shape needs more."""
    return {"uniform": 400, "epanechnikov": 24}.get(shape, 32)


def thin(locations: np.ndarray, x: np.ndarray, bandwidth: float, shape: str) -> np.ndarray:
    """Keep a subset of the sorted locations, so that a large sample has a manageable number."""
    step = np.floor((locations - x[0]) / bandwidth * locations_per_bandwidth(shape))
    distinct = np.unique(x)
    inside = np.diff(
        np.searchsorted(distinct, [locations - bandwidth, locations + bandwidth]), axis=0
    )[0]
    keep = (np.diff(step, prepend=-1) > 0) | (inside <= _SPARSE_WINDOW)
    keep[-1:] = True
    return locations[keep]

"""From a statistic and its null distribution to a p-value, for NumPy or JAX arrays."""

import importlib
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from jax import Array

from sdmc.compiler.padding import Count
from sdmc.compiler.types import EitherArray, Scalar

# A resample that ties with the statistic counts against rejecting. Resamples may be computed in
# float32, so values within this relative distance count as tied.
TIE_TOLERANCE = 2e-6


class Decision(NamedTuple):
    statistic: Array
    pvalue: Array
    reject: Array


def _with_ties(null: EitherArray) -> Any:
    null = null.astype("float64")
    return null * (1 + TIE_TOLERANCE * null.__array_namespace__().sign(null))


def decide(
    statistic: Any, null: EitherArray, alpha: float | Array, count: Count = None
) -> Decision:
    """Return the p-value (1 + #{T* >= T}) / (1 + B) and the decision. NaN gives a NaN p-value.

    If only ``count`` of the draws are real, the rest must be -inf.
    """
    xp = null.__array_namespace__()
    pvalue = (1 + xp.sum(_with_ties(null) >= statistic)) / (
        1.0 + (len(null) if count is None else count)
    )
    pvalue = xp.where(xp.isnan(statistic) | xp.isnan(null).any(), xp.nan, pvalue)
    return Decision(statistic, pvalue, at_most(pvalue, alpha))


def critical_value(null: EitherArray, alpha: float | Array, count: Count = None) -> Any:
    """Return the value that a statistic must exceed for ``decide`` to reject.

    If only ``count`` of the draws are real, the rest must be -inf.
    """
    xp = null.__array_namespace__()
    attainable = xp.arange(1, len(null) + 1) / (1.0 + (len(null) if count is None else count))
    rank = xp.sum(at_most(attainable, alpha))
    return xp.append(xp.inf, xp.sort(_with_ties(null))[::-1])[rank]


def at_most(pvalue: Any, alpha: float | Array) -> Any:
    """Whether a p-value rejects at level ``alpha``."""
    # XLA divides by multiplying with a reciprocal, so 25 / 500 may land just above 0.05.
    return pvalue <= alpha * (1 + 1e-14)


def student_tail(statistic: Scalar, freedom: Scalar) -> Any:
    """Return the chance that Student's t exceeds the statistic; the normal's if ``freedom`` is inf.

    It takes plain numbers or JAX arrays, and never returns 0.
    """
    xp: ModuleType
    if isinstance(statistic, Array):
        xp, special = jnp, jax.scipy.special
    else:
        xp, special = np, importlib.import_module("scipy.special")  # slow, and seldom needed
    finite = xp.where(xp.isinf(freedom), 1, freedom)
    half = special.betainc(finite / 2, 0.5, finite / (finite + statistic**2)) / 2
    student = xp.where(statistic > 0, half, 1 - half)
    return xp.maximum(xp.where(xp.isinf(freedom), special.ndtr(-statistic), student), 1e-300)


def student_critical_value(alpha: float, freedom: float) -> float:
    """Return the statistic whose `student_tail` is ``alpha``."""
    from scipy import special

    return -float(special.ndtri(alpha) if np.isinf(freedom) else special.stdtrit(freedom, alpha))


def student_quantile(tail: Scalar, freedom: Scalar) -> Array:
    """As `student_critical_value`, within a JAX trace. It bisects the quantile's logarithm."""

    def halve(_: Array, ends: Array) -> Array:
        middle = ends.mean()
        is_below = student_tail(jnp.exp(middle), freedom) > tail
        return jnp.where(is_below, ends.at[0].set(middle), ends.at[1].set(middle))

    return jnp.exp(jax.lax.fori_loop(0, 50, halve, jnp.array([-20.0, 30.0])).mean())

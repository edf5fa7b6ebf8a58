"""The data-generating processes of the dominance studies."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr

from sdmc.core.validation import check_choice, check_integer, check_number, check_parameter
from sdmc.inference.traced import TwoSamples
from sdmc.sampling.reading.samples import MIN_SAMPLE_ROWS


def lsw_null(key: Array, *, n: int, x0: float, c0: float) -> TwoSamples:
    """Section 7.1: x dominates y, and their distribution functions coincide above ``x0``."""
    check_integer("n", n, MIN_SAMPLE_ROWS)
    check_parameter("x0", x0, 0, 1, "[)")
    check_parameter("c0", c0, 0, 1, "(]")
    u1, u2 = jax.random.uniform(key, (2, n))
    a0 = x0 * (1 - c0)
    return TwoSamples(u1, jnp.where(u2 <= x0, (u2 - a0) / c0, u2))


def lsw_alternative(
    key: Array,
    *,
    n: int,
    a0: float,
    b1: float = 0.1,
    b2: float = 0.5,
    x0: float = 0.15,
    correlation: float = -0.5,
) -> TwoSamples:
    """Section 7.2: the distribution functions cross, the more so the larger ``a0``.

    Outside both of the formula's ranges x is 0, an atom. ``correlation`` is that of the uniforms.
    """
    check_integer("n", n, MIN_SAMPLE_ROWS)
    for name, value in {"a0": a0, "b1": b1, "b2": b2, "x0": x0}.items():
        check_parameter(name, value, 0, 1, "[)")
    check_parameter("correlation", correlation, -1, 1)
    rho = 2 * jnp.sin(math.pi * correlation / 6)
    z1, z2 = jax.random.normal(key, (2, n))
    u, y = ndtr(z1), ndtr(rho * z1 + jnp.sqrt(1 - rho**2) * z2)
    lower = jnp.where((a0 * b1 <= u) & (u <= x0), u - a0 * b1, 0)
    upper = jnp.where((x0 < u) & (u <= 1 - a0 * b2), u + a0 * b2, 0)
    return TwoSamples(lower + upper, y)


def kumaraswamy_alternative(key: Array, *, n: int) -> TwoSamples:
    """Section 8.3: x is uniform, and y a Kumaraswamy variable that tends to it as n grows."""
    check_integer("n", n, MIN_SAMPLE_ROWS)
    a, b = 1 + 2 / math.sqrt(n), 1 + 5 / math.sqrt(n)
    x, u = jax.random.uniform(key, (2, n))
    return TwoSamples(x, (1 - (1 - u) ** (1 / b)) ** (1 / a))


SURVEY_KINDS = (
    *("restricted", "whole_range", "weighted"),
    *("independent", "independent_weighted", "independent_tied"),
)


def survey_incomes(
    key: Array, *, n: int, design: str, shift: float, ratio: float = 2
) -> TwoSamples:
    """Lognormal incomes in two waves. Log x lies ``shift`` below log y; 0 is the null's boundary.

    Pairs have correlation 1/2 in logs. An independent y has ``ratio`` times the n rows of x. The
    weighted kinds oversample low x, so that a test which ignored the weights would reject. Only
    "restricted" tests an interval, from the 5% to the 95% quantile.
    """
    check_integer("n", n, MIN_SAMPLE_ROWS)
    check_choice("design", design, SURVEY_KINDS)
    check_parameter("shift", shift, -math.inf, math.inf)
    paired = not design.startswith("independent")
    n_y = n if paired else round(n * check_number("ratio", ratio, MIN_SAMPLE_ROWS / n))
    zx, zy = jnp.split(jax.random.normal(key, (n + n_y,)), [n])
    weights: tuple[Array, ...] | None = None
    if design.endswith("weighted"):
        # Sampling in proportion to exp(c z) moves a normal z by c; the weight is the reciprocal.
        zx, zy = zx - 0.5, zy if paired else zy + 0.3
        weights = (jnp.exp(0.5 * zx),) if paired else (jnp.exp(0.5 * zx), jnp.exp(-0.3 * zy))
    if paired:
        zy = zx / 2 + math.sqrt(3 / 4) * zy
    x, y = jnp.exp(zx / 2 - shift), jnp.exp(zy / 2)
    if design.endswith("tied"):  # six income brackets
        x, y = jnp.minimum(jnp.ceil(2 * x), 6), jnp.minimum(jnp.ceil(2 * y), 6)
    interval = (0.44, 2.28) if design == "restricted" else None
    return TwoSamples(x, y, weights, paired, interval)

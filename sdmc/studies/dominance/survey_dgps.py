"""The DGPs of the studies of clusters, time series and established dominance.

Log x lies ``shift`` below log y, so that 0 is the boundary of the null that x dominates.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr

from sdmc.compiler.types import Scalar
from sdmc.core.validation import check_choice, check_integer, check_parameter
from sdmc.inference.traced import TwoSamples
from sdmc.sampling.arguments import DesignArguments
from sdmc.studies.dominance.dgps import survey_incomes

SURVEYS = ("villages", "strata of two", "unequal", "shared", "panel", "replicates", "one giant")
_HOUSEHOLDS = 25
VILLAGE_SHARE = 0.3  # of the variance of log income
_BURN_IN = 250


def incomes(z: Array, shift: float | Array = 0.0) -> Array:
    return jnp.exp(z / 2 - shift)


def villages(
    key: Array, *, survey: str, clusters: int, shift: float, resampling: str = "bootstrap"
) -> TwoSamples:
    """Each sample has ``clusters`` villages of 25 households.

    In "shared" both groups live in the same villages, and in "panel" the households are the same.
    In "unequal" the villages' weights differ widely. "replicates" gives jackknife weights. In
    "one giant" the first half of each sample's villages have grown into one.
    """
    check_choice("survey", survey, SURVEYS)
    n = check_integer("clusters", clusters, 2) * _HOUSEHOLDS
    check_parameter("shift", shift, -math.inf, math.inf)
    village_key, household_key, weight_key = jax.random.split(key, 3)
    places = jax.random.normal(village_key, (2, clusters)).repeat(_HOUSEHOLDS, axis=1)
    individual = jax.random.normal(household_key, (2, n))
    label = np.arange(2 * n).reshape(2, n) // _HOUSEHOLDS
    if survey == "one giant":
        places = places.at[:, : n // 2].set(places[:, :1])
        label[:, : n // 2] = label[:, :1]
    if survey in ("shared", "panel"):
        places, individual = (
            v.at[1].set(v[0] / 2 + math.sqrt(3 / 4) * v[1]) for v in (places, individual)
        )
        label = label[:1] if survey == "panel" else label % clusters
    z = math.sqrt(VILLAGE_SHARE) * places + math.sqrt(1 - VILLAGE_SHARE) * individual
    sample = TwoSamples(incomes(z[0], shift), incomes(z[1]), paired=survey == "panel")
    if survey == "unequal":
        sizes = jnp.exp(jax.random.normal(weight_key, (2, clusters)) / 2)
        sample = replace(sample, weights=tuple(sizes.repeat(_HOUSEHOLDS, axis=1)))
    labels = label[0] if survey == "panel" else label
    if survey == "replicates":
        kept = label[:, :, None] != np.arange(2 * clusters)
        given = DesignArguments(replicate_weights=kept, replicate_type="jackknife")
    else:
        given = DesignArguments(labels, labels // 2 if survey == "strata of two" else None)
    return sample.with_design(given._replace(resampling=resampling))


def autoregressive(
    key: Array, *, n: int, persistence: float, shift: float, resampling: str = "bootstrap"
) -> TwoSamples:
    """Two stationary AR(1) series in logs, paired by date, with the automatic block length."""
    check_integer("n", n, 20)
    check_parameter("persistence", persistence, -1, 1)
    shocks = jax.random.normal(key, (n + 1, 2))

    def step(level: Array, shock: Array) -> tuple[Array, Array]:
        return (persistence * level + jnp.sqrt(1 - persistence**2) * shock,) * 2

    z = lax.scan(step, shocks[0], shocks[1:])[1].T
    sample = TwoSamples(incomes(z[0], shift), incomes(z[1]))
    return sample.with_design(DesignArguments(block_length="auto", resampling=resampling))


def garch_series(key: Array, n: int, persistence: Scalar, reaction: Scalar, decay: Scalar) -> Array:
    """Return two independent series of variance 1: an AR(1) whose shocks are GARCH(1, 1)."""

    def step(state: tuple[Array, Array], z: Array) -> tuple[tuple[Array, Array], Array]:
        shock = jnp.sqrt(state[1]) * z
        level = persistence * state[0] + jnp.sqrt(1 - persistence**2) * shock
        return (level, 1 - reaction - decay + reaction * shock**2 + decay * state[1]), level

    shocks = jax.random.normal(key, (_BURN_IN + n, 2))
    return lax.scan(step, (jnp.zeros(2), jnp.ones(2)), shocks)[1][_BURN_IN:].T


def daily_returns(key: Array, *, n: int, shift: float, resampling: str) -> TwoSamples:
    """Two GARCH(.08, .90) series, paired by date. As for incomes, a shift of 1/2 is one SD."""
    x, y = garch_series(key, check_integer("n", n, 20), 0.0, 0.08, 0.90)
    given = DesignArguments(block_length="auto", resampling=resampling)
    return TwoSamples(x - 2 * shift, y).with_design(given)


def dependent_rows(
    key: Array,
    *,
    design: str,
    size: int,
    persistence: float,
    shift: float,
    resampling: str = "bootstrap",
) -> TwoSamples:
    """``size`` counts each sample's clusters, or the rows of a "time series" or of "returns"."""
    if check_choice("design", design, (*SURVEYS, "time series", "returns")) == "returns":
        return daily_returns(key, n=size, shift=shift, resampling=resampling)
    if design == "time series":
        return autoregressive(
            key, n=size, persistence=persistence, shift=shift, resampling=resampling
        )
    return villages(key, survey=design, clusters=size, shift=shift, resampling=resampling)


CURVES = ("coincide", "touch", "touch at an end", "touch in brackets", "apart")


def near_dominance(key: Array, *, n: int, curves: str, gap: float) -> TwoSamples:
    """Independent samples on (0, 1), to be tested from .2 to .8. y is uniform.

    x's distribution function lies up to ``gap`` below y's. Unless ``curves`` is "apart", the two
    meet within the interval, so that x does not strictly dominate.
    """
    check_integer("n", n, 20)
    check_parameter("gap", gap, 0, 0.2, "[]")
    u, y = jax.random.uniform(key, (2, n))
    below = {
        "coincide": [0, 0, 0],
        "touch": [1, 0, 1],
        "touch at an end": [1, 1, 0],
        "touch in brackets": [1, 0, 1],
        "apart": [1, 1, 1],
    }[check_choice("curves", curves, CURVES)]
    knots = jnp.array([0, 0.2, 0.5, 0.8, 1])
    x = jnp.interp(u, knots - gap * jnp.array([0, *below, 0]), knots)
    if curves == "touch in brackets":
        x, y = (knots[jnp.searchsorted(knots, values)] for values in (x, y))
    return TwoSamples(x, y, paired=False, interval=(0.2, 0.8))


DATA = ("skewed", "paired", "tied", "weighted", "clustered", "time series")


def with_known_difference(
    key: Array, *, data: str, n: int, shift: float
) -> tuple[TwoSamples, Callable[[Array, int], Array]]:
    """Return lognormal samples, and their true D as a function of t and of an order, 1 or 2."""
    if check_choice("data", data, DATA) == "clustered":
        sample = villages(key, survey="villages", clusters=n // _HOUSEHOLDS, shift=shift)
    elif data == "time series":
        sample = autoregressive(key, n=n, persistence=0.5, shift=shift)
    else:
        designs = {"skewed": "independent", "paired": "whole_range", "tied": "independent_tied"}
        sample = survey_incomes(
            key, n=n, design=designs.get(data, "independent_weighted"), shift=shift
        )

    return sample, jax.tree_util.Partial(partial(_true_difference, data == "tied"), shift)


def _true_difference(tied: bool, shift: float, t: Array, order: int) -> Array:
    def integral(shift: float) -> Array:
        if tied:  # bracket k holds the incomes up to k / 2, and the sixth all the rest
            shares = jnp.append(ndtr(2 * (jnp.log(jnp.arange(1, 6) / 2) + shift)), 1)
            beyond = t[:, None] - jnp.arange(1, 7)
            moments = (beyond >= 0) * beyond ** (order - 1)
            return jnp.sum(moments * jnp.diff(shares, prepend=0.0), axis=1)
        z = 2 * (jnp.log(t) + shift)
        return ndtr(z) if order == 1 else t * ndtr(z) - jnp.exp(1 / 8 - shift) * ndtr(z - 1 / 2)

    check_integer("order", order, 1, 2)
    return integral(shift) - integral(0)

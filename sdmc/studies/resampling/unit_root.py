"""The augmented Dickey-Fuller test with a constant and one lag, by a recursive bootstrap."""

import jax
import jax.numpy as jnp
from jax import Array, lax

import sdmc

_BURN_IN = 100  # dates, so that the changes are stationary


def _changes(lag: Array | float, first: Array, shocks: Array) -> Array:
    return lax.scan(lambda last, shock: (lag * last + shock,) * 2, first, shocks)[1]


def integrated(key: Array, *, n: int, lag: float) -> Array:
    """A series with a unit root, whose changes are an AR(1) with the coefficient ``lag``."""
    return _changes(lag, jnp.zeros(()), jax.random.normal(key, (_BURN_IN + n,)))[_BURN_IN:].cumsum()


def _net_of(regressor: Array, values: Array) -> Array:
    """Return the residuals of a regression on a constant and one regressor."""
    regressor, values = regressor - regressor.mean(), values - values.mean()
    return values - regressor * (regressor @ values) / (regressor @ regressor)


def dickey_fuller(y: Array) -> Array:
    """The t ratio of the last level, in the regression of each change on it and the last change."""
    change = jnp.diff(y)
    now, level = _net_of(change[:-1], change[1:]), _net_of(change[:-1], y[1:-1])
    residuals = _net_of(level, now)
    return level @ now / jnp.sqrt(level @ level * (residuals @ residuals) / (len(now) - 3))


def unit_root(key: Array, y: Array) -> Array:
    """Fit the changes' AR(1), and build a new series from its centred residuals."""
    change = jnp.diff(y)
    lag = change[:-1] @ change[1:] / (change[:-1] @ change[:-1])
    residuals = change[1:] - lag * change[:-1]
    shocks = jax.random.choice(key, residuals - residuals.mean(), residuals.shape)
    return jnp.r_[y[:2], y[1] + _changes(lag, change[0], shocks).cumsum()]


def asymptotic(key: Array, y: Array) -> dict[str, Array]:
    return {"reject": dickey_fuller(y) < -2.86}


def bootstrap(key: Array, y: Array, *, double: bool, n_resamples: int) -> dict[str, Array]:
    found = sdmc.kernels.resampling_test(
        key,
        dickey_fuller,
        y,
        null=unit_root,
        alternative="less",
        double=double,
        n_resamples=n_resamples,
    )
    return {"reject": found["reject"], "failed": found["failed"]}

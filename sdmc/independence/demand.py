"""The paper's worked example."""

import jax.numpy as jnp
from jax import Array

from sdmc.core.display.words import counted


def quasilinear_demand(prices: Array, quantities: Array, theta: Array) -> Array:
    """Return the taste shocks in the demand for K goods: a ``rho`` for `fit_separable`.

    Utility is y_0 + sum_k (theta_k log y_k + w_k y_k), with shares theta_k that sum to 1. So the
    first-order conditions give w_k = p_k - theta_k / y_k (Brown, Deb and Wegkamp 2007, appendix A).

    Parameters
    ----------
    prices, quantities : array of shape (n, K)
        The p and y of each observation.
    theta : array of shape (K - 1,)
        All the shares but the last.

    Returns
    -------
    array of shape (n, K)
        The shocks w.

    Raises
    ------
    ValueError
        If the shapes do not agree.

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> sdmc.quasilinear_demand(np.ones((1, 2)), np.ones((1, 2)), np.array([0.25])).tolist()
    [[0.75, 0.25]]
    """
    shares = jnp.append(jnp.asarray(theta), 1 - jnp.sum(jnp.asarray(theta)))
    if jnp.shape(prices)[1:] != shares.shape or jnp.shape(quantities) != jnp.shape(prices):
        raise ValueError(
            f"{counted(len(shares) - 1, 'parameter', 'need')} prices and quantities of "
            f"{len(shares)} goods, not shapes {jnp.shape(prices)} and {jnp.shape(quantities)}."
        )
    return prices - shares[None, :] / quantities

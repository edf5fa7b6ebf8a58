"""Ways to draw new samples under a null hypothesis, for `sdmc.resampling_test`.

Each draws the first column again, and leaves the others. Any function ``null(key, *columns)`` that
returns new columns serves too.
"""

from collections.abc import Callable
from typing import Any

from sdmc.choices import WildWeights, values_of
from sdmc.core.columns import ColumnLike
from sdmc.core.errors import InputError
from sdmc.core.validation import check_choice
from sdmc.resampling import ready_made

__all__ = ["permutation", "residual", "wild"]


def _checked(fit: Callable[..., Any]) -> Callable[..., Any]:
    if not callable(fit):
        raise InputError("fit must be a function: fit(*columns) returns the fitted values.")
    return fit


def wild(
    fit: Callable[..., Any], cluster: ColumnLike = None, weights: WildWeights = "rademacher"
) -> Callable[..., Any]:
    """The restricted wild bootstrap (Cameron, Gelbach and Miller 2008).

    A resample is the fit, plus each residual times one random weight for its cluster. It allows for
    heteroskedasticity, and for any dependence within clusters.

    Parameters
    ----------
    fit : callable
        ``fit(*columns)`` returns the first column's fitted values under the null hypothesis.
    cluster : array_like, optional
        Each row's cluster, or its name in the test's ``data``. By default each row is its own.
    weights : {"rademacher", "webb", "mammen", "normal"}
        Rademacher weights are 1 or -1. Webb's (2023) six points suit under about twelve clusters.
        Mammen's (1993) two points keep the residuals' skewness.

    Returns
    -------
    callable
        The null, for `sdmc.resampling_test` or its kernel.

    Raises
    ------
    InputError
        If ``fit`` is no function, or the weights are unknown.

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> zero = sdmc.nulls.wild(lambda y: 0 * y)  # y is symmetric about zero
    >>> sdmc.resampling_test(lambda y: y.mean(), np.arange(1.0, 7), null=zero).pvalue  # 1 / 64
    0.015625
    """
    check_choice("weights", weights, values_of(WildWeights))
    return ready_made.Wild(_checked(fit), cluster, weights=weights)


def residual(fit: Callable[..., Any], block_length: float | None = None) -> Callable[..., Any]:
    """The residual bootstrap (Freedman 1981): the fit, plus resampled centred residuals.

    The errors must be identically distributed, whatever the other columns hold.

    Parameters
    ----------
    fit : callable
        ``fit(*columns)`` returns the first column's fitted values under the null hypothesis.
    block_length : float, optional
        For rows in time order, the mean length of the blocks of residuals in the stationary
        bootstrap (Politis and Romano 1994). By default the residuals are drawn singly.

    Returns
    -------
    callable
        The null, for `sdmc.resampling_test` or its kernel.

    Raises
    ------
    InputError
        If ``fit`` is no function.

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> y = np.random.default_rng(0).normal(1, 1, 50)
    >>> zero = sdmc.nulls.residual(lambda y: 0 * y)
    >>> sdmc.resampling_test(lambda y: y.mean(), y, null=zero).reject
    True
    """
    return ready_made.Residual(_checked(fit), block_length=block_length)


def permutation(strata: ColumnLike = None, cluster: ColumnLike = None) -> Callable[..., Any]:
    """Permutations of the first column, which is usually the treatment (Fisher 1935).

    Parameters
    ----------
    strata : array_like, optional
        Each row's block of randomisation, within which the values trade places.
    cluster : array_like, optional
        Each row's cluster, if whole clusters were assigned. The column must be constant in each.
        A label that occurs in two strata stands for two clusters.

    Returns
    -------
    callable
        The null, for `sdmc.resampling_test` or its kernel.

    Raises
    ------
    InputError
        From the test, if the labels do not fit the rows.

    Examples
    --------
    >>> import numpy as np, sdmc
    >>> treated, y = np.repeat([0, 1], 3), np.arange(6.0)
    >>> sdmc.resampling_test(lambda d, y: d @ y, treated, y, null=sdmc.nulls.permutation()).pvalue
    0.05
    """
    return ready_made.Permutation(cluster=cluster, strata=strata)

"""The papers' data-generating processes, for rivals and for studies of your own.

Each is ``dgp(key, *, n, ...)``, in JAX, and returns one sample. A study calls it in float64; to get
the same numbers yourself, call it within ``jax.enable_x64(True)``.

Dominance (Lok and Tabri 2019)
    `lsw_null`, `lsw_alternative` and `kumaraswamy_alternative` return `TwoSamples`, whose ``x`` and
    ``y`` are n pairs. The null is that x dominates y.
Monotonicity (Chetverikov 2019)
    `chetverikov` returns an object whose ``x`` and ``y`` have shape (n,). The null is that the mean
    of y never falls in x.
Affiliation (Jun, Pinkse and Wan 2010)
    `affiliation_dgp1`, `affiliation_dgp2`, `gaussian_copula` and `diamond` return an array of shape
    (n, 2) in the unit square. The null is that its columns are affiliated.
Independence (Brown, Deb and Wegkamp 2007)
    `correlated_normals`, `perfect_dependence` and `shocks_at` return ``(x, w)``, each of shape
    (n, 2). The null is that they are independent. `market` returns an object with ``prices`` and
    ``quantities``, of shape (n, goods), and the true shares ``theta``.

A DGP of your own for these experiments returns the same. For dominance and monotonicity, a plain
``(x, y)`` will do.
"""

from sdmc.inference.traced import TwoSamples
from sdmc.studies.affiliation.dgps import dgp1 as affiliation_dgp1
from sdmc.studies.affiliation.dgps import dgp2 as affiliation_dgp2
from sdmc.studies.affiliation.dgps import diamond, gaussian_copula
from sdmc.studies.dominance.dgps import kumaraswamy_alternative, lsw_alternative, lsw_null
from sdmc.studies.independence.dgps import correlated_normals, market, perfect_dependence, shocks_at
from sdmc.studies.monotonicity.dgps import chetverikov

__all__ = [
    "TwoSamples",
    "affiliation_dgp1",
    "affiliation_dgp2",
    "chetverikov",
    "correlated_normals",
    "diamond",
    "gaussian_copula",
    "kumaraswamy_alternative",
    "lsw_alternative",
    "lsw_null",
    "market",
    "perfect_dependence",
    "shocks_at",
]

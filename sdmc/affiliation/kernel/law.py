"""The null distribution of tau for two independent columns, from a table.

On ranks without ties it depends only on n and the options. It nears the normal very slowly,
because leaving out the estimates of Q below -beta biases tau upwards. The experiment
affiliation_law tabulates it for the default options, and law.csv is a copy of its summary.
"""

from functools import cache
from pathlib import Path
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

TABLE = Path(__file__).with_name("law.csv")
# From 300 rows the two variances give values of tau within 1% of each other.
LEAST_ROWS = {"projection": 20, "unbiased": 300}
LEAST_NODES = 2**12  # with so many, more nodes barely move tau
LEAST_ALPHA = 0.002  # the table has about twenty replications beyond this quantile


class Law(NamedTuple):
    """Values of tau, and the values that a standard normal variable exceeds just as often."""

    thresholds: np.ndarray
    scores: np.ndarray

    def score(self, tau: Any) -> Any:
        """Return tau's normal score, in NumPy or JAX. It is constant beyond the table's end."""
        return tau.__array_namespace__().interp(tau, self.thresholds, self.scores)

    def critical_value(self, alpha: float) -> float:
        return float(np.interp(-NormalDist().inv_cdf(alpha), self.scores, self.thresholds))


@cache
def _table() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the sample sizes, the thresholds, and the normal scores as (thresholds, sizes)."""
    rows = np.genfromtxt(TABLE, delimiter=",", names=True)
    rows.sort(order=["threshold", "n"])
    # As in a resampled p-value, the sample at hand counts as one more replication.
    tail = (rows["estimate"] * rows["replications"] + 1) / (rows["replications"] + 2)
    scores = np.array([-NormalDist().inv_cdf(chance) for chance in tail])
    sizes = np.unique(rows["n"])
    return sizes, np.unique(rows["threshold"]), scores.reshape(-1, len(sizes))


def law_of_tau(n: int) -> Law:
    """Interpolate in log n. Larger samples take the table's last n, which is conservative."""
    sizes, thresholds, scores = _table()
    return Law(thresholds, np.array([np.interp(np.log(n), np.log(sizes), row) for row in scores]))
